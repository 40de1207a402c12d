"""What a FIX request becomes, and what is refused."""

from decimal import Decimal

import pytest

from tests.proxy.translating.messages import LONG_ID, answer, cancel, cross, order, replace, resting, rfq
from tests.support import translating_rig as ids
from tests.support.translating_rig import DEFAULTS, SimulatedRig


def parties(details):
    return {it.integer("PartyDetailRole"): it.text("PartyDetailID") for it in details.group("NoPartyDetails")}


def pick(frame, *names):
    return tuple(map(frame.get, names))


def test_an_order_goes_behind_its_party_details(make, dialect):
    rig = make(dialect=dialect)
    rig.trader.send(order(dialect=dialect, extra="59=1|204=1|1031=Y"))
    details, request = rig.exchange.take()
    assert parties(details) == {1: "001", 118: "DESK1", 24: "FUND"}
    assert pick(details, "PartyDetailsListReqID", "ClearingAccountType", "CustOrderHandlingInst") == (
        0,
        1,
        "Y",
    )
    assert pick(request, "ClOrdID", "SecurityID", "Side", "OrderQty") == ("O1", ids.CRUDE, 1, 10)
    assert pick(request, "OrdType", "Price", "TimeInForce") == ("2", Decimal(7050), 1)
    assert pick(request, "SenderID", "Location", "ManualOrderIndicator") == ("DESK1", "US,IL", 0)


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ("40=1", {"OrdType": "1", "Price": None}),
        ("40=4|44=-1.5|99=2", {"OrdType": "4", "Price": Decimal("-1.5"), "StopPx": 2}),
        ("40=2|44=0.000000001", {"Price": Decimal("1e-9")}),
        ("40=2|44=1.5000000000000", {"Price": Decimal("1.5")}),
        ("40=2|44=1|59=4", {"TimeInForce": 3, "MinQty": 10}),
        ("40=2|44=1|59=6|432=20270104", {"TimeInForce": 6, "ExpireDate": 20822}),
        ("40=2|44=1|111=2|110=1", {"DisplayQty": 2, "MinQty": 1}),
        ("40=2|44=1|58=a note|21=1|15=USD", {"Price": 1}),
    ],
)
def test_the_terms_of_an_order(make, terms, expected):
    rig = make()
    rig.trader.send(order(terms=f"54=1|38=10.0|{terms}").replace("|21=1", "", 1))
    request = rig.request()
    assert {name: request.get(name) for name in expected} == expected


def test_a_requests_own_sender_outranks_the_defaults(make):
    rig = make(defaults=DEFAULTS | {"manual": True})
    rig.trader.send(order("O1"), order("O2", "1028=N").replace("35=D", "35=D|50=ANN|142=GB"))
    senders = [pick(it, "SenderID", "Location", "ManualOrderIndicator") for it in rig.requests()]
    assert senders == [("DESK1", "US,IL", 1), ("ANN", "GB", 0)]


def test_an_account_goes_by_its_registered_id_and_is_never_dropped(make):
    rig = make(defaults=DEFAULTS | {"party_details_id": 7}, accounts={"FUND": 8})
    rig.trader.send(order("O1"), order("O2").replace("|1=FUND", ""), order("O3").replace("FUND", "OTHER"))
    listed, without, details, unlisted = rig.exchange.take()
    assert [it.integer("PartyDetailsListReqID") for it in (listed, without, unlisted)] == [8, 7, 0]
    assert parties(details)[24] == "OTHER"


