"""Partitions and rollbacks, with each gateway and NATS server in a network namespace of its own.

python -m tests.cluster.partitions --rounds 200 --jobs 3    random faults
python -m tests.cluster.partitions one_way all_wiped        those, in order
python -m tests.cluster.partitions --old TREE --upgrade     from the first release, one node at a time
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections import Counter, defaultdict
from pathlib import Path
from random import Random

from tests.cluster.partitions.drill import Drill, StuckError
from tests.cluster.partitions.faults import FAULTS, primary_from_nats
from tests.cluster.partitions.network import isolated

LIMIT_S = 10


def upgrade(drill):
    """While the releases are mixed, each halts and resumes the other, and takes over from it."""
    drill.halt("c")
    drill.upgrade("b" if drill.site.serving() == "a" else "a")
    new = next(node for node in "ab" if node != drill.site.serving())
    old = drill.site.serving()
    drill.round(lambda drill: drill.site.stop(old) or time.sleep(4) or drill.site.start(old))
    for halts, resumes in ((new, "c"), ("c", new)):
        drill.halt(halts)
        drill.resume(resumes)
    drill.round(primary_from_nats)
    drill.halt("c")
    drill.upgrade("c")
    drill.upgrade(old)
    drill.resume()


def run_job(asked, folder):
    seed, outages, stuck = asked.seed + asked.job, [], []
    names = asked.faults or Random(seed).choices(list(FAULTS), k=asked.rounds)[asked.job :: asked.jobs]
    with Drill(folder, seed, asked.old and asked.old.absolute()) as drill:
        try:
            if asked.upgrade:
                upgrade(drill)
            for name in names:
                began = time.strftime("%H:%M:%S")
                outages.append((name, outage_s := drill.round(FAULTS[name])))
                print(f"{began} seed {seed}: {name}: trading {outage_s:.1f} s after the heal", flush=True)
        except StuckError as error:
            stuck.append(str(error))
        faults = drill.finish()
        slow = [f"{name}: {outage_s:.1f} s" for name, outage_s in outages if outage_s > LIMIT_S]
        faults["trading_resumes"] = slow + stuck
        (folder / "result.json").write_text(json.dumps([faults, outages, drill.tally()]))


def report(results):
    """Returns the number of faults."""
    outages, tally, count = defaultdict(list), Counter(), 0
    for faults, its_outages, its_tally in results:
        for checker, found in faults.items():
            count += len(found)
            for fault in found[:5]:
                print(f"{checker} ({len(found)}): {fault}")
        for name, outage_s in its_outages:
            outages[name].append(outage_s)
        tally.update(its_tally)
    for name, seconds in sorted(outages.items()):
        median_s = sorted(seconds)[len(seconds) // 2]
        print(f"{name:22} {len(seconds):3} rounds, median {median_s:4.1f} s, longest {max(seconds):4.1f} s")
    print(dict(tally), f"{count} faults", sep="\n")
    return count


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("faults", nargs="*", metavar="FAULT", help=", ".join(FAULTS))
    parser.add_argument("--rounds", type=int, default=0, help="of random faults, over all jobs")
    parser.add_argument("--jobs", type=int, default=1, help="sets of hosts that run at once")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--old", type=Path, help="a checkout of the first release, to run instead")
    parser.add_argument("--upgrade", action="store_true", help="with --old: upgrade it under load")
    parser.add_argument("--keep", type=Path, help="a new folder, for the logs and journals")
    parser.add_argument("--job", type=int, help=argparse.SUPPRESS)
    asked = parser.parse_args()
    if set(asked.faults) - FAULTS.keys() or not (asked.faults or asked.rounds or asked.upgrade):
        parser.error(f"give --rounds, --upgrade, or some of: {', '.join(FAULTS)}")
    if asked.job is not None:
        run_job(asked, asked.keep)
        return
    with tempfile.TemporaryDirectory() as scratch:
        folders = [(asked.keep or Path(scratch)).absolute() / str(job) for job in range(asked.jobs)]
        jobs = []
        for job, folder in enumerate(folders):
            folder.mkdir(parents=True)
            line = [sys.executable, "-m", __package__, *sys.argv[1:], f"--job={job}", f"--keep={folder}"]
            jobs.append(subprocess.Popen(isolated(*line)))
        if any([job.wait() for job in jobs]):  # noqa: C419
            sys.exit("A job did not finish.")
        sys.exit(bool(report(json.loads((folder / "result.json").read_text()) for folder in folders)))


if __name__ == "__main__":
    main()
