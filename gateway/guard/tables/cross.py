"""A cross in the guard's hands."""

from dataclasses import dataclass

from gateway.clock import NEVER
from gateway.guard.events import CrossRequest, Form, Order, Request, SideRequest
from gateway.guard.policy import RouteState
from gateway.guard.tables.basis import Basis
from gateway.rulebook.instruments.directory import Instrument
from gateway.rulebook.instruments.identifiers import Identifiers
from gateway.rulebook.rulebook import Ruling
from gateway.rulebook.terms import CrossProtocol


@dataclass(eq=False, slots=True)
class Side:
    """The two sides of a linked cross may come on different routes."""

    route: RouteState
    asked: SideRequest
    entered_ns: int | None = None
    cancel_id: bytes | None = None  # of the request that withdrew it

    @property
    def order(self) -> Order:
        return self.asked.order


@dataclass(eq=False, slots=True)
class Cross:
    """A cross, or as much of one as has come. The first eight fields are as in its CrossRequest."""

    form: Form
    cross_id: bytes | None
    identifiers: Identifiers
    request: Request
    declared: CrossProtocol | None
    on_wire: CrossProtocol | None
    defect: str | None
    auto_rfq_id: bytes

    route: RouteState
    sides: list[Side]
    arrived_ns: int
    protocol: CrossProtocol | None = None
    instrument: Instrument | None = None
    ruling: Ruling | None = None
    basis: Basis | None = None  # the RFQ or first order that it has reserved
    due_ns: int = NEVER  # when it is to enter, as far as is known
    wake_ns: int = NEVER
    answer_by_ns: int = NEVER  # how long it will wait for the cluster
    is_announced: bool = False  # the trader has been told that it is held
    may_wait: bool = False  # the wait is of the gateway's making, so `early = "reject"` does not apply

    @staticmethod
    def of(it: CrossRequest, route: RouteState, now_ns: int) -> "Cross":
        asked = it.form, it.cross_id, it.identifiers, it.request, it.declared, it.on_wire
        return Cross(
            *asked, it.defect, it.auto_rfq_id, route, [Side(route, each) for each in it.sides], now_ns
        )

    @property
    def unsent(self) -> list[Side]:
        return [side for side in self.sides if side.entered_ns is None]

    @property
    def awaits_partner(self) -> bool:
        return self.form is Form.FIRST and self.declared is CrossProtocol.A and len(self.sides) == 1
