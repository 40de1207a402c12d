"""`crossgate` processes on free loopback ports, for the tests that run in real time."""

import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import pytest

from gateway.resources import CONFIG_DIR
from tests.support.quickfix_peer import ROOT

_scenarios = {}
_outcomes = {}


def side_by_side(scenario):
    """Makes `scenario(folder)` a fixture. The first to be asked for runs all that the selected tests use."""
    _scenarios[scenario.__name__] = scenario

    @pytest.fixture(name=scenario.__name__, scope="session")
    def outcome(request, tmp_path_factory):
        if not _outcomes:
            wanted = {name for item in request.session.items for name in item.fixturenames}
            with ThreadPoolExecutor(3) as pool:  # they mostly wait, but more would disturb the timing
                for name in filter(wanted.__contains__, _scenarios):
                    _outcomes[name] = pool.submit(_scenarios[name], tmp_path_factory.mktemp(name))
        return _outcomes[scenario.__name__].result()

    return outcome


def eventually(find, what, timeout_s=30):
    deadline = time.monotonic() + timeout_s
    while not (found := find()):
        assert time.monotonic() < deadline, f"no {what}"
        time.sleep(0.1)
    return found


def free_ports(count):
    with ExitStack() as stack:
        return [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)
        ]


def route(name, dialect, port, extra=""):
    """The trader is NAME, and the gateway is GW-NAME to the exchange."""
    return f"""
[[route]]
name = "{name}"
firm = "{name}"
dialect = "{dialect}"
trader = {{ sender_comp_id = "GW", target_comp_id = "{name}" }}
{extra}
[route.exchange]
connect = "127.0.0.1:{port}"
sender_comp_id = "GW-{name}"
target_comp_id = "EXCH"
reconnect_s = 0.25
"""


def write_config(folder, fix_port, http_port, *routes):
    path = folder / "crossgate.toml"
    listen = f'listen = {{ fix = "127.0.0.1:{fix_port}", http = "127.0.0.1:{http_port}" }}'
    rules = f'rules.edition = "2020-04-06"\nrules.files = "{CONFIG_DIR / "always-open.toml"}"'
    path.write_text(f'state_dir = "state"\n{rules}\n{listen}\n{"".join(routes)}')
    return path


@contextmanager
def crossgate(folder, command, *arguments):
    """Its output goes to COMMAND.out and COMMAND.err in `folder`. SIGTERM ends it."""
    with (folder / f"{command}.out").open("a") as out, (folder / f"{command}.err").open("a") as err:
        line = [sys.executable, "-m", "gateway", command, *map(str, arguments)]
        with subprocess.Popen(line, cwd=ROOT, stdout=out, stderr=err) as process:
            try:
                yield process
            finally:
                process.terminate()
                try:
                    process.wait(10)
                finally:
                    process.kill()
