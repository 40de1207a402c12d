import pytest

from gateway.dialects.dialect import DIALECTS
from tests.simulator.virtual_venue import VirtualVenue


@pytest.fixture(params=DIALECTS)
def venue(request):
    return VirtualVenue(request.param, request.param).log_on()
