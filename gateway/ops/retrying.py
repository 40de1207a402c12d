"""Starting again after a trouble that may pass, such as a port that the last process still holds."""

import asyncio
import errno
import socket
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Final

import structlog

from gateway.errors import InputError
from gateway.inputs.config import Config
from gateway.net.shell import cannot_listen

_PASSING: Final = frozenset(
    {
        errno.EADDRINUSE,
        errno.EADDRNOTAVAIL,  # the interface is not up yet, or a floating address has not arrived
        errno.EAGAIN,  # another process holds the journal's lock
        errno.ENOSPC,
        errno.EDQUOT,
        errno.EMFILE,
        errno.ENFILE,
        errno.ENOMEM,
        errno.ENOBUFS,
    }
)
_STEADY_S: Final = 60.0  # a trouble that ends so long a run is a new one
_LOG_EVERY_S: Final = 60.0

log = structlog.get_logger()


async def retrying(
    attempt: Callable[[], Awaitable[None]], stopping: asyncio.Event, patience_s: float, pause_s: float
) -> None:
    """Raises the InputError of a trouble that will not pass, or has not within `patience_s`."""
    give_up_s: float | None = None
    logged, logged_s = "", 0.0
    while not stopping.is_set():
        began_s = time.monotonic()
        try:
            return await attempt()
        except InputError as error:
            now_s = time.monotonic()
            if give_up_s is None or now_s - began_s > _STEADY_S:
                give_up_s = now_s + patience_s
            if not may_pass(error) or now_s >= give_up_s:
                raise
            if str(error) != logged or now_s - logged_s > _LOG_EVERY_S:
                logged, logged_s = str(error), now_s
                log.warning("cannot start yet, and will try again", detail=logged)
        with suppress(TimeoutError):
            async with asyncio.timeout(min(pause_s, give_up_s - now_s)):
                await stopping.wait()
    return None


def may_pass(error: BaseException | None) -> bool:
    """It goes by the system's own error, which `raise ... from None` hides and yet keeps."""
    while error is not None and not isinstance(error, OSError):
        error = error.__context__
    return error is not None and (isinstance(error, socket.gaierror) or error.errno in _PASSING)


def try_ports(config: Config, *keys: str) -> None:
    """Cheap to repeat, unlike a start, which loads every file and begins a journal segment."""
    for key in keys:
        if (address := getattr(config.listen, key)) is not None:
            try:
                _try_binding(*address)
            except OSError as error:
                raise InputError(f"{config.path}: listen.{key}: {cannot_listen(address, error)}") from None


def _try_binding(host: str, port: int) -> None:
    """It never listens, so no client gets a connection that is then dropped."""
    found, errors = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM), []
    for family, kind, *_, address in found:
        try:
            with socket.socket(family, kind) as probe:
                probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, True)
                if family == socket.AF_INET6:
                    probe.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, True)
                probe.bind(address)
        except OSError as error:
            errors.append(error)
            # A name may also have an address in a family that this machine lacks.
            if error.errno == errno.EADDRINUSE or len(errors) == len(found):
                raise
