"""What the user's instrument files hold: as it is collected, and as it is packed for looking up."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any, Final, NamedTuple

from gateway.rulebook.instruments.identifiers import Identifiers, IdSource, InstrumentLeg, name_of
from gateway.rulebook.instruments.symbols import Classification, normalise
from gateway.rulebook.packed import PackedTable
from gateway.rulebook.terms import Kind

_SEPARATOR: Final = "\x01"
_LEG_FIELDS: Final = 5
_KEPT_NAMES: Final = 16_384

ListedLeg = tuple[str, str, str, str, str]  # symbol, security ID, side, ratio and cover; any may be empty


@dataclass
class Collected:
    classes: dict[str, Classification | None] = field(default_factory=dict)  # None: of no known product
    names_by_id: dict[str, str] = field(default_factory=dict)
    stated_ids: dict[str, str] = field(default_factory=dict)  # by name; a CSV's outrank a definition's
    names_by_alias: dict[str, str] = field(default_factory=dict)  # by `alias_key`
    legs: dict[str, str] = field(default_factory=dict)  # from `pack_legs`
    products: dict[tuple[str, Kind], Classification] = field(default_factory=dict)
    display_factors: dict[str, int] = field(default_factory=dict)  # tag 9787, as a fixed-point integer


class Entry(NamedTuple):
    found: Classification | None
    display_factor: int | None
    security_id: str | None


class Listed(Mapping[str, Classification | None]):
    """Each name's classification, and all else that the files say of it."""

    def __init__(self, collected: Collected) -> None:
        classes, names_by_id = collected.classes, collected.names_by_id
        # A million instruments have only a few dozen classifications, so each is stored as its number.
        distinct = {id(it): it for it in (*classes.values(), *collected.products.values())}
        self._classes = list(distinct.values())
        numbers = {key: str(number) for number, key in enumerate(distinct)}

        ids = {name: security_id for security_id, name in names_by_id.items()}
        ids |= {name: it for name, it in collected.stated_ids.items() if names_by_id[it] == name}
        factors = collected.display_factors
        terms = (
            (name, f"{numbers[id(found)]} {factors.get(name, 0)} {ids.get(name, '')}")
            for name, found in classes.items()
        )
        self._terms = PackedTable.of(terms, len(classes))
        self._names_by_id = PackedTable.of_dict(names_by_id)
        self.has_ids, self.has_aliases = bool(names_by_id), bool(collected.names_by_alias)
        self.names_by_alias = PackedTable.of_dict(collected.names_by_alias)
        self._legs = PackedTable.of_dict(collected.legs)
        self._spreads = PackedTable.of_dict(_spreads_by_legs(collected))
        self._products = PackedTable.of_dict(
            {f"{kind} {root}": numbers[id(found)] for (root, kind), found in collected.products.items()}
        )
        unclassified = {name: "" for name, found in classes.items() if found is None}
        self.unclassified = PackedTable.of_dict(unclassified)
        self._start_caches()

    def _start_caches(self) -> None:
        """Names in use are found as fast as in a dict. No cache refers to `self`: a cycle would linger."""
        self.entry = lru_cache(_KEPT_NAMES)(partial(_entry, self._terms, self._classes))
        self.name_by_id = lru_cache(_KEPT_NAMES)(self._names_by_id.get)

    def __getstate__(self) -> dict[str, Any]:
        return {name: it for name, it in vars(self).items() if name not in ("entry", "name_by_id")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._start_caches()

    def __getitem__(self, name: str) -> Classification | None:
        if (entry := self.entry(name)) is None:
            raise KeyError(name)
        return entry.found

    def __iter__(self) -> Iterator[str]:
        return iter(self._terms)

    def __len__(self) -> int:
        return len(self._terms)

    def product(self, root: str, kind: Kind) -> Classification | None:
        number = self._products.get(f"{kind} {root}")
        return None if number is None else self._classes[int(number)]

    def legs_of(self, name: str) -> tuple[InstrumentLeg, ...] | None:
        if (packed := self._legs.get(name)) is None:
            return None
        fields = packed.split(_SEPARATOR)
        rows = (fields[start : start + _LEG_FIELDS] for start in range(0, len(fields), _LEG_FIELDS))
        return tuple(
            InstrumentLeg(Identifiers(symbol or None, security_id or None), side, ratio or "1", cover)
            for symbol, security_id, side, ratio, cover in rows
        )

    def legs_key(self, legs: Iterable[tuple[str, str]]) -> str:
        """Given each leg's symbol and security ID."""
        return _legs_key(legs, self._names_by_id.get)

    def spreads_of(self, legs_key: str) -> list[str]:
        names = self._spreads.get(legs_key)
        return [] if names is None else names.split(_SEPARATOR)


def alias_key(source: str, alias: str) -> str:
    """Letter case matters in a RIC, and not in a Bloomberg ticker."""
    return f"{source}{_SEPARATOR}{normalise(alias) if source == IdSource.BLOOMBERG else alias.strip()}"


def pack_legs(legs: tuple[ListedLeg, ...]) -> str:
    return _SEPARATOR.join([_SEPARATOR.join(leg) for leg in legs])


def _entry(terms: PackedTable, classes: list[Classification | None], name: str) -> Entry | None:
    if (packed := terms.get(name)) is None:
        return None
    number, factor, security_id = packed.split(" ", 2)
    return Entry(classes[int(number)], int(factor) or None, security_id or None)


def _legs_key(legs: Iterable[tuple[str, str]], name_by_id: Callable[[str], str | None]) -> str:
    return _SEPARATOR.join(sorted([name_by_id(it) or name_of(symbol, it) or "" for symbol, it in legs]))


def _spreads_by_legs(collected: Collected) -> dict[str, str]:
    spreads: dict[str, str] = {}
    for name, packed in collected.legs.items():
        fields = packed.split(_SEPARATOR)
        legs = zip(fields[::_LEG_FIELDS], fields[1::_LEG_FIELDS], strict=True)
        key = _legs_key(legs, collected.names_by_id.get)
        spreads[key] = f"{spreads[key]}{_SEPARATOR}{name}" if key in spreads else name
    return spreads
