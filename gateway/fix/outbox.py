"""The sending half of a session: numbering, headers and resends.

Every message is numbered and recorded, whether or not a peer is there. While a resend runs, new messages wait
behind it, so the peer sees numbers in order and an original never follows its copy.
"""

from collections.abc import Callable, Iterator
from typing import Final

from gateway.clock import MILLISECOND, NEVER, Instant
from gateway.fix import msgtypes, tags
from gateway.fix.codec import frame
from gateway.fix.message import Message, parse
from gateway.fix.settings import SessionSettings
from gateway.fix.store import Numbers, Sent, Store, Traffic
from gateway.fix.timestamps import format_timestamp

_RESEND_SLICE: Final = 64  # messages in one turn, so that a huge resend starves no other session
_NEVER_RESENT: Final = msgtypes.SESSION_LEVEL - {msgtypes.REJECT}


class Resend:
    def __init__(self, source: Iterator[Sent | None], begin: int, end: int) -> None:
        self.source = source
        self.begin = begin
        self.end = end
        self.next_seq = begin  # the first number that the peer has been told nothing of


class Outbox:
    def __init__(self, settings: SessionSettings, numbers: Numbers, traffic: Traffic, store: Store) -> None:
        self._settings = settings
        self._begin_string = settings.version.begin_string
        self._numbers = numbers
        self._traffic = traffic
        self._store = store
        self._identity = b""  # CompIDs and SendingTime, good for one millisecond
        self._identity_ms = 0
        self._resend: Resend | None = None
        self._deferred: list[bytes] = []
        self.deferred_bytes = 0
        self.wire: list[bytes] = []  # ready for the connection
        self.deadline_ns = NEVER  # the earliest among `wire`
        self.last_sent_ns = 0
        self.sent_count = 0
        self.resent_count = 0

    @property
    def is_resending(self) -> bool:
        return self._resend is not None

    def number(self, msg_type: bytes, payload: bytes, mark: int, now: Instant) -> bytes:
        """Give a message the next number and record it."""
        raw = self._compose(msg_type, self._numbers.next_out, payload, now)
        self._numbers.next_out += 1
        self._traffic.sent.append(raw)
        self._traffic.marks.append(mark)
        self.sent_count += 1
        return raw

    def mask_last(self) -> None:
        self._traffic.sent[-1] = parse(self._traffic.sent[-1]).masked()

    def put(self, raw: bytes, now: Instant) -> None:
        self.last_sent_ns = now.mono_ns
        if self._resend is None:
            self.wire.append(raw)
        else:
            self._deferred.append(raw)
            self.deferred_bytes += len(raw)

    def take(self) -> bytes:
        data = b"".join(self.wire)
        self.wire.clear()
        self.deadline_ns = NEVER
        return data

    def abandon_resend(self) -> None:
        self._resend = None
        self._deferred.clear()
        self.deferred_bytes = 0

    def start_resend(self, begin: int, end: int) -> None:
        """`end` 0 means everything. A request that comes during a resend widens it."""
        last_wired = self._numbers.next_out - 1 - len(self._deferred)
        end = min(end or last_wired, last_wired)
        if self._resend is not None:
            begin, end = min(begin, self._resend.next_seq), max(end, self._resend.end)
        if begin <= end:
            self._resend = Resend(self.read(begin), begin, end)

    def read(self, begin: int) -> Iterator[Sent | None]:
        self._store.record(self._settings.name, self._numbers, self._traffic)
        return self._store.read(self._settings.name, self._numbers.epoch, begin)

    def continue_resend(self, may_resend: Callable[[Sent, Message, Instant], bool], now: Instant) -> None:
        resend = self._resend
        assert resend is not None
        for count, sent in enumerate(resend.source):
            if sent is None:
                return
            if sent.seq > resend.end:
                break
            message = parse(sent.raw)
            if message.msg_type not in _NEVER_RESENT and may_resend(sent, message, now):
                self._fill_gap(resend, sent.seq, now)
                self._put_copy(
                    message.msg_type, sent.seq, message.get(tags.SENDING_TIME), message.payload(), now
                )
                resend.next_seq = sent.seq + 1
            if sent.seq == resend.end:
                break
            if count == _RESEND_SLICE:
                return
        self._fill_gap(resend, resend.end + 1, now)
        if self._numbers.undelivered_from <= resend.end:
            more = resend.end + 1 < self._numbers.next_out - len(self._deferred)
            self._numbers.undelivered_from = resend.end + 1 if more and self._numbers.undelivered_from else 0
        self.wire.extend(self._deferred)
        self.abandon_resend()

    def _fill_gap(self, resend: Resend, new_seq_no: int, now: Instant) -> None:
        if new_seq_no > resend.next_seq:
            header = b"".join([b"%d=%b\x01" % field for field in self._settings.header])
            payload = b"%b36=%d\x01123=Y\x01" % (header, new_seq_no)
            self._put_copy(msgtypes.SEQUENCE_RESET, resend.next_seq, None, payload, now)

    def _put_copy(
        self, msg_type: bytes, seq: int, first_sent: bytes | None, payload: bytes, now: Instant
    ) -> None:
        stamp = format_timestamp(now.wall_ns)
        # The wall clock may have been set back since, and 122 after 52 would end the session.
        flags = b"43=Y\x01122=%b\x01" % min(first_sent or stamp, stamp)
        raw = self._compose(msg_type, seq, flags + payload, now)
        self._traffic.resent.append(raw)
        self.wire.append(raw)
        self.last_sent_ns = now.mono_ns
        self.resent_count += 1

    def _compose(self, msg_type: bytes, seq: int, payload: bytes, now: Instant) -> bytes:
        settings = self._settings
        if now.wall_ns // MILLISECOND != self._identity_ms:
            self._identity_ms = now.wall_ns // MILLISECOND
            stamp = format_timestamp(now.wall_ns)
            self._identity = b"49=%b\x0152=%b\x0156=%b\x01" % (
                settings.sender_comp_id,
                stamp,
                settings.target_comp_id,
            )
        if settings.last_msg_seq_num_processed:
            payload = b"369=%d\x01%b" % (self._numbers.next_in - 1, payload)
        return frame(self._begin_string, b"35=%b\x0134=%d\x01%b%b" % (msg_type, seq, self._identity, payload))
