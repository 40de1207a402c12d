"""A row of the index: what the search for undeclared crosses needs of one order, change or answer.

IDs and instruments are hashes. The search only picks messages for the guard to judge, so a row may say that
an order rests when it does not, but never the reverse.
"""

from functools import lru_cache
from typing import Final

import numpy as np
from numpy.typing import NDArray

from gateway.dialects.fix.decimals import parse_decimal
from gateway.dialects.fix.naming import EX_DESTINATION, INSTRUMENT_TAGS, LEG_NAMING_TAGS, LEG_PRICE, LEG_QTY
from gateway.dialects.fix.orders import ENDED, read_order
from gateway.dialects.ilink3 import reading
from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.codec import encode, frame
from gateway.fix.wire.message import parse
from gateway.guard.events import DORMANT, Order
from gateway.ilink3.wire import Message, templates
from gateway.replay.read.survey.fields import MIXER, Fields, Values, mixed

ROW: Final = np.dtype(
    [
        ("time_ns", "i8"),
        ("number", "i8"),  # of its message, in the order of reading
        ("id", "u8"),  # ClOrdID
        ("original", "u8"),  # OrigClOrdID, or in iLink 3 OrderID
        ("request", "u8"),  # what a request shares with its answers
        ("subject", "u8"),  # of an order, how it names its instrument; of a fill, its trade's time and price
        ("price", "f8"),
        ("sender", "u2"),
        ("flags", "u2"),
        ("part", "u4"),  # of an order in a list, its place there
    ]
)
Rows = NDArray[np.void]

# The flags.
ORDER: Final = 1 << 0  # a new order or a replace that is in the book, or trades, on entry
BUYS: Final = 1 << 1
RESTS: Final = 1 << 2
ANY_PRICE: Final = 1 << 3
CHANGE: Final = 1 << 4  # a cancel or a replace
ANSWER: Final = 1 << 5
ENDS_ID: Final = 1 << 6
ENDS_ORIGINAL: Final = 1 << 7
REFUSAL: Final = 1 << 8
FILL: Final = 1 << 9
BINARY: Final = 1 << 10
NAMES_ORDER: Final = 1 << 11  # an iLink 3 report that ties an OrderID to a ClOrdID
REFUSES_BY_NUMBER: Final = 1 << 12
UNREADABLE: Final = 1 << 13  # an order whose price is no number

FIX_TYPES: Final = frozenset({b"D", b"E", b"F", b"G", b"AB", b"AC", b"8", b"9", b"j", b"3"})
FILL_EXEC_TYPES: Final = (b"F", b"1", b"2")
BINARY_FILLS: Final = (templates.EXECUTION_REPORT_TRADE_OUTRIGHT, templates.EXECUTION_REPORT_TRADE_SPREAD)

_NAMING_TAGS: Final = sorted(INSTRUMENT_TAGS | {EX_DESTINATION, tags.NO_LEGS})
_LEG_TAGS: Final = sorted(LEG_NAMING_TAGS | {LEG_PRICE, LEG_QTY})
_KIND_TAGS: Final = (
    tags.MSG_TYPE,
    tags.SIDE,
    tags.ORD_TYPE,
    tags.TIME_IN_FORCE,
    tags.ORD_STATUS,
    tags.EXEC_TYPE,
)
_LOW_64: Final = (1 << 64) - 1
_FILLED: Final = 2  # as OrdStatus
_BINARY_FLAGS: Final = {
    templates.NEW_ORDER_SINGLE: 0,
    templates.ORDER_CANCEL_REPLACE_REQUEST: CHANGE,
    templates.ORDER_CANCEL_REQUEST: CHANGE,
    templates.EXECUTION_REPORT_NEW: ANSWER | NAMES_ORDER,
    templates.EXECUTION_REPORT_MODIFY: ANSWER | NAMES_ORDER,
    templates.EXECUTION_REPORT_REJECT: ANSWER | ENDS_ID,
    templates.EXECUTION_REPORT_ELIMINATION: ANSWER | ENDS_ORIGINAL,
    templates.EXECUTION_REPORT_CANCEL: ANSWER | ENDS_ORIGINAL,
    **dict.fromkeys(BINARY_FILLS, ANSWER | FILL),
    templates.ORDER_CANCEL_REJECT: ANSWER | REFUSAL,
    templates.ORDER_CANCEL_REPLACE_REJECT: ANSWER | REFUSAL,
    templates.BUSINESS_REJECT: REFUSES_BY_NUMBER,
    templates.NOT_APPLIED: REFUSES_BY_NUMBER,
}
_BINARY_ORDERS: Final = (templates.NEW_ORDER_SINGLE, templates.ORDER_CANCEL_REPLACE_REQUEST)


