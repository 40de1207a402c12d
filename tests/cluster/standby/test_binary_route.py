"""A standby for a route whose exchange speaks iLink 3."""

import asyncio
import base64
import json
import secrets
from dataclasses import replace

from gateway.clock import read_clock
from gateway.engine.engine import Engine
from gateway.engine.store import MemoryStore
from gateway.ilink3.session.acceptor import Acceptor
from gateway.ilink3.session.initiator import Initiator
from gateway.ilink3.session.listener import ILinkListener
from gateway.ilink3.session.settings import ILinkSettings
from gateway.net.shell import Shell
from tests.cluster import firm
from tests.cluster.firm import RULES, Node, until
from tests.proxy.translating import messages
from tests.support.binary_rig import KEY_ID, SECRET, cross, order, report, rfq, rfq_ack
from tests.support.quickfix_stage import free_ports

CORN = 1
SETTINGS = ILinkSettings("trader", "TRD", "001", KEY_ID, SECRET)


class Party:
    def __init__(self, shell, role, settings):
        self.heard, self.surprises, self.latest = [], [], None
        self._shell = shell
        self.session = role(shell.engine.group, settings, self)

    def send(self, frame):
        now = read_clock()
        self.session.send(frame, now)
        self._shell.transmit(now)

    async def hears(self, count):
        await until(lambda: len(self.heard) >= count, lambda: f"message {count}, after {self.heard},")

    def on_message(self, message, now):
        self.heard.append(message.template)
        self.latest = message

    def on_logon(self, *_):
        pass

    def on_new_uuid(self, *details):
        self.surprises.append(details)

    on_logout = on_logon
    on_not_applied = on_reports_missing = on_mismatch = on_new_uuid


KEYS = f'firm_id = "001"\naccess_key_id = "{KEY_ID}"\nsecret_key = {{ file = "secret" }}\n'
BINARY_TRADER = f'dialect = "ilink3"\n[route.trader.ilink]\nsession_id = "TRD"\n{KEYS}'
FIX_TRADER = 'trader = { sender_comp_id = "GW", target_comp_id = "TRD" }\n'
TRANSLATION = 'dialect = "ilink3"\ndefaults = { operator = "DESK1", location = "US,IL" }\n'


def node(folder, name, cluster, urls, exchange_address, translates=False):
    (folder / "quick.toml").write_text(RULES)
    (folder / "secret").write_bytes(base64.urlsafe_b64encode(SECRET))
    (folder / "ids.csv").write_text("symbol,product_group,kind,security_id\nZCH7,cbot-agriculture,future,1\n")
    port, trader, more = ("fix", FIX_TRADER, TRANSLATION) if translates else ("ilink3", BINARY_TRADER, "")
    (path := folder / f"{name}.toml").write_text(
        f'state_dir = "{name}"\ninstruments = "ids.csv"\nlisten.{port} = "127.0.0.1:{free_ports(1)[0]}"\n'
        '[rules]\nfiles = "quick.toml"\nedition = "quick"\n'
        f'[cluster]\nnats = {json.dumps(urls)}\nnode = "{name}"\nname = "{cluster}"\nlease_s = 0.6\n'
        f'[[route]]\nname = "desk"\nfirm = "ACME"\n{trader}'
        f'[route.exchange]\nconnect = "{exchange_address}"\nreconnect_s = 0.1\n{more}'
        f'[route.exchange.ilink]\nsession_id = "EXC"\n{KEYS}'
        'system_name = "Crossgate"\nsystem_version = "1"\nsystem_vendor = "ACME"\n'
    )
    return Node(path)


async def test_the_standby_takes_over_with_both_uuids_the_missed_report_and_the_rfq(tmp_path, nats):
    shell = Shell(Engine(MemoryStore()))
    trader = Party(shell, Initiator, SETTINGS)
    exchange = Party(
        shell, Acceptor, replace(SETTINGS, name="exchange", session_id="EXC", acts_as_exchange=True)
    )
    address = await shell.listen(ILinkListener(shell.engine), ("127.0.0.1", 0))
    cluster = secrets.token_hex(4)
    first, second = (node(tmp_path, name, cluster, nats.urls, address) for name in ("one", "two"))
    try:
        first.start()
        shell.dial(
            trader.session, [it.config.listen.ilink3 for it in (first, second)], backoff_s=(0.03, 0.03)
        )
        await until(lambda: first.service and all(it.is_up for it in first.service.gateway.sessions.values()))
        await until(lambda: trader.session.is_up)
        second.start()
        await first.says("standing by")
        trader.send(rfq(1, CORN))
        trader.send(order("O1", CORN))
        await exchange.hears(2)
        exchange.send(rfq_ack(1))
        await trader.hears(1)

        await first.crash()
        exchange.send(report("O1"))
        await trader.hears(2)
        trader.send(cross(1, CORN))
        await exchange.hears(3)
    finally:
        await asyncio.gather(*[it.crash() for it in (first, second) if it.task])
        await shell.abort("the test is over")
    assert (exchange.heard, trader.heard) == ([543, 514, 544], [546, 522])
    assert trader.surprises == exchange.surprises == []


async def test_the_standby_of_a_translating_route_knows_its_orders_by_the_traders_ids(tmp_path, nats):
    shell, long_id = Shell(Engine(MemoryStore())), messages.LONG_ID
    trader = firm.Party(shell, "TRD", is_trader=True)
    exchange = Party(
        shell, Acceptor, replace(SETTINGS, name="exchange", session_id="EXC", acts_as_exchange=True)
    )
    address = await shell.listen(ILinkListener(shell.engine), ("127.0.0.1", 0))
    cluster = secrets.token_hex(4)
    first, second = (node(tmp_path, name, cluster, nats.urls, address, True) for name in ("one", "two"))
    try:
        first.start()
        shell.dial(trader.session, [it.config.listen.fix for it in (first, second)], backoff_s=(0.03, 0.03))
        await until(lambda: first.service and all(it.is_up for it in first.service.gateway.sessions.values()))
        await until(lambda: trader.session.is_up)
        second.start()
        await first.says("standing by")
        trader.send(messages.order(long_id, "59=1", "ZCH7"))
        await exchange.hears(2)
        request = exchange.latest
        exchange.send(messages.answer(request))
        await trader.hears(f"11={long_id}|39=0")

        await first.crash()
        exchange.send(messages.fill(request, 4, "7050", 4))
        await trader.hears(f"11={long_id}|39=1|14=4")
        trader.send(messages.cancel(long_id, symbol="ZCH7"))
        await exchange.hears(4)
        assert exchange.latest.get("OrderID") == 77
        exchange.send(messages.answer(exchange.latest, 534, OrderQty=10, CumQty=4))
        await trader.hears(f"11=K1|41={long_id}|39=4|14=4|6=7050|1=FUND")
    finally:
        await asyncio.gather(*[it.crash() for it in (first, second) if it.task])
        await shell.abort("the test is over")
