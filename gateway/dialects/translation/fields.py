"""Reading a request's FIX fields by the table, in one pass."""

from collections.abc import Iterable, Mapping
from datetime import date
from typing import Final

from mypy_extensions import mypyc_attr

from gateway.dialects.dialect import Dialect
from gateway.dialects.ilink3.frames import Values
from gateway.dialects.translation import table
from gateway.dialects.translation.ids import is_printable
from gateway.dialects.translation.prices import read_decimal, read_price
from gateway.fix.wire.codec import SOH, decode
from gateway.fix.wire.layout import TRAILER_TAGS
from gateway.fix.wire.message import Field as FixField
from gateway.fix.wire.message import Message
from gateway.fix.wire.replies import OPPOSITES
from gateway.ilink3.wire import LATEST_VERSION, templates
from gateway.ilink3.wire.layout import DECIMAL, PRICE, TEXT, Field
from gateway.ilink3.wire.schema import LAYOUTS

USER_DEFINED_FROM: Final = 5000

_EPOCH: Final = date(1970, 1, 1).toordinal()
# What is done with a tag besides any row of its own.
_NOTHING: Final = 0
_IN_HEADER: Final = 1
_IN_NAMES: Final = 2
_IN_TERMS: Final = 3
_PARTY_ID: Final = 4
_PARTY_ROLE: Final = 5


class UntranslatableError(ValueError):
    """iLink 3 cannot express it. The text names the field, and says what to do."""


@mypyc_attr(acyclic=True)
class Read:
    """A request's values, and the FIX fields that its answers repeat."""

    def __init__(self) -> None:
        self.values: Values = {}
        self.party: Values = {}
        self.header = b""
        self.names = b""
        self.terms = b""


class _Tag:
    def __init__(self, tag: int) -> None:
        self.use = _NOTHING
        self.prefix = b"%d=" % tag  # with which an answer repeats it
        self.label = f"tag {tag}"
        self.target = ""  # the name of its iLink 3 field, if it has one
        self.field: Field | None = None  # None for a party, whose length matters only on demand
        self.values: Mapping[bytes, int | bytes] | None = None
        self.is_party = False


class FieldReader:
    """Reads the requests that become one template."""

    def __init__(self, template: int, dialect: Dialect, ignored_tags: frozenset[int]) -> None:
        self._name = LAYOUTS[LATEST_VERSION][template].name
        known = table.READ_ELSEWHERE | table.INFORMATIONAL | dialect.version.header_tags | TRAILER_TAGS
        self._tags = {tag: _Tag(tag) for tag in known | ignored_tags}
        self._add_rows(table.ROWS, template, False)
        party_rows = [row for row in table.PARTY_ROWS if row.tag not in ignored_tags]
        self._add_rows(party_rows, templates.PARTY_DETAILS_DEFINITION_REQUEST, True)
        for one, other in (*OPPOSITES, *[pair[::-1] for pair in OPPOSITES]):
            self._tags[one].use, self._tags[one].prefix = _IN_HEADER, b"%d=" % other
        for use, listed in ((_IN_NAMES, table.REPEATED_NAMES), (_IN_TERMS, table.REPEATED_TERMS)):
            for tag in listed.intersection(self._tags) - dialect.not_in_reports:
                self._tags[tag].use = use
        for use, pair in ((_PARTY_ID, table.PARTY_ID_TAGS), (_PARTY_ROLE, table.PARTY_ROLE_TAGS)):
            for tag in pair:
                self._tags.setdefault(tag, _Tag(tag)).use = use
        unread = {tag for tag, it in self._tags.items() if it.use == _NOTHING and not it.target}
        self._unread = bytes([tag in unread for tag in range(USER_DEFINED_FROM)])

    def read_message(self, message: Message, factor: int, is_lenient: bool = False) -> Read:
        return self.read(message.fields(self._unread), factor, is_lenient)

    def read(self, fields: list[FixField], factor: int, is_lenient: bool = False) -> Read:
        """Raises UntranslatableError, unless it `is_lenient` and passes over what it cannot read."""
        read, party_id = Read(), b""
        for tag, text in fields:
            known = self._tags.get(tag)
            if known is None:
                if is_lenient:
                    continue
                raise UntranslatableError(self._why_unknown(tag))
            use = known.use
            if known.target or use == _PARTY_ROLE:
                try:
                    _take(read, known, text, party_id, factor)
                except ValueError as error:
                    if not is_lenient:
                        raise UntranslatableError(f"{known.label} {error}") from None
            if use == _NOTHING or not text:
                continue
            if use == _IN_NAMES:
                read.names = b"".join([read.names, known.prefix, text, SOH])
            elif use == _IN_TERMS:
                read.terms = b"".join([read.terms, known.prefix, text, SOH])
            elif use == _IN_HEADER:
                read.header = b"".join([read.header, known.prefix, text, SOH])
            elif use == _PARTY_ID:
                party_id = text
        return read

    def _add_rows(self, rows: Iterable[table.Row], template: int, is_party: bool) -> None:
        layout = LAYOUTS[LATEST_VERSION][template]
        fields = {name: it for block in (layout.block, *layout.groups) for name, it in block.known.items()}
        for row in rows:
            if row.field in fields or is_party:
                known = self._tags[row.tag] = _Tag(row.tag)
                known.label, known.target, known.is_party = f"{row.name} ({row.tag})", row.field, is_party
                known.field = field = fields.get(row.field)
                if row.values is not None and field is not None:
                    known.values = {text: it for text, it in row.values.items() if _holds(field, it)}

    def _why_unknown(self, tag: int) -> str:
        name = next((f"{row.name} ({tag})" for row in table.ROWS if row.tag == tag), f"tag {tag}")
        advice = ", or have it listed in route.exchange.ignore_tags" if table.may_be_ignored(tag) else ""
        return f"{name} has no place in iLink 3's {self._name}; leave it out{advice}"


