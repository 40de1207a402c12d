"""Writes the sample log: two desks trade with the simulator, with no gateway between, and not always well.

    python examples/make_sample_log.py > examples/sample.log

The clock is virtual, so this takes a moment and always gives the same bytes.
"""

import sys
from collections import Counter

from gateway.clock import SECOND, Instant
from gateway.dialects.dialect import DIALECTS
from gateway.fix.session.listener import FixListener
from gateway.fix.wire.codec import frame
from gateway.fix.wire.timestamps import format_timestamp, parse_timestamp
from gateway.inputs.reference import load_reference
from gateway.simulator.fix.acceptor import FixCounterparty
from gateway.simulator.venue import Options, Venue

START = Instant(0, parse_timestamp(b"20261208-15:30:00"))
OPTIONS, FUTURES = "OPTIONS", "FUTURES"
BUY, SELL = 1, 2
R_CROSS = 20


def rfq(name, symbol):
    return f"R|131={name}|146=1|55={symbol}|38=100"


def cross(name, symbol, price, cross_type=3):
    """Where a product has both, CrossType 20 asks for an R-Cross and 3 takes the default."""
    sides = f"552=2|54=1|11={name}B|1=FUND-A|38=100|54=2|11={name}S|1=FUND-B|38=100"
    return f"s|548={name}|549={cross_type}|550=0|{sides}|55={symbol}|60=NOW|40=2|44={price}"


def order(name, symbol, side, price, extra=""):
    account = "FUND-A" if side == BUY else "FUND-B"
    return f"D|11={name}|1={account}|55={symbol}|54={side}|60=NOW|38=25|40=2|44={price}{extra}"


def linked(name, protocol, role, symbol, price):
    """The initiator buys."""
    time_in_force = 3 if (protocol, role) == ("A", 2) else 0
    tags = f"|59={time_in_force}|20539={protocol}|20540={name}|20541={role}"
    return order(f"{name}-{role}", symbol, role, price, tags)


SCRIPT = [
    # An R-Cross and a G-Cross, done properly.
    (4.112, OPTIONS, rfq("Q101", "OZCH7 C0450")),
    (11.540, OPTIONS, cross("CORN-1", "OZCH7 C0450", "9.125", R_CROSS)),
    (19.207, FUTURES, linked("INDEX-1", "G", 1, "ESH7", "6794.25")),
    (25.381, FUTURES, linked("INDEX-1", "G", 2, "ESH7", "6794.25")),
    # Too soon: crude options wait 15 s.
    (31.025, OPTIONS, rfq("Q102", "LOH7 C7500")),
    (40.268, OPTIONS, cross("CRUDE-1", "LOH7 C7500", "1.87")),
    # A C-Cross needs no RFQ. A-Cross is no longer permitted, however it is timed.
    (47.730, OPTIONS, cross("NOTE-1", "OZNH7 C1120", "0.515625")),
    (55.404, FUTURES, rfq("Q103", "NGH7")),
    (63.918, FUTURES, linked("GAS-1", "A", 1, "NGH7", "2.791")),
    (63.921, FUTURES, linked("GAS-1", "A", 2, "NGH7", "2.791")),
    # Too late; then one RFQ for two crosses; then none at all.
    (70.650, OPTIONS, rfq("Q104", "OGJ7 P4000")),
    (104.873, OPTIONS, cross("GOLD-1", "OGJ7 P4000", "11.4")),
    (110.092, OPTIONS, rfq("Q105", "OZSH7 P1050")),
    (118.466, OPTIONS, cross("BEANS-1", "OZSH7 P1050", "18.5", R_CROSS)),
    (122.739, OPTIONS, cross("BEANS-2", "OZSH7 P1050", "18.5", R_CROSS)),
    (131.315, OPTIONS, cross("WHEAT-1", "OZWH7 C0600", "12.25", R_CROSS)),
    # Index futures have no RFC.
    (139.581, FUTURES, cross("INDEX-2", "NQH7", "25228.5")),
    # Two ordinary orders that meet.
    (146.044, FUTURES, order("A7731", "6EH7", BUY, "1.1372")),
    (147.960, FUTURES, order("A7732", "6EH7", SELL, "1.1372")),
]


def write_log(write):
    counterparties = [
        FixCounterparty(desk, DIALECTS["fix44"], "SIMULATOR", desk) for desk in (OPTIONS, FUTURES)
    ]
    engine = Venue(load_reference(None), counterparties, START, Options(log=write)).engine
    connections = {
        counterparty.name: engine.accept(FixListener(engine), "sample", START)
        for counterparty in counterparties
    }
    numbers = Counter()
    logons = [(0, desk, "A|98=0|108=600|141=Y") for desk in connections]
    logouts = [(160, desk, "5") for desk in connections]
    for seconds, desk, text in (*logons, *SCRIPT, *logouts):
        now = START.after(round(seconds * SECOND))
        while (wake_ns := engine.wake_ns) <= now.mono_ns:
            engine.tick(START.after(wake_ns))
            engine.collect(START.after(wake_ns))
        numbers[desk] += 1
        msg_type, _, body = f"{text}|".partition("|")
        fields = f"35={msg_type}|34={numbers[desk]}|49={desk}|52=NOW|56=SIMULATOR|{body}".encode()
        fields = fields.replace(b"NOW", format_timestamp(now.wall_ns)).replace(b"|", b"\x01")
        engine.receive(connections[desk], frame(b"FIX.4.4", fields), now)
        engine.collect(now)


if __name__ == "__main__":
    write_log(sys.stdout.buffer.write)
