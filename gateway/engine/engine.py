"""Sessions joined to connections, a store and one timer. A shell feeds it events and does what it asks.

After each event the shell calls `collect`, writes the outputs in order, and sleeps until `wake_ns`. If
another event is waiting it may call `end_step` instead, and the next `collect` then covers both.
"""

from typing import Final, NamedTuple, Protocol

from gateway.clock import MILLISECOND, NEVER, Instant
from gateway.engine.connection import Connection, Output
from gateway.engine.limits import Limits
from gateway.engine.listener import Listener, LogonReader, RefusedError
from gateway.engine.session import Notify, Session, SessionGroup
from gateway.engine.store import Store, StoreError

TOO_MANY_AWAIT_LOGON: Final = "too many await logon (limits.pending_logons)"

_STORE_RETRY_NS: Final = 100 * MILLISECOND
_FROZEN_NS: Final = 100 * MILLISECOND  # a timer this late shows that the process was not running
_READ_FIRST_NS: Final = 50 * MILLISECOND


class Timers(Protocol):
    """The application's own use of time."""

    @property
    def wake_ns(self) -> int: ...

    def tick(self, now: Instant) -> None: ...


class _PendingLogon(NamedTuple):
    reader: LogonReader
    deadline_ns: int


def _ignore(name: str, event: str, detail: str) -> None:
    pass


