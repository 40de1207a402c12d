"""What a translating route remembers, since iLink 3's reports do not repeat it.

These are stored formats, kept by position: add fields at the end, with defaults, and remove none.
The file is not compiled, since msgspec reads its annotations.
"""

import msgspec

from gateway.dialects.ilink3.frames import Values


class Record(msgspec.Struct, array_like=True, gc=False):
    """The garbage collector need not look through a hundred thousand of these: none is part of a cycle."""


class Sender(Record):
    """Whom a request is from, and for."""

    operator: bytes
    location: bytes
    list_id: int  # of registered party details; 0 if they go on demand
    party: Values  # the request's own, without the route's defaults


class Totals(Record):
    """The fills of an order, or of one of its legs."""

    traded: int = 0  # with busted fills too, and those whose reports were lost
    busted: int = 0
    priced: int = 0  # the quantity that `notional` is for
    notional: int = 0  # in billionths


class Change(Record):
    """A cancel or a replace that awaits its answer."""

    request_id: bytes  # its ClOrdID; nothing for a cancel of the gateway's own
    number: int  # its OrderRequestID
    header: bytes
    terms: bytes | None = None  # None for a cancel
    sender: Sender | None = None
    time_in_force: int = 0


class StoredOrder(Record):
    """The layout of an `Order`, which is a compiled class, since every message reads and changes one."""

    order_id: bytes  # the ClOrdID that the exchange last accepted
    # The wire form of each ClOrdID that it has had, oldest first, with a checksum of that request's terms.
    wire_ids: dict[bytes, int]
    wall_ns: int  # of its latest request
    header: bytes  # with `names` and `terms`, the FIX fields that its reports repeat
    names: bytes
    terms: bytes
    sender: Sender
    security_id: int
    side: int
    factor: int  # see `prices`; 0 if it is not known
    quantity: int
    price: int | None
    time_in_force: int
    leaves: int
    totals: Totals
    changes: list[Change]
    status: bytes = b"A"  # as OrdStatus
    exchange_id: int = 0  # OrderID
    key: int = 0  # under which it is saved
    legs: dict[int, Totals] | None = None  # by SecurityID
    is_abandoned: bool = False  # its trader has dropped, and it is to be cancelled


class Fill(Record):
    """Kept under its OrderID and ExecID, for a bust or a correction."""

    exchange_id: int
    security_id: int
    secondary_id: int  # SecExecID
    price: int
    quantity: int


class Request(Record):
    """An RFQ, a request for a spread or for a status, or a mass cancel."""

    msg_type: bytes
    request_id: bytes
    header: bytes
    terms: bytes = b""  # the FIX fields that its answer repeats
    count: int = 1  # of the requests under this ID that await an answer
