"""The operator's changes, on a virtual clock."""

import pytest

from gateway.errors import InputError
from gateway.journal import Reader
from gateway.proxy import control
from tests.support.rig import INDEX_OPTION, Rig, cancel, cross, holds_of, linked, order


@pytest.fixture
def rig(tmp_path):
    rig = Rig(tmp_path, routes={"east": {}, "west": {}})
    yield rig
    rig.close()


def change(rig, action, **body):
    try:
        return control.perform(rig.gateway, {"action": action, **body}, "192.0.2.7", rig.now)
    finally:
        rig.flush()


def journalled(rig):
    records = Reader(rig.config.state_dir / "journal")
    return [event.body for record in records for event in record.events if event.kind == "control"]


def hold(rig, cross_id="X1"):
    rig.quoted(f"Q-{cross_id}").trader.send(cross(cross_id))
    assert [report[39] for report in rig.trader.take()] == ["A", "A"]


def test_a_halt_on_crosses_ends_that_routes_holds_and_lets_its_orders_and_other_routes_be(rig):
    hold(rig)
    assert change(rig, "halt", scope="crosses", route="east") == "Halted crosses on east. Cancels still pass."
    assert [(report[39], report.reason) for report in rig.trader.take()] == [("8", "HALTED")] * 2
    rig.trader.send(cross("X2", INDEX_OPTION), order())
    rig.traders["west"].send(cross("X3", INDEX_OPTION))
    rig.at(40)
    assert rig.exchange.one()[35] == "D"
    assert rig.exchanges["west"].one()[548] == "X3"


def test_a_halt_on_orders_passes_cancels_survives_a_restart_and_ends_with_a_resume(rig):
    change(rig, "halt", scope="orders")
    rig.restart()
    rig.trader.send(order("O2"), cancel("O1"))
    assert rig.trader.one().reason == "HALTED"
    assert rig.exchange.one()[35] == "F"
    assert change(rig, "resume") == "Resumed all new orders everywhere."
    rig.restart()
    rig.trader.send(order("O3"))
    assert rig.exchange.one()[11] == "O3"


def test_a_resume_lifts_only_the_halt_that_it_names_and_tells_of_the_rest(rig):
    change(rig, "halt", scope="crosses")
    change(rig, "halt", scope="orders", route="west")
    assert change(rig, "resume", route="east") == (
        "No halt was set on east. Still halted: crosses everywhere, all new orders on west."
    )
    assert change(rig, "resume") == "Resumed crosses everywhere. Still halted: all new orders on west."
    assert (rig.guard.routes["east"].halt, rig.guard.routes["west"].halt) == (None, "orders")


def test_a_halt_never_loosens_one_that_is_set(rig):
    change(rig, "halt", scope="orders")
    with pytest.raises(control.ConflictError, match="resume first"):
        change(rig, "halt", scope="crosses")
    assert rig.guard.routes["east"].halt == "orders"


def test_a_halt_on_a_route_that_has_left_the_config_can_be_lifted(rig):
    change(rig, "halt", scope="crosses", route="west")
    rig.close()
    smaller = Rig(rig.folder, routes={"east": {}})
    assert change(smaller, "resume", route="west") == "Resumed crosses on west."
    smaller.close()


def test_a_cancelled_hold_is_reported_never_enters_and_frees_its_rfq(rig):
    hold(rig)
    assert change(rig, "cancel", route="east", id="X1") == "Cancelled hold X1 on east."
    assert [report.pick(39, 548, 58) for report in rig.trader.take()] == [
        ("4", "X1", "Cancelled by the gateway's operator")
    ] * 2
    rig.at(10).trader.send(cross("X2"))
    assert rig.exchange.one()[548] == "X2"


def test_a_hold_whose_id_is_not_utf8_is_cancelled_by_the_id_that_is_shown(rig):
    hold(rig, "caf\xe9")
    (held,) = holds_of(rig.guard)
    change(rig, "cancel", route="east", id=held.name)
    assert rig.verdicts[-1] == "cancelled"


def test_a_held_ordinary_order_goes_by_its_cl_ord_id(tmp_path):
    rig = Rig(tmp_path, undeclared="hold")
    rig.trader.send(order("O1"), order("O2", side=2))
    change(rig, "cancel", route="desk", id="O2")
    assert [report.pick(11, 39) for report in rig.trader.take()] == [("O2", "A"), ("O2", "4")]
    rig.close()


def test_an_order_that_a_monitor_has_forwarded_is_no_hold(tmp_path):
    rig = Rig(tmp_path, mode="monitor")
    rig.trader.send(linked("A", 1))
    with pytest.raises(control.NotFoundError):
        change(rig, "cancel", route="desk", id="L1")
    rig.close()


@pytest.mark.parametrize("side", ["trader", "exchange"])
def test_a_disconnect_logs_that_side_out_and_ends_the_holds(rig, side):
    hold(rig)
    change(rig, "disconnect", route="east", side=side)
    last = getattr(rig, side).take(session_level=True)[-1]
    assert last.pick(35, 58) == ("5", "disconnected by the gateway's operator")
    assert not holds_of(rig.guard)
    assert [name for name, it in rig.gateway.sessions.items() if not it.is_up] == [f"east/{side}"]


