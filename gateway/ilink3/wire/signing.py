"""The HMAC signatures of Negotiate and Establish. A key is the secret's bytes, already decoded."""

import hmac
from collections.abc import Mapping
from typing import Final

from gateway.ilink3.wire import templates
from gateway.ilink3.wire.encoding import encode
from gateway.ilink3.wire.faults import EncodeError
from gateway.ilink3.wire.framing import parse
from gateway.ilink3.wire.layout import LATEST_VERSION
from gateway.ilink3.wire.message import Message

_SESSION: Final = ("RequestTimestamp", "UUID", "Session", "Firm")
_SYSTEM: Final = ("TradingSystemName", "TradingSystemVersion", "TradingSystemVendor")
_SIGNED_FIELDS: Final = {
    templates.NEGOTIATE: _SESSION,
    templates.ESTABLISH: (*_SESSION, *_SYSTEM, "NextSeqNo", "KeepAliveInterval"),
}


def encode_signed(
    template: int, values: Mapping[str, object], key: bytes, version: int = LATEST_VERSION
) -> bytes:
    """As `encode`, and fills in HMACSignature."""
    if template not in _SIGNED_FIELDS:
        raise EncodeError("template", f"{template} has no signature")
    unsigned = parse(encode(template, {**values, "HMACSignature": bytes(32)}, version))
    return encode(template, {**values, "HMACSignature": _signature(unsigned, key)}, version)


def verify(message: Message, key: bytes) -> bool:
    """Whether this is a Negotiate or an Establish that `key` signed. Compares in constant time."""
    if message.template not in _SIGNED_FIELDS:
        return False
    return hmac.compare_digest(message.get("HMACSignature"), _signature(message, key))


def _signature(message: Message, key: bytes) -> bytes:
    text = "\n".join([str(message.get(name)) for name in _SIGNED_FIELDS[message.template]])
    return hmac.digest(key, text.encode("latin-1"), "sha256")
