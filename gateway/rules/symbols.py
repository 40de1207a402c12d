"""Classifying a Globex symbol from its form and its product root.

A symbol is read whole or not at all. An option's root without a strike, or a spread with one part that
is not understood, stays unclassified: a wrong guess could pass a forbidden cross.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from gateway.rules.terms import Kind

_MONTH = r"[FGHJKMNQUVXZ][0-9]{1,2}"
_OUTRIGHT = re.compile(rf"([A-Z0-9]+){_MONTH}")  # ESH7, CLF27
_OPTION = re.compile(rf"([A-Z0-9]+){_MONTH} [CP]-?[0-9]+(?:\.[0-9]+)?")  # OZCH7 C0450, WAF7 P-050
_STRATEGY = re.compile(r"([A-Z0-9]+): ?([A-Z0-9]{2,3}) ?(.+)")  # ZC:BF H7-K7-N7, CL:C1 HO-CL F7
_RATIO = re.compile(rf"([A-Z0-9]+) [0-9]{{2}}-[0-9]{{2}} {_MONTH}")  # NOB 02-01 H7
_PREFIXED = re.compile(rf"([A-Z]+):[A-Z0-9]+{_MONTH}[0-9]{{4}}[A-Z]")  # IN:ZNZ90626A
_TERM = re.compile(rf"(?:{_MONTH})+|[0-9]{{1,2}}[MY](?:{_MONTH})?")  # H7, H7K7, 03M, 01Y
_SEPARATOR = re.compile(r"[ -]+")


@dataclass(frozen=True, slots=True)
class Classification:
    """All that the rule asks of an instrument. A spread has the group of each of its legs."""

    groups: tuple[str, ...]
    kind: Kind
    a_cross_listed: bool = False


@lru_cache(maxsize=4096)
def classification(groups: tuple[str, ...], kind: Kind, a_cross_listed: bool = False) -> Classification:
    """A shared object, since a million instruments have only a few dozen classifications."""
    return Classification(groups, kind, a_cross_listed)


def combine(legs: Sequence[Classification | None]) -> Classification | None:
    """A spread: an option if any leg is, listed only if all are, and unknown if any leg is unknown."""
    if legs and legs.count(legs[0]) == len(legs):
        return legs[0]
    known = [leg for leg in legs if leg is not None]
    if not known or len(known) < len(legs):
        return None
    known.sort(key=lambda leg: leg.kind is not Kind.OPTION)
    groups = tuple(dict.fromkeys(group for leg in known for group in leg.groups))
    return classification(groups, known[0].kind, all(leg.a_cross_listed for leg in known))


def normalise(symbol: str) -> str:
    return " ".join(symbol.upper().split())


def has_strike(symbol: str) -> bool:
    return _OPTION.fullmatch(symbol) is not None


class Catalogue:
    """Product roots. Futures and options have separate tables, since one root can name one of each."""

    def __init__(
        self,
        products: Mapping[tuple[str, Kind], Classification],
        strategies: Iterable[str],
        prefixes: Mapping[str, Classification],
    ) -> None:
        self._futures = {root: found for (root, kind), found in products.items() if kind is Kind.FUTURE}
        self._options = {root: found for (root, kind), found in products.items() if kind is Kind.OPTION}
        self._strategies = frozenset(strategies)
        self._prefixes = prefixes

    def __len__(self) -> int:
        return len(self._futures) + len(self._options)

    def product(self, root: str, kind: Kind) -> Classification | None:
        return (self._futures if kind is Kind.FUTURE else self._options).get(root)

    def classify(self, symbol: str, defined: Mapping[str, Classification | None]) -> Classification | None:
        """`symbol` is normalised. What `defined` says of a spread's leg outranks the leg's root."""
        if match := _OPTION.fullmatch(symbol):
            return self._options.get(match[1])
        if match := _OUTRIGHT.fullmatch(symbol) or _RATIO.fullmatch(symbol):
            return self._futures.get(match[1])
        if match := _PREFIXED.fullmatch(symbol):
            return self._prefixes.get(match[1])
        if match := _STRATEGY.fullmatch(symbol):
            return self._strategy(*match.groups())
        return combine([defined.get(leg, self._outright(leg)) for leg in symbol.split("-")])

    def _outright(self, symbol: str) -> Classification | None:
        match = _OUTRIGHT.fullmatch(symbol)
        return self._futures.get(match[1]) if match else None

    def _strategy(self, root: str, code: str, terms: str) -> Classification | None:
        legs = [self._futures.get(root)]
        if code not in self._strategies:  # then it is a second product, as in CL:BZ F7-G7
            legs.append(self._futures.get(code))
        words = _SEPARATOR.split(terms)
        if not _OUTRIGHT.fullmatch(words[-1]) and not _TERM.fullmatch(words[-1]):
            return None
        legs += [self._outright(w) or self._futures.get(w) for w in words if not _TERM.fullmatch(w)]
        return combine(legs)
