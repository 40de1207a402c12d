"""The traders and the exchange, trading lightly in a thread of their own, and what they saw.

QuickFIX is both ends of each FIX route. Each RFQ is in an instrument of its own, and gets several crosses.
"""

import itertools
import select
import socket
import threading
import time
from contextlib import ExitStack, suppress
from functools import partial

from gateway.clock import MILLISECOND, SECOND
from gateway.ilink3.wire import templates
from tests.cluster.partitions.hosts import BINARY_PORT, EXCHANGE_PORTS, FIX_PORT, PAIR, SECURITY_IDS
from tests.cluster.partitions.network import EXCHANGE
from tests.cluster.partitions.tap import Tap
from tests.recovery import scripts
from tests.recovery.ilink3.exchange import Exchange
from tests.recovery.ilink3.kills import Link, RealTime
from tests.recovery.ilink3.peer import frame
from tests.recovery.ilink3.trader import Trader
from tests.recovery.invariants import Seen
from tests.support.quickfix_peer import Peer

_BEHIND_THE_TAP = 100  # added to each exchange port
_SESSION_LEVEL = ("0", "1", "2", "4", "5", "A")
_ALREADY_ESTABLISHED = 6


class FixRoute:
    def __init__(self, name, folder, stack, hosts):
        self.asked, self.told, self.entered, self.reported = [], [], [], []
        self.trips = []  # for each accepted order: when it was sent, and when its answer came
        self._name, self._venue = name, scripts.Venue()
        self._sent_ns = {}
        dial = [
            f"SocketConnectHost{index or ''}={host}\nSocketConnectPort{index or ''}={FIX_PORT}"
            for index, host in enumerate(hosts)
        ]
        port = EXCHANGE_PORTS[name] + _BEHIND_THE_TAP
        self.exchange = stack.enter_context(Peer(folder, "fix44", f"EXCH-{name}", "GW", port, accept=True))
        self.trader = stack.enter_context(
            Peer(folder, "fix44", f"TRADER-{name}", "GW", 0, more="\n".join(dial))
        )
        self._read = {self.trader: 0, self.exchange: 0}

    def ask(self, text):
        self.asked.append(Seen(time.monotonic_ns(), text))
        self.trader.send(text)

    def order(self):
        name = f"{self._name}{len(self._sent_ns)}"
        self._sent_ns[name] = time.monotonic_ns()
        self.ask(scripts.order(name, "NQH7"))

    def turn(self):
        for message in self._news(self.exchange):
            self.entered.append(message)
            for text in self._venue.answer(message) if message[35] != "3" else ():
                self.reported.append(Seen(time.monotonic_ns(), text))
                self.exchange.send(text)
        for message in self._news(self.trader):
            self.told.append(message)
            if message[39] == "0" and message[11] in self._sent_ns:
                self.trips.append((self._sent_ns[message[11]], message.time_ns))

    def _news(self, peer):
        events = peer.events[self._read[peer] :]
        self._read[peer] += len(events)
        seen = [Seen(event.mono_ns, event.text) for event in events if event.kind == "in"]
        return [message for message in seen if message[35] not in _SESSION_LEVEL]


class BinaryRoute:
    def __init__(self, market, hosts):
        self.trader, self.exchange = Trader(market), Exchange(market)
        self.trips = []
        self.sent_ns = {}  # of orders and crosses, by ClOrdID
        self._hosts = itertools.cycle(hosts)
        self._listener = socket.create_server(("127.0.0.1", EXCHANGE_PORTS["binary"] + _BEHIND_THE_TAP))
        self._read = 0

    def order(self):
        self.sent_ns[self.trader.order()] = time.monotonic_ns()

    def cross(self, security_id):
        self.sent_ns[self.trader.cross(security_id)] = time.monotonic_ns()

    def attend(self):
        if self.trader.socket is None:
            with suppress(OSError):
                Link(socket.create_connection((next(self._hosts), BINARY_PORT), 1), self.trader)
        self.trader.keep_alive()
        self.exchange.keep_alive()

    def turn(self):
        for peer in (self.trader, self.exchange):
            while peer.socket and select.select([peer.socket], [], [], 0)[0]:
                peer.socket.read()
        if select.select([self._listener], [], [], 0)[0]:
            self._accept(self._listener.accept()[0])
        news, self._read = self.trader.told[self._read :], len(self.trader.told)
        for message in news:
            if message.template == templates.EXECUTION_REPORT_NEW:
                self.trips.append((self.sent_ns[message.text("ClOrdID")], time.monotonic_ns()))

    def _accept(self, connection):
        if self.exchange.socket is None:
            Link(connection, self.exchange)
            return
        with connection, suppress(OSError):
            connection.settimeout(1)
            connection.recv(1 << 16)
            connection.sendall(frame(templates.TERMINATE, ErrorCodes=_ALREADY_ESTABLISHED))


