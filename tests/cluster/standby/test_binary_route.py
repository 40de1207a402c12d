"""A standby for an iLink 3 route."""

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
from tests.cluster.firm import RULES, Node, until
from tests.support.binary_rig import KEY_ID, SECRET, cross, order, report, rfq, rfq_ack
from tests.support.quickfix_stage import free_ports

CORN = 1
SETTINGS = ILinkSettings("trader", "TRD", "001", KEY_ID, SECRET)


class Party:
    def __init__(self, shell, role, settings):
        self.heard, self.surprises = [], []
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

    def on_logon(self, *_):
        pass

    def on_new_uuid(self, *details):
        self.surprises.append(details)

    on_logout = on_logon
    on_not_applied = on_reports_missing = on_mismatch = on_new_uuid


def node(folder, name, cluster, urls, exchange_address):
    keys = f'firm_id = "001"\naccess_key_id = "{KEY_ID}"\nsecret_key = {{ file = "secret" }}\n'
    (path := folder / f"{name}.toml").write_text(
        f'state_dir = "{name}"\ninstruments = "ids.csv"\nlisten.ilink3 = "127.0.0.1:{free_ports(1)[0]}"\n'
        '[rules]\nfiles = "quick.toml"\nedition = "quick"\n'
        f'[cluster]\nnats = {json.dumps(urls)}\nnode = "{name}"\nname = "{cluster}"\nlease_s = 0.6\n'
        '[[route]]\nname = "desk"\nfirm = "ACME"\ndialect = "ilink3"\n'
        f'[route.trader.ilink]\nsession_id = "TRD"\n{keys}'
        f'[route.exchange]\nconnect = "{exchange_address}"\nreconnect_s = 0.1\n'
        f'[route.exchange.ilink]\nsession_id = "EXC"\n{keys}'
        'system_name = "Crossgate"\nsystem_version = "1"\nsystem_vendor = "ACME"\n'
    )
    return Node(path)


async def test_the_standby_takes_over_with_both_uuids_the_missed_report_and_the_rfq(tmp_path, nats):
    (tmp_path / "quick.toml").write_text(RULES)
    (tmp_path / "secret").write_bytes(base64.urlsafe_b64encode(SECRET))
    (tmp_path / "ids.csv").write_text(
        "symbol,product_group,kind,security_id\nZCH7,cbot-agriculture,future,1\n"
    )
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
