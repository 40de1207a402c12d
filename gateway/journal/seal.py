"""Making one record. This runs in every step, so it has its own file, which is compiled."""

import hashlib
import struct
from typing import Final

from gateway.clock import Instant
from gateway.journal.format import ALL_ONES, DIGEST_BYTES

_HEADER_AND_ARRAY: Final = struct.Struct(">IIQqqBI")  # so that sections are packed once, as they come
_PACK_HEADER: Final = _HEADER_AND_ARRAY.pack
_SHA256: Final = hashlib.sha256
_ARRAY_32: Final = 0xDD
_OVERHEAD_BYTES: Final = _HEADER_AND_ARRAY.size + DIGEST_BYTES


def seal(previous: bytes, number: int, now: Instant, sections: list[bytes]) -> bytes:
    """A whole record, from packed sections."""
    length = _OVERHEAD_BYTES
    for section in sections:
        length += len(section)
    header = _PACK_HEADER(
        length, length ^ ALL_ONES, number, now.wall_ns, now.mono_ns, _ARRAY_32, len(sections)
    )
    parts = [previous, header, *sections]
    digest: bytes = _SHA256(b"".join(parts)).digest()
    parts[0] = b""
    parts.append(digest[:DIGEST_BYTES])
    return b"".join(parts)
