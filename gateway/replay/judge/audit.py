"""What happened: each cross judged at its SendingTime, with no margins and no acknowledgement needed."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Final

from gateway.clock import SECOND
from gateway.fix.wire import msgtypes
from gateway.guard.decision import Decision, Verdict, lone_first_order
from gateway.guard.policy import Policy
from gateway.inputs.config import Config
from gateway.replay.evidence import LogLine
from gateway.replay.judge.doubts import Doubts
from gateway.replay.judge.fix_parser import Parser
from gateway.replay.judge.offline_gateway import OfflineGateway, is_for_route
from gateway.replay.judge.private_tags import PrivateTags
from gateway.replay.judge.recorded_routes import RecordedRoute, RecordedRoutes
from gateway.replay.judge.trader_ids import TraderIds
from gateway.replay.progress import Progress, counting
from gateway.replay.read.found import Lack
from gateway.replay.read.recording import Entry
from gateway.replay.read.senders import Party
from gateway.rulebook.reference import Reference
from gateway.rulebook.terms import Reason

_NO_RATE_LIMIT: Final = 1 << 62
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
        logs = recorded.logs
        self._logs, self._recorded, self._emit = logs, recorded, emit
        self._gateway = OfflineGateway(reference, self._decided, logs.tally, keeps_sent=False)
        self._private_tags, self._trader_ids = PrivateTags(), TraderIds()
        self._has_binary_hop = any(it.sender.is_binary for it in recorded.all)
        self._lone_order = lone_first_order(reference.rulebook.values.sequence_gap_ns)
        self._alerts = deque(logs.alerts)
        self._routes = {
            it: self._gateway.add_route(it.settings(_policy(it, config, alerts=logs.selection.everything)))
            for it in recorded.all
        }
        self._doubts = Doubts(recorded, reference.rulebook)
        for it, route in self._routes.items():
            if Lack.CROSS_TYPE in it.sender.lacks:
                route.guard.ignore_cross_type()

    def run(self, progress: Progress) -> None:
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
        for alert in self._alerts:
            self._emit(alert)

    def _feed(self, recorded: RecordedRoute, entry: Entry, party: Party) -> None:
        route, line = self._routes[recorded], LogLine.of(entry, self._logs.tally)
        now = self._gateway.advance(entry.time_ns)
        while self._alerts and self._alerts[0].time_ns < now.mono_ns:
            self._emit(self._alerts.popleft())
        if party is Party.EXCHANGE:
            if entry.msg_type == msgtypes.EXECUTION_REPORT and route.is_gateways_report(entry.raw):
                self._logs.tally.warn(_IN_FRONT)
            route.receive(party, line, now)
        else:
            route.guard.set_margin(0 if entry.is_exact else SECOND - 1)
            is_fix = not recorded.sender.is_binary
            raw = self._private_tags.restored(recorded.sender.scope, entry) if is_fix else None
            last_seq = route.exchange.seq
            route.receive(party, line, now, raw)
            route.exchange.match(entry.seq_num, 0 if route.exchange.seq == last_seq else route.exchange.seq)

    def _decided(self, decision: Decision) -> None:
        if decision.reason is Reason.EXCHANGE_UNAVAILABLE:
            return  # the exchange missed a cross, which had its verdict when it was sent
        if decision.time_ns > self._logs.last_ns and decision.detail == self._lone_order.detail:
            detail = "the log ends before the fill-and-kill was due"
            decision = replace(decision, verdict=Verdict.UNDETERMINED, detail=detail)
        # A detail may end with advice on what to send, which is of no use after the event.
        finding, advice, _ = decision.detail.partition("; send ")
        decision = self._doubts.applied_to(replace(decision, detail=finding) if advice else decision)
        self._emit(self._trader_ids.restored(decision))


def _policy(recorded: RecordedRoute, config: Config | None, *, alerts: bool) -> Policy:
    is_off = recorded.configured is not None and recorded.configured.rules.undeclared == "off"
    return Policy(
        mode="audit",
        undeclared="alert" if alerts and not is_off else "off",
        rfq_single_use=(config.rules if config else recorded.recorded_policy).rfq_single_use,
        rfq_ack=False,
        margin_ns=0,
        max_messages_per_s=_NO_RATE_LIMIT,
    )
