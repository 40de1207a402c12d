"""Crosses that have been sent and not yet answered.

If the exchange refuses one, its RFQ is free again. If the exchange asks for one again, it may have missed it,
and by then the window may have closed.
"""

from typing import Final

from gateway.clock import NEVER, Instant
from gateway.guard.actions import Backing, Enter, EntryTerms
from gateway.guard.events import Form
from gateway.proxy.sent_cross import SentCross
from gateway.rulebook.terms import Objection, Reason
from gateway.saved import Saved, SavedState

_MIN_CAPACITY: Final = 10_000  # when the table is full, the oldest cross is taken to have been answered


class UnansweredCrosses:
    def __init__(self, max_holds: int) -> None:
        self.by_seq: dict[int, SentCross] = {}
        self.by_order_id: dict[bytes, SentCross] = {}
        self.by_cross_id: dict[bytes, SentCross] = {}  # of RFCs
        self._backings: dict[int, Backing] = {}  # by number; none is known after a restart
        self._limit = max(_MIN_CAPACITY, 2 * max_holds)  # every hold may be released at once, as two orders
        self._saved: Saved[SentCross] | None = None

    def restore(self, state: SavedState, route: str) -> None:
        self._saved = Saved(state, f"flight/{route}", SentCross)
        for _, cross in self._saved.items():
            if not state.same_clock and cross.deadline_ns != NEVER:
                cross.deadline_ns = 0
            self._index(cross)

    def add(self, seq: int, action: Enter, timing: EntryTerms) -> None:
        if len(self.by_seq) >= self._limit:
            self.remove(next(iter(self.by_seq.values())))
        order_ids = [side.order.order_id for side in action.sides]
        about = order_ids, action.cross_id, timing.summary, timing.deadline_ns or NEVER
        self._backings[seq] = timing.backing
        self._index(SentCross(seq, *about, action.is_whole, timing.follows, action.form is Form.WORKED))

    def remove(self, cross: SentCross) -> Backing | None:
        del self.by_seq[cross.seq]
        for order_id in cross.order_ids:
            if self.by_order_id.get(order_id) is cross:
                del self.by_order_id[order_id]
        if cross.cross_id and self.by_cross_id.get(cross.cross_id) is cross:
            del self.by_cross_id[cross.cross_id]
        if self._saved is not None:
            self._saved.put(str(cross.seq), None)
        return self._backings.pop(cross.seq, None)

    def clear(self) -> None:
        for cross in list(self.by_seq.values()):
            self.remove(cross)

    def note_pending(self, cross: SentCross) -> None:
        cross.is_pending = True
        self._index(cross)

    def second_of(self, first: SentCross) -> SentCross | None:
        following = self.by_seq.get(first.seq + 1) or self.by_seq.get(first.seq + 2)  # behind party details
        return following if following is not None and following.follows in first.order_ids else None

    def objection_to_resend(self, cross: SentCross, rfq_ack: bool, now: Instant) -> Objection | None:
        missed = "the exchange missed this and asked for it again"
        if now.mono_ns > cross.deadline_ns:
            return Objection(Reason.RFQ_EXPIRED, f"{missed} too late; send a new RFQ, then the cross")
        backing = self._backings.get(cross.seq)
        # With no acknowledgements, what it was timed against may have been missed too.
        if rfq_ack if backing is None else backing.is_wait_over(now):
            return None
        return Objection(Reason.TOO_EARLY, f"{missed}, and the wait may not be over; send the cross again")

    def _index(self, cross: SentCross) -> None:
        self.by_seq[cross.seq] = cross
        for order_id in cross.order_ids:
            self.by_order_id[order_id] = cross
        if cross.is_whole and cross.cross_id:
            self.by_cross_id[cross.cross_id] = cross
        if self._saved is not None:
            self._saved.put(str(cross.seq), cross)
