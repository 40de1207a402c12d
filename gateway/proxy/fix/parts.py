"""What the handlers of one FIX route work with."""

from collections.abc import Callable

from gateway.clock import Instant
from gateway.dialects.dialect import DIALECTS
from gateway.fix.wire.codec import decode
from gateway.proxy.fix.ends import End, Translator
from gateway.proxy.fix.open_orders import MAX_OPEN_ORDERS, OpenOrders
from gateway.proxy.fix.to_exchange import ToExchange
from gateway.proxy.fix.to_trader import ToTrader
from gateway.proxy.routes import Notify, Routes, RouteSettings


class RouteParts:
    def __init__(
        self,
        settings: RouteSettings,
        routes: Routes,
        trader: End,
        exchange: End,
        notify: Notify,
        translator: Translator | None = None,
    ) -> None:
        self.settings = settings
        self.dialect = DIALECTS[settings.dialect] if translator is None else translator.dialect
        self.guard = guard = routes.guard.add_route(settings.name, settings.firm, settings.policy)
        self.carry_out: Callable[[Instant], None] = routes.carry_out
        self._notify = notify
        follows_orders = settings.on_trader_disconnect == "cancel" and translator is None  # that has its own
        open_orders = OpenOrders(self._note_overflow) if follows_orders else None
        number, as_orders = len(routes.guard.routes), settings.refusals == "order"
        self.to_trader = ToTrader(trader, number, self.dialect, as_orders, guard.held_ids)
        self.to_exchange = ToExchange(exchange, self.dialect, guard, open_orders, translator)

    def notify(self, event: str, detail: str) -> None:
        self._notify(self.settings.name, event, detail)

    def cancel_abandoned_orders(self, now: Instant) -> None:
        """Those whose trader has gone. If the exchange session is down too, they wait for it."""
        to_exchange = self.to_exchange
        if to_exchange.open_orders is None or not to_exchange.session.is_up:
            return
        abandoned = to_exchange.open_orders.abandoned()
        for order_id, order in abandoned:
            to_exchange.cancel(order_id, order, self.to_trader.new_id(now), 0, now)
        if abandoned:
            self.notify("cancelling open orders", f"{len(abandoned):,}, as the trader has gone")

    def _note_overflow(self, order_id: bytes) -> None:
        detail = (
            f"over {MAX_OPEN_ORDERS:,} are open, so {decode(order_id)} would stay live after a disconnect"
        )
        self.notify("too many open orders", detail)