def test_numbers_are_set_in_the_step_that_disconnects_and_survive_a_restart(rig):
    body = {"route": "east", "side": "exchange", "next_in": 70, "next_out": 90}
    with pytest.raises(control.ConflictError, match="logged on"):
        change(rig, "set-sequence", **body)
    done = change(rig, "set-sequence", **body, disconnect=True)
    assert done == "east/exchange: next in 70, next out 90 (they were 2 and 3)."
    assert rig.exchange.take(session_level=True)[-1].pick(35, 34) == ("5", "2")
    rig.restart(log_on=False)
    rig.exchange.next_out = 70
    rig.exchange.log_on()
    assert [it.pick(35, 34) for it in rig.exchange.take(session_level=True)] == [("A", "90")]


def test_numbers_can_be_set_while_a_logon_goes_unanswered(rig):
    rig.exchange.drop()
    rig.gateway.engine.dialled(rig.exchange.session, "127.0.0.1", rig.now).handle = rig.exchange
    rig.flush()
    change(rig, "set-sequence", route="east", side="exchange", next_out=50)
    assert (rig.exchange.session.connection, rig.exchange.session.numbers.next_out) == (None, 50)


def test_a_lower_next_in_has_the_peer_resend_and_an_order_that_it_resends_does_not_enter_again(rig):
    rig.trader.send(order("O1"))
    change(rig, "set-sequence", route="east", side="trader", next_in=2, disconnect=True)
    rig.trader.log_on()
    assert rig.trader.take(session_level=True)[-1].pick(35, 7) == ("2", "2")
    rig.trader.next_out = 2
    rig.trader.send(order("O1").replace("|", "|43=Y|122=<NOW>|", 1))
    assert [message[11] for message in rig.exchange.take()] == ["O1"]


def test_after_a_reset_the_exchange_is_asked_to_start_again(rig):
    rig.trader.send(order())
    change(rig, "reset-sequence", route="east", side="exchange", disconnect=True)
    rig.exchange.heard.clear()
    rig.exchange.next_out = 1
    rig.exchange.log_on("141=Y")
    assert [it.pick(35, 34, 141) for it in rig.exchange.take(session_level=True)] == [("A", "1", "Y")]
    assert rig.exchange.session.is_up


@pytest.mark.parametrize(
    ("action", "body", "message"),
    [
        ("halt", {}, "missing required field `scope`"),
        ("halt", {"scope": "all"}, "'all' - at `scope`"),
        ("halt", {"scope": "orders", "rout": "east"}, "unknown field `rout`"),
        ("halt", {"scope": "orders", "route": "eats"}, 'did you mean "east"'),
        ("halt", {"scope": "orders", "route": ""}, "there is no route ''"),
        ("halt", {"scope": "orders", "route": "*"}, "there is no route"),
        ("resume", {"route": "north"}, "there is no route 'north'"),
        ("cancel", {"route": "west", "id": "X1"}, "west has no hold 'X1'"),
        ("disconnect", {"route": "east", "side": "both"}, "at `side`"),
        ("set-sequence", {"route": "east", "side": "trader", "disconnect": True}, "give next_in"),
        ("set-sequence", {"route": "east", "side": "trader", "next_in": 0}, ">= 1"),
        ("set-sequence", {"route": "east", "side": "trader", "next_out": 2**63}, "at `next_out`"),
        ("set-sequence", {"route": "east", "side": "trader", "next_in": True}, "at `next_in`"),
    ],
)
def test_a_bad_change_names_its_fault_and_does_nothing(rig, action, body, message):
    hold(rig)
    before = rig.gateway.journal.last
    with pytest.raises(InputError, match=message):
        change(rig, action, **body)
    assert rig.gateway.journal.last == before


def test_the_journal_keeps_each_change_in_this_shape_and_another_guard_can_repeat_them(rig, tmp_path_factory):
    other = Rig(tmp_path_factory.mktemp("other"), routes={"east": {}, "west": {}})
    for each in (rig, other):
        hold(each, "X1")
        hold(each, "X2")
    hold(rig, "X3")
    change(rig, "cancel", route="east", id="X1")
    change(rig, "cancel", route="east", id="X3")
    change(rig, "halt", scope="orders", route="west")
    control.reload(rig.gateway, rig.reference(), "SIGHUP", rig.now)
    change(rig, "disconnect", route="west", side="trader")
    stamp = {"time": "2026-12-21T16:00:00.000000Z", "by": "192.0.2.7"}
    assert journalled(rig) == [
        {**stamp, "action": "cancel", "route": "east", "id": "X1"},
        {**stamp, "action": "cancel", "route": "east", "id": "X3"},
        {**stamp, "action": "halt", "scope": "orders", "route": "west"},
        {**stamp, "action": "reload", "by": "SIGHUP"},
        {**stamp, "action": "disconnect", "route": "west", "side": "trader"},
    ]
    for body in journalled(rig):
        control.apply(other.guard, body, other.now)
    assert [hold.name for hold in holds_of(other.guard)] == ["X2"]
    assert other.guard.halts == {"west": "orders"}
    other.close()
