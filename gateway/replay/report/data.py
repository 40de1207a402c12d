"""JSON and CSV: every decision, spooled to a temporary file."""

import csv
import json
import shutil
from collections.abc import Callable
from typing import IO, Final

from gateway.guard.decision import Decision, text_of
from gateway.replay.evidence import log_lines
from gateway.replay.report.summary import Summary

CSV_COLUMNS: Final = (
    *("time", "route", "firm", "cross_id", "instrument", "product_group", "kind", "protocol", "edition"),
    *("verdict", "reason", "detail", "rfq_id", "waited_s", "notes", "evidence", "traded", "accounts_differ"),
)
_FORMULA_STARTS: Final = tuple("=+-@\uff1d\uff0b\uff0d\uff20")


class _Spools:
    """Pairs that traded are decided last, and are shown first."""

    def __init__(self, new_spool: Callable[[], IO[str]]) -> None:
        self._leading, self._rest = new_spool(), new_spool()

    def of(self, decision: Decision) -> IO[str]:
        return self._leading if decision.traded else self._rest

    def copy_to(self, out: IO[str], skip: int = 0) -> None:
        """Less the first so many characters."""
        for spool in (self._leading, self._rest):
            spool.seek(0)
            skip -= len(spool.read(skip))
            shutil.copyfileobj(spool, out)


class JsonOutput:
    def __init__(self, new_spool: Callable[[], IO[str]]) -> None:
        self._spools = _Spools(new_spool)

    def add(self, decision: Decision) -> None:
        row = decision.to_json()
        if decision.meeting:
            order_ids = (*(order_id for order_id, _ in decision.meeting.resting), decision.meeting.order_id)
            row["orders"] = list(map(text_of, order_ids))
        self._spools.of(decision).write(",\n" + json.dumps(row))

    def write(self, summary: Summary, out: IO[str]) -> None:
        out.write(
            f'{{"coverage": {json.dumps(summary.coverage.to_json(summary.tally), indent=2)},\n"decisions": ['
        )
        self._spools.copy_to(out, skip=len(","))
        out.write(f'\n],\n"summary": {json.dumps(summary.to_json(), indent=2)}}}\n')


class CsvOutput:
    """Rows alone, so that any program can read them. The coverage goes to stderr with the summary."""

    def __init__(self, new_spool: Callable[[], IO[str]]) -> None:
        self._spools = _Spools(new_spool)

    def add(self, decision: Decision) -> None:
        row = decision.to_json()
        row["notes"] = " ".join(decision.notes)
        row["evidence"] = " ".join(str(line.place) for line in log_lines(decision))
        cells = (row[name] for name in CSV_COLUMNS)
        csv.writer(self._spools.of(decision)).writerow(map(_cell, cells))

    def write(self, summary: Summary, out: IO[str]) -> None:
        csv.writer(out).writerow(CSV_COLUMNS)
        self._spools.copy_to(out)


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return json.dumps(value)
    return as_text_cell(value) if isinstance(value, str) else value


def as_text_cell(text: str) -> str:
    """An apostrophe keeps a spreadsheet from running a cell as a formula.

    One that splits on semicolons or tabs would start a new cell after each, so those places get one too.
    """
    for separator in ";\t\r\n":
        if separator in text:
            return separator.join(map(as_text_cell, text.split(separator)))
    return "'" + text if text.lstrip(' "').startswith(_FORMULA_STARTS) else text
