"""What each of the exchange's answers becomes."""

from decimal import Decimal

import pytest

from tests.proxy.translating.messages import (
    LONG_ID,
    answer,
    cancel,
    cross,
    fill,
    order,
    replace,
    resting,
    rfq,
)
from tests.support import translating_rig as ids
from tests.support.binary_rig import frame

STATE = (11, 41, 150, 39, 38, 14, 151, 6)


def test_the_life_of_an_order(make, dialect):
    rig, is_42 = make(dialect=dialect), dialect in ("fix42", "ilink2")
    request = resting(rig, LONG_ID)
    rig.exchange.send(fill(request, 1, "7050", 1), fill(request, 2, "7049", 3))
    rig.trader.send(replace(LONG_ID, f"{LONG_ID}!", dialect=dialect))
    changed = rig.request()
    rig.exchange.send(
        answer(changed, 565, CumQty=3, LeavesQty=7), answer(changed, 531, CumQty=3, LeavesQty=9)
    )
    rig.trader.send(cancel(f"{LONG_ID}!", dialect=dialect))
    rig.exchange.send(answer(rig.request(), 534, OrderQty=12, CumQty=3, Price=Decimal(7051)))
    reports, trade, average = rig.trader.take(), "1" if is_42 else "F", "7049.333333333"
    assert [it.pick(*STATE) for it in reports] == [
        (LONG_ID, None, trade, "1", "10", "1", "9", "7050"),
        (LONG_ID, None, trade, "1", "10", "3", "7", average),
        (f"{LONG_ID}!", LONG_ID, "E", "E", "10", "3", "7", average),
        (f"{LONG_ID}!", LONG_ID, "5", "1", "12", "3", "9", average),
        ("K1", f"{LONG_ID}!", "4", "4", "12", "3", "0", average),
    ]
    symbol = ("CL", "CLF7") if dialect == "ilink2" else ("CLF7", None)
    assert {it.pick(37, 1, 54, 55, 107) for it in reports} == {("77", "FUND", "1", *symbol)}
    assert [it.pick(32, 31) for it in reports[:2]] == [("1", "7050"), ("2", "7049")]


def test_a_report_goes_back_to_the_orders_sender(make):
    rig = make()
    rig.trader.send(order().replace("35=D", "35=D|50=ANN|115=CLIENT"))
    rig.exchange.send(answer(rig.request()))
    assert rig.trader.one().pick(57, 128) == ("ANN", "CLIENT")


def test_replaces_that_overlap_each_get_their_own_answer(make):
    rig = make()
    request = resting(rig)
    rig.trader.send(replace("O1", "O2"), replace("O2", "O3"), cancel("O3"))
    first, second, third = rig.requests()
    rig.exchange.send(
        answer(first, 536, Text="no", CxlRejReason=2045),
        fill(request, 1, "7050", 1),
        answer(second, 531, CumQty=1, LeavesQty=11),
        answer(third, 534, OrderQty=12, CumQty=1),
    )
    heard = rig.trader.take()
    assert [it.pick(35, 11, 41, 39) for it in heard] == [
        ("9", "O2", "O1", "0"),
        ("8", "O1", None, "1"),
        ("8", "O3", "O1", "1"),
        ("8", "K1", "O3", "4"),
    ]
    assert heard[0].pick(434, 58) == ("2", "no (Globex code 2045)")


def test_a_cancel_that_loses_to_a_fill_is_too_late(make):
    rig = make()
    request = resting(rig)
    rig.trader.send(cancel("O1"))
    rig.exchange.send(fill(request, 10, "7050", 10), answer(rig.request(), 535, CxlRejReason=2045))
    assert rig.trader.take()[1].pick(35, 11, 41, 39, 102) == ("9", "K1", "O1", "2", "0")


def test_a_cancel_of_the_exchanges_says_why(make):
    rig = make()
    rig.exchange.send(answer(resting(rig), 534, ExecRestatementReason=103))
    report = rig.trader.one()
    assert report.pick(11, 41, 39) == ("O1", None, "4")
    assert "self-match prevention" in report[58]


@pytest.mark.parametrize(("time_in_force", "status"), [(3, "4"), (0, "C")])
def test_an_elimination(make, time_in_force, status):
    rig = make()
    rig.exchange.send(answer(resting(rig, extra=f"59={time_in_force}"), 524))
    assert rig.trader.one().pick(150, 39, 151) == (status, status, "0")


def test_the_exchanges_text_stays_in_its_field(make):
    rig = make()
    rig.trader.send(order())
    rig.exchange.send(answer(rig.request(), 523, OrderID=0, Text="no\x0139=2", OrdRejReason=7))
    assert rig.trader.one().pick(37, 39, 58) == ("NONE", "8", "no 39=2 (Globex code 7)")


