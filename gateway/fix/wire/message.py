"""A received message. Its bytes are never rebuilt: they are read in place and passed on in runs."""

import re
from collections.abc import Container
from typing import Any, Final

from gateway.fix.wire import tags
from gateway.fix.wire.codec import SOH, decode, frame, number, readable
from gateway.fix.wire.faults import Fault, GarbledError, SessionRejectReason
from gateway.fix.wire.layout import LOW_TAGS, SESSION_TAGS, TRAILER_TAGS, Layout, layout_of
from gateway.fix.wire.versions import ANY_LENGTH_TAGS, version_of

MASK: Final = b"********"

Field = tuple[int, bytes]

_ODD_TAG: Final = re.compile(rb"[-+ ]?[0-9]{1,9} ?")
_UNCLEAR_DATA: Final = "The end of the raw data is ambiguous"
_HEADER_FIELDS: Final = 7  # the fewest that a whole header has


class Message:
    def __init__(self, raw: bytes, layout: Layout, cells: Any, fault: Fault | None) -> None:
        self.raw = raw
        self.layout = layout
        self.msg_type = layout.msg_type
        self.fault = fault
        self.seq = 0  # MsgSeqNum, once a session (or a log reader) has read it
        self.is_checked = False  # a session has found no fault in it, or has excused one
        self.source: object = None  # where a log reader found it
        self._cells = cells  # a match of the layout's pattern, or a list numbered the same way

    def __repr__(self) -> str:
        return f"<{readable(self.masked())}>"

    def get(self, tag: int) -> bytes | None:
        """The tag's first value."""
        layout = self.layout
        cell = layout.low_cells[tag] if tag < LOW_TAGS else layout.first_cell.get(tag, 0)
        if cell == 0:
            return None
        value: bytes = self._cells[cell]
        return value

    def has(self, tag: int) -> bool:
        return self.layout.low_cells[tag] != 0 if tag < LOW_TAGS else tag in self.layout.first_cell

    def text(self, tag: int) -> str | None:
        value = self.get(tag)
        return decode(value) if value else None

    def flag(self, tag: int) -> bool:
        return self.get(tag) == b"Y"

    def fields(self) -> list[Field]:
        layout = self.layout
        return [(tag, self._cells[cell]) for tag, cell in zip(layout.tags, layout.field_cells, strict=True)]

    def header(self) -> list[Field]:
        """The header fields that pass through a proxy."""
        header_tags = self.layout.version.header_tags
        return [field for field in self.fields() if field[0] in header_tags and field[0] not in SESSION_TAGS]

    def body(self) -> list[Field]:
        header_tags = self.layout.version.header_tags
        return [
            field for field in self.fields() if field[0] not in header_tags and field[0] not in TRAILER_TAGS
        ]

    def payload(self) -> bytes:
        """Everything but the session fields and the trailer, byte for byte."""
        cells = self.layout.run_cells
        if len(cells) == 1:
            run: bytes = self._cells[cells[0]]
            return run
        return b"".join([self._cells[cell] for cell in cells])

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

    def detached(self) -> "Message":
        """Make the message cheap to keep: a match pins the whole buffer that it was made on."""
        if not isinstance(self._cells, list):
            self._cells = [self.raw, *self._cells.groups()]
        return self

    def masked(self) -> bytes:
        """The message with passwords and signatures blotted out, for anything that is kept or shown."""
        return self.masking(self.layout.secret_tags) if self.layout.has_secrets else self.raw

    def masking(self, secret_tags: frozenset[int]) -> bytes:
        layout = self.layout
        masks = dict.fromkeys(secret_tags, MASK)
        for tag in secret_tags:
            if tag in layout.version.length_tags:
                masks[layout.version.length_tags[tag]] = b"%d" % len(MASK)
        return frame(
            layout.begin_string, join([(tag, masks.get(tag, value)) for tag, value in self.fields()[2:-1]])
        )


def join(fields: list[Field]) -> bytes:
    return b"".join([b"%d=%b\x01" % field for field in fields])


def parse(raw: bytes) -> Message:
    """Read one whole message field by field. BodyLength and CheckSum are the framer's to check."""
    fields, fault = _split(raw)
    tag_order = tuple([tag for tag, _ in fields])
    if (
        tag_order[:3] != (tags.BEGIN_STRING, tags.BODY_LENGTH, tags.MSG_TYPE)
        or tag_order[-1] != tags.CHECK_SUM
    ):
        raise GarbledError("a message starts with tags 8, 9 and 35, and ends with 10")
    layout = layout_of(fields[0][1], fields[2][1], tag_order)

    cells = [raw] * (layout.field_cells[-1] + 1)
    for cell, (tag, value) in zip(layout.field_cells, fields, strict=True):
        cells[cell] = value
        if not value and fault is None and (layout.is_session_level or tag in layout.version.header_tags):
            fault = Fault(SessionRejectReason.TAG_SPECIFIED_WITHOUT_A_VALUE, tag)
    for cell, (first, end) in zip(layout.run_cells, layout.runs, strict=True):
        cells[cell] = join(fields[first:end])
    return Message(raw, layout, cells, fault or layout.fault)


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
