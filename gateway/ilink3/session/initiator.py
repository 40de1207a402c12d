"""The end that dials, sends orders and asks for the reports that it missed."""

from collections.abc import Callable
from typing import Final

from gateway.clock import SECOND, Instant
from gateway.engine.connection import Connection
from gateway.engine.session import SessionGroup, State
from gateway.ilink3.session import codes
from gateway.ilink3.session.application import InitiatorApplication
from gateway.ilink3.session.inbox import MAX_RETRANSMIT, Inbox, Lost
from gateway.ilink3.session.logon_attempts import MAX_FAILURES, LogonAttempts
from gateway.ilink3.session.session import ILinkSession, describe
from gateway.ilink3.session.settings import ILinkSettings
from gateway.ilink3.session.stored import is_from_an_earlier_week
from gateway.ilink3.wire import FrameError, Framer, Message, encode_signed, templates

_RETRANSMIT_TRIES: Final = 3
_LOGON_REFUSALS: Final = (templates.NEGOTIATION_REJECT, templates.ESTABLISHMENT_REJECT, templates.TERMINATE)


class _Request:
    """The one RetransmitRequest that is outstanding."""

    def __init__(self, is_previous: bool, last: int, tries: int, timestamp: int, give_up_ns: int) -> None:
        self.is_previous = is_previous  # for the previous UUID's messages
        self.last = last
        self.tries = tries
        self.timestamp = timestamp
        self.give_up_ns = give_up_ns  # put off by each message that it brings


