"""What the rule says of a cross whatever its timing. The checks run in the order of their reasons."""

from gateway.clock import Instant
from gateway.guard.cross import Form, Leg, Ticket
from gateway.guard.tables.young_orders import Style
from gateway.rulebook.instruments.directory import ConflictingIdentifiers, Instrument
from gateway.rulebook.instruments.identifiers import Identifiers
from gateway.rulebook.instruments.identity import identify
from gateway.rulebook.instruments.unknown import why_unknown
from gateway.rulebook.reference import Reference
from gateway.rulebook.rulebook import Ruling
from gateway.rulebook.terms import CrossProtocol, Objection, Reason


def screen(ticket: Ticket, reference: Reference, now: Instant) -> Objection | None:
    """Also fills in the ticket's instrument, ruling and protocol."""
    ticket.protocol = ticket.declared or ticket.on_wire
    ticket.ruling = None
    defect = ticket.defect
    try:
        instrument = identify(ticket.identifiers, reference.instruments, now.wall_ns)
    except ConflictingIdentifiers as conflict:
        instrument, defect = None, defect or str(conflict)
    ticket.instrument = instrument
    if instrument is None:
        return (
            Objection(Reason.MALFORMED_CROSS, defect)
            if defect
            else _unknown(ticket.identifiers, reference, now)
        )

    ruling = ticket.ruling = reference.rulebook.ruling(instrument, now.wall_ns)
    if defect:
        return Objection(Reason.MALFORMED_CROSS, defect)
    return apply_ruling(ticket, ruling, reference, now)


def apply_ruling(ticket: Ticket, ruling: Ruling, reference: Reference, now: Instant) -> Objection | None:
    """The checks that depend on the edition, for a well-formed ticket. Sets its ruling and protocol."""
    assert ticket.instrument is not None
    ticket.ruling = ruling
    return (
        _choose_protocol(ticket, ruling)
        or _check_consent(ticket, ruling, reference)
        or _check_sequence(ticket, ticket.instrument, reference, now)
    )


def _unknown(identifiers: Identifiers, reference: Reference, now: Instant) -> Objection:
    return Objection(Reason.UNKNOWN_INSTRUMENT, why_unknown(identifiers, reference.instruments, now.wall_ns))


def _choose_protocol(ticket: Ticket, ruling: Ruling) -> Objection | None:
    """An RFC is what the exchange will run. Its mark can ask the gateway for an R-Cross's wait besides."""
    marked = ticket.declared
    if marked in (CrossProtocol.G, CrossProtocol.A):
        return ruling.objection(marked)
    run = ticket.protocol = ruling.rfc_protocol(ticket.on_wire)
    objection = ruling.objection(run)
    # Only a gateway that enforces can grant the wait. A lawful C-Cross is no violation for lack of it.
    if objection is None and marked is CrossProtocol.R and ticket.desk.enforces:
        ticket.protocol = marked
        return ruling.objection(marked)
    return objection


def _check_consent(ticket: Ticket, ruling: Ruling, reference: Reference) -> Objection | None:
    register = reference.consent
    if register is None:
        return None
    for leg in ticket.legs:
        if not (leg.account and register.covers(_text(leg.account), ruling.trade_date)):
            # The order is named and its account is not, since this text is logged.
            lack = f"has no consent on record for {ruling.trade_date}" if leg.account else "is not given"
            return Objection(
                Reason.NO_CONSENT,
                f"the account of order {_text(leg.order.order_id)} {lack}; have the client's consent to "
                "pre-execution communications recorded, then send the cross again with its account",
            )
    return None


def _check_sequence(
    ticket: Ticket, instrument: Instrument, reference: Reference, now: Instant
) -> Objection | None:
    if ticket.protocol not in (CrossProtocol.G, CrossProtocol.A):
        return None
    legs = ticket.legs
    problem = None
    if len(legs) == 2 and legs[0].order.buys == legs[1].order.buys:
        problem = "the linked orders are on the same side; send one buy and one sell"
    elif len(legs) == 2 and not _is_same_instrument(legs, instrument, reference, now):
        problem = "the linked orders are in different instruments; send both in one"
        if instrument.caveat:
            problem = f"the linked orders are not known to be in one instrument: {instrument.caveat}"
    elif ticket.protocol is CrossProtocol.G:
        if ticket.form is Form.WORKED and not legs[0].order.rests:
            problem = "a G-Cross's first order has to rest; send the cross as a day limit"
        elif ticket.form is Form.FIRST and ticket.desk.enforces and legs[0].order.style is Style.DORMANT:
            problem = "a G-Cross's first order has to be in the book from its entry; send it as a limit order"
    elif ticket.form is Form.SECOND and len(legs) == 1:
        gap = f"{reference.rulebook.values.sequence_gap_ns / 1e9:g} s"
        problem = f"no initiator's order came in the {gap} before this one; send both again, that one first"
    elif [leg.order.style for leg in legs] != [Style.DAY_LIMIT, Style.FILL_AND_KILL][: len(legs)]:
        problem = "an A-Cross is a day limit order and then a fill-and-kill; send both again that way"
    return None if problem is None else Objection(Reason.BAD_SEQUENCE, problem)


def _is_same_instrument(legs: list[Leg], instrument: Instrument, reference: Reference, now: Instant) -> bool:
    found = [reference.instrument(leg.identifiers, now.wall_ns) for leg in legs]
    is_one = all(it is not None and it.identity == instrument.identity for it in found)
    return is_one and legs[0].identifiers.agrees_with(legs[1].identifiers)


def _text(value: bytes) -> str:
    return value.decode("utf-8", "backslashreplace")
