"""RFQs and first orders, kept the same in the guard's ledger and the cluster's.

Each is one key. Its origin writes what it is, anyone may write a claim into it, and every write names the
revision that it replaces. So one claim wins, and a key that has been lost can never be claimed. Nor can one
from before NATS restarted or went back, since a claim to it may have been lost.

A change only marks the key. A worker then compares what is stored with what should be, and writes.
"""

import asyncio
import contextlib
import itertools
import secrets
from collections import deque
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from functools import partial
from typing import Final

import structlog
from msgspec.structs import replace

from gateway.clock import NEVER, Instant
from gateway.cluster.ledger.mirror import BASIS, LONG_LIFE_S, Copy, Mirror
from gateway.cluster.nats.connection import RETRY_S, UnavailableError
from gateway.cluster.nats.messages import Shared, pack
from gateway.cluster.nats.presence import Presence
from gateway.cluster.nats.streams import StaleError
from gateway.guard.saving import SavedRfq, saved_first_order, saved_rfq
from gateway.guard.sharing import ACKNOWLEDGEMENT_PAD_NS, Basis, FirstOrder, Rfq
from gateway.proxy.service import Service

_WORKERS: Final = 16
# Keys in the journal. From their values, the next Service knows which of this one's claims backed no cross.
_CLAIMANT: Final = "cluster/claimant"
_USED: Final = "cluster/used/"

log = structlog.get_logger()


@dataclass(eq=False, slots=True)
class Share:
    key: str
    basis: Basis
    is_own: bool  # it was sent from here
    is_new: bool = False  # it may be created: nobody can have claimed it yet
    marker: str | None = ""  # the restart marker at the first try to create it
    is_lost: bool = False  # NATS may have lost a claim to it
    is_taken: bool = False  # marked as used here, for a claim made elsewhere
    doubtful: int = -1  # a write that replaces this revision may still land
    is_queued: bool = False
    is_busy: bool = False


