"""What nodes say to each other and keep in NATS: a format byte, then MessagePack.

Add fields with defaults, and rename none. A `run` is the ID of one process, and so of one monotonic clock.
A `group` is the nodes that have the same routes, of which one serves at a time.
"""

import hashlib
from functools import cache
from typing import Final, Literal, NamedTuple, TypeVar

import msgspec

from gateway.guard.policy import Halt
from gateway.guard.saving import SavedFirstOrder, SavedRfq
from gateway.rulebook.instruments.directory import Definition

T = TypeVar("T")

FORMAT: Final = b"\x01"

Role = Literal["waiting", "copying", "following", "ready", "serving", "gone"]


class Position(NamedTuple):
    """A journal's last record."""

    number: int
    digest: bytes


class Term(NamedTuple):
    """One node's time as the primary, from its takeover."""

    number: int = 0  # 0: none is known
    node: str = ""
    state_id: str = ""


class Heartbeat(msgspec.Struct):
    node: str
    run: str
    group: str
    routes: list[str]  # a fingerprint of each
    role: Role
    mono_ns: int
    heard: dict[str, tuple[int, int]]  # by run: the time in its last heartbeat, and ours on receiving it
    term: Term | None = None  # the latest that it knows of; None from the first release


class Shared(msgspec.Struct, omit_defaults=True):
    """An RFQ or a first order in the shared ledger. A message with neither ends the one before it."""

    firm: str
    group: str
    run: str  # of the node that sent it, on whose clock its times are
    rfq: SavedRfq | None = None
    first: SavedFirstOrder | None = None
    pad_ns: int = 0  # it entered at most this long after its node set `entered_by_ns`
    claim: str = ""  # who may use it, or has
    marker: str | None = None  # the restart marker when it was first written

    @property
    def fact(self) -> SavedRfq | SavedFirstOrder | None:
        return self.rfq or self.first


class Notice(msgspec.Struct, omit_defaults=True):
    """The halt, or a definition."""

    node: str
    halt: Halt | None = None
    definition: Definition | None = None
    counters: dict[str, int] | None = None  # what `halt` follows from; None from the first release


class Promise(msgspec.Struct):
    """Asks the node that sent a first order to confirm it unchanged, and to delay replaces meanwhile."""

    key: str
    sent_ns: int
    duration_ns: int


class LogEntry(msgspec.Struct, omit_defaults=True):
    """One message of a group's log. The last one is the lease."""

    node: str
    state_id: str = msgspec.field(name="seat")  # from the node's cluster.json
    run: str
    serial: int
    lease_ns: int  # 0 gives the lease up
    is_replicated: bool  # nothing that was sent lies beyond `position`
    position: Position
    part: bytes = b""  # of a list of journal batches
    part_index: int = 0
    part_count: int = 0
    term: int = 0  # 0 from the first release
    marker: str | None = None  # the restart marker that its node had last read


class CopyRequest(msgspec.Struct):
    """Asks the primary for its journal after a position or, with none, from where the last reply ended."""

    run: str
    after: Position | None


class CopyReply(msgspec.Struct):
    part: bytes = b""
    is_whole: bool = False  # with the parts before it, it makes a list of batches; an empty list is the end
    forks: list[Position] | None = None  # if the journal lacks the position: the record before each segment


def pack(value: object) -> bytes:
    return FORMAT + msgspec.msgpack.encode(value)


def unpack(data: bytes, shape: type[T]) -> T | None:
    """None for what another format, or another program, wrote."""
    try:
        return _decoder(shape).decode(memoryview(data)[1:]) if data.startswith(FORMAT) else None  # type: ignore[arg-type]
    except (msgspec.DecodeError, UnicodeError):
        return None


@cache
def _decoder(shape: type[T]) -> msgspec.msgpack.Decoder[T]:
    return msgspec.msgpack.Decoder(shape)


def split(batches: list[bytes], size: int) -> list[bytes]:
    data = pack(batches)
    return [data[start : start + size] for start in range(0, len(data), size)]


def join(parts: list[bytes]) -> list[bytes]:
    return unpack(b"".join(parts), list[bytes]) or []


def fingerprint(value: object) -> str:
    return hashlib.sha256(msgspec.msgpack.encode(value)).hexdigest()[:16]
