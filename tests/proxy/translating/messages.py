"""A FIX trader's requests, and a scripted exchange's answers to what they become."""

from decimal import Decimal
from itertools import count

from gateway.ilink3.wire import LATEST_VERSION
from gateway.ilink3.wire.schema import LAYOUTS
from tests.support.binary_rig import frame

LONG_ID = "a ClOrdID of much more than twenty characters"

_exec_ids = count(1)


def named(symbol, dialect="fix44"):
    return f"55={symbol[:2]}|107={symbol}" if dialect == "ilink2" else f"55={symbol}"


def order(order_id="O1", extra="", symbol="CLF7", dialect="fix44", terms="54=1|38=10|40=2|44=7050"):
    return f"35=D|11={order_id}|1=FUND|21=1|{named(symbol, dialect)}|60=<NOW>|{terms}|{extra}"


def replace(order_id, new_id, extra="", **changes):
    changes.setdefault("terms", "54=1|38=12|40=2|44=7051")
    return order(new_id, f"41={order_id}|{extra}", **changes).replace("35=D", "35=G")


def cancel(order_id, cancel_id="K1", extra="", symbol="CLF7", dialect="fix44", side=1):
    return f"35=F|41={order_id}|11={cancel_id}|{named(symbol, dialect)}|54={side}|38=10|60=<NOW>|{extra}"


def rfq(rfq_id="Q1", symbol="OZCH7 C0450", dialect="fix44"):
    return f"35=R|131={rfq_id}|146=1|{named(symbol, dialect)}"


def cross(cross_id="X1", symbol="OZCH7 C0450", cross_type=20, extra="", dialect="fix44", first=0, price=41):
    sides = f"54=1|11={cross_id}-B|1=BUYER|38=5|54=2|11={cross_id}-S|1=SELLER|38=5"
    terms = f"{named(symbol, dialect)}|60=<NOW>|40=2|44={price}"
    return f"35=s|548={cross_id}|549={cross_type}|550={first}|552=2|{sides}|{terms}|{extra}"


def answer(request, template=522, side=None, **more):
    """It repeats what it can of the request, or of one side of a cross."""
    values = request.values() | ({} if side is None else request.group("NoSides")[side].values())
    values.pop("CrossType", None)  # a character in a 544, and a number in its reports
    fields = {it.name: it for it in LAYOUTS[LATEST_VERSION][template].block.fields if it.constant is None}
    values = {name: it for name, it in values.items() if name in fields and it is not None}
    defaults = {
        "ExecID": f"E{next(_exec_ids)}",
        "OrderID": 77,
        "TransactTime": request.get("SendingTimeEpoch"),
    }
    return frame(template, **{name: it for name, it in defaults.items() if name in fields} | values | more)


def fill(request, quantity, price, filled, template=525, **more):
    leaves = {} if template == 527 else {"LeavesQty": request.integer("OrderQty") - filled}
    status = 2 if filled == request.integer("OrderQty") else 1
    terms = {"LastQty": quantity, "LastPx": Decimal(price), "CumQty": filled, "OrdStatus": status}
    return answer(request, template, **terms | leaves | more)


def resting(rig, order_id="O1", exchange_id=77, **terms):
    """An order, accepted at once. Returns what the exchange had of it."""
    rig.trader.send(order(order_id, dialect=rig.trader.route.dialect, **terms))
    request = rig.request()
    rig.exchange.send(answer(request, OrderID=exchange_id))
    assert rig.trader.one().pick(11, 39) == (order_id, "0")
    return request
