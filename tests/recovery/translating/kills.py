"""A real `crossgate run` on a translating route, killed again and again under load.

QuickFIX is the trader, with its stock dictionary, and the simulator is the exchange.

python -m tests.recovery.translating.kills --kills 50
"""

import asyncio
import itertools
import threading
import time
from collections import Counter
from contextlib import contextmanager
from random import Random

from gateway.ilink3.wire import parse
from gateway.inputs.config import load_config
from gateway.inputs.reference import load_reference
from gateway.journal import verify
from gateway.simulator.service import Simulator, counterparties_of
from gateway.simulator.venue import Options
from tests.proxy.translating.messages import cancel, cross, order, replace, rfq
from tests.recovery.kills import main
from tests.recovery.translating.checkers import faults_in
from tests.support.quickfix_peer import Peer, transact_time
from tests.support.quickfix_stage import crossgate, eventually, free_ports
from tests.support.translating_rig import write_live_config

_IN_FLIGHT = 40
_RESTING = "54=1|38=10|40=2|44={}|59=1"  # good till cancelled, in a month that nothing else trades
_TOO_LONG = "-and-a-tail-that-iLink-3-cannot-carry"


class Frames:
    """The simulator's own record."""

    def __init__(self):
        self.received, self.sent = [], []

    def add(self, name, traffic):
        self.received += traffic.received
        self.sent += traffic.sent

    def flush(self, now):
        pass


@contextmanager
def simulator(config):
    frames, is_over = Frames(), threading.Event()

    async def serve():
        parts = load_reference(config), counterparties_of(config), Options(frames=frames)
        async with Simulator(*parts) as venue:
            await venue.listen_for(config)
            await asyncio.to_thread(is_over.wait)

    thread = threading.Thread(target=asyncio.run, args=[serve()])
    thread.start()
    try:
        yield frames
    finally:
        is_over.set()
        thread.join()


class Desk:
    def __init__(self, trader, seed):
        self.random = Random(seed)
        self.asked = []  # the ClOrdID of each order, side, replace and cancel
        self.resting = {}  # each good-till order's present ClOrdID, by its OrderID
        self.cancelled_after_a_kill = 0
        self._trader, self._read = trader, 0
        self._numbers = itertools.count()
        self._waiting, self._answers = set(), {}

    @property
    def is_answered(self):
        self._listen()
        return not self._waiting

    def trade_for(self, duration_s):
        end_s = time.monotonic() + duration_s
        while time.monotonic() < end_s:
            self._listen()
            for _ in range(_IN_FLIGHT - len(self._waiting)):
                self._trade()
            time.sleep(0.001)

    def hold_a_cross(self):
        """Returns once the gateway says that it is held, so both sessions are up and have caught up."""
        while True:
            name = self._new_name()
            self._send(rfq(f"Q{name}"))
            self._ask(cross(name), f"{name}-B", f"{name}-S")
            eventually(lambda: self.is_answered, f"answer to {sorted(self._waiting)[:3]}", 60)
            if self._answers[f"{name}-B"].get(39) == "A":
                return

    def cancel_resting_orders(self):
        names = {self._new_name(): order_id for order_id in self.resting.values()}
        for name, order_id in names.items():
            self._ask(cancel(order_id, name, symbol="CLH7"), name)
        eventually(lambda: self.is_answered, "answer to a cancel")
        for name, order_id in names.items():
            assert self._answers[name].has(f"35=8|39=4|41={order_id}|1=FUND"), self._answers[name].text
        self.cancelled_after_a_kill += len(names)

    def _trade(self):
        name, choice, price = self._new_name(), self.random.random(), self.random.randrange(7048, 7053)
        if choice < 0.2:
            self._ask(order(name, symbol="CLH7", terms=_RESTING.format(price)), name)
        elif choice < 0.3 and self.resting:
            order_id = self.resting[self.random.choice(list(self.resting))]
            self._ask(replace(order_id, name, symbol="CLH7", terms=_RESTING.format(price)), name)
        else:
            terms = f"54={self.random.choice('12')}|38={self.random.randint(1, 9)}|40=2|44={price}"
            self._ask(order(name, terms=terms), name)

    def _listen(self):
        events = self._trader.events[self._read :]
        self._read += len(events)
        for event in (it for it in events if it.kind == "in" and it.get(35) in ("8", "9")):
            name = event.get(11)
            if name in self._waiting:
                self._waiting.remove(name)
                self._answers[name] = event
            if event.has("35=8|55=CLH7") and event.get(150) in ("0", "5"):
                self.resting[event.get(37)] = name
            elif event.has("35=8|150=4"):
                self.resting.pop(event.get(37), None)

    def _ask(self, text, *names):
        self.asked += names
        self._waiting.update(names)
        self._send(text)

    def _send(self, text):
        self._trader.send(text.replace("60=<NOW>", transact_time()).replace("||", "|"))

    def _new_name(self):
        return f"N{next(self._numbers)}" + self.random.choice(["", _TOO_LONG])


def kill_repeatedly(folder, kills, seed=0):
    """Returns the faults, and a count of what happened."""
    port, exchange_port = free_ports(2)
    config = write_live_config(folder, port, exchange_port, ["fix44"])
    with (
        simulator(load_config(config)) as frames,
        Peer(folder, "fix44", "fix44", "GW", port, is_stock=True) as trader,
    ):
        desk = Desk(trader, seed)
        for kills_left in range(kills, -1, -1):
            with crossgate(folder, "run", "--config", config) as process:
                desk.hold_a_cross()
                desk.cancel_resting_orders()
                if kills_left:
                    desk.trade_for(desk.random.uniform(0.2, 0.8))
                    process.kill()
                    continue
                time.sleep(1)  # for anything that would come twice
                told, received, sent = trader.received(), frames.received[:], frames.sent[:]

    entered, reported = [parse(it) for it in received], [parse(it) for it in sent]
    templates = Counter(it.template for it in entered + reported)
    tally = {
        "requests": len(desk.asked),
        "orders entered": templates[514],
        "fills": templates[525],
        "refused": sum(it.has("35=8|39=8") for it in told),
        "cancelled after a kill": desk.cancelled_after_a_kill,
        "records": verify(folder / "state" / "journal").last,
    }
    return trader.complaints(of_gaps=False) + faults_in(desk.asked, told, entered, reported), tally


if __name__ == "__main__":
    main(kill_repeatedly, __doc__)
