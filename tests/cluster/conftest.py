import pytest

from tests.cluster.firm import Firm
from tests.cluster.servers import Servers


@pytest.fixture(scope="session")
def nats(tmp_path_factory):
    """Its payload limit is small, so that journal records have to be split."""
    with Servers(tmp_path_factory.mktemp("nats"), more="max_payload: 8192") as servers:
        yield servers


@pytest.fixture
def own_nats(tmp_path):
    with Servers(tmp_path / "nats") as servers:
        yield servers


@pytest.fixture
async def firm(tmp_path, nats):
    async with Firm(tmp_path, nats) as firm:
        yield firm


@pytest.fixture
async def fragile_firm(tmp_path, own_nats):
    """With a server that the test may kill."""
    async with Firm(tmp_path, own_nats) as firm:
        yield firm
