"""One of the gateway's own routes, of either protocol, between sessions that send nothing anywhere."""

from abc import ABC, abstractmethod
from typing import Final, NamedTuple

from gateway.clock import Instant
from gateway.guard.route_guard import RouteGuard
from gateway.journal import SessionTraffic
from gateway.replay.evidence import LogLine
from gateway.replay.read.senders import Party

MAX_NUMBERS: Final = 1 << 16  # how far back a reject can refer


class Header(NamedTuple):
    msg_type: bytes
    seq_num: int
    id: bytes  # its first QuoteReqID, CrossID or ClOrdID


class Outgoing(NamedTuple):
    """A message that a route has sent."""

    header: Header
    data: bytes  # a FIX message's body, or a frame
    origin: int  # the number that it had from the trader; 0 if the route made it


class OfflineSession:
    """The part of a session that is the same in both protocols.

    Its numbers never start again, whatever the recording's did. So a recorded reject has to be renumbered.
    """

    is_behind = False
    is_graceful = True  # what a drop led to is in the recording already

    def __init__(self, *, keeps_sent: bool = False) -> None:
        self.is_up = True
        self.is_backed_up = False
        self.seq = 0  # of the last message sent
        self._keeps_sent = keeps_sent
        self._sent: list[Outgoing] = []
        self._numbers: dict[int, tuple[int, int]] = {}  # the recording's and ours, by the former's low bits

    @property
    def is_clear(self) -> bool:
        return self.is_up and not self.is_backed_up

    def take_sent(self) -> list[Outgoing]:
        taken, self._sent = self._sent, []
        return taken

    def match(self, recorded_seq: int, seq: int) -> None:
        """Our message `seq` is the one that had that number in the recording."""
        self._numbers[recorded_seq % MAX_NUMBERS] = recorded_seq, seq

    def number_of(self, recorded_seq: int) -> int:
        matched, seq = self._numbers.get(recorded_seq % MAX_NUMBERS, (0, 0))
        return seq if matched == recorded_seq else 0

    def forget_numbers(self) -> None:
        self._numbers.clear()

    # A route calls these too. With no connection, they have nothing to do.

    def leave_by(self, deadline_ns: int) -> None:
        pass

    def write_last(self) -> None:
        pass

    def origin_of(self, seq: int) -> int:
        return 0

    def log_out(self, reason: str, now: Instant) -> None:
        pass

    def keep_down(self, cause: str, reason: str, now: Instant) -> None:
        pass

    def allow_logon(self, cause: str) -> None:
        pass


class OfflineRoute(ABC):
    guard: RouteGuard
    exchange: OfflineSession
    # Whether the recording was made with nothing held. The two orders of a G-Cross then traded with each
    # other earlier than they would have behind an enforcing gateway.
    ignores_early_fills = False

    @abstractmethod
    def header_of(self, raw: bytes) -> Header: ...

    @abstractmethod
    def receive(self, party: Party, source: LogLine, now: Instant, raw: bytes | None = None) -> None:
        """Hand the route a recorded message. `raw` replaces its bytes, except as evidence."""

    @abstractmethod
    def is_gateways_report(self, raw: bytes) -> bool:
        """Whether Crossgate made this message, and not an exchange."""

    @abstractmethod
    def log_on(self, party: Party, now: Instant) -> None: ...

    @abstractmethod
    def log_out(self, party: Party, reason: str, now: Instant) -> None: ...

    @abstractmethod
    def acknowledge(self, sent: Outgoing, now: Instant) -> None:
        """Answer as an exchange would, if a wait counts from the answer."""

    # Only a journal shows the rest.

    @abstractmethod
    def reset_exchange(self, now: Instant) -> None:
        """The exchange session's numbers have started again."""

    def remember(self, sent: Outgoing) -> None:  # noqa: B027
        """Keep what `replay_resends` may need of a message that the route has sent."""

    def replay_resends(self, traffic: SessionTraffic, now: Instant) -> None:  # noqa: B027
        """Act on what the exchange session resent in one step. Only FIX ever sends an order again."""
