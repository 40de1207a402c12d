"""What the gateway writes to a trader when it cannot vouch for an order or a report, as payloads."""

from collections.abc import Sequence
from typing import Final

from gateway.dialects.fix.sides import Part
from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.codec import Value, decode, encode
from gateway.fix.wire.message import Message
from gateway.fix.wire.replies import reverse_route
from gateway.fix.wire.versions import FIX42

DUPLICATE: Final = "DUPLICATE"

_OTHER: Final = 0
_MAX_LISTED: Final = 20
_MAX_ID: Final = 64
_TERMS: Final = (1, 55, 48, 22, 107, 54, 38, 44)
_PROGRESS: Final = (tags.LEAVES_QTY, tags.CUM_QTY, tags.AVG_PX)


def advisory(code: str, detail: str) -> bytes:
    return advisory_of(f"{code}: {detail}")


def advisory_of(text: str) -> bytes:
    """A 35=j, which every trader's dictionary has, unlike News. It names no request, so it rejects none."""
    return encode(
        [
            (tags.REF_MSG_TYPE, msgtypes.EXECUTION_REPORT),
            (tags.BUSINESS_REJECT_REASON, _OTHER),
            (tags.TEXT, text),
        ]
    )


def order_status(copy: Part, report: Message) -> bytes:
    """The answer that FIX gives to a duplicate order: its status, here as the latest report left it."""
    is_42, status = copy.message.version is FIX42, report.get(tags.ORD_STATUS)
    fields: list[tuple[int, Value]] = [
        *reverse_route(copy.message),
        (tags.ORDER_ID, report.get(tags.ORDER_ID) or "NONE"),
        (tags.CL_ORD_ID, copy.get(tags.CL_ORD_ID)),
        (tags.EXEC_ID, 0),
        (tags.EXEC_TRANS_TYPE, 3 if is_42 else None),
        (tags.EXEC_TYPE, status if is_42 else b"I"),
        (tags.ORD_STATUS, status),
        *[(tag, report.get(tag) or copy.get(tag)) for tag in _TERMS],
        *[(tag, report.get(tag) or 0) for tag in _PROGRESS],
        (tags.TEXT, f"{DUPLICATE}: this was sent to the exchange before, and was not sent again"),
    ]
    return encode(fields)


def listed(ids: Sequence[bytes]) -> str:
    names = list(dict.fromkeys(ids))
    more = f" and {len(names) - _MAX_LISTED:,} more" if len(names) > _MAX_LISTED else ""
    return ", ".join(decode(name[:_MAX_ID]) for name in names[:_MAX_LISTED]) + more
