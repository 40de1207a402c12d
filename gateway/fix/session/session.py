"""One FIX session, acceptor or initiator, without I/O.

A Session owns the state, the numbers and the ways to end. Its parts do the rest: `Handshake` logs on, `Inbox`
puts what arrives in sequence, `Outbox` numbers and resends, and `Pulse` keeps the line alive.
"""

from typing import Final

from gateway.clock import MILLISECOND, NEVER, SECOND, Instant
from gateway.engine.connection import Connection, Output
from gateway.engine.step import Agenda, Notify
from gateway.engine.store import Sent, Traffic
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
from gateway.fix.session.state import State
from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.codec import Value, encode, number
from gateway.fix.wire.faults import Fault
from gateway.fix.wire.message import Message, parse
from gateway.fix.wire.replies import reject_payload

__all__ = ["MAX_UNDELIVERED", "Application", "Notify", "Session", "State"]

MAX_UNDELIVERED: Final = 100_000  # carried over a reset

_RESEND_BACKLOG_BYTES: Final = 64 * 1024
_RESEND_PAUSE_NS: Final = 5 * MILLISECOND
_MAX_REFUSAL: Final = 500
_MAX_IRREGULARITIES: Final = 64


class Session:
    def __init__(self, settings: SessionSettings, application: Application, agenda: Agenda) -> None:
        self.settings = settings
        self.application = application
        self.observer = Observer()
        self.numbers = agenda.store.numbers(settings.name, settings.session_id)
        self.traffic = Traffic()
        self.state = State.DISCONNECTED
        self.is_up = False  # logged on, and not on the way out
        self.is_closing_gap = False  # the latest resend began before this connection's Logon
        self.connection: Connection | None = None
        self.wake_ns = NEVER  # may be early, never late
        self.received_count = 0
        self.gap_count = 0
        self.reject_count = 0
        self.irregular_count = 0
        self.logon_count = 0
        self.refusal_count = 0
        self.refusal: str | None = None  # why the peer last turned us away, until it lets us stay
        self.checks = Checks(settings)
        self.outbox = Outbox(settings, self.numbers, self.traffic, agenda.store)
        self.inbox: Inbox = Inbox(self)
        self.pulse: Pulse = Pulse(self)
        self._handshake: Handshake = Handshake(self)
        self._agenda = agenda
        self._irregularities: set[str] = set()  # the kinds that have been logged
        self._down_reasons: dict[str, str] = {}
        self._is_asked_ahead = False  # by a request that has yet to open its gap
        self._is_touched = False
        self._has_resent = False  # in this step
        self._give_up_ns = NEVER  # on an answer to our Logon or Logout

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
        raw = self.outbox.number(msg_type, payload, origin, deadline_ns != 0, now)
        if self.state is State.ACTIVE:
            self.outbox.put(raw, deadline_ns or NEVER, now)
        else:
            self.outbox.note_undelivered(seq)
        return seq

    def mask_last(self) -> None:
        """Keep the secrets of the message just sent out of the store."""
        self.outbox.mask_last()

    def leave_by(self, deadline_ns: int) -> None:
        """Cut the connection rather than let this step's output leave later."""
        self.outbox.deadline_ns = min(self.outbox.deadline_ns, deadline_ns)

    def write_last(self) -> None:
        """Have this step's output written after that of every other session so far."""
        self.touch()
        self._agenda.touched.remove(self)
        self._agenda.touched.append(self)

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

    def is_in_hours(self, now: Instant) -> bool:
        schedule = self.settings.schedule
        return schedule is None or now.wall_ns < schedule.latest_period(now.wall_ns).end_ns

    @property
    def down_reason(self) -> str | None:
        """Why the session is being kept down, if it is."""
        return "; ".join(self._down_reasons.values()) or None

    def keep_down(self, cause: str, reason: str, now: Instant) -> None:
        """Log out, and stay so until every cause is let up.

        Meanwhile an initiator does not dial, and an acceptor answers a Logon with a Logout that says why.
        """
        self._down_reasons[cause] = reason
        self.log_out(reason, now)

    def let_up(self, cause: str) -> None:
        self._down_reasons.pop(cause, None)

    def log_out(self, reason: str, now: Instant) -> None:
        """Send Logout and wait briefly for the peer's."""
        if self.state is State.LOGON_SENT:
            self.disconnect(reason, now)
        elif self.is_up:
            self._go_down(reason, now)
            self.say(msgtypes.LOGOUT, [(tags.TEXT, reason)], now)
            if self.connection is not None:
                self.enter(State.LOGOUT_SENT, now.mono_ns + self.settings.limits.logout_timeout_ns)

    def hang_up(self, reason: str, now: Instant, text: str | None = None) -> None:
        """Send Logout and close without waiting."""
        if self.state is not State.LOGOUT_SENT and self.connection is not None:
            self._tell_of_end(reason, now)
            self.outbox.abandon_resend()
            self.say(msgtypes.LOGOUT, [(tags.TEXT, reason if text is None else text)], now)
        self._close()

    def disconnect(self, reason: str, now: Instant) -> None:
        """Write what is ready, then close."""
        if self.connection is not None:
            self._close()
            self._tell_of_end(reason, now)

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
        self._handshake.initiate(connection, now)

    def accept(self, connection: Connection, message: Message, now: Instant) -> str | None:
        """Take a connection's Logon, or say why not. A refusal changes nothing."""
        message.seq = number(message.get(tags.MSG_SEQ_NUM))
        return self._handshake.accept(connection, message, now)

    def receive(self, message: Message, now: Instant) -> None:
        self.pulse.hear(now)
        message.seq = number(message.get(tags.MSG_SEQ_NUM))
        if self.settings.is_lenient:
            message = self._excuse(message, now)
        if self.state is State.LOGON_SENT:
            self._handshake.receive_answer(message, now)
        else:
            self.inbox.receive(message, now)

    def refuse_oversize(self, seq: int, reason: str, now: Instant) -> None:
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
        self.wake_ns = NEVER
        if now.mono_ns >= self._give_up_ns:
            unanswered = "Logon (limits.logon_timeout_s)" if self.state is State.LOGON_SENT else "Logout"
            self.disconnect(f"no answer to our {unanswered}", now)
        self.wake_by(self._give_up_ns)
        self._continue_resend(now)
        if self.is_up and self.settings.schedule is not None:
            if not self.is_in_hours(now) or self.is_new_period(now):
                self.log_out("the session's scheduled period is over", now)
            # The wall clock may be set at any time, so look again at each whole second.
            self.wake_by(now.mono_ns + SECOND - now.wall_ns % SECOND)
        if self.is_up:
            self.inbox.tick(now)
            self.pulse.tick(now)

    def flush(self) -> None:
        """Hand this step's traffic to the store, and its bytes to the engine."""
        self._is_touched = self._has_resent = False
        self.record()
        if self.outbox.wire and self.connection is not None:
            self._hand_over(self.connection, False)

    # For the session's own parts

    def enter(self, state: State, give_up_ns: int = NEVER) -> None:
        self.state = state
        self._give_up_ns = give_up_ns
        self.wake_by(give_up_ns)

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

    def is_new_period(self, now: Instant) -> bool:
        schedule, began_ns = self.settings.schedule, self.numbers.began_ns
        return schedule is not None and 0 < began_ns < schedule.latest_period(now.wall_ns).start_ns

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

    def note_refusal(self, why: str) -> None:
        """The peer has sent a Logout that we did not ask for."""
        self.refusal = why[:_MAX_REFUSAL]
        self.refusal_count += 1

    def record(self) -> None:
        """Hand the traffic so far to the store."""
        self._agenda.store.record(self.settings.name, self.numbers, self.traffic)

    def touch(self) -> None:
        if not self._is_touched:
            self._is_touched = True
            self._agenda.touched.append(self)

    def wake_by(self, mono_ns: int) -> None:
        self.wake_ns = min(self.wake_ns, mono_ns)
        self._agenda.wake_ns = min(self._agenda.wake_ns, mono_ns)

    def notify(self, event: str, detail: str) -> None:
        self._agenda.notify(self.settings.name, event, detail)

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
        if self.outbox.is_resending:
            self.wake_by(now.mono_ns)

    def _close(self) -> None:
        connection = self.connection
        if connection is not None:
            self._hand_over(connection, True)
            self.outbox.abandon_resend()
            self.inbox.forget_gap()
            self.is_closing_gap = False
            self.touch()
            connection.is_open = False
            self.connection = None
            self.enter(State.DISCONNECTED)

    def _hand_over(self, connection: Connection, close: bool) -> None:
        deadline_ns = self.outbox.deadline_ns
        self._agenda.outputs.append(Output(connection, self.outbox.take(), close, deadline_ns))

    def _tell_of_end(self, reason: str, now: Instant) -> None:
        if self.is_up:
            self._go_down(reason, now)
        else:
            self.notify("disconnected", reason)

    def _go_down(self, reason: str, now: Instant) -> None:
        self.is_up = False
        self.notify("logged out", reason)
        self.application.on_logout(reason, now)
