"""Cluster nodes in this process, on real sockets and real NATS, between scripted traders and an exchange."""

import asyncio
import contextlib
import json
import secrets
import time

from gateway.clock import read_clock
from gateway.cluster.node import ClusterNode
from gateway.dialects.dialect import DIALECTS
from gateway.engine.engine import Engine
from gateway.engine.store import MemoryStore
from gateway.fix.session.listener import FixListener
from gateway.fix.session.session import FixSession
from gateway.fix.session.settings import SessionSettings
from gateway.inputs.config import load_config
from gateway.inputs.reference import load_reference
from gateway.net.shell import Shell
from gateway.proxy import control
from tests.support.quickfix_stage import free_ports
from tests.support.rig import Heard

WAIT_S = 0.3
WINDOW_S = 4
CORN = "ZCH7"  # R-Cross and G-Cross

RULES = f"""
format = 2
values.wait_from_open = false
edition = {{ name = "quick", notice = "none", based_on = "2020-04-06", effective = 2030-01-01 }}
permit = [
  {{ protocol = "R", kinds = ["future"], groups = ["cbot-agriculture"], min_wait_s = {WAIT_S}, max_wait_s = {WINDOW_S} }},
  {{ protocol = "G", kinds = ["future"], groups = ["nymex-energy"], min_wait_s = {WAIT_S} }},
]
"""  # noqa: E501


async def until(find, what="it", timeout_s=15):
    deadline_s = time.monotonic() + timeout_s
    while not (found := find()):
        assert time.monotonic() < deadline_s, f"{what() if callable(what) else what} did not come about"
        await asyncio.sleep(0.005)
    return found


class Party:
    """One end of a FIX session, which keeps its numbers across connections."""

    def __init__(self, shell, name, is_trader):
        self.heard = []
        self.answer = None
        self.logon_count = 0
        self._shell = shell
        settings = SessionSettings(name, DIALECTS["fix44"].version, name.encode(), b"GW", initiator=is_trader)
        self.session = FixSession(settings, shell.engine, self)

    def send(self, *texts):
        now = read_clock()
        for text in texts:
            msg_type, _, rest = text.removeprefix("35=").partition("|")
            self.session.send(msg_type.encode(), f"{rest.rstrip('|')}|".replace("|", "\x01").encode(), now)
        self._shell.transmit(now)

    def got(self, pattern):
        return [it for it in self.heard if all(f"|{field}|" in it.text for field in pattern.split("|"))]

    async def hears(self, pattern):
        return (await until(lambda: self.got(pattern), lambda: f"{pattern}, after {self.heard[-5:]},"))[0]

    def on_message(self, message, now):
        heard = Heard(bytes(message.raw), now.mono_ns, 0)
        self.heard.append(heard)
        if self.answer is not None:
            asyncio.get_running_loop().call_soon(self.send, *self.answer(heard))

    def on_logon(self, now):
        self.logon_count += 1

    def on_logout(self, reason, now):
        pass

    def on_reset(self, undelivered, now):
        raise AssertionError("the sequence numbers were reset")

    def may_resend(self, sent, message, now):
        return True


def accept(heard):
    if heard[35] == "R":
        return [f"35=b|131={heard[131]}|297=0"]
    status = {"F": "4", "G": "5"}.get(heard[35], "0")
    names = [value for tag, value in heard.fields if tag == 11]
    return [f"35=8|37=E|11={name}|17={name}|150={status}|39={status}|55={heard[55]}|54=1" for name in names]


class Node:
    def __init__(self, path):
        self.config = load_config(path)
        self.state_dir = self.config.state_dir
        self.service = None
        self.decisions = []
        self.task = None

    def start(self):
        reference = load_reference(self.config)
        self.cluster_node = ClusterNode(self.config, lambda: reference, self._watching)
        self._stopping = asyncio.Event()
        self.task = asyncio.create_task(self.cluster_node.run(self._stopping))
        return self

    async def stop(self):
        self._stopping.set()
        await self.task

    async def crash(self):
        """It writes nothing more to its journal, its sockets or its group's log."""
        self.task.cancel()
        await asyncio.wait([self.task])

    @property
    def status(self):
        if self.task.done() and not self.task.cancelled():
            self.task.result()
        return self.cluster_node.status()

    async def says(self, text):
        await until(lambda: text in self.status["summary"], lambda: f"{text!r}, in {self.status},")

    def command(self, **body):
        self.service.step(lambda now: control.perform(self.service.gateway, body, "test", now))

    @property
    def guard(self):
        return self.service.gateway.guard

    @contextlib.asynccontextmanager
    async def _watching(self, service):
        self.service = service
        service.on_decision.append(self.decisions.append)
        try:
            yield
        finally:
            self.service = None