def test_a_bust_and_a_correction(make, dialect):
    rig = make(dialect=dialect)
    request = resting(rig)
    rig.exchange.send(fill(request, 2, "7040", 2, ExecID="F1"), fill(request, 3, "7050", 5, ExecID="F2"))
    rig.trader.take()
    rig.restart()
    corrected = {"ExecType": "G", "OrdStatus": "G", "LastQty": 3, "LastPx": Decimal(7045)}
    busted = {"ExecType": "H", "OrdStatus": "H", "LastQty": 2, "LastPx": Decimal(7040)}
    rig.exchange.send(
        answer(request, 548, ExecRefID="F2", **corrected),
        answer(request, 548, ExecRefID="F1", **busted),
        fill(request, 5, "7053", 10),
    )
    reports = rig.trader.take()
    assert [it.pick(19, 14, 151, 6) for it in reports] == [
        ("F2", "5", "5", "7043"),
        ("F1", "3", "5", "7045"),
        (None, "8", "0", "7050"),
    ]
    marks = {"fix42": [("2", "1"), ("1", "1")], "ilink2": [("2", "G"), ("1", "H")]}
    assert [it.pick(20, 150) for it in reports[:2]] == marks.get(dialect, [(None, "G"), (None, "H")])


def test_a_bust_in_an_older_schema_finds_its_fill_by_the_secondary_id(make):
    rig = make()
    request = resting(rig)
    rig.exchange.send(fill(request, 10, "7040", 10, ExecID="F1", SecExecID=5))
    terms = {"ExecType": "H", "OrdStatus": "H", "LastQty": 10, "LastPx": Decimal(7040), "ExecID": "B1"}
    rig.exchange.send(frame(548, 8, OrderID=77, SecurityID=ids.CRUDE, OrigSecondaryExecutionID=5, **terms))
    assert rig.trader.take()[1].pick(11, 19, 39, 14, 151, 6) == ("O1", "F1", "4", "0", "0", "0")


def test_a_fill_that_comes_twice_counts_once(make):
    rig = make()
    request = resting(rig)
    rig.exchange.send(*[fill(request, 2, "7050", 2)] * 2, fill(request, 1, "7050", 3))
    assert [it[14] for it in rig.trader.take()] == ["2", "3"]
    assert "a repeated fill was not passed on" in [it.event for it in rig.notices]


def test_a_spreads_legs_have_their_own_instruments_and_totals(make, dialect):
    rig = make(dialect=dialect, exchange={"prices": "display"})
    request = resting(rig, symbol="CLF7-CLH7", terms="54=1|38=10|40=2|44=-0.25")
    rig.exchange.send(
        fill(request, 4, "-25", 4, 526),
        fill(request, 4, "7025", 4, 527, SecurityID=ids.CRUDE, ExecID="L1"),
        fill(request, 4, "7050", 4, 527, SecurityID=ids.CRUDE_MARCH, Side=2),
        answer(request, 550, SecurityID=ids.CRUDE, ExecRefID="L1", ExecType="H", OrdStatus="H", LastQty=4),
    )
    assert [it.pick(442, 48, 54, 11, 1, 14, 151, 6) for it in rig.trader.take()] == [
        ("3", None, "1", "O1", "FUND", "4", "6", "-0.25"),
        ("2", "2001", "1", "O1", "FUND", "4", "6", "70.25"),
        ("2", "2002", "2", "O1", "FUND", "4", "6", "70.5"),
        ("2", "2001", "1", "O1", "FUND", "0", "6", "0"),
    ]


def test_a_report_on_an_order_that_the_journal_lacks_is_passed_on(make, dialect):
    rig = make(dialect=dialect)
    terms = {"OrderQty": 9, "LastQty": 2, "LastPx": Decimal(7), "CumQty": 2, "LeavesQty": 7, "Side": 2}
    rig.exchange.send(frame(525, ExecID="F1", ClOrdID="OLD", OrderID=5, SecurityID=ids.CRUDE, **terms))
    assert rig.trader.one().pick(11, 37, 55, 54, 39, 14, 151) == ("OLD", "5", "CLF7", "2", "1", "2", "7")
    rig.trader.send(cancel("OLD"))
    assert rig.request().get("OrderID") == 5


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        (order(LONG_ID), [("8", LONG_ID, "8")]),
        (cross(symbol="ESH7 C6000", cross_type=3), [("8", "X1-B", "8"), ("8", "X1-S", "8")]),
        (replace("O1", "O2"), [("9", "O2", "0")]),
        (cancel("O1"), [("9", "K1", "0")]),
        (rfq(), [("b", None, None)]),
        ("35=c|320=S1|321=1|555=2|600=CLF7|624=1|600=CLH7|624=2", [("d", None, None)]),
        ("35=q|11=M1|530=7|60=<NOW>", [("r", "M1", None)]),
        ("35=AF|584=M1|585=7", [("j", None, None)]),
        ("35=H|11=O1|55=CLF7|54=1", [("j", None, None)]),
    ],
)
@pytest.mark.parametrize("fate", ["rejected", "not applied"])
def test_a_request_that_did_not_enter_gets_the_answer_of_its_kind(make, message, expected, fate):
    rig = make()
    resting(rig)
    rig.trader.send(message)
    if fate == "rejected":
        rig.exchange.send(frame(521, RefSeqNum=rig.request().seq_num, Text="no"))
    else:
        rig.exchange.lose()
        rig.exchange.log_on()
    heard = rig.trader.take()
    assert [it.pick(35, 11, 39) for it in heard] == expected
    assert all(it[58].startswith("no" if fate == "rejected" else "EXCHANGE_UNAVAILABLE") for it in heard)


