"""Full validation of messages, by QuickFIX's DataDictionary."""

import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, Final
from xml.etree import ElementTree

from gateway.dialects.dialect import Dialect
from gateway.errors import InputError
from gateway.fix.faults import Fault, SessionRejectReason
from gateway.fix.message import Message, join
from gateway.inputs.text import unreadable

# The gateway's own tags. They never reach the exchange, so its dictionary need not know them.
_PRIVATE_TAGS: Final = frozenset({20539, 20540, 20541})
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

    def validate(message: Message) -> Fault | None:
        try:
            parsed = quickfix.Message(_text(message), transport, application, False)
            body = transport if message.layout.is_session_level else application
            quickfix.DataDictionary.validate(parsed, transport, body)
        except Exception as error:  # QuickFIX's errors have no common base in Python
            if (reason := _REASONS.get(type(error).__name__)) is None:
                return Fault(SessionRejectReason.OTHER, detail="The dictionary cannot read this message")
            return Fault(reason, getattr(error, "field", None))
        return None

    return validate


def _text(message: Message) -> str:
    """A stand-in that QuickFIX can take: ASCII, with every length as it was, and without private tags."""
    raw = message.raw
    if not _PRIVATE_TAGS.isdisjoint(message.layout.first_cell):
        raw = join([field for field in message.fields() if field[0] not in _PRIVATE_TAGS])
    return _NOT_PLAIN.sub(b"?", raw).decode("ascii")


def _dictionary(path: Path, version: str) -> Any:
    try:
        found, dictionary = _load(path, path.stat().st_mtime_ns)
    except OSError as error:
        raise unreadable(path, error) from None
    if found != version:
        order = "; for FIXT the transport's comes first" if version >= "FIX.5" else ""
        raise InputError(f"{path}: this dictionary is for {found}, and the route needs {version} here{order}")
    return dictionary


@lru_cache(maxsize=32)
def _load(path: Path, modified_ns: int) -> tuple[str, Any]:
    """Routes share what is loaded, until the file changes."""
    import quickfix

    try:
        with path.open("rb") as file:
            _, root = next(ElementTree.iterparse(file, ("start",)))
        dictionary = quickfix.DataDictionary(str(path))
    except (ElementTree.ParseError, quickfix.ConfigError) as error:
        raise InputError(f"{path}: not a QuickFIX dictionary: {error}") from None
    return f"{root.get('type', 'FIX')}.{root.get('major')}.{root.get('minor')}", dictionary
