"""One identity for an instrument, however a message names it: by symbol, components, an ID or legs.

An identity is the contract as Globex lists it, followed by whatever else the message says that the contract
does not account for. So two namings are joined only where they are known to be one instrument. Where they
might be, `Instrument.caveat` says what would settle it.
"""

from dataclasses import dataclass, replace
from typing import Final

from gateway.rulebook.instruments.contracts import Contract, month_text, parse_month, years_at
from gateway.rulebook.instruments.directory import (
    MAX_IDENTIFIER_LENGTH,
    ConflictingIdentifiers,
    Definition,
    Instrument,
    Instruments,
)
from gateway.rulebook.instruments.identifiers import (
    CALL,
    PUT,
    Identifiers,
    IdSource,
    InstrumentLeg,
    Term,
    format_decimal,
    name_of,
)
from gateway.rulebook.instruments.symbols import Classification, as_option, combine, months_in_full
from gateway.rulebook.terms import Kind

Terms = dict[Term, str | int]

_PUT_OR_CALL: Final[dict[object, str]] = {PUT: "P", CALL: "C"}
_SIGNS: Final = {"1": "+", "2": "-"}
_MAX_DEPTH: Final = 3  # of spreads whose legs are spreads
_ALIKE: Final = "name the instrument the same way in both"


@dataclass(frozen=True, slots=True)
class _Reading:
    symbol: str
    identity: str
    found: Classification | None
    caveat: str | None = None
    spellings: tuple[str, ...] = ()  # the names under which a file may list it
    is_spread: bool = False
    is_whole: bool = True  # and not just a product


def identify(identifiers: Identifiers, instruments: Instruments, wall_ns: int) -> Instrument | None:
    """None when it cannot be classified. Raises ConflictingIdentifiers."""
    reading = _Reader(instruments, wall_ns).read(identifiers)
    if reading is None or (found := reading.found) is None:
        return None
    group, *others = found.groups
    return Instrument(
        reading.symbol,
        group,
        found.kind,
        found.a_cross_listed,
        tuple(others),
        reading.identity,
        reading.caveat,
    )


def learn(definition: Definition, instruments: Instruments, wall_ns: int) -> Instrument | None:
    """Take in a definition from the exchange. Returns what it defines, if that can be classified."""
    legs = [leg.identifiers for leg in definition.whole_legs] or [Identifiers(*it) for it in definition.legs]
    reader = _Reader(instruments, wall_ns)
    name = instruments.learn(definition, [reader.classify(leg) for leg in legs])
    return identify(Identifiers(name), instruments, wall_ns) if name else None


def other_market(identifiers: Identifiers, instruments: Instruments) -> str | None:
    """The market outside CME Group that it trades on, unless anything leaves room for CME."""
    markets = [*identifiers.markets, *(it for leg in identifiers.legs for it in leg.identifiers.markets)]
    is_elsewhere = markets and all(map(instruments.catalogue.is_other_market, markets))
    return markets[0] if is_elsewhere else None


