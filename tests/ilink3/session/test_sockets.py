import asyncio
import socket
from dataclasses import replace

from typer.testing import CliRunner

from gateway.cli.main import app
from gateway.clock import read_clock
from gateway.ilink3.session.acceptor import Acceptor
from gateway.ilink3.session.initiator import Initiator
from gateway.ilink3.session.listener import ILinkListener
from gateway.inputs.config import load_config
from gateway.inputs.sessions import binary_exchange_settings
from gateway.net.shell import Shell
from tests.ilink3.session.ends import End, report


async def test_the_starters_session_reaches_its_backup_address(tmp_path):
    CliRunner().invoke(app, ["init", str(tmp_path), "--dialect", "ilink3"])
    config = load_config(tmp_path / "crossgate.toml")
    settings = binary_exchange_settings(config, config.routes[0])
    exchange = End(Acceptor, replace(settings, acts_as_exchange=True), None, read_clock())
    gateway = End(Initiator, settings, None, read_clock())
    exchange.session.send(report("waited"), read_clock())
    far, near = Shell(exchange.engine), Shell(gateway.engine)
    with socket.socket() as primary:
        primary.bind(("127.0.0.1", 0))  # and never listens
        backup = await far.listen(ILinkListener(exchange.engine), ("127.0.0.1", 0))
        near.dial(gateway.session, [primary.getsockname(), backup])
        arrived = asyncio.Queue()
        gateway.on_message = lambda message, now: arrived.put_nowait(message)
        assert (await asyncio.wait_for(arrived.get(), 10)).text("ClOrdID") == "waited"
    await near.close("finished")
    await far.close("finished")
    assert exchange.logouts == [("Terminate with code 0: finished", True)]
