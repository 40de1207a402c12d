"""`crossgate journal`: reading the journal, whether or not the gateway is running."""

import json
import sys
import time
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, Final

import typer

from gateway import journal
from gateway.clock import NEVER, SECOND, rfc3339
from gateway.errors import InputError
from gateway.fix.wire.codec import readable
from gateway.ilink3.wire import FrameError, decode, parse
from gateway.journal import Event, Reader, Record
from gateway.replay.decode.ilink3_fields import one_line
from gateway.replay.read.found import is_frame
from gateway.replay.read.journals import JournalMessage, incoming_messages, outgoing_messages
from gateway.replay.text import counted, printable

app = typer.Typer(help="Read, check and export the journal.", no_args_is_help=True)

_UNIX_EPOCH: Final = datetime(1970, 1, 1, tzinfo=UTC)


class Format(StrEnum):
    FIX = "fix"
    ILINK3 = "ilink3"
    JSON = "json"
    AUDIT_TRAIL = "audit-trail"


class Side(StrEnum):
    TRADER = "trader"
    EXCHANGE = "exchange"


FolderArgument = Annotated[
    Path | None,
    typer.Argument(help="A state_dir or the journal folder in it, instead of --config."),
]
ConfigOption = Annotated[Path | None, typer.Option(help="The gateway's config. Default: crossgate.toml.")]
RouteOption = Annotated[str | None, typer.Option(help="Only this route.")]
SideOption = Annotated[Side | None, typer.Option(case_sensitive=False, help="Only this side's messages.")]
SinceOption = Annotated[
    str | None, typer.Option(metavar="TIME", help="Like 2027-03-01 or 2027-03-01T13:45; UTC unless it says.")
]
UntilOption = Annotated[str | None, typer.Option(metavar="TIME", help="Only what came before this.")]


@app.command()
def show(
    folder: FolderArgument = None,
    config: ConfigOption = None,
    route: RouteOption = None,
    side: SideOption = None,
    since: SinceOption = None,
    until: UntilOption = None,
) -> None:
    """Every message and event, one to a line."""
    for record, entry in _entries(_find(folder, config), route, side, since, until):
        if isinstance(entry, Event):
            text = f"{entry.kind}  {json.dumps(entry.body, ensure_ascii=False)}"
        else:
            text = f"{entry.session}  {entry.kind:<9}  {_one_line(entry.raw)}"
        sys.stdout.buffer.write(f"{rfc3339(record.wall_ns)}  {record.number}  {printable(text)}\n".encode())


@app.command()
def verify(folder: FolderArgument = None, config: ConfigOption = None) -> None:
    """Find any altered, missing or reordered record. Exits with 2 if there is one."""
    path = _find(folder, config)
    if not path.is_dir():
        raise InputError(f"{path} is one segment, and only a whole journal can be verified: name its folder")
    found = journal.verify(path)
    segments = "1 segment" if found.segments == 1 else f"{found.segments:,} segments"
    typer.echo(f"Journal {found.identity} is intact: records {found.first} to {found.last}, in {segments}.")
    if found.first > 1:
        typer.echo(f"It keeps no records before {found.first}, as its head file says.")
    if found.torn_bytes:
        typer.echo(f"{found.torn_bytes:,} bytes follow: a record being written, or one that a crash tore.")
    typer.echo(f"Digest of record {found.last}: {found.digest.hex()}")


@app.command()
def export(
    folder: FolderArgument = None,
    config: ConfigOption = None,
    output: Annotated[
        Format,
        typer.Option(
            "--format",
            case_sensitive=False,
            help="A FIX log, iLink 3 frames, JSON lines, or CME's audit-trail CSV.",
        ),
    ] = Format.FIX,
    route: RouteOption = None,
    side: SideOption = None,
    since: SinceOption = None,
    until: UntilOption = None,
) -> None:
    """Write the journal to stdout for other programs."""
    if output is Format.AUDIT_TRAIL:
        if side is Side.TRADER:
            raise InputError("an audit trail holds what passed to and from the exchange; leave out --side")
        entries = _entries(_find(folder, config), route, Side.EXCHANGE, None, until)
        _write_audit_trail(entries, _wall_ns("--since", since, -NEVER))
        return
    write, left_out = sys.stdout.buffer.write, 0
    binary_sessions: set[str] = set()
    for record, entry in _entries(_find(folder, config), route, side, since, until):
        if output is Format.JSON:
            write(json.dumps(_as_json(record, entry)).encode() + b"\n")
        elif isinstance(entry, Event):
            continue
        elif is_frame(entry.raw) != (output is Format.ILINK3):
            left_out += 1
        elif output is Format.ILINK3:
            write(entry.raw)
            binary_sessions.add(entry.session)
        else:
            seconds, fraction = divmod(record.wall_ns, SECOND)
            stamp = time.strftime("%Y%m%d-%H:%M:%S", time.gmtime(seconds)).encode()
            write(b"%b.%09d : %b\n" % (stamp, fraction, entry.raw))
    if len(binary_sessions) > 1:
        mixed = f"These frames are of {len(binary_sessions)} sessions, and no reader can tell them apart."
        typer.echo(f"{mixed} Choose one with --route and --side.", err=True)
    if left_out:
        protocol, other = ("iLink 3", Format.ILINK3) if output is Format.FIX else ("FIX", Format.FIX)
        advice = f"Use --format {other}, or json for both protocols."
        typer.echo(f"Left out: {counted(left_out, f'{protocol} message')}. {advice}", err=True)


