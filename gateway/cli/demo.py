"""`crossgate demo`: simulator, gateway and scripted traders in one process, on loopback."""

import asyncio
import json
import logging
import secrets
import signal
import socket
import tempfile
from collections.abc import Coroutine
from contextlib import AsyncExitStack, suppress
from pathlib import Path
from typing import Annotated, Final

import typer
import uvloop

from gateway.cli.run import Running, running
from gateway.cli.views.demo_exchange import ExchangeLog
from gateway.cli.views.demo_screen import Screen
from gateway.cli.views.demo_script import INSTRUMENTS_CSV, DemoError, Script
from gateway.errors import InputError
from gateway.inputs.config import Config, Listen, load_config
from gateway.inputs.reference import load_reference
from gateway.logs import configure_logging
from gateway.ops.http.tokens import token_path
from gateway.resources import CONFIG_DIR
from gateway.simulator.service import Simulator, counterparties_of
from gateway.simulator.traders.trader import Trader
from gateway.simulator.traders.traffic import trade_for_ever
from gateway.simulator.venue import Options

_EDITION: Final = "2026-02-23"  # named, so that the script is the same on any date
_LOOPBACK: Final = "127.0.0.1"
_ANY_ADDRESS: Final = {"0.0.0.0": _LOOPBACK, "::": "::1"}
_START_TIMEOUT_S: Final = 10.0
_INTERRUPTED: Final = 130

# Name, firm, dialect, mode.
_SCRIPT_ROUTES: Final = (("desk", "ACME", "fix44", "enforce"), ("rival", "RIVAL", "fix44", "enforce"))
_BUSY_ROUTES: Final = (
    ("chicago", "ACME", "ilink2", "enforce"),
    ("london", "ACME", "fix50sp2", "enforce"),
    ("trial", "NEWCO", "fix42", "monitor"),
)


def demo(
    serve: Annotated[
        bool, typer.Option("--serve", help="Keep running, with varied traffic, behind the web console.")
    ] = False,
    traffic: Annotated[
        Path | None,
        typer.Option(
            metavar="CONFIG",
            help="Only send varied traffic, to a gateway and simulator that already run on this config.",
        ),
    ] = None,
    ilink3: Annotated[
        bool, typer.Option("--ilink3", help="Keep the traders on FIX, and put the exchange on iLink 3.")
    ] = False,
) -> None:
    """Watch the gateway hold, pass and reject crosses. Needs no files."""
    if serve and traffic:
        raise InputError("--serve starts a gateway and --traffic uses one that is running; choose one")
    if ilink3 and traffic:
        raise InputError("--ilink3 does not go with --traffic, whose config says what the exchange speaks")
    if traffic:
        config = load_config(traffic)
        configure_logging()
        uvloop.run(_until_signalled(_send_traffic(config)))
        return
    configure_logging(logging.ERROR)
    try:
        with tempfile.TemporaryDirectory(prefix="crossgate-demo-") as folder:
            has_ended = uvloop.run(_until_signalled(_run_demo(Path(folder), serve, ilink3)))
    except DemoError as error:
        typer.echo(f"crossgate: the demo failed: {error}", err=True)
        raise typer.Exit(1) from None
    if not (has_ended or serve):
        raise typer.Exit(_INTERRUPTED)


async def _until_signalled(work: Coroutine[None, None, None]) -> bool:
    """False if a signal cut the work short."""
    task = asyncio.create_task(work)
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, task.cancel)
    with suppress(asyncio.CancelledError):
        await task
    return not task.cancelled()


async def _run_demo(folder: Path, serve: bool, ilink3: bool) -> None:
    screen, exchange_log = Screen(), ExchangeLog()
    if ilink3:
        (folder / "instruments.csv").write_text(INSTRUMENTS_CSV, encoding="utf-8")
        (folder / "exchange.key").touch(0o600)
        (folder / "exchange.key").write_text(secrets.token_urlsafe(32), encoding="utf-8")
    async with AsyncExitStack() as stack:
        # The simulator needs the routes before it has its ports, and the gateway needs those ports.
        config = _write_config(folder, 1, 2 if ilink3 else None, serve)
        options = Options(log=exchange_log.add_lines, frames=exchange_log)
        simulator = await stack.enter_async_context(
            Simulator(load_reference(config), counterparties_of(config), options)
        )
        fix = await simulator.listen((_LOOPBACK, 0))
        binary = await simulator.listen_ilink3((_LOOPBACK, 0)) if ilink3 else None
        config = _write_config(folder, fix.port, binary.port if binary else None, serve)
        gateway = await stack.enter_async_context(running(config))
        trader, rival, *others = [
            await stack.enter_async_context(Trader(route, gateway.fix)) for route in config.routes
        ]
        await _wait_for_logons(trader, rival)

        screen.say("Crossgate keeps pre-arranged trades inside CME Rule 539.C.", "bold")
        protocols = "FIX and iLink 3" if binary else "FIX"
        screen.say(f"Real {protocols} sessions, in real time, under the rule's {_EDITION} edition:")
        screen.say()
        hop = f"<-iLink 3-> simulated exchange {binary}" if binary else f"<-> simulated exchange {fix}"
        screen.say(f"trader <{'-FIX-' if binary else '-'}> gateway {gateway.fix} {hop}", indent=3)
        screen.say()
        screen.say("An RFQ is a request for quote. An RFC, a request for cross, holds both orders.", "dim")
        script = Script(screen, load_reference(config), exchange_log, trader, rival)
        if serve:
            await _serve(screen, script, others, gateway)
        else:
            await script.run()
            _say_what_next(screen)


