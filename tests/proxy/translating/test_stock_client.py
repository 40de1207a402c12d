"""QuickFIX, with its stock dictionaries, trades through a real gateway with the binary simulator."""

import json
import subprocess
import sys
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from gateway.clock import SECOND
from tests.proxy.translating.messages import LONG_ID, cancel, cross, order, replace, rfq
from tests.support.quickfix_peer import ROOT, Peer, transact_time
from tests.support.quickfix_stage import crossgate, eventually, free_ports, side_by_side
from tests.support.translating_rig import write_live_config

# Each version has a month of its own, so that no trader meets another's orders.
MONTHS = {"fix42": "K7", "fix44": "N7", "fix50sp2": "Z7"}
ROOTS = (("CL{}", "nymex-energy,future"), ("NG{}", "nymex-energy,future"))
ROOTS += (("OZC{} C0450", "cbot-agriculture,option"), ("OZC{} C0460", "cbot-agriculture,option"))
ROOTS += (("OZN{} C1120", "cbot-rates,option"),)


def spread_request(dialect, first, second):
    if dialect == "fix42":
        return f"35=c|320=U1|321=1|146=2|311={first}|319=1|54=1|311={second}|319=1|54=2"
    return f"35=c|320=U1|321=1|555=2|600={first}|623=1|624=1|600={second}|623=1|624=2"


def trade_everything(trader, dialect):
    crude, gas, corn, other_corn, notes = (root.format(MONTHS[dialect]) for root, _ in ROOTS)

    def send(*texts):
        trader.send(*[it.replace("60=<NOW>", transact_time()).replace("||", "|") for it in texts])

    send(rfq("an RFQ", corn), cross("R", corn), cross("C", notes, 3), cross("G", gas, 3, "20539=G", first=1))
    send(order(LONG_ID, symbol=crude), order("seller", symbol=crude, terms="54=2|38=4|40=2|44=7050"))
    trader.expect(f"11={LONG_ID}|39=1")
    send(replace(LONG_ID, "replace", symbol=crude))
    trader.expect("11=replace|150=5")
    send(cancel("replace", "cancel", symbol=crude), spread_request(dialect, corn, other_corn))
    defined = trader.expect("35=d|320=U1")
    spread = f"{defined.get(55)}|48={defined.get(48)}|22=8"
    for side in "12":
        send(order(f"spread{side}", symbol=spread, terms=f"54={side}|38=2|40=2|44=3"))


def wait_for_exchange(trader):
    def is_answered():
        trader.send("35=H|37=1|11=probe|54=1|55=CLF7")
        return trader.received("35=8|11=probe")

    trader.wait_for_logon()
    eventually(is_answered, "answer from the exchange")


@side_by_side
def stock_clients(folder):
    port, exchange_port = free_ports(2)
    config, capture = write_live_config(folder, port, exchange_port, MONTHS), folder / "exchange.pcap"
    rows = [f"{root.format(month)},{kind}" for month in MONTHS.values() for root, kind in ROOTS]
    with (folder / "instruments.csv").open("a") as instruments:
        instruments.writelines(f"{row},{number},1\n" for number, row in enumerate(rows, 3000))
    with ExitStack() as stack:
        stack.enter_context(crossgate(folder, "simulate", "--config", config, "--log", capture))
        stack.enter_context(crossgate(folder, "run", "--config", config))
        traders = {it: stack.enter_context(Peer(folder, it, it, "GW", port, is_stock=True)) for it in MONTHS}
        for dialect, trader in traders.items():
            wait_for_exchange(trader)
            trade_everything(trader, dialect)
        for trader in traders.values():
            for name in ("R-S", "C-S", "G-S", "spread2"):
                trader.expect(f"11={name}|39=2")
    return SimpleNamespace(traders=traders, config=config, capture=capture, state=folder / "state")


@pytest.fixture(params=MONTHS)
def trader(request, stock_clients):
    return stock_clients.traders[request.param]


def test_quickfix_refuses_nothing(trader):
    assert trader.complaints() == []


def test_an_order_is_partly_filled_replaced_and_cancelled(trader):
    order_id = trader.received(f"11={LONG_ID}")[0].get(37)
    reports = trader.received(f"35=8|37={order_id}")
    assert [[it.get(tag) for tag in (11, 41, 39, 38, 14, 151, 6)] for it in reports] == [
        [LONG_ID, None, "0", "10", "0", "10", "0"],
        [LONG_ID, None, "1", "10", "4", "6", "7050"],
        ["replace", LONG_ID, "1", "12", "4", "8", "7050"],
        ["cancel", "replace", "4", "12", "4", "0", "7050"],
    ]
    assert {(it.get(1), it.get(55)[:2]) for it in reports} == {("FUND", "CL")}


@pytest.mark.parametrize(("name", "statuses"), [("R-S", "A02"), ("G-S", "A02"), ("C-S", "012")])
def test_each_cross_fills_and_only_the_c_cross_is_not_held(trader, name, statuses):
    first, entered, *_ = reports = trader.received(f"35=8|11={name}")
    assert "".join(it.get(39) for it in reports) == statuses
    assert reports[-1].has("14=5|151=0|6=41|1=SELLER")
    if statuses[0] == "A":
        assert 1.9 <= (entered.mono_ns - first.mono_ns) / SECOND <= 6


def test_a_spread_is_defined_and_traded(trader):
    (defined,) = trader.received("35=d|320=U1")
    assert trader.received(f"11=spread1|39=2|48={defined.get(48)}|14=2|6=3")


@pytest.mark.parametrize(("source", "names"), [("capture", None), ("state", {"R", "C"})])
def test_an_audit_finds_each_rfc_lawful(stock_clients, source, names):
    command = [sys.executable, "-m", "gateway", "replay", getattr(stock_clients, source), "--format", "json"]
    options = ["--config", stock_clients.config, "--no-alerts"]
    result = subprocess.run([*command, *options], capture_output=True, cwd=ROOT)
    assert result.returncode == 0, result.stderr
    decisions = json.loads(result.stdout)["decisions"]
    assert [it["verdict"] for it in decisions] == ["compliant"] * 2 * len(MONTHS)
    assert names is None or {it["cross_id"] for it in decisions} == names
