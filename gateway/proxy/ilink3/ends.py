"""What a route needs of an iLink 3 session. A replay has stand-ins that send nothing anywhere."""

from typing import Protocol

from gateway.clock import Instant
from gateway.ilink3.wire import Message


class End(Protocol):
    @property
    def is_up(self) -> bool: ...

    @property
    def is_clear(self) -> bool: ...

    @property
    def version(self) -> int: ...

    @property
    def uuid(self) -> int: ...

    def forward(self, message: Message, now: Instant, deadline_ns: int = 0) -> int: ...

    def send(self, frame: bytes, now: Instant, origin: int = 0, deadline_ns: int = 0) -> int: ...

    def leave_by(self, deadline_ns: int) -> None: ...

    def origin_of(self, seq: int) -> int: ...

    def find_sent(self, seq: int) -> Message | None: ...

    def log_out(self, reason: str, now: Instant) -> None: ...

    def disconnect(self, reason: str, now: Instant) -> None: ...

    def keep_down(self, cause: str, reason: str, now: Instant) -> None: ...

    def allow_logon(self, cause: str) -> None: ...


class RecoveryHooks:
    """What a live route does when its exchange session has lost something. A replay does nothing."""

    def on_new_uuid(self, is_scheduled: bool, now: Instant) -> None:
        pass

    def on_reports_missing(self, first: int, last: int, reason: str, now: Instant) -> None:
        pass

    def on_mismatch(self, reason: str, now: Instant) -> None:
        pass