def check_text(text: bytes, size: int) -> bytes:
    """Raises ValueError, whose text follows the field's name."""
    if not text or not is_printable(text):
        raise ValueError("must be printable ASCII")
    if len(text) > size:
        raise ValueError(f"has {len(text)} characters, and iLink 3 has room for {size}")
    return text


def _holds(field: Field, value: int | bytes) -> bool:
    """Templates differ in the values that they allow in a field of one name."""
    plain = decode(value) if isinstance(value, bytes) else value
    if field.constant is not None:
        return str(plain) == str(field.constant)
    return not field.type.names or plain in field.type.names


def _take(read: Read, known: _Tag, text: bytes, party_id: bytes, factor: int) -> None:
    value: int | bytes
    if known.use == _PARTY_ROLE:
        values, target, value = read.party, table.PARTY_ROLES.get(text, ""), party_id
    else:
        values, target = read.party if known.is_party else read.values, known.target
        value = _convert(known, text, factor)
    if target and (earlier := values.setdefault(target, value)) is not value and earlier != value:
        raise ValueError(f"contradicts an earlier field on iLink 3's {target}; send one value")


def _convert(known: _Tag, text: bytes, factor: int) -> int | bytes:
    field, choices = known.field, known.values
    if choices is not None:
        value = choices.get(text)
        if value is None:
            listed = ", ".join([decode(it) for it in choices])
            raise ValueError(f"has a value that iLink 3 cannot express here; send one of {listed}")
        return value
    if field is None:
        return text
    kind = field.type.kind
    if kind == PRICE:
        return read_price(text, factor)
    if kind == TEXT:
        return check_text(text, field.type.size)
    if kind == DECIMAL:
        digits, places = read_decimal(text)
        return field.type.struct.pack(_in_range(digits, field), -places)
    if field.name == "ExpireDate":
        return _in_range(_days_of(text), field)
    if text.isdigit() and len(text) < 10:
        return _in_range(int(text), field)
    digits, places = read_decimal(text)
    if places:
        raise ValueError("is not a whole number")
    return _in_range(digits, field)


def _in_range(value: int, field: Field) -> int:
    if not field.type.lowest <= value < field.type.highest:
        raise ValueError(f"is outside iLink 3's range for {field.name}")
    return value


def _days_of(text: bytes) -> int:
    try:
        if len(text) == 8 and text.isdigit():
            return date.fromisoformat(text.decode()).toordinal() - _EPOCH
    except ValueError:
        pass
    raise ValueError("is not a date; send it as YYYYMMDD")


def write_date(days: int) -> bytes:
    return date.fromordinal(days + _EPOCH).isoformat().replace("-", "").encode()
