"""`crossgate ctl`: looking at a running gateway, and changing it."""

import json
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Final

import typer
from typer.core import TyperGroup

from gateway.errors import InputError

if TYPE_CHECKING:
    from gateway.ops.http.client import Client

_SHARED: Final = ("--config", "--url")


class _Group(TyperGroup):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """The shared options may come before the command too, so that a shell alias can hold them."""
        place = 0
        while place < len(args) and args[place].partition("=")[0] in _SHARED:
            place += 1 if "=" in args[place] else 2
        return super().parse_args(ctx, [*args[place : place + 1], *args[:place], *args[place + 1 :]])


app = typer.Typer(cls=_Group, help="Look at a running gateway, and change it.", no_args_is_help=True)


class Scope(StrEnum):
    CROSSES = "crosses"
    ORDERS = "orders"


class Side(StrEnum):
    TRADER = "trader"
    EXCHANGE = "exchange"


ConfigOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Gives the address and the token. Default: crossgate.toml."),
]
UrlOption = Annotated[
    str | None, typer.Option(help="The gateway's address. Without --config, set CROSSGATE_API_TOKEN.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print the API's answer.")]
RouteOption = Annotated[str | None, typer.Option(metavar="NAME", help="Only this route.")]
RouteArgument = Annotated[str, typer.Argument(metavar="ROUTE")]
SideArgument = Annotated[Side, typer.Argument(case_sensitive=False, help="Which of the route's sessions.")]
DisconnectOption = Annotated[bool, typer.Option("--disconnect", help="If it is logged on, log it out first.")]


@app.command()
def status(config: ConfigOption = None, url: UrlOption = None, as_json: JsonOption = False) -> None:
    """Sessions, sequence numbers and halts."""
    from gateway.cli.views.ctl import show_status

    answer = _client(config, url).get("status")
    (_show_json if as_json else show_status)(answer)


@app.command()
def health(
    ready: Annotated[bool, typer.Option("--ready", help="Ask whether an order could be forwarded.")] = False,
    config: ConfigOption = None,
    url: UrlOption = None,
) -> None:
    """For a health check: exit with 0 if the gateway answers, and with 1 otherwise."""
    from gateway.replay.text import printable

    try:
        is_well, text = _client(config, url).probe("readyz" if ready else "healthz")
    except InputError as error:  # Docker reserves status 2
        is_well, text = False, str(error)
    typer.echo("\n".join(map(printable, text.splitlines())))
    raise typer.Exit(0 if is_well else 1)


@app.command()
def holds(
    route: RouteOption = None,
    limit: Annotated[int, typer.Option(help="How many to list, up to 500.")] = 100,
    config: ConfigOption = None,
    url: UrlOption = None,
    as_json: JsonOption = False,
) -> None:
    """What is being held, oldest first."""
    from gateway.cli.views.ctl import show_holds

    answer = _client(config, url).get("holds", route=route, limit=limit)
    (_show_json if as_json else show_holds)(answer)


@app.command()
def cancel(
    route: RouteArgument,
    hold: Annotated[str, typer.Argument(metavar="ID", help="As `holds` shows it.")],
    config: ConfigOption = None,
    url: UrlOption = None,
) -> None:
    """Cancel a hold. The trader gets a report."""
    _change(config, url, "cancel", route=route, id=hold)


@app.command()
def halt(
    scope: Annotated[Scope, typer.Argument(case_sensitive=False, help="Crosses, or all new orders.")],
    route: RouteOption = None,
    config: ConfigOption = None,
    url: UrlOption = None,
) -> None:
    """Refuse crosses, or all new orders, until `resume`."""
    _change(config, url, "halt", scope=scope, route=route)


@app.command()
def resume(route: RouteOption = None, config: ConfigOption = None, url: UrlOption = None) -> None:
    """Lift the halt on one route, or the one set everywhere."""
    _change(config, url, "resume", route=route)


@app.command()
def disconnect(
    route: RouteArgument, side: SideArgument, config: ConfigOption = None, url: UrlOption = None
) -> None:
    """Log a session out. The route's holds end."""
    _change(config, url, "disconnect", route=route, side=side)


@app.command()
def set_sequence(
    route: RouteArgument,
    side: SideArgument,
    next_in: Annotated[int | None, typer.Option(metavar="N", help="The MsgSeqNum to expect next.")] = None,
    next_out: Annotated[int | None, typer.Option(metavar="N", help="The MsgSeqNum to send next.")] = None,
    may_end: DisconnectOption = False,
    config: ConfigOption = None,
    url: UrlOption = None,
) -> None:
    """Set a session's sequence numbers."""
    if next_in is None and next_out is None:
        raise InputError("give --next-in, --next-out or both")
    numbers = {"next_in": next_in, "next_out": next_out}
    _change(config, url, "set-sequence", route=route, side=side, disconnect=may_end, **numbers)


@app.command()
def reset_sequence(
    route: RouteArgument,
    side: SideArgument,
    may_end: DisconnectOption = False,
    config: ConfigOption = None,
    url: UrlOption = None,
) -> None:
    """Start both of a session's sequence numbers again at 1."""
    _change(config, url, "reset-sequence", route=route, side=side, disconnect=may_end)


@app.command()
def reload(config: ConfigOption = None, url: UrlOption = None) -> None:
    """Read the rule, instrument and consent files again."""
    _change(config, url, "reload")


def _client(config: Path | None, url: str | None) -> "Client":
    from gateway.ops.http.client import Client

    return Client(config, url)


def _change(config: Path | None, url: str | None, action: str, **body: object) -> None:
    from gateway.replay.text import printable

    typer.echo(printable(_client(config, url).post(action, **body)["detail"]))


def _show_json(answer: dict[str, Any]) -> None:
    typer.echo(json.dumps(answer, indent=2))
