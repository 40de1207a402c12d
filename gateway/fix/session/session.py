"""One FIX session, acceptor or initiator, without I/O.

state          Logon            Logout                 silence                   anything else
DISCONNECTED   reply, ACTIVE    -                      -                         -
LOGON_SENT     ACTIVE           DISCONNECTED           DISCONNECTED              DISCONNECTED
ACTIVE         reset if 141=Y   reply, DISCONNECTED    test, then DISCONNECTED   in sequence
LOGOUT_SENT    -                DISCONNECTED           DISCONNECTED              in sequence

Application messages are handed on strictly in sequence. ResendRequest, Logout and both kinds of reset act at
once whatever their number, since recovery may depend on them.

This file decides what each message leads to. Its parts keep their own state and know nothing of the session:
`Outbox` numbers and resends, `Gap` keeps what came early, and `Heartbeats` times the silences.
"""

from typing import Final

from gateway.clock import MILLISECOND, NEVER, SECOND, Instant
from gateway.engine.connection import Connection
from gateway.engine.engine import Engine
from gateway.engine.session import Session, State
from gateway.engine.store import Sent
from gateway.fix.session.application import Application
from gateway.fix.session.checks import CLOCK_SKEW, Checks
from gateway.fix.session.gap import Gap
from gateway.fix.session.heartbeats import Due, Heartbeats
from gateway.fix.session.leniency import excused, first_fault
from gateway.fix.session.logon import logon_fault, logon_fields
from gateway.fix.session.mismatch import ahead_of_us, read_logout, too_low
from gateway.fix.session.observer import Observer
from gateway.fix.session.outbox import Outbox
from gateway.fix.session.settings import SessionSettings
from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.codec import Value, encode, number
from gateway.fix.wire.faults import Fault, GarbledError, SessionRejectReason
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
        self.logon_seq = 0  # the number of our latest Logon
        self.outbox = Outbox(settings, self.numbers, self.traffic, engine.group.store, self.send_buffer)
        self._message_bytes = engine.limits.message_bytes
        self._framer = Framer(self._message_bytes)
        self._begin_string = settings.version.begin_string
        self._is_lenient = settings.is_lenient
        self._checks = Checks(settings)
        self._gap = Gap()
        self._heartbeats = Heartbeats(0, 0)
        self._peer_logon_seq = 0
        self._said_reset = False  # our latest Logon had 141=Y
        self._must_ask_for_reset = False
        self._irregularities: set[str] = set()  # the kinds that have been logged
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

    @property
    def is_behind(self) -> bool:
        """Whether the peer has sent messages that have yet to be read."""
        return self.has_gap or self._is_asked_ahead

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
    def has_gap(self) -> bool:
        """Whether messages from the peer wait behind one that is missing."""
        return bool(self._gap.waiting)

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

    def ask_for_reset(self) -> None:
        """Put 141=Y in the next Logon."""
        self._must_ask_for_reset = True

    # Ending and renumbering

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

    def excuse_silence(self, now: Instant) -> None:
        self._hear(now)

    def flush(self) -> None:
        self._has_resent = False
        super().flush()

    def deferred_bytes(self) -> int:
        return self.outbox.deferred_bytes

    def on_closed(self) -> None:
        self.outbox.abandon_resend()
        self._gap = Gap()
        self.is_closing_gap = False

    def on_down(self, reason: str, now: Instant) -> None:
        self.application.on_logout(reason, now)

    # Receiving

    def _receive_message(self, message: Message, now: Instant) -> None:
        self._hear(now)
        if self._is_lenient:
            message = self._excuse(message, now)
        if self.state is State.LOGON_SENT:
            self._receive_logon_answer(message, now)
        elif message.begin_string != self._begin_string and not message.is_checked:
            self._log_out_for(message, None, "Incorrect BeginString", now)
        elif message.seq < 0:
            self.hang_up("MsgSeqNum (34) is missing or not a number", now)
        elif (fault := self._checks.fatal_fault(message, now)) is not None:
            self._log_out_for(message, fault, str(fault), now)
        else:
            had_gap = bool(self._gap.waiting)
            if not (message.is_session_level and self._act_at_once(message, now)):
                self._put_in_sequence(message, now)
            if self._gap.waiting:
                self._close_gap(now)
            if had_gap and not self._gap.waiting and self.is_up:
                self.observer.on_gap_closed(now)

    def _excuse(self, message: Message, now: Instant) -> Message:
        """The message as it is to be handled. A fault that stands is found again in its turn."""
        fault = first_fault(self._checks, self._begin_string, message, now)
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

    def _put_in_sequence(self, message: Message, now: Instant) -> None:
        expected = self.numbers.next_in
        if message.seq == expected:
            self._process(message, now)
        elif message.seq > expected:
            self._keep_for_later(message, now)
        elif not message.flag(tags.POSS_DUP_FLAG):
            self._refuse_too_low(expected, message.seq, now)
        elif message.fault is not None:
            self._reject(message, message.fault, now)

    def _process(self, message: Message, now: Instant) -> None:
        fault = self._checks.fault(message)
        if fault is not None:
            self.numbers.next_in += 1
            self._reject(message, fault, now)
            self._tell_of_refusal(message, str(fault), now)
            return
        if not message.is_session_level and self._is_taken_as_repeat(message, now):
            return
        self._count(message)
        if not message.is_session_level:
            self.application.on_message(message, now)
        elif message.msg_type == msgtypes.REJECT:
            self.observer.on_reject(message, now)
            self.application.on_message(message, now)
        elif message.msg_type == msgtypes.TEST_REQUEST:
            self._send_admin(msgtypes.HEARTBEAT, [(tags.TEST_REQ_ID, message.get(tags.TEST_REQ_ID))], now)
        elif message.msg_type == msgtypes.SEQUENCE_RESET:
            self._skip_to_new_seq_no(message, now)

    def _count(self, message: Message) -> None:
        self.numbers.next_in += 1
        is_plain = not message.is_session_level
        self.traffic.received.append(message.masked() if is_plain else self.settings.masked(message))
        self.received_count += 1
        self.touch()

    def _is_taken_as_repeat(self, message: Message, now: Instant) -> bool:
        if not (message.has(tags.POSS_DUP_FLAG) or message.has(tags.POSS_RESEND)):
            return False
        is_flagged = message.flag(tags.POSS_DUP_FLAG) or message.flag(tags.POSS_RESEND)
        if not (is_flagged and self.observer.takes_repeat(message, now)):
            return False
        self.numbers.next_in += 1
        self.traffic.set_aside.append(message.masked())
        self.touch()
        return True

    def _act_at_once(self, message: Message, now: Instant) -> bool:
        """Handle a message that does not wait its turn. False if this one does."""
        msg_type = message.msg_type
        is_reset = msg_type == msgtypes.SEQUENCE_RESET and not message.flag(tags.GAP_FILL_FLAG)
        is_new_logon = msg_type == msgtypes.LOGON and message.flag(tags.RESET_SEQ_NUM_FLAG)
        is_old_copy = message.seq < self.numbers.next_in and message.flag(tags.POSS_DUP_FLAG)
        if not (is_reset or is_new_logon or msg_type in (msgtypes.RESEND_REQUEST, msgtypes.LOGOUT)):
            return False
        if (is_old_copy and not is_reset) or self._checks.fault(message) is not None:
            return False

        if is_reset:
            self.traffic.received.append(message.masked())
            self._skip_to_new_seq_no(message, now)
        elif is_new_logon:
            if self.is_up:
                self._receive_reset_logon(message, now)
        elif msg_type != msgtypes.LOGOUT and message.seq < self.numbers.next_in and self._is_lenient:
            self._refuse_too_low(self.numbers.next_in, message.seq, now)  # it would read our resend as new
        else:
            if message.seq == self.numbers.next_in:
                self._count(message)
            if msg_type == msgtypes.LOGOUT:
                why = message.text(tags.TEXT) or "no reason given"
                mismatch = read_logout(message, self.numbers.next_out, False)
                if self.is_up:
                    self.note_refusal(why)
                self.is_graceful = True
                self.hang_up(f"the peer logged out: {why}", now, text="")
                if mismatch is not None:
                    self.observer.on_mismatch(mismatch, now)
            else:
                self._answer_resend_request(message, now)
        return True

    # Refusing a message

    def _reject(self, message: Message, fault: Fault, now: Instant) -> None:
        self._send_admin_payload(msgtypes.REJECT, reject_payload(message, fault, self.settings.version), now)
        self.traffic.set_aside.append(self.settings.masked(message))
        self.reject_count += 1
        self.notify("message rejected", f"MsgSeqNum {message.seq}: {fault}")

    def _tell_of_refusal(self, message: Message, why: str, now: Instant) -> None:
        if not message.is_session_level or message.msg_type == msgtypes.REJECT:
            self.observer.on_refused(message.seq, message, why, now)

    def _log_out_for(self, message: Message, fault: Fault | None, reason: str, now: Instant) -> None:
        # A clock that is wrong, or our own stall, must not cost an exchange's report. It is left uncounted,
        # so the exchange resends it after the next logon.
        is_spared = fault is CLOCK_SKEW and self.settings.initiator and not message.is_session_level
        if not is_spared:
            if message.seq == self.numbers.next_in:
                self.numbers.next_in += 1
                self.touch()
                self._tell_of_refusal(message, reason, now)
            if fault is not None:
                self._reject(message, fault, now)
        self.log_out(reason, now)

    def _refuse_too_low(self, expected: int, received: int, now: Instant) -> None:
        self.hang_up(f"MsgSeqNum too low, expecting {expected} but received {received}", now)
        self.observer.on_mismatch(too_low(expected, received), now)

    def _refuse_oversize(self, seq: int, reason: str, now: Instant) -> None:
        if self.is_up and seq == self.numbers.next_in:
            # Count it, or the peer would send it again after every logon.
            self.numbers.next_in += 1
            self._send_admin(msgtypes.REJECT, [(tags.REF_SEQ_NUM, seq), (tags.TEXT, reason)], now)
            self.observer.on_refused(seq, None, reason, now)
        self.hang_up(reason, now)

    # Gaps in the peer's numbers

    def _keep_for_later(self, message: Message, now: Instant, is_asked_for: bool = False) -> None:
        missing = self.numbers.next_in
        if (limit := self._gap.exceeded_limit(self.settings.limits)) is not None:
            self.hang_up(f"too much waits behind missing MsgSeqNum {missing} (limits.{limit})", now)
            return
        self._gap.keep(message)
        if is_asked_for:
            self._note_gap(message.seq, now)
        elif self._gap.needs_request(missing):
            self._ask_for_resend(message.seq, now)

    def _ask_for_resend(self, seen: int, now: Instant) -> None:
        self._note_gap(seen, now)
        begin, end = self.numbers.next_in, self._gap.end_of_request(self.settings.resend_chunk)
        self._send_admin(msgtypes.RESEND_REQUEST, [(tags.BEGIN_SEQ_NO, begin), (tags.END_SEQ_NO, end)], now)

    def _note_gap(self, seen: int, now: Instant) -> None:
        if self._gap.note_request(self.numbers.next_in, seen, now):
            self.gap_count += 1
            self.notify("sequence gap", f"expected {self.numbers.next_in}, received {seen}")
        self.wake_by(self._gap.wake_ns)

    def _close_gap(self, now: Instant) -> None:
        while (message := self._gap.take(self.numbers.next_in)) is not None:
            self._process(message, now)
        if self._gap.needs_request(self.numbers.next_in):
            self._ask_for_resend(min(self._gap.waiting), now)

    def _check_gap(self, now: Instant) -> None:
        gap, missing = self._gap, self.numbers.next_in
        if not gap.waiting:
            return
        if gap.must_ask_again(missing, now):
            self._ask_for_resend(min(gap.waiting), now)
            if gap.note_overdue(missing):
                self.observer.on_overdue(missing, now)
        self.wake_by(gap.wake_ns)

    def _skip_to_new_seq_no(self, message: Message, now: Instant) -> None:
        expected = self.numbers.next_in
        new_seq_no = number(message.get(tags.NEW_SEQ_NO))
        if new_seq_no < expected:
            detail = f"NewSeqNo (36) may not go below {expected}"
            self._reject(message, Fault(SessionRejectReason.VALUE_IS_INCORRECT, None, detail), now)
            return
        self._skip_to(new_seq_no, message.flag(tags.GAP_FILL_FLAG), now)

    def _skip_to(self, new_seq_no: int, is_gap_fill: bool, now: Instant) -> None:
        expected = self.numbers.next_in
        arrived, missing = self._gap.skip(expected, new_seq_no, is_gap_fill)
        if missing is not None:
            self.observer.on_skipped(missing[0], missing[1], is_gap_fill, now)
        for message in arrived:
            if message.is_session_level and message.msg_type != msgtypes.REJECT:
                continue
            if self._is_lenient and message.seq >= expected:  # a skipped report is still true
                self.numbers.next_in = message.seq
                self._process(message, now)
            elif not message.is_session_level:
                self.traffic.set_aside.append(message.masked())
                self.notify("message withdrawn by the peer", f"its SequenceReset skips {message.seq}")
        self.numbers.next_in = new_seq_no
        self.touch()

    # Resending

    def _answer_resend_request(self, request: Message, now: Instant) -> None:
        begin, end = number(request.get(tags.BEGIN_SEQ_NO)), number(request.get(tags.END_SEQ_NO))
        self.notify("resend requested by the peer", f"from {begin} to {end or 'the end'}")
        self._note_resend_request(begin, request, now)
        self.resend(begin, end, now)
        # Our own request comes second, as the specification says, or our gap fill would cover it.
        if request.seq > self.numbers.next_in and self.connection is not None:
            self._keep_for_later(request, now)

    def resend(self, begin: int, end: int, now: Instant) -> None:
        is_widened = self.is_closing_gap and self.outbox.is_resending
        self.is_closing_gap = is_widened or begin < self.logon_seq
        self.outbox.start_resend(begin, end)
        self._continue_resend(now)
        self._is_asked_ahead = False

    def _note_resend_request(self, begin: int, request: Message, now: Instant) -> None:
        """`request` is a ResendRequest, or a Logon with 789."""
        unread = list(self._gap.waiting.values()) + ([request] if request.seq > self.numbers.next_in else [])
        self._is_asked_ahead = request.seq > self.numbers.next_in
        is_at_logon = 0 <= request.seq - self._peer_logon_seq <= 1 and begin <= self.logon_seq
        self.observer.on_resend_request(begin, unread, is_at_logon, now)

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

    # Logging on, and resetting the numbers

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
        """A Logon with 141=Y in mid-session."""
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

    # Heartbeats, and sending any administrative message

    def _hear(self, now: Instant) -> None:
        if self._heartbeats.hear(now):
            self.wake_by(now.mono_ns)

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

    def _send_admin(self, msg_type: bytes, fields: list[tuple[int, Value]], now: Instant) -> None:
        self._send_admin_payload(msg_type, encode(fields), now)

    def _send_admin_payload(self, msg_type: bytes, payload: bytes, now: Instant) -> None:
        if self.connection is not None:  # the application may have closed it from a callback
            self.touch()
            self.sent_count += 1
            self.outbox.put(self.outbox.number(msg_type, payload, 0, False, now), NEVER, now)
