"""Sessions joined to connections, a store and one timer. A shell feeds it events and does what it asks.

After each event the shell calls `collect`, writes the outputs in order, and sleeps until `wake_ns`.
"""

from typing import Final, Protocol

from gateway.clock import MILLISECOND, NEVER, Instant
from gateway.engine.connection import Connection, Output
from gateway.engine.step import Agenda, Notify
from gateway.engine.store import Store, StoreError
from gateway.fix.session.application import Application
from gateway.fix.session.session import Session
from gateway.fix.session.settings import Limits, SessionSettings
from gateway.fix.wire import tags
from gateway.fix.wire.codec import readable
from gateway.fix.wire.faults import GarbledError
from gateway.fix.wire.framing import OversizeError
from gateway.fix.wire.message import Message

TOO_MANY_AWAIT_LOGON: Final = "too many await logon (limits.pending_logons)"

_STORE_RETRY_NS: Final = 100 * MILLISECOND


class Timers(Protocol):
    """The application's own use of time."""

    @property
    def wake_ns(self) -> int: ...

    def tick(self, now: Instant) -> None: ...


def _ignore(name: str, event: str, detail: str) -> None:
    pass


class Engine:
    def __init__(self, store: Store, limits: Limits | None = None, notify: Notify = _ignore) -> None:
        self.limits = limits or Limits()
        self.sessions: list[Session] = []
        self.timers: Timers | None = None
        self.stall: str | None = None  # why the store cannot be written; the shell must not read meanwhile
        self.is_stopping = False
        self._agenda = Agenda(store, notify)
        self._acceptors: dict[tuple[bytes | None, ...], Session] = {}
        self._attached: dict[Connection, Session] = {}
        self._awaiting_logon: dict[Connection, int] = {}  # deadlines, so the earliest is first
        self._refusals: list[Output] = []  # they owe nothing to the store, so a stall does not keep them
        self._retry_ns = NEVER

    def add_session(self, settings: SessionSettings, application: Application) -> Session:
        session = Session(settings, application, self._agenda)
        self.sessions.append(session)
        if not settings.initiator:
            names = (settings.version.begin_string, settings.target_comp_id, settings.sender_comp_id)
            self._acceptors[(*names, *settings.peer_sub_ids)] = session
        return session

    def notify(self, name: str, event: str, detail: str) -> None:
        self._agenda.notify(name, event, detail)

    def accept(self, host: str, now: Instant) -> Connection:
        """A peer has connected to a listener."""
        connection = Connection(host, self.limits.message_bytes)
        if self.stall is not None or self.is_stopping:
            self._turn_away(connection, self.stall or "shutting down")
            return connection
        if len(self._awaiting_logon) >= self.limits.pending_logons:
            # The oldest goes, so that idle connections cannot keep a real trader out.
            self._turn_away(next(iter(self._awaiting_logon)), TOO_MANY_AWAIT_LOGON)
        deadline_ns = self._awaiting_logon[connection] = now.mono_ns + self.limits.logon_timeout_ns
        self._agenda.wake_ns = min(self._agenda.wake_ns, deadline_ns)
        return connection

    def may_dial(self, session: Session, now: Instant) -> bool:
        is_wanted = session.down_reason is None and session.is_in_hours(now)
        return is_wanted and self.stall is None and not self.is_stopping

    def dialled(self, session: Session, host: str, now: Instant) -> Connection:
        """An initiator's connection has been made."""
        connection = Connection(host, self.limits.message_bytes)
        if self.may_dial(session, now):
            self._attached[connection] = session
            session.initiate(connection, now)
        else:
            self._turn_away(connection, "no longer wanted")
        return connection

    def receive(self, connection: Connection, data: bytes, now: Instant) -> None:
        framer = connection.framer
        framer.feed(data)
        session = self._attached.get(connection)
        has_complained = False  # once in a read is enough, however much of it is noise
        while connection.is_open:
            try:
                message = framer.next()
            except (GarbledError, OversizeError) as error:
                if session is None:
                    self._turn_away(connection, f"not a Logon: {error}")
                elif isinstance(error, OversizeError):
                    session.refuse_oversize(error.seq, str(error), now)
                elif not has_complained:
                    has_complained = True
                    session.notify("garbled message ignored", str(error))
                continue
            if message is None:
                break
            if session is None:
                session = self._log_on(connection, message, now)
            else:
                session.receive(message, now)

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
        return self._agenda.wake_ns if timers is None else min(self._agenda.wake_ns, timers.wake_ns)

    def tick(self, now: Instant) -> None:
        if self.stall is not None:
            return
        if self.timers is not None and now.mono_ns >= self.timers.wake_ns:
            self.timers.tick(now)
        agenda = self._agenda
        if now.mono_ns < agenda.wake_ns:
            return
        agenda.wake_ns = NEVER
        for connection, deadline_ns in list(self._awaiting_logon.items()):
            if deadline_ns > now.mono_ns:
                agenda.wake_ns = deadline_ns
                break
            self._turn_away(connection, "no Logon in time (limits.logon_timeout_s)")
        for session in self.sessions:
            if session.wake_ns <= now.mono_ns:
                session.tick(now)
            agenda.wake_ns = min(agenda.wake_ns, session.wake_ns)

    def collect(self, now: Instant) -> list[Output]:
        """End a step: commit it to the store, and only then give out its bytes."""
        agenda = self._agenda
        for session in agenda.touched:
            if self._is_not_reading(session):
                self._cut_off_slow_readers(now)
                break
        for session in agenda.touched:
            session.flush()
        agenda.touched.clear()
        outputs: list[Output] = []
        if self._commit(now):
            outputs, agenda.outputs = agenda.outputs, outputs
        if self._refusals:
            outputs += self._refusals
            self._refusals = []
        return outputs

    def _commit(self, now: Instant) -> bool:
        try:
            self._agenda.store.commit(now)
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
            and connection.backlog_bytes + session.outbox.deferred_bytes > self.limits.unsent_bytes
        )

    def _cut_off_slow_readers(self, now: Instant) -> None:
        for session in list(self._agenda.touched):  # the application will touch others as it hears of this
            if self._is_not_reading(session):
                session.disconnect("the peer is not reading (limits.unsent_bytes)", now)

    def _log_on(self, connection: Connection, message: Message, now: Instant) -> Session | None:
        key = (
            message.layout.begin_string,
            message.get(tags.SENDER_COMP_ID),
            message.get(tags.TARGET_COMP_ID),
        )
        sender, target = message.get(tags.SENDER_SUB_ID), message.get(tags.TARGET_SUB_ID)
        session: Session | None = None
        for sub_ids in [(sender, target), (sender, None), (None, target), (None, None)]:
            session = session or self._acceptors.get((*key, *sub_ids))
        if session is None:
            names = readable(b"8=%b 49=%b 56=%b" % (key[0], key[1] or b"", key[2] or b""))
            names += readable(
                (b" 50=%b" % sender if sender else b"") + (b" 57=%b" % target if target else b"")
            )
            self._turn_away(connection, f"no session is set up for {names[:120]}")
        elif (refusal := session.accept(connection, message, now)) is not None:
            # No Logout: it would need one of the session's numbers, and this peer has no right to one.
            self._turn_away(connection, f"{session.settings.name}: {refusal}")
        else:
            del self._awaiting_logon[connection]
            self._attached[connection] = session
        return session

    def _turn_away(self, connection: Connection, reason: str) -> None:
        self._awaiting_logon.pop(connection, None)
        connection.is_open = False
        self._refusals.append(Output(connection, b"", True))
        self.notify(connection.host, "connection refused", reason)
