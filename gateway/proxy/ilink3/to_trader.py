"""The answers that a binary route gives its trader itself, where the exchange will give none."""

from gateway.clock import MILLISECOND, Instant
from gateway.dialects.ilink3 import writing
from gateway.dialects.ilink3.sides import Part
from gateway.ilink3.wire import Message
from gateway.proxy.ilink3.ends import End


class ToTrader:
    def __init__(self, session: End, number: int) -> None:
        """`number` keeps the routes' ExecIDs apart."""
        self.session = session
        self.refused_count = 0
        self._number = number
        self._id_count = 0

    def reject(self, order: Part, text: str, now: Instant) -> None:
        self.session.send(writing.rejected(order, text, self._stamp(now), self.session.version), now)

    def confirm_cancel(self, order: Part, request_id: int, now: Instant) -> None:
        self.session.send(writing.cancelled(order, request_id, self._stamp(now), self.session.version), now)

    def say_in_doubt(self, order: Part, text: str, now: Instant) -> None:
        self.session.send(writing.undefined_status(order, text, self._stamp(now), self.session.version), now)

    def advise(self, text: str, now: Instant) -> None:
        self.session.send(writing.advisory(text, self.session.version), now)

    def refuse(self, request: Message, text: str, now: Instant, reason: int = writing.OTHER) -> None:
        self.refuse_as(request, request.seq_num, text, now, reason)

    def refuse_as(self, request: Message, seq: int, text: str, now: Instant, reason: int) -> None:
        """`seq` is the number that the trader gave it, or 0 if that no longer means anything."""
        self.refused_count += 1
        frame = writing.refusal(request, seq, reason, text, self._stamp(now), self.session.version)
        self.session.send(frame, now)

    def _stamp(self, now: Instant) -> writing.Values:
        self._id_count += 1
        exec_id = f"XG-{self._number:x}-{now.wall_ns // MILLISECOND:x}-{self._id_count:x}"
        return {"ExecID": exec_id, "TransactTime": now.wall_ns}
