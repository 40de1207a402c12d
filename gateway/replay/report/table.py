"""The terminal's view: a table of decisions, what to do about the bad ones, and a summary."""

from typing import IO, Final

from rich.cells import cell_len
from rich.console import Console
from rich.padding import Padding
from rich.text import Text

from gateway.clock import SECOND, rfc3339
from gateway.guard.decision import Decision, Verdict
from gateway.replay.evidence import log_lines
from gateway.replay.read.tally import Flaw, Tally
from gateway.replay.report.coverage import gap_text, span_text
from gateway.replay.report.shortlist import Shortlist
from gateway.replay.report.summary import Summary, Use
from gateway.replay.text import counted, printable

MAX_ROWS_PER_VERDICT: Final = 200
MAX_QUOTING_ROWS: Final = 10
MAX_PLACES_SHOWN: Final = 5
MAX_COLUMN_WIDTH: Final = 28  # a longer cell pushes its own row out, and is never cut

_MAX_LINES: Final = 10  # in one section of the coverage
_LABEL_WIDTH: Final = len("Not examined  ")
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
        self._shortlist: Shortlist[Decision] = Shortlist(MAX_ROWS_PER_VERDICT, MAX_QUOTING_ROWS)

    @property
    def _decisions(self) -> list[Decision]:
        return self._shortlist.items

    def add(self, decision: Decision) -> None:
        self._shortlist.add(decision, decision)

    def write(self, summary: Summary, out: IO[str]) -> None:
        console = _console(out)
        _write_coverage(summary, out)
        if self._decisions:
            self._print_rows(console)
            self._print_notes(console)
        _write_totals(summary, out)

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
        if hidden := self._shortlist.left_out:
            limit = f"The table stops at {MAX_ROWS_PER_VERDICT} of each verdict"
            limit += f", and {MAX_QUOTING_ROWS} alerts within one account"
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
        (decision.reason or "") + (", traded" if decision.traded else ""),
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
    """All of the terminal's view but the decisions."""
    _write_coverage(summary, out)
    _write_totals(summary, out)


def _write_coverage(summary: Summary, out: IO[str]) -> None:
    console, tally, coverage = _console(out), summary.tally, summary.coverage

    def section(heading: str, lines: list[str], style: str = "") -> None:
        more = [f"and {len(lines) - _MAX_LINES:,} more; --format json and html list them"] * (
            len(lines) > _MAX_LINES
        )
        for index, line in enumerate(lines[:_MAX_LINES] + more):
            label = (heading if index == 0 else "").ljust(_LABEL_WIDTH)
            console.print(Text.assemble((label, "bold"), (printable(line), style)), soft_wrap=True)

    section("Read", [f"{counted(tally.messages, 'message')} in {_first_few(tally.files, len(tally.files))}"])
    section(
        "Sessions",
        [f"{it.route} ({it.dialect}), {span_text(it.first_ns, it.last_ns)}" for it in coverage.sessions],
    )
    section("Hours (UTC)", [span_text(*span) for span in coverage.hours])
    if coverage.gaps:
        section("Gaps", list(map(gap_text, coverage.gaps)), "yellow")
    elif coverage.gaps_checked:
        section("Gaps", ["none in the sequence numbers"])
    section("Not examined", [f"{what}: {why}" for what, why in tally.unexamined.items()], "yellow")
    section("Limits", [f"{route}: {limit}" for route, limit in coverage.limits])
    write_flaws(tally, out)
    console.print()


def _write_totals(summary: Summary, out: IO[str]) -> None:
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
    if summary.conclusion:
        console.print(summary.conclusion)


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
