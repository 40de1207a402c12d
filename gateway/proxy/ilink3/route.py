"""A binary route: `FromTrader` and `FromExchange` tell the guard what is said, and this does as it asks."""

from gateway.clock import Instant
from gateway.dialects.ilink3.sides import part_of, read_parts
from gateway.dialects.ilink3.writing import is_own_id
from gateway.guard.actions import Action, Enter, Refuse, SendRfq, TellOfRestart
from gateway.guard.decision import Verdict
from gateway.ilink3.wire import Message, parse
from gateway.proxy.ilink3.ends import End, RecoveryHooks
from gateway.proxy.ilink3.from_exchange import FromExchange
from gateway.proxy.ilink3.from_trader import FromTrader
from gateway.proxy.ilink3.parts import RouteParts
from gateway.proxy.routes import Notify, Routes, RouteSettings
from gateway.saved import SavedState


class ILinkRoute:
    def __init__(
        self, settings: RouteSettings, routes: Routes, trader: End, exchange: End, notify: Notify
    ) -> None:
        self.settings = settings
        self.parts = parts = RouteParts(settings, routes, trader, exchange, notify)
        self.guard = parts.guard
        self.from_trader = FromTrader(parts)
        self.from_exchange = FromExchange(parts)
        routes.by_name[settings.name] = self

    @property
    def refused_count(self) -> int:
        return self.parts.to_trader.refused_count

    def restore(self, state: SavedState, now: Instant) -> None:
        self.parts.to_exchange.restore(state)
        self.from_exchange.keep_trader_out(now)

    def act(self, action: Action, now: Instant) -> None:
        to_trader, to_exchange = self.parts.to_trader, self.parts.to_exchange
        if isinstance(action, Enter):
            to_exchange.enter(action, now)
        elif isinstance(action, SendRfq):
            to_exchange.send_rfq(action, now)
        elif isinstance(action, Refuse):
            to_trader.refuse(part_of(action.request).message, action.text, now)
        elif isinstance(action, TellOfRestart):
            for part in read_parts(parse(action.stored)):
                if part.order_id == action.order_id:
                    to_trader.reject(part, action.text, now)
        elif action.cancel_id is not None:
            to_trader.confirm_cancel(part_of(action.request), int(action.cancel_id), now)
        elif action.verdict is not Verdict.HELD:  # the protocol has no pending state for an order
            to_trader.reject(part_of(action.request), action.text, now)

    # For the recovery of the exchange's session

    @property
    def may_have_open_orders(self) -> bool:
        return bool(self.parts.open_orders.by_exchange_id) or self.parts.open_orders.may_have_untracked

    def recover_with(self, hooks: RecoveryHooks) -> None:
        self.from_exchange.recovery = hooks

    def lose_track_of_orders(self) -> None:
        self.parts.open_orders.may_have_untracked = True

    def is_own_rfq(self, rfq: Message) -> bool:
        return is_own_id(rfq.integer("QuoteReqID"))

    def say_in_doubt(self, request: Message, text: str, now: Instant) -> None:
        for part in read_parts(request):
            if part.order_id:
                self.parts.to_trader.say_in_doubt(part, text, now)

    def advise(self, text: str, now: Instant) -> None:
        self.parts.to_trader.advise(text, now)

    def cancel_abandoned_orders(self, now: Instant) -> None:
        self.parts.cancel_abandoned_orders(now)
