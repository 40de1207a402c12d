"""The connection to NATS. Nothing is buffered while it is down, so nothing stale goes out when it is back."""

import asyncio
import contextlib
import itertools
import random
import ssl
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from typing import Any, Final

import nats.errors
import structlog
from nats.aio.client import Client, RawCredentials
from nats.aio.msg import Msg
from nats.aio.subscription import Subscription

from gateway.clock import SECOND
from gateway.inputs.config import Cluster
from gateway.inputs.credentials import read_credentials
from gateway.inputs.tls import client_context
from gateway.net.link import describe

Handler = Callable[[Msg], Awaitable[None]]

TIMEOUT_S: Final = 1.0
RETRY_S: Final = 0.1

_OLDEST_SERVER: Final = (2, 11)  # for reads in batches, and a lifetime for each message
_STUCK_NS: Final = 2 * SECOND
_CONNECT_TIMEOUT_S: Final = 2
_ENVELOPE_BYTES: Final = 1024  # headers, and the fields around a part
_MAX_PART_BYTES: Final = 512 * 1024
_MAX_UNREAD_BYTES: Final = 32 * 1024 * 1024

log = structlog.get_logger()


class UnavailableError(Exception):
    """No answer came. If it was a write, it may yet have taken effect."""


class NatsConnection:
    def __init__(self, settings: Cluster) -> None:
        """Raises InputError for a secret or a certificate that cannot be read."""
        self.name = settings.name
        self.trouble = "not connected yet"  # why there is no connection
        self.connected_ns = 0  # when the present connection, or the last, began
        self.refused_ns = 0  # when a machine last answered that its server is not running
        self._urls = settings.nats
        self._ending = asyncio.Event()
        self._options = _options_of(settings)
        self._client = Client()
        self._handlers: dict[str, Handler] = {}
        self._subscriptions: dict[str, Subscription] = {}
        self._is_ready = False

    def subject(self, *tokens: str) -> str:
        return ".".join(("crossgate", self.name, *tokens))

    @property
    def is_connected(self) -> bool:
        return self._is_ready and self._client.is_connected

    @property
    def part_bytes(self) -> int:
        """How much of the journal fits in one message."""
        return min(_MAX_PART_BYTES, self._client.max_payload - _ENVELOPE_BYTES)

    @property
    def server_count(self) -> int:
        """Those in the config, or those that the server knows of. It lists itself too, by its address."""
        return max(len(set(self._urls)), len({url.netloc for url in self._client.discovered_servers}))

    def leave_if_stuck(self, well_ns: int, patience_ns: int = _STUCK_NS) -> None:
        """Nothing has worked since that time. The server may be cut off from the others, so try the next."""
        if len(self._urls) > 1 and time.monotonic_ns() - max(well_ns, self.connected_ns) > patience_ns:
            self._ending.set()

    async def run(self) -> None:
        """Stay connected to one of the configured servers. Those that a server advertises are not used."""
        urls = random.sample(self._urls, len(self._urls))
        reported: dict[str, str] = {}
        for url in itertools.cycle(urls):
            try:
                await self._stay_connected(url)
                reported.clear()
                problem = "the connection was lost"
            except UnavailableError as error:
                problem = str(error)
            self.trouble = f"{url}: {problem}"
            if reported.get(url) != problem:
                reported[url] = problem
                log.warning("cannot reach NATS", server=url, detail=problem)
            await asyncio.sleep(RETRY_S / 5 if len(reported) < len(urls) else 3 * RETRY_S)

    @contextlib.contextmanager
    def client(self) -> Iterator[Client]:
        """Whatever goes wrong with NATS inside becomes an UnavailableError."""
        if not self.is_connected:
            raise UnavailableError(self.trouble)
        try:
            yield self._client
        except (nats.errors.Error, OSError) as error:
            raise UnavailableError(_explain(error)) from None

    async def publish(self, subject: str, data: bytes) -> None:
        """Delivered at most once: with no connection, the message is dropped."""
        with contextlib.suppress(UnavailableError), self.client() as client:
            await client.publish(subject, data)

    async def request(self, subject: str, data: bytes, timeout_s: float = TIMEOUT_S) -> bytes:
        with self.client() as client:
            return (await client.request(subject, data, timeout_s)).data

    @contextlib.asynccontextmanager
    async def listening(self, subject: str, handler: Handler) -> AsyncIterator[None]:
        """Subscribe on this connection and every later one, until the block ends."""
        self._handlers[subject] = handler
        try:
            with contextlib.suppress(UnavailableError), self.client():
                await self._subscribe(subject)
            yield
        finally:
            del self._handlers[subject]
            if (subscription := self._subscriptions.pop(subject, None)) is not None:
                with contextlib.suppress(UnavailableError), self.client():
                    await subscription.unsubscribe()

    async def _subscribe(self, subject: str) -> None:
        self._subscriptions[subject] = await self._client.subscribe(
            subject, cb=self._handlers[subject], pending_bytes_limit=_MAX_UNREAD_BYTES
        )

    async def _stay_connected(self, url: str) -> None:
        client = self._client = Client()
        ending = asyncio.Event()
        errors: list[Exception] = []

        async def on_error(error: Exception) -> None:
            # A subscriber that falls behind loses messages, which every reader here makes up for.
            is_news = not isinstance(error, nats.errors.SlowConsumerError) and repr([error]) != repr(errors)
            if is_news and self._is_ready:
                log.warning("NATS error", server=url, detail=_explain(error))
            if isinstance(error, ConnectionRefusedError):
                self.refused_ns = time.monotonic_ns()
            errors[:] = [error]

        async def on_closed() -> None:
            ending.set()

        try:
            try:
                async with asyncio.timeout(_CONNECT_TIMEOUT_S):  # nats-py would try twice
                    await client.connect(url, error_cb=on_error, closed_cb=on_closed, **self._options)
                _check_version(client)
                self._subscriptions.clear()
                while missing := self._handlers.keys() - self._subscriptions.keys():
                    await self._subscribe(missing.pop())
            except Exception as error:  # nats-py passes on those of TLS, nkeys and its parser
                raise UnavailableError(_explain(errors[0] if errors else error)) from None
            self._is_ready, self._ending, self.connected_ns = True, ending, time.monotonic_ns()
            log.info("connected to NATS", server=url)
            while client.is_connected and not ending.is_set():
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(TIMEOUT_S):
                        await ending.wait()
        finally:
            self._is_ready = False
            with contextlib.suppress(Exception):  # closing one that never opened fails in many ways
                async with asyncio.timeout(TIMEOUT_S / 4):
                    await client.close()


