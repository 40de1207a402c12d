"""`--to`: sends the firm's side of a recording to a running gateway, over real sessions."""

import asyncio
import ssl
from collections.abc import Callable, Iterator
from typing import Final

from gateway.clock import SECOND, Instant
from gateway.dialects.dialect import DIALECTS
from gateway.engine.engine import Engine
from gateway.engine.store import MemoryStore, Sent
from gateway.errors import InputError
from gateway.fix.session.session import FixSession
from gateway.fix.session.settings import SessionSettings
from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.message import Field, Message
from gateway.guard.decision import Decision
from gateway.inputs.config import Address, ClientTls, Config
from gateway.inputs.tls import client_context
from gateway.net.shell import Shell
from gateway.replay.evidence import LogLine
from gateway.replay.judge.offline.fix_parser import Parser
from gateway.replay.judge.recorded_routes import RecordedRoute, RecordedRoutes
from gateway.replay.play.answers import Answers
from gateway.replay.progress import Progress
from gateway.replay.read.recording import Entry
from gateway.replay.read.senders import Party
from gateway.replay.report.summary import Summary

QUIET_NS: Final = SECOND // 2  # this long with no reply and no cross open ends a play
MAX_REPLY_KINDS: Final = 32

_POLL_S: Final = 0.02
# These belong to the recorded session: they name its sequence numbers, or carry its passwords.
_NOT_PLAYED: Final = msgtypes.SESSION_LEVEL | {msgtypes.BUSINESS_MESSAGE_REJECT, msgtypes.USER_REQUEST}
_REPLY_NAMES: Final = {
    msgtypes.EXECUTION_REPORT: "ExecutionReport",
    msgtypes.ORDER_CANCEL_REJECT: "OrderCancelReject",
    msgtypes.QUOTE_ACKNOWLEDGEMENT: "QuoteAcknowledgement",
    msgtypes.QUOTE_REQUEST: "QuoteRequest",
    msgtypes.QUOTE_REQUEST_REJECT: "QuoteRequestReject",
    msgtypes.SECURITY_DEFINITION: "SecurityDefinition",
    msgtypes.SECURITY_STATUS: "SecurityStatus",
    msgtypes.BUSINESS_MESSAGE_REJECT: "BusinessMessageReject",
    msgtypes.REJECT: "Reject",
}


class Pace:
    """When to send each message, counted from the first.

    Only idle time is shortened: time in which no RFQ or cross is recent enough to matter to a verdict.
    """

    def __init__(self, max_idle_ns: int | None, memory_ns: int) -> None:
        self._max_idle_ns, self._memory_ns = max_idle_ns, memory_ns
        self._due_ns = self._busy_until_ns = 0
        self._last_ns: int | None = None

    def due_ns(self, entry: Entry) -> int:
        last_ns = entry.time_ns if self._last_ns is None else self._last_ns
        self._last_ns = max(entry.time_ns, last_ns)
        self._due_ns += self._last_ns - last_ns
        if self._max_idle_ns is not None:
            idle_ns = self._last_ns - max(last_ns, self._busy_until_ns)
            self._due_ns -= max(idle_ns - self._max_idle_ns, 0)
        if entry.msg_type in (msgtypes.QUOTE_REQUEST, msgtypes.NEW_ORDER_CROSS) or b"\x0120540=" in entry.raw:
            self._busy_until_ns = self._last_ns + self._memory_ns
        return self._due_ns


