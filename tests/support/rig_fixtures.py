"""A Rig for any test that asks for one."""

import pytest

from tests.support.rig import Rig


@pytest.fixture
def make(tmp_path_factory):
    rigs = []

    def make(**settings):
        rigs.append(Rig(tmp_path_factory.mktemp("rig"), **settings))
        return rigs[-1]

    yield make
    for rig in rigs:
        rig.close()


@pytest.fixture
def rig(make):
    return make()
