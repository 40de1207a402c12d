"""A trader's FIX requests as iLink 3 frames. Nothing is remembered here, and nothing is sent.

Each method raises UntranslatableError, or returns the frames with what the route has to remember. The last
frame is the request, and any before it are its party details.
"""

from typing import Final
from zlib import crc32

from gateway.dialects.dialect import Dialect
from gateway.dialects.fix.naming import identifiers_in
from gateway.dialects.fix.sides import split_sides
from gateway.dialects.ilink3.frames import Values, write_frame
from gateway.dialects.translation import table
from gateway.dialects.translation.fields import USER_DEFINED_FROM, FieldReader, Read, UntranslatableError
from gateway.dialects.translation.ids import wire_number, wire_order_id
from gateway.dialects.translation.legs import split_legs
from gateway.dialects.translation.order import Order
from gateway.dialects.translation.records import Change, Request, Sender, Totals
from gateway.dialects.translation.securities import Securities, Security
from gateway.dialects.translation.senders import Senders
from gateway.dialects.translation.settings import TranslationSettings
from gateway.fix.wire import tags
from gateway.fix.wire.codec import encode
from gateway.fix.wire.groups import split_group
from gateway.fix.wire.message import Field, Message
from gateway.fix.wire.timestamps import parse_timestamp
from gateway.ilink3.wire import MAX_WRITE_BYTES, templates
from gateway.rulebook.instruments.identifiers import ONE

Frames = list[bytes]

FILL_AND_KILL: Final = 3  # values of TimeInForce
MASS_STATUS_REQ_ID: Final = 584
ORD_STATUS_REQ_ID: Final = 790

_FILL_OR_KILL: Final = 4
_GOOD_TILL_DATE: Final = 6
_BUY: Final = 1
_CROSS: Final = 8  # as an RFQ's Side
_PRODUCTS_DEFAULT: Final = 3  # as CrossType
_ONE_INSTRUMENT: Final = 1  # as the scope of a mass request
_INSTRUMENT_GROUP: Final = 10
_BY_ACCOUNT: Final = 101
_TRANS_BKD_TIME: Final = 483
_MAX_ENTRIES: Final = 100  # of a group, which keeps an RFQ within one frame
_MAX_KEPT_BYTES: Final = 1_024  # of the fields that are remembered with one request
_NEEDED: Final = {b"2": ("Price",), b"3": ("StopPx",), b"4": ("Price", "StopPx")}  # by OrdType
_CHECKED_TERMS: Final[tuple[int, ...]] = (tags.SYMBOL, tags.SIDE, tags.ORDER_QTY, tags.PRICE)
_NO_FACTOR: Final = (
    "Price (44) cannot be scaled, as the instrument's DisplayFactor (9787) is not known; have its definition "
    "loaded"
)
_OUTRANKED: Final = frozenset({tags.ACCOUNT, tags.ORDER_QTY, tags.TIME_IN_FORCE, 526, 9717})
_USER_DEFINED_ROWS: Final = frozenset([row.tag for row in (*table.ROWS, *table.PARTY_ROWS)])


