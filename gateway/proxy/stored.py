"""What the routes and the guard keep in the journal, and how they get it back after a restart.

Each fact is one of the structs below, as JSON, under a key that starts with its kind. They are a stored
format: add fields with defaults, and rename none.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import msgspec

from gateway.clock import NEVER, Instant
from gateway.dialects.fix.requests import Legs, leg_names
from gateway.dialects.fix.sides import read_parts
from gateway.fix.wire import tags
from gateway.fix.wire.message import parse
from gateway.guard.cross import Leg, Ticket
from gateway.guard.decision import Verdict
from gateway.guard.enforcer import halfway_note
from gateway.guard.guard import Guard
from gateway.guard.policy import Desk, Halt
from gateway.guard.subject import Subject, subject_of
from gateway.guard.tables.ledger import Basis, FirstOrder, Name, Rfq, SecondOrder
from gateway.guard.tables.young_orders import DAY_LIMIT, Order
from gateway.journal import Journal
from gateway.proxy.fix.route import Route
from gateway.proxy.sent_orders import SentOrder, SentOrders
from gateway.proxy.unanswered_crosses import Flight
from gateway.rulebook.instruments.directory import MAX_LEARNED, Definition
from gateway.rulebook.instruments.identifiers import Identifiers, InstrumentLeg
from gateway.rulebook.reference import Reference

T = TypeVar("T")


class BasisFact(msgspec.Struct, kw_only=True, omit_defaults=True):
    route: str
    symbol: str
    identifiers: Identifiers
    sent_ns: int  # times are monotonic
    entered_by_ns: int
    not_before_ns: int = 0
    receipt: int = 0
    is_acknowledged: bool = False
    is_refused: bool = False
    is_used: bool = False
    shared_as: str = ""
    identity: str = ""


class RfqFact(BasisFact, kw_only=True, omit_defaults=True):
    rfq_id: bytes
    serial: int
    is_own: bool = False


class FirstOrderFact(BasisFact, kw_only=True, omit_defaults=True):
    link_id: bytes
    order_id: bytes
    aliases: list[bytes]
    buys: bool
    account: bytes | None = None
    is_withdrawn: bool = False
    has_ended: bool = False
    lapses_wall_ns: int = NEVER
    price: int | None = None
    second: SecondOrder | None = None


class HeldOrder(msgspec.Struct):
    route: str
    order_id: bytes
    message: bytes  # may be empty if it is the first order's


class HoldFact(msgspec.Struct):
    subject: Subject
    cross_id: bytes | None
    orders: list[HeldOrder]
    note: str  # on what is live at the exchange


class FlightFact(msgspec.Struct):
    seq: int
    order_ids: list[bytes]
    cross_id: bytes | None
    subject: Subject
    deadline_ns: int
    is_whole: bool
    follows: bytes | None
    is_worked: bool
    is_pending: bool = False


class SpreadRequestFact(msgspec.Struct):
    route: str
    request_id: bytes
    legs: tuple[tuple[str | None, str | None], ...]  # the symbol and security ID of each
    whole_legs: Legs = ()


class Facts:
    """The guard's Memory."""

    def __init__(self, journal: Journal, guard: Guard, routes: Mapping[str, Route]) -> None:
        self._journal = journal
        self._guard = guard
        self._routes = routes
        self._hold_keys: dict[Ticket, str] = {}
        self._hold_count = 0
        self._learned: dict[str, Definition] = {}  # oldest first

    # Keeping

    def basis_changed(self, basis: Basis) -> None:
        if basis.desk.name in self._routes:
            self._set(key_of(basis), None if basis.is_forgotten else fact_of(basis))

    def hold_changed(self, ticket: Ticket, is_held: bool) -> None:
        if not is_held:
            if (key := self._hold_keys.pop(ticket, None)) is not None:
                self._set(key, None)
        elif ticket.unsent:
            self._hold_count += 1
            key = self._hold_keys[ticket] = f"hold/{self._hold_count}"
            orders = [
                HeldOrder(leg.desk.name, leg.order.order_id, leg.handle.message.masked())
                for leg in ticket.unsent
            ]
            if len(orders) == 2 and orders[0].message == orders[1].message:
                orders[1].message = b""
            self._set(key, HoldFact(subject_of(ticket), ticket.cross_id, orders, halfway_note(ticket)))

    def halt_changed(self, where: str, halt: Halt | None) -> None:
        self._set(f"halt/{where}", halt)

    def learned(self, definition: Definition) -> None:
        key = f"instrument/{definition.security_id or ''}/{definition.symbol or ''}"
        known = self._learned.pop(key, None)
        if known is not None and not definition.legs:
            definition = known
        if len(self._learned) >= MAX_LEARNED:
            oldest = next(iter(self._learned))
            del self._learned[oldest]
            self._set(oldest, None)
        self._learned[key] = definition
        self._set(key, None)  # facts come back in the order of their making, and the newest must win
        self._set(key, definition)

    @property
    def definitions(self) -> list[Definition]:
        return list(self._learned.values())

    def _flight_changed(self, route: str, flight: Flight, is_flying: bool) -> None:
        fact = FlightFact(*[getattr(flight, name) for name in FlightFact.__struct_fields__])
        self._set(f"flight/{route}/{flight.seq}", fact if is_flying else None)

    def _order_changed(self, prefix: str, order_id: bytes, order: SentOrder | None) -> None:
        self._set(f"{prefix}/{order_id.hex()}", order)

    def _spread_request_changed(self, route: str, request_id: bytes, legs: Legs | None) -> None:
        fact = None if legs is None else SpreadRequestFact(route, request_id, leg_names(legs), legs)
        self._set(f"spread/{route}/{request_id.hex()}", fact)

    def _set(self, key: str, fact: object) -> None:
        self._journal.set_fact(key, None if fact is None else msgspec.json.encode(fact))

    # Recovering

    def recover(self, now: Instant) -> None:
        """Put everything back, report what was held as cancelled, and start keeping changes."""
        guard = self._guard
        for key, definition in self._read("instrument", Definition):
            self._learned[key] = definition
            guard.learn(definition, now)
        for key, halt in self._read("halt", Halt):
            guard.set_halt(key.partition("/")[2], halt, now)
        for key, rfq in sorted(self._read("rfq", RfqFact), key=lambda item: item[1].serial):
            self._recover_rfq(key, rfq, now)
        for key, first in self._read("first", FirstOrderFact):
            self._recover_first_order(key, first, now)
        for key, flight in self._read("flight", FlightFact):
            self._recover_flight(key, flight)
        for key, request in self._read("spread", SpreadRequestFact):
            if route := self._route_of(key, request.route):
                route.set_spread_request(
                    request.request_id,
                    request.whole_legs or tuple(InstrumentLeg(Identifiers(*it), "") for it in request.legs),
                )
        self._recover_orders("entered", lambda route: route.entered)
        self._recover_orders("open", lambda route: route.open_orders.orders if route.open_orders else None)
        for key, hold in self._read("hold", HoldFact):
            self._cancel_hold(key, hold, now)
        guard.memory = self
        for name, route in self._routes.items():
            route.flights.on_change = partial(self._flight_changed, name)
            route.on_spread_request = partial(self._spread_request_changed, name)
            if route.open_orders is not None:  # the restart ended the trader's session
                route.open_orders.abandon_all()

    def _recover_orders(self, kind: str, table_of: Callable[[Route], SentOrders | None]) -> None:
        tables = {name: table for name, route in self._routes.items() if (table := table_of(route))}
        for key, order in self._read(kind, SentOrder):
            _, name, order_id = key.split("/")
            if name in tables:
                tables[name].put(bytes.fromhex(order_id), order)
            else:
                self._set(key, None)
        for name, table in tables.items():
            table.on_change = partial(self._order_changed, f"{kind}/{name}")

    def _read(self, kind: str, shape: type[T]) -> list[tuple[str, T]]:
        decode = msgspec.json.Decoder(shape).decode
        return [
            (key, decode(value)) for key, value in self._journal.facts.items() if key.startswith(f"{kind}/")
        ]

    def _route_of(self, key: str, name: str) -> Route | None:
        """A fact about a route that the config no longer has is dropped."""
        if name not in self._routes:
            self._set(key, None)
        return self._routes.get(name)

    def _recover_rfq(self, key: str, fact: RfqFact, now: Instant) -> None:
        if not self._journal.same_clock:
            self._set(key, None)  # its age cannot be known
        elif route := self._route_of(key, fact.route):
            self._guard.add_rfq(rfq_of(fact, route.desk, self._guard.reference, now), now)
            if not fact.is_acknowledged:
                route.keep_receipt(fact.receipt, b"R", fact.rfq_id)

    def _recover_first_order(self, key: str, fact: FirstOrderFact, now: Instant) -> None:
        if (route := self._route_of(key, fact.route)) is None:
            return
        first = first_order_of(fact, route.desk, self._guard.reference, now)
        if not self._journal.same_clock:  # it still rests, so its wait can simply start again
            first.sent_ns, first.not_before_ns = now.mono_ns, 0
            first.entered_by_ns = NEVER if fact.entered_by_ns == NEVER else now.mono_ns
        self._guard.ledger.add_first_order(first, now)
        if not fact.is_acknowledged:
            route.keep_receipt(fact.receipt, b"D" if len(fact.aliases) == 1 else b"G", fact.order_id)
        if key != key_of(first):
            self._set(key, None)
        self._set(key_of(first), fact_of(first))

    def _recover_flight(self, key: str, fact: FlightFact) -> None:
        if route := self._route_of(key, key.split("/")[1]):
            flight = Flight(*msgspec.structs.astuple(fact))
            if not self._journal.same_clock and flight.deadline_ns != NEVER:
                flight.deadline_ns = 0
                self._flight_changed(route.name, flight, True)
            route.flights.add(flight)

    def _cancel_hold(self, key: str, fact: HoldFact, now: Instant) -> None:
        self._set(key, None)
        detail = f"Cancelled because the gateway restarted; send it again if it is still wanted{fact.note}"
        reported = set()
        for order in fact.orders:
            if (route := self._routes.get(order.route)) is None or (order.route, order.order_id) in reported:
                continue
            reported.add((order.route, order.order_id))
            for part in read_parts(parse(order.message or fact.orders[0].message)):
                if part.get(tags.CL_ORD_ID) == order.order_id:
                    route.report_on(part, fact.cross_id, Verdict.CANCELLED, detail, now, was_held=True)
        self._guard.emit(fact.subject.decide(Verdict.CANCELLED, None, detail, now))


