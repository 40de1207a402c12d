"""A trader's message with its party details, whole or as one side of a cross."""

from typing import Final

from gateway.guard.events import Request
from gateway.ilink3.wire import Block, Message, templates

CROSSES: Final = (templates.NEW_ORDER_CROSS, templates.REQUEST_FOR_CROSS)
ORDERS: Final = (templates.NEW_ORDER_SINGLE, templates.ORDER_CANCEL_REPLACE_REQUEST, *CROSSES)  # with a price
ON_DEMAND: Final = 0  # as a PartyDetailsListReqID: the details came directly before this message

PartyDetails = tuple[Message, ...]  # the on-demand 518s of one message, in the order of its sides

_CUSTOMER_ACCOUNT: Final = 24  # as a PartyDetailRole


class Part:
    """A whole message, or with `side` one side of a cross. `fields` are those of the side, if it is one."""

    def __init__(self, message: Message, details: PartyDetails = (), side: int = -1) -> None:
        self.message = message
        self.details = details
        self._side = side
        self.fields: Block = message if side < 0 else message.group("NoSides")[side]

    @property
    def source(self) -> object:
        return self.message.source

    def stored(self) -> bytes:
        return self.message.raw

    @property
    def order_id(self) -> bytes:
        return self.fields.octets("ClOrdID") if self.fields.has("ClOrdID") else b""

    @property
    def own_details(self) -> Message | None:
        """Its on-demand 518. If a cross has only one, it serves both sides."""
        if not self.details or self.fields.optional_integer("PartyDetailsListReqID") != ON_DEMAND:
            return None
        return self.details[0 if self._side == 0 else -1]

    @property
    def account(self) -> bytes | None:
        """The gateway may never see registered details, so their ID is the account, as "list:7"."""
        if list_id := self.fields.optional_integer("PartyDetailsListReqID"):
            return b"list:%d" % list_id
        details = self.own_details
        for party in details.group("NoPartyDetails") if details is not None else ():
            if party.integer("PartyDetailRole") == _CUSTOMER_ACCOUNT:
                return party.octets("PartyDetailID") or None
        return None

    def values(self) -> dict[str, object]:
        return self.message.values() | self.fields.values()


def part_of(request: Request | None) -> Part:
    assert isinstance(request, Part)
    return request


def read_parts(message: Message, details: PartyDetails = ()) -> list[Part]:
    """Each side of a cross, or else the message itself."""
    if message.template not in CROSSES:
        return [Part(message, details)]
    return [Part(message, details, side) for side in range(len(message.group("NoSides")))]


def is_on_demand(message: Message) -> bool:
    is_definition = message.template == templates.PARTY_DETAILS_DEFINITION_REQUEST
    return is_definition and message.integer("PartyDetailsListReqID") == ON_DEMAND
