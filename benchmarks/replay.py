"""Times an audit of a long log, with and without its search for undeclared crosses.

    make bench-replay [ARGS="--parsers --earlier PATH"]

Each contestant is a process of its own, charged for its processor time from start-up to exit. Exits with 1 if
a target is missed. docs/performance.md describes the method.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from audit_log import PLANTED, write_log

PAIRS = 200

SIMPLEFIX = """
import sys, simplefix
parser, count = simplefix.FixParser(), 0
for line in open(sys.argv[1], "rb"):
    parser.append_buffer(line[line.index(b"8=FIX"):-1])
    count += parser.get_message() is not None
print(count)
"""
QUICKFIX = """
import sys, quickfix
message, count = quickfix.Message(), 0
for line in open(sys.argv[1], newline="\\n"):
    message.setString(line[line.index("8=FIX"):-1])
    count += 1
print(count)
"""


class Run(NamedTuple):
    cpu_s: float
    peak_mb: float
    output: Path
    alerts: int = 0
    leading: int = 0


def run(command, output):
    with output.open("wb") as out:
        process = subprocess.Popen(command, stdout=out)
        _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    peak_mb = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return Run(usage.ru_utime + usage.ru_stime, peak_mb, output)


def audit(log, messages, *flags, source=None):
    """`source` is a checkout to run in place of what is installed."""
    python = ["env", f"PYTHONPATH={source}", sys.executable] if source else [sys.executable]
    command = [*python, "-P", "-m", "gateway", "replay", str(log), "--format", "json", *flags]
    result = run(command, log.with_suffix(".json"))
    # Only the ends are read: a child starts with its parent's peak memory as its own.
    with result.output.open("rb") as output:
        output.seek(max(result.output.stat().st_size - 65536, 0))
        summary = json.loads(output.read().partition(b'\n"summary": ')[2].rstrip()[:-1])
    assert summary["messages"] == messages, summary
    assert summary["verdicts"]["compliant"] > summary["verdicts"]["violation"] > 0, summary
    return result._replace(alerts=summary["verdicts"]["alert"], leading=leading_planted(result.output))


def leading_planted(output):
    """How many of the first PAIRS decisions are different planted pairs, known to have traded."""
    with output.open("rb") as lines:
        first = islice((json.loads(it.rstrip(b",\n")) for it in lines if it.startswith(b'{"time"')), PAIRS)
        pairs = {tuple(it["orders"]) for it in first if it.get("traded") and it["accounts_differ"]}
    return sum(all(name.startswith(PLANTED.decode()) for name in pair) for pair in pairs)


def parse(script, log, messages):
    result = run([sys.executable, "-c", script, str(log)], log.with_suffix(".count"))
    assert result.output.read_text().strip() == str(messages), "the parser did not read every message"
    return result


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--messages", type=int, default=5_000_000)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--earlier", type=Path, help="a checkout of an earlier release, to compare with")
    parser.add_argument("--parsers", action="store_true", help="also time QuickFIX and simplefix, once")
    options = parser.parse_args()
    messages = options.messages
    with tempfile.TemporaryDirectory() as folder:
        long, short = Path(folder, "long.log"), Path(folder, "short.log")
        write_log(long, messages, PAIRS)
        write_log(short, messages // 10, PAIRS // 10)
        print(f"{messages:,} messages, {long.stat().st_size / 1e6:,.0f} MB", flush=True)
        contestants = {
            "audit": lambda: audit(long, messages),
            "a tenth": lambda: audit(short, messages // 10),
            "--no-alerts": lambda: audit(long, messages, "--no-alerts"),
        }
        if options.earlier:
            contestants["earlier"] = lambda: audit(long, messages, "--no-alerts", source=options.earlier)
        rounds = [{name: measure() for name, measure in contestants.items()} for _ in range(options.rounds)]
        runs = {name: sorted(it[name] for it in rounds)[len(rounds) // 2] for name in contestants}
        if options.parsers:
            runs |= {
                "QuickFIX": parse(QUICKFIX, long, messages),
                "simplefix": parse(SIMPLEFIX, long, messages),
            }
    for name, result in runs.items():
        print(f"{name:<14}{result.cpu_s:8.2f} s CPU{result.peak_mb:7.0f} MB{result.alerts:9,} alerts")

    def ratio(one, other):
        return runs[one].cpu_s / runs[other].cpu_s

    at_most = {
        "planted pairs that do not lead": (PAIRS - runs["audit"].leading, 0),
        "audit / --no-alerts": (ratio("audit", "--no-alerts"), 4),
        "audit / a tenth": (ratio("audit", "a tenth"), 11),
        "peak memory, MB": (runs["audit"].peak_mb, 500),
    }
    for name, most in (("earlier", 1), ("QuickFIX", 1), ("simplefix", 0.05)):
        if name in runs:
            at_most[f"--no-alerts / {name}"] = ratio("--no-alerts", name), most
    for name, (value, most) in at_most.items():
        print(f"{name:<32}{value:8.2f}  at most {most}: {'met' if value <= most else 'MISSED'}")
    return int(any(value > most for value, most in at_most.values()))


if __name__ == "__main__":
    sys.exit(main())