def key_of(basis: Basis) -> str:
    if isinstance(basis, Rfq):
        return f"rfq/{basis.serial}"
    assert isinstance(basis, FirstOrder)
    return f"first/{basis.desk.firm}/{basis.link_id.hex()}"


def fact_of(basis: Basis) -> RfqFact | FirstOrderFact:
    shared: dict[str, Any] = {name: getattr(basis, name) for name in BasisFact.__struct_fields__[1:]}
    if isinstance(basis, Rfq):
        return RfqFact(
            route=basis.desk.name, rfq_id=basis.rfq_id, serial=basis.serial, is_own=basis.is_own, **shared
        )
    assert isinstance(basis, FirstOrder)
    return FirstOrderFact(
        route=basis.desk.name,
        link_id=basis.link_id,
        order_id=basis.order_id,
        aliases=basis.aliases,
        buys=basis.leg.order.buys,
        account=basis.leg.account,
        is_withdrawn=basis.is_withdrawn,
        has_ended=basis.has_ended,
        lapses_wall_ns=basis.lapses_wall_ns,
        price=basis.price,
        second=basis.second and replace(basis.second),
        **shared,
    )


def rfq_of(fact: RfqFact, desk: Desk, reference: Reference, now: Instant) -> Rfq:
    rfq = Rfq(desk, fact.rfq_id, _name(fact, reference, now), fact.identifiers, None, fact.sent_ns)
    rfq.serial, rfq.is_own = fact.serial, fact.is_own
    _fill(rfq, fact)
    return rfq


