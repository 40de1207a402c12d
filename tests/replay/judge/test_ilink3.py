"""Audits and what-if runs of iLink 3 captures."""

import pytest
from typer.testing import CliRunner

from gateway.cli.main import app
from gateway.inputs.config import load_config
from tests.replay.ilink3_support import ACCESS_KEY, Capture
from tests.replay.support import Log, crossgate_replay, replayed
from tests.support.binary_rig import CRUDE_OPTION, INSTRUMENTS, frame


@pytest.fixture
def capture():
    return Capture()


@pytest.fixture
def arguments(capture, tmp_path):
    (instruments := tmp_path / "instruments.csv").write_text(INSTRUMENTS)
    return lambda *options: (capture.save(tmp_path / "day.pcap"), "--instruments", instruments, *options)


@pytest.mark.parametrize(
    ("at", "outcome"),
    [
        (15.999, "1 violation TOO_EARLY"),
        (16, "1 compliant"),
        (31, "1 compliant"),
        (31.001, "1 violation RFQ_EXPIRED"),
    ],
)
def test_a_cross_is_timed_from_its_rfq(capture, arguments, at, outcome):
    session = capture.connect().establish()
    session.rfq(1)
    session.cross(at)
    result = replayed(*arguments())
    assert result.outcomes == [outcome]
    assert result.summary["routes"] == [
        {"route": "ABC001->10.0.0.2:9000", "firm": "firm", "dialect": "ilink3"}
    ]
    assert result.summary["warnings"] == []


@pytest.mark.parametrize("alerts", ["--alerts", "--no-alerts"])
@pytest.mark.parametrize("ack_after", [0.002, -0.5])  # the exchange's clock may be behind
def test_a_refused_rfq_does_not_count(capture, arguments, alerts, ack_after):
    session = capture.connect().establish()
    session.rfq(1, status=5, ack_after=ack_after)
    session.cross(20)
    assert replayed(*arguments(alerts)).outcomes == ["1 violation NO_RFQ"]


def test_a_business_reject_names_an_rfq_by_its_number_in_the_capture(capture, arguments):
    session = capture.connect(last_seq=500).establish()
    session.rfq(100, ack_after=None)
    session.answer(100.002, 521, RefSeqNum=501, RefMsgType="R")
    session.cross(120)
    assert replayed(*arguments()).outcomes == ["1 violation NO_RFQ"]


def test_an_rfq_that_the_exchange_did_not_apply_does_not_count(capture, arguments):
    capture.connect().establish().rfq(1, ack_after=None)
    again = capture.connect("10.0.0.1:50001", last_seq=1).establish(5)
    again.write(frame(513, UUID=again.uuid, FromSeqNo=1, MsgCount=1), from_firm=False)
    again.cross(20)
    assert replayed(*arguments()).outcomes == ["1 violation NO_RFQ"]


def test_a_cross_that_the_exchange_did_not_apply_is_not_counted_and_frees_its_rfq(capture, arguments):
    session = capture.connect().establish()
    session.rfq(1)
    session.cross(20, 1)
    again = capture.connect("10.0.0.1:50001", last_seq=2).establish(21)
    again.write(frame(513, UUID=again.uuid, FromSeqNo=2, MsgCount=1), from_firm=False)
    again.cross(22, 2)
    result = replayed(*arguments())
    assert result.outcomes == ["2 compliant"]
    assert result.summary["warnings"][0].startswith("Cross 1 never entered")


def test_a_refusal_counts_when_it_is_retransmitted_from_the_backup_address(capture, arguments):
    session = capture.connect().establish()
    refusal = session.rfq(1, status=5)
    capture.packets.pop()
    backup = capture.connect("10.0.0.1:50001", "10.0.0.3:9000", last_seq=1).establish(5)
    backup.retransmit(5.1, refusal)
    backup.cross(20)
    result = replayed(*arguments())
    assert (result.outcomes, len(result.summary["routes"])) == (["1 violation NO_RFQ"], 1)


def test_a_capture_that_begins_in_mid_session_cannot_show_that_an_rfq_was_missing(capture, arguments):
    session = capture.connect(last_seq=500)
    session.keep_alive()
    session.cross(1, 1)
    session.cross(100, 2)
    result = replayed(*arguments())
    assert result.outcomes == ["1 undetermined NO_RFQ", "2 violation NO_RFQ"]
    assert result.summary["routes"][0]["route"] == "UUID 1001->10.0.0.2:9000"


def test_a_security_id_that_is_not_on_file_is_undetermined(capture, arguments):
    session = capture.connect().establish()
    session.rfq(1, security_id=42)
    session.cross(20, security_id=42)
    for given in (arguments(), arguments()[:1]):
        result = replayed(*given)
        assert result.outcomes == ["1 undetermined UNKNOWN_INSTRUMENT"]
        assert "42" in result.decisions[0]["detail"]


def test_orders_that_are_not_on_file_get_an_alert_and_a_warning(capture, arguments):
    session = capture.connect().establish()
    session.order(1, "BUY", 1)
    session.order(2, "SELL", 2)
    result = replayed(arguments()[0])
    (warning,) = result.summary["warnings"]
    assert (result.outcomes, "SecurityID 1004 is not on file" in warning) == (
        ["alert UNDECLARED_CROSS"],
        True,
    )


