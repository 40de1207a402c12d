import pytest

from tests.fix.session.fuzzing import SEEDS, check


@pytest.mark.parametrize("data", SEEDS, ids=range(len(SEEDS)))
def test_the_fuzzers_invariants_hold_for_its_seeds(data):
    check(data)
