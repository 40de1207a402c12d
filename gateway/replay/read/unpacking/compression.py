"""gzip, bzip2, xz and zstd, told by their first bytes and read as streams."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from typing import Final

import zstandard

from gateway.replay.read.unpacking.streams import BLOCK_BYTES, DamagedFileError, as_stream

_MAGIC: Final = re.compile(
    rb"(?P<gzip>\x1f\x8b)|(?P<bzip2>BZh[1-9][\x31\x17])|(?P<xz>\xfd7zXZ)"
    rb"|(?P<zstd>\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18)"  # pzstd starts with a skippable frame
)
_READERS: Final[dict[str, Callable[[io.BufferedReader], io.BufferedIOBase]]] = {
    "gzip": lambda stream: gzip.GzipFile(fileobj=stream),
    "bzip2": bz2.BZ2File,
    "xz": lzma.LZMAFile,
}


def compression_of(first: bytes) -> str | None:
    found = _MAGIC.match(first)
    return found.lastgroup if found else None


def decompressed(kind: str, blocks: Iterator[bytes]) -> Iterator[bytes]:
    if kind == "zstd":
        yield from _unzstd(blocks)
        return
    try:
        with _READERS[kind](as_stream(blocks)) as stream:
            while block := stream.read1(BLOCK_BYTES):
                yield block
    except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
        raise DamagedFileError(f"the {kind} data is damaged or cut short ({error})") from None


def _unzstd(blocks: Iterator[bytes]) -> Iterator[bytes]:
    # The library's stream reader takes a cut-off file for a whole one, so frames are followed here.
    # It is fed a kilobyte at a time, which bounds what one call can expand to.
    stream, decompressor = as_stream(blocks), zstandard.ZstdDecompressor()
    frame, data = None, b""
    try:
        while data := data or stream.read(1024):
            frame = frame or decompressor.decompressobj()
            plain = frame.decompress(data)
            frame, data = (None, frame.unused_data) if frame.eof else (frame, b"")
            for start in range(0, len(plain), BLOCK_BYTES):
                yield plain[start : start + BLOCK_BYTES]
    except zstandard.ZstdError as error:
        raise DamagedFileError(f"the zstd data is damaged ({error})") from None
    if frame:
        raise DamagedFileError("the zstd data is cut short")
