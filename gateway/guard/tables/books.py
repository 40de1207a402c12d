"""A firm's own young orders, to notice one order meeting another (Rules 531 and 533).

An order that has been exposed for long enough no longer matters, so the cost does not grow with the book.
"""

from itertools import islice
from typing import Any, Final

from gateway.clock import MILLISECOND, NEVER
from gateway.guard.events import DORMANT, Order
from gateway.guard.policy import RouteState
from gateway.rulebook.instruments.contracts import READING_PERIOD_NS
from gateway.rulebook.instruments.directory import Instrument
from gateway.rulebook.instruments.identifiers import Identifiers
from gateway.rulebook.instruments.unknown import as_named
from gateway.rulebook.reference import Reference

MAX_YOUNG_ORDERS: Final = 250_000  # for each route; further orders are checked but not remembered
_MAX_BOOKS: Final = 65_536
_MAX_SPELLING_LENGTH: Final = 1024
_MAX_CHANGES: Final = 4_096  # the latest so many cancels and replaces can be undone
_MAX_NAMESAKES: Final = 8
_SPARE_CHANGES: Final = 256
_SWEEP_SLICE: Final = 500  # orders in one step, so that a sweep never makes a release late
_SWEEP_PAUSE_NS: Final = 100 * MILLISECOND


class YoungOrder:
    """An order that has not yet been exposed for long enough. A replace makes a new one."""

    def __init__(self, order_id: bytes, price: int, rested_at_ns: int, side: "BookSide") -> None:
        self.order_id = order_id
        self.price = price
        self.rested_at_ns = rested_at_ns  # when it will have rested long enough
        self.side = side
        self.level: Level | None = None  # while it is in its side of the book
        self.older: YoungOrder | None = None  # its neighbours there
        self.younger: YoungOrder | None = None
        self.has_ended = False
        self.changes = 0  # the cancels and replaces that were sent for it, and have not been refused
        self.namesake: YoungOrder | None = None  # an earlier order that still rests under the same ID


class Level:
    """The orders at one price, linked by age. Most levels have one, for which a dict would cost too much."""

    def __init__(self, rank: int) -> None:
        self.rank = rank  # the better the price, the higher
        self.youngest: YoungOrder | None = None

    def add(self, order: YoungOrder) -> None:
        """An order that is put back takes its old place."""
        older, younger = self.youngest, None
        while older is not None and older.rested_at_ns > order.rested_at_ns:
            older, younger = older.older, older
        order.level, order.older, order.younger = self, older, younger
        if older is not None:
            older.younger = order
        if younger is None:
            self.youngest = order
        else:
            younger.older = order

    def remove(self, order: YoungOrder) -> None:
        older, younger = order.older, order.younger
        order.level = order.older = order.younger = None
        if older is not None:
            older.younger = younger
        if younger is None:
            self.youngest = older
        else:
            younger.older = older

    def young_orders(self, now_ns: int) -> list[YoungOrder]:
        """Oldest first."""
        found, order = [], self.youngest
        while order is not None and now_ns < order.rested_at_ns:
            found.append(order)
            order = order.older
        return found[::-1]


class BookSide:
    def __init__(self, buys: bool) -> None:
        self._buys = buys
        self._levels: list[Level] = []  # by rank, so that the busy end is the cheap one. None is empty
        self.count = 0

    def add(self, order: YoungOrder) -> None:
        levels, rank = self._levels, self._rank(order.price)
        place = self._place_of(rank)
        if place == len(levels) or levels[place].rank != rank:
            levels.insert(place, Level(rank))
        levels[place].add(order)
        self.count += 1

    def remove(self, order: YoungOrder) -> None:
        level = order.level
        if level is not None:
            level.remove(order)
            self.count -= 1
            if level.youngest is None:
                self._levels.pop(self._place_of(level.rank))

    def young_within(self, limit: int | None, now_ns: int) -> YoungOrder | None:
        """A young order at this price or better. Also drops the orders on its way that have rested enough."""
        levels = self._levels
        while levels and (limit is None or levels[-1].rank >= self._rank(limit)):
            youngest = levels[-1].youngest
            assert youngest is not None
            if now_ns < youngest.rested_at_ns:
                return youngest
            self.remove(youngest)
        return None

    def all_young_within(self, limit: int | None, now_ns: int, count: int) -> list[YoungOrder]:
        """The first so many, in the order in which they would trade."""
        found: list[YoungOrder] = []
        for level in reversed(self._levels):
            if len(found) >= count or (limit is not None and level.rank < self._rank(limit)):
                break
            found += level.young_orders(now_ns)
        return found[:count]

    def _rank(self, price: int) -> int:
        return price if self._buys else -price

    def _place_of(self, rank: int) -> int:
        """As `bisect_left` with a key, which compiled code could only call slowly."""
        low, high = 0, len(self._levels)
        while low < high:
            middle = (low + high) >> 1
            if self._levels[middle].rank < rank:
                low = middle + 1
            else:
                high = middle
        return low


class Book:
    """One firm in one instrument."""

    def __init__(self, instrument: Instrument, exposure_ns: int) -> None:
        self.instrument = instrument
        self.is_classified = bool(instrument.product_group)
        self.exposure_ns = exposure_ns
        self.bids = BookSide(True)
        self.offers = BookSide(False)
        self.held: dict[bytes, list[bytes | None]] = {}  # accounts in held crosses, and those crosses' IDs

    def met_by(self, order: Order, now_ns: int) -> YoungOrder | None:
        """A young order that this one would trade against."""
        side = self.offers if order.buys else self.bids
        if side.count == 0 or order.style is DORMANT:
            return None
        return side.young_within(order.price, now_ns)

    def all_met_by(self, order: Order, now_ns: int, count: int) -> list[YoungOrder]:
        return (self.offers if order.buys else self.bids).all_young_within(order.price, now_ns, count)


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
        """None for an instrument that is not named, or is on another market."""
        reference = self._reference
        instrument = reference.instrument(identifiers, wall_ns)
        if instrument is None:
            instrument = as_named(identifiers, reference.instruments)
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


