"""Which protocols one edition permits for one instrument, and the words for those that it does not."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from gateway.rulebook.editions import Cell, Condition, Edition, Permission, ways
from gateway.rulebook.terms import CrossProtocol, Objection, Reason


@dataclass(frozen=True, slots=True)
class Case:
    """An instrument's cells, one for each group among its legs, and the conditions that hold."""

    cells: Sequence[Cell]
    listed: bool  # on CME's A-Cross list
    overnight: bool

    def permitted(self, edition: Edition) -> dict[CrossProtocol, Permission]:
        if not edition.prohibited.isdisjoint(self.cells):
            return {}
        met = {None: True, Condition.LISTED: self.listed, Condition.OVERNIGHT: self.overnight}
        permitted = {}
        for protocol in CrossProtocol:
            rows = [edition.cells.get(cell, {}).get(protocol) for cell in self.cells]
            usable = [row for row in rows if row and met[row.condition]]
            if len(usable) == len(rows):
                permitted[protocol] = _strictest(usable)
        return permitted

    def default(self, edition: Edition) -> CrossProtocol:
        """The protocol that the exchange runs for an RFC that asks for none.

        No source says what it runs where a spread's legs differ, so the stricter R-Cross is assumed.
        """
        for cell in self.cells:
            # Unless a rule file marks the default, a C-Cross whose condition is not met leaves the R-Cross.
            permitted = replace(self, cells=[cell]).permitted(edition)
            may_be_c_cross = cell in edition.defaults or CrossProtocol.C in permitted
            if edition.default(cell) is CrossProtocol.R or not may_be_c_cross:
                return CrossProtocol.R
        return CrossProtocol.C

    def overnight_only(self, edition: Edition) -> bool:
        """Whether some leg may be crossed overnight only."""
        cells = [edition.cells.get(cell, {}).values() for cell in self.cells]
        return any(rows and all(row.condition is Condition.OVERNIGHT for row in rows) for rows in cells)


def objection_to(protocol: CrossProtocol, edition: Edition, case: Case, overnight_hours: str) -> Objection:
    """Why the edition does not permit this protocol, and what to do instead."""
    under = f"under edition {edition.name}"
    if banned := [cell for cell in case.cells if cell in edition.prohibited]:
        return Objection(
            Reason.PRODUCT_PROHIBITED,
            f"{_product(banned)} may not be crossed by any protocol {under}; "
            "do not pre-arrange this trade, and work the orders in the open market",
        )
    product = _product(case.cells)
    if not case.overnight and case.overnight_only(edition):
        return Objection(
            Reason.PROHIBITED_HOURS,
            f"{product} may be crossed only {overnight_hours} {under}; "
            "wait for those hours, or work the orders in the open market",
        )
    problem = f"{protocol.label} is not permitted in {product} {under}"
    if protocol in Case(case.cells, True, case.overnight).permitted(edition):
        problem += " unless the instruments file marks this one a_cross_listed"
    elif protocol in Case(case.cells, case.listed, True).permitted(edition):
        problem += f" except {overnight_hours}"
    advice = "no protocol is, so work the orders in the open market"
    if permitted := case.permitted(edition):
        advice = f"use {ways(permitted.values(), case.default(edition))}"
    return Objection(Reason.PROTOCOL_INELIGIBLE, f"{problem}; {advice}")


def doubts(edition: Edition, case: Case, row: Permission) -> Iterator[str]:
    """What is uncertain about a permission."""
    if row.doubt:
        yield row.doubt
    if row.protocol is CrossProtocol.C and any(map(edition.lacks_default, case.cells)):
        yield (
            f"edition {edition.name} does not say which of C-Cross and R-Cross the exchange runs by default, "
            "so C-Cross is assumed"
        )


def contrasts(
    edition: Edition, case: Case, other: Edition, relevance: str
) -> Iterator[tuple[CrossProtocol, str]]:
    """A note on each protocol that `other` treats differently. `relevance` says why that edition matters."""
    ours, theirs, their_default = case.permitted(edition), case.permitted(other), case.default(other)
    source = f"edition {other.name} {relevance}, and it"
    for protocol in CrossProtocol:
        row, their_row = ours.get(protocol), theirs.get(protocol)
        if row and not their_row:
            yield protocol, f"{source} does not permit {protocol.label} here (it permits {_labels(theirs)})"
        elif their_row and (not row or row.timing != their_row.timing):
            yield protocol, f"{source} permits {protocol.label} here ({their_row.timing})"
        elif row and protocol is case.default(edition) and protocol is not their_default:
            yield (
                protocol,
                f"{source} has the exchange run {their_default.label} here unless 549 asks otherwise",
            )


def _strictest(rows: Sequence[Permission]) -> Permission:
    return Permission(
        rows[0].protocol,
        max(row.min_wait_ns for row in rows),
        min((row.max_wait_ns for row in rows if row.max_wait_ns is not None), default=None),
        min((row.bpm_percent for row in rows if row.bpm_percent is not None), default=None),
        "; ".join(dict.fromkeys(row.doubt for row in rows if row.doubt)) or None,
        next((row.condition for row in rows if row.condition), None),
    )


def _product(cells: Sequence[Cell]) -> str:
    return f"{' + '.join(group for group, _ in cells)} {cells[0][1]}s"


def _labels(protocols: Iterable[CrossProtocol]) -> str:
    return " and ".join(protocol.label for protocol in protocols) or "no protocol"
