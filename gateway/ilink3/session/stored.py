"""What a session keeps across restarts, besides its numbers. The field names are a stored format."""

from datetime import time
from typing import Final
from zoneinfo import ZoneInfo

import msgspec

from gateway.engine.schedule import Schedule
from gateway.errors import InputError

FORMAT: Final = 1

_SUNDAY: Final = 6
_WEEK: Final = Schedule(ZoneInfo("America/Chicago"), time(0), time(0), _SUNDAY, _SUNDAY)


class StoredState(msgspec.Struct):
    format: int = FORMAT
    uuid: int = 0  # the one that the numbers belong to; 0 until one has been established
    negotiated_uuid: int = 0  # agreed, and not yet established
    highest_uuid: int = 0  # of any Negotiate, since the next must be greater
    must_negotiate: bool = False  # an operator has asked for a new UUID, or the peer has refused this one
    version: int = 0  # the schema version that an acceptor's peer last established with
    origins_valid_from: int = 0  # the origins of earlier messages are numbers under another UUID

    previous_uuid: int = 0
    previous_last: int = 0  # the exchange's last number under it
    previous_epoch: int = 0  # acceptor: where the store has its messages
    previous_next_in: int = 1  # initiator: the first of them that has not been handed on

    not_applied: list[tuple[int, int]] = []  # acceptor: each first number and count not yet acknowledged
    not_applied_through: int = 0  # initiator: the last number that the application has been told of
    is_finished: bool = False  # initiator: the exchange closed for the period, and every report had come
    failed_logons_ns: list[int] = []  # initiator: wall times of the latest logons that were not accepted


def load(name: str, packed: bytes | None) -> StoredState:
    state = StoredState() if packed is None else msgspec.json.decode(packed, type=StoredState)
    if state.format > FORMAT:
        raise InputError(
            f"the journal has the state of {name} in format {state.format}, and this Crossgate reads up to "
            f"format {FORMAT}. Use the release that wrote it, or a later one."
        )
    return state


def pack(state: StoredState) -> bytes:
    return msgspec.json.encode(state)


def is_from_an_earlier_week(began_ns: int, wall_ns: int) -> bool:
    """CME forgets every UUID at the weekend."""
    return 0 < began_ns < _WEEK.latest_period(wall_ns).start_ns
