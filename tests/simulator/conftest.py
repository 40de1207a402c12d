import pytest

from gateway.dialects.dialect import DIALECTS
from tests.simulator.bench import Bench


@pytest.fixture(params=DIALECTS)
def bench(request):
    return Bench(request.param, request.param).log_on()
