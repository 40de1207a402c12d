"""One random day, over a FIX route and over a translating one, each to the simulator."""

import random
from collections import Counter
from contextlib import closing
from decimal import Decimal

import pytest

from tests.proxy.translating.messages import cancel, cross, named, order, replace, rfq
from tests.replay.support import replayed
from tests.support.translating_rig import SimulatedRig

SYMBOLS = ("CLF7", "CLH7", "OZCH7 C0450", "ESH7 C6000")
STEPS = 250


class Day:
    """It chooses from what its trader has heard, so two days part for good at their first difference."""

    def __init__(self, rig, seed):
        self.rig, self.random, self.dialect = rig, random.Random(seed), rig.trader.route.dialect
        self.symbols, self.seen = {}, []
        self.open = {}  # the latest report on each open order, by OrderID

    def run(self):
        acts = [self.new] * 8 + [self.replace] * 3 + [self.cancel] * 2 + [self.cross, self.cross, self.status]
        for step in range(STEPS):
            name = f"{step}" + self.random.choice(["", "-with-a-tail-that-makes-it-too-long"])
            self.rig.trader.send(*self.random.choice(acts)(name))
            self.rig.wait(self.random.choice([0, 0, 0.01, 1, 6]))
            self.listen()
        self.rig.wait(60)
        self.listen()
        return self.seen

    def listen(self):
        for heard in self.rig.trader.take():
            if heard[35] == "8" and heard[37] != "NONE":
                self.open[heard[37]] = heard
                if heard[151] == "0":
                    del self.open[heard[37]]
            if heard[35] not in ("R", "f"):  # iLink 3 carries no market data
                self.seen.append(self.essence(heard))

    def essence(self, heard):
        if heard[35] != "8":
            return heard.pick(35, 11, 41, 39, 131, 297, 434)
        if heard[39] == "8":  # the FIX simulator repeats no terms in a rejection
            return heard.pick(35, 11, 41, 150, 39, 54, 14, 151)
        prices = [round(Decimal(heard.get(tag, 0)), 6) for tag in (44, 31, 6)]
        return (*heard.pick(35, 11, 41, 150, 39, 1, 55, 107, 54, 38, 14, 151), heard.get(32, "0"), *prices)

    def terms(self, side, least=1):
        quantity, price = least + self.random.randrange(9), Decimal(self.random.randrange(160, 170)) / 4
        return f"54={side}|38={quantity}|40=2|44={price}"

    def new(self, name):
        symbol, terms = self.random.choice(SYMBOLS), self.terms(self.random.choice("12"))
        return [order(name, f"59={self.random.choice('0003')}", symbol, self.dialect, terms)]

    def any_open(self):
        report = self.random.choice(list(self.open.values()))
        return report, report.get(107, report[55])

    def replace(self, name):
        if not self.open:
            return self.new(name)
        report, symbol = self.any_open()
        terms = self.terms(report[54], int(report[14]) + 1)
        text = replace(report[11], name, "59=0|9768=Y", symbol=symbol, dialect=self.dialect, terms=terms)
        return [text.replace("FUND", report[1])]

    def cancel(self, name):
        if not self.open:
            return self.new(name)
        report, symbol = self.any_open()
        return [cancel(report[11], name, "", symbol, self.dialect, report[54])]

    def status(self, name):
        if not self.open:
            return self.new(name)
        report, symbol = self.any_open()
        return [f"35=H|11={report[11]}|{named(symbol, self.dialect)}|54={report[54]}"]

    def cross(self, name):
        symbol, dialect = self.random.choice(SYMBOLS), self.dialect
        if symbol.startswith("CL"):
            return [cross(name, symbol, 3, "20539=G", dialect, first=self.random.choice([1, 2]))]
        if symbol.startswith("ES"):
            # The last one's pre-cross period ends first, since an iLink 2 exchange refuses with a 35=j.
            self.rig.wait(6 if dialect == "ilink2" else 0)
            return [cross(name, symbol, 3, dialect=dialect)]
        asks = [rfq(f"Q{name}", symbol, dialect)] if self.random.random() < 0.8 else []
        return [*asks, cross(name, symbol, 20, dialect=dialect)]


@pytest.mark.parametrize("seed", range(3))
def test_the_trader_sees_the_same_day(make, dialect, seed):
    plain, translating = (make(SimulatedRig, dialect=dialect, translates=it) for it in (False, True))
    expected, seen = Day(plain, seed).run(), Day(translating, seed).run()
    for place, (one, other) in enumerate(zip(seen, expected, strict=False)):
        assert one == other, f"at message {place}"
    assert len(seen) == len(expected)
    assert translating.verdicts == plain.verdicts
    statuses = Counter(it[4] for it in seen if it[0] == "8")
    assert min(statuses[it] for it in "0124A") > 5


@pytest.mark.parametrize("settings", [{}, {"auto_rfq": True}, {"exchange": {"prices": "display"}}])
def test_its_journal_replays_as_it_ran_and_its_audit_has_the_traders_ids(tmp_path, settings):
    with closing(SimulatedRig(tmp_path, **settings)) as rig:
        Day(rig, 0).run()
        rig.restart()
        Day(rig, 1).run()
    state, instruments = tmp_path / "state", ("--instruments", tmp_path / "instruments.csv")
    assert replayed(state, "--enforce", *instruments).decisions == [it.to_json() for it in rig.decisions]
    audited = replayed(state, "--no-alerts", *instruments).decisions
    assert {it["verdict"] for it in audited} == {"compliant"}
    assert any("too-long" in it["cross_id"] for it in audited)
    assert {it["cross_id"] for it in audited} <= {it.cross_id for it in rig.decisions}
    alerts = [it for it in replayed(state, *instruments).decisions if it["reason"] == "UNDECLARED_CROSS"]
    assert any("too-long" in " ".join(it["orders"]) and "too-long" in it["detail"] for it in alerts)
    assert "~" not in str(alerts)
