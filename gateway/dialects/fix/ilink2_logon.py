"""CME's signed Logon for iLink 2."""

import base64
import binascii
import hmac
import re
from collections.abc import Mapping
from typing import Final

from gateway.fix.wire import tags
from gateway.fix.wire.message import Field

ALGORITHM: Final = b"CME-1-SHA-256"
SIGNED_TAGS: Final = (34, 49, 50, 52, 57, 108, 142, 369, 1603, 1604, 1605)


def decode_key(secret: str) -> bytes:
    """CME issues the key as base64url. Raises ValueError, without quoting it, for anything else."""
    bare = secret.rstrip("=")
    if re.fullmatch(r"[A-Za-z0-9_-]+", bare):
        try:
            return base64.urlsafe_b64decode(bare + "=" * (-len(bare) % 4))
        except binascii.Error:
            pass
    raise ValueError("this is not a base64url key, as CME issues them")


def signature(key: bytes, logon: Mapping[int, bytes]) -> bytes:
    """A tag that the Logon lacks is signed as an empty line."""
    text = b"\n".join([logon.get(tag, b"") for tag in SIGNED_TAGS])
    return base64.urlsafe_b64encode(hmac.digest(key, text, "sha256")).rstrip(b"=")


def signed_fields(access_key_id: bytes, key: bytes, logon: Mapping[int, bytes]) -> list[Field]:
    signed = signature(key, logon)
    return [
        (tags.ENCODED_TEXT_LEN, b"%d" % len(access_key_id)),
        (tags.ENCODED_TEXT, access_key_id),
        (tags.ENCRYPTED_PASSWORD_METHOD, ALGORITHM),
        (tags.ENCRYPTED_PASSWORD_LEN, b"%d" % len(signed)),
        (tags.ENCRYPTED_PASSWORD, signed),
    ]


def is_signed(access_key_id: bytes, key: bytes, logon: Mapping[int, bytes]) -> bool:
    expected = signed_fields(access_key_id, key, logon)
    return all(hmac.compare_digest(logon.get(tag, b""), value) for tag, value in expected)
