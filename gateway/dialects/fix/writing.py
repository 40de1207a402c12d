"""The application messages that the gateway writes itself, as payloads for `Session.send`."""

import hashlib
import re
from collections.abc import Callable
from enum import IntEnum
from typing import Final

from gateway.dialects.dialect import Dialect
from gateway.dialects.fix.decimals import parse_decimal
from gateway.dialects.fix.naming import INSTRUMENT_ORDER, MATURITY_DAY, naming_legs
from gateway.dialects.fix.private_tags import CROSS_LINK_ID, PRIVATE_TAGS
from gateway.dialects.fix.sides import Part
from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.codec import Value, encode, number
from gateway.fix.wire.message import Field, Message, join
from gateway.fix.wire.replies import reverse_route
from gateway.fix.wire.timestamps import format_timestamp
from gateway.fix.wire.versions import FIX42
from gateway.guard.decision import Verdict

ORD_STATUS: Final = {Verdict.HELD: b"A", Verdict.REJECTED: b"8", Verdict.CANCELLED: b"4"}
# fmt: off
# The tag that holds a message's own ID, where that is not ClOrdID.
_ID_TAGS: Final = {
    b"s": 548, b"t": 548, b"u": 548, b"R": 131, b"S": 117, b"Z": 117, b"i": 117, b"a": 649, b"AH": 644,
    b"AJ": 693, b"c": 320, b"v": 320, b"x": 320, b"e": 324, b"g": 335, b"V": 262, b"E": 66, b"K": 66,
    b"L": 66, b"M": 66, b"J": 70, b"Q": 17, b"AD": 568, b"AE": 571, b"AF": 584, b"AN": 710, b"BE": 923,
}
# fmt: on
_NAMES_A_MESSAGE: Final = (
    tags.MSG_SEQ_NUM,
    tags.SENDER_COMP_ID,
    tags.SENDING_TIME,
    tags.CROSS_ID,
    CROSS_LINK_ID,
)
_IN_A_CANCEL: Final = (
    tags.ACCOUNT,
    *INSTRUMENT_ORDER,
    tags.SIDE,
    tags.ORDER_QTY,
    tags.MANUAL_ORDER_INDICATOR,
)
_ORD_STATUS_REQ_ID: Final = 790
_TOO_LATE_TO_CANCEL: Final = 0  # values of CxlRejReason
_BROKER_OPTION: Final = 2
_FORMS: Final = {
    tags.MATURITY_MONTH_YEAR: re.compile(rb"[0-9]{6}(?:[0-9]{2}|w[1-5])?"),
    MATURITY_DAY: re.compile(rb"[0-9]{1,2}"),
    tags.MATURITY_DATE: re.compile(rb"[0-9]{8}"),
    tags.PUT_OR_CALL: re.compile(rb"[01]"),
    tags.STRIKE_PRICE: re.compile(rb"-?[0-9]+(?:\.[0-9]*)?"),
}
_OWN_RFQ_ID: Final = re.compile(rb"XG-[0-9a-f]{16}")
_OWN_ID: Final = re.compile(rb"XG(-[0-9a-f]+){3}")


class BusinessRejectReason(IntEnum):
    OTHER = 0
    UNSUPPORTED_MESSAGE_TYPE = 3
    APPLICATION_NOT_AVAILABLE = 4


def execution_report(
    part: Part,
    dialect: Dialect,
    verdict: Verdict,
    text: str,
    *,
    cross_id: bytes | None,
    cancel_id: bytes | None,
    status_request: Message | None,
    exec_id: bytes,
    wall_ns: int,
) -> bytes:
    order_id, quantity = part.get(tags.CL_ORD_ID), _if_number(part.get(tags.ORDER_QTY))
    status, is_42 = ORD_STATUS[verdict], dialect.version is FIX42
    has_status_type = not dialect.is_plain_42  # iLink 2 borrowed it from a later version
    fields: list[tuple[int, Value]] = [
        *reverse_route(status_request or part.message),
        (tags.ORDER_ID, "NONE"),
        (tags.CL_ORD_ID, cancel_id or order_id),
        (tags.ORIG_CL_ORD_ID, order_id if cancel_id else None),
        (tags.CROSS_ID, cross_id),
        (tags.EXEC_ID, exec_id),
        (_ORD_STATUS_REQ_ID, status_request.get(_ORD_STATUS_REQ_ID) if status_request else None),
        (tags.EXEC_TRANS_TYPE, (3 if status_request else 0) if is_42 else None),
        (tags.EXEC_TYPE, b"I" if status_request and has_status_type else status),
        (tags.ORD_STATUS, status),
        (tags.ACCOUNT, part.get(tags.ACCOUNT)),
        *_instrument_of(part.get),
        (tags.SIDE, part.get(tags.SIDE)),
        (tags.ORDER_QTY, quantity),
        (tags.PRICE, _if_number(part.get(tags.PRICE))),
        (tags.LEAVES_QTY, quantity if verdict is Verdict.HELD and quantity else 0),
        (tags.CUM_QTY, 0),
        (tags.AVG_PX, 0),
        (tags.TRANSACT_TIME, format_timestamp(wall_ns)),
        (tags.TEXT, text),
    ]
    return encode([field for field in fields if field[0] not in dialect.not_in_reports])


def business_reject(message: Message, seq: int, reason: BusinessRejectReason, text: str) -> bytes:
    """`seq` is the message's number on the trader's session, or 0 if it has none."""
    own_id = message.get(_ID_TAGS.get(message.msg_type, tags.CL_ORD_ID)) or message.get(tags.CL_ORD_ID)
    return encode(
        [
            *reverse_route(message),
            (tags.REF_SEQ_NUM, seq or None),
            (tags.REF_MSG_TYPE, message.msg_type),
            (tags.BUSINESS_REJECT_REF_ID, own_id),
            (tags.BUSINESS_REJECT_REASON, int(reason)),
            (tags.TEXT, text),
        ]
    )


