"""The halt that applies everywhere, and instruments that one gateway has learned from the exchange."""

import asyncio
import time
from typing import Final

from gateway.clock import Instant
from gateway.cluster.ledger import halts
from gateway.cluster.ledger.mirror import HALT, LONG_LIFE_S, Mirror
from gateway.cluster.nats.connection import RETRY_S, UnavailableError
from gateway.cluster.nats.messages import Notice, fingerprint, pack, unpack
from gateway.cluster.nats.presence import Presence
from gateway.cluster.nats.streams import StaleError
from gateway.guard.guard import EVERYWHERE
from gateway.guard.policy import Halt
from gateway.proxy import control
from gateway.proxy.service import Service
from gateway.rulebook.instruments.directory import MAX_LEARNED, Definition

_COUNTERS: Final = "cluster/halts"  # a fact in the journal


class Notices:
    def __init__(self, service: Service, mirror: Mirror, presence: Presence) -> None:
        self._gateway = service.gateway
        self._mirror = mirror
        self._presence = presence
        self._counters = unpack(self._gateway.journal.facts.get(_COUNTERS, b""), dict[str, int]) or {}
        self._unshared: dict[str, Notice] = {}  # definitions
        self._work = asyncio.Event()
        self._is_applying = False

    @property
    def is_idle(self) -> bool:
        return not (self._unshared or self._is_halt_unshared)

    def recover(self, now: Instant) -> None:
        if self._halt is not halts.in_force(self._counters):  # it was changed outside a cluster
            self._counters = halts.resumed(self._counters)
            self.halt_changed(self._halt)
        self._follow_halt(now)
        known = set(self._gateway.guard.definitions)
        for key, (_, notice) in list(self._mirror.notices.items()):
            if key != HALT and notice.definition not in known:
                self.apply(key, now)

    def looked(self) -> None:
        """A halt or a resume that NATS has lost is shared again."""
        if not self._mirror.follower.trouble and self._is_halt_unshared:
            self._work.set()

    def halt_changed(self, halt: Halt | None) -> None:
        if self._is_applying:
            return
        if halt is None:
            self._keep(halts.resumed(self._counters))
        else:  # from the clock, in case the journal was restored from a backup
            self._keep(halts.halted(self._counters, self._gateway.journal.identity, halt, time.time_ns()))

    def learned(self, definition: Definition) -> None:
        key = f"instrument.{fingerprint(definition)}"
        if not self._is_applying and key not in self._mirror.notices and len(self._unshared) < MAX_LEARNED:
            self._unshared[key] = Notice(self._presence.node, definition=definition)
            self._work.set()

    def apply(self, key: str, now: Instant) -> None:
        notice = self._mirror.notices[key][1]
        if key == HALT:
            # The first release keeps no counters, so its resume counts only while its node is heard.
            if (
                notice.halt is None
                and notice.counters is None
                and self._presence.is_first_release(notice.node)
            ):
                self._keep(halts.resumed(self._counters))
            self._follow_halt(now)
        elif notice.definition is not None:
            self._is_applying = True
            try:
                self._gateway.guard.learn(notice.definition, now)
            finally:
                self._is_applying = False

    async def run(self) -> None:
        while True:
            await self._work.wait()
            self._work.clear()
            while not self.is_idle:
                try:
                    await (self._share_halt() if self._is_halt_unshared else self._share_definition())
                except UnavailableError:
                    await asyncio.sleep(RETRY_S)

    @property
    def _halt(self) -> Halt | None:
        return self._gateway.guard.halts.get(EVERYWHERE)

    @property
    def _is_halt_unshared(self) -> bool:
        stored = self._mirror.notices.get(HALT)
        return self._counters != ((stored[1].counters or {}) if stored else {})

    def _keep(self, counters: halts.Counters) -> None:
        self._counters = counters
        self._gateway.journal.set_fact(_COUNTERS, pack(counters) if counters else None)
        self._work.set()

    def _follow_halt(self, now: Instant) -> None:
        """As the operator's own commands, so that the journal shows it. Easing a halt takes both."""
        self._keep(halts.merged(self._counters, self._mirror.halt_counters))
        halt, by = halts.in_force(self._counters), f"node {self._mirror.halt_writer}"
        if halt is self._halt:
            return
        self._is_applying = True
        try:
            if self._halt is not None and halt is not Halt.ORDERS:
                control.perform(self._gateway, {"action": "resume"}, by, now)
            if halt is not None:
                control.perform(self._gateway, {"action": "halt", "scope": halt.value}, by, now)
        finally:
            self._is_applying = False

    async def _share_halt(self) -> None:
        mirror = self._mirror
        revision = mirror.notices[HALT][0] if HALT in mirror.notices else 0
        notice = Notice(self._presence.node, halts.in_force(self._counters), counters=self._counters)
        try:
            mirror.keep_notice(HALT, await mirror.stream.put(HALT, pack(notice), revision), notice)
        except StaleError:
            await mirror.refresh(HALT, revision)
            await asyncio.sleep(RETRY_S / 10)

    async def _share_definition(self) -> None:
        key, notice = next(iter(self._unshared.items()))
        revision = await self._mirror.stream.put(key, pack(notice), None, LONG_LIFE_S)
        del self._unshared[key]
        self._mirror.keep_notice(key, revision, notice)
