"""An RFQ on one gateway, and two others racing crosses for it, again and again.

python -m tests.cluster.races --races 500 --servers 3
"""

import argparse
import asyncio
import logging
import sys
import tempfile
from collections import Counter
from pathlib import Path
from random import Random

from gateway.logs import configure_logging
from tests.cluster.firm import WAIT_S, WINDOW_S, Firm, until
from tests.cluster.servers import Servers
from tests.support.rig import cross, rfq

SYMBOLS = [f"{root}{month}7" for root in ("ZC", "ZS", "ZW", "ZO") for month in "HKNUZ"]


async def race_repeatedly(firm, count, seed=0):
    """Returns the faults, and a count of what happened. Each instrument has one race at a time."""
    origin, *rivals = await firm.serve("a", "b", "c")
    random, numbers, faults, tally = Random(seed), iter(range(count)), [], Counter()

    def final_reports(name):
        told = [it for ends in rivals for it in ends.trader.got(f"11={name}{ends.name}-B")]
        return [it for it in told if it[39] != "A"]

    async def lane(symbol):
        for number in numbers:
            name = f"X{number}"
            origin.trader.send(rfq(name, symbol))
            # On the RFQ's heels, while it waits, as its window opens, and inside it.
            await asyncio.sleep(random.choice([0.001, WAIT_S / 2, WAIT_S + 0.01, WAIT_S + 0.2]))
            for ends in random.sample(rivals, 2):
                ends.trader.send(cross(f"{name}{ends.name}", symbol))
            await until(lambda name=name: len(final_reports(name)) >= 2, f"the end of race {name}")

    await asyncio.gather(*map(lane, SYMBOLS))
    await asyncio.sleep(WAIT_S)  # for anything that would come late
    for name in (f"X{number}" for number in range(count)):
        (quoted,) = origin.exchange.got(f"131={name}")
        entered = [it for ends in rivals for it in ends.exchange.got(f"548={name}{ends.name}")]
        waits_s = [(it.at_ns - quoted.at_ns) / 1e9 for it in entered]
        if len(waits_s) != 1 or not WAIT_S <= waits_s[0] <= WINDOW_S:
            faults.append(f"race {name}: crosses entered {waits_s} s after the RFQ: {final_reports(name)}")
        tally.update(f"won by {it[548][-1]}" for it in entered)
        tally.update(it.reason for it in final_reports(name) if it[39] == "8")
    return faults, dict(tally)


async def _run(folder, servers, count):
    async with Firm(folder, servers) as firm:
        return await race_repeatedly(firm, count)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--races", type=int, default=500)
    parser.add_argument("--servers", type=int, default=3, choices=[1, 3])
    asked = parser.parse_args()
    configure_logging(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder, Servers(Path(folder) / "nats", asked.servers) as servers:
        faults, tally = asyncio.run(_run(Path(folder), servers, asked.races))
    print(*faults, tally, f"{len(faults)} faults", sep="\n")
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
