"""What the traders send and how the exchange answers, as pipe-delimited FIX 4.4."""

import itertools
import re

from tests.recovery.invariants import RFQ_WAIT_S

_TIME = "60=20270115-15:00:00"
R_CROSS_SYMBOLS = {
    "2020-04-06": ("ZCH7", "ZSH7", "OZCH7 C0450", "LOH7 C7000"),
    "2026-02-23": ("OZCH7 C0450", "LOH7 C7000"),
}
_C_CROSS_SYMBOL = "OZNH7 C1120"
_SIDE = re.compile(r"(54=\d\|11=(\w+)\|)38=1\|")
_LEADING_SIDE_FIELDS = (
    "526=SEC-{0}|",
    "453=2|448=FIRM-{0}|447=D|452=1|448=USER-{0}|447=D|452=12|",
    "1=ACCT-{0}|",
)
_TRAILING_SIDE_FIELDS = (
    "58=NOTE-{0}|",
    "439=FIRM-{0}|",
    "440=CLEAR-{0}|",
    "9707=GIVEUP-{0}|",
    "7928=SMP-{0}|",
)


def route_config(name, exchange_port, rfq_ack=True, refusals="business"):
    return f"""
[[route]]
name = "{name}"
firm = "ACME"
dialect = "fix44"
trader = {{ sender_comp_id = "GW", target_comp_id = "TRADER-{name}", refusals = "{refusals}" }}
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
    cross_type = 20 if symbol.startswith("OZC") else 1  # or a grain option would cross by C, where it may
    sides = f"552=2|54=1|11={name}a|38=1|54=2|11={name}b|38=1|"
    return f"35=s|548={name}|549={cross_type}|{more}{sides}55={symbol}|{_TIME}|40=2|44=100|"


def cancel(name, original, symbol="ESH7", side=1):
    return f"35=F|41={original}|11={name}|55={symbol}|54={side}|{_TIME}|38=1|"


def replace(name, original):
    return f"35=G|41={original}|11={name}|55=ESH7|54=1|{_TIME}|38=2|40=2|44=101|"


def status(name, original, symbol="ESH7", side=1):
    return f"35=H|11={original}|790={name}|55={symbol}|54={side}|"


def with_side_fields(text, random):
    """Gives each side of a cross fields that bear its ClOrdID. Mostly both have the same tags."""

    def some_fields():
        return [
            [it for it in its if random.random() < 0.5]
            for its in (_LEADING_SIDE_FIELDS, _TRAILING_SIDE_FIELDS)
        ]

    def fill_in(side):
        leading, trailing = usual if random.random() < 0.85 else some_fields()
        return side[1] + "".join([*leading, "38=1|", *trailing]).format(side[2])

    usual = some_fields()
    return _SIDE.sub(fill_in, text) if text.startswith("35=s") else text


def deal(name, random, symbols):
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
        steps.append((delay_s + random.choice([0, 1, 5]), cancel(f"{name}c", f"{name}a", symbol)))
    return steps


def second_thoughts(name, random, symbols):
    """As `deal`, but the trader goes on to cancel, replace or ask about what it sent."""

    def soon():
        return random.choice([0, 0.05, 1, 4.99, 5.05, 8])

    first, second = f"{name}a", f"{name}b"
    kind = random.choice(["order", "G", "C", "R", "R", "worked G", "worked G"])
    if kind == "G":
        link, just_after_s = f"20539=G|20540={name}|20541=", 5 + random.random() * 0.3
        return [
            (0, order(first, more=f"{link}1|")),
            (0.1, order(second, side=2, more=f"{link}2|")),
            (random.choice([soon(), just_after_s]), replace(f"{name}r", first)),
        ]
    if kind == "order":
        delay_s, later = soon(), random.choice([cancel, status])(f"{name}c", f"{name}r")
        two_lots = order(first).replace("38=1|", "38=2|")
        return [(0, two_lots), (delay_s, replace(f"{name}r", first)), (delay_s + soon(), later)]
    if kind == "C":
        symbol = _C_CROSS_SYMBOL
        steps = [(0, cross(name, symbol, "550=0|20539=C|"))]
    elif kind == "R":
        symbol = random.choice(symbols)
        steps = [(0, rfq(f"{name}q", symbol)), (0, cross(name, symbol))]
    else:
        symbol = "ESH7"
        steps = [(0, cross(name, symbol, "550=1|20539=G|"))]

    delay_s, thought = soon(), random.choice(["each side", "whole", "status"])
    if thought == "whole":
        sides = f"552=2|54=1|41={first}|11={name}c|38=1|54=2|41={second}|11={name}d|38=1|"
        return [*steps, (delay_s, f"35=u|548={name}u|551={name}|549=1|550=0|{sides}55={symbol}|{_TIME}|")]
    write, letters = (cancel, "cd") if thought == "each side" else (status, "hi")
    texts = [write(name + letters[0], first, symbol, 1), write(name + letters[1], second, symbol, 2)]
    random.shuffle(texts)
    return [*steps, (delay_s, texts[0]), (delay_s + random.choice([0, 1]), texts[1])]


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
