"""An RFQ backs a cross in the same instrument however each is named, and in no other."""

import pytest

from tests.support.rig import cross, linked, order, rfq, worked

SYMBOL = "LOH7 C7500"
COMPONENTS = "LO|167=OPT|200=202703|201=1|202=75|207=XNYM"
CALL = "600=LO|608=OCAFPS|610=202703|612=75|623=1|624=1"
OTHER_CALL = "600=LO|608=OCAFPS|610=202703|612=80|623=1|624=2"
HEADER = "symbol,product_group,kind,security_id,ric,bloomberg\n"
ON_FILE = {
    "files": {"own.csv": f"{HEADER}{SYMBOL},nymex-energy,option,42001234,LO7500C7,CLH7C 75 Comdty\n"},
    "instruments": ["own.csv"],
}
BARE_ROOTS = {
    "files": {"own.csv": f"{HEADER}LO,nymex-energy,option\nXYZ,nymex-energy,option\nES,cme-equity,future\n"},
    "instruments": ["own.csv"],
}
NAMINGS = [
    SYMBOL,
    "LOH27 C7500",
    COMPONENTS,
    "LO|461=OCAFPS|541=20270217|202=75.000",
    "LO|167=OOF|200=202703|541=20270217|201=1|202=75",
    "LOH7|201=1|202=75",
    f"{SYMBOL}|167=OPT|200=202703|201=1|202=75",
    "[N/A]|48=42001234|22=8",
    "LO|48=42001234",
    "[N/A]|48=LO7500C7|22=5",
    "[N/A]|48=clh7c  75 COMDTY|22=A",
    "LO7500C7",
]


def crossed(rig, quoted, named):
    """The last decision on a cross that follows its RFQ by 20 s."""
    rig.quoted(symbol=quoted).at(20)
    rig.trader.send(cross(symbol=named))
    return rig.decisions[-1]


@pytest.mark.parametrize("naming", NAMINGS)
def test_each_naming_backs_the_symbol_and_the_other_way_round(make, naming):
    for quoted, named in ((naming, SYMBOL), (SYMBOL, naming)):
        decision = crossed(make(**ON_FILE), quoted, named)
        assert (decision.verdict, decision.protocol, decision.rfq_id) == ("forwarded", "R", "Q1")


@pytest.mark.parametrize("dialect", ["fix42", "fix44", "fix50sp2"])
def test_an_energy_option_by_components_is_held_for_its_wait(make, dialect):
    rig = make(dialect=dialect).quoted(symbol=COMPONENTS)
    rig.trader.send(cross(symbol=COMPONENTS))
    assert rig.trader.take()[0].pick(39, 55, 167, 200, 201, 202) == ("A", "LO", "OPT", "202703", "1", "75")
    assert rig.at(15).exchange.take() == []
    assert rig.at(15.1).exchange.one()[35] == "s"
    decision = rig.decisions[-1]
    assert (decision.instrument, decision.product_group, decision.kind) == (SYMBOL, "nymex-energy", "option")


@pytest.mark.parametrize("settings", [{}, BARE_ROOTS], ids=["catalogue", "bare root on file"])
@pytest.mark.parametrize(
    ("quoted", "named"),
    [
        (COMPONENTS, COMPONENTS.replace("202=75", "202=80")),
        (COMPONENTS, COMPONENTS.replace("202=75", "202=7500")),
        (COMPONENTS, COMPONENTS.replace("201=1", "201=0")),
        (COMPONENTS, COMPONENTS.replace("202703", "203703")),
        (COMPONENTS, COMPONENTS.replace("202703", "202703w2")),
        (COMPONENTS, f"{COMPONENTS}|205=05"),
        (COMPONENTS, f"{COMPONENTS}|541=20270305"),
        (f"{COMPONENTS}|205=05", f"{COMPONENTS}|205=12"),
        (SYMBOL, "LO|461=OCAFPS|541=20270317|202=75"),  # the April option expires then
        (SYMBOL, f"{SYMBOL}|200=202704"),
        (SYMBOL, f"{SYMBOL}|555=2|{CALL}|{OTHER_CALL}"),
        (f"LO|555=2|{CALL}|{OTHER_CALL}", f"LO|555=2|{CALL}|{OTHER_CALL.replace('612=80', '612=85')}"),
        (f"LO|555=2|{CALL}|{OTHER_CALL}", f"LO|555=2|{CALL}|{OTHER_CALL.replace('624=2', '624=1')}"),
        (f"LO|555=2|{CALL}|{OTHER_CALL}", f"LO|555=2|{CALL}|{OTHER_CALL.replace('623=1', '623=2')}"),
    ],
)
def test_another_instrument_backs_nothing(make, settings, quoted, named):
    assert crossed(make(**settings), quoted, named).reason == "NO_RFQ"


