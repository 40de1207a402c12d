import pytest

from tests.replay.support import FUTURE, OPTION, Log, replayed

CONFIG = """
state_dir = "state"
listen.fix = "127.0.0.1:0"
{routes}
"""
ROUTE = """
[[route]]
name = "{name}"
firm = "{firm}"
trader = {{ sender_comp_id = "GW", target_comp_id = "{name}" }}
exchange = {{ sender_comp_id = "GW-{name}", target_comp_id = "CME", connect = "127.0.0.1:9" }}
"""


@pytest.fixture(params=["--alerts", "--no-alerts"])
def audit(request, tmp_path):
    """Reading every message and reading only those about crosses must give the same verdicts."""

    def run(*logs, options=()):
        paths = []
        for number, log in enumerate(logs):
            # So that no message of the test is read only because it is the last of its file.
            for _ in range(2):
                log.send(log.last_at + 1, "0")
            paths.append(log.save(tmp_path / f"{number}.log"))
        return replayed(*paths, request.param, *options)

    return run


@pytest.mark.parametrize(
    ("wait", "outcome"),
    [
        (14.999, "violation TOO_EARLY"),
        (15, "compliant"),
        (30, "compliant"),
        (30.001, "violation RFQ_EXPIRED"),
        (60.5, "violation NO_RFQ"),
    ],
)
def test_limits_are_included_and_need_no_acknowledgement(audit, wait, outcome):
    log = Log()
    log.rfq(1, ack_after=None)
    log.cross(1 + wait)
    result = audit(log)
    assert result.outcomes == [f"X1 {outcome}"]
    assert result.exit_code == (outcome != "compliant")


@pytest.mark.parametrize(
    ("wait", "verdict"),
    [
        (14, "violation"),
        (15, "undetermined"),
        (16, "compliant"),
        (29, "compliant"),
        (30, "undetermined"),
        (31, "violation"),
    ],
)
def test_whole_seconds_settle_all_but_the_limits(audit, wait, verdict):
    log = Log()
    log.whole_seconds = True
    log.rfq(1)
    log.cross(1 + wait)
    assert [decision["verdict"] for decision in audit(log).decisions] == [verdict]


def test_a_log_that_begins_in_mid_session_is_blind_for_one_window(audit):
    log = Log(logon=False)
    log.send(0, "0")
    log.cross(29, "NEAR")
    log.cross(31, "LATER")
    assert audit(log).outcomes == ["NEAR undetermined NO_RFQ", "LATER violation NO_RFQ"]


def test_a_log_that_begins_with_its_session_hides_nothing(audit):
    log = Log()
    log.cross(1)
    assert audit(log).outcomes == ["X1 violation NO_RFQ"]


def test_an_unknown_instrument_or_a_day_before_the_rule_is_undetermined(audit):
    now, then = Log(), Log("20130312-14:00:00", firm="OLD")
    now.cross(1, "WHAT", "NO SUCH THING")
    then.cross(1, "WHEN")
    result = audit(now, then)
    assert result.outcomes == ["WHEN undetermined NO_RULEBOOK", "WHAT undetermined UNKNOWN_INSTRUMENT"]
    assert result.exit_code == 0


@pytest.mark.parametrize(
    ("start", "options", "edition", "verdict"),
    [
        ("20150312", (), "2014-08-25", "compliant"),
        ("20170314", (), "2016-06-06", "violation"),
        ("20170314", ("--edition", "2014-08-25"), "2014-08-25", "compliant"),
    ],
)
def test_the_edition_is_that_of_the_day_unless_chosen(audit, start, options, edition, verdict):
    log = Log(f"{start}-14:00:00")
    log.rfq(1)
    log.cross(7)
    assert [(it["edition"], it["verdict"]) for it in audit(log, options=options).decisions] == [
        (edition, verdict)
    ]


