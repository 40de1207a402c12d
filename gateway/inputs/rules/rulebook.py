"""Loading the rulebook: the shipped files, then the user's, each applied to what came before."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from datetime import date
from decimal import Decimal
from functools import cache
from pathlib import Path
from typing import TypeVar
from zoneinfo import ZoneInfo

from gateway.clock import SECOND
from gateway.errors import InputError
from gateway.inputs.rules.edition_warnings import EditionWarnings
from gateway.inputs.rules.rulefile import (
    BaseFile,
    Cells,
    EditionHeader,
    Exposure,
    Group,
    Permit,
    Product,
    RuleFile,
)
from gateway.inputs.schema import choices, validate
from gateway.inputs.text import read_toml
from gateway.resources import CONFIG_DIR
from gateway.rulebook.calendar import Calendar, NewHours, ProductGroup
from gateway.rulebook.editions import (
    CROSS_TYPES,
    Cell,
    Edition,
    Permission,
    ShorterExposure,
    Transition,
    Values,
)
from gateway.rulebook.instruments.symbols import Classification, classification
from gateway.rulebook.rulebook import Rulebook
from gateway.rulebook.terms import CrossProtocol, Kind

AUTO = "auto"
SHIPPED = CONFIG_DIR / "rulebook"
C = TypeVar("C", bound=Cells)


class UnknownEditionError(InputError):
    pass


def load_rulebook(files: Sequence[Path] = (), edition: str = AUTO, *, folder: Path = SHIPPED) -> Rulebook:
    base, shipped = _shipped(folder)
    draft = _Draft(base, shipped)
    for path in files:
        draft.apply(path, validate(RuleFile, read_toml(path), path))
    if edition != AUTO and edition not in draft.editions:
        allowed = choices(edition, [AUTO, *draft.editions])
        raise UnknownEditionError(f'there is no edition "{edition}"; {allowed}')
    return draft.finish(None if edition == AUTO else edition)


def product_roots(
    products: Sequence[Product], groups: Collection[str]
) -> dict[tuple[str, Kind], Classification]:
    """Raises ValueError for an unknown group, or a root that one file gives twice."""
    roots: dict[tuple[str, Kind], Classification] = {}
    for number, product in enumerate(products, 1):
        _require(f"product[{number}].group", "product group", product.group, groups)
        for kind, names in ((Kind.FUTURE, product.futures), (Kind.OPTION, product.options)):
            for root in names:
                if (root, kind) in roots:
                    raise ValueError(f"product[{number}].{kind}s: {root} is given twice; keep one")
                roots[root, kind] = classification((product.group,), kind, product.a_cross_listed)
    return roots


@cache
def _shipped(folder: Path) -> tuple[BaseFile, tuple[tuple[Path, RuleFile], ...]]:
    path = folder / "rule.toml"
    base = validate(BaseFile, read_toml(path), path)
    editions = sorted((folder / "editions").glob("*.toml"))
    return base, ((path, base), *((p, validate(RuleFile, read_toml(p), p)) for p in editions))


class _Draft:
    """The rulebook so far. Its private methods raise ValueError with the key at fault."""

    def __init__(self, base: BaseFile, shipped: Sequence[tuple[Path, RuleFile]]) -> None:
        self._base = base
        self._values_ns: dict[str, int] = {}
        self._exposure: Exposure | None = None
        self._wait_from_open = True
        self._groups: dict[str, ProductGroup] = {}
        self._products: dict[tuple[str, Kind], Classification] = {}
        self.editions: dict[str, Edition] = {}
        self._shipped: dict[str, Edition] = {}  # as they were before the user's files
        self._own: dict[str, str | None] = {}  # the user's editions, and what each is based on
        # Shipped editions that format 1 did not have, so that a file in it may have taken their name or day.
        self._replaceable: set[str] = set()
        for path, file in shipped:
            self.apply(path, file)
        self._shipped, self._own = dict(self.editions), {}
        self._replaceable = {file.edition.name for _, file in shipped if file.edition and file.format > 1}

    def apply(self, path: Path, file: RuleFile) -> None:
        try:
            self._values_ns |= {key: _ns(value) for key, value in file.values if isinstance(value, Decimal)}
            self._exposure = file.values.shorter_exposure or self._exposure
            if file.values.wait_from_open is not None:
                self._wait_from_open = file.values.wait_from_open
            for name, group in file.group.items():
                self._define_group(name, group)
            self._products |= product_roots(file.product, self._groups)
            if file.edition:
                self.editions[file.edition.name] = self._amend(self._start(file.edition, file.format), file)
            self._check_rfq_memory()
        except ValueError as error:
            raise InputError(f"{path}: {error}") from None

    def finish(self, chosen: str | None) -> Rulebook:
        hours, ns, exposure = self._base.calendar, self._values_ns, self._exposure
        exposure_ns = {kind: ns[f"{kind}_exposure_s"] for kind in Kind}
        shorter = None
        if exposure:
            kinds = frozenset(exposure.kinds)
            shorter = ShorterExposure(
                exposure.first_trade_date, kinds, _ns(exposure.exposure_s), exposure.note
            )
        edition_warnings = EditionWarnings(self._shipped, self.editions, self._own)
        return Rulebook(
            # The user's come last, and so prevail over a shipped edition of the same day.
            sorted(self.editions.values(), key=lambda edition: edition.name in self._own),
            self._groups,
            Calendar(
                ZoneInfo(hours.zone), hours.trade_date_rolls, hours.overnight_from, hours.overnight_through
            ),
            Values(
                ns["rfq_memory_s"],
                ns["sequence_gap_s"],
                exposure_ns,
                ns["pre_cross_s"],
                shorter,
                self._wait_from_open,
            ),
            transition=self._transition(edition_warnings),
            lapse=edition_warnings.lapse(),
            source=edition_warnings.source(),
            warnings=tuple(edition_warnings.warnings(chosen)),
            chosen=chosen,
            products=self._products,
        )

    def _transition(self, edition_warnings: EditionWarnings) -> Transition | None:
        def settled(name: str) -> frozenset[Cell]:
            return frozenset(edition_warnings.changed_by_user(self.editions[name]))

        span, old = self._base.transition, self._base.amended
        if span:
            return Transition(span.first, span.last, *span.editions, settled(span.editions[0]))
        if old and (first := self.editions[old.newest].effective):
            return Transition(
                first, date.max, old.newest, old.table, settled(old.newest), is_judged_twice=False
            )
        return None

    def _define_group(self, name: str, group: Group) -> None:
        hours = self._base.calendar
        pre_opens = () if hours.pre_open_starts is None else (hours.pre_open_starts,)
        defined = self._groups.get(name, ProductGroup(name, (hours.session_opens,), None, pre_opens))
        if group.like is not None:
            if name in self._groups:
                raise ValueError(f"group.{name}.like: only a new group can copy another; choose a new name")
            _require(f"group.{name}.like", "product group", group.like, self._groups)
            defined = replace(self._groups[group.like], title=name)
            self.editions = {key: _copy_group(e, group.like, name) for key, e in self.editions.items()}
            self._shipped = {key: _copy_group(e, group.like, name) for key, e in self._shipped.items()}
        if group.opens:  # for every date, unless the file goes on to give new hours
            opens, later = tuple(group.opens), defined.new_hours
            defined = replace(
                defined,
                opens=opens,
                pre_opens=(),
                new_hours=later and replace(later, opens=opens, pre_opens=()),
            )
        if group.pre_opens is not None:
            defined = replace(defined, pre_opens=tuple(group.pre_opens))
        if new := group.new_hours:
            defined = replace(
                defined,
                new_hours=NewHours(
                    new.first_day, new.trade_date_rolls, tuple(new.opens), tuple(new.pre_opens)
                ),
            )
        self._groups[name] = replace(defined, title=group.title or defined.title)

    def _start(self, header: EditionHeader, file_format: int) -> Edition:
        """The edition that a file's cells change: one that exists, a copy of one, or an empty one."""
        name = header.name
        yielding = self._replaceable - self._own.keys() if file_format == 1 else set()
        if name == AUTO:
            raise ValueError(f'edition.name: "{AUTO}" means the edition of the day; choose another name')
        if name in self.editions and not (name in yielding and header.notice):
            if header.based_on:
                raise ValueError(f"edition.based_on: {name} exists; drop this key, or choose a new name")
            start = self.editions[name]
        elif header.notice is None:
            raise ValueError(
                f"edition.notice: a new edition must name its notice; to change an existing one, "
                f"correct edition.name: {choices(name, self.editions)}"
            )
        else:
            start = Edition(name, header.notice, _date(name), "", "BPM", {})
            if header.based_on:
                _require("edition.based_on", "edition", header.based_on, self.editions)
                source = self.editions[header.based_on]
                start = replace(source, name=name, effective=start.effective, summary="", rests_on=None)
            self._own[name] = header.based_on
        start = replace(start, **header.model_dump(exclude={"based_on"}, exclude_none=True))
        is_dated_here = start.effective is not None and (header.notice or header.effective)
        for other in self.editions.values() if is_dated_here else ():
            if other.effective == start.effective and other.name not in (name, *yielding):
                raise ValueError(f"edition.effective: edition {other.name} starts that day; change that one")
        return start

    def _amend(self, edition: Edition, file: RuleFile) -> Edition:
        cells = {cell: dict(rows) for cell, rows in edition.cells.items()}
        for key, withdraw in _numbered("withdraw", file.withdraw):
            removed = [cells.get(c, {}).pop(withdraw.protocol, None) for c in self._cells(key, withdraw)]
            if not any(removed):
                raise ValueError(f"{key}: edition {edition.name} has no {withdraw.protocol.label} there")
        permitted: set[tuple[Cell, CrossProtocol]] = set()
        for key, permit in _numbered("permit", file.permit):
            for cell in self._cells(key, permit):
                if (cell, permit.protocol) in permitted:
                    raise ValueError(f"{key}: {permit.protocol.label} in {cell[0]} {cell[1]}s is given twice")
                permitted.add((cell, permit.protocol))
                cells.setdefault(cell, {})[permit.protocol] = _permission(permit)
        opened = {cell for cell, _ in permitted}
        prohibited = set(edition.prohibited - opened)
        for key, prohibit in _numbered("prohibit", file.prohibit):
            for cell in self._cells(key, prohibit):
                if cell in opened:
                    raise ValueError(f"{key}: this file also permits {cell[0]} {cell[1]}s; keep one")
                prohibited.add(cell)
                cells.pop(cell, None)
        amended = replace(edition, cells=cells, prohibited=frozenset(prohibited))
        return self._mark_defaults(amended, file)

    def _mark_defaults(self, edition: Edition, file: RuleFile) -> Edition:
        """A default stays until a later file marks another, or its cell no longer has both protocols."""
        marks: dict[Cell, CrossProtocol] = {}
        rfc_rows = [(key, it) for key, it in _numbered("permit", file.permit) if it.protocol in CROSS_TYPES]
        for key, permit in rfc_rows:
            (other,) = CROSS_TYPES.keys() - {permit.protocol}
            default = permit.protocol if permit.default else other
            for cell in self._cells(key, permit) if permit.default is not None else ():
                if default not in edition.cells[cell]:
                    raise ValueError(
                        f"{key}.default: {cell[0]} {cell[1]}s have no {other.label} to be the default"
                    )
                if marks.setdefault(cell, default) is not default:
                    raise ValueError(
                        f"{key}.default: this file gives {cell[0]} {cell[1]}s two defaults; keep one"
                    )
        defaults = {
            cell: protocol
            for cell, protocol in {**edition.defaults, **marks}.items()
            if CROSS_TYPES.keys() <= edition.cells.get(cell, {}).keys()
        }
        edition = replace(edition, defaults=defaults)
        for key, permit in rfc_rows if file.format > 1 else ():
            for group, kind in filter(edition.lacks_default, self._cells(key, permit)):
                raise ValueError(
                    f"{key}.default: {group} {kind}s have both C-Cross and R-Cross; add default = true if "
                    f"the exchange runs {permit.protocol.label} when 549 asks for neither, or else false"
                )
        return edition

    def _cells(self, key: str, entry: Cells) -> list[Cell]:
        for group in entry.groups:
            _require(f"{key}.groups", "product group", group, self._groups)
        return [(group, kind) for group in entry.groups for kind in entry.kinds]

    def _check_rfq_memory(self) -> None:
        rows = [row for e in self.editions.values() for cell in e.cells.values() for row in cell.values()]
        longest_ns = max((row.max_wait_ns or 0 for row in rows), default=0)
        if longest_ns > self._values_ns["rfq_memory_s"]:
            raise ValueError(
                f"values.rfq_memory_s: must be at least the longest max_wait_s, {longest_ns / SECOND:g}"
            )