class Requests:
    def __init__(self, settings: TranslationSettings, dialect: Dialect, securities: Securities) -> None:
        self._settings = settings
        self._dialect = dialect
        self._securities = securities
        self._senders = Senders(settings)
        self._readers: dict[int, FieldReader] = {}

    # Orders

    def order(self, message: Message, wall_ns: int) -> tuple[Frames, Order]:
        order_id, security = _id_in(message, tags.CL_ORD_ID, "ClOrdID"), self._priced(message, wall_ns)
        read = self._reader(templates.NEW_ORDER_SINGLE).read_message(message, security.factor)
        values, sender = read.values, self._senders.of(read)
        _complete_order(values)
        order = _new_order(order_id, read, sender, security, wall_ns, checksum_of(message))
        values["ClOrdID"], values["OrderRequestID"] = wire_order_id(order_id), wire_number(order_id)
        values["SecurityID"] = security.security_id
        return self._frames(templates.NEW_ORDER_SINGLE, values, sender), order

    def replace(self, message: Message, order: Order, wall_ns: int) -> tuple[Frames, Change]:
        is_named = message.has(self._dialect.symbol_tag) or message.has(tags.SECURITY_ID)
        if is_named and self._securities.of(message, wall_ns).security_id != order.security_id:
            raise UntranslatableError(
                f"tag {self._dialect.symbol_tag} or 48 names another instrument than the order's; cancel it, "
                "and send a new one"
            )
        if not order.factor:
            raise UntranslatableError(_NO_FACTOR)
        read = self._reader(templates.ORDER_CANCEL_REPLACE_REQUEST).read_message(message, order.factor)
        values, sender = read.values, self._senders.of(read, order.sender)
        _complete_order(values)
        if values["Side"] != order.side:
            raise UntranslatableError("Side (54) is not the order's; cancel it, and send a new one")
        # In FIX, a replace's OrderQty includes what has been filled. iLink 2 had to ask for that.
        values.setdefault("OFMOverride", 0 if self._dialect.is_ilink2 else 1)
        change = _change(_id_in(message, tags.CL_ORD_ID, "ClOrdID"), order, read)
        change.terms, change.sender, change.time_in_force = _terms_of(read, sender), sender, _tif_of(values)
        return self._frames(templates.ORDER_CANCEL_REPLACE_REQUEST, values, sender), change

    def cancel(self, message: Message, request_id: bytes, order: Order) -> tuple[Frames, Change]:
        """No field of a cancel gets it refused, since the order's own can stand in."""
        read = self._reader(templates.ORDER_CANCEL_REQUEST).read_message(message, ONE, True)
        read.values["Side"] = order.side
        change, sender = _change(request_id, order, read), self._senders.about(read, order.sender)
        return self._frames(templates.ORDER_CANCEL_REQUEST, read.values, sender), change

    def own_cancel(self, order: Order) -> tuple[Frames, Change]:
        read = Read()
        read.values |= {"Side": order.side, "ManualOrderIndicator": 0}
        change = _change(b"", order, read)
        return self._frames(templates.ORDER_CANCEL_REQUEST, read.values, order.sender), change

    def unknown_order(self, cancel: Message, exchange_id: int, wall_ns: int) -> Order:
        """As much of an order as its cancel says, for one that the route has no record of."""
        security = self._securities.of(cancel, wall_ns)
        read = self._reader(templates.ORDER_CANCEL_REQUEST).read_message(cancel, ONE, True)
        _require(read.values, "Side")
        order_id = _id_in(cancel, tags.ORIG_CL_ORD_ID, "OrigClOrdID")
        order = _new_order(order_id, read, self._senders.of(read), security, wall_ns, 0)
        order.exchange_id, order.status = exchange_id, b"8"
        return order

    def status(self, message: Message, exchange_id: int, order: Order | None) -> tuple[Frames, int, Request]:
        read = self._reader(templates.ORDER_STATUS_REQUEST).read_message(message, ONE, True)
        status_id, values = message.get(ORD_STATUS_REQ_ID) or b"", read.values
        sender = self._senders.of(read) if order is None else self._senders.about(read, order.sender)
        values["OrderID"] = exchange_id
        values["OrdStatusReqID"] = number = wire_number(b"%b %d" % (status_id, exchange_id))
        order_id = message.get(tags.CL_ORD_ID) or b"" if order is None else order.order_id
        request = _request(message, order_id, read, encode([(ORD_STATUS_REQ_ID, status_id)]))
        return self._frames(templates.ORDER_STATUS_REQUEST, values, sender), number, request

    def cross(self, message: Message, wall_ns: int) -> tuple[Frames, list[Order]]:
        cross_id, security = _id_in(message, tags.CROSS_ID, "CrossID"), self._priced(message, wall_ns)
        reader, sides = self._reader(templates.REQUEST_FOR_CROSS), []
        for part in split_sides(message):
            own = part.own or []
            # A side's own field outranks the same one outside the sides, and 962 outranks 59.
            stated = {tags.TIME_IN_FORCE if tag == tags.SIDE_TIME_IN_FORCE else tag for tag, _ in own}
            shared = [it for it in part.shared or () if it[0] not in stated & _OUTRANKED]
            read = reader.read([*message.header(), *own, *shared], security.factor)
            _require(read.values, "Side", "OrderQty", "Price")
            order_id = part.get(tags.CL_ORD_ID) or b""
            order = _new_order(order_id, read, self._senders.of(read), security, wall_ns, 0)
            sides.append((order, read.values | {"ClOrdID": wire_order_id(order_id)}))
        sides.sort(key=lambda side: side[0].side != _BUY)
        if {order.side for order, _ in sides} != {1, 2} or len({it.order_id for it, _ in sides} - {b""}) != 2:
            raise UntranslatableError("a cross needs a buy and a sell (54), each with its own ClOrdID (11)")
        details = [it for order, entry in sides for it in self._senders.stamp(entry, order.sender)]
        values = dict(sides[0][1])
        if values["ManualOrderIndicator"] != sides[1][1]["ManualOrderIndicator"]:
            raise UntranslatableError("ManualOrderIndicator (1028) differs between the sides; send it once")
        agreed = message.get(_TRANS_BKD_TIME) or message.get(tags.TRANSACT_TIME) or b""
        values["TransBkdTime"] = min(max(parse_timestamp(agreed) or wall_ns, 0), wall_ns)
        values["CrossID"] = values["OrderRequestID"] = wire_number(cross_id)
        values["SecurityID"] = security.security_id
        is_default = values.get("CrossType", _PRODUCTS_DEFAULT) == _PRODUCTS_DEFAULT
        template = templates.NEW_ORDER_CROSS if is_default else templates.REQUEST_FOR_CROSS
        return [*details, write_frame(template, values, [it for _, it in sides])], [it for it, _ in sides]

    # Other requests. Each also returns the number that its answer will bear.

    def rfq(self, message: Message, wall_ns: int) -> tuple[Frames, int, Request]:
        rfq_id, reader = (
            _id_in(message, tags.QUOTE_REQ_ID, "QuoteReqID"),
            self._reader(templates.REQUEST_FOR_QUOTE),
        )
        groups, outside = split_group(message.body(), tags.NO_RELATED_SYM)
        if len(groups) <= 1:
            groups, outside = [message.body()], []
        if len(groups) > _MAX_ENTRIES:
            raise UntranslatableError(f"NoRelatedSym (146) is over {_MAX_ENTRIES}; send several RFQs")
        entries: list[Values] = []
        for group in groups:
            source = dict(group).get(tags.SECURITY_ID_SOURCE)
            security = self._securities.named(identifiers_in(group, self._dialect), source, wall_ns)
            entries.append(reader.read([*outside, *group], ONE).values | {"SecurityID": security.security_id})
        read = reader.read([it for it in message.fields() if it[0] not in (tags.SIDE, tags.ORDER_QTY)], ONE)
        if all(entry.get("Side") != _CROSS for entry in entries):
            read.values["QuoteType"] = 1
        read.values["QuoteReqID"] = number = wire_number(rfq_id)
        frames = self._frames(templates.REQUEST_FOR_QUOTE, read.values, self._senders.of(read), entries)
        return frames, number, _request(message, rfq_id, read, b"")

    def spread(self, message: Message, wall_ns: int) -> tuple[Frames, int, Request]:
        template = templates.SECURITY_DEFINITION_REQUEST
        request_id, reader = _id_in(message, tags.SECURITY_REQ_ID, "SecurityReqID"), self._reader(template)
        legs, outside = split_legs(message.body(), self._dialect)
        read, entries = reader.read([*message.header(), *outside], ONE), []
        for identifiers, fields in legs:
            security = self._securities.named(identifiers, dict(fields).get(603), wall_ns)
            if not security.factor and any(tag == 566 for tag, _ in fields):
                raise UntranslatableError(_NO_FACTOR)
            values = reader.read(fields, security.factor).values
            _require(values, "LegSide")
            if "LegOptionDelta" not in values:
                values.setdefault("LegRatioQty", 1)
            entries.append(values | {"LegSecurityID": security.security_id})
        is_covered = any("LegOptionDelta" in entry for entry in entries)
        read.values.setdefault("SecuritySubType", b"COVERED" if is_covered else b"COMBO")
        read.values["SecurityReqID"] = number = wire_number(request_id)
        frames = self._frames(template, read.values, self._senders.of(read), entries)
        if len(frames[-1]) > MAX_WRITE_BYTES:
            raise UntranslatableError("NoLegs (555) is more than one frame has room for")
        return frames, number, _request(message, request_id, read, b"")

    def mass_cancel(self, message: Message, wall_ns: int) -> tuple[Frames, int, Request]:
        request_id, template = _id_in(message, tags.CL_ORD_ID, "ClOrdID"), templates.ORDER_MASS_ACTION_REQUEST
        read = self._read_mass(message, template, "MassActionScope", "MassCancelRequestType", wall_ns)
        read.values["OrderRequestID"] = number = wire_number(request_id)
        scope = message.get(tags.MASS_CANCEL_REQUEST_TYPE) or message.get(tags.MASS_ACTION_SCOPE) or b""
        frames = self._frames(template, read.values, self._senders.of(read))
        return frames, number, _request(message, request_id, read, scope)

    def mass_status(self, message: Message, wall_ns: int) -> tuple[Frames, int, Request]:
        template = templates.ORDER_MASS_STATUS_REQUEST
        request_id = _id_in(message, MASS_STATUS_REQ_ID, "MassStatusReqID")
        read = self._read_mass(message, template, "MassStatusReqType", "OrdStatusReqType", wall_ns)
        read.values["MassStatusReqID"] = number = wire_number(request_id)
        frames = self._frames(template, read.values, self._senders.of(read))
        return frames, number, _request(message, request_id, read, encode([(MASS_STATUS_REQ_ID, request_id)]))

    def _read_mass(self, message: Message, template: int, scope: str, owner: str, wall_ns: int) -> Read:
        """A standard field could be a filter. A firm's own must not stand in the way of a mass cancel."""
        fields = [it for it in message.fields() if it[0] < USER_DEFINED_FROM or it[0] in _USER_DEFINED_ROWS]
        read = self._reader(template).read(fields, ONE)
        values = read.values
        _require(values, scope)
        if values[scope] == _ONE_INSTRUMENT:
            values["SecurityID"] = self._securities.of(message, wall_ns).security_id
        elif values[scope] == _INSTRUMENT_GROUP:
            if self._dialect.is_ilink2 and "SecurityGroup" not in values:
                group: list[Field] = [(1151, message.get(tags.SYMBOL) or b"")]
                values |= self._reader(template).read(group, ONE).values
            _require(values, "SecurityGroup")
        if table.ACCOUNT in read.party:
            values.setdefault(owner, _BY_ACCOUNT)
        return read

    def _priced(self, message: Message, wall_ns: int) -> Security:
        security = self._securities.of(message, wall_ns)
        if not security.factor:
            raise UntranslatableError(_NO_FACTOR)
        return security

    def _reader(self, template: int) -> FieldReader:
        reader = self._readers.get(template)
        if reader is None:
            reader = FieldReader(template, self._dialect, self._settings.ignored_tags)
            self._readers[template] = reader
        return reader

    def _frames(
        self, template: int, values: Values, sender: Sender, entries: list[Values] | None = None
    ) -> Frames:
        frames = self._senders.stamp(values, sender)
        frames.append(write_frame(template, values, entries))
        return frames


