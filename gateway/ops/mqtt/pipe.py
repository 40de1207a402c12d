"""What the gateway and its MQTT process say to each other: one JSON object a line."""

from typing import Final

import msgspec

PULSE_S: Final = 0.5  # after its Orders the gateway sends empty lines, to show that it runs
SILENCE_S: Final = 10 * PULSE_S
DRAIN_S: Final = 2.0  # for what is left to publish, once the gateway has gone


class Orders(msgspec.Struct, frozen=True):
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
    """The counts are of what happened since the last one."""

    is_connected: bool
    after: int
    published: int = 0
    dropped_records: int = 0
    trouble: str | None = None


def line_of(message: Orders | Report) -> bytes:
    return msgspec.json.encode(message) + b"\n"
