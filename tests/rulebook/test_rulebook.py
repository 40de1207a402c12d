"""Rulings in time. Instants are written with their UTC offset, so no test leans on the code's time zone."""

from datetime import date, datetime

import pytest

from gateway.clock import SECOND
from gateway.inputs.rules.rulebook import load_rulebook
from gateway.rulebook.instruments.directory import Instrument
from gateway.rulebook.terms import CrossProtocol, Kind, Reason

G, A, C, R = CrossProtocol
CORN = Instrument("ZCH7", "cbot-agriculture", Kind.FUTURE)
CORN_OPTION = Instrument("OZCH7 C0450", "cbot-agriculture", Kind.OPTION)
CATTLE = Instrument("LEJ7", "cme-agriculture", Kind.FUTURE)
CRUDE_OPTION = Instrument("LOF7 C5000", "nymex-energy", Kind.OPTION)
NOTE = Instrument("ZNH7", "cbot-rates", Kind.FUTURE)
RULEBOOK = load_rulebook()


def at(text):
    return int(datetime.fromisoformat(text).timestamp()) * SECOND


@pytest.mark.parametrize(
    ("first_instant", "before", "edition"),
    [
        ("2014-08-22 17:00-05:00", None, "2014-08-25"),
        ("2016-04-08 17:00-05:00", "2014-08-25", "2016-04-11"),
        ("2016-06-03 17:00-05:00", "2016-04-11", "2016-06-06"),
        ("2018-01-05 17:00-06:00", "2016-06-06", "2018-01-08"),
        ("2020-04-03 17:00-05:00", "2018-01-08", "2020-04-06"),
        ("2024-04-18 17:00-05:00", "2020-04-06", "2024-04-19"),
        ("2026-02-20 17:00-06:00", "2024-04-19", "2026-02-23"),
    ],
)
def test_an_edition_starts_with_its_trade_date(first_instant, before, edition):
    assert RULEBOOK.ruling(NOTE, at(first_instant) - 1).edition == before
    assert RULEBOOK.ruling(NOTE, at(first_instant)).edition == edition
    assert RULEBOOK.edition_at(at(first_instant)).name == edition


def test_before_the_first_edition_nothing_is_permitted():
    ruling = RULEBOOK.ruling(CORN, at("2013-01-02 12:00Z"))
    assert not ruling.permitted
    assert {ruling.objection(protocol).reason for protocol in CrossProtocol} == {Reason.NO_RULEBOOK}


def test_the_undated_table_applies_only_when_chosen_and_then_always():
    assert RULEBOOK.edition_at(at("2099-01-01 00:00Z")).name == "2026-02-23"
    assert load_rulebook(edition="later-table").ruling(CORN, at("2013-01-02 12:00Z")).edition == "later-table"


@pytest.mark.parametrize(
    ("instant", "trade_date"),
    [
        ("2026-12-21 16:59:59-06:00", date(2026, 12, 21)),
        ("2026-12-21 17:00:00-06:00", date(2026, 12, 22)),
        ("2026-07-01 17:00:00-05:00", date(2026, 7, 2)),
        ("2026-12-18 16:59:59-06:00", date(2026, 12, 18)),
        ("2026-12-18 17:00:00-06:00", date(2026, 12, 21)),
        ("2026-12-19 12:00:00-06:00", date(2026, 12, 21)),
        ("2026-12-20 17:00:00-06:00", date(2026, 12, 21)),
    ],
)
def test_trade_date(instant, trade_date):
    assert RULEBOOK.ruling(NOTE, at(instant)).trade_date == trade_date


# The clocks changed on 12 March and 5 November 2017.
@pytest.mark.parametrize(
    ("day", "offset"),
    [
        ("2017-03-10", "-06:00"),
        ("2017-03-11", "-06:00"),
        ("2017-03-12", "-05:00"),
        ("2017-03-13", "-05:00"),
        ("2017-11-03", "-05:00"),
        ("2017-11-04", "-05:00"),
        ("2017-11-05", "-06:00"),
        ("2017-11-06", "-06:00"),
    ],
)
def test_overnight_hours_hold_to_the_nanosecond_across_daylight_saving(day, offset):
    def reason(wall_ns):
        objection = RULEBOOK.ruling(CORN_OPTION, wall_ns).objection(R)
        return objection and objection.reason

    morning, evening = at(f"{day} 07:45{offset}"), at(f"{day} 19:00{offset}")
    assert [reason(ns) for ns in (morning - 1, morning, evening, evening + 1)] == [None] * 4
    assert {reason(ns) for ns in (morning + 1, morning + 2, evening - 1)} == {Reason.PROHIBITED_HOURS}


