"""An iLink 3 exchange session as the FIX route sees it: an `End`, a `Translator` and a `History`."""

from typing import Protocol

from gateway.clock import Instant
from gateway.dialects.dialect import Dialect
from gateway.dialects.translation.order import PENDING_NEW, REJECTED
from gateway.fix.wire import msgtypes
from gateway.fix.wire.message import Message
from gateway.proxy.fix.ends import End as FixEnd
from gateway.proxy.ilink3.ends import End as ILinkEnd
from gateway.proxy.translating.parts import Translation
from gateway.proxy.translating.to_exchange import ToExchange


class TraderEnd(FixEnd, Protocol):
    @property
    def is_graceful(self) -> bool: ...


class ExchangeEnd(ILinkEnd, Protocol):
    @property
    def is_behind(self) -> bool: ...

    def write_last(self) -> None: ...


class TranslatingEnd:
    def __init__(
        self, translation: Translation, to_exchange: ToExchange, trader: TraderEnd, exchange: ExchangeEnd
    ) -> None:
        self._translation = translation
        self._to_exchange = to_exchange
        self._trader = trader
        self._exchange = exchange

    @property
    def dialect(self) -> Dialect:
        return self._translation.dialect

    @property
    def is_up(self) -> bool:
        return self._exchange.is_up

    @property
    def is_clear(self) -> bool:
        return self._exchange.is_clear

    @property
    def is_behind(self) -> bool:
        return self._exchange.is_behind

    @property
    def is_closing_gap(self) -> bool:
        return False  # iLink 3 never sends a request again

    def check(self, message: Message, now: Instant) -> None:
        self._to_exchange.check(message, now)

    def forward(self, message: Message, now: Instant) -> int:
        return self._to_exchange.send(message, message.seq, 0, now)

    def send(
        self, msg_type: bytes, payload: bytes, now: Instant, origin: int = 0, deadline_ns: int = 0
    ) -> int:
        return self._to_exchange.send(
            self._translation.message_of(msg_type, payload), origin, deadline_ns, now
        )

    def mask_last(self) -> None:
        """No secret of the trader's has a place in a frame."""

    def leave_by(self, deadline_ns: int) -> None:
        self._exchange.leave_by(deadline_ns)

    def write_last(self) -> None:
        self._exchange.write_last()

    def origin_of(self, seq: int) -> int:
        return 0  # a translated refusal names its request by ID, which outlives a reset of the numbers

    def find_sent(self, seq: int) -> Message | None:
        return None

    def log_out(self, reason: str, now: Instant) -> None:
        """The session ends as the trader's did, since Globex cancels day orders only after a drop."""
        if self._trader.is_graceful:
            self._exchange.log_out(reason, now)
        else:
            self._exchange.disconnect(reason, now)

    def keep_down(self, cause: str, reason: str, now: Instant) -> None:
        self._exchange.keep_down(cause, reason, now)

    def allow_logon(self, cause: str) -> None:
        self._exchange.allow_logon(cause)

    def latest_report(self, order_id: bytes) -> Message | None:
        translation = self._translation
        order = translation.orders.find(order_id)
        if order is None or order.status == PENDING_NEW:
            return None
        status = translation.status_of(order, "", Instant(0, order.wall_ns))
        return translation.message_of(msgtypes.EXECUTION_REPORT, status)

    def was_refused(self, order_id: bytes) -> bool:
        order = self._translation.orders.find(order_id)
        return order is not None and order.status == REJECTED
