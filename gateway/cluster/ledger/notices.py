"""The halt that applies everywhere, and instruments that one gateway has learned from the exchange."""

import asyncio
from typing import Final

from gateway.clock import Instant
from gateway.cluster.ledger.mirror import HALT, LONG_LIFE_S, Mirror
from gateway.cluster.nats.connection import RETRY_S, UnavailableError
from gateway.cluster.nats.messages import Notice, fingerprint, pack
from gateway.guard.guard import EVERYWHERE
from gateway.guard.policy import Halt
from gateway.proxy import control
from gateway.proxy.service import Service
from gateway.rulebook.instruments.directory import MAX_LEARNED, Definition

# A fact in the journal, so that after a restart the cluster's older word does not undo the operator's.
_UNSHARED: Final = "cluster/halt-is-unshared"


class Notices:
    def __init__(self, service: Service, mirror: Mirror, node: str) -> None:
        self._service = service
        self._gateway = service.gateway
        self._mirror = mirror
        self._node = node
        self._unshared: dict[str, Notice] = {}
        self._work = asyncio.Event()
        self._is_applying = False

    @property
    def is_idle(self) -> bool:
        return not self._unshared

    def recover(self, now: Instant) -> None:
        if _UNSHARED in self._gateway.journal.facts:
            self.halt_changed(self._halt)
        known = set(self._gateway.guard.definitions)
        for key, (_, notice) in list(self._mirror.notices.items()):
            if notice.definition not in known:
                self.apply(key, now)

    def looked(self) -> None:
        """A halt from before the cluster, or one that NATS has lost, is shared."""
        is_missing = not self._mirror.follower.trouble and HALT not in self._mirror.notices
        if is_missing and self._halt is not None and HALT not in self._unshared:
            self._service.step(lambda now: self.halt_changed(self._halt))

    def halt_changed(self, halt: Halt | None) -> None:
        if not self._is_applying:
            self._gateway.journal.set_fact(_UNSHARED, b"true")
            self._unshared = {HALT: Notice(self._node)} | self._unshared | {HALT: Notice(self._node, halt)}
            self._work.set()

    def learned(self, definition: Definition) -> None:
        key = f"instrument.{fingerprint(definition)}"
        if not self._is_applying and key not in self._mirror.notices and len(self._unshared) < MAX_LEARNED:
            self._unshared[key] = Notice(self._node, definition=definition)
            self._work.set()

    def apply(self, key: str, now: Instant) -> None:
        notice = self._mirror.notices[key][1]
        if key in self._unshared:  # ours is the later word
            return
        self._is_applying = True
        try:
            if notice.definition is not None:
                self._gateway.guard.learn(notice.definition, now)
            elif key == HALT and notice.halt is not self._halt:
                self._set_halt(notice, now)
        finally:
            self._is_applying = False

    async def run(self) -> None:
        while True:
            await self._work.wait()
            self._work.clear()
            while self._unshared:
                try:
                    await self._share(*next(iter(self._unshared.items())))
                except UnavailableError:
                    await asyncio.sleep(RETRY_S)

    @property
    def _halt(self) -> Halt | None:
        return self._gateway.guard.halts.get(EVERYWHERE)

    def _set_halt(self, notice: Notice, now: Instant) -> None:
        """As the operator's own commands, so that the journal shows it. Easing a halt takes both."""
        by = f"node {notice.node}"
        if self._halt is not None and notice.halt is not Halt.ORDERS:
            control.perform(self._gateway, {"action": "resume"}, by, now)
        if notice.halt is not None:
            control.perform(self._gateway, {"action": "halt", "scope": notice.halt.value}, by, now)

    async def _share(self, key: str, notice: Notice) -> None:
        revision = await self._mirror.stream.put(
            key, pack(notice), None, None if key == HALT else LONG_LIFE_S
        )
        self._mirror.keep_notice(key, revision, notice)
        if self._unshared[key] is notice:
            del self._unshared[key]
            if key == HALT:
                self._service.step(self._settle_halt)

    def _settle_halt(self, now: Instant) -> None:
        self._gateway.journal.set_fact(_UNSHARED, None)
        self.apply(HALT, now)  # another node may have written since
