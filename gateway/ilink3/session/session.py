"""What both ends of an iLink 3 session do: send business messages, keep alive and terminate.

`Initiator` is the end that sends orders, and `Acceptor` the end that sends reports. Only business messages
are numbered. The store has the other frames too: in `received`, and in `resent` for those that we write.
"""

from abc import abstractmethod

from gateway.clock import MILLISECOND, NEVER, SECOND, Instant
from gateway.engine.session import Session, SessionGroup, State
from gateway.ilink3.session import codes, stored
from gateway.ilink3.session.application import Application
from gateway.ilink3.session.keep_alive import KeepAlive
from gateway.ilink3.session.outbox import Outbox
from gateway.ilink3.session.settings import ILinkSettings
from gateway.ilink3.wire import NULL_SEQ_NUM, FrameError, Framer, Message, encode, parse, templates


class ILinkSession(Session):
    application: Application

    def __init__(
        self,
        group: SessionGroup,
        settings: ILinkSettings,
        application: Application | None,
        is_initiator: bool,
    ) -> None:
        """Without an application, attach one before the first connection."""
        identity = f"iLink3:{settings.session_id}:{settings.firm_id}"
        super().__init__(group, settings.name, identity, is_initiator, settings.schedule)
        self.settings = settings
        if application is not None:
            self.application = application
        self._store = group.store
        self._stored = stored.load(settings.name, group.store.protocol_state(settings.name))
        self.version = self._stored.version or settings.version  # of the frames that the session writes
        self._outbox = Outbox(settings.name, self.numbers, self.traffic, group.store, self._stored)
        self._keep_alive = KeepAlive()
        self._framer = Framer()
        self._other: ILinkSession | None = None
        self._is_stored_changed = False

    # For the application

    @property
    def uuid(self) -> int:
        return self._stored.uuid

    @property
    def is_clear(self) -> bool:
        """Whether a message sent now would leave now."""
        connection = self.connection
        return self.is_up and connection is not None and not connection.backlog_bytes

    def join(self, other: "ILinkSession") -> None:
        """Pair the two sessions of a route, so that each can translate the other's RefSeqNum."""
        self._other, other._other = other, self

    def forward(self, message: Message, now: Instant, deadline_ns: int = 0) -> int:
        """Send on what the joined session received. Returns the number that it was given here."""
        ref_seq_num: int | None = None
        if message.template == templates.BUSINESS_REJECT:
            other = self._other
            ref_seq_num = (0 if other is None else other.origin_of_rejected(message)) or NULL_SEQ_NUM
        return self._send(message, ref_seq_num, message.seq_num, deadline_ns, now)

    def send(self, frame: bytes, now: Instant, origin: int = 0, deadline_ns: int = 0) -> int:
        """Send a business frame, with its SeqNum, UUID and sending time filled in. Returns its number.

        A deadline marks it as timed. With no peer there, a report waits in the store; an order is never
        sent, and comes back in `on_not_applied` after the next logon.
        """
        return self._send(parse(frame, True), None, origin, deadline_ns, now)

    def origin_of(self, seq: int) -> int:
        """The number that our message `seq` had on the session it came from; 0 if none is known."""
        return self._outbox.origin_of(seq)

    def origin_of_rejected(self, reject: Message) -> int:
        """As `origin_of`, for the message that a BusinessReject from the peer refers to."""
        is_current = reject.integer("UUID") == self._stored.uuid
        return self.origin_of(reject.optional_integer("RefSeqNum") or 0) if is_current else 0

    def find_sent(self, seq: int) -> Message | None:
        found = self._outbox.between(seq, seq) if 0 < seq < self.numbers.next_out else []
        return parse(found[0].raw, True) if found else None

    def log_out(self, reason: str, now: Instant) -> None:
        if self.state is State.LOGON_SENT:
            self.disconnect(reason, now)
        elif self.is_up:
            self._say_terminate(codes.FINISHED, reason, now)
            if self.connection is not None:
                self.enter(State.LOGOUT_SENT, now.mono_ns + self.settings.limits.logout_timeout_ns)

    def hang_up(self, reason: str, now: Instant) -> None:
        self.terminate(codes.FINISHED, reason, now)

    def terminate(self, code: int, reason: str, now: Instant) -> None:
        """Send Terminate and close without waiting."""
        if self.state is not State.LOGOUT_SENT and self.connection is not None:
            self._say_terminate(code, reason, now)
        self.close_connection()

    def renumber(self, next_in: int | None, next_out: int | None, now: Instant) -> None:
        """With neither number, the next logon must negotiate a new UUID."""
        assert self.connection is None
        self.refusal = None
        if next_in is None and next_out is None:
            self._stored.must_negotiate, self._stored.negotiated_uuid = True, 0
        if next_out is not None and next_out != self.numbers.next_out:
            self._outbox.start_at(next_out)
        if next_in is not None:
            if next_in < self.numbers.next_in:
                self._void_origins_of_other()
            self.numbers.next_in = next_in
        self._save()

    # For the engine

    def receive(self, data: bytes, now: Instant) -> None:
        connection, framer = self.connection, self._framer
        framer.feed(data)
        while connection is not None and connection.is_open:
            try:
                message = framer.next()
            except FrameError as error:
                self._receive_bad_frame(error, now)
                continue
            if message is None:
                break
            self._keep_alive.last_heard_ns = now.mono_ns
            self.touch()
            if message.is_business and self.state is not State.LOGON_SENT:
                self._receive_business(message, now)
            else:
                self._receive_session_message(message, now)

    def tick(self, now: Instant) -> None:
        if now.mono_ns >= self.give_up_ns:
            is_logon = self.state is State.LOGON_SENT
            late = "not established in time (limits.logon_timeout_s)"
            self.disconnect(late if is_logon else "no answer to our Terminate", now)
        self.wake_by(self.give_up_ns)
        if self.is_up and self.schedule is not None:
            if not self.is_in_hours(now) or self.is_new_period(now):
                self.log_out("the session's scheduled period is over", now)
            # The wall clock may be set at any time, so look again at each whole second.
            self.wake_by(now.mono_ns + SECOND - now.wall_ns % SECOND)
        if self.is_up:
            self._check_keep_alive(now)
        if self.is_up:
            self._continue_recovery(now)

    def excuse_silence(self, now: Instant) -> None:
        self._keep_alive.last_heard_ns = now.mono_ns

    def deferred_bytes(self) -> int:
        return 0  # live messages never wait behind a retransmission

    def on_down(self, reason: str, now: Instant) -> None:
        self.application.on_logout(reason, self.is_graceful, now)

    def flush(self) -> None:
        if self._is_stored_changed:
            self._is_stored_changed = False
            self._store.set_protocol_state(self.name, stored.pack(self._stored))
        super().flush()

    # What each role supplies

    @abstractmethod
    def _receive_logon(self, message: Message, now: Instant) -> None:
        """Any message that comes before the session is established."""

    @abstractmethod
    def _receive_business(self, message: Message, now: Instant) -> None: ...

    @abstractmethod
    def _receive_next_seq_no(self, next_seq_no: int, now: Instant) -> None:
        """A Sequence has said which number the peer will use next."""

    @abstractmethod
    def _receive_recovery(self, message: Message, now: Instant) -> bool:
        """Any other session message. False if this role never receives it."""

    @abstractmethod
    def _receive_undecodable(self, error: FrameError, now: Instant) -> None:
        """A frame that had to be skipped."""

    @abstractmethod
    def _continue_recovery(self, now: Instant) -> None:
        """Go on with a retransmission, if one is under way."""

    # For the two roles

    def _send(
        self, message: Message, ref_seq_num: int | None, origin: int, deadline_ns: int, now: Instant
    ) -> int:
        numbers = self.numbers
        seq = numbers.next_out
        # PossRetransFlag is cleared: whatever it was on the last hop, on this one the message is new.
        raw = message.restamped(seq, now.wall_ns, self._stored.uuid, ref_seq_num, False)
        self.touch()
        self._outbox.add(raw, origin, deadline_ns != 0)
        self.sent_count += 1
        if self.state is State.ACTIVE:
            self.send_buffer.put(raw, deadline_ns or NEVER)
            self._keep_alive.last_sent_ns = now.mono_ns
            numbers.undelivered_from = 0
        elif not numbers.undelivered_from:
            numbers.undelivered_from = seq
        return seq

    def _hand_on(self, message: Message, now: Instant) -> None:
        self.traffic.received.append(message.raw)
        self.received_count += 1
        self.application.on_message(message, now)

    def _say(self, template: int, values: dict[str, object], now: Instant) -> None:
        self._write(encode(template, {"UUID": self._stored.uuid, **values}, self.version), now)

    def _write(self, frame: bytes, now: Instant) -> None:
        """A frame that takes no new number."""
        if self.connection is not None:  # the application may have closed it from a callback
            self.touch()
            self.send_buffer.put(frame)
            self.traffic.resent.append(parse(frame, True).masked())
            self._keep_alive.last_sent_ns = now.mono_ns

    def _say_sequence(self, now: Instant, has_lapsed: bool = False) -> None:
        values: dict[str, object] = {
            "NextSeqNo": self.numbers.next_out,
            "FaultToleranceIndicator": "Primary",
            "KeepAliveIntervalLapsed": int(has_lapsed),
        }
        self._say(templates.SEQUENCE, values, now)

    def _save(self) -> None:
        """Have the stored state written with the rest of this step."""
        self._is_stored_changed = True
        self.touch()

    def _needs_new_uuid(self, expires_weekly: bool, now: Instant) -> bool:
        has_expired = expires_weekly and stored.is_from_an_earlier_week(self.numbers.began_ns, now.wall_ns)
        return not self._stored.uuid or self._stored.must_negotiate or has_expired or self.is_new_period(now)

    def _adopt_negotiated_uuid(self, now: Instant) -> None:
        """The numbers start again only at an Establish, so a drop after a Negotiate loses nothing."""
        state, numbers = self._stored, self.numbers
        self._outbox.start_at(1)
        numbers.next_in, numbers.began_ns = 1, now.wall_ns
        state.uuid, state.negotiated_uuid, state.must_negotiate = state.negotiated_uuid, 0, False
        self._void_origins_of_other()
        self._save()

    def _become_active(self, keep_alive_ms: int, now: Instant) -> None:
        self.enter(State.ACTIVE)
        self.refusal = None
        self.logon_count += 1
        self._keep_alive.start(keep_alive_ms * MILLISECOND, now.mono_ns)
        self.wake_by(now.mono_ns if self.schedule is not None else self._keep_alive.wake_ns())
        self.report_up()

    def _void_origins_of_other(self) -> None:
        other = self._other
        if other is not None:
            other._stored.origins_valid_from = other.numbers.next_out
            other._save()

    def _receive_session_message(self, message: Message, now: Instant) -> None:
        if message.is_business:
            self.traffic.set_aside.append(message.raw)
        else:
            self.traffic.received.append(message.masked())
        template = message.template
        if self.state is State.LOGON_SENT:
            self._receive_logon(message, now)
        elif template == templates.TERMINATE:
            self._receive_terminate(message, now)
        elif template == templates.NEGOTIATE:
            self.terminate(codes.ALREADY_NEGOTIATED, "Negotiate on an established session", now)
        elif template == templates.ESTABLISH:
            self.terminate(codes.ALREADY_ESTABLISHED, "Establish on an established session", now)
        elif template == templates.SEQUENCE:
            self._receive_sequence(message, now)
        elif not self._receive_recovery(message, now):
            self.terminate(codes.OTHER, f"unexpected {message.name}", now)

    def _receive_sequence(self, message: Message, now: Instant) -> None:
        if message.integer("UUID") != self._stored.uuid:
            self.terminate(codes.INVALID_UUID, "Sequence with another UUID", now)
            return
        self._receive_next_seq_no(message.integer("NextSeqNo"), now)
        if self.is_up and message.integer("KeepAliveIntervalLapsed"):
            self._say_sequence(now)

    def _receive_terminate(self, message: Message, now: Instant) -> None:
        if self.is_up:
            self.is_graceful = message.integer("ErrorCodes") == codes.FINISHED
            self.note_refusal(describe(message))
            self.report_end(describe(message), now)
            if self.is_graceful:
                answer = {"RequestTimestamp": message.get("RequestTimestamp"), "ErrorCodes": codes.FINISHED}
                self._say(templates.TERMINATE, answer, now)
        self.close_connection()

    def _receive_bad_frame(self, error: FrameError, now: Instant) -> None:
        if error.is_fatal or self.state is State.LOGON_SENT:
            self.terminate(codes.INVALID_SOFH if error.is_fatal else codes.DECODING_ERROR, str(error), now)
            return
        self._keep_alive.last_heard_ns = now.mono_ns
        self.touch()
        self.traffic.set_aside.append(error.raw)
        self.reject_count += 1
        self.notify("message rejected", str(error))
        self._receive_undecodable(error, now)

    def _say_terminate(self, code: int, reason: str, now: Instant) -> None:
        self.is_graceful = code == codes.FINISHED
        self.report_end(reason, now)
        values = {"UUID": self._stored.negotiated_uuid or self.uuid, "RequestTimestamp": now.wall_ns}
        self._say(templates.TERMINATE, {**values, **codes.error_fields(code, reason)}, now)

    def _check_keep_alive(self, now: Instant) -> None:
        keep_alive = self._keep_alive
        if now.mono_ns >= keep_alive.give_up_ns():
            self.terminate(
                codes.KEEP_ALIVE_INTERVAL_LAPSED, "nothing heard for two keep-alive intervals", now
            )
            return
        has_lapsed = keep_alive.take_warning(now.mono_ns)
        if has_lapsed or now.mono_ns >= keep_alive.send_ns():
            self._say_sequence(now, has_lapsed)
        self.wake_by(keep_alive.wake_ns())


def describe(message: Message) -> str:
    """A Terminate or a session reject, in words."""
    reason = codes.printable(message.text("Reason"))
    return f"{message.name} with code {message.integer('ErrorCodes')}" + (f": {reason}" if reason else "")
