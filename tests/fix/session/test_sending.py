"""Numbering, forwarding, resends, and the store's place in each step."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.clock import NEVER, SECOND
from gateway.engine.store import MemoryStore, StoreError
from tests.fix.ends import Cable, End, Recorder


class WatchedStore:
    def __init__(self):
        self._store = MemoryStore()
        self.numbers, self.record = self._store.numbers, self._store.record
        self.reads = 0
        self.is_broken = False

    def read(self, name, epoch, begin):
        self.reads += 1
        return self._store.read(name, epoch, begin)

    def commit(self, now):
        if self.is_broken:
            raise StoreError("no space")


def relay(**settings):
    """A trader's session whose messages are forwarded to an exchange's."""

    class Forwarder(Recorder):
        def on_message(self, message, now):
            exchange.session.forward(message, now)

    trader = End("acceptor", them="TRADER", app=Forwarder()).log_on()
    exchange = End("initiator", them="EXCH", beside=trader, **settings).log_on()
    return trader, exchange


def test_forwarding_rewrites_the_session_fields_and_nothing_else():
    trader, exchange = relay()
    trader.hear("35=0|34=2", "35=D|50=desk|34=3|43=Y|97=Y|122=NOW|369=1|115=F|55=ES|11=a|38=002.0|93=1|89=x")
    assert exchange.said() == ["35=D|34=2|50=desk|97=Y|115=F|55=ES|11=a|38=002.0"]
    assert exchange.session.origin_of(2) == 3


def test_header_settings_fill_in_only_what_a_message_lacks():
    trader, exchange = relay(header=((50, b"gw"), (57, b"G")), last_msg_seq_num_processed=True)
    trader.hear("35=D|34=2|50=desk|11=a")
    exchange.hear("35=2|34=2|7=1|16=0")
    assert exchange.said() == [
        "35=D|34=2|369=1|57=G|50=desk|11=a",
        "35=4|34=1|369=2|43=Y|122=*|50=gw|57=G|36=2|123=Y",
        "35=D|34=2|369=2|43=Y|122=*|57=G|50=desk|11=a",
    ]


def test_a_password_is_forwarded_but_neither_stored_nor_resent():
    trader, exchange = relay()
    trader.hear("35=BE|34=2|553=me|554=hunter2")
    exchange.hear("35=2|34=2|7=2|16=0")
    assert exchange.said() == ["35=BE|34=2|553=me|554=hunter2", "35=4|34=2|43=Y|122=*|36=3|123=Y"]
    assert [b"hunter2" in sent.raw for sent in trader.store.read("EXCH", 0, 2)] == [False]
    assert exchange.app.asked_about == [2]  # so that it can tell the trader


def test_write_last_orders_the_outputs_of_a_step():
    trader, exchange = relay()
    now = trader.clock.now
    exchange.session.send(b"s", b"548=x\x01", now)
    trader.session.send(b"8", b"548=x\x01", now)
    exchange.session.write_last()
    assert [out.connection for out in trader.engine.collect(now)] == [trader.connection, exchange.connection]


def test_what_is_sent_with_no_peer_there_is_kept_for_it(end):
    end.drop()
    end.send("35=8|11=a")
    end.log_on(2).hear("35=2|34=3|7=2|16=0")
    assert end.said() == ["35=8|34=2|43=Y|122=*|11=a", "35=4|34=3|43=Y|122=*|36=4|123=Y"]


@pytest.mark.parametrize(
    ("wanted", "answer"),
    [
        (
            "7=1|16=0",
            ["35=4|34=1|36=2", "35=8|34=2|11=a", "35=4|34=3|36=4", "35=3|34=4|45=1", "35=8|34=5|11=b"],
        ),
        ("7=2|16=2", ["35=8|34=2|11=a"]),
        ("7=3|16=3", ["35=4|34=3|36=4"]),
        ("7=5|16=999999", ["35=8|34=5|11=b"]),
        ("7=6|16=0", []),
    ],
)
def test_a_resend_copies_application_messages_and_rejects_and_gap_fills_the_rest(end, wanted, answer):
    end.send("35=8|11=a", "35=0", "35=3|45=1", "35=8|11=b")
    end.said()
    end.hear(f"35=2|34=2|{wanted}")
    assert [text.replace("|43=Y|122=*|", "|").removesuffix("|123=Y") for text in end.said()] == answer
    assert end.numbers == (3, 6)


@pytest.mark.parametrize(("wall", "first_sent"), [("14:00:09", "14:00:00"), ("13:59:51", "13:59:51")])
def test_a_copy_bears_the_first_sending_time_but_never_one_after_its_own(end, wall, first_sent):
    end.send("35=8|11=a")
    end.clock.set_wall(f"2027-01-12T{wall}Z")
    end.hear("35=2|34=2|7=2|16=2")
    assert f"\x01122=20270112-{first_sent}.000\x01".encode() in end.connection.handle.data


def test_the_application_may_have_a_message_gap_filled(end):
    end.send("35=D|11=a", "35=s|548=stale", "35=D|11=b")
    end.app.withheld = {3}
    end.hear("35=2|34=2|7=3|16=0")
    assert end.said()[3:] == ["35=4|34=3|43=Y|122=*|36=4|123=Y", "35=D|34=4|43=Y|122=*|11=b"]


def test_the_application_may_end_the_session_during_a_resend(role):
    class Quitter(Recorder):
        def may_resend(self, sent, message, now):
            end.session.disconnect("no", now)
            return True

    end = End(role, app=Quitter()).log_on()
    end.send("35=D|11=a")
    end.hear("35=2|34=2|7=1|16=0")
    end.connect().hear(end.logon(3))
    assert end.said() == [end.logon(3)]


def test_a_request_ahead_of_its_turn_is_served_before_we_ask(end):
    end.send("35=8|11=a")
    end.hear("35=2|34=5|7=2|16=0")
    assert end.said()[1:] == ["35=8|34=2|43=Y|122=*|11=a", "35=2|34=3|7=2|16=0"]
    end.hear("35=4|34=2|43=Y|36=5|123=Y")
    assert (end.said(), end.numbers) == ([], (6, 4))


def test_a_flood_of_requests_costs_one_slice_of_work_in_a_step(role):
    end = End(role, store=WatchedStore()).log_on()
    end.send(*["35=8|11=a"] * 20)
    end.said()
    end.hear(*[f"35=2|34={seq}|7=2|16=0" for seq in range(2, 202)])
    assert (len(end.said()), end.store.reads) == (20, 1)
    end.wait(0)
    assert len(end.said()) == 20


def test_a_resend_waits_for_a_backlog_to_drain(role):
    end = End(role).log_on()
    end.send("35=8|11=a")
    end.said()
    end.connection.backlog_bytes = 1_000_000
    end.hear("35=2|34=2|7=2|16=0")
    end.wait(1)
    assert (end.said(), end.session.is_clear) == ([], False)
    end.connection.backlog_bytes = 0
    end.wait(0.005)
    assert (len(end.said()), end.session.is_clear) == (1, True)


def test_a_deadline_travels_with_its_message_even_from_behind_a_resend(role):
    end = End(role).log_on()
    socket, deadline_ns = end.connection.handle, end.clock.now.mono_ns + SECOND
    end.send("35=s|548=x", deadline_ns=deadline_ns)
    assert socket.deadline_ns == deadline_ns
    end.send(*["35=D|11=a"] * 100)
    assert socket.deadline_ns == NEVER
    end.hear("35=2|34=2|7=3|16=0")
    end.send("35=s|548=y", deadline_ns=deadline_ns)
    end.wait(0)
    assert (end.said()[-1], socket.deadline_ns) == ("35=s|34=103|548=y", deadline_ns)


def test_only_an_exchange_can_have_old_origins_read_from_the_store(role):
    end = End(role, store=WatchedStore()).log_on()
    for seq in range(2, 5000):
        end.session.send(b"D", b"11=a\x01", end.clock.now, origin=seq + 100)
    assert [end.session.origin_of(seq) for seq in (4000, 4999, 5000, 0, -1)] == [4100, 5099, 0, 0, 0]
    assert end.store.reads == 0
    old = [end.session.origin_of(seq) for seq in range(2, 200)]
    assert (old, end.store.reads) == ((list(range(102, 300)), 1) if end.is_initiator else ([0] * 198, 0))


def test_nothing_leaves_until_the_store_has_it():
    end = End(store=WatchedStore()).log_on()
    end.store.is_broken = True
    end.send("35=8|11=a")
    end.wait(100)
    assert (end.said(), end.engine.stall) == ([], "no space")
    assert end.open().handle.is_closed
    end.store.is_broken = False
    end.wait(0.2)
    assert (end.said(), end.engine.stall) == (
        ["35=8|34=2|11=a", "35=0|34=3"],
        None,
    )  # not 35=1: we were not reading


STEPS = st.lists(
    st.tuples(st.sampled_from(["send", "burst", "carry", "lose", "tick", "cut", "wait"]), st.booleans()),
    max_size=40,
)


@given(steps=STEPS, next_expected=st.booleans())
def test_every_message_arrives_once_and_in_order_whatever_the_connection_does(steps, next_expected):
    cable = Cable(next_expected_msg_seq_num=next_expected).connect()
    sent = {end: [] for end in cable.ends}
    for step, is_forward in steps:
        source, target = cable.ends if is_forward else reversed(cable.ends)
        if step in ("send", "burst"):
            ids = [str(len(sent[source]) + index) for index in range(1 if step == "send" else 40)]
            source.send(*[f"35=D|11={name}" for name in ids])
            sent[source] += ids
        elif step == "carry":
            cable.carry(source, target)
        elif step == "lose":
            source.connection.handle.take()
        elif step == "tick":
            source.tick()
        elif step == "wait":
            cable.wait(11)
        else:
            cable.cut()
            cable.acceptor.connect()
            cable.initiator.connect()
    cable.wait(100)
    if not all(end.session.is_up for end in cable.ends):  # a Logon was lost
        cable.cut()
        cable.connect().wait(100)
    assert [end.app.ids for end in reversed(cable.ends)] == list(sent.values())
    assert not [
        event for end in cable.ends for event in end.events if "too low" in event or "reject" in event
    ]
