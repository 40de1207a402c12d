"""Hooks for a route's recovery, called at each point where a message could be lost or repeated."""

from gateway.clock import Instant
from gateway.engine.store import Sent
from gateway.fix.session.mismatch import Mismatch
from gateway.fix.wire.message import Message


class Observer:
    """The defaults change nothing, so the session does just as the specification says."""

    def on_logon(self, now: Instant) -> None:
        pass

    # Receiving

    def is_own(self, message: Message) -> bool:
        """Whether a message with the wrong CompIDs or version is meant for this session all the same."""
        return False

    def takes_repeat(self, message: Message, now: Instant) -> bool:
        """Asked of a message with 43=Y or 97=Y. True keeps it from the application."""
        return False

    def on_refused(self, seq: int, message: Message | None, why: str, now: Instant) -> None:
        """An application message was counted and not handed on. `message` is None if it was too large."""

    def on_reject(self, reject: Message, now: Instant) -> None:
        """The peer has refused a message of ours."""

    def on_skipped(self, first: int, last: int, is_gap_fill: bool, now: Instant) -> None:
        """The peer's SequenceReset has passed over numbers that never came. Once for each gap."""

    def on_overdue(self, seq: int, now: Instant) -> None:
        """A ResendRequest has brought nothing. Once for each gap."""

    def on_gap_closed(self, now: Instant) -> None:
        pass

    # Resending

    def on_resend_request(self, begin: int, unread: list[Message], is_at_logon: bool, now: Instant) -> None:
        """`unread` is the peer's messages that wait behind a gap."""

    def is_ready_to_resend(self, now: Instant) -> bool:
        """Asked before each slice of a resend, and again at once while it is False."""
        return True

    # The numbers

    def on_mismatch(self, mismatch: Mismatch, now: Instant) -> None:
        """The connection has been closed, because one end has lost its numbers."""

    def before_reset(self, is_scheduled: bool, now: Instant) -> None:
        """The old numbers still stand, and nothing may be sent on this session."""

    def after_reset(self, undelivered: list[Sent], now: Instant) -> list[Sent]:
        """Returns the undelivered messages that the application has still to deal with."""
        return undelivered

    def on_renumbered(self, old_next_in: int, is_full_reset: bool, now: Instant) -> None:
        """An operator has changed the numbers."""
