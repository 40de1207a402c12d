"""The MQTT process: it follows the journal and publishes. `publisher.Publisher` starts it."""

import asyncio
import os
import secrets
import signal
import sys
import time
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import Final

import aiomqtt
import msgspec

from gateway.errors import InputError
from gateway.inputs.config import ClientTls
from gateway.inputs.tls import client_context
from gateway.journal import Reader
from gateway.ops.mqtt.pipe import DRAIN_S, SILENCE_S, Report, Settings, line_of
from gateway.ops.mqtt.retained import Retained
from gateway.ops.mqtt.topics import Message, Topics

_QOS: Final = 1
_IN_FLIGHT: Final = 64
_SLICE_RECORDS: Final = 2000  # between turns of the loop
_POLL_S: Final = 0.05
_KEEPALIVE_S: Final = 10
_FIRST_PAUSE_S: Final = 0.1
_LONGEST_PAUSE_S: Final = 5.0
_NICENESS: Final = 10
_MAX_SETTINGS_BYTES: Final = 16 * 1024 * 1024


class Follower:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._tls = client_context(None if settings.tls is None else ClientTls.model_validate(settings.tls))
        self._reader = Reader(Path(settings.journal), settings.after)
        self._topics = Topics(settings.prefix, settings.sessions, self._new_id(), time.time_ns())
        self._waiting: deque[tuple[int, Message]] = deque()  # each with its record's number
        self._is_connected = False
        self._may_subscribe = True
        self._reported = Report(False, settings.after)
        self._skipped = 0
        self.is_ending = False

    async def run(self) -> None:
        pause_s = _FIRST_PAUSE_S
        while not self.is_ending:  # a standby may have taken over this client ID by then
            began_s, trouble = time.monotonic(), None
            try:
                await self._connect_and_publish()
            except* aiomqtt.MqttError as errors:
                trouble = str(errors.exceptions[0])
            self._is_connected = False
            if trouble is None:
                return
            self._read()
            self._report(trouble=trouble)
            was_steady = time.monotonic() - began_s > _LONGEST_PAUSE_S
            pause_s = _FIRST_PAUSE_S if was_steady else min(2 * pause_s, _LONGEST_PAUSE_S)
            await self._pause(pause_s)

    async def _pause(self, pause_s: float) -> None:
        """It goes on reading, so that records with nothing to publish do not count as backlog."""
        until_s = time.monotonic() + pause_s
        while time.monotonic() < until_s and not self.is_ending:
            has_read = self._read()
            await asyncio.sleep(0 if has_read else _POLL_S)

    async def _connect_and_publish(self) -> None:
        settings, offline = self._settings, self._topics.status(False)
        client = aiomqtt.Client(
            settings.host,
            settings.port,
            identifier=settings.client_id,
            username=settings.username,
            password=settings.password,
            tls_context=self._tls,
            will=aiomqtt.Will(offline.topic, offline.payload, _QOS, offline.retain),
            keepalive=_KEEPALIVE_S,
            max_inflight_messages=_IN_FLIGHT,
        )
        client.pending_calls_threshold = _IN_FLIGHT
        async with client, asyncio.TaskGroup() as tasks:
            retained = Retained(time.monotonic())
            listening = tasks.create_task(_listen(client, retained))
            await _send(client, self._topics.retained())
            await self._subscribe(client)
            await self._publish(client, retained)
            listening.cancel()

    async def _subscribe(self, client: aiomqtt.Client) -> None:
        """Some brokers answer a forbidden subscription by hanging up, so the next connection goes without."""
        if self._may_subscribe:
            self._may_subscribe = False
            await client.subscribe([(it, 0) for it in self._topics.retained_filters()])
        self._may_subscribe = True

    async def _publish(self, client: aiomqtt.Client, retained: Retained) -> None:
        self._is_connected = True
        while True:
            if not self.is_ending:  # by then, what has replaced ours may be the truth
                await _send(client, retained.to_repeat(self._topics, time.monotonic()))
            has_more = self._read()
            messages = [message for _, message in self._waiting]
            await _send(client, messages)
            self._waiting.clear()
            self._report(published=len(messages))
            if not (has_more or messages):
                if self.is_ending and not self._read():
                    break
                await asyncio.sleep(_POLL_S)
            else:
                await asyncio.sleep(0)
        downs = self._topics.all_down(self._new_id(), time.time_ns(), "the gateway has gone")
        await _send(client, [*downs, self._topics.status(False)])

    def _read(self) -> bool:
        """Whether it read anything."""
        before = self._reader.last
        for _ in range(_SLICE_RECORDS):
            if len(self._waiting) >= _IN_FLIGHT or (record := self._reader.next()) is None:
                break
            for event in record.events:
                self._waiting += [
                    (record.number, message) for message in self._topics.messages(event, record.wall_ns)
                ]
        return self._reader.last > before

    def _report(self, published: int = 0, trouble: str | None = None) -> None:
        after = self._waiting[0][0] - 1 if self._waiting else self._reader.last
        dropped, self._skipped = self._reader.skipped - self._skipped, self._reader.skipped
        report = Report(self._is_connected, after, published, dropped, trouble)
        if report != self._reported:
            self._reported = Report(self._is_connected, after)
            _write_report(report)

    def _new_id(self) -> str:
        """An ID for a message that comes from no journal event."""
        return f"{self._reader.identity}-{secrets.token_hex(8)}"


async def _send(client: aiomqtt.Client, messages: list[Message]) -> None:
    """Returns when the broker has acknowledged them all. Tasks start in order, so they leave in order."""
    for start in range(0, len(messages), _IN_FLIGHT):
        window = messages[start : start + _IN_FLIGHT]
        await asyncio.gather(
            *[client.publish(message.topic, message.payload, _QOS, message.retain) for message in window]
        )


async def _listen(client: aiomqtt.Client, retained: Retained) -> None:
    """It also fails as soon as the connection is lost, which a publish learns only by timing out."""
    try:
        async for message in client.messages:
            retained.hear(message.topic.value, message.payload)
    except aiomqtt.MqttError:
        raise aiomqtt.MqttError("the connection was lost") from None


def _write_report(report: Report) -> None:
    with suppress(BrokenPipeError):  # the gateway has died, and there is still something to publish
        os.write(sys.stdout.fileno(), line_of(report))


async def _wait_for_end(gateway: asyncio.StreamReader) -> None:
    """Until the gateway stops, dies or freezes."""
    with suppress(TimeoutError):
        while await asyncio.wait_for(gateway.readline(), SILENCE_S):
            pass


async def _follow() -> None:
    gateway = asyncio.StreamReader(_MAX_SETTINGS_BYTES)
    loop = asyncio.get_running_loop()
    await loop.connect_read_pipe(lambda: asyncio.StreamReaderProtocol(gateway), sys.stdin)
    if not (line := await gateway.readline()):
        return
    settings = msgspec.json.decode(line, type=Settings)
    try:
        follower = Follower(settings)
        work, end = loop.create_task(follower.run()), loop.create_task(_wait_for_end(gateway))
        await asyncio.wait([work, end], return_when=asyncio.FIRST_COMPLETED)
        follower.is_ending = True
        await asyncio.wait([work], timeout=DRAIN_S)
        if work.done():
            work.result()
    except* InputError as errors:
        _write_report(Report(False, settings.after, trouble=str(errors.exceptions[0])))
    # Exit without a DISCONNECT, so that the broker publishes our last will if we are still connected.
    os._exit(0)


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # it ends after the gateway, whose last events it publishes
    os.nice(_NICENESS)
    asyncio.run(_follow())
