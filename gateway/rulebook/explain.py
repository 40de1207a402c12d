"""Explanations of the rulebook, ready for JSON. The commands and the console both serve these."""

from typing import Any, Final

from gateway.clock import SECOND, rfc3339
from gateway.rulebook.editions import CROSS_TYPES, Cell, Edition, Permission, ways
from gateway.rulebook.instruments.directory import ConflictingIdentifiers, Instrument, Instruments
from gateway.rulebook.instruments.identifiers import Identifiers
from gateway.rulebook.instruments.identity import identify
from gateway.rulebook.rulebook import Rulebook, Ruling
from gateway.rulebook.terms import CrossProtocol, Reason

Json = dict[str, Any]

_LINKED: Final = "two linked orders (35=D with 20539={0}), or one 35=s with 20539={0}"


def explain(symbol: str, wall_ns: int, rulebook: Rulebook, instruments: Instruments) -> Json:
    """May this be crossed at this instant, how, and after what wait. `symbol` may be a security ID."""
    instrument = _named(symbol, instruments, wall_ns)
    ruling = rulebook.ruling(instrument, wall_ns) if instrument else None
    # A product group may have hours of its own, and so its own trade date and edition.
    trade_date = ruling.trade_date if ruling else rulebook.calendar.trade_date(wall_ns)
    edition = rulebook.edition(ruling.edition or "") if ruling else rulebook.edition_at(wall_ns)
    answer: Json = {
        "instrument": instrument.symbol if instrument else symbol,
        "product_group": instrument and instrument.product_group,
        "other_groups": list(instrument.other_groups) if instrument else [],
        "kind": instrument and instrument.kind.value,
        "time": rfc3339(wall_ns),
        "trade_date": trade_date.isoformat(),
        "edition": edition and edition.name,
        "notice": edition and edition.notice,
        "rests_on": edition and edition.rests_on,
        "to_correct": _how_to_correct(edition, instrument) if edition and instrument else None,
        "warnings": list(rulebook.warnings),
        "alternative": None,
    }
    if ruling is None:
        reason, detail = Reason.UNKNOWN_INSTRUMENT.value, _unknown(symbol)
        return answer | {"may_cross": False, "reason": reason, "detail": detail, "protocols": []}
    if other := ruling.alternative:
        rests_on = next(it.rests_on for it in rulebook.editions if it.name == other.edition)
        heading = {"edition": other.edition, "notice": other.notice, "rests_on": rests_on}
        answer["alternative"] = heading | _verdict(other, ruling)
    return answer | _verdict(ruling, other)


def table(edition: Edition) -> Json:
    """One row for each permitted product group, kind and protocol."""
    return {
        **_heading(edition),
        "rows": [
            {**_place(cell, protocol), **_row(edition, cell, protocol)}
            for cell in sorted(edition.cells)
            for protocol in CrossProtocol
            if protocol in edition.cells[cell]
        ],
        "prohibited": [_place(cell) for cell in sorted(edition.prohibited)],
    }


def diff(before: Edition, after: Edition) -> Json:
    """Each row that is added, removed or changed. A new doubt alone is a change too."""
    changes = []
    for cell in sorted({*before.cells, *after.cells}):
        for protocol in CrossProtocol:
            old, new = _row(before, cell, protocol), _row(after, cell, protocol)
            if old != new:
                change = "changed" if old and new else "added" if new else "removed"
                terms = {"before": old or None, "after": new or None}
                changes.append({**_place(cell, protocol), "change": change, **terms})
    return {
        "before": _heading(before),
        "after": _heading(after),
        "changes": changes,
        "newly_prohibited": [_place(cell) for cell in sorted(after.prohibited - before.prohibited)],
        "no_longer_prohibited": [_place(cell) for cell in sorted(before.prohibited - after.prohibited)],
    }


def _verdict(ruling: Ruling, other: Ruling | None) -> Json:
    """`other` is the ruling of a second edition that may have been in force."""
    protocols = [_protocol(ruling, protocol, other) for protocol in CrossProtocol]
    if ruling.permitted:
        reason, detail = None, f"use {ways(ruling.permitted.values(), ruling.default)}"
    else:
        reason, detail = protocols[0]["reason"], _why_not(protocols)
    return {"may_cross": bool(ruling.permitted), "reason": reason, "detail": detail, "protocols": protocols}


