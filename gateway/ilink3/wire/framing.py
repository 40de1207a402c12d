"""Cutting a byte stream into frames, and checking every length in each."""

from typing import Final

from gateway.ilink3.wire import templates
from gateway.ilink3.wire.faults import Cause, FrameError
from gateway.ilink3.wire.layout import (
    DATA_HEADER_BYTES,
    GROUP_HEADER_BYTES,
    HEADER_BYTES,
    LATEST_VERSION,
    MAGIC,
    OLDEST_VERSION,
    SCHEMA_ID,
    Layout,
    uint16,
    uint32,
)
from gateway.ilink3.wire.message import BLOT, Message
from gateway.ilink3.wire.schema import LAYOUTS, UNKNOWN

MAX_READ_BYTES: Final = 16_384  # room for a fill with 255 entries in both of its groups

_SOFH_BYTES: Final = 4
_LARGEST_LENGTH: Final = 0xFFFF


class Framer:
    """Feed it bytes, then call `next` until it gives None.

    `keep_unknown` is for what an exchange sends: an unknown template is then no error, but a message whose
    `is_known` is false and whose only fields are SeqNum and UUID.
    """

    def __init__(self, max_frame_bytes: int = MAX_READ_BYTES, keep_unknown: bool = False) -> None:
        self._max_frame_bytes = max_frame_bytes
        self._keep_unknown = keep_unknown
        self._buffer = b""
        self._position = 0
        self._chunks: list[bytes] = []  # joined only when there is enough, so a trickle is not quadratic
        self._wanted = _SOFH_BYTES
        self.pending = 0  # bytes fed and not yet given back; at the end of a stream, a frame cut short

    def feed(self, data: bytes) -> None:
        if self.pending:
            self._chunks.append(data)
        else:
            self._buffer = data
            self._position = 0
        self.pending += len(data)

    def next(self) -> Message | None:
        """Raises FrameError. A fatal one is raised again by each later call; any other skips one frame."""
        if self.pending < self._wanted:
            return None
        if self._chunks and len(self._buffer) - self._position < self._wanted:
            self._buffer = b"".join([self._buffer[self._position :], *self._chunks])
            self._position = 0
            self._chunks = []
        buffer, start = self._buffer, self._position
        length = _check_header(buffer, start, self._max_frame_bytes)
        at_hand = len(buffer) - start
        if at_hand < length:
            self._wanted = HEADER_BYTES if at_hand < HEADER_BYTES else length
            return self.next() if self._chunks else None
        try:
            message = _read(buffer[start : start + length], self._keep_unknown)
        except FrameError as error:
            if not error.is_fatal:
                self._advance(length)
            raise
        self._advance(length)
        return message

    def _advance(self, length: int) -> None:
        self._position += length
        self.pending -= length
        self._wanted = _SOFH_BYTES


def parse(raw: bytes, keep_unknown: bool = False) -> Message:
    """Reads exactly one frame. Raises FrameError."""
    if len(raw) < _SOFH_BYTES:
        raise FrameError(Cause.LENGTH, f"{len(raw)} bytes cannot hold a header")
    length = _check_header(raw, 0, _LARGEST_LENGTH)
    if length != len(raw):
        raise FrameError(Cause.LENGTH, f"{length} stated, {len(raw)} given")
    return _read(raw, keep_unknown)


def _layout(template: int, version: int) -> Layout | None:
    return LAYOUTS[min(version, LATEST_VERSION)].get(template)


