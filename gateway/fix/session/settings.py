"""What a session is told before it starts."""

from collections.abc import Callable
from dataclasses import dataclass, field

from gateway.engine.connection import Connection
from gateway.engine.limits import Limits
from gateway.engine.schedule import Schedule
from gateway.fix.wire import msgtypes
from gateway.fix.wire.faults import Fault
from gateway.fix.wire.message import Field, Message
from gateway.fix.wire.versions import Version


@dataclass(frozen=True)
class SessionSettings:
    name: str  # in logs, and its key in the store
    version: Version
    sender_comp_id: bytes
    target_comp_id: bytes
    initiator: bool
    heartbeat_s: int = 30  # an acceptor takes the peer's instead
    reset_on_logon: bool = False
    is_lenient: bool = False  # take an irregular message if its meaning is clear
    next_expected_msg_seq_num: bool = False  # offer 789; an acceptor always answers it
    last_msg_seq_num_processed: bool = False  # send 369
    default_appl_ver_id: bytes | None = None
    schedule: Schedule | None = None
    limits: Limits = field(default_factory=Limits)
    # Header fields for every message that does not bring its own.
    header: tuple[Field, ...] = ()
    # The sub IDs that an acceptor's peer must log on with, in 50 and in 57. None takes any.
    peer_sub_ids: tuple[bytes | None, bytes | None] = (None, None)
    resend_chunk: int = 0  # the most messages to ask for at once; 0 for no limit
    logon_fields: tuple[Field, ...] = field(default=(), repr=False)
    secret_logon_tags: frozenset[int] = frozenset()  # beyond those that are always secret
    # Extra Logon fields, given the rest of the Logon so that they can sign it.
    credentials: Callable[[dict[int, bytes]], list[Field]] | None = None
    # Why an acceptor must turn this Logon away, if it must.
    admit: Callable[[Message, Connection], str | None] | None = None
    validate: Callable[[Message], Fault | None] | None = None

    def masked(self, message: Message) -> bytes:
        """As `Message.masked`. A peer's Logon may echo the secrets of ours."""
        if self.secret_logon_tags and message.msg_type == msgtypes.LOGON:
            return message.masking(message.secret_tags | self.secret_logon_tags)
        return message.masked()

    @property
    def session_id(self) -> str:
        return (b"%b:%b->%b" % (self.version.begin_string, self.sender_comp_id, self.target_comp_id)).decode()
