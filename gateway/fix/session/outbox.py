"""The sending half of a session: numbering, headers and resends.

Every message is numbered and recorded, whether or not a peer is there. While a resend runs, new messages wait
behind it, so the peer sees numbers in order and an original never follows its copy.
"""

from collections.abc import Iterator
from itertools import islice
from typing import Final

from gateway.clock import MILLISECOND, NEVER, Instant
from gateway.engine.connection import SendBuffer
from gateway.engine.origins import RecentOrigins
from gateway.engine.store import VOID_ORIGIN, Numbers, Sent, Store, Traffic
from gateway.fix.session.application import Application
from gateway.fix.session.settings import SessionSettings
from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.codec import SOH
from gateway.fix.wire.kernel import compose
from gateway.fix.wire.message import join, parse
from gateway.fix.wire.timestamps import format_timestamp

_RESEND_SLICE: Final = 32  # messages in one turn, so that a huge resend starves no other session
_NEVER_RESENT: Final = msgtypes.SESSION_LEVEL - {msgtypes.REJECT}
_ORIGINS_IN_ONE_READ: Final = 256


class Resend:
    """A resend under way, and the new messages that wait behind it."""

    def __init__(self, begin: int, end: int, last_written: int) -> None:
        self.next_seq = begin  # the first number that the peer has been told nothing of
        self.end = end
        self.last_written = last_written
        self.source: Iterator[Sent | None] | None = None
        self.deferred: list[bytes] = []
        self.deadline_ns = NEVER  # the earliest among `deferred`


