"""Rule 539.C as data, and what it says of one instrument at one instant."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from enum import StrEnum
from functools import lru_cache
from typing import Final

from gateway.clock import SECOND
from gateway.rulebook.calendar import Calendar, ProductGroup
from gateway.rulebook.instruments.directory import Instrument
from gateway.rulebook.instruments.symbols import Classification
from gateway.rulebook.terms import CrossProtocol, Kind, Objection, Reason

MAX_CACHED_RULINGS: Final = 4096
_MINUTE: Final = 60 * SECOND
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
    def way(row: Permission) -> str:
        must_ask = row.protocol in CROSS_TYPES and row.protocol is not default
        asking = f", with 549={CROSS_TYPES[row.protocol]}" if must_ask else ""
        return f"{row.protocol.label} ({row.timing}{asking})"

    return " or ".join(map(way, permissions))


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
    defaults: Mapping[Cell, CrossProtocol] = field(default_factory=dict)  # those that a file marks
    rests_on: str | None = None  # for an edition that is a reading, and not a notice's own text

    def default(self, cell: Cell) -> CrossProtocol:
        """What the exchange runs for an RFC that asks for nothing. With no mark, C-Cross if it has a row."""
        has_c_cross = CrossProtocol.C in self.cells.get(cell, {})
        return self.defaults.get(cell, CrossProtocol.C if has_c_cross else CrossProtocol.R)

    def lacks_default(self, cell: Cell) -> bool:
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
    settled: frozenset[Cell]  # where the user's own terms are in `before`, and are not in doubt
    is_judged_twice: bool = True  # otherwise a decision that `after` would reverse only gets a note


@dataclass(frozen=True, slots=True)
class Lapse:
    """A user's terms for `cells` are in `edition`, and the shipped edition `successor` has others."""

    edition: str
    successor: str
    cells: frozenset[Cell]


@dataclass(frozen=True, slots=True)
class Ruling:
    edition: str | None
    notice: str | None
    allocation: str | None
    permitted: Mapping[CrossProtocol, Permission]
    default: CrossProtocol  # of an RFC; it need not be permitted
    session_open_ns: int
    trade_date: date
    trade_date_end_ns: int
    pre_open_ends_ns: int  # 0 outside a pre-open
    _objections: Mapping[CrossProtocol, Objection] = field(repr=False)
    _notes: Mapping[CrossProtocol, tuple[str, ...]] = field(repr=False)
    _contrasts: Mapping[CrossProtocol, str] = field(repr=False)  # where another edition decides otherwise
    alternative: "Ruling | None" = None  # in a transition, that of the edition that may have begun already

    def rfc_protocol(self, asked: CrossProtocol | None) -> CrossProtocol:
        """The protocol that the exchange runs for an RFC, given the one that its CrossType asks for."""
        return asked or self.default

    def objection(self, protocol: CrossProtocol) -> Objection | None:
        return self._objections.get(protocol)

    def notes(self, protocol: CrossProtocol, *, contrast: bool = True) -> tuple[str, ...]:
        notes, other = self._notes.get(protocol, ()), self._contrasts.get(protocol)
        return (*notes, other) if contrast and other else notes


