"""A received message. Its bytes are never rebuilt: they are read in place and passed on as they came."""

import re
from collections.abc import Container
from typing import Final

from mypy_extensions import mypyc_attr

from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.codec import SOH, decode, frame, number, readable
from gateway.fix.wire.faults import Fault, GarbledError, SessionRejectReason
from gateway.fix.wire.kernel import compose, scan
from gateway.fix.wire.layout import (
    SECRETS,
    SECRETS_IN_LOGON,
    SESSION_TAGS,
    TAG_KINDS,
    TRAILER_TAGS,
    Fields,
    ListedFields,
    find_fault,
)
from gateway.fix.wire.versions import ANY_LENGTH_TAGS, Version, version_of

MASK: Final = b"********"

Field = tuple[int, bytes]

_ODD_TAG: Final = re.compile(rb"[-+ ]?[0-9]{1,9} ?")
_UNCLEAR_DATA: Final = "The end of the raw data is ambiguous"
_HEADER_FIELDS: Final = 7  # the fewest that a whole header has
_NO_SESSION: Final = b"49=-\x0152=-\x0156=-\x01"  # the kernel reads only a message with a whole header
_LOGONS: Final = frozenset({msgtypes.LOGON, msgtypes.USER_REQUEST})


@mypyc_attr(acyclic=True)
class Message:
    def __init__(
        self,
        raw: bytes,
        begin_string: bytes,
        msg_type: bytes,
        fields: Fields,
        repeated: frozenset[int],
        highest_tag: int,
    ) -> None:
        self.raw = raw
        self.begin_string = begin_string
        self.msg_type = msg_type
        self.repeated = repeated  # the tags that appear more than once
        self.highest_tag = highest_tag
        self.is_session_level = msg_type in msgtypes.SESSION_LEVEL
        self.has_secrets = False
        self.fault: Fault | None = None
        self.seq = 0  # MsgSeqNum, once a framer (or a log reader) has read it; -1 if it is not a number
        self.is_checked = False  # a session has found no fault in it, or has excused one
        self.source: object = None  # where a log reader found it
        self._fields = fields

    def __repr__(self) -> str:
        return f"<{readable(self.masked())}>"

    @property
    def version(self) -> Version:
        return version_of(self.begin_string)

    @property
    def tag_order(self) -> list[int]:
        return [tag for tag, _ in self.fields()]

    @property
    def secret_tags(self) -> frozenset[int]:
        secrets = SECRETS_IN_LOGON if self.msg_type in _LOGONS else SECRETS
        return frozenset([tag for tag in secrets if self.has(tag)])

    def get(self, tag: int) -> bytes | None:
        """The tag's first value."""
        return self._fields[tag]

    def has(self, tag: int) -> bool:
        return tag in self._fields

    def pick(self, wanted: tuple[int, ...]) -> bytes:
        """The first field with each of these tags, byte for byte, in the order asked for."""
        return self._fields.pick(wanted)

    def text(self, tag: int) -> str | None:
        value = self.get(tag)
        return decode(value) if value else None

    def flag(self, tag: int) -> bool:
        return self.get(tag) == b"Y"

    def fields(self, skipped: bytes = b"") -> list[Field]:
        """A tag is left out if `skipped` has a byte other than 0 in its place."""
        return self._fields.pairs(skipped)

    def header(self) -> list[Field]:
        """The header fields that pass through a proxy."""
        header_tags = self.version.header_tags
        return [field for field in self.fields() if field[0] in header_tags and field[0] not in SESSION_TAGS]

    def body(self) -> list[Field]:
        header_tags = self.version.header_tags
        return [
            field for field in self.fields() if field[0] not in header_tags and field[0] not in TRAILER_TAGS
        ]

    def payload(self) -> bytes:
        """Everything but the session fields and the trailer, byte for byte."""
        return self._fields.payload()

    def onward(self, payload: bytes) -> bytes:
        """A payload made from this message, for the next hop. 43=Y ends here, so 97=Y warns instead."""
        if not self.has(tags.POSS_DUP_FLAG) or not self.flag(tags.POSS_DUP_FLAG):
            return payload
        stated = self.get(tags.POSS_RESEND)
        if stated == b"Y":
            return payload
        if stated is not None:
            payload = (SOH + payload).replace(b"\x0197=%b\x01" % stated, SOH, 1)[1:]
        return b"97=Y\x01" + payload

    def payload_without(self, unwanted: Container[int]) -> bytes:
        return join(
            [field for field in self.fields() if field[0] not in SESSION_TAGS and field[0] not in unwanted]
        )

    def masked(self) -> bytes:
        """The message with passwords and signatures blotted out, for anything that is kept or shown."""
        return self.masking(self.secret_tags) if self.has_secrets else self.raw

    def masking(self, secret_tags: frozenset[int]) -> bytes:
        length_tags = self.version.length_tags
        masks = dict.fromkeys(secret_tags, MASK)
        for tag in secret_tags:
            if tag in length_tags:
                masks[length_tags[tag]] = b"%d" % len(MASK)
        return frame(
            self.begin_string, join([(tag, masks.get(tag, value)) for tag, value in self.fields()[2:-1]])
        )


