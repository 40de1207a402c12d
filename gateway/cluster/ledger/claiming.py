"""Answers to the guard's questions: is the ledger current, and may this cross use its RFQ or first order.

A claim settles which cross gets a first order, but not whether the order still stands: its origin forwards a
replace or a cancel before it can tell anyone. So the second order also needs the origin's promise, made at
the last moment, that the order stands and that no replace will go until the second order has.
"""

import asyncio
import contextlib
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Final

from nats.aio.msg import Msg

from gateway.clock import MILLISECOND, SECOND, Instant
from gateway.cluster.ledger.mirror import Mirror
from gateway.cluster.ledger.sharing import Share, Sharing, is_single_use, stands
from gateway.cluster.nats.connection import RETRY_S, TIMEOUT_S, UnavailableError
from gateway.cluster.nats.messages import Promise, pack, unpack
from gateway.guard.sharing import Answer, Basis, Cross, Finding, FirstOrder
from gateway.proxy.service import Service

_IN_FLIGHT_NS: Final = 200 * MILLISECOND  # for a write that began just before a cross came to land
_PROMISE_NS: Final = SECOND  # the second order is judged in the first half of it, and leaves by its end
_LONGEST_MARGIN_NS: Final = 5 * SECOND
_YES: Final = b"yes"


@dataclass(slots=True)
class _Promised:
    sent_ns: int  # the first order's, on its origin's clock
    asked_ns: int


class Claiming:
    """The guard's Claims."""

    def __init__(
        self, service: Service, mirror: Mirror, sharing: Sharing, may_speak: Callable[[], bool]
    ) -> None:
        self._service = service
        self._tables = service.gateway.guard.shared
        self._mirror = mirror
        self._sharing = sharing
        self._may_speak = may_speak
        self._connection = mirror.stream.connection
        self._unsure: dict[Cross, None] = {}  # they wait for the ledger to be current
        self._claimed: dict[Cross, Share] = {}
        self._promises: dict[Cross, _Promised] = {}
        self._asking: dict[Cross, asyncio.Task[None]] = {}

    def recover(self, now: Instant) -> None:
        """The last run's promises are not known."""
        for first in self._tables.own_first_orders():
            first.promised_until_ns = now.mono_ns + _PROMISE_NS + first.route.margin_ns

    def close(self) -> None:
        for task in self._asking.values():
            task.cancel()

    def is_current(self, cross: Cross) -> Answer:
        if self._mirror.follower.current_ns >= cross.arrived_ns + _IN_FLIGHT_NS:
            return Answer.YES
        if not self._connection.is_connected:
            return Answer.UNAVAILABLE
        self._unsure[cross] = None
        return Answer.PENDING

    def claim(self, cross: Cross, finding: Finding, now: Instant) -> Answer:
        basis = finding.basis
        if basis is None or not basis.shared_as or not is_single_use(basis):
            return Answer.YES
        share = self._sharing.shares.get(basis.shared_as)
        if share is None or share.is_taken or share.is_lost:
            return Answer.TAKEN
        if self._claimed.get(cross) is not share:
            self._let_go(cross)
        if not self._sharing.has_claim(share):
            if not self._connection.is_connected:
                return Answer.UNAVAILABLE
            self._claimed[cross] = share
            self._sharing.mark(share, is_urgent=True)
            return Answer.PENDING
        if finding.objection is not None or self._tables.is_held(cross):
            self._claimed[cross] = share
        if share.is_own or not isinstance(basis, FirstOrder) or finding.objection is not None:
            return Answer.YES
        return self._check_promise(cross, share, finding, now)

    def hold_ended(self, cross: Cross) -> None:
        self._let_go(cross)
        self._unsure.pop(cross, None)

    def learned_of(self, basis: Basis, now: Instant) -> None:
        """A cross that came just ahead of this news need not wait for the follower's next look."""
        link_id = basis.link_id if isinstance(basis, FirstOrder) else None
        for cross in self._unsure:
            identity = cross.instrument.identity if cross.instrument else None
            is_wanted = (cross.route.firm, identity) == (basis.route.firm, basis.identity)
            if is_wanted and cross.basis is None and link_id in (None, cross.cross_id):
                self._tables.reconsider(cross, now)
                return

    def looked(self) -> None:
        """The follower has caught up, or tried to."""
        since_ns = self._mirror.follower.current_ns - _IN_FLIGHT_NS
        if sure := [cross for cross in self._unsure if cross.arrived_ns <= since_ns]:
            for cross in sure:
                del self._unsure[cross]
            self._reconsider(*sure)

    async def on_promise(self, message: Msg) -> None:
        asked = unpack(message.data, Promise)
        share = self._sharing.shares.get(asked.key) if asked else None
        if asked is None or not self._may_speak():
            return
        first = share.basis if share is not None and share.is_own else None
        answer = b"no"
        if isinstance(first, FirstOrder) and first.sent_ns == asked.sent_ns and stands(first):
            duration_ns = min(asked.duration_ns, _PROMISE_NS + _LONGEST_MARGIN_NS)
            first.promised_until_ns = max(first.promised_until_ns, time.monotonic_ns() + duration_ns)
            answer = _YES
        await self._connection.publish(message.reply, answer)

    def _check_promise(self, cross: Cross, share: Share, finding: Finding, now: Instant) -> Answer:
        shared = self._mirror.copies[share.key].shared
        if shared.first is None:
            return Answer.TAKEN
        promised, sent_ns = self._promises.get(cross), shared.first.sent_ns
        if promised and promised.sent_ns == sent_ns and now.mono_ns < promised.asked_ns + _PROMISE_NS // 2:
            finding.closes_ns = min(finding.closes_ns, promised.asked_ns + _PROMISE_NS)
            return Answer.YES
        if not self._connection.is_connected:
            return Answer.UNAVAILABLE
        self._claimed[cross] = share
        if cross not in self._asking:
            promise = Promise(share.key, sent_ns, _PROMISE_NS + cross.route.margin_ns)
            self._asking[cross] = asyncio.create_task(self._ask(cross, shared.group, promise))
        return Answer.PENDING

    async def _ask(self, cross: Cross, group: str, promise: Promise) -> None:
        asked_ns, answer = time.monotonic_ns(), b""
        with contextlib.suppress(UnavailableError):
            answer = await self._connection.request(
                self._connection.subject("promise", group), pack(promise), TIMEOUT_S / 2
            )
        if answer != _YES:
            await asyncio.sleep(RETRY_S)  # what has changed is on its way
        elif self._tables.is_held(cross):
            self._promises[cross] = _Promised(promise.sent_ns, asked_ns)
        del self._asking[cross]
        self._reconsider(cross)

    def _let_go(self, cross: Cross) -> None:
        """The worker gives the claim back, unless by then the basis is used or another cross holds it."""
        self._promises.pop(cross, None)
        if (share := self._claimed.pop(cross, None)) is not None:
            self._sharing.mark(share)

    def _reconsider(self, *crosses: Cross) -> None:
        def reconsider(now: Instant) -> None:
            for cross in crosses:
                self._tables.reconsider(cross, now)

        self._service.step(reconsider)
