"""What is known of each instrument's name: its product group, its IDs and its legs.

Three sources answer, in this order: the user's files, the product catalogue, and definitions learned from
the exchange. A later source only fills gaps, so nothing seen on the wire can weaken the first two.
"""

from collections import OrderedDict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Final, NamedTuple

from gateway.rulebook.instruments.identifiers import IdSource, InstrumentLeg, name_of
from gateway.rulebook.instruments.listed import Listed, alias_key
from gateway.rulebook.instruments.series import Series
from gateway.rulebook.instruments.symbols import Catalogue, Classification, combine, normalise
from gateway.rulebook.terms import Kind

MAX_LEARNED: Final = 100_000  # the oldest is forgotten, and is then an unknown instrument
MAX_IDENTIFIER_LENGTH: Final = 256


@dataclass(frozen=True, slots=True)
class Instrument:
    symbol: str  # for people: its Globex symbol where that is known
    product_group: str
    kind: Kind
    a_cross_listed: bool = False
    other_groups: tuple[str, ...] = ()  # of a spread's other legs; the strictest reading applies
    identity: str = field(default="", compare=False)  # equal for all names known to mean this instrument
    caveat: str | None = field(default=None, compare=False)  # why another name for it may not match

    @property
    def groups(self) -> tuple[str, ...]:
        return (self.product_group, *self.other_groups)


@dataclass(frozen=True, slots=True)
class Definition:
    """What the exchange's security definition teaches. The journal and the cluster store it."""

    symbol: str | None
    security_id: str | None
    legs: tuple[tuple[str | None, str | None], ...] = ()  # the symbol and security ID of each
    whole_legs: tuple[InstrumentLeg, ...] = ()  # the same legs, with their components, sides and ratios


class ConflictingIdentifiers(Exception):
    """Fields of one message name different instruments. Its text is fit for a trader."""


class _Learned(NamedTuple):
    security_id: str | None = None
    found: Classification | None = None
    legs: tuple[InstrumentLeg, ...] = ()
    legs_key: str = ""


_NOTHING_LEARNED: Final = _Learned()


