"""Rule 539.C, applied. Live traffic and replay both come through here.

A desk tells the guard what its trader and the exchange have said. The guard answers through the desk's port,
and gives each decision to `emit`.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Final, Protocol

from gateway.clock import NEVER, SECOND, Instant, rfc3339
from gateway.guard.cross import Form, Ticket
from gateway.guard.decision import Decision, Verdict
from gateway.guard.enforcer import HALTED, LINK_IN_USE, Enforcer
from gateway.guard.monitor import Monitor
from gateway.guard.policy import Desk, Halt, Policy, Port
from gateway.guard.screening import screen
from gateway.guard.subject import decide, text_of
from gateway.guard.tables.holds import Holds
from gateway.guard.tables.ledger import Basis, FirstOrder, Ledger, Name, Rfq, seconds
from gateway.guard.tables.young_orders import Book, Order, Watch
from gateway.rulebook.instruments.directory import Definition
from gateway.rulebook.instruments.identifiers import Identifiers
from gateway.rulebook.instruments.identity import learn, other_market
from gateway.rulebook.instruments.unknown import may_be_any, why_unknown
from gateway.rulebook.reference import Reference
from gateway.rulebook.terms import CrossProtocol, Objection, Reason

EVERYWHERE: Final = "*"
_RELEASE_SLICE: Final = 8  # holds in one turn: none leaves until the turn is over


class Memory(Protocol):
    """Told of each change that has to outlive the process."""

    def basis_changed(self, basis: Basis) -> None: ...

    def hold_changed(self, ticket: Ticket, is_held: bool) -> None: ...

    def halt_changed(self, where: str, halt: Halt | None) -> None: ...

    def learned(self, definition: Definition) -> None: ...


class Guard:
    def __init__(self, reference: Reference, emit: Callable[[Decision], None]) -> None:
        self.reference = reference
        self.emit = emit
        self.memory: Memory | None = None
        self.desks: dict[str, Desk] = {}
        self.halts: dict[str, Halt] = {}  # by route, or EVERYWHERE
        self.ledger = Ledger(self.desks, self.reconsider, self._basis_changed)
        self.holds = Holds(self._hold_changed)
        self.enforcer = Enforcer(reference, self.ledger, self.holds, emit)
        self._monitor = Monitor(self.enforcer, self.ledger, self.holds, emit)
        self._watches: dict[str, Watch] = {}
        self._chores_ns = NEVER

    def add_desk(self, name: str, firm: str, policy: Policy, port: Port) -> Desk:
        watch = self._watches.setdefault(firm, Watch(self.reference))
        desk = self.desks[name] = Desk(name, firm, policy, port, watch)
        desk.halt = self._halt_at(name)
        return desk

    # Time

    @property
    def wake_ns(self) -> int:
        return min(self._chores_ns, self.holds.wake_ns, self.ledger.wake_ns)

    def tick(self, now: Instant) -> None:
        """Does a bounded amount of work, so call it until `wake_ns` has moved past `now`."""
        if now.mono_ns >= self.ledger.wake_ns:
            self.ledger.tick(now)
        for _ in range(_RELEASE_SLICE):
            if (ticket := self.holds.take_due(now.mono_ns)) is None:
                break
            self.reconsider(ticket, now)
        if now.mono_ns >= self._chores_ns:
            self._tidy(now.mono_ns)

    def _tidy(self, now_ns: int) -> None:
        memory_ns = self.reference.rulebook.values.rfq_memory_ns
        oldest_ns = self.ledger.forget_rfqs(now_ns - memory_ns)
        self._chores_ns = NEVER if oldest_ns == NEVER else oldest_ns + memory_ns + SECOND // 10
        for desk in self.desks.values():
            if now_ns >= desk.young_orders.sweep_ns:
                desk.young_orders.sweep(now_ns)
            self._chores_ns = min(self._chores_ns, desk.young_orders.sweep_ns)

    # Crosses

    def submit(self, ticket: Ticket, now: Instant) -> None:
        """A cross, or one linked order, has come from a trader."""
        ticket.arrived_ns = now.mono_ns
        market = other_market(ticket.identifiers, self.reference.instruments)
        if market and not self._is_linked_to_cme(ticket):
            self._pass_outside_the_rule(ticket, market, now)
            return
        if ticket.defect is None and ticket.form is Form.SECOND:
            ticket = self._pair(ticket, now)
        waiting = self._unpaired(ticket, now) if ticket.awaits_partner and ticket.defect is None else None
        if ticket.desk.enforces and waiting is None:
            self.enforcer.settle(ticket, now)
        elif ticket.desk.enforces or ticket.desk.halt:
            objection = screen(ticket, self.reference, now) if ticket.desk.enforces else HALTED
            self.enforcer.reject(ticket, objection or LINK_IN_USE, now)
        else:
            if waiting is not None and not waiting.unsent:
                self._monitor.give_up(waiting, now)
            self._monitor.observe(ticket, now)
        self._watch_legs(ticket)

    def _is_linked_to_cme(self, ticket: Ticket) -> bool:
        """A second order cannot skip its wait by naming another market than its first did."""
        firm, link_id = ticket.desk.firm, ticket.cross_id
        return ticket.form is Form.SECOND and bool(
            self.ledger.first_order(firm, link_id or b"") or self.holds.unpaired(firm, link_id)
        )

    def _pass_outside_the_rule(self, ticket: Ticket, market: str, now: Instant) -> None:
        if ticket.desk.halt:
            self.enforcer.reject(ticket, HALTED, now)
            return
        is_first_half = ticket.form is Form.FIRST
        ticket.form = Form.RFC  # so it goes as it is
        ticket.desk.port.enter(ticket, None, None, now)
        if not is_first_half:
            verdict = Verdict.FORWARDED if ticket.desk.enforces else Verdict.COMPLIANT
            note = f"{market} is not a CME Group market, so no rule was checked"
            self.emit(replace(decide(ticket, None, verdict, None, "outside Rule 539.C", now), notes=(note,)))

    def reconsider(self, ticket: Ticket, now: Instant) -> None:
        if ticket not in self.holds:
            return
        if ticket.form is Form.SECOND and ticket.basis is None:  # its first order may be another gateway's
            self.holds.remove(ticket)
            ticket = self._pair(ticket, now)
        if ticket.unsent:
            self.enforcer.settle(ticket, now)
            self._watch_legs(ticket)
        elif ticket.wake_ns == NEVER:
            self._monitor.give_up(ticket, now)

    def _pair(self, second: Ticket, now: Instant) -> Ticket:
        """Join a counterparty's order to its initiator's, if that is there."""
        if second.declared is CrossProtocol.G:
            first = self.ledger.first_order(second.desk.firm, second.cross_id or b"")
            if first is not None and not (first.is_used or first.holders):
                second.basis = first
                second.legs.insert(0, first.leg)
            return second
        waiting = self._unpaired(second, now)
        if waiting is None:
            return second
        self.holds.remove(waiting)
        waiting.legs += second.legs
        if waiting.legs[0].entered_ns is not None:
            waiting.desk = second.desk
        return waiting

    def _unpaired(self, ticket: Ticket, now: Instant) -> Ticket | None:
        waiting = self.holds.unpaired(ticket.desk.firm, ticket.cross_id)
        if waiting is not None and now.mono_ns >= waiting.wake_ns:  # its alarm is late
            waiting.wake_ns = NEVER
            self.reconsider(waiting, now)
            return None
        return waiting

    def cancel(self, ticket: Ticket, reason: Reason | None, detail: str, now: Instant) -> None:
        self.enforcer.end(ticket, Verdict.CANCELLED, reason, detail, now)

    def cancel_holds(
        self, desk: Desk, identity: str | None, reason: Reason | None, detail: str, now: Instant
    ) -> None:
        """Those with an order still to go from this desk, in one instrument or in all."""
        for ticket in dict.fromkeys(desk.held_legs.values()):
            is_named = identity is None or (ticket.instrument and ticket.instrument.identity == identity)
            if is_named and ticket in self.holds:
                self.cancel(ticket, reason, detail, now)

    def withdraw_first_order(self, first: FirstOrder, now: Instant) -> None:
        first.is_withdrawn = True
        for ticket in list(first.holders):
            if ticket.form is Form.WORKED:
                self.cancel(ticket, None, "Cancelled with its first order", now)
        self.ledger.changed(first, now)

    # RFQs

    def note_rfq(
        self,
        desk: Desk,
        rfq_id: bytes,
        identifiers: Identifiers,
        now: Instant,
        *,
        receipt: int,
        source: object = None,
        is_own: bool = False,
    ) -> Rfq | None:
        """None if its instrument is not known, since then no cross could use it."""
        instrument = self.reference.instrument(identifiers, now.wall_ns)
        if instrument is None:
            instruments = self.reference.instruments
            if may_be_any(identifiers, instruments):
                lack = why_unknown(identifiers, instruments, now.wall_ns)
                self.ledger.unplaced_rfqs[desk.firm] = now.mono_ns, lack
            return None
        rfq = Rfq(desk, rfq_id, Name.of(instrument), identifiers, source, now.mono_ns)
        rfq.receipt, rfq.is_own = receipt, is_own
        self.add_rfq(rfq, now)
        return rfq

    def add_rfq(self, rfq: Rfq, now: Instant) -> None:
        self.ledger.add_rfq(rfq, now)
        forget_ns = rfq.sent_ns + self.reference.rulebook.values.rfq_memory_ns + SECOND // 10
        self._chores_ns = min(self._chores_ns, forget_ns)

    # Ordinary orders

    def note_order(self, desk: Desk, book: Book, order: Order, now_ns: int) -> None:
        young_orders = desk.young_orders
        young_orders.add(order, book, now_ns)
        if young_orders.sweep_ns < self._chores_ns:
            self._chores_ns = young_orders.sweep_ns

    def check_order(
        self, ticket: Ticket, book: Book, met: Order | None, now: Instant, is_part_of_cross: bool = False
    ) -> Objection | None:
        """Raise an order's alerts. Returns the objection if the desk's policy is to stop it."""
        desk, leg = ticket.desk, ticket.legs[0]
        ticket.instrument, ticket.arrived_ns = book.instrument, now.mono_ns
        ticket.ruling = self.reference.rulebook.ruling(book.instrument, now.wall_ns)
        order = f"order {text_of(leg.order.order_id)}"
        if leg.account in book.held and not is_part_of_cross:
            ticket.cross_id = book.held[leg.account or b""][0]
            detail = f"{order} is for an account that is party to a held cross in this instrument"
            self.emit(decide(ticket, None, Verdict.ALERT, Reason.TRADED_AHEAD, detail, now))
            ticket.cross_id = None
        if met is None:
            return None
        detail = (
            f"{order} would meet the firm's own order {text_of(met.order_id)}, which has rested less than "
            f"{seconds(book.exposure_ns)}"
        )
        rested_ns = now.mono_ns - (met.exposed_ns - book.exposure_ns)
        if note := self.reference.rulebook.exposure_note(book.instrument.kind, now.wall_ns, rested_ns):
            detail += f". {note}"
        if desk.enforces and desk.policy.undeclared != "alert":
            advice = f"send it after {rfc3339(now.wall_at(met.exposed_ns))}, or enter the two as a cross"
            return Objection(Reason.UNDECLARED_CROSS, f"{detail}; {advice}")
        self.emit(decide(ticket, None, Verdict.ALERT, Reason.UNDECLARED_CROSS, detail, now))
        return None

    def stop_order(self, ticket: Ticket, objection: Objection, now: Instant) -> None:
        if ticket.desk.policy.undeclared == "hold":
            self.enforcer.settle(ticket, now)
        else:
            self.enforcer.reject(ticket, objection, now)

    def _watch_legs(self, ticket: Ticket) -> None:
        for leg in ticket.legs:
            self._chores_ns = min(self._chores_ns, leg.desk.young_orders.sweep_ns)

    # The operator, and reference data

    def set_halt(self, where: str, halt: Halt | None, now: Instant) -> None:
        """None resumes. A route is under the stricter of its own halt and the one for EVERYWHERE."""
        if halt is None:
            self.halts.pop(where, None)
        else:
            self.halts[where] = halt
        for desk in self.desks.values():
            desk.halt = self._halt_at(desk.name)
        if self.memory is not None:
            self.memory.halt_changed(where, halt)
        for ticket in self.holds:
            if any(leg.desk.halt for leg in ticket.unsent):
                self.reconsider(ticket, now)

    def reload(self, reference: Reference, now: Instant) -> None:
        self.reference = self.enforcer.reference = reference
        self._refresh_watches()
        for ticket in self.holds:
            self.reconsider(ticket, now)

    def learn(self, definition: Definition, now: Instant) -> None:
        learn(definition, self.reference.instruments, now.wall_ns)
        self._refresh_watches()
        if self.memory is not None:
            self.memory.learned(definition)

    def _halt_at(self, name: str) -> Halt | None:
        halts = (self.halts.get(name), self.halts.get(EVERYWHERE))
        return Halt.ORDERS if Halt.ORDERS in halts else halts[0] or halts[1]

    def _refresh_watches(self) -> None:
        for watch in self._watches.values():
            watch.refresh(self.reference)

    def _basis_changed(self, basis: Basis) -> None:
        if self.memory is not None:
            self.memory.basis_changed(basis)

    def _hold_changed(self, ticket: Ticket, is_held: bool) -> None:
        if self.memory is not None:
            self.memory.hold_changed(ticket, is_held)
