"""Rule 539.C as data: its editions, what each permits, and how one gives way to the next."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date
from enum import StrEnum
from typing import Final

from gateway.clock import SECOND
from gateway.rulebook.terms import CrossProtocol, Kind

# The protocols that are entered as an RFC, and the CrossType by which it asks for each.
CROSS_TYPES: Final = {CrossProtocol.C: 21, CrossProtocol.R: 20}


class Condition(StrEnum):
    OVERNIGHT = "overnight"  # outside these hours the product may not be crossed at all
    LISTED = "listed"  # only instruments that the user marks as on CME's A-Cross list


@dataclass(frozen=True, slots=True)
class Permission:
    protocol: CrossProtocol
    min_wait_ns: int
    max_wait_ns: int | None
    bpm_percent: int | None
    doubt: str | None = None
    condition: Condition | None = None

    @property
    def timing(self) -> str:
        """When to enter, in a trader's words."""
        wait = f"{self.min_wait_ns / SECOND:g}"
        if self.protocol is CrossProtocol.C:
            return "one RFC, with no RFQ and no wait"
        if self.max_wait_ns is None:
            return f"two orders, at least {wait} s apart"
        entered = "one RFC" if self.protocol is CrossProtocol.R else "two orders"
        return f"an RFQ, then {entered} {wait} to {self.max_wait_ns / SECOND:g} s later"


def ways(permissions: Iterable[Permission], default: CrossProtocol) -> str:
    """The permitted protocols, and how to enter each, in a trader's words."""

    def way(row: Permission) -> str:
        must_ask = row.protocol in CROSS_TYPES and row.protocol is not default
        asking = f", with 549={CROSS_TYPES[row.protocol]}" if must_ask else ""
        return f"{row.protocol.label} ({row.timing}{asking})"

    return " or ".join(map(way, permissions))


Cell = tuple[str, Kind]  # a product group and a kind: one cell of the rule's table


@dataclass(frozen=True, slots=True)
class Edition:
    name: str
    notice: str
    effective: date | None  # its first trade date; one without applies only when chosen
    summary: str
    allocation: str  # of a C-Cross: "BPM" or "BPVM"
    cells: Mapping[Cell, Mapping[CrossProtocol, Permission]]
    prohibited: frozenset[Cell] = frozenset()
    defaults: Mapping[Cell, CrossProtocol] = field(default_factory=dict)  # as rule files mark them
    rests_on: str | None = None  # the evidence, if it is inferred and not a notice's own text

    def default(self, cell: Cell) -> CrossProtocol:
        """The protocol of an RFC that asks for none: the one a file marks, or else C-Cross if permitted."""
        has_c_cross = CrossProtocol.C in self.cells.get(cell, {})
        return self.defaults.get(cell, CrossProtocol.C if has_c_cross else CrossProtocol.R)

    def lacks_default(self, cell: Cell) -> bool:
        """Whether the cell permits both C-Cross and R-Cross, and no file says which is the default."""
        return cell not in self.defaults and CROSS_TYPES.keys() <= self.cells.get(cell, {}).keys()


@dataclass(frozen=True, slots=True)
class ShorterExposure:
    """An order that has rested this long meets one of the two exposure rules, though not the other."""

    first_trade_date: date
    kinds: frozenset[Kind]
    exposure_ns: int
    note: str


@dataclass(frozen=True, slots=True)
class Values:
    """The rule's figures that are the same in every cell."""

    rfq_memory_ns: int
    sequence_gap_ns: int
    exposure_ns: Mapping[Kind, int]
    pre_cross_ns: int
    shorter_exposure: ShorterExposure | None = None
    wait_from_open: bool = True


@dataclass(frozen=True, slots=True)
class Transition:
    """On some trade date from `first` through `last`, edition `before` gave way to `after`."""

    first: date
    last: date
    before: str
    after: str
    settled: frozenset[Cell]  # not in doubt, because the user's files give their terms in `before`
    is_judged_twice: bool = True  # otherwise a decision that `after` would reverse only gets a note


@dataclass(frozen=True, slots=True)
class Lapse:
    """A user's terms for `cells` are in `edition`, and the shipped edition `successor` has others."""

    edition: str
    successor: str
    cells: frozenset[Cell]
