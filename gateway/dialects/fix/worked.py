"""Writing one side of a cross (35=s) as an order of its own, for a G- or A-Cross that the gateway works."""

from typing import Final

from gateway.dialects.dialect import Dialect
from gateway.dialects.fix.orders import UnreadableError
from gateway.dialects.fix.private_tags import PRIVATE_TAGS
from gateway.dialects.fix.sides import Part
from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.codec import number
from gateway.fix.wire.message import Field, join
from gateway.fix.wire.timestamps import format_timestamp
from gateway.fix.wire.versions import FIX42
from gateway.guard.events import DAY_LIMIT, Style

_NO_PARTY_IDS: Final = 453
_NO_ROOT_PARTY_IDS: Final = 1116
_PARTIES: Final = frozenset({448, 447, 452, 2376, 802, 523, 803})
_ROOT_PARTIES: Final = {1117: 448, 1118: 447, 1119: 452, 2388: 2376, 1120: 802, 1121: 523, 1122: 803}

# These say something of the cross, or of an earlier message, and nothing of the order.
_LEFT_OUT: Final = PRIVATE_TAGS | {41, 483, 548, 549, 550, 551, 586, tags.SIDE_TIME_IN_FORCE}
# The same field under an order's number: SideComplianceID, and the parties of a multileg order's allocations.
_RENAMED: Final = {659: 376}
_RENAMED_WITH_LEGS: Final = _RENAMED | {539: 948, 524: 949, 525: 950, 538: 951, 804: 952, 545: 953, 805: 954}
# These mean something, and an order has no place for them.
_INEXPRESSIBLE: Final = frozenset({1690, 1829})
_INEXPRESSIBLE_WITH_LEGS: Final = _INEXPRESSIBLE | {209, 218, 220, 221, 222, 232, 235, 236, 1725, 1726}
_EXPIRY: Final = (tags.TIME_IN_FORCE, 126, 432)


def check_workable(side: Part) -> None:
    if side.unclear_tag:
        raise UnreadableError(
            f"tag {side.unclear_tag} follows the last side, and may be meant for it alone; put it inside "
            "a side, ahead of its OrderQty (38), or ahead of tag 552 if it is for both"
        )
    present = {tag for tag, _ in (*(side.own or ()), *(side.shared or ()))}
    if lost := present & (_INEXPRESSIBLE_WITH_LEGS if _has_legs(side) else _INEXPRESSIBLE):
        raise UnreadableError(f"the sides enter as orders, which have no tag {min(lost)}; leave it out")


def worked_order(side: Part, style: Style, dialect: Dialect, wall_ns: int) -> tuple[bytes, bytes]:
    """The order's MsgType and payload."""
    has_legs = _has_legs(side)
    names = _RENAMED_WITH_LEGS if has_legs else _RENAMED
    own, shared = (
        [(names.get(tag, tag), value) for tag, value in fields or () if tag not in _LEFT_OUT]
        for fields in (side.own, side.shared)
    )
    if any(tag in (_NO_PARTY_IDS, _NO_ROOT_PARTY_IDS) for tag, _ in shared):
        (parties, own), (shared_parties, shared) = _take_parties(own), _take_parties(shared)
        own += _party_group([*parties, *shared_parties])
    own_tags = {tag for tag, _ in own}
    fields = own + [field for field in shared if field[0] not in own_tags]
    defaults = {tags.ORD_TYPE: b"2", tags.TRANSACT_TIME: format_timestamp(wall_ns)}
    if dialect.version is FIX42:
        defaults[tags.HANDL_INST] = b"1"
    if style in (DAY_LIMIT, Style.FILL_AND_KILL):
        fields = [field for field in fields if field[0] not in _EXPIRY]
        defaults[tags.TIME_IN_FORCE] = b"0" if style is DAY_LIMIT else b"3"
    if not has_legs:
        fields = [field for field in fields if field[0] != tags.NO_LEGS]
    given = {tag for tag, _ in fields}
    payload = join([*side.message.header(), *fields, *[it for it in defaults.items() if it[0] not in given]])
    return msgtypes.NEW_ORDER_MULTILEG if has_legs else msgtypes.NEW_ORDER_SINGLE, payload


def _has_legs(side: Part) -> bool:
    return number(side.get(tags.NO_LEGS)) > 0


def _take_parties(fields: list[Field]) -> tuple[list[Field], list[Field]]:
    """The entries of Parties and RootParties, all as Parties; and the other fields."""
    renamed = [(_ROOT_PARTIES.get(tag, tag), value) for tag, value in fields]
    rest = [
        it for it in renamed if it[0] not in _PARTIES and it[0] not in (_NO_PARTY_IDS, _NO_ROOT_PARTY_IDS)
    ]
    return [field for field in renamed if field[0] in _PARTIES], rest


def _party_group(entries: list[Field]) -> list[Field]:
    count = sum(tag == entries[0][0] for tag, _ in entries)
    return [(_NO_PARTY_IDS, b"%d" % count), *entries] if entries else []
