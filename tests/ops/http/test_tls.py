"""The HTTP port with TLS, as `ctl` and `check` meet it."""

import json
import socket
import ssl
import time
from datetime import UTC, datetime, timedelta
from urllib.request import HTTPSHandler, ProxyHandler, build_opener

import pytest
from structlog.testing import capture_logs
from typer.testing import CliRunner

from gateway.cli.main import app
from tests.cli.test_ctl import ctl
from tests.ops.certificates import HTTP_TLS, issue
from tests.ops.live_gateway import LiveGateway, write_config

EXPIRY = 'crossgate_certificate_expiry_timestamp_seconds{setting="listen.http_tls.certificate"} '


@pytest.fixture(autouse=True)
def logs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("TOKEN", "CA", "CERTIFICATE", "KEY"):
        monkeypatch.delenv(f"CROSSGATE_API_{name}", raising=False)
    with capture_logs() as logs:
        yield logs


def days_left(live):
    """As a scraper that knows the authority sees it."""
    context = ssl.create_default_context(cafile=live.folder / "ca.pem")
    with build_opener(ProxyHandler({}), HTTPSHandler(context=context)).open(
        f"https://{live.http}/metrics"
    ) as page:
        expiry = page.read().decode().partition(EXPIRY)[2].split()[0]
    return round((float(expiry) - time.time()) / 86_400)


def test_with_the_config_ctl_needs_nothing_more_even_when_the_certificate_has_expired(tmp_path):
    issue(tmp_path, days=-1)
    with LiveGateway(tmp_path, HTTP_TLS) as live:
        assert ctl("halt", "orders").startswith("Halted all new orders")
        assert "Warning: listen.http_tls.certificate expired on" in ctl("status")
        assert ctl("resume", "--config", "crossgate.toml", "--url", str(live.http)).startswith("Resumed")
        assert (ctl("health"), ctl("health", "--ready")) == ("ok", "ready")


def test_ctl_sends_nothing_to_a_port_that_shows_another_certificate(tmp_path):
    issue(tmp_path)
    issue(tmp_path, "other")
    with LiveGateway(tmp_path, HTTP_TLS) as live:
        write_config(tmp_path, 0, live.http.port, extra=HTTP_TLS.replace("http.pem", "other.pem"))
        assert "does not show the certificate in" in ctl("halt", "orders", exit_code=2)
        assert live.service.gateway.guard.halts == {}


def test_from_afar_ctl_checks_the_authority_and_the_name(tmp_path, monkeypatch, logs):
    issue(tmp_path)
    with LiveGateway(tmp_path, HTTP_TLS) as live:
        monkeypatch.setenv("CROSSGATE_API_TOKEN", live.token)
        url = f"https://{live.http}"
        assert "put its authority's file in CROSSGATE_API_CA" in ctl("resume", "--url", url, exit_code=2)
        monkeypatch.setenv("CROSSGATE_API_CA", "ca.pem")
        assert ctl("resume", "--url", url) == "No halt was set everywhere."
        assert "mismatch" in ctl("resume", "--url", url.replace("127.0.0.1", "localhost"), exit_code=2)
        for _ in range(2):
            assert "use https://" in ctl("status", "--url", f"http://{live.http}", exit_code=2)
    assert [it["detail"] for it in logs if it["event"].startswith("HTTP")].count("TLS: http request") == 1
    assert live.token not in str(logs)


def test_a_client_ca_keeps_out_a_client_that_has_only_the_token(tmp_path, monkeypatch):
    issue(tmp_path, "client", authority=issue(tmp_path))
    with LiveGateway(tmp_path, HTTP_TLS.replace(" }", ', client_ca = "ca.pem" }')):
        assert "If the port has a client_ca, set" in ctl("halt", "orders", exit_code=2)
        monkeypatch.setenv("CROSSGATE_API_CERTIFICATE", "client.pem")
        assert "set both" in ctl("status", exit_code=2)
        monkeypatch.setenv("CROSSGATE_API_KEY", "client.key")
        assert json.loads(ctl("status", "--json"))["halts"] == []


def test_a_renewed_certificate_is_taken_up_and_a_bad_one_is_not(tmp_path, logs):
    authority = issue(tmp_path, days=5)
    with LiveGateway(tmp_path, HTTP_TLS) as live:
        assert (days_left(live), "certificate expires on" in ctl("status")) == (5, True)
        issue(tmp_path, "new", days=90, authority=authority)
        (tmp_path / "new.pem").replace(tmp_path / "http.pem")
        assert days_left(live) == 5
        assert "is not the key of" in next(it["detail"] for it in logs if "old certificate" in it["event"])
        (tmp_path / "new.key").replace(tmp_path / "http.key")
        assert (days_left(live), "Warning" in ctl("status")) == (90, False)


def test_clients_that_never_shake_hands_lock_nobody_out(tmp_path, monkeypatch):
    monkeypatch.setattr("gateway.ops.http.server.MAX_CONNECTIONS", 4)
    issue(tmp_path)
    with LiveGateway(tmp_path, HTTP_TLS) as live:
        idle = [socket.create_connection(live.http, timeout=5) for _ in range(8)]
        assert ctl("health") == "ok"
        assert idle[0].recv(1) == b""
        for each in idle:
            each.close()


def test_check_warns_of_an_open_port_without_tls_and_of_a_certificate_near_its_end(tmp_path):
    def check(extra):
        path = write_config(tmp_path, 0, 9539, extra=extra).path
        path.write_text(path.read_text().replace("127.0.0.1:9539", "0.0.0.0:9539"))
        return CliRunner().invoke(app, ["check"], catch_exceptions=False).output

    issue(tmp_path, days=20)
    assert "with no TLS, so the API token can be read" in check("")
    with_tls = check(HTTP_TLS)
    assert "HTTPS on 0.0.0.0:9539" in with_tls and "no TLS" not in with_tls
    assert f"certificate expires on {datetime.now(UTC) + timedelta(days=20):%Y-%m-%d}" in with_tls
    issue(tmp_path, days=22)
    assert "expires" not in check(HTTP_TLS)
