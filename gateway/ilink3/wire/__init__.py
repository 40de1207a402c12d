"""iLink 3 frames: cutting them from a stream, reading, copying, writing and signing them.

Fields go by the specification's names, such as "ClOrdID". layouts.toml lists them for each template.
"""

from gateway.ilink3.wire import templates
from gateway.ilink3.wire.block import Block
from gateway.ilink3.wire.decoding import decode
from gateway.ilink3.wire.encoding import MAX_WRITE_BYTES, encode
from gateway.ilink3.wire.faults import Cause, EncodeError, FrameError
from gateway.ilink3.wire.framing import MAX_READ_BYTES, Framer, parse
from gateway.ilink3.wire.layout import LATEST_VERSION, OLDEST_VERSION
from gateway.ilink3.wire.message import NULL_SEQ_NUM, Message
from gateway.ilink3.wire.schema import find_layout
from gateway.ilink3.wire.signing import encode_signed, verify

__all__ = [
    "LATEST_VERSION",
    "MAX_READ_BYTES",
    "MAX_WRITE_BYTES",
    "NULL_SEQ_NUM",
    "OLDEST_VERSION",
    "Block",
    "Cause",
    "EncodeError",
    "FrameError",
    "Framer",
    "Message",
    "decode",
    "encode",
    "encode_signed",
    "find_layout",
    "parse",
    "templates",
    "verify",
]
