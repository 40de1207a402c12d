"""The recovery of a translating route's trader. That of its exchange is a binary route's."""

from gateway.clock import Instant
from gateway.dialects.translation.ids import wire_order_id
from gateway.dialects.translation.order import PENDING_NEW, REJECTED
from gateway.dialects.translation.requests import checksum_of
from gateway.fix.session.session import FixSession
from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.message import Message
from gateway.proxy.fix.recovery.recovery import TraderRecovery
from gateway.proxy.fix.recovery.request_history import RequestHistories
from gateway.proxy.route_status import RouteStatus
from gateway.proxy.translating.orders import is_recent
from gateway.proxy.translating.route import TranslatingRoute


class TranslatingRecovery(TraderRecovery):
    def __init__(
        self, route: TranslatingRoute, trader: FixSession, status: RouteStatus, histories: RequestHistories
    ) -> None:
        super().__init__(route.fix, trader, status, histories)
        self._translation = route.translation

    def report_on_original(self, copy: Message, now: Instant) -> bytes | None:
        translation, order_id = self._translation, copy.get(tags.CL_ORD_ID) or b""
        order = translation.orders.find(order_id)
        if order is None or order.status == REJECTED or not is_recent(order, now.wall_ns):
            return None
        if order.wire_ids.get(wire_order_id(order_id)) != checksum_of(copy):
            return None
        if order.status == PENDING_NEW or any(it.request_id == order_id for it in order.changes):
            return b""
        return translation.message_of(msgtypes.EXECUTION_REPORT, translation.status_of(order, "", now)).raw
