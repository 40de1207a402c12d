"""A JetStream stream as a set of keys with revisions, and a follower that sees its messages in order.

The follower uses no consumer, since one whose server dies takes many seconds to be replaced. The stream
republishes what it stores, and whatever is missed is read from it by sequence number.
"""

import asyncio
import json
import secrets
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Final, NamedTuple

from nats.aio.msg import Msg
from nats.js import api
from nats.js.errors import APIError, NotFoundError, ServiceUnavailableError

from gateway.cluster.nats.connection import RETRY_S, TIMEOUT_S, NatsConnection, UnavailableError
from gateway.cluster.tasks import wait

_WRONG_LAST_SEQUENCE: Final = (10071, 10164)
_NOT_CLUSTERED: Final = 10074
_NO_MESSAGE: Final = 10037
_COPIES: Final = 3
_READ_MESSAGES: Final = 256
_READ_BYTES: Final = 4 * 1024 * 1024
_MAX_EARLY: Final = 64
_POLL_S: Final = 0.25


class StaleError(Exception):
    """The key is not at the revision that the write named. Nothing was written."""


class Stored(NamedTuple):
    key: str
    revision: int  # its sequence number in the stream
    data: bytes


class Stream:
    def __init__(self, connection: NatsConnection, name: str, limits: api.StreamConfig) -> None:
        self.connection = connection
        self.name = f"crossgate_{connection.name}_{name}"
        self.republished = connection.subject("stored", name, ">")
        self._prefix = connection.subject(name, "")
        self._everything = connection.subject(name, ">")
        self._config = replace(
            limits,
            name=self.name,
            subjects=[self._everything],
            storage=api.StorageType.FILE,
            allow_direct=True,
            republish=api.RePublish(self._everything, self.republished),
        )

    async def put(
        self,
        key: str,
        data: bytes,
        revision: int | None,
        ttl_s: int | None = None,
        timeout_s: float = TIMEOUT_S,
    ) -> int:
        """Replace that revision (0: none yet; None: any), and return the new one."""
        headers = {} if revision is None else {api.Header.EXPECTED_LAST_SUBJECT_SEQUENCE.value: str(revision)}
        with self.connection.client() as client:
            try:
                stored = await client.jetstream().publish(
                    self._prefix + key, data, timeout_s, headers=headers, msg_ttl=ttl_s
                )
            except APIError as error:
                if error.err_code in _WRONG_LAST_SEQUENCE:
                    raise StaleError from None
                raise
        return stored.seq

    async def get(self, key: str) -> Stored | None:
        """From the stream's leader."""
        return await self._get(self._prefix + key, None)

    async def state(self) -> tuple[str, int]:
        """The stream's identity and last sequence number. It is made if it is not there."""
        with self.connection.client() as client:
            try:
                info = await client.jsm(timeout=TIMEOUT_S).stream_info(self.name)
            except NotFoundError:
                info = await self._create()
            except ServiceUnavailableError:
                raise UnavailableError("JetStream is not enabled, or has no quorum") from None
        if info.cluster is not None and not info.cluster.leader:
            raise UnavailableError(f"the stream {self.name} has no leader")
        return (info.config.metadata or {}).get("identity", ""), info.state.last_seq

    async def read(self, after: int) -> list[Stored]:
        """The next few messages; none only if the leader has none."""
        found: list[Stored] = []
        asked = {"seq": after + 1, "batch": _READ_MESSAGES, "max_bytes": _READ_BYTES}
        with self.connection.client() as client:
            inbox = await client.subscribe(client.new_inbox())
            try:
                await client.publish(
                    f"{api.DEFAULT_PREFIX}.DIRECT.GET.{self.name}",
                    json.dumps({**asked, "next_by_subj": self._everything}).encode(),
                    inbox.subject,
                )
                while (stored := self.stored_in(await inbox.next_msg(TIMEOUT_S))) is not None:
                    found.append(stored)
            finally:
                await inbox.unsubscribe()
        # Any replica may have answered, and it may be behind.
        if not found and (stored := await self._get(self._everything, after + 1)) is not None:
            found.append(stored)
        return found

    def stored_in(self, message: Msg) -> Stored | None:
        """None for the status that ends a batch."""
        headers = message.headers or {}
        if "Nats-Subject" not in headers:
            return None
        key = headers["Nats-Subject"].removeprefix(self._prefix)
        return Stored(key, int(headers["Nats-Sequence"]), message.data)

    async def _get(self, subject: str, first: int | None) -> Stored | None:
        with self.connection.client() as client:
            try:
                raw = await client.jsm(timeout=TIMEOUT_S).get_msg(self.name, first, subject, next=bool(first))
            except NotFoundError as error:
                if error.err_code == _NO_MESSAGE:
                    return None
                raise
        return Stored((raw.subject or "").removeprefix(self._prefix), raw.seq or 0, raw.data or b"")

    async def _create(self) -> api.StreamInfo:
        """If another node gets there first this fails, and the next look finds that node's."""
        config = replace(self._config, metadata={"identity": secrets.token_hex(8)})
        with self.connection.client() as client:
            manager = client.jsm(timeout=3 * TIMEOUT_S)
            try:
                return await manager.add_stream(replace(config, num_replicas=_COPIES))
            except APIError as error:
                if error.err_code != _NOT_CLUSTERED:
                    raise UnavailableError(f"cannot make {self.name}: {error.description}") from None
                return await manager.add_stream(replace(config, num_replicas=1))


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
        self._early: dict[int, Stored] = {}
        self._is_wanted = asyncio.Event()
        self.on_look: Callable[[], None] | None = None  # after each attempt to catch up

    def look_now(self) -> None:
        self._is_wanted.set()

    def rewind(self) -> None:
        self._position = 0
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
                if self.on_look is not None:
                    self.on_look()
                await (asyncio.sleep(RETRY_S) if self.trouble else wait(self._is_wanted, _POLL_S))

    async def _catch_up(self) -> None:
        seen = self._position
        identity, last = await self._stream.state()
        if identity != self._identity or last < seen:
            if self._identity is not None:
                self._on_reset()
            self._identity, self._position = identity, max(0, last - 1) if self._from_last else 0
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
            self._position = stored.revision
            self._on_stored(stored)
            stored = self._early.pop(self._position + 1, None)
