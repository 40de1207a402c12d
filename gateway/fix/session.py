"""One FIX session, acceptor or initiator, without I/O.

    state          Logon          Logout                  silence        anything else
    DISCONNECTED   (accept) ACTIVE   -                    -              -
    LOGON_SENT     ACTIVE         DISCONNECTED            DISCONNECTED   DISCONNECTED
    ACTIVE         reset if 141   reply, DISCONNECTED     test, then DISCONNECTED   in sequence
    LOGOUT_SENT    -              DISCONNECTED            DISCONNECTED   in sequence

Application messages are handed on strictly in sequence. ResendRequest, Logout and SequenceReset-Reset act at
once whatever their number, since recovery may depend on them.
"""

from collections.abc import Callable
from enum import Enum
from typing import Final, Protocol

from gateway.clock import MILLISECOND, NEVER, SECOND, Instant
from gateway.fix import logon, msgtypes, tags
from gateway.fix.codec import Value, encode, number
from gateway.fix.connection import Connection, Output
from gateway.fix.faults import Fault, SessionRejectReason
from gateway.fix.inbox import Checks, Gap
from gateway.fix.message import Message, join
from gateway.fix.outbox import Outbox
from gateway.fix.replies import reject_payload
from gateway.fix.settings import SessionSettings
from gateway.fix.store import Sent, Store, Traffic

_ASK_AGAIN_NS: Final = 10 * SECOND  # a resend request that brings nothing for this long is repeated
_RESEND_BACKLOG_BYTES: Final = 64 * 1024
_RESEND_PAUSE_NS: Final = 5 * MILLISECOND
_MAX_UNDELIVERED: Final = 100_000

Notify = Callable[[str, str, str], None]  # the session's name (or the peer's address), the event, a detail


class State(Enum):
    DISCONNECTED = "disconnected"
    LOGON_SENT = "logon_sent"
    ACTIVE = "active"
    LOGOUT_SENT = "logout_sent"


class Application(Protocol):
    def on_logon(self, now: Instant) -> None: ...

    def on_logout(self, reason: str, now: Instant) -> None:
        """The session is ending. If the peer can still hear, what is sent now goes ahead of the Logout."""

    def on_message(self, message: Message, now: Instant) -> None:
        """An application message or a Reject, once each and in order."""

    def on_reset(self, undelivered: list[Sent], now: Instant) -> None:
        """The numbers started again, so the peer can no longer ask for these."""

    def may_resend(self, sent: Sent, message: Message, now: Instant) -> bool:
        """False puts a gap fill in the message's place."""


class Agenda:
    """What the sessions of one engine leave for it to do."""

    def __init__(self, store: Store, notify: Notify) -> None:
        self.store = store
        self.notify = notify
        self.touched: list[Session] = []
        self.outputs: list[Output] = []
        self.wake_ns = NEVER


