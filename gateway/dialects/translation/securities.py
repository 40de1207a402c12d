"""Between a trader's name for an instrument and Globex's SecurityID, with the scale of its prices."""

from collections.abc import Callable
from typing import Final

from gateway.dialects.dialect import Dialect
from gateway.dialects.fix.naming import read_identifiers, spelling_of
from gateway.dialects.translation.fields import UntranslatableError
from gateway.fix.wire import tags
from gateway.fix.wire.codec import encode
from gateway.fix.wire.message import Message
from gateway.rulebook.instruments.contracts import READING_PERIOD_NS
from gateway.rulebook.instruments.directory import ConflictingIdentifiers, Instruments
from gateway.rulebook.instruments.identifiers import ONE, Identifiers, IdSource, InstrumentLeg, name_of
from gateway.rulebook.instruments.identity import identify, name_with_id, other_market

_MAX_REMEMBERED: Final = 65_536
_MAX_SPELLING_LENGTH: Final = 4_096
_ID_LIMIT: Final = 2**31 - 1


class Security:
    def __init__(self, security_id: int, factor: int) -> None:
        self.security_id = security_id
        self.factor = factor  # see `prices`; 0 if it is not known


class Securities:
    def __init__(self, instruments: Callable[[], Instruments], dialect: Dialect, scales_prices: bool) -> None:
        """`instruments` gives those in use, which a reload replaces."""
        self._instruments = instruments
        self._dialect = dialect
        self._scales_prices = scales_prices
        self._by_spelling: dict[object, Security] = {}
        self._good_for: tuple[object, int, int] = (None, 0, 0)  # instruments, revision and reading period

    def of(self, message: Message, wall_ns: int) -> Security:
        """Raises UntranslatableError."""
        instruments = self._instruments()
        good_for = (instruments, instruments.revision, wall_ns // READING_PERIOD_NS)
        if good_for != self._good_for or len(self._by_spelling) >= _MAX_REMEMBERED:
            self._good_for = good_for
            self._by_spelling.clear()
        spelling = spelling_of(message, self._dialect.symbol_tag)
        security = self._by_spelling.get(spelling)
        if security is None:
            source = message.get(tags.SECURITY_ID_SOURCE)
            security = self.named(read_identifiers(message, self._dialect), source, wall_ns)
            if len(repr(spelling)) <= _MAX_SPELLING_LENGTH:
                self._by_spelling[spelling] = security
        return security

    def named(self, identifiers: Identifiers, source: bytes | None, wall_ns: int) -> Security:
        """`source` is the SecurityIDSource that was sent. Raises UntranslatableError."""
        instruments, given = self._instruments(), identifiers.security_id or ""
        if other_market(identifiers, instruments):
            raise UntranslatableError("SecurityExchange (207) or ExDestination (100) is not CME Group's")
        try:
            name = name_with_id(identifiers, instruments, wall_ns)
            instrument = None if name else identify(identifiers, instruments, wall_ns)
        except ConflictingIdentifiers as conflict:
            raise UntranslatableError(str(conflict)) from None
        is_exchanges = identifiers.id_source == IdSource.EXCHANGE
        on_file = instruments.name_by_id(given) if given and is_exchanges else None
        if name is not None and on_file != name:
            given = instruments.id_of(name) or ""
        # An ID that is not on file may be the order system's own, unless the message calls it Globex's.
        elif name is None and (on_file or not is_exchanges or not (source or self._dialect.is_ilink2)):
            given = ""
        if not (given.isascii() and given.isdigit() and len(given) <= 10 and int(given) < _ID_LIMIT):
            advice = instrument.caveat if instrument else None
            raise UntranslatableError(
                f"no SecurityID is known for the instrument in tag {self._dialect.symbol_tag} or 48; "
                + (advice or "have its definition loaded, or send Globex's ID in 48 with 22=8")
            )
        return Security(int(given), self.factor_of(int(given)))

    def factor_of(self, security_id: int) -> int:
        """0 if it is not known. A spread that has none on file has that of its legs, if they agree."""
        if not self._scales_prices:
            return ONE
        instruments = self._instruments()
        name = instruments.name_by_id(str(security_id)) or ""
        if factor := instruments.display_factor_of(name):
            return factor
        legs = [self._name_of(leg) for leg in instruments.legs_of(name) if not leg.cover]
        factors = {instruments.display_factor_of(it) or 0 for it in legs}
        return factors.pop() if len(factors) == 1 else 0

    def symbol_of(self, security_id: int) -> str:
        return name_of(self._instruments().name_by_id(str(security_id)), None) or "[N/A]"

    def fields_of(self, security_id: int) -> bytes:
        """How a report names an instrument that the trader has not named."""
        symbol = self.symbol_of(security_id)
        description = symbol if self._dialect.is_ilink2 else None
        return encode([(55, symbol), (48, security_id), (22, IdSource.EXCHANGE.value), (107, description)])

    def ratio_of(self, spread_id: int, leg_id: int) -> int:
        """How many of the leg are in one spread; 0 if the files do not say."""
        instruments = self._instruments()
        leg_name = instruments.name_by_id(str(leg_id))
        for leg in instruments.legs_of(instruments.name_by_id(str(spread_id)) or ""):
            if self._name_of(leg) == leg_name and leg.side and not leg.cover and leg.ratio.isdigit():
                return int(leg.ratio)
        return 0

    def _name_of(self, leg: InstrumentLeg) -> str:
        named = leg.identifiers
        return self._instruments().name_by_id(named.security_id or "") or named.name or ""
