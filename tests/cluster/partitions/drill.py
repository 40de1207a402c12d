"""Rounds of a fault and its healing, on one set of hosts."""

import signal
import time
from collections import Counter
from contextlib import ExitStack
from random import Random

from tests.cluster.partitions import checkers
from tests.cluster.partitions.hosts import NODES, PAIR, SERVERS, Site
from tests.cluster.partitions.market import Market
from tests.cluster.partitions.network import Network
from tests.recovery.invariants import SECOND
from tests.support.quickfix_peer import ROOT

_PATIENCE_S = 60


class StuckError(Exception):
    pass


class Drill(ExitStack):
    def __init__(self, folder, seed, old_tree=None):
        """`old_tree` is the source of a release without iLink 3, which every node runs until `upgrade`."""
        super().__init__()
        self.random = Random(seed)
        self.primary = self.leader = None  # as the round began
        self.spans = []
        self._halt = None  # the route whose node confirmed it, and when
        self._may_be_halted = False
        with ExitStack() as stack:
            network = stack.enter_context(Network(SERVERS + NODES))
            self.site = stack.enter_context(Site(folder, network, not old_tree))
            self.site.trees = dict.fromkeys(NODES, old_tree or ROOT)
            self.site.start(*SERVERS, *NODES)
            self.market = stack.enter_context(Market(folder, network, seed, not old_tree))
            self._recover(time.monotonic_ns())
            self.halt()  # so that a rollback has a resume to go back to
            self.resume()
            self.push(stack.pop_all())

    def round(self, fault):
        """Returns how many seconds after the heal the last route was trading again."""
        self.primary = self._wait(self.site.serving, "serving node")
        self.leader = self._wait(self.site.leader, "NATS leader")
        fault(self)
        self.site.network.lose([])
        outage_s = self._recover(time.monotonic_ns())
        self.resume()
        return outage_s

    def upgrade(self, node):
        self.site.stop(node, how=signal.SIGTERM)
        self.site.trees[node] = ROOT
        self.site.start(node)
        self._recover(time.monotonic_ns())

    def perhaps_halt(self):
        if self.random.random() < 0.3:
            self.halt()

    def halt(self, node=None):
        if self._may_be_halted:
            return
        node = node or self.random.choice([self.site.serving(), "c"]) or "c"
        self._may_be_halted = True
        if self.site.command(node, "halt", scope="crosses") == 200:
            self._halt = ("pair" if node in PAIR else "lone", time.monotonic_ns())

    def resume(self, node=None):
        """First, a halt that was confirmed must have reached every route."""
        if not self._may_be_halted:
            return
        try:
            if self._halt:
                self._wait_for_c_crosses("8", "halt on every route")
        finally:
            self._end_halt()
        # One that was not confirmed may arrive late, so the operator asks until crosses pass.
        node = node or self.random.choice([self.site.serving(), "c"]) or "c"
        self._wait_for_c_crosses("0", "resume on every route", lambda: self.site.command(node, "resume"))
        self._may_be_halted = False

    def finish(self):
        """Returns each checker's faults."""
        self._end_halt()
        self.market.is_trading = False
        deadline_s = time.monotonic() + 20  # a binary cross is held for up to 15 s
        while time.sleep(1) or (checkers.faults(self.market, self.spans) and time.monotonic() < deadline_s):
            pass
        self.market.finish()
        return checkers.faults(self.market, self.spans)

    def tally(self):
        market = self.market
        entered = [message for route in market.fix.values() for message in route.entered]
        binary = (
            Counter(it.template for _, it in market.binary.exchange.entered) if market.binary else Counter()
        )
        nodes = [visit.node for visit in market.taps["pair"].visits]
        return {
            "FIX orders": sum(it[35] == "D" for it in entered),
            "FIX R-Crosses": sum(it[549] == "20" for it in entered),
            "binary orders": binary[514],
            "binary R-Crosses": binary[544],
            "halts": len(self.spans),
            "takeovers": sum(map(str.__ne__, nodes, nodes[1:])),
        }

    def _end_halt(self):
        if self._halt:
            self.spans.append(checkers.HaltSpan(*self._halt, time.monotonic_ns()))
        self._halt = None

    def _recover(self, healed_ns):
        """Until all is well again, so that a pause that comes after the first order counts too."""

        def trading_since():
            now_ns, routes = time.monotonic_ns(), self.market.routes.values()
            since = [checkers.trading_since_ns(route.trips[-500:], healed_ns, now_ns) for route in routes]
            if not all(since) or now_ns - max(since) < 2 * SECOND or not self.site.is_nats_healthy():
                return None
            statuses = {node: self.site.status(node) for node in NODES}
            is_well = all(status.get("healthy") for status in statuses.values())
            return is_well and all(statuses[node]["standby_ready"] for node in PAIR) and max(since)

        return (self._wait(trading_since, "recovery") - healed_ns) / SECOND

    def _wait_for_c_crosses(self, status, what, action=lambda: None):
        starts = {route: (len(route.asked), len(route.told)) for route in self.market.fix.values()}

        def has_answer(route, asked, told):
            names = {it[548] + "a" for it in route.asked[asked:] if it[20539] == "C"}
            return any(it[11] in names and it[39] == status for it in route.told[told:])

        def have_answers():
            action()
            return all(has_answer(route, *start) for route, start in starts.items())

        self._wait(have_answers, what)

    def _wait(self, find, what):
        deadline_s = time.monotonic() + _PATIENCE_S
        while not (found := find()):
            if (exited := self.site.exited()) or time.monotonic() > deadline_s:
                said = [self.site.status(node).get("summary") for node in NODES]
                raise StuckError(f"{exited} exited" if exited else f"no {what} in {_PATIENCE_S} s: {said}")
            time.sleep(0.3)
        return found
