"""A FIX route: `FromTrader` and `FromExchange` tell the guard what is said, and this does as it asks."""

from gateway.clock import Instant
from gateway.dialects.fix.sides import part_of, read_parts
from gateway.fix.wire import tags
from gateway.fix.wire.message import parse
from gateway.guard.actions import Action, Enter, Refuse, SendRfq, Tell, TellOfRestart
from gateway.guard.decision import Verdict
from gateway.proxy.fix.ends import End, NotSentError, Translator
from gateway.proxy.fix.from_exchange import FromExchange
from gateway.proxy.fix.from_trader import FromTrader
from gateway.proxy.fix.parts import RouteParts
from gateway.proxy.routes import Notify, Routes, RouteSettings
from gateway.rulebook.terms import Objection
from gateway.saved import SavedState


class FixRoute:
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
        self.parts = parts = RouteParts(settings, routes, trader, exchange, notify, translator)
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
            try:
                to_exchange.enter(action, now)
            except NotSentError as error:
                self._take_back(action, error.objection, now)
        elif isinstance(action, SendRfq):
            try:
                to_exchange.send_rfq(action, now)
            except NotSentError as error:
                self.parts.notify("the gateway's RFQ was not sent", str(error))
                self.guard.rfq_refused(action.rfq_id, now)
        elif isinstance(action, Tell):
            part, verdict = part_of(action.request), action.verdict
            to_trader.tell(
                part, action.cross_id, verdict, action.text, now, action.cancel_id, action.was_held
            )
        elif isinstance(action, Refuse):
            to_trader.refuse(part_of(action.request).message, action.text, now)
        elif isinstance(action, TellOfRestart):
            for part in read_parts(parse(action.stored)):
                if part.get(tags.CL_ORD_ID) == action.order_id:
                    to_trader.tell(part, action.cross_id, Verdict.CANCELLED, action.text, now, was_held=True)

    def _take_back(self, action: Enter, objection: Objection, now: Instant) -> None:
        """It could be translated when it came, but a reload has changed its instrument, say."""
        guard = self.guard
        for side in action.sides:
            self.parts.to_trader.tell(
                part_of(side.request), action.cross_id, Verdict.REJECTED, str(objection), now
            )
            guard.order_ended(side.order.order_id)
            guard.first_order_refused(side.order.order_id, now)
        if action.timing is not None:
            guard.cross_refused_by_exchange(action.timing.backing)
            guard.cross_missed_by_exchange(action.timing.summary, objection, now)
