"""The venue's end of one iLink 3 session: CME's limit on bad logons, and the faults put on the session."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from random import Random
from typing import Final

from gateway.clock import SECOND, Instant
from gateway.engine.connection import Connection
from gateway.engine.engine import Engine
from gateway.engine.store import Sent
from gateway.ilink3.session.acceptor import Acceptor
from gateway.ilink3.session.settings import ILinkSettings
from gateway.ilink3.wire import Message, parse
from gateway.simulator.delivery import Delivery
from gateway.simulator.faults import LOGON_REFUSAL, Faults, SessionFaults, strikes
from gateway.simulator.ilink3.parties import Registered
from gateway.simulator.scheduler import Scheduler

PORTS_CLOSED: Final = "ports closed after 5 bad logons in 60 s"

_BAD_LOGONS: Final = 5
_BAD_LOGON_WINDOW_NS: Final = 60 * SECOND


@dataclass(frozen=True)
class ILinkCounterparty:
    """Who may log on."""

    settings: ILinkSettings
    answers_rfqs: bool = True
    registered_ids: tuple[int, ...] = ()  # of party details that its firm has from the start

    @property
    def name(self) -> str:
        return self.settings.name


class Firm:
    """What the sessions with one firm ID share."""

    def __init__(self) -> None:
        self.sessions: list[Acceptor] = []
        self.party_details: Registered = {}
        self._bad_logons_ns: deque[int] = deque(maxlen=_BAD_LOGONS)

    def note_bad_logon(self, now: Instant) -> None:
        """Once closed, the firm's ports stay so until the simulator is restarted."""
        times = self._bad_logons_ns
        times.append(now.mono_ns)
        if len(times) == _BAD_LOGONS and now.mono_ns - times[0] <= _BAD_LOGON_WINDOW_NS:
            for session in self.sessions:
                if session.down_reason is None:
                    session.notify(PORTS_CLOSED, "restart the simulator to open them")
                    session.keep_down("bad logons", PORTS_CLOSED, now)


class ILinkAcceptor:
    def __init__(
        self,
        counterparty: ILinkCounterparty,
        firm: Firm,
        engine: Engine,
        scheduler: Scheduler,
        faults: Faults,
        random: Random,
        handle: Callable[[Message], None],
        on_drop: Callable[[], None],
    ) -> None:
        self._firm = firm
        self._scheduler = scheduler
        self._faults = faults
        self._random = random
        self._handle = handle
        self._on_drop = on_drop
        self._logging_on: set[Connection] = set()
        settings = replace(counterparty.settings, schedule=None, admit=self._admit, acts_as_exchange=True)
        self._session = Acceptor(engine.group, replace(settings, key_days=faults.key_days), self)
        self._session_faults = SessionFaults(self._session, scheduler, faults, random, self._forget_uuid)
        self._delivery = Delivery(scheduler, faults, random)
        firm.sessions.append(self._session)

    def send(self, frame: bytes) -> None:
        self._delivery.schedule(partial(self._write, frame))

    def on_logon(self, now: Instant) -> None:
        self._logging_on.discard(self._session.connection)
        self._scheduler.advance(now)
        self._session_faults.on_logon()

    def on_logout(self, reason: str, is_graceful: bool, now: Instant) -> None:
        if not is_graceful:
            self._scheduler.advance(now)
            self._on_drop()

    def on_message(self, message: Message, now: Instant) -> None:
        self._scheduler.advance(now)
        self._handle(message)

    def on_new_uuid(self, is_scheduled: bool, now: Instant) -> None:
        """Orders outlive a UUID."""

    def on_not_applied(self, messages: list[Sent], now: Instant) -> None:
        """Only an initiator is told."""

    def on_reports_missing(self, first: int, last: int, reason: str, now: Instant) -> None:
        """Only an initiator is told."""

    def on_mismatch(self, reason: str, now: Instant) -> None:
        """Only an initiator is told."""

    def _write(self, frame: bytes) -> None:
        session, now = self._session, self._scheduler.now
        seq = session.send(frame, now)
        if strikes(self._faults.doubled_percent, self._random):
            session.send(frame, now)
        if strikes(self._faults.repeat_percent, self._random) and session.is_up:
            session.send_buffer.put(parse(frame).restamped(seq, now.wall_ns, session.uuid, poss_retrans=True))

    def _admit(self, connection: Connection) -> str | None:
        """The session calls it for each Negotiate and Establish, before it checks that message."""
        self._logging_on.add(connection)
        self._scheduler.after(0, partial(self._count_if_refused, connection))
        return LOGON_REFUSAL if self._session_faults.refuses_logon() else None

    def _count_if_refused(self, connection: Connection) -> None:
        if connection in self._logging_on:
            self._logging_on.remove(connection)
            if not connection.is_open:
                self._firm.note_bad_logon(self._scheduler.now)

    def _forget_uuid(self) -> None:
        self._session.renumber(None, None, self._scheduler.now)
