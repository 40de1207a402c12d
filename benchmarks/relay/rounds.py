"""Measuring contenders in rounds, and holding the medians against targets."""

import math
import statistics
import sys
from collections import defaultdict
from collections.abc import Callable, Mapping
from pathlib import Path

from relay.rig import RigError

Figures = dict[str, float]

GENERATOR_LIMIT = 90  # percent busy, above which the generator may be what limits a rate


class Rounds:
    def __init__(self, rounds: int, seconds: float, only: str = "") -> None:
        """With `only`, it measures just the contenders whose names contain that, and checks no target."""
        self.rounds, self.seconds, self._only = rounds, seconds, only
        self.has_missed = False
        self._verdicts: list[str] = []

    def compare(
        self, contenders: Mapping[str, Callable[[], Figures]], most_rounds: int = sys.maxsize
    ) -> dict[str, Figures]:
        """A contender that fails has no figures, so it misses every target. The others go on."""
        rounds: dict[str, list[Figures]] = {name: [] for name in contenders if self._only in name}
        for _ in range(min(self.rounds, most_rounds)):
            for name in list(rounds):
                try:
                    rounds[name].append(_with_steal(contenders[name]))
                except RigError as error:
                    self.fail(name, error)
                    del rounds[name]
        medians = {
            name: {key: statistics.median(figures[key] for figures in each) for key in each[0]}
            for name, each in rounds.items()
        }
        if medians:
            _print_table(medians)
        return {name: defaultdict(lambda: math.nan, medians.get(name, {})) for name in contenders}

    def fail(self, name: str, error: RigError) -> None:
        print(f"{name} FAILED: {error}\n", flush=True)
        self._verdicts.append(f"| {name} runs to its end | | | FAILED |")
        self.has_missed = True

    def check(self, what: str, value: float, least: float | None = None, most: float | None = None) -> None:
        if self._only:
            return
        is_met = value >= least if least is not None else value <= most
        target = f"at least {least}" if least is not None else f"at most {most}"
        self._verdicts.append(f"| {what} | {value:.2f} | {target} | {'met' if is_met else 'MISSED'} |")
        self.has_missed |= not is_met

    def print_verdicts(self) -> None:
        if self._verdicts:
            print("## targets\n\n| | Measured | Target | |\n|---|---:|---|---|", *self._verdicts, sep="\n")


def _with_steal(measure: Callable[[], Figures]) -> Figures:
    """Adds CPU steal: when a virtual machine's host takes its cores away, tail latencies mean little."""
    before = _cpu_ticks()
    figures = measure()
    ticks = [now - then for now, then in zip(_cpu_ticks(), before, strict=True)]
    return figures | {"stolen %": 100 * ticks[-1] / sum(ticks)}


def _cpu_ticks() -> list[int]:
    """The first columns of /proc/stat. The last of them is steal time."""
    return [int(word) for word in Path("/proc/stat").read_text().split()[1:9]]


def _print_table(results: Mapping[str, Figures]) -> None:
    keys = list(max(results.values(), key=len))
    print("| |", " | ".join(keys), "|\n|---" + "|---:" * len(keys) + "|")
    for name, figures in results.items():
        print(
            f"| {name} |", " | ".join(f"{figures[key]:,.0f}" if key in figures else "" for key in keys), "|"
        )
    print(flush=True)
    if limited := [name for name, it in results.items() if it.get("generator busy %", 0) >= GENERATOR_LIMIT]:
        print(f"The load generator may be what limits the rate of: {'; '.join(limited)}.\n", flush=True)
