"""The files in a tar or zip archive. Their names are only ever shown, and never used as paths."""

import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Final, NamedTuple

from gateway.replay.read.unpacking.limits import Allowance
from gateway.replay.read.unpacking.streams import DamagedFileError, as_stream, blocks_of

_UNREADABLE: Final = {b"7z\xbc\xaf": "7z", b"Rar!\x1a": "RAR", b"\x04\x22\x4d\x18": "LZ4", b"\x1f\x9d": ".Z"}
_ENCRYPTED: Final = 1  # among a zip member's flags
DAMAGE: Final = (tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError)


class Member(NamedTuple):
    name: str
    blocks: Iterator[bytes]  # to be read before the next member is asked for
    problem: str = ""  # why it has none


def is_tar(first: bytes) -> bool:
    return first.startswith(b"ustar", 257)


def is_zip(first: bytes) -> bool:
    return first.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def why_unreadable(first: bytes) -> str:
    kind = next((kind for magic, kind in _UNREADABLE.items() if first.startswith(magic)), None)
    return f"{kind} files cannot be read. Unpack it first" if kind else ""


def tar_members(blocks: Iterator[bytes], allowance: Allowance) -> Iterator[Member]:
    try:
        # With ignore_zeros, archives that were joined with cat are read to the end.
        with tarfile.open(fileobj=as_stream(blocks), mode="r|", ignore_zeros=True) as archive:
            for info in archive:
                allowance.add_member()
                if info.issparse():
                    allowance.expand(info, info.size)
                if info.isfile() and (stream := archive.extractfile(info)):
                    yield Member(info.name, _blocks(stream))
                elif info.issym():
                    yield Member(info.name, iter(()), f"it is a link to {info.linkname}")
    except tarfile.TarError as error:
        raise _damage(error) from None


def zip_members(path: Path, allowance: Allowance) -> Iterator[Member]:
    with open_zip(path, allowance) as archive:
        for info in (info for info in archive.infolist() if not info.is_dir()):
            allowance.add_member()
            if info.flag_bits & _ENCRYPTED:
                yield Member(info.filename, iter(()), "it needs a password. Unpack it first")
                continue
            try:
                stream = archive.open(info)
            except (NotImplementedError, *DAMAGE) as error:
                yield Member(info.filename, iter(()), f"it cannot be unpacked ({error})")
            else:
                yield Member(info.filename, _blocks(stream))


def open_zip(path: Path, allowance: Allowance) -> zipfile.ZipFile:
    """Refuses by the sizes in its directory, since zipfile gives no member more bytes than that says."""
    try:
        archive = zipfile.ZipFile(path)
    except (NotImplementedError, ValueError, *DAMAGE) as error:
        raise _damage(error) from None
    allowance.expand(path, sum(info.file_size for info in archive.infolist()))
    return archive


def _blocks(stream: IO[bytes]) -> Iterator[bytes]:
    try:
        with stream:
            yield from blocks_of(stream)
    except DAMAGE as error:
        raise _damage(error) from None


def _damage(error: Exception) -> DamagedFileError:
    return DamagedFileError(f"the archive is damaged or cut short ({error})")
