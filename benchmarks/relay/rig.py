"""One relay on one core, with the load generator on another."""

import base64
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from relay import day, fix_day, ilink3_day, script

from gateway.resources import CONFIG_DIR, FIX_SPECS_DIR

HERE = Path(__file__).parent
ROOT = HERE.parent.parent
BUILD = ROOT / "build" / "bench"
PACKAGES = "haproxy libquickfix-dev libssl-dev openssl"
_LOAD_TIMEOUT_S = 180  # a start or a reload may read a million definitions
_AFTER_RELOAD_S = 1.5  # the old tables are freed by then
_ILINK_SECRET = b"the secret of the load generator"  # as in loadgen.c


class RigError(Exception):
    """The relay did not start, or it lost, changed or refused a message."""


@dataclass(frozen=True)
class Load:
    """The desk's day, and the protocol of each end. A day with a binary end has no RFQs or crosses."""

    layouts: int = fix_day.LAYOUTS
    trader_is_binary: bool = False
    exchange_is_binary: bool = False

    def scripts(self) -> list[str]:
        has_crosses = not self.exchange_is_binary
        ends = (self.trader_is_binary, self.exchange_is_binary)
        return [str(_script(None if is_binary else self.layouts, has_crosses)) for is_binary in ends]


FIX = Load()
ILINK3 = Load(trader_is_binary=True, exchange_is_binary=True)
TRANSLATED = Load(exchange_is_binary=True)


@cache
def _script(layouts: int | None, has_crosses: bool) -> Path:
    """In FIX with that many layouts, or with None in iLink 3."""
    requests = day.requests(has_crosses)
    if layouts is None:
        content = script.pack(ilink3_day.steps(requests), True, ilink3_day.details_ack())
    else:
        content = script.pack(fix_day.steps(requests, layouts), False)
    path = BUILD / f"{layouts or 'binary'}{'' if has_crosses else '-orders'}.script"
    path.unlink(missing_ok=True)  # another run may have it mapped
    path.write_bytes(content)
    return path


@dataclass(frozen=True)
class Site:
    folder: Path
    port: int
    exchange_port: int
    routes: int
    load: Load = FIX

    def write(self, name: str, text: str) -> str:
        (self.folder / name).write_text(text)
        return str(self.folder / name)


Relay = Callable[[Site], list[str]]  # writes its settings and gives its command


def build() -> None:
    BUILD.mkdir(parents=True, exist_ok=True)
    commands = [
        ["cc", "-O3", "-march=native", "-o", BUILD / "loadgen", HERE / "loadgen.c", "-lssl", "-lcrypto"],
        ["c++", "-O2", "-std=c++14", "-w", "-o", BUILD / "relay", HERE / "quickfix_relay.cpp", "-lquickfix"],
    ]
    if not shutil.which("haproxy") or any(subprocess.run(command).returncode for command in commands):
        sys.exit(f"The benchmark needs a C++ compiler and these Debian packages: {PACKAGES}")


def haproxy(site: Site) -> list[str]:
    text = f"""global
    nbthread 1
    maxconn 1000
listen relay
    mode tcp
    bind 127.0.0.1:{site.port}
    timeout connect 5s
    timeout client 1h
    timeout server 1h
    server exchange 127.0.0.1:{site.exchange_port}
"""
    return ["haproxy", "-db", "-f", site.write("haproxy.cfg", text)]


def _quickfix_settings(site: Site, dictionary: str = "UseDataDictionary=N") -> str:
    text = f"""[DEFAULT]
BeginString=FIX.4.4
SenderCompID=GW
FileStorePath={site.folder}
StartTime=00:00:00
EndTime=00:00:00
{dictionary}
SocketNodelay=Y
SocketAcceptPort={site.port}
[SESSION]
ConnectionType=acceptor
TargetCompID=TRADER0
[SESSION]
ConnectionType=initiator
TargetCompID=EXCH0
HeartBtInt=3600
SocketConnectHost=127.0.0.1
SocketConnectPort={site.exchange_port}
"""
    return site.write("quickfix.cfg", text)


def quickfix_cpp(site: Site) -> list[str]:
    return [str(BUILD / "relay"), _quickfix_settings(site)]


