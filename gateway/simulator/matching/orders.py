"""One session's orders: all that are live, and the newest of those that are done."""

from collections import OrderedDict
from dataclasses import dataclass
from typing import Final, Generic, TypeVar

from gateway.simulator.matching.book import Order
from gateway.simulator.matching.market import Market
from gateway.simulator.matching.refusal import Cause, Refusal

MAX_LIVE_ORDERS: Final = 250_000
MAX_DONE_ORDERS: Final = 50_000

EchoT = TypeVar("EchoT")


@dataclass(eq=False, slots=True)
class SessionOrder(Generic[EchoT]):
    """An order, with what its session knows it by."""

    order: Order
    market: Market
    cl_ord_id: bytes  # the latest
    echo: EchoT  # the fields of the request that its reports repeat, in the protocol's own form
    order_id: int = 0  # until it is accepted


class SessionOrders(Generic[EchoT]):
    def __init__(self) -> None:
        self.live: dict[bytes, SessionOrder[EchoT]] = {}
        self._done: OrderedDict[bytes, SessionOrder[EchoT]] = OrderedDict()
        self._by_order_id: dict[int, SessionOrder[EchoT]] = {}

    def by_cl_ord_id(self, cl_ord_id: bytes) -> SessionOrder[EchoT] | None:
        return self.live.get(cl_ord_id) or self._done.get(cl_ord_id)

    def by_order_id(self, order_id: int) -> SessionOrder[EchoT] | None:
        return self._by_order_id.get(order_id)

    def check_unused(self, cl_ord_id: bytes) -> None:
        if cl_ord_id in self.live:
            name = cl_ord_id.decode(errors="backslashreplace")
            raise Refusal(Cause.DUPLICATE, f"ClOrdID {name} belongs to a live order")

    def check_room(self, count: int) -> None:
        if len(self.live) + count > MAX_LIVE_ORDERS:
            raise Refusal(Cause.OVER_LIMIT, f"A session may have at most {MAX_LIVE_ORDERS} live orders")

    def add(self, entered: SessionOrder[EchoT]) -> None:
        if earlier := self._done.pop(entered.cl_ord_id, None):
            del self._by_order_id[earlier.order_id]
        self.live[entered.cl_ord_id] = self._by_order_id[entered.order_id] = entered

    def rename(self, entered: SessionOrder[EchoT], cl_ord_id: bytes) -> None:
        del self.live[entered.cl_ord_id]
        entered.cl_ord_id = cl_ord_id
        self.add(entered)

    def close(self, entered: SessionOrder[EchoT]) -> None:
        self._done[entered.cl_ord_id] = self.live.pop(entered.cl_ord_id)
        if len(self._done) > MAX_DONE_ORDERS:
            del self._by_order_id[self._done.popitem(last=False)[1].order_id]
