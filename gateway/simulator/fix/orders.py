"""One session's orders, by their latest ClOrdID: all that are live, and the newest of those that are done."""

from collections import OrderedDict
from dataclasses import dataclass
from typing import Final

from gateway.fix.wire.codec import decode
from gateway.simulator.fix.reports import Label
from gateway.simulator.fix.requests import Cause, Refusal
from gateway.simulator.matching.book import Order
from gateway.simulator.matching.market import Market

MAX_LIVE_ORDERS: Final = 250_000
MAX_DONE_ORDERS: Final = 50_000


@dataclass(eq=False, slots=True)
class Ticket:
    order: Order
    market: Market
    label: Label
    header: bytes  # leads a report back to whoever is behind the order


class Blotter:
    def __init__(self) -> None:
        self.live: dict[bytes, Ticket] = {}
        self._done: OrderedDict[bytes, Ticket] = OrderedDict()

    def find(self, cl_ord_id: bytes) -> Ticket | None:
        return self.live.get(cl_ord_id) or self._done.get(cl_ord_id)

    def check_unused(self, cl_ord_id: bytes) -> None:
        if cl_ord_id in self.live:
            raise Refusal(Cause.DUPLICATE, f"ClOrdID {decode(cl_ord_id)} belongs to a live order")

    def check_room(self, count: int) -> None:
        if len(self.live) + count > MAX_LIVE_ORDERS:
            raise Refusal(Cause.OVER_LIMIT, f"A session may have at most {MAX_LIVE_ORDERS} live orders")

    def add(self, ticket: Ticket) -> None:
        self._done.pop(ticket.label.cl_ord_id, None)
        self.live[ticket.label.cl_ord_id] = ticket

    def rename(self, ticket: Ticket, cl_ord_id: bytes) -> None:
        del self.live[ticket.label.cl_ord_id]
        ticket.label.cl_ord_id = cl_ord_id
        self.add(ticket)

    def close(self, ticket: Ticket) -> None:
        self._done[ticket.label.cl_ord_id] = self.live.pop(ticket.label.cl_ord_id)
        if len(self._done) > MAX_DONE_ORDERS:
            self._done.popitem(last=False)