def _how_to_correct(edition: Edition, instrument: Instrument) -> str:
    return (
        "If CME's table differs, list a file of your own in rules.files. Give it format = 2, "
        f'[edition] name = "{edition.name}", and a [[permit]] or [[withdraw]] with groups = '
        f'["{instrument.product_group}"] and kinds = ["{instrument.kind}"]. '
        "docs/rule-files.md has an example."
    )


def _named(text: str, instruments: Instruments, wall_ns: int) -> Instrument | None:
    """By symbol, RIC or Bloomberg ticker, or else by security ID."""
    try:
        by_symbol = identify(Identifiers(text), instruments, wall_ns)
        return by_symbol or identify(Identifiers(None, text.strip()), instruments, wall_ns)
    except ConflictingIdentifiers:
        return None


def _unknown(symbol: str) -> str:
    if symbol.strip().upper().startswith("UD:"):
        return "a user-defined spread is classified by its legs; ask about a leg, or load its definition"
    return (
        "it cannot be classified; give a whole Globex symbol (ESH7, OZCH7 C0450, ZCH7-ZCK7), "
        "or name it in an instruments file"
    )


def _why_not(protocols: list[Json]) -> str:
    if protocols[0]["reason"] != Reason.PROTOCOL_INELIGIBLE:
        return str(protocols[0]["detail"])
    return "no protocol is permitted for it; work the orders in the open market"


def _what_to_send(ruling: Ruling, protocol: CrossProtocol) -> str:
    rfq = "35=R, then " if protocol in (CrossProtocol.A, CrossProtocol.R) else ""
    if protocol not in CROSS_TYPES:
        return rfq + _LINKED.format(protocol)
    if protocol is not ruling.default:
        return f"{rfq}35=s with 549={CROSS_TYPES[protocol]}"
    # CME announced the two other values only for products that have both protocols.
    has_choice = CROSS_TYPES.keys() <= ruling.permitted.keys()
    return f"{rfq}35=s with 549=3" + (f" or 549={CROSS_TYPES[protocol]}" if has_choice else "")


def _protocol(ruling: Ruling, protocol: CrossProtocol, other: Ruling | None) -> Json:
    permission, objection = ruling.permitted.get(protocol), ruling.objection(protocol)
    theirs = (other or ruling).permitted.get(protocol)
    send = permission and _what_to_send(ruling, protocol)
    return {
        "protocol": protocol.value,
        "permitted": permission is not None,
        "undetermined": (permission and permission.timing) != (theirs and theirs.timing),
        "default": permission is not None and protocol is ruling.default,
        "reason": objection and objection.reason.value,
        "detail": f"{permission.timing}; send {send}" if permission else objection and objection.detail,
        "timing": permission and permission.timing,
        "send": send,
        **_terms(permission),
        "allocation": ruling.allocation if permission and permission.bpm_percent is not None else None,
        "notes": list(ruling.notes(protocol)),
    }


def _heading(edition: Edition) -> Json:
    return {
        "edition": edition.name,
        "notice": edition.notice,
        "effective": edition.effective and edition.effective.isoformat(),
        "summary": edition.summary,
        "rests_on": edition.rests_on,
        "allocation": edition.allocation,
    }


def _place(cell: Cell, protocol: CrossProtocol | None = None) -> Json:
    place = {"product_group": cell[0], "kind": cell[1].value}
    return place | {"protocol": protocol.value} if protocol else place


def _row(edition: Edition, cell: Cell, protocol: CrossProtocol) -> Json:
    """Empty if the protocol is not permitted."""
    row = edition.cells.get(cell, {}).get(protocol)
    return {**_terms(row), "default": protocol is edition.default(cell)} if row else {}


def _terms(row: Permission | None) -> Json:
    return {
        "min_wait_s": row and _seconds(row.min_wait_ns),
        "max_wait_s": row and _seconds(row.max_wait_ns),
        "bpm_percent": row and row.bpm_percent,
        "condition": row and row.condition and row.condition.value,
        "doubt": row and row.doubt,
    }


def _seconds(duration_ns: int | None) -> float | None:
    if duration_ns is None:
        return None
    return duration_ns / SECOND if duration_ns % SECOND else duration_ns // SECOND