class Sharing:
    def __init__(
        self, service: Service, mirror: Mirror, presence: Presence, may_speak: Callable[[], bool]
    ) -> None:
        self.claimant = f"{presence.node} {secrets.token_hex(8)}"
        self.shares: dict[str, Share] = {}
        self._service = service
        self._journal = journal = service.gateway.journal
        self._former_claimant = journal.facts.get(_CLAIMANT, b"").decode()
        self._formerly_used = {key.removeprefix(_USED) for key in journal.facts if key.startswith(_USED)}
        self._guard = service.gateway.guard
        self._tables = self._guard.shared
        self._mirror = mirror
        self._presence = presence
        self._may_speak = may_speak
        self._names = (f"{BASIS}{self.claimant[-16:]}-{number}" for number in itertools.count())
        self._queue: deque[Share] = deque()
        self._orphans: deque[str] = deque()
        self._work = asyncio.Event()
        self._busy_count = 0
        self._trouble = ""

    @property
    def is_idle(self) -> bool:
        return not (self._queue or self._busy_count)

    def recover(self, now: Instant) -> None:
        self._journal.set_fact(_CLAIMANT, self.claimant.encode())
        for key in self._formerly_used:
            self._journal.set_fact(_USED + key, None)
        for basis in [*self._tables.rfqs(), *self._tables.own_first_orders()]:
            if basis.shared_as:
                share = self.shares[basis.shared_as] = Share(basis.shared_as, basis, is_own=True)
                self.mark(share)
            else:
                self._tables.changed(basis, now)
        for key in list(self._mirror.copies):
            self.place(key, now)

    def workers(self) -> list[Coroutine[None, None, None]]:
        return [self._keep_writing() for _ in range(_WORKERS)]

    def has_claim(self, share: Share) -> bool:
        copy = self._mirror.copies.get(share.key)
        return copy is not None and copy.shared.claim == self.claimant and copy.revision > share.doubtful

    def _is_taken(self, key: str, claim: str) -> bool:
        is_inherited = claim == self._former_claimant and key not in self._formerly_used
        return claim not in ("", self.claimant) and not is_inherited

    # From the guard to NATS

    def basis_changed(self, basis: Basis) -> None:
        if not basis.shared_as:
            if isinstance(basis, FirstOrder) and basis.link_id.startswith(b"\x01"):
                return  # of a cross that this gateway works by itself
            basis.shared_as = key = next(self._names)
            self.shares[key] = Share(key, basis, is_own=True, is_new=True)
        if (share := self.shares.get(basis.shared_as)) is None:
            return
        is_used_here = basis.is_used and not (share.is_taken or basis.is_forgotten)
        self._journal.set_fact(_USED + share.key, b"true" if is_used_here else None)
        if basis.is_forgotten and not (share.is_own and isinstance(basis, FirstOrder)):
            del self.shares[share.key]
        else:
            self.mark(share)

    def mark(self, share: Share, *, is_urgent: bool = False) -> None:
        if share.is_queued and not is_urgent:
            return
        share.is_queued = True
        (self._queue.appendleft if is_urgent else self._queue.append)(share)
        self._work.set()

    async def _keep_writing(self) -> None:
        while True:
            if not (self._queue or self._orphans):
                self._work.clear()
                await self._work.wait()
                continue
            self._busy_count += 1
            try:
                await (self._settle(self._queue.popleft()) if self._queue else self._end_orphan())
            except UnavailableError as error:
                if str(error) != self._trouble and not self._mirror.follower.trouble:
                    self._trouble = str(error)
                    log.warning("cannot write to the shared ledger", detail=self._trouble)
                await asyncio.sleep(RETRY_S)
            finally:
                self._busy_count -= 1

    async def _settle(self, share: Share) -> None:
        share.is_queued = False
        if share.is_busy:  # its worker looks again before it lets go
            return
        share.is_busy = True
        try:
            while share.key in self.shares and not share.is_lost and await self._write(share):
                pass
        except UnavailableError:
            self.mark(share)
            raise
        finally:
            share.is_busy = False
        if share.basis.is_forgotten:
            self.shares.pop(share.key, None)

    async def _write(self, share: Share) -> bool:
        """Returns whether there was anything to do."""
        mirror = self._mirror
        marker = await mirror.marker.current()
        if not self._may_speak():
            raise UnavailableError("the lease has run out")
        copy = mirror.copies.get(share.key)
        revision = copy.revision if copy else 0
        if copy is None and not share.is_new:
            await self._refresh(share, revision)
            return True
        if copy is not None:
            share.marker = copy.shared.marker
        elif share.marker == "":
            share.marker = marker
        if share.marker not in (None, marker):
            # Another node may have read a new marker first.
            if marker is None or share.marker != await mirror.marker.read():
                self._service.step(partial(self._lose, share))
            return True
        wanted = self._wanted(share, copy.shared if copy else None)
        if copy is not None and wanted == copy.shared and revision > share.doubtful:
            return False
        if copy is not None and wanted.claim != copy.shared.claim:
            share.doubtful = revision
        life_s = mirror.short_life_s if wanted.first is None else LONG_LIFE_S
        try:
            mirror.keep(share.key, await mirror.stream.put(share.key, pack(wanted), revision, life_s), wanted)
        except StaleError:
            await self._refresh(share, revision)
            if mirror.copies.get(share.key) is copy:  # the write that won is not visible yet
                await asyncio.sleep(RETRY_S / 50)
        return True

    def _wanted(self, share: Share, stored: Shared | None) -> Shared:
        basis = share.basis
        claim = stored.claim if stored else ""
        if not self._is_taken(share.key, claim):
            is_needed = basis.is_reserved or (basis.is_used and not share.is_taken)
            claim = self.claimant if is_needed and is_single_use(basis) else ""
        if not share.is_own:
            assert stored is not None
            return replace(stored, claim=claim if stored.fact else stored.claim)
        shared = Shared(
            basis.route.firm, self._presence.group, self._presence.run, claim=claim, marker=share.marker
        )
        if basis.is_forgotten:
            return shared
        # Only what another gateway needs, so that a change to the rest causes no write.
        if isinstance(basis, Rfq):
            shared.rfq = replace(saved_rfq(basis), receipt=0, is_used=False, serial=0, is_own=False)
        elif isinstance(basis, FirstOrder):
            first = saved_first_order(basis)
            shared.first = replace(
                first, receipt=0, is_used=False, aliases=first.aliases[:1], price=None, second=None
            )
        is_exact = basis.route.policy.rfq_ack and not basis.not_before_ns
        shared.pad_ns = ACKNOWLEDGEMENT_PAD_NS + (0 if is_exact else basis.margin_ns)
        return shared

    async def _refresh(self, share: Share, revision: int) -> None:
        is_there = await self._mirror.refresh(share.key, revision)
        if not share.is_new and not (is_there and share.key in self._mirror.copies):
            self._service.step(partial(self._lose, share))

    async def _end_orphan(self) -> None:
        """One try: until the next, this node refuses to promise it."""
        key = self._orphans.popleft()
        if (copy := self._mirror.copies.get(key)) is not None and self._may_speak():
            over = replace(copy.shared, first=None)
            with contextlib.suppress(StaleError):
                await self._mirror.stream.put(key, pack(over), copy.revision, self._mirror.short_life_s)

    # From NATS to the guard

    def place_missing(self, now: Instant) -> None:
        for key in [key for key in self._mirror.copies if key not in self.shares]:
            self.place(key, now)

    def lose_all_but(self, sound: set[str], now: Instant) -> None:
        for share in [it for it in self.shares.values() if it.key not in sound]:
            if not (share.is_new and share.marker in ("", self._mirror.marker.value or "")):
                self._lose(share, now)

    def place(self, key: str, now: Instant) -> None:
        copy = self._mirror.copies[key]
        share = self.shares.get(key) or self._adopt(key, copy, now)
        if share is None or share.is_lost:
            return
        share.is_new = False
        basis = share.basis
        is_taken = self._is_taken(key, copy.shared.claim)
        if is_taken != share.is_taken and (share.is_taken or not basis.is_used):
            share.is_taken = basis.is_used = is_taken
        if not share.is_own:
            self._follow(basis, copy)
        self._tables.changed(basis, now)

    def _adopt(self, key: str, copy: Copy, now: Instant) -> Share | None:
        shared, saved = copy.shared, copy.shared.fact
        if saved is None or not self._tables.serves(shared.firm):
            return None
        sent_ns = self._presence.earliest(shared.run, saved.sent_ns)
        if isinstance(saved, SavedRfq):
            memory_ns = self._guard.reference.rulebook.values.rfq_memory_ns
            if (
                sent_ns is None
                or now.mono_ns - sent_ns >= memory_ns
                or not self._tables.has_room_for_rfq(shared.firm)
            ):
                return None
        elif shared.group == self._presence.group:
            self._orphans.append(key)  # the journal does not have it, so it is over or was never sent
            self._work.set()
            return None
        else:
            other = self._tables.first_order(shared.firm, saved.link_id)
            if other is not None and (saved.has_ended or (stands(other) and not other.is_used)):
                return None  # if two gateways take one link ID at the same moment, each keeps its own
        basis = self._tables.copy_of(saved, shared.firm, now)
        basis.shared_as, basis.not_before_ns = key, 0
        basis.is_used = shared.claim == self.claimant  # it was known here before, and has been forgotten
        basis.sent_ns = copy.learned_ns if sent_ns is None else sent_ns
        self._follow(basis, copy)
        share = self.shares[key] = Share(key, basis, is_own=False)
        self._tables.add(basis, now)
        return share

    def _follow(self, basis: Basis, copy: Copy) -> None:
        saved = copy.shared.fact
        if saved is None:
            if isinstance(basis, FirstOrder):
                basis.has_ended = basis.is_used = True  # so the ledger forgets it
            return
        basis.is_acknowledged, basis.is_refused = saved.is_acknowledged, saved.is_refused
        basis.entered_by_ns = NEVER if saved.entered_by_ns == NEVER else copy.learned_ns + copy.shared.pad_ns
        if isinstance(basis, FirstOrder) and not isinstance(saved, SavedRfq):
            basis.order_id, basis.is_withdrawn, basis.has_ended = (
                saved.order_id,
                saved.is_withdrawn,
                saved.has_ended,
            )
            basis.sent_ns = self._presence.earliest(copy.shared.run, saved.sent_ns) or copy.learned_ns

    def _lose(self, share: Share, now: Instant) -> None:
        share.is_lost = True
        basis = share.basis
        if is_single_use(basis) and not basis.is_forgotten:
            basis.is_used = True
            self._tables.changed(basis, now)


def stands(first: FirstOrder) -> bool:
    return not (first.is_withdrawn or first.has_ended or first.is_refused or first.is_forgotten)


def is_single_use(basis: Basis) -> bool:
    return not isinstance(basis, Rfq) or basis.route.policy.rfq_single_use