async def _serve(screen: Screen, script: Script, traders: list[Trader], gateway: Running) -> None:
    url = f"http://{gateway.http}/"
    screen.say()
    screen.say(f"Console: {url}", "bold cyan")
    typer.echo(
        f"To halt or cancel there, give it the token in {token_path(gateway.node.config)}"
    )  # unwrapped
    subjects: set[str] = set()
    gateway.service.on_notice.append(lambda notice: subjects.add(notice.subject))
    traffic = asyncio.create_task(trade_for_ever(traders))
    try:
        try:
            await script.run()
        except DemoError:
            if "operator" not in subjects:
                raise
            screen.say("The examples end here, since your change has cut this one short.", indent=3)
        screen.say()
        screen.say(
            f"{len(traders)} more desks keep trading. Watch them at {url} and press Ctrl-C to stop.", "bold"
        )
        await traffic
    finally:
        traffic.cancel()
        await asyncio.wait([traffic])


async def _wait_for_logons(*traders: Trader) -> None:
    for trader in traders:
        try:
            await asyncio.wait_for(trader.reaches_simulator(), _START_TIMEOUT_S)
        except TimeoutError:
            raise DemoError(f"{trader.name} did not reach the exchange: {trader.trouble}") from None


def _say_what_next(screen: Screen) -> None:
    screen.say()
    screen.say("Three crosses entered lawfully, and three never left the firm. Next:", "bold")
    for command, purpose in (
        ("crossgate demo --serve", "busy desks, behind the web console"),
        ("crossgate rules explain ESH7", "may this be crossed, how, and after what wait"),
        ("crossgate init", "a config for your own FIX sessions"),
    ):
        screen.say(f"{command:<31}{purpose}", indent=3)


def _write_config(folder: Path, fix_port: int, ilink3_port: int | None, serve: bool) -> Config:
    """With an `ilink3_port`, the script's routes translate."""
    text = (
        f'state_dir = "state"\nrules.edition = "{_EDITION}"\n'
        f"rules.files = [{json.dumps(str(CONFIG_DIR / 'always-open.toml'))}]\n"
        f'listen = {{ fix = "{_LOOPBACK}:0", http = "{_LOOPBACK}:{_console_port() if serve else 0}" }}\n'
        + ('instruments = ["instruments.csv"]\n' if ilink3_port else "")
    )
    for number, route in enumerate(_SCRIPT_ROUTES + (_BUSY_ROUTES if serve else ()), 1):
        name, firm, dialect, mode = route
        text += (
            f'[[route]]\nname = "{name}"\nfirm = "{firm}"\ndialect = "{dialect}"\nrules.mode = "{mode}"\n'
            f'trader = {{ sender_comp_id = "GW", target_comp_id = "{name.upper()}" }}\n[route.exchange]\n'
        )
        if ilink3_port and route in _SCRIPT_ROUTES:
            text += (
                f'connect = "{_LOOPBACK}:{ilink3_port}"\ndialect = "ilink3"\nprices = "display"\n'
                'defaults = { operator = "DEMO", location = "US,IL" }\n'
                f'[route.exchange.ilink]\nsession_id = "S0{number}"\nfirm_id = "00{number}"\n'
                'access_key_id = "DEMOKEY0000000000001"\nsecret_key = { file = "exchange.key" }\n'
                'system_name = "Crossgate"\nsystem_version = "1"\nsystem_vendor = "Demo"\n'
            )
        else:
            text += f'connect = "{_LOOPBACK}:{fix_port}"\n'
            text += f'sender_comp_id = "{name.upper()}"\ntarget_comp_id = "EXCH"\n'
    path = folder / "crossgate.toml"
    path.write_text(text, encoding="utf-8")
    return load_config(path)


def _console_port() -> int:
    """The usual port if it is free, or else any."""
    port: int = Listen.model_fields["http"].default.port
    try:
        socket.create_server((_LOOPBACK, port)).close()
    except OSError:
        return 0
    return port


async def _send_traffic(config: Config) -> None:
    if binary := [route.name for route in config.routes if route.is_binary]:
        raise InputError(f"{config.path}: --traffic sends only FIX, and route {binary[0]} speaks iLink 3")
    host, port = config.listen.fix or ("", 0)
    if config.listen.tls or not port:
        raise InputError(f"{config.path}: --traffic needs a listen.fix with a fixed port and no TLS")
    address = _ANY_ADDRESS.get(host, host), port
    async with AsyncExitStack() as stack:
        await trade_for_ever(
            [await stack.enter_async_context(Trader(route, address)) for route in config.routes]
        )
