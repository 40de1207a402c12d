"""What an operator can change. Each change is a JSON body, and is journalled as a "control" event.

The bodies are a stored format as well as the API's: add fields with defaults, and rename none.
"""

from collections.abc import Mapping
from typing import Annotated, Any, Final, Literal

import msgspec

from gateway.clock import Instant
from gateway.engine.session import Session
from gateway.errors import InputError
from gateway.guard.guard import EVERYWHERE, Guard
from gateway.guard.policy import Halt
from gateway.guard.route_guard import RouteGuard
from gateway.ilink3.session.session import ILinkSession
from gateway.inputs.schema import choices
from gateway.proxy.gateway import Gateway
from gateway.rulebook.reference import Reference

Body = Mapping[str, Any]
Side = Literal["trader", "exchange"]
SeqNum = Annotated[int, msgspec.Meta(ge=1, le=2**31 - 1)]

_PROVENANCE: Final = ("time", "by")  # what the journal adds to a body


class NotFoundError(InputError):
    """The route or hold that a change names does not exist."""


class ConflictError(InputError):
    """The change is well formed, but cannot be made as things stand."""


# An unknown field is refused, or a misspelt "route" would halt every route.
class _Change(msgspec.Struct, tag_field="action", forbid_unknown_fields=True):
    pass


class _Halt(_Change, tag="halt"):
    scope: Halt
    route: str | None = None


class _Resume(_Change, tag="resume"):
    route: str | None = None


class _Cancel(_Change, tag="cancel"):
    route: str
    id: str


class _Disconnect(_Change, tag="disconnect"):
    route: str
    side: Side


class _SetSequence(_Change, tag="set-sequence"):
    route: str
    side: Side
    next_in: SeqNum | None = None
    next_out: SeqNum | None = None
    disconnect: bool = False


class _ResetSequence(_Change, tag="reset-sequence"):
    route: str
    side: Side
    disconnect: bool = False


_GuardChange = _Halt | _Resume | _Cancel
_SessionChange = _Disconnect | _SetSequence | _ResetSequence
_KINDS: Final = (_Halt, _Resume, _Cancel, _Disconnect, _SetSequence, _ResetSequence)
ACTIONS: Final = {str(kind.__struct_config__.tag): kind for kind in _KINDS}


def perform(gateway: Gateway, body: Body, by: str, now: Instant) -> str:
    """Make a change and journal it. Returns what was done, in words. After an InputError, nothing was."""
    change = _parse(body)
    if isinstance(change, _GuardChange):
        done = _change_guard(gateway.guard, change, now)
        gateway.routes.carry_out(now)
        if isinstance(change, _Resume):  # it is the first thing that an operator would try
            done = " ".join([done, *stops_in_words(gateway, change.route)])
    else:
        done = _change_session(gateway, change, now)
    _record(gateway, msgspec.to_builtins(change), by, done, now)
    return done


def reload(gateway: Gateway, reference: Reference, by: str, now: Instant) -> str:
    gateway.reload(reference, now)
    done = describe_reload(reference, now)
    _record(gateway, {"action": "reload"}, by, done, now)
    return done


def apply(guard: Guard, body: Body, now: Instant) -> None:
    """Repeat a journalled change to the guard. A session's change is skipped: its effects are journalled."""
    if body["action"] not in ACTIONS:
        return
    change = _parse({name: value for name, value in body.items() if name not in _PROVENANCE})
    if isinstance(change, _GuardChange):
        try:
            _change_guard(guard, change, now)
        except (NotFoundError, ConflictError):  # under other rules, the hold may never have been
            return


def stops_in_words(gateway: Gateway, route: str | None = None) -> list[str]:
    return [
        f"Route {name} is stopped: {status.stop}"
        for name, status in gateway.statuses.items()
        if status.stop is not None and route in (None, name)
    ]


def describe_reload(reference: Reference, now: Instant) -> str:
    edition = reference.rulebook.edition_at(now.wall_ns)
    return (
        f"Reloaded: edition {edition.name if edition else 'none'}, "
        f"{len(reference.instruments):,} instruments beyond the catalogue, "
        f"{'no' if reference.consent is None else 'a'} consent register."
    )


def route_of(guard: Guard, route: str) -> RouteGuard:
    if route not in guard.routes:
        raise NotFoundError(f"there is no route {route[:64]!a}; {choices(route[:64], guard.routes)}")
    return guard.routes[route]


