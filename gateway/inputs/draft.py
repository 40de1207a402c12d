"""Drafting a config that puts the gateway in the middle of each session of a QuickFIX settings file.

The gateway plays each party to the other, under the CompIDs that they already use. So the engine that dials
needs only a new host and port.
"""

import itertools
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Any, Final

from gateway.errors import InputError
from gateway.inputs.config import Route
from gateway.inputs.quickfix_settings import Section, read_sessions
from gateway.inputs.schema import first_mistake

Table = dict[str, Any]

_DIALECTS: Final = {"FIX.4.2": "fix42", "FIX.4.4": "fix44", "FIXT.1.1": "fix50sp2"}
_FIRST_PORT: Final = 9878
_HEAD: Final = """\
# Drafted from a QuickFIX settings file. Review it, then run `crossgate check --config crossgate.toml`.
# docs/configuration.md lists every key.

state_dir = "state"

[listen]
fix = "127.0.0.1:{port}"
"""


@dataclass(frozen=True)
class Draft:
    toml: str
    notes: list[str]  # what was not carried over, and what to do next


def draft_config(path: Path) -> Draft:
    routes: list[Table] = []
    notes: list[str] = []
    for session in read_sessions(path):
        place = f"The session at line {session.line}"
        try:
            drafter = _Drafter(session, path.absolute().parent, routes)
            route = drafter.route()
        except ValueError as error:
            notes.append(f"{place} is left out: {error}")
            continue
        routes.append(route)
        notes += [f"{route['name']}: {note}" for note in drafter.notes]
    if not routes:
        raise InputError(f"{path}: no session can become a route. {'. '.join(notes)}")
    dialled = {address.rpartition(":")[2] for route in routes for address in route["exchange"]["connect"]}
    port = next(port for port in itertools.count(_FIRST_PORT) if str(port) not in dialled)
    notes += [
        'Every route has firm = "FIRM". Name the firm: routes of one firm share their RFQs.',
        "Sequence numbers start from 1: switch over between sessions, or set them with `crossgate ctl`.",
        f"Point the engine that dials at 127.0.0.1:{port}, without TLS. Its CompIDs stay as they are.",
    ]
    tables = [line for route in routes for line in _toml(route, "route", "[[route]]")]
    return Draft(_HEAD.format(port=port) + "\n".join(tables) + "\n", notes)


