"""One FIX session, acceptor or initiator, without I/O.

state          Logon            Logout                 silence                   anything else
DISCONNECTED   reply, ACTIVE    -                      -                         -
LOGON_SENT     ACTIVE           DISCONNECTED           DISCONNECTED              DISCONNECTED
ACTIVE         reset if 141=Y   reply, DISCONNECTED    test, then DISCONNECTED   in sequence
LOGOUT_SENT    -                DISCONNECTED           DISCONNECTED              in sequence

It has three layers. sending.py serves the application, receiving.py checks and orders what the peer sends,
and this file logs on, resets the numbers and keeps time. Their parts keep their own state and know nothing of
the session: `Outbox` numbers and resends, `Gap` keeps what came early, and `Heartbeats` times the silences.
"""

from typing import Final

from gateway.clock import SECOND, Instant
from gateway.engine.connection import Connection
from gateway.engine.engine import Engine
from gateway.engine.session import State
from gateway.engine.store import Sent
from gateway.fix.session.application import Application
from gateway.fix.session.gap import Gap
from gateway.fix.session.heartbeats import Due, Heartbeats
from gateway.fix.session.logon import logon_fault, logon_fields
from gateway.fix.session.mismatch import ahead_of_us, read_logout
from gateway.fix.session.receiving import ReceivingSession
from gateway.fix.session.settings import SessionSettings
from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.codec import number
from gateway.fix.wire.framing import Framer
from gateway.fix.wire.message import Message

MAX_UNDELIVERED: Final = 100_000  # carried over a reset


