"""A binary trader, the real Gateway and a binary exchange, while the peers, network and disk go wrong.

python -m tests.recovery.ilink3.simulation --seeds 10000 --jobs 2    many runs
python -m tests.recovery.ilink3.simulation --seed 17                 one run, with all that happened in it
"""

import tempfile
from dataclasses import fields
from functools import cache
from pathlib import Path

from gateway.clock import MILLISECOND, SECOND
from gateway.guard.decision import Decision
from gateway.ilink3.session.listener import ILinkListener
from gateway.inputs.config import load_config
from gateway.inputs.reference import load_reference
from gateway.journal import verify
from tests.recovery.ilink3.checkers import CHECKERS, Record
from tests.recovery.ilink3.configuration import write_config
from tests.recovery.ilink3.exchange import MOST_IN_A_REQUEST, Exchange, Habits
from tests.recovery.ilink3.trader import Trader
from tests.recovery.machine import LONGEST_NS, TROUBLE_NS, Machine
from tests.recovery.simulation import main

_WEEK_NS = 7 * 24 * 3600 * SECOND
_SETTLING_NS = 200 * SECOND  # at most; the pause after four failed logons is 75 s
_LONG_GAP_EVERY = 100  # seeds, since each takes a second
_SHOWN = ("UUID", "SeqNum", "NextSeqNo", "FromSeqNo", "MsgCount", "ClOrdID", "QuoteReqID", "ExecID", "Text")


@cache
def _setting(on_trader_disconnect, fsync):
    with tempfile.TemporaryDirectory() as folder:
        keys = f'on_trader_disconnect = "{on_trader_disconnect}"'
        config = load_config(write_config(Path(folder), 1, 2, keys, "heartbeat_s = 10"))
        journal = config.journal.model_copy(update={"fsync": fsync})
        return config.model_copy(update={"journal": journal}), load_reference(config)


class _Heard:
    """A line of the story, which is put into words only if it is printed."""

    def __init__(self, peer, message):
        self._peer, self._message = peer, message

    def __str__(self):
        shown = [f"{name}={self._message.get(name)}" for name in _SHOWN if self._message.has(name)]
        return f"{self._peer} gets {self._message.name} {' '.join(shown)}"


class World(Machine):
    listener = ILinkListener

    def __init__(self, seed):
        super().__init__(seed)
        self.fsync = self.random.random() < 0.5
        self.policy = self.random.choice(["cancel", "keep"])
        self.config, self.reference = _setting(self.policy, self.fsync)
        self.habits = Habits()
        self.trader, self.exchange = Trader(self), Exchange(self)
        self._has_long_gap = seed % _LONG_GAP_EVERY == 1
        self._weeks_ns = 0
        for action in (self._start, self._attend):
            self.after(0, action)

    @property
    def true_wall_ns(self):
        return super().true_wall_ns + self._weeks_ns

    def describe(self):
        return f"on_trader_disconnect {self.policy}, fsync {self.fsync}, {self.habits}"

    def note(self, news):
        for item in news:
            self.story.append((self.time_ns, _Heard(*item) if type(item) is tuple else item))
            if isinstance(item, Decision):
                self.tally[f"{item.verdict.value} {item.reason or ''}".strip()] += 1

    def bury(self):
        state = "retransmitting" if self.exchange.is_retransmitting else self.exchange.state
        self.tally[f"restart when {state}"] += 1
        super().bury()

    def plan(self):
        random = self.random
        # Each run has only some kinds of fault, so that no kind is always drowned out by another.
        self.habits = Habits(
            **{it: random.choice([0.2, 0.5]) for it in random.sample(HABITS, random.randint(0, 4))}
        )
        for _ in range(random.randint(2, 8)):
            self.after(random.randrange(SECOND, TROUBLE_NS), self.trader.deal)
        kinds = random.sample(FAULTS, random.randint(1, 4))
        for _ in range(random.randint(1, 6)):
            self.after(random.randrange(TROUBLE_NS), lambda: self._strike_amid_traffic(random.choice(kinds)))
        if self._has_long_gap:
            self.after(random.randrange(TROUBLE_NS), self._open_a_long_gap)
        return self

    def run(self):
        """Returns what went wrong."""
        self.run_until(TROUBLE_NS + LONGEST_NS)
        self.disk.trouble = self.process.at_next_send = None
        self.habits = Habits()
        end_ns = self.time_ns + _SETTLING_NS
        while self.time_ns < end_ns:
            self.run_until(self.time_ns + 15 * SECOND)
            if not (faults := self._faults()):
                break
        verify(self.disk.path(), disk=self.disk)
        self.tally["split frame"] += self.split_count
        self.tally["restart with a step committed and not written"] += self.unwritten_count
        return faults

    def _faults(self):
        peers = (self.trader, self.exchange)
        faults = [fault for peer in peers for fault in peer.faults]
        faults += [f"the {peer.name} is not logged on at the end" for peer in peers if not peer.is_up]
        return faults + Record(*peers).faults()

    def _attend(self):
        for peer, session in ((self.exchange, "a/exchange"), (self.trader, None)):
            peer.keep_alive()
            if peer.socket is None and self.process.is_alive:
                self.process.connect(peer, session)
        self.after(500 * MILLISECOND + self.some_time(2 * SECOND), self._attend)

    def _strike_amid_traffic(self, fault):
        """Most faults matter only while something is in flight."""
        self.trader.deal()
        self.after(self.some_time(40 * MILLISECOND), lambda: self._strike(fault))
        self.after(self.some_time(80 * MILLISECOND), self.trader.deal)

    def _some_socket(self):
        return self.random.choice([self.trader, self.exchange]).socket

    def _open_a_long_gap(self):
        self.exchange.drop()
        self.exchange.report_trades(MOST_IN_A_REQUEST + self.random.randint(1, 200))

    # The faults

    def trader_drops(self):
        if self.trader.socket is not None:
            self.trader.socket.drop()

    def exchange_drops(self):
        if self.exchange.socket is not None:
            self.exchange.socket.drop()
            self.exchange.report_trades(self.random.randrange(6))

    def stall_inbound(self):
        if socket := self._some_socket():
            socket.stall_inbound(self.some_time(LONGEST_NS))

    def stall_outbound(self):
        if socket := self._some_socket():
            socket.stall_outbound(self.some_time(LONGEST_NS))

    def trader_takes_a_new_uuid(self):
        self.trader.wants_new_uuid = True
        self.trader_drops()

    def trader_loses_a_request(self):
        """It is numbered and never written, so the gateway finds the gap in mid-session."""
        socket, self.trader.socket = self.trader.socket, None
        self.trader.order()
        self.trader.socket = socket

    def exchange_refuses_the_uuid(self):
        self.exchange.refuse_the_uuid()

    def a_week_passes(self):
        self.tally["UUID from last week"] += self.exchange.uuid != 0
        self.kill()
        self.exchange.end_the_week()
        self._weeks_ns += _WEEK_NS
        self.booted_ns -= _WEEK_NS


HABITS = [it.name for it in fields(Habits)]
FAULTS = [
    World.trader_drops,
    World.exchange_drops,
    World.stall_inbound,
    World.stall_outbound,
    World.trader_takes_a_new_uuid,
    World.trader_loses_a_request,
    World.exchange_refuses_the_uuid,
    World.a_week_passes,
    World.kill,
    World.stop,
    World.crash_at_a_disk_call,
    World.crash_before_a_send,
    World.cut_power,
    World.fill_disk,
    World.freeze,
    World.freeze_before_a_send,
]

if __name__ == "__main__":
    main(World, CHECKERS, __doc__)
