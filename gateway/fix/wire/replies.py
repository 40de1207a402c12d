"""Pieces of an answer to a message."""

from typing import Final

from gateway.fix.wire import tags
from gateway.fix.wire.codec import Value, encode
from gateway.fix.wire.faults import Fault, SessionRejectReason
from gateway.fix.wire.message import Message
from gateway.fix.wire.versions import FIX42, Version

OPPOSITES: Final = (
    (tags.SENDER_SUB_ID, tags.TARGET_SUB_ID),
    (tags.SENDER_LOCATION_ID, tags.TARGET_LOCATION_ID),
    (tags.ON_BEHALF_OF_COMP_ID, tags.DELIVER_TO_COMP_ID),
    (tags.ON_BEHALF_OF_SUB_ID, tags.DELIVER_TO_SUB_ID),
    (tags.ON_BEHALF_OF_LOCATION_ID, tags.DELIVER_TO_LOCATION_ID),
)


def reverse_route(message: Message) -> list[tuple[int, Value]]:
    """The routing fields for an answer, so that it reaches whoever sent the message."""
    fields: list[tuple[int, Value]] = []
    for one, other in OPPOSITES:
        fields += [(other, message.get(one)), (one, message.get(other))]
    return fields


def reject_payload(message: Message, fault: Fault, version: Version) -> bytes:
    is_defined = fault.reason <= version.last_reject_reason or (
        fault.reason is SessionRejectReason.OTHER and version is not FIX42
    )
    return encode(
        [
            *reverse_route(message),
            (tags.REF_SEQ_NUM, message.seq),
            (tags.REF_TAG_ID, fault.tag),
            (tags.REF_MSG_TYPE, message.msg_type),
            (tags.SESSION_REJECT_REASON, int(fault.reason) if is_defined else None),
            (tags.TEXT, str(fault)),
        ]
    )
