"""How each product spells its strikes, and when it expires: what turns components into a Globex symbol.

Each answer is None unless the catalogue or a definition gives it. A guess could let an RFQ in one instrument
back a cross in another.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Final

from gateway.rulebook.instruments.contracts import YearReader, parse_month, split_symbol
from gateway.rulebook.instruments.identifiers import ONE
from gateway.rulebook.packed import PackedTable
from gateway.rulebook.terms import Kind

_UNITS: Final = [10**power for power in range(7)]


@dataclass(frozen=True, slots=True)
class StrikeScale:
    unit: int  # the strike that a 1 in the symbol stands for
    step: int  # all strikes are multiples of this. A symbol drops any part of a strike below `unit`
    width: int  # digits in the symbol

    def code(self, strike: int) -> str | None:
        if strike % self.step:
            return None
        return f"{'-' if strike < 0 else ''}{abs(strike) // self.unit:0{self.width - (strike < 0)}}"


@dataclass(frozen=True, slots=True)
class Expiry:
    """The days on which a product's contracts can expire."""

    months_before: int  # how long before the contract month
    first_day: int
    last_day: int


class DefinedSeries:
    """What definitions say, as it is collected. None marks what two of them disagree on."""

    def __init__(self) -> None:
        self.codes: dict[tuple[str, int], str | None] = {}
        self.strikes: dict[tuple[str, str], tuple[int, ...] | None] = {}
        self.months: dict[tuple[str, Kind], dict[str, str | None]] = {}  # such as H7, by expiry date

    def add(self, symbol: str, strikes: tuple[int, ...], expiry_date: str) -> None:
        """Take what a definition says of one contract. `strikes` is its strike in each unit in use."""
        if (parts := split_symbol(symbol)) is None:
            return
        root, month_code, year, code = parts
        if code and strikes and self.strikes.get((root, code)) != strikes:
            self.strikes[root, code] = None if (root, code) in self.strikes else strikes
            for strike in strikes:
                if self.codes.setdefault((root, strike), code) != code:
                    self.codes[root, strike] = None
        if expiry_date:
            months = self.months.setdefault((root, Kind.OPTION if code else Kind.FUTURE), {})
            if months.setdefault(expiry_date, month_code + year) != month_code + year:
                months[expiry_date] = None


class Series:
    def __init__(
        self,
        scales: Mapping[str, StrikeScale],
        expiries: Mapping[tuple[str, Kind], Expiry],
        weeklies: Mapping[str, str],
        defined: DefinedSeries,
    ) -> None:
        self._scales = scales
        self._expiries = expiries
        self._weeklies = weeklies
        self._codes = PackedTable.of_dict(
            {
                f"{root} {strike}": code
                for (root, strike), code in defined.codes.items()
                if code is not None and defined.strikes[root, code] is not None
            }
        )
        self._agreed_codes = PackedTable.of_dict(
            {f"{root} {code}": "" for (root, code), it in defined.strikes.items() if it is not None}
        )
        self._months = PackedTable.of_dict(
            {
                f"{root} {kind}": " ".join(f"{date}={month or ''}" for date, month in months.items())
                for (root, kind), months in defined.months.items()
            }
        )

    def strike_code(self, root: str, strike: int) -> str | None:
        if root in self._scales:
            return self._scales[root].code(strike)
        return self._codes.get(f"{root} {strike}")

    def contradicts(self, root: str, code: str, strike: int) -> bool:
        """Whether a strike sent beside a whole symbol is another one, in whatever unit it is meant."""
        if "." in code or not (root in self._scales or self._agreed_codes.get(f"{root} {code}") is not None):
            return False
        readings = {strike * unit for unit in _UNITS} | {strike // it for it in _UNITS if not strike % it}
        codes = filter(None, (self.strike_code(root, reading) for reading in readings))
        return strike != int(code) * ONE and all(float(it) != int(code) for it in codes)

    def month_expiring(self, root: str, kind: Kind, date: str, years: YearReader) -> int | None:
        """The contract month that expires on a date, which is often not the date's own month."""
        pairs = (it.split("=") for it in (self._months.get(f"{root} {kind}") or "").split())
        defined = {day: years.month(it[0], it[1:]) if it else None for day, it in pairs}
        if date in defined:
            return defined[date]
        expiry, month, day = self._expiries.get((root, kind)), parse_month(date[:6]), date[6:]
        if expiry is None or month is None or not (len(day) == 2 and day.isascii() and day.isdigit()):
            return None
        month += expiry.months_before
        return (
            month
            if expiry.first_day <= int(day) <= expiry.last_day and month not in defined.values()
            else None
        )

    def weekly_root(self, root: str, week: str) -> str | None:
        """The root of a product's Friday options in one week. A weekly root is its own answer."""
        if root in self._weeklies:
            return self._weeklies[root].replace("#", week)
        return root if any(it.replace("#", week) == root for it in self._weeklies.values()) else None