@pytest.mark.parametrize("quoted", ["LO", "LO|200=202703", "LO|202=75|201=1", "LO|48=5"])
def test_an_rfq_for_a_bare_root_backs_no_contract(make, quoted):
    assert crossed(make(**BARE_ROOTS), quoted, COMPONENTS).reason == "NO_RFQ"


@pytest.mark.parametrize(
    ("quoted", "named"),
    [
        ("LO2H7 C7500", COMPONENTS.replace("202703", "202703w2")),
        ("LO2H7 C7500", "LO2|461=OCAFPS|200=20270312|202=75"),
        (f"LO|555=2|{CALL}|{OTHER_CALL}", f"[N/A]|555=2|{OTHER_CALL}|{CALL}"),
        (f"LO|555=2|{CALL}|{OTHER_CALL}", f"LO|555=2|600=LOH27 C8000|624=2|600={SYMBOL}|624=1"),
        ("DCF7-DCG7", "DC|555=2|600=DC|610=202702|624=2|600=DCF27|624=1"),
        ("DCF27", "DC|167=FUT|200=202701|201=0|202=0"),
        ("DCF27-DCG27", "DCF7-DCG7"),
        ("DC:BF F27-G27-H27", "DC:BF F7-G7-H7"),
    ],
)
def test_weeklies_spreads_and_years_are_joined(rig, quoted, named):
    assert crossed(rig, quoted, named).verdict == "forwarded"


def test_a_user_defined_spread_is_its_legs_even_after_a_restart(rig):
    rig.trader.send(f"35=c|320=S|321=1|555=2|{CALL}|{OTHER_CALL}")
    rig.restart()
    rig.exchange.send("35=d|320=S|323=2|55=UD:1|48=77")
    rig.restart()
    assert crossed(rig, "UD:1", f"LO|555=2|{OTHER_CALL}|{CALL}").verdict == "forwarded"


def test_an_rfq_keeps_its_identity_across_a_restart(rig):
    rig.quoted(symbol=COMPONENTS).restart()
    rig.at(20).trader.send(cross(symbol=SYMBOL))
    assert rig.verdicts == ["forwarded"]


def test_the_gateways_own_rfq_names_the_legs_and_hides_the_size(make):
    rig = make(auto_rfq=True)
    rig.trader.send(cross(symbol=f"LO|555=2|{CALL}|687=73|566=1.5|{OTHER_CALL}|687=73"))
    assert f"|555=2|{CALL}|{OTHER_CALL}|60=" in rig.exchange.one().text


@pytest.mark.parametrize("flip", [1, -1])
def test_an_unknown_scale_is_not_guessed_and_the_refusal_says_so(make, flip):
    namings = ("BZOH7 C7500", COMPONENTS.replace("LO", "BZO"))[::flip]
    refusal = crossed(make(), *namings)
    assert refusal.reason == "NO_RFQ"
    assert "how BZO spells that strike in a symbol is not known" in refusal.detail
    assert crossed(make(mode="monitor"), *namings).verdict == "undetermined"
    assert crossed(make(), namings[0], namings[0]).verdict == "forwarded"


def test_a_definition_gives_the_scale_and_the_expiry(make):
    line = "35=d|55=BZOH7 C7500|48=9|6937=BZO|167=OOF|207=XNYM|202=7500|9787=0.01|865=7|1145=20270126193000\n"
    for named in (COMPONENTS.replace("LO", "BZO"), "BZO|461=OCAFPS|541=20270126|202=75"):
        rig = make(files={"secdef.dat": line}, instruments=["secdef.dat"])
        assert crossed(rig, "BZOH7 C7500", named).verdict == "forwarded"


def test_an_rfq_under_an_id_that_is_not_on_file_is_named_in_the_refusal(rig):
    refusal = crossed(rig, "[N/A]|48=LO7500C7|22=5", SYMBOL)
    assert refusal.reason == "NO_RFQ"
    assert (
        "symbol,product_group,kind,ric: <Globex symbol>,<group>,<future or option>,LO7500C7" in refusal.detail
    )


@pytest.mark.parametrize("named", ["XYZH7 C100", "XYZ|167=OPT|200=202703|201=1|202=10"])
def test_the_line_in_a_refusal_fixes_it(make, named):
    refusal = crossed(make(), named, named)
    assert refusal.reason == "UNKNOWN_INSTRUMENT"
    columns, _, line = refusal.detail.partition("with the columns ")[2].partition(": ")
    files = {"own.csv": f"{columns}\n{line.replace('<group>', 'nymex-energy')}\n"}
    assert crossed(make(files=files, instruments=["own.csv"]), named, named).verdict == "forwarded"


