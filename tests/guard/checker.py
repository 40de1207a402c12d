"""Rule 539.C as an exchange's investigator would apply it. It shares no code and no data with the gateway.

It sees the messages that entered, and when. An order's ID tells it which cross the order belongs to.
"""

from collections import defaultdict
from typing import NamedTuple

SECOND = 10**9
LONGEST = 30 * SECOND
CORN, MILK, NOTE = "OZCH7 C0450", "DCH7 C1800", "OZNH7 C1120"
CRUDE, INDEX, BITCOIN = "LOF7 C7000", "ESH7 C6000", "BTCH7 C90000"
OPTIONS = (CORN, MILK, NOTE, CRUDE, INDEX, BITCOIN)

# Each instrument's protocols and their waits in seconds. One that is not here is forbidden. Of an option's,
# the first is what the exchange runs for an RFC that asks for none.
_2020 = {
    CORN: {"R": 5},
    MILK: {"R": 5},
    NOTE: {"C": 0},
    CRUDE: {"R": 15, "A": 5},
    INDEX: {"C": 0},
    BITCOIN: {"C": 0},
    "CLF7": {"G": 5, "A": 5},
    "ESH7": {"G": 5},
}
_2024 = _2020 | {CORN: {"C": 0}, CRUDE: {"R": 15}, "CLF7": {"G": 5}}
_2026 = _2024 | {CORN: {"C": 0, "R": 5}, MILK: {"R": 5, "C": 0}, NOTE: {"C": 0, "R": 15}}
WAITS_S = {"2020-04-06": _2020, "2024-04-19": _2024, "2026-02-23": _2026}


# How order systems spell each instrument, as tag 55 and the fields that follow it.
NAMINGS = {
    CORN: [
        CORN,
        "OZCH27 C0450",
        "OZC|167=OPT|200=202703|201=1|202=450",
        "OZC|461=OCAFPS|541=20270219|202=450",
    ],
    CRUDE: [CRUDE, "LOF27 C7000", "LO|167=OPT|200=202701|201=1|202=70|207=XNYM"],
    NOTE: [NOTE, "OZN|167=OPT|200=202703|201=1|202=112"],
    INDEX: [INDEX, "ES|167=OPT|200=202703|201=1|202=6000"],
    MILK: [MILK, "DCH27 C1800"],
    BITCOIN: [BITCOIN],
    "CLF7": ["CLF7", "CLF27", "CL|167=FUT|200=202701"],
    "ESH7": ["ESH7", "ES|200=202703"],
    "OZCH7 C0460": ["OZCH7 C0460", "OZC|167=OPT|200=202703|201=1|202=460"],
    "OZCH7 P0450": ["OZC|167=OPT|200=202703|201=0|202=450"],
    "LOF7 C7050": ["LOF7 C7050", "LO|167=OPT|200=202701|201=1|202=70.5"],
    "LO2F7 C7000": ["LO|167=OPT|200=202701w2|201=1|202=70"],
}
# An RFQ in one of these backs nothing.
NEIGHBOURS = {CORN: ["OZCH7 C0460", "OZCH7 P0450"], CRUDE: ["LOF7 C7050", "LO2F7 C7000"]}
_NAMING_TAGS = (55, 167, 461, 200, 541, 201, 202, 207)
_LISTED_AS = {
    frozenset(f"55={it}".split("|")): symbol for symbol, namings in NAMINGS.items() for it in namings
}


def as_listed(message):
    """The message with the exchange's own symbol in tag 55."""
    naming = frozenset(f"{tag}={message[tag]}" for tag in _NAMING_TAGS if tag in message)
    return {**message, 55: _LISTED_AS[naming]}


def run_as(edition, symbol, cross_type):
    """The protocol of an RFC."""
    return {"20": "R", "21": "C"}.get(str(cross_type)) or next(iter(WAITS_S[edition][symbol]))


class Attempt(NamedTuple):
    at: int
    firm: str
    symbol: str
    name: str
    protocols: set  # the one that it enters by, and R too if the trader asked the gateway for that wait


class Entry(NamedTuple):
    at: int
    firm: str
    message: dict
    was_refused: bool


def cross_of(message):
    """IDs run: G, A or X for an RFC; serial number, dash, and the order's own part."""
    return message.get(548) or message[11].partition("-")[0]


def violations(edition, entries):
    rfqs, crosses = defaultdict(list), defaultdict(list)
    for entry in sorted(entries, key=lambda entry: entry.at):
        if entry.message[35] == "R" and not entry.was_refused:
            rfqs[entry.firm, entry.message[55]].append(entry.at)
        elif entry.message[35] in ("s", "D", "G"):
            crosses[cross_of(entry.message)].append(entry)
    found = {}
    for name, parts in crosses.items():
        first = parts[0].message
        protocol = run_as(edition, first[55], first[549]) if first[35] == "s" else name[0]
        wait_s = WAITS_S[edition][first[55]].get(protocol)
        if fault := _fault(protocol, wait_s, parts, rfqs[parts[0].firm, first[55]]):
            found[name] = fault
    return found


def _fault(protocol, wait_s, parts, rfqs):
    orders = [part for part in parts if part.message[35] != "G"]
    if not orders:
        return None
    first, last = orders[0], orders[-1]
    if protocol == "G" and len(orders) == 1 and not first.message[11].endswith("-2"):
        return None  # only an order, so far
    if wait_s is None:
        return "forbidden"
    wait = wait_s * SECOND
    if protocol == "G":
        changes = [part.at for part in parts[: parts.index(last)] if not part.was_refused]
        if len(orders) == 1 or first.was_refused:
            return "no first order"
        return "early" if last.at - changes[-1] < wait else None
    if protocol == "A" and ([it.message[59] for it in orders] != ["0", "3"] or last.at - first.at > SECOND):
        return "bad sequence"
    if protocol == "C":
        return None
    usable = [at for at in rfqs if first.at - at >= wait and last.at - at <= LONGEST]
    if not usable:
        return "no RFQ in the window"
    rfqs.remove(usable[0])
    return None


def plainly_lawful(edition, attempts, entries, answered_at):
    """The crosses that any reading would let in."""
    lawful = set()
    for at, firm, symbol, name, protocols in attempts:
        if not protocols <= WAITS_S[edition][symbol].keys():
            continue
        mine = [it for it in entries if it.firm == firm and it.message.get(55) == symbol]
        if protocols == {"G"}:
            orders = [it for it in mine if it.message[35] in "DG" and cross_of(it.message) == name]
            is_lawful = bool(orders) and all(it.message[11] in answered_at for it in orders[:1])
            is_lawful = is_lawful and not any(it.was_refused for it in orders[:1])
        else:
            good = [
                it
                for it in mine
                if it.message[35] == "R"
                and not it.was_refused
                and at - 29 * SECOND < it.at < at
                and answered_at.get(it.message[131], at + LONGEST) - it.at < 10 * SECOND
            ]
            rivals = [
                other
                for other in attempts
                if (other.firm, other.symbol) == (firm, symbol)
                and other.protocols & {"A", "R"}
                and -60 * SECOND < other.at - at < LONGEST
            ]
            is_lawful = protocols == {"C"} or len(good) >= len(rivals)
        if is_lawful:
            lawful.add(name)
    return lawful
