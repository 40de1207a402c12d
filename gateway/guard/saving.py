"""What the guard saves in the journal, and how it gets it back after a restart.

The structs below, and the prefixes of their keys, are a stored format: add fields with defaults, and rename
none.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Final

import msgspec

from gateway.clock import NEVER, Instant
from gateway.guard.actions import Action, TellOfRestart
from gateway.guard.decision import Decision, Summary, Verdict
from gateway.guard.events import DAY_LIMIT, Order, SideRequest
from gateway.guard.judging.deciding import halfway_note, summary_of
from gateway.guard.policy import Halt, RouteState
from gateway.guard.tables.basis import Basis, FirstOrder, Name, Rfq
from gateway.guard.tables.cross import Cross
from gateway.guard.tables.second_order import SecondOrder
from gateway.guard.tables.tables import Tables
from gateway.rulebook.instruments.directory import MAX_LEARNED, Definition
from gateway.rulebook.instruments.identifiers import Identifiers
from gateway.rulebook.reference import Reference
from gateway.saved import Saved, SavedState


class SavedBasis(msgspec.Struct, kw_only=True, omit_defaults=True):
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


class SavedRfq(SavedBasis, kw_only=True, omit_defaults=True):
    rfq_id: bytes
    serial: int
    is_own: bool = False


class SavedFirstOrder(SavedBasis, kw_only=True, omit_defaults=True):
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


class SavedSide(msgspec.Struct):
    route: str
    order_id: bytes
    message: bytes  # empty if it is the same as the first side's


class SavedHold(msgspec.Struct):
    subject: Summary
    cross_id: bytes | None
    orders: list[SavedSide]
    note: str  # on what is live at the exchange


# The fields that are saved and restored just as they are.
_OF_A_BASIS: Final = SavedBasis.__struct_fields__[1:-1]
_OF_AN_RFQ: Final = (*_OF_A_BASIS, "rfq_id", "serial", "is_own")
_OF_A_FIRST_ORDER: Final = (
    *_OF_A_BASIS,
    *("link_id", "order_id", "aliases", "is_withdrawn", "has_ended", "lapses_wall_ns", "price", "second"),
)


class Saver:
    def __init__(self, state: SavedState, tables: Tables) -> None:
        self._tables = tables
        self._same_clock = state.same_clock
        self._rfqs = Saved(state, "rfq", SavedRfq)
        self._first_orders = Saved(state, "first", SavedFirstOrder)
        self._holds = Saved(state, "hold", SavedHold)
        self._halts = Saved(state, "halt", Halt)
        self._definitions = Saved(state, "instrument", Definition)
        self._hold_keys: dict[Cross, str] = {}
        self._hold_count = 0
        self._learned: dict[str, Definition] = {}  # oldest first

    @property
    def definitions(self) -> list[Definition]:
        return list(self._learned.values())

    # Saving

    def basis_changed(self, basis: Basis) -> None:
        if basis.route.name not in self._tables.routes:  # it is another gateway's
            return
        if isinstance(basis, Rfq):
            self._rfqs.put(str(basis.serial), None if basis.is_forgotten else saved_rfq(basis))
        elif isinstance(basis, FirstOrder):
            self._first_orders.put(_key_of(basis), None if basis.is_forgotten else saved_first_order(basis))

    def hold_changed(self, cross: Cross, is_held: bool) -> None:
        if not is_held:
            if (key := self._hold_keys.pop(cross, None)) is not None:
                self._holds.put(key, None)
        elif cross.unsent:
            self._hold_count += 1
            key = self._hold_keys[cross] = str(self._hold_count)
            sides = [
                SavedSide(side.route.name, side.order.order_id, side.asked.request.stored())
                for side in cross.unsent
                if side.asked.request is not None
            ]
            if len(sides) == 2 and sides[0].message == sides[1].message:
                sides[1].message = b""
            self._holds.put(key, SavedHold(summary_of(cross), cross.cross_id, sides, halfway_note(cross)))

    def halt_changed(self, where: str, halt: Halt | None) -> None:
        self._halts.put(where, halt)

    def learned(self, definition: Definition) -> None:
        key = f"{definition.security_id or ''}/{definition.symbol or ''}"
        known = self._learned.pop(key, None)
        if known is not None and not definition.legs:
            definition = known
        if len(self._learned) >= MAX_LEARNED:
            oldest = next(iter(self._learned))
            del self._learned[oldest]
            self._definitions.put(oldest, None)
        self._learned[key] = definition
        self._definitions.put(key, None)  # so that it comes back last, since the newest must win
        self._definitions.put(key, definition)

    # Restoring

    def halts(self) -> list[tuple[str, Halt]]:
        return self._halts.items()

    def restore(self, act: Callable[[Action], None], emit: Callable[[Decision], None], now: Instant) -> None:
        for key, definition in self._definitions.items():
            self._learned[key] = definition
            self._tables.learn(definition, now)
        for key, rfq in sorted(self._rfqs.items(), key=lambda item: item[1].serial):
            self._restore_rfq(key, rfq, now)
        for key, first in self._first_orders.items():
            self._restore_first_order(key, first, now)
        for key, hold in self._holds.items():
            self._holds.put(key, None)
            self._cancel_hold(hold, act, emit, now)
        self._tables.listeners.append(self)

    def _restore_rfq(self, key: str, saved: SavedRfq, now: Instant) -> None:
        route = self._tables.routes.get(saved.route)
        if route is None or not self._same_clock:  # then its age cannot be known
            self._rfqs.put(key, None)
        else:
            self._tables.ledger.add_rfq(rfq_of(saved, route, self._tables.reference, now), now)

    def _restore_first_order(self, key: str, saved: SavedFirstOrder, now: Instant) -> None:
        if (route := self._tables.routes.get(saved.route)) is None:
            self._first_orders.put(key, None)
            return
        first = first_order_of(saved, route, self._tables.reference, now)
        if not self._same_clock:  # it still rests, so its wait can simply start again
            first.sent_ns, first.not_before_ns = now.mono_ns, 0
            first.entered_by_ns = NEVER if saved.entered_by_ns == NEVER else now.mono_ns
        self._tables.ledger.add_first_order(first, now)
        if key != _key_of(first):  # its route has moved to another firm
            self._first_orders.put(key, None)
        self.basis_changed(first)

    def _cancel_hold(
        self, hold: SavedHold, act: Callable[[Action], None], emit: Callable[[Decision], None], now: Instant
    ) -> None:
        text = f"Cancelled because the gateway restarted; send it again if it is still wanted{hold.note}"
        for side in {(it.route, it.order_id): it for it in hold.orders}.values():
            if side.route in self._tables.routes:
                message = side.message or hold.orders[0].message
                act(TellOfRestart(side.route, message, side.order_id, hold.cross_id, text))
        emit(hold.subject.decide(Verdict.CANCELLED, None, text, now))


def saved_rfq(rfq: Rfq) -> SavedRfq:
    fields = {name: getattr(rfq, name) for name in _OF_AN_RFQ}
    return SavedRfq(route=rfq.route.name, identity=rfq.identity, **fields)


def saved_first_order(first: FirstOrder) -> SavedFirstOrder:
    fields = {name: getattr(first, name) for name in _OF_A_FIRST_ORDER}
    buys, account = first.asked.order.buys, first.asked.account
    return SavedFirstOrder(
        route=first.route.name, identity=first.identity, buys=buys, account=account, **fields
    )


def rfq_of(saved: SavedRfq, route: RouteState, reference: Reference, now: Instant) -> Rfq:
    rfq = Rfq(route, saved.rfq_id, _name(saved, reference, now), saved.identifiers, None, saved.sent_ns)
    for name in _OF_AN_RFQ:
        setattr(rfq, name, getattr(saved, name))
    return rfq


def first_order_of(
    saved: SavedFirstOrder, route: RouteState, reference: Reference, now: Instant
) -> FirstOrder:
    asked = SideRequest(
        Order(saved.aliases[0], saved.buys, None, DAY_LIMIT), saved.account, saved.identifiers, None
    )
    first = FirstOrder(saved.link_id, route, asked, _name(saved, reference, now), saved.sent_ns)
    for name in _OF_A_FIRST_ORDER:
        setattr(first, name, getattr(saved, name))
    return first


def _key_of(first: FirstOrder) -> str:
    return f"{first.route.firm}/{first.link_id.hex()}"


def _name(saved: SavedBasis, reference: Reference, now: Instant) -> Name:
    """Where no identity was saved, the symbol and components give one."""
    if saved.identity:
        return Name(saved.symbol, saved.identity)
    instrument = reference.instrument(
        replace(saved.identifiers, symbol=saved.symbol, security_id=None), now.wall_ns
    )
    return Name.of(instrument) if instrument else Name(saved.symbol, "")
