"""A binary trader that sends an RFQ and then, too early, a cross. The gateway holds it until it is lawful.

Run `crossgate init --dialect ilink3`, start `crossgate simulate` and `crossgate run`, and then:

    python examples/ilink3_trader.py [CONFIG]
"""

import asyncio
import sys
import time
from pathlib import Path

from gateway.ilink3.wire import templates
from gateway.inputs.config import load_config
from gateway.inputs.sessions import binary_trader_settings
from gateway.simulator.traders.binary_trader import BinaryTrader

CORN_CALL = 1002  # its SecurityID in the starter's instruments.csv
R_CROSS = 20  # the CrossType that asks for an R-Cross: the RFC enters 5 to 30 s after its RFQ
ENDINGS = (templates.EXECUTION_REPORT_TRADE_OUTRIGHT, templates.EXECUTION_REPORT_REJECT)


async def trade(trader):
    await trader.logged_on()
    started = time.monotonic()

    def show(report):
        name, text = (report.text(it) if report.has(it) else "" for it in ("ClOrdID", "Text"))
        print(
            f"{time.monotonic() - started:5.2f} s  {report.template} {report.name}  {name}  {text}".rstrip()
        )
        return report.template

    trader.rfq(CORN_CALL)
    answer = await trader.receives(templates.REQUEST_FOR_QUOTE_ACK, templates.BUSINESS_REJECT)
    if show(answer) == templates.BUSINESS_REJECT:
        return 1
    cross_id = trader.cross(CORN_CALL, 50, "12.5", R_CROSS)
    print("The cross is sent. iLink 3 has no message for a hold, so nothing comes until it is released.")
    outcomes = [show(await trader.receives(*ENDINGS, ClOrdID=f"{cross_id}{side}")) for side in "BS"]
    return 0 if outcomes == [templates.EXECUTION_REPORT_TRADE_OUTRIGHT] * 2 else 1


async def main():
    config = load_config(Path(sys.argv[1] if sys.argv[1:] else "crossgate.toml"))
    async with BinaryTrader(binary_trader_settings(config, config.routes[0]), config.listen.ilink3) as trader:
        try:
            return await asyncio.wait_for(trade(trader), 40)
        except TimeoutError:
            print(
                f"No final report ({trader.trouble}). Are `crossgate simulate` and `crossgate run` both up?"
            )
            return 1


if __name__ == "__main__":
    sys.exit(asyncio.run(main()))
