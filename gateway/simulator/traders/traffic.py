"""Made-up traffic: lawful crosses, early ones, forbidden ones, and ordinary orders in between.

Each scenario trades its own products, and each round another month, so that no scenario disturbs another.
"""

import asyncio
import itertools
from collections.abc import Callable, Coroutine, Sequence
from random import Random
from typing import Final

import structlog

from gateway.errors import InputError
from gateway.rulebook.terms import CrossProtocol
from gateway.simulator.traders.trader import BUY, SELL, Trader

_MONTHS: Final = [f"{month}{year}" for year in "89" for month in "FGHJKMNQUVXZ"]
_TIMEOUT_S: Final = 10.0

_log = structlog.get_logger()


class Round:
    """One pass through the scenarios, by one trader."""

    def __init__(self, trader: Trader, number: int) -> None:
        self._trader = trader
        self._month = _MONTHS[number % len(_MONTHS)]
        self._random = Random(number)

    def scenarios(self) -> list[Callable[[], Coroutine[None, None, None]]]:
        return [
            self._early_r_cross,
            self._c_cross,
            self._g_cross,
            self._a_cross,
            self._cancel_held_cross,
            self._no_rfq,
            self._undeclared_cross,
            self._wrong_protocol,
            self._ordinary_orders,
            self._timely_r_cross,
            self._trading_ahead,
            self._stale_rfq,
        ]

    async def _early_r_cross(self) -> None:
        await self._rfq_then_cross(self._option("OZC", "OZS"), self._random.uniform(0.1, 1), CrossProtocol.R)

    async def _timely_r_cross(self) -> None:
        await self._rfq_then_cross(self._option("LE", "HE"), self._random.uniform(6, 25), CrossProtocol.R)

    async def _stale_rfq(self) -> None:
        await self._rfq_then_cross(self._option("OG", "ON"), self._random.choice([3, 18, 32]))

    async def _c_cross(self) -> None:
        self._cross(self._option("OZN", "OZF", "ES", "EUU", "SR3"))

    async def _g_cross(self) -> None:
        self._cross(self._future("NQ", "ZB", "6E"), CrossProtocol.G)

    async def _a_cross(self) -> None:
        """Rejected under today's rule."""
        await self._rfq_then_cross(self._future("NG", "GC", "HO"), 0.2, CrossProtocol.A)

    async def _no_rfq(self) -> None:
        self._cross(self._option("OZW", "OZM"), CrossProtocol.R)

    async def _wrong_protocol(self) -> None:
        self._cross(self._option("NQ", "OZB"), CrossProtocol.G)

    async def _cancel_held_cross(self) -> None:
        symbol = self._option("LO")
        self._trader.rfq(symbol)
        cross = self._trader.cross(symbol, self._size(), "12.5")
        await asyncio.sleep(self._random.uniform(1, 3))
        self._trader.cancel(cross.side(BUY), symbol, BUY)

    async def _undeclared_cross(self) -> None:
        symbol, quantity = self._future("ZF", "YM"), self._size()
        self._trader.order(symbol, BUY, quantity, "100", account="BUYER")
        await asyncio.sleep(0.5)
        self._trader.order(symbol, SELL, quantity, "100", account="SELLER")

    async def _trading_ahead(self) -> None:
        symbol = self._option("OZL")
        await self._rfq_then_cross(symbol, 0.1, CrossProtocol.R)
        await asyncio.sleep(1)
        self._trader.order(symbol, BUY, 5, "12", account="BUYER", rests=False)

    async def _ordinary_orders(self) -> None:
        symbol = self._future("ES")
        for _ in range(self._random.randint(10, 30)):
            side, price = self._random.choice([(BUY, "5999.75"), (SELL, "6000.25")])
            name = self._trader.order(symbol, side, self._size(), price)
            await asyncio.sleep(self._random.uniform(0.05, 0.5))
            self._trader.cancel(name, symbol, side)

    async def _rfq_then_cross(
        self, symbol: str, pause_s: float, protocol: CrossProtocol | None = None
    ) -> None:
        self._trader.rfq(symbol)
        await asyncio.sleep(pause_s)
        self._cross(symbol, protocol)

    def _cross(self, symbol: str, protocol: CrossProtocol | None = None) -> None:
        self._trader.cross(symbol, self._size(), "12.5", protocol)

    def _future(self, *roots: str) -> str:
        return f"{self._random.choice(roots)}{self._month}"

    def _option(self, *roots: str) -> str:
        return f"{self._future(*roots)} {self._random.choice('CP')}{self._random.randint(40, 60) * 10:04}"

    def _size(self) -> int:
        return self._random.randint(1, 20) * 25


async def trade_for_ever(traders: Sequence[Trader]) -> None:
    """Until cancelled. The first round is brisk, so that every kind of decision is there within seconds."""
    rounds = itertools.count()
    try:
        async with asyncio.TaskGroup() as scenarios:
            for trader in traders:
                scenarios.create_task(_keep_trading(trader, rounds, scenarios))
    except ExceptionGroup as errors:  # before Python 3.11.4, `except*` would wrap what is raised here again
        if all(isinstance(error, InputError) for error in errors.exceptions):
            raise errors.exceptions[0] from None
        raise


async def _keep_trading(trader: Trader, rounds: "itertools.count[int]", scenarios: asyncio.TaskGroup) -> None:
    for pause_s in itertools.chain([0.2], itertools.repeat(1.5)):
        for scenario in Round(trader, next(rounds)).scenarios():
            await _wait_for_simulator(trader)
            scenarios.create_task(scenario())
            await asyncio.sleep(pause_s)


async def _wait_for_simulator(trader: Trader) -> None:
    while True:
        try:
            async with asyncio.timeout(_TIMEOUT_S):
                if await trader.reaches_simulator():
                    return
        except TimeoutError:
            _log.warning(
                "waiting for the gateway and the simulator", route=trader.name, detail=trader.trouble
            )
        else:
            raise InputError(
                f"route {trader.name} leads to an exchange that is not `crossgate simulate`, "
                "so it is sent no made-up orders"
            )
