import pytest

from tests.replay.support import OPTION, Log, replayed

CONFIG = """
state_dir = "state"
listen.fix = "127.0.0.1:0"
rules = {{ {rules} }}
[[route]]
name = "desk"
firm = "ACME"
trader = {{ sender_comp_id = "GW", target_comp_id = "{trader}" }}
exchange = {{ sender_comp_id = "GW", target_comp_id = "CME", connect = "127.0.0.1:9" }}
"""


@pytest.fixture
def what_if(tmp_path):
    def run(log, rules=None, trader="DESK"):
        options = []
        if rules is not None:
            (tmp_path / "crossgate.toml").write_text(CONFIG.format(rules=rules, trader=trader))
            options = ["--config", tmp_path / "crossgate.toml"]
        return replayed(log.save(tmp_path / "fix.log"), "--enforce", *options)

    return run


def early_cross(**rfq):
    log = Log()
    log.rfq(1, **rfq)
    log.cross(3)
    return log


def test_a_hold_counts_from_the_recorded_acknowledgement_and_outlasts_the_log(what_if):
    result = what_if(early_cross(ack_after=0.4))
    assert result.outcomes == ["X1 held TOO_EARLY", "X1 released"]
    assert (result.decisions[1]["time"], result.exit_code) == ("2019-03-12T14:00:16.410000Z", 0)


def test_a_log_without_answers_is_answered_for(what_if):
    result = what_if(early_cross(ack_after=None))
    assert (result.outcomes[-1], result.decisions[-1]["waited_s"]) == ("X1 released", 15.01)
    assert "taken as acknowledged" in result.summary["warnings"][0]


def test_but_one_missing_answer_among_others_is_missing(what_if):
    log = early_cross(ack_after=None)
    log.rfq(4, "Q2", "LOK9 P5000")
    assert what_if(log).outcomes[-1] == "X1 rejected RFQ_UNACKNOWLEDGED"


def test_the_margin_rejects_what_an_audit_passes(what_if):
    log = Log()
    log.rfq(1)
    log.cross(30.9)
    result = what_if(log)
    assert (result.outcomes, result.exit_code) == (["X1 rejected RFQ_EXPIRED"], 1)
    assert what_if(log, "margin_ms = 50").outcomes == ["X1 forwarded"]


@pytest.mark.parametrize("trader", ["DESK", "SOMEONE-ELSE"])
def test_the_configs_rules_apply_whether_or_not_a_route_names_the_session(what_if, trader):
    result = what_if(early_cross(), 'early = "reject", mode = "monitor"', trader)
    assert (result.outcomes, result.decisions[0]["firm"]) == (["X1 rejected TOO_EARLY"], "ACME")


def test_the_gateways_own_rfq_is_acknowledged(what_if):
    log = Log()
    log.rfq(1, "OTHER", "LOK9 P5000")
    log.cross(3)
    assert what_if(log, "auto_rfq = true").outcomes == ["X1 held TOO_EARLY", "X1 released"]


def test_a_trade_that_the_hold_would_have_put_off_does_not_end_the_first_order(what_if):
    log = Log()
    log.linked(1, "G", 1)
    log.linked(2, "G", 2)
    log.report(2.01, "G-1", "2")
    log.linked(10, "GONE", 1)
    log.report(10.5, "GONE-1", "2")
    log.linked(11, "GONE", 2)
    assert what_if(log).outcomes == ["G held TOO_EARLY", "G released", "GONE rejected NO_FIRST_ORDER"]


def test_a_worked_g_cross(what_if):
    log = Log()
    log.order(0.5, "OTHER", 1, "NQM9")
    log.cross(1, "G", "ESM9", "20539=G|", initiator=1)
    result = what_if(log)
    assert (result.outcomes[-1], result.decisions[-1]["waited_s"]) == ("G released", 5.01)


def test_a_logout_ends_a_hold(what_if):
    log = early_cross()
    log.send(5, "5")
    assert what_if(log).outcomes == ["X1 held TOO_EARLY", "X1 cancelled"]


def test_an_order_from_a_held_crosss_account_is_an_alert(what_if):
    log = early_cross()
    log.order(5, "AHEAD", 1, OPTION, account="BUYER")
    assert what_if(log).outcomes == ["X1 held TOO_EARLY", "X1 alert TRADED_AHEAD", "X1 released"]
