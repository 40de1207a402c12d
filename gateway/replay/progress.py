"""Callbacks through which slow work reports its progress."""

from collections.abc import Callable, Iterable, Iterator
from typing import Final, TypeVar

T = TypeVar("T")

_STRIDE: Final = 1000

Advance = Callable[[int], None]
Progress = Callable[[str, int], Advance]  # begins a phase of the work, given its name and its total


def no_progress(phase: str, total: int) -> Advance:
    return lambda done: None


def counting(items: Iterable[T], advance: Advance) -> Iterator[T]:
    for count, item in enumerate(items, 1):
        yield item
        if count % _STRIDE == 0:
            advance(_STRIDE)
