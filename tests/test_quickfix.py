"""Real QuickFIX, validating against fix_specs/, trades through real `crossgate` processes in real time."""

import itertools
import json
import subprocess
import sys
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from gateway.clock import SECOND
from gateway.fix.wire.codec import frame
from gateway.fix.wire.timestamps import parse_timestamp
from tests.support.quickfix_dictionary import DICTIONARIES, STOCK_DIR, validate
from tests.support.quickfix_peer import ROOT, Event, Peer, transact_time
from tests.support.quickfix_stage import crossgate, eventually, free_ports, route, side_by_side, write_config

CORN = "OZCH7 C0450"


def about(dialect, symbol):
    return f"55={symbol[:2]}|107={symbol}" if dialect == "ilink2" else f"55={symbol}"


def rfq(name, naming):
    return f"35=R|131={name}|146=1|{naming}"


def terms(naming):
    return f"21=1|{naming}|{transact_time()}|40=2|44=12.5"


def cross(name, naming, protocol=None):
    sides = f"552=2|54=1|11={name}-b|1=ONE|38=50|54=2|11={name}-s|1=TWO|38=50"
    declared = f"550=1|20539={protocol}" if protocol else "550=0"
    return f"35=s|548={name}|549=3|{declared}|{sides}|{terms(naming)}"


def wait_for_exchange(trader, naming, name="probe"):
    """The gateway answers 35=j until its exchange session is up."""
    numbers = itertools.count()

    def is_answered():
        trader.send(f"35=H|11={name}{next(numbers)}|54=1|{naming}")
        return [event for event in trader.received("35=8") if event.get(11).startswith(name)]

    trader.wait_for_logon()
    eventually(is_answered, "answer from the exchange")


def exchange_answers(event):
    report = f"35=8|37=1|17=1|55={CORN}|6=0"
    if event.has("35=H"):
        return [f"{report}|11={event.get(11)}|150=I|39=8|54=1|151=0|14=0"]
    if event.has("35=R"):
        return [f"35=b|131={event.get(131)}|297=0"]
    if event.has("35=s"):
        return [
            f"{report}|11={name}|548={event.get(548)}|150=F|39=2|54={side}|32=50|31=12.5|151=0|14=50"
            for name, side in zip(event.all(11), event.all(54), strict=True)
        ]
    return []


@side_by_side
def both_ends(folder):
    fix_port, exchange_port = free_ports(2)
    config = write_config(folder, fix_port, 0, route("DESK", "fix44", exchange_port))
    with (
        Peer(
            folder, "fix44", "EXCH", "GW-DESK", exchange_port, accept=True, answer=exchange_answers
        ) as exchange,
        crossgate(folder, "run", "--config", config),
        Peer(folder, "fix44", "DESK", "GW", fix_port) as trader,
    ):
        wait_for_exchange(trader, f"55={CORN}")
        trader.send(rfq("Q", f"55={CORN}"), cross("X", f"55={CORN}"))
        trader.expect("11=X-s|39=2")
    return trader, exchange


def test_an_early_cross_is_held_released_on_time_and_filled(both_ends):
    trader, exchange = both_ends
    (asked,), (entered,) = exchange.received("35=R|131=Q"), exchange.received("35=s|548=X")
    assert 5.0 <= (entered.mono_ns - asked.mono_ns) / SECOND <= 5.3
    for name in ("X-b", "X-s"):
        pending, filled = trader.received(f"35=8|11={name}|548=X")
        assert pending.has("39=A|150=A")
        assert pending.mono_ns < entered.mono_ns
        assert filled.has("39=2|32=50")
    assert trader.complaints() == exchange.complaints() == []


def trade_everything(trader, dialect, month):
    def naming(root, strike=""):
        return about(dialect, f"{root}{month}{strike}")

    corn, beans, crude = naming("OZC", " C0450"), naming("OZS", " C1000"), naming("CL")
    gas, gold, oil = naming("NG"), naming("GC"), naming("HO")
    trader.send(rfq("QR", corn), cross("R", corn), cross("C", naming("OZN", " C1120")))
    trader.send(cross("G", crude, "G"), cross("A", oil, "A"))  # the gateway sends this one's RFQ
    trader.send(rfq("QA", gas))
    for protocol, instrument, time_in_force in (("G", gold, 0), ("A", gas, 3)):
        order = f"38=50|{terms(instrument)}|20539={protocol}|20540=L{protocol}"
        trader.send(
            f"35=D|11=L{protocol}-b|54=1|59=0|{order}|20541=1",
            f"35=D|11=L{protocol}-s|54=2|59={time_in_force}|{order}|20541=2",
        )
    # And each other answer that the gateway writes itself.
    trader.send(cross("NO", naming("ES", " C6000"), "G"), rfq("QH", beans), cross("H", beans))
    trader.expect("11=H-b|39=A")
    trader.send(f"35=G|11=H-g|41=H-b|54=1|38=60|{terms(beans)}")
    trader.send(f"35=F|11=H-f|41=H-b|54=1|{beans}|{transact_time()}")


