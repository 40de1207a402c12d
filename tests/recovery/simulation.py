"""Two traders, the real Gateway and an exchange, while the peers, clock, network and disk go wrong.

python -m tests.recovery.simulation --seeds 10000     many runs
python -m tests.recovery.simulation --seed 17         one run, with all that happened in it
"""

import argparse
import itertools
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import fields
from functools import cache, partial
from pathlib import Path

from gateway.clock import MILLISECOND, SECOND
from gateway.guard.decision import Decision
from gateway.inputs.config import load_config
from gateway.inputs.reference import load_reference
from gateway.journal import verify
from gateway.proxy.gateway import Notice
from tests.recovery import scripts
from tests.recovery.checkers import CHECKERS, Record
from tests.recovery.exchange import Exchange, Habits
from tests.recovery.invariants import History, Seen
from tests.recovery.machine import LONGEST_NS, TROUBLE_NS, Machine
from tests.recovery.operators import Operator
from tests.recovery.trader import Trader

_ROUTES = ("a", "b")
_CALM_NS = 130 * SECOND
_EDITIONS = tuple(scripts.R_CROSS_SYMBOLS)
_RESEND_LIMIT = 5


def config_text(auto_rfq, rfq_ack, edition, refusals, resend_limit):
    text = 'state_dir = "state"\n[listen]\nfix = "127.0.0.1:0"\n[limits]\nclock_skew_s = 3600\n'
    text += f'[rules]\nauto_rfq = {str(auto_rfq).lower()}\nedition = "{edition}"\n'
    for name in _ROUTES:
        text += scripts.route_config(name, 1, rfq_ack, refusals)
        text += f"resend_chunk = {resend_limit}\n" if resend_limit else ""
    return text


@cache
def setting(auto_rfq, rfq_ack, edition=_EDITIONS[0], refusals="business", resend_limit=0):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "crossgate.toml"
        path.write_text(config_text(auto_rfq, rfq_ack, edition, refusals, resend_limit))
        config = load_config(path)
    return config, load_reference(config)