def test_an_rfq_that_the_exchange_broadcast_is_not_the_firms(audit):
    log = Log()
    log.answer(1, "R", f"131=THEIRS|146=1|55={OPTION}|")
    log.cross(20)
    assert audit(log).outcomes == ["X1 violation NO_RFQ"]


def test_nor_is_one_on_a_market_data_session(audit):
    orders, feed = Log(), Log(firm="FEED", logon=False)
    feed.answer(1, "R", f"131=THEIRS|146=1|55={OPTION}|")
    feed.answer(2, "X", "268=0|")
    orders.cross(40)
    feed.answer(20, "R", f"131=AGAIN|146=1|55={OPTION}|")
    assert audit(orders, feed).outcomes == ["X1 violation NO_RFQ"]


@pytest.mark.parametrize(
    "refusal", ["b|131=Q1|297=5", "AG|131=Q1|658=1", "j|45={seq}|372=R|380=0", "3|45={seq}"]
)
def test_a_refused_rfq_does_not_count(audit, refusal):
    log = Log()
    for _ in range(5):
        log.send(0.5, "0")
    seq = log.rfq(1, ack_after=None)
    log.rfq(1, "Q2", "LOK9 P5000")
    log.answer(1.1, *f"{refusal.format(seq=seq)}|".split("|", 1))
    log.cross(20)
    log.cross(20, "X2", "LOK9 P5000")
    assert audit(log).outcomes == ["X1 violation NO_RFQ", "X2 compliant"]


def test_an_rfq_backs_one_cross_and_a_resend_is_neither_a_new_rfq_nor_a_new_cross(audit):
    log = Log()
    rfq_seq = log.rfq(1)
    log.send(2, "R", f"43=Y|131=Q1|146=1|55={OPTION}|", seq=rfq_seq)
    cross_seq = log.cross(18)
    body = log.messages[-1].decode().partition("56=CME\x01")[2].rpartition("10=")[0]
    log.send(19, "s", f"43=Y|{body}", seq=cross_seq)
    log.cross(20, "X2")
    assert audit(log).outcomes == ["X1 compliant", "X2 violation RFQ_ALREADY_USED"]


def test_a_cross_that_the_exchange_rejected_uses_no_rfq(audit):
    log = Log()
    log.rfq(1)
    log.order(2, "O1", 1)
    log.cross(18)
    log.report(18.1, "X1-B", "8")
    log.cross(20, "X2")
    assert audit(log).outcomes == ["X1 compliant", "X2 compliant"]


def test_g_crosses(audit):
    log = Log()
    for at, link, wait in ((0, "ON-TIME", 5), (20, "EARLY", 4.999)):
        log.linked(at, link, 1)
        log.linked(at + wait, link, 2)
    log.linked(40, "REPLACED", 1)
    log.send(43, "G", f"11=NEW|41=REPLACED-1|55={FUTURE}|54=1|38=10|40=2|44=99|")
    log.linked(46, "REPLACED", 2)
    log.linked(60, "REFUSED", 1, ack=False)
    log.report(60.1, "REFUSED-1", "8")
    log.linked(66, "REFUSED", 2)
    assert audit(log).outcomes == [
        "ON-TIME compliant",
        "EARLY violation TOO_EARLY",
        "REPLACED violation TOO_EARLY",
        "REFUSED violation NO_FIRST_ORDER",
    ]


def test_an_a_cross_from_two_sessions_in_one_millisecond(audit):
    first, second = Log(firm="ONE"), Log(firm="TWO")
    first.rfq(1)
    first.linked(17, "A", 1, "A", OPTION)
    second.linked(17, "A", 2, "A", OPTION)
    first.linked(50, "ALONE", 1, "A", OPTION)
    assert audit(second, first).outcomes == ["A compliant", "ALONE violation BAD_SEQUENCE"]


