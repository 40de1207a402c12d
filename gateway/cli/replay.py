"""`crossgate replay`: auditing recorded traffic, trying rules on it, and playing it to a gateway."""

import io
import math
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from enum import StrEnum
from pathlib import Path
from typing import IO, TYPE_CHECKING, Annotated, Final

import typer

from gateway.clock import SECOND
from gateway.errors import InputError

if TYPE_CHECKING:
    from gateway.guard.decision import Decision
    from gateway.inputs.config import Address
    from gateway.replay.progress import Advance, Progress
    from gateway.replay.report import Output
    from gateway.replay.report.expect import Expectation

_FOUND: Final = 1
_NEEDS_A_LOOK: Final = 3


class Format(StrEnum):
    TABLE = "table"
    JSON = "json"
    CSV = "csv"
    HTML = "html"


def replay(
    logs: Annotated[
        list[str],
        typer.Argument(
            metavar="LOG...",
            help="Logs, captures, audit trails, drop copies, journals, folders of them, or - for stdin.",
        ),
    ],
    config: Annotated[Path | None, typer.Option(help="Use this config's routes, firms and rules.")] = None,
    instruments: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="An instruments file. May be repeated.")
    ] = None,
    edition: Annotated[str | None, typer.Option(help="An edition's name. Default: that of each day.")] = None,
    output_format: Annotated[
        Format, typer.Option("--format", case_sensitive=False, help="How to print the result.")
    ] = Format.TABLE,
    enforce: Annotated[
        bool, typer.Option("--enforce", help="Show what the gateway would have held, released and rejected.")
    ] = False,
    expect: Annotated[
        Path | None,
        typer.Option(help="Fail only if the decisions differ from those saved here (JSON or CSV)."),
    ] = None,
    alerts: Annotated[
        bool, typer.Option("--alerts/--no-alerts", help="Look for undeclared crosses among ordinary orders.")
    ] = True,
    strict: Annotated[
        bool,
        typer.Option(
            "--strict",
            help="Exit with 3 for an undetermined cross, an alert, or input that was not examined.",
        ),
    ] = False,
    day_first: Annotated[
        bool | None,
        typer.Option("--day-first/--month-first", help="How to read an audit trail's dates like 08/12/2026."),
    ] = None,
    to: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Send the firm's messages to a running gateway.")
    ] = None,
    max_idle: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="With --to, shorten idle gaps to this.")
    ] = None,
) -> None:
    """Judge recorded traffic. Exits with 1 if a cross broke the rule or was rejected."""
    from gateway.inputs.config import load_config
    from gateway.replay.report.expect import Expectation
    from gateway.replay.run import Replay, Settings

    if to is not None and (enforce or edition or instruments):
        raise InputError(
            "with --to the running gateway decides: leave out --enforce, --edition and --instruments"
        )
    if max_idle is not None and (to is None or not 0 <= max_idle < math.inf):
        raise InputError("--max-idle goes with --to, and is a number of seconds from 0 up")
    address = None if to is None else _address(to)
    settings = Settings(
        load_config(config) if config else None, instruments or (), edition, alerts, day_first
    )
    expectation = Expectation(expect, outcomes_only=to is not None) if expect else None

    with ExitStack() as cleanup:
        output = _output(output_format, cleanup)

        def emit(decision: "Decision") -> None:
            output.add(decision)
            if expectation:
                expectation.add(decision)

        with _progress_bar() as progress:
            run = Replay(logs, settings, emit, progress, cleanup)
            if address:
                summary = run.play(address, None if max_idle is None else round(max_idle * SECOND))
            else:
                summary = run.what_if() if enforce else run.audit()
        if isinstance(sys.stdout, io.TextIOWrapper):
            is_table = output_format is Format.TABLE
            sys.stdout.reconfigure(encoding=None if is_table else "utf-8", errors="backslashreplace")
        output.write(summary, sys.stdout)

    if output_format is not Format.TABLE:
        from gateway.replay.report.table import write_summary

        write_summary(summary, sys.stderr)
    if summary.is_cut_short:
        raise InputError(f"--to {address}: the session ended before the recording did")
    if summary.failure:
        raise InputError(summary.failure)
    if _differs(expectation, expect) if expectation else summary.found_fault:
        raise typer.Exit(_FOUND)
    if strict and summary.needs_a_look:
        raise typer.Exit(_NEEDS_A_LOOK)


def _address(text: str) -> "Address":
    from pydantic import TypeAdapter, ValidationError

    from gateway.inputs.config.values import HostPort

    try:
        address: Address = TypeAdapter(HostPort).validate_python(text)
    except ValidationError as error:
        raise InputError(f"--to {error.errors()[0]['msg'].removeprefix('Value error, ')}") from None
    return address


def _output(output_format: Format, cleanup: ExitStack) -> "Output":
    if output_format is Format.TABLE:
        from gateway.replay.report.table import TableOutput

        return TableOutput()
    if output_format is Format.HTML:
        from gateway.replay.report.html import ReportOutput

        return ReportOutput()
    from gateway.replay.report.data import CsvOutput, JsonOutput

    output = JsonOutput if output_format is Format.JSON else CsvOutput
    return output(lambda: cleanup.enter_context(_spool()))


def _spool() -> IO[str]:
    return tempfile.TemporaryFile("w+", encoding="utf-8", errors="replace", newline="")


@contextmanager
def _progress_bar() -> Iterator["Progress"]:
    from gateway.replay.progress import no_progress

    if not sys.stderr.isatty():
        yield no_progress
        return
    from rich.console import Console
    from rich.progress import Progress as Bar

    with Bar(
        console=Console(stderr=True), transient=True, redirect_stdout=False, refresh_per_second=5
    ) as bar:

        def begin(phase: str, total: int) -> "Advance":
            for finished in bar.task_ids:
                bar.remove_task(finished)
            task = bar.add_task(phase, total=total)
            return lambda done: bar.advance(task, done)

        yield begin


def _differs(expectation: "Expectation", path: Path | None) -> bool:
    from gateway.replay.text import counted, printable

    expectation.finish()
    count, shown = expectation.difference_count, expectation.differences
    if not count:
        typer.echo(f"As expected: {counted(expectation.matched, 'decision')} in {path}.", err=True)
        return False
    lines = [f"{counted(count, 'difference')} from {path}:", *(f"  {printable(line)}" for line in shown)]
    if count > len(shown):
        lines.append(f"  and {count - len(shown):,} more")
    typer.echo("\n".join(lines), err=True)
    return True
