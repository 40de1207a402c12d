"""A gateway's routes, of any protocol, and the one guard that they share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Final, Literal, Protocol

from gateway.clock import Instant
from gateway.guard.actions import Action
from gateway.guard.guard import Guard
from gateway.guard.policy import Policy
from gateway.guard.route_guard import RouteGuard
from gateway.rulebook.terms import Objection, Reason
from gateway.saved import SavedState

Notify = Callable[[str, str, str], None]  # what it is about, the event, and a detail

# Each key goes on with the route's name.
_SAVED_BY_ROUTE: Final = ("entered", "fill", "flight", "open", "order", "request", "spread")

# What a trader is told when a session is down.
UNAVAILABLE: Final = Objection(
    Reason.EXCHANGE_UNAVAILABLE, "the exchange session is down, and nothing is queued; send it again later"
)
TRADER_GONE: Final = "Cancelled because the trader's session ended; send it again if it is still wanted"
EXCHANGE_GONE: Final = "cancelled because the exchange session ended; send it again when the session is back"
EXCHANGE_IS_DOWN: Final = "the exchange session is down; log on again when it is back"
# What a trader is told about a held order.
ALREADY_HELD: Final = "this ID is already held, and that hold stands; to send another, give it new IDs"
HELD_CANNOT_BE_REPLACED: Final = "an order that is held cannot be replaced; cancel it, and send the new terms"
MASS_CANCELLED: Final = "Cancelled by the trader's mass cancel"


@dataclass(frozen=True)
class RouteSettings:
    name: str
    firm: str
    dialect: str
    policy: Policy
    refusals: Literal["business", "order"] = "business"
    on_trader_disconnect: Literal["keep", "cancel", "logout"] = "keep"
    on_exchange_disconnect: Literal["keep", "logout"] = "keep"


class Route(Protocol):
    """One trader session joined to one exchange session."""

    @property
    def settings(self) -> RouteSettings: ...

    @property
    def guard(self) -> RouteGuard: ...

    @property
    def refused_count(self) -> int: ...

    def restore(self, state: SavedState, now: Instant) -> None:
        """Take back what was saved before a restart, and save every change from now on."""

    def act(self, action: Action, now: Instant) -> None: ...


class Routes:
    """All the routes. The engine calls `tick` at `wake_ns`, which runs the guard's timers."""

    def __init__(self, guard: Guard) -> None:
        self.guard = guard
        self.by_name: dict[str, Route] = {}

    def restore(self, state: SavedState, now: Instant) -> None:
        self.guard.restore(state, now)
        for route in self.by_name.values():
            route.restore(state, now)
        self.carry_out(now)
        for key in list(state.facts):  # what was saved for a route that the config no longer has
            kind, _, rest = key.partition("/")
            if kind in _SAVED_BY_ROUTE and rest.partition("/")[0] not in self.by_name:
                state.set_fact(key, None)

    def carry_out(self, now: Instant) -> None:
        """Have the routes do what the guard has asked. One route's event can lead to another's action."""
        actions = self.guard.actions
        if actions:
            taken = actions.copy()
            actions.clear()
            for action in taken:
                self.by_name[action.route].act(action, now)

    def cancel_every_hold(self, now: Instant) -> None:
        for route in self.guard.routes.values():
            route.cancel_holds(
                "Cancelled because the gateway is stopping; send it again if it is still wanted", now
            )
        self.carry_out(now)

    @property
    def wake_ns(self) -> int:
        return 0 if self.guard.actions else self.guard.wake_ns

    def tick(self, now: Instant) -> None:
        self.guard.tick(now)
        self.carry_out(now)
