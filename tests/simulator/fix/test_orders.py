import random

import pytest

from gateway.simulator.matching import orders as session_orders
from tests.simulator.virtual_venue import CORN, CRUDE, VirtualVenue


@pytest.mark.parametrize(
    ("dialect", "partial", "full", "replaced", "status"),
    [
        ("fix42", "20=0|150=1", "20=0|150=2", "39=5", "20=3|150=0|790="),
        ("ilink2", "20=0|150=1", "20=0|150=2", "39=5", "20=3|150=I|790=Q"),
        ("fix44", "20=|150=F", "20=|150=F", "39=0", "20=|150=I|790=Q"),
        ("fix50sp2", "20=|150=F", "20=|150=F", "39=0", "20=|150=I|790=Q"),
    ],
)
def test_an_orders_life_in_each_dialect_against_another(dialect, partial, full, replaced, status):
    venue = VirtualVenue(dialect).log_on()
    us, them = venue.us, venue.them
    us.order("A", 1, 10, "70.10", extra="1=ACC")
    us.replace("B", "A", 1, 9, "70.25")
    us.send("35=H|11=B|790=Q")
    us.gets(
        f"35=8|11=A|1=ACC|150=0|39=0|{us.naming(CRUDE)}|54=1|38=10|44=70.1|151=10|14=0|6=0",
        f"11=B|41=A|150=5|{replaced}|38=9|44=70.25|151=9",
        f"11=B|17=0|39=0|{status}",
    )
    them.order("X", 2, 4, "70")
    them.order("Y", 2, 8, "70.25", extra="59=3")
    us.gets(f"{partial}|39=1|32=4|31=70.25|14=4|151=5", f"{full}|39=2|32=5|14=9|151=0|6=70.25")
    them.gets("11=X|150=0", "39=2|31=70.25", "11=Y|150=0", "39=1|32=5|151=3", "150=4|39=4|14=5|151=0")


def test_a_sweep_at_negative_prices_reports_each_fill_with_its_own_totals(venue):
    venue.them.order("X", 2, 1, "-0.5", "ZCH7-ZCK7")
    venue.them.order("Y", 2, 2, "-0.25", "zch7-zck7")
    venue.us.order("A", 1, 3, "0", "ZCH7-ZCK7")
    venue.us.gets("150=0", "39=1|31=-0.5|14=1|151=2|6=-0.5", "39=2|31=-0.25|14=3|151=0|6=-0.333333333")


def test_a_replace_is_reported_before_the_fill_that_it_brings(venue):
    venue.them.order("X", 2, 2, 71)
    venue.us.order("A", 1, 5, 70)
    venue.us.replace("B", "A", 1, 5, 71)
    venue.us.gets("150=0", "11=B|150=5|14=0|151=5", "11=B|39=1|32=2")
    for change in ((1, 2, 71), (2, 5, 71), (1, 5, 71, CORN), (1, 5, "x")):
        venue.us.replace("C", "B", *change)
        venue.us.gets("35=9|11=C|41=B|39=1|434=2")


def test_cancels(venue):
    us = venue.us
    us.order("A", 1, 5, 70)
    venue.them.send("35=F|11=Z|41=A")
    venue.them.gets("35=9|37=NONE|39=8|102=1|434=1")
    us.send("35=F|11=B|41=A")
    us.send("35=F|11=C|41=B")
    us.send("35=H|11=B")
    us.send("35=H|11=nobody|54=1")
    us.gets("150=0", "11=B|41=A|150=4|39=4|151=0", "35=9|39=4|102=0", "11=B|39=4", "11=nobody|39=8|103=5")
    venue.them.order("X", 2, 5, 70)
    venue.them.gets("150=0")


def test_mass_cancel_by_side_by_instrument_and_of_everything(venue):
    us = venue.us
    for name, side, price, symbol in (
        ("A", 1, 1, CRUDE),
        ("B", 2, 9, CRUDE),
        ("C", 1, 1, CORN),
        ("D", 2, 9, CORN),
    ):
        us.order(name, side, 5, price, symbol)
    venue.them.order("X", 1, 5, 1)
    us.take()
    us.send(f"35=q|11=M|530=1|{us.naming(CORN)}|54=2")
    us.gets("35=r|11=M|531=1|533=1", "11=D|150=4")
    us.send("35=q|11=M|530=3")
    us.send(f"35=q|11=M|530=1|{us.naming('NOPE')}")
    us.gets("531=0|532=0", "531=0|532=1")
    us.send("35=q|11=M|530=7")
    us.gets("531=7|533=3", "11=A|150=4", "11=B|150=4", "11=C|150=4")
    venue.them.gets("150=0")


