"""An audit trail's cells by column, whatever its separator and encoding, and whatever is above its header."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from itertools import islice
from typing import Final, NamedTuple

from gateway.errors import InputError
from gateway.replay.read.formats.audit_trail.columns import (
    FROM_CME,
    OTHER_NAMES,
    RECEIVING_TIME,
    TO_CME,
    Column,
)
from gateway.replay.read.text_blocks import as_utf8
from gateway.replay.read.unpacking.streams import as_stream

Cells = dict[str, str]  # by column. Those that are empty are left out

_MAX_TITLE_LINES: Final = 200
_SAMPLE_BYTES: Final = 1 << 16
_MIN_COLUMNS: Final = 4  # that show a line to be the header
_TELLING: Final = re.compile(r"sending\W?_?time|message\W?_?direction|globex\W?_?order", re.IGNORECASE)
# Without one of these, an audit would find nothing, or would find fault with every cross.
_REQUIRED: Final = (
    *(Column.SENDING_TIME, Column.DIRECTION, Column.MESSAGE_TYPE, Column.INSTRUMENT, Column.CL_ORD_ID),
    *(Column.SIDE, Column.QUANTITY, Column.PRICE),
)
_PADDING: Final = " \t\u00a0\u200b\ufeff\x1a"
_EMPTY: Final = frozenset({"", "-", "n/a", "#n/a", "na", "nan", "null", "none"})
# What keeps a spreadsheet from taking a cell for a formula, or for a number.
_AS_TEXT: Final = re.compile(r"""(?:^|(?<=;))'(?=[ "]*[-=+@])|^'(?=\d+$)""")


def _key(title: str) -> str:
    letters = re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", title).lower())
    return letters.removesuffix("utc").removesuffix("s")


_COLUMNS: Final[dict[str, str]] = {
    **{_key(name): name for name in (*Column, RECEIVING_TIME)},
    **{_key(name): column for name, column in OTHER_NAMES.items()},
}


class _Header(NamedTuple):
    line: int
    separator: str
    titles: list[str]


def has_header(first: bytes) -> bool:
    sample = first[:_SAMPLE_BYTES]
    return _find_header(_lines(sample, iter([sample]))) is not None


def read_table(file: str, first: bytes, blocks: Iterator[bytes]) -> Iterator[tuple[int, Cells]]:
    """Each row that is not blank, with its line."""
    lines = _lines(first, blocks)
    header = _find_header(lines)
    if header is None:
        return
    places = _places(header.titles, f"{file}:{header.line}")
    reader = csv.reader(lines, delimiter=header.separator, skipinitialspace=True)
    line, width = header.line + 1, len(header.titles)
    try:
        for row in reader:
            last_line = header.line + reader.line_num
            if last_line > line and any(cell.count(header.separator) >= width - 1 for cell in row):
                raise InputError(f"{file}:{line}: a quote is never closed, and takes in the rows after it.")
            cells = {places[at]: text for at, cell in enumerate(row) if cell and at in places
                     if (text := _text(cell))}  # fmt: skip
            if TO_CME not in row and FROM_CME not in row and _is_header(row):  # of a second file
                places, width = _places(row, f"{file}:{line}"), len(row)
            elif cells:
                yield line, cells
            line = last_line + 1
    except csv.Error as error:
        raise InputError(f"{file}:{line}: not valid CSV ({error}); look for an unclosed quote.") from None


def _lines(first: bytes, blocks: Iterator[bytes]) -> Iterator[str]:
    """A byte that is not UTF-8 stays as it is, since only names and IDs can hold one."""
    return io.TextIOWrapper(as_stream(as_utf8(first, blocks)), "utf-8", "surrogateescape")


def _find_header(lines: Iterator[str]) -> _Header | None:
    for number, line in enumerate(islice(lines, _MAX_TITLE_LINES), 1):
        if len(line) < _SAMPLE_BYTES and _TELLING.search(line):
            for separator in sorted(set(re.findall(r'[^\w\n" ]', line)), key=line.count, reverse=True):
                titles = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
                if _is_header(titles):
                    return _Header(number, separator, titles)
    return None


def _is_header(row: list[str]) -> bool:
    is_likely = _TELLING.search(" ".join(row)) is not None
    return is_likely and sum(_key(title) in _COLUMNS for title in row) >= _MIN_COLUMNS


def _places(titles: list[str], where: str) -> dict[int, str]:
    """Of two columns with one name the first counts, since a firm adds its own at the end."""
    found = {_COLUMNS[key]: at for at, key in reversed(list(enumerate(map(_key, titles)))) if key in _COLUMNS}
    if missing := [column for column in _REQUIRED if column not in found]:
        raise InputError(f"{where}: this audit trail has no column {', '.join(missing)}.")
    return {at: column for column, at in found.items()}


def _text(cell: str) -> str:
    if cell.isdigit() and cell.isascii():
        return cell
    text = cell.strip(_PADDING).replace("\x01", " ")
    if text.startswith('="') and text.endswith('"'):
        text = text[2:-1]
    elif "'" in text:
        text = _AS_TEXT.sub("", text)
    return "" if text.lower() in _EMPTY else text
