"""Drafting a config that puts the gateway in the middle of each session of a QuickFIX settings file.

The gateway plays each party to the other, under the CompIDs that they already use. So the engine that dials
needs only a new host and port.
"""

import itertools
import json
import re
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Final

from pydantic import TypeAdapter, ValidationError

from gateway.errors import InputError
from gateway.fix.wire import tags
from gateway.inputs.config import Hours, Route
from gateway.inputs.config.logon_tags import LogonTag
from gateway.inputs.quickfix.settings import Section, read_settings
from gateway.inputs.quickfix.tls import Listener, TlsDrafter
from gateway.inputs.schema import first_mistake

Table = dict[str, Any]

_DIALECTS: Final = {"FIX.4.2": "fix42", "FIX.4.4": "fix44", "FIXT.1.1": "fix50sp2"}
_FIRST_PORT: Final = 9878
_ANY_HOST: Final = ("0.0.0.0", "::", "[::]")
# QuickFIX/n names zones as Windows does.
_WINDOWS_ZONES: Final = {
    "Eastern Standard Time": "America/New_York",
    "Central Standard Time": "America/Chicago",
    "Pacific Standard Time": "America/Los_Angeles",
    "GMT Standard Time": "Europe/London",
    "W. Europe Standard Time": "Europe/Berlin",
    "Singapore Standard Time": "Asia/Singapore",
    "Tokyo Standard Time": "Asia/Tokyo",
}
# A venue may put a secret in any Logon field, so only a flag or a small number is copied.
_PLAIN_VALUE: Final = re.compile(r"[YN]|[0-9]{1,3}")
_HEAD: Final = """\
# Drafted from a QuickFIX settings file. Review it, then run `crossgate check --config crossgate.toml`.
# docs/configuration.md lists every key, and docs/from-quickfix.md explains these notes.
#
{notes}

state_dir = "state"
"""


@dataclass(frozen=True)
class Draft:
    toml: str
    notes: list[str]  # what was not carried over, and what to do next


def draft_config(path: Path) -> Draft:
    settings = read_settings(path)
    routes: list[Table] = []
    listener: Listener | None = None
    notes = [f"The section {heading} is left out." for heading in settings.other_sections]
    for session in settings.sessions:
        drafter = _Drafter(session, path.absolute().parent, routes)
        try:
            route = drafter.route()
            if routes and drafter.listener != listener:
                raise ValueError(
                    f"its listener's TLS would differ from that of {routes[0]['name']}, and a gateway has "
                    "one FIX listener; draft it from a file of its own"
                )
        except ValueError as error:
            notes.append(f"The session at line {session.line} is left out: {error}")
            continue
        routes.append(route)
        listener = drafter.listener
        notes += [f"{route['name']}: {note}" for note in drafter.notes]
    if not routes:
        raise InputError(f"{path}: no session can become a route. {'. '.join(notes)}")
    # A session that is left out keeps its port too.
    in_use = {it.value for each in settings.sessions for key, it in each.settings.items() if "port" in key}
    address = next(f"127.0.0.1:{port}" for port in itertools.count(_FIRST_PORT) if str(port) not in in_use)
    notes += [
        'Every route has firm = "FIRM". Name the firm: routes of one firm share their RFQs.',
        "Sequence numbers start from 1: switch over between sessions, or set them with `crossgate ctl`.",
        f"Point the engine that dials at {address}, {'with' if listener else 'without'} TLS. "
        "Its CompIDs stay as they are.",
    ]
    listen = _without_blanks({"fix": address, "tls": listener and listener.tls})
    lines = [*_toml(listen, "listen", "[listen]")]
    lines += [line for route in routes for line in _toml(route, "route", "[[route]]")]
    return Draft(_HEAD.format(notes="\n".join(map(_comment, notes))) + "\n".join(lines) + "\n", notes)


