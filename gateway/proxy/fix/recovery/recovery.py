"""What the observers of a route's two sessions share: its standing, and the telling of bad news."""

from collections.abc import Callable
from typing import Final, Protocol

from gateway.clock import Instant, rfc3339
from gateway.dialects.fix.sides import Part
from gateway.fix.session.session import FixSession
from gateway.fix.wire import msgtypes
from gateway.fix.wire.message import Message, parse
from gateway.guard.decision import Verdict
from gateway.guard.policy import Desk
from gateway.journal import Journal
from gateway.proxy.fix import advisories
from gateway.proxy.fix.recovery.request_history import Blotter, Blotters
from gateway.proxy.route_status import Advice, Stop, load_standing, save_standing

_STOPPED: Final = "stopped"
_EVENTS: Final = {advisories.MISSING: "reports may be missing", advisories.IN_DOUBT: "orders in doubt"}


class Answers(Protocol):
    """How a route answers its trader."""

    @property
    def desk(self) -> Desk: ...

    def report_on(
        self, part: Part, cross_id: bytes | None, verdict: Verdict, text: str, now: Instant
    ) -> None: ...

    def refuse(self, message: Message, text: str, now: Instant) -> None: ...

    def held_messages(self) -> list[Message]: ...

    def on_gap_closed(self, now: Instant) -> None: ...


class Recovery:
    def __init__(
        self,
        name: str,
        trader: FixSession,
        exchange: FixSession,
        answers: Answers,
        journal: Journal,
        blotters: Blotters,
        notify: Callable[[str, str, str], None],
    ) -> None:
        self.name = name
        self.trader = trader
        self.exchange = exchange
        self.answers = answers
        self.journal = journal
        self.standing = load_standing(journal, name)
        self.advice_counts = dict.fromkeys(_EVENTS, 0)
        self.duplicate_count = 0
        self._blotters = blotters
        self._notify = notify

    def recover(self, now: Instant) -> None:
        standing, exchange = self.standing, self.exchange
        if standing.epoch == exchange.numbers.epoch:
            exchange.withhold_through(standing.withheld_through)
            exchange.void_origins(standing.origins_from)
        if standing.must_ask_for_reset:
            exchange.ask_for_reset()
        if standing.stop is not None:
            self._keep_stopped(standing.stop, now)

    def save(self) -> None:
        standing, exchange = self.standing, self.exchange
        standing.withheld_through, standing.origins_from = (
            exchange.withheld_through,
            exchange.origins_valid_from,
        )
        standing.epoch = (
            self.exchange.numbers.epoch if exchange.withheld_through or standing.origins_from else 0
        )
        save_standing(self.journal, self.name, standing)

    def blotter(self) -> Blotter:
        """Up to date, with this step's messages too."""
        self.trader.record()
        self.exchange.record()
        return self._blotters.of(self.name)

    def latest_report(self, order_id: bytes) -> Message | bytes | None:
        """Empty if nothing is known, and None if the order was refused before it could enter."""
        request = self.blotter().find(order_id)
        report = b"" if request is None else request.latest_report()
        if report and b"\x0117=XG-" not in report:
            return parse(report)
        return None if request is not None and request.is_answered else b""

    def stop(self, reason: str, command: str, now: Instant) -> None:
        self.standing.stop = Stop(rfc3339(now.wall_ns), reason, command)
        self.save()
        self._keep_stopped(self.standing.stop, now)

    def lift_stop(self) -> None:
        if self.standing.stop is not None:
            self.standing.stop = None
            self.exchange.let_up(_STOPPED)
            self.notify("route no longer stopped", "it will log on again")
        self.save()

    def advise(self, code: str, detail: str, now: Instant) -> None:
        """Tell the trader and the operator."""
        self.trader.send(msgtypes.BUSINESS_MESSAGE_REJECT, advisories.advisory(code, detail), now)
        self.warn(code, detail, now)

    def warn(self, code: str, detail: str, now: Instant) -> None:
        """Tell only the operator."""
        self.advice_counts[code] += 1
        self.standing.advice = Advice(now.wall_ns, f"{_EVENTS[code]}: {detail}")
        self.save()
        self.notify(_EVENTS[code], detail)

    def notify(self, event: str, detail: str) -> None:
        self._notify(self.name, event, detail)

    def _keep_stopped(self, stop: Stop, now: Instant) -> None:
        self.exchange.keep_down(_STOPPED, f"the route is stopped: {stop.reason}", now)
        self.notify("route stopped", str(stop))
