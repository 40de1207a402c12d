"""Reading a CSV by column name, as spreadsheets save it: any usual delimiter, title rows, blank rows."""

import csv
import difflib
import io
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

from gateway.errors import InputError
from gateway.inputs.schema import choices
from gateway.inputs.text import CheckStart, read_text

_DELIMITERS = ",;\t|"
_MAX_TITLE_LINES = 50
_REFORMATTED = re.compile(r"[0-9]([.,][0-9]+)?[Ee]\+[0-9]+|[0-9]{1,3}([,'\u00a0\u202f][0-9]{3})+")
_INVISIBLE = " \t\u00a0\u200b\ufeff"


def read_rows(
    text: str, path: Path, required: Sequence[str], optional: Sequence[str] = ()
) -> Iterator[tuple[int, list[str]]]:
    """Each row's line number and its cells, in the order asked for. Other columns are the user's own."""
    header_line, delimiter, header = _find_header(text, path, required)
    wanted = [*required, *optional]
    _check_header(header, wanted, f"{path}, line {header_line}")
    places = [header.index(name) if name in header else None for name in wanted]
    last_required = max(header.index(name) for name in required)
    lines = islice(io.StringIO(text), header_line, None)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=False)
    line = header_line + 1
    try:
        for raw in reader:
            cells = [cell.strip(_INVISIBLE) for cell in raw]
            if any(cells) and not _is_repeated_header(cells, header, last_required):
                if any(cells[len(header) :]):
                    raise InputError(f"{path}, line {line}: more cells than the header has columns")
                row = [cells[i] if i is not None and i < len(cells) else "" for i in places]
                _check_quotes(raw, delimiter, len(header), f"{path}, line {line}")
                yield line, row
            line = header_line + reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{path}, line {line}: not valid CSV ({error}); look for an unclosed quote"
        ) from None


def read_table(path: Path, columns: Sequence[str]) -> Iterator[tuple[int, list[str]]]:
    return read_rows(read_text(path, check_start=header_check(path, columns)), path, columns)


def header_check(path: Path, required: Sequence[str]) -> CheckStart:
    return lambda start: _find_header(start, path, required)


def reject_reformatted(column: str, cell: str) -> None:
    """Raises ValueError for an identifier that a spreadsheet has taken for a number and written anew."""
    if _REFORMATTED.fullmatch(cell):
        raise ValueError(f"a spreadsheet has rewritten this {column} as a number; format the column as text")


def _is_repeated_header(cells: list[str], header: list[str], probe: int) -> bool:
    """Whether this is the header again, as in two exports pasted together."""
    if len(cells) <= probe or cells[probe][:1].lower() != header[probe][:1]:
        return False
    return [_column(cell) for cell in cells] == header


def _check_quotes(raw: list[str], delimiter: str, columns: int, place: str) -> None:
    # A quote that is never closed swallows every row after it.
    if raw[-1].endswith("\n") and raw[-1].partition("\n")[2].count(delimiter) >= columns - 1:
        raise InputError(f"{place}: a quote is never closed")


def _column(title: str) -> str:
    return re.sub(r"[\s_-]+", "_", title.strip(_INVISIBLE).lower())


def _find_header(text: str, path: Path, required: Sequence[str]) -> tuple[int, str, list[str]]:
    nearest: list[str] = []
    for number, line in enumerate(islice(io.StringIO(text), _MAX_TITLE_LINES), 1):
        for delimiter in _DELIMITERS:
            cells = next(csv.reader([line[:4096].rstrip("\n")], delimiter=delimiter, skipinitialspace=True))
            header = [_column(cell) for cell in cells]
            found = [name for name in required if name in header]
            if len(found) == len(required):
                return number, delimiter, header
            nearest = max(nearest, found, key=len)
    missing = ", ".join(name for name in required if name not in nearest)
    problem = f"the header has no column {missing}" if nearest else "no header row found"
    raise InputError(f"{path}: {problem}; it needs {', '.join(required)}")


def _check_header(header: list[str], wanted: list[str], place: str) -> None:
    absent = [name for name in wanted if name not in header]
    for name in header:
        if name in wanted:
            if header.count(name) > 1:
                raise InputError(f"{place}: there are two columns named {name}; keep one")
        elif difflib.get_close_matches(name, absent, cutoff=0.8):  # ignoring it would lose its values
            raise InputError(f'{place}: unknown column "{name}"; {choices(name, wanted)}')
