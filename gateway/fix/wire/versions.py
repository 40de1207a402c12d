"""What differs between FIX versions below the application: header tags and raw-data fields."""

from dataclasses import dataclass
from typing import Final


@dataclass(frozen=True)
class Version:
    begin_string: bytes
    header_tags: frozenset[int]
    length_tags: dict[int, int]  # a data field's tag -> the tag that gives its length
    last_reject_reason: int  # the highest SessionRejectReason (373) that the version defines


def _after_their_lengths(*data_tags: int) -> dict[int, int]:
    return {tag: tag - 1 for tag in data_tags}


# fmt: off
_HEADER_42: Final = frozenset({
    8, 9, 34, 35, 43, 49, 50, 52, 56, 57, 90, 91, 97, 115, 116, 122, 128, 129, 142, 143, 144, 145, 212, 213,
    347, 369, 370,
})
_HEADER_44: Final = _HEADER_42 | {627, 628, 629, 630}

_DATA_42: Final = {89: 93} | _after_their_lengths(
    91, 96, 213, 349, 351, 353, 355, 357, 359, 361, 363, 365, 446,
)
_DATA_44: Final = _DATA_42 | _after_their_lengths(619, 622)
_DATA_50: Final = _DATA_44 | {
    1527: 1525, 1697: 1678, 2371: 2372, 2493: 2494, 2521: 2522, 2801: 2802, 2808: 2809, 2814: 2815,
    42486: 43110, 42684: 43109, 42982: 43111,
} | _after_their_lengths(
    1185, 1278, 1281, 1283, 1398, 1402, 1404, 1469, 1579, 1621, 1665, 1734, 1872, 1875, 2073, 2075, 2112,
    2180, 2288, 2352, 2482, 2638, 2652, 2666, 2716, 2719, 2722, 2798, 40005, 40009, 40979, 40981, 40983,
    40985, 40987, 40989, 41084, 41102, 41108, 41257, 41321, 41325, 41459, 41477, 41483, 41654, 41711, 41807,
    41812, 41970, 42026, 42172, 42452, 42653, 42948,
)
# fmt: on

FIX42: Final = Version(b"FIX.4.2", _HEADER_42, _DATA_42, last_reject_reason=11)
FIX44: Final = Version(b"FIX.4.4", _HEADER_44, _DATA_44, last_reject_reason=17)
FIXT11: Final = Version(b"FIXT.1.1", _HEADER_44 | {1128, 1129, 1156}, _DATA_50, last_reject_reason=18)

ANY_LENGTH_TAGS: Final = _DATA_50  # each version keeps the data fields of those before it


def version_of(begin_string: bytes) -> Version:
    """The nearest version that we know, so that a message of any version can at least be read."""
    if begin_string.startswith((b"FIXT", b"FIX.5")):
        return FIXT11
    return FIX44 if begin_string > FIX42.begin_string else FIX42
