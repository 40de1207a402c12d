"""A desk's day, in no protocol: its requests in order, and what the exchange answers to each.

The day is seeded. The load generator plays it over and over, with new IDs each time.
"""

import random
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from enum import Enum
from itertools import product

SEED = 539
LANES = 200  # request N goes on route N % routes, so an order stays on its route if that divides LANES
REQUESTS_PER_LANE = 100
RESTING_PER_LANE = 5

RFQ_SHARE = CROSS_SHARE = 0.002
REPLACE_SHARE = 0.55  # of the requests about a resting order; the rest are cancels
PARTIAL_FILL_SHARE, FULL_FILL_SHARE = 0.2, 0.1  # of new orders and replaces

_MONTHS = {"H": 3, "M": 6, "U": 9, "Z": 12}
_FUTURES = {
    "ES": "cme-equity",
    "NQ": "cme-equity",
    "CL": "nymex-energy",
    "ZN": "cbot-rates",
    "6E": "cme-fx",
}
# The group, the strikes, and how a symbol spells one.
_OPTIONS = {
    "ES": ("cme-equity", range(5800, 6300, 25), "{}"),
    "LO": ("nymex-energy", range(65, 80), "{}00"),
    "OZS": ("cbot-agriculture", range(900, 1200, 20), "{:04}"),
    "OG": ("comex-metals", range(2500, 2750, 25), "{}"),
}


class Action(Enum):
    ORDER, REPLACE, CANCEL, RFQ, CROSS = "D", "G", "F", "R", "s"  # by MsgType


class Event(Enum):
    NEW, REPLACED, CANCELLED, TRADE = "0", "5", "4", "F"  # by ExecType


@dataclass(frozen=True)
class Instrument:
    symbol: str
    root: str
    month: str
    group: str
    security_id: int
    is_call: bool = False
    strike: int | None = None


@dataclass(frozen=True)
class Order:
    instrument: Instrument
    account: str
    buys: bool
    quantity: int
    price: str
    layout: int  # any number; a protocol takes it modulo the layouts that it has
    filled: int = 0


@dataclass(frozen=True)
class Report:
    event: Event
    order: Order  # as it stands afterwards
    last_quantity: int = 0


@dataclass(frozen=True)
class Request:
    action: Action
    order: Order  # of a cross, the buyer's
    reports: tuple[Report, ...] = ()
    since_previous: int = 0  # how many requests ago the order was entered or last replaced
    since_first: int = 0  # and how many ago it was entered


def instruments() -> list[Instrument]:
    """Next year's contracts, so that none has expired."""
    year = date.today().year + 1
    listed: list[Instrument] = []
    for code, number in _MONTHS.items():
        expiry, month = f"{code}{year % 10}", f"{year}{number:02}"
        for root, group in _FUTURES.items():
            listed.append(Instrument(root + expiry, root, month, group, len(listed) + 1))
        for root, (group, strikes, spelling) in _OPTIONS.items():
            for strike, letter in product(strikes, "CP"):
                symbol = f"{root}{expiry} {letter}{spelling.format(strike)}"
                listed.append(Instrument(symbol, root, month, group, len(listed) + 1, letter == "C", strike))
    return listed


def instruments_csv() -> str:
    rows = (
        f"{it.symbol},{it.group},{'future' if it.strike is None else 'option'},{it.security_id}\n"
        for it in instruments()
    )
    return "symbol,product_group,kind,security_id\n" + "".join(rows)


def requests(has_crosses: bool = True) -> list[Request]:
    desk = _Desk(has_crosses)
    lanes = [list(desk.lane()) for _ in range(LANES)]
    return [request for row in zip(*lanes, strict=True) for request in row]


class _Desk:
    def __init__(self, has_crosses: bool) -> None:
        self._random = random.Random(SEED)
        self._has_crosses = has_crosses
        listed = instruments()
        self._futures = [it for it in listed if it.strike is None]
        self._options = [it for it in listed if it.strike is not None]

    def lane(self) -> Iterator[Request]:
        """Every order ends within the day. Two requests about one order are at least two rows apart."""
        resting: list[tuple[Order, int, int]] = []  # with the rows of its previous and its first request
        for row in range(REQUESTS_PER_LANE):
            is_closing = REQUESTS_PER_LANE - row <= len(resting) + 2
            idle = [it for it in resting if row - it[1] >= 2]
            chance = self._random.random()
            if self._has_crosses and not is_closing and chance < RFQ_SHARE + CROSS_SHARE:
                yield self._rfq() if chance < RFQ_SHARE else self._cross()
                continue
            if idle and (is_closing or self._random.random() < len(resting) / (1.5 * RESTING_PER_LANE)):
                resting.remove(chosen := self._random.choice(idle))
                order, previous, first = chosen
                request = self._change(order, is_closing)
            else:
                previous = first = row
                order = self._order(self._futures if self._random.random() < 0.3 else self._options)
                reports = (Report(Event.NEW, order), *self._fills(order, is_closing))
                request = Request(Action.ORDER, order, reports)
            order = request.reports[-1].order
            if request.action is not Action.CANCEL and order.filled < order.quantity:
                resting.append((order, row, first))
            yield replace(request, since_previous=(row - previous) * LANES, since_first=(row - first) * LANES)
        assert not resting

    def _order(self, choices: list[Instrument]) -> Order:
        instrument, buys = self._random.choice(choices), self._random.random() < 0.5
        account, quantity = f"ACCOUNT{self._random.randrange(40)}", self._random.choice((5, 10, 25, 100, 250))
        return Order(instrument, account, buys, quantity, self._price(buys), self._random.getrandbits(32))

    def _price(self, buys: bool) -> str:
        """Bids lie below offers, so the firm never meets itself."""
        return f"{(100 if buys else 150) + self._random.randrange(200) / 4:g}"

    def _change(self, order: Order, must_end: bool) -> Request:
        if must_end or self._random.random() > REPLACE_SHARE:
            return Request(Action.CANCEL, order, (Report(Event.CANCELLED, order),))
        order = replace(order, price=self._price(order.buys))
        return Request(Action.REPLACE, order, (Report(Event.REPLACED, order), *self._fills(order)))

    def _fills(self, order: Order, must_end: bool = False) -> list[Report]:
        chance, leaves = self._random.random(), order.quantity - order.filled
        if must_end or chance < FULL_FILL_SHARE:
            quantity = leaves
        elif chance < FULL_FILL_SHARE + PARTIAL_FILL_SHARE and leaves > 1:
            quantity = self._random.randrange(1, leaves)
        else:
            return []
        return [Report(Event.TRADE, replace(order, filled=order.filled + quantity), quantity)]

    def _rfq(self) -> Request:
        return Request(Action.RFQ, self._order([it for it in self._options if it.root == "LO"]))

    def _cross(self) -> Request:
        """A C-Cross, which has no wait: one that a gateway holds could not be compared with other relays."""
        buyer = replace(self._order([it for it in self._options if it.root == "ES"]), buys=True)
        sides = (buyer, replace(buyer, buys=False, account="CONTRA"))
        accepted = [Report(Event.NEW, side) for side in sides]
        return Request(Action.CROSS, buyer, (*accepted, *(self._fills(side, True)[0] for side in sides)))
