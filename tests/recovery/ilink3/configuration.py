"""The files of a gateway with one binary route, named "a"."""

import base64
import os

from gateway.resources import CONFIG_DIR
from tests.support.binary_rig import INSTRUMENTS, KEY_ID, SECRET

_VARIABLE = "CROSSGATE_TEST_ILINK_SECRET"  # not a file, since each restart reads it again
_KEYS = f'firm_id = "001"\naccess_key_id = "{KEY_ID}"\nsecret_key = {{ env = "{_VARIABLE}" }}'


def write_config(folder, port, exchange_port, route_keys="", exchange_keys=""):
    """Every setting is the default, except that the market is always open."""
    (folder / "instruments.csv").write_text(INSTRUMENTS)
    os.environ[_VARIABLE] = base64.urlsafe_b64encode(SECRET).decode()
    path = folder / "crossgate.toml"
    path.write_text(f"""
state_dir = "state"
instruments = ["instruments.csv"]
listen = {{ ilink3 = "127.0.0.1:{port}", http = "127.0.0.1:0" }}
rules.files = "{CONFIG_DIR / "always-open.toml"}"
[[route]]
name = "a"
firm = "ACME"
dialect = "ilink3"
{route_keys}
[route.trader.ilink]
session_id = "T00"
{_KEYS}
[route.exchange]
connect = "127.0.0.1:{exchange_port}"
{exchange_keys}
[route.exchange.ilink]
session_id = "E00"
{_KEYS}
system_name = "Crossgate"
system_version = "1"
system_vendor = "ACME"
""")
    return path
