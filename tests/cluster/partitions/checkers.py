"""What must hold through any partition or rollback, judged from what the traders and the exchange saw."""

from collections import defaultdict
from itertools import permutations
from typing import NamedTuple

from tests.recovery.ilink3.checkers import IN_DOUBT, MISSING, Record, says
from tests.recovery.invariants import SECOND, History

_RFQ_WAIT_NS = 5 * SECOND  # of an R-Cross in a grain option
_PAUSE_NS = 3 * SECOND // 2  # orders are sent five times as often


class HaltSpan(NamedTuple):
    route: str  # whose node confirmed it
    confirmed_ns: int
    lifted_ns: int  # when the operator first asked for that


class _Orders(History):
    def _window_faults(self):
        return ()  # `one_cross_for_each_rfq` looks at all routes together


def one_server_at_a_time(visits):
    for earlier, later in permutations(visits, 2):
        if earlier.node != later.node and earlier.first_ns <= later.first_ns < earlier.last_ns:
            overlap_s = (earlier.last_ns - later.first_ns) / SECOND
            yield f"node {earlier.node} still sent {overlap_s:.2f} s after node {later.node} began to"


def fix_orders_and_reports_pass_once(route):
    yield from _Orders(route.asked, route.told, route.entered, route.reported).faults()


def fix_numbers_hold(route):
    for event in route.trader.events + route.exchange.events:
        is_reset = event.get(141) == "Y" or (event.get(35) == "4" and event.get(123) != "Y")
        if is_reset or "too low" in event.text:
            yield f"the sequence numbers broke: {event.text}"


def binary_orders_and_reports_pass_once(route):
    yield from route.trader.faults + route.exchange.faults + Record(route.trader, route.exchange).faults()
    yield from (it.text("Text") for it in route.trader.told if says(it, IN_DOUBT) or says(it, MISSING))


def one_cross_for_each_rfq(entered):
    quoted_ns = {}
    for message in sorted(entered, key=lambda it: it.time_ns):
        if message[35] == "R":
            quoted_ns[message[55]] = message.time_ns
        elif message[35] == "s" and message[549] == "20":
            if message[55] not in quoted_ns:
                yield f"cross {message[548]} entered with no RFQ of its own"
            elif message.time_ns - quoted_ns.pop(message[55]) < _RFQ_WAIT_NS:
                yield f"cross {message[548]} entered too soon after its RFQ"


def halts_stay(spans, routes):
    """A halt binds a route once its node has confirmed it, or has refused a cross because of it."""
    for name, route in routes.items():
        sent_ns = {it[548]: it.time_ns for it in route.asked if it[548]}
        refused = [it for it in route.told if it[548] in sent_ns and "HALTED" in (it[58] or "")]
        for span in spans:
            signs = [it.time_ns for it in refused if sent_ns[it[548]] > span.confirmed_ns]
            bound_ns = span.confirmed_ns if name == span.route else min(signs, default=span.lifted_ns)
            passed = [
                it[548]
                for it in route.entered
                if it[548] and bound_ns < sent_ns[it[548]] and it.time_ns < span.lifted_ns
            ]
            if passed:
                yield f"{len(passed)} crosses entered on {name} during a halt, from {passed[0]} on"


def trading_since_ns(trips, since_ns, now_ns):
    """Since when orders sent after `since_ns` have been accepted with no pause. None if they are not."""
    began_ns = None
    for answered_ns in sorted((answered for sent, answered in trips if sent > since_ns), reverse=True):
        if (began_ns or now_ns) - answered_ns > _PAUSE_NS:
            break
        began_ns = answered_ns
    return began_ns


def faults(market, spans):
    found = defaultdict(list)

    def run(checker, *seen):
        found[checker.__name__] += checker(*seen)

    for tap in market.taps.values():
        run(one_server_at_a_time, tap.visits)
    for route in market.fix.values():
        run(fix_orders_and_reports_pass_once, route)
        run(fix_numbers_hold, route)
    if market.binary:
        run(binary_orders_and_reports_pass_once, market.binary)
    run(one_cross_for_each_rfq, [message for route in market.fix.values() for message in route.entered])
    run(halts_stay, spans, market.fix)
    return {checker: its for checker, its in found.items() if its}
