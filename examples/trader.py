"""A QuickFIX trader that sends an RFQ and then, too early, a cross. The gateway holds it until it is lawful.

Start `crossgate simulate` and `crossgate run` on the starter config, and then:

    python examples/trader.py [SETTINGS]
"""

import os
import queue
import sys
import time
from pathlib import Path

import quickfix as fix
import quickfix44 as fix44

SYMBOL = "OZCH7 C0450"  # a corn option, which may be crossed by C-Cross or by R-Cross
R_CROSS = 20  # the CrossType that asks for an R-Cross: the RFC enters 5 to 30 s after its RFQ
STATUSES = {
    "A": "held",
    "0": "entered",
    "1": "partly filled",
    "2": "filled",
    "4": "cancelled",
    "8": "rejected",
}


class Trader(fix.Application):
    """QuickFIX calls these on its own thread, so they only pass what arrives to the main one."""

    def __init__(self):
        super().__init__()
        self.sessions = queue.Queue()
        self.messages = queue.Queue()

    def onLogon(self, session):
        self.sessions.put(session.toString())

    def fromApp(self, message, session):
        self.messages.put(dict(field.split("=", 1) for field in message.toString().split("\x01")[:-1]))

    def ignore(self, *_):
        pass

    onCreate = onLogout = toAdmin = fromAdmin = toApp = ignore


def quote_request(request_id):
    message, instrument = fix44.QuoteRequest(), fix44.QuoteRequest.NoRelatedSym()
    message.setField(fix.QuoteReqID(request_id))
    instrument.setField(fix.Symbol(SYMBOL))
    message.addGroup(instrument)
    return message


def cross(cross_id, quantity, price):
    message = fix44.NewOrderCross()
    for field in (fix.CrossID(cross_id), fix.CrossType(R_CROSS), fix.CrossPrioritization(0)):
        message.setField(field)
    for field in (fix.Symbol(SYMBOL), fix.OrdType(fix.OrdType_LIMIT), fix.Price(price), fix.TransactTime()):
        message.setField(field)
    for side, name in ((fix.Side_BUY, "buy"), (fix.Side_SELL, "sell")):
        group = fix44.NewOrderCross.NoSides()
        for field in (fix.Side(side), fix.ClOrdID(f"{cross_id}-{name}"), fix.OrderQty(quantity)):
            group.setField(field)
        message.addGroup(group)
    return message


def trade(trader):
    session = fix.SessionID()
    session.fromString(trader.sessions.get(timeout=10))
    cross_id, started = f"X{time.time_ns() // 1_000_000}", time.monotonic()
    fix.Session.sendToTarget(quote_request(f"{cross_id}-rfq"), session)
    fix.Session.sendToTarget(cross(cross_id, 50, 12.5), session)
    outcomes = []
    while len(outcomes) < 2:
        report = trader.messages.get(timeout=35)
        if report["35"] == "j":
            print(f"refused: {report.get('58')}")
            return 1
        if report["35"] == "8" and report.get("548") == cross_id:
            status = STATUSES.get(report["39"], report["39"])
            print(f"{time.monotonic() - started:5.2f} s  {report['11']}  {status}  {report.get('58', '')}")
            if status in ("filled", "cancelled", "rejected"):
                outcomes.append(status)
    return 0 if outcomes == ["filled", "filled"] else 1


def main():
    path = Path(sys.argv[1] if sys.argv[1:] else Path(__file__).with_suffix(".cfg")).resolve()
    os.chdir(path.parent)  # the settings name the dictionary by a relative path
    trader, store, settings = Trader(), fix.MemoryStoreFactory(), fix.SessionSettings(str(path))
    initiator = fix.SocketInitiator(trader, store, settings)
    initiator.start()
    try:
        return trade(trader)
    except queue.Empty:
        print("No logon, or no final report. Are `crossgate simulate` and `crossgate run` both up?")
        return 1
    finally:
        initiator.stop()
        del initiator  # it must be freed before the objects that it points to


if __name__ == "__main__":
    sys.exit(main())
