"""The first layer of a FIX session: what it sends, what it sends again, and its Logout."""

from typing import Final

from gateway.clock import MILLISECOND, NEVER, Instant
from gateway.engine.engine import Engine
from gateway.engine.session import Session, State
from gateway.fix.session.application import Application
from gateway.fix.session.observer import Observer
from gateway.fix.session.outbox import Outbox
from gateway.fix.session.settings import SessionSettings
from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.codec import Value, encode
from gateway.fix.wire.message import Message, parse

_RESEND_BACKLOG_BYTES: Final = 64 * 1024
_RESEND_PAUSE_NS: Final = 5 * MILLISECOND


class SendingSession(Session):
    application: Application

    def __init__(self, settings: SessionSettings, engine: Engine) -> None:
        super().__init__(
            engine.group, settings.name, settings.session_id, settings.initiator, settings.schedule
        )
        self.settings = settings
        self.observer = Observer()
        self.is_closing_gap = False  # the latest resend began before this connection's Logon
        self.logon_seq = 0  # the number of our latest Logon
        self.outbox = Outbox(settings, self.numbers, self.traffic, engine.group.store, self.send_buffer)
        self._is_asked_ahead = False  # the ResendRequest being answered came ahead of its turn
        self._has_resent = False  # in this step

    # For the application

    @property
    def is_clear(self) -> bool:
        """Whether a message sent now would leave now."""
        connection = self.connection
        return (
            self.is_up
            and connection is not None
            and not (connection.backlog_bytes or self.outbox.is_resending)
        )

    def forward(self, message: Message, now: Instant) -> int:
        """Send on what another session received. Returns the number that it was given here."""
        seq = self.send(message.msg_type, message.onward(message.payload()), now, message.seq)
        if message.has_secrets:
            self.outbox.mask_last()
        return seq

    def send(
        self, msg_type: bytes, payload: bytes, now: Instant, origin: int = 0, deadline_ns: int = 0
    ) -> int:
        """`payload` is any further header fields, then the body. A deadline marks the message as timed.

        With no peer logged on, the message is kept until the peer asks for it.
        """
        seq = self.numbers.next_out
        self.touch()
        self.sent_count += 1
        raw = self.outbox.number(msg_type, payload, origin, deadline_ns != 0, now)
        if self.state is State.ACTIVE:
            self.outbox.put(raw, deadline_ns or NEVER, now)
        else:
            self.outbox.note_undelivered(seq)
        return seq

    def mask_last(self) -> None:
        """Keep the secrets of the message just sent out of the store."""
        self.outbox.mask_last()

    def origin_of(self, seq: int) -> int:
        """The number that our message `seq` had on the session it came from; 0 if none is known."""
        return self.outbox.origin_of(seq)

    def find_sent(self, seq: int) -> Message | None:
        sent = self.outbox.find(seq)
        return None if sent is None else parse(sent.raw)

    # For a route's recovery

    @property
    def is_resending(self) -> bool:
        return self.outbox.is_resending

    @property
    def withheld_through(self) -> int:
        return self.outbox.withheld_through

    @property
    def origins_valid_from(self) -> int:
        return self.outbox.origins_valid_from

    def withhold_through(self, seq: int) -> None:
        """Until the next reset, answer any request for our messages up to `seq` with a gap fill."""
        self.outbox.withheld_through = max(self.outbox.withheld_through, seq)

    def adjust_resend(self, withheld: set[int], spared: set[int]) -> None:
        """In the resend under way, gap-fill `withheld` too, and exempt `spared` from `withhold_through`."""
        self.outbox.withheld, self.outbox.spared = withheld, spared

    def is_spared(self, seq: int) -> bool:
        return self.outbox.is_resending and seq in self.outbox.spared

    def void_origins(self, before: int | None = None) -> None:
        """The session that our messages came from was renumbered, so their origins name nothing any more."""
        self.outbox.origins_valid_from = self.numbers.next_out if before is None else before

    def resend(self, begin: int, end: int, now: Instant) -> None:
        is_widened = self.is_closing_gap and self.outbox.is_resending
        self.is_closing_gap = is_widened or begin < self.logon_seq
        self.outbox.start_resend(begin, end)
        self._continue_resend(now)
        self._is_asked_ahead = False

    # Ending

    def log_out(self, reason: str, now: Instant) -> None:
        """Send Logout and wait briefly for the peer's."""
        if self.state is State.LOGON_SENT:
            self.disconnect(reason, now)
        elif self.is_up:
            self.is_graceful = True
            self.report_end(reason, now)
            self._send_admin(msgtypes.LOGOUT, [(tags.TEXT, reason)], now)
            if self.connection is not None:
                self.enter(State.LOGOUT_SENT, now.mono_ns + self.settings.limits.logout_timeout_ns)

    def hang_up(self, reason: str, now: Instant, text: str | None = None) -> None:
        """Send Logout and close without waiting."""
        if self.state is not State.LOGOUT_SENT and self.connection is not None:
            self.report_end(reason, now)
            self.outbox.abandon_resend()
            self._send_admin(msgtypes.LOGOUT, [(tags.TEXT, reason if text is None else text)], now)
        self.close_connection()

    # For the engine

    def flush(self) -> None:
        self._has_resent = False
        super().flush()

    def deferred_bytes(self) -> int:
        return self.outbox.deferred_bytes

    def on_down(self, reason: str, now: Instant) -> None:
        self.application.on_logout(reason, now)

    # For the layers above

    def _continue_resend(self, now: Instant) -> None:
        connection = self.connection
        if connection is None or not self.outbox.is_resending:
            return
        if connection.backlog_bytes > _RESEND_BACKLOG_BYTES:
            self.wake_by(now.mono_ns + _RESEND_PAUSE_NS)
            return
        if not self._has_resent:  # one slice in a step, however many requests the step read
            self._has_resent = True
            self.touch()
            if self.observer.is_ready_to_resend(now) and self.outbox.is_resending:
                self.outbox.continue_resend(self.application, now)
                self.resent_count = self.outbox.resent_count
        if self.outbox.is_resending:
            self.wake_by(now.mono_ns)

    def _send_admin(self, msg_type: bytes, fields: list[tuple[int, Value]], now: Instant) -> None:
        self._send_admin_payload(msg_type, encode(fields), now)

    def _send_admin_payload(self, msg_type: bytes, payload: bytes, now: Instant) -> None:
        if self.connection is not None:  # the application may have closed it from a callback
            self.touch()
            self.sent_count += 1
            self.outbox.put(self.outbox.number(msg_type, payload, 0, False, now), NEVER, now)
