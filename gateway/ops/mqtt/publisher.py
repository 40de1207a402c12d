"""MQTT, as the gateway sees it: a process to keep running, and a position to remember.

Following a busy journal takes a good part of a core, and a thread would take it from the order path by way of
the GIL. So the work is done in a process of its own (`follower`).

The position is the last record published. It is stored in the journal's next record, so it costs no write,
cannot be ahead of the records that survive a crash, and reaches a standby with them.
"""

import asyncio
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import Final

import msgspec
import structlog
from prometheus_client import Metric

from gateway.errors import InputError
from gateway.inputs.config import Config
from gateway.inputs.tls import client_context
from gateway.ops.metrics.page import counter, gauge, only
from gateway.ops.mqtt.pipe import DRAIN_S, HEARTBEAT_S, Report, Settings, line_of
from gateway.proxy.gateway import Gateway

_POSITION_KEY: Final = "mqtt/position"
_FORMAT: Final = 1
_SAVE_EVERY_RECORDS: Final = 1000  # when they hold nothing to publish
_RESTART_PAUSE_S: Final = 2.0
_EXIT_PATIENCE_S: Final = DRAIN_S + 2
_CLIENT_ID_LENGTH: Final = 23  # the longest that every broker must accept

log = structlog.get_logger()


class Publisher:
    """Make it before the service starts, and cancel `run` after it has stopped. It is a metrics collector."""

    def __init__(self, config: Config, gateway: Gateway) -> None:
        """Raises InputError for a secret or a certificate that cannot be read."""
        assert config.mqtt is not None
        self._folder = config.state_dir / "journal"
        self._mqtt = config.mqtt
        self._gateway = gateway
        self._journal = gateway.journal
        self._password = self._mqtt.password.read() if self._mqtt.password else None
        client_context(self._mqtt.tls)
        self.is_connected = False
        self._after = self._saved = self._load_position()
        self._save_position()
        self._published = 0
        self._dropped_records = 0
        self._trouble: str | None = None

    async def run(self) -> None:
        """Until cancelled. Then it takes up to a few seconds to publish what is left."""
        while True:
            try:
                status = await self._run_follower()
                if status or self._trouble is None:
                    self._warn(f"its process ended with status {status}, and is started again")
            except OSError as error:
                self._warn(f"its process cannot be started: {error}")
            await asyncio.sleep(_RESTART_PAUSE_S)

    def collect(self) -> Iterator[Metric]:
        yield gauge("mqtt_connected", "1 while connected to the broker.", only(int(self.is_connected)))
        yield gauge(
            "mqtt_backlog_records",
            "Journal records from the oldest unpublished event on.",
            only(max(0, self._journal.last - self._after)),
        )
        yield counter("mqtt_published", "Events that the broker has acknowledged.", only(self._published))
        yield counter(
            "mqtt_dropped_records",
            "Journal records that retention removed before they were read.",
            only(self._dropped_records),
        )

    async def _run_follower(self) -> int:
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", "gateway.ops.mqtt.follower"),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
            start_new_session=True,  # out of the reach of Ctrl-C
        )
        assert process.stdin is not None and process.stdout is not None
        reports = asyncio.create_task(self._read_reports(process.stdout))
        try:
            line = line_of(self._settings())
            while not (reports.done() or process.stdin.is_closing()):
                process.stdin.write(line)
                line = b"\n"
                await asyncio.wait([reports], timeout=HEARTBEAT_S)
        finally:
            process.stdin.close()
            await asyncio.wait([reports], timeout=_EXIT_PATIENCE_S)
            if not reports.done():
                with suppress(ProcessLookupError):
                    process.kill()
            await reports
            status = await process.wait()
            self.is_connected = False
        return status

    def _settings(self) -> Settings:
        mqtt = self._mqtt
        tls = None if mqtt.tls is None else {key: str(path) for key, path in mqtt.tls if path is not None}
        return Settings(
            journal=str(self._folder),
            after=self._after,
            host=mqtt.broker.host,
            port=mqtt.broker.port,
            prefix=mqtt.topic_prefix,
            client_id=mqtt.client_id or f"crossgate{self._journal.identity}"[:_CLIENT_ID_LENGTH],
            username=mqtt.username,
            password=self._password,
            tls=tls,
            sessions={name: session.is_up for name, session in self._gateway.sessions.items()},
        )

    async def _read_reports(self, follower: asyncio.StreamReader) -> None:
        decode = msgspec.json.Decoder(Report).decode
        while (line := await follower.readline()).endswith(b"\n"):
            self._on_report(decode(line))

    def _on_report(self, report: Report) -> None:
        if report.is_connected and not self.is_connected:
            self._trouble = None
            log.info("MQTT connected", broker=str(self._mqtt.broker))
        self.is_connected = report.is_connected
        self._after = max(self._after, report.after)
        self._published += report.published
        self._dropped_records += report.dropped_records
        if report.dropped_records:
            log.warning("MQTT missed records that were past retention", count=report.dropped_records)
        if report.published or report.dropped_records or self._after >= self._saved + _SAVE_EVERY_RECORDS:
            self._save_position()
        if report.trouble is not None:
            self._warn(report.trouble)

    def _warn(self, trouble: str) -> None:
        if trouble != self._trouble:
            self._trouble = trouble
            log.warning("MQTT is not publishing", broker=str(self._mqtt.broker), detail=trouble)

    def _load_position(self) -> int:
        """The first run with MQTT does not publish the past."""
        saved = self._journal.facts.get(_POSITION_KEY)
        if saved is None:
            return self._journal.last
        position = msgspec.json.decode(saved)
        if position["format"] > _FORMAT:
            raise InputError(
                f"the MQTT position in {self._folder} is in format {position['format']}, and "
                f"this Crossgate reads up to format {_FORMAT}. Use the release that wrote it, or a later one."
            )
        return int(position["after"])

    def _save_position(self) -> None:
        self._saved = self._after
        self._journal.set_fact(_POSITION_KEY, msgspec.json.encode({"format": _FORMAT, "after": self._after}))
