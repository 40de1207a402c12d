"""What a cluster costs: `make bench-cluster`.

It uses the relay benchmark's load generator. NATS and the standby run on the same machine, on any core.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

from relay.rig import ROOT, Crossgate, Rig, Site, build, rig_for
from run import IN_FLIGHT, WARM_UP_S, Bench, Figures

sys.path.append(str(ROOT))  # last, so that an installed, compiled gateway is the one that is measured

from tests.cluster.servers import Servers
from tests.support.quickfix_stage import eventually

RFQS = 10_000
SETUPS = {  # the number of servers, whether there is a standby, and whether NATS syncs each write
    "No cluster": (0, False, False),
    "No standby, three servers": (3, False, False),
    "No standby, three servers that sync": (3, False, True),
    "A standby, one server": (1, True, False),
    "A standby, three servers": (3, True, False),
    "A standby, three servers that sync": (3, True, True),
}


def node(name: str, servers: Servers, site: Site) -> list[str]:
    command = Crossgate(polls=False)(site)  # polling would take a core from NATS
    with Path(command[-1]).open("a") as config:
        config.write(f'[cluster]\nnats = {json.dumps(servers.urls)}\nnode = "{name}"\n')
    return command


@contextmanager
def cluster(server_count: int, has_standby: bool, syncs: bool) -> Iterator[tuple[Rig, Servers | None]]:
    with ExitStack() as stack:
        if not server_count:
            yield stack.enter_context(rig_for(Crossgate(polls=False))), None
            return
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="crossgate-bench-")))
        servers = stack.enter_context(Servers(folder / "nats", server_count, syncs=syncs))
        sites: list[Site] = []
        rig = stack.enter_context(rig_for(lambda site: sites.append(site) or node("a", servers, site)))
        if has_standby:
            command = node("b", servers, Site(folder, 0, sites[0].exchange_port, 1))
            log = stack.enter_context((folder / "standby.log").open("w"))
            standby = stack.enter_context(subprocess.Popen(command, cwd=folder, stderr=log))
            stack.callback(standby.kill)
            eventually(lambda: "replicating" in (sites[0].folder / "relay.log").read_text(), "standby")
        yield rig, servers


def orders(seconds: float, *setup: int) -> Figures:
    with cluster(*setup) as (rig, _):
        rig.run("window", IN_FLIGHT, WARM_UP_S)
        alone, full = rig.run("window", 1, seconds), rig.run("window", IN_FLIGHT, seconds)
    return {
        "alone p50 µs": alone["p50_us"],
        "alone p99 µs": alone["p99_us"],
        "messages/s": full["messages_per_s"],
    }


def crosses(*setup: int) -> Figures:
    with cluster(*setup) as (rig, servers):
        holds = rig.run("holds", 200, 500)
        began = time.monotonic()
        rig.run("rfqs", RFQS)
        if servers is not None:
            (ledger,) = [name for name in servers.streams() if name.endswith("_ledger")]
            eventually(lambda: servers.streams()[ledger]["state"]["messages"] >= RFQS + 200, "RFQs", 120)
        rate = RFQS / (time.monotonic() - began)
    return {
        "late p50 µs": holds["p50_us"],
        "late p99 µs": holds["p99_us"],
        "early": holds["early"],
        "RFQs/s": rate,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--seconds", type=float, default=2, help="of each measurement")
    arguments = parser.parse_args()
    build()
    bench = Bench(arguments.rounds, arguments.seconds)
    bench.compare({name: partial(orders, arguments.seconds, *setup) for name, setup in SETUPS.items()})
    bench.compare({name: partial(crosses, *setup) for name, setup in SETUPS.items() if setup[0] != 1})


if __name__ == "__main__":
    main()
