"""`init --from-quickfix` on the settings of QuickFIX C++, QuickFIX/J, QuickFIX/n and QuickFIX/Go."""

import pytest
import trustme

from gateway.inputs.config import load_config
from tests.cli.test_init import draft, run

NAMES = "[SESSION]\nBeginString=FIX.4.4\nSenderCompID=DESK\nTargetCompID=VENUE\n"
INITIATOR = NAMES + "ConnectionType=initiator\nSocketConnectHost=fix.example\nSocketConnectPort=443\n"
ACCEPTOR = NAMES + "ConnectionType=acceptor\nSocketAcceptPort=6000\n"
GO_PAIR = "SocketCertificateFile=desk.crt|SocketPrivateKeyFile=desk.key"
STAND_IN = "desk-venue-certificate.pem"


@pytest.fixture
def drafted(tmp_path):
    """The config and the notes. In the settings, | ends a line."""

    def drafted(settings):
        result = draft(tmp_path, settings.replace("|", "\n"))
        assert result.exit_code == 0, result.stderr
        config = load_config(tmp_path / "crossgate.toml")
        assert "hunter2" not in result.output + config.path.read_text()
        return config, result.stdout

    return drafted


def names_in(tls):
    return tls and {key: getattr(value, "name", value) for key, value in tls if value}


@pytest.mark.parametrize(
    ("settings", "tls"),
    [
        (
            "SSLCertificate=desk.pfx|SSLCertificatePassword=hunter2",
            {"certificate": STAND_IN, "key": STAND_IN},
        ),
        ("SSLEnable=Y|SSLCertificate=CN=Desk", {"certificate": STAND_IN, "key": STAND_IN}),
        ("SSLEnable=Y|SSLCACertificate=ca.pem|SSLServerName=venue", {"ca": "ca.pem", "server_name": "venue"}),
        ("SSLEnable=Y|SSLCACertificate=..\\ca.cer", {"ca": "desk-venue-ca.pem"}),
        (GO_PAIR, {"certificate": "desk.crt", "key": "desk.key"}),
        (f"SocketUseSSL=N|{GO_PAIR}", {"certificate": "desk.crt", "key": "desk.key"}),
        ("SocketUseSSL=Y|SocketCAFile=ca.crt|SocketServerName=v", {"ca": "ca.crt", "server_name": "v"}),
        ("SocketUseSSL=Y|SocketTrustStore=${home}/ca.jks", {"ca": "desk-venue-ca.pem"}),
        ("SocketUseSSL=Y|SocketKeyStore=desk.jks", {"certificate": STAND_IN, "key": STAND_IN}),
        ("ClientCertificateFile=certs\\desk.pem", {"certificate": "desk.pem", "key": "desk.pem"}),
        ("CertificationAuthoritiesDirectory=certs", {"ca": "desk-venue-ca.pem"}),
        ("SSLCipherSuite=HIGH", {}),
        ("SocketUseSSL=N|SSLEnable=Y", {}),
        ("SocketUseSSL=Y  # production", {}),
    ],
)
def test_an_initiator_keeps_its_tls(drafted, settings, tls):
    config, notes = drafted(INITIATOR + settings)
    assert names_in(config.routes[0].exchange.tls) == tls
    assert config.listen.tls is None
    assert all(name in notes for name in tls.values() if name.startswith("desk-venue-"))


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ("SSLEnable=N|SSLServerName=venue|SSLCertificate=desk.pfx", "SSLEnable is N"),
        ("SSLEnable=N|SSLProtocol=TLSv1_2|ClientCertificateFile=desk.pem", "SSLEnable is N"),
        ("SocketUseSSL=N|SNIHostName=venue|SocketKeyStore=desk.jks", "SocketUseSSL is N"),
        ("SSLServerName=venue|SSLCACertificate=ca.pem", "nothing turns it on"),
        ("SocketCAFile=ca.pem", "nothing turns it on"),
        ("ServerCertificateFile=server.pem", "nothing turns it on"),
    ],
)
def test_tls_that_is_off_stays_off_and_that_is_said(drafted, settings, reason):
    config, notes = drafted(INITIATOR + settings)
    assert config.routes[0].exchange.tls is None
    assert f"is set, since {reason}" in notes


@pytest.mark.parametrize(
    "lax", ["SSLValidateCertificates=N", "SocketInsecureSkipVerify=Y", "CertificateVerifyLevel=0"]
)
def test_an_engine_that_verified_nothing_is_told_that_the_gateway_does(drafted, lax):
    assert "the gateway always does" in drafted(f"{INITIATOR}SSLEnable=Y|{lax}")[1]


