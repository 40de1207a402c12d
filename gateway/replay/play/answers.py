"""Works out each played cross's verdict from the gateway's replies, as its trader would."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Final

from gateway.dialects.dialect import DIALECTS
from gateway.dialects.fix.private_tags import CROSS_LINK_ID, CROSS_PROTOCOL
from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.message import Message
from gateway.guard.decision import Decision, Verdict
from gateway.replay.judge.recorded_routes import RecordedRoute
from gateway.rulebook.terms import CrossProtocol, Reason

MAX_OPEN_CROSSES: Final = 100_000

_PENDING_NEW, _CANCELED, _REJECTED = b"A", b"4", b"8"


@dataclass(eq=False, slots=True)
class _Cross:
    route: RecordedRoute
    cross_id: str | None
    instrument: str | None
    protocol: CrossProtocol | None
    sources: list[object] = field(default_factory=list)
    orders: list[tuple[str, bytes]] = field(default_factory=list)  # route and ClOrdID
    entered: set[tuple[str, bytes]] = field(default_factory=set)
    is_held: bool = False


class Answers:
    def __init__(self, emit: Callable[[Decision], None]) -> None:
        self._emit = emit
        self._open: dict[tuple[str, str | None], _Cross] = {}  # by firm and cross ID, the oldest first
        self._by_order: dict[tuple[str, bytes], _Cross] = {}

    @property
    def is_waiting(self) -> bool:
        return any(cross.is_held or len(cross.entered) < len(cross.orders) for cross in self._open.values())

    def sent(self, route: RecordedRoute, message: Message, wall_ns: int) -> None:
        if message.msg_type == msgtypes.NEW_ORDER_CROSS:
            cross_id = message.text(tags.CROSS_ID)
        elif message.msg_type == msgtypes.NEW_ORDER_SINGLE and message.has(CROSS_LINK_ID):
            cross_id = message.text(CROSS_LINK_ID)
        else:
            return
        if len(self._open) == MAX_OPEN_CROSSES:
            self._give_up(next(iter(self._open.values())), wall_ns)
        instrument = message.text(DIALECTS[route.dialect].symbol_tag) or message.text(tags.SECURITY_ID)
        protocol = CrossProtocol.__members__.get(message.text(CROSS_PROTOCOL) or "")
        cross = self._open.setdefault((route.firm, cross_id), _Cross(route, cross_id, instrument, protocol))
        cross.sources.append(message.source)
        for tag, value in message.fields():
            if tag == tags.CL_ORD_ID:
                cross.orders.append((route.name, value))
                self._by_order[route.name, value] = cross

    def received(self, route: RecordedRoute, message: Message, wall_ns: int) -> None:
        if message.msg_type == msgtypes.BUSINESS_MESSAGE_REJECT:
            order = message.get(tags.BUSINESS_REJECT_REF_ID) or b""
            cross = self._open.get((route.firm, message.text(tags.BUSINESS_REJECT_REF_ID)))
            status: bytes | None = _REJECTED
        elif message.msg_type == msgtypes.EXECUTION_REPORT:
            order = message.get(tags.ORIG_CL_ORD_ID) or message.get(tags.CL_ORD_ID) or b""
            cross, status = None, message.get(tags.ORD_STATUS)
        else:
            return
        if cross := cross or self._by_order.get((route.name, order)):
            self._note(cross, (route.name, order), status, message.text(tags.TEXT) or "", wall_ns)

    def finish(self, wall_ns: int) -> None:
        for cross in list(self._open.values()):
            self._give_up(cross, wall_ns)

    def _note(
        self, cross: _Cross, order: tuple[str, bytes], status: bytes | None, text: str, wall_ns: int
    ) -> None:
        name, _, detail = text.partition(": ")
        reason = Reason.__members__.get(name)
        passed = Verdict.RELEASED if cross.is_held else Verdict.FORWARDED
        if status == _PENDING_NEW:
            if text and not cross.is_held:  # an exchange's own Pending New gives no reason
                cross.is_held = True
                why = Reason.TOO_EARLY if text.startswith("Held until") else None
                self._decide(cross, Verdict.HELD, why, text, wall_ns)
        elif status == _REJECTED and reason:
            self._close(cross, Verdict.REJECTED, reason, detail, wall_ns)
        elif status == _REJECTED:
            self._close(cross, passed, None, f"It was refused after the rule's checks: {text}", wall_ns)
        elif status == _CANCELED and cross.is_held and order not in cross.entered:
            self._close(cross, Verdict.CANCELLED, reason, detail if reason else text, wall_ns)
        else:
            cross.entered.add(order)
            if len(cross.entered) == 2:
                self._close(cross, passed, None, "The exchange acknowledged both sides.", wall_ns)

    def _give_up(self, cross: _Cross, wall_ns: int) -> None:
        detail = "No final answer came back." if len(cross.orders) > 1 else "Only one of its orders was sent."
        self._close(cross, Verdict.UNDETERMINED, None, detail, wall_ns)

    def _close(
        self, cross: _Cross, verdict: Verdict, reason: Reason | None, detail: str, wall_ns: int
    ) -> None:
        del self._open[cross.route.firm, cross.cross_id]
        for order in cross.orders:
            self._by_order.pop(order, None)
        self._decide(cross, verdict, reason, detail, wall_ns)

    def _decide(
        self, cross: _Cross, verdict: Verdict, reason: Reason | None, detail: str, wall_ns: int
    ) -> None:
        route = cross.route
        self._emit(
            Decision(
                time_ns=wall_ns,
                route=route.name,
                firm=route.firm,
                cross_id=cross.cross_id,
                instrument=cross.instrument,
                product_group=None,
                kind=None,
                protocol=cross.protocol,
                edition=None,
                verdict=verdict,
                reason=reason,
                detail=detail,
                evidence=tuple(cross.sources),
            )
        )
