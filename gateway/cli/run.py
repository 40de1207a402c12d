"""`crossgate run`: the gateway."""

import asyncio
import signal
from collections.abc import AsyncIterator, Coroutine
from contextlib import AsyncExitStack, asynccontextmanager, closing, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Final

import structlog
import typer
import uvloop

from gateway.clock import read_clock
from gateway.errors import InputError
from gateway.inputs.certificates import security_warnings
from gateway.inputs.config import Config, load_config
from gateway.inputs.preflight import preflight
from gateway.inputs.reference import load_reference
from gateway.inputs.reload import mapped
from gateway.logs import configure_logging
from gateway.net.shell import Address
from gateway.ops.http.server import http_server
from gateway.ops.metrics.metrics import Metrics
from gateway.ops.mqtt.publisher import Publisher
from gateway.ops.node import Node
from gateway.ops.retrying import retrying, try_ports
from gateway.proxy.service import Service, tune_gc

_RETRY_PAUSE_S: Final = 0.5
_CLUSTER_RETRY_PAUSE_S: Final = 5.0  # each try may take the lease, and log on to the exchange

log = structlog.get_logger()


@dataclass(frozen=True)
class Running:
    node: Node
    service: Service
    http: Address

    @property
    def fix(self) -> Address:
        return self.service.addresses["fix"]


def run(
    config: Annotated[Path, typer.Option("--config", help="The gateway's config.")] = Path("crossgate.toml"),
    retry_s: Annotated[
        float,
        typer.Option(
            min=0, metavar="SECONDS", help="How long to wait out a busy port or a full disk; inf is for ever."
        ),
    ] = 3,
) -> None:
    """Run the gateway until SIGTERM or Ctrl-C. SIGHUP reloads rules, instruments and consent."""
    loaded = load_config(config)
    configure_logging()
    uvloop.run(_serve(loaded, retry_s))


@asynccontextmanager
async def running(config: Config) -> AsyncIterator[Running]:
    """All that `run` starts on one machine. HTTP comes first, so a port in use leaves the journal alone."""
    node = Node(config, mapped(load_reference(config)))
    async with http_server(node) as http:
        service = Service(config, node.reference)
        with closing(service.gateway.journal):
            async with _watching(node, service):
                try:
                    await service.start()
                    yield Running(node, service, http)
                finally:
                    await service.stop()


@asynccontextmanager
async def _watching(node: Node, service: Service) -> AsyncIterator[None]:
    """Metrics and MQTT. Start and stop the Service inside this, so that they see how its holds ended."""
    async with AsyncExitStack() as watchers:
        metrics = Metrics(service)
        publisher = Publisher(node.config, service.gateway) if node.config.mqtt else None
        if publisher is not None:
            metrics.registry.register(publisher)
        node.registry.register(metrics.registry)
        watchers.callback(node.registry.unregister, metrics.registry)
        node.attach(service)
        watchers.callback(node.detach)
        await watchers.enter_async_context(_in_background("metrics", metrics.run()))
        if publisher is not None:
            await watchers.enter_async_context(_in_background("MQTT", publisher.run()))
        yield


@asynccontextmanager
async def _in_background(name: str, work: Coroutine[None, None, None]) -> AsyncIterator[None]:
    """A fault in it is logged at once, and does not stop the trading."""

    def ended(task: asyncio.Task[None]) -> None:
        if not task.cancelled() and (error := task.exception()) is not None:
            log.error("a background task failed", task=name, exc_info=error)

    task = asyncio.create_task(work)
    task.add_done_callback(ended)
    try:
        yield
    finally:
        task.cancel()
        await asyncio.wait([task])


async def _serve(config: Config, retry_s: float) -> None:
    loop, stopping, hung_up = asyncio.get_running_loop(), asyncio.Event(), asyncio.Event()
    loop.add_signal_handler(signal.SIGTERM, stopping.set)
    loop.add_signal_handler(signal.SIGINT, stopping.set)
    loop.add_signal_handler(signal.SIGHUP, hung_up.set)
    serve = partial(_serve_in_cluster if config.cluster else _serve_alone, config, stopping, hung_up)
    await retrying(serve, stopping, retry_s, _CLUSTER_RETRY_PAUSE_S if config.cluster else _RETRY_PAUSE_S)
    log.info("gateway stopped")


async def _serve_alone(config: Config, stopping: asyncio.Event, hung_up: asyncio.Event) -> None:
    try_ports(config, "http", "fix", "ilink3")
    async with running(config) as gateway, _in_background("reload", _reload_on(hung_up, gateway.node)):
        tune_gc()
        _log_warnings(gateway.node)
        gateway.service.log_listening(http=str(gateway.http))
        await stopping.wait()


async def _serve_in_cluster(config: Config, stopping: asyncio.Event, hung_up: asyncio.Event) -> None:
    try_ports(config, "http")  # the others may be the serving node's, until this one takes over
    # A standby uses most of its config only when it takes over, which is too late to find a mistake.
    node = Node(config, mapped(preflight(config)))
    from gateway.cluster.node import ClusterNode

    cluster_node = ClusterNode(config, lambda: node.reference, partial(_watching, node))
    node.cluster, node.is_replicated = cluster_node.status, cluster_node.is_replicated
    node.registry.register(cluster_node)
    async with http_server(node) as http, _in_background("reload", _reload_on(hung_up, node)):
        tune_gc()
        _log_warnings(node)
        log.info("joining the cluster", http=str(http), routes=len(config.routes))
        await cluster_node.run(stopping)


def _log_warnings(node: Node) -> None:
    log.warning(node.reference.rulebook.amended_warning)
    for warning in security_warnings(node.config, read_clock().wall_ns):
        log.warning(warning)


async def _reload_on(asked: asyncio.Event, node: Node) -> None:
    while await asked.wait():
        asked.clear()
        with suppress(InputError):  # the node has logged it
            await node.reload("SIGHUP")
