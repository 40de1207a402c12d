"""The relay benchmark: `make bench`, or `make bench ARGS="relays --rounds 3"`.

Each round measures every contender once, in turn and in a fresh process, and each figure is the median over
the rounds. Exits with 1 if a target is missed. docs/performance.md describes the method.
"""

import argparse
import math
import os
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import definitions
from relay.rig import (
    FIX,
    ILINK3,
    TRANSLATED,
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
from relay.rounds import Figures, Rounds

from gateway.net import shell

IN_FLIGHT = 256
OFFERED_PER_S = 2_000  # within reach of the slowest relay
MESSAGES_PER_REQUEST = 2.25  # with its answers, on average
WARM_UP_S = 0.3
TURNS = 8
ROUTES = 200
SLOW_ROUNDS = 3  # at most, of the parts whose rounds are long
DEFINITIONS = 1_000_000
BEFORE_RELOAD_S = 4
PERCENTILES = {"p50": "p50_us", "p99": "p99_us", "p99.9": "p999_us"}


class Bench(Rounds):
    def relays(self) -> None:
        contenders = {
            "No relay": (None, FIX),
            "HAProxy": (haproxy, FIX),
            "QuickFIX C++": (quickfix_cpp, FIX),
            "Crossgate": (Crossgate(), FIX),
            "Crossgate, poll_us = 0": (Crossgate(polls=False), FIX),
            "HAProxy, iLink 3": (haproxy, ILINK3),
            "Crossgate, iLink 3": (Crossgate(), ILINK3),
            "Crossgate, FIX to iLink 3": (Crossgate(), TRANSLATED),
        }
        results = self.compare({name: partial(self._profile, *it) for name, it in contenders.items()})

        def check(key: str, ours: str, theirs: str, **target: float) -> None:
            what = f"{key.removesuffix(' µs')}: {ours} / {theirs}"
            self.check(what, results[ours][key] / results[theirs][key], **target)

        check("messages/s", "Crossgate", "QuickFIX C++", least=10)
        check("alone p50 µs", "Crossgate", "HAProxy", most=1.5)
        check("alone p99 µs", "Crossgate", "QuickFIX C++", most=1)
        check("alone p50 µs", "Crossgate, poll_us = 0", "QuickFIX C++", most=0.8)
        check("alone p50 µs", "Crossgate", "QuickFIX C++", most=0.9)
        check("paced p50 µs", "Crossgate", "QuickFIX C++", most=0.9)
        check("paced p99 µs", "Crossgate", "QuickFIX C++", most=1)
        check("messages/s", "Crossgate, iLink 3", "Crossgate", least=1)
        check("messages/s", "Crossgate, FIX to iLink 3", "QuickFIX C++", least=2)

    def layouts(self) -> None:
        def measure() -> Figures:
            with rig_for(Crossgate(), load=Load(1)) as one, rig_for(Crossgate(), load=Load(1000)) as many:
                return self._by_turns(partial(self._rate, one), partial(self._rate, many))

        (result,) = self.compare({"1 or 1,000 layouts": measure}).values()
        self.check("messages/s: 1,000 layouts / one", result["many / few %"] / 100, least=0.8)

    def routes(self) -> None:
        def measure(relay: Relay) -> Figures:
            with rig_for(relay, ROUTES) as rig:
                rig.run("window", IN_FLIGHT, WARM_UP_S)
                return self._top_rate(rig)

        contenders = {"HAProxy": partial(measure, haproxy), "Crossgate": partial(measure, Crossgate())}
        theirs, ours = self.compare(contenders).values()
        # The generator makes as many system calls as HAProxy, and may keep it waiting. That time is left out.
        unlimited = theirs["messages/s"] * max(100 / theirs["relay busy %"], 1)
        what = "messages/s on 200 routes, 256 in flight in all: Crossgate / HAProxy on a fully busy core"
        self.check(what, ours["messages/s"] / unlimited, least=0.4)

    def reload(self) -> None:
        """One gateway serves every round, since each start loads the definitions too."""

        def measure(rig: Rig) -> Figures:
            before = rig.run("rate", OFFERED_PER_S, BEFORE_RELOAD_S)
            began = time.monotonic()
            during = rig.run_during(OFFERED_PER_S, partial(rig.reload_relay, DEFINITIONS))
            return {
                "seconds": time.monotonic() - began,
                "before: p50 µs": before["p50_us"],
                "before: p99 µs": before["p99_us"],
                "before: slowest µs": before["max_us"],
                "during: p50 µs": during["p50_us"],
                "during: p99 µs": during["p99_us"],
                "during: p99.9 µs": during["p999_us"],
                "during: slowest µs": during["max_us"],
                "added to p99 µs": during["p99_us"] - before["p99_us"],
            }

        with tempfile.TemporaryDirectory(prefix="crossgate-bench-") as folder:
            path = definitions.write(Path(folder), DEFINITIONS)
            with rig_for(Crossgate(instruments=path)) as rig:
                rig.run("window", IN_FLIGHT, WARM_UP_S)
                contender = {"A million definitions": partial(measure, rig)}
                (result,) = self.compare(contender, SLOW_ROUNDS).values()
        self.check("ms that a reload adds to p99", result["added to p99 µs"] / 1000, most=2)

    def options(self) -> None:
        contenders = {
            "Defaults": Crossgate(),
            "poll_us = 0": Crossgate(polls=False),
            "Not compiled": Crossgate(is_compiled=False),
            "fsync": Crossgate(fsync=True),
            "TLS to the trader": Crossgate(tls=True),
        }
        if find_spec("quickfix"):
            contenders |= {"Full validation": Crossgate(validation=True), "QuickFIX Python": quickfix_python}
        else:
            print("Two rows need QuickFIX for Python, which `make .venv-bench/.quickfix` installs.\n")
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
        self.check("ms by which a hold is late, p99", result["late p99 µs"] / 1000, most=2)
        self.check("crosses that were early, in all rounds", sum(early or [math.nan]), most=0)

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
        self.check("rate with 200 busy routes, against one", results[busy]["many / few %"] / 100, least=0.7)
        for name in states:
            self.check(f"cost with {name}", 100 / results[name]["many / few %"], most=1.2)

    def soak(self) -> None:
        """One round: it writes about 4 GB to the temporary folder."""
        with rig_for(Crossgate()) as rig:
            memory_mb = []
            for _ in range(10):
                rig.run("count", IN_FLIGHT, 1_000_000)
                memory_mb.append(rig.relay_memory_mb())
            restart_s = rig.restart_relay()
        print("MB after each million messages:", *[f"{size:.0f}" for size in memory_mb], end="\n\n")
        self.check("most memory in MB", max(memory_mb), most=200)
        self.check("memory at the end, against after one million", memory_mb[-1] / memory_mb[0], most=1.1)
        self.check("seconds to restart", restart_s, most=2)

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
        began, cpu_s = time.monotonic(), rig.relay_cpu_s()
        full = rig.run("window", IN_FLIGHT, self.seconds)
        cpu_s = rig.relay_cpu_s() - cpu_s
        return {
            "messages/s": full["messages_per_s"],
            "relay CPU ns/message": 1e9 * cpu_s / full["messages"],
            "relay busy %": 100 * cpu_s / (time.monotonic() - began),
            "generator busy %": 100 * full["generator_busy"],
        }

    def _rate(self, rig: Rig, in_flight: int = IN_FLIGHT) -> float:
        return rig.run("window", in_flight, self.seconds / TURNS)["messages_per_s"]

    def _by_turns(self, small: Callable[[], float], large: Callable[[], float]) -> Figures:
        """Measures the two in short turns, so that both meet the same noise. The first is a warm-up."""
        _, *turns = [(small(), large()) for _ in range(TURNS + 1)]
        few, many = map(statistics.mean, zip(*turns, strict=True))
        return {"few: messages/s": few, "many: messages/s": many, "many / few %": 100 * many / few}


def main() -> None:
    usual, others = ["relays", "layouts", "routes", "reload"], ["holds", "scale", "soak", "options"]
    parts = [*usual, *others]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"by default {', '.join(usual)}; also {', '.join(others)}")
    parser.add_argument("--only", default="", metavar="TEXT", help="measure the rows whose names have this")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=float, default=1.5, help="of each measurement")
    arguments = parser.parse_args()
    if not set(arguments.parts) <= set(parts):
        parser.error(f"the parts are {', '.join(parts)}")
    if len(os.sched_getaffinity(0)) < 2:
        parser.error("the relay and the load generator each need a core")
    build()
    bench = Bench(arguments.rounds, arguments.seconds, arguments.only)
    is_compiled = not shell.__file__.endswith(".py")
    print(f"Crossgate from {Path(shell.__file__).parents[1]}, {'' if is_compiled else 'NOT '}compiled\n")
    for part in arguments.parts or usual:
        print(f"## {part}\n", flush=True)
        try:
            getattr(bench, part)()
        except RigError as error:
            bench.fail(part, error)
    bench.print_verdicts()
    sys.exit(bench.has_missed)


if __name__ == "__main__":
    main()
