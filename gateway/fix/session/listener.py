"""A FIX port: reads each connection's Logon, and finds the session that it names."""

from gateway.clock import Instant
from gateway.engine.connection import Connection
from gateway.engine.engine import Engine
from gateway.engine.listener import LogonReader, RefusedError
from gateway.fix.session.session import FixSession
from gateway.fix.wire import tags
from gateway.fix.wire.codec import readable
from gateway.fix.wire.faults import GarbledError
from gateway.fix.wire.framing import Framer, OversizeError
from gateway.fix.wire.message import Message


class FixListener:
    """Serves every FIX acceptor of an engine."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine

    def logon_reader(self, connection: Connection) -> LogonReader:
        return _LogonReader(self._engine, connection)


class _LogonReader:
    def __init__(self, engine: Engine, connection: Connection) -> None:
        self._engine = engine
        self._connection = connection
        self._framer = Framer(engine.limits.message_bytes)

    def receive(self, data: bytes, now: Instant) -> FixSession | None:
        self._framer.feed(data)
        try:
            logon = self._framer.next()
        except (GarbledError, OversizeError) as error:
            raise RefusedError(f"not a Logon: {error}") from None
        if logon is None:
            return None
        session = self._find_session(logon)
        if (refusal := session.accept(self._connection, self._framer, logon, now)) is not None:
            # No Logout: it would need one of the session's numbers, and this peer has no right to one.
            raise RefusedError(f"{session.name}: {refusal}")
        return session

    def _find_session(self, logon: Message) -> FixSession:
        begin_string = logon.begin_string
        sender, target = logon.get(tags.SENDER_COMP_ID), logon.get(tags.TARGET_COMP_ID)
        by_sub_ids = {
            session.settings.peer_sub_ids: session
            for session in self._engine.sessions
            if isinstance(session, FixSession)
            and not session.is_initiator
            and session.settings.target_comp_id == sender
            and session.settings.sender_comp_id == target
            and session.settings.version.begin_string == begin_string
        }
        sender_sub, target_sub = logon.get(tags.SENDER_SUB_ID), logon.get(tags.TARGET_SUB_ID)
        for sub_ids in [(sender_sub, target_sub), (sender_sub, None), (None, target_sub), (None, None)]:
            if sub_ids in by_sub_ids:
                return by_sub_ids[sub_ids]
        names = b"8=%b 49=%b 56=%b" % (begin_string, sender or b"", target or b"")
        names += b" 50=%b" % sender_sub if sender_sub else b""
        names += b" 57=%b" % target_sub if target_sub else b""
        raise RefusedError(f"no session is set up for {readable(names)[:120]}")
