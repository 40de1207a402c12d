"""What happened: each cross judged at its SendingTime, with no margins and no acknowledgement needed."""

from collections import deque
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from itertools import chain
from typing import Final

from gateway.clock import SECOND
from gateway.fix.wire import msgtypes
from gateway.guard.decision import Decision
from gateway.guard.policy import Policy
from gateway.inputs.config import Config
from gateway.replay.evidence import LogLine
from gateway.replay.judge.doubts import Doubts
from gateway.replay.judge.gaps import GapIndex
from gateway.replay.judge.mending import MENDED_TYPES, is_sorted, mended
from gateway.replay.judge.offline.fix_parser import Parser
from gateway.replay.judge.offline.gateway import OfflineGateway, is_for_route
from gateway.replay.judge.private_tags import PrivateTags
from gateway.replay.judge.recorded_routes import RecordedRoute, RecordedRoutes
from gateway.replay.judge.trader_ids import TraderIds
from gateway.replay.judge.undeclared.pairs import Pairs
from gateway.replay.judge.undeclared.ranking import Ranking
from gateway.replay.progress import Progress, counting
from gateway.replay.read.found import Lack
from gateway.replay.read.recording import Entry
from gateway.replay.read.senders import Party
from gateway.rulebook.reference import Reference
from gateway.rulebook.terms import Reason

_NO_RATE_LIMIT: Final = 1 << 62
_PARTY_DETAILS: Final = b"CX"
_IN_FRONT: Final = (
    "These logs were written in front of a gateway, and show crosses as the trader sent them, not as they "
    "were entered. Audit the gateway's journal to see that."
)


class Audit:
    def __init__(
        self,
        recorded: RecordedRoutes,
        config: Config | None,
        reference: Reference,
        emit: Callable[[Decision], None],
    ) -> None:
        logs, gaps = recorded.logs, GapIndex(recorded)
        self._logs, self._recorded, self._emit = logs, recorded, emit
        self._gateway = OfflineGateway(reference, self._decided, logs.tally, keeps_sent=False)
        self._private_tags, self._trader_ids = PrivateTags(), TraderIds()
        self._has_binary_hop = any(it.sender.is_binary for it in recorded.all)
        self._alerts = deque(logs.alerts)
        self._routes = {it: self._gateway.add_route(it.settings(_policy(it, config))) for it in recorded.all}
        self._doubts = Doubts(recorded, gaps, reference.rulebook)
        self._pairs = Pairs(logs, gaps, max(reference.rulebook.values.exposure_ns.values()))
        self._ranking = Ranking()
        self._previous: dict[RecordedRoute, Entry] = {}  # the firm's last message
        for it, route in self._routes.items():
            if Lack.CROSS_TYPE in it.sender.lacks:
                route.guard.ignore_cross_type()

    def run(self, progress: Progress) -> None:
        """Crosses are given in time order, and then undeclared pairs, the worst first."""
        with closing(self._ranking):
            self._judge(progress)
            self._trader_ids.look_up(self._logs.journals)
            for alert in chain(self._alerts, self._ranking):
                self._emit(self._trader_ids.restored(alert))

    def _judge(self, progress: Progress) -> None:
        logs, first_hops, parser = self._logs, self._recorded.first_hops, Parser(self._logs.tally)
        for entry in counting(logs.recording.entries(first_hops), progress("Judging", len(logs.recording))):
            sender = logs.senders.all[entry.sender]
            party = sender.party_of(entry.msg_type)
            if not is_for_route(entry.msg_type, party):
                continue
            if recorded := self._recorded.of_sender.get(entry.sender):
                self._feed(recorded, entry, party)
            elif entry.sender in first_hops and not sender.is_binary:
                message = parser.message(LogLine.of(entry, logs.tally))
                self._private_tags.note(sender.scope, message)
                if message and self._has_binary_hop:
                    self._trader_ids.note(message)
        self._gateway.advance(logs.last_ns)
        self._gateway.finish()

    def _feed(self, recorded: RecordedRoute, entry: Entry, party: Party) -> None:
        route, line = self._routes[recorded], LogLine.of(entry, self._logs.tally)
        now = self._gateway.advance(entry.time_ns)
        while self._alerts and self._alerts[0].time_ns < now.mono_ns:
            self._emit(self._alerts.popleft())
        if party is Party.EXCHANGE:
            if entry.msg_type == msgtypes.EXECUTION_REPORT and route.is_gateways_report(entry.raw):
                self._logs.tally.warn(_IN_FRONT)
            route.receive(party, line, now)
            return
        previous, self._previous[recorded] = self._previous.get(recorded), entry
        if entry.is_watched:
            details = previous.raw if previous and previous.msg_type == _PARTY_DETAILS else None
            self._pairs.note(recorded, entry, details, now.mono_ns)
        route.guard.watch_orders(bool(entry.is_watched))  # SQLite gives 0 or 1
        route.guard.set_margin(0 if entry.is_exact else SECOND - 1)
        last_seq = route.exchange.seq
        route.receive(
            party, line, now, None if recorded.sender.is_binary else self._restored(recorded, entry)
        )
        route.exchange.match(entry.seq_num, 0 if route.exchange.seq == last_seq else route.exchange.seq)

    def _restored(self, recorded: RecordedRoute, entry: Entry) -> bytes | None:
        """A FIX message as it was before a gateway or a logger changed it. None if neither did."""
        raw = self._private_tags.restored(recorded.sender.scope, entry)
        if entry.msg_type in MENDED_TYPES:
            raw = mended(raw or entry.raw, entry.msg_type) or raw
        if entry.msg_type == msgtypes.QUOTE_REQUEST and is_sorted(raw or entry.raw):
            self._doubts.note_unread_rfq(recorded.firm, entry.time_ns)
        return raw

    def _decided(self, decision: Decision) -> None:
        if decision.reason is Reason.EXCHANGE_UNAVAILABLE:
            return  # the exchange missed a cross, which had its verdict when it was sent
        if decision.meeting:
            if pair := self._pairs.examine(decision):
                self._trader_ids.want(pair.alert)
                self._ranking.add(pair)
            return
        # A detail may end with advice on what to send, which is of no use after the event.
        finding, advice, _ = decision.detail.partition("; send ")
        decision = self._doubts.applied_to(replace(decision, detail=finding) if advice else decision)
        self._emit(self._trader_ids.restored(decision))


def _policy(recorded: RecordedRoute, config: Config | None) -> Policy:
    return Policy(
        mode="audit",
        undeclared="alert",  # but only for the orders that the search has picked
        rfq_single_use=(config.rules if config else recorded.recorded_policy).rfq_single_use,
        rfq_ack=False,
        margin_ns=0,
        max_messages_per_s=_NO_RATE_LIMIT,
    )
