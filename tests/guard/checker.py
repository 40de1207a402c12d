"""Rule 539.C as an exchange's investigator would apply it. It shares no code and no data with the gateway.

It sees the messages that entered, and when. An order's ID tells it which cross the order belongs to.
"""

from collections import defaultdict
from typing import NamedTuple

SECOND = 10**9
LONGEST = 30 * SECOND
# The waits of RA1718-5 for the instruments in the test. A protocol that is not here is forbidden.
WAITS = {
    ("OZCH7 C0450", "R"): 5 * SECOND,
    ("LOF7 C7000", "R"): 15 * SECOND,
    ("ESH7 C6000", "C"): 0,
    ("CLF7", "A"): 5 * SECOND,
    ("CLF7", "G"): 5 * SECOND,
    ("ESH7", "G"): 5 * SECOND,
}


class Entry(NamedTuple):
    at: int
    firm: str
    message: dict
    was_refused: bool


def cross_of(message):
    """IDs run: protocol, serial number, dash, and the order's own part."""
    return message.get(548) or message[11].partition("-")[0]


def violations(entries):
    rfqs, crosses = defaultdict(list), defaultdict(list)
    for entry in sorted(entries, key=lambda entry: entry.at):
        if entry.message[35] == "R" and not entry.was_refused:
            rfqs[entry.firm, entry.message[55]].append(entry.at)
        elif entry.message[35] in ("s", "D", "G"):
            crosses[cross_of(entry.message)].append(entry)
    found = {}
    for name, parts in crosses.items():
        if fault := _fault(name[0], parts, rfqs[parts[0].firm, parts[0].message[55]]):
            found[name] = fault
    return found


def _fault(protocol, parts, rfqs):
    orders = [part for part in parts if part.message[35] != "G"]
    if not orders:
        return None
    first, last = orders[0], orders[-1]
    if protocol == "G" and len(orders) == 1 and not first.message[11].endswith("-2"):
        return None  # only an order, so far
    wait = WAITS.get((first.message[55], protocol))
    if wait is None:
        return "forbidden"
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


def plainly_lawful(attempts, entries, answered_at):
    """The crosses that any reading would let in. `attempts` are (time, firm, symbol, name)."""
    lawful = set()
    for at, firm, symbol, name in attempts:
        protocol = name[0]
        if (symbol, protocol) not in WAITS:
            continue
        mine = [it for it in entries if it.firm == firm and it.message.get(55) == symbol]
        if protocol == "G":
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
                if other[1:3] == (firm, symbol)
                and other[3][0] in "AR"
                and -60 * SECOND < other[0] - at < LONGEST
            ]
            is_lawful = protocol == "C" or len(good) >= len(rivals)
        if is_lawful:
            lawful.add(name)
    return lawful
