"""Resolving one future or option: from its Globex symbol, or from a product root and components.

Components are the fields that may stand beside a symbol: month, week, date, put or call, and strike.
"""

from typing import Final

from gateway.rulebook.instruments.contracts import Contract, YearReader, month_text, parse_month
from gateway.rulebook.instruments.directory import (
    ConflictingIdentifiers,
    Instruments,
)
from gateway.rulebook.instruments.identifiers import (
    CALL,
    PUT,
    Identifiers,
    Term,
    format_decimal,
)
from gateway.rulebook.instruments.resolved import NAME_ALIKE, Resolved, Terms, identity_suffix
from gateway.rulebook.instruments.symbols import Classification, as_option, is_option_class
from gateway.rulebook.terms import Kind

_PUT_OR_CALL: Final[dict[object, str]] = {PUT: "P", CALL: "C"}


class Outrights:
    def __init__(self, instruments: Instruments, years: YearReader) -> None:
        self._instruments = instruments
        self._catalogue = instruments.catalogue
        self._series = instruments.series
        self._years = years

    def by_symbol(
        self, symbol: str, contract: Contract, classification: Classification | None, terms: Terms
    ) -> Resolved:
        """A whole Globex symbol. Raises ConflictingIdentifiers if the components beside it contradict it."""
        if contract.put_or_call:
            strike, put_or_call = terms.get(Term.STRIKE), terms.get(Term.PUT_OR_CALL)
            if put_or_call is not None and _PUT_OR_CALL.get(put_or_call) != contract.put_or_call:
                raise _contradiction(symbol, Term.PUT_OR_CALL)
            root, code = contract.root, contract.strike_code
            if strike and isinstance(strike, int) and self._series.contradicts(root, code, strike):
                raise _contradiction(symbol, Term.STRIKE)
        # Order systems differ on an option's month, so another one does not prove a contradiction.
        extra: Terms = {}
        if terms.get(Term.MONTH, month := month_text(contract.month)) != month:
            extra[Term.MONTH] = terms[Term.MONTH]
        if str(terms.get(Term.WEEK, "")) not in contract.root:
            extra[Term.WEEK] = terms[Term.WEEK]
        caveat = None
        if extra:
            caveat = f"{symbol} does not have the {next(iter(extra))} sent with it; leave that out"
        identity = contract.identity + identity_suffix(extra)
        return Resolved(symbol, identity, classification, caveat, tuple(self._years.symbols(contract)))

    def by_components(self, root: str, terms: Terms, given: Identifiers) -> Resolved:
        """A root and components, turned into a Globex contract as far as that can be done with no guess."""
        stated = self._instruments.classify(root)  # what a file or the exchange says of the bare root
        is_option = given.says_option or (is_option_class(stated) and not self._is_futures_root(root))
        kind = Kind.OPTION if is_option else Kind.FUTURE
        classification = self._classify_product(root, kind, stated)
        # Each step below takes out of `extra` the terms that it has accounted for.
        extra = {term: value for term, value in terms.items() if is_option or term is not Term.PUT_OR_CALL}
        symbol = f"{root}{_for_people(extra)}"
        if not _names_one_contract(extra, kind):
            security_id = f" {given.id_source!r} {given.security_id!r}" if given.security_id else ""
            identity = f"{root!r} {kind}{identity_suffix(extra)}{security_id}"
            caveat = (
                f"{symbol} names a product, not one contract; add the month, and an option's type and strike"
            )
            # A bare product can be crossed only if a user's file lists it.
            return Resolved(symbol, identity, classification if stated else None, caveat, is_product=True)

        if is_option:
            root = self._take_week(root, extra)
        month = self._take_month(root, kind, extra)
        strike = extra.get(Term.STRIKE)
        code = self._series.strike_code(root, strike) if isinstance(strike, int) else None
        if month is None or (is_option and code is None):
            if month is not None:
                extra[Term.MONTH] = month_text(month)
            identity = f"{root!r} {kind}{identity_suffix(extra)}"
            return Resolved(symbol, identity, classification, self._why_no_contract(root, kind, month))

        extra.pop(Term.STRIKE, None)
        contract = Contract(root, month, _PUT_OR_CALL.get(extra.pop(Term.PUT_OR_CALL, None), ""), code or "")
        spellings = tuple(self._years.symbols(contract))
        classification = self._instruments.classify_listed(spellings) or classification
        if not extra:
            return Resolved(spellings[0], contract.identity, classification, spellings=spellings)
        caveat = (
            f"the {next(iter(extra))} of {symbol} is not known to be that of {spellings[0]}; {NAME_ALIKE}, "
            "or give the contract's own Globex root and its month (200) alone"
        )
        return Resolved(symbol, contract.identity + identity_suffix(extra), classification, caveat)

    def _is_futures_root(self, root: str) -> bool:
        return self._catalogue.product(root, Kind.FUTURE) is not None

    def _take_week(self, root: str, terms: Terms) -> str:
        """The weekly option's own root, if `terms` has a week whose root is known. Otherwise `root`."""
        if Term.WEEK in terms and (weekly := self._series.weekly_root(root, str(terms[Term.WEEK]))):
            del terms[Term.WEEK]
            return weekly
        return root

    def _take_month(self, root: str, kind: Kind, terms: Terms) -> int | None:
        """The contract month. The terms that only repeat it are taken out of `terms`."""

        def expiring(date: str) -> int | None:
            return self._series.month_expiring(root, kind, date, self._years)

        text, date = str(terms.get(Term.MONTH, "")), str(terms.get(Term.DATE, ""))
        month = parse_month(text) if text else expiring(date)
        if month is None:
            return None
        terms.pop(Term.MONTH, None)
        # A future has one expiry a month. An option's other dates are weeklies.
        if date and (kind is Kind.FUTURE or expiring(date) == month):
            del terms[Term.DATE]
        if Term.DAY in terms and expiring(f"{month_text(month)}{terms[Term.DAY]}") == month:
            del terms[Term.DAY]
        return month

    def _why_no_contract(self, root: str, kind: Kind, month: int | None) -> str:
        if month is None:
            return f"the contract month of {root} cannot be told from that date; add it (200=YYYYMM)"
        if self._is_futures_root(root) and not self._catalogue.product(root, kind):
            return f"{root} is a futures root; {NAME_ALIKE}, or give the option's own Globex root"
        return (
            f"how {root} spells that strike in a symbol is not known; {NAME_ALIKE}, or have the product's "
            "definitions loaded"
        )

    def _classify_product(
        self, root: str, kind: Kind, stated: Classification | None
    ) -> Classification | None:
        if stated is not None and stated.kind is kind:
            return stated
        found = self._catalogue.product(root, kind) or self._instruments.listed_product(root, kind)
        if found is None and kind is Kind.OPTION:  # many order systems name an option by its future's root
            return as_option(stated or self._catalogue.product(root, Kind.FUTURE))
        return found


def _names_one_contract(terms: Terms, kind: Kind) -> bool:
    if Term.TYPE in terms or not (Term.MONTH in terms or Term.DATE in terms):
        return False
    is_for_people = terms.get(Term.PUT_OR_CALL) in _PUT_OR_CALL and isinstance(terms.get(Term.STRIKE), int)
    return is_for_people if kind is Kind.OPTION else Term.STRIKE not in terms


def _contradiction(name: str, term: Term) -> ConflictingIdentifiers:
    return ConflictingIdentifiers(
        f"{name} does not have the {term} sent with it; send identifiers that agree"
    )


def _for_people(terms: Terms) -> str:
    """As in "LO 202703 w2 C 75.5"."""
    words = []
    for term in Term:
        value = terms.get(term)
        if isinstance(value, int):
            words.append(format_decimal(value))
        elif value is not None:
            words.append(f"w{value}" if term is Term.WEEK else _PUT_OR_CALL.get(value, value))
    return "".join(f" {word}" for word in words)
