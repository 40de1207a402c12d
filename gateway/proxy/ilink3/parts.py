"""What the handlers of one binary route work with."""

from collections.abc import Callable

from gateway.clock import Instant
from gateway.proxy.ilink3.ends import End
from gateway.proxy.ilink3.open_orders import OpenOrders
from gateway.proxy.ilink3.to_exchange import ToExchange
from gateway.proxy.ilink3.to_trader import ToTrader
from gateway.proxy.routes import Notify, Routes, RouteSettings


class RouteParts:
    def __init__(
        self, settings: RouteSettings, routes: Routes, trader: End, exchange: End, notify: Notify
    ) -> None:
        self.settings = settings
        self.guard = routes.guard.add_route(settings.name, settings.firm, settings.policy)
        self.carry_out: Callable[[Instant], None] = routes.carry_out
        self.open_orders = OpenOrders()
        self.to_trader = ToTrader(trader, len(routes.guard.routes))
        self.to_exchange = ToExchange(exchange, self.guard, self.open_orders)
        self._notify = notify

    def notify(self, event: str, detail: str) -> None:
        self._notify(self.settings.name, event, detail)

    def cancel_abandoned_orders(self, now: Instant) -> None:
        """Cancel a dropped trader's orders, now or at the next logon. Disconnect if some are untracked."""
        open_orders, exchange = self.open_orders, self.to_exchange.session
        if not exchange.is_up:
            return
        abandoned = open_orders.abandoned()
        for order in abandoned:
            self.to_exchange.cancel(order, now)
        if abandoned:
            self.notify("cancelling open orders", f"{len(abandoned):,}, as the trader has gone")
        if open_orders.must_drop_exchange:
            open_orders.must_drop_exchange = open_orders.may_have_untracked = False
            reason = "dropped on purpose, so that the exchange cancels the orders of a trader that has gone"
            exchange.disconnect(reason, now)