def quickfix_python(site: Site) -> list[str]:
    settings = _quickfix_settings(site, f"DataDictionary={FIX_SPECS_DIR / 'FIX44.xml'}")  # for the groups
    return [sys.executable, str(HERE / "quickfix_relay.py"), settings]


@dataclass(frozen=True)
class Crossgate:
    """Its defaults, but for what is named."""

    fsync: bool = False
    tls: bool = False
    validation: bool = False
    polls: bool = True
    is_compiled: bool = True
    instruments: Path | None = None

    def __call__(self, site: Site) -> list[str]:
        text = f'state_dir = "state"\nrules.files = "{CONFIG_DIR / "always-open.toml"}"\n'
        if site.load.exchange_is_binary:
            text += f"instruments = {json.dumps([site.write('instruments.csv', day.instruments_csv())])}\n"
        elif self.instruments:
            text += f"instruments = {json.dumps([str(self.instruments)])}\n"
        protocol = "ilink3" if site.load.trader_is_binary else "fix"
        text += f'[listen]\n{protocol} = "127.0.0.1:{site.port}"\nhttp = "127.0.0.1:0"\n'
        if not self.polls:
            text += "poll_us = 0\n"
        if self.tls:
            request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -keyout key.pem -out cert.pem"
            subprocess.run(["openssl", *request.split()], cwd=site.folder, check=True, capture_output=True)
            text += '[listen.tls]\ncertificate = "cert.pem"\nkey = "key.pem"\n'
        text += f"[journal]\nfsync = {json.dumps(self.fsync)}\n"
        text += _binary_route(site) if site.load.exchange_is_binary else self._fix_routes(site)
        source = [] if self.is_compiled else ["env", f"PYTHONPATH={ROOT}"]
        return [
            *source,
            sys.executable,
            "-m",
            "gateway",
            "run",
            "--config",
            site.write("crossgate.toml", text),
        ]

    def _fix_routes(self, site: Site) -> str:
        text = ""
        dictionaries = json.dumps([str(FIX_SPECS_DIR / "FIX44.xml")] if self.validation else [])
        for route in range(site.routes):
            text += f'[[route]]\nname = "desk{route}"\nfirm = "ACME"\n'
            side = f'sender_comp_id = "GW"\ndictionaries = {dictionaries}\n'
            text += f'[route.trader]\n{side}target_comp_id = "TRADER{route}"\n'
            text += f'[route.exchange]\n{side}target_comp_id = "EXCH{route}"\nheartbeat_s = 3600\n'
            text += f'connect = "127.0.0.1:{site.exchange_port}"\n'
        return text


_BINARY_TRADER = """dialect = "ilink3"
[route.trader.ilink]
session_id = "ABC"
firm_id = "001"
access_key_id = "TRADERKEY00000000001"
secret_key = { file = "secret.key" }"""
_FIX_TRADER = """[route.trader]
sender_comp_id = "GW"
target_comp_id = "TRADER0"
"""
# No account is registered, so party details go ahead of every request.
_TRANSLATION = """dialect = "ilink3"
[route.exchange.defaults]
operator = "DESK1"
location = "US,IL"
"""


def _binary_route(site: Site) -> str:
    Path(site.write("secret.key", base64.urlsafe_b64encode(_ILINK_SECRET).decode())).chmod(0o600)
    is_translated = not site.load.trader_is_binary
    return f"""[[route]]
name = "desk0"
firm = "ACME"
{_FIX_TRADER if is_translated else _BINARY_TRADER}
[route.exchange]
connect = "127.0.0.1:{site.exchange_port}"
{_TRANSLATION if is_translated else ""}
[route.exchange.ilink]
session_id = "XYZ"
firm_id = "001"
access_key_id = "GATEWAYKEY0000000001"
secret_key = {{ file = "secret.key" }}
system_name = "Crossgate"
system_version = "1.0"
system_vendor = "ACME"
"""


