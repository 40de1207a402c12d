"""The end that is dialled, takes orders and sends reports: the gateway to a trader, and the simulator."""

import hmac
from collections.abc import Callable, Mapping
from typing import Final

from gateway.clock import MILLISECOND, SECOND, Instant
from gateway.engine.connection import Connection
from gateway.engine.listener import RefusedError
from gateway.engine.session import SessionGroup, State
from gateway.engine.store import Sent
from gateway.ilink3.session import codes
from gateway.ilink3.session.application import Application
from gateway.ilink3.session.inbox import MAX_RETRANSMIT
from gateway.ilink3.session.retransmission import Retransmission
from gateway.ilink3.session.session import ILinkSession
from gateway.ilink3.session.settings import ILinkSettings
from gateway.ilink3.wire import (
    LATEST_VERSION,
    NULL_SEQ_NUM,
    Cause,
    FrameError,
    Framer,
    Message,
    encode,
    find_layout,
    parse,
    templates,
    verify,
)

MAX_CARRIED_OVER: Final = 100_000  # they are read and sent in one step
NOT_AUTHENTICATED: Final = "wrong Session, Firm, AccessKeyID or signature"  # a stranger is not told which

_MAX_TIMESTAMP_SKEW_NS: Final = 5 * SECOND
_KEEP_ALIVE_MS: Final = range(100, 65_535)
_NULL_UUID: Final = 2**64 - 1
_MAX_UNACKNOWLEDGED_GAPS: Final = 100
_RETRANSMIT_BACKLOG_BYTES: Final = 64 * 1024
_RETRANSMIT_PAUSE_NS: Final = 5 * MILLISECOND


def logon_reject(logon: Message, code: int, reason: str) -> bytes:
    """The NegotiationReject or EstablishmentReject for `logon`."""
    values = {**_echo(logon), **codes.error_fields(code, reason)}
    if logon.template == templates.NEGOTIATE:
        return encode(templates.NEGOTIATION_REJECT, values, _version_of(logon))
    return encode(templates.ESTABLISHMENT_REJECT, {**values, "NextSeqNo": 0}, _version_of(logon))


