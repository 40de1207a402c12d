"""`crossgate decode`: recorded FIX and iLink 3 messages, with their field names."""

import sys
from contextlib import ExitStack
from typing import Annotated

import typer


def decode(
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...", help="Logs, captures, files of iLink 3 frames, journals, or - for stdin."
        ),
    ],
    as_json: Annotated[bool, typer.Option("--json", help="One JSON object a line.")] = False,
    day_first: Annotated[
        bool | None,
        typer.Option("--day-first/--month-first", help="How to read an audit trail's dates like 08/12/2026."),
    ] = None,
) -> None:
    """Print each FIX or iLink 3 message with its field names."""
    from gateway.replay.decode.listing import list_messages
    from gateway.replay.read.files import find_files
    from gateway.replay.read.tally import Tally
    from gateway.replay.report.table import write_flaws

    tally = Tally()
    with ExitStack() as cleanup:
        sys.stdout.writelines(list_messages(find_files(files, cleanup, day_first), tally, as_json=as_json))
    sys.stdout.flush()
    write_flaws(tally, sys.stderr)
