import os

import pytest

from gateway.ilink3.wire import parse
from tests.ilink3.oracle import assert_sbe_agrees
from tests.support.binary_rig import BinaryRig


@pytest.fixture
def make(tmp_path_factory):
    rigs = []

    def make(**settings):
        rigs.append(BinaryRig(tmp_path_factory.mktemp("rig"), **settings))
        return rigs[-1]

    yield make
    for rig in rigs:
        rig.close()
    if "CROSSGATE_REFERENCE_DIR" in os.environ:  # CME's schemas are not ours to ship
        for frame in (it for rig in rigs for it in rig.written[:500] if parse(it, True).is_known):
            assert_sbe_agrees(frame)
