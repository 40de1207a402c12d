"""A file's content as an iterator of blocks."""

import io
from collections.abc import Iterator
from typing import IO, Final

BLOCK_BYTES: Final = 1 << 19  # small enough to stay in the processor's cache while it is scanned
_PEEK_BYTES: Final = 4096


class DamagedFileError(Exception):
    """The rest of a file cannot be read. What came before it stands."""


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


def as_stream(chunks: Iterator[bytes]) -> io.BufferedReader:
    return io.BufferedReader(_Chunks(chunks))


def blocks_of(stream: IO[bytes]) -> Iterator[bytes]:
    while block := stream.read(BLOCK_BYTES):
        yield block


def peek(blocks: Iterator[bytes]) -> tuple[bytes, Iterator[bytes]]:
    """The start of a stream, and all of it."""
    first = b""
    while len(first) < _PEEK_BYTES:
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