@pytest.mark.parametrize(
    ("instrument", "opened", "previous"),
    [
        (NOTE, "2026-12-21 17:00-06:00", "2026-12-20 17:00-06:00"),
        (NOTE, "2026-03-08 17:00-05:00", "2026-03-07 17:00-06:00"),
        (CORN, "2026-12-21 08:30-06:00", "2026-12-20 19:00-06:00"),
        (CORN_OPTION, "2026-12-21 19:00-06:00", "2026-12-21 08:30-06:00"),
        (CATTLE, "2026-12-22 08:30-06:00", "2026-12-21 08:30-06:00"),
    ],
)
def test_session_open(instrument, opened, previous):
    assert RULEBOOK.ruling(instrument, at(opened)).session_open_ns == at(opened)
    assert RULEBOOK.ruling(instrument, at(opened) - 1).session_open_ns == at(previous)


def test_legs_of_several_groups_get_the_strictest_reading():
    spread = Instrument("UD:1", "cbot-agriculture", Kind.OPTION, other_groups=("nymex-energy",))
    ruling = RULEBOOK.ruling(spread, at("2026-12-21 18:00-06:00"))
    assert {p: row.min_wait_ns for p, row in ruling.permitted.items()} == {R: 15 * SECOND}
    assert ruling.session_open_ns == at("2026-12-21 17:00-06:00")
    assert RULEBOOK.ruling(spread, at("2017-03-01 12:00-06:00")).objection(R).reason == "PROHIBITED_HOURS"

    swap = Instrument("UD:2", "cbot-swap-futures", Kind.FUTURE, other_groups=("cbot-rates",))
    assert RULEBOOK.ruling(swap, at("2017-03-01 12:00Z")).permitted[C].bpm_percent == 0
    crush = Instrument("UD:3", "cbot-biofuels", Kind.FUTURE, other_groups=("cbot-agriculture",))
    assert RULEBOOK.ruling(crush, at("2017-03-01 12:00Z")).objection(G).reason == "PRODUCT_PROHIBITED"


def test_an_objection_says_what_to_do_instead():
    assert str(RULEBOOK.ruling(CRUDE_OPTION, at("2017-03-01 12:00Z")).objection(A)) == (
        "PROTOCOL_INELIGIBLE: A-Cross is not permitted in nymex-energy options under edition 2016-06-06 "
        "unless the instruments file marks this one a_cross_listed; "
        "use R-Cross (an RFQ, then one RFC 15 to 30 s later)"
    )
    by_day = RULEBOOK.ruling(CORN_OPTION, at("2017-03-01 12:00-06:00"))
    assert "only from 19:00 through 07:45 Chicago time" in by_day.objection(R).detail


def test_a_group_that_the_rulebook_lacks_has_no_protocol():
    ruling = RULEBOOK.ruling(Instrument("X", "dropped-by-a-reload", Kind.FUTURE), at("2026-12-21 12:00Z"))
    assert ruling.objection(G).reason == "PROTOCOL_INELIGIBLE"


def test_a_doubt_is_a_note():
    (note,) = RULEBOOK.ruling(NOTE, at("2019-03-01 12:00Z")).notes(C)
    assert "RA1718-5" in note
    assert RULEBOOK.ruling(NOTE, at("2019-03-01 12:00Z")).notes(G) == ()


def test_a_note_says_where_the_other_edition_of_the_transition_would_decide_otherwise():
    then = at("2022-12-21 12:00Z")
    ruling = RULEBOOK.ruling(CORN_OPTION, then)
    assert ruling.notes(R) == (
        "edition 2024-04-19 may already have applied, and it does not permit R-Cross here "
        "(it permits C-Cross)",
    )
    assert "permits C-Cross" in ruling.notes(C)[0]
    assert ruling.notes(G) == RULEBOOK.ruling(CRUDE_OPTION, then).notes(R) == ()
    assert RULEBOOK.ruling(CORN_OPTION, at("2020-04-03 12:00Z")).notes(R) == ()
    assert load_rulebook(edition="later-table").ruling(CORN_OPTION, then).notes(C) == ()


