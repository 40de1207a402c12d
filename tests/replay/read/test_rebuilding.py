"""Drop copies, and logs that hold reports without what they answer."""

import pytest

from gateway.fix.wire.timestamps import format_timestamp
from tests.replay.support import FUTURE, OPTION, Log, crossgate_replay, replayed
from tests.support.quickfix_stage import route, write_config

C_CROSS = "ESM9 C2800"


class Reports(Log):
    """Only the exchange's side."""

    def __init__(self, **settings):
        super().__init__(logon=False, **settings)
        self.on(0, "OLD", "I", 1)  # so that the log begins long before the rest

    def on(self, at, order_id, exec_type, side, symbol=FUTURE, extra="", *, exchange_id=None, price=100):
        stamp = format_timestamp(self.start_ns + round(at * 1e9)).decode()
        status, fill = ("2", f"31={price}|32=10|") if exec_type == "F" else (exec_type, "")
        ids = f"37={exchange_id or order_id}|11={order_id}|17=T{len(self.messages)}|1=FUND{side}|"
        terms = f"55={symbol}|54={side}|38=10|40=2|44={price}|60={stamp}|"
        self.answer(at + 0.001, "8", f"{ids}150={exec_type}|39={status}|{terms}{fill}{extra}")

    def crossed(self, at, cross_id, symbol=OPTION, exec_types="0F", sides=(1, 2), extra=""):
        for exec_type in exec_types:
            for side in sides:
                self.on(
                    at, f"{cross_id}-{'BS'[side - 1]}", exec_type, side, symbol, f"548={cross_id}|{extra}"
                )

    def wrapped(self, change=lambda report: report):
        copies = Log(firm="BACKOFFICE")
        for report in self.messages:
            copies.copy(change(report))
        return copies


def three_crosses(exec_types="0F", **settings):
    log = Reports(**settings)
    for at, cross_id, symbol in ((100, "R", OPTION), (200, "C", C_CROSS), (300, "F", FUTURE)):
        log.crossed(at, cross_id, symbol, exec_types)
    return log


