"""What all sessions share: the markets, the list of instruments, and what is announced to everyone."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import Final, Protocol

from gateway.fix.wire import tags
from gateway.rulebook.instruments.directory import ConflictingIdentifiers, Definition, Instrument
from gateway.rulebook.instruments.identifiers import Identifiers, InstrumentLeg
from gateway.rulebook.instruments.identity import identify, learn
from gateway.rulebook.reference import Reference
from gateway.rulebook.terms import CrossProtocol
from gateway.simulator.fix.reports import Pairs
from gateway.simulator.fix.requests import Cause, Refusal
from gateway.simulator.matching.book import Fill, Match, Order
from gateway.simulator.matching.crossing import Allocation
from gateway.simulator.matching.makers import Makers
from gateway.simulator.matching.market import Market
from gateway.simulator.timers import Agenda

MAX_MARKETS: Final = 100_000
MAX_SPREADS: Final = 10_000

_ASKED_PROTOCOL: Final[dict[bytes | None, CrossProtocol]] = {b"20": CrossProtocol.R, b"21": CrossProtocol.C}
_CROSS_SIDE: Final = 8


class Audience(Protocol):
    def show_rfq(self, public_id: int, symbol: str, interest: Pairs) -> None: ...

    def show_pre_cross(self, symbol: str, begins: bool) -> None: ...


class Floor:
    def __init__(self, reference: Reference, agenda: Agenda, makers: Makers) -> None:
        self.agenda = agenda
        self.audience: list[Audience] = []
        self.owners: dict[Order, Callable[[Fill, str | None], None]] = {}  # of the sessions' live orders
        # Counting from the clock keeps OrderIDs and ExecIDs apart from those of an earlier run.
        self.ids: Iterator[int] = itertools.count(agenda.now.wall_ns // 1000)
        self._reference = reference
        self._makers = makers
        self._markets: dict[str, Market] = {}
        self._spreads: dict[tuple[str, bool], tuple[str, str]] = {}

    def instrument(self, identifiers: Identifiers) -> Instrument:
        try:
            instrument = identify(identifiers, self._reference.instruments, self.agenda.now.wall_ns)
        except ConflictingIdentifiers as error:
            raise Refusal(Cause.UNKNOWN_INSTRUMENT, str(error)) from None
        if instrument is None:
            raise Refusal(
                Cause.UNKNOWN_INSTRUMENT,
                f"Unknown instrument: {identifiers.symbol or identifiers.security_id or 'none named'}",
            )
        return instrument

    def market(self, instrument: Instrument) -> Market:
        if instrument.identity not in self._markets:
            if len(self._markets) == MAX_MARKETS:
                raise Refusal(Cause.OVER_LIMIT, f"The simulator keeps at most {MAX_MARKETS} books")
            self._markets[instrument.identity] = Market(instrument, self._report_fill)
        return self._markets[instrument.identity]

    def open_market(self, instrument: Instrument) -> Market:
        """The market, if it is taking RFQs and crosses."""
        market = self.market(instrument)
        if market.pre_cross:
            raise Refusal(
                Cause.OTHER, f"{market.symbol} is in a pre-cross period, and takes no RFQ or other cross"
            )
        return market

    def request_quotes(self, market: Market, public_id: int, interest: Pairs, asker: Audience | None) -> None:
        for member in self.audience:
            if member is not asker:
                member.show_rfq(public_id, market.symbol, interest)
        self._makers.respond(market)

    def cross(
        self,
        instrument: Instrument,
        cross_type: bytes | None,
        buy: Order,
        sell: Order,
        then: Callable[[], None],
    ) -> None:
        """Matches an RFC now or after its pre-cross. Whether the rule allowed it is the firm's affair."""
        market = self.market(instrument)
        rulebook = self._reference.rulebook
        ruling = rulebook.ruling(instrument, self.agenda.now.wall_ns)
        committed = ruling.permitted.get(CrossProtocol.C)
        if ruling.rfc_protocol(_ASKED_PROTOCOL.get(cross_type)) is CrossProtocol.R:
            market.cross(buy, sell)
            then()
            return
        percent = (committed.bpm_percent or 0) if committed else 0
        market.start_pre_cross(buy, sell, Allocation(percent, by_volume=ruling.allocation == "BPVM"))
        self.request_quotes(market, next(self.ids), [(tags.SIDE, _CROSS_SIDE)], None)
        self._show_pre_cross(market, begins=True)
        self.agenda.after(rulebook.values.pre_cross_ns, partial(self._end_pre_cross, market, then))

    def define(self, legs: tuple[InstrumentLeg, ...], is_covered: bool) -> tuple[str, str]:
        """A user-defined spread's symbol and security ID. The same legs give the same spread."""
        key = self.instrument(Identifiers(None, legs=legs)).identity, is_covered
        if key not in self._spreads:
            if len(self._spreads) == MAX_SPREADS:
                raise Refusal(Cause.OVER_LIMIT, f"The simulator keeps at most {MAX_SPREADS} spreads")
            security_id = str(next(self.ids))
            symbol = f"UD:U$:{'CGN' if is_covered else 'GN'} {security_id}"
            definition = Definition(symbol, security_id, whole_legs=legs)
            learn(definition, self._reference.instruments, self.agenda.now.wall_ns)
            self._spreads[key] = symbol, security_id
        return self._spreads[key]

    def _end_pre_cross(self, market: Market, then: Callable[[], None]) -> None:
        market.end_pre_cross()
        then()
        self._show_pre_cross(market, begins=False)

    def _show_pre_cross(self, market: Market, begins: bool) -> None:
        for member in self.audience:
            member.show_pre_cross(market.symbol, begins)

    def _report_fill(self, fill: Fill) -> None:
        if owner := self.owners.get(fill.order):
            text = None
            if fill.match is Match.ALLOCATION:
                edition = self._reference.rulebook.edition_at(self.agenda.now.wall_ns)
                text = f"{edition.allocation if edition else 'BPM'} allocation"
            owner(fill, text)