class _Reader:
    def __init__(self, instruments: Instruments, wall_ns: int) -> None:
        self._instruments = instruments
        self._catalogue = instruments.catalogue
        self._series = instruments.series
        self._years = years_at(wall_ns)
        self._depth = 0

    def read(self, given: Identifiers) -> _Reading | None:
        if max(len(given.symbol or ""), len(given.security_id or "")) > MAX_IDENTIFIER_LENGTH:
            return None
        if not given.legs:
            return self._by_symbol_and_id(given)
        # Beside legs, the components describe one of the legs, or nothing.
        named = self._by_symbol_and_id(replace(given, terms=(), says_option=False))
        by_legs = self._by_legs(given.legs, given)
        if named is None or named.found is None:
            return by_legs
        found = by_legs.found or (named.found if named.is_spread or not named.is_whole else None)
        found = as_option(found) if given.has_option or (named.is_spread and _is_option(named)) else found
        if not named.is_spread:
            return replace(by_legs, found=found)
        found = combine([found, named.found])
        if by_legs.found and named.identity.startswith("(") and named.identity != by_legs.identity:
            caveat = f"the legs sent are not those of {named.symbol}; send its own legs, or none"
            return replace(named, identity=f"{named.identity} {by_legs.identity}", found=found, caveat=caveat)
        return replace(named, found=found)

    def classify(self, given: Identifiers) -> Classification | None:
        try:
            reading = self.read(given)
        except ConflictingIdentifiers:
            return None
        return reading.found if reading else None

    # A symbol, an ID, or both

    def _by_symbol_and_id(self, given: Identifiers) -> _Reading | None:
        instruments, security_id = self._instruments, given.security_id
        name = name_of(given.symbol, None)
        by_symbol = (
            self._by_name(instruments.name_by_alias(given.symbol or "") or name, given) if name else None
        )
        listed_as = instruments.name_by_id(security_id, given.id_source) if security_id else None
        if listed_as is None and security_id and given.id_source == IdSource.EXCHANGE:
            spelled = name_of(security_id, None) or ""  # FIX calls this source "exchange symbol"
            listed_as = spelled if self._catalogue.classify(spelled, {}) else None
        by_id = self._by_name(listed_as, replace(given, security_id=None)) if listed_as else None
        if by_symbol is None or not security_id:
            return by_symbol or by_id
        has_own_id = any(map(instruments.has_id, by_symbol.spellings))
        if by_id is None:
            if has_own_id and given.id_source == IdSource.EXCHANGE:
                raise ConflictingIdentifiers(
                    f"{by_symbol.symbol} is defined with another security ID than {security_id}; "
                    "send the right one"
                )
            return by_symbol
        if by_symbol.identity == by_id.identity:
            return by_symbol if by_symbol.found else by_id
        if has_own_id or (by_symbol.found and by_symbol.is_whole and not by_symbol.caveat):
            raise ConflictingIdentifiers(
                f"security ID {security_id} is {listed_as}, not {by_symbol.symbol}; "
                "send identifiers that agree"
            )
        return by_id  # the symbol is only a product's or a group's name

    def _by_name(self, name: str, given: Identifiers) -> _Reading:
        instruments, terms = self._instruments, dict(given.terms)
        contract, found = self._years.contract(name), instruments.classify(name)
        if self._catalogue.is_root(name) and not self._catalogue.classify(name, {}):
            return self._by_components(name, terms, given)
        if contract is not None:
            found = self._classify(contract) or found
            is_future = found is not None and found.kind is Kind.FUTURE
            if contract.put_or_call or is_future:
                return self._by_contract(name, contract, found, terms, given)
            if found is None and Term.STRIKE in terms:  # an option's root and month, such as LOH7
                month = month_text(contract.month)
                if terms.setdefault(Term.MONTH, month) == month:
                    return self._by_components(contract.root, terms, given)
        if self._catalogue.classify(name, {}) or instruments.has_id(name) or instruments.legs_of(name):
            return self._by_listed_name(name, found, given)
        if terms:
            return self._by_components(name, terms, given)
        return self._by_listed_name(name, found, given)

    def _by_listed_name(self, name: str, found: Classification | None, given: Identifiers) -> _Reading:
        """A spread's symbol, or a name that only a file or the exchange gives a meaning."""
        _check_kind(name, found, given)
        legs = self._instruments.legs_of(name) or self._calendar_legs(name, found)
        is_spread = bool(legs) or self._catalogue.classify(name, {}) is not None
        by_legs = self._by_defined_legs(legs)
        if by_legs is not None:
            return _Reading(name, by_legs.identity, found, None, (name,), is_spread=True)
        caveat = (
            f"the legs of {name} are not on file; {_ALIKE}, or load its definition" if is_spread else None
        )
        identity = repr(months_in_full(name, self._years) if is_spread else name)
        return _Reading(name, identity, found, caveat, (name,), is_spread or name.startswith(("UD:", "#")))

    def _by_contract(
        self, name: str, contract: Contract, found: Classification | None, terms: Terms, given: Identifiers
    ) -> _Reading:
        """A whole symbol. Components beside it have to fit it."""
        _check_kind(name, found, given)
        if contract.put_or_call:
            strike, put_or_call = terms.get(Term.STRIKE), terms.get(Term.PUT_OR_CALL)
            if put_or_call is not None and _PUT_OR_CALL.get(put_or_call) != contract.put_or_call:
                raise _unlike(name, Term.PUT_OR_CALL)
            root, code = contract.root, contract.strike_code
            if strike and isinstance(strike, int) and self._series.contradicts(root, code, strike):
                raise _unlike(name, Term.STRIKE)
        # Order systems differ on an option's month, so another one does not prove a contradiction.
        extra: Terms = {}
        if terms.get(Term.MONTH, month := month_text(contract.month)) != month:
            extra[Term.MONTH] = terms[Term.MONTH]
        if str(terms.get(Term.WEEK, "")) not in contract.root:
            extra[Term.WEEK] = terms[Term.WEEK]
        caveat = (
            f"{name} does not have the {next(iter(extra))} sent with it; leave that out" if extra else None
        )
        return _Reading(name, contract.identity + _listed(extra), found, caveat, self._spellings(contract))

    # Components

    def _by_components(self, root: str, terms: Terms, given: Identifiers) -> _Reading:
        stated = self._instruments.classify(root)
        is_option = given.says_option or (
            not self._catalogue.product(root, Kind.FUTURE)
            and stated is not None
            and stated.kind is Kind.OPTION
        )
        kind = Kind.OPTION if is_option else Kind.FUTURE
        found = self._classify_product(root, kind, stated)
        extra = {term: value for term, value in terms.items() if is_option or term is not Term.PUT_OR_CALL}
        symbol = f"{root}{_described(extra)}"
        if not _names_one_contract(extra, kind):
            # Only a user's file makes a bare product a thing that can be crossed.
            security_id = f" {given.id_source!r} {given.security_id!r}" if given.security_id else ""
            identity = f"{root!r} {kind}{_listed(extra)}{security_id}"
            caveat = (
                f"{symbol} names a product, not one contract; add the month, and an option's type and strike"
            )
            return _Reading(symbol, identity, found if stated else None, caveat, is_whole=False)

        if (
            is_option
            and Term.WEEK in extra
            and (weekly := self._series.weekly_root(root, str(extra[Term.WEEK])))
        ):
            root = weekly
            del extra[Term.WEEK]
        month = self._take_month(root, kind, extra)
        strike = extra.get(Term.STRIKE)
        code = self._series.strike_code(root, strike) if isinstance(strike, int) else None
        if month is None or (is_option and code is None):
            if month is not None:
                extra[Term.MONTH] = month_text(month)
            identity = f"{root!r} {kind}{_listed(extra)}"
            return _Reading(symbol, identity, found, self._why_unjoined(root, kind, month))
        extra.pop(Term.STRIKE, None)
        contract = Contract(root, month, _PUT_OR_CALL.get(extra.pop(Term.PUT_OR_CALL, None), ""), code or "")
        spellings = self._spellings(contract)
        found = self._listed_class(spellings) or found
        if not extra:
            return _Reading(spellings[0], contract.identity, found, None, spellings)
        caveat = (
            f"the {next(iter(extra))} of {symbol} is not known to be that of {spellings[0]}; {_ALIKE}, "
            "or give the contract's own Globex root and its month (200) alone"
        )
        return _Reading(symbol, contract.identity + _listed(extra), found, caveat)

    def _take_month(self, root: str, kind: Kind, terms: Terms) -> int | None:
        """The contract month. The terms that say no more than it does are taken out."""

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

    def _why_unjoined(self, root: str, kind: Kind, month: int | None) -> str:
        if month is None:
            return f"the contract month of {root} cannot be told from that date; add it (200=YYYYMM)"
        if self._catalogue.product(root, Kind.FUTURE) and not self._catalogue.product(root, kind):
            return f"{root} is a futures root; {_ALIKE}, or give the option's own Globex root"
        return (
            f"how {root} spells that strike in a symbol is not known; {_ALIKE}, or have the product's "
            "definitions loaded"
        )

    # Legs

    def _by_legs(self, legs: tuple[InstrumentLeg, ...], given: Identifiers) -> _Reading:
        self._depth += 1
        readings = [self._read_leg(leg.identifiers, given) for leg in legs]
        self._depth -= 1
        rows = sorted(
            (reading.identity, _SIGNS.get(leg.side, "?"), leg.ratio, leg.side, leg.cover, reading.symbol)
            for leg, reading in zip(legs, readings, strict=True)
        )
        symbol = " ".join(f"{sign}{ratio} {name}" for _, sign, ratio, _, _, name in rows)
        identity = repr(tuple((row[0], *row[2:5]) for row in rows))
        caveat = next((reading.caveat for reading in readings if reading.caveat), None)
        if not all(leg.side for leg in legs):
            caveat = "a leg has no side; give each its LegSide (624)"
        found = combine([reading.found for reading in readings])
        return _Reading(
            symbol, identity, as_option(found) if given.has_option else found, caveat, is_spread=True
        )

    def _by_defined_legs(self, legs: tuple[InstrumentLeg, ...]) -> _Reading | None:
        """None unless they say exactly what the spread is."""
        try:
            reading = self._by_legs(legs, Identifiers(None)) if legs else None
        except ConflictingIdentifiers:
            return None
        return reading if reading and reading.found and all(leg.side for leg in legs) else None

    def _read_leg(self, leg: Identifiers, spread: Identifiers) -> _Reading:
        if leg.terms and name_of(leg.symbol, None) is None and self._catalogue.is_root(spread.name or ""):
            leg = replace(leg, symbol=spread.symbol)
        reading = self.read(leg) if self._depth <= _MAX_DEPTH else None
        if reading is not None and reading.found:
            return reading
        identity = repr((leg.name, leg.id_source, leg.security_id)) + _listed(dict(leg.terms))
        return _Reading(reading.symbol if reading else leg.name or "?", identity, None)

    def _calendar_legs(self, name: str, found: Classification | None) -> tuple[InstrumentLeg, ...]:
        """The legs of a symbol such as ZCH7-ZCK7, where the catalogue says which of them is bought."""
        first, _, second = name.partition("-")
        near, far = self._years.contract(first), self._years.contract(second)
        sides = self._catalogue.calendar_sides(found.groups[0]) if found else None
        if not (sides and near and far and near.root == far.root and near.month < far.month):
            return ()
        return InstrumentLeg(Identifiers(first), sides[0]), InstrumentLeg(Identifiers(second), sides[1])

    # Classifying

    def _spellings(self, contract: Contract) -> tuple[str, ...]:
        return tuple(self._years.symbols(contract))

    def _classify(self, contract: Contract) -> Classification | None:
        return self._listed_class(self._spellings(contract))

    def _listed_class(self, spellings: tuple[str, ...]) -> Classification | None:
        listed = next(filter(self._instruments.is_listed, spellings), None)
        return self._instruments.classify(listed) if listed else None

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
    is_described = terms.get(Term.PUT_OR_CALL) in _PUT_OR_CALL and isinstance(terms.get(Term.STRIKE), int)
    return is_described if kind is Kind.OPTION else Term.STRIKE not in terms


def _is_option(reading: _Reading) -> bool:
    return reading.found is not None and reading.found.kind is Kind.OPTION


def _check_kind(name: str, found: Classification | None, given: Identifiers) -> None:
    if found is not None and found.kind is Kind.FUTURE and given.says_option:
        raise ConflictingIdentifiers(
            f"{name} is a future, but other fields describe an option; send the option's symbol"
        )


def _unlike(name: str, term: Term) -> ConflictingIdentifiers:
    return ConflictingIdentifiers(
        f"{name} does not have the {term} sent with it; send identifiers that agree"
    )


def _listed(terms: Terms) -> str:
    return "".join(f" {term}={value!r}" for term, value in sorted(terms.items()))


def _described(terms: Terms) -> str:
    """As in "LO 202703 w2 C 75.5"."""
    words = []
    for term in Term:
        value = terms.get(term)
        if isinstance(value, int):
            words.append(format_decimal(value))
        elif value is not None:
            words.append(f"w{value}" if term is Term.WEEK else _PUT_OR_CALL.get(value, value))
    return "".join(f" {word}" for word in words)
