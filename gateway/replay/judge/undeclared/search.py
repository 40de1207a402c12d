"""Which orders may have met a young order of the same firm, found for many rows at once.

It may pick too many, since the guard judges each pick. It must miss none that the guard would alert on.
A "place" is a row's index, so an earlier place is an earlier message.
"""

from typing import Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gateway.replay.read.recording import MAX_SKEW_NS, Move
from gateway.replay.read.survey import rows as flag
from gateway.replay.read.survey.fields import MIXER, Hashes, Integers, Mask, Places
from gateway.replay.read.survey.rows import Rows

Ranks = NDArray[np.float64]

_PLACE_BITS: Final = 32
_NOWHERE: Final = (1 << _PLACE_BITS) - 1  # a place after all others


class Books(NamedTuple):
    """Beside each row."""

    routes: Integers
    books: Integers  # a number for each firm and instrument; -1 where there is none
    exposures_ns: Integers


class Picked(NamedTuple):
    """By the numbers of their messages."""

    needed: Integers  # all that the guard has to see, in order
    watched: Integers  # the orders among them whose whole young life it will see
    moves: list[Move]


class _Events:
    """Things that happened to keys, to look up by key and place."""

    def __init__(self, keys: Places, places: Places) -> None:
        self._sorted = np.sort(np.concatenate(([-1], keys << _PLACE_BITS | places, [np.iinfo(np.int64).max])))

    def next(self, keys: Places, places: Places) -> Places:
        """The first at or after each place."""
        return self._places(keys, self._sorted.searchsorted(keys << _PLACE_BITS | places))

    def latest(self, keys: Places, places: Places) -> Places:
        """The last before each place."""
        return self._places(keys, self._sorted.searchsorted(keys << _PLACE_BITS | places) - 1)

    def between(self, key: int, start: int, end: int) -> Places:
        first, last = self._sorted.searchsorted([key << _PLACE_BITS | start, key << _PLACE_BITS | end])
        return np.asarray(self._sorted[first:last] & _NOWHERE)

    def _places(self, keys: Places, indexes: Places) -> Places:
        found = self._sorted[indexes]
        return np.where(found >> _PLACE_BITS == keys, found & _NOWHERE, _NOWHERE)


def search(rows: Rows, books: Books, from_ns: int, to_ns: int) -> Picked:
    """For the orders sent in this span. The rows reach far enough to each side to show their whole story."""
    span = _Span(rows, books, rows["number"].copy())
    late, after = span.aggressors_logged_first()
    if len(late):
        rows, anchors, steps = rows.copy(), span.anchors, np.zeros(len(rows), np.intp)
        rows["time_ns"][late], anchors[late], steps[late] = span.times[after], anchors[after], 1
        moves = [Move(int(rows["number"][it]), int(rows["time_ns"][it]), int(anchors[it]), 1) for it in late]
        order = np.lexsort((steps, anchors, rows["time_ns"]))
        span = _Span(rows.take(order), Books(*(column[order] for column in books)), anchors[order])
        span.moves += moves
    return span.pick(from_ns, to_ns)


