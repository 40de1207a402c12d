"""A real `crossgate run` on a binary route, killed again and again under load.

python -m tests.recovery.ilink3.kills --kills 50
"""

import select
import socket
import time
from collections import Counter
from contextlib import suppress

from gateway.clock import MILLISECOND
from gateway.ilink3.wire import templates
from gateway.journal import verify
from tests.recovery.ilink3.checkers import IN_DOUBT, MISSING, Record, says
from tests.recovery.ilink3.configuration import write_config
from tests.recovery.ilink3.exchange import Exchange
from tests.recovery.ilink3.trader import Trader
from tests.recovery.kills import main
from tests.recovery.machine import Timeline
from tests.support.binary_rig import CRUDE_OPTION
from tests.support.quickfix_stage import crossgate, free_ports

_ORDERS_IN_20_MS = 10


class Link:
    """A peer's end of a loopback connection."""

    def __init__(self, connection, peer):
        self._connection, self._peer = connection, peer
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.settimeout(30)
        peer.connected(self)

    def fileno(self):
        return self._connection.fileno()

    def write(self, data):
        with suppress(ConnectionError):  # `read` finds the end, after whatever came before it
            self._connection.sendall(data)

    def read(self):
        data = b""
        with suppress(ConnectionError):
            data = self._connection.recv(1 << 16)
        if data:
            self._peer.read(data)
        else:
            self.close()

    def close(self):
        self._connection.close()
        self._peer.disconnected()


class RealTime(Timeline):
    """What the scripted peers need of their world: here the real clock, and no faults."""

    @property
    def true_wall_ns(self):
        return time.time_ns()

    def strikes(self, habit):
        return False

    def note(self, news):
        pass


class Load(RealTime):
    """The simulation's trader and exchange, in real time and with no faults of their own."""

    def __init__(self, listener, port, seed):
        super().__init__(seed)
        self.trader, self.exchange = Trader(self), Exchange(self)
        self._is_trading = True
        self._listener, self._port = listener, port
        self._began_ns = time.monotonic_ns()
        self._attend()

    def faults(self):
        return self.trader.faults + self.exchange.faults + Record(self.trader, self.exchange).faults()

    def wait_for(self, condition, timeout_s):
        """False if the time ran out."""
        end_s = time.monotonic() + timeout_s
        while not condition():
            if time.monotonic() > end_s:
                return False
            self._turn()
        return True

    def run_for(self, duration_s):
        self.wait_for(lambda: False, duration_s)

    def stop_trading(self):
        self._is_trading = False
        self._events.clear()
        self._attend()

    def is_flowing(self):
        return self.trader.is_up and self.exchange.is_up and not self.trader.is_behind

    def _turn(self):
        links = [peer.socket for peer in (self.trader, self.exchange) if peer.socket]
        for ready in select.select(links + [self._listener] * (not self.exchange.socket), [], [], 0.002)[0]:
            if ready is self._listener:
                Link(ready.accept()[0], self.exchange)
            else:
                ready.read()
        self.run_until(time.monotonic_ns() - self._began_ns)

    def _attend(self):
        trader = self.trader
        if trader.socket is None:
            with suppress(ConnectionError):
                Link(socket.create_connection(("127.0.0.1", self._port)), trader)
        trader.keep_alive()
        self.exchange.keep_alive()
        if self._is_trading and trader.is_up:
            self.after(0, trader.deal)
            for _ in range(_ORDERS_IN_20_MS):
                self.after(self.random.randrange(20 * MILLISECOND), trader.order)
        self.after(20 * MILLISECOND, self._attend)


def kill_repeatedly(folder, kills, seed=0):
    """Returns the faults, and a count of what happened."""
    port, exchange_port = free_ports(2)
    config = write_config(folder, port, exchange_port)
    starts_s = []
    with socket.create_server(("127.0.0.1", exchange_port)) as listener:
        load = Load(listener, port, seed)
        trader, exchange = load.trader, load.exchange
        for kills_left in range(kills, -1, -1):
            with crossgate(folder, "run", "--config", config) as process:
                began_s = time.monotonic()
                assert load.wait_for(load.is_flowing, 120), (folder / "run.err").read_text()[-2000:]
                starts_s.append(time.monotonic() - began_s)
                if kills_left:
                    trader.rfq(CRUDE_OPTION)
                    trader.cross(CRUDE_OPTION)
                    load.run_for(load.random.uniform(0.2, 0.8))
                    process.kill()
                    process.wait()
                    load.wait_for(lambda: not (trader.socket or exchange.socket), 10)
                    continue
                load.stop_trading()
                load.wait_for(lambda: load.run_for(0.5) or not load.faults(), 40)
                load.run_for(0.5)  # for anything that would come twice
                faults = load.faults()
                trader.close()
                exchange.close()

    # Neither peer lost anything, so the gateway has no excuse here.
    faults += [it.text("Text") for it in trader.told if says(it, IN_DOUBT) or says(it, MISSING)]
    entered = Counter(message.template for _, message in exchange.entered)
    rejects = [it for it in trader.told if it.template == templates.EXECUTION_REPORT_REJECT]
    tally = {
        "requests": len(trader.asked),
        "orders entered": entered[templates.NEW_ORDER_SINGLE],
        "crosses entered": entered[templates.NEW_ORDER_CROSS],
        "reports": len(exchange.reported),
        "refused": len(Record(trader, exchange).refused),
        "holds ended by a restart": len(
            {it.get("CrossID") for it in rejects if "restarted" in it.text("Text")}
        ),
        "slowest start in s": round(max(starts_s), 1),
        "records": verify(folder / "state" / "journal").last,
    }
    return faults, tally | load.tally


if __name__ == "__main__":
    main(kill_repeatedly, __doc__)
