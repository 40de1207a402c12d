"""One FIX session, acceptor or initiator, without I/O.

A Session owns the state, the numbers and the ways to end. Its parts do the rest: `Handshake` logs on, `Inbox`
puts what arrives in sequence, `Outbox` numbers and resends, and `Pulse` keeps the line alive.
"""

from typing import Final

from gateway.clock import MILLISECOND, NEVER, SECOND, Instant
from gateway.engine.connection import Connection
from gateway.engine.engine import Engine
from gateway.engine.session import Session, State
from gateway.engine.store import Sent
from gateway.fix.session.application import Application
from gateway.fix.session.checks import Checks
from gateway.fix.session.heartbeats import Pulse
from gateway.fix.session.inbox import Inbox
from gateway.fix.session.leniency import WRONG_VERSION, excused
from gateway.fix.session.logon import Handshake
from gateway.fix.session.mismatch import too_low
from gateway.fix.session.observer import Observer
from gateway.fix.session.outbox import Outbox
from gateway.fix.session.settings import SessionSettings
from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.codec import Value, encode, number
from gateway.fix.wire.faults import Fault, GarbledError
from gateway.fix.wire.framing import Framer, OversizeError
from gateway.fix.wire.message import Message, parse
from gateway.fix.wire.replies import reject_payload

MAX_UNDELIVERED: Final = 100_000  # carried over a reset

_RESEND_BACKLOG_BYTES: Final = 64 * 1024
_RESEND_PAUSE_NS: Final = 5 * MILLISECOND
_MAX_IRREGULARITIES: Final = 64


