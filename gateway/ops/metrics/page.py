"""Metric families built from plain integers, and a page rendered without holding up the loop."""

import asyncio
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate
from time import monotonic_ns
from typing import Final

from prometheus_client import CollectorRegistry, Metric, generate_latest
from prometheus_client.samples import Sample
from prometheus_client.utils import floatToGoString

from gateway.clock import MILLISECOND, SECOND

CONTENT_TYPE: Final = "text/plain; version=0.0.4; charset=utf-8"
PREFIX: Final = "crossgate_"
_SLICE_SAMPLES: Final = 16
_LONGEST_TURN_NS: Final = MILLISECOND // 2

Labels = dict[str, str]
Rows = Iterable[tuple[Labels, float]]


def family(name: str, kind: str, about: str, samples: list[Sample]) -> Metric:
    metric = Metric(PREFIX + name, about, kind)
    metric.samples = samples
    return metric


def gauge(name: str, about: str, rows: Rows) -> Metric:
    full_name = PREFIX + name
    return family(name, "gauge", about, [Sample(full_name, labels, value) for labels, value in rows])


def counter(name: str, about: str, rows: Rows) -> Metric:
    """The page adds `_total` to the name."""
    full_name = f"{PREFIX}{name}_total"
    return family(name, "counter", about, [Sample(full_name, labels, value) for labels, value in rows])


def only(value: float) -> Rows:
    return [({}, value)]


class Durations:
    """One series of a histogram. The library's own takes two locks for each observation."""

    __slots__ = ("bounds_ns", "counts", "sum_ns")

    def __init__(self, bounds_s: Sequence[float]) -> None:
        self.bounds_ns = tuple(round(bound * SECOND) for bound in bounds_s)
        self.counts = [0] * (len(bounds_s) + 1)
        self.sum_ns = 0

    def observe(self, duration_ns: int) -> None:
        duration_ns = max(0, duration_ns)  # a sum that fell would look like a restart
        self.counts[bisect_left(self.bounds_ns, duration_ns)] += 1
        self.sum_ns += duration_ns

    def samples(self, full_name: str, labels: Labels) -> Iterator[Sample]:
        bounds = [floatToGoString(bound_ns / SECOND) for bound_ns in self.bounds_ns]  # type: ignore[no-untyped-call]
        for bound, count in zip([*bounds, "+Inf"], accumulate(self.counts), strict=True):
            yield Sample(f"{full_name}_bucket", {**labels, "le": bound}, count)
        yield Sample(f"{full_name}_count", labels, sum(self.counts))
        yield Sample(f"{full_name}_sum", labels, self.sum_ns / SECOND)


def histogram(name: str, about: str, *series: tuple[Labels, Durations]) -> Metric:
    samples = [sample for labels, durations in series for sample in durations.samples(PREFIX + name, labels)]
    return family(name, "histogram", about, samples)


class _Slice:
    def __init__(self, whole: Metric, start: int) -> None:
        self._part = Metric(whole.name, whole.documentation, whole.type)
        self._part.samples = whole.samples[start : start + _SLICE_SAMPLES]

    def collect(self) -> list[Metric]:
        return [self._part]


async def render(registry: CollectorRegistry) -> bytes:
    """Renders in slices, and lets the event loop run between them. A thread would keep the GIL for 5 ms.

    Each family is read in one go, so a histogram always adds up.
    """
    parts = []
    until_ns = 0
    for metric in registry.collect():
        for start in range(0, len(metric.samples), _SLICE_SAMPLES):
            until_ns = await _give_way(until_ns)
            text = generate_latest(_Slice(metric, start))
            parts.append(text.split(b"\n", 2)[2] if start else text)  # HELP and TYPE stand once
        until_ns = await _give_way(until_ns)
    return b"".join(parts)


async def _give_way(until_ns: int) -> int:
    """Lets the loop run, and returns when to do so next. The page gets a tenth of a busy loop's time."""
    began_ns = monotonic_ns()
    if began_ns < until_ns:
        return until_ns
    await asyncio.sleep(0)
    now_ns = monotonic_ns()
    return now_ns + min((now_ns - began_ns) // 10, _LONGEST_TURN_NS)
