"""The head file names both ends of the chain, since a chain cannot show that its own ends are missing."""

import struct
import zlib
from typing import Final, NamedTuple

from gateway.journal.disk import Disk
from gateway.journal.format import FORMAT, MAGIC, DamageError, check_format

HEAD: Final = "head"

_FIELDS: Final = struct.Struct(">10sHQQ16s")
_READ_ATTEMPTS: Final = 3  # it is rewritten in place, and a read can overlap that


class Head(NamedTuple):
    first: int  # records before this one were removed on purpose
    last: int  # the journal reaches at least this record
    digest: bytes  # that record's

    def packed(self) -> bytes:
        fields = _FIELDS.pack(MAGIC, FORMAT, self.first, self.last, self.digest)
        return fields + zlib.crc32(fields).to_bytes(4)


def read_head(disk: Disk) -> Head | None:
    for _ in range(_READ_ATTEMPTS):
        try:
            data = disk.read(HEAD, 0, 512)
        except FileNotFoundError:
            return None
        fields = data[:-4]
        if len(fields) >= _FIELDS.size and zlib.crc32(fields).to_bytes(4) == data[-4:]:
            _, version, first, last, digest = _FIELDS.unpack_from(fields)
            check_format(disk.path(HEAD), version)
            return Head(first, last, digest)
    raise DamageError(disk.path(HEAD), 0, "its checksum is wrong")


def check_digest(disk: Disk, head: Head, digest: bytes) -> None:
    """`digest` is that of the record which the head names."""
    if digest != head.digest:
        raise DamageError(disk.path(HEAD), None, f"record {head.last} is not the one that was written")
