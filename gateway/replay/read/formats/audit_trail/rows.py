"""An audit trail's rows, checked and in time order. A spreadsheet may have been sorted by any column."""

import pickle
import re
import sqlite3
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from functools import lru_cache, partial
from typing import Final, NamedTuple

from gateway.errors import InputError
from gateway.replay.read.files import LogFile, read_content
from gateway.replay.read.formats.audit_trail.columns import RECEIVING_TIME, Column
from gateway.replay.read.formats.audit_trail.spelling import AmbiguousError, Spelling, quantity
from gateway.replay.read.formats.audit_trail.table import Cells, read_table
from gateway.replay.read.tally import MAX_CAUSES, MAX_PLACES, Flaw, Place, Tally
from gateway.replay.read.unpacking.streams import DamagedFileError

# By whether the message goes to CME. No two of one direction differ only in their case.
_MSG_TYPES: Final = {
    True: (
        "D",
        "G",
        "F",
        "R",
        "s",
        "CX",
        "i",
        "c",
        "Z",
        "H",
        "AF",
        "CA",
        "CF",
        "BN",
        "0",
        "1",
        "2",
        "3",
        "4",
    ),
    False: ("8", "9", "b", "j", "3", "BZ", "CY", "CG", "d", "R", "0", "1", "2", "4"),
}
_LOGON_AND_LOGOUT: Final = ("A", "5")
_TYPE_AND_STATUS: Final = re.compile(r"(?:35=)?([A-Z0-9]{1,2})(?:\W+([A-Z0-9]{1,2}))?")
_DIRECTIONS: Final = {"TOCME": True, "FROMCME": False}
_OTHER_HOP: Final = ("TOCLIENT", "FROMCLIENT")

_ORDER: Final = (Column.INSTRUMENT, Column.CL_ORD_ID, Column.SIDE)
_NEEDED: Final = {"D": _ORDER, "G": _ORDER, "s": (*_ORDER, Column.QUANTITY), "R": (Column.INSTRUMENT,)}
_LINKS: Final = (Column.INSTRUMENT, Column.CL_ORD_ID, Column.CROSS_ID, Column.QUOTE_REQUEST_ID)
_SPARE_LINKS: Final = (Column.ORDER_ID, Column.ORDER_FLOW_ID, Column.ORDER_REQUEST_ID, Column.EXEC_ID)
_ROUNDED: Final = re.compile(r"\d(?:[.,]\d+)?[Ee]\+\d+")
_WHOLE_NUMBER: Final = re.compile(r"(\d+)[.,]0{1,2}|[1-9]\d{0,2}(?:[,.'\s]\d{3})+")
_CODES: Final[dict[Column, Mapping[str, str]]] = {
    Column.SIDE: {"1": "1", "2": "2", "8": "8", "B": "1", "BUY": "1", "S": "2", "SELL": "2"},
    Column.ORDER_TYPE: {
        **{code: code for code in "1234K"},
        **{"MARKET": "1", "MKT": "1", "LIMIT": "2", "LMT": "2", "STOP": "3", "STOPLIMIT": "4"},
        "MARKETLIMIT": "K",
    },
    Column.TIME_IN_FORCE: {
        **{code: code for code in "01346"},
        **{"DAY": "0", "GTC": "1", "FAK": "3", "IOC": "3", "FOK": "4", "GTD": "6", "GFS": "0", "99": "0"},
    },
}
_TIMES: Final = (Column.SENDING_TIME, RECEIVING_TIME)
_PRICES: Final = (Column.PRICE, Column.FILL_PRICE)
_QUANTITIES: Final = (Column.QUANTITY, Column.FILL_QUANTITY)


class Row(NamedTuple):
    line: int
    time_ns: int
    stamp: bytes
    is_to_cme: bool
    msg_type: str
    status: str  # what follows the type, as in 8--2
    cells: Cells  # codes and numbers as FIX has them


class _BadRowError(Exception):
    pass


def rows_in_order(file: LogFile, first: bytes, blocks: Iterator[bytes], tally: Tally) -> Iterator[Row]:
    """SQLite sorts them, in bounded memory. Those of one moment go from the file's older end."""
    checker = _Checker(file, tally)
    with closing(sqlite3.connect("")) as database:
        database.execute("CREATE TABLE row (time_ns, line, content)")
        rows = checker.rows(read_table(file.name, first, blocks))
        database.executemany(
            "INSERT INTO row VALUES (?, ?, ?)", ((it.time_ns, it.line, pickle.dumps(it[:])) for it in rows)
        )
        direction = "DESC" if checker.trend < 0 else "ASC"
        for (content,) in database.execute(f"SELECT content FROM row ORDER BY time_ns, line {direction}"):
            yield Row._make(pickle.loads(content))
    if checker.damage:
        raise checker.damage


def _all_cells(file: LogFile, columns: Sequence[str]) -> Iterator[str]:
    first, blocks, _ = read_content(file)
    for _, cells in read_table(file.name, first, blocks):
        yield from (cells[column] for column in columns if column in cells)