class Acceptor(ILinkSession):
    def __init__(
        self, group: SessionGroup, settings: ILinkSettings, application: Application | None = None
    ) -> None:
        super().__init__(group, settings, application, False)
        # A message of the peer's will not be handed on: it was unreadable, or its number was skipped.
        self.on_skipped: Callable[[Instant], None] | None = None
        self._retransmission: Retransmission | None = None
        self._last_timestamps: dict[int, int] = {}  # by template, so that a recorded logon cannot be replayed
        self._not_applied_ns = 0  # when the last NotApplied was written
        self._reusable_seq = 0  # after a BusinessReject with no RefSeqNum, the peer may use this one again

    def initiate(self, connection: Connection, now: Instant) -> None:
        raise TypeError(f"{self.name} is an acceptor, and does not dial")

    def accept(self, connection: Connection, framer: Framer, logon: Message, now: Instant) -> None:
        """Take a connection's Negotiate or Establish, or raise RefusedError and change nothing."""
        self._check_logon(connection, logon, now)
        self.connection, self._framer = connection, framer
        self.touch()
        self.traffic.received.append(logon.masked())
        self.enter(State.LOGON_SENT, now.mono_ns + self.settings.limits.logon_timeout_ns)
        self._take_logon(logon, now)

    def on_closed(self) -> None:
        self._retransmission = None

    # Logging on

    def _check_logon(self, connection: Connection, logon: Message, now: Instant) -> None:
        settings = self.settings
        if settings.admit is not None and (why := settings.admit(connection)) is not None:
            raise RefusedError(why, logon_reject(logon, codes.HMAC_NOT_AUTHENTICATED, NOT_AUTHENTICATED))
        is_key = hmac.compare_digest(logon.text("AccessKeyID").encode(), settings.access_key_id.encode())
        is_signed = verify(logon, settings.secret_key)
        is_named = (logon.text("Session"), logon.text("Firm")) == (settings.session_id, settings.firm_id)
        if not (is_key and is_signed and is_named):
            wrong = "Session or Firm" if not is_named else "signature" if is_key else "AccessKeyID"
            reply = logon_reject(logon, codes.HMAC_NOT_AUTHENTICATED, NOT_AUTHENTICATED)
            raise RefusedError(f"the {wrong} is wrong", reply)
        timestamp = logon.integer("RequestTimestamp")
        if abs(now.wall_ns - timestamp) > _MAX_TIMESTAMP_SKEW_NS:
            raise _rejected(logon, codes.INVALID_TIMESTAMP, "RequestTimestamp is over 5 s from our clock")
        if timestamp <= self._last_timestamps.get(logon.template, 0):
            raise _rejected(logon, codes.INVALID_TIMESTAMP, "RequestTimestamp is not after the last one")
        if self.connection not in (None, connection):
            raise _terminated(logon, codes.ALREADY_ESTABLISHED, "the session is already connected")
        if self.down_reason is not None or not self.is_in_hours(now):
            raise _rejected(logon, codes.SESSION_BLOCKED, self.down_reason or "outside the session's hours")
        if logon.template == templates.ESTABLISH:
            self._check_establish(logon, now)
        elif not self._stored.highest_uuid < logon.integer("UUID") < _NULL_UUID:
            raise _rejected(logon, codes.LOGON_INVALID_UUID, "UUID is not greater than the last one")

    def _check_establish(self, logon: Message, now: Instant) -> None:
        uuid, next_seq_no = logon.integer("UUID"), logon.integer("NextSeqNo")
        is_new = uuid != 0 and uuid == self._stored.negotiated_uuid
        if not is_new and (uuid != self.uuid or self._needs_new_uuid(self.settings.acts_as_exchange, now)):
            raise _terminated(logon, codes.UNNEGOTIATED, "this UUID is not in use; negotiate a new one")
        if logon.integer("KeepAliveInterval") not in _KEEP_ALIVE_MS:
            allowed = f"KeepAliveInterval must be {_KEEP_ALIVE_MS[0]} to {_KEEP_ALIVE_MS[-1]} ms"
            raise _rejected(logon, codes.INVALID_KEEP_ALIVE_INTERVAL, allowed)
        if next_seq_no < 1 if is_new else self._is_too_low(next_seq_no):
            expected = 1 if is_new else self.numbers.next_in
            raise _terminated(logon, codes.INVALID_NEXT_SEQ_NO, _too_low(expected, next_seq_no))

    def _receive_logon(self, message: Message, now: Instant) -> None:
        connection = self.connection
        assert connection is not None
        if message.template != templates.ESTABLISH:
            code = (
                codes.ALREADY_NEGOTIATED if message.template == templates.NEGOTIATE else codes.NOT_ESTABLISHED
            )
            self.terminate(code, f"{message.name} before Establish", now)
            return
        try:
            self._check_logon(connection, message, now)
        except RefusedError as error:
            self._write(error.reply, now)
            self.disconnect(str(error), now)
            return
        self._take_logon(message, now)

    def _take_logon(self, logon: Message, now: Instant) -> None:
        state = self._stored
        self._last_timestamps[logon.template] = logon.integer("RequestTimestamp")
        self.version = state.version = _version_of(logon)
        self._save()
        if logon.template == templates.ESTABLISH:
            self._establish(logon, now)
            return
        state.negotiated_uuid = state.highest_uuid = logon.integer("UUID")
        last = self._last_to_leave_behind()
        uuid, last = (self.uuid, last) if last else (state.previous_uuid, state.previous_last)
        self._say(templates.NEGOTIATION_RESPONSE, _logon_answer(logon, uuid, last), now)

    def _establish(self, logon: Message, now: Instant) -> None:
        state, old_uuid = self._stored, self.uuid
        is_new = logon.integer("UUID") != old_uuid
        is_scheduled = not state.must_negotiate
        old_gaps = state.not_applied.copy() if is_new else []
        carried = self._start_new_uuid(now) if is_new else []
        state.negotiated_uuid = 0
        interval_ms = logon.integer("KeepAliveInterval")
        values = _logon_answer(logon, state.previous_uuid, state.previous_last)
        values.update(NextSeqNo=self.numbers.next_out, KeepAliveInterval=interval_ms)
        values.update(SecretKeySecureIDExpiration=self.settings.key_days)
        self._say(templates.ESTABLISHMENT_ACK, values, now)
        self._become_active(interval_ms, now)
        for first, count in state.not_applied:  # the connection may have dropped before they were read
            self._say_not_applied(first, count, now)
        self._move_to(logon.integer("NextSeqNo"), now)
        for sent in carried:  # a RefSeqNum would be a number under the old UUID
            self._send(parse(sent.raw, True), NULL_SEQ_NUM, max(0, sent.origin), 0, now)
        for first, count in old_gaps:  # a NotApplied cannot name another UUID's numbers
            text = f"NOT_APPLIED: messages {first} to {first + count - 1} of UUID {old_uuid} never came"
            self._send_reject(
                {"Text": text, "RefSeqNum": 0, "RefMsgType": "", "BusinessRejectReason": 0}, now
            )
        if is_new and old_uuid:
            self.notify(
                "new UUID", f"{self.uuid}, in place of {old_uuid}; {len(carried)} reports carried over"
            )
            self.application.on_new_uuid(is_scheduled, now)
        if self.is_up:
            self.application.on_logon(now)

    def _last_to_leave_behind(self) -> int:
        """The last number that stays with this UUID. Reports that waited for the peer move to its next."""
        first, next_out = self.numbers.undelivered_from, self.numbers.next_out
        is_carried = first and not self.settings.acts_as_exchange and next_out - first <= MAX_CARRIED_OVER
        return (first if is_carried else next_out) - 1

    def _start_new_uuid(self, now: Instant) -> list[Sent]:
        """Returns the reports to carry over. PreviousSeqNo leaves them out, so the peer gets each once."""
        state, last = self._stored, self._last_to_leave_behind()
        waiting_count = self.numbers.next_out - 1 - last
        carried = self._outbox.undelivered() if waiting_count else []
        if len(carried) < waiting_count:
            self.notify("messages lost in a reset", f"the store lacks {waiting_count - len(carried)} reports")
        if last:
            state.previous_uuid, state.previous_last, state.previous_epoch = (
                self.uuid,
                last,
                self.numbers.epoch,
            )
        state.not_applied.clear()
        self._reusable_seq = 0
        self._adopt_negotiated_uuid(now)
        return carried

    # Receiving orders

    def _receive_business(self, message: Message, now: Instant) -> None:
        seq = message.seq_num
        if seq == self.numbers.next_in or self._move_to(seq, now, codes.INVALID_MSG_SEQ_NO):
            self.numbers.next_in = seq + 1
            self._reusable_seq = 0
            self._hand_on(message, now)
        else:
            self.traffic.set_aside.append(message.raw)

    def _receive_next_seq_no(self, next_seq_no: int, now: Instant) -> None:
        # Each NotApplied is answered with one Sequence. One that opens a gap is no such answer.
        if self._stored.not_applied and next_seq_no == self.numbers.next_in and self._shows_it_was_read(now):
            del self._stored.not_applied[0]
            self._save()
        self._move_to(next_seq_no, now)

    def _shows_it_was_read(self, now: Instant) -> bool:
        """Whether a Sequence that comes now shows that the peer has read our NotApplied.

        An answer is prompt, but is not read together with the gap. A later Sequence may be a keep-alive
        from a peer that hears nothing, until two intervals have passed and that peer has terminated.
        """
        age_ns, interval_ns = now.mono_ns - self._not_applied_ns, self._keep_alive.interval_ns
        return 0 < age_ns <= interval_ns // 2 or age_ns > 2 * interval_ns

    def _say_not_applied(self, first: int, count: int, now: Instant) -> None:
        self._not_applied_ns = now.mono_ns
        self._say(templates.NOT_APPLIED, {"FromSeqNo": first, "MsgCount": count}, now)

    def _is_too_low(self, seq: int) -> bool:
        next_in = self.numbers.next_in
        return seq < next_in and not 0 < seq == self._reusable_seq == next_in - 1

    def _move_to(self, seq: int, now: Instant, code: int = codes.INVALID_NEXT_SEQ_NO) -> bool:
        """Expect `seq` next. Numbers that it skips are not applied; one that is too low ends the session."""
        expected = self.numbers.next_in
        if self._is_too_low(seq) or seq == NULL_SEQ_NUM:
            self.terminate(code, _too_low(expected, seq) if seq < expected else "the number is null", now)
            return False
        self.numbers.next_in = seq
        if seq > expected:
            self.gap_count += 1
            self.notify("messages not applied", f"{expected} to {seq - 1} never came")
            self._stored.not_applied.append((expected, seq - expected))
            del self._stored.not_applied[:-_MAX_UNACKNOWLEDGED_GAPS]
            self._save()
            self._say_not_applied(expected, seq - expected, now)
            self._note_skip(now)
        return True

    def _note_skip(self, now: Instant) -> None:
        if self.on_skipped is not None:
            self.on_skipped(now)

    def _receive_undecodable(self, error: FrameError, now: Instant) -> None:
        """With no legible SeqNum, the frame uses no number up, and the null RefSeqNum says so."""
        seq, layout = error.seq_num, find_layout(error.template)
        if layout is not None and not layout.seq_num_at:
            self.terminate(codes.DECODING_ERROR, str(error), now)
            return
        if seq is not None:
            if not self._move_to(seq, now, codes.INVALID_MSG_SEQ_NO):
                return
            self.numbers.next_in = seq + 1
        self._note_skip(now)
        is_unknown = error.cause is Cause.UNKNOWN_TEMPLATE
        values = {
            "Text": str(error),
            "RefSeqNum": seq,
            "RefMsgType": "" if layout is None else layout.msg_type,
            "BusinessRejectReason": codes.UNSUPPORTED_MESSAGE_TYPE
            if is_unknown
            else codes.COULD_NOT_BE_DECODED,
        }
        self._send_reject(values, now)
        self._reusable_seq = 0

    def _send_reject(self, values: Mapping[str, object], now: Instant) -> None:
        of_the_hop = {"SeqNum": 0, "UUID": 0, "SendingTimeEpoch": 0, "PossRetransFlag": 0}
        self.send(encode(templates.BUSINESS_REJECT, {**of_the_hop, **values}, self.version), now)

    def _send(
        self, message: Message, ref_seq_num: int | None, origin: int, deadline_ns: int, now: Instant
    ) -> int:
        if message.template == templates.BUSINESS_REJECT:
            stated = message.optional_integer("RefSeqNum") if ref_seq_num is None else ref_seq_num
            if stated is None or stated == NULL_SEQ_NUM:
                self._reusable_seq = self.numbers.next_in - 1
        return super()._send(message, ref_seq_num, origin, deadline_ns, now)

    # Retransmitting reports

    def _receive_recovery(self, message: Message, now: Instant) -> bool:
        if message.template != templates.RETRANSMIT_REQUEST:
            return False
        state, last_uuid = self._stored, message.optional_integer("LastUUID")
        is_previous = last_uuid is not None and last_uuid != self.uuid
        first, count = message.integer("FromSeqNo"), message.integer("MsgCount")
        last_sent = state.previous_last if is_previous else self.numbers.next_out - 1
        if message.integer("UUID") != self.uuid or (is_previous and last_uuid != state.previous_uuid):
            self._reject_request(message, codes.RETRANSMIT_INVALID_UUID, "not this UUID or the previous", now)
        elif self._retransmission is not None:
            self._reject_request(message, codes.REQUEST_LIMIT_EXCEEDED, "one request at a time", now)
        elif count > MAX_RETRANSMIT:
            self._reject_request(
                message, codes.REQUEST_LIMIT_EXCEEDED, f"at most {MAX_RETRANSMIT} messages", now
            )
        elif first < 1 or count < 1 or first + count - 1 > last_sent:
            self._reject_request(message, codes.OUT_OF_RANGE, f"the last number sent is {last_sent}", now)
        else:
            epoch = state.previous_epoch if is_previous else self.numbers.epoch
            self._retransmission = Retransmission(message, self._outbox.read(epoch, first))
            self._continue_recovery(now)
        return True

    def _continue_recovery(self, now: Instant) -> None:
        answer, connection = self._retransmission, self.connection
        if answer is None or connection is None:
            return
        if connection.backlog_bytes > _RETRANSMIT_BACKLOG_BYTES:
            self.wake_by(now.mono_ns + _RETRANSMIT_PAUSE_NS)
            return
        request, begin, numbers = answer.request, answer.next_seq, self.numbers
        frames = answer.next_slice()
        if frames and begin == answer.first:
            names = ("LastUUID", "RequestTimestamp", "FromSeqNo", "MsgCount")
            self._say(templates.RETRANSMISSION, {name: request.get(name) for name in names}, now)
        for frame in frames:
            self._write(frame, now)
        self.resent_count += len(frames)
        is_current = request.optional_integer("LastUUID") in (None, self.uuid)
        if is_current and 0 < numbers.undelivered_from < answer.next_seq and frames:
            numbers.undelivered_from = answer.next_seq if answer.next_seq < numbers.next_out else 0
        if not answer.is_over:
            self.wake_by(now.mono_ns)
            return
        self._retransmission = None
        if answer.next_seq <= answer.last:
            self._reject_request(request, codes.OUT_OF_RANGE, f"{answer.next_seq} is no longer stored", now)

    def _reject_request(self, request: Message, code: int, reason: str, now: Instant) -> None:
        self.notify("retransmit request rejected", reason)
        values = {**_echo(request), "LastUUID": request.get("LastUUID"), **codes.error_fields(code, reason)}
        self._say(templates.RETRANSMIT_REJECT, values, now)


def _version_of(message: Message) -> int:
    return min(message.version, LATEST_VERSION)


def _echo(request: Message) -> dict[str, object]:
    return {"UUID": request.get("UUID"), "RequestTimestamp": request.get("RequestTimestamp")}


def _logon_answer(logon: Message, previous_uuid: int, previous_last: int) -> dict[str, object]:
    previous = {"PreviousUUID": previous_uuid, "PreviousSeqNo": previous_last}
    return {**_echo(logon), **previous, "FaultToleranceIndicator": "Primary"}


def _too_low(expected: int, received: int) -> str:
    return f"number too low: expected {expected}, got {received}"


def _rejected(logon: Message, code: int, reason: str) -> RefusedError:
    return RefusedError(reason, logon_reject(logon, code, reason))


def _terminated(logon: Message, code: int, reason: str) -> RefusedError:
    values = {**_echo(logon), **codes.error_fields(code, reason)}
    return RefusedError(reason, encode(templates.TERMINATE, values, _version_of(logon)))
