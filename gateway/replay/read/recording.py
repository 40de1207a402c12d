"""The messages that a replay needs, from all of its files, in time order and each once.

They wait in a temporary SQLite database, which sorts and joins any amount of them in bounded memory.
"""

import sqlite3
from collections.abc import Collection, Iterator
from enum import IntEnum
from typing import Final, NamedTuple

from gateway.clock import SECOND

BATCH_ROWS: Final = 1000
CACHE_KIB: Final = 24 * 1024
MAX_SKEW_NS: Final = 5 * SECOND  # between the clocks of two machines
MAX_HOP_NS: Final = 120 * SECOND  # for a message to pass through a gateway, a hold included
MAX_RESEND_NS: Final = 7 * 86_400 * SECOND  # a session lasts a week at most


class Repeat(IntEnum):
    NO = 0
    POSS_DUP = 1  # 43=Y: the same MsgSeqNum again
    POSS_RESEND = 2  # 97=Y: the same content under a new one


class Entry(NamedTuple):
    time_ns: int
    is_exact: bool  # False for a SendingTime in whole seconds
    sender: int
    msg_type: bytes  # for an iLink 3 frame, the FIX MsgType that means the same
    seq_num: int
    ref: bytes  # the ID that it gives or answers
    file: int
    line: int
    raw: bytes


class Keys(NamedTuple):
    """What matches an entry with its copies, its answers and the other order of its cross."""

    session: int
    direction: int  # the two CompIDs, in order
    content: int  # a hash of the fields that tell two messages with one ID apart
    repeat: int  # a Repeat
    link: bytes | None  # CrossLinkID
    is_answer: bool


_SCHEMA: Final = f"""
    PRAGMA journal_mode = OFF;
    PRAGMA cache_size = -{CACHE_KIB};
    CREATE TABLE entry ({", ".join(Entry._fields + Keys._fields)}, moved_ns, moved_after);
"""
_INSERT: Final = f"INSERT INTO entry VALUES ({'?, ' * len(Entry._fields + Keys._fields)} NULL, NULL)"
_COLUMNS: Final = ", ".join(Entry._fields)

_DROP_REPEATS: Final = f"""
    DELETE FROM entry AS copy WHERE EXISTS (
        SELECT 1 FROM entry AS first
        WHERE first.ref = copy.ref
          AND first.time_ns BETWEEN copy.time_ns - (copy.repeat > 0) * {MAX_RESEND_NS} AND copy.time_ns
          AND (first.time_ns, first.repeat, first.rowid) < (copy.time_ns, copy.repeat, copy.rowid)
          AND (first.direction, first.msg_type, first.content) = (copy.direction, copy.msg_type, copy.content)
          AND (first.seq_num = copy.seq_num OR copy.repeat = {Repeat.POSS_RESEND}))
"""
# The other end's clock may be behind, or coarser, and its messages may be in another file.
_ANSWER_AFTER_REQUEST: Final = f"""
    UPDATE entry AS answer SET (moved_ns, moved_after) = (
        SELECT time_ns, rowid FROM (
            SELECT request.time_ns, request.rowid FROM entry AS request
            WHERE request.ref = answer.ref AND request.session = answer.session AND NOT request.is_answer
              AND request.time_ns BETWEEN answer.time_ns - {MAX_HOP_NS} AND answer.time_ns + {MAX_SKEW_NS}
            ORDER BY request.time_ns LIMIT 1)
        WHERE time_ns >= answer.time_ns)
    WHERE is_answer AND EXISTS (
        SELECT 1 FROM entry AS request
        WHERE request.ref = answer.ref AND NOT request.is_answer
          AND request.time_ns BETWEEN answer.time_ns AND answer.time_ns + {MAX_SKEW_NS}
          AND (request.time_ns, request.rowid) > (answer.time_ns, answer.rowid))
"""
# Two sessions' logs do not say which of two orders with one stamp was first.
_COUNTERPARTY_AFTER_INITIATOR: Final = """
    UPDATE entry AS second SET moved_after = (
        SELECT first.rowid FROM entry AS first
        WHERE first.link = second.link AND first.time_ns = second.time_ns
          AND first.direction != second.direction AND first.rowid > second.rowid)
    WHERE link IS NOT NULL AND instr(raw, CAST(char(1) || '20541=2' AS BLOB))
"""
# Which hop came first is told by packet numbers where possible, since the trader's clock may be ahead.
_BINARY_IN_ONE_FILE: Final = "substr(a.raw, 3, 2) = x'feca' AND a.file = b.file"
_SAME_REQUESTS: Final = f"""
    SELECT a.sender, b.sender, sum(iif({_BINARY_IN_ONE_FILE}, (b.line > a.line) - (b.line < a.line),
                                       (b.time_ns > a.time_ns) - (b.time_ns < a.time_ns))),
           max(instr(a.raw, CAST(char(1) || '60=' AS BLOB)))
    FROM entry AS a JOIN entry AS b
      ON b.ref = a.ref AND b.time_ns BETWEEN a.time_ns - {MAX_HOP_NS} AND a.time_ns + {MAX_HOP_NS}
    WHERE a.msg_type IN (x'44', x'52', x'73') -- D, R and s
      AND b.msg_type = a.msg_type AND b.content = a.content AND b.session != a.session
    GROUP BY a.sender, b.sender
"""


class SameRequests(NamedTuple):
    """Two senders that sent the same order, RFQ or cross."""

    sender: int
    other: int
    lead: int  # positive if `sender` was mostly first
    has_transact_time: bool


class Recording:
    def __init__(self) -> None:
        self._database = sqlite3.connect("")  # on disk, nameless, and gone when closed
        self._database.executescript(_SCHEMA)
        self._batch: list[tuple[object, ...]] = []

    def close(self) -> None:
        self._database.close()

    def add(self, entry: Entry, keys: Keys) -> None:
        self._batch.append(entry + keys)
        if len(self._batch) == BATCH_ROWS:
            self._flush()

    def forget(self, file: int) -> None:
        self._flush()
        self._database.execute("DELETE FROM entry WHERE file = ?", (file,))

    def put_in_order(self) -> int:
        """Call when all is read. Returns how many repeats were dropped."""
        self._flush()
        self._database.execute("CREATE INDEX by_ref ON entry (ref, time_ns)")
        self._database.execute("CREATE INDEX by_link ON entry (link, time_ns) WHERE link IS NOT NULL")
        repeats = self._database.execute(_DROP_REPEATS).rowcount
        self._database.execute(_ANSWER_AFTER_REQUEST)
        self._database.execute(_COUNTERPARTY_AFTER_INITIATOR)
        return repeats

    def __len__(self) -> int:
        return int(self._database.execute("SELECT count(*) FROM entry").fetchone()[0])

    def __iter__(self) -> Iterator[Entry]:
        return self.entries()

    def entries(self, early_senders: Collection[int] = ()) -> Iterator[Entry]:
        """In time order. Messages of `early_senders` are moved up, to come before any that they caused."""
        lead = f"(sender IN ({', '.join(map(str, early_senders))})) * {MAX_SKEW_NS}"
        ties = "coalesce(moved_after, rowid), moved_after IS NOT NULL, rowid"
        order = f"coalesce(moved_ns, time_ns) - {lead}, {ties}"
        return map(Entry._make, self._database.execute(f"SELECT {_COLUMNS} FROM entry ORDER BY {order}"))

    def same_requests(self) -> list[SameRequests]:
        return [SameRequests(*row) for row in self._database.execute(_SAME_REQUESTS)]

    def _flush(self) -> None:
        self._database.executemany(_INSERT, self._batch)
        self._batch.clear()