class _Span:
    def __init__(self, rows: Rows, books: Books, anchors: Integers) -> None:
        """`anchors` has the number of each row's message, or of the one that it has been moved after."""
        self.times, self.anchors = rows["time_ns"].copy(), anchors
        self.moves: list[Move] = []
        self._rows, self._books, self._flags = rows, books, rows["flags"].copy()
        self._places = np.arange(len(rows))
        # IDs are a session's own. Each becomes a small key: the first place that has it.
        salts, has_binary = books.routes.astype(np.uint64) * MIXER, self._has(flag.BINARY).any()
        ids, originals = rows["id"] + salts, rows["original"] + salts
        if has_binary:
            originals = self._by_cl_ord_id(ids, originals)
        self._ids, self._originals = _keys(
            ids, np.where(rows["original"] | self._has(flag.BINARY), originals, ids)
        )
        self._requests = _keys(rows["request"] + salts)[0] if has_binary else self._ids
        self._key_count = 2 * len(rows)
        self._fills = self._where(flag.FILL)
        (self._trades,) = _keys(rows["subject"][self._fills])
        self._first_requests = self._first_places(self._requests, self._where(flag.ORDER | flag.CHANGE))

    def _has(self, flags: int) -> Mask:
        return np.asarray(self._flags & flags, np.bool_)

    def _where(self, flags: int) -> Places:
        return np.flatnonzero(self._has(flags))

    def _first_places(self, keys: Places, places: Places, counted_at: Places | None = None) -> Places:
        firsts = np.full(self._key_count, _NOWHERE)
        np.minimum.at(firsts, keys[places], places if counted_at is None else counted_at)
        return firsts

    def _by_cl_ord_id(self, ids: Hashes, originals: Hashes) -> Hashes:
        """iLink 3 names an order by OrderID. Its ClOrdID is the one in the latest report to accept it."""
        (keys,), naming, binary = _keys(originals), self._where(flag.NAMES_ORDER), self._where(flag.BINARY)
        latest = _Events(keys[naming], naming).latest(keys[binary], binary)
        originals[binary] = ids[np.where(latest == _NOWHERE, binary, latest)]
        return originals

    # Clocks

    def aggressors_logged_first(self) -> tuple[Places, Places]:
        """Orders that cannot rest, and are stamped before another session's order that they traded with."""
        orders = self._first_requests[self._requests[self._fills]]
        trades, orders = self._trades[orders != _NOWHERE], orders[orders != _NOWHERE]
        rests = self._has(flag.RESTS)[orders]
        latest = np.full(len(self._fills), -1)
        np.maximum.at(latest, trades[rests], orders[rests])
        orders, others = orders[~rests], latest[trades[~rests]]
        routes, books, buys = self._books.routes, self._books.books, self._has(flag.BUYS)
        is_early = (others > orders) & (self.times[others] - self.times[orders] <= MAX_SKEW_NS)
        is_early &= (routes[others] != routes[orders]) & (books[others] == books[orders])
        is_early &= buys[others] != buys[orders]
        late, first = np.unique(orders[is_early], return_index=True)
        return late, others[is_early][first]

    def _reached_exchange(self, orders: Places) -> Places:
        """The exchange's clock may be behind. Whatever it sent from an order's first answer on came after it.

        The two fills of one trade count as sent at once.
        """
        counted_at, answers = self._places.copy(), self._where(flag.ANSWER)
        counted_at[self._fills] = self._fills[self._trades]
        answered = self._first_places(self._requests, answers, counted_at[answers])[self._requests[orders]]
        # The answers to an ID that is used again may be an earlier request's.
        keeps_id = self._has(flag.CHANGE) & ~self._has(flag.BINARY) & (self._ids == self._originals)
        is_first = (self._first_requests[self._requests[orders]] == orders) & ~keeps_id[orders]
        reached = np.where(is_first, np.minimum(answered, orders), orders)
        return np.where(self.times[orders] - self.times[reached] <= MAX_SKEW_NS, reached, orders)

    # How long each order rested

    def _withdrawn_at(self, orders: Places) -> Places:
        """By the first cancel or replace that the exchange cannot have refused."""
        changes, refused = self._where(flag.CHANGE), np.zeros(self._key_count, np.bool_)
        refused[self._requests[self._where(flag.REFUSAL)]] = True
        changes = changes[~refused[self._requests[changes]]]
        if len(unnamed := self.times[self._where(flag.REFUSES_BY_NUMBER)]):
            reach_ns, times = self._books.exposures_ns.max() + MAX_SKEW_NS, self.times[changes]
            changes = changes[
                unnamed.searchsorted(times - MAX_SKEW_NS) == unnamed.searchsorted(times + reach_ns)
            ]
        return _Events(self._originals[changes], changes).next(self._ids[orders], orders + 1)

    def _endings(self) -> _Events:
        by_id, by_original = self._where(flag.ENDS_ID), self._where(flag.ENDS_ORIGINAL)
        keys = np.concatenate((self._ids[by_id], self._originals[by_original]))
        return _Events(keys, np.concatenate((by_id, by_original)))

    def _shares_its_id(self, orders: Places) -> Mask:
        """With another order of about the same time, so that an ending may be either's."""
        rows, ids, every = self._rows, self._ids, self._where(flag.ORDER)
        reused = every[np.bincount(ids[every])[ids[every]] > 1]
        later = reused[~self._has(flag.CHANGE)[reused] | (ids[reused] != self._originals[reused])]
        earlier = _Events(ids[reused], reused).latest(ids[later], later)
        later, earlier = later[earlier != _NOWHERE], earlier[earlier != _NOWHERE]
        apart_ns, shared = self.times[later] - self.times[earlier], np.zeros(self._key_count, np.bool_)
        is_copy = apart_ns == 0
        for name in ("price", "flags", "subject"):
            is_copy &= rows[name][later] == rows[name][earlier]
        shared[ids[later[~is_copy & (apart_ns < self._books.exposures_ns.max())]]] = True
        return shared[ids[orders]]

    # The search

    def pick(self, from_ns: int, to_ns: int) -> Picked:
        orders = np.flatnonzero(self._books.books >= 0)
        reached, endings = self._reached_exchange(orders), self._endings()
        is_unsure = self._shares_its_id(orders)
        ended = np.where(is_unsure, _NOWHERE, endings.next(self._ids[orders], reached))
        withdrawn = np.where(is_unsure, _NOWHERE, self._withdrawn_at(orders))
        exposed = self.times.searchsorted(self.times[orders] + self._books.exposures_ns[orders])
        gone = np.minimum(withdrawn + 1, exposed)

        # From here the orders are by book and then by place, so those that one can meet are a range.
        books = self._books.books[orders] << _PLACE_BITS
        by_book = np.argsort(books | orders)
        books, orders, reached, ended, gone = (it[by_book] for it in (books, orders, reached, ended, gone))
        earliest_to_come = np.minimum.accumulate((books | reached)[::-1])[::-1]
        ends = np.minimum(
            (books | orders).searchsorted(books | gone), earliest_to_come.searchsorted(books | ended, "right")
        )
        buys, prices, times = self._has(flag.BUYS)[orders], self._rows["price"][orders], self.times[orders]
        # A buy and a sell meet when their ranks add up to zero or more.
        ranks = np.where(
            self._has(flag.ANY_PRICE)[orders], np.finfo(np.float64).max, np.where(buys, prices, -prices)
        )
        can_be_met = self._has(flag.RESTS)[orders] & (ends > np.arange(len(orders)) + 1)
        is_incoming, is_met = np.zeros((2, len(orders)), np.bool_)
        for side in (buys, ~buys):
            resting = np.flatnonzero(side & can_be_met)
            incoming = np.flatnonzero(~side & (times >= from_ns) & (times < to_ns))
            ranges = incoming.searchsorted(resting), incoming.searchsorted(ends[resting])
            incoming = incoming[ranks[incoming] + _best_covering(*ranges, ranks[resting], len(incoming)) >= 0]
            ranges = incoming.searchsorted(resting), incoming.searchsorted(ends[resting])
            is_met[resting] = ranks[resting] + _best_within(*ranges, ranks[incoming]) >= 0
            is_incoming[incoming] = True

        # A report that ends an order is put after the last order that met it on the way to the exchange.
        for index in np.flatnonzero(is_met & (ended < orders[ends - 1])).tolist():
            near = slice(index + 1, ends[index])
            meets = (buys[near] != buys[index]) & (ranks[near] + ranks[index] >= 0)
            last = int(orders[near][meets & (reached[near] <= ended[index])].max(initial=0))
            for place in endings.between(int(self._ids[orders[index]]), int(reached[index]), last):
                number = int(self._rows["number"][place])
                self.moves.append(Move(number, int(self.times[last]), int(self.anchors[last]), 2))
        return self._with_their_stories(orders[is_incoming | is_met])

    def _with_their_stories(self, orders: Places) -> Picked:
        """Every message about these orders, and each answer that could undo a change of one."""
        numbers, is_picked = self._rows["number"], np.zeros(self._key_count, np.bool_)
        is_picked[self._ids[orders]] = True
        if self._rows["part"].any():  # a list is watched whole
            is_picked[self._ids[np.isin(numbers, numbers[is_picked[self._ids]])]] = True
        is_own, is_change = is_picked[self._ids], is_picked[self._originals]
        is_picked[self._ids[is_change]] = True
        is_needed = is_own | is_change | (is_picked[self._ids] & self._has(flag.REFUSAL | flag.NAMES_ORDER))
        # A later order with the same ID may end beyond these rows. If it matters, the next span picks it.
        is_followed = self.times <= self.times[orders].max(initial=0)
        return Picked(
            np.unique(numbers[is_needed]), numbers[is_own & self._has(flag.ORDER) & is_followed], self.moves
        )


