"""What a wire protocol supplies for a port that peers connect to."""

from typing import Protocol

from gateway.clock import Instant
from gateway.engine.connection import Connection
from gateway.engine.session import Session


class RefusedError(Exception):
    """The connection is to be closed, for the reason given. No session has taken it."""

    def __init__(self, reason: str, reply: bytes = b"") -> None:
        super().__init__(reason)
        self.reply = reply  # written before the close


class LogonReader(Protocol):
    """Frames the first bytes of one connection, until they show which session the peer wants."""

    def receive(self, data: bytes, now: Instant) -> Session | None:
        """The session that has taken the connection, or None if more must come first. Raises RefusedError.

        The reader gives its framer to that session. The engine then calls the session's `receive` with no
        bytes, so that it reads whatever followed the first message.
        """


class Listener(Protocol):
    def logon_reader(self, connection: Connection) -> LogonReader: ...
