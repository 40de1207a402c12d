"""One running process, as its operator sees it. In a cluster, its Service comes and goes with its lease."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import nullcontext
from functools import partial
from typing import Any, Final

import structlog
from prometheus_client import CollectorRegistry, Metric

from gateway.clock import SECOND, read_clock
from gateway.errors import InputError
from gateway.guard.decision import Decision
from gateway.ilink3.session.initiator import Initiator
from gateway.inputs.certificates import certificate_expiries, expiry_warnings
from gateway.inputs.config import Config
from gateway.inputs.reload import StarvedError, load_in_child
from gateway.ops.metrics.page import gauge
from gateway.proxy import control
from gateway.proxy.service import Service
from gateway.rulebook.reference import Reference

KEPT_DECISIONS: Final = 500

log = structlog.get_logger()


class Node:
    def __init__(self, config: Config, reference: Reference) -> None:
        self.config = config
        self.reference = reference  # the latest that loaded well
        self.service: Service | None = None
        # Cheap to call. It gives at least "summary", one line for people, and "healthy".
        self.cluster: Callable[[], Mapping[str, Any]] | None = None
        self.certificate_expiries = certificate_expiries(config)
        # Whether the journal as it is now has reached the standby, if there is one. It waits a moment.
        self.is_replicated: Callable[[], Awaitable[bool]] | None = None
        self.registry = CollectorRegistry()  # what /metrics serves
        self.registry.register(self)
        self.started = read_clock()
        self.decisions: deque[Decision] = deque(maxlen=KEPT_DECISIONS)  # oldest first
        self.decision_count = 0
        self.reload_error: str | None = None  # until a reload succeeds
        self._reloading = asyncio.Lock()

    def attach(self, service: Service) -> None:
        self.service = service
        service.on_decision.append(self._decided)

    def detach(self) -> None:
        if self.service is not None:
            self.service.on_decision.remove(self._decided)
            self.service = None

    def collect(self) -> Iterator[Metric]:
        yield gauge(
            "certificate_expiry_timestamp_seconds",
            "When the file of certificates that this setting names expires.",
            [({"setting": key}, it // SECOND) for key, it in self.certificate_expiries.items() if it],
        )

    def expiry_warnings(self, wall_ns: int) -> list[str]:
        keys = {
            f"the iLink 3 key of {it.name}": it.key_expiry_ns
            for it in (self.service.gateway.sessions.values() if self.service else ())
            if isinstance(it, Initiator) and it.key_expiry_ns
        }
        return list(expiry_warnings({**self.certificate_expiries, **keys}, wall_ns))

    def change(self, body: control.Body, by: str) -> str:
        service = self.service
        if service is None:
            raise control.ConflictError("this node is not serving; ask the one that is")
        if service.gateway.engine.is_stopping:
            raise control.ConflictError("the gateway is stopping")
        return service.step(partial(control.perform, service.gateway, body, by))

    async def reload(self, by: str) -> str:
        """Read the rule, instrument and consent files again. If one is bad, nothing changes."""
        async with self._reloading:
            try:
                reference = await self._load()
            except Exception as error:  # even a loader's own fault must leave the next reload possible
                problem = self.reload_error = str(error) if isinstance(error, InputError) else repr(error)
                log.warning("reload failed: the old files stay in force", detail=problem, by=by)
                raise InputError(f"nothing was reloaded: {problem}") from None
            self.reference, self.reload_error = reference, None
            for warning in reference.rulebook.warnings:
                log.warning(warning)
            if (service := self.service) is not None and not service.gateway.engine.is_stopping:
                return service.step(partial(control.reload, service.gateway, reference, by))
            done = control.describe_reload(reference, read_clock())
            log.info("reload", detail=done, by=by)
            return done

    async def _load(self) -> Reference:
        # A gateway that polls leaves no idle time on its core, which may be the only one that the child has.
        with self.service.without_polling() if self.service else nullcontext():
            try:
                return await load_in_child(self.config, when_idle=True)
            except StarvedError:
                log.warning("reload starts again at normal priority: the machine has no idle time")
                return await load_in_child(self.config, when_idle=False)

    def _decided(self, decision: Decision) -> None:
        self.decisions.append(decision)
        self.decision_count += 1
