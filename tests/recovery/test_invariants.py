import pytest

from tests.recovery import scripts
from tests.recovery.invariants import SECOND, History, Seen

RFQ, CROSS, AGAIN = scripts.rfq("Q", "ZCH7"), scripts.cross("X", "ZCH7"), scripts.cross("Y", "ZCH7")
ORDER, REFUSAL, REPORT = scripts.order("N"), "35=j|379=N|", "35=8|11=N|17=EX1|39=0|"
WORKED, FIRST, SECOND_ORDER = scripts.cross("G", "ESH7", "20539=G|"), scripts.order("Ga"), scripts.order("Gb")
OUTSIDE = "entered outside the window of every unused RFQ"


def faults(asked, entered=(), told=(), reported=()):
    def seen(texts):
        return [Seen(0, text) for text in texts]

    timed = [Seen(round((1 + time_s) * SECOND), text) for time_s, text in entered]
    return History(seen(asked), seen(told), timed, seen(reported)).faults()


@pytest.mark.parametrize(
    ("entries", "refusals", "is_fault"),
    [(1, 0, False), (0, 1, False), (0, 0, True), (2, 0, True), (1, 1, True)],
)
def test_an_order_enters_once_or_is_refused(entries, refusals, is_fault):
    assert bool(faults([ORDER], [(0, ORDER)] * entries, [REFUSAL] * refusals)) == is_fault


def test_an_order_that_nobody_sent_is_a_fault():
    assert faults([], [(0, ORDER)]) == ["order N entered, but no trader sent it"]


@pytest.mark.parametrize("arrivals", [0, 1, 2])
def test_a_report_arrives_once(arrivals):
    expected = [] if arrivals == 1 else [f"report EX1 arrived {arrivals} times"]
    assert faults([ORDER], [(0, ORDER)], [REPORT] * arrivals, [REPORT]) == expected


@pytest.mark.parametrize(("time_s", "is_fault"), [(4.999, True), (5, False), (30, False), (30.001, True)])
def test_a_cross_enters_inside_its_window(time_s, is_fault):
    assert faults([RFQ, CROSS], [(0, RFQ), (time_s, CROSS)]) == [f"cross X {OUTSIDE}"] * is_fault


def test_an_rfq_backs_one_cross_in_its_own_instrument():
    assert faults([RFQ, CROSS, AGAIN], [(0, RFQ), (6, CROSS), (7, AGAIN)]) == [f"cross Y {OUTSIDE}"]
    other = scripts.rfq("Q", "ZSH7")
    assert faults([other, CROSS], [(0, other), (6, CROSS)]) == [f"cross X {OUTSIDE}"]


@pytest.mark.parametrize(("first_s", "second_s", "is_fault"), [(0, 5, False), (0, 4.999, True), (6, 0, True)])
def test_a_g_cross_waits_for_its_first_order(first_s, second_s, is_fault):
    assert bool(faults([WORKED], [(first_s, FIRST), (second_s, SECOND_ORDER)])) == is_fault


@pytest.mark.parametrize(("replaced_s", "is_fault"), [(2, False), (2.001, True), (7.001, False)])
def test_a_replace_starts_the_wait_again(replaced_s, is_fault):
    entered = [Seen(SECOND, FIRST), Seen(7 * SECOND, SECOND_ORDER)]
    replaced = [Seen(round(replaced_s * SECOND), "35=8|11=R|41=Ga|17=EX1|150=5|39=0|")]
    assert bool(History([Seen(0, WORKED)], replaced, entered, replaced).faults()) == is_fault
