"""Writing a request from values that have been checked. It is quicker than `ilink3.wire.encode`."""

from struct import Struct
from typing import Final

from gateway.ilink3.wire.layout import (
    DECIMAL,
    GROUP_HEADER,
    HEADER,
    HEADER_BYTES,
    LATEST_VERSION,
    MAGIC,
    NULL_EXPONENT,
    SCHEMA_ID,
    TEXT,
    BlockLayout,
    Field,
)
from gateway.ilink3.wire.schema import LAYOUTS

Values = dict[str, int | bytes]  # by the name of a field, as they go on the wire


class _BlockWriter:
    def __init__(self, layout: BlockLayout) -> None:
        fields = [field for field in layout.fields if field.offset >= 0]
        self.size = layout.size
        self._places = {field.name: place for place, field in enumerate(fields)}
        self._blanks = [_blank(field) for field in fields]
        self._pack = Struct("<" + "".join([_format(field) for field in fields])).pack

    def write(self, values: Values) -> bytes:
        """It takes the values that it has fields for, so one dict can serve a message and its group."""
        cells = self._blanks.copy()
        for name, value in values.items():
            place = self._places.get(name, -1)
            if place >= 0:
                cells[place] = value
        return self._pack(*cells)


class _FrameWriter:
    def __init__(self, template: int) -> None:
        layout = LAYOUTS[LATEST_VERSION][template]
        self.block = _BlockWriter(layout.block)
        self.groups = [_BlockWriter(group) for group in layout.groups]


_writers: Final[dict[int, _FrameWriter]] = {}


def write_frame(template: int, values: Values, entries: list[Values] | None = None) -> bytes:
    """`entries` are those of the template's first group. The session fills in SeqNum and the sending time."""
    writer = _writers.get(template)
    if writer is None:
        writer = _writers[template] = _FrameWriter(template)
    body = writer.block.write(values)
    for group in writer.groups:
        body += GROUP_HEADER.pack(group.size, len(entries or ()))
        body += b"".join([group.write(entry) for entry in entries or ()])
        entries = None
    length = HEADER_BYTES + len(body)
    return HEADER.pack(length, MAGIC, writer.block.size, template, SCHEMA_ID, LATEST_VERSION) + body


def _format(field: Field) -> str:
    """A decimal comes ready packed."""
    return f"{field.type.size}s" if field.type.kind == DECIMAL else field.type.struct.format[1:]


def _blank(field: Field) -> int | bytes:
    if field.type.kind == TEXT:
        return b""
    if field.type.kind == DECIMAL:
        return field.type.struct.pack(field.type.highest, NULL_EXPONENT)
    return field.type.highest if field.optional else 0