@pytest.mark.parametrize("named", [f"{SYMBOL}|202=80", f"{SYMBOL}|201=0", f"{SYMBOL}|48=42001235"])
def test_fields_that_name_two_instruments_are_malformed(make, named):
    assert crossed(make(**ON_FILE), SYMBOL, named).reason == "MALFORMED_CROSS"


def test_an_id_is_read_by_its_source(make):
    files = {"own.csv": f"{HEADER}{SYMBOL},nymex-energy,option,42001234\n"}
    for named, verdict in (
        (f"{SYMBOL}|48=LO7500C7|22=5", "forwarded"),
        ("[N/A]|48=42001234|22=1", "rejected"),
    ):
        assert crossed(make(files=files, instruments=["own.csv"]), SYMBOL, named).verdict == verdict


@pytest.mark.parametrize("settings", [{}, BARE_ROOTS])
@pytest.mark.parametrize("symbol", ["ES", "ESH7", "ESH7-ESM7"])
def test_one_option_leg_makes_it_an_option(make, settings, symbol):
    rig = make(**settings)
    legs = "555=2|600=ES|609=OPT|610=202703|612=6000|1358=1|624=1|600=ES|609=FUT|610=202703|624=2"
    rig.trader.send(worked("G", symbol=f"{symbol}|{legs}"))
    assert rig.verdicts == ["rejected PROTOCOL_INELIGIBLE"]
    assert rig.exchange.take() == []


@pytest.mark.parametrize(("mode", "verdict"), [("enforce", "forwarded"), ("monitor", "compliant")])
@pytest.mark.parametrize("named", ["ESH7|207=XEUR", "CL|207=XNYS", f"{SYMBOL}|100=ice"])
def test_a_cross_on_another_market_passes_with_a_note(make, mode, verdict, named):
    rig = make(mode=mode)
    rig.trader.send(cross(symbol=named))
    assert rig.exchange.one()[35] == "s"
    assert rig.verdicts == [verdict]
    assert "is not a CME Group market" in rig.decisions[0].notes[0]


@pytest.mark.parametrize("markets", ["207=ZZZZ", "207=GLBX", "207=XEUR|100=XNYM"])
def test_any_room_for_cme_keeps_a_cross_inside_the_rule(rig, markets):
    rig.trader.send(cross(symbol=f"{SYMBOL}|{markets}"))
    assert rig.verdicts == ["rejected NO_RFQ"]


def test_a_second_order_cannot_skip_its_wait_by_naming_another_market(rig):
    rig.trader.send(linked("G", 1), linked("G", 2, symbol="CLF7|207=XEUR"))
    assert rig.verdicts == ["rejected BAD_SEQUENCE"]


def test_linked_orders_may_be_named_differently(rig):
    rig.trader.send(linked("G", 1, symbol="CLF27"), linked("G", 2, symbol="CL|167=FUT|200=202701"))
    assert rig.verdicts == ["held TOO_EARLY"]


@pytest.mark.parametrize(
    ("first", "second", "alerts"),
    [
        ("CLF27", "CL|200=202701", 1),
        (SYMBOL, COMPONENTS, 1),
        (COMPONENTS, COMPONENTS.replace("202=75", "202=80"), 0),
        ("CLF7", "CLF37", 0),
        ("ESH7|207=XEUR", "ESH7|207=XEUR", 0),
    ],
)
def test_alerts_go_by_identity(rig, first, second, alerts):
    rig.trader.send(order("A", first, side=1), order("B", second, side=2))
    assert rig.verdicts == ["alert UNDECLARED_CROSS"] * alerts


@pytest.mark.parametrize("acknowledged_first", [True, False])
@pytest.mark.parametrize(
    ("refused", "stands"), [("146=1|55=LOH27 C8000", True), ("146=1|55=?", False), ("", False)]
)
def test_a_refusal_of_one_instrument_leaves_the_rest_of_an_rfq(rig, acknowledged_first, refused, stands):
    rig.trader.send(rfq(symbol=f"{SYMBOL}|55=LOH7 C8000").replace("146=1", "146=2"))
    answers = ["35=b|131=Q1|297=0", f"35=AG|131=Q1|658=1|{refused}"]
    rig.exchange.send(*answers[:: 1 if acknowledged_first else -1])
    rig.at(20).trader.send(cross("X1", SYMBOL), cross("X2", "LOH7 C8000"))
    assert rig.verdicts == ["forwarded" if stands else "rejected NO_RFQ", "rejected NO_RFQ"]
