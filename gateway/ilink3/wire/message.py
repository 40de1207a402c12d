"""One whole frame, whose lengths have been checked."""

from struct import Struct
from typing import Any, Final

from mypy_extensions import mypyc_attr

from gateway.ilink3.wire.block import Block
from gateway.ilink3.wire.layout import (
    DATA_HEADER_BYTES,
    GROUP_HEADER_BYTES,
    HEADER_BYTES,
    Layout,
    uint16,
    uint32,
)

NULL_SEQ_NUM: Final = 0xFFFFFFFF
SECRET_FIELDS: Final = ("HMACSignature", "AccessKeyID", "Credentials")
BLOT: Final = b"*"

_PUT_UINT32: Final = Struct("<I").pack_into
_PUT_UINT64: Final = Struct("<Q").pack_into


@mypyc_attr(acyclic=True)
class Message(Block):
    """Get one from a Framer or from `parse`."""

    def __init__(self, raw: bytes, layout: Layout, template: int, version: int) -> None:
        super().__init__(raw, HEADER_BYTES, layout.block)
        self.layout = layout
        self.template = template
        self.version = version  # as the frame states it
        self.source: object = None  # where a log reader found it

    def __repr__(self) -> str:
        return f"<{self.name} {self.template}, version {self.version}, {len(self.raw)} bytes>"

    @property
    def name(self) -> str:
        return self.layout.name

    @property
    def is_known(self) -> bool:
        return self.layout.template != 0

    @property
    def is_business(self) -> bool:
        return self.layout.seq_num_at != 0

    @property
    def seq_num(self) -> int:
        """0 for a session message."""
        at = self.layout.seq_num_at
        return uint32(self.raw, at) if at else 0

    @property
    def poss_retrans(self) -> bool:
        at = self.layout.poss_retrans_at
        return at != 0 and self.raw[at] == 1

    def has(self, name: str) -> bool:
        return super().has(name) or name in self.layout.known_groups

    def group(self, name: str) -> list[Block]:
        """Empty for a group that only a later version has."""
        wanted = self.layout.known_groups.get(name)
        if wanted is None:
            raise KeyError(f"{self.name} has no group {name}")
        if wanted.since > self.version:
            return []
        raw = self.raw
        at = self._after_groups(self.layout.groups.index(wanted))
        size = uint16(raw, at)
        return [Block(raw, at + GROUP_HEADER_BYTES + index * size, wanted) for index in range(raw[at + 2])]

    def get(self, name: str) -> Any:
        if name in self.layout.known_groups:
            return [entry.values() for entry in self.group(name)]
        data = self.layout.data
        if data is not None and name == data.name:
            start, end = self._data_span()
            return self.raw[start:end]
        return super().get(name)

    def values(self) -> dict[str, Any]:
        return super().values() | {group.name: self.get(group.name) for group in self.layout.groups}

    def restamped(
        self,
        seq_num: int,
        sending_time_ns: int | None = None,
        uuid: int | None = None,
        ref_seq_num: int | None = None,
        poss_retrans: bool | None = None,
    ) -> bytes:
        """This business message for the next hop: byte for byte, but for the fields that are given.

        One that the template lacks is ignored. For a null RefSeqNum, give NULL_SEQ_NUM.
        """
        layout = self.layout
        if not layout.seq_num_at:
            raise TypeError(f"{layout.name} is a session message, which goes no further than its hop")
        copy = bytearray(self.raw)
        _PUT_UINT32(copy, layout.seq_num_at, seq_num)
        if sending_time_ns is not None and layout.sending_time_at:
            _PUT_UINT64(copy, layout.sending_time_at, sending_time_ns)
        if uuid is not None and layout.uuid_at:
            _PUT_UINT64(copy, layout.uuid_at, uuid)
        if ref_seq_num is not None and layout.ref_seq_num_at:
            _PUT_UINT32(copy, layout.ref_seq_num_at, ref_seq_num)
        if poss_retrans is not None and layout.poss_retrans_at:
            copy[layout.poss_retrans_at] = 1 if poss_retrans else 0
        return bytes(copy)

    def masked(self) -> bytes:
        """The frame for a log or a journal, with asterisks for its secrets. It still parses."""
        layout = self.layout
        if layout.data is None:  # each template that has a signature ends with Credentials
            return self.raw
        spans = [self._data_span()]
        for field in layout.block.fields:
            if field.name in SECRET_FIELDS and field.offset >= 0:
                spans.append((HEADER_BYTES + field.offset, HEADER_BYTES + field.offset + field.type.size))
        copy = bytearray(self.raw)
        for start, end in spans:
            copy[start:end] = BLOT * (end - start)
        return bytes(copy)

    def _after_groups(self, count: int) -> int:
        raw = self.raw
        at = HEADER_BYTES + uint16(raw, 4)
        for _ in range(count):
            at += GROUP_HEADER_BYTES + uint16(raw, at) * raw[at + 2]
        return at

    def _data_span(self) -> tuple[int, int]:
        start = self._after_groups(len(self.layout.groups)) + DATA_HEADER_BYTES
        return start, start + uint16(self.raw, start - DATA_HEADER_BYTES)
