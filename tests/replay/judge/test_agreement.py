"""A live guard and an audit find the same undeclared crosses in the same traffic."""

import random
from collections import Counter
from contextlib import closing

import pytest

from gateway.replay.judge.undeclared import candidates
from gateway.replay.read.survey import spools
from tests.replay.support import replayed
from tests.support import binary_rig as binary
from tests.support import rig as fix

STEPS = 600


class Day:
    """Two desks of one firm and one of another. The exchange answers at once, or later, or refuses."""

    symbols = (fix.CRUDE, "CL|200=202701|167=FUT", fix.CORN_OPTION, "NOT ON FILE")

    def __init__(self, rig, seed):
        self.rig, self.random, self.seconds = rig, random.Random(seed), 0
        self.open = {route: {} for route in rig.traders}  # each order's instrument and side

    def run(self):
        for step in range(STEPS):
            route = self.random.choice(list(self.open))
            orders, name, chance = self.open[route], f"O{step}", self.random.random()
            old = self.random.choice(list(orders)[-5:]) if orders else None
            if old is None or chance < 0.45:
                orders[name] = self.random.choice(self.symbols), self.random.choice([1, 2])
                self.rig.traders[route].send(self.order(name, *orders[name]))
            elif chance < 0.65:
                orders[name] = orders.pop(old)
                self.rig.traders[route].send(self.replace(old, name, *orders[name]))
            elif chance < 0.85:
                self.rig.traders[route].send(self.cancel(old, name, *orders.pop(old)))
            else:
                self.rig.exchanges[route].send(self.fill(old, *orders.pop(old)))
            self.pause()
            exchange = self.rig.exchanges[route]
            for heard in exchange.take() if self.random.random() < 0.8 else ():
                exchange.send(self.answer(heard, is_refused=self.random.random() < 0.15))
            self.pause()

    def pause(self):
        self.seconds += self.random.choice([0.001, 0.001, 0.01, 0.2, 0.2, 1])
        self.rig.at(round(self.seconds, 3))

    def price(self, side):
        return 70 + self.random.randrange(-1, 6) * (-1 if side == 1 else 1)

    def order(self, name, symbol, side):
        lasts = self.random.choice(["", "", "", "59=1", "59=3"])
        return fix.order(name, symbol, side, self.price(side), lasts)

    def replace(self, old, name, symbol, side):
        return self.order(name, symbol, side).replace("35=D", f"35=G|41={old}")

    def cancel(self, old, name, symbol, side):
        return f"35=F|11={name}|41={old}|55={symbol}|54={side}"

    def fill(self, name, symbol, side):
        return f"35=8|11={name}|150=F|39=2|55={symbol}|54={side}|31=70|32=1"

    def answer(self, heard, is_refused):
        if heard[35] == "D":
            return f"35=8|11={heard[11]}|150={8 * is_refused}|39={8 * is_refused}"
        outcome = "35=9|39=0" if is_refused else {"G": "35=8|150=5|39=0", "F": "35=8|150=4|39=4"}[heard[35]]
        return f"{outcome}|11={heard[11]}|41={heard[41]}"


class BinaryDay(Day):
    """An order keeps its OrderID, which is the number of its first ClOrdID."""

    symbols = (binary.CRUDE, binary.CORN_OPTION, 42)

    def __init__(self, rig, seed):
        super().__init__(rig, seed)
        self.numbers = {}

    def order(self, name, symbol, side):
        self.numbers[name] = int(name[1:]) + 1
        return self.request(514, name, symbol, side, Price=str(self.price(side)), OrdType="2", OrderQty=1)

    def replace(self, old, name, symbol, side):
        self.numbers[name] = self.numbers[old]
        terms = {"Price": str(self.price(side)), "OrdType": "2", "OrderQty": 1}
        return self.request(515, name, symbol, side, OrderID=self.numbers[name], **terms)

    def cancel(self, old, name, symbol, side):
        self.numbers[name] = self.numbers[old]
        return self.request(516, name, symbol, side, OrderID=self.numbers[name])

    def request(self, template, name, symbol, side, **more):
        ids = {"ClOrdID": name, "OrderRequestID": int(name[1:]), "PartyDetailsListReqID": 7}
        return binary.frame(template, SecurityID=symbol, Side=side, **ids, **more)

    def fill(self, name, symbol, side):
        return binary.frame(
            525, ClOrdID=name, OrderID=self.numbers[name], OrdStatus=2, LastPx="70", Side=side
        )

    def answer(self, heard, is_refused):
        template = {514: (522, 523), 515: (531, 536), 516: (534, 535)}[heard.template][is_refused]
        name = heard.get("ClOrdID")
        ids = {"ClOrdID": name, "OrderID": self.numbers[name], "OrderRequestID": heard.get("OrderRequestID")}
        return binary.frame(template, **ids)


def alerts_in(decisions):
    """The route, the time and the incoming order of each."""
    return Counter((it["route"], it["time"], it["detail"].split()[1]) for it in decisions)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("make_rig", "make_day"), [(fix.Rig, Day), (binary.BinaryRig, BinaryDay)])
def test_the_same_orders_raise_alerts(tmp_path, monkeypatch, make_rig, make_day, seed):
    if seed % 2:  # so that many an order's story runs over the edge of a span
        monkeypatch.setattr(candidates, "SPAN_ROWS", 64)
        monkeypatch.setattr(spools, "STRIDE", 8)
    with closing(make_rig(tmp_path, routes={"a": {}, "b": {}, "c": {"firm": "OTHER"}})) as rig:
        make_day(rig, seed).run()
    live = alerts_in(it.to_json() for it in rig.decisions)
    assert live.total() > 10
    assert alerts_in(replayed(tmp_path / "state", "--config", tmp_path / "crossgate.toml").decisions) == live
