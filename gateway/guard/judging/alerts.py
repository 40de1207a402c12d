"""Ordinary orders that trade ahead of a held cross (539.C.2), or meet the firm's own (Rules 531 and 533)."""

from collections.abc import Callable
from dataclasses import replace
from typing import Final

from gateway.clock import Instant, rfc3339, seconds
from gateway.guard.decision import Decision, Meeting, Timeline, Verdict, text_of
from gateway.guard.judging.deciding import decide
from gateway.guard.tables.books import Book
from gateway.guard.tables.cross import Cross
from gateway.rulebook.rulebook import Rulebook
from gateway.rulebook.terms import Objection, Reason

_MAX_MET: Final = 32
_UNCLASSIFIED: Final = "the instrument cannot be classified, so only orders that name it alike are compared"


def check_trading_ahead(order: Cross, book: Book, emit: Callable[[Decision], None], now: Instant) -> None:
    (side,) = order.sides
    if held_ids := book.held.get(side.asked.account or b""):
        detail = (
            f"order {text_of(side.order.order_id)} is for an account that is party to a held cross in this "
            "instrument"
        )
        order.cross_id = held_ids[0]
        emit(decide(order, None, Verdict.ALERT, Reason.TRADED_AHEAD, detail, now))
        order.cross_id = None


def check_undeclared(
    order: Cross, book: Book, rulebook: Rulebook, emit: Callable[[Decision], None], now: Instant
) -> Objection | None:
    """Returns the objection if the route's policy is to stop the order. Otherwise it is only an alert."""
    (side,), route = order.sides, order.route
    met = book.met_by(side.order, now.mono_ns) if route.watches_orders else None
    if met is None:
        return None
    detail = (
        f"order {text_of(side.order.order_id)} would meet the firm's own order {text_of(met.order_id)}, "
        f"which has rested less than {seconds(book.exposure_ns)}"
    )
    sent_ns = met.rested_at_ns - book.exposure_ns
    if note := rulebook.exposure_note(book.instrument.kind, now.wall_ns, now.mono_ns - sent_ns):
        detail += f". {note}"
    # No order is stopped on a guess at its instrument.
    if route.enforces and route.policy.undeclared != "alert" and book.is_classified:
        advice = f"send it after {rfc3339(now.wall_at(met.rested_at_ns))}, or enter the two as a cross"
        return Objection(Reason.UNDECLARED_CROSS, f"{detail}; {advice}")
    alert = decide(order, None, Verdict.ALERT, Reason.UNDECLARED_CROSS, detail, now)
    alert = replace(alert, timeline=Timeline(now.wall_at(sent_ns), now.wall_at(met.rested_at_ns), None))
    if not book.is_classified:
        alert = replace(alert, instrument=book.instrument.symbol, notes=(_UNCLASSIFIED,))
    if route.policy.mode == "audit":
        every = dict.fromkeys([met, *book.all_met_by(side.order, now.mono_ns, _MAX_MET)])
        resting = tuple([(it.order_id, it.rested_at_ns - book.exposure_ns) for it in every])
        alert = replace(alert, meeting=Meeting(side.order.order_id, resting))
    emit(alert)
    return None
