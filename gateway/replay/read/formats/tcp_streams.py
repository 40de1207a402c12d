"""From a capture's packets to the messages in each TCP stream.

A session lasts for days, so streams are handed on as they grow. A lost packet is reported, not padded.
"""

import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator
from ipaddress import ip_address
from typing import Final

from gateway.ilink3.wire.layout import HEADER_BYTES
from gateway.replay.read.formats.fix_log import Scanner
from gateway.replay.read.formats.ilink3_stream import FrameScanner
from gateway.replay.read.formats.ilink3_stream import recognises as is_ilink3
from gateway.replay.read.formats.packets import Addresses, Segment, UnreadablePacketError, packets, segment_in
from gateway.replay.read.found import Found
from gateway.replay.read.selection import Selection
from gateway.replay.read.tally import MAX_CAUSES, Flaw, Tally
from gateway.replay.read.unpacking.streams import DamagedFileError, as_stream

MAX_STREAMS: Final = 1024
MAX_WAITING_SEGMENTS: Final = 1024  # behind a gap in one stream
MAX_BUFFERED_BYTES: Final = 1 << 25  # in all streams together
BATCH_BYTES: Final = 1 << 16  # of one stream, scanned at once

_SEQUENCE_SPACE: Final = 1 << 32
_TLS_RECORD: Final = re.compile(rb"[\x14-\x17]\x03[\x01-\x04]")


def read_streams(file: str, blocks: Iterator[bytes], tally: Tally, selection: Selection) -> Iterator[Found]:
    streams: dict[Addresses, _Stream] = {}
    buffered_bytes, damage = 0, None
    unread: Counter[str] = Counter()  # packets, by the cause
    try:
        for number, segment in _segments(blocks, unread):
            key = segment.addresses
            stream = streams.pop(key, None) or _Stream(file, key, tally, selection, unread)
            streams[key] = stream  # most recently used last
            buffered_bytes -= stream.buffered_bytes
            yield from stream.receive(number, segment)
            buffered_bytes += stream.buffered_bytes
            while len(streams) > MAX_STREAMS or buffered_bytes > MAX_BUFFERED_BYTES:
                idle = streams.pop(next(iter(streams)))
                buffered_bytes -= idle.buffered_bytes
                yield from idle.close()
    except DamagedFileError as error:
        damage = error
    for stream in streams.values():
        yield from stream.close()
    if unread:
        causes = "; ".join(f"{count:,} {cause}" for cause, count in unread.most_common(MAX_CAUSES))
        tally.not_examined(f"{file}: {unread.total():,} of its packets", causes)
    if damage:
        raise damage


def _segments(blocks: Iterator[bytes], unread: Counter[str]) -> Iterator[tuple[int, Segment]]:
    for number, packet in enumerate(packets(as_stream(blocks)), 1):
        try:
            segment = segment_in(packet)
        except UnreadablePacketError as error:
            unread[str(error)] += 1
            continue
        if segment:
            if packet.is_cut:
                unread[packet.why_cut] += 1
            yield number, segment


class _Stream:
    """One direction of one connection."""

    def __init__(
        self, file: str, key: Addresses, tally: Tally, selection: Selection, unread: Counter[str]
    ) -> None:
        self._file = file
        self._unread = unread
        self._is_tls = False
        self._tally = tally
        self._selection = selection
        self._key = key
        self._scanner: Scanner | FrameScanner | None = None  # until the stream shows its protocol
        self._text = bytearray()
        self._packets: list[tuple[int, int]] = []  # where each begins in the text, and its number
        self._syn: int | None = None
        self._next_seq: int | None = None
        self._waiting: dict[int, tuple[int, bytes]] = {}  # by sequence number: the packet and its data
        self._waiting_bytes = 0

    @property
    def buffered_bytes(self) -> int:
        return self._waiting_bytes + len(self._text)

    def receive(self, packet: int, segment: Segment) -> Iterator[Found]:
        seq, data = segment.seq, segment.data
        if segment.is_syn:
            seq = (seq + 1) % _SEQUENCE_SPACE
            if seq != self._syn:  # a new connection between the same ports
                yield from self.close()
                self._syn = self._next_seq = seq
        if data and len(data) > (known := len(self._waiting.get(seq, (0, b""))[1])):
            self._waiting[seq] = (packet, data)
            self._waiting_bytes += len(data) - known
        # Where the capture missed the SYN, the first segments may be out of order too: collect a few.
        if self._next_seq is None and len(self._waiting) < 16:
            return
        yield from self._drain(MAX_WAITING_SEGMENTS)

    def close(self) -> Iterator[Found]:
        yield from self._drain(0)
        yield from self._scan(is_end=True)

    def _drain(self, may_wait: int) -> Iterator[Found]:
        while self._waiting:
            origin = next(iter(self._waiting)) if self._next_seq is None else self._next_seq
            seq = origin if origin == self._next_seq and origin in self._waiting else self._earliest(origin)
            ahead = 0 if self._next_seq is None else _distance(origin, seq)
            if ahead > 0 and len(self._waiting) <= may_wait:
                return
            packet, data = self._waiting.pop(seq)
            self._waiting_bytes -= len(data)
            if ahead > 0:
                yield from self._scan(is_end=True)
                if self._scanner or self._scanner_for(data):
                    self._tally.note(Flaw.LOST_PACKETS, self._file, packet)
            if len(data) > -ahead:
                self._next_seq = (seq + len(data)) % _SEQUENCE_SPACE
                self._packets.append((len(self._text), packet))
                self._text += data[max(-ahead, 0) :]
                if len(self._text) > BATCH_BYTES:
                    yield from self._scan(is_end=False)

    def _earliest(self, origin: int) -> int:
        return min(self._waiting, key=lambda seq: _distance(origin, seq))

    def _scan(self, *, is_end: bool) -> Iterator[Found]:
        text, packets = bytes(self._text), self._packets
        self._scanner = self._scanner or self._scanner_for(text)
        if self._scanner:
            found, size = self._scanner.take(text, packets, is_end=is_end)
            yield from found
        else:
            size = len(text) if is_end else len(text) - HEADER_BYTES  # a header may have begun
            self._is_tls = self._is_tls or _TLS_RECORD.match(text) is not None
            if self._is_tls and packets:
                self._unread["are under TLS"] += len(packets)
                size = len(text)
        del self._text[:size]
        kept = max(bisect_right(packets, size, key=lambda packet: packet[0]) - 1, 0)
        self._packets = [(max(at - size, 0), number) for at, number in packets[kept:] if self._text]

    def _scanner_for(self, data: bytes) -> Scanner | FrameScanner | None:
        source, source_port, destination, destination_port = self._key
        if is_ilink3(data):
            addresses = _address(source, source_port), _address(destination, destination_port)
            return FrameScanner(self._file, self._tally, *addresses)
        if b"8=FIX" in data:
            # The lower port is nearly always the listener's, on every reconnection.
            direction = b"out" if source_port > destination_port else b"in"
            return Scanner(self._file, self._tally, self._selection, direction)
        return None


def _address(packed: bytes, port: int) -> str:
    host = ip_address(packed)
    return f"{host}:{port}" if host.version == 4 else f"[{host}]:{port}"


def _distance(origin: int, seq: int) -> int:
    """Signed, across the wrap of TCP's sequence numbers."""
    return (seq - origin + _SEQUENCE_SPACE // 2) % _SEQUENCE_SPACE - _SEQUENCE_SPACE // 2
