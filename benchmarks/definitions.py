"""How long a million security definitions take to load, and in how much memory.

    python benchmarks/definitions.py [--count N]

Writes a gzipped file shaped like CME's (sixty fields a line; a quarter are spreads, which come before
their legs, the costliest order) and loads it in a fresh process. The yardstick is merely splitting each
line into its fields. Exits with 1 if a definition stays unclassified or a limit is passed.
"""

import argparse
import gzip
import resource
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from gateway.inputs.instruments.load import load_instruments

LIMIT_S_PER_MILLION = 20
LIMIT_MB = 1000
ROOTS = ("OZC", "ES", "LO", "OZN", "SR3", "EUU", "OG", "EW3")
HEAD = "35=d|5799=00000000|980=A|779=20261220170439631000|1180=341|1300=72|462=2|207=XCBT|1151=OC"
TAIL = (
    "200=202703|15=USD|1142=K|562=1|1140=2500|969=0.125|9787=1.0|996=BU|1147=5000|1150=36.5|731=00000011|"
    "5796=20261218|864=2|865=5|1145=20250714213000000000|865=7|1145=20270512170100000000|870=1|871=24|"
    "872=00000000000001000010000000001111|1141=2|1022=GBX|264=10|1022=GBI|264=2|1148=0.125|1149=106.5|"
    "1143=9.75|37702=8|37703=0|9800=1|5791=120|5792=4410|1234=1|1093=4|1231=1.0|947=USD|"
)


def lines(count: int) -> Iterator[str]:
    spreads = count // 4
    for number in range(count):
        root = ROOTS[number % len(ROOTS)]
        if number < spreads:
            legs = "|".join(f"602={spreads + number + leg}|603=8|624=1|623=1" for leg in (0, len(ROOTS)))
            body = f"55=UD:1V: VT {number}|48={number}|22=8|167=MLEG|461=OMXXXX|762=VT|555=2|{legs}"
        else:
            body = f"55={root}H7 C{number}|48={number}|22=8|167=OOF|461=OCAFPS|201=1|711=1|311=ZCH7|309=9"
        yield f"{HEAD}|6937={root}|{body}|{TAIL}\n".replace("|", "\x01")


def write(folder: Path, count: int) -> Path:
    path = folder / "secdef.dat.gz"
    with gzip.open(path, "wt", compresslevel=1) as file:
        file.writelines(lines(count))
    return path


def split_only(path: Path) -> float:
    start = time.process_time()
    with gzip.open(path, "rt") as file:
        for line in file:
            dict(field.split("=") for field in line.split("\x01")[:-1])
    return time.process_time() - start


def load(path: Path) -> tuple[int, float, float, float]:
    start, start_cpu = time.perf_counter(), time.process_time()
    instruments = load_instruments([path])
    wall_s, cpu_s = time.perf_counter() - start, time.process_time() - start_cpu
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak_mb = peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6
    return len(instruments) - len(instruments.unclassified), wall_s, cpu_s, peak_mb


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--count", type=int, default=1_000_000)
    count = parser.parse_args().count
    with tempfile.TemporaryDirectory() as folder:
        path = write(Path(folder), count)
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            classified, wall_s, cpu_s, peak_mb = pool.submit(load, path).result()
        split_s = split_only(path)
    print(f"classified  {classified:,} of {count:,}")
    print(f"load        {wall_s:.1f} s, of which {cpu_s:.1f} s on the processor")
    print(f"peak memory {peak_mb:.0f} MB")
    print(f"yardstick   {cpu_s / split_s:.2f} times the {split_s:.1f} s of splitting every field")
    in_time = cpu_s < LIMIT_S_PER_MILLION * max(count / 1e6, 0.1)
    return 0 if classified == count and in_time and peak_mb < LIMIT_MB else 1


if __name__ == "__main__":
    sys.exit(main())
