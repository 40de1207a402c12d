from tests.recovery.kills import kill_repeatedly
from tests.support.quickfix_stage import side_by_side


@side_by_side
def killed_twice(folder):
    return kill_repeatedly(folder, 2)


def test_a_real_process_killed_under_load_loses_and_doubles_nothing(killed_twice):
    faults, tally = killed_twice
    assert faults == []
    assert tally["holds ended by a restart"] >= 2
    assert min(tally.values()) > 0
