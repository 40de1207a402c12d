"""Messages that are legal, but unlike those of our own trader and simulator."""

import pytest

from gateway.guard.tables import books as watch
from gateway.rulebook.instruments.directory import Instrument
from gateway.rulebook.instruments.identifiers import Identifiers
from gateway.rulebook.terms import Kind
from tests.guard.test_two_orders import first_order_rests
from tests.proxy.fix.test_route import resend
from tests.support.instruments import resolve
from tests.support.quickfix_dictionary import STOCK_DIR, validate
from tests.support.rig import (
    CORN_OPTION,
    CRUDE,
    INDEX_OPTION,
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

# What the exchange says


def test_with_no_acknowledgements_a_quote_does_not_move_the_window(make):
    rig = make(rfq_ack=False)
    rig.trader.send(rfq())
    rig.at(26).exchange.send("35=S|131=Q1|117=P")
    rig.trader.send(cross())
    assert rig.verdicts == ["forwarded"]


@pytest.mark.parametrize("refusal", ["35=8|548=X1|39=8", "35=j|372=s|379=X1|380=0", "35=j|379=X1|380=0"])
def test_a_cross_may_be_refused_by_its_own_id_alone(rig, refusal):
    rig.quoted().at(6).trader.send(cross("X1"))
    rig.exchange.send(refusal)
    rig.trader.send(cross("X2"))
    assert rig.verdicts == ["forwarded", "forwarded"]


def test_a_first_order_can_be_matched_again_when_the_exchange_refuses_the_second(rig):
    first_order_rests(rig).at(6).trader.send(linked("G", 2))
    rig.exchange.send(report("L1-2", "8"))
    rig.trader.send(linked("G", 2).replace("11=L1-2", "11=AGAIN"))
    assert rig.verdicts == ["forwarded", "forwarded"]


def test_a_cross_that_was_not_resent_can_be_sent_again_as_its_report_says(make):
    rig = make(rfq_ack=False)
    rig.trader.send(rfq())
    rig.at(6).trader.send(cross("X1"))
    resend(rig.exchange, 2)
    assert rig.trader.take()[0][58].endswith("send the cross again")
    rig.trader.send(cross("X2"))
    assert (rig.at(30).exchange.one()[548], rig.exchange.history[-1].at_ns) == ("X2", ns(11.25))


def test_a_replace_that_is_refused_after_a_restart_leaves_the_first_order_good(rig):
    first_order_rests(rig).trader.send(replace("L1-1", "NEW"))
    rig.restart()
    rig.exchange.send("35=9|11=NEW|41=L1-1|39=0|434=2")
    rig.at(6).trader.send(linked("G", 2))
    assert rig.verdicts == ["forwarded"]


@pytest.mark.parametrize("answer", [report("NEW", "2", "41=O1"), "35=9|11=NEW|41=O1|39=0|434=2"])
def test_a_replace_that_has_filled_or_never_stood_is_not_met(rig, answer):
    rig.trader.send(order(), replace("O1", "NEW", price="71"))
    rig.exchange.send(answer)
    rig.trader.send(order("O2", side=2, price="71"))
    assert rig.verdicts == []


@pytest.mark.parametrize(
    ("dialect", "asked", "answered", "kind"),
    [
        ("fix44", f"600={CORN_OPTION}", "555=1|600=[N/A]|602=77", Kind.OPTION),
        ("ilink2", f"600={CORN_OPTION}", "", Kind.OPTION),
        ("ilink2", f"600=ZC|620={CORN_OPTION}", "", Kind.OPTION),
        ("fix44", "600=ZCH7|602=77|609=OPT", "", None),
        ("fix44", "600=ZCH7|612=450", "", None),
        ("fix44", "600=ZCH7|612=0", "", Kind.FUTURE),
    ],
)
def test_the_ways_to_name_a_leg(make, dialect, asked, answered, kind):
    rig = make(dialect=dialect)
    rig.trader.send(f"35=c|320=C|555=1|{asked}")
    rig.exchange.send(f"35=d|320=C|323=2|48=1|{answered}")
    learned = resolve(rig.guard.reference.instruments, None, "1")
    assert (learned and learned.kind) is kind


# What the trader says


@pytest.mark.parametrize(
    ("text", "own_id"),
    [
        ("35=R|131=Q|11=O", "Q"),
        ("35=E|66=L|73=1|11=O", "L"),
        ("35=S|131=Q|117=P", "P"),
        ("35=AE|571=T|11=O", "T"),
        ("35=AF|584=M", "M"),
        ("35=u|548=X2|551=X1|11=K", "X2"),
        (cancel("O1"), "K1"),
    ],
)
def test_a_refusal_names_the_messages_own_id(rig, text, own_id):
    rig.exchange.drop()
    rig.trader.send(text)
    assert rig.trader.one()[379] == own_id


@pytest.mark.parametrize("answer", ["35=Q|37=NONE|17={}|127=D|54=1|38=73", "35=j|372=8|379={}|380=0"])
def test_an_answer_to_the_gateways_own_report_stays_away_from_the_exchange(rig, answer):
    rig.quoted().trader.send(cross())
    rig.trader.send(answer.format(rig.trader.take()[0][17]), answer.format("E"))
    assert "=E|" in rig.exchange.one().text


@pytest.mark.parametrize("text", ["35=AC|11=O1|54=8", "35=E|66=L|73=2|11=O1|54=1|11=O2|54=8"])
def test_no_kind_of_order_is_both_sides(rig, text):
    rig.trader.send(text)
    assert (rig.trader.one()[35], rig.exchange.take()) == ("j", [])


def test_a_stop_order_cannot_start_a_g_cross(rig):
    rig.trader.send(linked("G", 1).replace("40=2", "40=4|99=71"))
    assert (rig.trader.one().reason, rig.exchange.take()) == ("BAD_SEQUENCE", [])


def test_a_private_tag_does_not_end_the_sides(rig):
    text = cross(symbol=INDEX_OPTION).replace("1=SELLER|38=73", "38=73|453=1|448=P|20539=C|448=Q")
    rig.trader.send(text, cross("X2", INDEX_OPTION).replace("1=BUYER", "20539=C"))
    assert rig.verdicts == ["rejected MALFORMED_CROSS", "forwarded"]


def test_a_held_order_with_a_count_of_sides_does_not_stop_a_restart(rig):
    first_order_rests(rig).trader.send(linked("G", 2) + "|552=1")
    rig.restart()
    assert rig.verdicts == ["held TOO_EARLY", "cancelled"]


def test_a_worked_order_has_each_field_once(rig):
    rig.trader.send(worked("G").replace("1=BUYER", "58=own") + "|58=shared")
    assert [value for tag, value in rig.exchange.one().fields if tag == 58] == ["own"]


def test_a_monitor_makes_no_orders_of_a_cross_replace(make):
    rig = make(mode="monitor")
    rig.trader.send(worked("G").replace("35=s", "35=t|551=X0"))
    assert (rig.trader.one()[35], rig.exchange.take()) == ("j", [])


def test_replacing_a_held_crosss_own_first_order_is_not_trading_ahead(rig):
    first_order_rests(rig).trader.send(linked("G", 2), replace("L1-1", "NEW").replace("OTHER", "BUYER"))
    assert rig.verdicts == ["held TOO_EARLY"]


# What the gateway writes


def test_its_rfq_has_the_dictionarys_order_and_an_id_that_no_term_goes_into(make):
    asked = []
    for price in ("41.875", "42"):
        rig = make(auto_rfq=True)
        rig.trader.send(cross(extra="107=Corn|22=8|167=OPT|48=9").replace("41.875", price))
        asked.append(rig.exchange.one())
    assert [tag for tag, _ in asked[0].fields][-8:] == [146, 55, 48, 22, 167, 107, 60, 10]
    assert asked[0][131] == asked[1][131]


@pytest.mark.parametrize("dialect", ["fix42", "fix44", "fix50sp2"])
def test_stock_dictionaries_accept_every_kind_of_answer(make, dialect):
    rig = make(dialect=dialect, auto_rfq=True)
    rig.trader.send(
        cross().replace("35=s|", "35=s|50=OPERATOR|115=CLIENT|"),
        "35=H|11=X1-B",
        replace("X1-B", "NEW"),
        cancel("X1-S"),
        cross("X2", "NOSUCH").replace("55=", "48="),
        cross("X3").replace("38=73", "38=many"),
        "35=s",
        worked("G", "X4"),
    )
    rig.exchange.send(report("X4-B"))
    rig.at(6).exchange.send(report("X4-S", "8"))
    written = [it for it in rig.trader.take() if it.get(17) != "E"] + rig.exchange.take()
    assert {it.get(39, it[35]) for it in written} == {"A", "4", "8", "j", "R", "D"}
    assert all(45 in it for it in written if it[35] == "j")
    for message in written:
        fields = [field for field in message.fields[2:-1] if (dialect, field[0]) != ("fix42", 548)]
        body = "".join(f"{tag}={value}\x01" for tag, value in fields)
        head = f"8={message[8]}\x019={len(body)}\x01{body}"
        validate(dialect, f"{head}10={sum(head.encode()) % 256:03}\x01", STOCK_DIR)


@pytest.mark.parametrize("text", [cross(symbol=INDEX_OPTION), worked("G"), cancel("O1") + "|20540=L"])
def test_a_password_in_a_message_that_is_rewritten_stays_out_of_the_journal(rig, text):
    rig.trader.send(f"{text.rstrip('|')}|554=hunter2")
    assert rig.exchange.one()[554] == "hunter2"
    kept = b"".join(path.read_bytes() for path in (rig.folder / "state").rglob("*") if path.is_file())
    assert b"554=********" in kept
    assert b"hunter2" not in kept


def test_no_notice_quotes_the_exchange(make):
    rig = make(reset_on_logon=True)
    rig.trader.send(order())
    rig.trader.drop()
    rig.exchange.send("35=3|45=2|58=price 70.5 is off tick")
    rig.trader.next_out = 1
    rig.trader.log_on("141=Y")
    (lost,) = [notice for notice in rig.notices if "reject" in notice.event]
    assert "70.5" not in lost.detail


# Limits


def test_an_rfq_has_to_be_small_enough_to_remember(rig):
    rig.trader.send(rfq("Q" * 257), rfq(extra="200=" + "9" * 257), rfq("Q" * 256, extra="58=" + "x" * 999))
    assert ([it[35] for it in rig.trader.take()], len(rig.exchange.take())) == (["j", "j"], 1)


def test_a_low_limit_on_holds_loses_no_cross(make):
    rig = make(limits={"holds_per_route": 1}).quoted("Q1").quoted("Q2")
    rig.at(6).trader.send(cross("X1"), cross("X2"))
    assert [it[548] for it in resend(rig.exchange, 4)] == ["X1", "X2"]


def test_first_orders_that_are_done_with_are_forgotten_first(make):
    rig = first_order_rests(make(limits={"holds_per_route": 2}))
    rig.trader.send(linked("G", 1, "L2"), cancel("L2-1"), linked("G", 1, "L3"))
    rig.at(6).trader.send(linked("G", 2))
    assert rig.verdicts == ["forwarded"]


def test_idle_books_are_dropped_however_they_were_opened(rig):
    books = rig.guard._tables.books.of_firm("ACME")

    def find(symbol):
        return books.find(symbol, Identifiers(symbol), rig.now.wall_ns)

    busy, idle = find(CRUDE), find("CLG7")
    rig.trader.send(order())
    for count in range(watch._MAX_BOOKS):
        books.book_of(Instrument(str(count), "nymex-energy", Kind.FUTURE, identity=str(count)))
    assert (find(CRUDE) is busy, find("CLG7") is idle) == (True, False)
