"""An iLink 3 trader for scripts: it logs on to a gateway or to the simulator, sends, and waits."""

import asyncio
import itertools
from collections import deque
from collections.abc import Callable
from typing import Any, Final, Self

from gateway.clock import Instant, read_clock
from gateway.engine.engine import Engine
from gateway.engine.store import MemoryStore, Sent
from gateway.ilink3.session.initiator import Initiator
from gateway.ilink3.session.settings import ILinkSettings
from gateway.ilink3.wire import Message, encode, templates
from gateway.net.shell import Shell

BUY: Final = 1
SELL: Final = 2

_MAX_RECEIVED: Final = 100_000
_ON_DEMAND: Final = 0
_OPERATOR: Final = {"SenderID": "SCRIPT", "Location": "US,IL", "ManualOrderIndicator": "Automated"}


class BinaryRequests:
    """Writes requests, and gives each frame to `send`. Keywords that are CME's field names override."""

    def __init__(self, send: Callable[[bytes], object], firm_id: str, first_id: int = 1) -> None:
        self.party_details_id = _ON_DEMAND  # until `register` is called, a 518 goes ahead of each request
        self._send = send
        self._firm_id = firm_id
        self._ids = itertools.count(first_id)

    def register(self, party_details_id: int, account: str = "HOUSE") -> None:
        """Later requests name this ID."""
        self.party_details_id = party_details_id
        self.party_details(party_details_id, account)

    def party_details(self, party_details_id: int, account: str = "HOUSE", **fields: Any) -> None:
        parties = {"ExecutingFirm": self._firm_id, "Operator": "SCRIPT", "CustomerAccount": account}
        values = {
            "PartyDetailsListReqID": party_details_id,
            "ListUpdateAction": "Add",
            "NoPartyDetails": [
                {"PartyDetailRole": role, "PartyDetailID": it} for role, it in parties.items()
            ],
        }
        self._write(templates.PARTY_DETAILS_DEFINITION_REQUEST, values | fields)

    def rfq(self, security_id: int, **fields: Any) -> int:
        """Returns its QuoteReqID."""
        values: dict[str, Any] = {
            "QuoteReqID": next(self._ids),
            "NoRelatedSym": [{"SecurityID": security_id, "Side": "Cross"}],
        }
        self.request(templates.REQUEST_FOR_QUOTE, **values | fields)
        return int((values | fields)["QuoteReqID"])

    def order(self, security_id: int, side: int, quantity: int, price: str, **fields: Any) -> str:
        """Returns its ClOrdID."""
        values = self._limit(f"{next(self._ids):X}", security_id, side, quantity, price) | fields
        self.request(templates.NEW_ORDER_SINGLE, **values)
        return str(values["ClOrdID"])

    def replace(
        self, name: str, security_id: int, side: int, quantity: int, price: str, **fields: Any
    ) -> None:
        values = self._limit(name, security_id, side, quantity, price) | {"OFMOverride": "Enabled"}
        self.request(templates.ORDER_CANCEL_REPLACE_REQUEST, **values | fields)

    def cancel(self, name: str, security_id: int, side: int, **fields: Any) -> None:
        values = {"ClOrdID": name, "SecurityID": security_id, "Side": side, "OrderRequestID": next(self._ids)}
        self.request(templates.ORDER_CANCEL_REQUEST, **values | fields)

    def cross(
        self, security_id: int, quantity: int, price: str, cross_type: int | None = None, **fields: Any
    ) -> int:
        """A 566, or with no `cross_type` a 544. Returns its CrossID, which with B or S is each ClOrdID."""
        cross_id, sides = fields.pop("CrossID", None) or next(self._ids), []
        for side, account in ((BUY, "BUYER"), (SELL, "SELLER")):
            if self.party_details_id == _ON_DEMAND:
                self.party_details(_ON_DEMAND, account)
            own = {"ClOrdID": f"{cross_id}{account[0]}", "Side": side, "OrderQty": quantity}
            sides.append(own | {"PartyDetailsListReqID": self.party_details_id, "SideTimeInForce": "FAK"})
        values = {"CrossID": cross_id, "OrderRequestID": cross_id, "SecurityID": security_id, "Price": price}
        values |= {"NoSides": sides, **_OPERATOR, **fields}
        if cross_type is None:
            self._write(templates.NEW_ORDER_CROSS, {"TransBkdTime": read_clock().wall_ns} | values)
        else:
            self._write(templates.REQUEST_FOR_CROSS, {"CrossType": cross_type} | values)
        return int(cross_id)

    def request(self, template: int, **fields: Any) -> None:
        """Any request that has one PartyDetailsListReqID. If that is given, no 518 goes ahead of it."""
        if self.party_details_id == _ON_DEMAND and "PartyDetailsListReqID" not in fields:
            self.party_details(_ON_DEMAND)
        self._write(template, {"PartyDetailsListReqID": self.party_details_id, **_OPERATOR, **fields})

    def _limit(self, name: str, security_id: int, side: int, quantity: int, price: str) -> dict[str, Any]:
        order = {
            "ClOrdID": name,
            "SecurityID": security_id,
            "Side": side,
            "OrderQty": quantity,
            "Price": price,
        }
        return order | {
            "OrderRequestID": next(self._ids),
            "OrdType": "Limit",
            "TimeInForce": "Day",
            "ExecInst": 0,
        }

    def _write(self, template: int, values: dict[str, Any]) -> None:
        self._send(encode(template, {"SeqNum": 0, "SendingTimeEpoch": 0, **values}))


