"""A pair of real `crossgate run`s on three NATS servers, failing under load, with QuickFIX at both ends.

python -m tests.cluster.failovers kill freeze nats stop --rounds 3
"""

import argparse
import json
import signal
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from gateway.journal import verify
from gateway.resources import CONFIG_DIR
from tests.cluster.servers import Servers, get
from tests.recovery import scripts
from tests.recovery.kills import Floor
from tests.support.quickfix_peer import Peer
from tests.support.quickfix_stage import crossgate, free_ports

FAILURES = ("kill", "freeze", "nats", "stop")
LIMIT_S = 10


class Process:
    def __init__(self, folder, stack, servers, exchange_port):
        self.fix_port, self._http_port = free_ports(2)
        self.folder = folder
        self._stack = stack
        folder.mkdir()
        (folder / "crossgate.toml").write_text(
            f'state_dir = "state"\nrules.edition = "2020-04-06"\njournal.segment_mb = 1\n'
            f'rules.files = "{CONFIG_DIR / "always-open.toml"}"\n'
            f'listen = {{ fix = "127.0.0.1:{self.fix_port}", http = "127.0.0.1:{self._http_port}" }}\n'
            f'cluster = {{ nats = {json.dumps(servers.urls)}, node = "{folder.name}" }}\n'
            f"{scripts.route_config('a', exchange_port)}"
        )

    def start(self):
        line = ("run", "--config", self.folder / "crossgate.toml")
        self.process = self._stack.enter_context(crossgate(self.folder, *line))

    def gauge(self, name):
        with suppress(OSError):
            return (
                f"\ncrossgate_cluster_{name} 1.0\n"
                in get(f"http://127.0.0.1:{self._http_port}/metrics").decode()
            )
        return False


class Drill:
    def __init__(self, floor, servers, nodes):
        self.floor, self.servers, self.nodes = floor, servers, nodes

    def wait(self, condition, what):
        self.floor.run_until(lambda: self.floor.run_for(0.1) or condition(), what)

    def fail(self, how, name):
        """Returns how long it was until an order that was sent afterwards had the exchange's answer."""
        floor = self.floor
        self.wait(lambda: all(node.gauge("standby_ready") for node in self.nodes), "standby")
        floor.hold_a_cross(name)
        floor.run_for(floor.random.uniform(0.5, 1.5))
        (primary,) = [node for node in self.nodes if node.gauge("serving")]
        leader = self.servers.leader_of("_log-")
        if how == "nats":  # the worst one to lose
            self.servers.kill(leader)
        else:
            number = {"kill": signal.SIGKILL, "freeze": signal.SIGSTOP, "stop": signal.SIGTERM}[how]
            primary.process.send_signal(number)
        began_ns = time.monotonic_ns()
        try:
            floor.run_for(0.3)
            outage_s = (self._trade(name) - began_ns) / 1e9
        finally:
            if how == "freeze":
                primary.process.send_signal(signal.SIGCONT)
        if how == "nats":
            self.servers.start(leader)
        elif how != "freeze":
            primary.process.wait(10)
            primary.start()
        return round(outage_s, 1)

    def _trade(self, name):
        floor, start = self.floor, len(self.floor.history.told)
        for attempt in range(60):
            order, told = f"{name}-probe-{attempt}", floor.history.told
            floor.ask(scripts.order(order, "NQH7"))
            self.wait(
                lambda order=order, told=told: any(order in (it[11], it[379]) for it in told[start:]),
                "answer",
            )
            if accepted := [it for it in told[start:] if it[11] == order and it[39] == "0"]:
                return accepted[0].time_ns
            floor.run_for(0.1)
        raise AssertionError("every order was refused")


def fail_repeatedly(folder, failures, seed=0):
    """Returns the faults, and a count of what happened."""
    (exchange_port,) = free_ports(1)
    with ExitStack() as stack:
        servers = stack.enter_context(Servers(folder / "nats", 3))
        nodes = [Process(folder / name, stack, servers, exchange_port) for name in "ab"]
        backup = f"SocketConnectHost1=127.0.0.1\nSocketConnectPort1={nodes[1].fix_port}"
        exchange = stack.enter_context(Peer(folder, "fix44", "EXCH-a", "GW", exchange_port, accept=True))
        trader = stack.enter_context(Peer(folder, "fix44", "TRADER-a", "GW", nodes[0].fix_port, more=backup))
        for node in nodes:
            node.start()
        trader.wait_for_logon()
        floor = Floor(trader, exchange, seed)
        drill, history = Drill(floor, servers, nodes), floor.history
        outages = [(how, drill.fail(how, f"F{number}")) for number, how in enumerate(failures)]
        drill.wait(lambda: all(node.gauge("standby_ready") for node in nodes), "standby at the end")
        floor.is_trading = False
        floor.run_until(lambda: floor.run_for(0.5) or not history.unsettled(), "answer to everything")
        floor.run_for(1)  # for anything that would come twice

    faults = history.faults() + [f"{how}: trading again after {s} s" for how, s in outages if s > LIMIT_S]
    for event in trader.events + exchange.events:
        is_reset = event.get(141) == "Y" or (event.get(35) == "4" and event.get(123) != "Y")
        if is_reset or "too low" in event.text:
            faults.append(f"the sequence numbers broke: {event.text}")
    tally = {
        "seconds without trading": outages,
        "orders entered": sum(message[35] == "D" for message in history.entered),
        "RFCs entered": sum(message[35] == "s" for message in history.entered),
        "refused": history.refusals().total(),
        "resent": sum(message[43] == "Y" for message in history.entered + history.told),
        "records": [verify(node.folder / "state" / "journal").last for node in nodes],
        "set aside": len(list(folder.glob("?/state/set-aside/*"))),
    }
    return faults, tally


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("failures", nargs="+", choices=FAILURES)
    parser.add_argument("--rounds", type=int, default=1)
    parser.add_argument("--keep", type=Path, help="a new folder, for the logs and journals")
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = (asked.keep or Path(scratch)).absolute()
        folder.mkdir(exist_ok=True)
        faults, tally = fail_repeatedly(folder, asked.failures * asked.rounds)
    print(*faults, tally, f"{len(faults)} faults", sep="\n")
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
