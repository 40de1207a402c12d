"""An iLink 3 port: reads each connection's Negotiate or Establish, and finds the session that it names."""

from gateway.clock import Instant
from gateway.engine.connection import Connection
from gateway.engine.engine import Engine
from gateway.engine.listener import LogonReader, RefusedError
from gateway.ilink3.session import codes
from gateway.ilink3.session.acceptor import NOT_AUTHENTICATED, Acceptor, logon_reject
from gateway.ilink3.wire import MAX_READ_BYTES, FrameError, Framer, Message, encode, templates


class ILinkListener:
    """Serves every iLink 3 acceptor of an engine, or only those whose names are given."""

    def __init__(self, engine: Engine, names: frozenset[str] | None = None) -> None:
        self._engine = engine
        self._names = names

    def logon_reader(self, connection: Connection) -> LogonReader:
        acceptors = [
            session
            for session in self._engine.sessions
            if isinstance(session, Acceptor) and (self._names is None or session.name in self._names)
        ]
        return _LogonReader(acceptors, connection, min(self._engine.limits.message_bytes, MAX_READ_BYTES))


class _LogonReader:
    def __init__(self, acceptors: list[Acceptor], connection: Connection, max_frame_bytes: int) -> None:
        self._acceptors = acceptors
        self._connection = connection
        self._framer = Framer(max_frame_bytes)

    def receive(self, data: bytes, now: Instant) -> Acceptor | None:
        self._framer.feed(data)
        try:
            logon = self._framer.next()
        except FrameError as error:
            code = codes.INVALID_SOFH if error.is_fatal else codes.DECODING_ERROR
            raise _terminated(code, str(error), now) from None
        if logon is None:
            return None
        if logon.template not in (templates.NEGOTIATE, templates.ESTABLISH):
            raise _terminated(codes.UNNEGOTIATED, f"{logon.name} before Negotiate", now)
        session = self._find_session(logon)
        try:
            session.accept(self._connection, self._framer, logon, now)
        except RefusedError as error:
            raise RefusedError(f"{session.name}: {error}", error.reply) from None
        return session

    def _find_session(self, logon: Message) -> Acceptor:
        session_id, firm_id = logon.text("Session"), logon.text("Firm")
        for session in self._acceptors:
            if (session.settings.session_id, session.settings.firm_id) == (session_id, firm_id):
                return session
        raise RefusedError(
            codes.printable(f"no session is set up for Session {session_id}, Firm {firm_id}"),
            logon_reject(logon, codes.HMAC_NOT_AUTHENTICATED, NOT_AUTHENTICATED),
        )


def _terminated(code: int, reason: str, now: Instant) -> RefusedError:
    values = {"UUID": 0, "RequestTimestamp": now.wall_ns, **codes.error_fields(code, reason)}
    return RefusedError(reason, encode(templates.TERMINATE, values))
