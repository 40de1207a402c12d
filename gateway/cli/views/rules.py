"""The `rules` commands' answers on a terminal."""

from collections.abc import Iterable
from datetime import datetime
from itertools import groupby

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from gateway.rulebook.editions import CROSS_TYPES
from gateway.rulebook.explain import Json
from gateway.rulebook.rulebook import Rulebook
from gateway.rulebook.terms import CrossProtocol


def show_answer(answer: Json, local: datetime) -> None:
    console = _console()
    groups = " + ".join([answer["product_group"], *answer["other_groups"]])
    console.print(Text.assemble((answer["instrument"], "bold"), f": {groups} {answer['kind']}"))
    console.print(f"At {local:%a %Y-%m-%d %H:%M:%S %Z}, trade date {answer['trade_date']}")
    other = answer["alternative"]
    if other:
        console.print(
            f"It is not known whether edition {answer['edition']} or {other['edition']} was in force. Where "
            "they differ, a cross is undetermined; --edition chooses one."
        )
    for ruling in filter(None, (answer, other)):
        _show_ruling(console, ruling)
    _footnotes(console, [("Warning", warning) for warning in answer["warnings"]])
    if (other or answer)["rests_on"]:
        _footnotes(
            console, [("Rests on", (other or answer)["rests_on"]), ("To correct", answer["to_correct"])]
        )


def _show_ruling(console: Console, ruling: Json) -> None:
    console.print()
    if ruling["edition"]:
        console.print(f"Edition {ruling['edition']} ({ruling['notice']})")
    if not ruling["may_cross"]:
        console.print(
            Text.assemble(("May not be crossed. ", "bold red"), f"{ruling['reason']}: {ruling['detail']}")
        )
    else:
        console.print("May be crossed:", style="bold green")
        grid = Table.grid(padding=(0, 0, 0, 2), pad_edge=True)
        for row in ruling["protocols"]:
            how = row["timing"] or "not permitted"
            if row["allocation"]:
                how += f"; {row['allocation']} allocation {row['bpm_percent']}%"
            if row["undetermined"]:
                how += " (undetermined)"
            grid.add_row(f"{row['protocol']}-Cross", how, style="" if row["permitted"] else "dim")
            if row["send"]:
                grid.add_row("", f"send {row['send']}", style="cyan")
        console.print(grid)
    _footnotes(
        console, [(f"{row['protocol']}-Cross", n) for row in ruling["protocols"] for n in row["notes"]]
    )


def show_table(answer: Json, rulebook: Rulebook) -> None:
    console = _console()
    console.print(f"Edition {answer['edition']} ({answer['notice']})", style="bold")
    console.print(answer["summary"])
    if answer["rests_on"]:
        console.print(answer["rests_on"])
    doubts = _Doubts()
    table = _table("Product group", "Kind", *(protocol.label for protocol in CrossProtocol))
    for (group, kind), rows in groupby(answer["rows"], lambda row: (row["product_group"], row["kind"])):
        listed = list(rows)
        has_choice = CROSS_TYPES.keys() <= {row["protocol"] for row in listed}
        cells = {row["protocol"]: _terms(row, doubts, has_choice) for row in listed}
        table.add_row(group, kind, *(cells.get(protocol, "-") for protocol in CrossProtocol))
    console.print(table)
    console.print(f"Seconds are the wait; a percentage is the {answer['allocation']} allocation.")
    console.print("Of C-Cross and R-Cross, the exchange runs the default unless 549 is 21 for C or 20 for R.")
    legend = [("prohibited", _cells(answer["prohibited"]))] if answer["prohibited"] else []
    meanings = {
        "overnight": f"only {rulebook.calendar.overnight_hours}",
        "listed": "only instruments marked a_cross_listed",
    }
    legend += [
        item for item in meanings.items() if any(row["condition"] == item[0] for row in answer["rows"])
    ]
    _footnotes(console, [*legend, *doubts.footnotes()])
    console.print(f"\nEditions: {', '.join(edition.name for edition in rulebook.editions)}")


def show_diff(answer: Json) -> None:
    console = _console()
    before, after = answer["before"], answer["after"]
    for label, edition in (("From", before), ("To", after)):
        console.print(f"{label} {edition['edition']} ({edition['notice']})", style="bold")
    doubts = _Doubts()
    table = _table("Product group", "Kind", "Protocol", before["edition"], after["edition"])
    for row in answer["changes"]:
        sides = row["before"], row["after"]
        has_moved = all(sides) and sides[0]["default"] != sides[1]["default"]
        terms = [_terms(side, doubts, has_moved) if side else "-" for side in sides]
        style = {"added": "green", "removed": "red"}.get(row["change"])
        table.add_row(row["product_group"], row["kind"], f"{row['protocol']}-Cross", *terms, style=style)
    console.print(table if table.rows else "No permitted protocol differs.")
    other = [(key.replace("_", " "), _cells(answer[key])) for key in _PROHIBITIONS if answer[key]]
    if before["allocation"] != after["allocation"]:
        other.append(("allocation", f"{before['allocation']} becomes {after['allocation']}"))
    _footnotes(console, [*other, *doubts.footnotes()])


_PROHIBITIONS = ("newly_prohibited", "no_longer_prohibited")


class _Doubts:
    def __init__(self) -> None:
        self._marks: dict[str, str] = {}

    def mark(self, doubt: str) -> str:
        return self._marks.setdefault(doubt, f"[{len(self._marks) + 1}]")

    def footnotes(self) -> list[tuple[str, str]]:
        return [(mark, doubt) for doubt, mark in self._marks.items()]


def _console() -> Console:
    return Console(markup=False, highlight=False, emoji=False)


def _table(*headings: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for heading in headings:
        table.add_column(heading, overflow="fold")
    table.columns[0].no_wrap = True
    return table


def _terms(row: Json, doubts: _Doubts, shows_default: bool) -> str:
    if row["bpm_percent"] is not None:
        text = f"{row['bpm_percent']}%"
    elif row["max_wait_s"] is None:
        text = f"{row['min_wait_s']} s"
    else:
        text = f"{row['min_wait_s']}-{row['max_wait_s']} s"
    default = "default" if shows_default and row["default"] else None
    return " ".join(
        filter(None, (text, default, row["condition"], row["doubt"] and doubts.mark(row["doubt"])))
    )


def _cells(cells: Iterable[Json]) -> str:
    return ", ".join(f"{cell['product_group']} {cell['kind']}s" for cell in cells)


def _footnotes(console: Console, notes: list[tuple[str, str]]) -> None:
    if notes:
        grid = Table.grid(padding=(0, 1))
        for label, note in notes:
            grid.add_row(Text(label if label.startswith("[") else f"{label}:", "yellow"), note)
        console.print()
        console.print(grid)
