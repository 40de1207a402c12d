"""Joins one Service's guard to the shared ledger, for as long as it serves."""

import contextlib
from collections.abc import AsyncIterator, Callable
from functools import partial
from typing import Final

from gateway.clock import Instant
from gateway.cluster.ledger.claiming import Claiming
from gateway.cluster.ledger.mirror import Mirror
from gateway.cluster.ledger.notices import Notices
from gateway.cluster.ledger.sharing import Sharing
from gateway.cluster.nats.presence import Presence
from gateway.cluster.tasks import alongside, until
from gateway.guard.guard import EVERYWHERE
from gateway.guard.policy import Halt
from gateway.guard.sharing import Basis, Cross
from gateway.proxy.service import Service
from gateway.rulebook.instruments.directory import Definition

_LAST_WRITES_S: Final = 0.5


class SharedLedger:
    """It listens to the guard's tables, and passes each change on to the cluster."""

    def __init__(
        self, service: Service, mirror: Mirror, presence: Presence, may_speak: Callable[[], bool]
    ) -> None:
        self._service = service
        self._mirror = mirror
        self._presence = presence
        self._sharing = Sharing(service, mirror, presence, may_speak)
        self._claiming = Claiming(service, mirror, self._sharing, may_speak)
        self._notices = Notices(service, mirror, presence)

    @contextlib.asynccontextmanager
    async def joined(self) -> AsyncIterator[None]:
        mirror, presence, step = self._mirror, self._presence, self._service.step
        connection = mirror.stream.connection
        step(self._recover)
        mirror.on_copy = lambda key: step(partial(self._place, key))
        mirror.on_notice = lambda key: step(partial(self._notices.apply, key))
        mirror.on_reset = lambda sound: step(partial(self._sharing.lose_all_but, sound))
        mirror.follower.on_look = self._looked
        presence.on_sample = lambda: step(self._sharing.place_missing)
        try:
            async with (
                connection.listening(
                    connection.subject("promise", presence.group), self._claiming.on_promise
                ),
                alongside(*self._sharing.workers(), self._notices.run()),
            ):
                yield
        finally:
            mirror.on_copy = mirror.on_notice = mirror.on_reset = None
            mirror.follower.on_look = presence.on_sample = None
            self._claiming.close()

    async def flush(self) -> None:
        """Give the last writes, such as claims that are handed back, a moment to land."""
        await until(lambda: self._sharing.is_idle and self._notices.is_idle, _LAST_WRITES_S)

    def basis_changed(self, basis: Basis) -> None:
        self._sharing.basis_changed(basis)

    def hold_changed(self, cross: Cross, is_held: bool) -> None:
        if not is_held:
            self._claiming.hold_ended(cross)

    def halt_changed(self, where: str, halt: Halt | None) -> None:
        if where == EVERYWHERE:  # a route's own halt reaches its standby in the journal
            self._notices.halt_changed(halt)

    def learned(self, definition: Definition) -> None:
        self._notices.learned(definition)

    def _recover(self, now: Instant) -> None:
        self._service.gateway.guard.shared.join(self, self._claiming)
        self._notices.recover(now)
        self._claiming.recover(now)
        self._sharing.recover(now)

    def _place(self, key: str, now: Instant) -> None:
        shares = self._sharing.shares
        is_new = key not in shares
        self._sharing.place(key, now)
        if is_new and key in shares:
            self._claiming.learned_of(shares[key].basis, now)

    def _looked(self) -> None:
        self._claiming.looked()
        self._notices.looked()
