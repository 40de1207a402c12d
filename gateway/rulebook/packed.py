"""A read-only table of text in one buffer, for reference data that may run to a million entries.

A dict of that size is millions of objects. Building or freeing them would stop the order path, and the
garbage collector would scan them. A buffer can be made by another process, and adopted at no cost.
"""

from array import array
from collections.abc import Iterable, Iterator, Mapping
from itertools import accumulate, chain, islice
from pickle import PickleBuffer
from typing import Any, Final, Self
from zlib import crc32

_NUMBER_BYTES: Final = 4
_BATCH: Final = 2 * 512  # keys and values
_ERRORS: Final = "surrogatepass"  # any text may be looked up


class PackedTable:
    """A hash table with chains. Its entries are numbered from 1, and it has one more chain than entries.

    The buffer holds the count, each chain's first entry, each entry's next one, the offset at which each key
    and each value ends, and then the text.
    """

    def __init__(self, buffer: bytes | bytearray | memoryview | PickleBuffer) -> None:
        self._buffer = view = memoryview(buffer).toreadonly()
        self._count = view[:_NUMBER_BYTES].cast("I")[0]
        size = self._count + 1
        numbers = view[_NUMBER_BYTES : 4 * size * _NUMBER_BYTES].cast("I")
        self._firsts, self._nexts, self._ends = numbers[:size], numbers[size : 2 * size], numbers[2 * size :]

    @classmethod
    def of(cls, items: Iterable[tuple[str, str]], count: int) -> Self:
        """`items` has `count` distinct keys."""
        size = count + 1
        firsts, nexts = array("I", [0]) * size, array("I", [0])
        buffer = bytearray(4 * size * _NUMBER_BYTES)
        ends = array("I", [len(buffer)])
        texts = chain.from_iterable(items)
        while raws := [text.encode("utf-8", _ERRORS) for text in islice(texts, _BATCH)]:
            ends.extend(accumulate(map(len, raws), initial=ends.pop()))
            buffer += b"".join(raws)
            for entry, checksum in enumerate(map(crc32, raws[::2]), len(nexts)):
                slot = checksum % size
                nexts.append(firsts[slot])
                firsts[slot] = entry
        assert len(nexts) == size
        buffer[: ends[0]] = (array("I", [count]) + firsts + nexts + ends).tobytes()
        return cls(buffer)

    @classmethod
    def of_dict(cls, table: Mapping[str, str]) -> Self:
        return cls.of(table.items(), len(table))

    def get(self, key: str) -> str | None:
        if not self._count:
            return None
        raw, ends = key.encode("utf-8", _ERRORS), self._ends
        entry = self._firsts[crc32(raw) % (self._count + 1)]
        while entry:
            if self._buffer[ends[2 * entry - 2] : ends[2 * entry - 1]] == raw:
                return self._text(2 * entry)
            entry = self._nexts[entry]
        return None

    def __iter__(self) -> Iterator[str]:
        return map(self._text, range(1, 2 * self._count, 2))

    def __len__(self) -> int:
        return self._count

    def __reduce__(self) -> tuple[Any, ...]:
        """Under protocol 5, pickle can leave the buffer where it is."""
        return type(self), (PickleBuffer(self._buffer),)

    def _text(self, index: int) -> str:
        return str(self._buffer[self._ends[index - 1] : self._ends[index]], "utf-8", _ERRORS)
