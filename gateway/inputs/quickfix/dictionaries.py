"""Full validation of messages, by QuickFIX's DataDictionary."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, Final
from xml.etree import ElementTree

from gateway.dialects.dialect import Dialect
from gateway.errors import InputError
from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.codec import number
from gateway.fix.wire.faults import Fault, SessionRejectReason
from gateway.fix.wire.message import Message, join
from gateway.inputs.text import unreadable

# These end at the gateway, so a dictionary need not define them. FIX 4.2's has none of them.
_PRIVATE_TAGS: Final = frozenset({20539, 20540, 20541})
_LOGON_TAGS: Final = frozenset({tags.USERNAME, tags.PASSWORD, tags.NEXT_EXPECTED_MSG_SEQ_NUM})
_NOT_PLAIN: Final = re.compile(rb"[\x00\x80-\xff]")
_REASONS: Final = {
    "InvalidTagNumber": SessionRejectReason.INVALID_TAG_NUMBER,
    "RequiredTagMissing": SessionRejectReason.REQUIRED_TAG_MISSING,
    "FieldNotFound": SessionRejectReason.REQUIRED_TAG_MISSING,
    "TagNotDefinedForMessage": SessionRejectReason.TAG_NOT_DEFINED_FOR_THIS_MESSAGE_TYPE,
    "NoTagValue": SessionRejectReason.TAG_SPECIFIED_WITHOUT_A_VALUE,
    "IncorrectTagValue": SessionRejectReason.VALUE_IS_INCORRECT,
    "IncorrectDataFormat": SessionRejectReason.INCORRECT_DATA_FORMAT_FOR_VALUE,
    "InvalidMessageType": SessionRejectReason.INVALID_MSGTYPE,
    "RepeatedTag": SessionRejectReason.TAG_APPEARS_MORE_THAN_ONCE,
    "TagOutOfOrder": SessionRejectReason.TAG_SPECIFIED_OUT_OF_REQUIRED_ORDER,
    "RepeatingGroupCountMismatch": SessionRejectReason.INCORRECT_NUMINGROUP_COUNT,
}


@dataclass(frozen=True)
class _Dictionary:
    version: str
    tags: frozenset[int]
    data_tags: frozenset[int]
    native: Any


def load_validator(paths: Sequence[Path], dialect: Dialect) -> Callable[[Message], Fault | None]:
    """`paths` is one dictionary or, for FIXT, the transport's and then the application's."""
    try:
        import quickfix
    except ImportError:
        raise InputError(
            'dictionaries need QuickFIX, which is not installed: run `pip install ".[quickfix]"` in a '
            "clone of Crossgate, or `pip install quickfix`. It compiles for some minutes."
        ) from None
    transport = _dictionary(paths[0], dialect.version.begin_string.decode())
    application = _dictionary(paths[1], "FIX.5.0") if len(paths) > 1 else transport
    data_tags = transport.data_tags | application.data_tags
    excused = _PRIVATE_TAGS - application.tags
    excused_in_logon = _LOGON_TAGS - transport.tags

    def validate(message: Message) -> Fault | None:
        if fault := message.fault or _find_length_fault(message, data_tags):
            return fault
        text = _safe_for_quickfix(
            message, data_tags, excused_in_logon if message.msg_type == msgtypes.LOGON else excused
        )
        body = transport if message.is_session_level else application
        try:
            parsed = quickfix.Message(text, transport.native, application.native, False)
            quickfix.DataDictionary.validate(parsed, transport.native, body.native)
        except Exception as error:  # QuickFIX's errors have no common base in Python
            if (reason := _REASONS.get(type(error).__name__)) is None:
                return Fault(SessionRejectReason.OTHER, detail="The dictionary cannot read this message")
            return Fault(reason, getattr(error, "field", None))
        return None

    return validate


def _find_length_fault(message: Message, data_tags: frozenset[int]) -> Fault | None:
    if data_tags.isdisjoint(message.tag_order):
        return None
    latest: dict[int, bytes] = {}
    for tag, value in message.fields():
        if tag in data_tags:
            length_tag = message.version.length_tags.get(tag, tag - 1)
            if length_tag not in latest:
                return Fault(SessionRejectReason.REQUIRED_TAG_MISSING, length_tag)
            if number(latest[length_tag]) != len(value):
                return Fault(SessionRejectReason.INCORRECT_DATA_FORMAT_FOR_VALUE, length_tag)
            if not value:
                return Fault(SessionRejectReason.TAG_SPECIFIED_WITHOUT_A_VALUE, tag)
        latest[tag] = value
    return None


def _safe_for_quickfix(message: Message, data_tags: frozenset[int], excused: frozenset[int]) -> str:
    """The message as QuickFIX can take it: ASCII, and with one byte in place of each piece of raw data.

    QuickFIX follows a stated length without checking it, and a false one would crash the process.
    """
    raw, present = message.raw, message.tag_order
    if not (data_tags.isdisjoint(present) and excused.isdisjoint(present)):
        data = data_tags.intersection(present)
        lengths = {tags.SIGNATURE_LENGTH if tag == tags.SIGNATURE else tag - 1 for tag in data}
        shortened = dict.fromkeys(data | lengths, b"1")
        raw = join(
            [(tag, shortened.get(tag, value)) for tag, value in message.fields() if tag not in excused]
        )
    return _NOT_PLAIN.sub(b"?", raw).decode("ascii")


def _dictionary(path: Path, version: str) -> _Dictionary:
    try:
        dictionary = _load(path, path.stat().st_mtime_ns)
    except OSError as error:
        raise unreadable(path, error) from None
    if dictionary.version != version:
        order = "; for FIXT the transport's comes first" if version >= "FIX.5" else ""
        raise InputError(f"{path}: this dictionary is for {dictionary.version}, not {version}{order}")
    return dictionary


@lru_cache(maxsize=32)
def _load(path: Path, modified_ns: int) -> _Dictionary:
    """Routes share what is loaded, until the file changes."""
    import quickfix

    try:
        root = ElementTree.parse(path).getroot()
        native = quickfix.DataDictionary(str(path))
        defined = frozenset(int(field.get("number", "")) for field in root.iterfind("fields/field"))
    except (ElementTree.ParseError, LookupError, ValueError, quickfix.ConfigError) as error:
        raise InputError(f"{path}: not a QuickFIX dictionary: {error}") from None
    version = f"{root.get('type', 'FIX')}.{root.get('major')}.{root.get('minor')}"
    return _Dictionary(version, defined, frozenset(filter(native.isDataField, defined)), native)
