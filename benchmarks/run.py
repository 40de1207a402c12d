"""The relay benchmark: `make bench`, or `make bench ARGS="relays --rounds 3"`.

Each round measures every contender once, in turn and in a fresh process, and each figure is the median over
the rounds. Exits with 1 if a target is missed. docs/performance.md describes the method.
"""

import argparse
import math
import os
import statistics
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

from relay.rig import (
    FIX,
    ILINK3,
    Crossgate,
    Load,
    Relay,
    Rig,
    RigError,
    build,
    haproxy,
    quickfix_cpp,
    quickfix_python,
    rig_for,
)

Figures = dict[str, float]

IN_FLIGHT = 256
OFFERED_PER_S = 2_000  # within reach of the slowest relay
MESSAGES_PER_REQUEST = 2.25  # with its answers, on average
WARM_UP_S = 0.3
TURNS = 8
ROUTES = 200
SLOW_ROUNDS = 3  # at most, of the parts whose rounds are long
GENERATOR_LIMIT = 90  # percent busy, above which the generator may be what limits a rate
PERCENTILES = {"p50": "p50_us", "p99": "p99_us", "p99.9": "p999_us"}


def with_steal(measure: Callable[[], Figures]) -> Figures:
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
        print(f"| {name} |", " | ".join(f"{figures[key]:,.0f}" for key in keys), "|")
    print()
    if limited := [name for name, it in results.items() if it["generator busy %"] >= GENERATOR_LIMIT]:
        print(f"The load generator may be what limits the rate of: {'; '.join(limited)}.\n")


