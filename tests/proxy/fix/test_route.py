"""What passes, what is refused, and what happens when a session or the gateway goes away."""

import pytest

from gateway.guard.guard import EVERYWHERE
from gateway.guard.policy import Halt
from tests.support.rig import (
    CORN_OPTION,
    CRUDE,
    INDEX_OPTION,
    WITH_A_CROSS,
    cancel,
    cross,
    linked,
    ns,
    order,
    replace,
    report,
    rfq,
    worked,
)

SPREAD = "UD:U$:VT 0808123456"


def resend(peer, begin):
    peer.take()
    peer.send(f"35=2|7={begin}|16=0")
    return peer.take(session_level=True)


@pytest.mark.parametrize("dialect", ["fix42", "fix44", "fix50sp2", "ilink2"])
def test_bodies_pass_byte_for_byte_both_ways(make, dialect):
    rig = make(dialect=dialect)
    body = "50=Zoë|97=Y|115=CLIENT|9999=z|453=1|448=P|802=1|523=S|354=10|355=a|10=000|b|11=O1|55=NOSUCH|"
    for sender, receiver, msg_type in ((rig.trader, rig.exchange, "D"), (rig.exchange, rig.trader, "8")):
        sender.send(*[f"35={msg_type}|{body}"] * 8)
        assert [it.text[:-7].endswith(body) for it in receiver.take()] == [True] * 8


@pytest.mark.parametrize("reject", ["35=3|45=2|371=44|373=5|58=no", "35=j|45=2|372=D|380=0|58=no"])
def test_a_reject_is_renumbered_for_the_trader(rig, reject):
    rig.trader.send("35=0", "35=0")
    seq = rig.trader.send(order())
    rig.exchange.send(reject)
    assert reject[5:].replace("45=2", f"45={seq}") in rig.trader.one().text


def test_a_reject_is_renumbered_for_the_exchange(rig):
    rig.exchange.send("35=0")
    seq = rig.exchange.send(report("O1"))
    rig.trader.send("35=j|45=2|372=8|380=0", "35=3|45=1")
    assert rig.exchange.one().pick(35, 45) == ("j", str(seq))


def test_nothing_is_queued_while_the_exchange_is_away(rig):
    rig.quoted().trader.send(cross())
    rig.trader.take()
    rig.exchange.drop()
    assert [(it[39], it.reason) for it in rig.trader.take()] == [("4", "EXCHANGE_UNAVAILABLE")] * 2
    rig.trader.send(order(), cross("X2", INDEX_OPTION), rfq("Q2"))
    assert [it.pick(35, 372, 379, 380) for it in rig.trader.take()] == [
        ("j", "D", "O1", "4"),
        ("j", "s", "X2", "4"),
        ("j", "R", "Q2", "4"),
    ]
    assert rig.verdicts[1:] == ["cancelled EXCHANGE_UNAVAILABLE", "rejected EXCHANGE_UNAVAILABLE"]
    rig.exchange.log_on()
    assert rig.at(30).exchange.take() == []


def test_a_trader_who_was_away_is_resent_the_end_of_its_hold_and_its_reports(rig):
    rig.quoted().trader.send(cross())
    rig.trader.drop()
    rig.exchange.send(report("O1", "2"))
    rig.at(30).trader.log_on()
    assert [it.pick(11, 39, 43) for it in resend(rig.trader, 5) if it[35] == "8"] == [
        ("X1-B", "4", "Y"),
        ("X1-S", "4", "Y"),
        ("O1", "2", "Y"),
    ]
    assert rig.exchange.take() == []


def test_a_reset_does_not_lose_reports(make):
    rig = make(reset_on_logon=True)
    rig.trader.drop()
    rig.exchange.send(report("O1", "2"))
    rig.trader.next_out = 1
    rig.trader.log_on("141=Y")
    assert rig.trader.one().pick(34, 11, 97) == ("2", "O1", "Y")


def test_stopping_reports_ahead_of_the_logout(rig):
    rig.quoted().trader.send(cross())
    rig.trader.take()
    rig.gateway.stop(rig.now)
    rig.gateway.engine.stop("stopping", rig.now)
    rig.flush()
    assert [it.pick(35, 39) for it in rig.trader.take(True)] == [("8", "4"), ("8", "4"), ("5", None)]
    assert [it[35] for it in rig.exchange.take(True)] == ["5"]


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize(("plus_ns", "is_resent"), [(0, True), (1, False)])
def test_a_cross_is_resent_only_inside_its_window(rig, plus_ns, is_resent, restarts):
    rig.quoted().at(6).trader.send(cross(), order())
    if restarts:
        rig.restart()
    sent = resend(rig.at(29.75, plus_ns).exchange, 3)
    assert [it[35] for it in sent[:2]] == ["s" if is_resent else "4", "D"]
    expected = [] if is_resent else [("X1-B", "8", "X1"), ("X1-S", "8", "X1")]
    assert [it.pick(11, 39, 548) for it in rig.trader.take()] == expected
    resend(rig.exchange, 3)
    assert rig.trader.take() == []
    assert rig.verdicts[1:] == ([] if is_resent else ["rejected RFQ_EXPIRED"])