def test_refused_party_details_are_given_as_the_reason(make):
    rig = make()
    rig.trader.send(order())
    details, request = rig.exchange.take()
    rig.exchange.send(
        frame(521, RefSeqNum=details.seq_num, Text="bad account"), frame(521, RefSeqNum=request.seq_num)
    )
    assert rig.trader.one()[58].startswith("its party details were refused: bad account")


def test_a_refused_rfq_backs_no_cross(make):
    rig = make()
    rig.trader.send(rfq())
    rig.exchange.send(answer(rig.request(), 546, QuoteStatus=5))
    rig.at(6).trader.send(cross())
    assert [it.pick(35, 297, 39) for it in rig.trader.take()] == [("b", "5", None), *[("8", None, "8")] * 2]


@pytest.mark.parametrize(
    ("dialect", "message", "last"),
    [
        ("fix42", "35=q|11=M1|530=7|60=<NOW>", []),
        ("fix44", "35=q|11=M1|530=7|60=<NOW>", [("r", "M1", "2")]),
        ("fix50sp2", "35=q|11=M1|530=7|60=<NOW>", [("r", "M1", "2")]),
        ("fix50sp2", "35=CA|11=M1|1373=3|1374=7|60=<NOW>", [("BZ", "M1", "2")]),
        ("ilink2", "35=CA|11=M1|1373=3|1374=7|60=<NOW>", [("BZ", "M1", "2")]),
    ],
)
def test_a_mass_cancel_has_a_report_for_each_order(make, dialect, message, last):
    rig = make(dialect=dialect)
    resting(rig, "O1", 1)
    resting(rig, LONG_ID, 2)
    rig.trader.send(message)
    request = rig.request()
    for number in (1, 2):
        affected = [{"OrigCIOrdID": "", "AffectedOrderID": number, "CxlQuantity": 10}]
        terms = {"MassActionResponse": 1, "TotalAffectedOrders": 2, "LastFragment": number - 1}
        rig.exchange.send(answer(request, 562, NoAffectedOrders=affected, **terms))
    assert [it.pick(35, 11, 533) for it in rig.trader.take()] == [
        ("8", "O1", None),
        ("8", LONG_ID, None),
        *last,
    ]


def test_a_mass_status(make, dialect):
    rig = make(dialect=dialect)
    request = resting(rig, LONG_ID)
    rig.trader.send("35=AF|584=a request|585=7", "35=AF|584=M2|585=1|55=CLH7|107=CLH7")
    first, second = (it.integer("MassStatusReqID") for it in rig.requests())
    state = {"OrdStatus": "1", "CumQty": 4, "LeavesQty": 6, "LastRptRequested": 1}
    rig.exchange.send(
        answer(request, 532, MassStatusReqID=first, **state),
        frame(532, MassStatusReqID=second, OrdStatus="U", LastRptRequested=1),
    )
    found, none = rig.trader.take()
    assert (found.pick(11, 39, 14, 151), none.pick(11, 39)) == ((LONG_ID, "1", "4", "6"), ("NONE", "8"))
    if dialect != "fix42":
        assert (found.pick(584, 912), none.pick(584, 912)) == (("a request", "Y"), ("M2", "Y"))


def test_the_status_of_an_order_that_has_ended_is_the_gateways_record(make):
    rig = make()
    rig.exchange.send(fill(resting(rig), 10, "7050", 10))
    rig.trader.send("35=H|11=O1|790=S1|55=CLF7|54=1")
    assert rig.trader.take()[1].pick(150, 39, 790, 14, 6) == ("I", "2", "S1", "10", "7050")
    assert not rig.exchange.take()


def test_a_message_that_answers_nothing_is_logged(make):
    rig = make()
    rig.exchange.send(frame(563))
    assert "QuoteCancelAck (563)" in rig.notices[-1].detail


def test_a_report_repeats_what_the_dictionary_has_room_for(make, dialect):
    rig = make(dialect=dialect)
    naming = "48=2003|22=8|167=OPT|461=OCXXXX|200=202703|205=19|541=20270319|201=1|202=450|207=XCBT"
    terms = "59=6|432=20270104|99=1|110=1|111=2|210=2|1138=2|526=SECOND|9717=FIRST"
    resting(rig, symbol="OZCH7 C0450", extra=f"{naming}|{terms}")
    assert rig.trader.history[-1].pick(48, 202, 432, 111) == ("2003", "450", "20270104", "2")
