"""The gateway's own routes and guard, on a recording's clock."""

from collections.abc import Callable

from gateway.clock import Instant
from gateway.dialects.translation.settings import TranslationSettings
from gateway.fix.wire import msgtypes
from gateway.guard.decision import Decision
from gateway.guard.guard import Guard
from gateway.inputs.config import ILINK3
from gateway.proxy.routes import Routes, RouteSettings
from gateway.replay.judge.offline.fix_route import OfflineFixRoute, OfflineFixSession
from gateway.replay.judge.offline.ilink3_route import OfflineILinkRoute, OfflineILinkSession
from gateway.replay.judge.offline.route import OfflineRoute, OfflineSession
from gateway.replay.judge.offline.translating_route import OfflineTranslatingRoute
from gateway.replay.read.senders import Party
from gateway.replay.read.tally import Tally
from gateway.rulebook.reference import Reference


def is_for_route(msg_type: bytes, party: Party) -> bool:
    """Not session messages, which a session keeps to itself, nor RFQs that the exchange broadcasts."""
    if party is Party.EXCHANGE and msg_type == msgtypes.QUOTE_REQUEST:
        return False
    return msg_type == msgtypes.REJECT or msg_type not in msgtypes.SESSION_LEVEL


class OfflineGateway:
    def __init__(
        self, reference: Reference, emit: Callable[[Decision], None], tally: Tally, *, keeps_sent: bool
    ) -> None:
        self.guard = Guard(reference, emit)
        self.routes = Routes(self.guard)
        self.now = Instant(0, 0)
        self._tally, self._keeps_sent = tally, keeps_sent

    def add_route(
        self,
        settings: RouteSettings,
        exchange: OfflineSession | None = None,
        translation: TranslationSettings | None = None,
    ) -> OfflineRoute:
        """`exchange` is the route's session from before a restart."""
        if settings.dialect == ILINK3 or translation:
            if not isinstance(exchange, OfflineILinkSession):
                exchange = OfflineILinkSession(keeps_sent=self._keeps_sent)
            if translation:
                return OfflineTranslatingRoute(settings, translation, self.routes, exchange, self._tally)
            return OfflineILinkRoute(settings, self.routes, exchange, self._tally)
        if not isinstance(exchange, OfflineFixSession):
            exchange = OfflineFixSession(keeps_sent=self._keeps_sent)
        return OfflineFixRoute(settings, self.routes, exchange, self._tally)

    def advance(self, time_ns: int, after_tick: Callable[[], None] | None = None) -> Instant:
        """Runs each timer that is due by then, at its own time. The clock never goes back."""
        while (wake_ns := self.routes.wake_ns) <= time_ns:
            self.routes.tick(self._move_clock(wake_ns))
            if after_tick:
                after_tick()
        return self._move_clock(time_ns)

    def finish(self, after_tick: Callable[[], None] | None = None) -> None:
        """At the end of a log, lets every wait end. None lasts longer than an RFQ is remembered."""
        self.advance(self.now.mono_ns + 2 * self.guard.reference.rulebook.values.rfq_memory_ns, after_tick)

    def _move_clock(self, time_ns: int) -> Instant:
        if time_ns > self.now.mono_ns:
            self.now = Instant(time_ns, time_ns + self.now.wall_ns - self.now.mono_ns)
        return self.now