class FixSession(Session):
    application: Application

    def __init__(
        self, settings: SessionSettings, engine: Engine, application: Application | None = None
    ) -> None:
        """Joins `engine`. Without an application, set `application` before the first connection."""
        super().__init__(
            engine.group, settings.name, settings.session_id, settings.initiator, settings.schedule
        )
        self.settings = settings
        if application is not None:
            self.application = application
        self.observer = Observer()
        self.is_closing_gap = False  # the latest resend began before this connection's Logon
        self.checks = Checks(settings)
        self.outbox = Outbox(settings, self.numbers, self.traffic, engine.group.store, self.send_buffer)
        self._message_bytes = engine.limits.message_bytes
        self._framer = Framer(self._message_bytes)
        self.inbox: Inbox = Inbox(self)
        self.pulse: Pulse = Pulse(self)
        self._handshake: Handshake = Handshake(self)
        self._irregularities: set[str] = set()  # the kinds that have been logged
        self._is_asked_ahead = False  # by a request that has yet to open its gap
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

    @property
    def is_behind(self) -> bool:
        """Whether the peer has sent messages that have yet to be read."""
        return self.inbox.has_gap or self._is_asked_ahead

    def forward(self, message: Message, now: Instant) -> int:
        """Send on what another session received. Returns the number that it was given here."""
        seq = self.send(message.msg_type, message.onward(message.payload()), now, message.seq)
        if message.layout.has_secrets:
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

    @property
    def logon_seq(self) -> int:
        """The number of our latest Logon."""
        return self._handshake.logon_seq

    def ask_for_reset(self) -> None:
        """Put 141=Y in the next Logon."""
        self._handshake.must_ask_for_reset = True

    def log_out(self, reason: str, now: Instant) -> None:
        """Send Logout and wait briefly for the peer's."""
        if self.state is State.LOGON_SENT:
            self.disconnect(reason, now)
        elif self.is_up:
            self.report_end(reason, now)
            self.say(msgtypes.LOGOUT, [(tags.TEXT, reason)], now)
            if self.connection is not None:
                self.enter(State.LOGOUT_SENT, now.mono_ns + self.settings.limits.logout_timeout_ns)

    def hang_up(self, reason: str, now: Instant, text: str | None = None) -> None:
        """Send Logout and close without waiting."""
        if self.state is not State.LOGOUT_SENT and self.connection is not None:
            self.report_end(reason, now)
            self.outbox.abandon_resend()
            self.say(msgtypes.LOGOUT, [(tags.TEXT, reason if text is None else text)], now)
        self.close_connection()

    def renumber(self, next_in: int | None, next_out: int | None, now: Instant) -> None:
        """An operator's correction, made while disconnected. With neither number, a full reset."""
        assert self.connection is None
        is_full_reset = next_in is None and next_out is None
        kept_in, kept_out = self.numbers.next_in, self.numbers.next_out
        self.record()
        # Numbers that will be used again can no longer name what they named until now.
        undelivered = self.reset(now) if is_full_reset or (next_out or kept_out) < kept_out else None
        self._handshake.must_ask_for_reset = is_full_reset and self.settings.initiator
        self.refusal = None
        if not is_full_reset:
            self.numbers.next_in = next_in or kept_in
            self.outbox.start_at(next_out or kept_out)
        self.touch()
        if undelivered is not None:
            self.tell_of_reset(undelivered, now)
        self.observer.on_renumbered(kept_in, is_full_reset, now)

    # For the engine

    def initiate(self, connection: Connection, now: Instant) -> None:
        self._framer = Framer(self._message_bytes)
        self._handshake.initiate(connection, now)

    def accept(self, connection: Connection, framer: Framer, logon: Message, now: Instant) -> str | None:
        """Take a connection and its Logon, or say why not. A refusal changes nothing."""
        logon.seq = number(logon.get(tags.MSG_SEQ_NUM))
        refusal = self._handshake.accept(connection, logon, now)
        if refusal is None:
            self._framer = framer
        return refusal

    def receive(self, data: bytes, now: Instant) -> None:
        framer = self._framer
        framer.feed(data)
        has_complained = False  # once in a read is enough, however much of it is noise
        while self.connection is not None:
            try:
                message = framer.next()
            except OversizeError as oversize:
                self._refuse_oversize(oversize.seq, str(oversize), now)
                continue
            except GarbledError as garbled:
                if not has_complained:
                    has_complained = True
                    self.notify("garbled message ignored", str(garbled))
                continue
            if message is None:
                break
            self._receive_message(message, now)

    def flush(self) -> None:
        self._has_resent = False
        super().flush()

    def deferred_bytes(self) -> int:
        return self.outbox.deferred_bytes

    def on_closed(self) -> None:
        self.outbox.abandon_resend()
        self.inbox.forget_gap()
        self.is_closing_gap = False

    def on_down(self, reason: str, now: Instant) -> None:
        self.application.on_logout(reason, now)

    def _receive_message(self, message: Message, now: Instant) -> None:
        self.pulse.hear(now)
        message.seq = number(message.get(tags.MSG_SEQ_NUM))
        if self.settings.is_lenient:
            message = self._excuse(message, now)
        if self.state is State.LOGON_SENT:
            self._handshake.receive_answer(message, now)
        else:
            self.inbox.receive(message, now)

    def _refuse_oversize(self, seq: int, reason: str, now: Instant) -> None:
        if self.is_up and seq == self.numbers.next_in:
            # Count it, or the peer would send it again after every logon.
            self.numbers.next_in += 1
            self.say(msgtypes.REJECT, [(tags.REF_SEQ_NUM, seq), (tags.TEXT, reason)], now)
            self.observer.on_refused(seq, None, reason, now)
        self.hang_up(reason, now)

    def excuse_silence(self, now: Instant) -> None:
        """We were not listening, so the peer is not to blame."""
        self.pulse.hear(now)

    def tick(self, now: Instant) -> None:
        if now.mono_ns >= self.give_up_ns:
            unanswered = "Logon (limits.logon_timeout_s)" if self.state is State.LOGON_SENT else "Logout"
            self.disconnect(f"no answer to our {unanswered}", now)
        self.wake_by(self.give_up_ns)
        self._continue_resend(now)
        if self.is_up and self.settings.schedule is not None:
            if not self.is_in_hours(now) or self.is_new_period(now):
                self.log_out("the session's scheduled period is over", now)
            # The wall clock may be set at any time, so look again at each whole second.
            self.wake_by(now.mono_ns + SECOND - now.wall_ns % SECOND)
        if self.is_up:
            self.inbox.tick(now)
            self.pulse.tick(now)

    # For the session's own parts

    def say(self, msg_type: bytes, fields: list[tuple[int, Value]], now: Instant) -> None:
        self._say(msg_type, encode(fields), now)

    def reject(self, message: Message, fault: Fault, now: Instant) -> None:
        self._say(msgtypes.REJECT, reject_payload(message, fault, self.settings.version), now)
        self.traffic.set_aside.append(self.settings.masked(message))
        self.reject_count += 1
        self.notify("message rejected", f"MsgSeqNum {message.seq}: {fault}")

    def note_resend_request(self, begin: int, request: Message, now: Instant) -> None:
        """`request` is a ResendRequest, or a Logon with 789."""
        unread = self.inbox.waiting() + ([request] if request.seq > self.numbers.next_in else [])
        self._is_asked_ahead = request.seq > self.numbers.next_in
        is_at_logon = 0 <= request.seq - self._handshake.peer_logon_seq <= 1 and begin <= self.logon_seq
        self.observer.on_resend_request(begin, unread, is_at_logon, now)

    def resend(self, begin: int, end: int, now: Instant) -> None:
        is_widened = self.is_closing_gap and self.outbox.is_resending
        self.is_closing_gap = is_widened or begin < self._handshake.logon_seq
        self.outbox.start_resend(begin, end)
        self._continue_resend(now)
        self._is_asked_ahead = False

    def log_on_again(self, message: Message, now: Instant) -> None:
        self._handshake.receive_reset(message, now)

    def reset(self, now: Instant) -> list[Sent]:
        """Start both numbers again. Returns what the peer was never given."""
        self.outbox.abandon_resend()
        self.observer.before_reset(self.is_new_period(now), now)
        undelivered = self.outbox.read_undelivered(MAX_UNDELIVERED + 1)
        if len(undelivered) > MAX_UNDELIVERED:
            undelivered.pop()
            self.notify("messages lost in a reset", f"the journal has those after {undelivered[-1].seq}")
        self.record()
        numbers = self.numbers
        numbers.epoch += 1
        numbers.began_ns = now.wall_ns
        numbers.next_in = 1
        numbers.undelivered_from = 0
        self.outbox.start_again()
        self.inbox.forget_gap()
        self.touch()
        return undelivered

    def tell_of_reset(self, undelivered: list[Sent], now: Instant) -> None:
        self.application.on_reset(self.observer.after_reset(undelivered, now), now)

    def refuse_too_low(self, expected: int, received: int, now: Instant) -> None:
        self.hang_up(f"MsgSeqNum too low, expecting {expected} but received {received}", now)
        self.observer.on_mismatch(too_low(expected, received), now)

    def _excuse(self, message: Message, now: Instant) -> Message:
        """The message as it is to be handled. A fault that stands is found again in its turn."""
        is_in_version = message.layout.begin_string == self.settings.version.begin_string
        fault = self.checks.fatal_fault(message, now) if is_in_version else WRONG_VERSION
        if fault is None:
            fault = self.checks.fault(message)
        if fault is None:
            message.is_checked = True
            return message
        whole = excused(message, fault, self.observer.is_own)
        if whole is None:
            return message
        self.irregular_count += 1
        if str(fault) not in self._irregularities and len(self._irregularities) < _MAX_IRREGULARITIES:
            self._irregularities.add(str(fault))
            self.notify("irregular message accepted", f"MsgSeqNum {message.seq}: {fault}")
        return whole

    def _say(self, msg_type: bytes, payload: bytes, now: Instant) -> None:
        if self.connection is not None:  # the application may have closed it from a callback
            self.touch()
            self.sent_count += 1
            self.outbox.put(self.outbox.number(msg_type, payload, 0, False, now), NEVER, now)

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
