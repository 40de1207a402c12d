"""One identity for an instrument, however a message names it: by symbol, components, an ID or legs.

An RFQ backs a cross only if the two have the same identity. An identity is the contract as Globex lists it,
followed by whatever else the message says that the contract does not account for. So two names share an
identity only if they are known to be one instrument. If they only might be, `Instrument.caveat` says what
would settle it.

This file chooses between a message's symbol, ID and legs. `outrights` resolves a single future or option.
"""

from dataclasses import replace
from typing import Final

from gateway.rulebook.instruments.contracts import month_text, years_at
from gateway.rulebook.instruments.directory import (
    MAX_IDENTIFIER_LENGTH,
    ConflictingIdentifiers,
    Definition,
    Instrument,
    Instruments,
)
from gateway.rulebook.instruments.identifiers import (
    Identifiers,
    IdSource,
    InstrumentLeg,
    Term,
    name_of,
)
from gateway.rulebook.instruments.outrights import Outrights
from gateway.rulebook.instruments.resolved import NAME_ALIKE, Resolved, identity_suffix
from gateway.rulebook.instruments.symbols import (
    Classification,
    as_option,
    combine,
    is_option_class,
    months_in_full,
)
from gateway.rulebook.terms import Kind

_SIGNS: Final = {"1": "+", "2": "-"}
_MAX_DEPTH: Final = 3  # of spreads whose legs are spreads


def identify(identifiers: Identifiers, instruments: Instruments, wall_ns: int) -> Instrument | None:
    """None when it cannot be classified. Raises ConflictingIdentifiers."""
    resolved = _Resolver(instruments, wall_ns).resolve(identifiers)
    if resolved is None or (classification := resolved.classification) is None:
        return None
    return Instrument(
        resolved.symbol,
        classification.groups[0],
        classification.kind,
        classification.a_cross_listed,
        classification.groups[1:],
        resolved.identity,
        resolved.caveat,
    )


def learn(definition: Definition, instruments: Instruments, wall_ns: int) -> Instrument | None:
    """Take in a definition from the exchange. Returns what it defines, if that can be classified."""
    legs = [leg.identifiers for leg in definition.whole_legs] or [Identifiers(*it) for it in definition.legs]
    resolver = _Resolver(instruments, wall_ns)
    name = instruments.learn(definition, [resolver.classify(leg) for leg in legs])
    return identify(Identifiers(name), instruments, wall_ns) if name else None


def name_with_id(identifiers: Identifiers, instruments: Instruments, wall_ns: int) -> str | None:
    """The name under which this very instrument has a security ID. Raises ConflictingIdentifiers."""
    return _Resolver(instruments, wall_ns).name_with_id(identifiers)


def other_market(identifiers: Identifiers, instruments: Instruments) -> str | None:
    """The market that it trades on, if every market that the message names is outside CME Group."""
    markets = [*identifiers.markets, *(it for leg in identifiers.legs for it in leg.identifiers.markets)]
    is_elsewhere = markets and all(map(instruments.catalogue.is_other_market, markets))
    return markets[0] if is_elsewhere else None