class _Checker:
    def __init__(self, file: LogFile, tally: Tally) -> None:
        self._file, self._tally = file.name, tally
        self._spelling = Spelling(
            partial(_all_cells, file, _TIMES), partial(_all_cells, file, _PRICES), file.day_first
        )
        self._readers: dict[str, Callable[[str], str]] = {
            **dict.fromkeys(_PRICES, self._spelling.price),
            **dict.fromkeys(_QUANTITIES, quantity),
            **{column: partial(_code, column) for column in _CODES},
        }
        self._counts: Counter[str] = Counter()
        self._first_cause = ""
        self.trend = 0  # how much more often the time rose than fell
        self.damage: DamagedFileError | None = None

    def rows(self, table: Iterator[tuple[int, Cells]]) -> Iterator[Row]:
        last_ns = 0
        try:
            for line, cells in table:
                if row := self._row(line, cells):
                    self.trend += last_ns and (row.time_ns > last_ns) - (row.time_ns < last_ns)
                    last_ns = row.time_ns
                    self._tally.messages += 1
                    self._counts[row.msg_type] += 1
                    yield row
        except DamagedFileError as error:
            self.damage = error
        if self._first_cause and not last_ns:
            raise InputError(f"{self._first_cause}, and no row of this audit trail could be read.")
        if count := self._counts["i"]:
            self._tally.not_examined(f"{self._file}: {count:,} of its rows", "they are mass quotes")
        if count := self._counts["other hop"]:
            self._tally.warn(f"{count:,} rows of {self._file} are to or from a client, and are left out.")

    def _row(self, line: int, cells: Cells) -> Row | None:
        direction, named = _word(cells.get(Column.DIRECTION, "")), cells.get(Column.MESSAGE_TYPE, "")
        time = cells.get(Column.SENDING_TIME) or cells.get(RECEIVING_TIME, "")
        if direction in _OTHER_HOP:
            self._counts["other hop"] += 1
            return None
        is_to_cme = _DIRECTIONS.get(direction)
        msg_type, status = _type_and_status(named, is_to_cme is not False)
        if is_to_cme is None and not msg_type and not re.search(r"\d:\d\d:\d", time):  # a total, or a note
            self._tally.note(Flaw.NOISE, self._file, line)
            return None
        try:
            if is_to_cme is None:
                raise _unreadable(Column.DIRECTION, cells)
            if not msg_type or (msg_type == "8" and not status):
                raise _unreadable(Column.MESSAGE_TYPE, cells)
            try:
                time_ns, stamp = self._spelling.time(time)
            except ValueError:
                raise _unreadable(Column.SENDING_TIME, {Column.SENDING_TIME: time}) from None
            self._normalise(cells, _NEEDED.get(msg_type, ()) if is_to_cme else ())
        except AmbiguousError as error:
            raise InputError(f"{self._file}:{line}: {error}.") from None
        except _BadRowError as error:
            self._skip(line, str(error), is_cross=msg_type in ("R", "s"))
            if msg_type in ("R", "") and is_to_cme is not False:
                self._note_lost_rfq(line, time)
            return None
        return Row(line, time_ns, stamp, is_to_cme, msg_type, status, cells)

    def _normalise(self, cells: Cells, needed: Sequence[Column]) -> None:
        for column in needed:
            if column not in cells:
                raise _unreadable(column, cells)
        for column in (*_LINKS, *_SPARE_LINKS, Column.PARTY_DETAILS_ID):
            if (cell := cells.get(column)) and cell[0].isdigit() and not cell.isdigit():
                if not _ROUNDED.fullmatch(cell):
                    cells[column] = _plain_id(cell)
                elif column in _LINKS:
                    raise AmbiguousError(
                        f'a spreadsheet has rounded the {column} to "{cell}". Use the original file'
                    )
                else:
                    del cells[column]
        for name, reader in self._readers.items():
            if name in cells:
                try:
                    cells[name] = reader(cells[name])
                except ValueError:
                    raise _unreadable(name, cells) from None

    def _note_lost_rfq(self, line: int, time: str) -> None:
        lost, time_ns = self._tally.lost_rfqs, None
        if len(lost) < MAX_PLACES:  # beyond that, any cross may have lost its RFQ
            with suppress(ValueError, AmbiguousError):
                time_ns = self._spelling.time(time)[0]
        lost.setdefault(time_ns, Place(self._file, line))

    def _skip(self, line: int, cause: str, *, is_cross: bool) -> None:
        self._counts["skipped"] += 1
        self._first_cause = self._first_cause or f"{self._file}:{line}: {cause}"
        if self._counts["skipped"] <= MAX_CAUSES:
            self._tally.warn(f"{self._file}:{line}: {cause}. The row was skipped.")
        self._tally.note(Flaw.CUT_OFF_CROSS if is_cross else Flaw.BAD_ROW, self._file, line)


def _unreadable(column: str, cells: Cells) -> _BadRowError:
    cell = cells.get(column, "")[:40].encode(errors="replace").decode()
    return _BadRowError(f'the {column} "{cell}" cannot be read' if cell else f"the {column} is empty")


def _plain_id(cell: str) -> str:
    """Without the decimals or separators that it got as a number."""
    found = _WHOLE_NUMBER.fullmatch(cell)
    return found[1] or re.sub(r"\D", "", cell) if found else cell


@lru_cache(maxsize=256)
def _word(cell: str) -> str:
    return re.sub(r"[\W_]", "", _plain_id(unicodedata.normalize("NFKC", cell)).upper())


def _code(column: Column, cell: str) -> str:
    if (code := _CODES[column].get(_word(cell))) is None:
        raise ValueError
    return code


@lru_cache(maxsize=256)
def _type_and_status(cell: str, is_to_cme: bool) -> tuple[str, str]:
    found = _TYPE_AND_STATUS.fullmatch(unicodedata.normalize("NFKC", cell).upper())
    known = (*_MSG_TYPES[is_to_cme], *_LOGON_AND_LOGOUT)
    return next(((it, found[2] or "") for it in known if found and it.upper() == found[1]), ("", ""))
