"""Two traders, the real Gateway and an exchange, while the clock, the network and the disk go wrong.

python -m tests.recovery.simulation --seeds 10000     many runs
python -m tests.recovery.simulation --seed 17         one run, with all that happened in it
"""

import argparse
import heapq
import itertools
import sys
import tempfile
from collections import Counter
from functools import cache, partial
from pathlib import Path
from random import Random

from gateway.clock import MILLISECOND, SECOND
from gateway.inputs.config import load_config
from gateway.inputs.reference import load_reference
from gateway.proxy.journal import verify
from gateway.rules.decision import Decision
from tests.journal.support import Crash, MemoryDisk, at_call
from tests.recovery import scripts
from tests.recovery.invariants import History
from tests.recovery.machine import Process
from tests.recovery.peer import Peer

_FRIDAY_MORNING_NS = 1_800_028_800 * SECOND  # 10:00 in Chicago, well inside every trading session
_ROUTES = ("a", "b")
_TROUBLE_NS = 45 * SECOND  # traffic and faults begin within this time
_LONGEST_NS = 40 * SECOND  # of a fault
_CALM_NS = 130 * SECOND


@cache
def setting(auto_rfq, rfq_ack):
    text = 'state_dir = "state"\n[listen]\nfix = "127.0.0.1:0"\n[limits]\nclock_skew_s = 3600\n'
    text += f'[rules]\nedition = "2020-04-06"\nauto_rfq = {str(auto_rfq).lower()}\n'
    for name in _ROUTES:
        text += scripts.route_config(name, 1, rfq_ack)
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "crossgate.toml").write_text(text)
        config = load_config(Path(folder) / "crossgate.toml")
    return config, load_reference(config)


class World:
    def __init__(self, seed, rfq_ack=None):
        self.random = random = Random(seed)
        self.time_ns = 0
        self.booted_ns = -SECOND
        self.wall_error_ns = 0
        self.disk = MemoryDisk()
        self.fsync = random.random() < 0.5
        self.rfq_ack = random.random() < 0.8 if rfq_ack is None else rfq_ack
        config, self.reference = setting(random.random() < 0.3, self.rfq_ack)
        journal = config.journal.model_copy(update={"fsync": self.fsync, "segment_mb": random.choice([0, 1])})
        self.config = config.model_copy(update={"journal": journal})
        venue = scripts.Venue(self.rfq_ack)
        self.traders = [Peer(self, f"TRADER-{name}") for name in _ROUTES]
        self.exchanges = [Peer(self, f"EXCH-{name}", venue.answer) for name in _ROUTES]
        self.tally = Counter()
        self.story = []
        self._events = []
        self._order = itertools.count()
        self._is_power_cut = False
        for action in (self._start, self._redial, self._beat):
            self.after(0, action)

    @property
    def true_wall_ns(self):
        return _FRIDAY_MORNING_NS + self.time_ns

    def after(self, delay_ns, action):
        heapq.heappush(self._events, (self.time_ns + delay_ns, next(self._order), action))

    def some_time(self, most_ns):
        """Mostly short, now and then near the most."""
        return int(most_ns * self.random.random() ** 3)

    def note(self, news):
        for item in news:
            self.story.append((self.time_ns, item))
            if isinstance(item, Decision):
                self.tally[item.verdict.value] += 1

    def bury(self):
        if self._is_power_cut:
            self.disk.cut_power(keep=self.random.random(), zeros=self.random.random() < 0.5)
            self.booted_ns = self.time_ns - self.random.randrange(1, 100 * SECOND)
        self._is_power_cut = False
        self.disk.kill()
        self.note(["the process is gone"])
        self.after(100 * MILLISECOND + self.some_time(8 * SECOND), self._start)

    def plan(self):
        """The seed's own traffic and faults. A test can plan its own instead, with `at`."""
        random = self.random
        for number in range(random.randint(4, 14)):
            self._plan_deal(f"N{number}", random.randrange(SECOND, _TROUBLE_NS))
        # Each run has only some kinds of fault, so that no kind is always drowned out by another.
        kinds = random.sample(FAULTS, random.randint(1, 5))
        for _ in range(random.randint(1, 12)):
            self.after(random.randrange(_TROUBLE_NS), lambda: self._strike(random.choice(kinds)))
        return self

    def at(self, time_s, action):
        self.after(int(time_s * SECOND) - self.time_ns, action)

    def run_until(self, time_ns):
        while self._events[0][0] < time_ns:
            self.time_ns, _, action = heapq.heappop(self._events)
            action()

    def run(self):
        """Returns what went wrong."""
        self.run_until(_TROUBLE_NS + _LONGEST_NS)
        self.disk.trouble = self.process.at_next_send = None
        self.run_until(_TROUBLE_NS + _CALM_NS)
        verify(self.disk.path(), disk=self.disk)
        peers = self.traders + self.exchanges
        faults = [fault for peer in peers for fault in peer.faults]
        faults += [f"{peer.name} is not logged on at the end" for peer in peers if not peer.is_logged_on]
        self.tally["resent"] += sum(message[43] == "Y" for peer in peers for message in peer.received)
        return faults + self.history().faults()

    def history(self):
        def together(peers, which):
            return sorted((it for peer in peers for it in getattr(peer, which)), key=lambda it: it.time_ns)

        return History(
            asked=together(self.traders, "sent"),
            told=together(self.traders, "received"),
            entered=together(self.exchanges, "received"),
            reported=together(self.exchanges, "sent"),
        )

    def _start(self):
        if self.random.random() < 0.1 and self.time_ns < _TROUBLE_NS:
            self.disk.trouble = at_call(self.random.randrange(8), Crash())
        self.process = Process(self)
        if self.process.is_alive:
            self.tally["torn tail"] += any("torn" in warning for warning in self.process.journal.warnings)

    def _redial(self):
        for name, trader, exchange in zip(_ROUTES, self.traders, self.exchanges, strict=True):
            for peer, session in ((trader, None), (exchange, f"{name}/exchange")):
                if peer.socket is None and self.process.is_alive:
                    self.process.connect(peer, session)
        self.after(200 * MILLISECOND + self.some_time(2 * SECOND), self._redial)

    def _beat(self):
        for peer in self.traders + self.exchanges:
            peer.beat()
        self.after(25 * SECOND, self._beat)

    def _plan_deal(self, name, start_ns):
        # Where RFQs go unanswered, nothing can tell one route that another has lost one.
        traders = self.traders if self.rfq_ack else self.traders[:1]
        trader = self.random.choice(traders)
        for delay_s, text in scripts.deal(name, self.random):
            is_free = text.startswith("35=R") or "20539=G|20540" in text
            sender = self.random.choice(traders) if is_free else trader
            self.after(start_ns + int(delay_s * SECOND), partial(sender.send, text))

    def _strike(self, fault):
        if self.process.is_alive:
            self.tally[fault.__name__] += 1
            self.note([fault.__name__])
            fault(self)

    def _on_a_socket(self, action):
        peer = self.random.choice(self.traders + self.exchanges * 2)
        if peer.socket is not None:
            self.note([f"at {peer.name}"])
            action(peer.socket)

    # The faults

    def drop(self):
        self._on_a_socket(lambda socket: socket.drop())

    def drop_before_a_send(self):
        self.process.at_next_send = self.drop

    def stall_inbound(self):
        self._on_a_socket(lambda socket: socket.stall_inbound(self.some_time(_LONGEST_NS)))

    def stall_after_logon(self):
        """So that a ResendRequest comes late, and new messages wait behind a gap."""
        self.drop()
        peer, duration_ns = self.random.choice(self.exchanges), self.some_time(_LONGEST_NS)
        peer.after_logon = lambda: peer.socket.stall_inbound(duration_ns * (self.time_ns < _TROUBLE_NS))

    def stall_outbound(self):
        self._on_a_socket(lambda socket: socket.stall_outbound(self.some_time(_LONGEST_NS)))

    def kill(self):
        self.process.die()

    def stop(self):
        self.process.stop()

    def crash_at_a_disk_call(self):
        self.disk.tear = self.random.choice([0, 1, self.random.random()])
        self.disk.trouble = at_call(self.random.randrange(6), Crash())

    def crash_before_a_send(self):
        self.process.at_next_send = self.process.die

    def cut_power(self):
        self._is_power_cut = self.fsync  # without it, the journal does not promise to survive one
        self.crash_at_a_disk_call()

    def fill_disk(self):
        self.disk.room = self.random.randrange(600)
        self.after(self.some_time(_LONGEST_NS), lambda: setattr(self.disk, "room", None))

    def freeze(self):
        self.process.freeze(self.some_time(_LONGEST_NS))

    def freeze_before_a_send(self):
        self.process.at_next_send = self.freeze

    def set_wall_clock(self):
        self.wall_error_ns = self.random.choice([-1, 1]) * self.some_time(1800 * SECOND)


