"""`crossgate decode`: every message of some files, in the order recorded."""

import json
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from typing import Any, NamedTuple

from gateway.clock import rfc3339
from gateway.ilink3.wire import decode
from gateway.replay.decode import fix_fields, ilink3_fields
from gateway.replay.read.files import LogFile, read_content
from gateway.replay.read.formats import capture, read_file
from gateway.replay.read.found import Found, FoundFix
from gateway.replay.read.journals import JournalLog, incoming_messages, outgoing_messages
from gateway.replay.read.reading import check_any_found, counting_file
from gateway.replay.read.selection import Selection
from gateway.replay.read.tally import Tally
from gateway.replay.text import printable


class _Listed(NamedTuple):
    found: Found
    origin: dict[str, str]  # what the file says of it besides its place: addresses, or a time and a session


def list_messages(files: Sequence[LogFile], tally: Tally, *, as_json: bool) -> Iterator[str]:
    """The text for each message. What could not be read goes into the tally."""
    render = _as_json if as_json else _as_text
    for file in files:
        with counting_file(file, tally):
            messages = _in_journal(file, tally) if file.is_journal else _in_file(file, tally)
            texts = ((listed.found.line, render(file.name, listed)) for listed in messages)
            yield from _by_packet(texts) if _is_capture(file) else (text for _, text in texts)
    check_any_found(tally)


def _is_capture(file: LogFile) -> bool:
    return not (file.is_journal or file.problem) and capture.recognises(read_content(file).first)


def _ignore(done: int) -> None:
    pass


def _in_file(file: LogFile, tally: Tally) -> Iterator[_Listed]:
    for found in read_file(file, tally, Selection.without_exception(), _ignore):
        if isinstance(found, FoundFix) or not found.source:
            yield _Listed(found, {})
        else:
            yield _Listed(found, {"from": found.source, "to": found.destination})


def _in_journal(file: LogFile, tally: Tally) -> Iterator[_Listed]:
    journal = JournalLog(file, tally, _ignore)
    for record in journal.records():
        for session, kind, raw in (*incoming_messages(record), *outgoing_messages(record)):
            if found := journal.found(raw, record):
                yield _Listed(found, {"time": rfc3339(record.wall_ns), "session": session, "kind": kind})


def _by_packet(texts: Iterable[tuple[int, str]]) -> Iterator[str]:
    """A capture is read a stream at a time. SQLite puts it back in order, in bounded memory."""
    with closing(sqlite3.connect("")) as database:
        database.execute("CREATE TABLE message (packet, text)")
        database.executemany("INSERT INTO message VALUES (?, ?)", texts)
        for (text,) in database.execute("SELECT text FROM message ORDER BY packet, rowid"):
            yield text


def _as_json(file: str, listed: _Listed) -> str:
    found = listed.found
    line: dict[str, Any] = {"file": file, "line": found.line, **listed.origin}
    if isinstance(found, FoundFix):
        return json.dumps(line | {"protocol": "fix"} | fix_fields.to_json(found.raw)) + "\n"
    return json.dumps(line | {"protocol": "ilink3"} | decode(found.message)) + "\n"


def _as_text(file: str, listed: _Listed) -> str:
    found, origin = listed
    if isinstance(found, FoundFix):
        message = fix_fields.to_json(found.raw)
        title = f"{message['name']} (35={message['msg_type']})"
        rows = [(_label(it["tag"], it["name"]), it["value"], it["meaning"]) for it in message["fields"]]
    else:
        title = f"{found.message.name} (template {found.message.template}, version {found.message.version})"
        rows = ilink3_fields.text_fields(found.message)
    width = max((len(name) for name, _, _ in rows), default=0)
    where = (" -> " if "from" in origin else "  ").join(origin.values())
    lines = ["  ".join(filter(None, (f"{file}:{found.line}", where, title)))]
    lines += [f"    {name:<{width}}  {value}" + (f"  ({note})" if note else "") for name, value, note in rows]
    return "".join(printable(line) + "\n" for line in lines) + "\n"


def _label(tag: int, name: str) -> str:
    return name if name == str(tag) else f"{name} ({tag})"
