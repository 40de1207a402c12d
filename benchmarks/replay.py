"""Times a full audit of a long log against simplefix and QuickFIX merely parsing it.

    make bench-replay [ARGS="--messages 5000000"]

Each contestant is a process of its own, charged for its CPU time from start-up to exit. QuickFIX must be an
optimised build, as it is in the benchmarks' environment. Exits with 1 if a target is missed.
"""

import argparse
import json
import os
import random
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from gateway.clock import MILLISECOND, SECOND
from gateway.fix.wire.codec import frame
from gateway.fix.wire.timestamps import format_timestamp, parse_timestamp

START_NS = parse_timestamp(b"20190312-14:00:00")
TURNS = 3  # the median counts; simplefix and --alerts take minutes, and run once
ROUND = 200  # messages, of which one is an RFQ and one a cross
ROUNDS_TO_WAIT = 80  # at 1 ms a message, 16 s from an RFQ to its cross
EARLY_EVERY = 50  # one cross in this many comes too soon
FUTURES = (b"ESM9", b"NQM9", b"ZNM9", b"CLK9", b"GCM9", b"6EM9")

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


def traffic(rounds):
    """(from the firm?, MsgType, body) for a desk that quotes futures and now and then crosses options."""
    rng = random.Random(539)
    yield True, b"A", b"98=0|108=30|141=Y|"
    yield False, b"A", b"98=0|108=30|141=Y|"
    for n in range(rounds):
        option = b"55=LOK9 C%d|" % (4000 + n % 500 * 5)
        yield True, b"R", b"131=Q%d|146=1|%b54=8|38=50|" % (n, option)
        yield False, b"b", b"131=Q%d|297=0|" % n
        behind = 10 if n % EARLY_EVERY == 0 else ROUNDS_TO_WAIT
        option = b"55=LOK9 C%d|" % (4000 + (n - behind) % 500 * 5)
        sides = b"552=2|54=1|11=B%d|1=A1|38=50|54=2|11=S%d|1=A2|38=50|" % (n, n)
        yield True, b"s", b"548=X%d|549=3|550=0|%b%b60=@|40=2|44=1.25|" % (n, sides, option)
        for side, name in ((1, b"B"), (2, b"S")):
            yield (
                False,
                b"8",
                report(b"%b%d" % (name, n), b"F", b"2", b"548=X%d|%b54=%d|" % (n, option, side)),
            )
        yield True, b"0", b""
        for k in range((ROUND - 6) // 2):
            order, side = b"O%d-%d" % (n, k), rng.choice((1, 2))
            terms = b"55=%b|54=%d|38=%d|" % (rng.choice(FUTURES), side, rng.randint(1, 99))
            price = b"40=2|44=%d.25|59=0|60=@|" % (2700 + 100 * side + rng.randint(0, 50))
            if k % 4 < 2:
                yield True, b"D", b"11=%b|1=A3|21=1|%b%b" % (order, terms, price)
                yield False, b"8", report(order, b"0", b"0", terms)
            elif k % 4 == 2:
                yield True, b"G", b"11=%b|41=O%d-%d|1=A3|21=1|%b%b" % (order, n, k - 2, terms, price)
                yield False, b"8", report(order, b"5", b"0", terms)
            else:
                yield True, b"F", b"11=%b|41=O%d-%d|%b60=@|" % (order, n, k - 2, terms)
                yield False, b"8", report(order, b"4", b"4", terms)


def report(order, exec_type, status, terms):
    return b"37=E%b|11=%b|17=T%b|150=%b|39=%b|%b151=0|14=0|6=0|60=@|" % (
        *(order, order, order, exec_type, status, terms),
    )


def write_log(path, messages):
    """As QuickFIX writes it: both directions, a message a line, after a timestamp."""
    numbers = {True: 0, False: 0}
    with path.open("wb") as log:
        for index, (out, msg_type, body) in zip(range(messages), traffic(messages), strict=False):
            numbers[out] += 1
            stamp = format_timestamp(START_NS + 20 * SECOND + index * MILLISECOND)
            sender, target = (b"DESK1", b"GLOBEX") if out else (b"GLOBEX", b"DESK1")
            header = b"35=%b|34=%d|49=%b|52=@|56=%b|" % (msg_type, numbers[out], sender, target)
            fields = (header + body).replace(b"|", b"\x01").replace(b"@", stamp)
            log.write(b"%b000000 : %b\n" % (stamp, frame(b"FIX.4.4", fields)))


def run(command, output):
    with output.open("wb") as out:
        process = subprocess.Popen(command, stdout=out)
        _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    peak_mb = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return Run(usage.ru_utime + usage.ru_stime, peak_mb, output)


def audit(log, messages, *flags):
    command = [str(Path(sys.executable).with_name("crossgate")), "replay", str(log), "--format", "json"]
    result = run([*command, *flags], log.with_suffix(".json"))
    # Only the tail is read: a child starts with its parent's peak memory as its own.
    with result.output.open("rb") as output:
        output.seek(max(result.output.stat().st_size - 65536, 0))
        summary = json.loads(output.read().partition(b'\n"summary": ')[2].rstrip()[:-1])
    assert summary["messages"] == messages and summary["crosses"] == messages // ROUND, summary
    assert summary["verdicts"]["compliant"] > summary["verdicts"]["violation"] > 0, summary
    return result


def parse(script, log, messages):
    result = run([sys.executable, "-c", script, str(log)], log.with_suffix(".count"))
    assert result.output.read_text().strip() == str(messages), "the parser did not read every message"
    return result


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--messages", type=int, default=5_000_000)
    options = parser.parse_args()
    messages = options.messages // (10 * ROUND) * 10 * ROUND
    with tempfile.TemporaryDirectory() as folder:
        long, short = Path(folder, "long.log"), Path(folder, "short.log")
        write_log(long, messages)
        write_log(short, messages // 10)
        print(f"{messages:,} messages, {long.stat().st_size / 1e6:,.0f} MB", flush=True)
        turns = [
            (
                audit(short, messages // 10),
                audit(long, messages),
                parse(QUICKFIX, long, messages),
            )
            for _ in range(TURNS)
        ]
        tenth, full, quickfix = (sorted(results)[TURNS // 2] for results in zip(*turns, strict=True))
        alerts = audit(long, messages, "--alerts")
        simplefix = parse(SIMPLEFIX, long, messages)
    runs = {
        "audit of a tenth": tenth,
        "audit": full,
        "audit --alerts": alerts,
        "QuickFIX parse": quickfix,
        "simplefix parse": simplefix,
    }
    for name, result in runs.items():
        print(f"{name:<18}{result.cpu_s:8.2f} s CPU{result.peak_mb:7.0f} MB")
    targets = [
        ("simplefix / audit", ratio := simplefix.cpu_s / full.cpu_s, "at least 20", ratio >= 20),
        ("QuickFIX / audit", ratio := quickfix.cpu_s / full.cpu_s, "at least 1", ratio >= 1),
        ("audit / a tenth", ratio := full.cpu_s / tenth.cpu_s, "at most 11", ratio <= 11),
        ("peak memory, MB", full.peak_mb, "under 200", full.peak_mb < 200),
    ]
    for name, value, target, met in targets:
        print(f"{name:<18}{value:8.2f}  {target}: {'met' if met else 'MISSED'}")
    return 0 if all(met for *_, met in targets) else 1


if __name__ == "__main__":
    sys.exit(main())
