"""Restarts, faults, market makers and the log."""

from decimal import Decimal

import pytest

from gateway.clock import SECOND
from gateway.simulator.faults import Faults
from gateway.simulator.matching.book import Side
from gateway.simulator.matching.starting_book import StartingOrder
from tests.simulator.virtual_venue import CORN, NOTE, START, VirtualVenue


@pytest.mark.parametrize(("dialect", "body", "header"), [("fix44", "789=80", ""), ("ilink2", "", "369=79|")])
def test_after_a_restart_it_takes_both_numbers_from_a_logon_that_gives_them(dialect, body, header):
    us = VirtualVenue(dialect).us
    us.seq = 57
    us.log_on(body, header)
    us.order("A", 1, 1, 70)
    us.gets("35=A|34=80", "35=8|34=81")


def test_after_a_restart_it_learns_its_own_number_from_the_peers_complaint():
    us = VirtualVenue().us
    us.seq = 57
    us.log_on()
    us.send("35=5|58=MsgSeqNum too low, expecting 8000 but received 5700")
    us.gets("35=A|34=5700", "35=5")
    us.log_on()
    us.order("A", 1, 1, 70)
    us.gets("35=A|34=8000", "35=8|34=8001")


def test_once_it_has_numbers_it_holds_the_peer_to_them_and_keeps_missed_fills():
    venue = VirtualVenue().log_on()
    us = venue.us
    us.order("A", 1, 1, 70)
    venue.engine.lost(us.connection, "gone", venue.now)
    venue.them.order("X", 2, 1, 70)
    venue.them.rfq("unseen", CORN)
    us.seq = 1
    us.log_on()
    us.gets("150=0", "35=5|58=MsgSeqNum too low, expecting 3 but received 1")
    us.seq = 3
    us.log_on()
    us.send("35=2|7=3|16=0")
    us.gets("35=A|34=5", "34=3|43=Y|11=A|39=2", "35=4|36=6")


def test_ids_differ_from_those_of_an_earlier_run():
    reports = []
    for now in (START, START.after(SECOND)):
        us = VirtualVenue(now=now).log_on().us
        us.order("A", 1, 1, 70)
        reports += us.gets("150=0")
    assert len({report[tag] for report in reports for tag in ("37", "17")}) == 4


def test_slow_answers_keep_their_order_and_their_limit():
    venue = VirtualVenue(faults=Faults(max_delay_ns=2 * SECOND)).log_on()
    for number in range(20):
        venue.us.rfq(f"Q{number}", CORN)
    venue.us.gets()
    venue.wait(2)
    venue.us.gets(*[f"131=Q{number}" for number in range(20)])


def test_refusals_follow_the_seed_and_a_refused_rfq_is_not_shown():
    def refused(seed):
        venue = VirtualVenue("fix42", seed=seed, faults=Faults(rfq_refusal_percent=30)).log_on()
        for number in range(100):
            venue.us.rfq(f"Q{number}", CORN)
        found = [index for index, text in enumerate(venue.us.take()) if "|297=5|" in text]
        assert len(venue.them.take()) == 100 - len(found)
        return found

    assert refused(1) == refused(1) != refused(2)
    assert 15 < len(refused(1)) < 45


def test_each_connection_is_cut_in_its_turn():
    venue = VirtualVenue(faults=Faults(mean_uptime_ns=10 * SECOND))
    for _ in range(2):
        venue.us.log_on()
        venue.wait(5, -1)
        assert venue.us.connection.is_open
        venue.wait(10, 1)
        assert not venue.us.connection.is_open


def depth(venue, symbol):
    """The offers, found by buying them all."""
    venue.them.order("sweep", 1, 100_000, 1000, symbol, "59=3")
    fills = [dict(f.split("=") for f in text.split("|")[:-1]) for text in venue.them.take() if "|32=" in text]
    return [(Decimal(fill["31"]), int(fill["32"])) for fill in fills]


def book(symbol):
    return [
        StartingOrder(symbol, Side.BUY, Decimal("10.25"), 5),
        StartingOrder(symbol, Side.SELL, Decimal(14), 7),
    ]


def test_makers_answer_an_rfq_by_their_seed_and_withdraw_later():
    def offers(seed, after_s):
        venue = VirtualVenue(book=book(CORN), makers=3, seed=seed).log_on()
        venue.us.rfq("Q", CORN)
        venue.wait(after_s)
        return depth(venue, CORN)

    assert offers(1, 0.1) == offers(1, 45) == [(14, 7)]
    quoted = offers(1, 3)
    assert len(quoted) == 4
    assert all(price % Decimal("0.25") == 0 and 11 < price <= 14 for price, _ in quoted)
    assert quoted == offers(1, 3) != offers(2, 3)


def test_makers_answer_a_pre_cross_without_knowing_its_price():
    def offers(price):
        venue = VirtualVenue(book=book(NOTE), makers=3).log_on()
        venue.us.cross("C", NOTE, 10, price)
        venue.wait(3)
        return depth(venue, NOTE)

    assert len(offers("11")) == 4
    assert offers("11") == offers("13.001")


def test_the_log_has_the_venues_own_times_and_no_password():
    written = []
    venue = VirtualVenue(log=written.append)
    venue.us.log_on("553=me|554=hunter2")
    venue.wait(1, 42)
    venue.us.rfq("Q", CORN)
    lines = b"".join(written).decode().replace("\x01", "|").splitlines()
    assert [(line.partition(" : ")[0], line.split("|")[2]) for line in lines] == [
        ("20210301-15:00:00.000000000", "35=A"),
        ("20210301-15:00:00.000000000", "35=A"),
        ("20210301-15:00:01.000000042", "35=R"),
        ("20210301-15:00:01.000000042", "35=b"),
    ]
    assert "hunter2" not in lines[0]