def test_a_note_says_where_a_chosen_edition_is_out_of_date():
    chosen = load_rulebook(edition="2020-04-06")
    today = at("2026-12-21 12:00Z")
    assert "2026-02-23 is in force" in chosen.ruling(CRUDE_OPTION, today).notes(A)[0]
    assert "has the exchange run C-Cross" in chosen.ruling(CORN_OPTION, today).notes(R)[0]
    assert chosen.ruling(CRUDE_OPTION, today).notes(R) == ()
    assert chosen.ruling(CRUDE_OPTION, at("2019-03-01 12:00Z")).notes(A) == ()


def test_values():
    values = RULEBOOK.values
    assert (values.rfq_memory_ns, values.sequence_gap_ns, values.pre_cross_ns) == (60e9, 1e9, 5e9)
    assert values.exposure_ns == {Kind.FUTURE: 5e9, Kind.OPTION: 15e9}


BITCOIN = Instrument("BTCH7", "cme-crypto", Kind.FUTURE)


@pytest.mark.parametrize(
    ("instant", "opened", "trade_date", "ends"),
    [
        ("2026-05-28 16:30", "2026-05-27 17:00", "2026-05-28", "2026-05-28 17:00"),
        ("2026-05-29 15:59", "2026-05-28 17:00", "2026-05-29", "2026-05-29 16:00"),
        ("2026-05-29 16:02", "2026-05-29 16:02", "2026-06-01", "2026-06-01 16:00"),
        ("2026-05-30 17:30", "2026-05-30 16:02", "2026-06-01", "2026-06-01 16:00"),
        ("2026-05-31 16:01", "2026-05-30 16:02", "2026-06-01", "2026-06-01 16:00"),
        ("2026-06-01 16:02", "2026-06-01 16:02", "2026-06-02", "2026-06-02 16:00"),
    ],
)
def test_crypto_trades_round_the_clock_from_may_2026(instant, opened, trade_date, ends):
    ruling = RULEBOOK.ruling(BITCOIN, at(f"{instant}-05:00"))
    assert (ruling.session_open_ns, ruling.trade_date_end_ns) == (at(f"{opened}-05:00"), at(f"{ends}-05:00"))
    assert ruling.trade_date == date.fromisoformat(trade_date)


@pytest.mark.parametrize(
    ("groups", "default", "permitted"),
    [
        (("cbot-agriculture", "cme-agriculture"), C, [C, R]),
        (("cbot-agriculture", "cme-dairy"), R, [C, R]),
        (("cbot-agriculture", "nymex-energy"), R, [R]),
        (("cme-equity", "cme-dairy"), R, [C]),
    ],
)
def test_legs_whose_defaults_differ_are_taken_to_run_as_an_r_cross(groups, default, permitted):
    spread = Instrument("UD:1", groups[0], Kind.OPTION, other_groups=groups[1:])
    ruling = RULEBOOK.ruling(spread, at("2026-12-21 12:00Z"))
    assert (ruling.rfc_protocol(None), list(ruling.permitted)) == (default, permitted)
    assert [ruling.rfc_protocol(asked) for asked in (C, R)] == [C, R]
    if default not in permitted:
        assert "use C-Cross (one RFC, with no RFQ and no wait, with 549=21)" in ruling.objection(R).detail


@pytest.mark.parametrize(
    ("kind", "instant", "rested_ns", "is_noted"),
    [
        (Kind.OPTION, "2026-12-21 12:00Z", 5 * SECOND, True),
        (Kind.OPTION, "2026-12-21 12:00Z", 5 * SECOND - 1, False),
        (Kind.OPTION, "2026-02-20 12:00Z", 9 * SECOND, False),
        (Kind.FUTURE, "2026-12-21 12:00Z", 5 * SECOND, False),
    ],
)
def test_an_option_that_has_rested_5_s_matters_only_under_rule_531(kind, instant, rested_ns, is_noted):
    assert ("its customer" in (RULEBOOK.exposure_note(kind, at(instant), rested_ns) or "")) == is_noted


def test_the_start_up_warning_names_the_newest_edition_and_what_was_not_seen():
    assert "2026-02-23" in RULEBOOK.amended_warning and "were not seen" in RULEBOOK.amended_warning
    assert RULEBOOK.warnings == load_rulebook(edition="2026-02-23").warnings == ()
    assert "Edition 2020-04-06 is chosen" in load_rulebook(edition="2020-04-06").amended_warning
