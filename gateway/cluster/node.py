"""One node: it stands by until it has the lease, serves until it loses it, and stands by again."""

import asyncio
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractAsyncContextManager
from typing import Any, Final

import structlog
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from gateway.clock import SECOND
from gateway.cluster.ledger.joining import SharedLedger
from gateway.cluster.ledger.mirror import Mirror
from gateway.cluster.nats.connection import TIMEOUT_S, NatsConnection
from gateway.cluster.nats.presence import Presence
from gateway.cluster.standby.copying import CopyServer
from gateway.cluster.standby.lease import Lease, LeaseLostError, Takeover, log_of
from gateway.cluster.standby.node_record import NodeRecord
from gateway.cluster.standby.primary import Primary
from gateway.cluster.standby.standby import Standby
from gateway.cluster.standby.terms import Terms
from gateway.cluster.standby.watchdog_control import WatchdogControl
from gateway.cluster.tasks import alongside, cancel, until
from gateway.inputs.config import Config
from gateway.proxy.service import Service
from gateway.rulebook.reference import Reference

_EXCHANGE_PATIENCE_S: Final = 5.0
_REPLICATION_PATIENCE_S: Final = 3.0

log = structlog.get_logger()


class ClusterNode:
    """`run` is the node's whole life. It is also a Prometheus collector."""

    def __init__(
        self,
        config: Config,
        reference: Callable[[], Reference],
        watching: Callable[[Service], AbstractAsyncContextManager[None]],
    ) -> None:
        """`watching` surrounds the life of each Service. It must neither start nor stop it."""
        assert config.cluster is not None
        self._config = config
        self._settings = config.cluster
        self._reference = reference
        self._watching = watching
        self._connection = NatsConnection(config.cluster)
        self._presence = Presence(self._connection, config, config.cluster.node)
        self._mirror = Mirror(self._connection, lambda: reference().rulebook.values.rfq_memory_ns)
        self._log = log_of(self._connection, self._presence.group)
        self._standby: Standby | None = None
        self._primary: Primary | None = None
        self._terms: Terms | None = None
        self._times_served = 0

    async def run(self, stopping: asyncio.Event) -> None:
        """Raises InputError for what it cannot wait out, such as a FIX port that is in use."""
        connection, presence, mirror = self._connection, self._presence, self._mirror
        node_record = NodeRecord(self._config.state_dir, presence.node, presence.group)
        terms = self._terms = Terms(node_record, presence, connection, mirror.marker)
        async with alongside(
            connection.run(),
            presence.send_heartbeats(),
            mirror.follower.run(),
            mirror.marker.run(mirror.follower, mirror.note_restart),
        ):
            try:
                while not stopping.is_set():
                    lease = Lease(
                        self._log, presence, node_record, terms, int(self._settings.lease_s * SECOND)
                    )
                    if (takeover := await self._stand_by(lease, node_record, stopping)) is not None:
                        await self._serve(takeover, lease, node_record, stopping)
            finally:
                presence.role = "gone"
                await presence.send_heartbeat()

    async def is_replicated(self) -> bool:
        """Waits a moment for all that is in the journal to be where the next primary would find it."""
        if (primary := self._primary) is None:
            return False
        record = primary.gate.last_record
        await until(lambda: primary.gate.is_replicated(record), _REPLICATION_PATIENCE_S)
        return primary.gate.is_replicated(record)

    def status(self) -> dict[str, Any]:
        presence, primary = self._presence, self._primary
        trouble = self._mirror.follower.trouble
        if primary is None:
            state = f"standing by: {self._standby.reason if self._standby else 'taking over'}"
        elif not primary.gate.may_send():
            state = "is sending nothing until its lease is renewed" + (
                f": {self._doubt}" if self._doubt else ""
            )
        elif self._is_standby_ready:
            state = f"serves, with {' and '.join(sorted(presence.partners('ready')))} standing by"
        else:
            state = "serves, with no standby ready"
        if trouble and primary is not None:
            state += f"; NATS is out of reach: {trouble}"
        is_well = presence.role == "ready" if primary is None else primary.gate.may_send()
        others = presence.others()
        return {
            "summary": f"Node {presence.node} {'is ' if primary is None else ''}{state}",
            "healthy": is_well and not trouble,
            "node": presence.node,
            "group": presence.group,
            "connected": not trouble,
            "serving": self._is_serving,
            "standby_ready": self._is_standby_ready,
            "others": [
                {"node": heartbeat.node, "group": heartbeat.group, "role": heartbeat.role}
                for heartbeat in others
            ],
        }

    def collect(self) -> Iterator[Metric]:
        gate = self._primary.gate if self._primary else None
        for name, about, value in (
            ("connected", "Whether JetStream answers.", not self._mirror.follower.trouble),
            ("serving", "Whether this node holds the lease on its routes.", self._is_serving),
            (
                "standby_ready",
                "Whether a standby could take this node's routes over.",
                self._is_standby_ready,
            ),
            (
                "lease_in_doubt",
                "Whether it does not serve since NATS may have lost the lease.",
                bool(self._doubt),
            ),
            ("nodes", "Nodes that this one hears, with itself.", 1 + len(self._presence.others())),
            ("unreplicated_bytes", "Journal that output is waiting for.", gate.waiting_bytes if gate else 0),
        ):
            yield GaugeMetricFamily(f"crossgate_cluster_{name}", about, int(value))
        yield CounterMetricFamily(
            "crossgate_cluster_terms", "Times that it has begun to serve.", self._times_served
        )
        rollbacks = CounterMetricFamily(
            "crossgate_cluster_rollbacks", "Times that a stream had lost messages.", labels=["stream"]
        )
        missing = GaugeMetricFamily(
            "crossgate_cluster_missing_replicas",
            "Replicas that a stream should have more.",
            labels=["stream"],
        )
        for label, stream in (("ledger", self._mirror.stream), ("log", self._log)):
            rollbacks.add_metric([label], stream.rollback_count)
            missing.add_metric([label], stream.missing_replicas)
        yield from (rollbacks, missing)

    @property
    def _doubt(self) -> str:
        return self._terms.doubt if self._terms else ""

    @property
    def _is_serving(self) -> bool:
        return self._primary is not None and self._primary.gate.may_send()

    @property
    def _is_standby_ready(self) -> bool:
        if self._primary is None:
            return self._presence.role == "ready"
        return self._primary.gate.is_in_use and bool(self._presence.partners("ready"))

    async def _stand_by(
        self, lease: Lease, node_record: NodeRecord, stopping: asyncio.Event
    ) -> Takeover | None:
        standby = self._standby = Standby(self._config, lease, node_record, self._presence)
        standing_by = asyncio.create_task(standby.run())
        stopped = asyncio.create_task(stopping.wait())
        try:
            await asyncio.wait([standing_by, stopped], return_when=asyncio.FIRST_COMPLETED)
            return standing_by.result() if standing_by.done() else None
        finally:
            await cancel(standing_by, stopped)
            standby.close()
            self._standby = None

    async def _serve(
        self, takeover: Takeover, lease: Lease, node_record: NodeRecord, stopping: asyncio.Event
    ) -> None:
        follower, began_ns = self._mirror.follower, time.monotonic_ns()
        follower.look_now()  # to learn of a halt before any order can pass
        await until(lambda: follower.current_ns > began_ns or not self._connection.is_connected, TIMEOUT_S)
        service = Service(self._config, self._reference())
        try:
            primary = Primary(service, lease, node_record, self._presence, takeover)
            async with self._watching(service):
                try:
                    await self._serve_until_stopped(service, primary, stopping)
                finally:
                    self._primary, self._presence.role = None, "waiting"
                    primary.gate.shut()
                    service.shell.after_step = None  # what happens from here on is not in the journal
                    await service.abort("this node no longer serves")
        except LeaseLostError as error:
            log.warning("stopped serving", detail=str(error))
        finally:
            service.gateway.journal.close()

    async def _serve_until_stopped(self, service: Service, primary: Primary, stopping: asyncio.Event) -> None:
        connection, presence = self._connection, self._presence
        ledger = SharedLedger(service, self._mirror, presence, primary.gate.may_send)
        watchdog = WatchdogControl(service.shell, self._settings.lease_s, lambda: primary.gate.is_in_use)
        copy_server = CopyServer(connection, self._config.state_dir / "journal")
        async with (
            connection.listening(connection.subject("copy", presence.run), copy_server.on_request),
            ledger.joined(),
            alongside(primary.run(), primary.watch(), watchdog.run()),
        ):
            self._primary, presence.role = primary, "serving"
            self._times_served += 1
            await self._start(service, primary.gate.is_in_use, stopping)
            await stopping.wait()
            await service.stop()
            await ledger.flush()
            primary.leave()
            await until(lambda: primary.has_left, TIMEOUT_S)

    async def _start(self, service: Service, is_takeover: bool, stopping: asyncio.Event) -> None:
        if is_takeover:
            # A trader that came back before its exchange session would have its resent orders refused.
            exchanges = [session for session in service.gateway.sessions.values() if session.is_initiator]
            await until(lambda: not self._presence.partners("serving", within_ns=SECOND), TIMEOUT_S)
            service.dial()
            await until(
                lambda: stopping.is_set() or all(end.is_up for end in exchanges), _EXCHANGE_PATIENCE_S
            )
            await service.listen()
        else:
            await service.start()
        service.log_listening()
