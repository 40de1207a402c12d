"""JSON and CSV: every decision, spooled to a temporary file."""

import csv
import json
import shutil
from typing import IO, Final

from gateway.guard.decision import Decision
from gateway.replay.evidence import log_lines
from gateway.replay.report.summary import Summary

CSV_COLUMNS: Final = (
    *("time", "route", "firm", "cross_id", "instrument", "product_group", "kind", "protocol", "edition"),
    *("verdict", "reason", "detail", "rfq_id", "waited_s", "notes", "evidence", "traded", "accounts_differ"),
)
_FORMULA_STARTS: Final = tuple("=+-@\uff1d\uff0b\uff0d\uff20")


class JsonOutput:
    def __init__(self, spool: IO[str]) -> None:
        self._spool = spool
        self._separator = "\n"

    def add(self, decision: Decision) -> None:
        self._spool.write(self._separator + json.dumps(decision.to_json()))
        self._separator = ",\n"

    def write(self, summary: Summary, out: IO[str]) -> None:
        out.write('{"decisions": [')
        self._spool.seek(0)
        shutil.copyfileobj(self._spool, out)
        out.write(f'\n],\n"summary": {json.dumps(summary.to_json(), indent=2)}}}\n')


class CsvOutput:
    def __init__(self, spool: IO[str]) -> None:
        self._spool = spool
        self._writer = csv.DictWriter(spool, CSV_COLUMNS)
        self._writer.writeheader()

    def add(self, decision: Decision) -> None:
        row = decision.to_json()
        row["notes"] = " ".join(decision.notes)
        row["evidence"] = " ".join(str(line.place) for line in log_lines(decision))
        self._writer.writerow({k: as_text_cell(v) if isinstance(v, str) else v for k, v in row.items()})

    def write(self, summary: Summary, out: IO[str]) -> None:
        self._spool.seek(0)
        shutil.copyfileobj(self._spool, out)


def as_text_cell(text: str) -> str:
    """An apostrophe keeps a spreadsheet from running a cell as a formula.

    One that splits on semicolons or tabs would start a new cell after each, so those places get one too.
    """
    for separator in ";\t\r\n":
        if separator in text:
            return separator.join(map(as_text_cell, text.split(separator)))
    return "'" + text if text.lstrip(' "').startswith(_FORMULA_STARTS) else text
