"""Writing FIX: fields, and the frame around them."""

from collections.abc import Iterable
from typing import Final
from zlib import adler32

SOH: Final = b"\x01"
TRAILER_BYTES: Final = 7
TRAILERS: Final = [b"10=%03d\x01" % total for total in range(256)]
_THREE_DIGITS: Final = [b"%03d" % value for value in range(1000)]
_DIGITS: Final = [b"%d" % value for value in range(1000)]

Value = bytes | str | int | None

# Adler-32 starts with a sum of bytes modulo 65521. A run of this length cannot reach the modulus.
_ADLER_RUN: Final = 256


def checksum(data: bytes) -> int:
    total: int
    if len(data) <= _ADLER_RUN:
        total = adler32(data, 0)
    else:
        total = 0
        for start in range(0, len(data), _ADLER_RUN):
            total += adler32(data[start : start + _ADLER_RUN], 0) & 0xFF
    return total & 0xFF


def sums_up(raw: bytes) -> bool:
    """Whether a message ends with a field of its own that is the right CheckSum."""
    return raw.endswith(SOH + TRAILERS[checksum(raw[: len(raw) - TRAILER_BYTES])])


def frame(begin_string: bytes, body: bytes) -> bytes:
    """Put BeginString, BodyLength and CheckSum around fields that start with MsgType."""
    message = b"8=%b\x019=%b\x01%b" % (begin_string, digits(len(body)), body)
    return message + TRAILERS[checksum(message)]


def digits(value: int) -> bytes:
    """As b"%d", which costs several times more than these look-ups do once they are compiled."""
    if 0 <= value < 1000:
        return _DIGITS[value]
    return digits(value // 1000) + _THREE_DIGITS[value % 1000] if value > 0 else b"%d" % value


def encode(fields: Iterable[tuple[int, Value]]) -> bytes:
    """Fields in the given order, leaving out those with no value.

    Bytes go as they are. Text becomes printable ASCII, so that it can never end its own field.
    """
    return b"".join(
        b"%d=%b\x01" % (tag, value if isinstance(value, bytes) else _printable(str(value)))
        for tag, value in fields
        if value is not None and value != b"" and value != ""
    )


def _printable(text: str) -> bytes:
    if not text.isprintable():
        text = "".join(character if character.isprintable() else " " for character in text)
    return text.encode("ascii", "replace")


def decode(value: bytes) -> str:
    return value.decode("utf-8", "backslashreplace")


def number(value: bytes | None) -> int:
    """A sequence number, length or count; -1 for anything else."""
    return int(value) if value is not None and len(value) <= 18 and value.isdigit() else -1


def readable(raw: bytes) -> str:
    return decode(raw.replace(SOH, b"|"))
