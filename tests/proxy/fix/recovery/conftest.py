import pytest

from gateway.inputs.config import load_config
from tests.support.rig import Rig


class Reconfigurable(Rig):
    def reconfigure(self, text):
        """Restart under another config, with nobody logged on."""
        self.config.path.write_text(text)
        self.config = load_config(self.config.path)
        self.restart(log_on=False)


@pytest.fixture
def make(tmp_path):
    """`exchange` is further lines for [route.exchange]."""
    rigs = []

    def make(exchange="", **settings):
        rig = Reconfigurable(tmp_path, **settings)
        rigs.append(rig)
        if exchange:
            table = "[route.exchange]\n"
            rig.reconfigure(rig.config.path.read_text().replace(table, f"{table}{exchange}\n"))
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
