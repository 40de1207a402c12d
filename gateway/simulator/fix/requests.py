"""Reading the fields of a FIX request."""

from typing import Final

from gateway.fix.wire import tags
from gateway.fix.wire.codec import decode
from gateway.fix.wire.faults import Fault, SessionRejectReason
from gateway.fix.wire.groups import GroupError, split_group
from gateway.fix.wire.message import Field
from gateway.simulator.matching.book import Order, Side
from gateway.simulator.matching.numbers import MAX_QUANTITY, PRICE_PLACES, parse_price, parse_quantity
from gateway.simulator.matching.refusal import Cause, Refusal

LIMIT: Final = b"2"
DAY: Final = b"0"
FILL_AND_KILL: Final = b"3"
SIDES: Final = {b"1": Side.BUY, b"2": Side.SELL}

_MAX_VALUE_BYTES: Final = 256  # orders keep their identifiers, so this bounds an order's size
# Ignoring these would give wrong fills.
_UNSIMULATED: Final = {110: "MinQty", 111: "MaxFloor", 210: "MaxShow"}
# fmt: off
_GROUP_MEMBERS: Final = {
    tags.NO_SIDES: frozenset({
        1, 11, 38, 41, 47, 54, 58, 76, 77, 109, 204, 354, 355, 447, 448, 452, 453, 523, 526, 528, 581, 582,
        583, 802, 803, 962, 9702, 9717,
    }),
    tags.NO_RELATED_SYM: None,
    tags.NO_LEGS: None,
}
# fmt: on


class Malformed(Exception):
    """Too broken for a business answer: it gets a Reject (35=3)."""

    def __init__(self, reason: SessionRejectReason, tag: int, detail: str = "") -> None:
        self.fault = Fault(reason, tag, detail)


class Fields:
    """A message's body, or one entry of a group. A tag may be repeated only if nothing reads it."""

    def __init__(self, fields: list[Field]) -> None:
        self.pairs = fields
        self._values: dict[int, bytes] = {}
        self._repeated: set[int] = set()
        for tag, value in fields:
            if tag in self._values:
                self._repeated.add(tag)
            self._values[tag] = value

    def get(self, tag: int) -> bytes | None:
        value = self._values.get(tag)
        if tag in self._repeated:
            raise Malformed(SessionRejectReason.TAG_APPEARS_MORE_THAN_ONCE, tag)
        if value == b"":
            raise Malformed(SessionRejectReason.TAG_SPECIFIED_WITHOUT_A_VALUE, tag)
        if value and len(value) > _MAX_VALUE_BYTES:
            raise Malformed(SessionRejectReason.VALUE_IS_INCORRECT, tag, f"Over {_MAX_VALUE_BYTES} bytes")
        return value

    def require(self, tag: int) -> bytes:
        value = self.get(tag)
        if value is None:
            raise Malformed(SessionRejectReason.REQUIRED_TAG_MISSING, tag)
        return value

    def text(self, tag: int) -> str | None:
        value = self.get(tag)
        return decode(value) if value else None

    def side(self) -> Side:
        side = SIDES.get(self.require(tags.SIDE))
        if side is None:
            raise Malformed(SessionRejectReason.VALUE_IS_INCORRECT, tags.SIDE, "Side must be 1 or 2")
        return side

    def group(self, count_tag: int) -> tuple[list["Fields"], "Fields"]:
        """The group's entries, of which there is at least one, and the fields outside it."""
        self.require(count_tag)
        try:
            entries, rest = split_group(self.pairs, count_tag, _GROUP_MEMBERS[count_tag])
        except GroupError:
            entries = []
        if not entries:
            raise Malformed(SessionRejectReason.INCORRECT_NUMINGROUP_COUNT, count_tag)
        return [Fields(entry) for entry in entries], Fields(rest)


def read_order(order: Fields, shared: Fields) -> Order:
    """`shared` is the rest of a cross, of which `order` is a side. For a single order they are the same."""
    if shared.require(tags.ORD_TYPE) != LIMIT:
        raise Refusal(Cause.OTHER, "Only limit orders (40=2) are simulated")
    time_in_force = shared.get(tags.TIME_IN_FORCE) or DAY
    if time_in_force not in (DAY, FILL_AND_KILL):
        raise Refusal(Cause.OTHER, "Only day (59=0) and fill-and-kill (59=3) orders are simulated")
    for tag, name in _UNSIMULATED.items():
        if shared.get(tag):
            raise Refusal(Cause.OTHER, f"{name} ({tag}) is not simulated")
    price = parse_price(shared.text(tags.PRICE) or "")
    if price is None:
        raise Refusal(
            Cause.OTHER, f"Price (44) must be a number with at most 9 digits and {PRICE_PLACES} decimals"
        )
    quantity = parse_quantity(order.text(tags.ORDER_QTY) or "")
    if quantity is None:
        raise Refusal(Cause.OTHER, f"OrderQty (38) must be a whole number from 1 to {MAX_QUANTITY}")
    return Order(
        order.side(), price, quantity, (order.get(tags.SIDE_TIME_IN_FORCE) or time_in_force) != FILL_AND_KILL
    )
