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

from relay.rig import Crossgate, Relay, build, haproxy, quickfix_cpp, quickfix_python, rig_for

Figures = dict[str, float]

IN_FLIGHT = 256
OFFERED_ORDERS_PER_S = 2_000  # within reach of the slowest relay
WARM_UP_S = 0.3
PERCENTILES = {"p50": "p50_us", "p99": "p99_us", "p99.9": "p999_us"}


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
        results = self.compare({name: partial(self._profile, relay) for name, relay in contenders.items()})
        ours, theirs = results["Crossgate"], results["QuickFIX C++"]
        self._check("rate, against QuickFIX C++", ours["messages/s"] / theirs["messages/s"], least=3)
        for load in ("alone", "paced"):
            for percentile, most in (("p50", 0.9), ("p99", 1)):
                key = f"{load} {percentile} µs"
                self._check(f"{load} {percentile}, against QuickFIX C++", ours[key] / theirs[key], most=most)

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
        def measure(routes: int = 1, *prelude: object) -> Figures:
            with rig_for(Crossgate(), routes) as rig:
                rig.run("window", IN_FLIGHT, WARM_UP_S)
                if prelude:
                    rig.run(*prelude)
                return {"messages/s": rig.run("window", IN_FLIGHT * routes, self.seconds)["messages_per_s"]}

        def spread_thin(relay: Relay) -> Figures:
            with rig_for(relay, 200) as rig:
                rig.run("window", IN_FLIGHT, WARM_UP_S)
                return {"messages/s": rig.run("window", IN_FLIGHT, self.seconds)["messages_per_s"]}

        contenders = {
            "1 route": measure,
            "200 routes, 256 in flight on each": partial(measure, 200),
            "200 routes, 256 in flight in all": partial(spread_thin, Crossgate()),
            "The same through HAProxy": partial(spread_thin, haproxy),
        }
        for name, command in (("RFQs", "rfqs"), ("resting orders", "rest")):
            contenders |= {
                f"{count:,} {name}": partial(measure, 1, command, count) for count in (10, 100_000)
            }
        rates = {name: figures["messages/s"] for name, figures in self.compare(contenders).items()}
        many = rates["200 routes, 256 in flight on each"]
        self._check("rate with 200 routes, against one", many / rates["1 route"], least=0.7)
        for name in ("RFQs", "resting orders"):
            self._check(f"cost with 100,000 {name}", rates[f"10 {name}"] / rates[f"100,000 {name}"], most=1.2)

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

    def _profile(self, relay: Relay | None) -> Figures:
        with rig_for(relay) as rig:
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
        rounds = [{name: measure() for name, measure in contenders.items()} for _ in range(self.rounds)]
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
    parser.add_argument("--rounds", type=int, default=7)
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
