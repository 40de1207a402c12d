import pytest

from tests.ilink3.oracle import assert_sbe_agrees
from tests.simulator.ilink3.clients import BinaryVenue


@pytest.fixture(params=["own", pytest.param("sbe", marks=pytest.mark.reference)])
def start(request):
    """Starts a venue. As a reference test, `sbe` reads each frame that it writes."""
    oracle = assert_sbe_agrees if request.param == "sbe" else lambda frame, **meant: None
    return lambda **faults: BinaryVenue(oracle, **faults)


@pytest.fixture
def us(start):
    return start().us.log_on()