class World(Machine):
    def __init__(self, seed, rfq_ack=None):
        super().__init__(seed)
        random = self.random
        self.fsync = random.random() < 0.5
        self.rfq_ack = random.random() < 0.8 if rfq_ack is None else rfq_ack
        self.edition, self.refusals = random.choice(_EDITIONS), random.choice(["business", "order"])
        self.resend_limit = random.choice([0, 0, 0, _RESEND_LIMIT])
        config, self.reference = setting(
            random.random() < 0.3, self.rfq_ack, self.edition, self.refusals, self.resend_limit
        )
        journal = config.journal.model_copy(update={"fsync": self.fsync, "segment_mb": random.choice([0, 1])})
        self.config = config.model_copy(update={"journal": journal})
        self.habits = Habits()
        self.marks = itertools.count(1)
        self.traders = [Trader(self, name) for name in _ROUTES]
        self.exchanges = [Exchange(self, name) for name in _ROUTES]
        self._operator = Operator(self)
        self._logged = []
        self._uncounted = set()
        for action in (self._start, self._redial, self._beat):
            self.after(0, action)

    def describe(self):
        return (
            f"edition {self.edition}, refusals {self.refusals}, rfq_ack {self.rfq_ack}, fsync {self.fsync}\n"
            f"resend limit {self.resend_limit}, {self.habits}"
        )

    def note(self, news):
        for item in news:
            self.story.append((self.time_ns, item))
            if isinstance(item, Decision):
                self.tally[item.verdict.value] += 1
            elif isinstance(item, Notice):
                text = f"{item.subject}: {item.event}: {item.detail}"
                self._logged.append((self.time_ns, item.subject.partition("/")[0], text))
                self._operator.read(text)

    def plan(self, faults=None):
        """The seed's own traffic and faults. A test can plan its own instead, with `at`."""
        random = self.random
        # Each run has only some kinds of fault, so that no kind is always drowned out by another.
        habits = {it: random.choice([0.1, 0.3]) for it in random.sample(HABITS, random.randint(0, 4))}
        self.habits = Habits(**habits | {"fill": random.choice([0, 0.5, 0.9])})
        for number in range(random.randint(4, 14)):
            self._plan_deal(f"N{number}", random.randrange(SECOND, TROUBLE_NS))
        kinds = faults or random.sample(FAULTS, random.randint(1, 5))
        for _ in range(random.randint(1, 12)):
            self.after(random.randrange(TROUBLE_NS), lambda: self._strike(random.choice(kinds)))
        return self

    def run(self):
        """Returns what went wrong."""
        self.run_until(TROUBLE_NS + LONGEST_NS)
        self.disk.trouble = self.process.at_next_send = None
        self.run_until(TROUBLE_NS + _CALM_NS)
        verify(self.disk.path(), disk=self.disk)
        peers = self.traders + self.exchanges
        faults = [fault for peer in peers for fault in peer.faults]
        faults += [f"{peer.name} is not logged on at the end" for peer in peers if not peer.is_logged_on]
        self.tally["resent"] += sum(message[43] == "Y" for peer in peers for message in peer.received)
        record = self.record()
        faults += [f"{check.__name__}: {fault}" for check in CHECKERS for fault in check(record)]
        return faults + self.history().faults()

    def record(self):
        venues = [exchange.venue for exchange in self.exchanges]
        return Record(
            asked=_together(self.traders, "sent"),
            told=_together(self.traders, "received"),
            entered=_together(venues, "entered"),
            reported=_together(venues, "reported"),
            sent=_together(self.exchanges, "sent"),
            logged=self._logged,
            breaks=[
                (time_ns, peer.route, side)
                for side, peers in (("trader", self.traders), ("exchange", self.exchanges))
                for peer in peers
                for time_ns in peer.breaks_ns
            ],
            refusals=self.refusals,
            rfq_ack=self.rfq_ack,
        )

    def history(self):
        record = self.record()
        broken = {route for _, route, _ in record.breaks}
        repeats = Counter(it[17] or it[131] for it in record.sent)
        uncounted = self._uncounted | {name for name, count in repeats.items() if count > 1}
        refused = {name for it in record.reported if it[35] in "3j" or it[150] == "8" for name in it.about}
        uncounted.update(name for it in record.asked if refused.intersection(it.ids) for name in it.ids)
        for message in record.asked + record.reported + record.told:
            if message.route in broken:
                uncounted.update([*message.ids, message[17], message[131]])
        rejects = [it for peer in self.exchanges for it in peer.received if it[35] == "3"]
        return History(record.asked, record.told, record.entered + rejects, record.reported, uncounted)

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
        random = self.random
        trader = random.choice(traders)
        is_plain = random.random() < 0.7
        script = scripts.deal if is_plain else scripts.second_thoughts
        for delay_s, text in script(name, random, scripts.R_CROSS_SYMBOLS[self.edition]):
            is_free = text.startswith("35=R") or ("20539=G" in text and "20541=2" in text)
            sender = random.choice(traders) if is_free else trader
            request = Seen(0, scripts.with_side_fields(text, random))
            time_ns = start_ns + int(delay_s * SECOND)
            slip = random.random() if request[35] in ("D", "s") else 1
            self.after(time_ns, partial(sender.send_malformed if slip < 0.02 else sender.send, request.text))
            if 0.02 <= slip < 0.2:
                self.after(time_ns + random.randrange(25 * SECOND), partial(sender.repeat, request.text))
            if slip < 0.2 or not is_plain:
                self._uncounted.update(request.ids)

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
        self._on_a_socket(lambda socket: socket.stall_inbound(self.some_time(LONGEST_NS)))

    def stall_after_logon(self):
        """So that a ResendRequest comes late, and new messages wait behind a gap."""
        self.drop()
        peer, duration_ns = self.random.choice(self.exchanges), self.some_time(LONGEST_NS)
        peer.after_logon = lambda: peer.socket.stall_inbound(duration_ns * (self.time_ns < TROUBLE_NS))

    def stall_outbound(self):
        self._on_a_socket(lambda socket: socket.stall_outbound(self.some_time(LONGEST_NS)))

    def set_wall_clock(self):
        self.wall_error_ns = self.random.choice([-1, 1]) * self.some_time(1800 * SECOND)

    def trader_loses_numbers(self):
        self.random.choice(self.traders).lose_numbers()

    def trader_resets(self):
        self.random.choice(self.traders).reset()

    def trader_repeats_a_number(self):
        self.random.choice(self.traders).send_last_again()

    def exchange_loses_numbers(self):
        self.random.choice(self.exchanges).lose_numbers()

    def exchange_forgets_what_came(self):
        self.random.choice(self.exchanges).forget_what_came()

    def exchange_resets(self):
        self.random.choice(self.exchanges).reset()

    def exchange_refuses_logons(self):
        exchange = self.random.choice(self.exchanges)
        exchange.logons_to_refuse = self.random.randint(1, 3)
        if exchange.socket is not None:
            exchange.socket.drop()


