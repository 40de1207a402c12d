"""The kinds of value that the config holds. Each validator's ValueError says what is allowed."""

import ipaddress
import os
import re
import zoneinfo
from datetime import time
from pathlib import Path
from typing import Annotated, Any, Final, NamedTuple
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, StrictStr, ValidationInfo

from gateway.inputs.schema import choices, nearest

DAYS: Final = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")

_ADDRESS: Final = re.compile(r"(?:\[(?P<v6>[^\]]+)\]|(?P<host>[A-Za-z0-9_.-]+)):(?P<port>[0-9]{1,5})")
_HOST_LABEL: Final = re.compile(r"[A-Za-z0-9_-]{1,63}")
_NAME: Final = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}")
_TOPIC: Final = re.compile(r"[A-Za-z0-9_.-]+(/[A-Za-z0-9_.-]+)*")
_TIME: Final = re.compile(r"([01]?[0-9]|2[0-3]):([0-5][0-9])(?::([0-5][0-9]))?")
_MAX_TEXT: Final = 128


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"


def _address(value: object) -> Address:
    if isinstance(value, str) and "@" in value:
        raise ValueError('must be "host:port", with no user name or password in it')
    match = _ADDRESS.fullmatch(value) if isinstance(value, str) else None
    if match is None or int(match["port"]) > 65535 or not _is_host(match["v6"] or match["host"]):
        raise ValueError(
            f'must be "host:port" (port up to 65535), like "127.0.0.1:9878" or "[::1]:9878", not {value!a}'
        )
    return Address(match["v6"] or match["host"].lower(), int(match["port"]))


def _is_host(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        # The resolver would read "127.1" or "010.0.0.1" as some address, seldom the one meant.
        labels = host.removesuffix(".").split(".")
        return not labels[-1].isdigit() and all(_HOST_LABEL.fullmatch(label) for label in labels)
    return True


def _network(value: object) -> ipaddress.IPv4Network | ipaddress.IPv6Network:
    try:
        interface = ipaddress.ip_interface(value if isinstance(value, str) else "")
    except ValueError:
        raise ValueError(f'must be an address or network like "10.1.2.0/24", not {value!a}') from None
    if interface.ip != interface.network.network_address:
        raise ValueError(
            f'write "{interface.ip}" for that one host, or "{interface.network}" for all of them'
        )
    return interface.network


def _path(value: object, info: ValidationInfo) -> Path:
    if not isinstance(value, str) or not value.strip():
        raise ValueError("must be a path in quotes")
    if any(character < " " for character in value):
        raise ValueError("has a control character; write a path with backslashes in 'single quotes'")
    folder: Path = info.context["folder"] if info.context else Path.cwd()
    return folder / os.path.expanduser(value)  # noqa: PTH111 - Path.expanduser raises for an unknown user


def _name(value: str) -> str:
    if not _NAME.fullmatch(value):
        raise ValueError(
            f"must be 1 to 64 letters, digits, - or _, starting with neither sign, not {value!a}"
        )
    return value


def _text(value: str) -> str:
    if not (0 < len(value) <= _MAX_TEXT and value.isprintable() and value == value.strip()):
        raise ValueError(f"must be 1 to {_MAX_TEXT} printable characters, with no space at either end")
    return value


def _fix_text(value: str) -> str:
    if not value.isascii():
        raise ValueError("goes into a FIX field, so it must be plain ASCII")
    return _text(value)


def _topic(value: str) -> str:
    if not _TOPIC.fullmatch(value) or len(value) > _MAX_TEXT:
        raise ValueError(f"must be letters, digits, ., - or _, with / between levels, not {value!a}")
    return value


def _nats_url(value: str) -> str:
    if "@" in value:
        raise ValueError("must hold no user name or password; use the keys username, password or token")
    try:
        url = urlsplit(value)
        if url.scheme in ("nats", "tls") and _is_host(url.hostname or "") and url.port != 0:
            return value
    except ValueError:
        pass
    raise ValueError(f'must be like "nats://host:4222" or "tls://host:4222", not {value!a}')


def _zone(value: str) -> str:
    try:
        zoneinfo.ZoneInfo(value)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        near = nearest(value, sorted(zoneinfo.available_timezones()))
        hint = f'; did you mean "{near}"?' if near else ""
        raise ValueError(f'must be an IANA time zone like "America/Chicago", not {value!a}{hint}') from None
    return value


def _time_of_day(value: object) -> time:
    if isinstance(value, time):
        return value
    if not (match := _TIME.fullmatch(value) if isinstance(value, str) else None):
        raise ValueError(f'must be a time from "00:00" to "23:59:59", not {str(value)!a}')
    return time(int(match[1]), int(match[2]), int(match[3] or 0))


def _day(value: str) -> str:
    for day in DAYS:
        if len(value) >= 2 and day.startswith(value.lower()):
            return day
    raise ValueError(f"{value!a} is not a day; {choices(value, DAYS)}")


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _not_empty(values: tuple[Any, ...]) -> tuple[Any, ...]:
    if not values:
        raise ValueError("needs at least one entry")
    return values


HostPort = Annotated[Address, PlainValidator(_address)]
Network = Annotated[ipaddress.IPv4Network | ipaddress.IPv6Network, PlainValidator(_network)]
RelativePath = Annotated[Path, PlainValidator(_path)]
Name = Annotated[StrictStr, AfterValidator(_name)]  # safe as a label, a topic level and a key
Text = Annotated[StrictStr, AfterValidator(_text)]
FixText = Annotated[StrictStr, AfterValidator(_fix_text)]
Topic = Annotated[StrictStr, AfterValidator(_topic)]
NatsUrl = Annotated[StrictStr, AfterValidator(_nats_url)]
Zone = Annotated[StrictStr, AfterValidator(_zone)]
TimeOfDay = Annotated[time, PlainValidator(_time_of_day)]
Day = Annotated[StrictStr, AfterValidator(_day)]
Count = Annotated[int, Field(strict=True, ge=1, le=2**40)]
Seconds = Annotated[float, Field(strict=True, gt=0, le=86_400)]

ONE_OR_MANY: Final = BeforeValidator(_listed)
NOT_EMPTY: Final = AfterValidator(_not_empty)
