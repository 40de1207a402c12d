"""Rule 539.C, applied to every route of a gateway. Live traffic and replay both come through here."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import Final

from gateway.clock import Instant
from gateway.guard.actions import Action
from gateway.guard.decision import Decision
from gateway.guard.judging.crosses import Crosses
from gateway.guard.judging.enforcer import Enforcer
from gateway.guard.policy import Halt, Policy, RouteState
from gateway.guard.route_guard import RouteGuard
from gateway.guard.saving import Saver
from gateway.guard.sharing import SharedTables
from gateway.guard.tables.tables import Tables
from gateway.guard.views import HoldView, RfqView, hold_id, view_hold, view_rfq
from gateway.rulebook.instruments.directory import Definition
from gateway.rulebook.instruments.identity import learn
from gateway.rulebook.reference import Reference
from gateway.saved import SavedState

EVERYWHERE: Final = "*"
_RELEASE_SLICE: Final = 8  # the most holds released in a step; few, since none is sent until it ends


class Guard:
    def __init__(self, reference: Reference, emit: Callable[[Decision], None]) -> None:
        self.routes: dict[str, RouteGuard] = {}
        self.halts: dict[str, Halt] = {}  # by route, or EVERYWHERE
        self.actions: list[Action] = []  # for the routes to carry out, in order, after each call
        self._tables = Tables(reference)
        self._enforcer = Enforcer(self._tables, self.actions.append, emit)
        self._crosses = Crosses(self._tables, self._enforcer)
        self._saver: Saver | None = None
        self.shared = SharedTables(self._tables, self._crosses, self._enforcer)  # for a cluster

    @property
    def reference(self) -> Reference:
        return self._tables.reference

    def add_route(self, name: str, firm: str, policy: Policy) -> RouteGuard:
        route = self._tables.routes[name] = RouteState(name, firm, policy)
        route.halt = self._halt_at(name)
        self.routes[name] = RouteGuard(route, self._tables, self._crosses, self._enforcer)
        return self.routes[name]

    def restore(self, state: SavedState, now: Instant) -> None:
        """Call it once the routes are added. What was held is cancelled. From now, each change is saved."""
        self._saver = saver = Saver(state, self._tables)
        for where, halt in saver.halts():
            self.set_halt(where, halt, now)
        saver.restore(self.actions.append, self._enforcer.emit, now)

    # Time

    @property
    def wake_ns(self) -> int:
        tables = self._tables
        wake_ns = min(tables.books.wake_ns, tables.holds.wake_ns)  # compiled, only a `min` of two is quick
        return min(wake_ns, tables.ledger.wake_ns)

    def tick(self, now: Instant) -> None:
        """Does a bounded amount of work, so call it until `wake_ns` has moved past `now`."""
        tables = self._tables
        tables.ledger.note_departures(now)
        for _ in range(_RELEASE_SLICE):
            if (cross := tables.holds.take_due(now.mono_ns)) is None:
                break
            self._crosses.reconsider(cross, now)
        tables.ledger.forget_old_rfqs(now.mono_ns)
        tables.books.sweep(now.mono_ns)

    # The operator

    def set_halt(self, where: str, halt: Halt | None, now: Instant) -> None:
        """None resumes. A route is under the stricter of its own halt and the one for EVERYWHERE."""
        if halt is None:
            self.halts.pop(where, None)
        else:
            self.halts[where] = halt
        for route in self._tables.routes.values():
            route.halt = self._halt_at(route.name)
        for listener in self._tables.listeners:
            listener.halt_changed(where, halt)
        for cross in self._tables.holds:
            if any(side.route.halt for side in cross.unsent):
                self._crosses.reconsider(cross, now)

    def cancel_hold(self, route: str, name: str, detail: str, now: Instant) -> bool:
        """`name` is as a HoldView gives it. False if there is no such hold."""
        for cross in self._tables.holds.of(self._tables.routes[route]).crosses:
            if hold_id(cross) == name and cross.unsent:
                self._enforcer.cancel(cross, None, detail, now)
                return True
        return False

    def reload(self, reference: Reference, now: Instant) -> None:
        for definition in self.definitions:
            learn(definition, reference.instruments, now.wall_ns)
        self._tables.use(reference)
        for cross in self._tables.holds:
            self._crosses.reconsider(cross, now)

    def learn(self, definition: Definition, now: Instant) -> None:
        self._tables.learn(definition, now)

    @property
    def definitions(self) -> list[Definition]:
        """Those that were learned from an exchange."""
        return self._saver.definitions if self._saver else []

    def holds(self, route: str, now: Instant, limit: int | None = None) -> Iterator[HoldView]:
        """The oldest first. Each view is made when it is asked for, so a long list can be read in turns."""
        crosses = list(islice(self._tables.holds.of(self._tables.routes[route]).crosses, limit))
        return (view_hold(cross, now) for cross in crosses)

    def rfqs(self, now: Instant, limit: int | None = None) -> Iterator[RfqView]:
        """The newest first, made as those of `holds` are."""
        rfqs = list(islice(self._tables.ledger.newest_rfqs(), limit))
        return (view_rfq(rfq, self.reference, now) for rfq in rfqs)

    def _halt_at(self, name: str) -> Halt | None:
        halts = (self.halts.get(name), self.halts.get(EVERYWHERE))
        return Halt.ORDERS if Halt.ORDERS in halts else halts[0] or halts[1]
