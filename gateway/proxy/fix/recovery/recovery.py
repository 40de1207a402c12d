"""What the observers of a route's two sessions share."""

from typing import Final

import msgspec

from gateway.clock import Instant
from gateway.dialects.fix.sides import part_of
from gateway.fix.session.session import FixSession
from gateway.fix.wire import msgtypes
from gateway.fix.wire.message import Message, parse
from gateway.journal import Journal
from gateway.proxy.fix.advisories import advisory
from gateway.proxy.fix.recovery.request_history import RequestHistories, RequestHistory
from gateway.proxy.fix.route import FixRoute
from gateway.proxy.route_status import RouteStatus, Stop
from gateway.saved import Saved

_STOPPED: Final = "stopped"  # as a cause of the exchange session being kept down


class RecoveryState(msgspec.Struct, omit_defaults=True):
    """A stored format: add fields with defaults, and rename none."""

    must_ask_for_reset: bool = False  # an operator has reset the exchange session, and it has yet to log on
    may_lose_reports: bool = False  # until the next logon, at which the trader is told
    # Of our numbers on the exchange session, in this epoch:
    epoch: int = 0
    withheld_through: int = 0  # these are never resent
    origins_from: int = 0  # those before this came from the trader under numbers that it has since reused


class TraderRecovery:
    """What the trader's observer works with, whatever the exchange speaks."""

    def __init__(
        self, route: FixRoute, trader: FixSession, status: RouteStatus, histories: RequestHistories
    ) -> None:
        self.name = status.name
        self.route = route
        self.trader = trader
        self.status = status
        self.notify = status.notify
        self._histories = histories

    def history(self) -> RequestHistory:
        """Up to date, with this step's messages too."""
        self.trader.record()
        return self._histories.of(self.name)

    def report_on_original(self, copy: Message, now: Instant) -> bytes | None:
        """The latest, or nothing if it has had none. None if no original stands, so the copy may go."""
        original = self.history().original_of(copy, now.wall_ns)
        # One that was refused before it could enter may be tried again.
        if original is None or (original.is_answered and not original.has_entered):
            return None
        return original.latest_report()

    def void_origins(self) -> None:
        """The numbers that the trader gave its requests are about to name others."""
        for request in self.route.guard.held_requests():
            part_of(request).message.seq = 0

    def advise(self, code: str, detail: str, now: Instant) -> None:
        """Tell the trader and the operator."""
        self.trader.send(msgtypes.BUSINESS_MESSAGE_REJECT, advisory(code, detail), now)
        self.status.warn(code, detail, now)


class Recovery(TraderRecovery):
    def __init__(
        self,
        route: FixRoute,
        trader: FixSession,
        exchange: FixSession,
        status: RouteStatus,
        journal: Journal,
        histories: RequestHistories,
    ) -> None:
        super().__init__(route, trader, status, histories)
        self.exchange = exchange
        self.journal = journal
        self._saved = Saved(journal, "recovery", RecoveryState)
        self.state = self._saved.get(self.name) or RecoveryState()
        route.parts.to_trader.history = self

    def restore(self, now: Instant) -> None:
        state, exchange = self.state, self.exchange
        if state.epoch == exchange.numbers.epoch:
            exchange.withhold_through(state.withheld_through)
            exchange.void_origins(state.origins_from)
        if state.must_ask_for_reset:
            exchange.ask_for_reset()
        if self.status.stop is not None:
            self._keep_stopped(self.status.stop, now)

    def save(self) -> None:
        state, exchange = self.state, self.exchange
        state.withheld_through, state.origins_from = exchange.withheld_through, exchange.origins_valid_from
        state.epoch = exchange.numbers.epoch if state.withheld_through or state.origins_from else 0
        self._saved.put(self.name, None if state == RecoveryState() else state)

    def history(self) -> RequestHistory:
        """Up to date, with this step's messages too."""
        self.trader.record()
        self.exchange.record()
        return self._histories.of(self.name)

    def void_origins(self) -> None:
        self.exchange.void_origins()
        self.save()
        super().void_origins()

    def latest_report(self, order_id: bytes) -> Message | None:
        request = self.history().find(order_id)
        return parse(request.latest_report()) if request is not None and request.has_entered else None

    def was_refused(self, order_id: bytes) -> bool:
        request = self.history().find(order_id)
        return request is not None and request.is_answered and not request.has_entered

    def stop(self, reason: str, command: str, now: Instant) -> None:
        self._keep_stopped(self.status.set_stop(reason, command, now), now)

    def lift_stop(self) -> None:
        self.exchange.allow_logon(_STOPPED)
        self.status.lift_stop()
        self.save()

    def _keep_stopped(self, stop: Stop, now: Instant) -> None:
        self.exchange.keep_down(_STOPPED, f"the route is stopped: {stop.reason}", now)
        self.notify("route stopped", str(stop))