class Rulebook:
    def __init__(
        self,
        editions: Iterable[Edition],
        groups: Mapping[str, ProductGroup],
        calendar: Calendar,
        values: Values,
        *,
        transition: Transition | None = None,
        lapse: Lapse | None = None,
        source: str = "",
        warnings: Sequence[str] = (),
        chosen: str | None = None,
        products: Mapping[tuple[str, Kind], Classification] | None = None,
    ) -> None:
        """Of two editions that start on one day, the later in `editions` is in force."""
        self.editions = tuple(sorted(editions, key=lambda edition: edition.effective or date.max))
        self.groups = groups
        self.calendar = calendar
        self.values = values
        self.transition = transition
        self.warnings = warnings  # about the user's choice of edition, and the user's files
        self._source = source
        self.products = products or {}  # roots that the user's rule files add to the catalogue
        self._by_name = {edition.name: edition for edition in self.editions}
        self.chosen = self._by_name[chosen] if chosen else None
        self._lapse = lapse
        self._cached = lru_cache(maxsize=MAX_CACHED_RULINGS)(self._rule)

    @property
    def amended_warning(self) -> str:
        """For the log at start-up: what the newest edition rests on, and every warning."""
        return " ".join((self._source, *self.warnings))

    def edition(self, name: str) -> Edition | None:
        return self._by_name.get(name)

    def edition_at(self, wall_ns: int) -> Edition | None:
        return self.chosen or self._in_force(self.calendar.trade_date(wall_ns))

    def ruling(self, instrument: Instrument, wall_ns: int) -> Ruling:
        # A ruling changes only on a whole minute or, as the overnight hours end, a nanosecond after one.
        into_minute_ns = wall_ns % _MINUTE
        if into_minute_ns > 1:
            wall_ns -= into_minute_ns - 1
        return self._cached(instrument.groups, instrument.kind, instrument.a_cross_listed, wall_ns)

    def exposure_note(self, kind: Kind, wall_ns: int, rested_ns: int) -> str | None:
        """What to add to an undeclared-cross alert whose resting order was `rested_ns` old."""
        shorter = self.values.shorter_exposure
        if shorter is None or kind not in shorter.kinds or rested_ns < shorter.exposure_ns:
            return None
        return shorter.note if self.calendar.trade_date(wall_ns) >= shorter.first_trade_date else None

    def _in_force(self, trade_date: date) -> Edition | None:
        return next((e for e in reversed(self.editions) if e.effective and e.effective <= trade_date), None)

    def _rule(self, names: tuple[str, ...], kind: Kind, listed: bool, wall_ns: int) -> Ruling:
        calendar = self.calendar
        # A reload may drop the group of a cross that is being held, which then has no protocol.
        groups = [self.groups[name] for name in names if name in self.groups]
        trade_date = calendar.trade_date(wall_ns, groups)
        none = Objection(
            Reason.NO_RULEBOOK,
            f"no edition of the rule covers trade date {trade_date} (the first is "
            f"{self.editions[0].name}); ask the gateway's operator to choose or add one",
        )
        uncovered = Ruling(
            None,
            None,
            None,
            {},
            CrossProtocol.R,
            calendar.latest_open_ns(wall_ns, groups),
            trade_date,
            calendar.trade_date_end_ns(wall_ns, groups),
            calendar.pre_open_ends_ns(wall_ns, groups) if self.values.wait_from_open else 0,
            dict.fromkeys(CrossProtocol, none),
            {},
            {},
        )
        edition = self.chosen or self._in_force(trade_date)
        if edition is None:
            return uncovered
        case = _Case([(name, kind) for name in names], listed, calendar.is_overnight(wall_ns))
        if after := self._may_have_begun(edition, case, trade_date):
            ruling = self._apply(edition, case, uncovered, (after, "may already have applied"))
            if self.transition and self.transition.is_judged_twice:
                ruling = replace(ruling, alternative=self._apply(after, case, uncovered, None))
            return ruling
        return self._apply(edition, case, uncovered, self._worth_comparing(edition, case, trade_date))

    def _may_have_begun(self, edition: Edition, case: "_Case", trade_date: date) -> Edition | None:
        """None under a chosen edition, or one of the user's own, who then knows better."""
        span = self.transition
        if self.chosen or not span or edition.name != span.before:
            return None
        is_in_doubt = span.first <= trade_date <= span.last and span.settled.isdisjoint(case.cells)
        return self._by_name[span.after] if is_in_doubt else None

    def _worth_comparing(
        self, edition: Edition, case: "_Case", trade_date: date
    ) -> tuple[Edition, str] | None:
        """Another edition that the reader may have had in mind, and why."""
        lapse, in_force = self._lapse, self._in_force(trade_date)
        if in_force is None:
            return None
        if self.chosen:
            is_newest = in_force is self._in_force(date.max)
            is_newer = (
                edition.effective < (in_force.effective or date.min) if edition.effective else is_newest
            )
            return (in_force, "is in force on this trade date") if is_newer else None
        if lapse and lapse.successor == edition.name and not lapse.cells.isdisjoint(case.cells):
            return self._by_name[lapse.edition], "has the firm's own terms but is no longer in force"
        return None

    def _apply(
        self, edition: Edition, case: "_Case", uncovered: Ruling, other: tuple[Edition, str] | None
    ) -> Ruling:
        permitted = case.permitted(edition)
        return replace(
            uncovered,
            edition=edition.name,
            notice=edition.notice,
            allocation=edition.allocation,
            permitted=permitted,
            default=case.default(edition),
            _objections={
                p: self._object(edition, case, p, permitted) for p in CrossProtocol if p not in permitted
            },
            _notes={p: tuple(_notes(edition, case, row)) for p, row in permitted.items()},
            _contrasts=dict(_contrasts(edition, case, *other)) if other else {},
        )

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
            advice = f"use {ways(permitted.values(), case.default(edition))}"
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

    def default(self, edition: Edition) -> CrossProtocol:
        """Where legs differ it is R-Cross, which asks more: no source says what the exchange would run."""
        for cell in self.cells:
            # With no mark, a C-Cross whose condition is not met leaves the R-Cross.
            is_open = cell in edition.defaults or CrossProtocol.C in replace(self, cells=[cell]).permitted(
                edition
            )
            if edition.default(cell) is CrossProtocol.R or not is_open:
                return CrossProtocol.R
        return CrossProtocol.C

    def overnight_only(self, edition: Edition) -> bool:
        """Whether some leg may be crossed overnight only."""
        cells = [edition.cells.get(cell, {}).values() for cell in self.cells]
        return any(rows and all(row.condition is Condition.OVERNIGHT for row in rows) for rows in cells)


def _notes(edition: Edition, case: _Case, row: Permission) -> Iterator[str]:
    if row.doubt:
        yield row.doubt
    if row.protocol is CrossProtocol.C and any(map(edition.lacks_default, case.cells)):
        yield (
            f"edition {edition.name} does not say which of C-Cross and R-Cross the exchange runs by default, "
            "so C-Cross is assumed"
        )


def _contrasts(
    edition: Edition, case: _Case, other: Edition, standing: str
) -> Iterator[tuple[CrossProtocol, str]]:
    ours, theirs, their_default = case.permitted(edition), case.permitted(other), case.default(other)
    source = f"edition {other.name} {standing}, and it"
    for protocol in CrossProtocol:
        row, their_row = ours.get(protocol), theirs.get(protocol)
        if row and not their_row:
            yield protocol, f"{source} does not permit {protocol.label} here (it permits {_labels(theirs)})"
        elif their_row and (not row or row.timing != their_row.timing):
            yield protocol, f"{source} permits {protocol.label} here ({their_row.timing})"
        elif row and protocol is case.default(edition) and protocol is not their_default:
            yield (
                protocol,
                f"{source} has the exchange run {their_default.label} here unless 549 asks otherwise",
            )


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
