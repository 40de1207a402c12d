"""Who may use the API, and where the token goes."""

import socket
import stat

import pytest

from gateway.errors import InputError
from gateway.ops.http.access import is_local
from gateway.ops.http.tokens import find_token, provide_token
from gateway.proxy.control import ACTIONS
from tests.ops.live_gateway import LiveGateway, ask, write_config

READS = ["/api/status", "/api/holds", "/api/rfqs", "/api/decisions", "/api/explain?symbol=ESH7"]


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    with LiveGateway(tmp_path_factory.mktemp("live")) as live:
        yield live


@pytest.mark.parametrize("action", [*ACTIONS, "reload"])
def test_every_change_needs_the_token_even_from_loopback(live, action):
    token = live.token
    wrong = [
        "",
        "Bearer",
        f"Bearer {token[:-1]}",
        f"Bearer {token}x",
        f"Basic {token}",
        token,
        b"Bearer \xff",
    ]
    for headers in [{}, {"Cookie": f"token={token}"}, *[{"Authorization": value} for value in wrong]]:
        answer = ask(live.http, "POST", f"/api/{action}", '{"scope": "orders"}', headers)
        assert (answer.status, answer.headers["WWW-Authenticate"]) == (401, "Bearer")
    assert live.get(f"/api/{action}").status == 405
    assert live.get("/api/status").json["halts"] == []


@pytest.mark.parametrize("path", READS)
@pytest.mark.parametrize("headers", [{"Host": "rebound.example:9539"}, {"X-Forwarded-For": "192.0.2.7"}])
def test_a_read_under_another_name_or_through_a_proxy_needs_the_token(live, path, headers):
    assert live.get(path).status == 200
    assert live.get(path, headers).status == 401
    assert live.get(path, {**headers, "Authorization": f"Bearer {live.token}"}).status == 200


@pytest.mark.parametrize(
    ("peer", "host", "expected"),
    [
        ("127.0.0.1", "127.0.0.1:9539", True),
        ("127.0.0.1", "LOCALHOST:8000", True),
        ("::1", "[::1]:9539", True),
        ("::ffff:127.0.0.1", "localhost", True),
        ("192.0.2.7", "localhost:9539", False),
        (None, "localhost", False),
        ("127.0.0.1", "127.0.0.1.example", False),
        ("127.0.0.1", "localhost.example", False),
        ("127.0.0.1", "0.0.0.0:9539", False),
        ("127.0.0.1", "[::1", False),
        ("127.0.0.1", "", False),
    ],
)
def test_what_counts_as_this_machine(peer, host, expected):
    assert is_local(peer, {"Host": host}) is expected


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
    ],
)
def test_another_sites_page_is_refused_even_with_the_token(live, headers):
    headers = {**headers, "Authorization": f"Bearer {live.token}"}
    for method, path in [("GET", "/api/holds"), ("POST", "/api/resume"), ("OPTIONS", "/api/resume")]:
        answer = ask(live.http, method, path, headers=headers)
        assert answer.status == 403
        assert not any(name.lower().startswith("access-control") for name in answer.headers)


def test_probes_metrics_and_the_consoles_files_are_open_and_under_a_strict_policy(live):
    for path in ("/", "/static/console.js", "/metrics", "/healthz", "/readyz"):
        answer = live.get(path, {"Host": "gateway.example"})
        assert answer.status == 200
        assert answer.headers["Content-Security-Policy"].startswith("default-src 'none'; script-src 'self';")


@pytest.mark.parametrize("path", ["/%61pi/holds", "/api%2Fholds", "/./api/holds", "/static/../api/holds"])
def test_another_spelling_of_a_path_gets_no_further(live, path):
    assert live.get(path, {"Host": "gateway.example"}).status in (401, 404)


def test_a_malformed_request_does_not_put_the_token_in_a_log(live, caplog):
    with caplog.at_level("DEBUG"), socket.create_connection(live.http) as client:
        client.sendall(f"GET /api/status HTTP/1.1\r\nAuthorization Bearer {live.token}\r\n\r\n".encode())
        assert b" 400 " in client.recv(100)
    assert live.token not in caplog.text


def test_a_made_token_is_private_and_lasts_until_others_could_read_it(tmp_path):
    config, path = write_config(tmp_path, 0), tmp_path / "state" / "api-token"
    with pytest.raises(InputError, match="the gateway makes it when it first runs"):
        find_token(config)
    token = provide_token(config)
    assert (len(token), provide_token(config), find_token(config)) == (43, token, token)
    assert [stat.S_IMODE(each.stat().st_mode) for each in (path.parent, path)] == [0o700, 0o600]
    path.chmod(0o644)
    assert provide_token(config) != token
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    path.write_text("\n")
    assert len(provide_token(config)) == 43


def test_a_configured_token_is_the_only_one(tmp_path, monkeypatch):
    monkeypatch.setenv("TOKEN", "clé de voûte")
    with LiveGateway(tmp_path, 'api.token = { env = "TOKEN" }') as live:
        assert live.post("resume").status == 200
    assert not (tmp_path / "state" / "api-token").exists()
    monkeypatch.setenv("TOKEN", "  ")
    with pytest.raises(InputError, match="only spaces"):
        provide_token(live.config)
