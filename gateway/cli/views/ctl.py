"""The `ctl` commands' answers on a terminal."""

import sys
from collections.abc import Iterable, Iterator
from datetime import timedelta
from typing import Any, Final

from rich.console import Console
from rich.table import Table
from rich.text import Text

from gateway.replay.text import printable

Json = dict[str, Any]

_UNCUT: Final = 10_000  # an ID has to be whole to be of use
_HALTED: Final = {"crosses": "crosses", "orders": "all new orders"}
_STATES: Final = {
    "active": ("up", "green"),
    "disconnected": ("down", "red"),
    "logon_sent": ("logging on", "yellow"),
    "logout_sent": ("logging out", "yellow"),
}


def show_status(status: Json) -> None:
    console = _console()
    uptime = timedelta(seconds=int(status["uptime_s"]))
    console.print(
        _text(f"Crossgate {status['version']}, {status['role']}, up {uptime}, edition {status['edition']}")
    )
    if cluster := status["cluster"]:
        console.print(_text(f"Cluster: {cluster['summary']}", "" if cluster["healthy"] else "red"))
    if status["not_ready"] and status["role"] == "serving":
        # Each stopped route gets a line of its own below.
        console.print(_text(f"Not ready: {status['not_ready'].partition('. Route ')[0]}", "red"))
    for route in status["routes"]:
        for line in _troubles(route):
            console.print(line)
    if status["reload_error"]:
        console.print(_text(f"The last reload failed: {status['reload_error']}", "yellow"))
    for warning in status.get("expiring", ()):
        console.print(_text(f"Warning: {warning}", "yellow"))
    for halt in status["halts"]:
        place = f"on {halt['route']}" if halt["route"] else "everywhere"
        console.print(_text(f"Halted: {_HALTED[halt['scope']]} {place}", "bold red"))
    if status["routes"]:
        titles = ("Route", "Firm", "Mode", "Trader", "In/out", "Exchange", "In/out", "Holds", "RFQs")
        console.print()
        console.print(_table(titles, map(_route, status["routes"])))


def show_holds(answer: Json) -> None:
    console, holds = _console(), answer["holds"]
    if holds:
        titles = ("Route", "ID", "Instrument", "Protocol", "Awaits", "Held", "Release in")
        console.print(_table(titles, map(_hold, holds)))
    if answer["total"] > len(holds):
        console.print(f"These are the oldest {len(holds):,} of {answer['total']:,}.")
    elif not holds:
        console.print("Nothing is held.")


def _troubles(route: Json) -> Iterator[Text]:
    """A gateway of an earlier release gives none of these fields."""
    name = route["route"]
    if stop := route.get("stopped"):
        yield _text(f"Stopped: {name}, since {stop['time'][:19]}Z: {stop['reason']}", "bold red")
        yield _text(f"  To bring it back: {stop['command']}")
    elif text := route["exchange"].get("logout_text"):
        yield _text(f"Logged out: {name}, by the exchange: {text}", "red")
    if warning := route.get("warning"):
        yield _text(f"Warning: {name}, at {warning['time'][:19]}Z: {warning['text']}", "yellow")


def _route(route: Json) -> list[Text]:
    cells = [_text(route[name]) for name in ("route", "firm", "mode")]
    for session in (route["trader"], route["exchange"]):
        cells += [_text(*_STATES[session["state"]]), _text(f"{session['next_in']}/{session['next_out']}")]
    if route.get("stopped"):
        cells[-2] = _text("stopped", "bold red")
    return [*cells, _text(route["holds"]), _text(route["rfqs"])]


def _hold(hold: Json) -> list[Text]:
    cells = [hold[name] for name in ("route", "id", "instrument", "protocol")]
    times = [None if hold[name] is None else f"{hold[name]:.1f} s" for name in ("held_s", "release_in_s")]
    return [_text(cell) for cell in (*cells, hold["awaits"].replace("_", " "), *times)]


def _text(value: object, style: str = "") -> Text:
    return Text("-" if value is None else printable(str(value)), style)


def _table(titles: Iterable[str], rows: Iterable[list[Text]]) -> Table:
    table = Table(*titles, box=None, pad_edge=False)
    for row in rows:
        table.add_row(*row)
    return table


def _console() -> Console:
    return Console(file=sys.stdout, width=_UNCUT, highlight=False)
