"""What a session tells the code above it."""

from typing import Protocol

from gateway.clock import Instant
from gateway.engine.store import Sent
from gateway.ilink3.wire import Message


class Application(Protocol):
    def on_logon(self, now: Instant) -> None:
        """The session is established."""

    def on_logout(self, reason: str, is_graceful: bool, now: Instant) -> None:
        """The session is ending. It is graceful if either end sent a Terminate with no error.

        If the peer can still hear, what is sent now goes ahead of our Terminate.
        """

    def on_message(self, message: Message, now: Instant) -> None:
        """A business message, once each and in order. Those missed under the previous UUID come first."""

    def on_new_uuid(self, is_scheduled: bool, now: Instant) -> None:
        """Both numberings have started again, so a request that is still unanswered may stay so.

        For an initiator, `is_scheduled` is false after an operator's reset, a refusal of the old UUID,
        or a week that ended without the exchange's Terminate.
        """


class InitiatorApplication(Application, Protocol):
    def on_not_applied(self, messages: list[Sent], now: Instant) -> None:
        """These did not enter the exchange and will never be sent again. Each is reported once."""

    def on_reports_missing(self, first: int, last: int, reason: str, now: Instant) -> None:
        """These messages of the exchange's cannot be had, and the session goes on. `last` is 0 if unknown."""

    def on_mismatch(self, reason: str, now: Instant) -> None:
        """The two ends disagree about the numbers, and only an operator can tell which is right."""