def cross_notice(cross_id: bytes | None, seq: int, text: str) -> bytes:
    """Word about a worked cross as a whole, when no side's status has changed."""
    return encode(
        [
            (tags.REF_SEQ_NUM, seq or None),
            (tags.REF_MSG_TYPE, msgtypes.NEW_ORDER_CROSS),
            (tags.BUSINESS_REJECT_REF_ID, cross_id),
            (tags.BUSINESS_REJECT_REASON, int(BusinessRejectReason.OTHER)),
            (tags.TEXT, text),
        ]
    )


def ref_seq_num(reject: Message) -> int:
    return max(0, number(reject.get(tags.REF_SEQ_NUM)))


def renumbered(reject: Message, seq: int) -> bytes:
    """A reject's payload, with RefSeqNum as the other session knows it; 0 leaves it out."""
    fields = [field for field in (*reject.header(), *reject.body()) if field[0] not in PRIVATE_TAGS]
    return join(
        [
            (tag, b"%d" % seq if tag == tags.REF_SEQ_NUM else value)
            for tag, value in fields
            if seq or tag != tags.REF_SEQ_NUM
        ]
    )


def cancel_reject(message: Message, request_id: bytes, order_id: bytes, status: bytes, text: str) -> bytes:
    return encode(
        [
            *reverse_route(message),
            (tags.ORDER_ID, message.get(tags.ORDER_ID) or "NONE"),
            (tags.CL_ORD_ID, request_id),
            (tags.ORIG_CL_ORD_ID, order_id),
            (tags.ORD_STATUS, status),
            (tags.CXL_REJ_RESPONSE_TO, 1 if message.msg_type in msgtypes.CANCELS else 2),
            (tags.CXL_REJ_REASON, _TOO_LATE_TO_CANCEL if status in (b"2", b"4", b"8") else _BROKER_OPTION),
            (tags.TEXT, text),
        ]
    )


def cancel_terms(order: Part) -> tuple[bytes, bytes]:
    """The header fields and the body fields that a cancel of this order repeats."""
    header = [field for field in order.message.header() if field[0] != tags.POSS_RESEND]
    return join(header), encode((tag, order.get(tag)) for tag in _IN_A_CANCEL)


def cancel_request(
    header: bytes, terms: bytes, order_id: bytes, cancel_id: Value, exchange_id: bytes | None, wall_ns: int
) -> bytes:
    ids: list[tuple[int, Value]] = [
        (tags.ORIG_CL_ORD_ID, order_id),
        (tags.ORDER_ID, exchange_id),
        (tags.CL_ORD_ID, cancel_id),
    ]
    return header + encode(ids) + terms + encode([(tags.TRANSACT_TIME, format_timestamp(wall_ns))])


def own_rfq_id(message: Message) -> bytes:
    """It follows from the cross's message, so a replay gives the same ID; but from none of its terms."""
    names = join([(tag, message.get(tag) or b"") for tag in _NAMES_A_MESSAGE])
    return b"XG-%b" % hashlib.blake2b(names, digest_size=8).hexdigest().encode()


def is_own_rfq_id(rfq_id: bytes) -> bool:
    return _OWN_RFQ_ID.fullmatch(rfq_id) is not None


def answers_own_report(message: Message) -> bool:
    """Whether it is about an execution report that the gateway wrote, and the exchange never saw."""
    exec_id = message.get(tags.EXEC_ID) or message.get(tags.BUSINESS_REJECT_REF_ID)
    return is_own_id(exec_id)


def is_own_id(value: bytes | None) -> bool:
    """Whether the gateway made this ExecID or ClOrdID."""
    return value is not None and _OWN_ID.fullmatch(value) is not None


def quote_request(message: Message, rfq_id: bytes, dialect: Dialect, wall_ns: int) -> bytes:
    """An RFQ for the instrument of a cross. It gives no quantity, since the cross is still non-public."""
    header: list[Field] = [field for field in message.header() if field[0] != tags.POSS_RESEND]
    is_ilink = dialect.is_ilink2
    fields: list[tuple[int, Value]] = [
        (tags.QUOTE_REQ_ID, rfq_id),
        (tags.NO_RELATED_SYM, 1),
        (tags.SYMBOL, message.get(tags.SYMBOL) or "[N/A]"),
        *[(tag, message.get(tag)) for tag in INSTRUMENT_ORDER[1:]],
        (tags.SIDE, 8 if is_ilink else None),
        *naming_legs(message.body()),
        (tags.TRANSACT_TIME, format_timestamp(wall_ns)),
        (tags.MANUAL_ORDER_INDICATOR, message.get(tags.MANUAL_ORDER_INDICATOR) if is_ilink else None),
    ]
    return join(header) + encode(fields)


def _instrument_of(get: Callable[[int], bytes | None]) -> list[tuple[int, Value]]:
    """The instrument as the trader named it, less any field that would get the answer itself rejected."""
    fields: list[tuple[int, Value]] = [(tags.SYMBOL, get(tags.SYMBOL) or "[N/A]")]
    for tag in INSTRUMENT_ORDER[1:]:
        value = get(tag)
        if value and (tag not in _FORMS or _FORMS[tag].fullmatch(value)):
            fields.append((tag, value))
    return fields if get(tags.SECURITY_ID) else [it for it in fields if it[0] != tags.SECURITY_ID_SOURCE]


def _if_number(value: bytes | None) -> bytes | None:
    return value if value and parse_decimal(value) is not None else None
