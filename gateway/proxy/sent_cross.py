"""A cross that awaits the exchange's answer. Not compiled, since msgspec reads its annotations."""

import msgspec

from gateway.guard.decision import Summary


class SentCross(msgspec.Struct):
    """A stored format: add fields with defaults, and rename none."""

    seq: int  # on the exchange session
    order_ids: list[bytes]
    cross_id: bytes | None
    subject: Summary  # what a later decision says of it
    deadline_ns: int  # the last moment at which it may be sent again
    is_whole: bool  # an RFC, and not one of two orders
    follows: bytes | None  # the first order of the cross, if this is its second
    is_worked: bool
    is_pending: bool = False  # the exchange has it, and has yet to accept or refuse it