def _options_of(settings: Cluster) -> dict[str, Any]:
    return {
        "name": f"crossgate {settings.node}",
        "user": settings.username,
        "password": settings.password.read() if settings.password else None,
        "token": settings.token.read() if settings.token else None,
        "user_credentials": settings.credentials and RawCredentials(read_credentials(settings.credentials)),
        "tls": client_context(settings.tls),
        "allow_reconnect": False,
        "max_reconnect_attempts": 1,
        "reconnect_time_wait": 0,
        "connect_timeout": _CONNECT_TIMEOUT_S,
        "ping_interval": 1,  # so that a server that has frozen is left within seconds
        "flush_timeout": TIMEOUT_S,
    }


def _check_version(client: Client) -> None:
    version = client.connected_server_version
    if (version.major, version.minor) < _OLDEST_SERVER:
        oldest = ".".join(map(str, _OLDEST_SERVER))
        raise UnavailableError(f"this is nats-server {version.major}.{version.minor}; use {oldest} or newer")


def _explain(error: Exception) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({error.verify_message}); check cluster.tls.ca"
    if "authorization" in str(error).lower():
        return "it refused the credentials; check cluster.username and password, token or credentials"
    if isinstance(error, TimeoutError):
        return "no answer in time"
    if isinstance(error, OSError):
        return describe(error)
    return str(error).removeprefix("nats: ") or type(error).__name__
