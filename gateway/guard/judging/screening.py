"""What the rule says of a cross whatever its timing. The checks run in the order of their reasons."""

from gateway.clock import Instant
from gateway.guard.decision import text_of
from gateway.guard.events import Form, Style
from gateway.guard.tables.cross import Cross, Side
from gateway.rulebook.instruments.directory import ConflictingIdentifiers, Instrument
from gateway.rulebook.instruments.identifiers import Identifiers
from gateway.rulebook.instruments.identity import identify
from gateway.rulebook.instruments.unknown import why_unknown
from gateway.rulebook.reference import Reference
from gateway.rulebook.rulebook import Ruling
from gateway.rulebook.terms import CrossProtocol, Objection, Reason


def screen(cross: Cross, reference: Reference, now: Instant) -> Objection | None:
    """Also fills in the cross's instrument, ruling and protocol."""
    cross.protocol = cross.declared or cross.on_wire
    cross.ruling = None
    defect = cross.defect
    try:
        # The first is remembered, and only the second says what is wrong.
        known = reference.instrument(cross.identifiers, now.wall_ns)
        instrument = known or identify(cross.identifiers, reference.instruments, now.wall_ns)
    except ConflictingIdentifiers as conflict:
        instrument, defect = None, defect or str(conflict)
    cross.instrument = instrument
    if instrument is None:
        return (
            Objection(Reason.MALFORMED_CROSS, defect)
            if defect
            else _unknown(cross.identifiers, reference, now)
        )

    ruling = cross.ruling = reference.rulebook.ruling(instrument, now.wall_ns)
    if defect:
        return Objection(Reason.MALFORMED_CROSS, defect)
    return apply_ruling(cross, ruling, reference, now)


def apply_ruling(cross: Cross, ruling: Ruling, reference: Reference, now: Instant) -> Objection | None:
    """The checks that depend on the edition, for a well-formed cross. Sets its ruling and protocol."""
    assert cross.instrument is not None
    cross.ruling = ruling
    return (
        _choose_protocol(cross, ruling)
        or _check_consent(cross, ruling, reference)
        or _check_sequence(cross, cross.instrument, reference, now)
    )


def _unknown(identifiers: Identifiers, reference: Reference, now: Instant) -> Objection:
    return Objection(Reason.UNKNOWN_INSTRUMENT, why_unknown(identifiers, reference.instruments, now.wall_ns))


def _choose_protocol(cross: Cross, ruling: Ruling) -> Objection | None:
    """Judge an RFC by the protocol that the exchange will run. One marked R also gets that wait."""
    marked = cross.declared
    if marked in (CrossProtocol.G, CrossProtocol.A):
        return ruling.objection(marked)
    asked = cross.on_wire
    if asked is None and not cross.route.knows_cross_type and CrossProtocol.R in ruling.permitted:
        asked = CrossProtocol.R  # the stricter: what is lawful as an R-Cross is lawful whichever it was
    run = cross.protocol = ruling.rfc_protocol(asked)
    objection = ruling.objection(run)
    # Only a gateway that enforces can grant the wait. A lawful C-Cross is no violation for lack of it.
    if objection is None and marked is CrossProtocol.R and cross.route.enforces:
        cross.protocol = marked
        return ruling.objection(marked)
    return objection


def _check_consent(cross: Cross, ruling: Ruling, reference: Reference) -> Objection | None:
    register = reference.consent
    if register is None:
        return None
    for side in cross.sides:
        if not (side.asked.account and register.covers(text_of(side.asked.account) or "", ruling.trade_date)):
            # The order is named and its account is not, since this text is logged.
            lack = (
                f"has no consent on record for {ruling.trade_date}" if side.asked.account else "is not given"
            )
            return Objection(
                Reason.NO_CONSENT,
                f"the account of order {text_of(side.order.order_id)} {lack}; have the client's consent to "
                "pre-execution communications recorded, then send the cross again with its account",
            )
    return None


def _check_sequence(
    cross: Cross, instrument: Instrument, reference: Reference, now: Instant
) -> Objection | None:
    if cross.protocol not in (CrossProtocol.G, CrossProtocol.A):
        return None
    sides = cross.sides
    problem = None
    if len(sides) == 2 and sides[0].order.buys == sides[1].order.buys:
        problem = "the linked orders are on the same side; send one buy and one sell"
    elif len(sides) == 2 and not _is_same_instrument(sides, instrument, reference, now):
        problem = "the linked orders are in different instruments; send both in one"
        if instrument.caveat:
            problem = f"the linked orders are not known to be in one instrument: {instrument.caveat}"
    elif cross.protocol is CrossProtocol.G:
        if cross.form is Form.WORKED and not sides[0].order.rests:
            problem = "a G-Cross's first order has to rest; send the cross as a day limit"
        elif cross.form is Form.FIRST and cross.route.enforces and sides[0].order.style is Style.DORMANT:
            problem = "a G-Cross's first order has to be in the book from its entry; send it as a limit order"
    elif cross.form is Form.SECOND and len(sides) == 1:
        gap = f"{reference.rulebook.values.sequence_gap_ns / 1e9:g} s"
        problem = f"no initiator's order came in the {gap} before this one; send both again, that one first"
    elif [side.order.style for side in sides] != [Style.DAY_LIMIT, Style.FILL_AND_KILL][: len(sides)]:
        problem = "an A-Cross is a day limit order and then a fill-and-kill; send both again that way"
    return None if problem is None else Objection(Reason.BAD_SEQUENCE, problem)


def _is_same_instrument(
    sides: list[Side], instrument: Instrument, reference: Reference, now: Instant
) -> bool:
    found = [reference.instrument(side.asked.identifiers, now.wall_ns) for side in sides]
    is_one = all(it is not None and it.identity == instrument.identity for it in found)
    return is_one and sides[0].asked.identifiers.agrees_with(sides[1].asked.identifiers)