def _keys(*columns: Hashes) -> list[Places]:
    """For each value, the index at which it first comes in the columns, taken one after another."""
    values = np.concatenate(columns)
    order = np.argsort(values)
    in_order, keys = values[order], np.empty(len(values), np.intp)
    if len(values):
        starts = np.flatnonzero(np.append(True, in_order[1:] != in_order[:-1]))
        keys[order] = np.repeat(np.minimum.reduceat(order, starts), np.diff(starts, append=len(values)))
    return np.split(keys, len(columns))


# Any range is the union of two whose length is one power of two. So ranges take one pass for each power.


def _powers(starts: Places, ends: Places) -> Places:
    """Of two, that fits each range; -1 for an empty one."""
    return np.asarray(np.frexp(np.maximum(ends - starts, 0))[1] - 1, np.intp)


def _best_covering(starts: Places, ends: Places, values: Ranks, count: int) -> Ranks:
    """For each index, the greatest value among the ranges that hold it."""
    best, powers = np.full(count, -np.inf), _powers(starts, ends)
    for power in range(powers.max(initial=-1), -1, -1):
        size, which = 1 << power, np.flatnonzero(powers == power)
        best[size:] = np.maximum(best[size:], best[:-size])  # each longer range gives its second half
        np.maximum.at(best, starts[which], values[which])
        np.maximum.at(best, ends[which] - size, values[which])
    return best


def _best_within(starts: Places, ends: Places, values: Ranks) -> Ranks:
    """For each range, the greatest of the values in it."""
    best, powers = np.full(len(starts), -np.inf), _powers(starts, ends)
    for power in range(powers.max(initial=-1) + 1):
        size, which = 1 << power, np.flatnonzero(powers == power)
        best[which] = np.maximum(values[starts[which]], values[ends[which] - size])
        values = np.maximum(values[:-size], values[size:])
    return best
