"""Replaces that would defeat a G-Cross's wait: a second order meets only terms that were shown for it."""

from typing import Final

from gateway.clock import NEVER, Instant
from gateway.guard.tables.ledger import FirstOrder
from gateway.guard.tables.young_orders import Order
from gateway.rulebook.terms import Objection, Reason

_MUST_REST: Final = Objection(
    Reason.BAD_SEQUENCE,
    "a G-Cross's first order has to stay in the book on its own side; keep it a limit order, or cancel it",
)
_MEETS_THE_SECOND: Final = Objection(
    Reason.TOO_EARLY,
    "on its new terms the first order would at once meet the second order of its G-Cross; cancel the second "
    "order first, or start the cross again",
)
_MEETS_THE_FIRST: Final = Objection(
    Reason.TOO_EARLY,
    "it would meet the first order of its G-Cross, whose new terms have not been shown for the wait; send "
    "this again when they have",
)


def check_first_order_replace(first: FirstOrder, new: Order, now: Instant) -> Objection | None:
    buys, second = first.leg.order.buys, first.second
    if not first.is_used:
        return _MUST_REST if first.rests(now) and (not new.rests or new.buys != buys) else None
    if second is None:  # it went through another gateway, so any better price might reach it
        is_better = first.price is None or not _reaches(first.price, new.price, buys, if_open=False)
        return _MEETS_THE_SECOND if is_better else None
    meets = any(_reaches(new.price, price, buys) for price in (second.price, second.asked_price))
    return _MEETS_THE_SECOND if meets and not second.has_ended else None


def check_second_order_replace(first: FirstOrder, new: Order, now: Instant) -> Objection | None:
    assert first.second is not None
    is_shown = first.entered_by_ns != NEVER and now.mono_ns >= first.entered_by_ns + first.second.wait_ns
    meets = first.rests(now) and _reaches(first.price, new.price, first.leg.order.buys)
    return _MEETS_THE_FIRST if meets and not is_shown else None


def _reaches(price: int | None, other: int | None, buys: bool, *, if_open: bool = True) -> bool:
    """Whether an order at `price` goes as far as `other`. `if_open` answers where either has no limit."""
    if price is None or other is None:
        return if_open
    return price >= other if buys else price <= other
