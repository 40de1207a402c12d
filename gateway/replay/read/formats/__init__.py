"""The kinds of file that `replay` and `decode` read.

To add one, write a module with the three functions of `Format`, and list it in FORMATS.
"""

from collections.abc import Iterator
from typing import Final, Protocol

from gateway.errors import InputError
from gateway.replay.progress import Advance
from gateway.replay.read.files import LogFile, read_content
from gateway.replay.read.formats import audit_trail, capture, fix_log, ilink3_stream
from gateway.replay.read.found import Found
from gateway.replay.read.selection import Selection
from gateway.replay.read.tally import Flaw, Tally
from gateway.replay.read.unpacking.streams import DamagedFileError

_REST_UNREAD: Final = " What follows the damage was not read."


class Format(Protocol):
    """`first` is the start of the file, and `blocks` is all of it. Both are already decompressed."""

    def recognises(self, first: bytes) -> bool: ...

    def read(
        self, file: LogFile, first: bytes, blocks: Iterator[bytes], tally: Tally, selection: Selection
    ) -> Iterator[Found]:
        """Counts every message and flaw in the tally. It may leave out what the selection does not want."""

    def why_empty(self, first: bytes) -> str:
        """A sentence for the user, when `read` found nothing."""


# The first that recognises a file reads it. fix_log takes anything, so it stays last.
FORMATS: Final[tuple[Format, ...]] = (capture, ilink3_stream, audit_trail, fix_log)


def read_file(file: LogFile, tally: Tally, selection: Selection, advance: Advance) -> Iterator[Found]:
    if file.problem:
        tally.not_examined(file.name, file.problem)
        return
    first, blocks, _ = read_content(file, advance)
    line = 0
    try:
        for found in _format_of(first).read(file, first, blocks, tally, selection):
            line = found.line
            yield found
    except DamagedFileError as error:
        tally.note(Flaw.DAMAGED, file.name, line)
        tally.warn(f"{file.name}: {error}.{_REST_UNREAD}")


def empty_file_error(file: LogFile, tally: Tally) -> InputError:
    """Says why a file that has been read gave no message."""
    if file.is_journal:
        cause = "No session has logged on to this gateway."
    elif warning := next((it for it in tally.warnings if it.startswith(f"{file.name}:")), None):
        return InputError(warning.removesuffix(_REST_UNREAD))
    elif unread := next((it for it in tally.unexamined if it.startswith(f"{file.name}:")), None):
        return InputError(f"{unread}: {tally.unexamined[unread]}. No message was found in the rest.")
    else:
        first = read_content(file).first
        cause = _format_of(first).why_empty(first)
    return InputError(f"{file.name}: no FIX messages found, and no iLink 3 frames. {cause}")


def _format_of(first: bytes) -> Format:
    return next(it for it in FORMATS if it.recognises(first))