FAULTS = [
    World.drop,
    World.drop_before_a_send,
    World.stall_inbound,
    World.stall_after_logon,
    World.stall_outbound,
    World.kill,
    World.stop,
    World.crash_at_a_disk_call,
    World.crash_before_a_send,
    World.cut_power,
    World.fill_disk,
    World.freeze,
    World.freeze_before_a_send,
    World.set_wall_clock,
]


def simulate(seeds):
    """Returns the faults of each seed that had any, and a count of what happened."""
    failures, tally = {}, Counter()
    for seed in seeds:
        world = World(seed).plan()
        try:
            faults = world.run()
        except Exception as error:
            error.add_note(f"in seed {seed}")
            raise
        if faults:
            failures[seed] = faults
        tally += world.tally
    return failures, tally


def _tell(seed):
    world = World(seed).plan()
    faults = world.run()
    print(f"rfq_ack {world.rfq_ack}, fsync {world.fsync}")
    for time_ns, item in world.story:
        if isinstance(item, Decision):
            item = f"decision on {item.cross_id}: {item.verdict} {item.reason or ''} {item.detail}"
        print(f"{time_ns / SECOND:10.4f}  {item}")
    return {seed: faults} if faults else {}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=300)
    parser.add_argument("--seed", type=int)
    arguments = parser.parse_args()
    if arguments.seed is None:
        failures, tally = simulate(range(arguments.seeds))
        print(*[f"{count} {what}" for what, count in sorted(tally.items())], sep=", ")
    else:
        failures = _tell(arguments.seed)
    for seed, faults in failures.items():
        print(f"seed {seed}: {'; '.join(faults)}")
    print(f"{len(failures)} seeds failed")
    sys.exit(bool(failures))


if __name__ == "__main__":
    main()