def test_an_account_in_a_party_group_is_sent_and_reported(make):
    rig = make()
    rig.trader.send(order(extra="453=2|448=FUND|447=D|452=24|448=ANN|447=D|452=11").replace("|1=FUND", ""))
    details, request = rig.exchange.take()
    rig.exchange.send(answer(request))
    assert parties(details)[24] == rig.trader.one()[1] == "FUND"


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (("40=2", "40=P"), "OrdType (40)"),
        (("44=7050", "44=7050.0000000001"), "Price (44)"),
        (("44=7050", "44=99999999999"), "Price (44)"),
        (("40=2", "40=4|99=1e3"), "StopPx (99)"),
        (("|44=7050", ""), "Price (44)"),
        (("38=10", "38=1.5"), "OrderQty (38)"),
        (("38=10", "38=4294967296"), "OrderQty (38)"),
        (("38=10", "38=-1"), "OrderQty (38)"),
        (("54=1", "54=5"), "Side (54)"),
        (("40=2", "40=2|59=7"), "TimeInForce (59)"),
        (("40=2", "40=2|59=6"), "ExpireDate (432)"),
        (("40=2", "40=2|59=6|432=20270230"), "ExpireDate (432)"),
        (("40=2", "40=2|18=G"), "ExecInst (18)"),
        (("40=2", "40=2|111=2|210=3"), "MaxShow (210)"),
        (("40=2", "40=2|211=1"), "tag 211"),
        (("40=2", "40=2|7777=X"), "tag 7777"),
        (("40=2", "40=2|207=XLON"), "SecurityExchange (207)"),
        (("55=CLF7", "55=CLZ8"), "tag 55 or 48"),
        (("1=FUND", "1=AN ACCOUNT OF OVER TWENTY"), "Account (1)"),
        (("35=D", "35=D|142=CHICAGO"), "SenderLocationID (142)"),
    ],
)
def test_what_cannot_be_expressed_is_refused_by_name(make, change, named):
    rig = make()
    rig.trader.send(order().replace(*change))
    refusal = rig.trader.one()
    assert (refusal.pick(35, 11, 39), refusal.reason) == (("8", "O1", "8"), "UNTRANSLATABLE")
    assert named in refusal[58]
    assert not rig.exchange.take()


def test_a_request_with_no_operator_is_refused(make):
    rig = make(defaults={})
    rig.trader.send(order())
    assert (
        "SenderSubID (50) is missing; send it, or have route.exchange.defaults.operator"
        in rig.trader.one()[58]
    )


def test_a_tag_is_dropped_only_if_the_config_says_so(make):
    rig = make(exchange={"ignore_tags": [7777]})
    rig.trader.send(order(extra="7777=X"))
    assert rig.request().text("ClOrdID") == "O1"


@pytest.mark.parametrize(
    "message", ["35=V|262=M1", "35=E|66=L1|394=3|68=1|73=1|11=O1|67=1|55=CLF7|54=1|38=1"]
)
def test_a_message_type_with_no_translation_is_refused(make, message):
    rig = make(refusals="business")
    rig.trader.send(message)
    assert rig.trader.one().pick(35, 380) == ("j", "3")
    assert not rig.exchange.take()


@pytest.mark.parametrize(
    ("naming", "security_id"),
    [
        ("55=CLF27", ids.CRUDE),
        ("55=CL|167=FUT|200=202701", ids.CRUDE),
        ("55=[N/A]|48=2002|22=8", ids.CRUDE_MARCH),
        ("55=OZC|167=OPT|200=202703|201=1|202=450", ids.CORN_OPTION),
        ("55=[N/A]|48=999|22=8", 999),
    ],
)
def test_any_naming_that_the_guard_knows_finds_the_id(make, naming, security_id):
    rig = make()
    rig.trader.send(order().replace("55=CLF7", naming))
    request = rig.request()
    assert request.integer("SecurityID") == security_id
    rig.exchange.send(answer(request))
    assert f"|{naming}|" in rig.trader.one().text


def test_display_prices_are_scaled_exactly_both_ways(make):
    rig = make(exchange={"prices": "display"})
    request = resting(rig, terms="54=1|38=10|40=2|44=70.505")
    assert request.price("Price") == Decimal("7050.5")
    assert rig.trader.history[-1][44] == "70.505"
    rig.trader.send(order("O2", symbol="CLM7"))
    assert "DisplayFactor (9787)" in rig.trader.one()[58]


