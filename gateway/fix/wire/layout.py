"""Which tags a message has, and in what order: the rules for that, and a way to look its fields up."""

from itertools import pairwise
from typing import Final, Protocol

from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.faults import Fault, SessionRejectReason
from gateway.fix.wire.versions import ANY_LENGTH_TAGS, FIX42, FIX44, FIXT11, Version

Field = tuple[int, bytes]

# These describe one hop, so a proxy writes its own.
SESSION_TAGS: Final = frozenset({8, 9, 10, 34, 35, 43, 49, 52, 56, 89, 93, 122, 369})
TRAILER_TAGS: Final = frozenset({tags.SIGNATURE_LENGTH, tags.SIGNATURE, tags.CHECK_SUM})
SECRETS: Final = frozenset({554, 925, 1402, 1404})
SECRETS_IN_LOGON: Final = SECRETS | {tags.SECURE_DATA, tags.RAW_DATA, tags.ENCODED_TEXT}

_REQUIRED_IN_HEADER: Final = (tags.MSG_SEQ_NUM, tags.SENDER_COMP_ID, tags.SENDING_TIME, tags.TARGET_COMP_ID)
_MAY_REPEAT: Final = frozenset({628, 629, 630})  # the hops in a header
_MAY_REPEAT_IN_LOGON: Final = frozenset({372, 385, 1130, 1131, 1406, 1410})


class Fields(Protocol):
    """A message's fields, from BeginString to CheckSum."""

    def __getitem__(self, tag: int) -> bytes | None:
        """The tag's first value."""

    def __contains__(self, tag: int) -> bool: ...

    def pairs(self, skipped: bytes) -> list[Field]:
        """In order. A tag is left out if `skipped` has a byte other than 0 in its place."""

    def payload(self) -> bytes:
        """All but those with SESSION_TAGS, byte for byte."""

    def pick(self, wanted: tuple[int, ...]) -> bytes:
        """The first field with each of these tags, byte for byte, in the order asked for."""


class ListedFields:
    """`Fields` in Python. The compiled kernel has its own, which makes a value only when it is asked for."""

    def __init__(self, tag_order: list[int], values: list[bytes], payload: bytes) -> None:
        self._tag_order = tag_order
        self._values = values
        self._payload = payload
        self._firsts = dict(zip(tag_order[::-1], values[::-1], strict=True))

    def __getitem__(self, tag: int) -> bytes | None:
        return self._firsts.get(tag)

    def __contains__(self, tag: int) -> bool:
        return tag in self._firsts

    def pairs(self, skipped: bytes) -> list[Field]:
        every, known = zip(self._tag_order, self._values, strict=True), len(skipped)
        return [it for it in every if it[0] >= known or not skipped[it[0]]] if skipped else list(every)

    def payload(self) -> bytes:
        return self._payload

    def pick(self, wanted: tuple[int, ...]) -> bytes:
        firsts = self._firsts
        return b"".join([b"%d=%b\x01" % (tag, firsts[tag]) for tag in wanted if tag in firsts])

    def repeated(self) -> frozenset[int]:
        if len(self._firsts) == len(self._tag_order):
            return frozenset()
        return frozenset([tag for tag, after in pairwise(sorted(self._tag_order)) if tag == after])


def find_fault(
    version: Version, msg_type: bytes, tag_order: list[int], repeated: frozenset[int]
) -> Fault | None:
    header = version.header_tags
    if not (msg_type.isalnum() and len(msg_type) <= 8):
        return Fault(SessionRejectReason.INVALID_MSGTYPE)
    # Without a dictionary, a repeat in an application body may be a group: its reader must judge it.
    for tag in tag_order:
        if tag in repeated and tag not in _MAY_REPEAT:
            in_session_body = msg_type in msgtypes.SESSION_LEVEL and tag not in _MAY_REPEAT_IN_LOGON
            if tag in header or tag in TRAILER_TAGS or in_session_body:
                return Fault(SessionRejectReason.TAG_APPEARS_MORE_THAN_ONCE, tag)
    # Of two lengths for one data field, some engines take the first and some the last.
    for data_tag, length_tag in version.length_tags.items() if repeated else ():
        if length_tag in repeated and not _always_follows(tag_order, data_tag, length_tag):
            return Fault(SessionRejectReason.TAG_APPEARS_MORE_THAN_ONCE, length_tag)
    reached = 0
    for tag in tag_order:
        part = 0 if tag in header else 2 if tag in TRAILER_TAGS else 1
        if part < reached:
            return Fault(SessionRejectReason.TAG_SPECIFIED_OUT_OF_REQUIRED_ORDER, tag)
        reached = part
    for tag in _REQUIRED_IN_HEADER:
        if tag not in tag_order:
            return Fault(SessionRejectReason.REQUIRED_TAG_MISSING, tag)
    return None


def _always_follows(tag_order: list[int], second: int, first: int) -> bool:
    return all(after == second for tag, after in pairwise(tag_order) if tag == first)


def _kinds(version: Version) -> bytes:
    """The same rules as `kernel.scan` takes them: a letter for each tag, which kernel.py explains."""
    letters = dict.fromkeys(version.header_tags, "h")
    letters |= dict.fromkeys(SESSION_TAGS, "s")
    letters |= dict.fromkeys((tags.BEGIN_STRING, tags.BODY_LENGTH, tags.MSG_TYPE, *_REQUIRED_IN_HEADER), "r")
    for data_tag, length_tag in ANY_LENGTH_TAGS.items():
        is_simple = length_tag == data_tag - 1 and data_tag not in version.header_tags
        letters |= {length_tag: "l", data_tag: "d"} if is_simple else {length_tag: "x", data_tag: "x"}
    letters |= dict.fromkeys(TRAILER_TAGS | SECRETS, "x")
    kinds = bytearray(b"b" * (max(letters) + 1))
    for tag, letter in letters.items():
        kinds[tag] = ord(letter)
    return bytes(kinds)


TAG_KINDS: Final = {version.begin_string: _kinds(version) for version in (FIX42, FIX44, FIXT11)}
