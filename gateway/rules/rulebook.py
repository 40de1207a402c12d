"""Rule 539.C as data, and what it says of one instrument at one instant."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, time
from enum import StrEnum
from functools import lru_cache
from typing import Final

from gateway.clock import SECOND
from gateway.rules.calendar import Calendar
from gateway.rules.instruments import Instrument
from gateway.rules.symbols import Classification
from gateway.rules.terms import CrossProtocol, Kind, Objection, Reason

MAX_CACHED_RULINGS: Final = 4096
_MINUTE: Final = 60 * SECOND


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


def ways(permissions: Iterable[Permission]) -> str:
    return " or ".join(f"{permission.protocol.label} ({permission.timing})" for permission in permissions)


Cell = tuple[str, Kind]  # a product group and a kind


@dataclass(frozen=True, slots=True)
class Edition:
    name: str
    notice: str
    effective: date | None  # its first trade date; one without applies only when chosen
    summary: str
    allocation: str  # of a C-Cross: "BPM" or "BPVM"
    cells: Mapping[Cell, Mapping[CrossProtocol, Permission]]
    prohibited: frozenset[Cell] = frozenset()


@dataclass(frozen=True, slots=True)
class ProductGroup:
    title: str
    opens: tuple[time, ...]


@dataclass(frozen=True, slots=True)
class Values:
    """The rule's figures that are the same in every cell."""

    rfq_memory_ns: int
    sequence_gap_ns: int
    exposure_ns: Mapping[Kind, int]
    pre_cross_ns: int


@dataclass(frozen=True, slots=True)
class Amendment:
    """CME has changed the rule since `newest`, our newest notice; `table` is what is known of the change."""

    newest: str
    table: str


@dataclass(frozen=True, slots=True)
class Ruling:
    edition: str | None
    notice: str | None
    allocation: str | None
    permitted: Mapping[CrossProtocol, Permission]
    session_open_ns: int
    trade_date: date
    _objections: Mapping[CrossProtocol, Objection] = field(repr=False)
    _notes: Mapping[CrossProtocol, tuple[str, ...]] = field(repr=False)

    def objection(self, protocol: CrossProtocol) -> Objection | None:
        return self._objections.get(protocol)

    def notes(self, protocol: CrossProtocol) -> tuple[str, ...]:
        return self._notes.get(protocol, ())


