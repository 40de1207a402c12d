import stat

import pytest
from typer.testing import CliRunner

from gateway.cli.main import app
from gateway.errors import InputError
from gateway.inputs.config import load_config
from gateway.inputs.config.model import DIALECT_NAMES
from gateway.inputs.preflight import preflight
from tests.inputs.support import route


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def starter(folder, old="", new=""):
    run("init", folder, "--dialect", "ilink3")
    path = folder / "crossgate.toml"
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))
    return path


@pytest.mark.parametrize("dialect", DIALECT_NAMES)
def test_each_dialects_starter_passes_check(tmp_path, dialect):
    run("init", tmp_path, "--dialect", dialect)
    assert f"desk1 (ACME, {dialect}, enforce)" in run("check", "--config", tmp_path / "crossgate.toml").stdout


def test_the_binary_starter_has_private_keys_and_instruments_with_ids(tmp_path):
    instruments = preflight(load_config(starter(tmp_path))).instruments
    assert all(instruments.classify(instruments.name_by_id(str(it))) for it in range(1001, 1005))
    keys = list(tmp_path.glob("*.key"))
    assert [stat.S_IMODE(key.stat().st_mode) for key in keys] == [0o600, 0o600]
    assert keys[0].read_text() != keys[1].read_text()
    shown = run("check", "--config", tmp_path / "crossgate.toml").stdout
    assert "iLink 3 on 127.0.0.1:9880, HTTP" in shown
    assert "ABC001 to XYZ001" in shown


def test_init_writes_nothing_beside_a_key_that_exists(tmp_path):
    (tmp_path / "exchange.key").write_text("mine")
    assert "exchange.key exists" in run("init", tmp_path, "--dialect", "ilink3").stderr
    assert [it.read_text() for it in tmp_path.iterdir()] == ["mine"]
    assert 'did you mean "ilink3"' in run("init", tmp_path, "--dialect", "ILINK3").stderr


@pytest.mark.parametrize(("line", "meant"), [("#", "cancel"), ('on_trader_disconnect = "keep"', "keep")])
def test_a_binary_route_cancels_on_disconnect_unless_told_otherwise(tmp_path, line, meant):
    config = load_config(starter(tmp_path, 'on_trader_disconnect = "cancel"', line))
    assert config.routes[0].on_trader_disconnect == meant


@pytest.mark.parametrize(
    ("old", "new", "problem"),
    [
        ('ilink3 = "127', 'fix = "127', "listen.ilink3: this key is required"),
        ("[[route]]", route("fix") + "[[route]]", "listen.fix: this key is required"),
        ("9880", "9539", "listen.http: this is also listen.ilink3"),
        ("9879", "9880", "the gateway's own listen.ilink3"),
        ("# allow", 'sender_comp_id = "GW" #', "trader.sender_comp_id: this key is for FIX"),
        (
            "\nconnect =",
            "\nreset_on_logon = false\nconnect =",
            "reset_on_logon: this key is for FIX",
        ),
        ("\nconnect =", '\ndialect = "fix44"\nconnect =', "does not translate ilink3 to fix44"),
        ("\nconnect =", "\nheartbeat_s = 66\nconnect =", "at most 65 s"),
        ('session_id = "XYZ"', "", "exchange.ilink.session_id: this key is required"),
        ('"ABC"', '"ABCD"', "trader.ilink.session_id: iLink 3 has room for 3 characters, not 4"),
        ('{ file = "trader.key" }', '"hunter2"', "a secret is never written in the config"),
        ('["instruments.csv"]', "[]", "desk1 needs instruments with IDs"),
    ],
)
def test_mistakes_are_named(tmp_path, old, new, problem):
    with pytest.raises(InputError, match=problem):
        preflight(load_config(starter(tmp_path, old, new)))


def test_two_routes_cannot_share_a_traders_session(tmp_path):
    path = starter(tmp_path)
    text = path.read_text()
    path.write_text(text + text[text.index("[[route]]") :].replace("desk1", "desk2").replace("XYZ", "UVW"))
    with pytest.raises(InputError, match=r"route\[2\].trader.ilink: route\[1\] has the same session_id"):
        load_config(path)


def translating_starter(folder, old="", new="", dialect="fix44"):
    run("init", folder, "--ilink3", "--dialect", dialect)
    path = folder / "crossgate.toml"
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))
    return path


@pytest.mark.parametrize("dialect", ["fix42", "fix44", "fix50sp2", "ilink2"])
def test_the_translating_starter_passes_check_which_shows_its_price_unit(tmp_path, dialect):
    shown = run("check", "--config", translating_starter(tmp_path, dialect=dialect)).stdout
    assert f"desk1 (ACME, {dialect} to ilink3 in globex prices, enforce)" in shown


@pytest.mark.parametrize(
    ("old", "new", "problem"),
    [
        ('prices = "globex"', 'prices = "dollars"', "exchange.prices"),
        ('prices = "globex"', "ignore_tags = [44]", "tag 44 says what an order is"),
        ('"US,IL"', '"Chicago"', "location: iLink 3 has room for 5 characters, not 7"),
        ("# party_details_id = 7", "party_details_id = 0 #", "party_details_id"),
        ('dialect = "ilink3"', "", 'this key is for a FIX trader with exchange.dialect = "ilink3"'),
        ('prices = "globex"', 'sender_comp_id = "GW"', "exchange.sender_comp_id: this key is for FIX"),
        ('["instruments.csv"]', "[]", "desk1 needs instruments with IDs"),
    ],
)
def test_a_translating_routes_mistakes_are_named(tmp_path, old, new, problem):
    with pytest.raises(InputError, match=problem):
        preflight(load_config(translating_starter(tmp_path, old, new)))


def test_a_firms_routes_have_one_price_unit(tmp_path):
    path = translating_starter(tmp_path)
    text = path.read_text()
    second = text[text.index("[[route]]") :].replace("desk1", "desk2").replace("XYZ", "UVW")
    path.write_text(text + second.replace("TRADER", "OTHER").replace('= "globex"', '= "display"'))
    with pytest.raises(InputError, match=r'route\[2\].exchange.prices: route\[1\] of this firm has "globex"'):
        load_config(path)
