"""What one session may ask of the markets, in no particular protocol.

A request takes two calls. A `check_` method raises Refusal or returns, and changes nothing. The call after it
cannot fail, and tells the session's Reporter all that comes of it.
"""

from collections.abc import Sequence
from dataclasses import replace
from enum import Enum, auto
from functools import partial
from random import Random
from typing import Final, Generic, Protocol

from gateway.rulebook.editions import CROSS_TYPES
from gateway.rulebook.instruments.directory import Instrument
from gateway.simulator.faults import Faults, strikes
from gateway.simulator.matching.book import Fill, Order, Side
from gateway.simulator.matching.market import Market
from gateway.simulator.matching.markets import Markets
from gateway.simulator.matching.orders import EchoT, SessionOrder, SessionOrders
from gateway.simulator.matching.refusal import Cause, Refusal

NO_SUCH_ORDER: Final = "The simulator has no such order"  # scripted traders know the simulator by this

_SIMULATED_REFUSAL: Final = "Refused by a simulated fault"
_PROTOCOLS: Final = {str(cross_type): protocol for protocol, cross_type in CROSS_TYPES.items()}


class Event(Enum):
    NEW = auto()
    PENDING_REPLACE = auto()
    REPLACED = auto()
    PENDING_CANCEL = auto()
    CANCELLED = auto()
    CANCELLED_ON_DISCONNECT = auto()
    ELIMINATED = auto()  # the remainder of a fill-and-kill order


class Reporter(Protocol[EchoT]):
    def report(self, event: Event, entered: SessionOrder[EchoT], orig_cl_ord_id: bytes | None) -> None: ...

    def report_fill(self, entered: SessionOrder[EchoT], fill: Fill, text: str | None) -> None: ...