def test_reports_find_their_way_back_to_the_operator():
    venue = VirtualVenue("ilink2").log_on()
    venue.us.send(f"35=D|50=OP1|57=G|142=US,IL|11=A|55=CL|107={CRUDE}|54=1|38=1|40=2|44=70")
    venue.us.send("35=H|50=OP2|11=A")
    venue.them.order("X", 2, 1, 70)
    venue.us.gets("57=OP1|50=G|143=US,IL|369=2", "57=OP2", "57=OP1|39=2")


GOOD = {"11": "A", "55": CRUDE, "54": "1", "38": "5", "40": "2", "44": "70"}


@pytest.mark.parametrize(
    ("change", "answer"),
    [
        ({"11": None}, "35=3|45=3|371=11|373=1"),
        ({"54": "Z"}, "35=3|371=54|373=5"),
        ({"11": ""}, "35=3|371=11|373=4"),
        ({"11": "A" * 257}, "35=3|371=11|373=5"),
        ({"38": "5|38=6"}, "35=3|371=38|373=13"),
        ({"11": "LIVE"}, "150=8|39=8|103=6"),
        ({"55": "NOPE"}, "150=8|103=1|55=NOPE"),
        ({"55": None}, "150=8|103=1"),
        ({"40": "1"}, "150=8|103=0"),
        ({"59": "4"}, "150=8|103=0"),
        ({"110": "2"}, "150=8|58=MinQty (110) is not simulated"),
        *[({"44": price}, "150=8|44=") for price in (None, "NaN", "1e3", "-", "0.0000000001", "1" * 10)],
        *[({"38": quantity}, "150=8|38=") for quantity in (None, "0", "-1", "1.5", "1" * 10, "\u0665")],
    ],
)
def test_a_bad_order_is_rejected_and_the_next_is_taken(change, answer):
    us = VirtualVenue().log_on().us
    us.order("LIVE", 1, 1, 1)
    us.send(
        "35=D|" + "|".join(f"{tag}={value}" for tag, value in (GOOD | change).items() if value is not None)
    )
    us.order("A", 1, 5, 70)
    us.gets("150=0", answer, "11=A|150=0")


def test_an_unsupported_message_is_refused_and_a_refusal_is_not(venue):
    venue.us.send("35=V|262=1")
    venue.us.send("35=j|372=8|380=0")
    venue.us.send("35=3|45=1")
    venue.us.gets("35=j|45=2|372=V|380=3")


def test_a_session_has_a_limit_of_live_orders_and_forgets_old_ones(monkeypatch):
    monkeypatch.setattr(session_orders, "MAX_LIVE_ORDERS", 1)
    monkeypatch.setattr(session_orders, "MAX_DONE_ORDERS", 1)
    us = VirtualVenue().log_on().us
    for name in "AB":
        us.order(name, 1, 1, 70, extra="59=3")
    us.order("C", 1, 1, 70)
    us.take()
    us.order("D", 1, 1, 70)
    us.send("35=H|11=A|54=1")
    us.send("35=H|11=B|54=1")
    us.gets("150=8|103=3", "39=8|103=5", "39=4")


def test_damaged_requests_get_valid_answers_and_never_stop_the_venue(venue):
    chance, us = random.Random(1), venue.us
    naming, note = us.naming(CRUDE), us.naming("OZNH7 C1120")
    sides = "552=2|54=1|11=A|41=C|38=5|54=2|11=B|41=D|38=5|962=3"
    requests = [
        *[f"35=D|11={name}|{naming}|54={side}|38=5|40=2|44=7|59=0" for name, side in ("A1", "B2", "C1")],
        *[f"35=s|548=X|549=3|{sides}|{it}|40=2|44=7" for it in (naming, note)],
        f"35=u|548=Y|551=X|{sides}",
        f"35=G|11=C|41=A|{naming}|54=1|38=9|40=2|44=8",
        "35=F|11=D|41=B",
        "35=H|11=A|54=1",
        f"35=q|11=M|530=1|{naming}|54=1",
        f"35=R|131=Q|146=1|{naming}|54=1|38=5",
        "35=c|320=U|555=2|600=ESH7|623=1|624=1|600=ESM7|623=1|624=2",
    ]
    values = ["", "0", "1", "2", "3", "7", "21", "-1", "A", "B", "9" * 30, "1.5"]
    answers = set()
    for _ in range(700):
        msg_type, *fields = chance.choice(requests).split("|")
        for _ in range(chance.randrange(3)):
            place = chance.randrange(len(fields))
            tag = fields[place].partition("=")[0]
            damage = [[f"{tag}={chance.choice(values)}"], [chance.choice(fields), fields[place]], ["58=x"]]
            fields[place : place + 1] = chance.choice(damage)
        us.send("|".join([msg_type, *fields]))
        assert us.inbox, fields
        venue.wait(0.2)
        answers |= {text.split("|")[2] for text in us.take()}
    assert answers >= {"35=3", "35=8", "35=9", "35=b", "35=d", "35=r", "35=R"}
