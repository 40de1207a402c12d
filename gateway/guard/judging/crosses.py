"""Where each cross comes in: linked orders are paired, and the cross goes to the enforcer or the monitor."""

from dataclasses import replace

from gateway.clock import NEVER, Instant
from gateway.guard.decision import Verdict
from gateway.guard.events import Form
from gateway.guard.judging.deciding import decide
from gateway.guard.judging.enforcer import LINK_IN_USE, Enforcer
from gateway.guard.judging.monitor import Monitor
from gateway.guard.judging.screening import screen
from gateway.guard.policy import HALTED
from gateway.guard.tables.cross import Cross, Side
from gateway.guard.tables.tables import Tables
from gateway.rulebook.instruments.identity import other_market
from gateway.rulebook.terms import CrossProtocol


class Crosses:
    def __init__(self, tables: Tables, enforcer: Enforcer) -> None:
        self._tables = tables
        self._holds = tables.holds
        self._enforcer = enforcer
        self._monitor = Monitor(tables, enforcer)
        tables.ledger.reconsider = self.reconsider

    def submit(self, cross: Cross, now: Instant) -> None:
        market = other_market(cross.identifiers, self._tables.reference.instruments)
        if market and not self._is_linked_to_cme(cross):
            self._pass_outside_the_rule(cross, market, now)
            return
        if cross.defect is None and cross.form is Form.SECOND:
            cross = self._pair(cross, now)
        waiting = self._unpaired(cross, now) if cross.awaits_partner and cross.defect is None else None
        if cross.route.enforces and waiting is None:
            self._enforcer.settle(cross, now)
        elif cross.route.enforces or cross.route.halt:
            objection = screen(cross, self._tables.reference, now) if cross.route.enforces else HALTED
            self._enforcer.reject(cross, objection or LINK_IN_USE, now)
        else:
            if waiting is not None and not waiting.unsent:
                self._monitor.give_up(waiting, now)
            self._monitor.observe(cross, now)

    def reconsider(self, cross: Cross, now: Instant) -> None:
        """Judge a held cross again, because its time has come or something that it rests on has changed."""
        if cross not in self._holds:
            return
        if cross.form is Form.SECOND and cross.basis is None:  # its first order may be another gateway's
            self._holds.remove(cross)
            cross = self._pair(cross, now)
        if cross.unsent:
            self._enforcer.settle(cross, now)
        elif cross.wake_ns == NEVER:
            self._monitor.give_up(cross, now)

    def _is_linked_to_cme(self, cross: Cross) -> bool:
        """A second order cannot skip its wait by naming another market than its first did."""
        firm, link_id = cross.route.firm, cross.cross_id
        return cross.form is Form.SECOND and bool(
            self._tables.ledger.first_order(firm, link_id or b"") or self._holds.unpaired(firm, link_id)
        )

    def _pass_outside_the_rule(self, cross: Cross, market: str, now: Instant) -> None:
        if cross.route.halt:
            self._enforcer.reject(cross, HALTED, now)
            return
        is_first_half = cross.form is Form.FIRST
        cross.form = Form.RFC  # so it goes as it is
        self._enforcer.enter(cross, None, now)
        if not is_first_half:
            verdict = Verdict.FORWARDED if cross.route.enforces else Verdict.COMPLIANT
            decision = decide(cross, None, verdict, None, "outside Rule 539.C", now)
            note = f"{market} is not a CME Group market, so no rule was checked"
            self._enforcer.emit(replace(decision, notes=(note,)))

    def _pair(self, second: Cross, now: Instant) -> Cross:
        """Join a counterparty's order to its initiator's, if that is there."""
        if second.declared is CrossProtocol.G:
            first = self._tables.ledger.first_order(second.route.firm, second.cross_id or b"")
            if first is not None and not (first.is_used or first.is_reserved):
                second.basis = first
                second.sides.insert(0, Side(first.route, first.asked, first.sent_ns))
            return second
        waiting = self._unpaired(second, now)
        if waiting is None:
            return second
        self._holds.remove(waiting)
        waiting.sides += second.sides
        if waiting.sides[0].entered_ns is not None:
            waiting.route = second.route
        return waiting

    def _unpaired(self, cross: Cross, now: Instant) -> Cross | None:
        """The A-Cross order that waits under this cross's link ID."""
        waiting = self._holds.unpaired(cross.route.firm, cross.cross_id)
        if waiting is not None and now.mono_ns >= waiting.wake_ns:  # its timer is late
            waiting.wake_ns = NEVER
            self.reconsider(waiting, now)
            return None
        return waiting
