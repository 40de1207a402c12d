"""Classifying the definitions in users' files, by their legs, their symbols and their products."""

from collections.abc import Iterable, Mapping

from gateway.dialects.fix.definitions import Listing
from gateway.inputs.instruments.catalogue import CatalogueFile, load_series
from gateway.rulebook.instruments.directory import Instruments
from gateway.rulebook.instruments.identifiers import name_of
from gateway.rulebook.instruments.listed import Collected, Listed, pack_legs
from gateway.rulebook.instruments.series import DefinedSeries
from gateway.rulebook.instruments.symbols import (
    Catalogue,
    Classification,
    as_option,
    classification,
    combine,
    has_strike,
)
from gateway.rulebook.terms import Kind


class Classifier:
    """Collects instruments. A user's CSV outranks any definition, so call `state` before `add`."""

    def __init__(
        self, catalogue: Catalogue, file: CatalogueFile, own_roots: Mapping[tuple[str, Kind], Classification]
    ) -> None:
        self._catalogue = catalogue
        self._exchanges = frozenset({"", *file.exchanges})
        self._asset_classes = file.asset_classes
        self._own_roots = own_roots
        self._stated: set[str] = set()
        self._stated_ids: set[str] = set()
        self._stated_factors: dict[str, int] = {}
        self._series = DefinedSeries()
        self._collected = Collected()
        self._defined = self._collected.classes
        self._names_by_id = self._collected.names_by_id
        # Products that the catalogue lacks, each with the name of one of its instruments.
        self._new_products: dict[tuple[str, Kind], str] = {}
        self._waiting: dict[str, Listing] = {}  # for a leg or an underlying that may come later

    def state(self, name: str, security_id: str, found: Classification, display_factor: int) -> None:
        self._stated.add(name)
        if display_factor:
            self._stated_factors[name] = display_factor
        self._defined[name] = found
        if security_id:
            self._stated_ids.add(security_id)
            self._collected.stated_ids[name] = security_id
            self._names_by_id[security_id] = name

    def state_aliases(self, names_by_alias: Mapping[str, str]) -> None:
        self._collected.names_by_alias |= names_by_alias

    def add(self, listings: Iterable[Listing]) -> None:
        for listing in listings:
            security_id = listing.security_id
            name = name_of(listing.symbol, security_id)
            if name is None:
                continue
            if security_id and security_id not in self._stated_ids:
                self._names_by_id[security_id] = name
            if listing.display_factor:
                self._collected.display_factors[name] = listing.display_factor
            if listing.legs:
                self._collected.legs[name] = pack_legs(listing.legs)
            elif listing.kind and listing.exchange in self._exchanges:
                self._series.add(name, listing.strikes, listing.expiry_date)
                if not self._catalogue.product(listing.product, listing.kind):
                    self._new_products[listing.product, listing.kind] = name
            if name in self._stated:
                continue
            found = self._defined[name] = self._classify(name, listing)
            if found is None:
                self._waiting[name] = listing
            elif name in self._waiting:
                del self._waiting[name]

    def finish(self) -> Instruments:
        self._classify_waiting()
        for name, listing in self._waiting.items():
            self._defined[name] = self._last_resort(name, listing)
        self._classify_waiting()
        for product, name in self._new_products.items():
            if found := self._defined[name]:
                self._collected.products[product] = classification(found.groups, found.kind)
        self._collected.display_factors |= self._stated_factors
        return Instruments(self._catalogue, load_series(self._series), Listed(self._collected))

    def _classify_waiting(self) -> None:
        """Repeats until no more can be classified, since a leg may itself be a waiting spread."""
        before = None
        while before != len(self._waiting):
            before = len(self._waiting)
            for name, listing in self._waiting.items():
                self._defined[name] = self._defined[name] or self._classify(name, listing)
            self._waiting = {name: w for name, w in self._waiting.items() if self._defined[name] is None}

    def _classify(self, name: str, listing: Listing) -> Classification | None:
        if listing.legs:
            found = combine([self._look_up(*leg[:2]) for leg in listing.legs])
            # A definition that says option is believed, whatever its legs seem to be.
            return as_option(found) if listing.kind is Kind.OPTION else found
        kind = listing.kind
        if kind is not Kind.OPTION and has_strike(name):
            kind = Kind.OPTION
        if listing.exchange not in self._exchanges:
            return self._own_roots.get((listing.product, kind)) if kind else None
        if kind is None or (kind is Kind.FUTURE and "-" in name):  # a spread's product names one leg only
            return self._by_symbol(name, kind)
        found = self._catalogue.product(listing.product, kind) or self._by_symbol(name, kind)
        if found is None and kind is Kind.OPTION and (underlying := self._look_up(*listing.underlying)):
            return classification(underlying.groups, kind)  # a new weekly series, say
        return found

    def _last_resort(self, name: str, listing: Listing) -> Classification | None:
        if listing.legs:  # the files lack some leg, but the symbol may name it
            return self._by_symbol(name, listing.kind) if listing.exchange in self._exchanges else None
        kind = Kind.OPTION if has_strike(name) else listing.kind
        group = self._asset_classes.get(listing.exchange, {}).get(listing.asset_class)
        return classification((group,), kind) if group and kind else None

    def _by_symbol(self, name: str, kind: Kind | None) -> Classification | None:
        found = self._catalogue.classify(name, self._defined)
        return None if found and found.kind is not kind and kind is Kind.OPTION else found

    def _look_up(self, symbol: str, security_id: str) -> Classification | None:
        name = self._names_by_id.get(security_id) or name_of(symbol, None)
        if name is None:
            return None
        return self._defined[name] if name in self._defined else self._catalogue.classify(name, self._defined)
