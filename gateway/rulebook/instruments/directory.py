"""What is known of each instrument's name: its product group, its IDs and its legs.

Three sources answer, in this order: the user's files, the product catalogue, and definitions learned from
the exchange. A later source only fills gaps, so nothing seen on the wire can weaken the first two.
"""

from collections import OrderedDict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Final, NamedTuple

from gateway.rulebook.instruments.identifiers import Identifiers, IdSource, InstrumentLeg, name_of
from gateway.rulebook.instruments.series import Series
from gateway.rulebook.instruments.symbols import Catalogue, Classification, combine, normalise
from gateway.rulebook.terms import Kind

MAX_LEARNED: Final = 100_000  # the oldest is forgotten, and is then an unknown instrument
MAX_IDENTIFIER_LENGTH: Final = 256

_SEPARATOR: Final = "\x01"
_LEG_FIELDS: Final = 5

ListedLeg = tuple[str, str, str, str, str]  # symbol, security ID, side, ratio and cover; any may be empty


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


@dataclass
class Listed:
    """What the user's files hold."""

    classes: dict[str, Classification | None] = field(default_factory=dict)  # None: of no known product
    names_by_id: dict[str, str] = field(default_factory=dict)
    stated_ids: dict[str, str] = field(default_factory=dict)  # by name; a CSV's outrank a definition's
    names_by_alias: dict[tuple[str, str], str] = field(default_factory=dict)  # by ID source and ID
    legs: dict[str, str] = field(default_factory=dict)  # packed, since there may be a million
    products: dict[tuple[str, Kind], Classification] = field(default_factory=dict)
    display_factors: dict[str, int] = field(default_factory=dict)  # tag 9787, as a fixed-point integer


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
        # In the user's files, but of no known product. The form of the symbol is no guide to these.
        self.unclassified = tuple(name for name, found in listed.classes.items() if found is None)
        self.revision = 0  # rises whenever a name or an ID may have changed its meaning
        self._ids = {name: security_id for security_id, name in listed.names_by_id.items()}
        self._ids |= {name: it for name, it in listed.stated_ids.items() if listed.names_by_id[it] == name}
        self._spreads: dict[str, str] = {}  # packed names, by `_legs_key`
        for name, packed in listed.legs.items():
            fields = packed.split(_SEPARATOR)
            key = self._legs_key(zip(fields[::_LEG_FIELDS], fields[1::_LEG_FIELDS], strict=True))
            self._spreads[key] = f"{self._spreads[key]}{_SEPARATOR}{name}" if key in self._spreads else name
        self._learned: OrderedDict[str, _Learned] = OrderedDict()
        self._learned_names_by_id: dict[str, str] = {}
        self._learned_spreads: dict[str, list[str]] = {}  # by `_legs_key`

    def __len__(self) -> int:
        """Instruments from files and from the exchange. The catalogue holds products, not instruments."""
        return len(self._listed.classes) + sum(name not in self._listed.classes for name in self._learned)

    def classify(self, name: str) -> Classification | None:
        classes, learned = self._listed.classes, self._learned.get(name, _NOTHING_LEARNED).found
        if name in classes:
            return classes[name] or learned
        return self.catalogue.classify(name, classes) or learned

    def classify_listed(self, spellings: Iterable[str]) -> Classification | None:
        """By the first of a contract's spellings that the user's files list."""
        listed = next((name for name in spellings if name in self._listed.classes), None)
        return self.classify(listed) if listed else None

    def listed_product(self, root: str, kind: Kind) -> Classification | None:
        return self._listed.products.get((root, kind))

    @property
    def lists_ids(self) -> bool:
        """Whether the user's files give any instrument a SecurityID."""
        return bool(self._ids)

    def has_id(self, name: str) -> bool:
        return self.id_of(name) is not None

    def id_of(self, name: str) -> str | None:
        return self._ids.get(name) or self._learned.get(name, _NOTHING_LEARNED).security_id

    def display_factor_of(self, name: str) -> int | None:
        """What a Globex price is multiplied by to give the price that traders quote, if a file says."""
        return self._listed.display_factors.get(name)

    def spreads_of(self, legs: Iterable[str]) -> list[str]:
        """The spreads that have legs of these names, on any side and in any ratio."""
        key = self._legs_key((name, "") for name in legs)
        listed = self._spreads[key].split(_SEPARATOR) if key in self._spreads else []
        return [*listed, *self._learned_spreads.get(key, ())]

    def name_by_id(self, security_id: str, source: str = IdSource.EXCHANGE) -> str | None:
        if name := self._listed.names_by_alias.get(alias_key(source, security_id)):
            return name
        # Globex's IDs are numbers. The same number under another SecurityIDSource is unrelated.
        if source != IdSource.EXCHANGE and len(source) == 1 and security_id.isdigit():
            return None
        return self._listed.names_by_id.get(security_id) or self._learned_names_by_id.get(security_id)

    def name_by_alias(self, symbol: str) -> str | None:
        """Some order systems put a RIC or a Bloomberg ticker where the symbol goes."""
        aliases = self._listed.names_by_alias
        if not aliases or self.classify(normalise(symbol)):
            return None
        return aliases.get(alias_key(IdSource.RIC, symbol)) or aliases.get(
            alias_key(IdSource.BLOOMBERG, symbol)
        )

    def legs_of(self, name: str) -> tuple[InstrumentLeg, ...]:
        if (packed := self._listed.legs.get(name)) is None:
            return (
                () if self.catalogue.is_known_symbol(name) else self._learned.get(name, _NOTHING_LEARNED).legs
            )
        fields = packed.split(_SEPARATOR)
        rows = (fields[start : start + _LEG_FIELDS] for start in range(0, len(fields), _LEG_FIELDS))
        return tuple(
            InstrumentLeg(Identifiers(symbol or None, security_id or None), side, ratio or "1", cover)
            for symbol, security_id, side, ratio, cover in rows
        )

    def learn(self, definition: Definition, legs: list[Classification | None]) -> str | None:
        """Returns the name under which it is kept. `legs` classifies its legs.

        The newest definition of a name or an ID replaces a learned one, since CME reuses both.
        """
        security_id = definition.security_id or None
        known_as = self.name_by_id(security_id) if security_id else None
        name = name_of(definition.symbol, None) or known_as or name_of(None, security_id)
        if name is None or max(len(name), len(security_id or "")) > MAX_IDENTIFIER_LENGTH:
            return None
        if security_id and self._listed.names_by_id.get(security_id, name) != name:
            return None  # the user's file gives that ID to another instrument
        known = self._learned.get(name, _NOTHING_LEARNED)
        security_id = security_id or known.security_id
        if legs:
            key = self._legs_key((symbol or "", leg_id or "") for symbol, leg_id in definition.legs)
            known = _Learned(None, combine(legs), definition.whole_legs, key)
        elif known.found is None:
            known = self._learned.get(f"#{security_id}", _NOTHING_LEARNED)
        self._remember(name, known._replace(security_id=security_id))
        return name

    def _legs_key(self, legs: Iterable[tuple[str, str]]) -> str:
        """Given each leg's symbol and security ID."""
        by_id = self._listed.names_by_id
        return _SEPARATOR.join(sorted([by_id.get(it) or name_of(symbol, it) or "" for symbol, it in legs]))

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
        if len(self._learned) > MAX_LEARNED:
            self._forget(next(iter(self._learned)))

    def _forget(self, name: str) -> None:
        learned = self._learned.pop(name, _NOTHING_LEARNED)
        if learned.security_id:
            del self._learned_names_by_id[learned.security_id]
        if learned.legs_key:
            self._learned_spreads[learned.legs_key].remove(name)
            if not self._learned_spreads[learned.legs_key]:
                del self._learned_spreads[learned.legs_key]


def alias_key(source: str, alias: str) -> tuple[str, str]:
    """Letter case matters in a RIC, and not in a Bloomberg ticker."""
    return source, normalise(alias) if source == IdSource.BLOOMBERG else alias.strip()


def pack_legs(legs: tuple[ListedLeg, ...]) -> str:
    return _SEPARATOR.join([_SEPARATOR.join(leg) for leg in legs])
