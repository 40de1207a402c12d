"""Heartbeats between nodes: which nodes are alive, and how to convert their times to this node's clock.

In its heartbeats, each node repeats the time from each other node's last heartbeat, with its own time when
that arrived. A message arrives after it is sent, so such a pair bounds the difference between the two clocks,
however long anything was delayed.
"""

import asyncio
import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Final, NamedTuple

from nats.aio.msg import Msg

from gateway.clock import SECOND
from gateway.cluster.nats.connection import NatsConnection
from gateway.cluster.nats.messages import Heartbeat, Role, Term, fingerprint, pack, unpack
from gateway.cluster.tasks import wait
from gateway.inputs.config import Config, Route

HEARTBEAT_S: Final = 0.5

_SILENCE_NS: Final = 3 * SECOND
_UNANSWERED_NS: Final = 9 * SECOND // 10  # one heartbeat has not come back by the time of the next
_MAX_RUNS: Final = 256
_DRIFT: Final = 1000  # two clocks' rates differ by at most one part in this many


class ClockSample(NamedTuple):
    """The other clock read `theirs_ns` after ours read `ours_ns`."""

    ours_ns: int
    theirs_ns: int

    def earliest(self, theirs_ns: int) -> int:
        """The earliest that our clock can have read when theirs read this."""
        apart_ns = theirs_ns - self.theirs_ns
        return self.ours_ns + apart_ns - abs(apart_ns) // _DRIFT

    def or_tighter(self, other: "ClockSample | None") -> "ClockSample":
        return other if other is not None and other.earliest(self.theirs_ns) > self.ours_ns else self


@dataclass
class Peer:
    heartbeat: Heartbeat
    heard_ns: int
    sample: ClockSample | None


class Presence:
    def __init__(self, connection: NatsConnection, config: Config, node: str) -> None:
        self.node = node
        self.run = secrets.token_hex(8)  # this process's ID
        self.routes = sorted(map(_identity, config.routes))
        self.group = fingerprint(self.routes)
        self.on_sample: Callable[[], None] | None = None  # called when a run's clock is first bounded
        self.echoed_ns = 0  # when the last heartbeat that NATS has passed back to this node was sent
        self._connection = connection
        self._term = Term()
        self._role: Role = "waiting"
        self._peers: dict[str, Peer] = {}  # by run, least recently heard first
        self._has_news = asyncio.Event()

    @property
    def role(self) -> Role:
        return self._role

    @role.setter
    def role(self, role: Role) -> None:
        if role != self._role:
            self._role = role
            self._has_news.set()

    def announce(self, term: Term) -> None:
        self._term = term
        self._has_news.set()

    def is_first_release(self, node: str) -> bool:
        return any(heartbeat.node == node and heartbeat.term is None for heartbeat in self.others())

    def others(self, within_ns: int = _SILENCE_NS) -> list[Heartbeat]:
        """The latest heartbeat of each node that is alive."""
        since_ns = time.monotonic_ns() - within_ns
        heard = (peer.heartbeat for peer in self._peers.values() if peer.heard_ns > since_ns)
        latest = {(heartbeat.group, heartbeat.node): heartbeat for heartbeat in heard}
        return [heartbeat for heartbeat in latest.values() if heartbeat.role != "gone"]

    def partners(self, *roles: Role, within_ns: int = _SILENCE_NS) -> list[str]:
        """The nodes with the same routes that have one of these roles, or any if none is given."""
        return [
            heartbeat.node
            for heartbeat in self.others(within_ns)
            if heartbeat.group == self.group and (not roles or heartbeat.role in roles)
        ]

    def earliest(self, run: str, theirs_ns: int) -> int | None:
        """A run's time on our clock, erring early. None if nothing bounds it."""
        if run == self.run:
            return theirs_ns
        peer = self._peers.get(run)
        return None if peer is None or peer.sample is None else peer.sample.earliest(theirs_ns)

    async def send_heartbeats(self) -> None:
        async with self._connection.listening(self._connection.subject("beat"), self._on_heartbeat):
            while True:
                self._connection.leave_if_stuck(self.echoed_ns, _UNANSWERED_NS)
                await self.send_heartbeat()
                await wait(self._has_news, HEARTBEAT_S if self._connection.is_connected else HEARTBEAT_S / 20)

    async def send_heartbeat(self) -> None:
        now_ns = time.monotonic_ns()
        heard = {
            run: (peer.heartbeat.mono_ns, peer.heard_ns)
            for run, peer in self._peers.items()
            if now_ns - peer.heard_ns < _SILENCE_NS
        }
        heartbeat = Heartbeat(
            self.node, self.run, self.group, self.routes, self._role, now_ns, heard, self._term
        )
        await self._connection.publish(self._connection.subject("beat"), pack(heartbeat))

    async def _on_heartbeat(self, message: Msg) -> None:
        heartbeat = unpack(message.data, Heartbeat)
        if heartbeat is None:
            return
        if heartbeat.run == self.run:
            self.echoed_ns = heartbeat.mono_ns
            return
        before = self._peers.pop(heartbeat.run, None)
        known = sample = before.sample if before else None
        if self.run in heartbeat.heard:
            sample = ClockSample(*heartbeat.heard[self.run]).or_tighter(known)
        if len(self._peers) == _MAX_RUNS:
            del self._peers[next(iter(self._peers))]
        self._peers[heartbeat.run] = Peer(heartbeat, time.monotonic_ns(), sample)
        if before is None:
            self._has_news.set()
        if known is None and sample is not None and self.on_sample is not None:
            self.on_sample()


def _identity(route: Route) -> str:
    """Addresses are left out, since a standby at another site may reach the exchange by others."""
    sides = [(side.sender_comp_id, side.target_comp_id) for side in (route.trader, route.exchange)]
    if route.has_binary_exchange:
        binary = [(it.session_id, it.firm_id) for it in (route.trader.ilink, route.exchange.ilink) if it]
        sides = binary if route.is_binary else [sides[0], *binary]
    return fingerprint([route.name, route.firm, route.dialect, sides])
