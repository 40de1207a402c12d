"""What the API says. As in a decision, nothing here gives a side, price, quantity or account."""

from importlib import metadata
from typing import Any, Final

from gateway.clock import NEVER, SECOND, Instant, rfc3339
from gateway.engine.session import Session
from gateway.guard.cross import Form, Ticket
from gateway.guard.guard import EVERYWHERE
from gateway.guard.subject import subject_of, text_of
from gateway.guard.tables.ledger import Rfq
from gateway.ops.node import Node
from gateway.proxy.control import hold_id, stops_in_words
from gateway.proxy.gateway import Gateway
from gateway.rulebook.reference import Reference
from gateway.rulebook.terms import CrossProtocol

Json = dict[str, Any]

_VERSION: Final = metadata.version("crossgate")
_AFTER_AN_RFQ: Final = (CrossProtocol.A, CrossProtocol.R)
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
    if not any(route.exchange.is_up for route in gateway.routes.values()):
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
        "cluster": dict(node.cluster()) if node.cluster else None,
        "halts": [
            {"route": None if where == EVERYWHERE else where, "scope": halt.value}
            for where, halt in halts.items()
        ],
    }


def route(gateway: Gateway, name: str, now: Instant | None = None) -> Json:
    desk, standing = gateway.routes[name].desk, gateway.recoveries[name].standing
    stop, advice = standing.stop, standing.advice
    if advice is not None and now is not None and now.wall_ns - advice.wall_ns > _WARNING_SHOWN_NS:
        advice = None
    return {
        "route": name,
        "firm": desk.firm,
        "dialect": gateway.routes[name].dialect.name,
        "mode": desk.policy.mode,
        "halt": desk.halt and desk.halt.value,
        "stopped": stop and {"time": stop.time, "reason": stop.reason, "command": stop.command},
        "warning": advice and {"time": rfc3339(advice.wall_ns), "text": advice.text},
        "holds": len(desk.holds),
        "rfqs": desk.rfq_count,
        "trader": _session(gateway.sessions[f"{name}/trader"]),
        "exchange": _session(gateway.sessions[f"{name}/exchange"]),
    }


def hold(ticket: Ticket, now: Instant) -> Json:
    subject, awaited = subject_of(ticket), _awaited(ticket, now)
    is_due = ticket.due_ns != NEVER and awaited != "acknowledgement"
    return clipped(
        {
            "id": hold_id(ticket),
            "route": subject.route,
            "firm": subject.firm,
            "instrument": subject.instrument,
            "protocol": subject.protocol and subject.protocol.value,
            "rfq_id": subject.rfq_id,
            "awaits": awaited,
            "held_s": _seconds(now.mono_ns - ticket.arrived_ns),
            "release_in_s": _seconds(max(0, ticket.due_ns - now.mono_ns)) if is_due else None,
        }
    )


def rfq(it: Rfq, reference: Reference, now: Instant) -> Json:
    """A window's ends are in seconds after the RFQ was sent."""
    windows = _windows(it, reference, now)
    return clipped(
        {
            "rfq_id": text_of(it.rfq_id),
            "route": it.desk.name,
            "firm": it.desk.firm,
            "instrument": it.symbol,
            "sent": rfc3339(now.wall_at(it.sent_ns)),
            "age_s": _seconds(now.mono_ns - it.sent_ns),
            "state": _state(it, windows, now.mono_ns - it.sent_ns),
            "windows": [
                {"protocol": protocol.value, "opens_s": _seconds(opens_ns), "closes_s": _seconds(closes_ns)}
                for protocol, (opens_ns, closes_ns) in windows.items()
            ],
        }
    )


def clipped(row: Json) -> Json:
    for name, value in row.items():
        if isinstance(value, str) and len(value) > _MAX_TEXT:
            row[name] = f"{value[:_MAX_TEXT]}…"
    return row


def _session(session: Session) -> Json:
    return {
        "state": session.state.value,
        "peer": session.connection and session.connection.host,
        "next_in": session.numbers.next_in,
        "next_out": session.numbers.next_out,
        "logout_text": session.refusal,
        "kept_down": session.down_reason,
    }


def _awaited(ticket: Ticket, now: Instant) -> str:
    if ticket.awaits_partner:
        return "second_order"
    if ticket.form is Form.PLAIN:
        return "exposure"
    if ticket.basis is not None and ticket.basis.entered_by_ns == NEVER:
        return "acknowledgement"
    return "window" if ticket.due_ns > now.mono_ns else "connection"


def _windows(it: Rfq, reference: Reference, now: Instant) -> dict[CrossProtocol, tuple[int, int]]:
    instrument = reference.instrument(it.identifiers, now.wall_ns)
    if instrument is None:
        return {}
    ruling = reference.rulebook.ruling(instrument, now.wall_ns)
    if now.wall_at(it.sent_ns) < ruling.session_open_ns:
        return {}
    entered_ns = (now.mono_ns if it.entered_by_ns == NEVER else it.entered_by_ns) - it.sent_ns
    return {
        protocol: (entered_ns + row.min_wait_ns, (row.max_wait_ns or 0) - it.margin_ns)
        for protocol in _AFTER_AN_RFQ
        if (row := ruling.permitted.get(protocol))
    }


def _state(it: Rfq, windows: dict[CrossProtocol, tuple[int, int]], age_ns: int) -> str:
    if it.is_refused:
        return "refused"
    if it.is_used and it.desk.policy.rfq_single_use:
        return "used"
    if it.holders:
        return "reserved"
    if not windows:
        return "no_window"
    opens = [opens_ns for opens_ns, closes_ns in windows.values() if max(opens_ns, age_ns) <= closes_ns]
    if not opens:
        return "expired"
    if it.entered_by_ns == NEVER:
        return "unacknowledged"
    return "open" if age_ns >= min(opens) else "waiting"


def _seconds(duration_ns: int) -> float:
    return round(duration_ns / SECOND, 3)
