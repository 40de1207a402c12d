"""What the traders send and how the exchange answers, as pipe-delimited FIX 4.4."""

import itertools

from tests.recovery.invariants import RFQ_WAIT_S

_TIME = "60=20270115-15:00:00"
_R_CROSS_SYMBOLS = ("ZCH7", "ZSH7", "OZCH7 C0450", "LOH7 C7000")


def route_config(name, exchange_port, rfq_ack=True):
    return f"""
[[route]]
name = "{name}"
firm = "ACME"
dialect = "fix44"
trader = {{ sender_comp_id = "GW", target_comp_id = "TRADER-{name}" }}
[route.exchange]
connect = "127.0.0.1:{exchange_port}"
sender_comp_id = "GW"
target_comp_id = "EXCH-{name}"
rfq_ack = {str(rfq_ack).lower()}
"""


def order(name, symbol="ESH7", side=1, more=""):
    return f"35=D|11={name}|55={symbol}|54={side}|{_TIME}|38=1|40=2|44=100|{more}"


def rfq(name, symbol):
    return f"35=R|131={name}|146=1|55={symbol}|"


def cross(name, symbol, more="550=0|"):
    sides = f"552=2|54=1|11={name}a|38=1|54=2|11={name}b|38=1|"
    return f"35=s|548={name}|549=1|{more}{sides}55={symbol}|{_TIME}|40=2|44=100|"


def deal(name, random, symbols=_R_CROSS_SYMBOLS):
    """One piece of a trader's business, early, timely or late: pairs of a delay in seconds and a message."""

    def near_an_edge(wait_s):
        return random.choice([0, 0, 1, wait_s - 0.01, wait_s + 0.05, wait_s + 2, 29.6, 29.9, 31])

    kind = random.choice(["order", "R", "R", "R twice", "no RFQ", "G", "worked G", "A", "worked A"])
    if kind == "order":
        return [(0, order(f"{name}-{index}")) for index in range(random.randint(1, 5))]
    if kind == "worked G":
        return [(0, cross(name, "ESH7", "550=1|20539=G|"))]
    if kind == "G":
        link = f"20539=G|20540={name}|20541="
        first, second = order(f"{name}a", more=f"{link}1|"), order(f"{name}b", side=2, more=f"{link}2|")
        return [(0, first), (near_an_edge(5), second)]

    symbol = "CLH7" if kind.endswith("A") else random.choice(symbols)
    delay_s = near_an_edge(RFQ_WAIT_S[symbol])
    steps = [] if kind == "no RFQ" else [(0, rfq(f"{name}q", symbol))]
    if kind == "A":
        link = f"20539=A|20540={name}|20541="
        steps.append((delay_s, order(f"{name}a", symbol, 1, f"59=0|{link}1|")))
        steps.append((delay_s + 0.001, order(f"{name}b", symbol, 2, f"59=3|{link}2|")))
    elif kind == "worked A":
        steps.append((delay_s, cross(name, symbol, "550=1|20539=A|")))
    else:
        steps.append((delay_s, cross(name, symbol)))
    if kind == "R twice":
        steps.append((delay_s + random.choice([0, 6, 10]), cross(f"{name}x", symbol)))
    elif kind == "R" and random.random() < 0.4:
        cancel = f"35=F|41={name}a|11={name}c|55={symbol}|54=1|{_TIME}|38=1|"
        steps.append((delay_s + random.choice([0, 1, 5]), cancel))
    return steps


class Venue:
    """Accepts everything."""

    def __init__(self, rfq_ack=True):
        self._rfq_ack = rfq_ack
        self._exec_ids = itertools.count(1)

    def answer(self, message):
        if message[35] == "R":
            return [f"35=b|131={message[131]}|297=0|"] if self._rfq_ack else []
        sides = [value for tag, value in message.fields if tag == "54"]
        return [
            f"35=8|37=O{name}|11={name}|17=EX{next(self._exec_ids)}|150=0|39=0|55={message[55]}|54={side}|"
            "151=1|14=0|6=0|"
            for name, side in zip(message.ids, sides, strict=True)
        ]
