"""Databento definition files (DBN), through the optional databento-dbn."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from gateway.clock import rfc3339
from gateway.dialects.fix.definitions import Listing
from gateway.errors import InputError
from gateway.rulebook.instruments.listed import ListedLeg
from gateway.rulebook.terms import Kind

if TYPE_CHECKING:
    from databento_dbn import InstrumentDefMsg

MAGIC = b"DBN"

_UNDEFINED = 2**63 - 1  # a price or a time at least this large is absent
_SIDES = {"B": "1", "A": "2"}

# By instrument class: future, future spread; call, put, option spread, mixed spread.
_KINDS = dict.fromkeys("FS", Kind.FUTURE) | dict.fromkeys("CPTM", Kind.OPTION)


def read_listings(chunks: Iterable[bytes], path: Path) -> Iterator[Listing]:
    """From DBN version 3 a spread has one record for each leg. Older files give no legs."""
    partial: dict[int, dict[int, ListedLeg]] = {}
    for record in _records(chunks, path):
        legs: tuple[ListedLeg, ...] = ()
        if count := getattr(record, "leg_count", 0):
            seen = partial.setdefault(record.instrument_id, {})
            seen[record.leg_index] = _leg(record)
            # Until every leg is seen, an unknown one stands in for the rest.
            complete = len(seen) >= count
            legs = tuple(partial.pop(record.instrument_id).values()) if complete else (("", "", "", "", ""),)
        yield Listing(
            record.raw_symbol,
            str(record.raw_instrument_id or record.instrument_id),
            record.asset,
            record.exchange,
            _KINDS.get(str(record.instrument_class)),
            legs,
            (record.strike_price,) if record.strike_price < _UNDEFINED else (),
            rfc3339(record.expiration)[:10].replace("-", "") if record.expiration < _UNDEFINED else "",
            str(record.underlying_product),
            (record.underlying, str(record.underlying_id or "")),
            record.display_factor if 0 < record.display_factor < _UNDEFINED else 0,
        )


def _leg(record: "InstrumentDefMsg") -> ListedLeg:
    """If a leg has no side, its spread is matched by name only. That is right for a covered spread."""
    is_plain = record.leg_ratio_qty_denominator == 1 and not 0 < abs(record.leg_delta) < _UNDEFINED
    side = _SIDES.get(str(record.leg_side), "") if is_plain else ""
    return (
        record.leg_raw_symbol,
        str(record.leg_instrument_id or ""),
        side,
        str(record.leg_ratio_qty_numerator),
        "",
    )


def _records(chunks: Iterable[bytes], path: Path) -> Iterator["InstrumentDefMsg"]:
    try:
        import databento_dbn as dbn
    except ImportError:
        raise InputError(
            f'{path}: a Databento file needs its library: run `pip install ".[databento]"` in a clone of '
            "Crossgate, or `pip install databento-dbn`"
        ) from None
    decoder = dbn.DBNDecoder()
    any_found = False
    try:
        for chunk in chunks:
            decoder.write(chunk)
            for record in decoder.decode():
                if isinstance(record, dbn.InstrumentDefMsg):
                    any_found = True
                    yield record
    except dbn.DBNError as error:
        raise InputError(f"{path}: damaged Databento file: {error}") from None
    if decoder.buffer():
        raise InputError(f"{path}: the file is cut short; download it again")
    if not any_found:
        raise InputError(f"{path}: no instrument definitions here; download the 'definition' schema")
