"""Logging on, from either end, and resetting the numbers with a Logon."""

from typing import TYPE_CHECKING

from gateway.clock import SECOND, Instant
from gateway.engine.connection import Connection
from gateway.engine.session import State
from gateway.engine.store import Sent
from gateway.fix.session.mismatch import ahead_of_us, read_logout
from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.codec import Value, number
from gateway.fix.wire.message import Message
from gateway.fix.wire.timestamps import format_timestamp

if TYPE_CHECKING:
    from gateway.fix.session.session import FixSession


class Handshake:
    def __init__(self, session: "FixSession") -> None:
        self._session = session
        self._settings = session.settings
        self._numbers = session.numbers
        self.logon_seq = 0  # of our latest Logon
        self.peer_logon_seq = 0
        self._said_reset = False  # whether it had 141=Y
        self.must_ask_for_reset = False

    def initiate(self, connection: Connection, now: Instant) -> None:
        session, settings = self._session, self._settings
        asks_for_reset = settings.reset_on_logon or self.must_ask_for_reset
        undelivered = session.reset(now) if asks_for_reset or session.is_new_period(now) else None
        session.connection = connection
        session.enter(State.LOGON_SENT, now.mono_ns + settings.limits.logon_timeout_ns)
        self._send_logon(settings.heartbeat_s, asks_for_reset, settings.next_expected_msg_seq_num, now)
        # Only now, so that nothing which the application sends can take the Logon's number.
        if undelivered is not None:
            session.tell_of_reset(undelivered, now)

    def receive_answer(self, message: Message, now: Instant) -> None:
        session = self._session
        if message.msg_type == msgtypes.LOGOUT:
            if message.seq == self._numbers.next_in and session.checks.fatal_fault(message, now) is None:
                session.inbox.count(message)
            why = message.text(tags.TEXT) or "no reason given"
            session.note_refusal(why)
            mismatch = read_logout(message, self.logon_seq + 1, True)
            session.disconnect(f"the peer refused the Logon: {why}", now)
            if mismatch is not None:
                session.observer.on_mismatch(mismatch, now)
        elif (refusal := self._find_fault(message, now)) is not None:
            session.hang_up(f"bad answer to Logon: {refusal}", now)
        elif message.flag(tags.RESET_SEQ_NUM_FLAG) and (self.logon_seq, self._numbers.next_in) != (1, 1):
            self._answer(message, True, now)  # the peer wants a reset that we have not made
        elif self._numbers_fit(message, False, now):
            self._complete(message, now)

    def accept(self, connection: Connection, message: Message, now: Instant) -> str | None:
        session, admit = self._session, self._settings.admit
        refusal = (admit(message, connection) if admit else None) or self._find_fault(message, now)
        if refusal is not None:
            return refusal
        if session.connection is not None:
            return "the session is already logged on"
        if not session.is_in_hours(now):
            return "it is outside the session's schedule"
        if session.down_reason is not None and self._numbers.undelivered_from:
            # QuickFIX counts a Logout whatever its number, and would then never ask for the first of them.
            return f"{session.down_reason} (no Logout was sent, since messages wait for this peer)"
        session.connection = connection
        if session.down_reason is not None:
            if message.seq == self._numbers.next_in:
                session.inbox.count(message)
            session.hang_up(session.down_reason, now)
            return None
        reset = self._settings.reset_on_logon or message.flag(tags.RESET_SEQ_NUM_FLAG)
        self._answer(message, reset or session.is_new_period(now), now)
        return None

    def receive_reset(self, message: Message, now: Instant) -> None:
        """A Logon with 141=Y in mid-session."""
        if self._said_reset and self._numbers.next_in == 2:
            # An echo of our own. To answer it would start an exchange of resets with no end.
            if message.seq == 2:
                self._session.inbox.count(message)
        elif (refusal := self._find_fault(message, now)) is not None:
            self._session.hang_up(refusal, now)
        else:
            self._answer(message, True, now)

    def _answer(self, message: Message, reset: bool, now: Instant) -> None:
        if self._numbers_fit(message, reset, now):
            if reset and self._settings.is_lenient:
                self._session.inbox.give_up_gap(now)
            self._complete(message, now, True, self._session.reset(now) if reset else None)

    def _complete(
        self, message: Message, now: Instant, must_answer: bool = False, undelivered: list[Sent] | None = None
    ) -> None:
        session, numbers = self._session, self._numbers
        peer_expects = number(message.get(tags.NEXT_EXPECTED_MSG_SEQ_NUM))
        peer_missed_some = 0 < peer_expects < numbers.next_out
        uses_789 = peer_expects > 0 and (must_answer or self._settings.next_expected_msg_seq_num)
        heartbeat_s = number(message.get(tags.HEART_BT_INT)) if must_answer else self._settings.heartbeat_s
        is_in_turn = message.seq == numbers.next_in

        self.must_ask_for_reset = False
        self.peer_logon_seq = message.seq
        session.refusal = None
        session.logon_count += 1
        numbers.began_ns = numbers.began_ns or now.wall_ns
        if is_in_turn:
            session.inbox.count(message)
        if must_answer:
            self._send_logon(heartbeat_s, message.flag(tags.RESET_SEQ_NUM_FLAG), uses_789, now)
        session.enter(State.ACTIVE)
        session.pulse.start(heartbeat_s * SECOND, now)
        if peer_missed_some:
            session.note_resend_request(peer_expects, message, now)
            session.outbox.start_resend(peer_expects, 0)
        elif numbers.next_out > self.logon_seq + 1:
            session.say(msgtypes.HEARTBEAT, [], now)  # shows the peer what was numbered while we waited
        if not is_in_turn:
            session.inbox.keep_for_later(message, now, is_asked_for=uses_789)

        if undelivered is not None:
            session.tell_of_reset(undelivered, now)
        if session.state is State.ACTIVE and not session.is_up:
            session.report_up()
            session.observer.on_logon(now)
            session.application.on_logon(now)

    def _find_fault(self, message: Message, now: Instant) -> str | None:
        settings, checks = self._settings, self._session.checks
        if message.msg_type != msgtypes.LOGON:
            return "the first message must be a Logon"
        if message.layout.begin_string != settings.version.begin_string:
            return f"BeginString must be {settings.version.begin_string.decode()}"
        if (fault := checks.fatal_fault(message, now) or checks.fault(message)) is not None:
            return str(fault)
        if message.seq < 1:
            return "MsgSeqNum (34) must be a number from 1"
        version = settings.default_appl_ver_id
        if version is not None and message.get(tags.DEFAULT_APPL_VER_ID) != version:
            return f"DefaultApplVerID (1137) must be {version.decode()}"
        return None

    def _numbers_fit(self, message: Message, reset: bool, now: Instant) -> bool:
        """Hang up if they do not. This comes before any reset, so that a failed Logon resets nothing."""
        next_in, next_out = (1, 1) if reset else (self._numbers.next_in, self._numbers.next_out)
        peer_expects = number(message.get(tags.NEXT_EXPECTED_MSG_SEQ_NUM))
        session = self._session
        if message.seq != 1 and message.flag(tags.RESET_SEQ_NUM_FLAG):
            session.hang_up(
                f"a Logon with ResetSeqNumFlag (141=Y) must have MsgSeqNum 1, not {message.seq}", now
            )
        elif message.seq < next_in:
            session.refuse_too_low(next_in, message.seq, now)
        elif peer_expects > next_out:
            refusal = f"NextExpectedMsgSeqNum too high, expecting {next_out} but received {peer_expects}"
            session.hang_up(refusal, now)
            if not reset:
                session.observer.on_mismatch(ahead_of_us(peer_expects, next_out), now)
        else:
            return True
        return False

    def _send_logon(self, heartbeat_s: int, reset: bool, next_expected: bool, now: Instant) -> None:
        settings, numbers = self._settings, self._numbers
        body = [(tags.ENCRYPT_METHOD, b"0"), (tags.HEART_BT_INT, b"%d" % heartbeat_s)]
        if reset:
            body.append((tags.RESET_SEQ_NUM_FLAG, b"Y"))
        if next_expected:
            body.append((tags.NEXT_EXPECTED_MSG_SEQ_NUM, b"%d" % numbers.next_in))
        if settings.default_appl_ver_id is not None:
            body.append((tags.DEFAULT_APPL_VER_ID, settings.default_appl_ver_id))
        in_header = settings.version.header_tags
        body = [it for it in settings.logon_fields if it[0] in in_header] + body
        body += [it for it in settings.logon_fields if it[0] not in in_header]
        if settings.credentials is not None:
            header = {
                tags.MSG_SEQ_NUM: b"%d" % numbers.next_out,
                tags.SENDER_COMP_ID: settings.sender_comp_id,
                tags.SENDING_TIME: format_timestamp(now.wall_ns),
                tags.LAST_MSG_SEQ_NUM_PROCESSED: b"%d" % (numbers.next_in - 1),
            }
            body += settings.credentials(header | dict(settings.header) | dict(body))
        self.logon_seq, self._said_reset = numbers.next_out, reset
        fields: list[tuple[int, Value]] = list(body)
        self._session.say(msgtypes.LOGON, fields, now)
        self._session.outbox.mask_last()