class Initiator(ILinkSession):
    _application: InitiatorApplication

    def __init__(
        self, group: SessionGroup, settings: ILinkSettings, application: InitiatorApplication | None = None
    ) -> None:
        super().__init__(group, settings, application, True)
        if application is not None:
            self._application = application
        # After a logon or a gap, once every message that was missed has been handed on.
        self.on_caught_up: Callable[[Instant], None] | None = None
        self.on_renumbered: Callable[[int, Instant], None] | None = None  # given the old next_in
        self.is_behind = False  # the exchange has sent messages that have yet to be handed on
        self.key_expiry_ns = 0  # a wall time, once the exchange has said how many days the key has left
        self._attempts = LogonAttempts(self._stored.failed_logons_ns)
        self._inbox = Inbox(settings.limits.messages_behind_gap)
        self._previous_inbox = Inbox(settings.limits.messages_behind_gap)
        self._request: _Request | None = None
        self._awaited = 0  # the template that would accept our Negotiate or Establish
        self._logon_uuid = 0
        self._stated_next_out = 0  # in our Establish
        self._last_timestamp = 0

    def attach(self, application: InitiatorApplication) -> None:
        self.application = self._application = application

    def renumber(self, next_in: int | None, next_out: int | None, now: Instant) -> None:
        old_next_in = self.numbers.next_in
        super().renumber(next_in, next_out, now)
        if self.on_renumbered is not None:
            self.on_renumbered(old_next_in, now)

    def may_dial(self, now: Instant) -> bool:
        return self._attempts.may_try(now) and super().may_dial(now)

    def initiate(self, connection: Connection, now: Instant) -> None:
        self.connection = connection
        self._framer = Framer(keep_unknown=True)
        self.enter(State.LOGON_SENT, now.mono_ns + self.settings.limits.logon_timeout_ns)
        state = self._stored
        if state.negotiated_uuid or not self._needs_new_uuid(True, now):
            self._establish(now)
        else:
            state.highest_uuid = max(state.highest_uuid + 1, now.wall_ns // 1000)
            self._awaited = templates.NEGOTIATION_RESPONSE
            self._send_signed(templates.NEGOTIATE, state.highest_uuid, {}, now)

    def on_closed(self) -> None:
        """The next EstablishmentAck shows any gap again."""
        self._inbox = Inbox(self.settings.limits.messages_behind_gap)
        self._previous_inbox = Inbox(self.settings.limits.messages_behind_gap)
        self._request, self.is_behind = None, False

    def excuse_silence(self, now: Instant) -> None:
        super().excuse_silence(now)
        if self._request is not None:
            self._request.give_up_ns = now.mono_ns + self.settings.limits.logon_timeout_ns

    # Logging on

    def _establish(self, now: Instant) -> None:
        settings, negotiated = self.settings, self._stored.negotiated_uuid
        self._stated_next_out = 1 if negotiated else self.numbers.next_out
        values: dict[str, object] = {
            "TradingSystemName": settings.system_name,
            "TradingSystemVersion": settings.system_version,
            "TradingSystemVendor": settings.system_vendor,
            "NextSeqNo": self._stated_next_out,
            "KeepAliveInterval": settings.keep_alive_ms,
        }
        self._awaited = templates.ESTABLISHMENT_ACK
        self._send_signed(templates.ESTABLISH, negotiated or self.uuid, values, now)

    def _send_signed(self, template: int, uuid: int, values: dict[str, object], now: Instant) -> None:
        settings = self.settings
        self._logon_uuid = uuid
        self._attempts.note_sent(now)
        self._save()
        identity = {
            "AccessKeyID": settings.access_key_id,
            "Session": settings.session_id,
            "Firm": settings.firm_id,
        }
        values = {**values, **identity, "UUID": uuid, "RequestTimestamp": self._timestamp(now)}
        self._write(encode_signed(template, values, settings.secret_key, self.version), now)

    def _timestamp(self, now: Instant) -> int:
        """CME refuses one that is not greater than the last."""
        self._last_timestamp = max(self._last_timestamp + 1, now.wall_ns)
        return self._last_timestamp

    def _receive_logon(self, message: Message, now: Instant) -> None:
        if message.template in _LOGON_REFUSALS:
            self._receive_refusal(message, now)
        elif message.template != self._awaited:
            self.terminate(codes.NOT_ESTABLISHED, f"unexpected {message.name}", now)
        elif message.integer("UUID") != self._logon_uuid:
            self.terminate(codes.INVALID_UUID, f"{message.name} with another UUID", now)
        else:
            if (days := message.optional_integer("SecretKeySecureIDExpiration")) is not None:
                self.key_expiry_ns = now.wall_ns + days * 24 * 3600 * SECOND
            self._attempts.note_accepted()
            self._save()
            if message.template == templates.ESTABLISHMENT_ACK:
                self._receive_establishment_ack(message, now)
            else:
                self._stored.negotiated_uuid = self._logon_uuid
                self._establish(now)

    def _receive_refusal(self, message: Message, now: Instant) -> None:
        code, reason = message.integer("ErrorCodes"), describe(message)
        is_terminate = message.template == templates.TERMINATE
        uuid_codes = (codes.UNNEGOTIATED, codes.INVALID_UUID) if is_terminate else (codes.LOGON_INVALID_UUID,)
        if code in uuid_codes and self._awaited == templates.ESTABLISHMENT_ACK:
            reason += "; the next logon negotiates a new UUID"
            if not self._stored.negotiated_uuid:
                self._stored.must_negotiate = True
            elif is_from_an_earlier_week(self._stored.negotiated_uuid * 1000, now.wall_ns):
                # It may have been established, and had reports, though we never read the EstablishmentAck.
                self._report_missing(1, 0, f"it has forgotten last week's UUID {self._logon_uuid}", now)
            self._stored.negotiated_uuid = 0
            self._save()
        if not self._attempts.may_try(now):
            reason += f"; waiting after {MAX_FAILURES} failed logons, since one more could close the ports"
        self.note_refusal(reason)
        self.disconnect(reason, now)
        if is_terminate and code in (codes.INVALID_NEXT_SEQ_NO, codes.INVALID_MSG_SEQ_NO):
            self._application.on_mismatch(f"the exchange refused our next number: {reason}", now)

    def _receive_establishment_ack(self, ack: Message, now: Instant) -> None:
        if self._stored.negotiated_uuid:
            self._start_new_uuid(ack.integer("PreviousUUID"), ack.integer("PreviousSeqNo"), now)
            if self.state is not State.LOGON_SENT:  # the application has ended the session
                return
        next_seq_no = ack.integer("NextSeqNo")
        if next_seq_no < self.numbers.next_in:
            self._refuse_too_low(codes.INVALID_NEXT_SEQ_NO, next_seq_no, now)
            return
        self._stored.is_finished = False
        self._inbox.expect_through(next_seq_no - 1)
        self._previous_inbox.expect_through(self._stored.previous_last)
        self._become_active(self.settings.keep_alive_ms, now)
        if self.numbers.next_out != self._stated_next_out:  # orders were numbered since our Establish left
            self._say_sequence(now)
        self._ask_for_gap(now)
        self._application.on_logon(now)
        self._note_if_caught_up(now)

    def _note_if_caught_up(self, now: Instant) -> None:
        if self.is_up and not self.is_behind and self.on_caught_up is not None:
            self.on_caught_up(now)

    def _start_new_uuid(self, previous_uuid: int, previous_last: int, now: Instant) -> None:
        state, old_uuid = self._stored, self.uuid
        never_sent = [it for it in self._outbox.undelivered() if it.seq > state.not_applied_through]
        abandoned_first, abandoned_last = state.previous_next_in, state.previous_last
        is_foreign = previous_uuid not in (old_uuid, state.previous_uuid, 0)
        is_same_week = not is_from_an_earlier_week(self.numbers.began_ns, now.wall_ns)
        # The exchange has forgotten last week's UUID, and with it any report that we had not read.
        is_accounted_for = is_same_week or previous_uuid == old_uuid or state.is_finished
        is_scheduled = is_accounted_for and not state.must_negotiate
        if previous_uuid == old_uuid:
            state.previous_next_in = self.numbers.next_in
        elif (previous_uuid, previous_last) == (state.previous_uuid, state.previous_last) and (
            previous_uuid or is_same_week
        ):
            abandoned_last = 0  # our old UUID carried nothing, so the one before it is still the previous
        else:  # CME numbers under UUID 0 what it has for a firm before the week's first logon
            state.previous_next_in = previous_last + 1 if is_foreign else 1
        state.previous_uuid, state.previous_last = previous_uuid, previous_last
        self._adopt_negotiated_uuid(now)
        if never_sent:
            self._application.on_not_applied(never_sent, now)
        if old_uuid:
            self.notify("new UUID", f"{self.uuid}, in place of {old_uuid}")
            self._application.on_new_uuid(is_scheduled, now)
        if abandoned_first <= abandoned_last:
            self._report_missing(abandoned_first, abandoned_last, "they are two UUIDs back", now)
        if is_foreign and previous_last:
            reason = f"they were sent under UUID {previous_uuid}, of which this store has no record"
            self._report_missing(1, previous_last, reason, now)

    def _receive_terminate(self, message: Message, now: Instant) -> None:
        """After a Terminate of ours within the session's hours, orders go on trading without us."""
        is_close = self.is_up or not self.is_in_hours(now)
        if is_close and message.integer("ErrorCodes") == codes.FINISHED and not self.is_behind:
            self._stored.is_finished = True
            self._save()
        super()._receive_terminate(message, now)

    # Receiving reports in order

    def _receive_business(self, message: Message, now: Instant) -> None:
        numbers, seq = self.numbers, message.seq_num
        if seq == numbers.next_in and not self.is_behind and not message.poss_retrans:
            numbers.next_in = seq + 1
            self._deliver(message, now)
            return
        uuid = message.integer("UUID") if message.has("UUID") else self.uuid
        if uuid == self.uuid and seq < numbers.next_in and message.is_known and not message.poss_retrans:
            self.traffic.set_aside.append(message.raw)
            self._refuse_too_low(codes.INVALID_MSG_SEQ_NO, seq, now)
        elif uuid == self.uuid:
            self._inbox.put(seq, message, numbers.next_in)
            self._catch_up(now)
        elif uuid == self._stored.previous_uuid:
            self._previous_inbox.put(seq, message, self._stored.previous_next_in)
            self._catch_up(now)
        else:
            self.traffic.set_aside.append(message.raw)
            self.terminate(codes.INVALID_UUID, f"{message.name} with another UUID", now)

    def _deliver(self, message: Message, now: Instant) -> None:
        self._hand_on(message, now)
        if message.template == templates.BUSINESS_REJECT and message.optional_integer("RefSeqNum") is None:
            # Some message did not use its number up. We never use a number twice, so skip it: the
            # exchange's NotApplied then says which message it was.
            self._say_sequence(now)

    def _receive_next_seq_no(self, next_seq_no: int, now: Instant) -> None:
        if next_seq_no < self.numbers.next_in:
            self._refuse_too_low(codes.INVALID_NEXT_SEQ_NO, next_seq_no, now)
        else:
            self._inbox.expect_through(next_seq_no - 1)
            self._catch_up(now)

    def _receive_undecodable(self, error: FrameError, now: Instant) -> None:
        """A Terminate would only bring the same frame again after the next logon, and stop all cancels."""
        seq, is_previous = error.seq_num, self._is_previous_open()
        if seq is not None and not is_previous:  # else its UUID is in doubt, and its request will time out
            self._inbox.put(seq, Lost(seq, str(error)), self.numbers.next_in)
            self._catch_up(now)

    def _refuse_too_low(self, code: int, received: int, now: Instant) -> None:
        reason = f"number too low: expected {self.numbers.next_in}, got {received}"
        self.note_refusal(reason)
        self.terminate(code, reason, now)
        self._application.on_mismatch(reason, now)

    def _is_previous_open(self) -> bool:
        return self._stored.previous_next_in <= self._stored.previous_last

    def _next_in(self, is_previous: bool) -> int:
        return self._stored.previous_next_in if is_previous else self.numbers.next_in

    def _inbox_of(self, is_previous: bool) -> Inbox:
        return self._previous_inbox if is_previous else self._inbox

    def _catch_up(self, now: Instant) -> None:
        """Hand on whatever is next in order, then ask for the first gap that is left."""
        while self.connection is not None:
            is_previous = self._is_previous_open()
            seq = self._next_in(is_previous)
            item = self._inbox_of(is_previous).take(seq)
            if item is None:
                break
            last = item.last if isinstance(item, Lost) else seq
            if is_previous:
                self._stored.previous_next_in = last + 1
                self._save()
            else:
                self.numbers.next_in = last + 1
                self.touch()
            if self._request is not None:
                self._request.give_up_ns = now.mono_ns + self.settings.limits.logon_timeout_ns
            if isinstance(item, Lost):
                self._report_missing(seq, last, item.reason, now)
            else:
                self._deliver(item, now)
        self._ask_for_gap(now)

    def _report_missing(self, first: int, last: int, reason: str, now: Instant) -> None:
        self.notify("reports missing", f"{first} to {last or 'the end'}: {reason}")
        self._application.on_reports_missing(first, last, reason, now)

    # Asking for what was missed

    def _ask_for_gap(self, now: Instant, tries: int = 1) -> None:
        request = self._request
        if request is not None and self._next_in(request.is_previous) <= request.last:
            return
        self._request = None
        is_previous, was_behind = self._is_previous_open(), self.is_behind
        inbox, first = self._inbox_of(is_previous), self._next_in(is_previous)
        self.is_behind = first <= inbox.last_known
        if was_behind:
            self._note_if_caught_up(now)
        if not (self.is_behind and self.is_up):
            return
        if not was_behind:
            self.gap_count += 1
            self.notify(
                "sequence gap", f"asking from {first}{' of the previous UUID' if is_previous else ''}"
            )
        last = inbox.gap_end(first, first + MAX_RETRANSMIT - 1)
        give_up_ns = now.mono_ns + self.settings.limits.logon_timeout_ns
        self._request = request = _Request(is_previous, last, tries, self._timestamp(now), give_up_ns)
        self.wake_by(give_up_ns)
        values: dict[str, object] = {
            "LastUUID": self._stored.previous_uuid if is_previous else None,
            "RequestTimestamp": request.timestamp,
            "FromSeqNo": first,
            "MsgCount": last - first + 1,
        }
        self._say(templates.RETRANSMIT_REQUEST, values, now)

    def _continue_recovery(self, now: Instant) -> None:
        request = self._request
        if request is None:
            return
        if now.mono_ns < request.give_up_ns:
            self.wake_by(request.give_up_ns)
        elif request.tries < _RETRANSMIT_TRIES:
            self._request = None
            self._ask_for_gap(now, request.tries + 1)
        else:
            self._give_up(request, f"{_RETRANSMIT_TRIES} RetransmitRequests did not bring them", now)

    def _give_up(self, request: _Request, reason: str, now: Instant) -> None:
        inbox, first = self._inbox_of(request.is_previous), self._next_in(request.is_previous)
        self._request = None
        inbox.put(first, Lost(inbox.gap_end(first, request.last), reason), first)
        self._catch_up(now)

    def _receive_recovery(self, message: Message, now: Instant) -> bool:
        request = self._request
        if message.template == templates.NOT_APPLIED:
            self._receive_not_applied(message, now)
        elif message.template == templates.RETRANSMIT_REJECT:
            # A repeated request may be refused only because the first is still being answered.
            if (
                request is not None
                and request.tries == 1
                and request.timestamp == message.get("RequestTimestamp")
            ):
                self._give_up(request, describe(message), now)
        elif message.template != templates.RETRANSMISSION:
            return False
        return True

    def _receive_not_applied(self, message: Message, now: Instant) -> None:
        if message.integer("UUID") != self.uuid:
            self.terminate(codes.INVALID_UUID, "NotApplied with another UUID", now)
            return
        stated_first = message.integer("FromSeqNo")
        stated_last = stated_first + message.integer("MsgCount") - 1
        first = max(stated_first, self._stored.not_applied_through + 1)
        last = min(stated_last, self.numbers.next_out - 1)
        self._say_sequence(now)
        if first > stated_last:  # repeated, because our answer was lost
            return
        found = self._outbox.between(first, last)
        if first <= last:
            self._stored.not_applied_through = last
            self._save()
        self.notify("messages not applied", f"{first} to {stated_last}")
        if found:
            self._application.on_not_applied(found, now)
        if len(found) <= stated_last - first:
            reason = f"NotApplied names {first} to {stated_last}, and the store has {len(found)} of them"
            self._application.on_mismatch(reason, now)
