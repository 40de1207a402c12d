import pytest

from gateway.ilink3.wire import parse
from tests.recovery.translating.checkers import faults_in
from tests.recovery.translating.kills import kill_repeatedly
from tests.support.binary_rig import frame
from tests.support.quickfix_peer import Event
from tests.support.quickfix_stage import side_by_side


@side_by_side
def translating_route_killed_twice(folder):
    return kill_repeatedly(folder, 2)


def test_a_real_process_killed_under_load_loses_and_doubles_nothing(translating_route_killed_twice):
    faults, tally = translating_route_killed_twice
    assert faults == []
    assert min(tally["fills"], tally["cancelled after a kill"]) > 0


ACK = Event("in", 0, "|35=8|11=A|37=7|17=E1|150=0|")
REJECT = Event("in", 0, "|35=8|11=A|37=NONE|17=XG-1|150=8|")


@pytest.mark.parametrize(
    ("told", "entries", "fault"),
    [
        ([ACK], 1, None),
        ([], 1, "never heard"),
        ([ACK, ACK], 1, "too often"),
        ([ACK], 2, "entered 2 times"),
        ([REJECT, ACK], 1, "has 2 outcomes"),
    ],
)
def test_the_checker_can_fail(told, entries, fault):
    entered, reported = (
        [parse(frame(514, ClOrdID="A"))] * entries,
        [parse(frame(522, OrderID=7, ExecID="E1"))],
    )
    faults = faults_in(["A"], told, entered, reported)
    assert fault in faults[0] if fault else faults == []
