import json
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from structlog.testing import capture_logs
from typer.testing import CliRunner

from gateway.cli.main import app
from tests.ops.live_gateway import INDEX_OPTION, LiveGateway, eventually, write_config


@pytest.fixture
def live(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("CROSSGATE_API_TOKEN", raising=False)
    with capture_logs(), LiveGateway(tmp_path) as live:  # or its log would mix with the command's output
        yield live


def ctl(*arguments, exit_code=0):
    result = CliRunner().invoke(app, ["ctl", *arguments], catch_exceptions=False)
    assert result.exit_code == exit_code, result.output
    lines = (result.stderr if exit_code else result.stdout).splitlines()
    return "\n".join(" ".join(line.split()) for line in lines)


def test_halt_status_and_resume_find_the_address_and_token_by_themselves(live):
    assert ctl("halt", "crosses", "--route", "west") == "Halted crosses on west. Cancels still pass."
    status = ctl("status")
    assert "Halted: crosses on west" in status
    assert "east ACME enforce up " in status
    assert live.cross(live.west, INDEX_OPTION)[1].text(39) == "8"
    assert ctl("--config", "crossgate.toml", "resume", "--route", "west") == "Resumed crosses on west."
    assert json.loads(ctl("--config=crossgate.toml", "status", "--json"))["halts"] == []
    assert ctl("reload").startswith("Reloaded: edition 2020-04-06")


def test_holds_shows_a_traders_id_whole_and_as_text_and_cancel_takes_it(live):
    assert ctl("holds") == "Nothing is held."
    name = "[red]:smile:" + "X" * 100
    live.hold(live.east, name)
    live.hold(live.west, "\x1b[2J")
    assert f"east {name} LOF7 C7000 R window" in ctl("holds")
    assert "west \\x1b[2J LOF7" in ctl("holds", "--route", "west")
    assert ctl("holds", "--limit", "1").endswith("These are the oldest 1 of 2.")
    assert ctl("cancel", "east", name) == f"Cancelled hold {name} on east."
    assert "east has no hold" in ctl("cancel", "east", name, exit_code=2)


def test_sessions_come_back_after_a_disconnect_and_after_new_numbers(live):
    def exchange():
        session = live.get("/api/status").json["routes"][0]["exchange"]
        return session["state"] == "active" and session

    assert ctl("disconnect", "east", "exchange") == "Logged east/exchange out. It will log on again."
    eventually(exchange)
    assert "is logged on" in ctl("set-sequence", "east", "exchange", "--next-out", "500", exit_code=2)
    assert "next out 500" in ctl("set-sequence", "east", "exchange", "--next-out", "500", "--disconnect")
    assert eventually(exchange)["next_out"] > 500
    assert "next in 1, next out 1" in ctl("reset-sequence", "east", "exchange", "--disconnect")
    assert eventually(exchange)["next_out"] == 2
    assert "give --next-in" in ctl("set-sequence", "east", "trader", exit_code=2)


def test_with_a_url_the_token_comes_from_the_environment(live, monkeypatch):
    url = ("--url", f"http://{live.http}/")
    assert "serving" in ctl("status", *url)
    assert "set CROSSGATE_API_TOKEN" in ctl("resume", *url, exit_code=2)
    monkeypatch.setenv("CROSSGATE_API_TOKEN", "wrong")
    assert ctl("resume", *url, exit_code=2) == "crossgate: that is not this gateway's token"
    monkeypatch.setenv("CROSSGATE_API_TOKEN", live.token)
    assert ctl("resume", *url) == "No halt was set everywhere."


def test_health_exits_with_1_and_never_2_for_a_gateway_that_is_not_ready_or_not_there(live):
    def health(*arguments):
        result = CliRunner().invoke(app, ["ctl", "health", *arguments], catch_exceptions=False)
        return result.exit_code, result.stdout.strip()

    live.do(live.node.detach)
    assert (health(), health("--ready")) == ((0, "ok"), (1, "this node is not serving"))
    live.stop_gateway()
    assert health() == (1, f"cannot reach a gateway at http://{live.http}: connection refused")


def test_no_gateway_gets_a_plain_message(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "crossgate.toml: no such file" in ctl("status", exit_code=2)
    write_config(tmp_path, 0)
    assert "listen.http has port 0" in ctl("status", exit_code=2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        write_config(tmp_path, 0, port := deaf.getsockname()[1])
        assert ctl("status", exit_code=2).endswith(f"at http://127.0.0.1:{port}: connection refused")
    for url in ("", "ftp://localhost", "http://[", "localhost:port", "http://me:secret@localhost"):
        assert (
            ctl("status", "--url", url, exit_code=2) == "crossgate: --url: must be like http://127.0.0.1:9539"
        )


def test_another_server_gets_a_plain_message_and_its_redirect_is_not_followed(monkeypatch):
    paths = []

    class Redirect(BaseHTTPRequestHandler):
        def do_GET(self):
            paths.append(self.path)
            self.send_response_only(307)
            self.send_header("Location", "/elsewhere")
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Redirect) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        message = ctl("status", "--url", f"127.0.0.1:{server.server_port}/behind/", exit_code=2)
        server.shutdown()
    assert message.endswith("does not answer as Crossgate's API does")
    assert paths == ["/behind/api/status"]
