"""The demo's six examples. Each line reports a real message, and the demo fails if one never comes."""

import asyncio
import re
import time
from collections.abc import Awaitable, Callable
from typing import Final

from gateway.cli.views.demo_exchange import Arrival, ExchangeLog
from gateway.cli.views.demo_screen import Screen
from gateway.clock import SECOND
from gateway.fix.wire import tags
from gateway.fix.wire.message import Message
from gateway.rulebook.editions import Permission
from gateway.rulebook.instruments.identifiers import Identifiers
from gateway.rulebook.reference import Reference
from gateway.rulebook.rulebook import Ruling
from gateway.rulebook.terms import CrossProtocol, Reason
from gateway.simulator.traders.trader import BUY, SELL, Cross, Heard, Pattern, Trader

MILK_CALL: Final = "DCH7 C1800"
CORN_CALL: Final = "OZCH7 C0450"
CRUDE: Final = "CLF27"
CRUDE_PUT: Final = "LOH7 P6500"
HEATING_OIL: Final = "HOF27"
SP_CALL: Final = "ESH7 C6000"
# For iLink 3, which knows an instrument only by its ID. The IDs are made up.
INSTRUMENTS_CSV: Final = f"""symbol,product_group,kind,security_id,display_factor
{MILK_CALL},cme-dairy,option,900001,0.01
{CORN_CALL},cbot-agriculture,option,900002,1
{CRUDE},nymex-energy,future,900003,0.01
{CRUDE_PUT},nymex-energy,option,900004,0.01
{HEATING_OIL},nymex-energy,future,900005,0.0001
{SP_CALL},cme-equity,option,900006,0.01
"""

_TIMEOUT_S: Final = 9.0  # for any one message; the longest lawful wait here is 5 s
_STAMP: Final = re.compile(r"[\d-]{10}T([\d:]{8}\.\d\d)\d*Z")
_ENDED: Final = {tags.LEAVES_QTY: "0"}


class DemoError(Exception):
    """What happened is not what the demo set out to show."""


