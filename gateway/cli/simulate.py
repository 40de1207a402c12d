"""`crossgate simulate`: a stand-in for the exchange."""

import asyncio
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import structlog
import typer
import uvloop

from gateway.clock import MILLISECOND, SECOND, read_clock
from gateway.engine.store import StoreError
from gateway.errors import InputError
from gateway.inputs.config import Config, load_config
from gateway.inputs.reference import load_reference
from gateway.logs import configure_logging
from gateway.rulebook.reference import Reference
from gateway.simulator.faults import Faults
from gateway.simulator.ilink3.capture import FILE_HEADER
from gateway.simulator.matching.makers import MAX_MAKERS
from gateway.simulator.matching.starting_book import read_starting_book
from gateway.simulator.service import Simulator, counterparties_of
from gateway.simulator.venue import Counterparty, Options


def _share(fault: str) -> Any:
    return typer.Option(min=0, max=100, metavar="PERCENT", help=f"Fault: {fault}")


def simulate(
    config: Annotated[
        Path, typer.Option(help="The gateway's config. The simulator listens where its routes connect.")
    ] = Path("crossgate.toml"),
    book: Annotated[
        Path | None,
        typer.Option(help="Orders that rest from the start: a CSV of symbol,side,price,quantity."),
    ] = None,
    makers: Annotated[
        int, typer.Option(min=0, max=MAX_MAKERS, help="Market makers that answer RFQs and pre-cross notices.")
    ] = 0,
    seed: Annotated[int, typer.Option(help="Fixes the makers' quotes and the faults.")] = 0,
    delay_ms: Annotated[
        int, typer.Option(min=0, max=600_000, help="Fault: each answer is late by up to this much.")
    ] = 0,
    refuse_rfqs: Annotated[int, _share("refuse this share of RFQs.")] = 0,
    disconnect_s: Annotated[
        int, typer.Option(min=0, max=86_400, help="Fault: cut each connection after about this long.")
    ] = 0,
    refuse_orders: Annotated[int, _share("refuse this share of orders and crosses.")] = 0,
    pending: Annotated[int, _share("answer this share of requests with a pending report first.")] = 0,
    late_answers: Annotated[int, _share("hold this share of answers back while others overtake them.")] = 0,
    double_answers: Annotated[int, _share("send this share of answers twice, with no flag.")] = 0,
    repeat_answers: Annotated[int, _share("send this share of answers again, flagged as a copy.")] = 0,
    odd_headers: Annotated[int, _share("put header fields after the body in this share of answers.")] = 0,
    bad_122: Annotated[int, _share("give this share of answers 43=Y, and a late 122 or none.")] = 0,
    key_days: Annotated[
        int | None, typer.Option(min=0, max=65_534, help="Fault: say that iLink 3 keys expire in N days.")
    ] = None,
    lose_numbers_s: Annotated[
        int,
        typer.Option(min=0, max=86_400, help="Fault: lose a session's numbers this long after it logs on."),
    ] = 0,
    refuse_logons: Annotated[
        int, typer.Option(min=0, help="Fault: answer each session's first N Logons with a Logout.")
    ] = 0,
    resend_limit: Annotated[
        int, typer.Option(min=0, help="Fault: reject a ResendRequest for more messages than this.")
    ] = 0,
    log: Annotated[
        Path | None,
        typer.Option(
            help="Append every message, with its time of entry, to this FIX log. "
            "iLink 3 goes to a capture of the same name, with the suffix .pcap."
        ),
    ] = None,
) -> None:
    """Run an exchange that matches crosses as Globex does."""
    loaded = load_config(config)
    counterparties, reference = counterparties_of(loaded), load_reference(loaded)
    orders = read_starting_book(book, reference, read_clock().wall_ns) if book else ()
    faults = Faults(
        max_delay_ns=delay_ms * MILLISECOND,
        rfq_refusal_percent=refuse_rfqs,
        mean_uptime_ns=disconnect_s * SECOND,
        order_refusal_percent=refuse_orders,
        pending_percent=pending,
        late_percent=late_answers,
        doubled_percent=double_answers,
        repeat_percent=repeat_answers,
        odd_header_percent=odd_headers,
        bad_122_percent=bad_122,
        key_days=key_days,
        lose_numbers_ns=lose_numbers_s * SECOND,
        refused_logons=refuse_logons,
        resend_limit=resend_limit,
    )
    fix_log, capture = _log_paths(log, loaded)
    with _appending(fix_log) as write_log, _appending(capture, FILE_HEADER) as write_capture:
        configure_logging()
        fix_only = {"--odd-headers": odd_headers, "--bad-122": bad_122, "--resend-limit": resend_limit}
        if any(fix_only.values()) and any(route.has_binary_exchange for route in loaded.routes):
            flags = ", ".join(flag for flag, value in fix_only.items() if value)
            structlog.get_logger().warning("these faults do not apply to iLink 3 sessions", detail=flags)
        options = Options(orders, makers, seed, faults, write_log, write_capture)
        uvloop.run(_serve(loaded, reference, counterparties, options))


def _log_paths(log: Path | None, config: Config) -> tuple[Path | None, Path | None]:
    """The FIX log and the iLink 3 capture. Each is written only if a route needs it."""
    if log is None:
        return None, None
    fix_log = None if all(route.has_binary_exchange for route in config.routes) else log
    is_any_binary = any(route.has_binary_exchange for route in config.routes)
    capture = log.parent / f"{log.stem}.pcap" if is_any_binary else None
    if fix_log == capture:
        raise InputError(f"--log: {log} is where the iLink 3 capture goes; give the FIX log another suffix")
    return fix_log, capture


async def _serve(
    config: Config, reference: Reference, counterparties: list[Counterparty], options: Options
) -> None:
    stopping = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stopping.set)
    async with Simulator(reference, counterparties, options) as simulator:
        bound = map(str, await simulator.listen_for(config))
        structlog.get_logger().info(
            "simulator listening", address=", ".join(bound), sessions=len(counterparties)
        )
        await stopping.wait()


@contextmanager
def _appending(path: Path | None, header: bytes = b"") -> Iterator[Callable[[bytes], None] | None]:
    """`header` is written if the file is empty. If it is not, it must start with that."""
    if path is None:
        yield None
        return
    try:
        if header and path.is_file() and path.stat().st_size:
            with path.open("rb") as earlier:
                if earlier.read(len(header)) != header:
                    raise InputError(f"{path} is not a capture that the simulator wrote; move it away")
        elif header:
            path.write_bytes(header)
        file = path.open("ab", buffering=0)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None

    def write(data: bytes) -> None:
        try:
            while data:
                data = data[file.write(data) :]
        except OSError as error:  # the venue then answers nothing until it can keep its record again
            raise StoreError(f"{path}: {error.strerror}") from None

    with file:
        yield write
