"""CME's front-end audit trail (Rule 536.B.2): a table with a row for each message, or for each side of one.

columns    the layout
table      finds the header, and gives each row's cells
spelling   times and numbers, however a spreadsheet wrote them
rows       checks each row, and puts the rows in time order
messages   writes them as FIX
"""

from collections.abc import Iterator

from gateway.replay.read.files import LogFile
from gateway.replay.read.formats.audit_trail.messages import as_fix
from gateway.replay.read.formats.audit_trail.rows import rows_in_order
from gateway.replay.read.formats.audit_trail.table import has_header
from gateway.replay.read.found import FoundFix
from gateway.replay.read.selection import Selection
from gateway.replay.read.tally import Tally


def recognises(first: bytes) -> bool:
    """A table that has whole FIX messages in its cells is read as a log."""
    return b"8=FIX" not in first and has_header(first)


def read(
    file: LogFile, first: bytes, blocks: Iterator[bytes], tally: Tally, selection: Selection
) -> Iterator[FoundFix]:
    return as_fix(rows_in_order(file, first, blocks, tally))


def why_empty(first: bytes) -> str:
    return "It has an audit trail's header, and no row of a message to or from CME."