def _parse(body: Body) -> _GuardChange | _SessionChange:
    try:
        change: _GuardChange | _SessionChange = msgspec.convert(body, _GuardChange | _SessionChange)
    except msgspec.ValidationError as error:
        raise InputError(str(error).replace("`$.", "`")) from None
    return change


def _record(gateway: Gateway, body: Body, by: str, done: str, now: Instant) -> None:
    gateway.record("control", {**body, "by": by}, now)
    gateway.notify("operator", body["action"], f"{done} (by {by})")


def _change_guard(guard: Guard, change: _GuardChange, now: Instant) -> str:
    if isinstance(change, _Halt):
        return _halt(guard, change, now)
    if isinstance(change, _Resume):
        return _resume(guard, change, now)
    return _cancel(guard, change, now)


def _halt(guard: Guard, change: _Halt, now: Instant) -> str:
    where = EVERYWHERE if change.route is None else route_of(guard, change.route).name
    if guard.halts.get(where) is Halt.ORDERS and change.scope is Halt.CROSSES:
        # A command that says "halt" must never let anything start.
        raise ConflictError(f"{_halt_text(where, Halt.ORDERS)} are halted already; resume first")
    guard.set_halt(where, change.scope, now)
    return f"Halted {_halt_text(where, change.scope)}. Cancels still pass."


def _resume(guard: Guard, change: _Resume, now: Instant) -> str:
    where = EVERYWHERE if change.route is None else change.route
    if change.route is not None and where not in guard.halts:  # a halt can outlive its route
        route_of(guard, where)
    if (halt := guard.halts.get(where)) is None:
        done = f"No halt was set {_place(where)}."
    else:
        guard.set_halt(where, None, now)
        done = f"Resumed {_halt_text(where, halt)}."
    left = ", ".join(_halt_text(*item) for item in guard.halts.items())
    return f"{done} Still halted: {left}." if left else done


def _halt_text(where: str, halt: Halt) -> str:
    return f"{'crosses' if halt is Halt.CROSSES else 'all new orders'} {_place(where)}"


def _place(where: str) -> str:
    return "everywhere" if where == EVERYWHERE else f"on {where}"


def _cancel(guard: Guard, change: _Cancel, now: Instant) -> str:
    route = route_of(guard, change.route).name
    if not guard.cancel_hold(route, change.id, "Cancelled by the gateway's operator", now):
        raise NotFoundError(f"{route} has no hold {change.id[:64]!a}; it may have ended just now")
    return f"Cancelled hold {change.id} on {route}."


def _change_session(gateway: Gateway, change: _SessionChange, now: Instant) -> str:
    session = gateway.sessions[f"{route_of(gateway.guard, change.route).name}/{change.side}"]
    if isinstance(change, _Disconnect):
        return _disconnect(session, now)
    status = gateway.statuses[change.route]
    stop = status.stop
    if isinstance(change, _ResetSequence):
        done = _renumber(session, None, None, change.disconnect, now)
    elif change.next_in is None and change.next_out is None:
        raise InputError("give next_in, next_out or both")
    else:
        done = _renumber(session, change.next_in, change.next_out, change.disconnect, now)
    return done if status.stop is stop else f"{done} The route is no longer stopped."


def _disconnect(session: Session, now: Instant) -> str:
    name = session.name
    if session.connection is None:
        raise ConflictError(f"{name} is not connected")
    session.log_out("disconnected by the gateway's operator", now)
    return f"Logged {name} out. {'It will' if session.is_initiator else 'The trader may'} log on again."


def _renumber(
    session: Session, next_in: int | None, next_out: int | None, may_end: bool, now: Instant
) -> str:
    name, reason = session.name, "the gateway's operator is changing the sequence numbers"
    if session.is_up and not may_end:
        raise ConflictError(f"{name} is logged on; give the disconnect option to log it out first")
    # In the same step, since the other side may be back within milliseconds.
    if session.is_up:
        session.hang_up(reason, now)
    else:
        session.disconnect(reason, now)
    numbers = session.numbers
    before = f"{numbers.next_in} and {numbers.next_out}"
    session.renumber(next_in, next_out, now)
    if isinstance(session, ILinkSession) and next_in is None and next_out is None:
        return f"{name}: its next logon has to negotiate a new UUID, which starts both numbers at 1."
    return f"{name}: next in {numbers.next_in}, next out {numbers.next_out} (they were {before})."
