"""What a FIX session tells the route, or whatever else uses it."""

from typing import Protocol

from gateway.clock import Instant
from gateway.engine.store import Sent
from gateway.fix.wire.message import Message


class Application(Protocol):
    def on_logon(self, now: Instant) -> None: ...

    def on_logout(self, reason: str, now: Instant) -> None:
        """The session is ending. If the peer can still hear, what is sent now goes ahead of the Logout."""

    def on_message(self, message: Message, now: Instant) -> None:
        """An application message or a Reject, once each and in order."""

    def on_reset(self, undelivered: list[Sent], now: Instant) -> None:
        """The numbers started again, so the peer can no longer ask for these."""

    def may_resend(self, sent: Sent, message: Message, now: Instant) -> bool:
        """False puts a gap fill in the message's place. One that held a secret gets a gap fill anyway."""
