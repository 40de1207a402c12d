"""What if, for a journal: its steps again, on the clocks that they ran on.

A journal holds all that a run's decisions followed from: messages in the order handled, sessions coming and
going, the operator's halts and cancels, and restarts. So under the same rules this gives the same decisions.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Final

from gateway.clock import MILLISECOND, Instant
from gateway.dialects.dialect import DIALECTS
from gateway.engine.store import Sent
from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.codec import frame, number
from gateway.fix.wire.message import Message, parse
from gateway.guard.decision import Decision, Verdict
from gateway.inputs.config import Config
from gateway.journal import Event, Record, SessionTraffic
from gateway.proxy import control
from gateway.proxy.fix.route import FixRoute
from gateway.replay.evidence import LogLine
from gateway.replay.judge.messages import Parser, is_for_route
from gateway.replay.judge.offline_gateway import Stage, StandIn, acknowledge, id_in, is_fill_by_held_order
from gateway.replay.judge.what_if import enforcing_policy
from gateway.replay.read.journals import JournalLog, msg_type_of, recorded_policy
from gateway.replay.read.senders import Party
from gateway.replay.report.summary import Summary
from gateway.rulebook.reference import Reference

# A live timer rings a little late. Within this, the run's own time for the step is taken.
_TIMER_SLACK_NS: Final = 100 * MILLISECOND


class _Memory:
    """The replay's own saved state, which outlives its restarts."""

    def __init__(self) -> None:
        self.facts: dict[str, bytes] = {}
        self.same_clock = True

    def set_fact(self, key: str, value: bytes | None) -> None:
        if value is None:
            self.facts.pop(key, None)
        else:
            self.facts[key] = value


@dataclass(slots=True)
class _Line:
    """A route's exchange session, through all runs."""

    end: StandIn = field(default_factory=lambda: StandIn(keeps=True))
    epoch: int | None = None
    timed: dict[int, bytes] = field(default_factory=dict)  # crosses in flight, by our number


