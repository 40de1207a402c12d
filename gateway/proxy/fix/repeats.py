"""Messages whose orders are held, or have entered, already. None of them enters again."""

from typing import Final

from gateway.clock import Instant
from gateway.dialects.fix.private_tags import CROSS_LINK_ID
from gateway.dialects.fix.sides import Part, part_of
from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.message import Message
from gateway.guard.decision import Verdict
from gateway.proxy.fix.parts import RouteParts
from gateway.proxy.routes import ALREADY_HELD

_ALREADY_LIVE: Final = (
    "a first order with this ClOrdID is live, and it stands; to send another, give it a new ID"
)


def answer_repeat(route: RouteParts, message: Message, orders: list[Part], now: Instant) -> bool:
    """False if it is no repeat."""
    guard, order_ids = route.guard, [part.get(tags.CL_ORD_ID) or b"" for part in orders]
    held = {it: part_of(hold.orders[it]) for it in order_ids if (hold := guard.find_hold(now, it))}
    first_orders = {it for it in order_ids if guard.first_order_id(it)}
    is_cross = message.msg_type == msgtypes.NEW_ORDER_CROSS
    if held or (is_cross and guard.find_hold(now, cross_id=message.get(tags.CROSS_ID))):
        route.to_trader.refuse_repeat(message, held, first_orders, ALREADY_HELD, now)
    elif _is_copy_of_entered(route, message, order_ids, now):
        _answer_copy(route, message, orders, now)
    elif _is_flagged(message) and route.to_trader.answer_copy_of_cancelled(message, order_ids, now):
        route.notify("duplicate not forwarded", f"MsgSeqNum {message.seq} repeats a cancelled hold")
    elif guard.enforces and any(guard.awaits_second_order(it, now) for it in first_orders):
        route.to_trader.refuse_repeat(message, held, first_orders, _ALREADY_LIVE, now)
    else:
        return False
    return True


def _is_flagged(message: Message) -> bool:
    return message.flag(tags.POSS_RESEND) or message.flag(tags.POSS_DUP_FLAG)


def _is_copy_of_entered(route: RouteParts, message: Message, order_ids: list[bytes], now: Instant) -> bool:
    if not _is_flagged(message):
        return False
    cross_id = message.get(tags.CROSS_ID) or message.get(CROSS_LINK_ID)
    return any(
        order.cross_id == cross_id
        and order.is_recent(now.wall_ns)
        and not route.to_trader.history.was_refused(it)
        for it in order_ids
        if (order := route.to_exchange.entered.by_id.get(it)) is not None
    )


def _answer_copy(route: RouteParts, message: Message, orders: list[Part], now: Instant) -> None:
    for part in orders:
        if part.get(tags.CL_ORD_ID) in route.to_exchange.entered.by_id:
            route.to_trader.repeat_status(part, now)
        else:
            text = "the other side of this cross has entered without it; start a new cross"
            route.to_trader.report(part, message.get(tags.CROSS_ID), Verdict.CANCELLED, text, now)
    route.notify("duplicate not forwarded", f"MsgSeqNum {message.seq} repeats a cross")
