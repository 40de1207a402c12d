"""A session of any wire protocol: all that the engine, the shell and an operator know of one.

A protocol subclasses `Session`. The subclass must be in pyproject.toml's list of compiled modules, since only
a compiled class can inherit from a compiled one.
"""

from abc import abstractmethod
from collections.abc import Callable
from enum import Enum
from typing import Final

from gateway.clock import NEVER, Instant
from gateway.engine.connection import Connection, Output, SendBuffer
from gateway.engine.schedule import Schedule
from gateway.engine.store import Store, Traffic

Notify = Callable[[str, str, str], None]  # the session's name (or the peer's address), the event, a detail

_MAX_REFUSAL: Final = 500


class State(Enum):
    DISCONNECTED = "disconnected"
    LOGON_SENT = "logon_sent"  # connected, and the handshake is not over
    ACTIVE = "active"
    LOGOUT_SENT = "logout_sent"


class SessionGroup:
    """The sessions of one engine, what they share, and what they leave for the end of a step."""

    def __init__(self, store: Store, notify: Notify) -> None:
        self.store = store
        self.notify = notify
        self.sessions: list[Session] = []
        self.touched: list[Session] = []  # those with something to record, in the order of writing
        self.outputs: list[Output] = []
        self.wake_ns = NEVER


