"""The keys and values of `logon_tags`: further fields for the Logon that the gateway sends."""

import re
from typing import Annotated, Final

from pydantic import PlainValidator, ValidationError, ValidationInfo

from gateway.fix.wire import tags
from gateway.fix.wire.layout import SESSION_TAGS
from gateway.inputs.config.secret import Secret

_KEYS: Final = {
    tags.HEART_BT_INT: "heartbeat_s",
    tags.RESET_SEQ_NUM_FLAG: "reset_on_logon",
    tags.NEXT_EXPECTED_MSG_SEQ_NUM: "next_expected_msg_seq_num",
    tags.USERNAME: "username",
    tags.PASSWORD: "password",
}
_WRITTEN_BY_THE_SESSION: Final = SESSION_TAGS | {tags.ENCRYPT_METHOD, tags.DEFAULT_APPL_VER_ID}


def _tag(key: object) -> int:
    if not re.fullmatch(r"[1-9][0-9]{0,8}", str(key)):
        raise ValueError("must be a tag's number, like 9001")
    tag = int(str(key))
    if tag in _KEYS:
        raise ValueError(f"tag {tag} has a key of its own; set {_KEYS[tag]}")
    if tag in _WRITTEN_BY_THE_SESSION:
        raise ValueError(f"the session writes tag {tag} itself")
    return tag


def _value(value: object, info: ValidationInfo) -> str | Secret:
    """No message quotes the value, which may be a secret written in the wrong place."""
    if isinstance(value, dict):
        try:
            return Secret.model_validate(value, context=info.context)
        except ValidationError:
            raise ValueError('a secret must be { env = "VARIABLE" } or { file = "path" }') from None
    if isinstance(value, bool):
        return "Y" if value else "N"
    if isinstance(value, int | str) and re.fullmatch(r"[ -~]{1,1024}", str(value)):
        return str(value)
    raise ValueError("must be 1 to 1024 printable ASCII characters in quotes, a whole number or a secret")


LogonTag = Annotated[int, PlainValidator(_tag)]
LogonValue = Annotated[str | Secret, PlainValidator(_value)]