class Engine:
    def __init__(self, store: Store, limits: Limits | None = None, notify: Notify = _ignore) -> None:
        self.limits = limits or Limits()
        self.group = SessionGroup(store, notify)
        self.sessions = self.group.sessions
        self.timers: Timers | None = None
        self.stall: str | None = None  # why the store cannot be written; the shell must not read meanwhile
        self.is_stopping = False
        self._unsent_bytes = self.limits.unsent_bytes
        self._attached: dict[Connection, Session] = {}
        self._awaiting_logon: dict[Connection, _PendingLogon] = {}  # the oldest first
        self._refusals: list[Output] = []  # nothing of them is stored, so they go out during a stall too
        self._retry_ns = NEVER
        self._reading_until_ns = 0  # the sessions' timers are put off until then; 0 if they are not

    def notify(self, name: str, event: str, detail: str) -> None:
        self.group.notify(name, event, detail)

    def accept(self, listener: Listener, host: str, now: Instant) -> Connection:
        """A peer has connected to a listener."""
        connection = Connection(host)
        if self.stall is not None or self.is_stopping:
            self._turn_away(connection, self.stall or "shutting down")
            return connection
        if len(self._awaiting_logon) >= self.limits.pending_logons:
            # The oldest goes, so that idle connections cannot keep a real trader out.
            self._turn_away(next(iter(self._awaiting_logon)), TOO_MANY_AWAIT_LOGON)
        deadline_ns = now.mono_ns + self.limits.logon_timeout_ns
        self._awaiting_logon[connection] = _PendingLogon(listener.logon_reader(connection), deadline_ns)
        self.group.wake_ns = min(self.group.wake_ns, deadline_ns)
        return connection

    def may_dial(self, session: Session, now: Instant) -> bool:
        return session.may_dial(now) and self.stall is None and not self.is_stopping

    def dialled(self, session: Session, host: str, now: Instant) -> Connection:
        """An initiator's connection has been made."""
        connection = Connection(host)
        if self.may_dial(session, now):
            self._attached[connection] = session
            session.initiate(connection, now)
        else:
            self._turn_away(connection, "no longer wanted")
        return connection

    def receive(self, connection: Connection, data: bytes, now: Instant) -> None:
        if not connection.is_open:
            return
        session = self._attached.get(connection)
        if session is None:
            self._read_logon(connection, data, now)
        else:
            session.receive(data, now)

    def lost(self, connection: Connection, reason: str, now: Instant) -> None:
        """The socket has closed, for whatever reason."""
        self._awaiting_logon.pop(connection, None)
        session = self._attached.pop(connection, None)
        if session is not None and session.connection is connection:
            session.disconnect(reason, now)
        connection.is_open = False

    def stop(self, reason: str, now: Instant) -> None:
        self.is_stopping = True
        for connection in list(self._awaiting_logon):
            self._turn_away(connection, reason)
        for session in self.sessions:
            session.log_out(reason, now)

    @property
    def wake_ns(self) -> int:
        if self.stall is not None:
            return self._retry_ns
        timers = self.timers
        return self.group.wake_ns if timers is None else min(self.group.wake_ns, timers.wake_ns)

    def tick(self, now: Instant) -> None:
        if self.stall is not None:
            return
        if self.timers is not None and now.mono_ns >= self.timers.wake_ns:
            self.timers.tick(now)
        group = self.group
        if now.mono_ns < group.wake_ns or self._put_off_timers(now):
            return
        group.wake_ns = NEVER
        for connection, pending in list(self._awaiting_logon.items()):
            if pending.deadline_ns > now.mono_ns:
                group.wake_ns = pending.deadline_ns
                break
            self._turn_away(connection, "no Logon in time (limits.logon_timeout_s)")
        for session in self.sessions:
            if session.wake_ns <= now.mono_ns:
                session.wake_ns = NEVER
                session.tick(now)
            group.wake_ns = min(group.wake_ns, session.wake_ns)

    def end_step(self, now: Instant) -> None:
        """End a step, but leave its commit and its bytes for the next `collect`."""
        self._flush(now)
        self.group.store.end_step(now)

    def collect(self, now: Instant) -> list[Output]:
        """End a step: commit it to the store, and only then give out its bytes."""
        group = self.group
        self._flush(now)
        outputs: list[Output] = []
        if self._commit(now):
            outputs, group.outputs = group.outputs, outputs
        if self._refusals:
            outputs += self._refusals
            self._refusals = []
        return outputs

    def _flush(self, now: Instant) -> None:
        touched = self.group.touched
        for session in touched:
            if self._is_not_reading(session):
                self._cut_off_slow_readers(now)
                break
        for session in touched:
            session.flush()
        touched.clear()

    def _put_off_timers(self, now: Instant) -> bool:
        """After a freeze, read the sockets first: the answer that a timer would miss may be waiting there."""
        if not self._reading_until_ns and now.mono_ns - self.group.wake_ns > _FROZEN_NS:
            self._reading_until_ns = now.mono_ns + _READ_FIRST_NS
        if now.mono_ns < self._reading_until_ns:
            self.group.wake_ns = self._reading_until_ns
            return True
        self._reading_until_ns = 0
        return False

    def _commit(self, now: Instant) -> bool:
        try:
            self.group.store.commit(now)
        except StoreError as error:
            if self.stall is None:
                self.notify("journal", "cannot be written: nothing is forwarded", str(error))
            self.stall, self._retry_ns = str(error), now.mono_ns + _STORE_RETRY_NS
            return False
        if self.stall is not None:
            self.stall = None
            self.notify("journal", "can be written again", "")
            for session in self.sessions:
                session.excuse_silence(now)
        return True

    def _is_not_reading(self, session: Session) -> bool:
        connection = session.connection
        return (
            connection is not None
            and connection.backlog_bytes + session.deferred_bytes() > self._unsent_bytes
        )

    def _cut_off_slow_readers(self, now: Instant) -> None:
        for session in list(self.group.touched):  # the application will touch others as it hears of this
            if self._is_not_reading(session):
                session.disconnect("the peer is not reading (limits.unsent_bytes)", now)

    def _read_logon(self, connection: Connection, data: bytes, now: Instant) -> None:
        try:
            session = self._awaiting_logon[connection].reader.receive(data, now)
        except RefusedError as error:
            self._turn_away(connection, str(error), error.reply)
            return
        if session is not None:
            del self._awaiting_logon[connection]
            self._attached[connection] = session
            self.receive(connection, b"", now)

    def _turn_away(self, connection: Connection, reason: str, reply: bytes = b"") -> None:
        self._awaiting_logon.pop(connection, None)
        connection.is_open = False
        self._refusals.append(Output(connection, reply, True))
        self.notify(connection.host, "connection refused", reason)