def _together(owners, which):
    return sorted((it for owner in owners for it in getattr(owner, which)), key=lambda it: it.time_ns)


HABITS = [it.name for it in fields(Habits) if it.name != "fill"]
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
    World.trader_loses_numbers,
    World.trader_resets,
    World.trader_repeats_a_number,
    World.exchange_loses_numbers,
    World.exchange_forgets_what_came,
    World.exchange_resets,
    World.exchange_refuses_logons,
]


def simulate(seeds, world_type=World):
    """Returns the faults of each seed that had any, and a count of what happened."""
    failures, tally = {}, Counter()
    for seed in seeds:
        world = world_type(seed).plan()
        try:
            faults = world.run()
        except Exception as error:
            error.add_note(f"in seed {seed}")
            raise
        if faults:
            failures[seed] = faults
        tally += world.tally
    return failures, tally


def _simulate_in_parallel(count, jobs, world_type):
    failures, tally = {}, Counter()
    shares = [range(it, count, jobs) for it in range(jobs)]
    with ProcessPoolExecutor(jobs) as pool:
        for its_failures, its_tally in pool.map(simulate, shares, [world_type] * jobs):
            failures |= its_failures
            tally += its_tally
    return dict(sorted(failures.items())), tally


def _tell(seed, world_type):
    world = world_type(seed).plan()
    faults = world.run()
    print(world.describe())
    for time_ns, item in world.story:
        if isinstance(item, Decision):
            item = f"decision on {item.cross_id}: {item.verdict} {item.reason or ''} {item.detail}"
        print(f"{time_ns / SECOND:10.4f}  {item}")
    return {seed: faults} if faults else {}


def main(world_type=World, checkers=CHECKERS, usage=__doc__):
    parser = argparse.ArgumentParser(description=usage, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=300)
    parser.add_argument("--seed", type=int)
    parser.add_argument("--jobs", type=int, default=1, help="processes to share the seeds")
    arguments = parser.parse_args()
    if arguments.seed is None:
        failures, tally = _simulate_in_parallel(arguments.seeds, arguments.jobs, world_type)
        print(*[f"{count} {what}" for what, count in sorted(tally.items())], sep=", ")
    else:
        failures = _tell(arguments.seed, world_type)
    for seed, faults in failures.items():
        print(f"seed {seed}:", *faults, sep="\n  ")
    for name in (check.__name__ for check in checkers):
        count = sum(any(it.startswith(name) for it in faults) for faults in failures.values())
        print(f"{name}: {count} seeds")
    print(f"{len(failures)} seeds failed")
    sys.exit(bool(failures))


if __name__ == "__main__":
    main()