class Rig:
    def __init__(self, stack: ExitStack, relay: Relay | None, routes: int, load: Load) -> None:
        self._stack = stack
        self.relay: subprocess.Popen | None = None
        self._generator_core, *_, self._relay_core = sorted(os.sched_getaffinity(0))
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="crossgate-bench-")))
        mode = ["tls"] if getattr(relay, "tls", False) else []
        command = [str(BUILD / "loadgen"), str(routes), *load.scripts(), *mode]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self._generator = self._start(command, self._generator_core, **pipes)
        exchange_port = int(self._generator.stdout.readline())
        self._site = Site(folder, _free_port() if relay else exchange_port, exchange_port, routes, load)
        if relay is not None:
            self._command = relay(self._site)
            self.start_relay()
        self.run("connect", self._site.port)

    def run(self, *command: object) -> dict[str, float]:
        """See loadgen.c for the commands."""
        print(*command, file=self._generator.stdin, flush=True)
        return self._figures()

    def run_during(self, per_second: float, work: Callable[[], object]) -> dict[str, float]:
        """Offers requests at that rate for as long as `work` takes."""
        print("rate", per_second, 3600, file=self._generator.stdin, flush=True)
        try:
            work()
        finally:
            self._generator.send_signal(signal.SIGUSR1)
        return self._figures()

    def _figures(self) -> dict[str, float]:
        if not (answer := self._generator.stdout.readline()):
            raise RigError(f"The load generator gave up.\n{self.relay_log()[-1000:]}")
        return json.loads(answer)

    def relay_log(self) -> str:
        log = self._site.folder / "relay.log"
        return log.read_text() if log.exists() else ""

    def start_relay(self) -> float:
        """Returns the seconds until it listens."""
        began = time.monotonic()
        with (self._site.folder / "relay.log").open("a") as log:
            self.relay = self._start(
                self._command, self._relay_core, cwd=self._site.folder, stdout=log, stderr=log
            )
        while not _is_listening(self._site.port):
            if self.relay.poll() is not None or time.monotonic() - began > _LOAD_TIMEOUT_S:
                raise RigError(f"The relay did not start.\n{self.relay_log()}")
            time.sleep(0.01)
        return time.monotonic() - began

    def restart_relay(self) -> float:
        """After SIGKILL, so that it has had no chance to prepare."""
        _end(self.relay)
        return self.start_relay()

    def reload_relay(self, instrument_count: int) -> None:
        began = time.monotonic()
        with (self._site.folder / "relay.log").open() as log:
            log.seek(0, os.SEEK_END)
            self.relay.send_signal(signal.SIGHUP)
            news = ""
            while f" {instrument_count:,} instruments" not in (news := news[-1000:] + log.read()):
                if "reload failed" in news or time.monotonic() - began > _LOAD_TIMEOUT_S:
                    raise RigError(f"The relay did not reload.\n{news}")
                time.sleep(0.2)
        time.sleep(_AFTER_RELOAD_S)

    def relay_memory_mb(self) -> float:
        status = Path(f"/proc/{self.relay.pid}/status").read_text()
        return int(status.partition("VmRSS:")[2].split()[0]) / 1024

    def relay_cpu_s(self) -> float:
        threads = Path(f"/proc/{self.relay.pid}/task").glob("*/schedstat") if self.relay else ()
        return sum(int(it.read_text().split()[0]) for it in threads) / 1e9

    def _start(self, command: list[str], core: int, **options: object) -> subprocess.Popen:
        process = subprocess.Popen(command, preexec_fn=lambda: os.sched_setaffinity(0, {core}), **options)
        self._stack.callback(_end, process)
        return process


@contextmanager
def rig_for(relay: Relay | None, routes: int = 1, load: Load = FIX) -> Iterator[Rig]:
    assert day.LANES % routes == 0, "an order's requests must all go on one route"
    with ExitStack() as stack:
        yield Rig(stack, relay, routes, load)


def _end(process: subprocess.Popen) -> None:
    process.kill()
    process.wait()


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def _is_listening(port: int) -> bool:
    """Asked of the kernel, since a trial connection would pass through HAProxy to the exchange."""
    rows = (line.split() for line in Path("/proc/net/tcp").read_text().splitlines())
    return any(row[1].endswith(f":{port:04X}") and row[3] == "0A" for row in rows)
