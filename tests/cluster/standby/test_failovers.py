"""Real processes and QuickFIX, against three NATS servers."""

import pytest

from tests.cluster.failovers import fail_repeatedly
from tests.cluster.firm import Firm
from tests.cluster.races import race_repeatedly
from tests.cluster.servers import Servers


def test_trading_goes_on_when_the_serving_node_is_frozen_and_later_resumed(tmp_path):
    faults, tally = fail_repeatedly(tmp_path, ["freeze"])
    assert faults == []
    assert tally["resent"]


@pytest.mark.system
@pytest.mark.timeout(400)
def test_trading_goes_on_through_every_failure(tmp_path):
    faults, tally = fail_repeatedly(tmp_path, ["kill", "nats", "freeze", "stop"])
    assert faults == []
    assert tally["RFCs entered"]


@pytest.mark.system
async def test_500_races(tmp_path):
    with Servers(tmp_path / "nats", 3) as servers:
        async with Firm(tmp_path, servers) as firm:
            faults, tally = await race_repeatedly(firm, 500)
    assert faults == []
    assert tally["won by b"] + tally["won by c"] == 500
