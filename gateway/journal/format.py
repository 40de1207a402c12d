"""Format 1. Integers are big-endian.

    segment   "CROSSGATE\\n", format (2), the digest before its first record (16), then records
    record    length (4), its complement (4), number (8), wall ns (8), monotonic ns (8), body, digest (16)
    body      a MessagePack array of sections, each an array that starts with its tag
    digest    SHA-256 of the previous digest and the record up to here, cut to 16 bytes

So the 16 bytes before any record are the digest that it builds on, and it can be checked where it lies.
"""

import struct
from pathlib import Path
from typing import Final

import msgspec

from gateway.engine.store import Sent
from gateway.errors import InputError

FORMAT: Final = 1
MAGIC: Final = b"CROSSGATE\n"
DIGEST_BYTES: Final = 16
FIRST_DIGEST: Final = bytes(DIGEST_BYTES)
SEGMENT_HEADER: Final = struct.Struct(">10sH16s")
RECORD_HEADER: Final = struct.Struct(">IIQqq")
ALL_ONES: Final = 0xFFFFFFFF

# epoch, began_ns, next_in, next_out, undelivered_from
Counts = tuple[int, int, int, int, int]
Routes = dict[str, dict[str, str]]

TRAFFIC_TAG: Final = 0
FACT_TAG: Final = 2


class DamageError(InputError):
    """The journal is not as it was written."""

    def __init__(self, path: Path, offset: int | None, problem: str) -> None:
        place = path if offset is None else f"{path}, byte {offset}"
        super().__init__(f"the journal is damaged at {place}: {problem}")


class _Section(msgspec.Struct, array_like=True, gc=False):
    pass


class SessionTraffic(_Section, tag=TRAFFIC_TAG):
    """One session's part in a step, and its numbers afterwards. The lists are those of `Traffic`."""

    name: str
    counts: Counts
    received: list[bytes]
    set_aside: list[bytes]
    sent: list[bytes]
    marks: list[int]
    resent: list[bytes]

    def __post_init__(self) -> None:
        if len(self.sent) != len(self.marks):
            raise ValueError("each sent message needs one mark")

    @property
    def epoch(self) -> int:
        return self.counts[0]

    @property
    def next_out(self) -> int:
        return self.counts[3]

    def numbered(self, begin: int = 0) -> list[Sent]:
        """What was sent, with its sequence numbers, from `begin` on."""
        first = self.next_out - len(self.sent)
        wanted = range(max(0, begin - first), len(self.sent))
        return [Sent.marked(first + index, self.sent[index], self.marks[index]) for index in wanted]


class EventSection(_Section, tag=1):
    kind: str
    json: bytes


class FactChange(_Section, tag=FACT_TAG):
    key: str
    value: bytes | None


class SessionNamed(_Section, tag=3):
    """A session is new, or its name now stands for other peers or another protocol."""

    name: str
    session_id: str
    counts: Counts


class ClockChange(_Section, tag=4):
    """Monotonic times in facts are on this clock from here on."""

    clock_id: str


class Snapshot(_Section, tag=5):
    """A segment's first record. The facts are in the second record, so that this one is quick to read."""

    identity: str
    is_start: bool
    clock_id: str  # the monotonic clock that this run's records are stamped by
    facts_clock_id: str
    routes: Routes
    sessions: list[SessionNamed]


class AllFacts(_Section, tag=6):
    facts: dict[str, bytes]


Section = SessionTraffic | EventSection | FactChange | SessionNamed | ClockChange | Snapshot | AllFacts

pack: Final = msgspec.msgpack.Encoder().encode
unpack: Final = msgspec.msgpack.Decoder(Section).decode
unpack_body: Final = msgspec.msgpack.Decoder(list[Section]).decode


def check_format(path: Path, version: int) -> None:
    if version > FORMAT:
        raise InputError(
            f"{path} is in journal format {version}, and this Crossgate reads up to format {FORMAT}. "
            "Use the release that wrote it, or a later one."
        )
    if version < 1:
        raise DamageError(path, len(MAGIC), "there is no format 0")
