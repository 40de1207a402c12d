"""What a session is told before it starts."""

from collections.abc import Callable
from dataclasses import dataclass, field

from gateway.engine.connection import Connection
from gateway.engine.limits import Limits
from gateway.engine.schedule import Schedule
from gateway.ilink3.wire import LATEST_VERSION


@dataclass(frozen=True)
class ILinkSettings:
    name: str  # in logs, and its key in the store
    session_id: str
    firm_id: str
    access_key_id: str = field(repr=False)
    secret_key: bytes = field(repr=False)  # already decoded
    schedule: Schedule | None = None
    limits: Limits = field(default_factory=Limits)

    # For an initiator. An acceptor takes its peer's interval and version.
    keep_alive_ms: int = 30_000
    version: int = LATEST_VERSION  # of the schema, for the messages that the session itself writes
    system_name: str = "Crossgate"
    system_version: str = "1.0"
    system_vendor: str = "Crossgate"

    # For an acceptor.
    admit: Callable[[Connection], str | None] | None = None  # why to turn this peer away, if at all
    # As CME: refuse last week's UUID, and leave reports under the UUID that they were numbered for.
    acts_as_exchange: bool = False
    key_days: int | None = None  # how long its answer to a logon says that the peer's key will last
