"""What the gateway and its MQTT process say to each other: one JSON object a line."""

from typing import Final

import msgspec

HEARTBEAT_S: Final = 0.5  # after its Settings the gateway sends empty lines, to show that it runs
SILENCE_S: Final = 10 * HEARTBEAT_S
DRAIN_S: Final = 2.0  # for what is left to publish, once the gateway has gone


class Settings(msgspec.Struct, frozen=True):
    journal: str
    after: int  # the last record that needs no publishing
    host: str
    port: int
    prefix: str
    client_id: str
    username: str | None
    password: str | None
    tls: dict[str, str] | None  # the config's table
    sessions: dict[str, bool]  # whether each is up now, by "ROUTE/SIDE"


class Report(msgspec.Struct, frozen=True):
    """From the MQTT process to the gateway. The counts are of what happened since the last report."""

    is_connected: bool
    after: int
    published: int = 0
    dropped_records: int = 0
    trouble: str | None = None


def line_of(message: Settings | Report) -> bytes:
    return msgspec.json.encode(message) + b"\n"
