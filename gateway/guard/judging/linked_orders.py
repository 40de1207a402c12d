"""Following both orders of a G-Cross, so that the second meets only terms that were shown."""

from dataclasses import replace
from typing import Final

from gateway.clock import NEVER, Instant
from gateway.guard.events import Order, Report, Status
from gateway.guard.tables.basis import FirstOrder
from gateway.guard.tables.ledger import Ledger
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
    buys, second = first.asked.order.buys, first.second
    # A first order that another gateway has claimed counts as used, while its second may still be held there.
    if not first.is_used or (second is None and not first.promised_until_ns):
        return _MUST_REST if first.rests(now) and (not new.rests or new.buys != buys) else None
    if second is None:  # it went through another gateway, so any better price might reach it
        is_better = first.price is None or not _reaches(first.price, new.price, buys, if_open=False)
        return _MEETS_THE_SECOND if is_better else None
    meets = any(_reaches(new.price, price, buys) for price in (second.price, second.asked_price))
    return _MEETS_THE_SECOND if meets and not second.has_ended else None


def check_second_order_replace(first: FirstOrder, new: Order, now: Instant) -> Objection | None:
    assert first.second is not None
    is_shown = first.entered_by_ns != NEVER and now.mono_ns >= first.entered_by_ns + first.second.wait_ns
    meets = first.rests(now) and _reaches(first.price, new.price, first.asked.order.buys)
    return _MEETS_THE_FIRST if meets and not is_shown else None


def _reaches(price: int | None, other: int | None, buys: bool, *, if_open: bool = True) -> bool:
    """Whether an order at `price` goes as far as `other`. `if_open` answers where either has no limit."""
    if price is None or other is None:
        return if_open
    return price >= other if buys else price <= other


def note_first_order_report(ledger: Ledger, first: FirstOrder, report: Report, now: Instant) -> None:
    if report.status is Status.PENDING:
        return
    if report.exchange_id:
        ledger.add_alias(first, exchange_alias(report.exchange_id))
    if report.status is Status.REJECTED and not first.is_acknowledged and first.before_replace is None:
        first.is_refused = True
    elif report.order_id == first.order_id and not first.is_acknowledged:
        first.acknowledge(now.mono_ns)
    is_repriced = None not in (report.price, first.price) and report.price != first.price
    if report.has_new_terms and first.is_acknowledged and is_repriced:  # so the wait starts again
        first.price = report.price
        first.acknowledge(now.mono_ns)
    first.has_ended = first.has_ended or report.status is not Status.LIVE
    ledger.changed(first, now)


def note_second_order_report(ledger: Ledger, first: FirstOrder, report: Report) -> None:
    second = first.second
    if second is None:
        return
    if report.status in (Status.REJECTED, Status.ENDED):
        ledger.set_second_order(first, replace(second, has_ended=True))
    elif report.has_new_terms and report.order_id:
        price = second.asked_price if report.price is None else report.price
        ledger.set_second_order(
            first, replace(second, order_id=report.order_id, price=price, asked_price=price)
        )


def exchange_alias(exchange_id: bytes) -> bytes:
    """The exchange's own OrderID, in a form that no ClOrdID can take."""
    return b"\x01" + exchange_id
