"""One future or option as Globex spells it: root, contract month and, for an option, type and strike."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import lru_cache
from typing import Final

from gateway.clock import SECOND

MONTH_CODES: Final = "FGHJKMNQUVXZ"

# How one-digit years are read changes no more often than this, so a cache may last as long.
READING_PERIOD_NS: Final = 30 * 24 * 3600 * SECOND
# Some contracts still trade after their month: three-month SOFR for three months more.
_MONTHS_PAST: Final = 6

_MONTH: Final = re.compile(rf"([{MONTH_CODES}])([0-9]{{1,2}})")
_CONTRACT: Final = re.compile(rf"([A-Z0-9]+){_MONTH.pattern}(?: ([CP])(-?[0-9]+(?:\.[0-9]+)?))?")
_YEAR_AND_MONTH: Final = re.compile(r"(20[0-9]{2})(0[1-9]|1[0-2])")


@dataclass(frozen=True, slots=True)
class Contract:
    root: str
    month: int  # counted from January of year 0
    put_or_call: str = ""  # "P" or "C"
    strike_code: str = ""  # the number in the symbol, which is the strike only in some products

    @property
    def identity(self) -> str:
        code = self.strike_code if "." in self.strike_code else str(int(self.strike_code or 0))
        return f"{self.root} {month_text(self.month)}" + (
            f" {self.put_or_call}{code}" if self.put_or_call else ""
        )


class YearReader:
    """A year of one digit is the first that ends in it and is not long past: CLF7 is CLF27 during 2026."""

    def __init__(self, earliest_month: int) -> None:
        self._earliest_month = earliest_month

    def month(self, code: str, year: str) -> int:
        month = (2000 + int(year)) * 12 + MONTH_CODES.index(code)
        return month if len(year) == 2 else self._earliest_month + (month - self._earliest_month) % 120

    def contract(self, symbol: str) -> Contract | None:
        match = _CONTRACT.fullmatch(symbol)
        if match is None:
            return None
        return Contract(match[1], self.month(match[2], match[3]), match[4] or "", match[5] or "")

    def symbols(self, contract: Contract) -> list[str]:
        """Each way to spell it, the shortest first."""
        year, index = divmod(contract.month, 12)
        code = MONTH_CODES[index]
        strike = f" {contract.put_or_call}{contract.strike_code}" if contract.put_or_call else ""
        years = (f"{year % 10}", f"{year % 100:02}")
        return [
            f"{contract.root}{code}{it}{strike}" for it in years if self.month(code, it) == contract.month
        ]

    def in_full(self, months: str) -> str:
        """Text that holds only month codes, such as H7K7, with each year in two digits."""
        return _MONTH.sub(lambda it: f"{it[1]}{self.month(it[1], it[2]) // 12 % 100:02}", months)


def years_at(wall_ns: int) -> YearReader:
    return _years_in(wall_ns // READING_PERIOD_NS)


@lru_cache(maxsize=16)
def _years_in(period: int) -> YearReader:
    start = datetime.fromtimestamp(period * READING_PERIOD_NS // SECOND, UTC)
    return YearReader(start.year * 12 + start.month - 1 - _MONTHS_PAST)


def split_symbol(symbol: str) -> tuple[str, str, str, str] | None:
    """Root, month code, year and strike code, as they are spelled."""
    match = _CONTRACT.fullmatch(symbol)
    return match and (match[1], match[2], match[3], match[5] or "")


def parse_month(text: str) -> int | None:
    match = _YEAR_AND_MONTH.fullmatch(text)
    return match and int(match[1]) * 12 + int(match[2]) - 1


def month_text(month: int) -> str:
    return f"{month // 12}{month % 12 + 1:02}"