def _write_audit_trail(entries: Iterator[tuple[Record, JournalMessage | Event]], since_ns: int) -> None:
    """What came before `since_ns` is read too, for the sessions' names and the orders that are still open."""
    from gateway.replay.export.audit_trail import AuditTrail

    trail = AuditTrail(sys.stdout.buffer)
    for record, entry in entries:
        if isinstance(entry, JournalMessage):
            trail.add(entry, is_wanted=record.wall_ns >= since_ns)
    trail.finish()
    for what, count in trail.left_out.items():
        typer.echo(f"Left out: {counted(count, what)}. Use --format json to see everything.", err=True)


def _find(folder: Path | None, config: Path | None) -> Path:
    if folder is not None and config is not None:
        raise InputError("give a folder or --config, not both")
    if folder is None:
        from gateway.inputs.config import load_config

        folder = load_config(config or Path("crossgate.toml")).state_dir
    found = journal.find_journal(folder)
    if found is None:
        raise InputError(f"there is no journal at {folder}; `crossgate run` keeps one in its state_dir")
    return found


def _entries(
    path: Path, route: str | None, side: Side | None, since: str | None, until: str | None
) -> Iterator[tuple[Record, JournalMessage | Event]]:
    since_ns, until_ns = _wall_ns("--since", since, -NEVER), _wall_ns("--until", until, NEVER)
    routes: set[str] = set()
    for record in Reader(path):
        if record.is_start or not routes:
            routes.update(record.routes)
        if since_ns <= record.wall_ns < until_ns:
            for entry in _in_order(record):
                if _is_wanted(entry, route, side):
                    yield record, entry
    if route is not None and route not in routes:
        from gateway.inputs.schema import choices

        raise InputError(f"--route: the journal has no route {route!a}; {choices(route, sorted(routes))}")


def _in_order(record: Record) -> Iterator[JournalMessage | Event]:
    """What came in, what was decided, what went out."""
    yield from incoming_messages(record)
    yield from record.events
    yield from outgoing_messages(record)


def _is_wanted(entry: JournalMessage | Event, route: str | None, side: Side | None) -> bool:
    if isinstance(entry, Event):
        session_route = str(entry.body.get("session", "")).rpartition("/")[0]
        return side is None and route in (None, entry.body.get("route") or session_route)
    its_route, _, its_side = entry.session.rpartition("/")
    return route in (None, its_route) and side in (None, its_side)


def _as_json(record: Record, entry: JournalMessage | Event) -> dict[str, Any]:
    line: dict[str, Any] = {"record": record.number, "time": rfc3339(record.wall_ns), "kind": entry.kind}
    if isinstance(entry, Event):
        return line | {"id": entry.id, "body": entry.body}
    line |= {"session": entry.session, "message": entry.raw.decode("latin-1")}  # any bytes survive this
    try:
        return line | decode(parse(entry.raw, keep_unknown=True)) if is_frame(entry.raw) else line
    except FrameError as error:
        return line | {"error": str(error)}


def _one_line(raw: bytes) -> str:
    try:
        return one_line(parse(raw, keep_unknown=True)) if is_frame(raw) else readable(raw)
    except FrameError as error:
        return f"an unreadable frame of {len(raw)} bytes: {error}"


def _wall_ns(option: str, text: str | None, default: int) -> int:
    if text is None:
        return default
    try:
        moment = datetime.fromisoformat(text.strip().upper())
    except ValueError:
        raise InputError(
            f"{option}: {text!a} is not a time like 2027-03-01, 2027-03-01T13:45 or 2027-03-01T07:45-06:00"
        ) from None
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _UNIX_EPOCH) // timedelta(microseconds=1) * 1000
