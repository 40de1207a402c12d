import pytest

from gateway.engine.store import VOID_ORIGIN
from gateway.ilink3.wire import parse
from tests.ilink3.oracle import assert_sbe_agrees
from tests.ilink3.session.ends import Pair, business_reject, losing, names, order, report

HOP_FIELDS = {"SeqNum", "UUID", "SendingTimeEpoch", "PossRetransFlag"}


class Route:
    """A trader's session joined to an exchange's, whose numbers are ahead by one."""

    def __init__(self, folder=None):
        self.near, self.far = Pair().connect(), Pair(folder).wait(1).connect()
        self.far.orders("ours")
        self.far.reports("ours")
        self.far.settle().client.messages.clear()
        self.join()

    def join(self):
        self.trader, self.exchange = self.near.server.session, self.far.client.session
        self.trader.join(self.exchange)

    def to_exchange(self, *ids):
        self.near.orders(*ids)
        for message in self.near.settle().server.messages[-len(ids) :]:
            self.exchange.forward(message, self.far.now)
        return self.far.settle().server.messages[-1]

    def to_trader(self, frame):
        self.far.server.session.send(frame, self.far.now)
        self.trader.forward(self.far.settle().client.messages[-1], self.near.now)
        return self.near.settle().client.messages[-1]


def changed(before, after):
    old = parse(before).values()
    return {name: value for name, value in after.values().items() if value != old[name]}


def test_only_the_fields_of_the_hop_change():
    route = Route()
    assert changed(order("A"), route.to_exchange("A")) == {
        "SeqNum": 2,
        "SendingTimeEpoch": route.far.now.wall_ns,
    }
    passed = route.to_trader(report("A"))
    assert set(changed(report("A"), passed)) <= HOP_FIELDS
    assert (passed.seq_num, passed.get("UUID"), passed.poss_retrans) == (1, route.trader.uuid, False)
    assert route.exchange.find_sent(2).text("ClOrdID") == "A"
    assert route.exchange.find_sent(3) is None


@pytest.mark.parametrize(("stated", "meant"), [(2, 1), (1, None), (3, None), (None, None)])
def test_a_ref_seq_num_becomes_the_traders_own_number_or_null(stated, meant):
    route = Route()
    route.to_exchange("A")
    assert route.to_trader(business_reject(stated)).get("RefSeqNum") == meant


def test_origins_outlive_a_restart(tmp_path):
    route = Route(tmp_path)
    route.to_exchange(*names(3))
    route.far.restart(route.far.client).connect()
    route.join()
    assert route.to_trader(business_reject(3)).get("RefSeqNum") == 2


def test_origins_are_void_once_the_trader_has_a_new_uuid():
    route, lost = Route(), []
    route.far.client.on_not_applied = lambda messages, now: lost.extend(messages)
    route.far.tamper = losing(514)
    route.to_exchange("A")
    route.near.drop().client.session.renumber(None, None, route.near.now)
    route.near.connect()
    assert route.to_trader(business_reject(2)).get("RefSeqNum") is None
    route.far.wait(30)
    assert [(sent.seq, sent.origin) for sent in lost] == [(2, VOID_ORIGIN)]


def test_a_deadline_goes_with_the_bytes():
    pair = Pair().connect()
    pair.client.session.send(order("A"), pair.now, deadline_ns=77)
    assert [output.deadline_ns for output in pair.client.engine.collect(pair.now)] == [77]


@pytest.mark.reference
@pytest.mark.parametrize("version", [5, 8, 9])
def test_an_independent_reader_agrees_with_every_frame_that_the_sessions_write(version):
    pair = Pair(client={"version": version}).connect()
    pair.orders("entered")
    pair.settle().orders("lost")
    pair.drop().reports("missed")
    pair.connect().drop().reports("gone")
    pair.settle().server.store._sent.clear()
    pair.connect().server.session.keep_down("test", "closed", pair.now)
    pair.settle().drop().connect().drop().client.session.renumber(None, None, pair.now)
    written = pair.connect().client.written + pair.server.written
    assert {it.template for it in written} == {*range(500, 511), 513, 514, 522}
    for message in written:
        assert_sbe_agrees(message.raw)
