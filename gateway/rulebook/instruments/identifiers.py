"""All that a message says of its instrument. The journal and the cluster store it: rename no field."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Final

from gateway.rulebook.instruments.symbols import normalise

_NO_SYMBOL: Final = ("", "[N/A]", "N/A")  # FIX's placeholder, for a message that gives only an ID
_USER_DEFINED: Final = "UD:"

CALL: Final = "1"
PUT: Final = "0"
MAX_LEGS: Final = 64
ONE: Final = 10**9  # as a fixed-point integer


class Term(StrEnum):
    """The components that may stand beside a symbol, or in place of one."""

    MONTH = "expiry"  # the contract month, as YYYYMM
    WEEK = "week"
    DAY = "expiry day"
    DATE = "expiry date"  # as YYYYMMDD
    PUT_OR_CALL = "put or call"
    STRIKE = "strike"  # a fixed-point integer, or text if it is not a number
    SUFFIX = "suffix"
    TYPE = "type"  # only when it is neither a future nor an option


class IdSource(StrEnum):
    """Values of SecurityIDSource. Any other is kept as it came."""

    EXCHANGE = "8"
    RIC = "5"
    BLOOMBERG = "A"


@dataclass(frozen=True, slots=True)
class Identifiers:
    symbol: str | None
    security_id: str | None = None
    terms: tuple[tuple[Term, str | int], ...] = ()
    says_option: bool = False
    id_source: str = IdSource.EXCHANGE.value
    markets: tuple[str, ...] = ()  # where it is listed, and where the order is to go
    legs: tuple["InstrumentLeg", ...] = ()

    @property
    def name(self) -> str | None:
        return name_of(self.symbol, self.security_id)

    @property
    def has_option(self) -> bool:
        return self.says_option or any(leg.identifiers.says_option for leg in self.legs)

    def agrees_with(self, other: "Identifiers") -> bool:
        """Whether the two give the same value wherever both give one.

        An identity leaves out what adds nothing to a whole symbol, so this is checked as well.
        """
        if self is other:
            return True
        has_two_ids = self.security_id and other.security_id and self.security_id != other.security_id
        if has_two_ids and self.id_source == other.id_source:
            return False
        if self.legs and other.legs and _shape(self.legs) != _shape(other.legs):
            return False
        names = {self.name or "", other.name or ""}
        if len(names) == 2 and all(name.startswith(_USER_DEFINED) for name in names):
            return False
        theirs = dict(other.terms)
        return all(theirs.get(term, value) == value for term, value in self.terms)


@dataclass(frozen=True, slots=True)
class InstrumentLeg:
    identifiers: Identifiers
    side: str = ""  # "1" buys and "2" sells; empty if the message does not say
    ratio: str = "1"
    cover: str = ""  # the delta and price of a covered spread's future


UNKNOWN_LEGS: Final = (InstrumentLeg(Identifiers(None)),)  # they leave a spread unclassified


def leg_names(legs: tuple[InstrumentLeg, ...]) -> tuple[tuple[str | None, str | None], ...]:
    """Each leg's symbol and ID. An option that is described by its fields has no symbol of its own."""
    return tuple(
        (None if it.says_option and " " not in (it.symbol or "") else it.symbol, it.security_id)
        for it in (leg.identifiers for leg in legs)
    )


def name_of(symbol: str | None, security_id: str | None) -> str | None:
    """The name of a defined instrument: its symbol, or failing that its security ID after a `#`."""
    name = normalise(symbol or "")
    if name not in _NO_SYMBOL:
        return name
    return f"#{security_id}" if security_id else None


def format_decimal(fixed_point: int) -> str:
    whole, fraction = divmod(abs(fixed_point), ONE)
    return f"{'-' if fixed_point < 0 else ''}{whole}.{fraction:09}".rstrip("0").rstrip(".")


def _shape(legs: tuple[InstrumentLeg, ...]) -> list[tuple[str, str, str]]:
    return sorted((leg.side, leg.ratio, leg.cover) for leg in legs)