class Script:
    def __init__(
        self, screen: Screen, reference: Reference, exchange_log: ExchangeLog, trader: Trader, rival: Trader
    ) -> None:
        self._screen = screen
        self._reference = reference
        self._exchange_log = exchange_log
        self._trader = trader
        self._rival = rival

    async def run(self) -> None:
        examples: list[Callable[[], Awaitable[None]]] = [
            self._r_cross,
            self._c_cross,
            self._g_cross,
            self._no_rfq,
            self._a_cross,
            self._wrong_protocol,
        ]
        for example in examples:
            await example()

    async def _r_cross(self) -> None:
        rule = self._rule(MILK_CALL, CrossProtocol.R)
        await self._screen.heading(
            "1. R-Cross in a milk option: too early, so it is held",
            f"The rule asks for {rule.timing}. This trader does not wait.",
        )
        rfq = await self._send_rfq(MILK_CALL)
        cross = self._send_cross(MILK_CALL, 50, "0.42")
        entered = await self._count_down(cross, await self._show_hold(cross), rule)
        arrival = self._arrival(tags.CROSS_ID, cross.cross_id)
        waited = self._check_wait(rule, rfq, arrival)
        self._say(
            "gateway", entered, f"RELEASED: the exchange logs the cross{_as(arrival)} {waited} after the RFQ"
        )
        await self._show_fills(cross, all_filled=True)

    async def _c_cross(self) -> None:
        rule, screen = self._rule(CORN_CALL, CrossProtocol.C), self._screen
        allocation = self._ruling(CORN_CALL, time.time_ns()).allocation
        pre_cross_ns = self._reference.rulebook.values.pre_cross_ns
        await screen.heading(
            "2. C-Cross in a corn option: straight through",
            f"No RFQ and no wait for the sender. The exchange announces the cross, gives the market "
            f"{pre_cross_ns / SECOND:g} s, and reserves {rule.bpm_percent}% of it for the two parties "
            f"({allocation}).",
        )
        sent_ns = time.time_ns()
        cross = self._send_cross(CORN_CALL, 500, "12.5")
        first = await self._hear(self._trader, {tags.CROSS_ID: cross.cross_id})
        self._check(first.message.text(tags.ORD_STATUS) == "0", "the C-Cross did not go straight through")
        arrival = self._arrival(tags.CROSS_ID, cross.cross_id)
        took_ms = (arrival.wall_ns - sent_ns) / 1e6
        self._say(
            "gateway",
            first,
            f"FORWARDED: the exchange logs it{_as(arrival)} {took_ms:.1f} ms after it was sent",
        )
        notice = first  # at CME the notice is market data, which iLink 3 does not carry
        if not arrival.template:
            notice = await self._hear(
                self._rival, {tags.MSG_TYPE: "R", tags.SYMBOL: CORN_CALL, tags.SIDE: "8"}
            )
        self._say(
            "exchange", notice, f"tells everyone that a cross in {CORN_CALL} is coming: no price, no size"
        )
        offer = await self._hear(
            self._rival, {tags.CL_ORD_ID: self._rival.order(CORN_CALL, SELL, 1000, "12.5")}
        )
        self._say("rival", offer, f"another firm steps in, and offers {_quantity_at_price(offer.message)}")
        async with screen.countdown("matching in", first.mono_ns + pre_cross_ns):
            await self._hear(self._trader, {tags.CROSS_ID: cross.cross_id, tags.EXEC_TYPE: "F"})
        await self._show_fills(cross, all_filled=False)

    async def _g_cross(self) -> None:
        rule = self._rule(CRUDE, CrossProtocol.G)
        await self._screen.heading(
            "3. G-Cross in crude oil futures: the gateway works it",
            f"The rule asks for {rule.timing}. The trader sends one message, and the gateway keeps the time.",
        )
        cross = self._send_cross(CRUDE, 20, "70.1", CrossProtocol.G)
        held = await self._show_hold(cross)
        first = await self._hear(self._trader, {tags.CL_ORD_ID: cross.side(BUY), tags.ORD_STATUS: "0"})
        shown = _quantity_at_price(first.message)
        self._say("exchange", first, f"shows the buyer's order to the market: {shown}")
        entered = await self._count_down(cross, held, rule)
        waited = self._check_wait(rule, *self._orders_of(cross))
        self._say(
            "gateway", entered, f"RELEASED: the exchange logs the seller's order {waited} after the buyer's"
        )
        await self._show_fills(cross, all_filled=True)

    async def _no_rfq(self) -> None:
        rule = self._rule(CRUDE_PUT, CrossProtocol.R)
        await self._screen.heading(
            "4. A crude oil option with no RFQ, marked as a C-Cross: rejected",
            f"Whatever its mark, the exchange would run it as an R-Cross, which takes {rule.timing}.",
        )
        await self._show_rejection(self._send_cross(CRUDE_PUT, 80, "1.25", CrossProtocol.C), Reason.NO_RFQ)

    async def _a_cross(self) -> None:
        await self._screen.heading(
            "5. An A-Cross in heating oil futures: rejected",
            "CME has withdrawn this protocol. The exchange would see two ordinary orders, and match them.",
        )
        cross = self._send_cross(HEATING_OIL, 35, "2.31", CrossProtocol.A)
        await self._show_rejection(cross, Reason.PROTOCOL_INELIGIBLE)

    async def _wrong_protocol(self) -> None:
        await self._screen.heading(
            "6. A G-Cross in an S&P 500 option: rejected",
            "Each product permits only some protocols. The answer says which.",
        )
        cross = self._send_cross(SP_CALL, 10, "41.5", CrossProtocol.G)
        await self._show_rejection(cross, Reason.PROTOCOL_INELIGIBLE)

    async def _send_rfq(self, symbol: str) -> Arrival:
        # An RFQ does not carry over into the next trading session.
        opens_ns = self._ruling(symbol, time.time_ns() + 7 * SECOND).session_open_ns
        if (early_ns := opens_ns - time.time_ns()) > 0:
            async with self._screen.countdown(
                "a new trading session opens in", time.monotonic_ns() + early_ns
            ):
                await asyncio.sleep(early_ns / SECOND + 0.05)
        name = self._trader.rfq(symbol)
        self._screen.line("trader", f"sends an RFQ in {symbol}")
        accepted = await self._hear(self._trader, {tags.QUOTE_REQ_ID: name, tags.QUOTE_STATUS: "0"})
        arrival = self._arrival(tags.QUOTE_REQ_ID, name)
        self._say("exchange", accepted, f"accepts the RFQ{_as(arrival)}")
        return arrival

    def _send_cross(
        self, symbol: str, quantity: int, price: str, protocol: CrossProtocol | None = None
    ) -> Cross:
        what = (
            f"as {'an' if protocol is CrossProtocol.A else 'a'} {protocol.label}"
            if protocol
            else "in one RFC"
        )
        self._screen.line("trader", f"crosses {quantity} {symbol} at {price}, {what}")
        return self._trader.cross(symbol, quantity, price, protocol)

    async def _show_hold(self, cross: Cross) -> Heard:
        held = await self._hear(self._trader, {tags.CL_ORD_ID: cross.side(SELL)})
        text = held.message.text(tags.TEXT) or ""
        self._check(held.message.text(tags.ORD_STATUS) == "A", f"the cross was not held: {text}")
        self._say("gateway", held, "HELD " + _STAMP.sub(r"\1 UTC", text.removeprefix("Held ")))
        return held

    async def _count_down(self, cross: Cross, held: Heard, rule: Permission) -> Heard:
        async with self._screen.countdown("lawful in", held.mono_ns + rule.min_wait_ns):
            return await self._hear(self._trader, {tags.CL_ORD_ID: cross.side(SELL), tags.ORD_STATUS: "0"})

    async def _show_fills(self, cross: Cross, all_filled: bool) -> None:
        for side, party in ((BUY, "buyer"), (SELL, "seller")):
            last = await self._hear(self._trader, {tags.CL_ORD_ID: cross.side(side), **_ENDED})
            fills = [
                heard.message
                for heard in self._trader.heard
                if heard.message.text(tags.CL_ORD_ID) == cross.side(side) and heard.message.has(tags.LAST_QTY)
            ]
            text = " and ".join(map(_describe_fill, fills))
            if last.message.text(tags.ORD_STATUS) != "2":
                self._check(not all_filled, f"the {party} was not filled: {last.message.text(tags.TEXT)}")
                text += "; the rival took the rest"
            self._say("exchange", last, f"fills the {party}: {text}")

    async def _show_rejection(self, cross: Cross, reason: Reason) -> None:
        answer = await self._hear(self._trader, {tags.CROSS_ID: cross.cross_id})
        text = answer.message.text(tags.TEXT) or ""
        is_rejected = answer.message.text(tags.ORD_STATUS) == "8" and text.startswith(reason)
        self._check(is_rejected, f"the cross was not rejected with {reason}: {text}")
        self._say("gateway", answer, f"REJECTED with {text}")
        await self._trader.reaches_simulator()  # so anything sent before has arrived
        self._check(
            not self._exchange_log.find(tags.CL_ORD_ID, cross.side(BUY)),
            "a rejected cross reached the exchange",
        )
        self._screen.line("exchange", "has no trace of it")

    async def _hear(self, trader: Trader, pattern: Pattern) -> Heard:
        try:
            async with asyncio.timeout(_TIMEOUT_S):
                return await trader.hears(pattern)
        except TimeoutError:
            wanted = "|".join(f"{tag}={value}" for tag, value in pattern.items())
            latest = trader.heard[-1].message if trader.heard else trader.trouble
            raise DemoError(
                f"{trader.name} did not receive {wanted}; the last that it had was {latest}"
            ) from None

    def _arrival(self, tag: int, value: str) -> Arrival:
        found = self._exchange_log.find(tag, value)
        if found is None:
            raise DemoError(f"nothing with {tag}={value} reached the exchange")
        return found

    def _orders_of(self, cross: Cross) -> list[Arrival]:
        return [self._arrival(tags.CL_ORD_ID, cross.side(side)) for side in (BUY, SELL)]

    def _check_wait(self, rule: Permission, first: Arrival, second: Arrival) -> str:
        waited_ns = second.wall_ns - first.wall_ns
        waited = f"{waited_ns / SECOND:.3f} s"
        is_lawful = rule.min_wait_ns <= waited_ns <= (rule.max_wait_ns or waited_ns)
        self._check(is_lawful, f"the {rule.protocol.label} entered after {waited}, outside its window")
        return waited

    def _ruling(self, symbol: str, wall_ns: int) -> Ruling:
        instrument = self._reference.instrument(Identifiers(symbol), wall_ns)
        assert instrument
        return self._reference.rulebook.ruling(instrument, wall_ns)

    def _rule(self, symbol: str, protocol: CrossProtocol) -> Permission:
        return self._ruling(symbol, time.time_ns()).permitted[protocol]

    def _say(self, speaker: str, heard: Heard, text: str) -> None:
        self._screen.line(speaker, text, heard.mono_ns)

    @staticmethod
    def _check(holds: bool, otherwise: str) -> None:
        if not holds:
            raise DemoError(otherwise)


def _as(arrival: Arrival) -> str:
    return f" as a {arrival.template}" if arrival.template else ""


def _quantity_at_price(report: Message) -> str:
    return f"{report.text(tags.ORDER_QTY)} at {report.text(tags.PRICE)}"


def _describe_fill(fill: Message) -> str:
    note = fill.text(tags.TEXT)
    return f"{fill.text(tags.LAST_QTY)} at {fill.text(tags.LAST_PX)}{f' ({note})' if note else ''}"
