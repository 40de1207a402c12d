from tests.recovery.ilink3.kills import kill_repeatedly
from tests.support.quickfix_stage import side_by_side


@side_by_side
def binary_route_killed_twice(folder):
    return kill_repeatedly(folder, 2)


def test_a_real_process_killed_under_load_loses_and_doubles_nothing(binary_route_killed_twice):
    faults, tally = binary_route_killed_twice
    assert faults == []
    assert min(tally["orders entered"], tally["refused"], tally["holds ended by a restart"]) > 0
