"""Times and numbers, as firms' systems and spreadsheets write them.

08/12/2026 and 1,234 can each be read in two ways. The file's other cells settle which, or else the user must.
"""

import re
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from decimal import Decimal
from functools import cached_property, lru_cache
from typing import Final

from gateway.clock import MILLISECOND, SECOND
from gateway.fix.wire.timestamps import format_timestamp, parse_timestamp

_DATE_AND_TIME: Final = re.compile(
    r"(?P<date>.+?)[ T_,-]+(?P<hour>\d\d?):(?P<minute>[0-5]\d):(?P<second>[0-5]\d|60)"
    r"(?:[.,:](?P<fraction>\d+))? ?(?P<half>[AP]M)? ?(?P<zone>[A-Z]*)(?P<offset>[+-]\d\d(?::?\d\d)?)?"
)
_DIGITS_ONLY: Final = re.compile(r"(20\d{6})[-T ]?(\d\d)(\d\d)(\d\d)(?:\.(\d+)|(\d{3})?)")
_SINCE_1970: Final = re.compile(r"(1\d{9})(?:[.,](\d+)|((?:\d{3}){0,3}))")
_SERIAL: Final = re.compile(r"[3-6]\d{4}[.,]\d+")  # days, as a spreadsheet counts them
_SERIAL_OF_1970: Final = 25_569
_YEAR_LAST: Final = re.compile(r"(\d\d?)([-/. ])(\d\d?)\2(\d{4}|\d\d)\b")
_WEEKDAY: Final = re.compile(r"^(?:MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]* ")
_DATE_FORMATS: Final = (
    *("%Y%m%d", "%Y %m %d", "%Y %b %d", "%d%b%Y", "%d%b%y"),
    *("%d %b %Y", "%d %B %Y", "%d %b %y", "%b %d %Y", "%B %d %Y"),
)
_ZONE_HOURS: Final = {"": 0, "Z": 0, "UTC": 0, "GMT": 0, "CST": -6, "CDT": -5, "EST": -5, "EDT": -4}

_PLAIN_NUMBER: Final = re.compile(r"-?\d+(?:\.(?:\d\d?|\d{4,}))?", re.ASCII)
_EXPONENT: Final = re.compile(r"-?\d(?:[.,]\d+)?E[+-]?\d\d?", re.ASCII | re.IGNORECASE)
_WITH_MARK: Final = {  # by the decimal mark
    ".": re.compile(r"-?(?:\d*|[1-9]\d{0,2}(?:,\d{3})+)(?:\.\d+)?", re.ASCII),
    ",": re.compile(r"-?(?:\d*|[1-9]\d{0,2}(?:\.\d{3})+)(?:,\d+)?", re.ASCII),
}


class AmbiguousError(Exception):
    """No row can be trusted until the user has settled it."""