class Bench:
    def __init__(self, rounds: int, seconds: float) -> None:
        self.rounds, self.seconds = rounds, seconds
        self.has_missed = False

    def relays(self) -> None:
        contenders = {
            "No relay": (None, FIX),
            "HAProxy": (haproxy, FIX),
            "QuickFIX C++": (quickfix_cpp, FIX),
            "Crossgate": (Crossgate(), FIX),
            "Crossgate, poll_us = 0": (Crossgate(polls=False), FIX),
            "HAProxy, iLink 3": (haproxy, ILINK3),
            "Crossgate, iLink 3": (Crossgate(), ILINK3),
        }
        results = self.compare({name: partial(self._profile, *it) for name, it in contenders.items()})

        def check(key: str, ours: str, theirs: str, **target: float) -> None:
            what = f"{key.removesuffix(' µs')} of {ours}, against {theirs}"
            self._check(what, results[ours][key] / results[theirs][key], **target)

        check("messages/s", "Crossgate", "QuickFIX C++", least=10)
        check("alone p50 µs", "Crossgate", "HAProxy", most=1.5)
        for load in ("alone", "paced"):
            check(f"{load} p50 µs", "Crossgate", "QuickFIX C++", most=0.9)
            check(f"{load} p99 µs", "Crossgate", "QuickFIX C++", most=1)
        check("alone p50 µs", "Crossgate, poll_us = 0", "QuickFIX C++", most=0.8)
        check("messages/s", "Crossgate, iLink 3", "Crossgate", least=1)

    def layouts(self) -> None:
        def measure() -> Figures:
            with rig_for(Crossgate(), load=Load(1)) as one, rig_for(Crossgate(), load=Load(1000)) as many:
                return self._by_turns(partial(self._rate, one), partial(self._rate, many))

        (result,) = self.compare({"1 or 1,000 layouts": measure}).values()
        self._check("rate with 1,000 layouts, against one", result["many / few %"] / 100, least=0.8)

    def routes(self) -> None:
        def measure(relay: Relay) -> Figures:
            with rig_for(relay, ROUTES) as rig:
                rig.run("window", IN_FLIGHT, WARM_UP_S)
                began, cpu_s = time.monotonic(), rig.relay_cpu_s()
                figures = self._top_rate(rig)
                return figures | {
                    "relay busy %": 100 * (rig.relay_cpu_s() - cpu_s) / (time.monotonic() - began)
                }

        contenders = {"HAProxy": partial(measure, haproxy), "Crossgate": partial(measure, Crossgate())}
        theirs, ours = (it["messages/s"] for it in self.compare(contenders).values())
        self._check("rate with 200 routes, 256 in flight in all, against HAProxy", ours / theirs, least=0.4)

    def options(self) -> None:
        contenders = {
            "Defaults": Crossgate(),
            "poll_us = 0": Crossgate(polls=False),
            "Not compiled": Crossgate(is_compiled=False),
            "fsync": Crossgate(fsync=True),
            "TLS to the trader": Crossgate(tls=True),
            "Full validation": Crossgate(validation=True),
            "QuickFIX Python": quickfix_python,
        }
        self.compare({name: partial(self._profile, it) for name, it in contenders.items()}, SLOW_ROUNDS)

    def holds(self) -> None:
        def measure() -> Figures:
            with rig_for(Crossgate()) as rig:
                rig.run("window", IN_FLIGHT, WARM_UP_S)
                top = rig.run("window", IN_FLIGHT, self.seconds)["messages_per_s"]
                result = rig.run("holds", 1000, top / 2 / MESSAGES_PER_REQUEST)
            late = {f"late {name} µs": result[key] for name, key in (("p50", "p50_us"), ("p99", "p99_us"))}
            early.append(result["early"])
            return {"messages/s": result["messages_per_s"], **late, "latest µs": result["max_us"]}

        early: list[float] = []
        (result,) = self.compare({"1,000 holds": measure}, SLOW_ROUNDS).values()
        self._check("p99 lateness in ms", result["late p99 µs"] / 1000, most=2)
        self._check("crosses that were early, in all rounds", sum(early or [math.nan]), most=0)

    def scale(self) -> None:
        def routes() -> Figures:
            with rig_for(Crossgate()) as one, rig_for(Crossgate(), ROUTES) as many:
                return self._by_turns(partial(self._rate, one), partial(self._rate, many, ROUTES * IN_FLIGHT))

        def state(command: str) -> Figures:
            with rig_for(Crossgate()) as few, rig_for(Crossgate()) as many:
                few.run(command, 10)
                many.run(command, 100_000)
                return self._by_turns(partial(self._rate, few), partial(self._rate, many))

        busy = "1 or 200 routes, 256 in flight on each"
        states = {"10 or 100,000 live RFQs": "rfqs", "10 or 100,000 resting orders": "rest"}
        contenders = {busy: routes, **{name: partial(state, command) for name, command in states.items()}}
        results = self.compare(contenders, SLOW_ROUNDS)
        self._check("rate with 200 busy routes, against one", results[busy]["many / few %"] / 100, least=0.7)
        for name in states:
            self._check(f"cost with {name}", 100 / results[name]["many / few %"], most=1.2)

    def soak(self) -> None:
        """One round: it writes about 4 GB to the temporary folder."""
        with rig_for(Crossgate()) as rig:
            memory_mb = []
            for _ in range(10):
                rig.run("count", IN_FLIGHT, 1_000_000)
                memory_mb.append(rig.relay_memory_mb())
            restart_s = rig.restart_relay()
        print("MB after each million messages:", *[f"{size:.0f}" for size in memory_mb], end="\n\n")
        self._check("most memory in MB", max(memory_mb), most=200)
        self._check("memory at the end, against after one million", memory_mb[-1] / memory_mb[0], most=1.1)
        self._check("seconds to restart", restart_s, most=2)

    def _profile(self, relay: Relay | None, load: Load = FIX) -> Figures:
        with rig_for(relay, load=load) as rig:
            rig.run("window", IN_FLIGHT, WARM_UP_S)
            loads = {
                "alone": rig.run("window", 1, self.seconds),
                "paced": rig.run("rate", OFFERED_PER_S, self.seconds),
            }
            top = self._top_rate(rig)
        figures = {
            f"{name} {percentile} µs": it[key]
            for name, it in loads.items()
            for percentile, key in PERCENTILES.items()
        }
        return figures | top

    def _top_rate(self, rig: Rig) -> Figures:
        full = rig.run("window", IN_FLIGHT, self.seconds)
        return {"messages/s": full["messages_per_s"], "generator busy %": 100 * full["generator_busy"]}

    def _rate(self, rig: Rig, in_flight: int = IN_FLIGHT) -> float:
        return rig.run("window", in_flight, self.seconds / TURNS)["messages_per_s"]

    def _by_turns(self, small: Callable[[], float], large: Callable[[], float]) -> Figures:
        """Measures the two in short turns, so that both meet the same noise. The first is a warm-up."""
        _, *turns = [(small(), large()) for _ in range(TURNS + 1)]
        few, many = map(statistics.mean, zip(*turns, strict=True))
        return {"few: messages/s": few, "many: messages/s": many, "many / few %": 100 * many / few}

    def compare(
        self, contenders: Mapping[str, Callable[[], Figures]], most_rounds: int = sys.maxsize
    ) -> dict[str, Figures]:
        """A contender that fails has no figures, so it misses every target. The others go on."""
        rounds: dict[str, list[Figures]] = {name: [] for name in contenders}
        for _ in range(min(self.rounds, most_rounds)):
            for name in list(rounds):
                try:
                    rounds[name].append(with_steal(contenders[name]))
                except RigError as error:
                    self.fail(name, error)
                    del rounds[name]
        results: dict[str, Figures] = {name: defaultdict(lambda: math.nan) for name in contenders}
        for name, each in rounds.items():
            results[name] |= {key: statistics.median(figures[key] for figures in each) for key in each[0]}
        _print_table(results)
        return results

    def fail(self, name: str, error: RigError) -> None:
        print(f"- {name} FAILED: {error}\n", flush=True)
        self.has_missed = True

    def _check(self, what: str, value: float, least: float | None = None, most: float | None = None) -> None:
        is_met = value >= least if least is not None else value <= most
        target = f"at least {least}" if least is not None else f"at most {most}"
        print(f"- {what}: {value:.2f} ({target}){'' if is_met else ' MISSED'}", flush=True)
        self.has_missed |= not is_met


def main() -> None:
    usual = ["relays", "layouts", "routes", "holds", "scale", "soak"]
    parts = [*usual, "options"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all but options")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=float, default=1.5, help="of each measurement")
    arguments = parser.parse_args()
    if not set(arguments.parts) <= set(parts):
        parser.error(f"the parts are {', '.join(parts)}")
    if len(os.sched_getaffinity(0)) < 2:
        parser.error("the relay and the load generator each need a core")
    build()
    bench = Bench(arguments.rounds, arguments.seconds)
    for part in arguments.parts or usual:
        print(f"\n## {part}\n", flush=True)
        try:
            getattr(bench, part)()
        except RigError as error:
            bench.fail(part, error)
    sys.exit(bench.has_missed)


if __name__ == "__main__":
    main()