@pytest.mark.parametrize(
    ("settings", "certificate", "client_ca"),
    [
        ("SSLCertificate=venue.pfx|SSLCACertificate=ca.pem", "listen-certificate.pem", "ca.pem"),
        ("SSLCertificate=venue.pfx|SSLRequireClientCertificate=N", "listen-certificate.pem", None),
        (GO_PAIR, "desk.crt", "listen-client-ca.pem"),
        (f"{GO_PAIR}|SocketUseSSL=Y", "desk.crt", None),
        ("SocketUseSSL=Y", "listen-certificate.pem", None),
        (
            "SocketUseSSL=Y|NeedClientAuth=Y|SocketTrustStore=a",
            "listen-certificate.pem",
            "listen-client-ca.pem",
        ),
        ("ServerCertificateFile=v.pem|CertificateVerifyLevel=1|CertificationAuthoritiesFile=c", "v.pem", "c"),
    ],
)
def test_an_acceptor_keeps_its_tls_on_both_connections(drafted, settings, certificate, client_ca):
    config, notes = drafted(ACCEPTOR + settings)
    listening = names_in(config.listen.tls)
    assert (listening["certificate"], listening.get("client_ca")) == (certificate, client_ca)
    assert config.routes[0].exchange.tls is not None
    assert "127.0.0.1:9878, with TLS" in notes


@pytest.mark.parametrize(
    ("first", "second"),
    [("", "SocketUseSSL=Y"), ("SocketUseSSL=Y", ""), ("SSLCertificate=a", "SSLCertificate=b")],
)
def test_acceptors_whose_tls_differs_do_not_share_the_listener(drafted, first, second):
    like_the_first = ACCEPTOR.replace("VENUE", "THIRD") + first
    config, notes = drafted(
        f"{ACCEPTOR}{first}|{ACCEPTOR.replace('VENUE', 'OTHER')}{second}|{like_the_first}"
    )
    assert [route.name for route in config.routes] == ["venue-desk", "third-desk"]
    assert (config.listen.tls is not None) == bool(first)
    assert "line 8 is left out: its listener's TLS would differ from that of venue-desk" in notes


