"""Reading a message that breaks the session's rules, when what it means is clear all the same.

A rejected message is counted, and so never comes again. For an exchange's report that would be a lost fill.
"""

import re
from typing import Final

from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.codec import frame
from gateway.fix.wire.faults import Fault, GarbledError, SessionRejectReason
from gateway.fix.wire.layout import TRAILER_TAGS
from gateway.fix.wire.message import Field, Message, join, parse
from gateway.fix.wire.versions import ANY_LENGTH_TAGS

_ODD_TAG: Final = re.compile(rb"\x01[+ ]?0*([1-9][0-9]{0,8}) ?=")
_DECIMAL: Final = re.compile(rb"-?([0-9]+\.?[0-9]*|\.[0-9]+)")
_FRAME: Final = TRAILER_TAGS | {tags.BEGIN_STRING, tags.BODY_LENGTH}
_OF_THE_HEADER: Final = (SessionRejectReason.COMPID_PROBLEM, SessionRejectReason.SENDINGTIME_ACCURACY_PROBLEM)
_HOPS: Final = frozenset({628, 629, 630})
_FLAGS: Final = (tags.POSS_DUP_FLAG, tags.POSS_RESEND)
# These header fields are not forwarded, so any value will do for one that is missing.
_STAND_INS: Final = {tags.SENDER_COMP_ID: b"?", tags.SENDING_TIME: b"?", tags.TARGET_COMP_ID: b"?"}
_NAMES: Final = (tags.CL_ORD_ID, tags.ORDER_ID, tags.CROSS_ID)
_STATES: Final = (tags.ORD_STATUS, tags.EXEC_TYPE)
_AMOUNTS: Final = (tags.LAST_QTY, tags.LAST_PX, tags.CUM_QTY, tags.LEAVES_QTY)
_ONCE_IN_A_REPORT: Final = frozenset({*_NAMES, *_STATES, *_AMOUNTS, tags.EXEC_ID, tags.SIDE})


def mended(message: Message, fault: Fault) -> Message | None:
    """The message with its fields put right and its `raw` unchanged. None if it can be read in two ways."""
    plain = _ODD_TAG.sub(b"\x01\\1=", message.raw)
    if plain != message.raw and not ANY_LENGTH_TAGS.keys().isdisjoint(message.tag_order):
        return None  # the odd tag may be part of the raw data
    # A body that is not at fault is for the trader to judge, as it would be under a good header.
    is_judged = message.msg_type == msgtypes.EXECUTION_REPORT and _is_in_body(message, message.fault or fault)
    try:
        fields = parse(plain).fields()
        if not _is_clear(fields, is_judged):
            return None
        whole = parse(frame(message.begin_string, join(_in_order(message, fields, is_judged))))
    except GarbledError:
        return None
    if whole.fault is not None:
        return None
    whole.raw, whole.seq = message.raw, message.seq
    return whole


def _is_in_body(message: Message, fault: Fault) -> bool:
    if fault.tag is None:
        return fault.reason not in _OF_THE_HEADER
    return fault.tag not in message.version.header_tags


def _is_clear(fields: list[Field], is_report: bool) -> bool:
    values: dict[int, bytes] = {}
    for tag, value in fields:
        is_single = tag in (tags.MSG_TYPE, tags.MSG_SEQ_NUM) or (is_report and tag in _ONCE_IN_A_REPORT)
        if is_single and value and values.setdefault(tag, value) != value:
            return False
    return not is_report or (
        any(tag in values for tag in _NAMES)
        and any(tag in values for tag in _STATES)
        and all(_DECIMAL.fullmatch(values.get(tag, b"0")) for tag in _AMOUNTS)
    )


def _in_order(message: Message, fields: list[Field], is_report: bool) -> list[Field]:
    """The header first, with each field once; no empty field; and each length counted afresh."""
    version = message.version
    lengths = {ANY_LENGTH_TAGS.get(tag) for tag, _ in fields if tag in version.length_tags}
    header: list[Field] = []
    body: list[Field] = []
    seen: set[int] = set()
    for tag, value in fields:
        if not value or tag in _FRAME or tag in lengths or tag == tags.APPL_VER_ID:
            continue
        is_header = tag in version.header_tags
        if tag in seen and (tag not in _HOPS if is_header else is_report and tag in _ONCE_IN_A_REPORT):
            continue
        seen.add(tag)
        if tag in _FLAGS:  # in doubt, the far end had better check for a repeat
            value = b"N" if all(it == b"N" for other, it in fields if other == tag) else b"Y"
        part = header if is_header else body
        if tag in version.length_tags:
            part.append((version.length_tags[tag], b"%d" % len(value)))
        part.append((tag, value))
    return header + [field for field in _STAND_INS.items() if field[0] not in seen] + body
