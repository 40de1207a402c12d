"""Telling the sides of a cross (35=s) apart. Only the tags themselves show where the last one ends."""

from dataclasses import dataclass
from typing import Final

from gateway.dialects.fix.naming import INSTRUMENT_TAGS
from gateway.dialects.fix.orders import UnreadableError, check_unrepeated
from gateway.dialects.fix.private_tags import PRIVATE_TAGS
from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.groups import check_counts, split_group
from gateway.fix.wire.message import Field, Message
from gateway.guard.events import Request

# fmt: off
# Who a side is for, and how it clears.
_PARTY_TAGS: Final = frozenset({1, 76, 78, 109, 439, 440, 453, 581, 582, 660, 1724, 1816, 9707, 9708})
# What a side may hold, by FIX 4.2 to 5.0 SP2 and iLink 2.
_SIDE_TAGS: Final = _PARTY_TAGS | {
    11, 12, 13, 38, 41, 47, 54, 58, 70, 75, 77, 79, 80, 120, 121, 152, 203, 204, 209, 229, 354, 355, 377, 447,
    448, 452, 467, 468, 469, 479, 497, 516, 523, 524, 525, 526, 528, 529, 538, 539, 544, 545, 583, 586, 589,
    590, 591, 635, 659, 661, 736, 775, 802, 803, 804, 805, 854, 962, 1091, 1233, 1238, 1690, 1725, 1726, 1752,
    1753, 1754, 1755, 1829, 2102, 2362, 2376, 2384, 2639, 2640, 2641, 2642, 2643, 2644, 2645, 2646, 2647,
    2648, 2649, 2650, 2651, 2652, 2725, 2727, 2883, 2899, 2922, 2923, 2924, 2927, 2964, 7928, 8000, 9702,
    9717,
}
# No side holds these, so the first of them shows that the sides are over.
_CROSS_TAGS: Final = INSTRUMENT_TAGS | PRIVATE_TAGS | {40, 44, 59, 100, 548, 549, 550, 551}
_OTHER_CROSS_TAGS: Final = frozenset({
    15, 18, 21, 23, 37, 60, 63, 64, 81, 99, 110, 111, 114, 117, 126, 140, 168, 210, 211, 218, 232, 235, 376,
    386, 388, 423, 427, 432, 454, 460, 480, 483, 494, 513, 555, 711, 762, 847, 848, 849, 957, 1028, 1031,
    1089, 1090, 1100, 1116, 1133, 1138, 1151, 1300, 1815, 2422,
})
# fmt: on
_INSTRUMENT_AND_PRICE: Final = INSTRUMENT_TAGS | {tags.ORD_TYPE, tags.PRICE}
_NESTED_GROUPS: Final = {
    78: 79,
    453: 448,
    454: 455,
    539: 524,
    555: 600,
    711: 311,
    802: 523,
    804: 545,
    1116: 1117,
}
_ONCE_IN_A_SIDE: Final = (tags.ACCOUNT, tags.CL_ORD_ID, tags.ORDER_QTY, tags.SIDE, tags.SIDE_TIME_IN_FORCE)


@dataclass(frozen=True, slots=True)
class Part:
    """One order's share of a message: all of it, or one side of a cross and the fields outside the sides."""

    message: Message
    own: list[Field] | None = None
    shared: list[Field] | None = None
    unclear_tag: int = 0  # among `shared`, but it may be meant for the last side alone

    @property
    def source(self) -> object:
        return self.message.source

    def stored(self) -> bytes:
        return self.message.masked()

    def get(self, tag: int) -> bytes | None:
        if self.own is None:
            return self.message.get(tag)
        for fields in (self.own, self.shared or []):
            for it, value in fields:
                if it == tag:
                    return value
        return None


def part_of(request: Request | None) -> Part:
    """What the guard hands back to a FIX route is one of that route's own Parts."""
    assert isinstance(request, Part)
    return request


def read_parts(message: Message) -> list[Part]:
    """The orders in a message that has been read before."""
    return split_sides(message) if message.msg_type in msgtypes.CROSSES else [Part(message)]


def split_sides(message: Message) -> list[Part]:
    """Raises UnreadableError or GroupError."""
    check_unrepeated(message, _CROSS_TAGS)
    # As the exchange will see it: a private tag must not end the group here and not there.
    body = [field for field in message.body() if field[0] not in PRIVATE_TAGS]
    entries, before = split_group(body, tags.NO_SIDES)
    if len(entries) != 2:
        raise UnreadableError("a cross has two sides (552=2); send one buy and one sell")
    first, rest = entries
    end = _end_of_last_side(rest, {tag for tag, _ in first})
    last, after = rest[:end], rest[end:]
    shared = before + after
    for fields in (first, last, shared):
        if any(tag in _NESTED_GROUPS for tag, _ in fields):
            check_counts(fields, _NESTED_GROUPS)
    for entry in (first, last):
        present = [tag for tag, _ in entry]
        if misplaced := _CROSS_TAGS.intersection(present):
            raise UnreadableError(f"tag {min(misplaced)} is inside a side; put it outside the group")
        if repeated := [tag for tag in _ONCE_IN_A_SIDE if present.count(tag) > 1]:
            raise UnreadableError(f"tag {repeated[0]} appears more than once in a side; send it once")
    outside = [tag for tag, _ in shared]
    for tag in _ONCE_IN_A_SIDE:
        if tag in outside and (tag in message.repeated or tag in (tags.SIDE, tags.CL_ORD_ID)):
            raise UnreadableError(f"tag {tag} is outside the sides; give it once in each")
    unclear_tag = _first_unclear([tag for tag, _ in after])
    return [Part(message, entry, shared, unclear_tag) for entry in (first, last)]


def salvage_sides(message: Message) -> list[Part]:
    """Enough of a malformed cross or of a list to answer for each order, if they can be told apart."""
    fields = message.body()
    sides = [value for tag, value in fields if tag == tags.SIDE]
    order_ids = [value for tag, value in fields if tag == tags.CL_ORD_ID]
    if len(sides) != len(order_ids) or not all(map(can_be_reported, order_ids, sides)):
        return []
    shared = [field for field in fields if field[0] in INSTRUMENT_TAGS]
    return [
        Part(message, [(tags.CL_ORD_ID, order_id), (tags.SIDE, side)], shared)
        for order_id, side in zip(order_ids, sides, strict=True)
    ]


def can_be_reported(order_id: bytes | None, side: bytes | None) -> bool:
    return bool(order_id) and side is not None and len(side) == 1 and side in b"123456789BC"


def _end_of_last_side(rest: list[Field], first_side: set[int]) -> int:
    """After the last tag of a side's that comes before any of the cross's own."""
    end = 0
    for index, (tag, _) in enumerate(rest):
        if tag in first_side or tag in _SIDE_TAGS:
            end = index + 1
        elif tag in _CROSS_TAGS or tag in _OTHER_CROSS_TAGS:
            break
    return end


def _first_unclear(after: list[int]) -> int:
    if after and after[0] not in _CROSS_TAGS and after[0] not in _OTHER_CROSS_TAGS:
        return after[0]
    # Some systems write a time in force, say, in the last side, and its accounts after that.
    for tag in after:
        if tag in _INSTRUMENT_AND_PRICE:
            break
        if tag in _PARTY_TAGS:
            return tag
    return 0