class Session:  # no ABC: once compiled, its subclasses would share one cache of `isinstance` answers
    def __init__(
        self, group: SessionGroup, name: str, session_id: str, is_initiator: bool, schedule: Schedule | None
    ) -> None:
        """Joins `group`. The store keeps it under `name`, and `session_id` says who its two ends are."""
        self.name = name
        self.is_initiator = is_initiator
        self.schedule = schedule
        self.numbers = group.store.numbers(name, session_id)
        self.traffic = Traffic()
        self.send_buffer = SendBuffer()
        self.connection: Connection | None = None
        self.state = State.DISCONNECTED
        self.is_up = False  # logged on, and not on the way out
        self.is_graceful = False  # one end chose to log out; it was not a drop or an error
        self.wake_ns = NEVER  # when `tick` is due; may be early, never late
        self.give_up_ns = NEVER  # when to stop waiting for the peer to answer our logon or logout
        self.refusal: str | None = None  # why the peer last logged us out, until the next logon
        self.logon_count = 0
        self.refusal_count = 0
        self.received_count = 0
        self.sent_count = 0
        self.resent_count = 0
        self.gap_count = 0
        self.reject_count = 0
        self.irregular_count = 0
        self._group = group
        self._down_reasons: dict[str, str] = {}  # by cause
        self._is_touched = False
        group.sessions.append(self)

    # What each protocol supplies

    @abstractmethod
    def initiate(self, connection: Connection, now: Instant) -> None:
        """Take a connection that has just been dialled, and start to log on."""

    @abstractmethod
    def receive(self, data: bytes, now: Instant) -> None:
        """Frame and handle bytes from the session's connection, until that closes."""

    @abstractmethod
    def tick(self, now: Instant) -> None:
        """Do what is due. `wake_ns` has been cleared, so call `wake_by` for all that is still to come."""

    @abstractmethod
    def excuse_silence(self, now: Instant) -> None:
        """The gateway was not reading, so start again each wait for the peer."""

    @abstractmethod
    def log_out(self, reason: str, now: Instant) -> None:
        """Tell the peer that the session is ending, and wait briefly for its answer."""

    @abstractmethod
    def hang_up(self, reason: str, now: Instant) -> None:
        """Tell the peer that the session is ending, and close without waiting."""

    @abstractmethod
    def renumber(self, next_in: int | None, next_out: int | None, now: Instant) -> None:
        """An operator's correction, made while disconnected. With neither number, a full reset."""

    @abstractmethod
    def deferred_bytes(self) -> int:
        """How much waits in the session to be sent in a later step, such as behind a resend."""

    @abstractmethod
    def on_closed(self) -> None:
        """The connection is closing: forget what belonged to it."""

    @abstractmethod
    def on_down(self, reason: str, now: Instant) -> None:
        """`is_up` has just become false: tell the application."""

    # For routes and operators

    def is_in_hours(self, now: Instant) -> bool:
        return self.schedule is None or now.wall_ns < self.schedule.latest_period(now.wall_ns).end_ns

    @property
    def down_reason(self) -> str | None:
        """Why the session is being kept down, if it is."""
        return "; ".join(self._down_reasons.values()) or None

    def keep_down(self, cause: str, reason: str, now: Instant) -> None:
        """Log out, and stay so until `allow_logon` has been called for every cause.

        Meanwhile an initiator does not dial, and an acceptor refuses each logon with the reason.
        """
        self._down_reasons[cause] = reason
        self.log_out(reason, now)

    def allow_logon(self, cause: str) -> None:
        self._down_reasons.pop(cause, None)

    def disconnect(self, reason: str, now: Instant) -> None:
        """Write what is ready, then close, with no word to the peer."""
        if self.connection is not None:
            self.close_connection()
            self.report_end(reason, now)

    def leave_by(self, deadline_ns: int) -> None:
        """Cut the connection rather than let this step's output leave later."""
        self.send_buffer.deadline_ns = min(self.send_buffer.deadline_ns, deadline_ns)

    def write_last(self) -> None:
        """Have this step's output written after that of every other session so far."""
        self.touch()
        self._group.touched.remove(self)
        self._group.touched.append(self)

    def record(self) -> None:
        """Hand the traffic so far to the store."""
        self._group.store.record(self.name, self.numbers, self.traffic)

    # For the engine

    def may_dial(self, now: Instant) -> bool:
        return self.down_reason is None and self.is_in_hours(now)

    def flush(self) -> None:
        """End a step: hand its traffic to the store, and its bytes to the engine."""
        self._is_touched = False
        self.record()
        if self.send_buffer.messages and self.connection is not None:
            self._group.outputs.append(self.send_buffer.take(self.connection, False))

    # For subclasses

    def touch(self) -> None:
        """Have `flush` called at the end of this step. Due after any change to numbers, traffic or buffer."""
        if not self._is_touched:
            self._is_touched = True
            self._group.touched.append(self)

    def wake_by(self, mono_ns: int) -> None:
        self.wake_ns = min(self.wake_ns, mono_ns)
        self._group.wake_ns = min(self._group.wake_ns, mono_ns)

    def notify(self, event: str, detail: str) -> None:
        self._group.notify(self.name, event, detail)

    def enter(self, state: State, give_up_ns: int = NEVER) -> None:
        self.state = state
        self.give_up_ns = give_up_ns
        self.wake_by(give_up_ns)

    def is_new_period(self, now: Instant) -> bool:
        """Whether the schedule has begun another period since the numbers last started from 1."""
        schedule, began_ns = self.schedule, self.numbers.began_ns
        return schedule is not None and 0 < began_ns < schedule.latest_period(now.wall_ns).start_ns

    def note_refusal(self, why: str) -> None:
        """The peer has refused our logon, or logged us out unasked. The shell then dials less often."""
        self.refusal = why[:_MAX_REFUSAL]
        self.refusal_count += 1

    def report_up(self) -> None:
        self.is_up, self.is_graceful = True, False
        self.notify("logged on", f"next in {self.numbers.next_in}, next out {self.numbers.next_out}")

    def report_end(self, reason: str, now: Instant) -> None:
        if self.is_up:
            self.is_up = False
            self.notify("logged out", reason)
            self.on_down(reason, now)
        else:
            self.notify("disconnected", reason)

    def close_connection(self) -> None:
        """Have the shell write the send buffer and then close the socket."""
        connection = self.connection
        if connection is not None:
            self._group.outputs.append(self.send_buffer.take(connection, True))
            self.on_closed()
            self.touch()
            connection.is_open = False
            self.connection = None
            self.enter(State.DISCONNECTED)
