"""What a route needs of a FIX session. A replay has stand-ins that send nothing anywhere."""

from typing import Protocol

from gateway.clock import Instant
from gateway.dialects.dialect import Dialect
from gateway.dialects.fix.writing import BusinessRejectReason
from gateway.fix.wire.message import Message
from gateway.rulebook.terms import Objection


class NotSentError(Exception):
    """An end that translates cannot send this request."""

    def __init__(
        self,
        objection: Objection,
        reason: BusinessRejectReason = BusinessRejectReason.OTHER,
        live_ids: frozenset[bytes] = frozenset(),
        is_answered: bool = False,
    ) -> None:
        super().__init__(str(objection))
        self.objection = objection
        self.reason = reason
        self.live_ids = live_ids  # those of its ClOrdIDs that open orders have
        self.is_answered = is_answered  # the end has told the trader itself


class Translator(Protocol):
    """What more a route needs of an exchange end that speaks another protocol."""

    @property
    def dialect(self) -> Dialect:
        """The trader's, with the tags that its reports leave out."""

    def check(self, message: Message, now: Instant) -> None:
        """Raises NotSentError if sending it would."""


class End(Protocol):
    """What a route needs of a session. Replay has stand-ins for it."""

    @property
    def is_up(self) -> bool: ...

    @property
    def is_clear(self) -> bool: ...

    @property
    def is_closing_gap(self) -> bool: ...

    @property
    def is_behind(self) -> bool: ...

    def forward(self, message: Message, now: Instant) -> int: ...

    def send(
        self, msg_type: bytes, payload: bytes, now: Instant, origin: int = 0, deadline_ns: int = 0
    ) -> int: ...

    def mask_last(self) -> None: ...

    def leave_by(self, deadline_ns: int) -> None: ...

    def write_last(self) -> None: ...

    def origin_of(self, seq: int) -> int: ...

    def log_out(self, reason: str, now: Instant) -> None: ...

    def keep_down(self, cause: str, reason: str, now: Instant) -> None: ...

    def allow_logon(self, cause: str) -> None: ...

    def find_sent(self, seq: int) -> Message | None: ...
