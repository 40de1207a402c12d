"""Party details: the account and clearing fields that a request registers first, or sends just ahead."""

from typing import Any, Final

from gateway.ilink3.wire import Message
from gateway.simulator.ilink3.requests import BusinessReject, Reason

ON_DEMAND: Final = 0  # as a PartyDetailsListReqID
MAX_REGISTERED: Final = 2_500  # for each firm

_ID: Final = "PartyDetailsListReqID"
_MAX_ON_DEMAND: Final = 2  # one for each side of a cross
_DELETE: Final = "D"

Registered = dict[int, dict[str, Any]]  # the values of each 518, by its ID


class PartyDetails:
    """One session's. The sessions of a firm share `registered`."""

    def __init__(self, registered: Registered) -> None:
        self.registered = registered
        self._on_demand: list[Message] = []

    def take_unused(self, message: Message) -> list[Message]:
        """Call it first for every request. Returns the on-demand 518s that can no longer serve any."""
        waiting = self._on_demand
        is_next = bool(waiting) and waiting[-1].seq_num + 1 == message.seq_num
        if message.has("ListUpdateAction"):
            usable = _MAX_ON_DEMAND - 1 if message.integer(_ID) == ON_DEMAND else 0
        else:
            usable = _ids_in(message).count(ON_DEMAND)
        unused_count = max(0, len(waiting) - usable) if is_next else len(waiting)
        unused, self._on_demand = waiting[:unused_count], waiting[unused_count:]
        return unused

    def define(self, request: Message) -> None:
        list_id = request.integer(_ID)
        if request.text("ListUpdateAction") == _DELETE:
            self._check_registered(list_id)
            del self.registered[list_id]
        elif not request.group("NoPartyDetails"):
            raise BusinessReject(Reason.FIELD_MISSING, "NoPartyDetails has no entry")
        elif list_id == ON_DEMAND:
            self._on_demand.append(request)
        elif list_id in self.registered:
            raise BusinessReject(Reason.OTHER, f"{_ID} {list_id} is already registered", _ID)
        elif len(self.registered) == MAX_REGISTERED:
            raise BusinessReject(Reason.OTHER, f"A firm may register at most {MAX_REGISTERED} IDs", _ID)
        else:
            self.registered[list_id] = request.values()

    def use(self, message: Message) -> None:
        """Raises unless each ID that the request names is registered, or has its own 518 just ahead."""
        sent_count, self._on_demand = len(self._on_demand), []
        ids = _ids_in(message)
        if sent_count < ids.count(ON_DEMAND):
            text = f"{_ID} 0 needs a 518 with ID 0 directly before the message, one for each side of a cross"
            raise BusinessReject(Reason.UNKNOWN_ID, text, _ID)
        for list_id in ids:
            if list_id != ON_DEMAND:
                self._check_registered(list_id)

    def _check_registered(self, list_id: int) -> None:
        if list_id not in self.registered:
            raise BusinessReject(Reason.UNKNOWN_ID, f"{_ID} {list_id} is not registered", _ID)


def _ids_in(message: Message) -> list[int]:
    return [
        block.integer(_ID) for block in (message.group("NoSides") if message.has("NoSides") else [message])
    ]