def fix_rows(fields: Fields, stamps: Values) -> Rows:
    """A row for each message, less its number and sender. One with no flags is of no use."""
    rows, prices = np.zeros(len(fields), ROW), fields.first(tags.PRICE)
    flags = _fix_flags(fields, prices.sizes > 0)
    priced = np.flatnonzero(flags & (ORDER | ANY_PRICE) == ORDER)
    rows["price"][priced] = found = _prices(fields, prices.at(priced))
    unreadable = priced[np.isnan(found)]
    flags[unreadable] = flags[unreadable] & CHANGE | UNREADABLE

    ids = fields.hashes(fields.first(tags.CL_ORD_ID))
    if (flags == REFUSAL).any():
        ids = np.where(flags == REFUSAL, fields.hashes(fields.first(tags.BUSINESS_REJECT_REF_ID)), ids)
    subjects = fields.hash_of_all(_NAMING_TAGS)
    if len(fields.messages_with(b"%d=" % tags.NO_LEGS)):
        subjects += fields.hash_of_all(_LEG_TAGS)
    if len(fills := np.flatnonzero(flags & FILL)):
        traded_ns = fields.times(fields.first(tags.TRANSACT_TIME).at(fills))
        traded_ns = np.where(traded_ns > 0, traded_ns, fields.times(stamps.at(fills)))
        last_prices = _prices(fields, fields.first(tags.LAST_PX).at(fills))
        subjects[fills] = mixed(traded_ns.view(np.uint64)) + last_prices.view(np.uint64)
    rows["time_ns"], rows["flags"], rows["subject"] = fields.times(stamps), flags, subjects
    rows["id"] = rows["request"] = ids
    rows["original"] = fields.hashes(fields.first(tags.ORIG_CL_ORD_ID))
    return rows


def _fix_flags(fields: Fields, has_price: NDArray[np.bool_]) -> NDArray[np.uint16]:
    """Messages are of a few kinds, so one of each kind is read the slow way."""
    columns, kinds = [fields.first(tag) for tag in _KIND_TAGS], has_price.astype(np.uint64)
    for values in columns:
        kinds = kinds * MIXER + fields.heads(values)
    _, examples, which = np.unique(kinds, return_index=True, return_inverse=True)
    flags = [
        _flags_of(tuple([fields.value(values, it)[:8] for values in columns]), bool(has_price[it]))
        for it in examples.tolist()
    ]
    return np.array(flags, np.uint16)[which]


@lru_cache(maxsize=4096)
def _flags_of(kind: tuple[bytes, ...], has_price: bool) -> int:
    msg_type, *_, status, exec_type = kind
    if msg_type == msgtypes.EXECUTION_REPORT:
        ends = ENDS_ID | ENDS_ORIGINAL if status in ENDED else 0
        return ANSWER | ends | (FILL if exec_type in FILL_EXEC_TYPES else 0)
    if msg_type == msgtypes.ORDER_CANCEL_REJECT:
        return ANSWER | REFUSAL | (ENDS_ORIGINAL if status in ENDED else 0)
    if msg_type in (msgtypes.REJECT, msgtypes.BUSINESS_MESSAGE_REJECT):
        return REFUSAL
    if msg_type == msgtypes.ORDER_CANCEL_REQUEST:
        return CHANGE
    if msg_type not in msgtypes.NEW_ORDERS and msg_type not in msgtypes.REPLACES:
        return 0
    terms = [(tag, value or None) for tag, value in zip(_KIND_TAGS, kind, strict=True)]
    terms += [(tags.CL_ORD_ID, b"1"), (tags.PRICE, b"1" if has_price else None)]
    order = read_order(parse(frame(b"FIX.4.4", encode(terms))))
    return _flags_of_order(order) | (CHANGE if msg_type in msgtypes.REPLACES else 0)


def _flags_of_order(order: Order | None) -> int:
    if order is None or order.style is DORMANT:
        return 0
    return ORDER | BUYS * order.buys | RESTS * order.rests | ANY_PRICE * (order.price is None)


def _prices(fields: Fields, values: Values) -> NDArray[np.float64]:
    """Not a number where the text is none."""
    texts, which = fields.distinct(values)
    return np.array([np.nan if it is None else it for it in map(parse_decimal, texts)], np.float64)[which]


def binary_row(message: Message, time_ns: int, number: int, sender: int) -> tuple[int | float, ...] | None:
    """The values of a ROW. None for a message that is of no use."""
    template = message.template
    flags = _BINARY_FLAGS.get(template)
    if flags is None:
        return None
    if flags == REFUSES_BY_NUMBER:
        return time_ns, number, 0, 0, 0, 0, 0, sender, flags, 0
    order_id, subject, price = message.octets("ClOrdID"), 0, 0
    if template in _BINARY_ORDERS and (order := reading.read_order(message)):
        flags |= _flags_of_order(order)
        subject, price = message.integer("SecurityID"), order.price or 0
    elif flags & FILL:
        flags |= ENDS_ORIGINAL * (message.integer("OrdStatus") == _FILLED)
        subject = hash((message.integer("TransactTime"), message.nanos("LastPx")))
    original = 0 if template == templates.NEW_ORDER_SINGLE else message.optional_integer("OrderID") or 0
    ids = hash(order_id) & _LOW_64, original, hash((order_id, message.integer("OrderRequestID"))) & _LOW_64
    return time_ns, number, *ids, subject & _LOW_64, float(price), sender, flags | BINARY, 0
