"""The terminal's view: a table of decisions, what to do about the bad ones, and a summary."""

from collections import Counter
from typing import IO, Final

from rich.cells import cell_len
from rich.console import Console
from rich.padding import Padding
from rich.text import Text

from gateway.clock import SECOND, rfc3339
from gateway.guard.decision import Decision, Verdict
from gateway.replay.evidence import log_lines
from gateway.replay.read.tally import Flaw, Tally
from gateway.replay.report.summary import Summary, Use
from gateway.replay.text import counted, printable

MAX_ROWS_PER_VERDICT: Final = 200
MAX_PLACES_SHOWN: Final = 5
MAX_COLUMN_WIDTH: Final = 28  # a longer cell pushes its own row out, and is never cut

_HEADINGS: Final = ("Time (UTC)", "Cross", "Instrument", "By", "Waited", "Verdict", "Reason")
_WAITED_COLUMN: Final = _HEADINGS.index("Waited")
_STYLES: Final = {
    Verdict.COMPLIANT: "green",
    Verdict.FORWARDED: "green",
    Verdict.RELEASED: "green",
    Verdict.HELD: "cyan",
    Verdict.CANCELLED: "yellow",
    Verdict.UNDETERMINED: "yellow",
    Verdict.ALERT: "magenta",
    Verdict.VIOLATION: "bold red",
    Verdict.REJECTED: "bold red",
}
_UNREMARKABLE: Final = (Verdict.COMPLIANT, Verdict.FORWARDED, Verdict.RELEASED, Verdict.HELD)


class TableOutput:
    def __init__(self) -> None:
        self._decisions: list[Decision] = []
        self._seen: Counter[Verdict] = Counter()

    def add(self, decision: Decision) -> None:
        self._seen[decision.verdict] += 1
        if self._seen[decision.verdict] <= MAX_ROWS_PER_VERDICT:
            self._decisions.append(decision)

    def write(self, summary: Summary, out: IO[str]) -> None:
        console = _console(out)
        if self._decisions:
            self._print_rows(console)
            self._print_notes(console)
        write_summary(summary, out)

    def _print_rows(self, console: Console) -> None:
        rows = [_cells(decision) for decision in self._decisions]
        widths = [
            min(max(map(cell_len, column)), MAX_COLUMN_WIDTH) for column in zip(_HEADINGS, *rows, strict=True)
        ]
        console.print(Text("  ".join(_padded(_HEADINGS, widths)).rstrip(), "bold"), soft_wrap=True)
        for decision, row in zip(self._decisions, rows, strict=True):
            *cells, verdict, reason = _padded(row, widths)
            outcome = f"{verdict}  {reason}".rstrip()
            console.print(
                Text.assemble("  ".join(cells), "  ", (outcome, _STYLES[decision.verdict])), soft_wrap=True
            )
            if decision.verdict not in _UNREMARKABLE:
                places = ", ".join(str(line.place) for line in log_lines(decision))
                detail = printable(f"{decision.detail} ({places})" if places else decision.detail)
                text = Text(detail, "dim")
                console.print(
                    Padding(text, (0, 0, 0, 4), expand=False) if console.is_terminal else f"    {detail}"
                )
        if hidden := self._seen.total() - len(rows):
            limit = f"The table stops at {MAX_ROWS_PER_VERDICT} of each verdict"
            console.print(f"... and {hidden:,} more. {limit}; --format csv and json have them all.")
        console.print()

    def _print_notes(self, console: Console) -> None:
        crosses_by_note: dict[str, dict[str, None]] = {}
        for decision in self._decisions:
            for note in decision.notes:
                crosses_by_note.setdefault(note, {})[decision.cross_id or "-"] = None
        for note, crosses in crosses_by_note.items():
            console.print(
                Text(printable(f"Note on {_first_few(list(crosses), len(crosses))}: {note}"), "dim")
            )
        if crosses_by_note:
            console.print()


def _cells(decision: Decision) -> tuple[str, ...]:
    return (
        rfc3339(decision.time_ns)[:23].replace("T", " "),
        printable(decision.cross_id or "-"),
        printable(decision.instrument or "-"),
        decision.protocol or "-",
        "-" if decision.waited_ns is None else f"{decision.waited_ns / SECOND:.3f} s",
        decision.verdict,
        decision.reason or "",
    )


def _padded(cells: tuple[str, ...], widths: list[int]) -> list[str]:
    gaps = [" " * (width - cell_len(cell)) for cell, width in zip(cells, widths, strict=True)]
    return [gap + cells[i] if i == _WAITED_COLUMN else cells[i] + gap for i, gap in enumerate(gaps)]


def _first_few(items: list[str], total: int) -> str:
    more = total - min(len(items), MAX_PLACES_SHOWN)
    return ", ".join(items[:MAX_PLACES_SHOWN]) + (f" and {more:,} more" if more else "")


def _console(out: IO[str]) -> Console:
    console = Console(file=out, highlight=False, markup=False, emoji=False)
    console.soft_wrap = not console.is_terminal
    return console


def write_summary(summary: Summary, out: IO[str]) -> None:
    console, tally = _console(out), summary.tally
    line = Text(
        f"{counted(summary.crosses, 'cross', 'crosses')} in {counted(tally.messages, 'message')}", "bold"
    )
    totals = [Text(f"{n:,} {verdict}", _STYLES[verdict]) for verdict, n in summary.totals.items() if n]
    console.print(Text.assemble(line, ": ", Text(", ").join(totals)) if totals else line)
    if summary.use is Use.PLAY:
        replies = ", ".join(f"{count:,} {kind}" for kind, count in summary.replies.most_common())
        console.print(
            printable(f"Sent {counted(summary.sent, 'message')}. Came back: {replies or 'nothing'}.")
        )
    elif not summary.alerts_checked:
        console.print("Ordinary orders were not examined for alerts; --alerts does that, more slowly.")
    write_flaws(tally, out)


def write_flaws(tally: Tally, out: IO[str]) -> None:
    console = _console(out)
    if tally.repeats:
        console.print(f"Taken once: {counted(tally.repeats, 'message')} resent or logged again.")
    for flaw in Flaw:
        if count := tally.flaws[flaw]:
            places = list(dict.fromkeys(map(str, tally.places[flaw])))
            shown = _first_few(places, len(places) + count - len(tally.places[flaw]))
            outcome = "skipped" if flaw.skipped else "read anyway"
            console.print(Text(printable(f"{flaw.label}, {outcome}: {count:,} ({shown})"), "yellow"))
    for warning in tally.warnings:
        console.print(Text(printable(warning), "yellow"))
