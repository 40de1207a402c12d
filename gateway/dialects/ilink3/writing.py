"""The frames that the gateway writes itself. Each repeats what it can of the message that it is about."""

from collections.abc import Mapping
from hashlib import blake2b
from typing import Final

from gateway.dialects.ilink3.sides import Part
from gateway.ilink3.session.codes import printable
from gateway.ilink3.wire import LATEST_VERSION, EncodeError, Message, encode, templates
from gateway.ilink3.wire.layout import PRICE, TEXT, Field
from gateway.ilink3.wire.schema import LAYOUTS

Values = Mapping[str, object]

OTHER: Final = 0  # values of BusinessRejectReason
UNSUPPORTED_MESSAGE_TYPE: Final = 3
APPLICATION_NOT_AVAILABLE: Final = 4

_OTHER_REASON: Final = 99  # as OrdRejReason and as CxlRejReason
_TRADEABLE: Final = 1
_TEXT_BYTES: Final = 256
_OWN_MARK: Final = int.from_bytes(b"XG")  # the top two bytes of the gateway's own request IDs
_OWN_ID_BYTES: Final = 6
_NO_ORDER: Final = {"OrderID": 0}
_REQUEST_IDS: Final = (
    "OrderRequestID",
    "QuoteID",
    "QuoteReqID",
    "SecurityReqID",
    "OrdStatusReqID",
    "MassStatusReqID",
    "PartyDetailsListReqID",
)
_CHANGE_REJECTS: Final = {
    templates.ORDER_CANCEL_REQUEST: templates.ORDER_CANCEL_REJECT,
    templates.ORDER_CANCEL_REPLACE_REQUEST: templates.ORDER_CANCEL_REPLACE_REJECT,
}


def own_id(message: Message) -> int:
    """The ID of the gateway's request that follows from this message. A replay gives the same one."""
    digest = blake2b(message.raw, digest_size=_OWN_ID_BYTES).digest()
    return _OWN_MARK << 8 * _OWN_ID_BYTES | int.from_bytes(digest)


def is_own_id(request_id: int) -> bool:
    return request_id >> 8 * _OWN_ID_BYTES == _OWN_MARK


# To the trader. `stamp` has the report's ExecID and TransactTime.


def rejected(order: Part, text: str, stamp: Values, version: int) -> bytes:
    values = {**order.values(), **_NO_ORDER, "OrdRejReason": _OTHER_REASON, "Text": _as_text(text)}
    return _encode_what_fits(templates.EXECUTION_REPORT_REJECT, {**values, **stamp}, version)


def cancelled(order: Part, request_id: int, stamp: Values, version: int) -> bytes:
    values = {**order.values(), **_NO_ORDER, "OrderRequestID": request_id}
    return _encode_what_fits(templates.EXECUTION_REPORT_CANCEL, {**values, **stamp}, version)


def undefined_status(order: Part, text: str, stamp: Values, version: int) -> bytes:
    """The one report that says neither that a request entered nor that it did not."""
    values = {**order.values(), "OrdStatus": "U", "Text": _as_text(text)}
    return _encode_what_fits(templates.EXECUTION_REPORT_STATUS, {**values, **stamp}, version)


def refusal(request: Message, seq: int, reason: int, text: str, stamp: Values, version: int) -> bytes:
    """A 535 for a cancel, a 536 for a replace, and a 521 for the rest."""
    values = {**request.values(), "Text": _as_text(text)}
    if template := _CHANGE_REJECTS.get(request.template):
        return _encode_what_fits(template, {**values, **stamp, "CxlRejReason": _OTHER_REASON}, version)
    values |= {
        "RefSeqNum": seq,
        "RefMsgType": request.layout.msg_type,
        "BusinessRejectRefID": next((values[name] for name in _REQUEST_IDS if name in values), None),
        "BusinessRejectReason": reason,
    }
    return _encode_what_fits(templates.BUSINESS_REJECT, values, version)


def advisory(text: str, version: int) -> bytes:
    """A 521 that rejects nothing. Its RefSeqNum is 0, since null tells a trader to reuse a SeqNum."""
    values = {"Text": _as_text(text), "RefSeqNum": 0, "RefMsgType": "8", "BusinessRejectReason": OTHER}
    return _encode_what_fits(templates.BUSINESS_REJECT, values, version)


# To the exchange


def request_for_quote(side: Part, rfq_id: int) -> bytes:
    """For the instrument of a cross. It shows neither a side nor a quantity."""
    values = {**side.values(), "QuoteReqID": rfq_id, "QuoteType": _TRADEABLE}
    instruments = {"NoRelatedSym": [{"SecurityID": values["SecurityID"]}]}
    return _encode_what_fits(templates.REQUEST_FOR_QUOTE, values, side.message.version, instruments)


def cancel_request(report: Message, version: int) -> bytes:
    """For the order that this report is about."""
    values = {**report.values(), "OrderRequestID": own_id(report), "ManualOrderIndicator": 0}
    return _encode_what_fits(templates.ORDER_CANCEL_REQUEST, values, version)


def _encode_what_fits(template: int, given: Values, version: int, groups: Values | None = None) -> bytes:
    """A value that the template cannot hold is left blank: a bad request still has to be answered."""
    version = min(version, LATEST_VERSION)
    fields = {it.name: it for it in LAYOUTS[version][template].block.fields if it.constant is None}
    values = {name: _blank(it) if given.get(name) is None else given[name] for name, it in fields.items()}
    while True:
        try:
            return encode(template, {**values, **(groups or {})}, version)
        except EncodeError as error:
            blank = _blank(fields[error.field])
            if values[error.field] == blank:
                raise
            values[error.field] = blank


def _blank(field: Field) -> object:
    if field.optional:
        return None
    return next(iter(field.type.names), {TEXT: "", PRICE: "0"}.get(field.type.kind, 0))


def _as_text(text: str) -> str:
    text = printable(text)
    return text if len(text) <= _TEXT_BYTES else f"{text[: _TEXT_BYTES - 3]}..."