class Outbox:
    def __init__(
        self,
        settings: SessionSettings,
        numbers: Numbers,
        traffic: Traffic,
        store: Store,
        send_buffer: SendBuffer,
    ) -> None:
        self._settings = settings
        self._begin_string = settings.version.begin_string
        self._sender, self._target = settings.sender_comp_id, settings.target_comp_id
        self._sends_369 = settings.last_msg_seq_num_processed
        self._header = [(b"\x01%d=" % tag, join([(tag, value)])) for tag, value in settings.header]
        self._numbers = numbers
        self._traffic = traffic
        self._store = store
        self._identity = b""  # CompIDs and SendingTime, good for one millisecond
        self._identity_ms = -1
        self._origins = RecentOrigins(numbers.next_out)
        self._older_origins: dict[int, int] = {}
        self.origins_valid_from = 0  # earlier messages came from a session that was renumbered since
        self.withheld_through = 0  # messages up to this one are always gap-filled
        self.withheld: set[int] = set()  # gap-filled in the resend under way
        self.spared: set[int] = set()  # exempt from `withheld_through`
        self._resend: Resend | None = None
        self.deferred_bytes = 0
        self._send_buffer = send_buffer
        self.last_sent_ns = 0
        self.resent_count = 0

    @property
    def is_resending(self) -> bool:
        return self._resend is not None

    def number(self, msg_type: bytes, payload: bytes, origin: int, is_timed: bool, now: Instant) -> bytes:
        """Give a message the next number and record it."""
        seq = self._numbers.next_out
        raw = self._compose(msg_type, seq, self._with_header(payload) if self._header else payload, now)
        self._numbers.next_out = seq + 1
        self._origins.add(seq, origin)
        self._traffic.sent.append(raw)
        self._traffic.marks.append(origin * 2 + (1 if is_timed else 0))
        return raw

    def mask_last(self) -> None:
        self._traffic.sent[-1] = self._settings.masked(parse(self._traffic.sent[-1]))

    def put(self, raw: bytes, deadline_ns: int, now: Instant) -> None:
        self.last_sent_ns = now.mono_ns
        resend = self._resend
        if resend is None:
            self._send_buffer.put(raw, deadline_ns)
        else:
            resend.deferred.append(raw)
            resend.deadline_ns = min(resend.deadline_ns, deadline_ns)
            self.deferred_bytes += len(raw)

    def start_at(self, seq: int) -> None:
        self._numbers.next_out = seq
        self._origins = RecentOrigins(seq)
        self._older_origins = {}

    def start_again(self) -> None:
        self.start_at(1)
        self.origins_valid_from = self.withheld_through = 0
        self.withheld, self.spared = set(), set()

    def find(self, seq: int) -> Sent | None:
        if 0 < seq < self._numbers.next_out:
            for sent in self._read(seq):
                if sent is not None:
                    return sent if sent.seq == seq else None
        return None

    def origin_of(self, seq: int) -> int:
        next_out = self._numbers.next_out
        if seq < self.origins_valid_from:
            return 0
        if (origin := self._origins.find(seq, next_out)) is not None:
            return origin
        # Only an initiator reads the store for this, or a trader could force a read with each Reject.
        if not (self._settings.initiator and 0 < seq < next_out):
            return 0
        if seq not in self._older_origins:  # rejects come in order, so read ahead
            ahead = islice(filter(None, self._read(seq)), _ORIGINS_IN_ONE_READ)
            self._older_origins = {seq: 0} | {sent.seq: sent.origin for sent in ahead}
        return self._older_origins[seq]

    def note_undelivered(self, seq: int) -> None:
        self._numbers.undelivered_from = min(self._numbers.undelivered_from or seq, seq)

    def read_undelivered(self, limit: int) -> list[Sent]:
        undelivered: list[Sent] = []
        if self._numbers.undelivered_from:
            for sent in self._read(self._numbers.undelivered_from):
                if len(undelivered) == limit:
                    break
                if sent is not None and _msg_type_of(sent.raw) not in _NEVER_RESENT:
                    undelivered.append(self._with_valid_origin(sent))
        return undelivered

    def start_resend(self, begin: int, end: int) -> None:
        """`end` 0 means everything. A request that comes during a resend widens it."""
        resend = self._resend
        last_written = self._numbers.next_out - 1 if resend is None else resend.last_written
        end = min(end or last_written, last_written)
        if begin > end:
            return
        if resend is None:
            self._resend = Resend(begin, end, last_written)
            return
        resend.end = max(resend.end, end)
        if begin < resend.next_seq:
            resend.next_seq, resend.source = begin, None

    def continue_resend(self, application: Application, now: Instant) -> None:
        resend = self._resend
        assert resend is not None
        if resend.source is None:
            resend.source = self._read(resend.next_seq)
        for count, sent in enumerate(resend.source, 1):
            if sent is None:
                return
            if sent.seq > resend.end:
                break
            message = parse(sent.raw)
            is_wanted = (
                message.msg_type not in _NEVER_RESENT
                and (sent.seq > self.withheld_through or sent.seq in self.spared)
                and sent.seq not in self.withheld
                and application.may_resend(self._with_valid_origin(sent), message, now)
            )
            if self._resend is not resend:  # the application has ended the session
                return
            # A stored message has its secrets masked, and a wrong password is worse than none.
            if is_wanted and not message.has_secrets:
                self._fill_gap(resend, sent.seq, now)
                first_sent = message.get(tags.SENDING_TIME)
                self._put_copy(message.msg_type, sent.seq, first_sent, message.payload(), now)
                resend.next_seq = sent.seq + 1
            if sent.seq == resend.end:
                break
            if count == _RESEND_SLICE:
                return
        self._finish(resend, now)

    def abandon_resend(self) -> None:
        resend = self._resend
        if resend is None:
            return
        if 0 < self._numbers.undelivered_from < resend.next_seq:
            self._numbers.undelivered_from = resend.next_seq
        if resend.deferred:
            self.note_undelivered(resend.last_written + 1)
        self._resend, self.deferred_bytes = None, 0

    def _finish(self, resend: Resend, now: Instant) -> None:
        self._fill_gap(resend, resend.end + 1, now)
        numbers = self._numbers
        if 0 < numbers.undelivered_from <= resend.end:
            numbers.undelivered_from = resend.end + 1 if resend.end < resend.last_written else 0
        for raw in resend.deferred:
            self._send_buffer.put(raw, resend.deadline_ns)
        self._resend, self.deferred_bytes = None, 0

    def _with_valid_origin(self, sent: Sent) -> Sent:
        if sent.origin and sent.seq < self.origins_valid_from:
            return Sent(sent.seq, sent.raw, VOID_ORIGIN, sent.timed)
        return sent

    def _read(self, begin: int) -> Iterator[Sent | None]:
        self._store.record(self._settings.name, self._numbers, self._traffic)
        return self._store.read(self._settings.name, self._numbers.epoch, begin)

    def _fill_gap(self, resend: Resend, new_seq_no: int, now: Instant) -> None:
        if new_seq_no > resend.next_seq:
            payload = self._with_header(b"36=%d\x01123=Y\x01" % new_seq_no)
            self._put_copy(msgtypes.SEQUENCE_RESET, resend.next_seq, None, payload, now)

    def _put_copy(
        self, msg_type: bytes, seq: int, first_sent: bytes | None, payload: bytes, now: Instant
    ) -> None:
        stamp = format_timestamp(now.wall_ns)
        # The wall clock may have been set back since, and 122 after 52 would end the session.
        flags = b"43=Y\x01122=%b\x01" % min(first_sent or stamp, stamp)
        raw = self._compose(msg_type, seq, flags + payload, now)
        self._traffic.resent.append(raw)
        self._send_buffer.put(raw)
        self.last_sent_ns = now.mono_ns
        self.resent_count += 1

    def _with_header(self, payload: bytes) -> bytes:
        fields = SOH + payload
        return b"".join([field for start, field in self._header if start not in fields]) + payload

    def _compose(self, msg_type: bytes, seq: int, payload: bytes, now: Instant) -> bytes:
        if now.wall_ns // MILLISECOND != self._identity_ms:
            self._identity_ms = now.wall_ns // MILLISECOND
            self._identity = b"49=%b\x0152=%b\x0156=%b\x01" % (
                self._sender,
                format_timestamp(now.wall_ns),
                self._target,
            )
        if self._sends_369:
            payload = b"369=%d\x01%b" % (self._numbers.next_in - 1, payload)
        return compose(self._begin_string, msg_type, seq, self._identity, payload)


def _msg_type_of(raw: bytes) -> bytes:
    return raw.split(SOH, 3)[2].removeprefix(b"35=")