class _Drafter:
    """One session's route. Raises ValueError, with the reason, if there can be none."""

    def __init__(self, session: Section, folder: Path, earlier: list[Table]) -> None:
        self._session = session
        self._folder = folder
        self._earlier = earlier
        self.notes: list[str] = []

    def route(self) -> Table:
        session = self._session
        dialect = self._dialect()
        role = self._required("ConnectionType").lower()
        if role not in ("initiator", "acceptor"):
            raise ValueError("ConnectionType must be initiator or acceptor")
        client, venue = self._required("SenderCompID"), self._required("TargetCompID")
        if role == "acceptor":
            client, venue = venue, client
        name = self._name(client, venue)
        both = {"reset_on_logon": session.flag("ResetOnLogon"), **self._credentials(name)}
        trader = {"sender_comp_id": venue, "target_comp_id": client, **both}
        exchange = {"sender_comp_id": client, "target_comp_id": venue, **both}
        if role == "acceptor":
            exchange["connect"] = [f"127.0.0.1:{self._required('SocketAcceptPort')}"]
            trader["allow"] = (session.take("AllowedRemoteAddresses") or "").replace(",", " ").split()
            self.notes.append("exchange.connect assumes that the accepting engine runs on this machine")
        else:
            exchange |= self._dialling()
        route = {"name": name, "firm": "FIRM", "dialect": dialect, "schedule": self._schedule()}
        route = _without_blanks(route | {"trader": trader, "exchange": exchange})
        self._check(route)
        self._note_the_rest()
        return route

    def _required(self, key: str) -> str:
        value = self._session.take(key)
        if value is None:
            raise ValueError(f"it has no {key}")
        if "${" in value or value == "*" or re.search(r"\s[#;]", value):
            raise ValueError(f"{key} holds a variable, a wildcard or a comment; write the bare value")
        return value

    def _dialect(self) -> str:
        begin_string = self._required("BeginString").upper()
        if begin_string not in _DIALECTS:
            raise ValueError(f"BeginString must be one of {', '.join(_DIALECTS)}")
        application = (self._session.take("DefaultApplVerID") or "9").upper()
        if begin_string == "FIXT.1.1" and application not in ("9", "FIX.5.0SP2"):
            raise ValueError("DefaultApplVerID must be FIX.5.0SP2")
        return _DIALECTS[begin_string]

    def _name(self, client: str, venue: str) -> str:
        words = f"{client} {venue} {self._session.take('SessionQualifier') or ''}".lower()
        stem = "-".join(re.findall(r"[a-z0-9]+", words))[:56] or "route"
        taken = {route["name"] for route in self._earlier}
        names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
        return next(name for name in names if name not in taken)

    def _credentials(self, name: str) -> Table:
        table: Table = {"username": self._session.take("Username")}
        if self._session.take("Password"):
            variable = f"CROSSGATE_{name.upper().replace('-', '_')}_PASSWORD"
            table["password"] = {"env": variable}
            self.notes.append(f"the password was not copied; put it in the environment variable {variable}")
        return table

    def _dialling(self) -> Table:
        session = self._session
        connect = []
        for suffix in itertools.chain([""], map(str, itertools.count(1))):
            if suffix and not session.take(f"SocketConnectHost{suffix}", f"SocketConnectPort{suffix}"):
                break
            host, port = (self._required(f"SocketConnect{part}{suffix}") for part in ("Host", "Port"))
            connect.append(f"[{host.strip('[]')}]:{port}" if ":" in host else f"{host}:{port}")
        offers_789 = session.flag("SendNextExpectedMsgSeqNum", "EnableNextExpectedMsgSeqNum")
        return {
            "connect": connect,
            "heartbeat_s": session.number("HeartBtInt"),
            "reconnect_s": session.number("ReconnectInterval") or None,
            "next_expected_msg_seq_num": offers_789 or None,
            "sender_sub_id": session.take("SenderSubID"),
            "target_sub_id": session.take("TargetSubID"),
            "sender_location_id": session.take("SenderLocationID"),
            "tls": self._tls(),
        }

    def _tls(self) -> Table | None:
        session = self._session
        certificate = self._file("ClientCertificateFile")
        tls = {
            "ca": self._file("CertificationAuthoritiesFile"),
            "certificate": certificate,
            "key": self._file("ClientCertificateKeyFile") or certificate,
            "server_name": session.take("SSLServerName", "SNIHostName"),
        }
        is_on = session.flag("SocketUseSSL", "SSLEnable")
        return tls if is_on or any(tls.values()) or session.take("SSLProtocol") else None

    def _file(self, key: str) -> str | None:
        value = self._session.take(key)
        return value if value is None or PureWindowsPath(value).drive else str(self._folder / value)

    def _schedule(self) -> Table | None:
        session = self._session
        start, end, zone = session.take("StartTime"), session.take("EndTime"), session.take("TimeZone")
        days = {"start_day": session.take("StartDay"), "end_day": session.take("EndDay")}
        if session.flag("NonStopSession") or not (start and end):
            return None
        # QuickFIX/J lets a zone follow the time.
        (start, _, start_zone), (end, _, end_zone) = start.partition(" "), end.partition(" ")
        zones = {own.strip() or zone for own in (start_zone, end_zone)}
        if len(zones) > 1 or (session.flag("UseLocalTime") and zones == {None}):
            self.notes.append("its hours name no single time zone; write [route.schedule] yourself")
            return None
        return {"time_zone": zones.pop() or "UTC", "start": start, "end": end, **days}

    def _check(self, route: Table) -> None:
        if mistake := first_mistake(Route, route):
            raise ValueError(mistake)
        for other in self._earlier:
            if _identity(other) == _identity(route):
                raise ValueError(f"one listener cannot tell it from {other['name']}, which has its CompIDs")

    def _note_the_rest(self) -> None:
        session = self._session
        validates = (session.take("UseDataDictionary") or "Y").upper() == "Y"
        if session.take("DataDictionary", "TransportDataDictionary", "AppDataDictionary") and validates:
            self.notes.append("dictionaries are not carried over; set `dictionaries` for full validation")
        if rest := session.untaken():
            self.notes.append(f"not carried over: {', '.join(rest)}")


def _identity(route: Table) -> tuple[str, ...]:
    return route["dialect"], route["trader"]["sender_comp_id"], route["trader"]["target_comp_id"]


def _without_blanks(table: Table) -> Table:
    return {
        key: _without_blanks(value) if isinstance(value, dict) else value
        for key, value in table.items()
        if value is not None and value != []
    }


def _toml(table: Table, name: str, heading: str) -> Iterator[str]:
    """JSON spells these values as TOML does."""
    yield f"\n{heading}"
    inner = {key: value for key, value in table.items() if isinstance(value, dict) and key != "password"}
    for key, value in table.items():
        if key == "password":
            yield f'password = {{ env = "{value["env"]}" }}'
        elif key not in inner:
            yield f"{key} = {json.dumps(value, ensure_ascii=False)}"
    for key, value in inner.items():
        yield from _toml(value, f"{name}.{key}", f"[{name}.{key}]")
