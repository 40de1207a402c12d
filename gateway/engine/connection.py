"""A socket as the core sees it, and what the core asks the shell to do with it."""

from typing import Any

from gateway.clock import NEVER
from gateway.fix.wire.framing import Framer


class Connection:
    def __init__(self, host: str, max_message_bytes: int) -> None:
        self.host = host
        self.framer = Framer(max_message_bytes)
        self.is_open = True
        # The shell's to fill in:
        self.handle: Any = None
        self.backlog_bytes = 0  # written but not yet taken by the operating system
        self.certificate_names: tuple[str, ...] = ()  # of a verified TLS client certificate


class Output:
    """Bytes to write in one call. If they cannot leave by `deadline_ns`, the connection is cut instead."""

    def __init__(self, connection: Connection, data: bytes, close: bool, deadline_ns: int = NEVER) -> None:
        self.connection = connection
        self.data = data
        self.close = close
        self.deadline_ns = deadline_ns