class _Drafter:
    """One session's route. Raises ValueError, with the reason, if there can be none."""

    def __init__(self, session: Section, folder: Path, earlier: list[Table]) -> None:
        self._session = session
        self._earlier = earlier
        self.notes: list[str] = []
        self.listener: Listener | None = None
        self._tls = TlsDrafter(session, folder, self.notes)

    def route(self) -> Table:
        session = self._session
        dialect = self._dialect()
        accepts = self._accepts()
        # The client is the party that dials. These are the words that begin each party's keys.
        client, venue = ("Target", "Sender") if accepts else ("Sender", "Target")
        client_id, venue_id = self._required(f"{client}CompID"), self._required(f"{venue}CompID")
        client_sub, venue_sub = (
            self._unless_wildcard(f"{client}SubID"),
            self._unless_wildcard(f"{venue}SubID"),
        )
        name = self._name(client_id, venue_id)
        logon = {} if accepts else self._logon_fields()
        both = {"reset_on_logon": self._resets(), **self._credentials(name, logon)}
        trader = _names(venue_id, venue_sub, client_id, client_sub) | both | {"refusals": "order"}
        exchange = _names(client_id, client_sub, venue_id, venue_sub) | both
        exchange["sender_location_id"] = self._unless_wildcard(f"{client}LocationID")
        offers_789 = session.flag("SendNextExpectedMsgSeqNum", "EnableNextExpectedMsgSeqNum")
        exchange["next_expected_msg_seq_num"] = offers_789 or None
        if accepts:
            trader["allow"] = (session.take("AllowedRemoteAddresses") or "").replace(",", " ").split()
            self.listener = self._tls.of_acceptor()
            exchange |= {"connect": [self._accepting_address()], "tls": {} if self.listener else None}
        else:
            exchange |= self._dialling() | {"logon_tags": self._logon_tags(name, logon) or None}
            exchange["tls"] = self._tls.of_initiator(name)
        route = {"name": name, "firm": "FIRM", "dialect": dialect, "schedule": self._schedule()}
        route = _without_blanks(route | {"trader": trader, "exchange": exchange})
        self._check(route)
        self._note_the_rest()
        return route

    def _required(self, key: str) -> str:
        value = self._session.take(key)
        if value is None:
            raise ValueError(f"it has no {key}")
        if value == "*":
            raise ValueError(f"{key} holds a wildcard; write a session for each value")
        return value

    def _unless_wildcard(self, key: str) -> str | None:
        value = self._session.take(key)
        return None if value == "*" else value

    def _accepts(self) -> bool:
        session = self._session
        if role := session.take("ConnectionType"):
            if role.lower() not in ("initiator", "acceptor"):
                raise ValueError("ConnectionType must be initiator or acceptor")
            return role.lower() == "acceptor"
        # QuickFIX/Go has no such key: the program chooses.
        accepts = bool(session.given("SocketAcceptPort"))
        if accepts == bool(session.given("SocketConnectHost", "SocketConnectPort")):
            raise ValueError(
                f"it has no ConnectionType, and {'both' if accepts else 'neither'} of SocketAcceptPort and "
                "SocketConnectHost; add ConnectionType=initiator or ConnectionType=acceptor"
            )
        return accepts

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

    def _resets(self) -> bool:
        session = self._session
        keys = ("ResetOnLogon", "ResetOnDisconnect", "ResetOnLogout")
        on_logon, on_disconnect, on_logout = map(session.flag, keys)
        if on_disconnect and not on_logon:
            self.notes.append("ResetOnDisconnect became reset_on_logon")
        elif on_logout and not on_logon:
            self.notes.append(
                "ResetOnLogout is not carried over, since reset_on_logon would also lose the reports missed "
                "in a drop; set it if the far end starts from 1 after each logout"
            )
        return bool(on_logon or on_disconnect)

    def _logon_fields(self) -> dict[int, str]:
        """QuickFIX/J's LogonTag=553=user, LogonTag1=554=password and so on."""
        fields = {}
        for suffix in _suffixes():
            if not (text := self._session.take_raw(f"LogonTag{suffix}")):
                break
            if not (match := re.fullmatch(r"([0-9]{1,9})\s*=\s*(.+)", text)):
                raise ValueError(f"LogonTag{suffix} must be TAG=VALUE")
            fields[int(match[1])] = match[2]
        return fields

    def _credentials(self, name: str, logon: dict[int, str]) -> Table:
        """Takes Username (553) and Password (554) out of `logon`."""
        table: Table = {"username": logon.pop(tags.USERNAME, None) or self._session.take("Username")}
        if "${" in (table["username"] or ""):
            raise ValueError("the LogonTag for 553 holds a variable; write the bare value")
        if any([logon.pop(tags.PASSWORD, None), self._session.take_raw("Password")]):
            table["password"] = self._secret(name, "PASSWORD", "the password")
        return table

    def _logon_tags(self, name: str, logon: dict[int, str]) -> Table:
        table: Table = {}
        for tag, value in logon.items():
            try:
                TypeAdapter(LogonTag).validate_python(tag)
            except ValidationError as error:
                reason = error.errors()[0]["ctx"]["error"]
                self.notes.append(f"the LogonTag for {tag} is not carried over: {reason}")
                continue
            is_plain = _PLAIN_VALUE.fullmatch(value)
            table[str(tag)] = value if is_plain else self._secret(name, f"TAG_{tag}", f"Logon tag {tag}")
        return table

    def _secret(self, name: str, suffix: str, what: str) -> Table:
        variable = f"CROSSGATE_{name.upper().replace('-', '_')}_{suffix}"
        self.notes.append(f"{what} was not copied; put it in the environment variable {variable}")
        return {"env": variable}

    def _accepting_address(self) -> str:
        host = self._session.take("SocketAcceptHost", "SocketAcceptAddress")
        if host is None or host in _ANY_HOST:
            host = "127.0.0.1"
            self.notes.append("exchange.connect assumes that the accepting engine runs on this machine")
        return _address(host, self._required("SocketAcceptPort"))

    def _dialling(self) -> Table:
        session = self._session
        connect = []
        for suffix in _suffixes():
            keys = f"SocketConnectHost{suffix}", f"SocketConnectPort{suffix}"
            if suffix and not session.given(*keys):
                break
            connect.append(_address(*map(self._required, keys)))
        return {
            "connect": connect,
            "heartbeat_s": session.number("HeartBtInt"),
            "reconnect_s": self._longest_pause(),
            "resend_chunk": session.number("ResendRequestChunkSize", "MaxMessagesInResendRequest"),
        }

    def _longest_pause(self) -> int | None:
        """QuickFIX/J takes a series of pauses, such as 3x5;60."""
        series = self._session.take("ReconnectInterval") or "0"
        pauses = [re.fullmatch(r"(?:[0-9]+[x*])?([0-9]{1,9})", pause) for pause in series.split(";") if pause]
        if not pauses or None in pauses:
            self.notes.append("ReconnectInterval is not carried over: it must be in whole seconds")
            return None
        return max(int(pause[1]) for pause in pauses if pause) or None

    def _schedule(self) -> Table | None:
        session = self._session
        if session.flag("NonStopSession") or not session.given("StartTime", "EndTime"):
            return None
        try:
            return self._hours()
        except ValueError as error:
            self.notes.append(f"its hours are not carried over ({error}); write [route.schedule] yourself")
            return None

    def _hours(self) -> Table:
        session = self._session
        # QuickFIX/J lets a zone follow the time.
        start, _, start_zone = self._required("StartTime").partition(" ")
        end, _, end_zone = self._required("EndTime").partition(" ")
        days = {"start_day": session.take("StartDay"), "end_day": session.take("EndDay")}
        usual_zone = session.take("TimeZone")
        zones = {own.strip() or usual_zone for own in (start_zone, end_zone)}
        if len(zones) > 1 or (session.flag("UseLocalTime") and zones == {None}):
            raise ValueError("they name no single time zone")
        zone = zones.pop() or "UTC"
        hours = {"time_zone": _WINDOWS_ZONES.get(zone, zone), "start": start, "end": end, **days}
        if mistake := first_mistake(Hours, hours):
            raise ValueError(mistake)
        return hours

    def _check(self, route: Table) -> None:
        if mistake := first_mistake(Route, route):
            raise ValueError(mistake)
        for other in self._earlier:
            if _identity(other) == _identity(route):
                raise ValueError(f"one listener cannot tell it from {other['name']}, which has its CompIDs")
            if _logons(other) & _logons(route):
                raise ValueError(f"{other['name']} dials the same address with the same CompIDs")

    def _note_the_rest(self) -> None:
        session = self._session
        validates = (session.take_raw("UseDataDictionary") or "Y").upper() == "Y"
        keys = ("DataDictionary", "TransportDataDictionary", "AppDataDictionary")
        if [key for key in keys if session.take_raw(key)] and validates:
            self.notes.append("dictionaries are not carried over; set `dictionaries` for full validation")
        if commented := session.taken_without_comments():
            self.notes.append(f"what follows the value was read as a comment: {', '.join(commented)}")
        if rest := session.untaken():
            self.notes.append(f"not carried over: {', '.join(rest)}")


