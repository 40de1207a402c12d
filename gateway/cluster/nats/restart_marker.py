"""A random value that NATS keeps only in memory, so that it changes when all the servers have restarted.

A server that restarts may come back without what it had acknowledged, and a node that never saw those
messages cannot miss them. So what must not be trusted across a restart is written with the marker.
"""

import asyncio
import contextlib
import secrets
import time
from collections.abc import Callable
from typing import Final

import structlog
from nats.js.api import StorageType, StreamConfig

from gateway.clock import SECOND
from gateway.cluster.nats.connection import NatsConnection, UnavailableError
from gateway.cluster.nats.follower import Follower
from gateway.cluster.nats.streams import NoRoomError, StaleError, Stream

_KEY: Final = "marker"
_POLL_S: Final = 1.0
_PATIENCE_NS: Final = 10 * SECOND  # longer than JetStream takes to elect a leader

log = structlog.get_logger()


class RestartMarker:
    def __init__(self, connection: NatsConnection) -> None:
        self.value: str | None = ""  # as last read; None if NATS cannot keep one
        limits = StreamConfig(max_msgs_per_subject=1, max_bytes=4096, storage=StorageType.MEMORY)
        self._stream = Stream(connection, "restart", limits)
        self._connection = connection
        self._read_ns = 0

    async def read(self) -> str:
        """Raises UnavailableError."""
        began_ns = time.monotonic_ns()
        await self._stream.state()  # makes the stream if it is not there
        while (stored := await self._stream.get(_KEY)) is None:
            with contextlib.suppress(StaleError):
                await self._stream.put(_KEY, secrets.token_hex(8).encode(), 0)
        self.value, self._read_ns = stored.data.decode(errors="replace"), began_ns
        return self.value

    async def current(self) -> str | None:
        """No request is needed while the connection lasts, since a restart would have ended it."""
        return self.value if self._read_ns > self._connection.connected_ns else await self.read()

    async def run(self, ledger: Follower, on_change: Callable[[], None]) -> None:
        """Keep it fresh. `ledger` shows whether NATS is well."""
        known, failing_since_ns = "", time.monotonic_ns()
        while True:
            try:
                value = await self.read()
                if known and value != known:
                    log.warning(
                        "NATS has restarted", detail="RFQs and first orders from before back no cross"
                    )
                    on_change()
                known, failing_since_ns = value, time.monotonic_ns()
            except UnavailableError as error:
                failing_ns = time.monotonic_ns() - max(failing_since_ns, ledger.well_since_ns)
                is_lasting = isinstance(error, NoRoomError) or self.value is None or failing_ns > _PATIENCE_NS
                if is_lasting and not ledger.trouble:
                    self._do_without(str(error))
            await asyncio.sleep(_POLL_S if self._read_ns > self._connection.connected_ns else _POLL_S / 10)

    def _do_without(self, reason: str) -> None:
        if self.value is not None:
            log.warning("a restart of NATS would go unnoticed", detail=reason)
        self.value, self._read_ns = None, time.monotonic_ns()