def test_a_cross_that_the_exchange_has_answered_is_not_reported_rejected(rig):
    rig.quoted().at(6).trader.send(cross())
    rig.exchange.send(report("X1-B", "2"))
    rig.trader.take()
    assert [it[35] for it in resend(rig.at(40).exchange, 3)] == ["4"]
    assert rig.trader.take() == []


@pytest.mark.parametrize(("begin", "void", "says_live"), [(3, ["X1-B", "X1-S"], False), (4, ["X1-S"], True)])
def test_an_a_cross_is_not_resent_late_or_by_halves(make, begin, void, says_live):
    rig = make(edition=WITH_A_CROSS)
    rig.quoted(symbol=CRUDE).at(6).trader.send(worked("A"))
    assert [it[35] for it in resend(rig.at(7).exchange, begin)] == ["4"]
    reports = rig.trader.take()
    assert [it[11] for it in reports] == void
    assert ("X1-B is still live" in reports[-1][58]) == says_live
    assert len(rig.decisions) == 2


@pytest.mark.parametrize("messages", [(rfq(), cross()), (linked("G", 1), linked("G", 2))])
def test_a_cross_is_not_resent_on_the_heels_of_what_it_waited_for(make, messages):
    rig = make(rfq_ack=False)
    rig.trader.send(*messages)
    assert [it[35] for it in resend(rig.at(6).exchange, 2)] == [messages[0][3], "4"]
    assert rig.verdicts[-1] == "rejected TOO_EARLY"


def test_a_restart_keeps_rfqs_and_their_use_and_cancels_holds(rig):
    rig.quoted("USED").at(6).trader.send(cross("X1"))
    rig.exchange.take()
    rig.quoted("RESERVED").trader.send(cross("X2"))
    next_seq = int(rig.trader.take()[-1][34]) + 1
    rig.restart()
    assert [it.pick(11, 39, 548) for it in resend(rig.trader, next_seq)[:2]] == [
        ("X2-B", "4", "X2"),
        ("X2-S", "4", "X2"),
    ]
    rig.restart()
    rig.at(11.01).trader.send(cross("X3"), cross("X4"))
    assert rig.verdicts[2:] == ["cancelled", "forwarded", "rejected RFQ_ALREADY_USED"]
    assert rig.decisions[3].rfq_id == "RESERVED"
    assert [
        key for key in rig.at(100).gateway.journal.facts if not key.startswith(("flight", "entered"))
    ] == []


def test_a_restart_keeps_first_orders_and_says_which_is_live(rig):
    rig.trader.send(linked("G", 1), worked("G"))
    rig.exchange.send(report("L1-1"), report("X1-B"))
    rig.restart()
    assert "Order X1-B is still live" in rig.decisions[-1].detail
    rig.trader.send(linked("G", 2))
    assert [(it[11], it.at_ns) for it in rig.at(30).exchange.take()] == [("L1-2", ns(5.01))]


def test_times_from_another_boot_are_not_trusted(rig):
    rig.quoted().trader.send(linked("G", 1))
    rig.exchange.send(report("L1-1"))
    rig.at(6).restart("another boot")
    rig.trader.send(cross(), linked("G", 2))
    assert rig.verdicts == ["rejected NO_RFQ", "held TOO_EARLY"]
    assert rig.at(30).exchange.one().at_ns == ns(11)


@pytest.mark.parametrize(
    ("legs", "verdict"),
    [
        ("600=ZCH7|624=1|600=ZCK7|624=2", "forwarded"),
        (f"600=ZCH7|624=1|600={CORN_OPTION}|624=2", "rejected PROTOCOL_INELIGIBLE"),
        ("600=ZCH7|624=1|600=ZCH7|609=OPT|612=450|624=2", "rejected UNKNOWN_INSTRUMENT"),
        ("600=ZCH7|624=1|600=NOSUCH|624=2", "rejected UNKNOWN_INSTRUMENT"),
    ],
)
def test_a_spread_is_learned_across_restarts_and_reloads(rig, legs, verdict):
    rig.trader.send(f"35=c|320=C1|321=1|555=2|{legs}")
    rig.restart()
    rig.exchange.send(f"35=d|320=C1|322=D1|323=2|55={SPREAD}|48=77")
    rig.restart()
    rig.gateway.reload(rig.reference(), rig.now)
    rig.trader.send(linked("G", 1, symbol=SPREAD))
    rig.exchange.send(report("L1-1"))
    rig.at(6).trader.send(linked("G", 2).replace(f"55={CRUDE}", "48=77"))
    assert rig.verdicts[-1] == verdict


