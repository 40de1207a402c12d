"""The messages that a replay needs, from all of its files, in time order and each once.

They wait in a temporary SQLite database, which sorts and joins any amount of them in bounded memory.
"""

import sqlite3
from collections.abc import Collection, Iterable, Iterator
from enum import IntEnum
from typing import Final, NamedTuple

from gateway.clock import SECOND

BATCH_ROWS: Final = 1000
CACHE_KIB: Final = 24 * 1024
MAX_SKEW_NS: Final = 5 * SECOND  # between the clocks of two machines
MAX_HOP_NS: Final = 120 * SECOND  # for a message to pass through a gateway, a hold included
MAX_RESEND_NS: Final = 7 * 86_400 * SECOND  # a session lasts a week at most

_DAY_NS: Final = 86_400 * SECOND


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
    number: int = 0  # in the order of reading
    is_watched: bool = False  # an order that may meet another of the firm's


class Move(NamedTuple):
    """Puts a message just after another, whatever their stamps say."""

    number: int
    time_ns: int
    after: int  # the other's number
    step: int  # orders several that follow the same one


class Keys(NamedTuple):
    """What matches an entry with its copies, its answers and the other order of its cross."""

    session: int
    direction: int  # the two CompIDs, in order
    content: int  # a hash of the fields that tell two messages with one ID apart
    repeat: int  # a Repeat
    link: bytes | None  # CrossLinkID
    is_answer: bool


_COLUMNS: Final = ", ".join(Entry._fields)
_SCHEMA: Final = f"""
    PRAGMA journal_mode = OFF;
    PRAGMA cache_size = -{CACHE_KIB};
    CREATE TABLE entry (
        {_COLUMNS.replace("number", "number INTEGER PRIMARY KEY")}, {", ".join(Keys._fields)},
        moved_ns, moved_after, moved_step);
    CREATE TABLE dropped (number INTEGER PRIMARY KEY, is_repeat);
    CREATE TABLE move ({", ".join(Move._fields)});
"""
# A message may be read twice, or be found by the search as well.
_INSERT: Final = f"""
    INSERT INTO entry VALUES ({"?, " * len(Entry._fields + Keys._fields)} NULL, NULL, NULL)
    ON CONFLICT (number) DO UPDATE SET is_watched = is_watched OR excluded.is_watched
"""
_INDEXES: Final = """
    CREATE INDEX IF NOT EXISTS by_ref ON entry (ref, time_ns);
    CREATE INDEX IF NOT EXISTS by_link ON entry (link, time_ns) WHERE link IS NOT NULL;
"""

_DROP_REPEATS: Final = f"""
    INSERT OR IGNORE INTO dropped SELECT number, TRUE FROM entry AS copy WHERE EXISTS (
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
_APPLY_MOVES: Final = """
    UPDATE entry SET (moved_ns, moved_after, moved_step) = (move.time_ns, move.after, move.step) FROM move
    WHERE move.number = entry.number AND move.time_ns >= coalesce(entry.moved_ns, 0)
"""
_RENAME: Final = """
    UPDATE entry SET session = renamed.session, direction = iif(entry.direction < 0, -1, renamed.direction)
    FROM renamed WHERE renamed.sender = entry.sender
"""
_DELETE_DROPPED: Final = "DELETE FROM entry WHERE number IN (SELECT number FROM dropped)"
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

    def move(self, moves: Iterable[Move]) -> None:
        self._database.executemany("INSERT INTO move VALUES (?, ?, ?, ?)", moves)

    def drop(self, entry: Entry, *, is_repeat: bool) -> None:
        self._database.execute("INSERT OR IGNORE INTO dropped VALUES (?, ?)", (entry.number, is_repeat))

    def rename(self, senders: Iterable[tuple[int, int, int]]) -> None:
        """Each sender's number, session and direction. Those of iLink 3 are known only when all is read."""
        self._flush()
        self._database.execute("CREATE TABLE renamed (sender INTEGER PRIMARY KEY, session, direction)")
        if self._database.executemany("INSERT INTO renamed VALUES (?, ?, ?)", senders).rowcount > 0:
            self._database.execute(_RENAME)

    def index(self) -> None:
        """Call before anything is looked up."""
        self._flush()
        self._database.executescript(_INDEXES)

    def put_in_order(self) -> int:
        """Call when all is read. Returns how many repeats were dropped."""
        self.index()
        for statement in (_DELETE_DROPPED, _DROP_REPEATS, _DELETE_DROPPED):
            self._database.execute(statement)
        for statement in (_ANSWER_AFTER_REQUEST, _COUNTERPARTY_AFTER_INITIATOR, _APPLY_MOVES):
            self._database.execute(statement)
        return int(self._database.execute("SELECT count(*) FROM dropped WHERE is_repeat").fetchone()[0])

    def select(self, condition: str, *values: object) -> Iterator[Entry]:
        """In time order. The condition is SQL on the fields of Entry and Keys."""
        query = f"SELECT {_COLUMNS} FROM entry WHERE {condition} ORDER BY time_ns, number"
        return map(Entry._make, self._database.execute(query, values))

    def select_by_number(self, condition: str, *values: object) -> Iterator[Entry]:
        """As `select`, for a condition on `sender` and `seq_num`. Few logs need its index."""
        self._database.execute("CREATE INDEX IF NOT EXISTS by_seq_num ON entry (sender, seq_num)")
        return self.select(condition, *values)

    def in_order(self, condition: str) -> Iterator[Entry]:
        """As `select`, but no answer comes before its request. The recording may be added to meanwhile."""
        query = (
            f"SELECT number FROM entry WHERE {condition} ORDER BY time_ns + is_answer * {MAX_SKEW_NS}, number"
        )
        for (number,) in self._database.execute(query).fetchall():
            yield from list(self.select("number = ?", number))

    def answers(self, session: int, ref: bytes, from_ns: int, to_ns: int) -> list[Entry]:
        condition = "ref = ? AND time_ns BETWEEN ? AND ? AND session = ? AND is_answer"
        return list(self.select(condition, ref, from_ns, to_ns, session))

    def has_cross(self, cross_id: bytes, order_id: bytes, time_ns: int) -> bool:
        """Whether a cross with this order was sent in the day before a report's time."""
        condition = "ref = ? AND time_ns BETWEEN ? AND ? AND msg_type = x'73' AND instr(raw, ?)"
        span = time_ns - _DAY_NS, time_ns + MAX_SKEW_NS
        return next(self.select(condition, cross_id, *span, order_id), None) is not None

    def __len__(self) -> int:
        return int(self._database.execute("SELECT count(*) FROM entry").fetchone()[0])

    def __iter__(self) -> Iterator[Entry]:
        return self.entries()

    def entries(self, early_senders: Collection[int] = ()) -> Iterator[Entry]:
        """In time order. Messages of `early_senders` are moved up, to come before any that they caused."""
        lead = f"(sender IN ({', '.join(map(str, early_senders))})) * {MAX_SKEW_NS}"
        ties = "coalesce(moved_after, rowid), moved_after IS NOT NULL, moved_step, rowid"
        order = f"coalesce(moved_ns, time_ns) - {lead}, {ties}"
        return map(Entry._make, self._database.execute(f"SELECT {_COLUMNS} FROM entry ORDER BY {order}"))

    def same_requests(self) -> list[SameRequests]:
        return [SameRequests(*row) for row in self._database.execute(_SAME_REQUESTS)]

    def _flush(self) -> None:
        self._database.executemany(_INSERT, self._batch)
        self._batch.clear()
