"""The whole exchange, with no I/O and no clock: an engine's sessions joined to the markets."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from random import Random

from gateway.clock import Instant
from gateway.engine.engine import Engine
from gateway.engine.session import Notify
from gateway.rulebook.instruments.identifiers import Identifiers
from gateway.rulebook.reference import Reference
from gateway.simulator.faults import Faults
from gateway.simulator.fix.acceptor import FixCounterparty
from gateway.simulator.fix.handler import FixHandler
from gateway.simulator.ilink3.acceptor import Firm, ILinkCounterparty
from gateway.simulator.ilink3.capture import Capture
from gateway.simulator.ilink3.handler import ILinkHandler
from gateway.simulator.matching.book import Order
from gateway.simulator.matching.makers import Makers
from gateway.simulator.matching.markets import Markets
from gateway.simulator.matching.starting_book import StartingOrder
from gateway.simulator.scheduler import Scheduler
from gateway.simulator.traffic_log import FixLog, LoggingStore, TrafficLog, Write

Counterparty = FixCounterparty | ILinkCounterparty


@dataclass(frozen=True)
class Options:
    book: Sequence[StartingOrder] = ()
    makers: int = 0
    seed: int = 0
    faults: Faults = field(default_factory=Faults)
    log: Write | None = None  # takes whole lines of the FIX log
    capture: Write | None = None  # takes whole packets of the iLink 3 capture
    frames: TrafficLog | None = None  # takes the iLink 3 traffic in place of a capture


class Venue:
    def __init__(
        self,
        reference: Reference,
        counterparties: Sequence[Counterparty],
        now: Instant,
        options: Options | None = None,
        notify: Notify = lambda name, event, detail: None,
    ) -> None:
        """The venue adds the spreads that it defines to `reference`, so it needs one of its own."""
        options = options or Options()
        self.engine = Engine(LoggingStore(_logs(counterparties, options, now)), notify=notify)
        self.engine.timers = self
        self._scheduler = Scheduler(now)
        # Each has its own generator, so that one session's traffic does not change another's faults.
        markets = Markets(
            reference, self._scheduler, Makers(options.makers, self._scheduler, Random(options.seed))
        )
        firms: defaultdict[str, Firm] = defaultdict(Firm)
        for counterparty in counterparties:
            random = Random(f"{options.seed}/{counterparty.name}")
            if isinstance(counterparty, FixCounterparty):
                markets.subscribers.append(
                    FixHandler(counterparty, self.engine, markets, options.faults, random)
                )
            else:  # no subscriber, since iLink 3 carries no market data
                firm = firms[counterparty.settings.firm_id]
                ILinkHandler(counterparty, firm, self.engine, markets, options.faults, random)
        for order in options.book:
            market = markets.market(markets.instrument(Identifiers(order.symbol)))
            market.enter(Order(order.side, order.price, order.quantity))

    @property
    def wake_ns(self) -> int:
        return self._scheduler.wake_ns

    def tick(self, now: Instant) -> None:
        self._scheduler.advance(now)


def _logs(counterparties: Sequence[Counterparty], options: Options, now: Instant) -> dict[str, TrafficLog]:
    fix_log = FixLog(options.log) if options.log else None
    capture = Capture(options.capture, now) if options.capture else options.frames
    logs = {it.name: fix_log if isinstance(it, FixCounterparty) else capture for it in counterparties}
    return {name: log for name, log in logs.items() if log}
