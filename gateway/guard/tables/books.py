"""A firm's own young orders, to notice one order meeting another (Rules 531 and 533).

An order that has been exposed for long enough no longer matters, so the cost does not grow with the book.
"""

from heapq import heapify, heappop, heappush
from itertools import islice
from typing import Final

from gateway.clock import MILLISECOND, NEVER
from gateway.guard.events import DORMANT, Order
from gateway.guard.policy import RouteState
from gateway.rulebook.instruments.contracts import READING_PERIOD_NS
from gateway.rulebook.instruments.directory import Instrument
from gateway.rulebook.instruments.identifiers import Identifiers
from gateway.rulebook.reference import Reference

MAX_YOUNG_ORDERS: Final = 250_000  # for each route; further orders are checked but not remembered
_MAX_BOOKS: Final = 65_536
_MAX_SPELLING_LENGTH: Final = 1024
_MAX_CHANGES: Final = 4_096  # the latest so many cancels and replaces can be undone
_SPARE_LEVELS: Final = 256
_SWEEP_SLICE: Final = 500  # orders in one step, so that a sweep never makes a release late
_SWEEP_PAUSE_NS: Final = 100 * MILLISECOND


class YoungOrder:
    """An order that rests, and has not yet been exposed for long enough."""

    def __init__(self, order_id: bytes, price: int, rested_at_ns: int) -> None:
        self.order_id = order_id
        self.price = price
        self.rested_at_ns = rested_at_ns  # when it will have rested long enough
        self.side: BookSide | None = None


class BookSide:
    """Price levels by rank, where the best price has the lowest. Empty levels are removed lazily."""

    def __init__(self, sign: int) -> None:
        self._sign = sign
        self._levels: dict[int, dict[YoungOrder, None]] = {}
        self._ranks: list[int] = []
        self.count = 0

    def add(self, order: YoungOrder) -> None:
        rank = order.price * self._sign
        level = self._levels.get(rank)
        if level is None:
            if len(self._levels) > 2 * self.count + _SPARE_LEVELS:
                self._drop_empty_levels()
            level = self._levels[rank] = {}
            heappush(self._ranks, rank)
        level[order] = None
        order.side = self
        self.count += 1

    def put_back(self, order: YoungOrder) -> None:
        """In its old place, since the last order of a level has to be its youngest."""
        self.add(order)
        rank = order.price * self._sign
        self._levels[rank] = dict.fromkeys(sorted(self._levels[rank], key=lambda it: it.rested_at_ns))

    def remove(self, order: YoungOrder) -> None:
        del self._levels[order.price * self._sign][order]
        order.side = None
        self.count -= 1

    def young_within(self, limit: int | None, now_ns: int) -> YoungOrder | None:
        """A young order at this price or better. Also drops levels whose orders have all rested enough."""
        ranks = self._ranks
        while ranks and (limit is None or ranks[0] <= limit * self._sign):
            level = self._levels[ranks[0]]
            if level:
                youngest = next(reversed(level))
                if now_ns < youngest.rested_at_ns:
                    return youngest
                for order in level:
                    order.side = None
                self.count -= len(level)
            del self._levels[heappop(ranks)]
        return None

    def _drop_empty_levels(self) -> None:
        self._levels = {rank: level for rank, level in self._levels.items() if level}
        self._ranks = list(self._levels)
        heapify(self._ranks)


class Book:
    """One firm in one instrument."""

    def __init__(self, instrument: Instrument, exposure_ns: int) -> None:
        self.instrument = instrument
        self.exposure_ns = exposure_ns
        self.bids = BookSide(-1)
        self.offers = BookSide(1)
        self.held: dict[bytes, list[bytes | None]] = {}  # accounts in held crosses, and those crosses' IDs

    def met_by(self, order: Order, now_ns: int) -> YoungOrder | None:
        """A young order that this one would trade against."""
        side = self.offers if order.buys else self.bids
        if side.count == 0 or order.style is DORMANT:
            return None
        return side.young_within(order.price, now_ns)


