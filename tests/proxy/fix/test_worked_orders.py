"""The two orders that the gateway makes of one 35=s: each has its own side's fields, and is valid FIX."""

import pytest

from tests.support.quickfix_dictionary import STOCK_DIR, validate
from tests.support.rig import cancel, report

TERMS = "55=CLF7|60=20261221-16:00:00|40=2|44=70.5"
LEGS = "555=2|600=CLF7|623=1|624=1|600=CLG7|623=1|624=2"
CANCEL = f"35=u|548=X2|551=X1|549=3|550=1|552=2|54=1|41=B|11=KB|54=2|41=S|11=KS|{TERMS}"


def worked(buy="", sell="", before="", after=TERMS, initiator=1):
    sides = f"552=2|54=1|11=B|38=73|{buy}|54=2|11=S|38=73|{sell}"
    return "|".join(
        filter(None, f"35=s|548=X1|549=3|550={initiator}|20539=G|{before}|{sides}|{after}".split("|"))
    )


def both_orders(rig, text):
    rig.trader.send(text)
    first = rig.exchange.one()
    rig.exchange.send(report(first[11]))
    second = rig.at(6).exchange.one()
    rig.trader.take()
    return sorted((first, second), key=lambda it: it[11])


@pytest.mark.parametrize("initiator", [1, 2])
@pytest.mark.parametrize(
    ("dialect", "own"),
    [
        ("fix44", "439=FIRM2|440=ACCT2|9707=GIVEUP2|7928=SMP2"),
        ("fix42", "5001=OWN2|440=ACCT2"),
        ("fix50sp2", "1724=5|1816=1|582=4"),
        ("fix50sp2", "453=1|448=FIRM2|447=D|452=4|2376=24|1=ACCT2"),
    ],
)
@pytest.mark.parametrize("is_last", [False, True], ids=["terms follow", "the sides end the message"])
def test_the_last_sides_fields_stay_off_the_other_order(make, dialect, own, initiator, is_last):
    place = {"before": TERMS, "after": ""} if is_last else {}
    buy, sell = both_orders(make(dialect=dialect), worked(sell=own, initiator=initiator, **place))
    assert f"|{own}|" in sell.text
    assert not [field for field in own.split("|") if f"|{field}|" in buy.text]


def test_the_first_side_shows_that_an_unknown_tag_is_a_sides(rig):
    buy, sell = both_orders(rig, worked("5001=ONE", "5001=TWO", before="5002=BOTH"))
    assert (buy.pick(5001, 5002), sell.pick(5001, 5002)) == (("ONE", "BOTH"), ("TWO", "BOTH"))


@pytest.mark.parametrize(
    ("own", "tag"), [("5001=TWO", 5001), ("59=0|439=FIRM2", 439), ("1829=1|1690=1", 1690)]
)
def test_a_tag_that_may_be_one_sides_or_has_no_place_is_refused_by_name(rig, own, tag):
    rig.trader.send(worked(sell=own))
    assert rig.exchange.take() == []
    assert all(it.reason == "MALFORMED_CROSS" and f"tag {tag}" in it[58] for it in rig.trader.take())
    assert rig.verdicts == ["rejected MALFORMED_CROSS"]


def test_an_rfc_with_such_a_tag_is_the_exchanges_to_read(rig):
    rig.trader.send(
        worked(sell="5001=TWO", after=TERMS.replace("CLF7", "ESH7 C6000")).replace("20539=G|", "")
    )
    assert rig.exchange.one()[5001] == "TWO"


@pytest.mark.parametrize(
    ("dialect", "text", "expected"),
    [
        ("fix44", worked("659=C1", "659=C2", after=f"{TERMS}|376=ALL"), "35=D|376=C2"),
        ("fix44", worked(after=f"{TERMS}|555=0"), "35=D"),
        ("fix44", worked(after=f"{TERMS.replace('CLF7', 'CL')}|{LEGS}"), f"35=AB|{LEGS}"),
        (
            "fix44",
            worked(sell="78=1|79=A|539=1|524=P|525=D|538=4|80=73", after=f"{TERMS}|{LEGS}"),
            "35=AB|948=1|949=P",
        ),
        (
            "fix50sp2",
            worked(
                sell="453=1|448=OWN|447=D|452=4",
                before="1116=1|1117=DESK|1118=D|1119=1|483=20261221-16:00:00",
            ),
            "35=D|453=2|448=OWN|448=DESK",
        ),
    ],
    ids=["compliance ID", "no legs", "legs", "allocations with legs", "root parties"],
)
def test_each_order_is_valid_by_the_stock_dictionary(make, dialect, text, expected):
    orders = both_orders(make(dialect=dialect), text)
    for order in orders:
        validate(dialect, order.raw.decode(), STOCK_DIR)
    assert all(f"|{field}|" in orders[1].text for field in expected.split("|"))


def test_a_cross_cancel_cancels_the_first_order_at_the_exchange(rig):
    rig.trader.send(worked())
    rig.exchange.send(report("B"))
    rig.trader.take(), rig.exchange.take()
    rig.trader.send(CANCEL)
    sent = rig.exchange.one()
    assert sent.pick(35, 41, 11, 37, 54, 55) == ("F", "B", "KB", "E-B", "1", "CLF7")
    validate("fix44", sent.raw.decode(), STOCK_DIR)
    assert rig.trader.one().pick(11, 41, 39) == ("KS", "S", "4")
    assert rig.at(10).exchange.take() == []


def test_a_cross_cancel_reaches_both_orders_once_both_have_entered_even_after_a_restart(rig):
    both_orders(rig, worked())
    rig.restart()
    rig.trader.send(CANCEL)
    assert [it.pick(35, 41, 11, 54) for it in rig.exchange.take()] == [
        ("F", "B", "KB", "1"),
        ("F", "S", "KS", "2"),
    ]


def test_a_cancel_of_the_held_side_alone_leaves_the_first_order(rig):
    rig.trader.send(worked(), cancel("S"))
    assert [it[35] for it in rig.exchange.take()] == ["D"]


def test_a_cross_cancel_needs_no_sides(rig):
    rig.trader.send(worked(), "35=u|548=X2|551=X1")
    assert [it.pick(35, 41) for it in rig.exchange.take()] == [("D", None), ("F", "B")]
    assert "Order B is live until the exchange confirms its cancel" in rig.trader.take()[-1][58]


def test_a_cross_cancel_is_answered_for_a_side_that_never_entered(rig):
    rig.trader.send(worked(), cancel("S"))
    rig.trader.take()
    rig.trader.send(CANCEL)
    assert rig.trader.one().pick(35, 11, 41, 39) == ("9", "KS", "S", "4")
    assert [it.pick(35, 41) for it in rig.exchange.take()] == [("D", None), ("F", "B")]
