"""Time as the core sees it: an argument, in integer nanoseconds."""

import time
from typing import Final

from mypy_extensions import mypyc_attr

MILLISECOND: Final = 1_000_000
SECOND: Final = 1_000_000_000
NEVER: Final = 2**62 - 1


@mypyc_attr(acyclic=True)
class Instant:
    """One moment on both clocks. Waits run on `mono_ns`; stamps and the calendar on `wall_ns` (Unix time)."""

    __slots__ = ("mono_ns", "wall_ns")

    def __init__(self, mono_ns: int, wall_ns: int) -> None:
        self.mono_ns = mono_ns
        self.wall_ns = wall_ns

    def __repr__(self) -> str:
        return f"Instant({self.mono_ns}, {self.wall_ns})"

    def after(self, duration_ns: int) -> "Instant":
        return Instant(self.mono_ns + duration_ns, self.wall_ns + duration_ns)

    def wall_at(self, mono_ns: int) -> int:
        return self.wall_ns + mono_ns - self.mono_ns


def read_clock() -> Instant:
    """For the shells only: the core is told the time."""
    return Instant(time.monotonic_ns(), time.time_ns())


def rfc3339(wall_ns: int) -> str:
    seconds, fraction = divmod(wall_ns, SECOND)
    return time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(seconds)) + f".{fraction // 1000:06}Z"


def seconds(duration_ns: int) -> str:
    return f"{round(duration_ns / SECOND, 3):g} s"