class Rerun:
    def __init__(
        self,
        config: Config | None,
        load_reference: Callable[[str | None], Reference],
        summary: Summary,
        emit: Callable[[Decision], None],
    ) -> None:
        """`load_reference` is given the edition that a run was under, to use if the user chose none."""
        self._config, self._load_reference, self._summary, self._emit = config, load_reference, summary, emit
        self._parser = Parser(summary.tally)
        self._memory = _Memory()
        self._lines: dict[str, _Line] = {}
        self._routes: dict[str, FixRoute] = {}
        self._clock_id: str | None = None
        self._is_as_run = True  # the settings are those of the run

    def run(self, journal: JournalLog) -> None:
        is_start = False
        for record in journal.records():
            if record.all_facts is not None and not self._routes:
                # The steps that led to the first snapshot may be gone, and with them the crosses then held.
                facts = record.all_facts.items()
                self._memory.facts = {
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
        self._stage = Stage(reference, self._emit)
        self._stage.now = Instant(record.mono_ns, record.wall_ns)
        self._routes = {name: self._add_route(name, record) for name in record.routes}
        for line in self._lines.values():
            line.end.is_up = is_up
        self._memory.same_clock, self._clock_id = self._clock_id in (None, record.clock_id), record.clock_id
        self._stage.routes.restore(self._memory, self._stage.now)

    def _add_route(self, name: str, record: Record) -> FixRoute:
        recorded = record.routes[name]
        given = (
            next((route for route in self._config.routes if route.name == name), None)
            if self._config
            else None
        )
        was = recorded_policy(recorded)
        policy = enforcing_policy(self._config, given) if self._config else replace(was, mode="enforce")
        self._is_as_run = self._is_as_run and policy == was
        firm, dialect = given.firm if given else recorded["firm"], recorded["dialect"]
        line = self._lines.setdefault(name, _Line())
        session = {"route": name, "firm": firm, "dialect": dialect}
        if session not in self._summary.routes:
            self._summary.routes.append(session)
        return self._stage.add_route(name, firm, DIALECTS[dialect], policy, line.end)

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
        """Runs the timers. If the run's were late, or its line was backed up, so are these."""
        stage, now = self._stage, Instant(record.mono_ns, record.wall_ns)
        made = [event.body for event in record.events if event.kind == "decision" and self._is_as_run]
        self._check_edition(made, now)
        on_time_ns = now.mono_ns - _TIMER_SLACK_NS
        if stage.guard.wake_ns < on_time_ns:
            decided = {(body["route"], body["cross_id"]) for body in made}
            holds = (hold for name in self._routes if made for hold in stage.guard.holds(name, now))
            overdue = (hold.summary for hold in holds if hold.wake_ns < on_time_ns)
            if not any((it.route, it.cross_id) in decided for it in overdue):
                stage.advance(on_time_ns)
        backed_up = {body["route"] for body in made if body["verdict"] == Verdict.HELD and not body["reason"]}
        for name, line in self._lines.items():
            line.end.is_backed_up = name in backed_up
        stage.now = now  # the wall clock may have been set
        stage.advance(now.mono_ns)
        return now

    def _check_edition(self, made: list[Any], now: Instant) -> None:
        """A run under "auto" may have had fewer editions to choose from than this replay has."""
        edition = self._stage.guard.reference.rulebook.edition_at(now.wall_ns)
        for was in {body["edition"] for body in made} - {None}:
            if edition and was != edition.name:
                self._summary.tally.warn(
                    f"The run judged by edition {was}, and this replay judges by {edition.name}. "
                    f"Add --edition {was} to replay it as it ran."
                )

    def _change_session(self, event: Event, now: Instant) -> None:
        route, is_up = self._routes[event.body["route"]], event.body["state"] == "up"
        side = route.from_exchange if event.body["side"] == "exchange" else route.from_trader
        if side is route.from_exchange:
            self._lines[route.settings.name].end.is_up = is_up
        if is_up:
            side.on_logon(now)
        else:
            side.on_logout(event.body["detail"], now)

    def _receive(self, part: SessionTraffic, record: Record, file: str, now: Instant) -> None:
        name, _, side = part.name.rpartition("/")
        route, line = self._routes[name], self._lines[name]
        party = Party.FIRM if side == "trader" else Party.EXCHANGE
        if party is Party.EXCHANGE and line.epoch != part.epoch:
            if line.epoch is not None:
                route.from_exchange.on_reset([], now)
                line.end.forget_numbers()
            line.epoch = part.epoch
        for raw in part.received:
            msg_type = msg_type_of(raw)
            if not is_for_route(msg_type, party):
                continue
            message = self._parser.parse(line.end.renumbered(msg_type, raw), msg_type)
            assert message is not None  # a session has read it before
            message.seq = number(message.get(tags.MSG_SEQ_NUM))
            message.source = LogLine(file, record.number, record.wall_ns, msg_type, raw)
            if party is Party.FIRM:
                route.from_trader.on_message(message, now)
            elif record.routes[name]["mode"] == "enforce" or not is_fill_by_held_order(route, message):
                route.from_exchange.on_message(message, now)
        if party is Party.EXCHANGE:
            for raw in part.resent:
                self._resend(route, line, parse(raw), now)

    def _resend(self, route: FixRoute, line: _Line, copy: Message, now: Instant) -> None:
        """The route is asked again about what the run resent, and about each cross that it gap-filled."""
        first = number(copy.get(tags.MSG_SEQ_NUM))
        is_gap_fill = copy.msg_type == msgtypes.SEQUENCE_RESET
        numbers = range(first, number(copy.get(tags.NEW_SEQ_NO)) if is_gap_fill else first + 1)
        for seq in map(line.end.number_of, numbers[-route.guard.policy.max_holds :]):
            if seq in route.parts.to_exchange.unanswered.by_seq and seq in line.timed:
                route.from_exchange.may_resend(Sent(seq, b"", 0, timed=True), parse(line.timed[seq]), now)
            elif not is_gap_fill:
                route.from_exchange.may_resend(Sent(seq, b"", 0, timed=False), copy, now)

    def _obey_operator(self, record: Record, now: Instant) -> None:
        guard = self._stage.guard
        for event in record.events:
            if event.kind == "control":
                control.apply(guard, event.body, now)
                self._stage.routes.carry_out(now)
                if event.body["action"] == "reload":
                    where = f"At record {record.number} the gateway reloaded its files"
                    self._summary.tally.warn(f"{where}. This replay uses them as they are now, throughout.")
            elif event.kind == "stop":
                self._stage.routes.cancel_every_hold(now)

    def _match_sent(self, name: str, parts: list[SessionTraffic], now: Instant) -> None:
        """Pairs what the route sent with what the run sent. The journal can have no answer to the rest."""
        route, line = self._routes[name], self._lines[name]
        recorded: dict[tuple[bytes, bytes], list[int]] = {}
        for part in parts:
            for sent in part.numbered():
                recorded.setdefault((msg_type_of(sent.raw), id_in(sent.raw)), []).append(sent.seq)
                line.end.match(sent.seq, 0)
        for ours in line.end.take():
            if ours.seq in route.parts.to_exchange.unanswered.by_seq:
                body = b"35=%b\x01%b" % (ours.msg_type, ours.payload)
                line.timed[ours.seq] = frame(route.parts.dialect.version.begin_string, body)
            if numbers := recorded.get((ours.msg_type, ours.id)):
                line.end.match(numbers.pop(0), ours.seq)
            else:
                acknowledge(route, ours, now)
        if len(line.timed) > 2 * len(route.parts.to_exchange.unanswered.by_seq) + 64:
            line.timed = {
                seq: raw
                for seq, raw in line.timed.items()
                if seq in route.parts.to_exchange.unanswered.by_seq
            }