class Session:
    def __init__(self, settings: SessionSettings, application: Application, agenda: Agenda) -> None:
        self.settings = settings
        self.application = application
        self.numbers = agenda.store.numbers(settings.name, settings.session_id)
        self.state = State.DISCONNECTED
        self.is_up = False  # logged on, and not on the way out
        self.connection: Connection | None = None
        self.wake_ns = NEVER  # may be early, never late
        self.received_count = 0
        self.gap_count = 0
        self.reject_count = 0
        self._agenda = agenda
        self._traffic = Traffic()
        self.outbox = Outbox(settings, self.numbers, self._traffic, agenda.store)
        self._checks = Checks(settings)
        self._gap = Gap()
        self._is_touched = False
        self._heartbeat_ns = 0
        self._last_received_ns = 0
        self._is_tested = False
        self._give_up_ns = NEVER  # on an answer to our Logon or Logout
        self._asked_for_reset = False
        self._must_ask_for_reset = False

    # Sending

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
        seq = self.send(message.msg_type, message.payload(), now, message.seq)
        if message.layout.has_secrets:
            self.outbox.mask_last()
        return seq

    def send(
        self, msg_type: bytes, payload: bytes, now: Instant, origin: int = 0, deadline_ns: int = 0
    ) -> int:
        """`payload` is any further header fields, then the body. A deadline marks the message as timed.

        With no peer logged on, the message is kept until the peer asks for it.
        """
        raw = self._number(msg_type, payload, origin * 2 + (1 if deadline_ns else 0), now)
        seq = self.numbers.next_out - 1
        if self.state is State.ACTIVE:
            self.outbox.put(raw, now)
            if deadline_ns:
                self.leave_by(deadline_ns)
        elif not self.numbers.undelivered_from:
            self.numbers.undelivered_from = seq
        return seq

    def leave_by(self, deadline_ns: int) -> None:
        self.outbox.deadline_ns = min(self.outbox.deadline_ns, deadline_ns)

    def write_last(self) -> None:
        """Have this step's output written after that of every other session so far."""
        self._touch()
        self._agenda.touched.remove(self)
        self._agenda.touched.append(self)

    def origin_of(self, seq: int) -> int:
        """The number that our message `seq` had on the session it came from; 0 if none."""
        if 0 < seq < self.numbers.next_out:
            for sent in self.outbox.read(seq):
                if sent is not None:
                    return sent.origin if sent.seq == seq else 0
        return 0

    def _number(self, msg_type: bytes, payload: bytes, mark: int, now: Instant) -> bytes:
        if self.settings.header:
            fields = b"\x01" + payload
            payload = join([it for it in self.settings.header if b"\x01%d=" % it[0] not in fields]) + payload
        self._touch()
        return self.outbox.number(msg_type, payload, mark, now)

    def _say(self, msg_type: bytes, fields: list[tuple[int, Value]], now: Instant) -> None:
        self.outbox.put(self._number(msg_type, encode(fields), 0, now), now)

    def _reject(self, message: Message, fault: Fault, now: Instant) -> None:
        payload = reject_payload(message, fault, self.settings.version)
        self.outbox.put(self._number(msgtypes.REJECT, payload, 0, now), now)
        self._traffic.set_aside.append(message.masked())
        self.reject_count += 1
        self._notify("message rejected", f"MsgSeqNum {message.seq}: {fault}")

    # Logon and logout

    def is_in_hours(self, now: Instant) -> bool:
        schedule = self.settings.schedule
        return schedule is None or now.wall_ns < schedule.latest_period(now.wall_ns).end_ns

    def initiate(self, connection: Connection, now: Instant) -> None:
        self._asked_for_reset = self.settings.reset_on_logon or self._must_ask_for_reset
        if self._asked_for_reset or self._is_new_period(now):
            self.application.on_reset(self._reset(now), now)
        self.connection = connection
        self.state = State.LOGON_SENT
        self._heartbeat_ns = self.settings.heartbeat_s * SECOND
        self._give_up_ns = now.mono_ns + self.settings.limits.logon_timeout_ns
        self._send_logon(self._asked_for_reset, self.settings.next_expected_msg_seq_num, now)
        self._wake_by(now.mono_ns)

    def accept(self, connection: Connection, message: Message, now: Instant) -> str | None:
        """Take a connection's Logon, or say why not. A refusal changes nothing."""
        message.seq = number(message.get(tags.MSG_SEQ_NUM))
        admit = self.settings.admit
        refusal = (admit(message, connection) if admit else None) or self._find_logon_fault(message, now)
        if refusal is not None:
            return refusal
        if self.connection is not None:
            return "the session is already logged on"
        if not self.is_in_hours(now):
            return "it is outside the session's schedule"
        self.connection = connection
        self._asked_for_reset = False
        self._log_on(message, self.settings.reset_on_logon or self._is_new_period(now), now)
        return None

    def log_out(self, reason: str, now: Instant) -> None:
        """Send Logout and wait briefly for the peer's."""
        if self.state is State.ACTIVE:
            self._go_down(reason, now)
            self._say(msgtypes.LOGOUT, [(tags.TEXT, reason)], now)
            self.state = State.LOGOUT_SENT
            self._give_up_ns = now.mono_ns + self.settings.limits.logout_timeout_ns
            self._wake_by(self._give_up_ns)
        elif self.state is State.LOGON_SENT:
            self.disconnect(reason, now)

    def disconnect(self, reason: str, now: Instant) -> None:
        """Write what is ready, then close."""
        connection = self.connection
        if connection is None:
            return
        deadline_ns = self.outbox.deadline_ns
        self._agenda.outputs.append(Output(connection, self.outbox.take(), True, deadline_ns))
        self.outbox.abandon_resend()
        connection.is_open = False
        self.connection = None
        self.state = State.DISCONNECTED
        self._gap = Gap()
        self._give_up_ns = NEVER
        if self.is_up:
            self._go_down(reason, now)
        else:
            self._notify("disconnected", reason)

    def hang_up(self, reason: str, now: Instant, text: str | None = None) -> None:
        """Send Logout and close without waiting."""
        if self.state is not State.LOGOUT_SENT:
            self._go_down(reason, now)
            self.outbox.abandon_resend()
            self._say(msgtypes.LOGOUT, [(tags.TEXT, reason if text is None else text)], now)
        self.disconnect(reason, now)

    def renumber(self, next_in: int | None, next_out: int | None, now: Instant) -> None:
        """An operator's correction, made while disconnected. With neither number, a full reset."""
        assert self.connection is None
        if next_in is None and next_out is None:
            self._must_ask_for_reset = self.settings.initiator
            self.application.on_reset(self._reset(now), now)
        elif next_out is not None and next_out < self.numbers.next_out:
            # Those numbers will be used again, so what they named until now is out of reach.
            kept_in = self.numbers.next_in
            undelivered = self._reset(now)
            self.numbers.next_in, self.numbers.next_out = kept_in, next_out
            self.application.on_reset(undelivered, now)
        else:
            self._agenda.store.record(self.settings.name, self.numbers, self._traffic)
            self.numbers.next_out = next_out or self.numbers.next_out
        self.numbers.next_in = next_in or self.numbers.next_in
        self._touch()

    def _find_logon_fault(self, message: Message, now: Instant) -> str | None:
        fault = self._checks.fatal_fault(message, now) or self._checks.fault(message)
        return str(fault) if fault else logon.find_fault(message, self.settings)

    def _log_on(self, message: Message, reset: bool, now: Instant) -> None:
        """Both ends' Logons meet here, and so does a reset in mid-session."""
        numbers = self.numbers
        peer_resets = message.flag(tags.RESET_SEQ_NUM_FLAG) and not self._asked_for_reset
        must_answer = self.state is not State.LOGON_SENT or peer_resets
        undelivered = self._reset(now) if reset or peer_resets else None
        peer_expects = number(message.get(tags.NEXT_EXPECTED_MSG_SEQ_NUM))
        refusal = logon.find_number_fault(message.seq, peer_expects, numbers)
        if refusal is not None:
            self.hang_up(refusal, now)
            return

        self._asked_for_reset = self._must_ask_for_reset = self._is_tested = False
        self._give_up_ns = NEVER
        self._last_received_ns = now.mono_ns
        numbers.began_ns = numbers.began_ns or now.wall_ns
        is_in_turn = message.seq == numbers.next_in
        if is_in_turn:
            self._count(message)
        missed_some = 0 < peer_expects < numbers.next_out
        if must_answer:
            self._heartbeat_ns = number(message.get(tags.HEART_BT_INT)) * SECOND
            self._send_logon(peer_resets, peer_expects > 0, now)
        self.state = State.ACTIVE
        if missed_some:
            self.outbox.start_resend(peer_expects, 0)
        if not is_in_turn:
            if peer_expects > 0 and (must_answer or self.settings.next_expected_msg_seq_num):
                self._note_gap(message.seq, now)  # our 789 has asked already
            self._keep_for_later(message, now)
        self._wake_by(now.mono_ns)
        if undelivered is not None:
            self.application.on_reset(undelivered, now)
        if not self.is_up:
            self.is_up = True
            self._notify("logged on", f"next in {numbers.next_in}, next out {numbers.next_out}")
            self.application.on_logon(now)

    def _send_logon(self, reset: bool, next_expected: bool, now: Instant) -> None:
        fields = logon.fields(
            self.settings, self.numbers, self._heartbeat_ns // SECOND, reset, next_expected, now
        )
        self._say(msgtypes.LOGON, list(fields), now)
        self.outbox.mask_last()

    def _is_new_period(self, now: Instant) -> bool:
        schedule = self.settings.schedule
        return (
            schedule is not None and 0 < self.numbers.began_ns < schedule.latest_period(now.wall_ns).start_ns
        )

    def _reset(self, now: Instant) -> list[Sent]:
        numbers = self.numbers
        undelivered: list[Sent] = []
        if numbers.undelivered_from:
            for sent in self.outbox.read(numbers.undelivered_from):
                if len(undelivered) == _MAX_UNDELIVERED:
                    self._notify("messages lost in a reset", "the journal has them")
                    break
                if sent is not None:
                    undelivered.append(sent)
        self._agenda.store.record(self.settings.name, numbers, self._traffic)
        self.outbox.abandon_resend()
        self._gap = Gap()
        numbers.epoch += 1
        numbers.began_ns = now.wall_ns
        numbers.next_in = numbers.next_out = 1
        numbers.undelivered_from = 0
        self._touch()
        return undelivered

    def _go_down(self, reason: str, now: Instant) -> None:
        if self.is_up:
            self.is_up = False
            self._notify("logged out", reason)
            self.application.on_logout(reason, now)

    # Receiving

    def receive(self, message: Message, now: Instant) -> None:
        self._last_received_ns = now.mono_ns
        if self._is_tested:
            self._is_tested = False
            self._wake_by(now.mono_ns)
        message.seq = number(message.get(tags.MSG_SEQ_NUM))
        if self.state is State.LOGON_SENT:
            self._receive_logon_answer(message, now)
        elif message.layout.begin_string != self.settings.version.begin_string:
            self._end_over(message, None, "Incorrect BeginString", now)
        elif message.seq < 0:
            self.hang_up("MsgSeqNum (34) is missing or not a number", now)
        elif (fault := self._checks.fatal_fault(message, now)) is not None:
            self._end_over(message, fault, str(fault), now)
        else:
            if not (message.layout.is_session_level and self._act_at_once(message, now)):
                self._put_in_sequence(message, now)
            if self._gap.waiting:
                self._close_gap(now)

    def refuse_oversize(self, seq: int, reason: str, now: Instant) -> None:
        if self.is_up and seq == self.numbers.next_in:
            # Count it, or the peer would send it again after every logon.
            self.numbers.next_in += 1
            self._say(msgtypes.REJECT, [(tags.REF_SEQ_NUM, seq), (tags.TEXT, reason)], now)
        self.hang_up(reason, now)

    def _receive_logon_answer(self, message: Message, now: Instant) -> None:
        if message.msg_type == msgtypes.LOGOUT:
            if message.seq == self.numbers.next_in:
                self._count(message)
            self.disconnect(
                f"the peer refused the Logon: {message.text(tags.TEXT) or 'no reason given'}", now
            )
        elif (refusal := self._find_logon_fault(message, now)) is not None:
            self.hang_up(f"bad answer to Logon: {refusal}", now)
        else:
            self._log_on(message, False, now)

    def _end_over(self, message: Message, fault: Fault | None, reason: str, now: Instant) -> None:
        if message.seq == self.numbers.next_in:
            self.numbers.next_in += 1
            self._touch()
        if fault is not None:
            self._reject(message, fault, now)
        self.log_out(reason, now)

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
            self._traffic.received.append(message.masked())
            self._skip_to_new_seq_no(message, now)
        elif is_new_logon:
            if self.is_up:
                self._log_on(message, True, now)
        else:
            if message.seq == self.numbers.next_in:
                self._count(message)
            if msg_type == msgtypes.LOGOUT:
                self.hang_up(
                    f"the peer logged out: {message.text(tags.TEXT) or 'no reason given'}", now, text=""
                )
            else:
                if message.seq > self.numbers.next_in:
                    self._keep_for_later(message, now)
                self._start_resend(message, now)
        return True

    def _start_resend(self, request: Message, now: Instant) -> None:
        begin, end = number(request.get(tags.BEGIN_SEQ_NO)), number(request.get(tags.END_SEQ_NO))
        self._notify("resend requested by the peer", f"from {begin} to {end or 'the end'}")
        if self.connection is not None:
            self.outbox.start_resend(begin, end)
            self._continue_resend(now)

    def _put_in_sequence(self, message: Message, now: Instant) -> None:
        expected = self.numbers.next_in
        if message.seq == expected:
            self._process(message, now)
        elif message.seq > expected:
            self._keep_for_later(message, now)
        elif not message.flag(tags.POSS_DUP_FLAG):
            self.hang_up(f"MsgSeqNum too low, expecting {expected} but received {message.seq}", now)
        elif message.fault is not None:
            self._reject(message, message.fault, now)

    def _process(self, message: Message, now: Instant) -> None:
        fault = self._checks.fault(message)
        if fault is not None:
            self.numbers.next_in += 1
            self._reject(message, fault, now)
            return
        self._count(message)
        if not message.layout.is_session_level or message.msg_type == msgtypes.REJECT:
            self.application.on_message(message, now)
        elif message.msg_type == msgtypes.TEST_REQUEST:
            self._say(msgtypes.HEARTBEAT, [(tags.TEST_REQ_ID, message.get(tags.TEST_REQ_ID))], now)
        elif message.msg_type == msgtypes.SEQUENCE_RESET:
            self._skip_to_new_seq_no(message, now)

    def _count(self, message: Message) -> None:
        self.numbers.next_in += 1
        self.received_count += 1
        self._traffic.received.append(message.masked())
        self._touch()

    def _skip_to_new_seq_no(self, message: Message, now: Instant) -> None:
        new_seq_no = number(message.get(tags.NEW_SEQ_NO))
        if new_seq_no < self.numbers.next_in:
            detail = f"NewSeqNo (36) may not go below {self.numbers.next_in}"
            self._reject(message, Fault(SessionRejectReason.VALUE_IS_INCORRECT, None, detail), now)
            return
        self.numbers.next_in = new_seq_no
        self._touch()
        for skipped in self._gap.drop_before(new_seq_no):
            if not skipped.layout.is_session_level:
                self._traffic.set_aside.append(skipped.masked())
                self._notify("message withdrawn by the peer", f"its SequenceReset skips {skipped.seq}")

    # Gaps

    def _keep_for_later(self, message: Message, now: Instant) -> None:
        gap, limits = self._gap, self.settings.limits
        if len(gap.waiting) >= limits.messages_behind_gap or gap.waiting_bytes > limits.unsent_bytes:
            missing = self.numbers.next_in
            self.hang_up(
                f"too much waits behind missing MsgSeqNum {missing} (limits.messages_behind_gap)", now
            )
            return
        gap.keep(message)
        if gap.asked_through < self.numbers.next_in:
            self._ask_for_resend(message.seq, now)

    def _close_gap(self, now: Instant) -> None:
        while (message := self._gap.take(self.numbers.next_in)) is not None:
            self._process(message, now)
        if self._gap.waiting and self._gap.asked_through < self.numbers.next_in:
            self._ask_for_resend(min(self._gap.waiting), now)

    def _ask_for_resend(self, seen: int, now: Instant) -> None:
        self._note_gap(seen, now)
        self._say(
            msgtypes.RESEND_REQUEST, [(tags.BEGIN_SEQ_NO, self.numbers.next_in), (tags.END_SEQ_NO, 0)], now
        )

    def _note_gap(self, seen: int, now: Instant) -> None:
        gap = self._gap
        gap.asked_from, gap.asked_through, gap.asked_ns = self.numbers.next_in, seen - 1, now.mono_ns
        self.gap_count += 1
        self._notify("sequence gap", f"expected {self.numbers.next_in}, received {seen}")
        self._wake_by(now.mono_ns + _ASK_AGAIN_NS)

    # Time

    def excuse_silence(self, now: Instant) -> None:
        """We were not listening, so the peer is not to blame."""
        self._last_received_ns = now.mono_ns

    def tick(self, now: Instant) -> None:
        self.wake_ns = NEVER
        if now.mono_ns >= self._give_up_ns:
            self.disconnect(
                f"no answer to our {'Logon' if self.state is State.LOGON_SENT else 'Logout'}", now
            )
        self._wake_by(self._give_up_ns)
        self._continue_resend(now)
        if self.is_up and self.settings.schedule is not None:
            if not self.is_in_hours(now) or self._is_new_period(now):
                self.log_out("the session's scheduled period is over", now)
            self._wake_by(
                now.mono_ns + SECOND - now.wall_ns % SECOND
            )  # the wall clock may be set at any time
        if self.is_up and self._gap.waiting:
            self._watch_gap(now)
        if self.is_up and self._heartbeat_ns:
            self._keep_alive(now)

    def _continue_resend(self, now: Instant) -> None:
        connection = self.connection
        if connection is None or not self.outbox.is_resending:
            return
        if connection.backlog_bytes > _RESEND_BACKLOG_BYTES:
            self._wake_by(now.mono_ns + _RESEND_PAUSE_NS)
            return
        self._touch()
        self.outbox.continue_resend(self.application.may_resend, now)
        if self.outbox.is_resending:
            self._wake_by(now.mono_ns)

    def _watch_gap(self, now: Instant) -> None:
        gap = self._gap
        if now.mono_ns >= gap.asked_ns + _ASK_AGAIN_NS:
            if gap.asked_from == self.numbers.next_in:
                self._ask_for_resend(min(gap.waiting), now)
            gap.asked_from, gap.asked_ns = self.numbers.next_in, now.mono_ns
        self._wake_by(gap.asked_ns + _ASK_AGAIN_NS)

    def _keep_alive(self, now: Instant) -> None:
        patience_ns = self._heartbeat_ns * 6 // 5  # the interval, and a fifth more for the journey
        silent_ns = now.mono_ns - self._last_received_ns
        if silent_ns >= 2 * patience_ns and self._is_tested:
            self.disconnect("the peer fell silent", now)
            return
        if silent_ns >= patience_ns and not self._is_tested:
            self._is_tested = True
            self._last_received_ns = (
                now.mono_ns - patience_ns
            )  # a late timer must not shorten the peer's turn
            self._say(msgtypes.TEST_REQUEST, [(tags.TEST_REQ_ID, self.numbers.next_out)], now)
        if self._is_tested:
            self._wake_by(self._last_received_ns + 2 * patience_ns)
            return
        if now.mono_ns >= self.outbox.last_sent_ns + self._heartbeat_ns:
            self._say(msgtypes.HEARTBEAT, [], now)
        self._wake_by(
            min(self._last_received_ns + patience_ns, self.outbox.last_sent_ns + self._heartbeat_ns)
        )

    # The engine's side

    def flush(self) -> None:
        """Hand this step's traffic to the store, and its bytes to the engine."""
        self._is_touched = False
        self._agenda.store.record(self.settings.name, self.numbers, self._traffic)
        outbox = self.outbox
        if outbox.wire and self.connection is not None:
            deadline_ns = outbox.deadline_ns
            self._agenda.outputs.append(Output(self.connection, outbox.take(), False, deadline_ns))

    def _touch(self) -> None:
        if not self._is_touched:
            self._is_touched = True
            self._agenda.touched.append(self)

    def _wake_by(self, mono_ns: int) -> None:
        self.wake_ns = min(self.wake_ns, mono_ns)
        self._agenda.wake_ns = min(self._agenda.wake_ns, mono_ns)

    def _notify(self, event: str, detail: str) -> None:
        self._agenda.notify(self.settings.name, event, detail)
