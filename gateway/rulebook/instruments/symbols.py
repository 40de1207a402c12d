"""Classifying a Globex symbol from its form and its product root.

A symbol is read whole or not at all. An option's root without a strike, or a spread with one part that
is not understood, stays unclassified: a wrong guess could pass a forbidden cross.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from gateway.rulebook.instruments.contracts import YearReader
from gateway.rulebook.terms import Kind

_MONTH = r"[FGHJKMNQUVXZ][0-9]{1,2}"
_OUTRIGHT = re.compile(rf"([A-Z0-9]+){_MONTH}")  # ESH7, CLF27
_OPTION = re.compile(rf"([A-Z0-9]+){_MONTH} [CP]-?[0-9]+(?:\.[0-9]+)?")  # OZCH7 C0450, WAF7 P-050
_STRATEGY = re.compile(r"([A-Z0-9]+): ?([A-Z0-9]{2,3}) ?(.+)")  # ZC:BF H7-K7-N7, CL:C1 HO-CL F7
_RATIO = re.compile(rf"([A-Z0-9]+) [0-9]{{2}}-[0-9]{{2}} {_MONTH}")  # NOB 02-01 H7
_PREFIXED = re.compile(rf"([A-Z]+):[A-Z0-9]+{_MONTH}[0-9]{{4}}[A-Z]")  # IN:ZNZ90626A
_TERM = re.compile(rf"(?:{_MONTH})+|[0-9]{{1,2}}[MY](?:{_MONTH})?")  # H7, H7K7, 03M, 01Y
_USER_DEFINED = re.compile(r"UD:.+")
_PACK = "PK"  # a size, as in SR3:SB PK H7-H8
_WORD = re.compile(r"[A-Z0-9]+")
_SEPARATOR = re.compile(r"[ -]+")


@dataclass(frozen=True, slots=True)
class Classification:
    """All that the rule needs to know of an instrument. A spread has the group of each of its legs."""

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


def is_option_class(found: Classification | None) -> bool:
    return found is not None and found.kind is Kind.OPTION


def as_option(found: Classification | None) -> Classification | None:
    return found if found is None or found.kind is Kind.OPTION else classification(found.groups, Kind.OPTION)


def normalise(symbol: str) -> str:
    return " ".join(symbol.upper().split())


def has_strike(symbol: str) -> bool:
    return _OPTION.fullmatch(symbol) is not None


def has_globex_form(symbol: str) -> bool:
    """Whether it is spelled like a whole Globex symbol, whatever its product."""
    forms = (_OPTION, _RATIO, _PREFIXED, _USER_DEFINED)
    if any(form.fullmatch(symbol) for form in forms) or all(map(_OUTRIGHT.fullmatch, symbol.split("-"))):
        return True
    match = _STRATEGY.fullmatch(symbol)
    return match is not None and _ends_in_month(match[3])


def months_in_full(spread: str, years: YearReader) -> str:
    """A spread's symbol with each year in two digits."""

    def in_full(word: re.Match[str]) -> str:
        if _TERM.fullmatch(word[0]):
            return years.in_full(word[0])
        outright = _OUTRIGHT.fullmatch(word[0])
        return outright[1] + years.in_full(word[0][len(outright[1]) :]) if outright else word[0]

    head, colon, rest = spread.rpartition(":")
    return head + colon + _WORD.sub(in_full, rest)


def _ends_in_month(terms: str) -> bool:
    last = _SEPARATOR.split(terms)[-1]
    return bool(_OUTRIGHT.fullmatch(last) or _TERM.fullmatch(last))


class Catalogue:
    """Product roots. Futures and options have separate tables, since one root can name one of each."""

    def __init__(
        self,
        products: Mapping[tuple[str, Kind], Classification],
        strategies: Iterable[str],
        prefixes: Mapping[str, Classification],
        other_markets: Iterable[str],
        calendar_sides: Mapping[str, tuple[str, str]],
    ) -> None:
        self._futures = {root: found for (root, kind), found in products.items() if kind is Kind.FUTURE}
        self._options = {root: found for (root, kind), found in products.items() if kind is Kind.OPTION}
        self._strategies = frozenset(strategies)
        self._prefixes = prefixes
        self._other_markets = frozenset(other_markets)
        self._calendar_sides = calendar_sides

    def __len__(self) -> int:
        return len(self._futures) + len(self._options)

    def product(self, root: str, kind: Kind) -> Classification | None:
        return (self._futures if kind is Kind.FUTURE else self._options).get(root)

    def is_known_symbol(self, symbol: str) -> bool:
        """Whether it is a whole Globex symbol, all of whose products are in the catalogue."""
        return self.classify(symbol, {}) is not None

    def is_root(self, name: str) -> bool:
        return name in self._futures or name in self._options

    def is_other_market(self, market: str) -> bool:
        """A market that is not recognised is taken to be CME Group's."""
        return normalise(market) in self._other_markets

    def calendar_sides(self, group: str) -> tuple[str, str] | None:
        """The sides of the near and the far leg of a calendar spread, as values of LegSide."""
        return self._calendar_sides.get(group)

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
        """The code never adds a product group: in SR3:BB, BB is a bundle butterfly and not Brent."""
        product = self._futures.get(root)
        is_box = product is not None and self._futures.get(code) == product  # as in CL:BZ F7-G7
        if not (code in self._strategies or is_box) or not _ends_in_month(terms):
            return None
        words = [it for it in _SEPARATOR.split(terms) if not _TERM.fullmatch(it)]
        if words[:1] == [_PACK]:
            del words[0]
        return combine([product, *(self._outright(it) or self._futures.get(it) for it in words)])