class FixSession(ReceivingSession):
    def __init__(
        self, settings: SessionSettings, engine: Engine, application: Application | None = None
    ) -> None:
        """Joins `engine`. Without an application, set `application` before the first connection."""
        super().__init__(settings, engine)
        if application is not None:
            self.application = application
        self._message_bytes = engine.limits.message_bytes
        self._said_reset = False  # our latest Logon had 141=Y
        self._must_ask_for_reset = False

    # For routes and operators

    def ask_for_reset(self) -> None:
        """Put 141=Y in the next Logon."""
        self._must_ask_for_reset = True

    def renumber(self, next_in: int | None, next_out: int | None, now: Instant) -> None:
        """An operator's correction, made while disconnected. With neither number, a full reset."""
        assert self.connection is None
        is_full_reset = next_in is None and next_out is None
        kept_in, kept_out = self.numbers.next_in, self.numbers.next_out
        self.record()
        # Numbers that will be used again can no longer name what they named until now.
        undelivered = self._reset(now) if is_full_reset or (next_out or kept_out) < kept_out else None
        self._must_ask_for_reset = is_full_reset and self.settings.initiator
        self.refusal = None
        if not is_full_reset:
            self.numbers.next_in = next_in or kept_in
            self.outbox.start_at(next_out or kept_out)
        self.touch()
        if undelivered is not None:
            self._tell_of_reset(undelivered, now)
        self.observer.on_renumbered(kept_in, is_full_reset, now)

    # For the engine and the listener

    def initiate(self, connection: Connection, now: Instant) -> None:
        settings = self.settings
        asks_for_reset = settings.reset_on_logon or self._must_ask_for_reset
        undelivered = self._reset(now) if asks_for_reset or self.is_new_period(now) else None
        self.connection, self._framer = connection, Framer(self._message_bytes)
        self.enter(State.LOGON_SENT, now.mono_ns + settings.limits.logon_timeout_ns)
        self._send_logon(settings.heartbeat_s, asks_for_reset, settings.next_expected_msg_seq_num, now)
        # Only now, so that nothing which the application sends can take the Logon's number.
        if undelivered is not None:
            self._tell_of_reset(undelivered, now)

    def accept(self, connection: Connection, framer: Framer, message: Message, now: Instant) -> str | None:
        """Take a connection and its Logon, or say why not. A refusal changes nothing."""
        admit = self.settings.admit
        refusal = (admit(message, connection) if admit else None) or logon_fault(
            self.settings, self._checks, message, now
        )
        if refusal is not None:
            return refusal
        if self.connection is not None:
            return "the session is already logged on"
        if not self.is_in_hours(now):
            return "it is outside the session's schedule"
        if self.down_reason is not None and self.numbers.undelivered_from:
            # QuickFIX counts a Logout whatever its number, and would then never ask for the first of them.
            return f"{self.down_reason} (no Logout was sent, since messages wait for this peer)"
        self.connection, self._framer = connection, framer
        if self.down_reason is not None:
            if message.seq == self.numbers.next_in:
                self._count(message)
            self.hang_up(self.down_reason, now)
            return None
        reset = self.settings.reset_on_logon or message.flag(tags.RESET_SEQ_NUM_FLAG)
        self._answer_logon(message, reset or self.is_new_period(now), now)
        return None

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
            self._check_gap(now)
            self._check_heartbeats(now)

    def _check_heartbeats(self, now: Instant) -> None:
        due = self._heartbeats.take_due(self.outbox.last_sent_ns, now)
        if due is Due.DISCONNECT:
            self.disconnect("the peer fell silent", now)
            return
        if due is Due.TEST_REQUEST:
            self._send_admin(msgtypes.TEST_REQUEST, [(tags.TEST_REQ_ID, self.numbers.next_out)], now)
        elif due is Due.HEARTBEAT:
            self._send_admin(msgtypes.HEARTBEAT, [], now)
        self.wake_by(self._heartbeats.wake_ns(self.outbox.last_sent_ns))

    # Logging on

    def _receive_logon_answer(self, message: Message, now: Instant) -> None:
        if message.msg_type == msgtypes.LOGOUT:
            if message.seq == self.numbers.next_in and self._checks.fatal_fault(message, now) is None:
                self._count(message)
            why = message.text(tags.TEXT) or "no reason given"
            self.note_refusal(why)
            mismatch = read_logout(message, self.logon_seq + 1, True)
            self.disconnect(f"the peer refused the Logon: {why}", now)
            if mismatch is not None:
                self.observer.on_mismatch(mismatch, now)
        elif (refusal := logon_fault(self.settings, self._checks, message, now)) is not None:
            self.hang_up(f"bad answer to Logon: {refusal}", now)
        elif message.flag(tags.RESET_SEQ_NUM_FLAG) and (self.logon_seq, self.numbers.next_in) != (1, 1):
            self._answer_logon(message, True, now)  # the peer wants a reset that we have not made
        elif self._numbers_fit(message, False, now):
            self._complete_logon(message, now)

    def _receive_reset_logon(self, message: Message, now: Instant) -> None:
        if self._said_reset and self.numbers.next_in == 2:
            # An echo of our own. To answer it would start an exchange of resets with no end.
            if message.seq == 2:
                self._count(message)
        elif (refusal := logon_fault(self.settings, self._checks, message, now)) is not None:
            self.hang_up(refusal, now)
        else:
            self._answer_logon(message, True, now)

    def _answer_logon(self, message: Message, reset: bool, now: Instant) -> None:
        if self._numbers_fit(message, reset, now):
            if reset and self._is_lenient and self._gap.waiting:
                # What is missing can no longer come, so hand on what waits behind it.
                self._skip_to(max(self._gap.waiting) + 1, False, now)
            self._complete_logon(message, now, True, self._reset(now) if reset else None)

    def _complete_logon(
        self, message: Message, now: Instant, must_answer: bool = False, undelivered: list[Sent] | None = None
    ) -> None:
        numbers = self.numbers
        peer_expects = number(message.get(tags.NEXT_EXPECTED_MSG_SEQ_NUM))
        peer_missed_some = 0 < peer_expects < numbers.next_out
        uses_789 = peer_expects > 0 and (must_answer or self.settings.next_expected_msg_seq_num)
        heartbeat_s = number(message.get(tags.HEART_BT_INT)) if must_answer else self.settings.heartbeat_s
        is_in_turn = message.seq == numbers.next_in

        self._must_ask_for_reset = False
        self._peer_logon_seq = message.seq
        self.refusal = None
        self.logon_count += 1
        numbers.began_ns = numbers.began_ns or now.wall_ns
        if is_in_turn:
            self._count(message)
        if must_answer:
            self._send_logon(heartbeat_s, message.flag(tags.RESET_SEQ_NUM_FLAG), uses_789, now)
        self.enter(State.ACTIVE)
        self._heartbeats = Heartbeats(heartbeat_s * SECOND, now.mono_ns)
        self.wake_by(now.mono_ns)
        if peer_missed_some:
            self._note_resend_request(peer_expects, message, now)
            self.outbox.start_resend(peer_expects, 0)
        elif numbers.next_out > self.logon_seq + 1:
            self._send_admin(msgtypes.HEARTBEAT, [], now)  # shows the peer what was numbered while we waited
        if not is_in_turn:
            self._keep_for_later(message, now, is_asked_for=uses_789)

        if undelivered is not None:
            self._tell_of_reset(undelivered, now)
        if self.state is State.ACTIVE and not self.is_up:
            self.report_up()
            self.observer.on_logon(now)
            self.application.on_logon(now)

    def _numbers_fit(self, message: Message, reset: bool, now: Instant) -> bool:
        """Hang up if they do not. This comes before any reset, so that a failed Logon resets nothing."""
        next_in, next_out = (1, 1) if reset else (self.numbers.next_in, self.numbers.next_out)
        peer_expects = number(message.get(tags.NEXT_EXPECTED_MSG_SEQ_NUM))
        if message.seq != 1 and message.flag(tags.RESET_SEQ_NUM_FLAG):
            self.hang_up(
                f"a Logon with ResetSeqNumFlag (141=Y) must have MsgSeqNum 1, not {message.seq}", now
            )
        elif message.seq < next_in:
            self._refuse_too_low(next_in, message.seq, now)
        elif peer_expects > next_out:
            refusal = f"NextExpectedMsgSeqNum too high, expecting {next_out} but received {peer_expects}"
            self.hang_up(refusal, now)
            if not reset:
                self.observer.on_mismatch(ahead_of_us(peer_expects, next_out), now)
        else:
            return True
        return False

    def _send_logon(self, heartbeat_s: int, reset: bool, next_expected: bool, now: Instant) -> None:
        fields = logon_fields(self.settings, self.numbers, heartbeat_s, reset, next_expected, now)
        self.logon_seq, self._said_reset = self.numbers.next_out, reset
        self._send_admin(msgtypes.LOGON, fields, now)
        self.outbox.mask_last()

    # Resetting the numbers

    def _reset(self, now: Instant) -> list[Sent]:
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
        self._gap = Gap()
        self.touch()
        return undelivered

    def _tell_of_reset(self, undelivered: list[Sent], now: Instant) -> None:
        self.application.on_reset(self.observer.after_reset(undelivered, now), now)