def _numbered(table: str, entries: Sequence[C]) -> Iterator[tuple[str, C]]:
    return ((f"{table}[{number}]", entry) for number, entry in enumerate(entries, 1))


def _require(key: str, what: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        raise ValueError(f'{key}: there is no {what} "{name}"; {choices(name, known)}')


def _date(name: str) -> date | None:
    """An edition named for a day starts on it, so that a forgotten start date cannot leave it unused."""
    try:
        return date.fromisoformat(name)
    except ValueError:
        return None


def _copy_group(edition: Edition, source: str, name: str) -> Edition:
    cells = {(name, kind): rows for (group, kind), rows in edition.cells.items() if group == source}
    prohibited = {(name, kind) for group, kind in edition.prohibited if group == source}
    defaults = {(name, kind): mark for (group, kind), mark in edition.defaults.items() if group == source}
    return replace(
        edition,
        cells={**edition.cells, **cells},
        prohibited=edition.prohibited | prohibited,
        defaults={**edition.defaults, **defaults},
    )


def _permission(permit: Permit) -> Permission:
    return Permission(
        permit.protocol,
        _ns(permit.min_wait_s or Decimal(0)),
        None if permit.max_wait_s is None else _ns(permit.max_wait_s),
        permit.bpm_percent,
        permit.doubt,
        permit.condition,
    )


def _ns(seconds: Decimal) -> int:
    return int(seconds * SECOND)
