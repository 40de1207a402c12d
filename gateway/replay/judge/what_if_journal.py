"""What if, for a journal: each step of the run is taken again, at the time that it had.

A journal holds all that a run's decisions followed from: messages in the order handled, sessions coming and
going, the operator's halts and cancels, and restarts. So under the same rules this gives the same decisions.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Final

from gateway.clock import MILLISECOND, Instant
from gateway.guard.decision import Decision, Verdict
from gateway.inputs.config import Config
from gateway.inputs.translation import recorded_translation
from gateway.journal import Event, Record, SessionTraffic
from gateway.proxy import control
from gateway.proxy.routes import RouteSettings
from gateway.replay.evidence import LogLine
from gateway.replay.judge.offline.gateway import OfflineGateway, is_for_route
from gateway.replay.judge.offline.route import OfflineRoute, OfflineSession
from gateway.replay.judge.what_if import enforcing_policy
from gateway.replay.read.journals import JournalLog, recorded_policy
from gateway.replay.read.senders import Party
from gateway.replay.report.summary import Summary
from gateway.rulebook.reference import Reference

# A live timer fires a little late. Within this, the run's own time for the step is taken.
_TIMER_SLACK_NS: Final = 100 * MILLISECOND


class _SavedState:
    """The replay's own saved state, which outlives its restarts."""

    def __init__(self) -> None:
        self.facts: dict[str, bytes] = {}
        self.same_clock = True

    def set_fact(self, key: str, value: bytes | None) -> None:
        if value is None:
            self.facts.pop(key, None)
        else:
            self.facts[key] = value