class OrderEntry(Generic[EchoT]):
    def __init__(self, markets: Markets, reporter: Reporter[EchoT], faults: Faults, random: Random) -> None:
        self.orders: SessionOrders[EchoT] = SessionOrders()
        self._markets = markets
        self._reporter = reporter
        self._faults = faults
        self._random = random

    # New orders and crosses

    def check_new(self, *orders: SessionOrder[EchoT]) -> None:
        for new in orders:
            self.orders.check_unused(new.cl_ord_id)
        self.orders.check_room(len(orders))
        self._maybe_refuse(self._faults.order_refusal_percent)

    def enter(self, new: SessionOrder[EchoT]) -> None:
        self._accept(new)
        new.market.enter(new.order)
        self._report_eliminated(new)

    def check_cross(self, sides: Sequence[SessionOrder[EchoT]]) -> None:
        if len(sides) != 2 or sides[0].order.side is sides[1].order.side:
            raise Refusal(Cause.OTHER, "A cross has one buy and one sell")
        if sides[0].cl_ord_id == sides[1].cl_ord_id:
            raise Refusal(Cause.DUPLICATE, "Each side needs a ClOrdID of its own")
        _check_no_pre_cross(sides[0].market)
        self.check_new(*sides)

    def cross(self, sides: Sequence[SessionOrder[EchoT]], instrument: Instrument, cross_type: str) -> None:
        for new in sides:
            self._accept(new)
        buy, sell = sides if sides[0].order.side is Side.BUY else reversed(sides)
        on_match = partial(self._report_eliminated, buy, sell)
        self._markets.cross(instrument, _PROTOCOLS.get(cross_type), buy.order, sell.order, on_match)

    def check_rfq(self, instruments: Sequence[Instrument]) -> list[Market]:
        """Returns the markets to give to `Markets.request_quotes`, once the RFQ has been acknowledged."""
        markets = [self._markets.market(instrument) for instrument in instruments]
        for market in markets:
            _check_no_pre_cross(market)
        self._maybe_refuse(self._faults.rfq_refusal_percent)
        return markets

    # Live orders

    def check_change(self, entered: SessionOrder[EchoT] | None, cl_ord_id: bytes) -> SessionOrder[EchoT]:
        """For a cancel or a replace that found `entered`, and gives it this ClOrdID."""
        if entered is None:
            raise Refusal(Cause.UNKNOWN_ORDER, NO_SUCH_ORDER)
        if not entered.order.leaves:
            raise Refusal(Cause.TOO_LATE, "The order is no longer live")
        if entered.market.is_crossing(entered.order):
            text = "A committed cross cannot be cancelled or replaced in its pre-cross period"
            raise Refusal(Cause.IN_PRE_CROSS, text)
        if cl_ord_id != entered.cl_ord_id:
            self.orders.check_unused(cl_ord_id)
        return entered

    def cancel(self, entered: SessionOrder[EchoT], cl_ord_id: bytes) -> None:
        orig_cl_ord_id = self._begin_change(Event.PENDING_CANCEL, entered, cl_ord_id)
        self.withdraw(entered, Event.CANCELLED, orig_cl_ord_id)

    def check_replace(self, entered: SessionOrder[EchoT], wanted: Order, instrument: Instrument) -> None:
        """Call `check_change` first."""
        order = entered.order
        if (
            wanted.side is not order.side
            or not wanted.rests
            or instrument.identity != entered.market.identity
        ):
            raise Refusal(Cause.OTHER, "A replace may change only price and quantity")
        if wanted.quantity <= order.filled:
            raise Refusal(Cause.TOO_LATE, f"OrderQty (38) must exceed the {order.filled} already filled")

    def replace(self, entered: SessionOrder[EchoT], cl_ord_id: bytes, wanted: Order) -> None:
        orig_cl_ord_id = self._begin_change(Event.PENDING_REPLACE, entered, cl_ord_id)
        # The report goes ahead of any fill that the new price brings, so it is written from a copy.
        replaced = replace(entered.order, price=wanted.price, quantity=wanted.quantity)
        self._reporter.report(Event.REPLACED, replace(entered, order=replaced), orig_cl_ord_id)
        entered.market.replace(entered.order, wanted.price, wanted.quantity)

    def cancellable(
        self, instrument: Instrument | None = None, side: Side | None = None
    ) -> list[SessionOrder[EchoT]]:
        """The orders that a mass cancel reaches. Give each to `withdraw`."""
        return [
            entered
            for entered in self.orders.live.values()
            if (instrument is None or instrument.identity == entered.market.identity)
            and side in (None, entered.order.side)
            and not entered.market.is_crossing(entered.order)
        ]

    def withdraw(
        self, entered: SessionOrder[EchoT], event: Event | None, orig_cl_ord_id: bytes | None = None
    ) -> None:
        """Takes the order off the book. With no event, it gets no report of its own."""
        entered.market.book.cancel(entered.order)
        if event:
            self._reporter.report(event, entered, orig_cl_ord_id)
        self._close(entered)

    def _accept(self, new: SessionOrder[EchoT]) -> None:
        new.order_id = next(self._markets.ids)
        self.orders.add(new)
        self._markets.fill_handlers[new.order] = partial(self._report_fill, new)
        self._reporter.report(Event.NEW, new, None)

    def _begin_change(self, pending: Event, entered: SessionOrder[EchoT], cl_ord_id: bytes) -> bytes:
        """Returns the ClOrdID that the order had."""
        orig_cl_ord_id = entered.cl_ord_id
        self.orders.rename(entered, cl_ord_id)
        if strikes(self._faults.pending_percent, self._random):
            self._reporter.report(pending, entered, orig_cl_ord_id)
        return orig_cl_ord_id

    def _maybe_refuse(self, percent: int) -> None:
        if strikes(percent, self._random):
            raise Refusal(Cause.OTHER, _SIMULATED_REFUSAL)

    def _report_fill(self, entered: SessionOrder[EchoT], fill: Fill, text: str | None) -> None:
        self._reporter.report_fill(entered, fill, text)
        if fill.filled == entered.order.quantity:
            self._close(entered)

    def _report_eliminated(self, *orders: SessionOrder[EchoT]) -> None:
        for entered in orders:
            if entered.order.cancelled:
                self._reporter.report(Event.ELIMINATED, entered, None)
                self._close(entered)

    def _close(self, entered: SessionOrder[EchoT]) -> None:
        self.orders.close(entered)
        del self._markets.fill_handlers[entered.order]


def _check_no_pre_cross(market: Market) -> None:
    if market.pre_cross:
        text = f"{market.symbol} is in a pre-cross period, and takes no RFQ or other cross"
        raise Refusal(Cause.IN_PRE_CROSS, text)