class BinaryTrader(BinaryRequests):
    """Make it inside a running event loop. It keeps reconnecting until its `async with` ends.

    With no session, a request is dropped: a script's orders are good only at their moment.
    """

    def __init__(self, settings: ILinkSettings, address: tuple[str, int]) -> None:
        super().__init__(self._send_frame, settings.firm_id, read_clock().wall_ns // 1000)
        self.trouble = ""  # the latest reason why the session is not up
        self.received: deque[Message] = deque(maxlen=_MAX_RECEIVED)
        self.not_applied: deque[Sent] = deque(maxlen=_MAX_RECEIVED)  # requests that did not enter
        self._has_changed = asyncio.Event()
        self._shell = Shell(Engine(MemoryStore(), notify=self._note))
        self.session = Initiator(self._shell.engine.group, settings, self)
        self._address = address

    async def __aenter__(self) -> Self:
        self._shell.dial(self.session, [self._address], backoff_s=(0.05, 1.0))
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._shell.close("the script is over")

    async def logged_on(self) -> None:
        while not self.session.is_up:
            await self._change()

    async def receives(self, *wanted_templates: int, **fields: Any) -> Message:
        """The first message, received or to come, of one of these templates and with these values."""
        while True:
            for message in self.received:
                if message.template in wanted_templates and all(
                    message.has(name) and message.get(name) == value for name, value in fields.items()
                ):
                    return message
            await self._change()

    # Called by the session

    def on_logon(self, now: Instant) -> None:
        self._has_changed.set()

    def on_logout(self, reason: str, is_graceful: bool, now: Instant) -> None:
        self.trouble = reason

    def on_message(self, message: Message, now: Instant) -> None:
        self.received.append(message)
        self._has_changed.set()

    def on_new_uuid(self, is_scheduled: bool, now: Instant) -> None:
        """A script keeps no numbers of its own."""

    def on_not_applied(self, messages: list[Sent], now: Instant) -> None:
        self.not_applied += messages

    def on_reports_missing(self, first: int, last: int, reason: str, now: Instant) -> None:
        self.trouble = f"reports {first} to {last} are missing: {reason}"

    def on_mismatch(self, reason: str, now: Instant) -> None:
        self.trouble = reason

    def _note(self, name: str, event: str, detail: str) -> None:
        self.trouble = f"{event}: {detail}"

    async def _change(self) -> None:
        self._has_changed.clear()
        await self._has_changed.wait()

    def _send_frame(self, frame: bytes) -> None:
        if self.session.is_up:
            now = read_clock()
            self.session.send(frame, now)
            self._shell.transmit(now)
