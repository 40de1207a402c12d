"""Writing a frame from named values."""

import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Final

from gateway.ilink3.wire.faults import EncodeError
from gateway.ilink3.wire.layout import (
    BYTES,
    DATA_HEADER,
    DECIMAL,
    GROUP_HEADER,
    HEADER,
    HEADER_BYTES,
    INTEGER,
    LATEST_VERSION,
    MAGIC,
    MONTH_YEAR,
    MONTH_YEAR_NULLS,
    NULL_EXPONENT,
    OLDEST_VERSION,
    PRICE,
    PRICE_EXPONENT,
    SCHEMA_ID,
    TEXT,
    BlockLayout,
    Field,
    Type,
)
from gateway.ilink3.wire.schema import LAYOUTS

MAX_WRITE_BYTES: Final = 1420  # CME penalises a frame that is split across packets

_MAX_ENTRIES: Final = 255
_MAX_DIGITS: Final = 19  # of an int64
_LOWEST_EXPONENT: Final = -128
_NUMBER: Final = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)")


def encode(
    template: int,
    values: Mapping[str, object],
    version: int = LATEST_VERSION,
    max_frame_bytes: int = MAX_WRITE_BYTES,
) -> bytes:
    """Raises EncodeError, which names the field and quotes no text.

    A price is a Decimal or a string, an enum is its value or its name, and a group is a list of mappings.
    An optional field, a constant, a group and Credentials may be left out or None.
    """
    if not OLDEST_VERSION <= version <= LATEST_VERSION:
        raise EncodeError("version", f"{version} is not from {OLDEST_VERSION} to {LATEST_VERSION}")
    layout = LAYOUTS[version].get(template)
    if layout is None:
        raise EncodeError("template", f"version {version} has no template {template}")
    body = _block(layout.block, values, layout.known_groups)
    room = min(max_frame_bytes, 0xFFFF) - HEADER_BYTES
    longest, longest_bytes = "template", 0
    for group in layout.known_groups.values():
        part = _group(group, values.get(group.name))
        body += part
        if len(part) > longest_bytes:
            longest, longest_bytes = group.name, len(part)
    if layout.data is not None:
        longest = layout.data.name
        data = values.get(longest)
        if data is None:
            data = b""
        if not isinstance(data, bytes) or len(data) > 0xFFFF:
            raise EncodeError(longest, "must be bytes, at most 65535 of them")
        body += DATA_HEADER.pack(len(data)) + data
    length = HEADER_BYTES + len(body)
    if len(body) > room:
        raise EncodeError(longest, f"makes a frame of {length} bytes, and the limit is {room + HEADER_BYTES}")
    return HEADER.pack(length, MAGIC, layout.block.size, template, SCHEMA_ID, version) + body


def _group(group: BlockLayout, entries: object) -> bytes:
    if entries is None:
        entries = []
    if not isinstance(entries, list | tuple) or len(entries) > _MAX_ENTRIES:
        raise EncodeError(group.name, f"must be a list of at most {_MAX_ENTRIES} entries")
    if group.since > group.version:
        if entries:
            raise EncodeError(group.name, f"needs version {group.since}")
        return b""
    parts = [GROUP_HEADER.pack(group.size, len(entries))]
    for index, entry in enumerate(entries):
        if not isinstance(entry, Mapping):
            raise EncodeError(f"{group.name}[{index}]", "must be a mapping of names to values")
        try:
            parts.append(_block(group, entry, {}))
        except EncodeError as error:
            raise EncodeError(f"{group.name}[{index}].{error.field}", error.problem) from None
    return b"".join(parts)


def _block(layout: BlockLayout, values: Mapping[str, object], groups: dict[str, BlockLayout]) -> bytes:
    for name, value in values.items():
        field = layout.known.get(name)
        if field is None:
            if name not in groups:
                raise EncodeError(name, f"{layout.name} has no such field")
        elif value is not None:
            if field.since > layout.version:
                raise EncodeError(name, f"needs version {field.since}")
            if field.constant is not None and value != field.constant:
                raise EncodeError(name, f"is always {field.constant!r} in {layout.name}")
    return b"".join([_field(field, values.get(field.name)) for field in layout.fields if field.offset >= 0])


