"""The whole exchange, with no I/O and no clock: an engine's sessions joined to the markets."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from random import Random

from gateway.clock import SECOND, Instant
from gateway.engine.engine import Engine
from gateway.engine.session import Notify
from gateway.engine.store import MemoryStore, Numbers, Sent, Traffic
from gateway.fix.wire.timestamps import format_timestamp
from gateway.rulebook.instruments.identifiers import Identifiers
from gateway.rulebook.reference import Reference
from gateway.simulator.faults import Faults
from gateway.simulator.fix.acceptor import FixCounterparty
from gateway.simulator.fix.handler import FixHandler
from gateway.simulator.matching.book import Order
from gateway.simulator.matching.makers import Makers
from gateway.simulator.matching.markets import Markets
from gateway.simulator.matching.starting_book import StartingOrder
from gateway.simulator.scheduler import Scheduler


@dataclass(frozen=True)
class Options:
    book: Sequence[StartingOrder] = ()
    makers: int = 0
    seed: int = 0
    faults: Faults = field(default_factory=Faults)
    log: Callable[[bytes], object] | None = None  # takes whole lines of the FIX log, before any answer leaves


class Venue:
    def __init__(
        self,
        reference: Reference,
        counterparties: Iterable[FixCounterparty],
        now: Instant,
        options: Options | None = None,
        notify: Notify = lambda name, event, detail: None,
    ) -> None:
        """The venue adds the spreads that it defines to `reference`, so it needs one of its own."""
        options = options or Options()
        self.engine = Engine(_LoggingStore(options.log) if options.log else MemoryStore(), notify=notify)
        self.engine.timers = self
        self._scheduler = Scheduler(now)
        # Each has its own generator, so that one session's traffic does not change another's faults.
        markets = Markets(
            reference, self._scheduler, Makers(options.makers, self._scheduler, Random(options.seed))
        )
        for counterparty in counterparties:
            random = Random(f"{options.seed}/{counterparty.name}")
            markets.subscribers.append(FixHandler(counterparty, self.engine, markets, options.faults, random))
        for order in options.book:
            market = markets.market(markets.instrument(Identifiers(order.symbol)))
            market.enter(Order(order.side, order.price, order.quantity))

    @property
    def wake_ns(self) -> int:
        return self._scheduler.wake_ns

    def tick(self, now: Instant) -> None:
        self._scheduler.advance(now)


class _LoggingStore:
    """Writes each message after the venue's own time for it, in the layout of QuickFIX's message log."""

    def __init__(self, write: Callable[[bytes], object]) -> None:
        self._kept = MemoryStore()
        self._write = write
        self._received: list[bytes] = []
        self._answers: list[bytes] = []

    def numbers(self, name: str, session_id: str) -> Numbers:
        return self._kept.numbers(name, session_id)

    def read(self, name: str, epoch: int, begin: int) -> Iterator[Sent | None]:
        return self._kept.read(name, epoch, begin)

    def protocol_state(self, name: str) -> bytes | None:
        return self._kept.protocol_state(name)

    def set_protocol_state(self, name: str, state: bytes) -> None:
        self._kept.set_protocol_state(name, state)

    def record(self, name: str, numbers: Numbers, traffic: Traffic) -> None:
        self._received += traffic.received
        self._answers += traffic.sent
        self._kept.record(name, numbers, traffic)

    def commit(self, now: Instant) -> None:
        if self._received or self._answers:
            stamp = b"%b.%09d" % (format_timestamp(now.wall_ns).partition(b".")[0], now.wall_ns % SECOND)
            self._write(b"".join([b"%b : %b\n" % (stamp, raw) for raw in self._received + self._answers]))
            self._received.clear()
            self._answers.clear()