def checksum_of(message: Message) -> int:
    """Of the terms that tell a copy of a request from a new one that has an old ID."""
    return crc32(message.pick(_CHECKED_TERMS))


def _id_in(message: Message, tag: int, name: str) -> bytes:
    value = message.get(tag)
    if not value:
        raise UntranslatableError(f"{name} ({tag}) is missing; give the request an ID")
    return value


def _require(values: Values, *fields: str) -> None:
    for field in fields:
        if field not in values:
            row = next(row for row in table.ROWS if row.field == field)
            raise UntranslatableError(f"{row.name} ({row.tag}) is missing, and iLink 3 needs it here")


def _complete_order(values: Values) -> None:
    if "Price" in values:
        values.setdefault("OrdType", b"2")
    if not ("Side" in values and "OrderQty" in values and "OrdType" in values):
        _require(values, "Side", "OrderQty", "OrdType")
    ord_type, time_in_force = values["OrdType"], values.setdefault("TimeInForce", 0)
    assert isinstance(ord_type, bytes)
    for field in _NEEDED.get(ord_type, ()):
        if field not in values:
            _require(values, field)
    if time_in_force == _GOOD_TILL_DATE:
        _require(values, "ExpireDate")
    elif time_in_force == _FILL_OR_KILL:  # Globex has it for futures and options in this form alone
        values["TimeInForce"], values["MinQty"] = FILL_AND_KILL, values["OrderQty"]


