"""UTCTimestamp values, to and from Unix nanoseconds."""

import re
import time
from datetime import UTC, datetime
from functools import lru_cache
from typing import Final

from gateway.clock import MILLISECOND, SECOND

_WHOLE_SECONDS: Final = re.compile(rb"(\d{4})(\d\d)(\d\d)-(\d\d):(\d\d):([0-5]\d|60)")
_WHOLE_SECONDS_BYTES: Final = 17
_MILLISECONDS: Final = [b".%03d" % count for count in range(1000)]
_USUAL_FRACTIONS: Final = {b"": 0} | {text: count * MILLISECOND for count, text in enumerate(_MILLISECONDS)}


def parse_timestamp(value: bytes) -> int | None:
    """Any precision from seconds to picoseconds; None if it is not a timestamp."""
    whole_ns, fraction = _parse_whole_seconds(value[:_WHOLE_SECONDS_BYTES]), value[_WHOLE_SECONDS_BYTES:]
    if whole_ns is None:
        return None
    if (fraction_ns := _USUAL_FRACTIONS.get(fraction)) is not None:
        return whole_ns + fraction_ns
    digits = fraction[1:]
    if fraction[0] != ord(".") or len(digits) > 12 or not digits.isdigit():
        return None
    return whole_ns + int((digits + b"00000000")[:9])


def format_timestamp(wall_ns: int) -> bytes:
    """To the millisecond, the finest that every version allows."""
    return _format_whole_seconds(wall_ns // SECOND) + _MILLISECONDS[wall_ns % SECOND // MILLISECOND]


@lru_cache(maxsize=256)
def _parse_whole_seconds(value: bytes) -> int | None:
    match = _WHOLE_SECONDS.fullmatch(value)
    if match is None:
        return None
    year, month, day, hour, minute, second = map(int, match.groups())
    try:
        # The seconds are added afterwards because FIX allows a leap second and datetime does not.
        return (int(datetime(year, month, day, hour, minute, tzinfo=UTC).timestamp()) + second) * SECOND
    except ValueError:
        return None


@lru_cache(maxsize=4)
def _format_whole_seconds(seconds: int) -> bytes:
    return time.strftime("%Y%m%d-%H:%M:%S", time.gmtime(seconds)).encode()