def test_sessions_are_one_firms_unless_a_config_parts_them(audit, tmp_path):
    def logs():
        asks, crosses = Log(firm="ONE"), Log(firm="TWO")
        asks.rfq(1, ack_after=None)
        crosses.cross(20)
        return asks, crosses

    assert audit(*logs()).outcomes == ["X1 compliant"]
    config = tmp_path / "crossgate.toml"
    config.write_text(
        CONFIG.format(routes=ROUTE.format(name="ONE", firm="A") + ROUTE.format(name="TWO", firm="B"))
    )
    (decision,) = audit(*logs(), options=("--config", config)).decisions
    assert (decision["route"], decision["firm"], decision["reason"]) == ("TWO", "B", "NO_RFQ")


def test_of_two_hops_the_one_to_the_exchange_is_judged(audit):
    front, back = Log(exchange="GW"), Log(firm="GW")
    for log, crossed_at in ((front, 2), (back, 16.1)):
        log.rfq(1)
        log.cross(crossed_at)
    front.linked(20, "G", 1)
    front.linked(21, "G", 2)
    back.order(19, "OTHER", 1, "NQM9")
    back.order(20, "G-1", 1)
    back.order(25.1, "G-2", 2)
    result = audit(back, front)
    assert result.outcomes == ["X1 compliant", "G compliant"]
    assert "DESK->GW is one of two hops" in result.summary["warnings"][0]


@pytest.mark.parametrize("description", ["Crude oil call", "LOF7 call at 70", "F7 WTI"])
def test_free_text_in_107_does_not_make_a_log_ilink(audit, description):
    log = Log(version="FIX.4.2")
    naming = f"LO|167=OPT|200=202701|201=1|202=70|107={description}|1028=N"
    log.rfq(1, symbol=naming)
    log.cross(20, symbol=naming)
    result = audit(log)
    assert [(it["instrument"], it["verdict"]) for it in result.decisions] == [("LOF7 C7000", "compliant")]
    assert result.summary["routes"][0]["dialect"] == "fix42"


def test_ilink_names_its_instrument_in_107(audit):
    log = Log(version="FIX.4.2")
    log.rfq(1, symbol=f"LO|107={OPTION}")
    log.cross(20, symbol=f"LO|107={OPTION}")
    result = audit(log)
    assert [(it["instrument"], it["verdict"]) for it in result.decisions] == [(OPTION, "compliant")]
    assert result.summary["routes"][0]["dialect"] == "ilink2"


def test_a_spread_that_the_log_defines_is_known(audit):
    log = Log()
    log.send(1, "c", f"320=S1|321=1|555=2|600={OPTION}|600=LOK9 P5000|")
    log.answer(1.1, "d", "320=S1|322=1|323=2|55=UD:1N: VT 123|48=777|")
    log.rfq(2, symbol="UD:1N: VT 123")
    log.cross(20, symbol="UD:1N: VT 123")
    assert audit(log).outcomes == ["X1 compliant"]


def test_a_cross_with_a_wrong_length_is_judged_all_the_same(audit):
    log = Log()
    log.cross(1)
    log.messages[-1] = log.messages[-1].replace(b"548=X1", b"548=EDITED")
    assert audit(log).outcomes == ["EDITED violation NO_RFQ"]


def test_a_log_that_ends_inside_an_a_cross_accuses_nobody(tmp_path):
    log = Log()
    log.rfq(1)
    log.linked(17, "A", 1, "A", OPTION)
    assert replayed(log.save(tmp_path / "fix.log")).outcomes == ["A undetermined BAD_SEQUENCE"]


def test_only_the_exchanges_side_is_not_a_clean_bill(tmp_path):
    log = Log(logon=False)
    log.report(1, "O1", "2")
    limits = replayed(log.save(tmp_path / "in.log")).coverage["limits"]
    assert "the record holds no RFQs" in limits[0]["limit"]
    assert "Only the exchange's side" in replayed(tmp_path / "in.log", "--no-alerts").summary["warnings"][0]