class Rulebook:
    def __init__(
        self,
        editions: Iterable[Edition],
        groups: Mapping[str, ProductGroup],
        calendar: Calendar,
        values: Values,
        amendment: Amendment,
        *,
        chosen: str | None = None,
        products: Mapping[tuple[str, Kind], Classification] | None = None,
    ) -> None:
        self.editions = tuple(sorted(editions, key=lambda edition: edition.effective or date.max))
        self.groups = groups
        self.calendar = calendar
        self.values = values
        self.products = products or {}  # roots that the user's rule files add to the catalogue
        self._by_name = {edition.name: edition for edition in self.editions}
        self.chosen = self._by_name[chosen] if chosen else None
        self._newest = self._by_name[amendment.newest]
        self._later = self._by_name[amendment.table]
        self._later_groups = {group for group, _ in self._later.cells}  # it is silent on a user's own
        self._cached = lru_cache(maxsize=MAX_CACHED_RULINGS)(self._rule)

    @property
    def amended_warning(self) -> str:
        return (
            f"CME has amended Rule 539.C since the newest notice shipped here ({self._newest.notice}, "
            f"{self._newest.name}). Check the current notice, and see what is known to differ with "
            f"'crossgate rules diff {self._newest.name} {self._later.name}'."
        )

    def edition(self, name: str) -> Edition | None:
        return self._by_name.get(name)

    def edition_at(self, wall_ns: int) -> Edition | None:
        if self.chosen:
            return self.chosen
        trade_date = self.calendar.trade_date(wall_ns)
        return next((e for e in reversed(self.editions) if e.effective and e.effective <= trade_date), None)

    def ruling(self, instrument: Instrument, wall_ns: int) -> Ruling:
        # A ruling changes only on a whole minute or, as the overnight hours end, a nanosecond after one.
        into_minute_ns = wall_ns % _MINUTE
        if into_minute_ns > 1:
            wall_ns -= into_minute_ns - 1
        return self._cached(instrument.groups, instrument.kind, instrument.a_cross_listed, wall_ns)

    def _rule(self, groups: tuple[str, ...], kind: Kind, listed: bool, wall_ns: int) -> Ruling:
        edition = self.edition_at(wall_ns)
        trade_date = self.calendar.trade_date(wall_ns)
        # A reload may drop the group of a cross that is being held, which then has no protocol.
        opens = {at for group in groups if group in self.groups for at in self.groups[group].opens}
        open_ns = self.calendar.latest_open_ns(opens or [self.calendar.trade_date_rolls], wall_ns)
        if edition is None:
            none = Objection(
                Reason.NO_RULEBOOK,
                f"no edition of the rule covers trade date {trade_date} (the first is "
                f"{self.editions[0].name}); ask the gateway's operator to choose or add one",
            )
            return Ruling(None, None, None, {}, open_ns, trade_date, dict.fromkeys(CrossProtocol, none), {})
        case = _Case([(group, kind) for group in groups], listed, self.calendar.is_overnight(wall_ns))
        permitted = case.permitted(edition)
        objections = {
            protocol: self._object(edition, case, protocol, permitted)
            for protocol in CrossProtocol
            if protocol not in permitted
        }
        outdated = self._may_be_outdated(edition, trade_date) and self._later_groups.issuperset(groups)
        later = case.permitted(self._later) if outdated else permitted
        notes = {p: self._note(p, permitted.get(p), later) for p in CrossProtocol}
        return Ruling(
            edition.name,
            edition.notice,
            edition.allocation,
            permitted,
            open_ns,
            trade_date,
            objections,
            notes,
        )

    def _may_be_outdated(self, edition: Edition, trade_date: date) -> bool:
        """Not so for a newer edition of the user's own, who then knows better than our undated table."""
        return (edition.effective or date.max) <= (self._newest.effective or date.min) <= trade_date

    def _note(
        self, protocol: CrossProtocol, now: Permission | None, later: Mapping[CrossProtocol, Permission]
    ) -> tuple[str, ...]:
        notes = [now.doubt] if now and now.doubt else []
        then = later.get(protocol)
        source = f"CME has since amended the rule: {self._later.name}"
        if now and not then:
            notes.append(f"{source} does not permit {protocol.label} here (it permits {_labels(later)})")
        elif then and (not now or now.timing != then.timing):
            notes.append(f"{source} permits {protocol.label} here ({then.timing})")
        return tuple(notes)

    def _object(
        self,
        edition: Edition,
        case: "_Case",
        protocol: CrossProtocol,
        permitted: Mapping[CrossProtocol, Permission],
    ) -> Objection:
        under = f"under edition {edition.name}"
        if banned := [cell for cell in case.cells if cell in edition.prohibited]:
            return Objection(
                Reason.PRODUCT_PROHIBITED,
                f"{_product(banned)} may not be crossed by any protocol {under}; "
                "do not pre-arrange this trade, and work the orders in the open market",
            )
        product = _product(case.cells)
        if not case.overnight and case.overnight_only(edition):
            return Objection(
                Reason.PROHIBITED_HOURS,
                f"{product} may be crossed only {self.calendar.overnight_hours} {under}; "
                "wait for those hours, or work the orders in the open market",
            )
        problem = f"{protocol.label} is not permitted in {product} {under}"
        if protocol in _Case(case.cells, True, case.overnight).permitted(edition):
            problem += " unless the instruments file marks this one a_cross_listed"
        elif protocol in _Case(case.cells, case.listed, True).permitted(edition):
            problem += f" except {self.calendar.overnight_hours}"
        advice = "no protocol is, so work the orders in the open market"
        if permitted:
            advice = f"use {ways(permitted.values())}"
        return Objection(Reason.PROTOCOL_INELIGIBLE, f"{problem}; {advice}")


@dataclass(frozen=True, slots=True)
class _Case:
    """An instrument's cells, one for each group among its legs, and the conditions that hold."""

    cells: Sequence[Cell]
    listed: bool
    overnight: bool

    def permitted(self, edition: Edition) -> dict[CrossProtocol, Permission]:
        if not edition.prohibited.isdisjoint(self.cells):
            return {}
        met = {None: True, Condition.LISTED: self.listed, Condition.OVERNIGHT: self.overnight}
        permitted = {}
        for protocol in CrossProtocol:
            rows = [edition.cells.get(cell, {}).get(protocol) for cell in self.cells]
            usable = [row for row in rows if row and met[row.condition]]
            if len(usable) == len(rows):
                permitted[protocol] = _strictest(usable)
        return permitted

    def overnight_only(self, edition: Edition) -> bool:
        """Whether some leg may be crossed overnight only."""
        cells = [edition.cells.get(cell, {}).values() for cell in self.cells]
        return any(rows and all(row.condition is Condition.OVERNIGHT for row in rows) for rows in cells)


def _strictest(rows: Sequence[Permission]) -> Permission:
    return Permission(
        rows[0].protocol,
        max(row.min_wait_ns for row in rows),
        min((row.max_wait_ns for row in rows if row.max_wait_ns is not None), default=None),
        min((row.bpm_percent for row in rows if row.bpm_percent is not None), default=None),
        "; ".join(dict.fromkeys(row.doubt for row in rows if row.doubt)) or None,
        next((row.condition for row in rows if row.condition), None),
    )


def _product(cells: Sequence[Cell]) -> str:
    return f"{' + '.join(group for group, _ in cells)} {cells[0][1]}s"


def _labels(protocols: Iterable[CrossProtocol]) -> str:
    return " and ".join(protocol.label for protocol in protocols) or "no protocol"
