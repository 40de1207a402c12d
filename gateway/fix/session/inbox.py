"""The receiving half of a session: putting messages in sequence, and asking for those that are missing.

Application messages are handed on strictly in turn. ResendRequest, Logout and both kinds of reset act at once
whatever their number, since recovery may depend on them.
"""

from typing import TYPE_CHECKING, Final

from gateway.clock import SECOND, Instant
from gateway.fix.session.checks import CLOCK_SKEW
from gateway.fix.session.mismatch import read_logout
from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.codec import number
from gateway.fix.wire.faults import Fault, SessionRejectReason
from gateway.fix.wire.message import Message

if TYPE_CHECKING:
    from gateway.fix.session.session import FixSession

_ASK_AGAIN_NS: Final = 10 * SECOND  # a resend request that brings nothing for this long is repeated


class Gap:
    """Messages that came ahead of their turn, and the state of the request for those before them."""

    def __init__(self) -> None:
        self.waiting: dict[int, Message] = {}
        self.waiting_bytes = 0
        self.asked_through = 0  # no second request is due until the numbers pass this
        self.asked_from = 0
        self.asked_ns = 0
        self.is_in_chunks = False  # the latest request left some of the gap for another
        self.has_told_of_skip = False
        self.overdue = 0  # the number last reported as such

    def keep(self, message: Message) -> None:
        if message.seq not in self.waiting:
            self.waiting[message.seq] = message.detached()
            self.waiting_bytes += len(message.raw)

    def take(self, seq: int) -> Message | None:
        message = self.waiting.pop(seq, None)
        if message is not None:
            self.waiting_bytes -= len(message.raw)
        return message

    def take_range(self, begin: int, stop: int) -> list[Message]:
        if stop - begin < len(self.waiting):
            numbers = list(range(begin, stop))
        else:
            numbers = [seq for seq in self.waiting if seq < stop]
        return [message for seq in numbers if (message := self.take(seq)) is not None]


