"""A failing seed replays, with its whole story: python -m tests.recovery.simulation --seed N"""

import pytest

from gateway.clock import SECOND
from gateway.proxy.facts import Facts
from gateway.proxy.from_exchange import FromExchange
from gateway.proxy.journal import Journal
from gateway.rules.judge import Judge
from tests.recovery import scripts
from tests.recovery.simulation import FAULTS, World, setting, simulate


def test_the_invariants_hold_whatever_fails():
    failures, tally = simulate(range(250))
    assert failures == {}
    happenings = ["forwarded", "released", "rejected", "cancelled", "resent", "torn tail"]
    assert [it for it in happenings + [fault.__name__ for fault in FAULTS] if tally[it] < 10] == []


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
        (Facts, "_cancel_hold", lambda *_: None, "entered 0 times and was refused 0 times"),
        (FromExchange, "may_resend", lambda *_: True, "outside the window"),
        (Judge, "_opens_ns", lambda it, basis: basis.sent_ns + it._wait_ns, "after its first order"),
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
    monkeypatch.setattr(owner, name, defect)
    assert any(fault in found for seed in range(250) for found in World(seed).plan().run())


def refusals(world):
    return [(it[11], it[58].partition(":")[0]) for it in world.history().told if it[39] == "8"]


def test_a_cross_that_waits_behind_a_gap_at_the_exchange_cannot_enter_late():
    world = World(0, rfq_ack=True)
    trader, exchange = world.traders[0], world.exchanges[0]

    def lose_an_order():
        exchange.socket.stall_outbound(60 * SECOND)
        exchange.after_logon = lambda: exchange.socket.stall_inbound(30 * SECOND)  # its ResendRequest
        trader.send(scripts.order("lost"))

    world.at(2, lambda: trader.send(scripts.rfq("Q", "ZCH7")))
    world.at(3, lose_an_order)
    world.at(4, lambda: exchange.socket.cut())
    world.at(10, lambda: trader.send(scripts.cross("X", "ZCH7")))
    assert world.run() == []
    assert refusals(world) == [("Xa", "RFQ_EXPIRED"), ("Xb", "RFQ_EXPIRED")]


@pytest.mark.parametrize(
    "messages",
    [
        [scripts.rfq("Q", "ZCH7"), scripts.cross("X", "ZCH7")],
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


def test_an_rfq_and_its_use_outlive_the_process():
    world = World(0, rfq_ack=True)
    world.config, world.reference = setting(auto_rfq=False, rfq_ack=True)
    trader = world.traders[0]
    world.at(2, lambda: trader.send(scripts.rfq("Q", "ZCH7")))
    world.at(3, world.kill)
    world.at(15, lambda: trader.send(scripts.cross("X", "ZCH7")))
    world.at(16, world.kill)
    world.at(28, lambda: trader.send(scripts.cross("Y", "ZCH7")))
    assert world.run() == []
    assert refusals(world) == [("Ya", "RFQ_ALREADY_USED"), ("Yb", "RFQ_ALREADY_USED")]
