"""`crossgate run`: the gateway."""

import asyncio
import signal
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import structlog
import typer
import uvloop

from gateway.inputs.config import Config, load_config
from gateway.inputs.reference import load_reference
from gateway.logs import configure_logging
from gateway.proxy.service import Service, calm_collector
from gateway.proxy.shell import Address

log = structlog.get_logger()


@dataclass(frozen=True)
class Running:
    service: Service
    fix: Address
    http: Address | None


def run(
    config: Annotated[Path, typer.Option("--config", help="The gateway's config.")] = Path("crossgate.toml"),
) -> None:
    """Run the gateway until SIGTERM or Ctrl-C."""
    loaded = load_config(config)
    configure_logging()
    uvloop.run(_serve(loaded))


@asynccontextmanager
async def running(config: Config) -> AsyncIterator[Running]:
    reference = load_reference(config)
    service = Service(config, reference)
    try:
        await service.start()
        assert service.address is not None
        yield Running(service, service.address, None)
    finally:
        await service.stop()


async def _serve(config: Config) -> None:
    stopping = asyncio.Event()
    for signal_number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(signal_number, stopping.set)
    async with running(config) as gateway:
        calm_collector()
        log.warning(gateway.service.gateway.guard.reference.rulebook.amended_warning)
        log.info("gateway listening", fix=str(gateway.fix), http=str(gateway.http), routes=len(config.routes))
        await stopping.wait()
    log.info("gateway stopped")
