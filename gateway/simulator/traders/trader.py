"""A trader for scripts: it logs on to one route of a gateway, sends in that route's dialect, and waits."""

import asyncio
import itertools
from collections import deque
from collections.abc import Callable, Mapping
from typing import Final, NamedTuple, Self

from gateway.clock import Instant, read_clock
from gateway.dialects.dialect import DIALECTS
from gateway.engine.engine import Engine
from gateway.engine.store import MemoryStore, Sent
from gateway.fix.session.session import FixSession
from gateway.fix.session.settings import SessionSettings
from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.codec import Value, encode
from gateway.fix.wire.message import Field, Message
from gateway.fix.wire.timestamps import format_timestamp
from gateway.inputs.config import Route
from gateway.net.shell import Shell
from gateway.rulebook.editions import CROSS_TYPES
from gateway.rulebook.terms import CrossProtocol
from gateway.simulator.fix.reports import Pairs
from gateway.simulator.fix.requests import DAY, FILL_AND_KILL, LIMIT
from gateway.simulator.matching.order_entry import NO_SUCH_ORDER

BUY: Final = 1
SELL: Final = 2

_CROSS_PROTOCOL: Final = 20539
_MAX_HEARD: Final = 1000
_NO_ONES_ORDER_ID: Final = 10**18 - 1  # iLink 3 can ask about an order only by its OrderID
_PROBE_PAUSE_S: Final = 0.05
_PROBE_TIMEOUT_S: Final = 5.0

Pattern = Mapping[int, str]


class Heard(NamedTuple):
    mono_ns: int
    message: Message


class Cross(NamedTuple):
    """A cross that was sent. `side` gives the ClOrdID of each of its orders."""

    cross_id: str
    symbol: str

    def side(self, side: int) -> str:
        return f"{self.cross_id}{'B' if side == BUY else 'S'}"


