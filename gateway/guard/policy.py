"""How one route wants the rule applied, and its state as the guard sees it."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from typing import Final, Literal

from gateway.clock import MILLISECOND, Instant
from gateway.rulebook.terms import Objection, Reason


@dataclass(frozen=True)
class Policy:
    # An audit judges as "monitor" does, but knows that it cannot change what happened.
    mode: Literal["enforce", "monitor", "audit"] = "enforce"
    early: Literal["hold", "reject"] = "hold"
    auto_rfq: bool = False
    undeclared: Literal["alert", "hold", "reject", "off"] = "alert"
    rfq_single_use: bool = True
    rfq_ack: bool = True
    margin_ns: int = 250 * MILLISECOND
    max_holds: int = 10_000
    max_rfqs: int = 250_000
    max_messages_per_s: int = 1_000_000


class Halt(StrEnum):
    CROSSES = "crosses"
    ORDERS = "orders"  # crosses too


HALTED: Final = Objection(Reason.HALTED, "the gateway's operator has halted entry; ask when it will resume")


class RouteState:
    def __init__(self, name: str, firm: str, policy: Policy) -> None:
        self.name = name
        self.firm = firm
        self.policy = policy
        self.enforces = policy.mode == "enforce"
        self.halt: Halt | None = None
        # Whether a message sent now would go straight to the exchange.
        self.is_clear: Callable[[Instant], bool] = lambda now: True
        # How long after its send a message may enter. An audit sets it for each message, from its stamp.
        self.margin_ns = policy.margin_ns
        # An audit turns this off for each order that it knows to meet none of the firm's own.
        self.watches_orders = policy.undeclared != "off"
        self.knows_cross_type = True  # an audit trail does not record it