def join(fields: list[Field]) -> bytes:
    return b"".join([b"%d=%b\x01" % field for field in fields])


def read_regular(buffer: bytes, start: int, max_bytes: int) -> Message | None:
    """The message at `start`, if it is whole, well framed and so plain that the kernel can vouch for it."""
    scanned = scan(buffer, start, max_bytes, TAG_KINDS)
    if scanned is None:
        return None
    raw, begin_string, msg_type, seq, fields, repeated, highest_tag = scanned
    message = Message(raw, begin_string, msg_type, fields, repeated, highest_tag)
    if msg_type in _LOGONS or (message.is_session_level and repeated):  # these have rules of their own
        return None
    message.seq = seq
    return message


def parse(raw: bytes) -> Message:
    """Read one whole message. BodyLength and CheckSum are the framer's to check."""
    message = read_regular(raw, 0, len(raw))
    if message is None or len(message.raw) != len(raw):
        return parse_by_field(raw)
    message.seq = 0
    return message


def message_of(begin_string: bytes, msg_type: bytes, payload: bytes) -> Message:
    """A payload that no session has sent, to be read as a received message is."""
    return parse(compose(begin_string, msg_type, 0, _NO_SESSION, payload))


def parse_by_field(raw: bytes) -> Message:
    """As `parse`, for any message at all. Only this finds faults."""
    pairs, fault = _split(raw)
    tag_order = [tag for tag, _ in pairs]
    if (
        tag_order[:3] != [tags.BEGIN_STRING, tags.BODY_LENGTH, tags.MSG_TYPE]
        or tag_order[-1] != tags.CHECK_SUM
    ):
        raise GarbledError("a message starts with tags 8, 9 and 35, and ends with 10")
    payload = join([field for field in pairs if field[0] not in SESSION_TAGS])
    fields = ListedFields(tag_order, [value for _, value in pairs], payload)
    message = Message(raw, pairs[0][1], pairs[2][1], fields, fields.repeated(), max(tag_order))
    version = message.version
    for tag, value in pairs:
        if not value and fault is None and (message.is_session_level or tag in version.header_tags):
            fault = Fault(SessionRejectReason.TAG_SPECIFIED_WITHOUT_A_VALUE, tag)
    message.fault = fault or find_fault(version, message.msg_type, tag_order, message.repeated)
    message.has_secrets = bool(message.secret_tags)
    return message


def _split(raw: bytes) -> tuple[list[Field], Fault | None]:
    length_tags = version_of(raw[2 : raw.find(SOH)]).length_tags
    fields: list[Field] = []
    latest: dict[int, bytes] = {}
    fault: Fault | None = None
    position = 0
    while (end := raw.find(SOH, position)) >= 0:
        spelling, equals, value = raw[position:end].partition(b"=")
        if not (equals and spelling.isdigit() and len(spelling) <= 9 and spelling[0] != ord("0")):
            # "035" is tag 35 to some engines and noise to others, so it is neither here.
            odd = int(spelling) if equals and _ODD_TAG.fullmatch(spelling) else None
            if odd is None and len(fields) < _HEADER_FIELDS:
                raise GarbledError("the header holds something that is not a field")
            fault = fault or Fault(SessionRejectReason.INVALID_TAG_NUMBER, odd)
            position = end + 1
            continue
        tag = int(spelling)
        length_tag = ANY_LENGTH_TAGS.get(tag)
        if length_tag is not None and length_tag in latest:
            start = end - len(value)
            stated_end = start + number(latest[length_tag])
            fits = start <= stated_end < len(raw) - 1 and raw[stated_end] == SOH[0]
            if stated_end == end:
                pass  # no SOH inside, so every engine reads it alike
            elif fits and tag in length_tags and fields[-1][0] == length_tag:
                end, value = stated_end, raw[start:stated_end]
            elif fits or tag in length_tags:
                # Engines disagree on a wrong length, one apart from its data, or a later version's field.
                fault = fault or Fault(
                    SessionRejectReason.INCORRECT_DATA_FORMAT_FOR_VALUE, length_tag, _UNCLEAR_DATA
                )
        fields.append((tag, value))
        latest[tag] = value
        position = end + 1
    if len(fields) < 4 or position != len(raw):
        raise GarbledError("the message is cut short")
    return fields, fault