def test_a_change_names_its_order_by_order_id_once_it_has_one(make):
    rig = make()
    rig.trader.send(order(LONG_ID), cancel(LONG_ID))
    request, early = rig.requests()
    assert pick(early, "OrderID", "ClOrdID") == (None, request.text("ClOrdID"))
    rig.exchange.send(answer(request))
    rig.trader.send(replace(LONG_ID, "O2"))
    assert pick(rig.request(), "OrderID", "ClOrdID", "OrderQty", "OFMOverride") == (77, "O2", 12, 1)


@pytest.mark.parametrize(
    ("changes", "named"), [({"symbol": "CLH7"}, "tag 55"), ({"terms": "54=2|38=1|40=2|44=1"}, "Side (54)")]
)
def test_a_replace_cannot_make_it_another_order(make, changes, named):
    rig = make()
    resting(rig)
    rig.trader.send(replace("O1", "O2", **changes))
    refusal = rig.trader.one()
    assert refusal.pick(35, 41, 39) == ("9", "O1", "0")
    assert named in refusal[58]


def test_no_field_stops_a_cancel(make):
    rig = make()
    resting(rig)
    rig.trader.send(cancel("O1", extra="7777=X|44=junk", symbol="UNKNOWN", side=2))
    assert pick(rig.request(), "OrderID", "SecurityID", "Side") == (77, ids.CRUDE, 1)


def test_a_request_about_an_unknown_order_is_answered_here(make, dialect):
    rig = make(dialect=dialect)
    rig.trader.send(cancel("O1"), replace("O1", "O2"), "35=H|11=O1|55=CLF7|54=1")
    answers = [it.pick(35, 39, 102, 434) for it in rig.trader.take()]
    assert answers == [("9", "8", "1", "1"), ("9", "8", "1", "2"), ("8", "8", None, None)]
    assert not rig.exchange.take()


def test_an_order_that_the_journal_lacks_can_be_cancelled_by_its_order_id(make):
    rig = make()
    rig.trader.send(cancel(LONG_ID, extra="37=4242"))
    request = rig.request()
    assert request.get("OrderID") == 4242
    rig.exchange.send(answer(request, 534, OrderQty=10, CumQty=4, Price=Decimal(7050)))
    assert rig.trader.one().pick(11, 41, 39, 14, 151) == ("K1", LONG_ID, "4", "4", "0")


def test_the_id_of_an_open_order_gets_that_orders_status(make):
    rig = make()
    resting(rig)
    rig.trader.send(order(terms="54=1|38=99|40=2|44=1"))
    assert rig.trader.one().pick(150, 39, 38) == ("I", "0", "10")
    assert not rig.exchange.take()


def test_a_flagged_copy_is_not_sent_again(make):
    rig = make()
    request = resting(rig)
    rig.exchange.send(answer(request, 534))
    rig.trader.take()
    rig.restart()
    rig.trader.send(order().replace("35=D", "35=D|97=Y"))
    assert rig.trader.one().pick(150, 39) == ("I", "4")
    rig.trader.send(order())  # with no flag, it is a new order under an old ID
    assert rig.request().template == 514


@pytest.mark.parametrize(("cross_type", "template"), [(20, 566), (21, 566), (3, 544)])
def test_a_cross_goes_with_its_buy_side_first(make, cross_type, template):
    rig = make()
    rig.trader.send(rfq("an RFQ"))
    rig.exchange.send(answer(rig.request(), 546, QuoteStatus=0))
    text = cross("a cross", "OZCH7 C0450" if cross_type == 20 else "ESH7 C6000", cross_type)
    buy, sell = "54=1|11=a cross-B|1=BUYER|38=5", "54=2|11=a cross-S|1=SELLER|38=5"
    assert f"{buy}|{sell}" in text
    rig.at(6).trader.send(text.replace(f"{buy}|{sell}", f"{sell}|{buy}"))
    buyer, seller, request = rig.exchange.take()
    assert (request.template, int(request.get("CrossType"))) == (template, cross_type)
    assert [it.text("ClOrdID") for it in request.group("NoSides")] == ["a cross-B", "a cross-S"]
    assert (parties(buyer)[24], parties(seller)[24]) == ("BUYER", "SELLER")
    rig.exchange.send(answer(request, side=0, OrderID=1), answer(request, side=1, OrderID=2))
    heard = [it.pick(131, 548, 1, 54) for it in rig.trader.take()]
    assert heard == [
        ("an RFQ", None, None, None),
        (None, "a cross", "BUYER", "1"),
        (None, "a cross", "SELLER", "2"),
    ]