def first_order_of(fact: FirstOrderFact, desk: Desk, reference: Reference, now: Instant) -> FirstOrder:
    order = Order(fact.aliases[0], fact.buys, None, DAY_LIMIT)
    leg = Leg(desk, order, fact.account, fact.identifiers, None, entered_ns=fact.sent_ns)
    first = FirstOrder(fact.link_id, leg, _name(fact, reference, now), fact.sent_ns)
    first.order_id, first.aliases = fact.order_id, fact.aliases
    first.is_withdrawn, first.has_ended = fact.is_withdrawn, fact.has_ended
    first.lapses_wall_ns, first.price, first.second = fact.lapses_wall_ns, fact.price, fact.second
    _fill(first, fact)
    return first


def _name(fact: BasisFact, reference: Reference, now: Instant) -> Name:
    """A fact may have no identity, and then its symbol and components give one."""
    if fact.identity:
        return Name(fact.symbol, fact.identity)
    instrument = reference.instrument(
        replace(fact.identifiers, symbol=fact.symbol, security_id=None), now.wall_ns
    )
    return Name.of(instrument) if instrument else Name(fact.symbol, "")


def _fill(basis: Basis, fact: BasisFact) -> None:
    for name in BasisFact.__struct_fields__[1:-1]:  # but the route and the identity
        setattr(basis, name, getattr(fact, name))