def _suffixes() -> Iterator[str]:
    """The suffixes of a key that may be repeated: none, then 1, 2 and so on."""
    return itertools.chain([""], map(str, itertools.count(1)))


def _address(host: str, port: str) -> str:
    return f"[{host.strip('[]')}]:{port}" if ":" in host else f"{host}:{port}"


def _names(sender: str, sender_sub: str | None, target: str, target_sub: str | None) -> Table:
    return {
        "sender_comp_id": sender,
        "target_comp_id": target,
        "sender_sub_id": sender_sub,
        "target_sub_id": target_sub,
    }


def _identity(route: Table) -> tuple[str | None, ...]:
    keys = ("sender_comp_id", "target_comp_id", "sender_sub_id", "target_sub_id")
    return route["dialect"], *map(route["trader"].get, keys)


def _logons(route: Table) -> set[tuple[str | None, ...]]:
    return {(*_identity(route)[:3], address.lower()) for address in route["exchange"]["connect"]}


def _without_blanks(table: Table) -> Table:
    return {
        key: _without_blanks(value) if isinstance(value, dict) else value
        for key, value in table.items()
        if value is not None and value != []
    }


def _comment(note: str) -> str:
    return textwrap.fill(note, 110, initial_indent="# - ", subsequent_indent="#   ", break_on_hyphens=False)


def _toml(table: Table, name: str, heading: str) -> Iterator[str]:
    """JSON spells these values as TOML does."""
    yield f"\n{heading}"
    inner = {key: value for key, value in table.items() if isinstance(value, dict) and "env" not in value}
    for key, value in table.items():
        if not isinstance(value, dict):
            yield f"{key} = {json.dumps(value, ensure_ascii=False)}"
        elif key not in inner:
            yield f'{key} = {{ env = "{value["env"]}" }}'
    for key, value in inner.items():
        yield from _toml(value, f"{name}.{key}", f"[{name}.{key}]")
