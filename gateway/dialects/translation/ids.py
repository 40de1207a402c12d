"""IDs as iLink 3 can carry them. One that fits goes as it is, and any other as a hash of itself.

So an ID has one form on the wire, whichever gateway sends it and whenever. The way back is the route's table.
"""

from base64 import b32encode
from hashlib import blake2b
from typing import Final

_CL_ORD_ID_BYTES: Final = 20
_HASHED: Final = b"~"
_MAX_DIGITS: Final = 18
_NUMBER_HASHER: Final = blake2b(digest_size=8)  # a copy is quicker to make than a new one
_HASH_BITS: Final = 60
_HASHES_FROM: Final = 1 << _HASH_BITS  # above every number of 18 digits


def is_printable(text: bytes) -> bool:
    for place in range(len(text)):  # noqa: SIM110 (compiled, this is quicker than any method of bytes)
        if not 0x20 <= text[place] < 0x7F:
            return False
    return True


def wire_order_id(order_id: bytes) -> bytes:
    """A ClOrdID."""
    if len(order_id) <= _CL_ORD_ID_BYTES and is_printable(order_id) and not order_id.startswith(_HASHED):
        return order_id
    return _HASHED + b32encode(blake2b(order_id, digest_size=15).digest())[: _CL_ORD_ID_BYTES - 1]


def wire_number(request_id: bytes) -> int:
    """A CrossID, a QuoteReqID or the like."""
    if len(request_id) <= _MAX_DIGITS and request_id.isdigit() and not request_id.startswith(b"0"):
        return int(request_id)
    hasher = _NUMBER_HASHER.copy()
    hasher.update(request_id)
    return _HASHES_FROM + (int.from_bytes(hasher.digest(), "big") >> 4)