class Change:
    """A cancel or a replace that the exchange may yet refuse."""

    def __init__(self, old: YoungOrder | None) -> None:
        self.old = old  # None if that was not young
        self.new: YoungOrder | None = None
        self.later: Change | None = None  # the next that has the same ID, as iLink 3 allows


class YoungOrders:
    """One route's share of its firm's books, by order ID and oldest first."""

    def __init__(self) -> None:
        self.by_id: dict[bytes, YoungOrder] = {}
        self.sweep_ns = NEVER
        # Orders that a cancel or a replace has been sent for. If that is refused, they still rest.
        self._withdrawn: dict[bytes, YoungOrder] = {}  # by the order's ID
        self._changes: dict[bytes, Change] = {}  # by the request's ID
        self._latest: Change | None = None  # the next order is its new terms, if that has `_latest_id`
        self._latest_id = b""

    def add(self, order: Order, book: Book, now_ns: int) -> None:
        price, change, self._latest = order.price, self._latest, None
        if price is None or not order.rests or len(self.by_id) >= MAX_YOUNG_ORDERS:
            return
        side = book.bids if order.buys else book.offers
        young = YoungOrder(order.order_id, price, now_ns + book.exposure_ns, side)
        self._name(young)
        side.add(young)
        if change is not None and self._latest_id == order.order_id:
            change.new = young
        if self.sweep_ns == NEVER:
            self.sweep_ns = young.rested_at_ns

    def remove(self, order_id: bytes) -> None:
        """Of several orders with this ID the last goes, since an exchange refuses the reuse of an ID."""
        order = self.by_id.get(order_id)
        if order is not None:
            self._unlist(order)
            order.has_ended = True
        if (order is None or order.namesake is None) and order_id in self._withdrawn:
            self._withdrawn[order_id].has_ended = True
            del self._withdrawn[order_id]

    def withdraw(self, order_id: bytes, request_id: bytes) -> None:
        _forget_oldest(self._changes)
        _forget_oldest(self._withdrawn)
        order = self.by_id.get(order_id)
        if order is None:
            order = self._withdrawn.get(order_id)
        else:
            self._unlist(order)
            self._withdrawn[order_id] = order
        if order is not None:
            order.changes += 1
        change = self._latest = Change(order)
        self._latest_id = request_id
        earlier = self._changes.get(request_id) if request_id == order_id else None
        for _ in range(_MAX_NAMESAKES):
            if earlier is None:
                break
            if earlier.later is None:
                earlier.later = change
                return
            earlier = earlier.later
        self._changes[request_id] = change

    def confirm(self, request_id: bytes) -> None:
        """The old terms are gone for good. Forgetting them now is far cheaper than once they are cold."""
        change = self._take_change(request_id)
        old = None if change is None else change.old
        if old is not None and self._withdrawn.get(old.order_id) is old:
            del self._withdrawn[old.order_id]

    def undo(self, request_id: bytes) -> None:
        """A cancel or replace was refused: drop its new terms, and put the old order back."""
        change = self._take_change(request_id)
        if change is None:
            return
        old, new = change.old, change.new
        if new is not None:
            self._unlist(new)
            if old is not None and new.has_ended and old.order_id == new.order_id:
                old.has_ended = True
            new.has_ended = True
            later = change.later
            while later is not None:  # those that were to change the new terms will change the old
                if later.old is new:
                    later.old = old
                    if old is not None:
                        old.changes += 1
                        self._withdrawn[old.order_id] = old
                later = later.later
        if old is not None:
            old.changes -= 1
            if old.changes == 0 and not old.has_ended:
                self._withdrawn.pop(old.order_id, None)
                self._name(old)
                old.side.add(old)
                self.sweep_ns = min(self.sweep_ns, old.rested_at_ns)

    def _take_change(self, request_id: bytes) -> Change | None:
        """The oldest with this ID, since answers come in the order of their requests."""
        self._latest = None
        change = self._changes.pop(request_id, None)
        if change is not None and change.later is not None:
            self._changes[request_id] = change.later
        return change

    def _name(self, order: YoungOrder) -> None:
        last = order.namesake = self.by_id.pop(order.order_id) if order.order_id in self.by_id else None
        self.by_id[order.order_id] = order
        depth = 0
        while last is not None:
            depth += 1
            if depth > _MAX_NAMESAKES:
                self._unlist(last)
            last = last.namesake

    def _unlist(self, order: YoungOrder) -> None:
        order.side.remove(order)
        later = self.by_id.get(order.order_id)
        if later is order:
            if order.namesake is None:
                del self.by_id[order.order_id]
            else:
                self.by_id[order.order_id] = order.namesake
            return
        while later is not None:
            if later.namesake is order:
                later.namesake = order.namesake
            later = later.namesake

    def sweep(self, now_ns: int) -> None:
        for order in list(islice(self.by_id.values(), _SWEEP_SLICE)):
            if now_ns < order.rested_at_ns:
                self.sweep_ns = order.rested_at_ns + _SWEEP_PAUSE_NS
                return
            self._unlist(order)
        self.sweep_ns = now_ns + MILLISECOND if self.by_id else NEVER


def _forget_oldest(table: dict[bytes, Any]) -> None:
    """A few at a time, so that no order waits for a whole table to be rebuilt."""
    if len(table) >= _MAX_CHANGES + _SPARE_CHANGES:
        for key in list(islice(table, _SPARE_CHANGES)):
            del table[key]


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
