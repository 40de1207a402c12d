import pytest

from tests.simulator.virtual_venue import CORN, CRUDE, NOTE, VirtualVenue


def reports(client):
    client.inbox = [text for text in client.inbox if "|35=8|" in text]
    return client


def test_an_rfq_is_acknowledged_and_shown_to_others_with_no_hint_of_a_cross(venue):
    venue.us.rfq("cross-1", CORN, "54=8|38=500")
    venue.us.rfq("plain", CORN)
    venue.us.rfq("buyer", CORN, "54=1|38=20")
    venue.us.rfq("lost", "NOPE")
    venue.us.gets("35=b|131=cross-1|297=0", "131=plain|297=0", "297=0", "131=lost|297=5|300=1")
    for_cross, plain, _ = venue.them.gets("35=R|54=|38=", "35=R", "35=R|54=1|38=20")
    assert {tag for tag in for_cross if for_cross[tag] != plain.get(tag)} <= {"10", "34", "131"}
    assert CORN in plain.values()
    assert for_cross["131"].isdigit()


def test_a_route_that_expects_no_acknowledgement_gets_none():
    venue = VirtualVenue(answers_rfqs=False).log_on()
    venue.us.rfq("Q", CORN)
    venue.us.gets()
    venue.them.gets("35=R")


@pytest.mark.parametrize("remainder", [0, 3])
def test_an_r_cross_matches_at_once_even_without_its_rfq(venue, remainder):
    venue.them.order("X", 2, 100, 6, CORN)
    venue.us.cross("R", CORN, 500, 7, remainder=remainder)
    venue.us.gets(
        "11=Rb|548=R|150=0",
        "11=Rs|548=R|150=0",
        "11=Rb|32=100|31=6",
        "11=Rb|32=400|31=7|39=2|6=6.8",
        "11=Rs|32=400|39=1|151=100",
        *["11=Rs|548=R|150=4|14=400|151=0"] if remainder else [],
    )
    venue.them.gets("150=0", "39=2|548=")
    venue.us.send("35=u|548=U|551=R|552=2|54=1|41=Rb|11=Ub|54=2|41=Rs|11=Us")
    venue.us.gets("35=9|41=Rb|102=0", "35=9|102=0" if remainder else "11=Us|41=Rs|150=4")


def test_a_c_cross_is_announced_then_waits_five_seconds_and_allocates(venue):
    us, them = venue.us, venue.them
    has_status = us.dialect in ("fix50sp2", "ilink2")
    us.cross("C", NOTE, 500, 7)
    notices = ["35=R|54=8|38=|44=", *["35=f|326=24|38=|44="] * has_status]
    us.gets("11=Cb|150=0", "11=Cs|150=0", *notices)
    them.gets(*notices)
    them.order("X", 2, 1000, 7, NOTE)
    venue.wait(5, -1)
    us.gets()
    venue.wait(0, 1)
    us.gets(
        "11=Cb|32=100|58=BPM allocation",
        "11=Cs|32=100|58=BPM allocation|151=400",
        "11=Cb|32=400|39=2|58=",
        *["35=f|326=17"] * has_status,
    )
    reports(them).gets("150=0", "32=400|151=600")


def test_what_the_pre_cross_forbids(venue):
    us, them = venue.us, venue.them
    us.cross("C", NOTE, 500, 7)
    us.take(), them.take()
    them.rfq("Q", NOTE)
    them.cross("D", NOTE, 5, 7)
    them.gets("35=b|297=5", *["35=j|379=D|372=s"] if them.dialect == "ilink2" else ["548=D|150=8"] * 2)
    us.send("35=F|11=F|41=Cb")
    us.send("35=u|548=U|551=C|552=1|54=2|41=Cs|11=Us")
    us.replace("G", "Cs", 2, 400, 7, NOTE)
    us.send("35=q|11=M|530=7")
    us.rfq("elsewhere", CORN)
    us.gets("35=9|39=0|102=2", "35=9|102=2", "35=9|434=2", "35=r|533=0", "297=0")
    venue.wait(5)
    reports(us).gets("32=100", "32=100", "32=400|39=2", "32=400|39=2")
    us.rfq("after", NOTE)
    us.gets("297=0")


