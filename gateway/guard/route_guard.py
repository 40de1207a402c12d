"""The guard as one route sees it. Each call tells it what the trader or the exchange has said."""

from collections.abc import Callable, Container, Iterator, Mapping
from dataclasses import replace
from typing import Final, NamedTuple

from gateway.clock import Instant
from gateway.guard.decision import Summary, Verdict
from gateway.guard.events import CrossRequest, Form, Order, Report, Request, SideRequest
from gateway.guard.judging import linked_orders
from gateway.guard.judging.alerts import check_trading_ahead, check_undeclared
from gateway.guard.judging.crosses import Crosses
from gateway.guard.judging.deciding import decide, hold_note
from gateway.guard.judging.enforcer import Enforcer
from gateway.guard.judging.screening import screen
from gateway.guard.policy import Halt, RouteState
from gateway.guard.tables.basis import Backing, FirstOrder, Name, Rfq
from gateway.guard.tables.books import Book
from gateway.guard.tables.cross import Cross
from gateway.guard.tables.tables import Tables
from gateway.rulebook.instruments.directory import Definition
from gateway.rulebook.instruments.identifiers import Identifiers
from gateway.rulebook.instruments.unknown import may_be_any, why_unknown
from gateway.rulebook.terms import Objection, Reason

__all__ = ["Book", "Hold", "RouteGuard"]

_MAX_RFQS_UNDER_ONE_ID: Final = 1_000  # each answer has to look through them
_UNNAMED: Final = Identifiers(None)


class Hold(NamedTuple):
    """A held cross."""

    cross_id: bytes | None
    form: Form
    orders: dict[bytes, Request]  # by ClOrdID, those that this route has yet to send
    first_order_ids: list[bytes]  # every ID that its first order has had, if that has entered
    note: str  # what it waits for