def test_check_fails_until_a_certificate_has_been_converted(drafted, tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.cer")
    config, _ = drafted(f"{INITIATOR}SSLCertificate=desk.pfx|SSLCACertificate=ca.cer")
    assert f"put its certificate and key in\n#   {STAND_IN}" in config.path.read_text()
    assert f"{STAND_IN}: no such file" in run("check", "--config", config.path).stderr
    authority.issue_cert("desk").private_key_and_cert_chain_pem.write_to_path(tmp_path / STAND_IN)
    assert run("check", "--config", config.path).exit_code == 0


@pytest.mark.parametrize(
    ("settings", "client", "address"),
    [
        ("SocketConnectHost=fix.example|SocketConnectPort=443", "DESK", "fix.example:443"),
        ("SocketAcceptPort=6000|SocketAcceptHost=0.0.0.0", "VENUE", "127.0.0.1:6000"),
        ("SocketAcceptPort=6000|SocketAcceptAddress=192.0.2.7", "VENUE", "192.0.2.7:6000"),
    ],
)
def test_without_connection_type_the_addresses_tell_who_dials(drafted, settings, client, address):
    exchange = drafted(NAMES + settings)[0].routes[0].exchange
    assert (exchange.sender_comp_id, str(exchange.connect[0])) == (client, address)


def test_a_session_that_could_dial_or_accept_is_not_guessed(tmp_path):
    result = draft(tmp_path, NAMES + "SocketAcceptPort=1\nSocketConnectHost=a\nSocketConnectPort=2\n")
    assert "add ConnectionType=initiator or ConnectionType=acceptor" in result.stderr


@pytest.mark.parametrize(
    ("settings", "resets", "note"),
    [
        ("ResetOnDisconnect=Y", True, "ResetOnDisconnect became reset_on_logon"),
        ("ResetOnLogout=Y|ResetOnDisconnect=Y", True, "ResetOnDisconnect became reset_on_logon"),
        ("ResetOnLogout=Y|ResetOnDisconnect=N", False, "ResetOnLogout is not carried over, since"),
    ],
)
def test_resets(drafted, settings, resets, note):
    config, notes = drafted(INITIATOR + settings)
    assert (config.routes[0].trader.reset_on_logon, config.routes[0].exchange.reset_on_logon) == (resets,) * 2
    assert note in notes


@pytest.mark.parametrize("comment", [" # live", "\t; live", "  // live"])
def test_a_comment_after_a_value_is_dropped_and_that_is_said(drafted, comment):
    settings = INITIATOR + 'HeartBtInt=20\nSenderSubID="A #1"\nTargetSubID=B#2\nSSLCertificate=\n'
    config, notes = drafted(settings.replace("\n", comment + "\n") + "Password= #hunter2")
    exchange = config.routes[0].exchange
    assert (exchange.target_comp_id, exchange.connect, exchange.tls) == (
        "VENUE",
        (("fix.example", 443),),
        None,
    )
    assert (exchange.heartbeat_s, exchange.sender_sub_id, exchange.target_sub_id) == (20, "A #1", "B#2")
    assert exchange.password is not None
    assert "read as a comment: BeginString, SenderCompID" in notes


@pytest.mark.parametrize(("role", "client", "venue"), [(INITIATOR, "S", "T"), (ACCEPTOR, "T", "S")])
def test_sub_ids_are_mirrored(drafted, role, client, venue):
    route = drafted(role + "SenderSubID=S|TargetSubID=T|SenderLocationID=S|TargetLocationID=T")[0].routes[0]
    assert (route.exchange.sender_sub_id, route.exchange.target_sub_id) == (client, venue)
    assert (route.trader.sender_sub_id, route.trader.target_sub_id) == (venue, client)
    assert route.exchange.sender_location_id == client


def test_sub_ids_tell_sessions_apart(drafted):
    sessions = [INITIATOR.replace("443", port) + f"SenderSubID={sub}|" for port, sub in ("1A", "2B", "2C")]
    config, notes = drafted("".join(sessions))
    assert [route.trader.target_sub_id for route in config.routes] == ["A", "B"]
    assert "desk-venue-2 dials the same address with the same CompIDs" in notes


def test_logon_tags_are_carried_and_none_that_could_be_a_secret_is_copied(drafted):
    fields = ("9001=Y", "553=me", "554=hunter2", "20002=hunter2", "108=5")
    lines = [f"LogonTag{number or ''}={field}" for number, field in enumerate(fields)]
    config, notes = drafted(INITIATOR + "|".join([*lines, "LogonTag9=7=hunter2"]))
    exchange = config.routes[0].exchange
    assert (exchange.username, exchange.password.env) == ("me", "CROSSGATE_DESK_VENUE_PASSWORD")
    assert list(exchange.logon_tags) == [9001, 20002]
    assert (exchange.logon_tags[9001], exchange.logon_tags[20002].env) == (
        "Y",
        "CROSSGATE_DESK_VENUE_TAG_20002",
    )
    assert "the LogonTag for 108 is not carried over" in notes
    assert "not carried over: LogonTag9\n" in notes


@pytest.mark.parametrize("key", ["ResendRequestChunkSize", "MaxMessagesInResendRequest"])
def test_the_resend_chunk_the_longest_pause_and_refusals(drafted, key):
    route = drafted(f"{INITIATOR}{key}=2500|ReconnectInterval=3x5;60;15")[0].routes[0]
    assert (route.exchange.resend_chunk, route.exchange.reconnect_s) == (2500, 60)
    assert route.trader.refusals == "order"


def test_a_windows_time_zone(drafted):
    config, _ = drafted(INITIATOR + "StartTime=17:00:00|EndTime=16:00:00|TimeZone=Central Standard Time")
    assert config.routes[0].schedule.time_zone == "America/Chicago"


@pytest.mark.parametrize(
    "hours", ["StartTime=17:00:00", "StartTime=17:00:00|EndTime=16:00:00|TimeZone=Local"]
)
def test_hours_that_cannot_be_read_cost_only_the_schedule(drafted, hours):
    config, notes = drafted(INITIATOR + hours)
    assert config.routes[0].schedule is None
    assert "its hours are not carried over" in notes


def test_what_has_no_counterpart_is_named(drafted):
    _, notes = drafted(INITIATOR + "ProxyHost=p|ProxyPassword=hunter2|my-key=1|[Logging]|SSLEnable=Y")
    assert "not carried over: ProxyHost, ProxyPassword, my-key\n" in notes
    assert "The section [Logging] at line 11 is left out" in notes


def test_a_relative_path_may_be_from_the_engines_working_folder(drafted, tmp_path, monkeypatch):
    (tmp_path / "engine").mkdir()
    (tmp_path / "engine/desk.crt").touch()
    monkeypatch.chdir(tmp_path / "engine")
    tls = drafted(INITIATOR + GO_PAIR)[0].routes[0].exchange.tls
    assert (tls.certificate, tls.key) == (tmp_path / "engine/desk.crt", tmp_path / "desk.key")


def test_the_listener_avoids_the_port_of_a_session_that_is_left_out(drafted):
    config, _ = drafted(INITIATOR + INITIATOR.replace("FIX.4.4", "FIX.4.3").replace("443", "9878"))
    assert config.listen.fix.port == 9879