class Market(RealTime, ExitStack):
    def __init__(self, folder, network, seed, has_binary_route):
        RealTime.__init__(self, seed)
        ExitStack.__init__(self)
        address = network.address
        pair = [address[node] for node in PAIR]
        self.is_trading = True
        self.fix = {
            "pair": FixRoute("pair", folder, self, pair),
            "lone": FixRoute("lone", folder, self, [address["c"]]),
        }
        self.binary = BinaryRoute(self, pair) if has_binary_route else None
        self.routes = self.fix | ({"binary": self.binary} if self.binary else {})
        names = {value: name for name, value in address.items()}
        self.taps = {
            name: Tap(
                (address[EXCHANGE], EXCHANGE_PORTS[name]), EXCHANGE_PORTS[name] + _BEHIND_THE_TAP, names
            )
            for name in self.routes
        }
        self._numbers = itertools.count(1)
        self._security_ids = itertools.cycle(SECURITY_IDS)
        self._is_over = threading.Event()
        self._thread = threading.Thread(target=self._run)
        self._thread.start()
        self.callback(self.finish)

    def finish(self):
        self._is_over.set()
        self._thread.join()

    def _run(self):
        began_ns = time.monotonic_ns()
        self._every(300, self._send_orders)
        self._every(600, self._send_c_crosses)
        self._every(1500, self._quote_and_cross)
        if self.binary:
            self._every(250, self.binary.attend, is_trade=False)
            self._every(3000, self._quote_and_cross_in_binary)
        while not self._is_over.wait(0.02):
            for route in self.routes.values():
                route.turn()
            self.run_until(time.monotonic_ns() - began_ns)
        for _ in range(50):  # nothing new is sent, but a fill may be on its way
            time.sleep(0.02)
            for route in self.routes.values():
                route.turn()

    def _every(self, period_ms, action, is_trade=True):
        self._later(0, action, is_trade)
        self.after(period_ms * MILLISECOND, partial(self._every, period_ms, action, is_trade))

    def _later(self, delay_s, action, is_trade=True):
        self.after(int(delay_s * SECOND), lambda: (self.is_trading or not is_trade) and action())

    def _send_orders(self):
        for route in self.routes.values():
            route.order()

    def _send_c_crosses(self):
        """They need no RFQ and no wait, so they show at once whether crosses are halted."""
        for route in self.fix.values():
            route.ask(scripts.cross(f"C{next(self._numbers)}", "OZNH7 C1120", "550=0|20539=C|"))

    def _quote_and_cross(self):
        number, routes = next(self._numbers), list(self.fix.values())
        symbol = f"OZCH7 C{number % 10_000:04}"
        self.random.choice(routes).ask(scripts.rfq(f"Q{number}", symbol))
        for route, earliest_s, latest_s in [(it, *span) for it in routes for span in ((4, 7), (8, 25))]:
            cross = scripts.cross(f"R{next(self._numbers)}", symbol)
            self._later(self.random.uniform(earliest_s, latest_s), partial(route.ask, cross))

    def _quote_and_cross_in_binary(self):
        security_id = next(self._security_ids)
        self.binary.trader.rfq(security_id)
        for delay_s in (self.random.uniform(10, 15), 16):
            self._later(delay_s, partial(self.binary.cross, security_id))
