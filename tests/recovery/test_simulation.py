"""A failing seed replays, with its whole story: python -m tests.recovery.simulation --seed N"""

import pytest

from gateway.clock import SECOND
from gateway.guard.judging.timing import CrossTiming
from gateway.guard.saving import Saver
from gateway.journal import Journal
from gateway.proxy.fix.from_exchange import FromExchange
from tests.recovery import scripts
from tests.recovery.exchange import Habits
from tests.recovery.simulation import FAULTS, HABITS, World, setting, simulate

CORN = "OZCH7 C0450"  # an R-Cross after 5 s, in both editions


def test_the_invariants_hold_whatever_fails():
    failures, tally = simulate(range(200))
    assert failures == {}
    happenings = ["forwarded", "released", "rejected", "cancelled", "resent", "torn tail", "operator"]
    happenings += ["fill", "repeat of a filled cross", *HABITS]
    assert [it for it in happenings + [fault.__name__ for fault in FAULTS] if tally[it] < 10] == []


RARER_RUNS = {
    414: "only one side of a cross is answered",
    814: "a stall hides that a report was never read",
    2723: "a cancel is answered before the replace that it follows",
    4155: "a copy of a cross comes after a restart has cancelled its hold",
    4193: "the wall clock is set back before the trader resets",
    4566: "a fill overtakes the answer to a replace",
    6165: "a copy of a cross comes after the trader has cancelled it",
    8574: "a resent report is lost in a reset",
    8646: "a first order is in doubt when its second comes",
    9483: "a cancel names a replace that the gateway refused",
}


@pytest.mark.parametrize("seed", RARER_RUNS, ids=RARER_RUNS.values())
def test_the_invariants_hold_in_rarer_runs(seed):
    assert simulate([seed])[0] == {}


def test_a_seed_always_tells_the_same_story():
    first, second = World(7).plan(), World(7).plan()
    first.run()
    second.run()
    assert [it.text for it in first.history().told] == [it.text for it in second.history().told] != []


def one_step_late(commit):
    def late_commit(journal, now):
        newest = journal._pending[-1:]
        del journal._pending[-1:]
        try:
            commit(journal, now)
        finally:
            journal._pending += newest

    return late_commit


@pytest.mark.parametrize(
    ("owner", "name", "defect", "fault"),
    [
        (Journal, "commit", one_step_late(Journal.commit), "2 times"),
        (Journal, "read", lambda *_: iter(()), "arrived 0 times"),
        (Saver, "_cancel_hold", lambda *_: None, "entered 0 times and was refused 0 times"),
        (FromExchange, "may_resend", lambda *_: True, "outside the window"),
        (CrossTiming, "_opens_ns", lambda it, basis: basis.sent_ns + it._wait_ns, "after its first order"),
    ],
    ids=[
        "sends before it commits",
        "resends nothing",
        "forgets holds",
        "resends late",
        "waits from the send",
    ],
)
def test_a_gateway_with_a_defect_is_caught(monkeypatch, owner, name, defect, fault):
    def is_found(seed):
        kinds = [
            World.kill,
            World.drop,
            World.drop_before_a_send,
            World.stall_after_logon,
            World.stall_outbound,
        ]
        return any(fault in found for found in World(seed).plan(kinds).run())

    def is_found_only_with_the_defect(seed):
        with monkeypatch.context() as patch:
            patch.setattr(owner, name, defect)
            is_caught = is_found(seed)
        return is_caught and not is_found(seed)

    assert any(map(is_found_only_with_the_defect, range(250)))


def refusals(world):
    return [(it[11], it[58].partition(":")[0]) for it in world.history().told if it[39] == "8"]


def test_a_cross_that_waits_behind_a_gap_at_the_exchange_cannot_enter_late():
    world = World(0, rfq_ack=True)
    trader, exchange = world.traders[0], world.exchanges[0]

    def lose_an_order():
        exchange.socket.stall_outbound(60 * SECOND)
        exchange.after_logon = lambda: exchange.socket.stall_inbound(30 * SECOND)  # its ResendRequest
        trader.send(scripts.order("lost"))

    world.at(2, lambda: trader.send(scripts.rfq("Q", CORN)))
    world.at(3, lose_an_order)
    world.at(4, lambda: exchange.socket.cut())
    world.at(10, lambda: trader.send(scripts.cross("X", CORN)))
    assert world.run() == []
    assert refusals(world) == [("Xa", "RFQ_EXPIRED"), ("Xb", "RFQ_EXPIRED")]


@pytest.mark.parametrize(
    "messages",
    [
        [scripts.rfq("Q", CORN), scripts.cross("X", CORN)],
        [
            scripts.order("Xa", more="20539=G|20540=X|20541=1|"),
            scripts.order("Xb", side=2, more="20539=G|20540=X|20541=2|"),
        ],
    ],
    ids=["RFQ", "first order"],
)
def test_without_acknowledgements_a_wait_does_not_run_while_the_disk_is_full(messages):
    world = World(0, rfq_ack=False)
    trader = world.traders[0]
    world.at(2, lambda: setattr(world.disk, "room", 0))
    world.at(3, lambda: trader.send(messages[0]))
    world.at(4, lambda: trader.send(messages[1]))
    world.at(12, lambda: setattr(world.disk, "room", None))
    assert world.run() == []
    assert world.history().entered[0].time_ns > 12 * SECOND


def test_nothing_leaves_while_the_disk_is_full_and_all_of_it_does_afterwards():
    world = World(0)
    world.at(2, lambda: setattr(world.disk, "room", 40))
    for second in range(3, 8):
        world.at(second, lambda name=f"N{second}": world.traders[0].send(scripts.order(name)))
    world.at(10, lambda: setattr(world.disk, "room", None))
    assert world.run() == []
    assert [it.time_ns // SECOND for it in world.history().entered] == [10] * 5
    assert "the process is gone" not in [item for _, item in world.story]


def test_the_operator_brings_back_a_route_whose_exchange_lost_its_store():
    world = World(0)
    world.habits = Habits(fill=1)
    trader, exchange = world.traders[0], world.exchanges[0]
    world.at(2, lambda: trader.send(scripts.order("N1")))
    world.at(30, exchange.lose_numbers)
    world.at(70, lambda: trader.send(scripts.order("N2")))
    assert world.run() == []
    assert world.tally["operator"] == 1
    assert [it[11] for it in world.record().told if it[150] == "F"] == ["N1", "N2"]


def test_an_rfq_and_its_use_outlive_the_process():
    world = World(0, rfq_ack=True)
    world.config, world.reference = setting(False, True, world.edition, world.refusals, world.resend_limit)
    trader = world.traders[0]
    world.at(2, lambda: trader.send(scripts.rfq("Q", CORN)))
    world.at(3, world.kill)
    world.at(15, lambda: trader.send(scripts.cross("X", CORN)))
    world.at(16, world.kill)
    world.at(28, lambda: trader.send(scripts.cross("Y", CORN)))
    assert world.run() == []
    assert refusals(world) == [("Ya", "RFQ_ALREADY_USED"), ("Yb", "RFQ_ALREADY_USED")]