@pytest.mark.parametrize("extra", ["", "20539=G"])
def test_a_cross_that_cannot_be_translated_is_never_held(make, extra):
    rig = make()
    rig.trader.send(
        cross(symbol="CLF7", cross_type=3, extra=extra, first=bool(extra) * 1).replace("SELLER", "S" * 21)
    )
    assert [(it[39], it.reason) for it in rig.trader.take()] == [("8", "UNTRANSLATABLE")] * 2
    assert rig.verdicts == ["rejected UNTRANSLATABLE"]
    assert not rig.at(30).exchange.take()


def test_a_hold_whose_instrument_loses_its_id_is_rejected(make):
    rig = make()
    rig.trader.send(rfq())
    rig.exchange.send(answer(rig.request(), 546, QuoteStatus=0))
    rig.trader.send(cross())
    rig.trader.take()
    (rig.folder / "instruments.csv").write_text(ids.INSTRUMENTS.replace("option,2003", "option,"))
    rig.gateway.reload(rig.reference(), rig.now)
    assert [(it[39], it.reason) for it in rig.at(6).trader.take()] == [("8", "UNTRANSLATABLE")] * 2
    assert rig.verdicts[-1] == "rejected UNTRANSLATABLE"
    assert not rig.exchange.take()


def test_the_gateways_own_rfq_is_translated_and_its_answer_kept_back(make):
    rig = make(auto_rfq=True)
    rig.trader.send(cross())
    rig.exchange.send(answer(rig.request(), 546, QuoteStatus=0))
    assert [it[39] for it in rig.trader.take()] == ["A", "A"]
    assert rig.at(6).request().template == 566


def test_a_cancel_of_a_cross_becomes_a_cancel_of_each_side(make):
    rig = make()
    rig.trader.send(cross(symbol="ESH7 C6000", cross_type=3))
    request = rig.request()
    rig.exchange.send(answer(request, side=0, OrderID=1), answer(request, side=1, OrderID=2))
    sides = "54=1|41=X1-B|11=K1|38=5|54=2|41=X1-S|11=K2|38=5"
    rig.trader.send(f"35=u|548=X2|551=X1|549=3|550=0|552=2|{sides}|55=ESH7 C6000|60=<NOW>")
    assert [pick(it, "OrderID", "ClOrdID") for it in rig.requests()] == [(1, "K1"), (2, "K2")]


def test_the_open_orders_are_bounded_and_none_is_forgotten(make):
    rig = make()
    table = rig.gateway.routes.by_name["desk"].translation.orders
    resting(rig)
    table.open.update({-key: table.open[1] for key in range(1, 100_000)})
    rig.trader.send(order("O2"), cancel("O1"))
    assert rig.trader.one().reason == "LIMIT_EXCEEDED"
    assert rig.request().template == 516


@pytest.mark.parametrize("dialect", ["fix44", "fix50sp2", "ilink2"])
def test_a_spread_is_defined_and_then_crossed_as_its_legs_allow(make, dialect):
    rig, tag = make(SimulatedRig, dialect=dialect), 620 if dialect == "ilink2" else 600
    root = "600=ES|" if dialect == "ilink2" else ""
    legs = [f"{root}{tag}=ESH7 C6{number}00|623={number + 1}|624={number + 1}" for number in (0, 1)]
    rig.trader.send(f"35=c|320=a spread|321=1|555=2|{'|'.join(legs)}")
    defined = rig.trader.one()
    assert defined.pick(35, 320, 323, 555) == ("d", "a spread", "2", "2")
    rig.trader.send(cross("X1", f"{defined[55]}|48={defined[48]}|22=8", 3, "20539=G", first=1))
    assert rig.verdicts == ["rejected PROTOCOL_INELIGIBLE"]  # its legs are options