def test_only_the_exchange_defines_a_spread(rig):
    legs = f"55={SPREAD}|48=77|555=1|600={INDEX_OPTION}"
    rig.trader.send(f"35=d|320=C1|323=2|{legs}")
    rig.exchange.send(f"35=d|320=C1|323=5|{legs}")
    rig.trader.send(cross(symbol=SPREAD))
    assert rig.verdicts == ["rejected UNKNOWN_INSTRUMENT"]


def test_symbol_and_security_id_match_each_others_rfqs(make):
    listed = f"symbol,product_group,kind,security_id\n{CORN_OPTION},cbot-agriculture,option,42\n"
    rig = make(instruments=["listed.csv"], files={"listed.csv": listed}, rfq_ack=False)
    rig.trader.send("35=R|131=Q1|146=1|48=42")
    rig.at(6).trader.send(cross("X1", INDEX_OPTION, "48=42"), cross("X2"))
    assert rig.verdicts == ["rejected MALFORMED_CROSS", "forwarded"]


def test_ilink_names_the_instrument_in_107(make):
    rig = make(dialect="ilink2", auto_rfq=True)
    rig.trader.send(cross(symbol="ES", extra=f"107={CORN_OPTION}|1028=N", cross_type=20))
    assert rig.exchange.one().pick(35, 55, 107, 54, 1028) == ("R", "ES", CORN_OPTION, "8", "N")
    assert rig.trader.take()[0].pick(20, 107) == ("0", CORN_OPTION)


def halt(rig, where, scope):
    rig.guard.set_halt(where, scope, rig.now)
    rig.flush()


def test_a_halt_of_crosses_ends_holds_and_lets_orders_pass(rig):
    rig.quoted().trader.send(cross())
    halt(rig, EVERYWHERE, Halt.CROSSES)
    rig.trader.send(cross("X2", INDEX_OPTION), linked("G", 1), order())
    assert (rig.verdicts[1:], rig.exchange.one()[11]) == (["rejected HALTED"] * 3, "O1")


@pytest.mark.parametrize("mode", ["enforce", "monitor"])
def test_a_full_halt_lets_cancels_pass_and_survives_a_restart(make, mode):
    rig = make(routes={"a": {}, "b": {}}, mode=mode)
    halt(rig, "a", Halt.ORDERS)
    rig.restart()
    for trader in rig.traders.values():
        trader.send(order(), replace("O0", "O2"), cross(symbol=INDEX_OPTION), cancel("O0"))
    assert [(it[35], it.reason) for it in rig.trader.take()] == [(kind, "HALTED") for kind in "jj88"]
    assert ["".join(it[35] for it in exchange.take()) for exchange in rig.exchanges.values()] == ["F", "DGsF"]
    halt(rig, "a", None)
    rig.restart()
    rig.trader.send(order())
    assert rig.exchange.one()[35] == "D"


def test_the_limit_on_holds(make):
    rig = make(limits={"holds_per_route": 1}, auto_rfq=True)
    rig.trader.send(cross("X1"), cross("X2"), worked("G", "X3"), cross("X4", INDEX_OPTION))
    assert rig.verdicts == ["held TOO_EARLY", *["rejected LIMIT_EXCEEDED"] * 2, "forwarded"]
    assert [it[35] for it in rig.exchange.take()] == ["R", "s"]


def test_the_limit_on_rfqs(make):
    rig = make(limits={"rfqs_per_route": 1})
    rig.quoted().trader.send(rfq("Q2"))
    assert rig.trader.one().reason == "LIMIT_EXCEEDED"
    rig.at(61).quoted("Q3")


def test_the_limit_on_rate_spares_cancels(make):
    rig = make(limits={"messages_per_s": 2})
    rig.trader.send(order("O1"), order("O2"), order("O3"), cancel("O1"))
    rig.at(1).trader.send(order("O4"))
    assert [it[11] for it in rig.exchange.take()] == ["O1", "O2", "K1", "O4"]
    assert rig.trader.one().pick(379) == ("O3",)
