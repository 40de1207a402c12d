"""A real `crossgate run`, killed again and again under load, with QuickFIX at both ends.

python -m tests.recovery.kills --kills 50
"""

import argparse
import heapq
import itertools
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from random import Random

from gateway.journal import verify
from gateway.resources import CONFIG_DIR
from tests.recovery import scripts
from tests.recovery.invariants import History, Seen
from tests.support.quickfix_peer import Peer
from tests.support.quickfix_stage import crossgate, free_ports

_ORDERS_IN_FLIGHT = 40
_SESSION_LEVEL = ("0", "1", "2", "4", "5", "A")


class Floor:
    """Keeps the trader trading and the exchange answering."""

    def __init__(self, trader, exchange, seed):
        self.history = History([], [], [], [])
        self.random = Random(seed)
        self.is_trading = True
        self._trader, self._exchange = trader, exchange
        self._venue = scripts.Venue()
        self._names = (f"N{number}" for number in itertools.count())
        self._read = Counter()
        self._in_flight = set()
        self._planned = []
        self._order = itertools.count()
        self._next_deal_s = 0

    def ask(self, *texts):
        self.history.asked += [Seen(time.monotonic_ns(), text) for text in texts]
        self._trader.send(*texts)

    def run_until(self, condition, what, timeout_s=60):
        deadline_s = time.monotonic() + timeout_s
        while not condition():
            assert time.monotonic() < deadline_s, f"no {what}: {self.history.faults()[:5]}"
            self._turn()
            time.sleep(0.001)

    def run_for(self, duration_s):
        end_s = time.monotonic() + duration_s
        self.run_until(lambda: time.monotonic() > end_s, "end")

    def hold_a_cross(self, name):
        """Returns once the gateway says that it is held, so both sessions are up and have caught up."""
        for attempt in itertools.count():
            cross, start = f"{name}-{attempt}", len(self.history.told)

            def answers(cross=cross, start=start):
                return [it for it in self.history.told[start:] if it[11] == f"{cross}a" or it[379] == cross]

            self.ask(scripts.rfq(f"{cross}q", "ZWH7"), scripts.cross(cross, "ZWH7"))
            self.run_until(answers, "answer to a cross")
            if answers()[0][39] == "A":
                return

    def _turn(self):
        for message in self._news(self._exchange):
            self.history.entered.append(message)
            answers = self._venue.answer(message) if message[35] != "3" else []
            self.history.reported += [Seen(time.monotonic_ns(), text) for text in answers]
            self._exchange.send(*answers)
        for message in self._news(self._trader):
            self.history.told.append(message)
            self._in_flight.discard(message[11] or message[379])
        if not self.is_trading:
            return
        now_s = time.monotonic()
        if now_s > self._next_deal_s:
            self._next_deal_s = now_s + 0.05
            steps = scripts.deal(next(self._names), self.random, symbols=("ZCH7", "ZSH7"))
            for delay_s, text in steps:
                heapq.heappush(self._planned, (now_s + delay_s, next(self._order), text))
        while self._planned and self._planned[0][0] <= now_s:
            self.ask(heapq.heappop(self._planned)[2])
        names = list(itertools.islice(self._names, _ORDERS_IN_FLIGHT - len(self._in_flight)))
        self._in_flight.update(names)
        self.ask(*[scripts.order(name, "NQH7") for name in names])

    def _news(self, peer):
        events = peer.events[self._read[peer] :]
        self._read[peer] += len(events)
        seen = [Seen(event.mono_ns, event.text) for event in events if event.kind == "in"]
        return [message for message in seen if message[35] not in _SESSION_LEVEL]


def kill_repeatedly(folder, kills, seed=0):
    """Returns the faults, and a count of what happened."""
    fix_port, exchange_port = free_ports(2)
    config = folder / "crossgate.toml"
    config.write_text(
        f'state_dir = "state"\nlisten = {{ fix = "127.0.0.1:{fix_port}", http = "127.0.0.1:0" }}\n'
        f'rules.edition = "2020-04-06"\nrules.files = "{CONFIG_DIR / "always-open.toml"}"\n'
        f"journal.segment_mb = 1\n{scripts.route_config('a', exchange_port)}reconnect_s = 0.25\n"
    )
    with (
        Peer(folder, "fix44", "EXCH-a", "GW", exchange_port, accept=True) as exchange,
        Peer(folder, "fix44", "TRADER-a", "GW", fix_port) as trader,
    ):
        floor = Floor(trader, exchange, seed)
        history = floor.history
        for kill in range(kills):
            with crossgate(folder, "run", "--config", config) as process:
                floor.hold_a_cross(f"K{kill}")
                floor.run_for(floor.random.uniform(0.1, 1))
                process.kill()
        with crossgate(folder, "run", "--config", config):
            floor.hold_a_cross("last")
            floor.is_trading = False
            floor.run_for(5)
            floor.run_until(lambda: floor.run_for(0.5) or not history.unsettled(), "answer to everything")
            floor.run_for(1)  # for anything that would come twice

    tally = {
        "orders entered": sum(message[35] == "D" for message in history.entered),
        "RFCs entered": sum(message[35] == "s" for message in history.entered),
        "refused": history.refusals().total(),
        "holds ended by a restart": len({it[548] for it in history.told if "restarted" in (it[58] or "")}),
        "resent": sum(message[43] == "Y" for message in history.entered + history.told),
        "records": verify(folder / "state" / "journal").last,
    }
    return history.faults(), tally


def main(run=kill_repeatedly, usage=__doc__):
    parser = argparse.ArgumentParser(description=usage, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--kills", type=int, default=50)
    with tempfile.TemporaryDirectory() as folder:
        faults, tally = run(Path(folder), parser.parse_args().kills)
    print(*faults, tally, f"{len(faults)} faults", sep="\n")
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
