"""Undoes what a logger did to a cross or an RFQ, as far as timing needs: masked values and sorted tags."""

import re
from itertools import pairwise
from typing import Final

from gateway.dialects.fix.naming import INSTRUMENT_ORDER, LEG_NAMING_TAGS, LEG_PRICE, LEG_QTY
from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.codec import SOH, encode, frame, number
from gateway.fix.wire.message import Field
from gateway.fix.wire.versions import FIXT11

MENDED_TYPES: Final = frozenset({msgtypes.QUOTE_REQUEST, *msgtypes.CROSSES, *msgtypes.NEW_ORDERS})

# A quantity or a price that has no digit, or has some of them blotted out.
_MASKED: Final = re.compile(rb"(\x01(?:38|44)=)(?:[^\x01\d]*+|[\d.-]*+[*#?Xx][\d.*#?Xx]*+)(?=\x01)")
_FIELD: Final = re.compile(rb"\x01(\d{1,9})=([^\x01]*)")
_LEG_TAGS: Final = (*sorted(LEG_NAMING_TAGS), LEG_PRICE, LEG_QTY)
_GROUPS: Final = {
    tags.NO_RELATED_SYM: INSTRUMENT_ORDER,
    tags.NO_SIDES: (tags.SIDE, tags.CL_ORD_ID, tags.ACCOUNT, tags.ORDER_QTY, tags.SIDE_TIME_IN_FORCE),
    tags.NO_LEGS: _LEG_TAGS,
}
_OTHER_COUNTS: Final = frozenset({78, 453, 454, 539, 711, 802, 804, 1116})
_FRAME_TAGS: Final = (9, 10, tags.MSG_TYPE)


def mended(raw: bytes, msg_type: bytes) -> bytes | None:
    """None if it needs no mending. Sorted tags stay as they are if they cannot be put together again."""
    unmasked = _MASKED.sub(rb"\g<1>1", raw)
    regrouped = _regrouped(_fields(unmasked)) if is_sorted(raw) else None
    if regrouped is None:
        return None if unmasked == raw else unmasked
    return frame(raw[2 : raw.find(SOH)], encode([(tags.MSG_TYPE, msg_type), *regrouped]))


def is_sorted(raw: bytes) -> bool:
    """Whether the body has a repeating group, and its tags are in the order of their numbers."""
    if not (_has_count_last(raw) or b"\x01555=" in raw):
        return False
    body = [tag for tag, _ in _fields(raw) if tag not in FIXT11.header_tags]
    return all(one <= other for one, other in pairwise(body))


def _has_count_last(raw: bytes) -> bool:
    """A quick sign: the count of sides or of instruments comes after what it counts."""
    sides_at = raw.find(b"\x01552=")
    if sides_at >= 0:
        return raw.find(b"\x0154=", sides_at) < 0
    instruments_at = raw.find(b"\x01146=")
    return instruments_at >= 0 and raw.find(b"\x0155=", instruments_at) < 0


def _fields(raw: bytes) -> list[Field]:
    return [(int(tag), value) for tag, value in _FIELD.findall(raw) if int(tag) not in _FRAME_TAGS]


def _regrouped(fields: list[Field]) -> list[Field] | None:
    """The first value of each tag goes to a group's first entry, the second to its second, and so on."""
    values: dict[int, list[bytes]] = {}
    for tag, value in fields:
        values.setdefault(tag, []).append(value)
    groups: list[Field] = []
    for count_tag, members in _GROUPS.items():
        if count_tag not in values:
            continue
        count, present = number(values.pop(count_tag)[0]), [tag for tag in members if tag in values]
        if not present or any(len(values[tag]) != count for tag in present):
            return None
        groups.append((count_tag, b"%d" % count))
        columns = [(tag, values.pop(tag)) for tag in present]
        groups += [(tag, column[entry]) for entry in range(count) for tag, column in columns]
    # What else is repeated belongs to groups that the rule does not need.
    rest = [(tag, found[0]) for tag, found in values.items() if len(found) == 1 and tag not in _OTHER_COUNTS]
    return sorted(rest, key=lambda field: field[0] not in FIXT11.header_tags) + groups
