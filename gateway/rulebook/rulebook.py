"""Which edition of Rule 539.C is in force, and what it says of one instrument at one instant."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import lru_cache
from typing import Final

from gateway.clock import SECOND
from gateway.rulebook.calendar import Calendar, ProductGroup
from gateway.rulebook.editions import Edition, Lapse, Permission, Transition, Values
from gateway.rulebook.eligibility import Case, contrasts, doubts, objection_to
from gateway.rulebook.instruments.directory import Instrument
from gateway.rulebook.instruments.symbols import Classification
from gateway.rulebook.terms import CrossProtocol, Kind, Objection, Reason

MAX_CACHED_RULINGS: Final = 4096
_MINUTE: Final = 60 * SECOND


@dataclass(frozen=True, slots=True)
class Ruling:
    """What the rule says of one instrument at one instant."""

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
    alternative: "Ruling | None" = None  # in a transition, the ruling of the edition that may have begun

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
        self._cached_ruling = lru_cache(maxsize=MAX_CACHED_RULINGS)(self._make_ruling)

    def __getstate__(self) -> dict[str, object]:
        """A reload pickles a rulebook. Its cache stays behind."""
        return {name: value for name, value in vars(self).items() if name != "_cached_ruling"}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self._cached_ruling = lru_cache(maxsize=MAX_CACHED_RULINGS)(self._make_ruling)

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
        return self._cached_ruling(instrument.groups, instrument.kind, instrument.a_cross_listed, wall_ns)

    def exposure_note(self, kind: Kind, wall_ns: int, rested_ns: int) -> str | None:
        """What to add to an undeclared-cross alert whose resting order was `rested_ns` old."""
        shorter = self.values.shorter_exposure
        if shorter is None or kind not in shorter.kinds or rested_ns < shorter.exposure_ns:
            return None
        return shorter.note if self.calendar.trade_date(wall_ns) >= shorter.first_trade_date else None

    def _in_force(self, trade_date: date) -> Edition | None:
        return next((e for e in reversed(self.editions) if e.effective and e.effective <= trade_date), None)

    def _make_ruling(self, names: tuple[str, ...], kind: Kind, listed: bool, wall_ns: int) -> Ruling:
        calendar = self.calendar
        # A reload may drop the group of a cross that is being held, which then has no protocol.
        groups = [self.groups[name] for name in names if name in self.groups]
        trade_date = calendar.trade_date(wall_ns, groups)
        no_edition = Objection(
            Reason.NO_RULEBOOK,
            f"no edition of the rule covers trade date {trade_date} (the first is "
            f"{self.editions[0].name}); ask the gateway's operator to choose or add one",
        )
        uncovered = Ruling(
            edition=None,
            notice=None,
            allocation=None,
            permitted={},
            default=CrossProtocol.R,
            session_open_ns=calendar.latest_open_ns(wall_ns, groups),
            trade_date=trade_date,
            trade_date_end_ns=calendar.trade_date_end_ns(wall_ns, groups),
            pre_open_ends_ns=calendar.pre_open_ends_ns(wall_ns, groups) if self.values.wait_from_open else 0,
            _objections=dict.fromkeys(CrossProtocol, no_edition),
            _notes={},
            _contrasts={},
        )
        edition = self.chosen or self._in_force(trade_date)
        if edition is None:
            return uncovered
        case = Case([(name, kind) for name in names], listed, calendar.is_overnight(wall_ns))
        if after := self._may_have_begun(edition, case, trade_date):
            ruling = self._apply(edition, case, uncovered, (after, "may already have applied"))
            if self.transition and self.transition.is_judged_twice:
                ruling = replace(ruling, alternative=self._apply(after, case, uncovered, None))
            return ruling
        return self._apply(edition, case, uncovered, self._worth_comparing(edition, case, trade_date))

    def _may_have_begun(self, edition: Edition, case: Case, trade_date: date) -> Edition | None:
        """The next edition, if it may have begun already. None if the user chose or wrote `edition`."""
        span = self.transition
        if self.chosen or not span or edition.name != span.before:
            return None
        is_in_doubt = span.first <= trade_date <= span.last and span.settled.isdisjoint(case.cells)
        return self._by_name[span.after] if is_in_doubt else None

    def _worth_comparing(self, edition: Edition, case: Case, trade_date: date) -> tuple[Edition, str] | None:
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
        self, edition: Edition, case: Case, uncovered: Ruling, other: tuple[Edition, str] | None
    ) -> Ruling:
        permitted, hours = case.permitted(edition), self.calendar.overnight_hours
        return replace(
            uncovered,
            edition=edition.name,
            notice=edition.notice,
            allocation=edition.allocation,
            permitted=permitted,
            default=case.default(edition),
            _objections={
                p: objection_to(p, edition, case, hours) for p in CrossProtocol if p not in permitted
            },
            _notes={p: tuple(doubts(edition, case, row)) for p, row in permitted.items()},
            _contrasts=dict(contrasts(edition, case, *other)) if other else {},
        )
