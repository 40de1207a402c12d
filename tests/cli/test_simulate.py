import socket

import pytest
from typer.testing import CliRunner

from gateway.cli import simulate
from gateway.cli.main import app
from tests.support.quickfix_stage import route, write_config


@pytest.fixture
def taken_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        yield server.getsockname()[1]


@pytest.mark.parametrize(
    ("flags", "addition", "message"),
    [
        ([], "", "address already in use"),
        (["--book", "none.csv"], "", "none.csv: no such file"),
        (["--log", "none/exchange.log"], "", "exchange.log: cannot be written"),
        (["--refuse-rfqs", "101"], "", "Invalid value for '--refuse-rfqs'"),
        ([], "[route.exchange.tls]", "route A connects with TLS"),
        ([], route("B", "fix44", 0).replace("GW-B", "GW-A"), "routes A and B use the same exchange CompIDs"),
    ],
)
def test_bad_input_gets_one_plain_message(tmp_path, monkeypatch, taken_port, flags, addition, message):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(simulate, "configure_logging", lambda: None)
    write_config(tmp_path, 0, 0, route("A", "fix44", taken_port), addition)
    result = CliRunner().invoke(app, ["simulate", *flags])
    assert result.exit_code == 2
    assert message in result.output