class RouteGuard:
    def __init__(self, route: RouteState, tables: Tables, crosses: Crosses, enforcer: Enforcer) -> None:
        self.name = route.name
        self.firm = route.firm
        self.policy = route.policy
        self.enforces = route.enforces
        self._route = route
        self._tables = tables
        self._crosses = crosses
        self._enforcer = enforcer
        self._ledger = tables.ledger
        self._sent = tables.ledger.of(route)
        self._held = tables.holds.of(route)
        self._books = tables.books
        self._firm_books = tables.books.of_firm(route.firm)
        self._young_orders = tables.books.young_orders_of(route)

    # The route itself

    @property
    def halt(self) -> Halt | None:
        return self._route.halt

    @property
    def hold_count(self) -> int:
        return len(self._held.crosses)

    @property
    def rfq_count(self) -> int:
        return self._sent.rfq_count

    def send_when(self, is_clear: Callable[[Instant], bool]) -> None:
        """A timed cross enters only while `is_clear` says that it would go straight to the exchange."""
        self._route.is_clear = is_clear

    def set_margin(self, margin_ns: int) -> None:
        """For an audit: how long after its stamp the next message may have entered."""
        self._route.margin_ns = margin_ns

    def watch_orders(self, is_on: bool) -> None:
        """For an audit: whether the next message's orders may meet others of the firm's."""
        self._route.watches_orders = is_on and self.policy.undeclared != "off"

    def ignore_cross_type(self) -> None:
        """For an audit of a record that does not say which protocol an RFC asked for."""
        self._route.knows_cross_type = False

    def exchange_was_reset(self, now: Instant) -> None:
        """Nothing will show whether an unanswered RFQ or first order entered, so none may back a cross."""
        self._ledger.void_unanswered(self._route, now)

    def spread_defined(self, definition: Definition, now: Instant) -> None:
        self._tables.learn(definition, now)

    # RFQs

    def check_rfq(self, rfq_id: bytes, instrument_count: int) -> Objection | None:
        """Whether there is room to remember it."""
        count, under_its_id = self._sent.rfq_count, len(self._sent.rfqs.get(rfq_id, ()))
        if count + instrument_count > self.policy.max_rfqs:
            text = f"this route has {count} live RFQs (limits.rfqs_per_route); wait for some to lapse"
        elif under_its_id >= _MAX_RFQS_UNDER_ONE_ID and self.policy.mode != "audit":
            text = f"{under_its_id} live RFQs have this QuoteReqID (131); give each RFQ its own"
        else:
            return None
        return Objection(Reason.LIMIT_EXCEEDED, text)

    def rfq_sent(
        self, rfq_id: bytes, instruments: list[Identifiers], now: Instant, seq: int, source: object = None
    ) -> None:
        reference = self._tables.reference
        for identifiers in dict.fromkeys(instruments):
            if instrument := reference.instrument(identifiers, now.wall_ns):
                rfq = Rfq(self._route, rfq_id, Name.of(instrument), identifiers, source, now.mono_ns)
                rfq.receipt = seq
                self._ledger.add_rfq(rfq, now)
            elif may_be_any(identifiers, reference.instruments):
                lack = why_unknown(identifiers, reference.instruments, now.wall_ns)
                self._ledger.unplaced_rfqs[self.firm] = now.mono_ns, lack

    def rfq_repeated(self, rfq_id: bytes) -> bool:
        """The trader has sent a copy. False if it is a new try: the original is unknown, or was refused."""
        originals = self._sent.rfqs.get(rfq_id)
        if not originals or (originals[-1].is_refused and self.policy.rfq_ack):
            return False
        originals[-1].unanswered_copies += 1
        return True

    def rfq_numbered(self, rfq_id: bytes, seq: int) -> None:
        """The RFQ of a SendRfq has been given this sequence number."""
        self._ledger.set_receipt(self._sent.rfqs[rfq_id][-1], seq)

    def rfq_resent(self, rfq_id: bytes, now: Instant) -> bool:
        """The exchange asked for it again. False if the guard does not know it."""
        for rfq in self._sent.rfqs.get(rfq_id, ()):
            self._ledger.resend(rfq, now)
        return rfq_id in self._sent.rfqs

    def rfq_accepted(self, rfq_id: bytes, now: Instant) -> None:
        self._ledger.answer_rfq(self._route, rfq_id, True, now)

    def rfq_refused(self, rfq_id: bytes, now: Instant, only: list[Identifiers] | None = None) -> None:
        """`only` lists the refused instruments. If one of them is not understood, all are refused."""
        instruments = [self._tables.reference.instrument(it, now.wall_ns) for it in only or ()]
        identities = [it.identity if it else "" for it in instruments]
        self._ledger.answer_rfq(self._route, rfq_id, False, now, identities)

    def is_rfq_unacknowledged(self, rfq_id: bytes) -> bool:
        return any(not rfq.is_acknowledged for rfq in self._sent.rfqs.get(rfq_id, ()))

    def is_own_rfq(self, rfq_id: bytes) -> bool | None:
        """Whether the gateway sent it for a cross. None if the guard does not know it."""
        known = self._sent.rfqs.get(rfq_id)
        return known[0].is_own if known else None

    # Crosses

    def cross_arrived(self, request: CrossRequest, now: Instant) -> None:
        self._crosses.submit(Cross.of(request, self._route, now.mono_ns), now)

    def cross_refused_by_route(self, request: CrossRequest, objection: Objection, now: Instant) -> None:
        """The route has refused it for a reason of its own, which gets a decision all the same."""
        cross = Cross.of(request, self._route, now.mono_ns)
        screen(cross, self._tables.reference, now)
        self._emit_rejection(cross, objection, now)

    def cross_refused_by_exchange(self, backing: Backing) -> None:
        """It did not enter after all, so its RFQ or first order is free again."""
        self._ledger.give_back(backing)

    def cross_missed_by_exchange(self, summary: Summary, objection: Objection, now: Instant) -> None:
        """It was sent, but the exchange missed it and it may not go again."""
        self._enforcer.emit(summary.decide(Verdict.REJECTED, objection.reason, objection.detail, now))

    @property
    def held_ids(self) -> Container[bytes]:
        """The ClOrdIDs that are being held."""
        return self._held.by_order_id

    def held_requests(self) -> list[Request]:
        crosses = dict.fromkeys(self._held.by_order_id.values())
        return [request for cross in crosses for request in self._unsent(cross).values()]

    def find_hold(self, now: Instant, *order_ids: bytes, cross_id: bytes | None = None) -> Hold | None:
        cross = self._held.find(order_ids, cross_id)
        if cross is None:
            return None
        aliases = cross.basis.aliases if isinstance(cross.basis, FirstOrder) else []
        return Hold(cross.cross_id, cross.form, self._unsent(cross), aliases, hold_note(cross, now))

    def name_cancels(self, hold: Hold, cancel_ids: Mapping[bytes, bytes | None]) -> None:
        """The ID of the request that cancels each held order, for its report."""
        if cross := self._held.find(hold.orders, hold.cross_id):
            for side in cross.unsent:
                if side.route is self._route:
                    side.cancel_id = cancel_ids.get(side.order.order_id)

    def cancel_hold(self, hold: Hold, now: Instant) -> None:
        if cross := self._held.find(hold.orders, None if hold.orders else hold.cross_id):
            self._enforcer.cancel(cross, None, "Cancelled by the trader while held", now)

    def cancel_holds(
        self, detail: str, now: Instant, reason: Reason | None = None, only_in: Book | None = None
    ) -> None:
        """Those with an order still to go from this route."""
        for cross in dict.fromkeys(self._held.by_order_id.values()):
            identity = cross.instrument.identity if cross.instrument else None
            if (only_in is None or identity == only_in.instrument.identity) and cross in self._tables.holds:
                self._enforcer.cancel(cross, reason, detail, now)

    # Ordinary orders. For speed, a book is cached by its "spelling": the raw fields that name it.

    def recall_book(self, spelling: object, now: Instant) -> Book | None:
        return self._firm_books.recall(spelling, now.wall_ns)

    def knows_spelling(self, spelling: object) -> bool:
        return self._firm_books.has_seen(spelling)

    def find_book(self, spelling: object, identifiers: Identifiers, now: Instant) -> Book | None:
        """None for an instrument that is not named, or is on another market."""
        return self._firm_books.find(spelling, identifiers, now.wall_ns)

    def needs_check(self, book: Book, order: Order, account: bytes | None, now: Instant) -> bool:
        """Whether it may repeat a held order, trade ahead of a held cross, or meet the firm's own order."""
        if (book.held and account in book.held) or order.order_id in self._held.by_order_id:
            return True
        return self._route.watches_orders and book.met_by(order, now.mono_ns) is not None

    def check_new_order(
        self, book: Book, order: Order, account: bytes | None, request: Request, now: Instant
    ) -> bool:
        """Raise its alerts. False if the guard has held or rejected it."""
        cross = self._plain(book, order, account, request, now)
        objection = self._check(cross, book, False, now)
        if objection is not None and self.policy.undeclared == "hold":
            self._enforcer.settle(cross, now)
        elif objection is not None:
            self._enforcer.reject(cross, objection, now)
        return objection is None

    def check_unholdable_order(
        self,
        book: Book,
        order: Order,
        account: bytes | None,
        request: Request,
        now: Instant,
        replaces: bytes = b"",
    ) -> Objection | None:
        """For a replace or a listed order. If there is an objection, the route refuses it."""
        cross = self._plain(book, order, account, request, now)
        objection = self._check(cross, book, self.has_held_second(replaces), now)
        if objection is not None:
            self._emit_rejection(cross, objection, now)
        return objection

    def order_sent(self, book: Book, order: Order, now: Instant) -> None:
        if self._route.watches_orders:
            self._books.add(self._young_orders, order, book, now.mono_ns)

    def order_ended(self, order_id: bytes) -> None:
        """It is no longer in the book under this ID, or never was."""
        self._young_orders.remove(order_id)

    def order_change_sent(self, order_id: bytes, request_id: bytes) -> None:
        """A cancel or a replace. Give a replace's new terms to `order_sent` next."""
        self._young_orders.withdraw(order_id, request_id)

    def order_change_accepted(self, request_id: bytes) -> None:
        self._young_orders.confirm(request_id)

    def order_change_refused(self, request_id: bytes) -> None:
        """The order still rests on its old terms, unless it has been reported as ended."""
        self._young_orders.undo(request_id)

    # The orders of G-Crosses

    @property
    def has_linked_orders(self) -> bool:
        """If not, none of the calls in this section has any effect."""
        return bool(self._sent.first_orders_by_id or self._sent.seconds_by_id)

    @property
    def has_rfqs_or_first_orders(self) -> bool:
        return bool(self._sent.rfq_count or self._sent.first_orders)

    def first_order_id(self, order_id: bytes, exchange_id: bytes | None = None) -> bytes | None:
        """The latest ClOrdID of the first order that has had one of these IDs."""
        first = self._first_order(order_id, exchange_id)
        return None if first is None else first.order_id

    def awaits_second_order(self, order_id: bytes, now: Instant) -> bool:
        first = self._first_order(order_id, None)
        return first is not None and first.awaits_second(now)

    def has_held_second(self, order_id: bytes) -> bool:
        first = self._first_order(order_id, None)
        return first is not None and first.is_reserved

    def is_promised(self, first_order_id: bytes, now: Instant) -> bool:
        """Whether its second order is entering through another gateway just now."""
        first = self._first_order(first_order_id, None)
        return first is not None and now.mono_ns < first.promised_until_ns

    def is_linked(self, order_id: bytes, original_id: bytes) -> bool:
        tables = self._sent.first_orders_by_id, self._sent.seconds_by_id
        return any(order_id in by_id or original_id in by_id for by_id in tables)

    def is_second_order(self, order_id: bytes) -> bool:
        return order_id in self._sent.seconds_by_id

    def first_order_numbered(self, order_id: bytes, seq: int) -> None:
        if first := self._first_order(order_id, None):
            self._ledger.set_receipt(first, seq)

    def first_order_resent(self, order_id: bytes, now: Instant) -> bool:
        """The exchange asked for it again. False if it is no first order."""
        if first := self._first_order(order_id, None):
            self._ledger.resend(first, now)
        return first is not None

    def check_linked_replace(
        self, replaces: bytes, book: Book | None, order: Order, request: Request, now: Instant
    ) -> Objection | None:
        first, followed = self._first_order(replaces, None), self._sent.seconds_by_id.get(replaces)
        objection = None
        if first is not None and self.enforces:
            objection = linked_orders.check_first_order_replace(first, order, now)
        elif followed is not None and self.enforces:
            objection = linked_orders.check_second_order_replace(followed, order, now)
        if objection is not None:
            self._emit_rejection(self._plain(book, order, None, request, now), objection, now)
        return objection

    def linked_replace_sent(
        self, replaces: bytes, new_id: bytes, price: int | None, seq: int, now: Instant
    ) -> None:
        if (followed := self._sent.seconds_by_id.get(replaces)) and followed.second:
            self._ledger.set_second_order(followed, replace(followed.second, asked_price=price))
        if first := self._first_order(replaces, None):
            first.receipt = seq
            self._ledger.replace_first_order(first, new_id, price, now)

    def first_order_cancel_sent(self, order_id: bytes, cancel_id: bytes, now: Instant) -> None:
        if first := self._first_order(order_id, None):
            self._ledger.add_alias(first, cancel_id)
            first.is_withdrawn = True
            for cross in self._ledger.reservers_of(first):
                if cross.form is Form.WORKED:
                    self._enforcer.cancel(cross, None, "Cancelled with its first order", now)
            self._ledger.changed(first, now)

    def linked_order_reported(self, report: Report, now: Instant) -> None:
        seconds, firsts = self._sent.seconds_by_id, self._sent.first_orders_by_id
        if followed := seconds.get(report.order_id) or seconds.get(report.original_id):
            linked_orders.note_second_order_report(self._ledger, followed, report)
        if first := firsts.get(report.order_id) or firsts.get(report.original_id):
            linked_orders.note_first_order_report(self._ledger, first, report, now)

    def first_order_refused(self, order_id: bytes, now: Instant) -> None:
        first = self._first_order(order_id, None)
        if first is not None and not first.is_acknowledged:
            first.is_refused = True
            self._ledger.changed(first, now)

    def first_order_change_refused(self, request_id: bytes, now: Instant) -> None:
        """The exchange refused to cancel or replace it."""
        if first := self._first_order(request_id, None):
            self._ledger.keep_first_order(first, request_id, now)

    def unacknowledged(self) -> Iterator[tuple[int, str, bytes]]:
        """After a restart: the number, kind ("rfq", "order" or "replace") and ID of what awaits an answer."""
        for rfq in (rfq for rfqs in self._sent.rfqs.values() for rfq in rfqs if not rfq.is_acknowledged):
            yield rfq.receipt, "rfq", rfq.rfq_id
        for first in (first for first in self._sent.first_orders if not first.is_acknowledged):
            yield first.receipt, "order" if len(first.aliases) == 1 else "replace", first.order_id

    def _first_order(self, order_id: bytes, exchange_id: bytes | None) -> FirstOrder | None:
        by_id = self._sent.first_orders_by_id
        return by_id.get(order_id) or (
            by_id.get(linked_orders.exchange_alias(exchange_id)) if exchange_id else None
        )

    def _unsent(self, cross: Cross) -> dict[bytes, Request]:
        own = [side.asked for side in cross.unsent if side.route is self._route]
        return {it.order.order_id: it.request for it in own if it.request is not None}

    def _plain(
        self, book: Book | None, order: Order, account: bytes | None, request: Request, now: Instant
    ) -> Cross:
        side = SideRequest(order, account, _UNNAMED, request)
        cross = Cross.of(CrossRequest(Form.PLAIN, None, _UNNAMED, request, [side]), self._route, now.mono_ns)
        if book is not None and book.is_classified:
            cross.instrument = book.instrument
            cross.ruling = self._tables.reference.rulebook.ruling(book.instrument, now.wall_ns)
        return cross

    def _check(self, order: Cross, book: Book, is_part_of_cross: bool, now: Instant) -> Objection | None:
        if not is_part_of_cross:
            check_trading_ahead(order, book, self._enforcer.emit, now)
        return check_undeclared(order, book, self._tables.reference.rulebook, self._enforcer.emit, now)

    def _emit_rejection(self, cross: Cross, objection: Objection, now: Instant) -> None:
        self._enforcer.emit(decide(cross, None, Verdict.REJECTED, objection.reason, objection.detail, now))