def _field(field: Field, value: object) -> bytes:
    type = field.type
    if value is None:
        if not field.optional:
            raise EncodeError(field.name, "is required")
        return _null(type)
    if type.names:
        value = _enum_value(field, value)
    if type.kind == INTEGER:
        if not isinstance(value, int):
            raise EncodeError(field.name, "must be an integer")
        return type.struct.pack(_in_range(field, value))
    if type.kind == TEXT:
        return type.struct.pack(_text(field, value))
    if type.kind == PRICE:
        return type.struct.pack(_mantissa(field, _number(field, value), PRICE_EXPONENT))
    if type.kind == DECIMAL:
        number = _number(field, value)
        exponent = _exponent(field, number)
        return type.struct.pack(_mantissa(field, number, exponent), exponent)
    if type.kind == MONTH_YEAR:
        return _month_year(field, value)
    assert type.kind == BYTES
    if not isinstance(value, bytes) or len(value) != type.size:
        raise EncodeError(field.name, f"must be exactly {type.size} bytes")
    return value


def _null(type: Type) -> bytes:
    if type.kind == TEXT:
        return bytes(type.size)
    if type.kind == DECIMAL:
        return type.struct.pack(type.highest, NULL_EXPONENT)
    if type.kind == MONTH_YEAR:
        return type.struct.pack(*MONTH_YEAR_NULLS.values())
    return type.struct.pack(type.highest)


def _enum_value(field: Field, value: object) -> int | str:
    for member, name in field.type.names.items():
        if value in (member, name) and isinstance(value, int | str):
            return member
    choices = ", ".join([f"{member!r} ({name})" for member, name in field.type.names.items()])
    raise EncodeError(field.name, f"must be one of {choices}")


def _highest(field: Field) -> int:
    return field.type.highest - 1 if field.optional else field.type.highest


def _in_range(field: Field, value: int) -> int:
    if not field.type.lowest <= value <= _highest(field):
        raise EncodeError(field.name, f"is out of range ({field.type.lowest} to {_highest(field)})")
    return value


def _text(field: Field, value: object) -> bytes:
    if not isinstance(value, str):
        raise EncodeError(field.name, "must be a string")
    if len(value) > field.type.size:
        raise EncodeError(field.name, f"is too long: {len(value)} characters, at most {field.type.size}")
    if "\0" in value or not (value.isascii() or max(value) <= "\xff"):
        raise EncodeError(field.name, "must be Latin-1 text without a null character")
    return value.encode("latin-1")


def _number(field: Field, value: object) -> Decimal:
    # A float is not exact, and an int could mean either whole units or billionths.
    if isinstance(value, str) and _NUMBER.fullmatch(value):
        return Decimal(value)
    if isinstance(value, Decimal) and value.is_finite():
        return value
    raise EncodeError(field.name, "must be a finite Decimal, or a decimal number in a string")


def _digits(number: Decimal) -> tuple[str, int]:
    """Its digits without the last zeros, and their exponent. No decimal context can round this."""
    parts = number.as_tuple()
    digits = "".join([str(digit) for digit in parts.digits]).rstrip("0")
    return digits, int(parts.exponent) + len(parts.digits) - len(digits)


def _exponent(field: Field, number: Decimal) -> int:
    """The one that the number was written with, unless its last zeros would not fit."""
    digits, largest = _digits(number)
    always_fit = len(str(field.type.highest)) - 1
    exponent = max(int(number.as_tuple().exponent), min(largest, largest + len(digits) - always_fit))
    return max(_LOWEST_EXPONENT, min(exponent, NULL_EXPONENT - 1))


def _mantissa(field: Field, number: Decimal, exponent: int) -> int:
    digits, own_exponent = _digits(number)
    if not digits:
        return 0
    zeros = own_exponent - exponent
    if zeros < 0:
        raise EncodeError(field.name, f"cannot be exact with {-exponent} decimal places")
    if len(digits) + zeros <= _MAX_DIGITS:
        mantissa = int(digits + "0" * zeros) * (-1 if number.is_signed() else 1)
        if field.type.lowest <= mantissa <= _highest(field):
            return mantissa
    raise EncodeError(field.name, "is out of range")


def _month_year(field: Field, value: object) -> bytes:
    if not isinstance(value, Mapping) or any(part not in MONTH_YEAR_NULLS for part in value):
        raise EncodeError(field.name, "must be a mapping with any of year, month, day and week")
    parts = []
    for part, null in MONTH_YEAR_NULLS.items():
        number = value.get(part)
        if number is not None and not (isinstance(number, int) and 0 <= number < null):
            raise EncodeError(field.name, f"its {part} is out of range (0 to {null - 1})")
        parts.append(null if number is None else number)
    return field.type.struct.pack(*parts)