class FirmBooks:
    def __init__(self, reference: Reference) -> None:
        self._reference = reference
        self._books: dict[str, Book] = {}
        self._by_spelling: dict[object, Book | None] = {}
        self._books_limit = _MAX_BOOKS
        self._spellings_lapse_ns = 0  # a one-digit year changes its meaning in time

    def refresh(self, reference: Reference) -> None:
        """Call it whenever identifiers may have changed their meaning."""
        self._reference = reference
        self._by_spelling.clear()

    def recall(self, spelling: object, wall_ns: int) -> Book | None:
        """The book that `find` last gave for this spelling of an instrument."""
        if wall_ns >= self._spellings_lapse_ns:
            self._by_spelling.clear()
            self._spellings_lapse_ns = (wall_ns // READING_PERIOD_NS + 1) * READING_PERIOD_NS
        return self._by_spelling.get(spelling)

    def has_seen(self, spelling: object) -> bool:
        return spelling in self._by_spelling

    def find(self, spelling: object, identifiers: Identifiers, wall_ns: int) -> Book | None:
        """None for an instrument that cannot be classified, or is on another market."""
        instrument = self._reference.instrument(identifiers, wall_ns)
        if len(self._by_spelling) >= _MAX_BOOKS:
            self._by_spelling.clear()
        book = None if instrument is None else self.book_of(instrument)
        if len(repr(spelling)) <= _MAX_SPELLING_LENGTH:
            self._by_spelling[spelling] = book
        return book

    def book_of(self, instrument: Instrument) -> Book:
        exposure_ns = self._reference.rulebook.values.exposure_ns[instrument.kind]
        book = self._books.get(instrument.identity)
        if book is None:
            if len(self._books) >= self._books_limit:
                self._drop_idle_books()
            book = self._books[instrument.identity] = Book(instrument, exposure_ns)
        book.instrument, book.exposure_ns = instrument, exposure_ns
        return book

    def _drop_idle_books(self) -> None:
        self._by_spelling.clear()
        self._books = {
            identity: book
            for identity, book in self._books.items()
            if book.bids.count or book.offers.count or book.held
        }
        self._books_limit = len(self._books) + _MAX_BOOKS


class YoungOrders:
    """One route's share of its firm's books, by order ID and oldest first."""

    def __init__(self) -> None:
        self.by_id: dict[bytes, YoungOrder] = {}
        self.sweep_ns = NEVER
        # Orders that a cancel or a replace has been sent for. If that is refused, they still rest.
        self._withdrawn: dict[bytes, tuple[YoungOrder, BookSide]] = {}  # by the order's ID
        self._changes: dict[bytes, YoungOrder] = {}  # by the request's ID

    def add(self, order: Order, book: Book, now_ns: int) -> None:
        price = order.price
        if price is None or not order.rests or len(self.by_id) >= MAX_YOUNG_ORDERS:
            return
        if order.order_id in self.by_id:
            self._unlist(order.order_id)
        young = self.by_id[order.order_id] = YoungOrder(order.order_id, price, now_ns + book.exposure_ns)
        (book.bids if order.buys else book.offers).add(young)
        if self.sweep_ns == NEVER:
            self.sweep_ns = young.rested_at_ns

    def remove(self, order_id: bytes) -> None:
        self._unlist(order_id)
        if self._withdrawn:
            self._withdrawn.pop(order_id, None)

    def withdraw(self, order_id: bytes, request_id: bytes) -> None:
        order = self.by_id.get(order_id)
        if order is not None and order.side is not None:
            if len(self._changes) >= 2 * _MAX_CHANGES or len(self._withdrawn) >= 2 * _MAX_CHANGES:
                self._changes = dict(list(self._changes.items())[-_MAX_CHANGES:])
                self._withdrawn = dict(list(self._withdrawn.items())[-_MAX_CHANGES:])
            self._withdrawn[order_id], self._changes[request_id] = (order, order.side), order
        self._unlist(order_id)

    def undo(self, request_id: bytes) -> None:
        """A cancel or replace was refused: drop its new terms, and put the old order back."""
        self._unlist(request_id)
        order = self._changes.pop(request_id, None)
        if order is not None and (withdrawn := self._withdrawn.pop(order.order_id, None)) is not None:
            order, side = withdrawn
            self._unlist(order.order_id)
            self.by_id[order.order_id] = order
            side.put_back(order)

    def _unlist(self, order_id: bytes) -> None:
        order = self.by_id.pop(order_id, None)
        if order is not None and order.side is not None:
            order.side.remove(order)

    def sweep(self, now_ns: int) -> None:
        for order in list(islice(self.by_id.values(), _SWEEP_SLICE)):
            if now_ns < order.rested_at_ns:
                self.sweep_ns = order.rested_at_ns + _SWEEP_PAUSE_NS
                return
            self._unlist(order.order_id)
        self.sweep_ns = now_ns + MILLISECOND if self.by_id else NEVER


class Books:
    """Every firm's books, and every route's young orders."""

    def __init__(self, reference: Reference) -> None:
        self.wake_ns = NEVER
        self._reference = reference
        self._firms: dict[str, FirmBooks] = {}
        self._young_orders: dict[RouteState, YoungOrders] = {}

    def of_firm(self, firm: str) -> FirmBooks:
        if firm not in self._firms:
            self._firms[firm] = FirmBooks(self._reference)
        return self._firms[firm]

    def young_orders_of(self, route: RouteState) -> YoungOrders:
        return self._young_orders.setdefault(route, YoungOrders())

    def add(self, young_orders: YoungOrders, order: Order, book: Book, now_ns: int) -> None:
        young_orders.add(order, book, now_ns)
        if young_orders.sweep_ns < self.wake_ns:
            self.wake_ns = young_orders.sweep_ns

    def refresh(self, reference: Reference) -> None:
        self._reference = reference
        for books in self._firms.values():
            books.refresh(reference)

    def sweep(self, now_ns: int) -> None:
        if now_ns < self.wake_ns:
            return
        self.wake_ns = NEVER
        for young_orders in self._young_orders.values():
            if now_ns >= young_orders.sweep_ns:
                young_orders.sweep(now_ns)
            self.wake_ns = min(self.wake_ns, young_orders.sweep_ns)
