"""The relay benchmark: `make bench`, or `make bench ARGS="relays --rounds 3"`.

Each round measures every contender once, in turn and in a fresh process, and each figure is the median over
the rounds. Exits with 1 if a target is missed. docs/performance.md describes the method.
"""

import argparse
import os
import statistics
import sys
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

from relay.rig import Crossgate, Relay, Rig, build, haproxy, quickfix_cpp, quickfix_python, rig_for

Figures = dict[str, float]

IN_FLIGHT = 256
OFFERED_ORDERS_PER_S = 2_000  # within reach of the slowest relay
WARM_UP_S = 0.3
TURNS = 8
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


class Bench:
    def __init__(self, rounds: int, seconds: float) -> None:
        self.rounds, self.seconds = rounds, seconds
        self.has_missed = False

    def relays(self) -> None:
        contenders = {
            "No relay": None,
            "HAProxy": haproxy,
            "QuickFIX C++": quickfix_cpp,
            "QuickFIX Python": quickfix_python,
            "Crossgate": Crossgate(),
        }
        binary = {"Crossgate, iLink 3": Crossgate(), "HAProxy, iLink 3": haproxy}
        results = self.compare(
            {name: partial(self._profile, relay) for name, relay in contenders.items()}
            | {name: partial(self._profile, relay, is_binary=True) for name, relay in binary.items()}
        )
        ours, theirs = results["Crossgate"], results["QuickFIX C++"]
        self._check("rate, against QuickFIX C++", ours["messages/s"] / theirs["messages/s"], least=3)
        for load in ("alone", "paced"):
            for percentile, most in (("p50", 0.9), ("p99", 1)):
                key = f"{load} {percentile} µs"
                self._check(f"{load} {percentile}, against QuickFIX C++", ours[key] / theirs[key], most=most)
        binary_rate = results["Crossgate, iLink 3"]["messages/s"]
        self._check("iLink 3 rate, against FIX", binary_rate / ours["messages/s"], least=1)

    def options(self) -> None:
        contenders = {
            "Defaults": Crossgate(),
            "poll_us = 0": Crossgate(polls=False),
            "Not compiled": Crossgate(is_compiled=False),
            "fsync": Crossgate(fsync=True),
            "TLS to the trader": Crossgate(tls=True),
            "Full validation": Crossgate(validation=True),
        }
        self.compare({name: partial(self._profile, it) for name, it in contenders.items()})

    def holds(self) -> None:
        def measure() -> Figures:
            with rig_for(Crossgate()) as rig:
                rig.run("window", IN_FLIGHT, WARM_UP_S)
                top = rig.run("window", IN_FLIGHT, self.seconds)["messages_per_s"]
                result = rig.run("holds", 1000, top / 4)  # an order is two messages
            late = {f"late {name} µs": result[key] for name, key in (("p50", "p50_us"), ("p99", "p99_us"))}
            early.append(result["early"])
            return {"messages/s": result["messages_per_s"], **late, "latest µs": result["max_us"]}

        early: list[float] = []
        (result,) = self.compare({"1,000 holds": measure}).values()
        self._check("p99 lateness in ms", result["late p99 µs"] / 1000, most=2)
        self._check("crosses that were early, in all rounds", sum(early), most=0)

    def scale(self) -> None:
        def rate(rig: Rig, in_flight: int = IN_FLIGHT) -> float:
            return rig.run("window", in_flight, self.seconds / TURNS)["messages_per_s"]

        def by_turns(small: Callable[[], float], large: Callable[[], float]) -> Figures:
            """Measures the two in short turns, so that both meet the same load. The first is a warm-up."""
            _, *turns = [(small(), large()) for _ in range(TURNS + 1)]
            few, many = map(statistics.mean, zip(*turns, strict=True))
            return {"few: messages/s": few, "many: messages/s": many, "many / few %": 100 * many / few}

        def routes(relay: Relay, in_flight: int) -> Figures:
            with rig_for(relay) as one, rig_for(relay, 200) as many:
                return by_turns(partial(rate, one), partial(rate, many, in_flight))

        def state(command: str) -> Figures:
            with rig_for(Crossgate()) as few, rig_for(Crossgate()) as many:
                few.run(command, 10)
                many.run(command, 100_000)
                return by_turns(partial(rate, few), partial(rate, many))

        busy = "1 or 200 routes, 256 in flight on each"
        states = {"10 or 100,000 live RFQs": "rfqs", "10 or 100,000 resting orders": "rest"}
        results = self.compare(
            {
                busy: partial(routes, Crossgate(), 200 * IN_FLIGHT),
                "1 or 200 routes, 256 in flight in all": partial(routes, Crossgate(), IN_FLIGHT),
                "The same through HAProxy": partial(routes, haproxy, IN_FLIGHT),
                **{name: partial(state, command) for name, command in states.items()},
            }
        )
        self._check("rate with 200 busy routes, against one", results[busy]["many / few %"] / 100, least=0.7)
        for name in states:
            self._check(f"cost with {name}", 100 / results[name]["many / few %"], most=1.2)

    def soak(self) -> None:
        """One round: it writes about 4 GB to the temporary folder."""
        with rig_for(Crossgate()) as rig:
            memory_mb = []
            for _ in range(10):
                rig.run("count", IN_FLIGHT, 500_000)
                memory_mb.append(rig.relay_memory_mb())
            restart_s = rig.restart_relay()
        print("MB after each million messages:", *[f"{size:.0f}" for size in memory_mb], end="\n\n")
        self._check("most memory in MB", max(memory_mb), most=200)
        self._check("memory at the end, against after one million", memory_mb[-1] / memory_mb[0], most=1.1)
        self._check("seconds to restart", restart_s, most=2)

    def _profile(self, relay: Relay | None, is_binary: bool = False) -> Figures:
        with rig_for(relay, is_binary=is_binary) as rig:
            rig.run("window", IN_FLIGHT, WARM_UP_S)
            loads = {
                "alone": rig.run("window", 1, self.seconds),
                "paced": rig.run("rate", OFFERED_ORDERS_PER_S, self.seconds),
            }
            full = rig.run("window", IN_FLIGHT, self.seconds)
        figures = {
            f"{load} {name} µs": it[key] for load, it in loads.items() for name, key in PERCENTILES.items()
        }
        return figures | {
            "messages/s": full["messages_per_s"],
            "generator busy %": 100 * full["generator_busy"],
        }

    def compare(self, contenders: Mapping[str, Callable[[], Figures]]) -> dict[str, Figures]:
        rounds = [
            {name: with_steal(measure) for name, measure in contenders.items()} for _ in range(self.rounds)
        ]
        results = {
            name: {key: statistics.median(each[name][key] for each in rounds) for key in figures}
            for name, figures in rounds[0].items()
        }
        keys = list(next(iter(results.values())))
        print("| |", " | ".join(keys), "|\n|---" + "|---:" * len(keys) + "|")
        for name, figures in results.items():
            print(f"| {name} |", " | ".join(f"{figures[key]:,.0f}" for key in keys), "|")
        print()
        return results

    def _check(self, what: str, value: float, least: float | None = None, most: float | None = None) -> None:
        is_met = value >= least if least is not None else value <= most
        target = f"at least {least}" if least is not None else f"at most {most}"
        print(f"- {what}: {value:.2f} ({target}){'' if is_met else ' MISSED'}", flush=True)
        self.has_missed |= not is_met


def main() -> None:
    parts = ["relays", "holds", "scale", "soak", "options"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=float, default=2, help="of each measurement")
    arguments = parser.parse_args()
    if not set(arguments.parts) <= set(parts):
        parser.error(f"the parts are {', '.join(parts)}")
    if len(os.sched_getaffinity(0)) < 2:
        parser.error("the relay and the load generator each need a core")
    build()
    bench = Bench(arguments.rounds, arguments.seconds)
    for part in arguments.parts or parts:
        print(f"\n## {part}\n", flush=True)
        getattr(bench, part)()
    sys.exit(bench.has_missed)


if __name__ == "__main__":
    main()
