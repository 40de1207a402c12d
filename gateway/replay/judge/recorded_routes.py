"""Gives each recorded session the route that it is replayed on.

A journal, or a capture from a gateway's host, holds each order twice: once from the trader and once towards
the exchange. An audit judges the second hop, since that is what was entered. The other uses take the first.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from gateway.dialects.dialect import DIALECTS
from gateway.fix.wire.versions import version_of
from gateway.guard.policy import Policy
from gateway.inputs.config import ILINK3, Config, Route
from gateway.proxy.routes import RouteSettings
from gateway.replay.evidence import ONE_FIRM
from gateway.replay.read.reading import Logs
from gateway.replay.read.senders import Party, Sender


@dataclass(eq=False, slots=True)
class RecordedRoute:
    name: str
    firm: str
    dialect: str
    configured: Route | None
    sender: Sender  # the firm's direction
    answerer: Sender | None = None  # the other, if it was logged

    @property
    def recorded_policy(self) -> Policy:
        """The default, unless a journal says."""
        return self.sender.journalled.policy if self.sender.journalled else Policy()

    @property
    def is_watched(self) -> bool:
        """Whether its ordinary orders are examined."""
        return self.configured is None or self.configured.rules.undeclared != "off"

    def settings(self, policy: Policy) -> RouteSettings:
        return RouteSettings(self.name, self.firm, self.dialect, policy)

    def to_json(self) -> dict[str, str]:
        return {"route": self.name, "firm": self.firm, "dialect": self.dialect}


class RecordedRoutes:
    def __init__(self, logs: Logs, config: Config | None, *, as_entered: bool) -> None:
        self.logs, self._configured = logs, config.routes if config else ()
        senders = logs.senders
        senders.settle(pair for route in self._configured for pair in _directions(route))
        firms = [sender for sender in senders.all if sender.party in (Party.FIRM, Party.BOTH)]
        hops = set(self._hops(firms))
        # An audit leaves out the trader's hop, and the other uses leave out the exchange's.
        first_hops, second_hops = {first for first, _ in hops}, {second for _, second in hops}
        left_out = first_hops - second_hops if as_entered else second_hops - first_hops

        self.all: list[RecordedRoute] = []
        self.of_sender: dict[int, RecordedRoute] = {}
        self.first_hops = {sender.number for sender in firms if as_entered and sender.direction in left_out}
        by_direction: dict[int, RecordedRoute] = {}
        for sender in firms:
            if sender.direction in left_out:
                if not sender.journalled:
                    taken = "what it led to is judged" if as_entered else "what led to it is replayed"
                    logs.tally.warn(f"{sender} is one of two hops in these logs, and is left out: {taken}.")
                continue
            if sender.direction not in by_direction:
                by_direction[sender.direction] = self._route_for(sender)
                self._add(by_direction[sender.direction])
            self.of_sender[sender.number] = by_direction[sender.direction]
        by_session = {recorded.sender.session: recorded for recorded in self.all}
        sessions = {sender.session for sender in firms}
        for sender in senders.all:
            if sender.party is Party.EXCHANGE and (recorded := by_session.get(sender.session)):
                recorded.answerer, self.of_sender[sender.number] = sender, recorded
            self._warn_of_doubt(sender, sender.session in sessions)

    def _add(self, recorded: RecordedRoute) -> None:
        if any(other.name == recorded.name for other in self.all):  # two sessions match one configured route
            recorded.name = f"{recorded.name}/{recorded.sender}"
        self.all.append(recorded)

    def _hops(self, firms: list[Sender]) -> Iterator[tuple[int, int]]:
        """Pairs of directions, the first of which feeds the second."""
        named = {(it.comp_id, "" if it.is_binary else it.target_comp_id): it.direction for it in firms}
        for route in self._configured:
            first, second = _directions(route)
            if first != second and first in named and second in named:
                yield named[first], named[second]
        by_comp_id = {sender.comp_id: sender for sender in firms if not sender.journalled}
        by_target = {sender.target_comp_id: sender for sender in firms if not sender.journalled}
        for sender in firms:
            if sender.journalled:
                other = -1  # even a route that forwarded nothing has two hops
                yield (
                    (sender.direction, other) if sender.journalled.faces_trader else (other, sender.direction)
                )
                continue
            if (onward := by_comp_id.get(sender.target_comp_id)) and onward.session != sender.session:
                yield sender.direction, onward.direction
            if (source := by_target.get(sender.comp_id)) and source.session != sender.session:
                yield source.direction, sender.direction
        if len(by_target) > 1:
            # A gateway may have a CompID for each side. Then only the same order on both shows the link.
            senders = self.logs.senders.all
            for same in self.logs.recording.same_requests():
                one, two = senders[same.sender], senders[same.other]
                if same.lead <= 0 or one.target_comp_id == two.target_comp_id:
                    continue
                if one.is_binary:
                    # After a failover a request may go again, but the first session has ended by then.
                    is_hop = any(it.session == one.session and it.last_ns >= two.first_ns for it in senders)
                else:
                    is_hop = one.comp_id != two.comp_id and same.has_transact_time
                if is_hop:
                    yield one.direction, two.direction

    def _route_for(self, sender: Sender) -> RecordedRoute:
        route, dialect = self._configured_route(sender), sender.dialect
        if route:
            is_fix = ILINK3 not in (dialect, route.dialect)
            if is_fix and DIALECTS[route.dialect].version is version_of(sender.begin_string.encode()):
                dialect = route.dialect
            return RecordedRoute(route.name, route.firm, dialect, route, sender)
        if sender.journalled:
            return RecordedRoute(sender.journalled.route, sender.journalled.firm, dialect, None, sender)
        firms = {route.firm for route in self._configured} or {ONE_FIRM}
        if len(firms) == 1:
            return RecordedRoute(str(sender), firms.pop(), dialect, None, sender)
        self.logs.tally.warn(f"{sender} matches no route in the config, so it is taken as a firm of its own.")
        return RecordedRoute(str(sender), sender.comp_id, dialect, None, sender)

    def _configured_route(self, sender: Sender) -> Route | None:
        """Found by its name, by both CompIDs, or by the firm's CompID alone, which an older log may share."""
        if sender.journalled:
            return next((route for route in self._configured if route.name == sender.journalled.route), None)
        pair = (sender.comp_id, sender.target_comp_id)
        routes = [route for route in self._configured if pair in _directions(route)] or [
            route for route in self._configured if sender.comp_id in (ids[0] for ids in _directions(route))
        ]
        return routes[0] if len(routes) == 1 else None

    def _warn_of_doubt(self, sender: Sender, has_firm_side: bool) -> None:
        warn = self.logs.tally.warn
        if b"R" in sender.msg_types and sender.party is Party.UNKNOWN:
            warn(
                f"Nothing shows whether {sender} is the firm, so its RFQs do not count. Name it in --config."
            )
        elif b"R" in sender.msg_types and sender.party is Party.BOTH:
            warn(f"{sender} sends both orders and reports. Its RFQs are taken as the firm's own.")
        elif b"8" in sender.msg_types and not has_firm_side:
            warn(f"Only the exchange's side of {sender} is here. Add the log of what the firm sent.")


def _directions(route: Route) -> tuple[tuple[str, str], tuple[str, str]]:
    """The sender and target of an order on the route's first hop, and on its second."""
    trader, exchange = route.trader, route.exchange
    first, second = (
        (trader.target_comp_id, trader.sender_comp_id),
        (exchange.sender_comp_id, exchange.target_comp_id),
    )
    # The address that a capture saw need not be the one in the config.
    if trader.ilink and route.is_binary:
        first = (trader.ilink.session_id + trader.ilink.firm_id, "")
    if exchange.ilink and route.has_binary_exchange:
        second = (exchange.ilink.session_id + exchange.ilink.firm_id, "")
    return first, second
