"""Who sent an iLink 3 frame, and what the recording files it under.

A frame names neither end, and a firm's business message does not even name its UUID. So frames are put
with their connection first. When all is read, connections are joined into sessions by what any of their
frames showed.
"""

from dataclasses import dataclass, field
from typing import Final

from gateway.clock import NEVER
from gateway.fix.wire import msgtypes
from gateway.ilink3.wire import Message, templates
from gateway.replay.read.found import FoundFrame
from gateway.replay.read.recording import Keys, Repeat
from gateway.replay.read.senders import Party, Sender, Senders

_LOGONS: Final = (templates.NEGOTIATE, templates.ESTABLISH)
_FROM_FIRM: Final = (*_LOGONS, templates.RETRANSMIT_REQUEST)
_FROM_EITHER: Final = (templates.SEQUENCE, templates.TERMINATE)
_SESSION_MSG_TYPES: Final = {
    **dict.fromkeys((*_LOGONS, templates.ESTABLISHMENT_ACK), msgtypes.LOGON),
    templates.TERMINATE: msgtypes.LOGOUT,
    templates.NOT_APPLIED: msgtypes.REJECT,
}
_FILES: Final = "files of frames"  # one scope for all, since a request and its answer may be in two
_ANY_CONNECTION: Final = -1
_IDS: Final = ("QuoteReqID", "CrossID", "SecurityReqID", "BusinessRejectRefID", "ClOrdID")


def msg_type_of(message: Message) -> bytes:
    """The FIX MsgType that means the same. Empty for a message that only a session has a use for."""
    return message.layout.msg_type.encode() or _SESSION_MSG_TYPES.get(message.template, b"")


def time_of(found: FoundFrame, sender: Sender) -> int | None:
    """A refusal by number has to follow its request, so a journal's own clock is preferred for it."""
    message = found.message
    if message.template == templates.NOT_APPLIED:  # it has no time of its own
        return found.journal_ns or sender.last_ns
    if message.template == templates.BUSINESS_REJECT and found.journal_ns:
        return found.journal_ns
    return message.optional_integer("SendingTimeEpoch" if message.is_business else "RequestTimestamp")


def id_of(message: Message) -> bytes:
    """The ID that a request gives, or that an answer refers to."""
    values = (message.get(name) for name in _IDS if message.has(name))
    return next((str(value).encode() for value in values if value is not None), b"")


def keys_of(message: Message, sender: Sender) -> Keys:
    # The same for a retransmitted copy, and for a request on both hops of a gateway.
    content = hash(message.restamped(0, 0, poss_retrans=False) if message.is_business else message.raw)
    is_answer = sender.party is Party.EXCHANGE
    # A report holds its UUID, so its content alone finds its copies, on whatever connection they came.
    direction = _ANY_CONNECTION if is_answer and not sender.journalled else sender.direction
    repeat = Repeat.POSS_DUP if message.poss_retrans else Repeat.NO
    return Keys(sender.session, direction, content, repeat.value, None, is_answer)


def _party_of(message: Message) -> Party:
    if message.template in _FROM_EITHER or not message.is_known:
        return Party.UNKNOWN
    if message.is_business:
        return Party.EXCHANGE if message.layout.uuid_at else Party.FIRM
    return Party.FIRM if message.template in _FROM_FIRM else Party.EXCHANGE


@dataclass(eq=False, slots=True)
class _Connection:
    """A TCP connection, or a file of frames. The latter has no addresses."""

    client: str = ""
    server: str = ""
    name: str = ""  # Session and Firm, as in "ABC001"
    uuids: list[int] = field(default_factory=list)
    senders: dict[Party, Sender] = field(default_factory=dict)

    @property
    def first_ns(self) -> int:
        return min((sender.first_ns for sender in self.senders.values()), default=NEVER)

    def continues(self, earlier: "_Connection") -> bool:
        """Whether both carry one session. Two that are open at once, to different addresses, do not."""
        same_uuid = not set(self.uuids).isdisjoint(earlier.uuids)
        if not (self.server or earlier.server or (self.uuids and earlier.uuids)):  # a file for each direction
            return self.senders.keys().isdisjoint(earlier.senders)
        if self.server == earlier.server:
            return same_uuid or bool(self.name and self.name == earlier.name)
        return same_uuid and all(sender.last_ns < self.first_ns for sender in earlier.senders.values())


class Connections:
    def __init__(self, senders: Senders) -> None:
        self._senders = senders
        self._connections: dict[object, _Connection] = {}

    def sender_of(self, found: FoundFrame, file: int) -> Sender:
        message, source, destination = found.message, found.source, found.destination
        key = frozenset((source, destination)) if source else file
        connection = self._connections.get(key) or self._connections.setdefault(key, _Connection())
        party = _party_of(message)
        if party is Party.UNKNOWN:
            party = Party.EXCHANGE if source and source == connection.server else Party.FIRM
        else:
            ends = (source, destination) if party is Party.FIRM else (destination, source)
            connection.client, connection.server = ends
        if message.template in _LOGONS:
            connection.name = message.text("Session") + message.text("Firm")
        uuid = message.get("UUID") if message.layout.uuid_at and message.is_known else None
        # A retransmitted report may be of an earlier UUID.
        if uuid is not None and uuid not in connection.uuids and not message.poss_retrans:
            connection.uuids.append(uuid)
        if party not in connection.senders:
            connection.senders[party] = self._senders.add_binary(party, key if source else _FILES)
        return connection.senders[party]

    def join(self) -> None:
        """Call when all is read. Gives the senders of one session the same numbers and names."""
        sessions: list[list[_Connection]] = []
        for connection in sorted(self._connections.values(), key=lambda it: it.first_ns):
            session = next((it for it in sessions if any(map(connection.continues, it))), None)
            if session is None:
                sessions.append(session := [])
            session.append(connection)
        for index, session in enumerate(sessions):
            names = [it.name for it in session] + [f"UUID {uuid}" for it in session for uuid in it.uuids]
            name = next(filter(None, names), session[0].client or "firm")
            server = session[0].server or "exchange"
            for connection in session:
                for party, sender in connection.senders.items():
                    ends = (name, server) if party is Party.FIRM else (server, name)
                    self._senders.rename(sender, *ends, scope=f"ilink3/{index}")
