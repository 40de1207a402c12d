"""A translating route, offline. Only a journal holds both of its sessions, step by step."""

from typing import Final

from gateway.clock import Instant
from gateway.dialects.translation.settings import TranslationSettings
from gateway.fix.wire import msgtypes
from gateway.ilink3.wire import Message, parse, templates
from gateway.proxy.routes import Routes, RouteSettings
from gateway.proxy.translating.route import TranslatingRoute
from gateway.replay.evidence import LogLine
from gateway.replay.judge.offline.fix_parser import Parser
from gateway.replay.judge.offline.fix_route import (
    OfflineFixSession,
    acknowledge_order,
    acknowledge_rfq,
    fix_header_of,
)
from gateway.replay.judge.offline.ilink3_route import OfflineILinkSession, frame_header_of
from gateway.replay.judge.offline.route import Header, OfflineRoute, Outgoing
from gateway.replay.read.found import is_frame
from gateway.replay.read.senders import Party
from gateway.replay.read.tally import Tally

_FILLS: Final = (templates.EXECUTION_REPORT_TRADE_OUTRIGHT, templates.EXECUTION_REPORT_TRADE_SPREAD)


class OfflineTranslatingRoute(OfflineRoute):
    exchange: OfflineILinkSession

    def __init__(
        self,
        settings: RouteSettings,
        translation: TranslationSettings,
        routes: Routes,
        exchange: OfflineILinkSession,
        tally: Tally,
    ) -> None:
        trader = OfflineFixSession()
        self._route = TranslatingRoute(settings, translation, routes, trader, exchange, lambda *notice: None)
        self._parser = Parser(tally)
        self.guard, self.exchange = self._route.guard, exchange

    def header_of(self, raw: bytes) -> Header:
        return frame_header_of(raw) if is_frame(raw) else fix_header_of(raw)

    def receive(self, party: Party, source: LogLine, now: Instant, raw: bytes | None = None) -> None:
        if party is not Party.EXCHANGE:
            if request := self._parser.message(source, raw):
                self._route.on_message(request, now)
            return
        message = parse(raw or source.raw, keep_unknown=True)
        if not (self.ignores_early_fills and self._is_early_fill(message)):
            self.exchange.deliver(message, self._route.from_exchange, now)

    def is_gateways_report(self, raw: bytes) -> bool:
        return False  # the exchange's session has none

    def log_on(self, party: Party, now: Instant) -> None:
        (self._route.from_exchange if party is Party.EXCHANGE else self._route).on_logon(now)

    def log_out(self, party: Party, reason: str, now: Instant) -> None:
        if party is Party.EXCHANGE:
            self._route.from_exchange.on_logout(reason, True, now)
        else:
            self._route.on_logout(reason, now)

    def acknowledge(self, sent: Outgoing, now: Instant) -> None:
        translation, (msg_type, _, wire_id) = self._route.translation, sent.header
        if msg_type == msgtypes.QUOTE_REQUEST:
            if rfq := translation.awaited(templates.REQUEST_FOR_QUOTE, int(wire_id)):
                acknowledge_rfq(self._route.fix, rfq.request_id, now)
        elif order := translation.orders.by_wire_id.get(wire_id):
            if msg_type == msgtypes.NEW_ORDER_SINGLE:
                acknowledge_order(self._route.fix, order.order_id, now)
            elif msg_type == msgtypes.ORDER_CANCEL_REPLACE_REQUEST and order.changes:
                acknowledge_order(self._route.fix, order.changes[-1].request_id, now)

    def reset_exchange(self, now: Instant) -> None:
        self._route.from_exchange.on_new_uuid(True, now)

    def _is_early_fill(self, message: Message) -> bool:
        """Whether this reports a trade of a G-Cross's first order while its second is held."""
        if message.template not in _FILLS:
            return False
        order = self._route.translation.orders.by_wire_id.get(message.octets("ClOrdID"))
        return order is not None and self.guard.has_held_second(order.order_id)
