"""What the two directions of a translation share: the records, and the means to write from them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Final

from gateway.clock import Instant
from gateway.dialects.dialect import DIALECTS
from gateway.dialects.translation import table
from gateway.dialects.translation.answers import Answers
from gateway.dialects.translation.order import Order
from gateway.dialects.translation.records import Fill, Request
from gateway.dialects.translation.reports import ORDER_STATUS, Execution, Reports
from gateway.dialects.translation.requests import Requests
from gateway.dialects.translation.securities import Securities
from gateway.dialects.translation.settings import TranslationSettings
from gateway.fix.wire.message import Message, message_of
from gateway.proxy.routes import Notify, RouteSettings
from gateway.proxy.translating.orders import OrderTable
from gateway.proxy.translating.recent import Recent
from gateway.rulebook.instruments.directory import Instruments
from gateway.saved import SavedState

MAX_FILLS: Final = 20_000
MAX_REQUESTS: Final = 20_000


class Translation:
    def __init__(
        self,
        route: RouteSettings,
        settings: TranslationSettings,
        instruments: Callable[[], Instruments],
        notify: Notify,
    ) -> None:
        self.dialect = replace(DIALECTS[route.dialect], not_in_reports=table.NOT_IN_REPORTS[route.dialect])
        self.securities = Securities(instruments, self.dialect, settings.scales_prices)
        self.requests = Requests(settings, self.dialect, self.securities)
        self.reports = Reports(self.dialect, self.securities)
        self.answers = Answers(self.dialect, self.securities)
        self.orders = OrderTable()
        self.fills = Recent(Fill, MAX_FILLS)  # by ExecID
        self._awaited = Recent(Request, MAX_REQUESTS)  # by template and number
        self._begin_string = self.dialect.version.begin_string
        self._name = route.name
        self._notify = notify

    def restore(self, state: SavedState) -> None:
        self.orders.restore(state, self._name)
        self.fills.restore(state, f"fill/{self._name}")
        self._awaited.restore(state, f"request/{self._name}")

    def notify(self, event: str, detail: str) -> None:
        self._notify(self._name, event, detail)

    def await_answer(self, template: int, number: int, request: Request) -> None:
        """For a request that is not about one order. A trader may send several under one ID."""
        key = f"{template}/{number}"
        earlier = self._awaited.by_key.get(key)
        request.count += 0 if earlier is None else earlier.count
        self._awaited.put(key, request)

    def awaited(self, template: int, number: int, is_last_answer: bool = True) -> Request | None:
        key = f"{template}/{number}"
        request = self._awaited.by_key.get(key)
        if request is not None and is_last_answer:
            request.count -= 1
            if request.count:
                self._awaited.put(key, request)
            else:
                self._awaited.remove(key)
        return request

    def status_of(self, order: Order, text: str, now: Instant, request: Request | None = None) -> bytes:
        """A status report from the record alone."""
        execution = Execution(ORDER_STATUS, b"", now.wall_ns)
        execution.text = text
        if request is not None:
            execution.header, execution.fields = request.header, self.reports.allowed(request.terms)
        return self.reports.on_order(order, execution)

    def message_of(self, msg_type: bytes, payload: bytes) -> Message:
        return message_of(self._begin_string, msg_type, payload)
