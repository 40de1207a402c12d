"""A Gateway on real sockets and real clocks."""

import gc
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Final, TypeVar

import structlog

from gateway.clock import Instant, read_clock
from gateway.fix.session.listener import FixListener
from gateway.guard.decision import Decision, Verdict
from gateway.ilink3.session.listener import ILinkListener
from gateway.inputs.config import Config
from gateway.inputs.tls import client_context, server_context
from gateway.net.polling import Polling
from gateway.net.shell import Address, Shell
from gateway.proxy.gateway import Gateway, Notice, open_journal
from gateway.rulebook.reference import Reference

T = TypeVar("T")

_BOOT_ID: Final = Path("/proc/sys/kernel/random/boot_id")
_TIME_NAMESPACE_OFFSETS: Final = Path("/proc/self/timens_offsets")
_FIRST_PAUSE_S: Final = 0.1
_ROUTINE: Final = ("logged on", "logged out", "resend requested by the peer", "can be written again")
_NEED_AN_OPERATOR: Final = ("route stopped", "reports may be missing", "orders in doubt")
_ALARMING: Final = (Verdict.VIOLATION, Verdict.ALERT)

log = structlog.get_logger()


class Service:
    """Make it inside a running loop. It holds the journal from then until `stop` or `abort`."""

    def __init__(self, config: Config, reference: Reference) -> None:
        self.config = config
        self._server_tls = server_context(config.listen.tls)
        self._client_tls = {route.name: client_context(route.exchange.tls) for route in config.routes}
        now = read_clock()
        journal = open_journal(config, now, _clock_id())
        try:
            self.gateway = Gateway(config, reference, journal, now)
        except BaseException:
            journal.close()
            raise
        self.shell = Shell(self.gateway.engine)
        self.shell.after_step = self._after_step
        self.shell.polling = Polling(config.listen.poll_us * 1000)
        self.addresses: dict[str, Address] = {}  # where it listens, under the keys of [listen]
        # Watchers run after a step's bytes have left, and must not block.
        self.on_decision: list[Callable[[Decision], None]] = []
        self.on_notice: list[Callable[[Notice], None]] = []
        self.on_read: Callable[[Instant], None] | None = None  # given the time at which the read began

    async def start(self) -> None:
        self.shell.transmit(read_clock())
        await self.listen()
        self.dial()

    async def listen(self) -> None:
        listen, shell = self.config.listen, self.shell
        if listen.fix is not None:
            self.addresses["fix"] = await shell.listen(
                FixListener(shell.engine), listen.fix, self._server_tls
            )
        if listen.ilink3 is not None:
            self.addresses["ilink3"] = await shell.listen(
                ILinkListener(shell.engine), listen.ilink3, self._server_tls
            )

    def log_listening(self, **more: str) -> None:
        addresses = {key: str(address) for key, address in self.addresses.items()}
        log.info("gateway listening", **addresses, **more, routes=len(self.config.routes))

    def dial(self) -> None:
        for route in self.config.routes:
            exchange = route.exchange
            self.shell.dial(
                self.gateway.sessions[f"{route.name}/exchange"],
                exchange.connect,
                self._client_tls[route.name],
                exchange.tls.server_name if exchange.tls else None,
                (min(_FIRST_PAUSE_S, exchange.reconnect_s), exchange.reconnect_s),
            )

    def step(self, action: Callable[[Instant], T]) -> T:
        """Change the gateway from outside, as one journalled step."""
        now = read_clock()
        try:
            return action(now)
        finally:
            self.gateway.routes.carry_out(now)
            self.shell.transmit(now)

    @contextmanager
    def without_polling(self) -> Iterator[None]:
        polling, self.shell.polling = self.shell.polling, Polling(0)
        try:
            yield
        finally:
            self.shell.polling = polling

    async def stop(self) -> None:
        """End the holds, log both sides out, and let the journal go."""
        try:
            self.gateway.stop(read_clock())
            await self.shell.close("the gateway is stopping")
        finally:
            self.gateway.journal.close()

    async def abort(self, reason: str) -> None:
        """Drop every connection and send nothing more, as a crash would."""
        self.gateway.journal.close()
        await self.shell.abort(reason)

    def _after_step(self, began: Instant, was_read: bool) -> None:
        if was_read and self.on_read is not None:
            self.on_read(began)
        if self.gateway.news:
            self._spread_news()

    def _spread_news(self) -> None:
        gateway = self.gateway
        news = gateway.take_news()
        if gateway.engine.stall is not None:  # a decision that is not in the journal has not been made
            gateway.news = [item for item in news if isinstance(item, Decision)]
            news = [item for item in news if isinstance(item, Notice)]
        for item in news:
            if isinstance(item, Decision):
                (log.warning if item.verdict in _ALARMING else log.info)("decision", **item.to_json())
                for on_decision in self.on_decision:
                    on_decision(item)
            else:
                write = log.info if item.event in _ROUTINE else log.warning
                write = log.error if item.event in _NEED_AN_OPERATOR else write
                write(item.event, subject=item.subject, detail=item.detail)
                for on_notice in self.on_notice:
                    on_notice(item)


def tune_gc() -> None:
    """For a process that only runs the gateway. Start-up's objects are frozen, as a scan of them is slow."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(20_000, 20, 1_000)


def _clock_id() -> str:
    """Where the system names its boots, monotonic times stay good across a restart of the process."""
    try:
        offsets = _TIME_NAMESPACE_OFFSETS.read_text() if _TIME_NAMESPACE_OFFSETS.exists() else ""
        return " ".join([_BOOT_ID.read_text().strip(), *offsets.split()])
    except OSError:
        now = read_clock()
        booted_s = round((now.wall_ns - now.mono_ns) / 1e9)
        return f"booted {booted_s}" if booted_s > 0 else secrets.token_hex(8)