class Inbox:
    def __init__(self, session: "FixSession") -> None:
        self._session = session
        self._numbers = session.numbers
        self._traffic = session.traffic
        self._checks = session.checks
        self._begin_string = session.settings.version.begin_string
        self._gap = Gap()

    def receive(self, message: Message, now: Instant) -> None:
        if message.layout.begin_string != self._begin_string and not message.is_checked:
            self._end_over(message, None, "Incorrect BeginString", now)
        elif message.seq < 0:
            self._session.hang_up("MsgSeqNum (34) is missing or not a number", now)
        elif (fault := self._checks.fatal_fault(message, now)) is not None:
            self._end_over(message, fault, str(fault), now)
        else:
            had_gap = self.has_gap
            if not (message.layout.is_session_level and self._act_at_once(message, now)):
                self._put_in_sequence(message, now)
            if self._gap.waiting:
                self._close_gap(now)
            if had_gap and not self._gap.waiting and self._session.is_up:
                self._session.observer.on_gap_closed(now)

    def count(self, message: Message) -> None:
        self._numbers.next_in += 1
        is_plain = not message.layout.is_session_level
        self._traffic.received.append(
            message.masked() if is_plain else self._session.settings.masked(message)
        )
        self._session.received_count += 1
        self._session.touch()

    def keep_for_later(self, message: Message, now: Instant, is_asked_for: bool = False) -> None:
        gap, limits, missing = self._gap, self._session.settings.limits, self._numbers.next_in
        if len(gap.waiting) >= limits.messages_behind_gap or gap.waiting_bytes > limits.unsent_bytes:
            limit = "unsent_bytes" if gap.waiting_bytes > limits.unsent_bytes else "messages_behind_gap"
            self._session.hang_up(f"too much waits behind missing MsgSeqNum {missing} (limits.{limit})", now)
            return
        gap.keep(message)
        if is_asked_for:
            self._note_gap(message.seq, now)
        elif gap.asked_through < missing:
            self._ask_for_resend(message.seq, now)

    @property
    def has_gap(self) -> bool:
        return bool(self._gap.waiting)

    def waiting(self) -> list[Message]:
        return list(self._gap.waiting.values())

    def give_up_gap(self, now: Instant) -> None:
        """Hand on what waits, since what it waits for can no longer come."""
        if self._gap.waiting:
            self._skip_to(max(self._gap.waiting) + 1, False, now)

    def forget_gap(self) -> None:
        self._gap = Gap()

    def tick(self, now: Instant) -> None:
        gap = self._gap
        if not gap.waiting:
            return
        if now.mono_ns >= gap.asked_ns + _ASK_AGAIN_NS:
            if gap.asked_from == self._numbers.next_in:
                self._ask_for_resend(min(gap.waiting), now)
                if gap.overdue != gap.asked_from:
                    gap.overdue = gap.asked_from
                    self._session.observer.on_overdue(gap.overdue, now)
            gap.asked_from, gap.asked_ns = self._numbers.next_in, now.mono_ns
        self._session.wake_by(gap.asked_ns + _ASK_AGAIN_NS)

    def _put_in_sequence(self, message: Message, now: Instant) -> None:
        expected = self._numbers.next_in
        if message.seq == expected:
            self._process(message, now)
        elif message.seq > expected:
            self.keep_for_later(message, now)
        elif not message.flag(tags.POSS_DUP_FLAG):
            self._session.refuse_too_low(expected, message.seq, now)
        elif message.fault is not None:
            self._session.reject(message, message.fault, now)

    def _process(self, message: Message, now: Instant) -> None:
        session = self._session
        fault = self._checks.fault(message)
        if fault is not None:
            self._numbers.next_in += 1
            session.reject(message, fault, now)
            self._tell_of_refusal(message, str(fault), now)
            return
        if not message.layout.is_session_level and self._is_taken_as_repeat(message, now):
            return
        self.count(message)
        if not message.layout.is_session_level:
            session.application.on_message(message, now)
        elif message.msg_type == msgtypes.REJECT:
            session.observer.on_reject(message, now)
            session.application.on_message(message, now)
        elif message.msg_type == msgtypes.TEST_REQUEST:
            session.say(msgtypes.HEARTBEAT, [(tags.TEST_REQ_ID, message.get(tags.TEST_REQ_ID))], now)
        elif message.msg_type == msgtypes.SEQUENCE_RESET:
            self._skip_to_new_seq_no(message, now)

    def _is_taken_as_repeat(self, message: Message, now: Instant) -> bool:
        if not (message.has(tags.POSS_DUP_FLAG) or message.has(tags.POSS_RESEND)):
            return False
        is_flagged = message.flag(tags.POSS_DUP_FLAG) or message.flag(tags.POSS_RESEND)
        if not (is_flagged and self._session.observer.takes_repeat(message, now)):
            return False
        self._numbers.next_in += 1
        self._traffic.set_aside.append(message.masked())
        self._session.touch()
        return True

    def _tell_of_refusal(self, message: Message, why: str, now: Instant) -> None:
        if not message.layout.is_session_level or message.msg_type == msgtypes.REJECT:
            self._session.observer.on_refused(message.seq, message, why, now)

    def _end_over(self, message: Message, fault: Fault | None, reason: str, now: Instant) -> None:
        session = self._session
        # An exchange's report is not thrown away over a clock, or over our own stall. Uncounted, it is
        # resent after the next logon.
        is_spared = fault is CLOCK_SKEW and session.settings.initiator and not message.layout.is_session_level
        if not is_spared:
            if message.seq == self._numbers.next_in:
                self._numbers.next_in += 1
                session.touch()
                self._tell_of_refusal(message, reason, now)
            if fault is not None:
                session.reject(message, fault, now)
        session.log_out(reason, now)

    def _act_at_once(self, message: Message, now: Instant) -> bool:
        """Handle a message that does not wait its turn. False if this one does."""
        session, msg_type = self._session, message.msg_type
        is_reset = msg_type == msgtypes.SEQUENCE_RESET and not message.flag(tags.GAP_FILL_FLAG)
        is_new_logon = msg_type == msgtypes.LOGON and message.flag(tags.RESET_SEQ_NUM_FLAG)
        is_old_copy = message.seq < self._numbers.next_in and message.flag(tags.POSS_DUP_FLAG)
        if not (is_reset or is_new_logon or msg_type in (msgtypes.RESEND_REQUEST, msgtypes.LOGOUT)):
            return False
        if (is_old_copy and not is_reset) or self._checks.fault(message) is not None:
            return False

        if is_reset:
            self._traffic.received.append(message.masked())
            self._skip_to_new_seq_no(message, now)
        elif is_new_logon:
            if session.is_up:
                session.log_on_again(message, now)
        elif (
            msg_type != msgtypes.LOGOUT
            and message.seq < self._numbers.next_in
            and session.settings.is_lenient
        ):
            session.refuse_too_low(self._numbers.next_in, message.seq, now)  # it would take the copies as new
        else:
            if message.seq == self._numbers.next_in:
                self.count(message)
            if msg_type == msgtypes.LOGOUT:
                why = message.text(tags.TEXT) or "no reason given"
                mismatch = read_logout(message, self._numbers.next_out, False)
                if session.is_up:
                    session.note_refusal(why)
                session.hang_up(f"the peer logged out: {why}", now, text="")
                if mismatch is not None:
                    session.observer.on_mismatch(mismatch, now)
            else:
                self._answer_resend_request(message, now)
        return True

    def _answer_resend_request(self, request: Message, now: Instant) -> None:
        session = self._session
        begin, end = number(request.get(tags.BEGIN_SEQ_NO)), number(request.get(tags.END_SEQ_NO))
        session.notify("resend requested by the peer", f"from {begin} to {end or 'the end'}")
        session.note_resend_request(begin, request, now)
        session.resend(begin, end, now)
        # Our own request comes second, as the specification says, or our gap fill would cover it.
        if request.seq > self._numbers.next_in and session.connection is not None:
            self.keep_for_later(request, now)

    def _skip_to_new_seq_no(self, message: Message, now: Instant) -> None:
        session, expected = self._session, self._numbers.next_in
        new_seq_no = number(message.get(tags.NEW_SEQ_NO))
        if new_seq_no < expected:
            detail = f"NewSeqNo (36) may not go below {expected}"
            session.reject(message, Fault(SessionRejectReason.VALUE_IS_INCORRECT, None, detail), now)
            return
        self._skip_to(new_seq_no, message.flag(tags.GAP_FILL_FLAG), now)

    def _skip_to(self, new_seq_no: int, is_gap_fill: bool, now: Instant) -> None:
        session, gap, expected = self._session, self._gap, self._numbers.next_in
        seen = {message.seq: message for message in gap.take_range(expected, new_seq_no)}
        # A gap fill stands in for the message whose number it bears.
        first, last = expected - 1 if is_gap_fill else expected, new_seq_no - 1
        while first in seen:
            first += 1
        while last in seen:
            last -= 1
        if first <= last and not (is_gap_fill and gap.has_told_of_skip):
            gap.has_told_of_skip = bool(gap.waiting)
            session.observer.on_skipped(first, last, is_gap_fill, now)
        for seq in sorted(seen):
            skipped = seen[seq]
            if skipped.layout.is_session_level and skipped.msg_type != msgtypes.REJECT:
                continue
            if session.settings.is_lenient and seq >= expected:  # a report that has come is true all the same
                self._numbers.next_in = seq
                self._process(skipped, now)
            elif not skipped.layout.is_session_level:
                self._traffic.set_aside.append(skipped.masked())
                session.notify("message withdrawn by the peer", f"its SequenceReset skips {seq}")
        self._numbers.next_in = new_seq_no
        session.touch()

    def _close_gap(self, now: Instant) -> None:
        while (message := self._gap.take(self._numbers.next_in)) is not None:
            self._process(message, now)
        if self._gap.waiting and self._gap.asked_through < self._numbers.next_in:
            self._ask_for_resend(min(self._gap.waiting), now)

    def _ask_for_resend(self, seen: int, now: Instant) -> None:
        gap, begin, chunk = self._gap, self._numbers.next_in, self._session.settings.resend_chunk
        self._note_gap(seen, now)
        # With no end, a request takes in all that the peer has sent since, too.
        is_bounded = chunk > 0 and (gap.is_in_chunks or max(gap.waiting) - begin >= chunk)
        if is_bounded:
            gap.asked_through = min(begin + chunk, seen) - 1
        gap.is_in_chunks = gap.asked_through < seen - 1
        end = gap.asked_through if is_bounded else 0
        self._session.say(msgtypes.RESEND_REQUEST, [(tags.BEGIN_SEQ_NO, begin), (tags.END_SEQ_NO, end)], now)

    def _note_gap(self, seen: int, now: Instant) -> None:
        session, gap, expected = self._session, self._gap, self._numbers.next_in
        gap.asked_from, gap.asked_through, gap.asked_ns = expected, seen - 1, now.mono_ns
        if not gap.is_in_chunks:
            gap.has_told_of_skip = False
            session.gap_count += 1
            session.notify("sequence gap", f"expected {expected}, received {seen}")
        session.wake_by(now.mono_ns + _ASK_AGAIN_NS)