def _number(values: Values, name: str) -> int | None:
    value = values.get(name)
    return value if isinstance(value, int) else None


def _tif_of(values: Values) -> int:
    return _number(values, "TimeInForce") or _number(values, "SideTimeInForce") or 0


def _terms_of(read: Read, sender: Sender) -> bytes:
    """The account is in every report, even if it came as a party or a replace left it out."""
    account = sender.party.get(table.ACCOUNT)
    if not account or read.terms.startswith(b"1=") or b"\x011=" in read.terms:
        return read.terms
    return encode([(tags.ACCOUNT, account)]) + read.terms


def _check_room(request_id: bytes, header: bytes, terms: bytes, names: bytes = b"") -> None:
    if len(request_id) + len(header) + len(terms) + len(names) > _MAX_KEPT_BYTES:
        raise UntranslatableError(
            f"the IDs and other fields that reports repeat are over {_MAX_KEPT_BYTES:,} bytes; shorten them"
        )


def _new_order(
    order_id: bytes, read: Read, sender: Sender, security: Security, wall_ns: int, checksum: int
) -> Order:
    values, names, terms = read.values, read.names, _terms_of(read, sender)
    _check_room(order_id, read.header, terms, names)
    if not (names.startswith(b"55=") or b"\x0155=" in names):
        names = b"55=[N/A]\x01" + names
    quantity = _number(values, "OrderQty") or 0
    return Order(
        order_id,
        {wire_order_id(order_id): checksum},
        wall_ns,
        read.header,
        names,
        terms,
        sender,
        security.security_id,
        _number(values, "Side") or 0,
        security.factor,
        quantity,
        _number(values, "Price"),
        _tif_of(values),
        quantity,
        Totals(),
        [],
    )


def _change(request_id: bytes, order: Order, read: Read) -> Change:
    """Until the exchange has given the order an OrderID, a request can name it only by its first ClOrdID."""
    _check_room(request_id, read.header, read.terms)
    values, first_id = read.values, next(iter(order.wire_ids))
    number = values["OrderRequestID"] = wire_number(request_id + b" " + first_id)
    values["SecurityID"] = order.security_id
    values["ClOrdID"] = wire_order_id(request_id or order.order_id) if order.exchange_id else first_id
    if order.exchange_id:
        values["OrderID"] = order.exchange_id
    return Change(request_id, number, read.header or order.header)


def _request(message: Message, request_id: bytes, read: Read, terms: bytes) -> Request:
    _check_room(request_id, read.header, terms)
    return Request(message.msg_type, request_id, read.header, terms)
