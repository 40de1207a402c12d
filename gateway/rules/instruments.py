"""What a message's symbol and security ID name.

Three sources answer, in this order: the user's files, the product catalogue, and definitions learned from
the exchange. A later source only fills gaps, so nothing seen on the wire can weaken the first two.
"""

from collections import OrderedDict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Final

from gateway.rules.symbols import Catalogue, Classification, combine, normalise
from gateway.rules.terms import Kind

MAX_CACHED: Final = 65_536
MAX_LEARNED: Final = 100_000  # the oldest is forgotten, and is then an unknown instrument
MAX_IDENTIFIER_LENGTH: Final = 256
_NO_SYMBOL: Final = ("", "[N/A]", "N/A")  # FIX's placeholder, for a message that gives only an ID


@dataclass(frozen=True, slots=True)
class Instrument:
    """Two messages name the very same instrument exactly when they resolve to the same `symbol`."""

    symbol: str
    product_group: str
    kind: Kind
    a_cross_listed: bool = False
    other_groups: tuple[str, ...] = ()  # of a spread's other legs; the strictest reading applies

    @property
    def groups(self) -> tuple[str, ...]:
        return (self.product_group, *self.other_groups)


@dataclass(frozen=True, slots=True)
class Definition:
    """What a security definition teaches. Each leg is a symbol and a security ID."""

    symbol: str | None
    security_id: str | None
    legs: tuple[tuple[str | None, str | None], ...] = ()


class ConflictingIdentifiers(Exception):
    """A symbol and a security ID that name different instruments. Its text is fit for a trader."""


def name_of(symbol: str | None, security_id: str | None) -> str | None:
    """The name of a defined instrument: its symbol, or failing that its security ID after a `#`."""
    name = normalise(symbol or "")
    if name not in _NO_SYMBOL:
        return name
    return f"#{security_id}" if security_id else None


class Instruments:
    def __init__(
        self,
        catalogue: Catalogue,
        defined: Mapping[str, Classification | None] | None = None,
        names_by_id: Mapping[str, str] | None = None,
    ) -> None:
        self.catalogue = catalogue
        self._defined = defined or {}
        # In the user's files, but of no known product. The form of the symbol is no guide to these.
        self.unclassified = tuple(name for name, found in self._defined.items() if found is None)
        self._names_by_id = names_by_id or {}
        self._has_id = frozenset(self._names_by_id.values())
        self._learned: OrderedDict[str, tuple[str | None, Classification | None]] = OrderedDict()
        self._learned_names_by_id: dict[str, str] = {}
        self._cached = lru_cache(maxsize=MAX_CACHED)(self._resolve)

    def __len__(self) -> int:
        """Instruments from files and from the exchange. The catalogue holds products, not instruments."""
        return len(self._defined) + sum(name not in self._defined for name in self._learned)

    def resolve(self, symbol: str | None, security_id: str | None) -> Instrument | None:
        """None when it cannot be classified. Raises ConflictingIdentifiers."""
        return None if _oversized(symbol, security_id) else self._cached(symbol, security_id)

    def learn(self, definition: Definition) -> Instrument | None:
        """The newest definition of a name or an ID replaces a learned one, since CME reuses both."""
        security_id = definition.security_id or None
        name = name_of(definition.symbol, None) or self._name_by_id(security_id) or name_of(None, security_id)
        if name is None or _oversized(name, security_id):
            return None
        if security_id and self._names_by_id.get(security_id, name) != name:
            return None  # the user's file gives that ID to another instrument
        previous_id, found = self._learned.get(name, (None, None))
        if definition.legs:
            found = combine([self._classify_leg(*leg) for leg in definition.legs])
        elif found is None and security_id:
            found = self._learned.get(f"#{security_id}", (None, None))[1]
        self._remember(name, security_id or previous_id, found)
        return self._instrument(name)

    def _remember(self, name: str, security_id: str | None, found: Classification | None) -> None:
        self._forget(name)
        if security_id:
            if holder := self._learned_names_by_id.get(security_id):
                self._forget(holder)
            self._learned_names_by_id[security_id] = name
        self._learned[name] = (security_id, found)
        if len(self._learned) > MAX_LEARNED:
            self._forget(next(iter(self._learned)))
        self._cached.cache_clear()

    def _forget(self, name: str) -> None:
        security_id, _ = self._learned.pop(name, (None, None))
        if security_id:
            del self._learned_names_by_id[security_id]

    def _resolve(self, symbol: str | None, security_id: str | None) -> Instrument | None:
        name = self._name(symbol, security_id)
        return self._instrument(name) if name else None

    def _name(self, symbol: str | None, security_id: str | None) -> str | None:
        name = name_of(symbol, None)
        named_by_id = self._name_by_id(security_id)
        if name is None or not security_id or name == named_by_id:
            return name or named_by_id
        has_id = name in self._has_id or self._learned.get(name, (None,))[0] is not None
        if named_by_id is None:
            if has_id:
                raise ConflictingIdentifiers(
                    f"{name} is defined with another security ID than {security_id}; send the right one"
                )
            return name
        if has_id or self._classify(name):
            raise ConflictingIdentifiers(
                f"security ID {security_id} is {named_by_id}, not {name}; send identifiers that agree"
            )
        return named_by_id  # the symbol is only a product's or a group's name

    def _name_by_id(self, security_id: str | None) -> str | None:
        if not security_id:
            return None
        return self._names_by_id.get(security_id) or self._learned_names_by_id.get(security_id)

    def _classify(self, name: str) -> Classification | None:
        learned = self._learned.get(name, (None, None))[1]
        if name in self._defined:
            return self._defined[name] or learned
        return self.catalogue.classify(name, self._defined) or learned

    def _classify_leg(self, symbol: str | None, security_id: str | None) -> Classification | None:
        try:
            name = self._name(symbol, security_id)
        except ConflictingIdentifiers:
            return None
        return self._classify(name) if name else None

    def _instrument(self, name: str) -> Instrument | None:
        found = self._classify(name)
        if found is None:
            return None
        return Instrument(name, found.groups[0], found.kind, found.a_cross_listed, found.groups[1:])


def _oversized(symbol: str | None, security_id: str | None) -> bool:
    return len(symbol or "") > MAX_IDENTIFIER_LENGTH or len(security_id or "") > MAX_IDENTIFIER_LENGTH