def _check_header(buffer: bytes, start: int, limit: int) -> int:
    """Gives the frame's length. Checks what has come, so as not to wait for bytes that will never come."""
    length = uint16(buffer, start)
    magic = uint16(buffer, start + 2)
    if magic != MAGIC:
        raise FrameError(Cause.MAGIC, f"0x{magic:04X}, not 0x{MAGIC:04X}")
    if length < HEADER_BYTES:
        raise FrameError(Cause.LENGTH, f"{length} bytes cannot hold a header")
    if length > limit:
        raise FrameError(Cause.OVERSIZE, f"{length} bytes, limit {limit}")
    if len(buffer) - start < HEADER_BYTES:
        return length
    schema = uint16(buffer, start + 8)
    if schema != SCHEMA_ID:
        raise FrameError(Cause.SCHEMA, f"{schema}, not {SCHEMA_ID}")
    block_length = uint16(buffer, start + 4)
    if length != HEADER_BYTES + block_length:
        template, version = uint16(buffer, start + 6), uint16(buffer, start + 10)
        layout = _layout(template, version)
        ends_with_block = (
            layout is not None
            and layout.is_fixed
            and version <= LATEST_VERSION
            and block_length >= layout.block.size
        )
        if ends_with_block or length < HEADER_BYTES + block_length:
            raise FrameError(Cause.LENGTH, f"{length} for a block of {block_length}", template)
    return length


def _read(raw: bytes, keep_unknown: bool) -> Message:
    block_length, template, version = uint16(raw, 4), uint16(raw, 6), uint16(raw, 10)
    layout = _layout(template, version)
    if layout is None:
        if version < OLDEST_VERSION:
            raise _skipped(Cause.VERSION, f"{version}, oldest is {OLDEST_VERSION}", raw)
        if keep_unknown and block_length >= UNKNOWN.block.size:
            return Message(raw, UNKNOWN, template, version)
        raise _skipped(Cause.UNKNOWN_TEMPLATE, f"{template} in version {version}", raw)
    if block_length < layout.block.size:
        raise _skipped(Cause.SHORT_BLOCK, f"{block_length} of {layout.block.size} bytes in {template}", raw)
    if not layout.is_fixed:
        end = _check_tail(raw, HEADER_BYTES + block_length, layout)
        # A later version may add groups. In a known one, spare bytes may be the start of the next frame.
        if end != len(raw) and version <= LATEST_VERSION:
            raise FrameError(Cause.LENGTH, f"{len(raw)} for a message of {end}", template)
    return Message(raw, layout, template, version)


def _check_tail(raw: bytes, at: int, layout: Layout) -> int:
    """Gives where the groups and the data end."""
    for group in layout.groups:
        if at + GROUP_HEADER_BYTES > len(raw):
            raise _skipped(Cause.GROUP_OVERRUN, f"{group.name} is missing", raw)
        size, count = uint16(raw, at), raw[at + 2]
        if count and size < group.size:
            raise _skipped(Cause.SHORT_BLOCK, f"{size} of {group.size} bytes in {group.name}", raw)
        at += GROUP_HEADER_BYTES + size * count
        if at > len(raw):
            raise _skipped(Cause.GROUP_OVERRUN, f"{group.name}, {count} of {size} bytes", raw)
    data = layout.data
    if data is not None:
        if at + DATA_HEADER_BYTES > len(raw):
            raise _skipped(Cause.DATA_OVERRUN, f"{data.name} is missing", raw)
        size = uint16(raw, at)
        at += DATA_HEADER_BYTES + size
        if at > len(raw):
            raise _skipped(Cause.DATA_OVERRUN, f"{data.name}, {size} bytes", raw)
    return at


def _skipped(cause: Cause, detail: str, raw: bytes) -> FrameError:
    template = uint16(raw, 6)
    layout = _layout(template, LATEST_VERSION)  # SeqNum lies in the same place in every version
    at = 0 if layout is None else layout.seq_num_at
    seq_num = uint32(raw, at) if at and at + 4 <= HEADER_BYTES + uint16(raw, 4) else None
    if template in (templates.NEGOTIATE, templates.NEGOTIATION_RESPONSE, templates.ESTABLISH):
        raw = raw[:HEADER_BYTES].ljust(len(raw), BLOT)
    return FrameError(cause, detail, template, seq_num, raw)