class Instruments:
    def __init__(self, catalogue: Catalogue, series: Series, listed: Listed) -> None:
        self.catalogue = catalogue
        self.series = series
        self._listed = listed
        self.revision = 0  # rises whenever a name or an ID may have changed its meaning
        self._learned: OrderedDict[str, _Learned] = OrderedDict()
        self._unlisted = 0  # of the learned
        self._learned_names_by_id: dict[str, str] = {}
        self._learned_spreads: dict[str, list[str]] = {}  # by `Listed.legs_key`

    def __len__(self) -> int:
        """Instruments from files and from the exchange. The catalogue holds products, not instruments."""
        return len(self._listed) + self._unlisted

    @property
    def unclassified(self) -> tuple[str, ...]:
        """In the user's files, but of no known product. The form of the symbol is no guide to these."""
        return tuple(self._listed.unclassified)

    def classify(self, name: str) -> Classification | None:
        entry = self._listed.entry(name)
        found = self.catalogue.classify(name, self._listed) if entry is None else entry.found
        return found or self._learned.get(name, _NOTHING_LEARNED).found

    def classify_listed(self, spellings: Iterable[str]) -> Classification | None:
        """By the first of a contract's spellings that the user's files list."""
        listed = next(filter(self._listed.entry, spellings), None)
        return self.classify(listed) if listed else None

    def listed_product(self, root: str, kind: Kind) -> Classification | None:
        return self._listed.product(root, kind)

    @property
    def lists_ids(self) -> bool:
        """Whether the user's files give any instrument a SecurityID."""
        return self._listed.has_ids

    def has_id(self, name: str) -> bool:
        return self.id_of(name) is not None

    def id_of(self, name: str) -> str | None:
        entry = self._listed.entry(name)
        return (entry.security_id if entry else None) or self._learned.get(name, _NOTHING_LEARNED).security_id

    def display_factor_of(self, name: str) -> int | None:
        """What a Globex price is multiplied by to give the price that traders quote, if a file says."""
        entry = self._listed.entry(name)
        return entry.display_factor if entry else None

    def spreads_of(self, legs: Iterable[str]) -> list[str]:
        """The spreads that have legs of these names, on any side and in any ratio."""
        key = self._listed.legs_key((name, "") for name in legs)
        return [*self._listed.spreads_of(key), *self._learned_spreads.get(key, ())]

    def name_by_id(self, security_id: str, source: str = IdSource.EXCHANGE) -> str | None:
        listed = self._listed
        if listed.has_aliases and (name := listed.names_by_alias.get(alias_key(source, security_id))):
            return name
        # Globex's IDs are numbers. The same number under another SecurityIDSource is unrelated.
        if source != IdSource.EXCHANGE and len(source) == 1 and security_id.isdigit():
            return None
        return listed.name_by_id(security_id) or self._learned_names_by_id.get(security_id)

    def name_by_alias(self, symbol: str) -> str | None:
        """Some order systems put a RIC or a Bloomberg ticker where the symbol goes."""
        aliases = self._listed.names_by_alias
        if not self._listed.has_aliases or self.classify(normalise(symbol)):
            return None
        return aliases.get(alias_key(IdSource.RIC, symbol)) or aliases.get(
            alias_key(IdSource.BLOOMBERG, symbol)
        )

    def legs_of(self, name: str) -> tuple[InstrumentLeg, ...]:
        if (legs := self._listed.legs_of(name)) is not None:
            return legs
        return () if self.catalogue.is_known_symbol(name) else self._learned.get(name, _NOTHING_LEARNED).legs

    def learn(self, definition: Definition, legs: list[Classification | None]) -> str | None:
        """Returns the name under which it is kept. `legs` classifies its legs.

        The newest definition of a name or an ID replaces a learned one, since CME reuses both.
        """
        security_id = definition.security_id or None
        known_as = self.name_by_id(security_id) if security_id else None
        name = name_of(definition.symbol, None) or known_as or name_of(None, security_id)
        if name is None or max(len(name), len(security_id or "")) > MAX_IDENTIFIER_LENGTH:
            return None
        if security_id and self._listed.name_by_id(security_id) not in (None, name):
            return None  # the user's file gives that ID to another instrument
        known = self._learned.get(name, _NOTHING_LEARNED)
        security_id = security_id or known.security_id
        if legs:
            key = self._listed.legs_key((symbol or "", leg_id or "") for symbol, leg_id in definition.legs)
            known = _Learned(None, combine(legs), definition.whole_legs, key)
        elif known.found is None:
            known = self._learned.get(f"#{security_id}", _NOTHING_LEARNED)
        self._remember(name, known._replace(security_id=security_id))
        return name

    def _remember(self, name: str, learned: _Learned) -> None:
        self.revision += 1
        self._forget(name)
        if learned.security_id:
            if previous_name := self._learned_names_by_id.get(learned.security_id):
                self._forget(previous_name)
            self._learned_names_by_id[learned.security_id] = name
        if learned.legs_key:
            self._learned_spreads.setdefault(learned.legs_key, []).append(name)
        self._learned[name] = learned
        self._unlisted += self._listed.entry(name) is None
        if len(self._learned) > MAX_LEARNED:
            self._forget(next(iter(self._learned)))

    def _forget(self, name: str) -> None:
        if (learned := self._learned.pop(name, None)) is None:
            return
        self._unlisted -= self._listed.entry(name) is None
        if learned.security_id:
            del self._learned_names_by_id[learned.security_id]
        if learned.legs_key:
            self._learned_spreads[learned.legs_key].remove(name)
            if not self._learned_spreads[learned.legs_key]:
                del self._learned_spreads[learned.legs_key]