class Player:
    def __init__(
        self,
        routes: RecordedRoutes,
        config: Config | None,
        summary: Summary,
        emit: Callable[[Decision], None],
    ) -> None:
        if not routes.all:
            raise InputError("--to: these logs hold nothing that a firm sent, so there is nothing to play.")
        if binary := next((route for route in routes.all if route.sender.is_binary), None):
            raise InputError(
                f"--to plays only FIX, and {binary.name} is iLink 3. "
                "--enforce shows what a gateway would do with it."
            )
        self._logs, self._routes, self._config, self._summary = routes.logs, routes, config, summary
        self._answers = Answers(emit)
        self._engine = Engine(MemoryStore(), notify=self._notify)
        self._sessions = {
            route: FixSession(_settings(route), self._engine, _Trader(self, route)) for route in routes.all
        }
        self._failure: str | None = None
        self._last_heard_ns = 0

    async def play(
        self, address: Address, max_idle_ns: int | None, memory_ns: int, progress: Progress
    ) -> None:
        shell = Shell(self._engine)
        try:
            await self._log_on(shell, address)
            await self._send_all(shell, Pace(max_idle_ns, memory_ns), progress)
            await self._wait_for_replies(shell, memory_ns)
            if self._failure:
                self._summary.is_cut_short = True
                self._summary.tally.warn(f"The play was cut short. {self._failure}")
            self._answers.finish(shell.clock().wall_ns)
        finally:
            await shell.close("the recording has ended")

    def on_reply(self, route: RecordedRoute, message: Message, now: Instant) -> None:
        self._last_heard_ns = now.mono_ns
        replies = self._summary.replies
        kind = _REPLY_NAMES.get(message.msg_type) or f"35={message.text(tags.MSG_TYPE)}"
        replies[kind if kind in replies or len(replies) < MAX_REPLY_KINDS else "other"] += 1
        if message.msg_type in (msgtypes.REJECT, msgtypes.BUSINESS_MESSAGE_REJECT):
            self._summary.tally.warn(f"{route.name}: {kind}: {message.text(tags.TEXT) or 'no reason given'}")
        self._answers.received(route, message, now.wall_ns)

    def _notify(self, name: str, event: str, detail: str) -> None:
        if event in ("cannot connect", "disconnected", "logged out") and not self._failure:
            self._failure = f"{name}: {event}: {detail}."

    async def _log_on(self, shell: Shell, address: Address) -> None:
        tls = _tls(self._config)
        for session in self._sessions.values():
            shell.dial(session, [address], tls)
        while not all(session.is_up for session in self._sessions.values()):
            if self._failure:
                advice = (
                    "Start the gateway first."
                    if "cannot connect" in self._failure
                    else "The gateway's log says why; --config supplies its CompIDs and passwords."
                )
                raise InputError(f"--to {address}: {self._failure} {advice}")
            await asyncio.sleep(_POLL_S)

    async def _send_all(self, shell: Shell, pace: Pace, progress: Progress) -> None:
        parser, began_ns = Parser(self._logs.tally), shell.clock().mono_ns
        advance = progress("Playing", sum(1 for _ in self._playable()))
        for route, entry in self._playable():
            session, due_ns = self._sessions[route], began_ns + pace.due_ns(entry)
            await asyncio.sleep(0)
            while not self._failure:
                wait_ns = due_ns - shell.clock().mono_ns
                if wait_ns <= 0 and session.is_clear:
                    break
                await asyncio.sleep(min(max(wait_ns / SECOND, 0.001), 0.25))
            if self._failure:
                return
            if message := parser.message(LogLine.of(entry, self._logs.tally)):
                now = shell.clock()
                self._answers.sent(route, message, now.wall_ns)
                session.forward(message, now)
                shell.transmit(now)
                self._summary.sent += 1
            advance(1)

    def _playable(self) -> Iterator[tuple[RecordedRoute, Entry]]:
        senders = self._logs.senders.all
        for entry in self._logs.recording:
            route = self._routes.of_sender.get(entry.sender)
            is_firms = senders[entry.sender].party_of(entry.msg_type) in (Party.FIRM, Party.BOTH)
            if route and is_firms and entry.msg_type not in _NOT_PLAYED:
                yield route, entry

    async def _wait_for_replies(self, shell: Shell, longest_ns: int) -> None:
        began_ns = self._last_heard_ns = shell.clock().mono_ns
        while not self._failure and (now_ns := shell.clock().mono_ns) < began_ns + longest_ns:
            if now_ns > self._last_heard_ns + QUIET_NS and not self._answers.is_waiting:
                return
            await asyncio.sleep(_POLL_S)


class _Trader:
    """One session's Application."""

    def __init__(self, player: Player, route: RecordedRoute) -> None:
        self._player, self._lane = player, route

    def on_message(self, message: Message, now: Instant) -> None:
        self._player.on_reply(self._lane, message, now)

    def on_logon(self, now: Instant) -> None:
        pass

    def on_logout(self, reason: str, now: Instant) -> None:
        pass

    def on_reset(self, undelivered: list[Sent], now: Instant) -> None:
        pass

    def may_resend(self, sent: Sent, message: Message, now: Instant) -> bool:
        return True


def _settings(route: RecordedRoute) -> SessionSettings:
    comp_id, target = route.sender.comp_id, route.sender.target_comp_id
    credentials: list[Field] = []
    if route.configured:
        trader = route.configured.trader
        comp_id, target = trader.target_comp_id, trader.sender_comp_id
        given = (
            (tags.USERNAME, trader.username),
            (tags.PASSWORD, trader.password and trader.password.read()),
        )
        credentials = [(tag, value.encode()) for tag, value in given if value]
    return SessionSettings(
        name=route.name,
        version=DIALECTS[route.dialect].version,
        sender_comp_id=comp_id.encode(),
        target_comp_id=target.encode(),
        initiator=True,
        reset_on_logon=True,
        default_appl_ver_id=DIALECTS[route.dialect].default_appl_ver_id,
        credentials=lambda logon: credentials,
    )


def _tls(config: Config | None) -> ssl.SSLContext | None:
    """Trusts the certificate in the gateway's own config, whatever address it is reached at."""
    if config is None or config.listen.tls is None:
        return None
    context = client_context(ClientTls.model_construct(ca=config.listen.tls.certificate))
    context.check_hostname = False
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    return context