@side_by_side
def every_dialect(folder):
    fix_port, exchange_port = free_ports(2)
    routes = [route(dialect, dialect, exchange_port, "rules.auto_rfq = true") for dialect in DICTIONARIES]
    config, log = write_config(folder, fix_port, 0, *routes), folder / "exchange.log"
    with ExitStack() as stack:
        simulator = stack.enter_context(crossgate(folder, "simulate", "--config", config, "--log", log))
        stack.enter_context(crossgate(folder, "run", "--config", config))
        traders = {
            name: stack.enter_context(Peer(folder, name, name, "GW", fix_port)) for name in DICTIONARIES
        }
        for dialect, trader in traders.items():
            wait_for_exchange(trader, about(dialect, "ESH7"))
        for (dialect, trader), month in zip(traders.items(), ("H7", "K7", "N7", "Z7"), strict=True):
            trade_everything(trader, dialect, month)
        for trader, name in itertools.product(traders.values(), ("R", "C", "G", "A", "LG", "LA")):
            trader.expect(f"11={name}-s|39=2")

        simulator.terminate()
        assert simulator.wait(10) == 0
        for dialect, trader in traders.items():
            trader.send(f"35=D|11=late|54=1|38=1|{terms(about(dialect, 'ESH7'))}")
            trader.expect("35=j|379=late|380=4")
        stack.enter_context(crossgate(folder, "simulate", "--config", config, "--log", log))
        for dialect, trader in traders.items():
            wait_for_exchange(trader, about(dialect, "ESH7"), "again")
    lines = [line.partition(" : ") for line in log.read_text().replace("\x01", "|").splitlines()]
    record = [Event("in", parse_timestamp(stamp.encode()), text) for stamp, _, text in lines]
    return SimpleNamespace(traders=traders, record=record, config=config, log=log)


@pytest.mark.parametrize("dialect", DICTIONARIES)
def test_all_four_protocols_fill_lawfully(every_dialect, dialect):
    trader = every_dialect.traders[dialect]
    for name, side in itertools.product(("R", "C", "G", "A", "LG", "LA"), "bs"):
        assert trader.received(f"11={name}-{side}|39=2|14=50|6=12.5")
    assert trader.received("11=C-s|32=10|58=BPM allocation")
    assert not trader.received("548=C|39=A")
    assert trader.complaints() == []

    entered = [event for event in every_dialect.record if event.has(f"49=GW-{dialect}")]

    def seconds(first, second):
        (earlier,), (later,) = ([event for event in entered if event.has(it)] for it in (first, second))
        return (later.mono_ns - earlier.mono_ns) / SECOND

    (automatic,) = [
        event.get(131) for event in entered if event.has("35=R") and event.get(55).startswith("HO")
    ]
    for first, second in (
        ("131=QR", "548=R"),
        ("11=G-b", "11=G-s"),
        ("11=LG-b", "11=LG-s"),
        (f"131={automatic}", "11=A-b"),
        ("131=QA", "11=LA-b"),
    ):
        assert 5 <= seconds(first, second) <= 30
    assert seconds("11=A-b", "11=A-s|59=3") == seconds("11=LA-b", "11=LA-s|59=3") == 0


@pytest.mark.parametrize("dialect", DICTIONARIES)
def test_what_the_gateway_sends_to_the_exchange_is_in_our_dictionaries(every_dialect, dialect):
    entered = [event for event in every_dialect.record if event.has(f"49=GW-{dialect}")]
    assert {event.get(35) for event in entered} >= {"A", "D", "R", "s"}
    for event in entered:
        assert not event.get(20539)
        validate(dialect, event.text.replace("|", "\x01"))


@pytest.mark.parametrize("dialect", ["fix42", "fix44", "fix50sp2"])
def test_every_answer_is_valid_against_the_stock_dictionary(every_dialect, dialect):
    trader = every_dialect.traders[dialect]
    for own in ("548=R|150=A", "548=NO|150=8", "548=H|150=4", "35=j|372=G", "35=j|380=4"):
        assert trader.received(own), own
    for event in trader.received():
        (_, version), _, *fields, _ = event.fields
        body = "".join(f"{tag}={value}\x01" for tag, value in fields if (tag, dialect) != ("548", "fix42"))
        validate(dialect, frame(version.encode(), body.encode()).decode(), STOCK_DIR)