def test_a_better_price_in_the_pre_cross_takes_the_allocation_away():
    venue = VirtualVenue().log_on()
    venue.us.cross("C", NOTE, 500, 7, remainder=3)
    venue.them.order("X", 2, 10, 8, NOTE)
    venue.them.replace("Y", "X", 2, 10, 6, NOTE)
    venue.us.take()
    venue.wait(5)
    venue.us.gets("11=Cb|32=10|31=6", "11=Cb|32=490|58=", "11=Cs|32=490|58=", "11=Cs|150=4")


def test_later_table_allocates_by_volume_too():
    venue = VirtualVenue(edition="later-table").log_on()
    venue.them.order("X", 2, 200, 7, NOTE)
    venue.us.cross("C", NOTE, 500, 7)
    venue.us.take()
    venue.wait(5)
    venue.us.gets(
        "11=Cb|32=135|58=BPVM allocation", "11=Cs|32=135", "11=Cb|32=200", "11=Cb|39=2", "11=Cs|14=300"
    )


@pytest.mark.parametrize(
    ("symbol", "cross_type", "waits"),
    [(CORN, 3, False), (NOTE, 3, True), (NOTE, 20, False), (CORN, 21, True), (CRUDE, 3, False)],
)
def test_cross_type_chooses_the_protocol_or_else_the_edition_does(symbol, cross_type, waits):
    venue = VirtualVenue().log_on()
    venue.us.cross("X", symbol, 10, 7, cross_type)
    assert any("|39=2|" in text for text in venue.us.take()) != waits
    venue.wait(5)
    assert sum("|39=2|" in text for text in venue.us.take()) == 2 * waits


@pytest.mark.parametrize(
    ("sides", "answers"),
    [
        ("552=2|54=1|11=A|38=5|54=1|11=B|38=5", ["11=A|150=8", "11=B|150=8"]),
        ("552=1|54=1|11=A|38=5", ["11=A|150=8"]),
        ("552=2|54=1|11=A|38=5|54=2|11=A|38=5", ["103=6", "103=6"]),
        ("552=2|54=1|11=A|38=5|54=2|11=B|38=0", ["150=8", "150=8"]),
        ("552=3|54=1|11=A|38=5|54=2|11=B|38=5", ["35=3|371=552|373=16"]),
    ],
)
def test_a_bad_cross_enters_neither_side(sides, answers):
    venue = VirtualVenue().log_on()
    venue.us.send(f"35=s|548=X|{sides}|55={CORN}|40=2|44=7")
    venue.us.gets(*answers)
    venue.them.order("X", 2, 5, 7, CORN)
    venue.them.gets("150=0")


def test_a_user_defined_spread_is_shared_and_crosses_as_its_legs_do(venue):
    def define(client, *legs):
        leg = "600=[N/A]|620={}|624={}" if client.dialect == "ilink2" else "600={}|624={}"
        client.send(f"35=c|320=U|321=1|555={len(legs)}|" + "|".join(leg.format(*it) for it in legs))

    define(venue.us, (NOTE, 1), ("ZNH7", 2))
    define(venue.them, ("ZNH7", 2), (NOTE, 1))
    (ours,) = venue.us.gets(f"35=d|320=U|323=2|555=2|600={NOTE}")
    venue.them.gets(f"48={ours['48']}|107={ours['107']}")
    for legs in ([(NOTE, 1)], [(NOTE, 1), ("NOPE", 2)], [(NOTE, 1), (NOTE, 2)], [(NOTE, 1), ("ZNH7", 7)]):
        define(venue.us, *legs)
        venue.us.gets("35=d|323=5|48=")

    venue.us.cross("C", ours["107"], 10, -1)
    venue.them.send(f"35=D|11=X|48={ours['48']}|54=2|38=50|40=2|44=-1")
    venue.wait(5)
    reports(venue.us).gets("150=0", "150=0", "32=2|58=BPM allocation", "32=2", "11=Cb|32=8")
