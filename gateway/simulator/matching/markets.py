"""What all sessions share: the markets, the list of instruments, and what is announced to everyone."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import Final, NamedTuple, Protocol

from gateway.rulebook.instruments.directory import ConflictingIdentifiers, Definition, Instrument
from gateway.rulebook.instruments.identifiers import Identifiers, InstrumentLeg
from gateway.rulebook.instruments.identity import identify, learn
from gateway.rulebook.reference import Reference
from gateway.rulebook.terms import CrossProtocol
from gateway.simulator.matching.book import Fill, Match, Order
from gateway.simulator.matching.crossing import Allocation
from gateway.simulator.matching.makers import Makers
from gateway.simulator.matching.market import Market
from gateway.simulator.matching.refusal import Cause, Refusal
from gateway.simulator.scheduler import Scheduler

MAX_MARKETS: Final = 100_000
MAX_SPREADS: Final = 10_000
MAX_LEGS: Final = 40

_FIRST_SPREAD_ID: Final = 1_000_000_000  # and as many again, which fits iLink 3's int32


class Interest(NamedTuple):
    """What the market is shown of an RFQ, beside its instrument."""

    side: int | None = None  # 1 buys, 2 sells and 8 crosses
    quantity: int | None = None


class Subscriber(Protocol):
    """A session that is sent market data."""

    def show_rfq(self, public_id: int, symbol: str, interest: Interest) -> None: ...

    def show_pre_cross(self, symbol: str, begins: bool) -> None: ...


class Markets:
    def __init__(self, reference: Reference, scheduler: Scheduler, makers: Makers) -> None:
        self.scheduler = scheduler
        self.subscribers: list[Subscriber] = []
        self.fill_handlers: dict[Order, Callable[[Fill, str | None], None]] = {}
        # Counting from the clock keeps OrderIDs and ExecIDs apart from those of an earlier run.
        self.ids: Iterator[int] = itertools.count(scheduler.now.wall_ns // 1000)
        self._reference = reference
        self._makers = makers
        self._markets: dict[str, Market] = {}
        self._spreads: dict[tuple[str, bool], tuple[str, str]] = {}

    def instrument(self, identifiers: Identifiers) -> Instrument:
        try:
            instrument = identify(identifiers, self._reference.instruments, self.scheduler.now.wall_ns)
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

    def legs_of(self, security_id: str) -> tuple[InstrumentLeg, ...]:
        """Empty unless it is a spread whose legs are listed, or that a session defined."""
        instruments = self._reference.instruments
        return instruments.legs_of(instruments.name_by_id(security_id) or "")

    def request_quotes(
        self, market: Market, public_id: int, interest: Interest, asker: Subscriber | None
    ) -> None:
        for subscriber in self.subscribers:
            if subscriber is not asker:
                subscriber.show_rfq(public_id, market.symbol, interest)
        self._makers.respond(market)

    def cross(
        self,
        instrument: Instrument,
        asked: CrossProtocol | None,
        buy: Order,
        sell: Order,
        on_match: Callable[[], None],
    ) -> None:
        """Matches an RFC now or after its pre-cross. Like Globex, it does not check the RFQ wait."""
        market = self.market(instrument)
        rulebook = self._reference.rulebook
        ruling = rulebook.ruling(instrument, self.scheduler.now.wall_ns)
        committed = ruling.permitted.get(CrossProtocol.C)
        if ruling.rfc_protocol(asked) is CrossProtocol.R:
            market.cross(buy, sell)
            on_match()
            return
        percent = (committed.bpm_percent or 0) if committed else 0
        market.start_pre_cross(buy, sell, Allocation(percent, by_volume=ruling.allocation == "BPVM"))
        self.request_quotes(market, next(self.ids), Interest(side=8), None)
        self._show_pre_cross(market, begins=True)
        self.scheduler.after(rulebook.values.pre_cross_ns, partial(self._end_pre_cross, market, on_match))

    def define(self, legs: tuple[InstrumentLeg, ...], is_covered: bool) -> tuple[str, str]:
        """A user-defined spread's symbol and security ID. The same legs give the same spread."""
        identities = {self.instrument(leg.identifiers).identity for leg in legs}
        if not 2 <= len(identities) == len(legs) <= MAX_LEGS:
            raise Refusal(Cause.OTHER, f"A spread has 2 to {MAX_LEGS} legs, each a different instrument")
        key = self.instrument(Identifiers(None, legs=legs)).identity, is_covered
        if key not in self._spreads:
            if len(self._spreads) == MAX_SPREADS:
                raise Refusal(Cause.OVER_LIMIT, f"The simulator keeps at most {MAX_SPREADS} spreads")
            security_id = self._unused_security_id()
            symbol = f"UD:U$:{'CGN' if is_covered else 'GN'} {security_id}"
            definition = Definition(symbol, security_id, whole_legs=legs)
            learn(definition, self._reference.instruments, self.scheduler.now.wall_ns)
            self._spreads[key] = symbol, security_id
        return self._spreads[key]

    def _unused_security_id(self) -> str:
        candidates = (str(_FIRST_SPREAD_ID + number % _FIRST_SPREAD_ID) for number in self.ids)
        return next(it for it in candidates if self._reference.instruments.name_by_id(it) is None)

    def _end_pre_cross(self, market: Market, on_match: Callable[[], None]) -> None:
        market.end_pre_cross()
        on_match()
        self._show_pre_cross(market, begins=False)

    def _show_pre_cross(self, market: Market, begins: bool) -> None:
        for subscriber in self.subscribers:
            subscriber.show_pre_cross(market.symbol, begins)

    def _report_fill(self, fill: Fill) -> None:
        if handler := self.fill_handlers.get(fill.order):
            text = None
            if fill.match is Match.ALLOCATION:
                edition = self._reference.rulebook.edition_at(self.scheduler.now.wall_ns)
                text = f"{edition.allocation if edition else 'BPM'} allocation"
            handler(fill, text)