@pytest.mark.parametrize("dialect", DICTIONARIES)
def test_the_gateways_numbers_outlive_the_simulator_and_nothing_enters_twice(every_dialect, dialect):
    entered = [event for event in every_dialect.record if event.has(f"49=GW-{dialect}")]
    assert any(event.get(11).startswith("again") for event in entered if event.has("35=H"))
    numbers = [int(event.get(34)) for event in entered]
    assert numbers == sorted(set(numbers))


def test_replay_reads_the_simulators_log(every_dialect):
    command = [sys.executable, "-m", "gateway", "replay", every_dialect.log, "--format", "json"]
    result = subprocess.run([*command, "--config", every_dialect.config], capture_output=True, cwd=ROOT)
    assert result.returncode == 0, result.stderr
    verdicts = [(it["cross_id"], it["verdict"]) for it in json.loads(result.stdout)["decisions"]]
    assert verdicts.count(("R", "compliant")) == verdicts.count(("C", "compliant")) == len(DICTIONARIES)


@side_by_side
def example(folder):
    ports = dict(zip(("9878", "9879", "9539"), map(str, free_ports(3)), strict=True))
    with crossgate(folder, "init", folder) as init:
        assert init.wait(30) == 0
    config, settings = folder / "crossgate.toml", folder / "trader.cfg"
    settings.write_text((ROOT / "examples/trader.cfg").read_text().replace("../", f"{ROOT}/"))
    for path, (usual, free) in itertools.product((config, settings), ports.items()):
        path.write_text(path.read_text().replace(f":{usual}", f":{free}").replace(f"={usual}", f"={free}"))
    with crossgate(folder, "simulate", "--config", config), crossgate(folder, "run", "--config", config):
        eventually(lambda: "logged on" in (folder / "simulate.err").read_text(), "logon at the simulator")
        command = [sys.executable, ROOT / "examples/trader.py", settings]
        return subprocess.run(command, capture_output=True, text=True, timeout=60)


def test_the_example_trader_works_against_the_starter_config(example):
    assert example.returncode == 0, example.stdout + example.stderr
    statuses = [line.split()[3] for line in example.stdout.splitlines()]
    assert statuses == ["held", "held", "entered", "entered", "filled", "filled"]


COMPONENTS = {
    "fix42": "55=LO|167=OPT|200=202703|201=1|202=75|207=XNYM",
    "fix44": "55=LO|167=OPT|200=202704|201=1|202=75|207=XNYM",
    "fix50sp2": "55=LO|461=OCAFPS|541=20270415|202=75|207=XNYM",
}


@side_by_side
def by_components(folder):
    fix_port, exchange_port = free_ports(2)
    config = write_config(folder, fix_port, 0, *[route(it, it, exchange_port) for it in COMPONENTS])
    config.write_text(config.read_text().replace('rules.edition = "2020-04-06"', ""))
    with ExitStack() as stack:
        stack.enter_context(crossgate(folder, "simulate", "--config", config))
        stack.enter_context(crossgate(folder, "run", "--config", config))
        traders = {it: stack.enter_context(Peer(folder, it, it, "GW", fix_port)) for it in COMPONENTS}
        for dialect, trader in traders.items():
            wait_for_exchange(trader, COMPONENTS[dialect])
        # Only now, since every session hears of an RFQ, and one that is not yet up would ask for a resend.
        for dialect, trader in traders.items():
            trader.send(rfq("Q", COMPONENTS[dialect]), cross("X", COMPONENTS[dialect]))
        for trader in traders.values():
            trader.expect("11=X-s|39=2")
    return traders


@pytest.mark.parametrize("dialect", COMPONENTS)
def test_an_energy_option_named_by_components_is_held_for_15_s_released_and_filled(by_components, dialect):
    trader = by_components[dialect]
    for name in ("X-b", "X-s"):
        held, entered, filled = trader.received(f"35=8|11={name}")
        assert (held.get(39), entered.get(39), filled.get(39)) == ("A", "0", "2")
        assert 14.9 <= (entered.mono_ns - held.mono_ns) / SECOND <= 16
        assert held.has(COMPONENTS[dialect]) and filled.has(COMPONENTS[dialect])
    assert trader.complaints() == []
