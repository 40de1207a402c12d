"""A translating route: a FIX route, with a translation between it and the exchange's session."""

from gateway.clock import Instant
from gateway.dialects.fix.writing import is_own_rfq_id
from gateway.dialects.translation.settings import TranslationSettings
from gateway.engine.store import Sent
from gateway.fix.wire import msgtypes
from gateway.fix.wire.message import Message
from gateway.guard.actions import Action
from gateway.ilink3.wire import Message as Frame
from gateway.ilink3.wire import templates
from gateway.proxy.fix.advisories import advisory_of
from gateway.proxy.fix.route import FixRoute
from gateway.proxy.ilink3.ends import RecoveryHooks
from gateway.proxy.routes import Notify, Routes, RouteSettings
from gateway.proxy.translating.ends import ExchangeEnd, TraderEnd, TranslatingEnd
from gateway.proxy.translating.from_exchange import FromExchange
from gateway.proxy.translating.parts import Translation
from gateway.proxy.translating.to_exchange import ToExchange
from gateway.saved import SavedState


class TranslatingRoute:
    """It is the application of its trader's session too, so that it hears of a drop."""

    def __init__(
        self,
        settings: RouteSettings,
        translation: TranslationSettings,
        routes: Routes,
        trader: TraderEnd,
        exchange: ExchangeEnd,
        notify: Notify,
    ) -> None:
        self.settings = settings
        self.translation = Translation(
            settings, translation, lambda: routes.guard.reference.instruments, notify
        )
        self._to_exchange = ToExchange(self.translation, trader, exchange)
        end = TranslatingEnd(self.translation, self._to_exchange, trader, exchange)
        self.fix = FixRoute(settings, routes, trader, end, notify, end)
        self.fix.parts.to_trader.history = end
        self.guard = self.fix.guard
        self.from_exchange = FromExchange(self.translation, self.fix, self._to_exchange, exchange)
        self._trader = trader
        self._from_trader = self.fix.from_trader
        routes.by_name[settings.name] = self

    @property
    def refused_count(self) -> int:
        return self.fix.refused_count

    def restore(self, state: SavedState, now: Instant) -> None:
        self.translation.restore(state)
        self.fix.restore(state, now)

    def act(self, action: Action, now: Instant) -> None:
        self.fix.act(action, now)

    # The trader's session

    def on_logon(self, now: Instant) -> None:
        self._from_trader.on_logon(now)

    def on_logout(self, reason: str, now: Instant) -> None:
        """As at the exchange itself, orders outlive a session that ends with a Logout."""
        self._from_trader.on_logout(reason, now)
        if self.settings.on_trader_disconnect == "cancel" and not self._trader.is_graceful:
            self._to_exchange.abandon_day_orders()
            self.cancel_abandoned_orders(now)

    def on_message(self, message: Message, now: Instant) -> None:
        self._from_trader.on_message(message, now)

    def on_reset(self, undelivered: list[Sent], now: Instant) -> None:
        self._from_trader.on_reset(undelivered, now)

    def may_resend(self, sent: Sent, message: Message, now: Instant) -> bool:
        return self._from_trader.may_resend(sent, message, now)

    # For the recovery of the exchange's session

    @property
    def may_have_open_orders(self) -> bool:
        return bool(self.translation.orders.open)

    def recover_with(self, hooks: RecoveryHooks) -> None:
        self.from_exchange.recovery = hooks

    def lose_track_of_orders(self) -> None:
        """Its record of each order is in the journal, and starts when the order is sent."""

    def is_own_rfq(self, rfq: Frame) -> bool:
        request = self.translation.awaited(templates.REQUEST_FOR_QUOTE, rfq.integer("QuoteReqID"), False)
        return request is not None and is_own_rfq_id(request.request_id)

    def say_in_doubt(self, request: Frame, text: str, now: Instant) -> None:
        self.from_exchange.say_in_doubt(request, text, now)

    def advise(self, text: str, now: Instant) -> None:
        self._trader.send(msgtypes.BUSINESS_MESSAGE_REJECT, advisory_of(text), now)

    def cancel_abandoned_orders(self, now: Instant) -> None:
        self._to_exchange.cancel_abandoned_orders(now)
