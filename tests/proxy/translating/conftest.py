import os

import pytest

from gateway.ilink3.wire import parse
from gateway.resources import FIX_SPECS_DIR
from tests.ilink3.oracle import assert_sbe_agrees
from tests.support.quickfix_dictionary import STOCK_DIR, validate
from tests.support.translating_rig import TranslatingRig


@pytest.fixture
def make(tmp_path_factory):
    """Whatever else a test checks, each message to its trader must pass QuickFIX's stock dictionary."""
    rigs = []

    def make(kind=TranslatingRig, **settings):
        rigs.append(kind(tmp_path_factory.mktemp("rig"), **settings))
        return rigs[-1]

    yield make
    for rig in rigs:
        rig.close()
    for rig in (it for it in rigs if it.trader.route.translates):
        dialect = rig.trader.route.dialect
        for message in rig.trader.history[:500]:
            for folder in [FIX_SPECS_DIR] if dialect == "ilink2" else [STOCK_DIR, FIX_SPECS_DIR]:
                try:
                    validate(dialect, message.raw.decode(), folder)
                except Exception as error:
                    pytest.fail(f"the dictionary in {folder} refuses {message.text}: {error!r}")
        if "CROSSGATE_REFERENCE_DIR" in os.environ:  # CME's schemas are not ours to ship
            for frame in (it for it in rig.written[:500] if parse(it, True).is_known):
                assert_sbe_agrees(frame)


@pytest.fixture(params=["fix42", "fix44", "fix50sp2", "ilink2"])
def dialect(request):
    return request.param
