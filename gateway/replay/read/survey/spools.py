"""The index's rows, and the messages that they stand for, in temporary files. Memory stays bounded."""

import pickle
import tempfile
from collections.abc import Iterator
from typing import Final, Generic, NamedTuple, TypeVar

import numpy as np
import zstandard

from gateway.clock import NEVER
from gateway.replay.read.survey.fields import Integers, Mask
from gateway.replay.read.survey.rows import ROW, Rows

RUN_ROWS: Final = 1 << 18  # sorted in memory at once
STRIDE: Final = 256  # one row in this many has its time kept in memory

T = TypeVar("T")


class _Run(NamedTuple):
    """Rows in time order."""

    offset: int
    size: int
    marks: Integers  # the time of every STRIDE-th
    last_ns: int


class RowSpool:
    """Takes rows in any order, and gives back those of any span of time."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._runs: list[_Run] = []
        self._pending: list[Rows] = []
        self._pending_count = 0
        self.count = 0

    def close(self) -> None:
        self._file.close()

    def add(self, rows: Rows) -> None:
        self._pending.append(rows)
        self._pending_count += len(rows)
        self.count += len(rows)
        if self._pending_count >= RUN_ROWS:
            self._flush()

    def cuts(self, rows: int, period_ns: int) -> list[int]:
        """Times from the first row's to past the last's, with about so many rows between each two.

        Each multiple of the period is a cut too.
        """
        self._flush()
        if not self._runs:
            return []
        marks = np.sort(np.concatenate([run.marks for run in self._runs]))
        first_ns, end_ns = int(marks[0]), max(run.last_ns for run in self._runs) + 1
        periods = range(first_ns + -first_ns % period_ns, end_ns, period_ns)
        return sorted({*marks[:: max(rows // STRIDE, 1)].tolist(), *periods, end_ns})

    def between(self, from_ns: int, to_ns: int, limit: int = NEVER) -> Rows | None:
        """In the order of time, and then of reading. None if there are over `limit`."""
        slices = []
        for run in self._runs:
            if run.marks[0] < to_ns and run.last_ns >= from_ns:
                first, last = run.marks.searchsorted([from_ns, to_ns]).tolist()
                start = max(first - 1, 0) * STRIDE
                slices.append((run.offset + start * ROW.itemsize, min(last * STRIDE, run.size) - start))
        if sum(count for _, count in slices) > limit:
            return None
        parts = [np.empty(0, ROW)]
        for offset, count in slices:
            self._file.seek(offset)
            rows = np.frombuffer(self._file.read(count * ROW.itemsize), ROW)
            parts.append(rows[slice(*rows["time_ns"].searchsorted([from_ns, to_ns]))])
        return _in_order(parts)

    def _flush(self) -> None:
        if self._pending_count:
            rows = _in_order(self._pending)
            times = rows["time_ns"]
            self._runs.append(_Run(self._file.seek(0, 2), len(rows), times[::STRIDE].copy(), int(times[-1])))
            self._file.write(rows.view(np.uint8).data)
        self._pending, self._pending_count = [], 0


def picked(rows: Rows, which: Mask) -> Rows:
    """As `rows[which]`, which copies field by field and is several times slower."""
    return rows.take(np.flatnonzero(which))


def _in_order(parts: list[Rows]) -> Rows:
    rows = np.concatenate([part.view(np.uint8) for part in parts]).view(ROW)
    return rows.take(np.lexsort((rows["number"], rows["time_ns"])))


class BatchSpool(Generic[T]):
    """Batches of messages, compressed. Each batch has a range of numbers, which may overlap another's."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._compressor, self._decompressor = zstandard.ZstdCompressor(-1), zstandard.ZstdDecompressor()
        self._batches: list[tuple[int, int, int, int]] = []  # first and last number, offset, size

    def close(self) -> None:
        self._file.close()

    def add(self, batch: T, first: int, last: int) -> None:
        packed = self._compressor.compress(pickle.dumps(batch, pickle.HIGHEST_PROTOCOL))
        self._batches.append((first, last, self._file.seek(0, 2), len(packed)))
        self._file.write(packed)

    def holding(self, numbers: Integers) -> Iterator[tuple[T, Integers]]:
        """Each batch that may hold some of these sorted numbers, and which."""
        ranges = np.array(self._batches, np.int64).reshape(-1, 4)
        starts, ends = numbers.searchsorted(ranges[:, 0]), numbers.searchsorted(ranges[:, 1], "right")
        for index in np.flatnonzero(starts < ends).tolist():
            _, _, offset, size = self._batches[index]
            self._file.seek(offset)
            batch = pickle.loads(
                self._decompressor.decompress(self._file.read(size))
            )  # our own nameless file
            yield batch, numbers[starts[index] : ends[index]]
