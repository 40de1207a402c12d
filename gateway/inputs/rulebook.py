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
from gateway.inputs.rulefile import BaseFile, Cells, Group, Header, Permit, Product, RuleFile
from gateway.inputs.schema import choices, validate
from gateway.inputs.text import read_toml
from gateway.resources import CONFIG_DIR
from gateway.rules.calendar import Calendar
from gateway.rules.rulebook import Amendment, Cell, Edition, Permission, ProductGroup, Rulebook, Values
from gateway.rules.symbols import Classification, classification
from gateway.rules.terms import CrossProtocol, Kind

AUTO = "auto"
C = TypeVar("C", bound=Cells)


class UnknownEditionError(InputError):
    pass


def load_rulebook(files: Sequence[Path] = (), edition: str = AUTO) -> Rulebook:
    base, shipped = _shipped()
    draft = _Draft(base)
    for path, file in (*shipped, *((path, validate(RuleFile, read_toml(path), path)) for path in files)):
        try:
            draft.apply(file)
        except ValueError as error:
            raise InputError(f"{path}: {error}") from None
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
def _shipped() -> tuple[BaseFile, tuple[tuple[Path, RuleFile], ...]]:
    path = CONFIG_DIR / "rulebook" / "rule.toml"
    base = validate(BaseFile, read_toml(path), path)
    editions = sorted((path.parent / "editions").glob("*.toml"))
    return base, ((path, base), *((p, validate(RuleFile, read_toml(p), p)) for p in editions))


class _Draft:
    """The rulebook so far. Its methods raise ValueError with the key at fault; the caller adds the file."""

    def __init__(self, base: BaseFile) -> None:
        self._base = base
        self._values_ns: dict[str, int] = {}
        self._groups: dict[str, ProductGroup] = {}
        self._products: dict[tuple[str, Kind], Classification] = {}
        self.editions: dict[str, Edition] = {}

    def apply(self, file: RuleFile) -> None:
        self._values_ns |= {key: _ns(seconds) for key, seconds in file.values if seconds is not None}
        for name, group in file.group.items():
            self._define_group(name, group)
        self._products |= product_roots(file.product, self._groups)
        if file.edition:
            self.editions[file.edition.name] = self._amend(self._start(file.edition), file)
        self._check_rfq_memory()

    def finish(self, chosen: str | None) -> Rulebook:
        hours, ns = self._base.calendar, self._values_ns
        exposure_ns = {kind: ns[f"{kind}_exposure_s"] for kind in Kind}
        return Rulebook(
            self.editions.values(),
            self._groups,
            Calendar(
                ZoneInfo(hours.zone), hours.trade_date_rolls, hours.overnight_from, hours.overnight_through
            ),
            Values(ns["rfq_memory_s"], ns["sequence_gap_s"], exposure_ns, ns["pre_cross_s"]),
            Amendment(self._base.amended.newest, self._base.amended.table),
            chosen=chosen,
            products=self._products,
        )

    def _define_group(self, name: str, group: Group) -> None:
        before = self._groups.get(name, ProductGroup(name, (self._base.calendar.session_opens,)))
        if group.like is not None:
            if name in self._groups:
                raise ValueError(f"group.{name}.like: only a new group can copy another; choose a new name")
            _require(f"group.{name}.like", "product group", group.like, self._groups)
            before = replace(before, opens=self._groups[group.like].opens)
            self.editions = {key: _copy_group(e, group.like, name) for key, e in self.editions.items()}
        self._groups[name] = ProductGroup(group.title or before.title, tuple(group.opens or before.opens))

    def _start(self, header: Header) -> Edition:
        """The edition that a file's cells change: one that exists, a copy of one, or an empty one."""
        name = header.name
        if name == AUTO:
            raise ValueError(f'edition.name: "{AUTO}" means the edition of the day; choose another name')
        if name in self.editions:
            if header.based_on:
                raise ValueError(f"edition.based_on: {name} exists; drop this key, or choose a new name")
            start = self.editions[name]
        elif header.notice is None:
            raise ValueError(
                f"edition.notice: a new edition must name its notice; to change an existing one, "
                f"correct edition.name: {choices(name, self.editions)}"
            )
        elif header.based_on:
            _require("edition.based_on", "edition", header.based_on, self.editions)
            start = replace(self.editions[header.based_on], name=name, effective=_date(name), summary="")
        else:
            start = Edition(name, header.notice, _date(name), "", "BPM", {})
        start = replace(start, **header.model_dump(exclude={"based_on"}, exclude_none=True))
        for other in self.editions.values():
            if start.effective and other.effective == start.effective and other.name != name:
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
        return replace(edition, cells=cells, prohibited=frozenset(prohibited))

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
    """An edition named for a day starts on it. Else a forgotten key would leave it silently unused."""
    try:
        return date.fromisoformat(name)
    except ValueError:
        return None


def _copy_group(edition: Edition, source: str, name: str) -> Edition:
    cells = {(name, kind): rows for (group, kind), rows in edition.cells.items() if group == source}
    prohibited = {(name, kind) for group, kind in edition.prohibited if group == source}
    return replace(edition, cells={**edition.cells, **cells}, prohibited=edition.prohibited | prohibited)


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
