"""Keeps a watchdog process over a Service's sockets, for as long as a standby could take over."""

import asyncio
import contextlib
import itertools
import socket
import subprocess
import sys
from collections.abc import Callable
from typing import Final

import structlog

from gateway.cluster.standby import watchdog
from gateway.cluster.standby.lease import LeaseLostError
from gateway.net.link import describe
from gateway.net.shell import Shell

_HEARTBEATS: Final = 8  # in each lease period
_RETRY_S: Final = 10.0

log = structlog.get_logger()


class WatchdogControl:
    def __init__(self, shell: Shell, lease_s: float, is_needed: Callable[[], bool]) -> None:
        self._shell = shell
        self._lease_s = lease_s
        self._is_needed = is_needed
        self._numbers = itertools.count(watchdog.STILL_ALIVE + 1)
        self._kept: dict[object, int] = {}
        self._trouble: OSError | None = None

    async def run(self) -> None:
        """Raises LeaseLostError once the watchdog has fired."""
        while True:
            try:
                if self._is_needed():
                    await self._keep_watchdog()
            except OSError as error:
                log.warning("no watchdog: after a freeze, peers must time out", detail=describe(error))
                await asyncio.sleep(_RETRY_S)
            await asyncio.sleep(self._lease_s / _HEARTBEATS)

    async def _keep_watchdog(self) -> None:
        channel, theirs = socket.socketpair()
        with channel:
            with theirs:
                process = _spawn(theirs, self._lease_s)
            channel.setblocking(False)
            self._kept, self._trouble = {}, None
            self._shell.on_sockets = lambda: self._share(channel)
            try:
                self._share(channel)
                while self._is_needed():
                    _raise_if_fired(channel)
                    if self._trouble is not None:
                        raise self._trouble
                    channel.send(watchdog.COMMAND.pack(watchdog.STILL_ALIVE))
                    await asyncio.sleep(self._lease_s / _HEARTBEATS)
            finally:
                self._shell.on_sockets = None
                process.kill()  # no socket closes while it has a copy
                process.wait()
                _raise_if_fired(channel)

    def _share(self, channel: socket.socket) -> None:
        sockets, kept = self._shell.sockets(), self._kept
        try:
            for owner in kept.keys() - sockets.keys():
                channel.send(watchdog.COMMAND.pack(kept.pop(owner)))
            for owner in sockets.keys() - kept.keys():
                kept[owner] = next(self._numbers)
                socket.send_fds(channel, [watchdog.COMMAND.pack(kept[owner])], [sockets[owner]])
        except OSError as error:
            self._trouble = error


def _spawn(channel: socket.socket, lease_s: float) -> "subprocess.Popen[bytes]":
    """In a session of its own, so that Ctrl-Z does not stop it too."""
    line = [sys.executable, "-I", "-S", watchdog.__file__, str(lease_s)]
    return subprocess.Popen(line, stdin=channel.fileno(), stdout=subprocess.DEVNULL, start_new_session=True)


def _raise_if_fired(channel: socket.socket) -> None:
    with contextlib.suppress(OSError):
        if channel.recv(1) == watchdog.FIRED:
            raise LeaseLostError("it stood still for longer than cluster.lease_s")
