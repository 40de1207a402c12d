"""Sees a stream's messages in order, and notices when the stream has lost some.

It uses no consumer, since one whose server dies takes many seconds to be replaced. The stream republishes
what it stores, and whatever is missed is read from it by sequence number.
"""

import asyncio
import time
from collections.abc import Callable
from typing import Final

from nats.aio.msg import Msg

from gateway.cluster.nats.connection import RETRY_S, UnavailableError
from gateway.cluster.nats.streams import Stored, Stream
from gateway.cluster.tasks import wait

_MAX_EARLY: Final = 64
_POLL_S: Final = 0.25


class Follower:
    def __init__(
        self,
        stream: Stream,
        on_stored: Callable[[Stored], None],
        on_reset: Callable[[], None],
        *,
        from_last: bool = False,
    ) -> None:
        """`on_reset` says that the stream has lost what it held, and is being read again."""
        self.trouble = "not connected yet"  # empty while the stream answers
        self.current_ns = 0  # all that was stored before this time has been seen
        self.well_since_ns = 0
        self._stream = stream
        self._on_stored = on_stored
        self._on_reset = on_reset
        self._from_last = from_last
        self._identity: str | None = None
        self._position = 0
        self._newest: Stored | None = None
        self._is_reset_due = False
        self._early: dict[int, Stored] = {}
        self._is_wanted = asyncio.Event()
        self.on_look: Callable[[], None] | None = None  # after each attempt to catch up

    def look_now(self) -> None:
        self._is_wanted.set()

    def rewind(self) -> None:
        self._position = 0
        self.look_now()

    def start_again(self) -> None:
        """What was read may no longer be in the stream."""
        self._is_reset_due = True
        self.look_now()

    async def run(self) -> None:
        async with self._stream.connection.listening(self._stream.republished, self._on_republished):
            while True:
                began_ns = time.monotonic_ns()
                try:
                    await self._catch_up()
                    if self.trouble:
                        self.well_since_ns = time.monotonic_ns()
                    self.trouble, self.current_ns = "", began_ns
                except UnavailableError as error:
                    self.trouble = str(error)
                    self._stream.connection.leave_if_stuck(self.current_ns)
                if self.on_look is not None:
                    self.on_look()
                await (asyncio.sleep(RETRY_S) if self.trouble else wait(self._is_wanted, _POLL_S))

    async def _catch_up(self) -> None:
        newest = self._newest
        identity, last = await self._stream.state()
        loss = "" if self._identity is None else await self._find_loss(identity, last, newest)
        if loss:
            self._stream.note_rollback(loss)
        if loss or self._is_reset_due or self._identity is None:
            if self._identity is not None:
                self._on_reset()
            self._identity, self._position = identity, max(0, last - 1) if self._from_last else 0
            self._newest, self._is_reset_due = None, False
            self._early.clear()
        while self._position < last:
            after = self._position
            found = await self._stream.read(after)
            if self._position < after:  # rewound meanwhile
                continue
            for stored in found:
                self._advance(stored)
            if not found:  # the rest has expired
                self._position = max(self._position, last)

    async def _find_loss(self, identity: str, last: int, newest: Stored | None) -> str:
        if identity != self._identity:
            return "the stream was deleted, and has been made again"
        if newest is None:
            return ""
        if last < newest.revision:
            return f"it ends at message {last}, and had message {newest.revision}"
        if self.trouble or self.current_ns < self._stream.connection.connected_ns:
            # Unseen, it may have gone back and then grown past where it was.
            found = await self._stream.get(newest.key)
            if found is not None and found.revision <= newest.revision and found != newest:
                return f"message {newest.revision} is gone, or is another"
        return ""

    async def _on_republished(self, message: Msg) -> None:
        stored = self._stream.stored_in(message)
        if stored is None or self._identity is None:
            return
        if stored.revision == self._position + 1:
            self._advance(stored)
        elif stored.revision > self._position:
            if len(self._early) == _MAX_EARLY:
                del self._early[next(iter(self._early))]
            self._early[stored.revision] = stored
            self.look_now()

    def _advance(self, stored: Stored | None) -> None:
        while stored is not None and stored.revision > self._position:
            self._position, self._newest = stored.revision, stored
            self._on_stored(stored)
            stored = self._early.pop(self._position + 1, None)
