"""Making one record. This runs in every step, so it has its own file, which is compiled."""

import struct
from hashlib import sha256
from typing import Final

from gateway.clock import Instant
from gateway.journal.format import ALL_ONES, DIGEST_BYTES

_HEADER_AND_ARRAY: Final = struct.Struct(">IIQqqBI")  # so that sections are packed once, as they come
_ARRAY_32: Final = 0xDD
_OVERHEAD_BYTES: Final = _HEADER_AND_ARRAY.size + DIGEST_BYTES


def seal(previous: bytes, number: int, now: Instant, sections: list[bytes]) -> bytes:
    """A whole record, from packed sections."""
    body = b"".join(sections)
    length = len(body) + _OVERHEAD_BYTES
    header = _HEADER_AND_ARRAY.pack(
        length, length ^ ALL_ONES, number, now.wall_ns, now.mono_ns, _ARRAY_32, len(sections)
    )
    record = header + body
    return record + sha256(previous + record).digest()[:DIGEST_BYTES]