class Trader:
    """Make it inside a running event loop. It keeps reconnecting until its `async with` ends."""

    def __init__(self, route: Route, address: tuple[str, int]) -> None:
        self.name = route.name
        self.trouble = ""  # the latest reason why the session is not up
        self.heard: deque[Heard] = deque(maxlen=_MAX_HEARD)
        self._dialect = DIALECTS[route.dialect]
        self._is_translated = route.translates
        self._has_message = asyncio.Event()
        self._ids = itertools.count(read_clock().wall_ns // 1000)
        side = route.trader
        secrets = ((tags.USERNAME, side.username), (tags.PASSWORD, side.password and side.password.read()))
        credentials: list[Field] = [(tag, value.encode()) for tag, value in secrets if value]
        settings = SessionSettings(
            route.name,
            self._dialect.version,
            side.target_comp_id.encode(),
            side.sender_comp_id.encode(),
            initiator=True,
            reset_on_logon=True,
            default_appl_ver_id=self._dialect.default_appl_ver_id,
            credentials=lambda logon: credentials,
        )
        self._shell = Shell(Engine(MemoryStore(), notify=self._note))
        self._session = FixSession(settings, self._shell.engine, self)
        self._address = address

    async def __aenter__(self) -> Self:
        self._shell.dial(self._session, [self._address], backoff_s=(0.05, 1.0))
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._shell.close("the script is over")

    @property
    def is_up(self) -> bool:
        return self._session.is_up

    # Sending. With no session, a message is dropped: a script's orders are good only at their moment.

    def rfq(self, symbol: str) -> str:
        name = self._new_id()
        self._send(
            msgtypes.QUOTE_REQUEST,
            (tags.QUOTE_REQ_ID, name),
            (tags.NO_RELATED_SYM, 1),
            *self._instrument(symbol),
        )
        return name

    def order(
        self, symbol: str, side: int, quantity: int, price: str, *, account: str = "HOUSE", rests: bool = True
    ) -> str:
        name = self._new_id()
        self._send(
            msgtypes.NEW_ORDER_SINGLE,
            (tags.CL_ORD_ID, name),
            (tags.ACCOUNT, account),
            (tags.SIDE, side),
            (tags.ORDER_QTY, quantity),
            *self._limit(symbol, price),
            (tags.TIME_IN_FORCE, DAY if rests else FILL_AND_KILL),
        )
        return name

    def cancel(self, name: str, symbol: str, side: int) -> None:
        ids: Pairs = [(tags.ORIG_CL_ORD_ID, name), (tags.CL_ORD_ID, self._new_id())]
        self._send(
            msgtypes.ORDER_CANCEL_REQUEST, *ids, (tags.SIDE, side), *self._instrument(symbol), _stamp()
        )

    def cross(self, symbol: str, quantity: int, price: str, protocol: CrossProtocol | None = None) -> Cross:
        """Between the accounts BUYER and SELLER. The buyer initiates, and an RFC's remainder is cancelled."""
        cross = Cross(self._new_id(), symbol)
        is_worked = protocol in (CrossProtocol.G, CrossProtocol.A)
        sides: Pairs = [(tags.NO_SIDES, 2)]
        for side, account in ((BUY, "BUYER"), (SELL, "SELLER")):
            sides += [
                (tags.SIDE, side),
                (tags.CL_ORD_ID, cross.side(side)),
                (tags.ACCOUNT, account),
                (tags.ORDER_QTY, quantity),
                (tags.SIDE_TIME_IN_FORCE, None if is_worked else FILL_AND_KILL),
            ]
        self._send(
            msgtypes.NEW_ORDER_CROSS,
            (tags.CROSS_ID, cross.cross_id),
            (tags.CROSS_TYPE, CROSS_TYPES[protocol] if protocol is CrossProtocol.R else 3),
            (tags.CROSS_PRIORITIZATION, BUY if is_worked else 0),
            *sides,
            *self._limit(symbol, price),
            (_CROSS_PROTOCOL, protocol),
        )
        return cross

    # Waiting

    async def hears(self, pattern: Pattern) -> Heard:
        """The first message, among the latest received or those to come, that has all of these fields."""
        return await self._until(
            lambda message: all(message.text(tag) == value for tag, value in pattern.items())
        )

    async def reaches_simulator(self) -> bool:
        """Waits until the exchange answers a harmless question, and tells whether it is the simulator."""
        while True:
            await asyncio.sleep(_PROBE_PAUSE_S)
            if not self.is_up:
                continue
            try:
                async with asyncio.timeout(_PROBE_TIMEOUT_S):
                    answer = await self._ask_status_of_unknown_order()
            except TimeoutError:
                self.trouble = "the exchange does not answer"
                continue
            if answer.msg_type == msgtypes.EXECUTION_REPORT:
                return answer.text(tags.TEXT) == NO_SUCH_ORDER
            self.trouble = answer.text(tags.TEXT) or "refused"
            await asyncio.sleep(5 * _PROBE_PAUSE_S)

    async def _ask_status_of_unknown_order(self) -> Message:
        name = self._new_id()
        ids: Pairs = [
            (tags.ORDER_ID, _NO_ONES_ORDER_ID if self._is_translated else None),
            (tags.CL_ORD_ID, name),
        ]
        self._send(msgtypes.ORDER_STATUS_REQUEST, *ids, (tags.SIDE, BUY), *self._instrument("ESH7"))
        heard = await self._until(
            lambda message: name in (message.text(tags.CL_ORD_ID), message.text(tags.BUSINESS_REJECT_REF_ID))
        )
        return heard.message

    async def _until(self, wanted: Callable[[Message], bool]) -> Heard:
        while (found := next((heard for heard in self.heard if wanted(heard.message)), None)) is None:
            self._has_message.clear()
            await self._has_message.wait()
        return found

    # Called by the session

    def on_message(self, message: Message, now: Instant) -> None:
        self.heard.append(Heard(now.mono_ns, message))
        self._has_message.set()

    def on_logon(self, now: Instant) -> None:
        pass

    def on_logout(self, reason: str, now: Instant) -> None:
        pass

    def on_reset(self, undelivered: list[Sent], now: Instant) -> None:
        pass

    def may_resend(self, sent: Sent, message: Message, now: Instant) -> bool:
        return False

    def _note(self, name: str, event: str, detail: str) -> None:
        self.trouble = f"{event}: {detail}"

    def _send(self, msg_type: bytes, *fields: tuple[int, Value]) -> None:
        if self.is_up:
            now = read_clock()
            self._session.send(msg_type, encode(fields), now)
            self._shell.transmit(now)

    def _new_id(self) -> str:
        return f"{next(self._ids):X}"

    def _instrument(self, symbol: str) -> Pairs:
        if self._dialect.symbol_tag == tags.SYMBOL:
            return [(tags.SYMBOL, symbol)]
        return [(tags.SYMBOL, symbol[:2]), (self._dialect.symbol_tag, symbol)]

    def _limit(self, symbol: str, price: str) -> Pairs:
        return [
            (tags.HANDL_INST, 1),
            *self._instrument(symbol),
            _stamp(),
            (tags.ORD_TYPE, LIMIT),
            (tags.PRICE, price),
        ]


def _stamp() -> tuple[int, Value]:
    return tags.TRANSACT_TIME, format_timestamp(read_clock().wall_ns)