THREE = ["R undetermined NO_RFQ", "C compliant", "F violation PROTOCOL_INELIGIBLE"]
KINDS = {
    "a drop copy": three_crosses().wrapped().text(),
    "with no delimiter before the closing tag": three_crosses().wrapped(lambda it: it[:-1]).text(),
    "with another delimiter inside": three_crosses().wrapped(lambda it: it.replace(b"\1", b"\2")).text(),
    "with bars": three_crosses().wrapped().text().replace(b"\1", b"|"),
    "reports": three_crosses().text(),
    "fills alone": three_crosses("F").text(),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "day.log"


@pytest.mark.parametrize("alerts", ["--alerts", "--no-alerts"])
@pytest.mark.parametrize("kind", KINDS)
def test_crosses_are_rebuilt_and_what_cannot_be_known_is_undetermined(path, kind, alerts):
    path.write_bytes(KINDS[kind])
    result = replayed(path, alerts)
    assert (result.outcomes, result.exit_code, result.summary["flaws"]) == (THREE, 1, [])


def test_an_ilink_2_report_names_its_instrument_in_107(path):
    log = Reports(version="FIX.4.2")
    log.crossed(100, "C", f"EZ|107={C_CROSS}|167=OPT")
    assert replayed(log.wrapped().save(path)).outcomes == ["C compliant"]


def test_a_rebuilt_cross_says_so_and_points_at_its_report(path):
    path.write_bytes(KINDS["a drop copy"])
    assert "day.log:4" in crossgate_replay(path, "--format", "csv").stdout
    assert "58=rebuilt from the exchange" in crossgate_replay(path, "--format", "html").stdout


def test_resent_copies_and_two_files_give_each_cross_once(tmp_path):
    reports = three_crosses()
    first, second = Log(firm="BACKOFFICE"), Log(firm="BACKOFFICE")
    for report in reports.messages[:2]:  # up to one side of the first cross
        first.copy(report)
    for report in (*reports.messages[1:], *reports.messages):
        second.copy(report, "43=Y|")
    assert replayed(second.save(tmp_path / "a"), first.save(tmp_path / "b")).outcomes == THREE


def test_an_id_that_is_used_again_the_next_day_is_another_cross(path):
    log = Reports()
    log.crossed(100, "C", C_CROSS)
    log.crossed(86_500, "C", C_CROSS)
    assert replayed(log.save(path)).outcomes == ["C compliant"] * 2


def test_a_cross_that_only_fills_show_leaves_the_logs_own_crosses_certain(path):
    log = Reports()
    log.order(1, "O1", 1)
    log.cross(100, "SENT")
    log.crossed(100, "SENT")
    log.crossed(200, "ELSEWHERE", exec_types="F")
    log.rfq(300)
    log.crossed(320, "BACKED", exec_types="F")
    expected = ["SENT violation NO_RFQ", "ELSEWHERE undetermined NO_RFQ", "BACKED compliant"]
    assert replayed(log.save(path)).outcomes == replayed(path, "--no-alerts").outcomes == expected


def test_a_drop_copy_fills_only_the_time_that_the_log_lacks(tmp_path):
    log, copies = Reports(firm="ABC001N"), Reports(firm="ABC001N")
    for at, order_id, side in ((100, "A", 1), (101, "B", 2), (500, "C", 1), (501, "D", 2)):
        copies.on(at, order_id, "0", side)
        if at < 500:
            log.order(at, order_id, side)
    result = replayed(log.save(tmp_path / "log"), copies.wrapped().save(tmp_path / "copies"))
    assert sorted(it["route"] for it in result.decisions) == ["ABC001N->CME", "ABC001N->CME (reports)"]


@pytest.mark.parametrize(("exec_type", "price", "alerts"), [("4", 100, 0), ("5", 99, 0), ("5", 101, 1)])
def test_changes_are_followed_by_order_id_as_in_ilink_3(path, exec_type, price, alerts):
    log = Reports()
    log.on(100, "A", "0", 1)
    log.on(101, "A2", exec_type, 1, exchange_id="A", price=price)
    log.on(102, "B", "0", 2)
    assert len(replayed(log.wrapped().save(path)).decisions) == alerts


def test_fills_alone_show_who_traded_with_each_other_but_not_how_soon(path):
    log = Reports()
    for at, order_id, side, price in (
        (100, "A", 1, 100),
        (100, "B", 2, 100),
        (200, "C", 1, 101),
        (201, "D", 2, 100),
    ):
        log.on(at, order_id, "F", side, price=price)
    (alert,) = replayed(log.wrapped().save(path)).decisions
    assert (alert["traded"], alert["accounts_differ"], alert["waited_s"]) == (True, True, None)
    assert "is not known" in alert["detail"]


@pytest.mark.parametrize(("consenting", "verdict"), [("FUND1", "undetermined"), ("OTHER", "violation")])
def test_the_consent_of_a_side_that_was_not_copied_is_undetermined(path, consenting, verdict):
    log = Reports()
    log.crossed(100, "C", C_CROSS, sides=[1])
    path.with_name("consent.csv").write_text(f"account,from,until\n{consenting},2019-01-01,\n")
    config = write_config(path.parent, 1, 2, route("desk", "fix44", 3))
    config.write_text('rules.consent = "consent.csv"\n' + config.read_text())
    assert replayed(log.wrapped().save(path), "--config", config).outcomes == [f"C {verdict} NO_CONSENT"]


def test_a_35_n_with_no_message_in_it_is_named(path):
    copies = three_crosses().wrapped()
    copies.answer(400, "n", "212=6|213=<a></a>|")
    assert "no whole FIX message in tag 213" in crossgate_replay(copies.save(path)).stdout


def test_a_what_if_says_that_it_cannot_use_a_drop_copy(path):
    result = crossgate_replay(three_crosses().wrapped().save(path), "--enforce")
    assert "only an audit reads a drop copy" in result.stdout