class _Resolver:
    def __init__(self, instruments: Instruments, wall_ns: int) -> None:
        self._instruments = instruments
        self._catalogue = instruments.catalogue
        self._years = years_at(wall_ns)
        self._outrights = Outrights(instruments, self._years)
        self._depth = 0

    def resolve(self, given: Identifiers) -> Resolved | None:
        if max(len(given.symbol or ""), len(given.security_id or "")) > MAX_IDENTIFIER_LENGTH:
            return None
        return self._by_name_and_legs(given) if given.legs else self._by_symbol_and_id(given)

    def classify(self, given: Identifiers) -> Classification | None:
        try:
            resolved = self.resolve(given)
        except ConflictingIdentifiers:
            return None
        return resolved.classification if resolved else None

    def name_with_id(self, given: Identifiers) -> str | None:
        if (resolved := self.resolve(given)) is None:
            return None
        names = list(resolved.spellings)
        if legs := given.legs or (self._legs_of(names[0], resolved.classification) if names else ()):
            each = [self._resolve_leg(leg.identifiers, given).spellings for leg in legs]
            leg_names = [next(filter(self._instruments.has_id, it), "") for it in each]
            names += self._instruments.spreads_of(leg_names)
            if len(legs) == 2:  # a file may list a calendar spread by its symbol alone
                names += ["-".join(leg_names), "-".join(reversed(leg_names))]
        for name in filter(self._instruments.has_id, names):
            if self._by_name(name, Identifiers(name)).identity == resolved.identity:
                return name
        return None

    # A symbol, an ID, or both

    def _by_symbol_and_id(self, given: Identifiers) -> Resolved | None:
        """Raises ConflictingIdentifiers if the two name different instruments."""
        by_symbol = None
        if name := name_of(given.symbol, None):
            by_symbol = self._by_name(self._instruments.name_by_alias(given.symbol or "") or name, given)
        if not (security_id := given.security_id):
            return by_symbol
        id_name = self._name_by_id(security_id, given.id_source)
        by_id = self._by_name(id_name, replace(given, security_id=None)) if id_name else None
        if by_symbol is None:
            return by_id

        symbol_has_id = any(map(self._instruments.has_id, by_symbol.spellings))
        if by_id is None:
            if symbol_has_id and given.id_source == IdSource.EXCHANGE:
                raise ConflictingIdentifiers(
                    f"{by_symbol.symbol} is defined with another security ID than {security_id}; "
                    "send the right one"
                )
            return by_symbol
        if by_symbol.identity == by_id.identity:
            return by_symbol if by_symbol.classification else by_id
        is_symbol_exact = by_symbol.classification and not by_symbol.is_product and not by_symbol.caveat
        if symbol_has_id or is_symbol_exact:
            raise ConflictingIdentifiers(
                f"security ID {security_id} is {id_name}, not {by_symbol.symbol}; send identifiers that agree"
            )
        return by_id  # the symbol is only a product's or a group's name

    def _name_by_id(self, security_id: str, source: str) -> str | None:
        name = self._instruments.name_by_id(security_id, source)
        if name is None and source == IdSource.EXCHANGE:
            # FIX calls this source "exchange symbol", so the ID may be a Globex symbol.
            symbol = name_of(security_id, None) or ""
            return symbol if self._catalogue.is_known_symbol(symbol) else None
        return name

    def _by_name(self, name: str, given: Identifiers) -> Resolved:
        """The name may be a product's root, a contract's symbol, a spread's symbol, or anything on file."""
        instruments, outrights, terms = self._instruments, self._outrights, dict(given.terms)
        if self._catalogue.is_root(name) and not self._catalogue.is_known_symbol(name):
            return outrights.by_components(name, terms, given)
        classification = instruments.classify(name)
        if (contract := self._years.contract(name)) is not None:
            classification = instruments.classify_listed(self._years.symbols(contract)) or classification
            if contract.put_or_call or (classification and classification.kind is Kind.FUTURE):
                _check_kind(name, classification, given)
                return outrights.by_symbol(name, contract, classification, terms)
            if classification is None and Term.STRIKE in terms:  # an option's root and month, such as LOH7
                month = month_text(contract.month)
                if terms.setdefault(Term.MONTH, month) == month:
                    return outrights.by_components(contract.root, terms, given)
        if terms and not self._is_whole_name(name):
            return outrights.by_components(name, terms, given)
        _check_kind(name, classification, given)
        return self._by_whole_name(name, classification)

    def _is_whole_name(self, name: str) -> bool:
        """Whether it names one instrument with no help from components."""
        instruments = self._instruments
        return (
            self._catalogue.is_known_symbol(name)
            or instruments.has_id(name)
            or bool(instruments.legs_of(name))
        )

    def _by_whole_name(self, name: str, classification: Classification | None) -> Resolved:
        """A spread's symbol, or a name that only a file or the exchange gives a meaning."""
        legs = self._legs_of(name, classification)
        if (by_legs := self._by_defined_legs(legs)) is not None:
            return Resolved(name, by_legs.identity, classification, spellings=(name,), is_spread=True)
        if legs or self._catalogue.is_known_symbol(name):
            caveat = f"the legs of {name} are not on file; {NAME_ALIKE}, or load its definition"
            identity = repr(months_in_full(name, self._years))
            return Resolved(name, identity, classification, caveat, spellings=(name,), is_spread=True)
        may_be_spread = name.startswith(("UD:", "#"))  # user-defined, or known only by its security ID
        return Resolved(name, repr(name), classification, spellings=(name,), is_spread=may_be_spread)

    # Legs

    def _legs_of(self, name: str, classification: Classification | None) -> tuple[InstrumentLeg, ...]:
        return self._instruments.legs_of(name) or self._calendar_legs(name, classification)

    def _by_name_and_legs(self, given: Identifiers) -> Resolved:
        # Components that stand beside legs describe one of the legs, or nothing, so they are left out.
        named = self._by_symbol_and_id(replace(given, terms=(), says_option=False))
        by_legs = self._by_legs(given.legs, given)
        if named is None or named.classification is None:
            return by_legs
        classification = by_legs.classification
        if classification is None and (named.is_spread or named.is_product):
            classification = named.classification
        if given.has_option or (named.is_spread and is_option_class(named.classification)):
            classification = as_option(classification)
        if not named.is_spread:
            return replace(by_legs, classification=classification)

        named = replace(named, classification=combine([classification, named.classification]))
        has_legs_on_file = named.identity.startswith("(")  # as `_by_legs` writes an identity
        if by_legs.classification and has_legs_on_file and named.identity != by_legs.identity:
            caveat = f"the legs sent are not those of {named.symbol}; send its own legs, or none"
            return replace(named, identity=f"{named.identity} {by_legs.identity}", caveat=caveat)
        return named

    def _by_legs(self, legs: tuple[InstrumentLeg, ...], spread: Identifiers) -> Resolved:
        """The legs are sorted, so their order in the message makes no difference."""
        self._depth += 1
        resolved = [self._resolve_leg(leg.identifiers, spread) for leg in legs]
        self._depth -= 1
        rows = sorted(
            (it.identity, _SIGNS.get(leg.side, "?"), leg.ratio, leg.side, leg.cover, it.symbol)
            for leg, it in zip(legs, resolved, strict=True)
        )
        symbol = " ".join(f"{sign}{ratio} {name}" for _, sign, ratio, _, _, name in rows)
        identity = repr(tuple((leg, ratio, side, cover) for leg, _, ratio, side, cover, _ in rows))
        caveat = next((it.caveat for it in resolved if it.caveat), None)
        if not all(leg.side for leg in legs):
            caveat = "a leg has no side; give each its LegSide (624)"
        classification = combine([it.classification for it in resolved])
        if spread.has_option:
            classification = as_option(classification)
        return Resolved(symbol, identity, classification, caveat, is_spread=True)

    def _by_defined_legs(self, legs: tuple[InstrumentLeg, ...]) -> Resolved | None:
        """None unless the legs on file say exactly what the spread is."""
        try:
            resolved = self._by_legs(legs, Identifiers(None)) if legs else None
        except ConflictingIdentifiers:
            return None
        return resolved if resolved and resolved.classification and all(leg.side for leg in legs) else None

    def _resolve_leg(self, leg: Identifiers, spread: Identifiers) -> Resolved:
        if leg.terms and name_of(leg.symbol, None) is None and self._catalogue.is_root(spread.name or ""):
            leg = replace(leg, symbol=spread.symbol)  # the product's root is given once, for all legs
        resolved = self.resolve(leg) if self._depth <= _MAX_DEPTH else None
        if resolved is not None and resolved.classification:
            return resolved
        identity = repr((leg.name, leg.id_source, leg.security_id)) + identity_suffix(dict(leg.terms))
        return Resolved(resolved.symbol if resolved else leg.name or "?", identity, None)

    def _calendar_legs(self, name: str, classification: Classification | None) -> tuple[InstrumentLeg, ...]:
        """The legs of a symbol such as ZCH7-ZCK7, where the catalogue says which of them is bought."""
        first, _, second = name.partition("-")
        near, far = self._years.contract(first), self._years.contract(second)
        sides = self._catalogue.calendar_sides(classification.groups[0]) if classification else None
        if not (sides and near and far and near.root == far.root and near.month < far.month):
            return ()
        return InstrumentLeg(Identifiers(first), sides[0]), InstrumentLeg(Identifiers(second), sides[1])


def _check_kind(name: str, classification: Classification | None, given: Identifiers) -> None:
    if classification is not None and classification.kind is Kind.FUTURE and given.says_option:
        raise ConflictingIdentifiers(
            f"{name} is a future, but other fields describe an option; send the option's symbol"
        )
