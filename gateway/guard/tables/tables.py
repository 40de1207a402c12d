"""All that the guard remembers, and who is told when it changes."""

from typing import Protocol

from gateway.clock import Instant
from gateway.guard.policy import Halt, RouteState
from gateway.guard.tables.basis import Basis
from gateway.guard.tables.books import Books
from gateway.guard.tables.cross import Cross
from gateway.guard.tables.holds import Holds
from gateway.guard.tables.ledger import Ledger
from gateway.rulebook.instruments.directory import Definition
from gateway.rulebook.instruments.identity import learn
from gateway.rulebook.reference import Reference


class Listener(Protocol):
    """Told of each change that has to outlive the process, or to reach other gateways."""

    def basis_changed(self, basis: Basis) -> None: ...

    def hold_changed(self, cross: Cross, is_held: bool) -> None: ...

    def halt_changed(self, where: str, halt: Halt | None) -> None: ...

    def learned(self, definition: Definition) -> None: ...


class Tables:
    def __init__(self, reference: Reference) -> None:
        self.reference = reference
        self.routes: dict[str, RouteState] = {}
        self.listeners: list[Listener] = []
        self.books = Books(reference)
        self.ledger = Ledger(self.routes, reference.rulebook.values.rfq_memory_ns, self._basis_changed)
        self.holds = Holds(self.books, self._hold_changed)

    def use(self, reference: Reference) -> None:
        self.reference = reference
        self.ledger.rfq_memory_ns = reference.rulebook.values.rfq_memory_ns
        self.books.refresh(reference)

    def learn(self, definition: Definition, now: Instant) -> None:
        learn(definition, self.reference.instruments, now.wall_ns)
        self.books.refresh(self.reference)
        for listener in self.listeners:
            listener.learned(definition)

    def _basis_changed(self, basis: Basis) -> None:
        for listener in self.listeners:
            listener.basis_changed(basis)

    def _hold_changed(self, cross: Cross, is_held: bool) -> None:
        for listener in self.listeners:
            listener.hold_changed(cross, is_held)
