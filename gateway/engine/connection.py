"""A socket as the engine sees it, and the bytes that the engine asks the shell to write to it."""

from mypy_extensions import mypyc_attr

from gateway.clock import NEVER


class Connection:
    def __init__(self, host: str) -> None:
        self.host = host
        self.is_open = True
        # The shell fills in the rest.
        self.handle: object = None  # the shell's own object for this socket
        self.backlog_bytes = 0  # written but not yet taken by the operating system
        self.certificate_names: tuple[str, ...] = ()  # of a verified TLS client certificate


@mypyc_attr(acyclic=True)
class Output:
    """Bytes to write in one call. If they cannot leave by `deadline_ns`, the connection is cut instead."""

    def __init__(self, connection: Connection, data: bytes, close: bool, deadline_ns: int = NEVER) -> None:
        self.connection = connection
        self.data = data
        self.close = close
        self.deadline_ns = deadline_ns


class SendBuffer:
    """The messages that one session has to write at the end of this step."""

    def __init__(self) -> None:
        self.messages: list[bytes] = []
        self.deadline_ns = NEVER  # the earliest of their deadlines

    def put(self, raw: bytes, deadline_ns: int = NEVER) -> None:
        self.messages.append(raw)
        if deadline_ns < self.deadline_ns:
            self.deadline_ns = deadline_ns

    def take(self, connection: Connection, close: bool) -> Output:
        output = Output(connection, b"".join(self.messages), close, self.deadline_ns)
        self.messages.clear()
        self.deadline_ns = NEVER
        return output
