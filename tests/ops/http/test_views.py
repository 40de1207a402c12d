"""What the console is told agrees with what the guard then does."""

from contextlib import closing

import pytest

from gateway.ops.http import views
from tests.support.rig import CRUDE_OPTION, INDEX_OPTION, WITH_A_CROSS, Rig, cross, linked, order, rfq


@pytest.fixture
def rig(tmp_path):
    rig = Rig(tmp_path, undeclared="hold", edition=WITH_A_CROSS)
    yield rig
    rig.close()


def newest_rfq(rig):
    return views.rfq(next(rig.guard.rfqs(rig.now)), rig.now)


def only_hold(rig):
    (held,) = rig.guard.holds("desk", rig.now)
    hold = views.hold(held, rig.now)
    return hold["awaits"], hold["release_in_s"]


@pytest.mark.parametrize(
    ("seconds", "plus_ns", "state", "verdict"),
    [
        (5.01, -1, "waiting", "held TOO_EARLY"),
        (5.01, 0, "open", "forwarded"),
        (29.75, 0, "open", "forwarded"),
        (29.75, 1, "expired", "rejected RFQ_EXPIRED"),
    ],
)
def test_an_rfq_is_shown_open_exactly_when_a_cross_would_enter(rig, seconds, plus_ns, state, verdict):
    rig.quoted().at(seconds, plus_ns)
    assert newest_rfq(rig)["state"] == state
    rig.trader.send(cross())
    assert rig.verdicts == [verdict]


@pytest.mark.parametrize("at", ["2017-03-13 12:44:40Z", "2026-12-21 14:29:40Z"], ids=["hours end", "an open"])
@pytest.mark.parametrize("late_s", [-0.001, 0.001])
def test_a_window_that_the_clock_cuts_short_is_shown_so(tmp_path, at, late_s):
    with closing(Rig(tmp_path, at=at)) as rig:
        (window,) = newest_rfq(rig.quoted())["windows"]
        assert window["closes_s"] == 19.75
        rig.at(window["closes_s"] + late_s).trader.send(cross())
        assert (rig.verdicts == ["forwarded"]) == (late_s < 0)


def test_each_protocol_has_its_own_window(rig):
    rig.quoted(symbol=CRUDE_OPTION)
    assert newest_rfq(rig)["windows"] == [
        {"protocol": "A", "opens_s": 5.01, "closes_s": 29.75},
        {"protocol": "R", "opens_s": 15.01, "closes_s": 29.75},
    ]


def test_the_life_of_an_rfq_and_of_its_hold(rig):
    rig.trader.send(rfq())
    assert newest_rfq(rig)["state"] == "unacknowledged"
    rig.trader.send(cross())
    assert (newest_rfq(rig)["state"], only_hold(rig)) == ("reserved", ("acknowledgement", None))
    rig.at(1).exchange.send("35=b|131=Q1|297=0")
    assert only_hold(rig.at(2)) == ("window", 4.01)
    assert newest_rfq(rig.at(6.01))["state"] == "used"


def test_rfqs_that_can_back_no_cross(rig):
    assert newest_rfq(rig.quoted("Q1", INDEX_OPTION))["state"] == "no_window"
    rig.trader.send(rfq("Q2"))
    rig.exchange.send("35=b|131=Q2|297=5")
    assert newest_rfq(rig)["state"] == "refused"


def test_what_other_holds_await(rig):
    rig.trader.send(linked("A", 1))
    assert only_hold(rig) == ("second_order", None)
    rig.at(2).trader.send(order("O1"), order("O2", side=2))
    assert only_hold(rig) == ("exposure", 5.25)


def test_long_text_is_cut_but_the_longest_id_is_whole(rig):
    rig.trader.send(rfq("\xff" * 256))
    assert newest_rfq(rig)["rfq_id"] == "\\xff" * 256
    assert views.clipped({"detail": "x" * 50_000}) == {"detail": "x" * 2_000 + "…"}
