"""Where each field lies in one version of one template."""

from struct import Struct
from typing import Final

MAGIC: Final = 0xCAFE
SCHEMA_ID: Final = 8
OLDEST_VERSION: Final = 5
LATEST_VERSION: Final = 9

HEADER: Final = Struct("<6H")  # frame length, magic number, block length, template, schema, version
HEADER_BYTES: Final = 12
GROUP_HEADER: Final = Struct("<HB")  # entry length, count
GROUP_HEADER_BYTES: Final = 3
DATA_HEADER: Final = Struct("<H")  # length
DATA_HEADER_BYTES: Final = 2

# The kinds of field. An enum is an INTEGER or a TEXT, and a set is an INTEGER.
INTEGER: Final = 0
TEXT: Final = 1
BYTES: Final = 2
PRICE: Final = 3
DECIMAL: Final = 4
MONTH_YEAR: Final = 5
DATA: Final = 6

PRICE_EXPONENT: Final = -9
NULL_EXPONENT: Final = 127
MONTH_YEAR_NULLS: Final = {"year": 0xFFFF, "month": 0xFF, "day": 0xFF, "week": 0xFF}


class Type:
    def __init__(self, kind: int, struct_format: str) -> None:
        self.kind = kind
        self.struct = Struct("<" + struct_format)
        self.size = self.struct.size
        self.lowest = 0  # of an integer or a mantissa
        self.highest = 0  # which is also its null
        if kind in (INTEGER, PRICE, DECIMAL):
            count: int = 1 << 8 * Struct("<" + struct_format[0]).size
            self.lowest = -count // 2 if struct_format[0].islower() else 0
            self.highest = self.lowest + count - 1
        self.names: dict[int | str, str] = {}  # of an enum's values
        self.bits: dict[int, str] = {}  # of a set's bits


class Field:
    def __init__(
        self, name: str, tag: int, type: Type, optional: bool, constant: int | str | None, since: int
    ) -> None:
        self.name = name
        self.tag = tag
        self.type = type
        self.optional = optional
        self.constant = constant
        self.since = since
        self.offset = -1  # in its block; -1 for a constant, for data, and in a version that lacks it


class BlockLayout:
    """The fixed part of a message, or one entry of a group."""

    def __init__(self, name: str, tag: int, since: int, version: int, fields: list[Field]) -> None:
        self.name = name
        self.tag = tag  # a group's; 0 for a message
        self.since = since
        self.version = version
        self.known = {field.name: field for field in fields}  # in any version
        self.fields = [field for field in fields if field.since <= version]
        self.size = 0
        for field in self.fields:
            if field.constant is None and field.type.kind != DATA:
                field.offset = self.size
                self.size += field.type.size

    def frame_offset(self, name: str) -> int:
        """Where a field of a message's own block lies in the frame; 0 if the template has none."""
        field = self.known.get(name)
        return 0 if field is None or field.offset < 0 else HEADER_BYTES + field.offset


class Layout:
    def __init__(self, template: int, msg_type: str, block: BlockLayout, groups: list[BlockLayout]) -> None:
        self.template = template
        self.name = block.name
        self.version = block.version
        self.msg_type = msg_type  # FIX's MsgType; "" for a session message
        self.block = block
        self.known_groups = {group.name: group for group in groups}  # in any version
        self.groups = [group for group in groups if group.since <= block.version]
        self.data: Field | None = None
        for field in block.fields:
            if field.type.kind == DATA:
                self.data = field
        self.is_fixed = not self.groups and self.data is None

        self.seq_num_at = block.frame_offset("SeqNum")
        self.uuid_at = block.frame_offset("UUID")
        self.ref_seq_num_at = block.frame_offset("RefSeqNum")
        self.sending_time_at = block.frame_offset("SendingTimeEpoch")
        self.poss_retrans_at = block.frame_offset("PossRetransFlag")


def uint16(raw: bytes, at: int) -> int:
    return raw[at] | raw[at + 1] << 8


def uint32(raw: bytes, at: int) -> int:
    return raw[at] | raw[at + 1] << 8 | raw[at + 2] << 16 | raw[at + 3] << 24
