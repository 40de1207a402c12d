"""What the simulation's exchange does with one session's requests.

It knows a repeat only by 97=Y, and only until it loses its store. Any other copy of an order is a new order.
Each answer has a mark of its own, such as EX12: its ExecID, or else the start of its Text.
"""

from dataclasses import dataclass
from functools import partial

from tests.recovery.invariants import SECOND, Seen

_LIVE = ("0", "1")


@dataclass
class Order:
    name: str  # its first ClOrdID
    cl_ord_id: str
    symbol: str
    side: str
    quantity: int
    filled: int = 0
    status: str = "0"


class Venue:
    def __init__(self, world, route, answer):
        self.entered = []  # the requests that it acted on
        self.reported = []  # its answers when it made them, whatever became of them
        self._world = world
        self._route = route
        self._answer = answer
        self._orders = {}  # by each ClOrdID that they have had
        self._known = set()

    def forget(self):
        """Its orders stay in the book, but it can no longer tell a repeat."""
        self._known.clear()

    def take(self, request):
        kind = request[35]
        if kind in ("3", "j") or (request[97] == "Y" and request.ids and self._known.issuperset(request.ids)):
            return
        self._known.update(request.ids)
        self.entered.append(request)
        if kind in ("D", "s"):
            self._enter(request)
        elif kind in ("F", "G", "u"):
            for cl_ord_id, original in zip(request.ids, request.every(41), strict=True):
                self._change(request, cl_ord_id, original)
        elif kind == "H":
            self._tell_status(request)
        elif kind != "R":
            self._say(f"35=j|45={request.seq}|372={kind}|380=3|58={{}} Unsupported|", request.ids)
        elif self._world.rfq_ack:
            self._say(f"35=b|131={request[131]}|297=0|58={{}}|", request.ids)

    def _enter(self, request):
        world = self._world
        orders = [
            Order(name, name, request[55], side, int(quantity))
            for name, side, quantity in zip(request.ids, request.every(54), request.every(38), strict=True)
        ]
        refusal = world.strikes("refusal") and world.random.choice("883j")
        if refusal == "3":
            self._say(f"35=3|45={request.seq}|372={request[35]}|373=5|58={{}} Bad value|", request.ids)
            return
        if refusal == "j":
            named = f"45={request.seq}|372={request[35]}|379={request[548] or request[11]}"
            self._say(f"35=j|{named}|380=0|58={{}} Not now|", request.ids)
            return
        if world.strikes("pending"):
            for order in orders:
                self._report(order, "A", "A")
        for order in orders:
            self._orders[order.name] = order
            order.status = "8" if refusal else "0"
            self._report(order, order.status)
        if not refusal and world.strikes("fill"):
            delay_ns = world.random.choice([0, world.some_time(20 * SECOND)])
            for order in orders:
                world.after(delay_ns, partial(self._fill, order))

    def _fill(self, order):
        if order.status in _LIVE:
            order.filled += 1
            order.status = "2" if order.filled >= order.quantity else "1"
            self._report(order, "F", more="32=1|31=100|")
            self._world.after(self._world.some_time(5 * SECOND), partial(self._fill, order))

    def _change(self, request, cl_ord_id, original):
        order, is_replace = self._orders.get(original), request[35] == "G"
        if order is None or order.status not in _LIVE:
            state = f"37=O{order.name}|39={order.status}|102=0" if order else "37=NONE|39=8|102=1"
            self._say(f"35=9|11={cl_ord_id}|41={original}|{state}|434={1 + is_replace}|58={{}}|", [cl_ord_id])
            return
        order.cl_ord_id, self._orders[cl_ord_id] = cl_ord_id, order
        if self._world.strikes("pending"):
            pending = "E" if is_replace else "6"
            self._report(order, pending, pending, f"41={original}|")
        if not is_replace:
            order.status = "4"
        self._report(order, "5" if is_replace else "4", more=f"41={original}|")

    def _tell_status(self, request):
        unknown = Order(request[11], request[11], request[55], request[54], 0, status="8")
        more = f"790={request[790]}|" if request[790] else ""
        order = self._orders.get(request[11], unknown)
        self._report(order, "I", more=more + "103=5|" * (order is unknown))

    def _report(self, order, exec_type, status=None, more=""):
        leaves = order.quantity - order.filled if order.status in _LIVE else 0
        self._say(
            f"35=8|37={f'O{order.name}' if order.quantity else 'NONE'}|11={order.cl_ord_id}|17={{}}|"
            f"150={exec_type}|39={status or order.status}|55={order.symbol}|54={order.side}|"
            f"151={leaves}|14={order.filled}|6=0|{more}",
            [order.name],
        )

    def _say(self, text, about):
        answer = Seen(self._world.time_ns, text.format(f"EX{next(self._world.marks)}"))
        answer.route, answer.about = self._route, about
        self.reported.append(answer)
        self._answer(answer)
