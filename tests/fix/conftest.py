import pytest

from gateway.fix.wire.versions import FIX42, FIX44, FIXT11
from tests.fix.ends import End


@pytest.fixture(params=["acceptor", "initiator"])
def role(request):
    return request.param


@pytest.fixture(params=[FIX42, FIX44, FIXT11], ids=["fix42", "fix44", "fixt11"])
def version(request):
    return request.param


@pytest.fixture
def end(role, version):
    """Logged on, with 2 as the next number each way. A test that takes it runs for each role and version."""
    return End(role, version).log_on()