class Spelling:
    """One file's. `times` and `prices` give all such cells, and are called only if one is ambiguous.

    A cell that cannot be read raises ValueError.
    """

    def __init__(
        self, times: Callable[[], Iterator[str]], prices: Callable[[], Iterator[str]], day_first: bool | None
    ) -> None:
        self._times, self._prices, self._given_day_first = times, prices, day_first

    def time(self, cell: str) -> tuple[int, bytes]:
        """In nanoseconds, and as a UTCTimestamp with as many decimals as the cell has."""
        stamp = cell.encode(errors="replace")
        if (time_ns := parse_timestamp(stamp)) is not None:
            return time_ns, stamp
        seconds, fraction = self._seconds(unicodedata.normalize("NFKC", cell).upper())
        decimals = f".{fraction[:9]:0<3}" if fraction else ""
        stamp = format_timestamp(seconds * SECOND)[:-4] + decimals.encode()
        if (time_ns := parse_timestamp(stamp)) is None:
            raise ValueError
        return time_ns, stamp

    def price(self, cell: str) -> str:
        if _PLAIN_NUMBER.fullmatch(cell):
            return cell
        readings = _readings(cell)
        if len(set(readings.values())) > 1:
            if self._decimal_mark is None:
                raise AmbiguousError(f'the price "{cell}" can be read in two ways. Save prices as 1234.5')
            return readings[self._decimal_mark]
        return readings.popitem()[1]

    def _seconds(self, text: str) -> tuple[int, str]:
        if found := _SINCE_1970.fullmatch(text):
            return int(found[1]), found[2] or found[3]
        if _SERIAL.fullmatch(text):
            days = Decimal(text.replace(",", ".")) - _SERIAL_OF_1970
            seconds, rest_ns = divmod(round(days * 86_400_000) * MILLISECOND, SECOND)
            return seconds, f"{rest_ns // MILLISECOND:03}"
        if found := _DIGITS_ONLY.fullmatch(text):
            text = "{}-{}:{}:{}.{}".format(*found.groups()[:4], found[5] or found[6] or "").rstrip(".")
        found = _DATE_AND_TIME.fullmatch(text)
        if (
            not found
            or found["zone"] not in _ZONE_HOURS
            or int(found["hour"]) > (12 if found["half"] else 23)
        ):
            raise ValueError
        hour = int(found["hour"]) % 12 + 12 * (found["half"] == "PM") if found["half"] else int(found["hour"])
        offset = (found["offset"] or "+00").replace(":", "")
        ahead = _ZONE_HOURS[found["zone"]] * 60 + int(offset[:3]) * 60 + int(offset[0] + (offset[3:] or "0"))
        minutes = hour * 60 + int(found["minute"]) - ahead
        return self._midnight(found["date"]) + minutes * 60 + int(found["second"]), found["fraction"] or ""

    def _midnight(self, date: str) -> int:
        found = _YEAR_LAST.fullmatch(date)
        if not found:
            return _midnight(date)
        one, two, year = int(found[1]), int(found[3]), int(found[4]) % 100 + 2000
        day_first = self._given_day_first
        if day_first is None:
            day_first = one == two or (_shows_day_first(found) if max(one, two) > 12 else self._day_first)
        if day_first is None:
            raise AmbiguousError(
                f'the date "{date}" can be read in two ways. Give --day-first or --month-first'
            )
        return _midnight(f"{year} {two} {one}" if day_first else f"{year} {one} {two}")

    @cached_property
    def _day_first(self) -> bool | None:
        dates = filter(None, map(_YEAR_LAST.match, self._times()))
        return next((shown for shown in map(_shows_day_first, dates) if shown is not None), None)

    @cached_property
    def _decimal_mark(self) -> str | None:
        """Where nothing shows, a point is taken as CME means it. A comma is not guessed at."""
        has_comma = False
        for cell in self._prices():
            with suppress(ValueError):
                if len(readings := _readings(cell)) == 1:
                    return readings.popitem()[0]
                has_comma = has_comma or "," in cell
        return None if has_comma else "."


def quantity(cell: str) -> str:
    """It is whole, which leaves one way to read it."""
    if cell.isdigit() and cell.isascii():
        return cell
    numbers = [it for it in map(Decimal, _readings(cell).values()) if it == int(it) and it >= 0]
    if not numbers:
        raise ValueError
    return str(int(max(numbers)))


def _readings(cell: str) -> dict[str, str]:
    """As a plain decimal, by each decimal mark that the cell could have."""
    text = re.sub(r"[\s'\u2019$]", "", unicodedata.normalize("NFKC", cell)).replace("\u2212", "-")
    if (text.startswith("(") and text.endswith(")")) or text.endswith("-"):
        text = "-" + text.strip("()-")
    text = text.removeprefix("+")
    if _EXPONENT.fullmatch(text):
        return dict.fromkeys(_WITH_MARK, f"{Decimal(text.replace(',', '.')):f}")
    readings = {
        mark: text.replace("," if mark == "." else ".", "").replace(mark, ".")
        for mark, pattern in _WITH_MARK.items()
        if pattern.fullmatch(text) and text.strip("-")
    }
    if not readings:
        raise ValueError
    return readings


def _shows_day_first(date: re.Match[str]) -> bool | None:
    """Nobody puts the month first with dots."""
    if int(date[3]) > 12:
        return False
    return True if int(date[1]) > 12 or date[2] == "." else None


@lru_cache(maxsize=256)
def _midnight(date: str) -> int:
    words = _WEEKDAY.sub("", re.sub(r"\W+", " ", date).strip())
    for layout in _DATE_FORMATS:
        with suppress(ValueError):
            return int(datetime.strptime(words, layout).replace(tzinfo=UTC).timestamp())
    raise ValueError
