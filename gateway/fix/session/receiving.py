"""The second layer of a FIX session: what each message from the peer leads to, but for a Logon.

Application messages are handed on strictly in sequence. ResendRequest, Logout and both kinds of reset act at
once whatever their number, since recovery may depend on them.
"""

from abc import abstractmethod
from typing import Final

from gateway.clock import Instant
from gateway.engine.engine import Engine
from gateway.engine.session import State
from gateway.fix.session.checks import CLOCK_SKEW, Checks, excused, first_fault
from gateway.fix.session.gap import Gap
from gateway.fix.session.heartbeats import Heartbeats
from gateway.fix.session.mismatch import read_logout, too_low
from gateway.fix.session.sending import SendingSession
from gateway.fix.session.settings import SessionSettings
from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.codec import number
from gateway.fix.wire.faults import Fault, GarbledError, SessionRejectReason
from gateway.fix.wire.framing import Framer, OversizeError
from gateway.fix.wire.message import Message
from gateway.fix.wire.replies import reject_payload

_MAX_IRREGULARITIES: Final = 64


class ReceivingSession(SendingSession):
    def __init__(self, settings: SessionSettings, engine: Engine) -> None:
        super().__init__(settings, engine)
        self._framer = Framer(engine.limits.message_bytes)
        self._begin_string = settings.version.begin_string
        self._is_lenient = settings.is_lenient
        self._checks = Checks(settings)
        self._gap = Gap()
        self._heartbeats = Heartbeats(0, 0)
        self._peer_logon_seq = 0
        self._irregularities: set[str] = set()  # the kinds that have been logged

    @property
    def is_behind(self) -> bool:
        """Whether the peer has sent messages that have yet to be read."""
        return self.has_gap or self._is_asked_ahead

    @property
    def has_gap(self) -> bool:
        """Whether messages from the peer wait behind one that is missing."""
        return bool(self._gap.waiting)

    # For the engine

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

    def excuse_silence(self, now: Instant) -> None:
        self._hear(now)

    def on_closed(self) -> None:
        self.outbox.abandon_resend()
        self._gap = Gap()
        self.is_closing_gap = False

    # What the layer above supplies

    @abstractmethod
    def _receive_logon_answer(self, message: Message, now: Instant) -> None:
        """Whatever comes first after an initiator's Logon."""

    @abstractmethod
    def _receive_reset_logon(self, message: Message, now: Instant) -> None:
        """A Logon with 141=Y in mid-session."""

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

    def _hear(self, now: Instant) -> None:
        if self._heartbeats.hear(now):
            self.wake_by(now.mono_ns)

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

    # Gaps in ours

    def _answer_resend_request(self, request: Message, now: Instant) -> None:
        begin, end = number(request.get(tags.BEGIN_SEQ_NO)), number(request.get(tags.END_SEQ_NO))
        self.notify("resend requested by the peer", f"from {begin} to {end or 'the end'}")
        self._note_resend_request(begin, request, now)
        self.resend(begin, end, now)
        # Our own request comes second, as the specification says, or our gap fill would cover it.
        if request.seq > self.numbers.next_in and self.connection is not None:
            self._keep_for_later(request, now)

    def _note_resend_request(self, begin: int, request: Message, now: Instant) -> None:
        """`request` is a ResendRequest, or a Logon with 789."""
        unread = list(self._gap.waiting.values()) + ([request] if request.seq > self.numbers.next_in else [])
        self._is_asked_ahead = request.seq > self.numbers.next_in
        is_at_logon = 0 <= request.seq - self._peer_logon_seq <= 1 and begin <= self.logon_seq
        self.observer.on_resend_request(begin, unread, is_at_logon, now)
