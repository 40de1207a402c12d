"""Real QuickFIX is the exchange, and its store is deleted in mid-day."""

import re
import shlex
import shutil
import subprocess
import sys
import time
from types import SimpleNamespace

from tests.support.quickfix_peer import ROOT, Peer, transact_time
from tests.support.quickfix_stage import crossgate, eventually, free_ports, route, side_by_side, write_config


def fill_at_once(event):
    if not event.has("35=D"):
        return []
    names = f"37={event.get(11)}|11={event.get(11)}|17={time.monotonic_ns()}"
    return [f"35=8|{names}|150=F|39=2|55=ESH7|54=1|32=1|31=12.5|151=0|14=1|6=12.5"]


@side_by_side
def deleted_store(folder):
    fix_port, http_port, exchange_port = free_ports(3)
    config = write_config(folder, fix_port, http_port, route("desk1", "fix44", exchange_port))
    (venue := folder / "venue").mkdir()

    def exchange():
        return Peer(venue, "fix44", "EXCH", "GW-desk1", exchange_port, accept=True, answer=fill_at_once)

    def ctl(*arguments):
        command = [sys.executable, "-m", "gateway", "ctl", *arguments, "--config", config]
        return subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout

    def log():
        return (folder / "run.err").read_text()

    def trade(logons, *names):
        eventually(
            lambda: len(re.findall(r'"logged on".*/exchange|/exchange.*"logged on"', log())) == logons,
            "logon",
        )
        for name in names:
            trader.send(f"35=D|11={name}|21=1|55=ESH7|54=1|38=1|40=2|44=12.5|{transact_time()}")
            trader.expect(f"11={name}|39=2")

    with Peer(folder, "fix44", "desk1", "GW", fix_port) as trader:
        with crossgate(folder, "run", "--config", config):
            with exchange() as morning:
                trader.wait_for_logon()
                trade(1, "A", "B", "C")
            shutil.rmtree(venue / "quickfix")
            afternoon = exchange()
            try:
                eventually(lambda: "route stopped" in log() or afternoon.received("35=D"), "stop")
                trader.expect("35=j|372=8")
            except BaseException:
                afternoon.__exit__(None, None, None)
                raise
        with afternoon, crossgate(folder, "run", "--config", config):
            trader.wait_for_logon(2)
            status = ctl("status")
            (command,) = re.findall(r"To bring it back: crossgate ctl (.*)", status)
            done = ctl(*shlex.split(command))
            trade(2, "D")
    return SimpleNamespace(exchanges=(morning, afternoon), trader=trader, command=command, done=done)


def test_no_order_is_doubled(deleted_store):
    entered = [[event.get(11) for event in exchange.received("35=D")] for exchange in deleted_store.exchanges]
    assert entered == [["A", "B", "C"], ["D"]]
    assert [event.get(11) for event in deleted_store.trader.received("35=8")] == ["A", "B", "C", "D"]
    assert [text for text in deleted_store.trader.complaints() if "|35=2|" not in text] == []


def test_the_route_comes_back_as_the_manual_says(deleted_store):
    assert f"$ crossgate ctl {deleted_store.command}\n" in (ROOT / "docs/guides/day-to-day.md").read_text()
    assert deleted_store.done.endswith("The route is no longer stopped.\n")
