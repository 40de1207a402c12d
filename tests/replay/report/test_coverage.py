"""What a report says of its own reach, and the verdicts that depend on it."""

import json
import re
from contextlib import closing

import pytest

from gateway.fix.wire.codec import frame
from tests.replay.support import Log, crossgate_replay, replayed
from tests.support import rig as fix


@pytest.fixture
def path(tmp_path):
    return tmp_path / "day.log"


def lawful():
    log = Log()
    log.rfq(100)
    log.cross(120)
    return log


def rewritten(log, change):
    """`change` is given each message's fields from MsgType on."""
    bodies = (re.search(rb"(35=.*\x01)10=", it, re.DOTALL)[1] for it in log.messages)
    log.messages = [frame(log.version.encode(), change(body)) for body in bodies]
    return log


@pytest.mark.parametrize("output", ["table", "json", "html"])
def test_a_report_opens_with_its_coverage(path, output):
    log = lawful()
    log.lose(2)
    log.cross(4000, "LATER")
    shown = crossgate_replay(log.save(path), "--format", output).stdout.replace("&gt;", ">")
    opening = shown[: shown.index("X1")]
    assert all(it in opening for it in ("day.log", "DESK->CME", "14:00:00", "15:06:40"))
    if output == "json":
        (gap,) = json.loads(shown)["coverage"]["gaps"]
        assert (gap["sender"], gap["first_missing"], gap["last_missing"]) == ("DESK->CME", 4, 5)
    else:
        assert "DESK->CME: messages 4 to 5" in opening


def test_nothing_found_is_said_only_of_what_was_checked(path):
    log = lawful()
    log.order(130, "O1", 1)
    whole = "Nothing found among the declared crosses and ordinary orders in these logs."
    assert whole in crossgate_replay(log.save(path)).stdout
    narrow = crossgate_replay(path, "--no-alerts").stdout
    assert "Ordinary orders: --no-alerts was given" in narrow
    assert "Nothing found among the declared crosses that could be examined" in narrow


def with_an_alert(log):
    log.order(200, "ONE", 1)
    log.order(201, "TWO", 2)


def with_a_gap(log):
    log.lose()
    log.send(200, "0")


@pytest.mark.parametrize(
    ("change", "usual", "strict"),
    [
        (lambda log: None, 0, 0),
        (with_an_alert, 0, 3),
        (with_a_gap, 0, 3),
        (lambda log: log.cross(200, "X2", "NOT ON FILE"), 0, 3),
        (lambda log: log.send(200, "S", "117=Q|55=ESM9|132=1|133=2|"), 0, 3),
        (lambda log: log.messages.append(b"8=FIX.4.4\x019=99\x0135=D\x0134="), 0, 3),
        (lambda log: (with_an_alert(log), log.cross(300, "X2")), 1, 1),
    ],
)
def test_strict_exits_with_3_when_something_needs_a_look(path, change, usual, strict):
    change(log := lawful())
    assert [crossgate_replay(log.save(path), *it).exit_code for it in ([], ["--strict"])] == [usual, strict]


@pytest.mark.parametrize(
    "damage", [lambda it: it[:-40], lambda it: it.replace(b"\x0152=2019", b"\x0152=????")]
)
def test_a_log_whose_every_cross_is_lost_is_no_result(path, damage):
    log = lawful()
    log.messages[-1] = damage(log.messages[-1])
    result = crossgate_replay(log.save(path))
    assert (result.exit_code, "no cross could be judged" in result.stderr) == (2, True)
    assert "Nothing found" not in result.stdout


@pytest.mark.parametrize(
    ("jump_at", "verdict"), [(550, "undetermined"), (100, "violation"), (601, "violation")]
)
def test_a_missing_rfq_may_be_in_a_recent_gap(path, jump_at, verdict):
    log = Log()
    for at in sorted({*range(30, 700, 30), jump_at}):
        log.lose(at == jump_at)
        log.cross(at) if at == 600 else log.send(at, "0")
    assert replayed(log.save(path)).outcomes == [f"X1 {verdict} NO_RFQ"]


def test_a_gap_that_was_resent_is_no_gap(path):
    log = Log()
    log.lose()
    log.send(100, "0")
    log.send(101, "4", "43=Y|123=Y|36=3|", seq=2)
    log.cross(110)
    result = replayed(log.save(path))
    assert (result.outcomes, result.coverage["gaps"]) == (["X1 violation NO_RFQ"], [])


def test_a_refusal_of_the_rfq_may_be_in_a_gap(path):
    log = Log()
    log.rfq(100, ack_after=None)
    log.lose(from_firm=False)
    log.answer(110, "0")
    log.cross(120)
    assert replayed(log.save(path)).outcomes == ["X1 undetermined"]


@pytest.mark.parametrize(("answered_at", "outcome"), [(170.1, "violation NO_RFQ"), (120.1, "compliant")])
def test_a_resent_cross_is_judged_when_it_entered(path, answered_at, outcome):
    log = lawful()
    original = log.messages[-1]
    if answered_at < 170:
        log.report(answered_at, "X1-B", "0")
    log.answer(170, "2", "7=3|16=0|")
    body = original[original.index(b"\x01548=") + 1 : original.rindex(b"10=")].decode().replace("\x01", "|")
    log.send(170, "s", f"43=Y|122=20190312-14:02:00.000|{body}", seq=3)
    if answered_at > 170:
        log.report(answered_at, "X1-B", "0")
    assert replayed(log.save(path)).outcomes == [f"X1 {outcome}"]


def test_a_cross_that_a_gateway_gap_filled_is_not_counted_as_entered(tmp_path):
    with closing(fix.Rig(tmp_path)) as rig:
        rig.quoted().at(6).trader.send(fix.cross())
        seq = rig.exchange.one()[34]
        rig.at(50).exchange.send(f"35=2|7={seq}|16=0")
        assert rig.verdicts == ["forwarded", "rejected RFQ_EXPIRED"]
    result = replayed(tmp_path / "state")
    assert (result.outcomes, result.summary["warnings"][0][:22]) == ([], "Cross X1 never entered")


def masked(body):
    return re.sub(rb"(?<=\x01)(44|38)=[^\x01]*", rb"\1=***", body)


def sorted_by_tag(body):
    fields = body.split(b"\x01")[:-1]
    return b"".join(
        it + b"\x01" for it in fields[:5] + sorted(fields[5:], key=lambda it: int(it.split(b"=")[0]))
    )


@pytest.mark.parametrize("change", [masked, sorted_by_tag])
def test_the_timing_is_judged_in_a_log_that_was_masked_or_sorted(path, change):
    log = lawful()
    log.rfq(200, "Q2")
    log.cross(205, "X2")
    assert replayed(rewritten(log, change).save(path)).outcomes == ["X1 compliant", "X2 violation TOO_EARLY"]


def test_sorted_tags_that_cannot_be_put_together_again_are_undetermined(path):
    log = rewritten(lawful(), lambda body: sorted_by_tag(body.replace(b"\x011=SELLER", b"")))
    assert replayed(log.save(path)).outcomes == ["X1 undetermined MALFORMED_CROSS"]
