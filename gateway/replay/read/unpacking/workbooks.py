"""Each sheet of a workbook as CSV text, with a line for each row, so that a place is a row's number."""

import csv
import io
import re
import zipfile
from collections.abc import Iterator
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import Any, Final

from gateway.replay.read.unpacking.archives import DAMAGE, Member, is_zip, open_zip
from gateway.replay.read.unpacking.limits import MAX_CELLS, Allowance
from gateway.replay.read.unpacking.streams import DamagedFileError

_OLE: Final = b"\xd0\xcf\x11\xe0"  # .xls, and any workbook that has a password
_PARTS: Final = frozenset({"xl/workbook.xml", "xl/workbook.bin", "META-INF/manifest.xml"})
_EXACT_BELOW: Final = 1e15  # a spreadsheet keeps 15 digits
_BATCH_ROWS: Final = 1000
_LAST_CELL: Final = re.compile(rb'<(?:\w+:)?dimension ref="\w+:([A-Z]{1,3})(\d{1,7})"')


def may_be_workbook(first: bytes) -> bool:
    return is_zip(first) or first.startswith(_OLE)


def is_workbook(first: bytes, path: Path, allowance: Allowance) -> bool:
    if first.startswith(_OLE):
        return True
    with open_zip(path, allowance) as archive:
        return not _PARTS.isdisjoint(archive.namelist())


def sheets(path: Path) -> Iterator[Member]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if _most_cells(path) > MAX_CELLS:
            raise DamagedFileError(
                f"a sheet spans over {MAX_CELLS:,} cells, which is the limit. Save it as CSV"
            )
        # Given a path, the library would go by its extension.
        with path.open("rb") as stream:
            workbook = CalamineWorkbook.from_filelike(stream)
        for name in workbook.sheet_names:
            sheet = workbook.get_sheet_by_name(name)
            if sheet.start is not None:
                yield Member(name, _as_csv(iter(sheet.iter_rows())))
    except (CalamineError, *DAMAGE) as error:
        raise DamagedFileError(f"it cannot be read as a workbook ({error})") from None


def _most_cells(path: Path) -> int:
    """Of any sheet of an .xlsx file. A sheet is loaded whole, with its empty cells."""
    if not zipfile.is_zipfile(path):
        return 0
    most = 0
    with zipfile.ZipFile(path) as archive:
        for name in (name for name in archive.namelist() if name.startswith("xl/worksheets/")):
            with archive.open(name) as sheet:
                if last := _LAST_CELL.search(sheet.read(4096)):
                    columns = sum((letter - 64) * 26**place for place, letter in enumerate(last[1][::-1]))
                    most = max(most, columns * int(last[2]))
    return most


def _as_csv(rows: Iterator[list[Any]]) -> Iterator[bytes]:
    while batch := list(islice(rows, _BATCH_ROWS)):
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(map(_text, row) for row in batch)
        yield text.getvalue().encode()


def _text(cell: object) -> str:
    if isinstance(cell, datetime):
        return cell.isoformat(timespec="microseconds" if cell.microsecond else "seconds")
    if isinstance(cell, bool) or not isinstance(cell, int | float):
        return " ".join(str(cell).splitlines())
    # A longer number has lost digits. It is written as a spreadsheet shows it, so that a reader can tell.
    return f"{cell:.15g}" if abs(cell) < _EXACT_BELOW else f"{cell:.5E}"