@pytest.mark.parametrize("alerts", ["--alerts", "--no-alerts"])
def test_a_cross_with_party_details_on_demand_is_judged(capture, arguments, alerts):
    session = capture.connect().establish()
    session.send(1, 518, PartyDetailsListReqID=0)
    session.send(1, 543, QuoteReqID=1, PartyDetailsListReqID=0, NoRelatedSym=[{"SecurityID": CRUDE_OPTION}])
    session.send(20, 518, PartyDetailsListReqID=0)
    session.send(20, 518, PartyDetailsListReqID=0)
    session.cross(20, party_details=0)
    assert replayed(*arguments(alerts)).outcomes == ["1 compliant"]


def test_an_rfq_over_fix_serves_a_binary_cross_of_the_same_firm(capture, arguments):
    log = Log("20261208-15:00:00")
    log.rfq(1, symbol="LOZ7 C7500")
    fix = capture.connect("10.0.0.1:50001", "10.0.0.2:9878")
    for message in log.messages:
        fix.write(message, from_firm=b"49=DESK" in message)
    capture.connect().establish().cross(20)
    result = replayed(*arguments())
    assert (result.outcomes, result.decisions[0]["rfq_id"]) == (["1 compliant"], "Q1")


def test_opposite_orders_raise_an_alert(capture, arguments):
    session = capture.connect().establish()
    session.order(1, "BUY", 1)
    session.order(2, "SELL", 2)
    assert [it["reason"] for it in replayed(*arguments()).decisions] == ["UNDECLARED_CROSS"]


def test_a_capture_on_a_gateways_host_is_judged_on_the_hop_to_the_exchange(capture, arguments):
    trader = capture.connect("10.0.0.9:50000", "10.0.0.1:9880", uuid=5).establish()
    gateway = capture.connect().establish()
    trader.rfq(1.5)  # its clock is ahead
    gateway.rfq(1)
    trader.cross(16.4)
    gateway.cross(16.1)
    assert replayed(*arguments()).outcomes == ["1 compliant"]
    assert replayed(*arguments("--enforce")).outcomes == ["1 held TOO_EARLY", "1 released"]


def test_an_rfq_sent_again_after_a_failover_is_not_taken_for_a_second_hop(capture, arguments):
    primary = capture.connect().establish()
    primary.cross(1, 1)
    primary.rfq(2, ack_after=None)
    backup = capture.connect("10.0.0.1:50001", "10.0.0.3:9000", uuid=1002).establish(3)
    backup.rfq(4)
    backup.cross(20, 2)
    assert replayed(*arguments()).outcomes == ["1 violation NO_RFQ", "2 compliant"]


def test_each_direction_may_be_a_file_of_frames(capture, arguments, tmp_path):
    session = capture.connect()
    refusal = session.rfq(1, status=5)
    session.cross(20)
    (tmp_path / "in").write_bytes(refusal)
    (tmp_path / "out").write_bytes(b"".join(it for it in capture.frames() if it != refusal))
    assert replayed(tmp_path / "in", tmp_path / "out", *arguments()[1:]).outcomes == ["1 violation NO_RFQ"]


@pytest.mark.parametrize("ack_after", [0.002, None])
def test_enforce_holds_an_early_cross_and_rejects_one_with_no_rfq(capture, arguments, ack_after):
    session = capture.connect().establish()
    session.cross(1, 1)
    session.rfq(2, ack_after=ack_after)
    session.cross(3, 2)
    result = replayed(*arguments("--enforce"))
    assert result.outcomes == ["1 rejected NO_RFQ", "2 held TOO_EARLY", "2 released"]
    assert len(result.summary["warnings"]) == (ack_after is None)


def test_a_terminate_ends_a_hold(capture, arguments):
    session = capture.connect().establish()
    session.rfq(1)
    session.cross(2)
    session.terminate(3)
    assert replayed(*arguments("--enforce")).outcomes == ["1 held TOO_EARLY", "1 cancelled"]


def test_each_report_shows_the_evidence(capture, arguments):
    session = capture.connect().establish()
    session.rfq(1)
    session.cross(2, 77)
    path, *_ = arguments()
    table, csv, html = (
        crossgate_replay(*arguments("--format", it)).stdout for it in ("table", "csv", "html")
    )
    assert f"({path}:3, {path}:5)" in table
    assert f"{path}:3 {path}:5" in csv
    assert "RequestForQuote(543)|" in html
    assert "NewOrderCross(544)|CrossID=77|" in html
    assert ACCESS_KEY not in html


def test_a_config_names_the_route_and_supplies_the_instruments(capture, tmp_path):
    CliRunner().invoke(app, ["init", str(tmp_path), "--dialect", "ilink3"])
    (route,) = load_config(config := tmp_path / "crossgate.toml").routes
    session = capture.connect(name=route.exchange.ilink.session_id).establish()
    session.rfq(1)
    session.cross(20)
    (decision,) = replayed(capture.save(tmp_path / "day.pcap"), "--config", config).decisions
    assert (decision["route"], decision["firm"], decision["verdict"]) == (route.name, route.firm, "compliant")


def test_a_binary_recording_is_not_played(capture, arguments):
    capture.connect().establish().cross(1)
    result = crossgate_replay(arguments()[0], "--to", "127.0.0.1:1")
    assert result.exit_code == 2
    assert "only FIX" in result.stderr
