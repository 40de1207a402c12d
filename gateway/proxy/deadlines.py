"""How late a route lets a message leave. Past its deadline, the connection is cut instead."""

from typing import Final

from gateway.clock import MILLISECOND, NEVER, Instant
from gateway.guard.policy import Policy
from gateway.guard.route_guard import RouteGuard

_PROMPT_NS: Final = 50 * MILLISECOND  # however small the margin, a step has to be journalled


def with_grace(deadline_ns: int, policy: Policy) -> int:
    """Adds time for the journal write, so that a last-moment cross does not cut the connection."""
    return deadline_ns if deadline_ns in (0, NEVER) else deadline_ns + policy.margin_ns // 10


def prompt_deadline_ns(policy: Policy, now: Instant) -> int:
    """With rfq_ack off, the wait counts from our send, so an RFQ or first order must leave by this time."""
    if policy.mode != "enforce" or policy.rfq_ack:
        return NEVER
    return now.mono_ns + max(policy.margin_ns * 4 // 5, _PROMPT_NS)


def clear_after_logon_ns(guard: RouteGuard, now: Instant) -> int:
    """With no acknowledgements, the exchange may yet say that it missed an RFQ. No cross may go till then."""
    if guard.enforces and not guard.policy.rfq_ack and guard.has_rfqs_or_first_orders:
        return now.mono_ns + 2 * guard.policy.margin_ns
    return 0