class JournalWhatIf:
    def __init__(
        self,
        config: Config | None,
        load_reference: Callable[[str | None], Reference],
        summary: Summary,
        emit: Callable[[Decision], None],
    ) -> None:
        """`load_reference` is given the edition that a run was under, to use if the user chose none."""
        self._config, self._load_reference, self._summary, self._emit = config, load_reference, summary, emit
        self._saved = _SavedState()
        self._routes: dict[str, OfflineRoute] = {}
        self._exchanges: dict[str, OfflineSession] = {}  # by route. They outlive restarts, as do their epochs
        self._epochs: dict[str, int] = {}
        self._clock_id: str | None = None
        self._is_as_run = True  # the settings are those of the run

    def run(self, journal: JournalLog) -> None:
        is_start = False
        for record in journal.records():
            if record.all_facts is not None and not self._routes:
                # The steps that led to the first snapshot may be gone, and with them the crosses then held.
                facts = record.all_facts.items()
                self._saved.facts = {
                    key: fact for key, fact in facts if is_start or not key.startswith("hold/")
                }
                self._start(record, is_up=not is_start)
            elif record.all_facts is not None and is_start:
                self._start(record, is_up=False)
            elif self._routes and not record.is_start:
                self._step(record, journal.name)
            is_start = record.is_start  # a snapshot; its facts are the next record
            self._summary.first_ns = self._summary.first_ns or record.wall_ns
            self._summary.last_ns = record.wall_ns

    def _start(self, record: Record, *, is_up: bool) -> None:
        edition = next(iter(record.routes.values()))["edition"]
        reference = self._load_reference(edition)
        chosen = reference.rulebook.chosen
        self._is_as_run = edition == (chosen.name if chosen else "auto")
        self._gateway = OfflineGateway(reference, self._emit, self._summary.tally, keeps_sent=True)
        self._gateway.now = Instant(record.mono_ns, record.wall_ns)
        self._routes = {name: self._add_route(name, record) for name in record.routes}
        for route in self._routes.values():
            route.exchange.is_up = is_up
        self._saved.same_clock, self._clock_id = self._clock_id in (None, record.clock_id), record.clock_id
        self._gateway.routes.restore(self._saved, self._gateway.now)

    def _add_route(self, name: str, record: Record) -> OfflineRoute:
        config, recorded = self._config, record.routes[name]
        given = next((route for route in config.routes if route.name == name), None) if config else None
        was = recorded_policy(recorded)
        policy = enforcing_policy(config, given) if config else replace(was, mode="enforce")
        self._is_as_run = self._is_as_run and policy == was
        firm, dialect = given.firm if given else recorded["firm"], recorded["dialect"]
        session = {"route": name, "firm": firm, "dialect": dialect}
        if session not in self._summary.routes:
            self._summary.routes.append(session)
        settings, translation = RouteSettings(name, firm, dialect, policy), recorded_translation(recorded)
        route = self._gateway.add_route(settings, self._exchanges.get(name), translation)
        route.ignores_early_fills = was.mode != "enforce"
        self._exchanges[name] = route.exchange
        return route

    def _step(self, record: Record, file: str) -> None:
        now = self._catch_up(record)
        events = [event for event in record.events if event.kind == "session"]
        while events and events[0].body["state"] == "up":
            self._change_session(events.pop(0), now)
        for part in record.traffic:
            self._receive(part, record, file, now)
        self._obey_operator(record, now)
        for event in events:
            self._change_session(event, now)
        for name in self._routes:
            self._match_sent(name, [part for part in record.traffic if part.name == f"{name}/exchange"], now)

    def _catch_up(self, record: Record) -> Instant:
        """Runs the timers. Where the run's were late, or its connection was backed up, so it is here."""
        gateway, now = self._gateway, Instant(record.mono_ns, record.wall_ns)
        made = [event.body for event in record.events if event.kind == "decision" and self._is_as_run]
        self._check_edition(made, now)
        on_time_ns = now.mono_ns - _TIMER_SLACK_NS
        if gateway.guard.wake_ns < on_time_ns:
            decided = {(body["route"], body["cross_id"]) for body in made}
            holds = (hold for name in self._routes if made for hold in gateway.guard.holds(name, now))
            overdue = (hold.summary for hold in holds if hold.wake_ns < on_time_ns)
            if not any((it.route, it.cross_id) in decided for it in overdue):
                gateway.advance(on_time_ns)
        backed_up = {body["route"] for body in made if body["verdict"] == Verdict.HELD and not body["reason"]}
        for name, route in self._routes.items():
            route.exchange.is_backed_up = name in backed_up
        gateway.now = now  # the wall clock may have been set
        gateway.advance(now.mono_ns)
        return now

    def _check_edition(self, made: list[Any], now: Instant) -> None:
        """A run under "auto" may have had fewer editions to choose from than this replay has."""
        edition = self._gateway.guard.reference.rulebook.edition_at(now.wall_ns)
        for was in {body["edition"] for body in made} - {None}:
            if edition and was != edition.name:
                self._summary.tally.warn(
                    f"The run judged by edition {was}, and this replay judges by {edition.name}. "
                    f"Add --edition {was} to replay it as it ran."
                )

    def _change_session(self, event: Event, now: Instant) -> None:
        route, is_up = self._routes[event.body["route"]], event.body["state"] == "up"
        party = _party_of(event.body["side"])
        if party is Party.EXCHANGE:
            route.exchange.is_up = is_up
        if is_up:
            route.log_on(party, now)
        else:
            route.log_out(party, event.body["detail"], now)

    def _receive(self, part: SessionTraffic, record: Record, file: str, now: Instant) -> None:
        name, _, side = part.name.rpartition("/")
        route, party = self._routes[name], _party_of(side)
        if party is Party.EXCHANGE and self._epochs.setdefault(name, part.epoch) != part.epoch:
            self._epochs[name] = part.epoch
            route.reset_exchange(now)
            route.exchange.forget_numbers()
        for raw in part.received:
            msg_type, seq_num, _ = route.header_of(raw)
            if is_for_route(msg_type, party):
                route.receive(
                    party, LogLine(file, record.number, record.wall_ns, msg_type, seq_num, raw), now
                )
        if party is Party.EXCHANGE:
            route.replay_resends(part, now)

    def _obey_operator(self, record: Record, now: Instant) -> None:
        guard = self._gateway.guard
        for event in record.events:
            if event.kind == "control":
                control.apply(guard, event.body, now)
                self._gateway.routes.carry_out(now)
                if event.body["action"] == "reload":
                    where = f"At record {record.number} the gateway reloaded its files"
                    self._summary.tally.warn(f"{where}. This replay uses them as they are now, throughout.")
            elif event.kind == "stop":
                self._gateway.routes.cancel_every_hold(now)

    def _match_sent(self, name: str, parts: list[SessionTraffic], now: Instant) -> None:
        """Pairs what the route sent with what the run sent, and acknowledges what the run did not send."""
        route = self._routes[name]
        recorded: dict[tuple[bytes, bytes], list[int]] = {}
        for part in parts:
            for sent in part.numbered():
                header = route.header_of(sent.raw)
                recorded.setdefault((header.msg_type, header.id), []).append(sent.seq)
                route.exchange.match(sent.seq, 0)
        for ours in route.exchange.take_sent():
            route.remember(ours)
            if numbers := recorded.get((ours.header.msg_type, ours.header.id)):
                route.exchange.match(numbers.pop(0), ours.header.seq_num)
            else:
                route.acknowledge(ours, now)


def _party_of(side: str) -> Party:
    return Party.FIRM if side == "trader" else Party.EXCHANGE
