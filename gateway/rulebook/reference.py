"""The reference data that the guard consults: rulebook, instruments and consent. A reload replaces it."""

from dataclasses import dataclass, field
from typing import Final

from gateway.rulebook.consent import ConsentRegister
from gateway.rulebook.instruments.contracts import READING_PERIOD_NS
from gateway.rulebook.instruments.directory import ConflictingIdentifiers, Instrument, Instruments
from gateway.rulebook.instruments.identifiers import Identifiers
from gateway.rulebook.instruments.identity import identify, other_market
from gateway.rulebook.rulebook import Rulebook

_MAX_REMEMBERED: Final = 16_384
_MAX_REMEMBERED_LENGTH: Final = 1_024


@dataclass(frozen=True)
class Reference:
    rulebook: Rulebook
    instruments: Instruments
    consent: ConsentRegister | None = None  # with no register, consent is not checked
    # By the identifiers, the instruments' revision and the period in which a year's digit has one meaning.
    _found: dict[tuple[Identifiers, int, int], Instrument] = field(
        default_factory=dict, init=False, repr=False, compare=False
    )

    def instrument(self, identifiers: Identifiers, wall_ns: int) -> Instrument | None:
        """None unless the identifiers agree on an instrument of CME Group's that can be classified."""
        key = identifiers, self.instruments.revision, wall_ns // READING_PERIOD_NS
        instrument = self._found.get(key)
        if instrument is None and (instrument := self._identify(identifiers, wall_ns)) is not None:
            if len(self._found) >= _MAX_REMEMBERED:
                self._found.clear()
            if len(repr(identifiers)) <= _MAX_REMEMBERED_LENGTH:
                self._found[key] = instrument
        return instrument

    def _identify(self, identifiers: Identifiers, wall_ns: int) -> Instrument | None:
        if other_market(identifiers, self.instruments):
            return None
        try:
            return identify(identifiers, self.instruments, wall_ns)
        except ConflictingIdentifiers:
            return None
