import pytest

from gateway.inputs.config import load_config
from tests.support.rig import Rig


@pytest.fixture
def make(tmp_path):
    """`exchange` is further lines for [route.exchange]."""
    rigs = []

    def make(exchange="", **settings):
        rig = Rig(tmp_path, **settings)
        rigs.append(rig)
        if exchange:
            path = tmp_path / "crossgate.toml"
            path.write_text(path.read_text().replace("[route.exchange]\n", f"[route.exchange]\n{exchange}\n"))
            rig.config = load_config(path)
            rig.restart(log_on=False)
            if "reset_on_logon" in exchange:
                rig.exchange.next_out = 1
            rig.exchange.log_on("141=Y" if "reset_on_logon" in exchange else "")
            rig.trader.log_on()
        return rig

    yield make
    for rig in rigs:
        rig.close()


@pytest.fixture
def rig(make):
    return make()
