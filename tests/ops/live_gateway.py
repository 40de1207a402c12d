"""A gateway, the simulator and two traders on loopback, in a thread, so a test can be a plain client."""

import asyncio
import json
import threading
import time
from contextlib import AsyncExitStack
from http.client import HTTPConnection
from typing import NamedTuple

import uvloop

from gateway.cli.run import running
from gateway.inputs.config import load_config
from gateway.inputs.reference import load_reference
from gateway.ops.http.tokens import find_token
from gateway.simulator.faults import Faults
from gateway.simulator.service import Simulator, counterparties_of
from gateway.simulator.traders.trader import Trader
from gateway.simulator.venue import Options
from tests.support import rig

CRUDE_OPTION = "LOF7 C7000"  # A-Cross after 5 s, R-Cross after 15 s
INDEX_OPTION = "ESH7 C6000"  # C-Cross
QUANTITY, PRICE = 987_654, "41.875"
CONSENT = "account,from,until\nBUYER,2020-01-01,\nSELLER,2020-01-01,\n"


def write_config(folder, exchange_port, http_port=0, fix_port=0, extra=""):
    (folder / "consent.csv").write_text(CONSENT)
    text = (
        'state_dir = "state"\nrules = { edition = "2020-04-06", consent = "consent.csv" }\n'
        f'listen.fix = "127.0.0.1:{fix_port}"\nlisten.http = "127.0.0.1:{http_port}"\n{extra}\n'
    )
    for name in ("east", "west"):
        text += (
            f'[[route]]\nname = "{name}"\nfirm = "ACME"\n'
            f'trader = {{ sender_comp_id = "GW", target_comp_id = "{name}" }}\n'
            f'exchange = {{ connect = "127.0.0.1:{exchange_port}", sender_comp_id = "{name}", '
            'target_comp_id = "EXCH" }\n'
        )
    (folder / "crossgate.toml").write_text(text)
    return load_config(folder / "crossgate.toml")


def eventually(look, patience_s=20):
    deadline = time.monotonic() + patience_s
    while not (found := look()):
        assert time.monotonic() < deadline, "it never came to pass"
        time.sleep(0.02)
    return found


class Answer(NamedTuple):
    status: int
    headers: dict
    text: str

    @property
    def json(self):
        return json.loads(self.text)


def ask(address, method, path, body=None, headers=None):
    connection = HTTPConnection(*address, timeout=20)
    try:
        connection.request(method, path, body, headers or {})
        response = connection.getresponse()
        return Answer(response.status, dict(response.headers), response.read().decode())
    finally:
        connection.close()


class LiveGateway:
    """With `with_gateway` off, the test starts one of its own and calls `connect_traders`."""

    def __init__(self, folder, extra="", with_gateway=True, faults=None):
        self.folder, self._extra, self._with_gateway = folder, extra, with_gateway
        self.exchange_log = []
        self._options = Options(log=self.exchange_log.append, faults=faults or Faults())
        self._stack = AsyncExitStack()
        self._loop = uvloop.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)

    def __enter__(self):
        self._thread.start()
        self.wait(self._open())
        return self

    def __exit__(self, *_):
        self.wait(self._stack.aclose())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def wait(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(30)

    def do(self, action, *arguments):
        async def on_the_loop():
            return action(*arguments)

        return self.wait(on_the_loop())

    async def _open(self):
        config = write_config(self.folder, 0)
        simulator = Simulator(load_reference(config), counterparties_of(config), self._options)
        self.exchange = await (await self._stack.enter_async_context(simulator)).listen(("127.0.0.1", 0))
        self.config = write_config(self.folder, self.exchange.port, extra=self._extra)
        if self._with_gateway:
            self._gateway_stack = await self._stack.enter_async_context(AsyncExitStack())
            gateway = await self._gateway_stack.enter_async_context(running(self.config))
            self.node, self.service, self.http = gateway.node, gateway.service, gateway.http
            write_config(self.folder, self.exchange.port, self.http.port, extra=self._extra)  # for `ctl`
            await self.connect_traders(gateway.fix)

    async def connect_traders(self, address):
        self.east, self.west = [
            await self._stack.enter_async_context(Trader(route, address)) for route in self.config.routes
        ]
        await asyncio.gather(self.east.reaches_simulator(), self.west.reaches_simulator())

    def stop_gateway(self):
        self.wait(self._gateway_stack.aclose())

    @property
    def token(self):
        return find_token(self.config)

    def get(self, path, headers=None):
        return ask(self.http, "GET", path, headers=headers)

    def post(self, action, **body):
        headers = {"Authorization": f"Bearer {self.token}".encode()}
        return ask(self.http, "POST", f"/api/{action}", json.dumps(body), headers)

    def hears(self, trader, pattern):
        return self.wait(trader.hears(pattern)).message

    def rfq(self, trader, symbol=CRUDE_OPTION):
        rfq_id = self.do(trader.rfq, symbol)
        self.hears(trader, {35: "b", 131: rfq_id})
        return rfq_id

    def cross(self, trader, symbol, name=None):
        """Returns its ID, and the first report on it."""
        if name is None:
            name = self.do(trader.cross, symbol, QUANTITY, PRICE).cross_id
        else:  # the scripted trader would choose a tamer one
            fields = [field.partition("=") for field in rig.cross(name, symbol).split("|")[1:-1]]
            self.do(trader._send, b"s", *[(int(tag), value.encode()) for tag, _, value in fields])
        return name, self.hears(trader, {35: "8", 548: name})

    def hold(self, trader, name=None):
        """An R-Cross with 15 s to wait."""
        self.rfq(trader)
        cross_id, report = self.cross(trader, CRUDE_OPTION, name)
        assert report.text(39) == "A"
        return cross_id
