"""What the API says. As in a decision, nothing here gives a side, price, quantity or account."""

from importlib import metadata
from typing import Any, Final

import msgspec

from gateway.clock import SECOND, Instant, rfc3339
from gateway.engine.session import Session
from gateway.guard.guard import EVERYWHERE
from gateway.guard.views import HoldView, RfqView
from gateway.ops.node import Node
from gateway.proxy.control import stops_in_words
from gateway.proxy.gateway import Gateway
from gateway.proxy.route_status import Stop

Json = dict[str, Any]

_VERSION: Final = metadata.version("crossgate")
_WARNING_SHOWN_NS: Final = 24 * 3600 * SECOND
_MAX_TEXT: Final = 2_000  # room for the longest ID, with every byte escaped


def unreadiness(node: Node) -> str | None:
    """Why no order could be forwarded now."""
    if node.service is None:
        return "this node is not serving"
    gateway = node.service.gateway
    if gateway.engine.is_stopping:
        return "the gateway is stopping"
    if gateway.engine.stall is not None:
        return "the journal cannot be written"
    if not any(it.is_up and it.is_initiator for it in gateway.sessions.values()):
        return ". ".join(["no exchange session is logged on", *stops_in_words(gateway)])
    return None


def readiness(node: Node) -> tuple[bool, str]:
    """A stopped route is named even while others serve."""
    if (problem := unreadiness(node)) is not None or node.service is None:
        return False, f"{problem}\n"
    return True, "".join(f"{line}\n" for line in ["ready", *stops_in_words(node.service.gateway)])


def status(node: Node, now: Instant) -> Json:
    """All but the routes."""
    gateway = node.service.gateway if node.service else None
    edition = node.reference.rulebook.edition_at(now.wall_ns)
    halts = gateway.guard.halts if gateway else {}
    return {
        "version": _VERSION,
        "uptime_s": _seconds(now.mono_ns - node.started.mono_ns),
        "role": "serving" if gateway else "standby",
        "not_ready": unreadiness(node),
        "edition": edition and edition.name,
        "notice": edition and edition.notice,
        "reload_error": node.reload_error,
        "expiring": node.expiry_warnings(now.wall_ns),
        "cluster": dict(node.cluster()) if node.cluster else None,
        "halts": [
            {"route": None if where == EVERYWHERE else where, "scope": halt.value}
            for where, halt in halts.items()
        ],
    }


def route(gateway: Gateway, name: str, now: Instant | None = None) -> Json:
    guard, status = gateway.guard.routes[name], gateway.statuses[name]
    given = next(it for it in gateway.config.routes if it.name == name)
    stop, warning = status.stop, status.warning
    if warning is not None and now is not None and now.wall_ns - warning.wall_ns > _WARNING_SHOWN_NS:
        warning = None
    return {
        "route": name,
        "firm": guard.firm,
        "dialect": given.dialect,
        "exchange_dialect": given.exchange.dialect or given.dialect,
        "mode": guard.policy.mode,
        "halt": guard.halt and guard.halt.value,
        "stopped": stop and _stop(stop),
        "warning": warning and {"time": rfc3339(warning.wall_ns), "text": warning.text},
        "holds": guard.hold_count,
        "rfqs": guard.rfq_count,
        "trader": _session(gateway.sessions[f"{name}/trader"]),
        "exchange": _session(gateway.sessions[f"{name}/exchange"]),
    }


def hold(it: HoldView, now: Instant) -> Json:
    summary = it.summary
    return clipped(
        {
            "id": it.name,
            "route": summary.route,
            "firm": summary.firm,
            "instrument": summary.instrument,
            "protocol": summary.protocol and summary.protocol.value,
            "rfq_id": summary.rfq_id,
            "awaits": it.awaits,
            "held_s": _seconds(now.mono_ns - it.arrived_ns),
            "release_in_s": None if it.due_ns is None else _seconds(max(0, it.due_ns - now.mono_ns)),
        }
    )


def rfq(it: RfqView, now: Instant) -> Json:
    """A window's ends are in seconds after the RFQ was sent."""
    return clipped(
        {
            "rfq_id": it.rfq_id,
            "route": it.route,
            "firm": it.firm,
            "instrument": it.symbol,
            "sent": rfc3339(now.wall_at(it.sent_ns)),
            "age_s": _seconds(now.mono_ns - it.sent_ns),
            "state": it.state,
            "windows": [
                {"protocol": protocol.value, "opens_s": _seconds(opens_ns), "closes_s": _seconds(closes_ns)}
                for protocol, (opens_ns, closes_ns) in it.windows.items()
            ],
        }
    )


def clipped(row: Json) -> Json:
    for name, value in row.items():
        if isinstance(value, str) and len(value) > _MAX_TEXT:
            row[name] = f"{value[:_MAX_TEXT]}…"
    return row


def _stop(stop: Stop) -> Json:
    """`next_out` is the number that its command sets. Without one, the command is a reset."""
    next_out = stop.command.partition(" --next-out ")[2]
    return {**msgspec.structs.asdict(stop), "next_out": int(next_out) if next_out else None}


def _session(session: Session) -> Json:
    return {
        "state": session.state.value,
        "peer": session.connection and session.connection.host,
        "next_in": session.numbers.next_in,
        "next_out": session.numbers.next_out,
        "logout_text": session.refusal,
        "kept_down": session.down_reason,
    }


def _seconds(duration_ns: int) -> float:
    return round(duration_ns / SECOND, 3)
