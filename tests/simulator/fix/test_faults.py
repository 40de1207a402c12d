"""The venue's misbehaviour, as its peer sees it."""

import pytest
from typer.testing import CliRunner

from gateway.cli import simulate
from gateway.cli.main import app
from gateway.clock import SECOND
from gateway.simulator.faults import Faults
from tests.simulator import virtual_venue
from tests.simulator.virtual_venue import CORN, CRUDE, VirtualVenue
from tests.support.quickfix_stage import route, write_config

FIX_DIALECTS = ["fix42", "fix44", "fix50sp2", "ilink2"]


def faulty(dialect="fix44", **faults):
    return VirtualVenue(dialect, faults=Faults(**faults)).log_on()


def fields(text):
    return dict(field.split("=", 1) for field in text.split("|")[:-1])


@pytest.mark.parametrize("dialect", FIX_DIALECTS)
def test_pending_states_come_before_each_outcome(dialect):
    us = faulty(dialect, pending_percent=100).us
    us.order("A", 1, 5, 70)
    us.gets("11=A|150=A|39=A|151=5", "11=A|150=0|39=0")
    us.replace("B", "A", 1, 6, 71)
    us.gets("11=B|41=A|150=E|39=E|38=5|44=70", "11=B|41=A|150=5|38=6|44=71")
    us.send(f"35=F|11=C|41=B|{us.naming(CRUDE)}|54=1")
    us.gets("11=C|41=B|150=6|39=6|151=6", "11=C|41=B|150=4|39=4")


def test_an_order_or_cross_can_be_pending_and_then_refused():
    us = faulty(pending_percent=100, order_refusal_percent=100).us
    us.order("A", 1, 5, 70)
    us.gets("11=A|39=A", "11=A|39=8|58=Refused by a simulated fault")
    us.cross("X", CORN, 10, 12)
    us.gets("11=Xb|39=A", "11=Xs|39=A", "11=Xb|39=8", "11=Xs|39=8")


def test_late_answers_are_overtaken_and_none_is_lost():
    venue = faulty(late_percent=30)
    for number in range(40):
        venue.us.rfq(str(number), CORN)
    prompt = len(venue.us.inbox)
    venue.wait(10)
    order = [int(fields(text)["131"]) for text in venue.us.take()]
    assert 15 < prompt < 40
    assert order != sorted(order) == list(range(40))


def test_a_doubled_answer_has_a_new_number_and_no_flag():
    us = faulty(doubled_percent=100).us
    us.order("A", 1, 5, 70)
    first, second = us.gets("34=2|150=0|43=|97=", "34=3|150=0|43=|97=")
    assert first["17"] == second["17"]


def test_a_repeat_has_43_under_its_old_number_or_97_under_a_new_one():
    us, seen = faulty(repeat_percent=100).us, set()
    for number in range(20):
        us.order(f"A{number}", 1, 5, 70)
        first, copy = us.gets("43=|97=", f"11=A{number}")
        assert first["17"] == copy["17"]
        seen.add((int(copy["34"]) - int(first["34"]), copy.get("43"), copy.get("97")))
    assert seen == {(0, "Y", None), (1, None, "Y")}


def test_an_odd_header_has_its_routing_fields_after_the_body(monkeypatch):
    us = faulty(odd_header_percent=100).us
    monkeypatch.setattr(virtual_venue, "validate", lambda *_: None)  # QuickFIX refuses these
    us.order("A", 1, 5, 70)
    us.send(f"35=D|50=ANN|11=B|55={CRUDE}|54=1|38=1|40=2|44=70")
    assert [text.split("|")[-3] for text in us.take()] == ["57=SIM", "57=ANN"]


def test_a_bad_122_is_missing_or_after_52_and_a_real_resend_is_sound():
    us = faulty(bad_122_percent=100).us
    for number in range(20):
        us.order(f"A{number}", 1, 5, 70)
    reports = us.gets(*["43=Y"] * 20)
    assert {it["122"] > it["52"] if "122" in it else None for it in reports} == {True, None}
    us.send("35=2|7=2|16=0")
    assert all(text.count("|122=") == 1 and fields(text)["122"] <= fields(text)["52"] for text in us.inbox)
    assert len(us.inbox) == 20


def test_the_first_logons_get_a_logout_that_says_why():
    us = VirtualVenue(faults=Faults(refused_logons=2)).us
    for _ in range(2):
        us.log_on()
        us.gets("35=5|58=Logon refused by a simulated fault")
        assert not us.connection.is_open
    us.log_on()
    us.order("A", 1, 5, 70)
    us.gets("35=A|34=3", "11=A|39=0")


def test_a_resend_over_the_limit_is_rejected():
    us = faulty(resend_limit=3).us
    for number in range(4):
        us.order(f"A{number}", 1, 5, 70)
    us.take()
    for too_many in ("7=2|16=0", "7=2|16=5"):
        us.send(f"35=2|{too_many}")
        us.gets("35=3|372=2|371=16")
    us.send("35=2|7=2|16=4")
    us.gets("43=Y|11=A0", "43=Y|11=A1", "43=Y|11=A2")


def test_having_lost_its_numbers_it_asks_for_the_whole_day_and_fills_an_order_again():
    venue = faulty(lose_numbers_ns=5 * SECOND)
    us = venue.us
    venue.them.order("offer", 2, 10, 70)
    us.order("A", 1, 1, 70)
    us.gets("39=0", "39=2")
    venue.wait(5)
    assert not us.connection.is_open
    us.log_on()
    us.gets("35=A|34=1|141=", "35=2|34=2|7=1")
    us.send("35=5|58=MsgSeqNum too low, expecting 4 but received 1")
    us.log_on()
    us.gets("35=5|34=3", "35=A|34=4", "35=2|7=1")
    us.seq = 1
    us.send("35=4|43=Y|123=Y|36=2")
    us.send(f"35=D|43=Y|122=20210301-15:00:00|11=A|55={CRUDE}|54=1|38=1|40=2|44=70")
    us.gets("11=A|39=0", "11=A|39=2")


def test_the_numbers_are_lost_once_and_a_reset_brings_the_session_back():
    venue = faulty(lose_numbers_ns=5 * SECOND)
    venue.wait(5)
    venue.us.seq = 1
    venue.us.log_on("141=Y")
    venue.wait(60)
    venue.us.order("A", 1, 1, 70)
    venue.us.gets("35=A|34=1|141=Y", "34=2|11=A")


def test_each_flag_sets_its_own_fault(tmp_path, monkeypatch):
    given = []

    async def serve(config, reference, counterparties, options):
        given.append(options.faults)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(simulate, "configure_logging", lambda: None)
    monkeypatch.setattr(simulate, "_serve", serve)
    write_config(tmp_path, 0, 0, route("A", "fix44", 1))
    flags = (
        "--refuse-orders 1 --pending 2 --late-answers 3 --double-answers 4 --repeat-answers 5 "
        "--odd-headers 6 --bad-122 7 --lose-numbers-s 8 --refuse-logons 9 --resend-limit 10"
    )
    assert CliRunner().invoke(app, ["simulate", *flags.split()]).exit_code == 0
    assert given == [Faults(0, 0, 0, 1, 2, 3, 4, 5, 6, 7, 8 * SECOND, 9, resend_limit=10)]