class RouteEnds:
    """A route's trader and exchange. The trader tries each of its nodes in turn."""

    def __init__(self, shell, name):
        self.name = name
        self.trader, self.exchange = Party(shell, f"T-{name}", True), Party(shell, f"E-{name}", False)
        self.exchange.answer = accept
        self.nodes = []
        self._shell = shell
        self._addresses = []

    def add(self, node):
        self.nodes.append(node)
        self._addresses.append(node.config.listen.fix)
        if len(self.nodes) == 1:
            self._shell.dial(self.trader.session, self._addresses, backoff_s=(0.03, 0.03))
        return node

    @property
    def node(self):
        return next((node for node in self.nodes if node.service), None)

    async def is_up(self):
        def is_up():
            sessions = self.node.service.gateway.sessions.values() if self.node else ()
            return sessions and all(
                it.is_up for it in (*sessions, self.trader.session, self.exchange.session)
            )

        await until(is_up, lambda: f"a logon, with {[node.status for node in self.nodes]},")
        return self


class Firm:
    def __init__(self, folder, servers):
        self.folder = folder
        self.servers = servers
        self.name = secrets.token_hex(4)
        self._ends = {}
        (folder / "quick.toml").write_text(RULES)

    async def __aenter__(self):
        self._shell = Shell(Engine(MemoryStore()))
        self.exchange_address = await self._shell.listen(FixListener(self._shell.engine), ("127.0.0.1", 0))
        return self

    async def __aexit__(self, *_):
        nodes = [node for ends in self._ends.values() for node in ends.nodes if node.task]
        await asyncio.gather(*[node.crash() for node in nodes])
        await self._shell.abort("the test is over")
        for node in nodes:
            if not node.task.cancelled():
                node.task.result()

    def ends_of(self, name):
        if name not in self._ends:
            self._ends[name] = RouteEnds(self._shell, name)
        return self._ends[name]

    def node(self, route, *, firm="ACME", rules="", cluster="", exchange="", more="", urls=None):
        """Another node for that route. It is not started."""
        ends = self.ends_of(route)
        name = f"{route}{len(ends.nodes) + 1}"
        path = self.folder / f"{name}.toml"
        path.write_text(
            f'state_dir = "{name}"\nlisten.fix = "127.0.0.1:{free_ports(1)[0]}"\n{more}\n'
            f'[rules]\nfiles = "quick.toml"\nedition = "quick"\nundeclared = "off"\n{rules}\n'
            f'[cluster]\nnats = {json.dumps(urls or self.servers.urls)}\nnode = "{name}"\n'
            f'name = "{self.name}"\nlease_s = 0.6\n{cluster}\n[[route]]\nname = "{route}"\nfirm = "{firm}"\n'
            f'trader = {{ sender_comp_id = "GW", target_comp_id = "T-{route}" }}\n'
            f'[route.exchange]\nconnect = "{self.exchange_address}"\nsender_comp_id = "GW"\n'
            f'target_comp_id = "E-{route}"\nreconnect_s = 0.1\n{exchange}\n'
        )
        return ends.add(Node(path))

    async def serve(self, *routes, **settings):
        """One node for each, serving."""
        for route in routes:
            self.node(route, **settings).start()
        return [await self.ends_of(route).is_up() for route in routes]

    async def pair(self, route, **settings):
        """A route with a standby that is ready."""
        (ends,) = await self.serve(route, **settings)
        self.node(route, **settings).start()
        await ends.nodes[0].says("standing by")
        return ends, *ends.nodes
