"""A JetStream stream as a set of keys with revisions."""

import json
import secrets
from dataclasses import replace
from typing import Final, NamedTuple

import structlog
from nats.aio.msg import Msg
from nats.js import api
from nats.js.errors import APIError, NotFoundError, ServiceUnavailableError

from gateway.cluster.nats.connection import TIMEOUT_S, NatsConnection, UnavailableError

_WRONG_LAST_SEQUENCE: Final = (10071, 10164)
_NOT_CLUSTERED: Final = 10074
_NO_MESSAGE: Final = 10037
_NO_ROOM: Final = (10002, 10028, 10047)  # in the account, in memory, on disk
_REPLICAS: Final = 3
_READ_MESSAGES: Final = 256
_READ_BYTES: Final = 4 * 1024 * 1024

log = structlog.get_logger()


class StaleError(Exception):
    """The key is not at the revision that the write named. Nothing was written."""


class NoRoomError(UnavailableError):
    """The account or the servers have no storage for a new stream."""


class Stored(NamedTuple):
    key: str
    revision: int  # its sequence number in the stream
    data: bytes


class Stream:
    def __init__(self, connection: NatsConnection, name: str, limits: api.StreamConfig) -> None:
        self.connection = connection
        self.name = f"crossgate_{connection.name}_{name}"
        self.rollback_count = 0
        self.missing_replicas = 0
        self.republished = connection.subject("stored", name, ">")
        self._prefix = connection.subject(name, "")
        self._everything = connection.subject(name, ">")
        self._config = replace(
            limits,
            name=self.name,
            subjects=[self._everything],
            storage=limits.storage or api.StorageType.FILE,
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
        self._check_replicas(info.config.num_replicas or 1)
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

    def note_rollback(self, detail: str) -> None:
        self.rollback_count += 1
        log.error("NATS has lost acknowledged messages", stream=self.name, detail=detail)

    def _check_replicas(self, replicas: int) -> None:
        wanted = min(_REPLICAS, self.connection.server_count)
        if replicas < wanted and wanted - replicas != self.missing_replicas:
            log.warning(
                "a stream has too few replicas",
                stream=self.name,
                detail=f"it has {replicas}; run `nats stream edit {self.name} --replicas {wanted}`",
            )
        self.missing_replicas = max(0, wanted - replicas)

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
                try:
                    return await manager.add_stream(replace(config, num_replicas=_REPLICAS))
                except APIError as error:
                    if error.err_code != _NOT_CLUSTERED:
                        raise
                    return await manager.add_stream(replace(config, num_replicas=1))
            except APIError as error:
                kind = NoRoomError if error.err_code in _NO_ROOM else UnavailableError
                raise kind(f"cannot make {self.name}: {error.description}") from None
