"""The reference data that the guard consults: rulebook, instruments and consent. A reload replaces it."""

from dataclasses import dataclass

from gateway.rulebook.consent import ConsentRegister
from gateway.rulebook.instruments.directory import ConflictingIdentifiers, Instrument, Instruments
from gateway.rulebook.instruments.identifiers import Identifiers
from gateway.rulebook.instruments.identity import identify, other_market
from gateway.rulebook.rulebook import Rulebook


@dataclass(frozen=True)
class Reference:
    rulebook: Rulebook
    instruments: Instruments
    consent: ConsentRegister | None = None  # with no register, consent is not checked

    def instrument(self, identifiers: Identifiers, wall_ns: int) -> Instrument | None:
        """None unless the identifiers agree on an instrument of CME Group's that can be classified."""
        if other_market(identifiers, self.instruments):
            return None
        try:
            return identify(identifiers, self.instruments, wall_ns)
        except ConflictingIdentifiers:
            return None
