"""What to tell someone whose instrument cannot be classified."""

import csv
import io
from hashlib import sha256
from typing import Final

from gateway.rulebook.instruments.contracts import split_symbol
from gateway.rulebook.instruments.directory import ConflictingIdentifiers, Instrument, Instruments
from gateway.rulebook.instruments.identifiers import Identifiers, IdSource, Term, name_of
from gateway.rulebook.instruments.identity import identify, other_market
from gateway.rulebook.instruments.symbols import has_strike
from gateway.rulebook.terms import Kind

_MAX_SHOWN: Final = 64
_ID_COLUMNS: Final[dict[str, str]] = {IdSource.RIC: "ric", IdSource.BLOOMBERG: "bloomberg"}


def why_unknown(identifiers: Identifiers, instruments: Instruments, wall_ns: int) -> str:
    """What the message lacks or, if it lacks nothing, the line of an instruments file that would fix it."""
    try:
        for leg in identifiers.legs:
            if leg.identifiers.name is None and not leg.identifiers.terms:
                return "its legs cannot be read; start each with its symbol (600), and count them in tag 555"
            if leg.identifiers.name and identify(leg.identifiers, instruments, wall_ns) is None:
                return f"its leg {why_unknown(leg.identifiers, instruments, wall_ns)}"
        identify(identifiers, instruments, wall_ns)
    except ConflictingIdentifiers as conflict:
        return str(conflict)
    name, terms = (identifiers.name or "it")[:_MAX_SHOWN], dict(identifiers.terms)
    if instruments.catalogue.is_root(name) and not identifiers.security_id:
        if Term.TYPE in terms:
            return f"{name} is a product, and its type is not FUT or OPT; give that, or the legs (555)"
        return (
            f"{name} is a product, not a contract; add its type (167) and month (200), and an option's "
            "put or call (201) and strike (202)"
        )
    row = _row(identifiers, instruments)
    return (
        f"{name} cannot be classified; check it, or ask the gateway's operator to add this line to an "
        f"instruments file with the columns {','.join(row)}: {_csv(row)}"
    )


def may_be_any(identifiers: Identifiers, instruments: Instruments) -> bool:
    """Whether unknown identifiers might name a known instrument, as an ID that is not on file might."""
    symbol = name_of(identifiers.symbol, None)
    is_vague = symbol is None or instruments.catalogue.is_root(symbol)
    return is_vague and not other_market(identifiers, instruments)


def as_named(identifiers: Identifiers, instruments: Instruments) -> Instrument | None:
    """An unclassified instrument, with no product group. Its identity is all that the message says of it.

    It counts as an option, which has to rest longer, unless its components describe a future.
    """
    name, terms = identifiers.name, dict(identifiers.terms)
    if (name is None and not identifiers.legs) or other_market(identifiers, instruments):
        return None
    is_future = Term.MONTH in terms and Term.TYPE not in terms and not identifiers.has_option
    said = repr((name, identifiers.security_id, identifiers.terms, identifiers.legs))
    identity = "?" + sha256(said.encode()).hexdigest()  # of a bounded size, whatever a trader sends
    kind = Kind.FUTURE if is_future else Kind.OPTION
    return Instrument((name or "a spread")[:_MAX_SHOWN], "", kind, identity=identity)


def _row(identifiers: Identifiers, instruments: Instruments) -> dict[str, str]:
    """What the gateway cannot know is in angle brackets."""
    symbol = name_of(identifiers.symbol, None)
    if identifiers.security_id and instruments.catalogue.is_root(symbol or ""):
        symbol = None
    is_option = identifiers.has_option or has_strike(symbol or "")
    is_future = bool(split_symbol(symbol or "") or identifiers.terms)
    row = {
        "symbol": symbol or "<Globex symbol>",
        "product_group": "<group>",
        "kind": Kind.OPTION if is_option else Kind.FUTURE if is_future else "<future or option>",
    }
    is_product = symbol is not None and identifiers.terms and not split_symbol(symbol)
    if identifiers.security_id and not is_product:
        row[_ID_COLUMNS.get(identifiers.id_source, "security_id")] = identifiers.security_id
    return row


def _csv(row: dict[str, str]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(value[:_MAX_SHOWN] for value in row.values())
    return line.getvalue()
