"""From the names on the command line to streams of bytes: folders, stdin, compression and UTF-16."""

import gzip
import io
import os
import shutil
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Final

import zstandard

from gateway.errors import InputError
from gateway.journal import find_journal
from gateway.journal.format import MAGIC

BLOCK_BYTES: Final = 1 << 19  # small enough to stay in the processor's cache while it is scanned
MAX_WRAPPINGS: Final = 3
STDIN: Final = "-"

_GZIP: Final = b"\x1f\x8b"
_ZSTD: Final = b"\x28\xb5\x2f\xfd"
_ZSTD_SKIPPABLE: Final = b"\x2a\x4d\x18"  # from the second byte; pzstd starts with such a frame
_ARCHIVES: Final = {b"PK\x03\x04": "zip", b"BZh9": "bzip2", b"\xfd7zXZ": "xz", b"7z\xbc\xaf": "7z"}


class DamagedFileError(Exception):
    """The rest of a file cannot be read. What came before it stands."""


@dataclass(frozen=True, slots=True)
class LogFile:
    name: str  # as the user would write it
    path: Path
    named: bool  # given by name, not found in a folder
    is_journal: bool = False  # then `path` is its folder, or one segment

    @property
    def size(self) -> int:
        parts = self.path.glob("*.journal") if self.path.is_dir() else [self.path]
        return sum(part.stat().st_size for part in parts)

    @property
    def likely_size(self) -> int:
        """The size once decompressed, which is taken to be tenfold."""
        if self.is_journal:
            return self.size
        try:
            with self.path.open("rb") as stream:
                return self.size * (10 if _is_compressed(stream.read(4)) else 1)
        except OSError as error:
            raise InputError(f"{self.name}: {error.strerror}.") from None


def find_files(names: Iterable[str], cleanup: ExitStack) -> list[LogFile]:
    """Each file once. Pipes are copied to temporary files, which last as long as `cleanup`."""
    found: dict[Path, LogFile] = {}
    for name in names:
        try:
            for file in _expand(name, cleanup):
                found.setdefault(file.path.resolve(), file)
        except OSError as error:
            raise InputError(f"{error.filename or name}: {error.strerror}. Give a FIX log, a capture, "
                             "a journal, a folder of them, or - for standard input.") from None  # fmt: skip
    return list(found.values())


def _expand(name: str, cleanup: ExitStack) -> list[LogFile]:
    path = Path(name)
    if name == STDIN:
        return [LogFile("stdin", _copy(sys.stdin.buffer, cleanup), named=True)]
    if journal := find_journal(path):
        return [LogFile(_printable(str(journal)), journal, named=True, is_journal=True)]
    if path.is_dir():
        files = list(_walk(path))
        if not files:
            raise InputError(f"{name}: the folder has no files in it.")
        return files
    with path.open("rb") as stream:
        return [LogFile(_printable(name), path if path.is_file() else _copy(stream, cleanup), named=True)]


def _printable(name: str) -> str:
    return os.fsencode(name).decode(errors="replace")


def _walk(folder: Path) -> Iterator[LogFile]:
    for path in sorted(folder.iterdir()):
        if path.name.startswith("."):
            continue
        if path.is_file():
            yield LogFile(_printable(str(path)), path, named=False)
        elif path.is_dir() and (journal := find_journal(path)):
            yield LogFile(_printable(str(journal)), journal, named=False, is_journal=True)
        elif path.is_dir() and not path.is_symlink():
            yield from _walk(path)


def _copy(stream: IO[bytes], cleanup: ExitStack) -> Path:
    path = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="crossgate-"))) / "input"
    with path.open("wb") as copy:
        shutil.copyfileobj(stream, copy)
    return path


class _Chunks(io.RawIOBase):
    """A readable file over an iterator of byte strings."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks = chunks
        self._rest = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        while not self._rest:
            chunk = next(self._chunks, None)
            if chunk is None:
                return 0
            self._rest = memoryview(chunk)
        size = min(len(buffer), len(self._rest))
        buffer[:size] = self._rest[:size]
        self._rest = self._rest[size:]
        return size


def as_stream(chunks: Iterator[bytes]) -> IO[bytes]:
    return io.BufferedReader(_Chunks(chunks))


def read_blocks(file: LogFile, advance: Callable[[int], None]) -> tuple[bytes, Iterator[bytes]]:
    """The first block of a file's content, to tell its format by, and all of its blocks.

    `advance` is told of bytes read from the disk.
    """
    first, blocks = peek(_read(file, advance))
    for _ in range(MAX_WRAPPINGS):
        if _is_compressed(first):
            first, blocks = peek(_gunzip(blocks) if first.startswith(_GZIP) else _unzstd(blocks))
    if first.startswith(MAGIC):
        raise InputError(f"{file.name}: this is a journal segment. Give it uncompressed, under its own name.")
    for magic, kind in _ARCHIVES.items():
        if first.startswith(magic):
            raise InputError(f"{file.name}: this archive is {kind}, not gzip or zstd. Unpack it first.")
    return first, blocks


def _is_compressed(first: bytes) -> bool:
    return first.startswith((_GZIP, _ZSTD)) or first.startswith(_ZSTD_SKIPPABLE, 1)


def peek(blocks: Iterator[bytes]) -> tuple[bytes, Iterator[bytes]]:
    """The start of a stream, and all of it."""
    first = b""
    while len(first) < 4096:
        try:
            block = next(blocks, None)
        except DamagedFileError as error:
            return first, _then(first, iter(()), error)
        if block is None:
            break
        first += block
    return first, _then(first, blocks)


def _then(first: bytes, blocks: Iterator[bytes], error: Exception | None = None) -> Iterator[bytes]:
    yield first
    yield from blocks
    if error:
        raise error


def _read(file: LogFile, advance: Callable[[int], None]) -> Iterator[bytes]:
    try:
        with file.path.open("rb", buffering=0) as stream:
            while block := stream.read(BLOCK_BYTES):
                advance(len(block))
                yield block
    except OSError as error:
        raise InputError(f"{file.name}: {error.strerror}.") from None


def _gunzip(blocks: Iterator[bytes]) -> Iterator[bytes]:
    try:
        with gzip.GzipFile(fileobj=as_stream(blocks)) as stream:
            while block := stream.read1(BLOCK_BYTES):
                yield block
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise DamagedFileError(f"the gzip data is damaged or cut short ({error})") from None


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
