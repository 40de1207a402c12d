"""Reading single fields where they lie."""

from decimal import Decimal
from typing import Any, Final

from mypy_extensions import mypyc_attr

from gateway.ilink3.wire.layout import (
    BYTES,
    DECIMAL,
    INTEGER,
    MONTH_YEAR,
    MONTH_YEAR_NULLS,
    NULL_EXPONENT,
    OLDEST_VERSION,
    PRICE,
    TEXT,
    BlockLayout,
    Field,
    uint16,
    uint32,
)

_NANOS: Final = 1_000_000_000
_SMALL_TOP_BYTE: Final = 0x40  # compiled code holds a number below 2**62 without making an object


@mypyc_attr(acyclic=True)
class Block:
    """The fixed part of a message, or one entry of a group.

    A field that only a later version has reads as null. A name that the template has in no version is a
    KeyError, and the wrong reader for a field is a TypeError: neither depends on the values in the frame.
    """

    def __init__(self, raw: bytes, start: int, block_layout: BlockLayout) -> None:
        self.raw = raw  # the whole frame
        self._start = start
        self._block_layout = block_layout

    def has(self, name: str) -> bool:
        """Whether the template has such a field, null or not."""
        return name in self._block_layout.known

    def integer(self, name: str) -> int:
        """An integer, numeric enum or set that is required, and that every version has."""
        field = self._field(name, INTEGER)
        value = None if field.optional or field.since > OLDEST_VERSION else self._number(field)
        if value is None:
            raise TypeError(f"{name} can be null: read it with optional_integer")
        return value

    def optional_integer(self, name: str) -> int | None:
        return self._number(self._field(name, INTEGER))

    def text(self, name: str) -> str:
        """A string or a character enum; "" if it is null. Each byte is one character, as in Latin-1."""
        return self._text(self._field(name, TEXT))

    def octets(self, name: str) -> bytes:
        """A string, as it is on the wire."""
        return self._octets(self._field(name, TEXT))

    def nanos(self, name: str) -> int | None:
        """A price, in billionths."""
        return self._number(self._field(name, PRICE))

    def price(self, name: str) -> Decimal | None:
        nanos = self.nanos(name)
        if nanos is None:
            return None
        # From text, since arithmetic would round to the precision of the caller's decimal context.
        whole, fraction = divmod(abs(nanos), _NANOS)
        return Decimal(f"{'-' if nanos < 0 else ''}{whole}.{fraction:09}".rstrip("0"))

    def get(self, name: str) -> Any:
        """Any field, in the form that `encode` takes: None if it is null, and a Decimal for a price."""
        field = self._field(name, -1)
        kind = field.type.kind
        if kind == INTEGER:
            return self._number(field)
        if kind == PRICE:
            return self.price(name)
        if field.since > self._block_layout.version:
            return None
        if kind == TEXT:
            text = self._text(field)
            return None if field.optional and not text else text
        parts = field.type.struct.unpack_from(self.raw, self._start + field.offset)
        if kind == DECIMAL:
            is_null = parts[0] == field.type.highest or parts[1] == NULL_EXPONENT
            return None if is_null else Decimal(f"{parts[0]}E{parts[1]}")
        if kind == MONTH_YEAR:
            pairs = zip(MONTH_YEAR_NULLS, parts, strict=True)
            return {part: value for part, value in pairs if value != MONTH_YEAR_NULLS[part]} or None
        assert kind == BYTES
        return parts[0]

    def values(self) -> dict[str, Any]:
        """Every field of the frame's version, in the form that `encode` takes. Secrets are among them."""
        return {field.name: self.get(field.name) for field in self._block_layout.fields}

    def _field(self, name: str, kind: int) -> Field:
        field = self._block_layout.known.get(name)
        if field is None:
            raise KeyError(f"{self._block_layout.name} has no field {name}")
        if kind >= 0 and field.type.kind != kind:
            raise TypeError(f"{name} is another kind of field: read it with get")
        return field

    def _number(self, field: Field) -> int | None:
        if field.offset < 0:
            constant = field.constant
            return constant if isinstance(constant, int) else None
        at = self._start + field.offset
        type = field.type
        if type.size == 1:
            value = self.raw[at]
        elif type.size == 2:
            value = uint16(self.raw, at)
        elif type.size == 4:
            value = uint32(self.raw, at)
            if value > type.highest:
                value -= 1 << 32
        elif self.raw[at + 7] < _SMALL_TOP_BYTE:
            value = uint32(self.raw, at) | uint32(self.raw, at + 4) << 32
        else:
            value = type.struct.unpack_from(self.raw, at)[0]
        return None if field.optional and value == type.highest else value

    def _text(self, field: Field) -> str:
        return self._octets(field).decode("latin1")

    def _octets(self, field: Field) -> bytes:
        if field.offset < 0:
            constant = field.constant
            return constant.encode() if isinstance(constant, str) else b""
        raw = self.raw
        start = self._start + field.offset
        limit = start + field.type.size
        end = start
        while end < limit and raw[end]:  # once compiled, this is quicker than a call of `find`
            end += 1
        return raw[start:end]
