"""An audit's search for pairs of ordinary orders."""

import pytest

from gateway.fix.wire.codec import frame
from gateway.replay.report import table
from tests.replay.support import FUTURE, OPTION, Log, crossgate_replay, replayed


@pytest.fixture
def path(tmp_path):
    return tmp_path / "day.log"


def pair(log, at, name, symbol=FUTURE, *, apart=0.5, accounts=("A", "B"), trades=True, price=100):
    log.order(at, f"{name}-B", 1, symbol, account=accounts[0], price=price)
    log.order(at + apart, f"{name}-S", 2, symbol, account=accounts[1], price=price)
    for order_id, side in ((f"{name}-B", 1), (f"{name}-S", 2)):
        if trades:
            log.fill(at + apart + 0.003, order_id, side, symbol, price=price)
        else:
            log.report(at + apart + 0.003, order_id, "4", side, symbol)


def facts(*arguments):
    return [(*it["orders"], it["traded"], it["accounts_differ"]) for it in replayed(*arguments).decisions]


@pytest.mark.parametrize(
    "naming",
    [
        "ES|200=202703",
        "[N/A]|48=ESH7=|22=5",
        "UD:1V: VT 0312345678",
        "A PRODUCT THAT NO FILE KNOWS",
        "ES|555=2|600=ESH7|624=1|600=ESM7|624=2",
    ],
)
@pytest.mark.parametrize("msg_type", ["D", "AB"])
def test_orders_meet_however_the_instrument_is_named(path, naming, msg_type):
    log = Log()
    for at, order_id, side in ((1, "ONE", 1), (2, "TWO", 2)):
        log.send(at, msg_type, f"11={order_id}|54={side}|38=1|40=2|44=5|55={naming}|")
    log.send(3, msg_type, f"11=ELSEWHERE|54=2|38=1|40=2|44=5|55=X{naming.replace('ESH7', 'NQH7')}|")
    assert facts(log.save(path)) == [("ONE", "TWO", None, None)]


@pytest.mark.parametrize("behind", [0.002, 0.001, 0, -0.002, 3])
@pytest.mark.parametrize("is_in_two_files", [False, True])
def test_a_pair_is_found_whatever_the_exchanges_clock_says(tmp_path, behind, is_in_two_files):
    log = Log()
    log.order(10, "ONE", 1, account="A", ack=False)
    log.report(10.001 - behind, "ONE", "0")
    log.order(11, "TWO", 2, account="B", ack=False)
    for order_id, side in (("ONE", 1), ("TWO", 2)):
        log.fill(11.001 - behind, order_id, side)
    for message in log.messages:
        suffix = "in" if is_in_two_files and b"\x0149=CME\x01" in message else "out"
        with (tmp_path / f"day.{suffix}").open("ab") as file:
            file.write(message + b"\n")
    assert facts(tmp_path) == [("ONE", "TWO", True, True)]


def test_fills_tell_those_that_traded_from_those_that_only_might_have(path):
    log = Log()
    pair(log, 10, "TRADED")
    pair(log, 20, "CANCELLED", trades=False)
    pair(log, 30, "ONE-ACCOUNT", accounts=("A", "A"))
    log.order(40, "OTHERS-B", 1)
    log.order(41, "OTHERS-S", 2, account="B")
    log.fill(41.5, "OTHERS-B", 1, traded_at=41.2)  # the same price, and nearly the same time
    log.fill(41.5, "OTHERS-S", 2, traded_at=41.201)
    log.order(50, "UNANSWERED-B", 1, ack=False)
    log.order(51, "UNANSWERED-S", 2, account="B", ack=False)
    assert [it[1:] for it in facts(log.save(path))] == [
        ("TRADED-S", True, True),
        ("ONE-ACCOUNT-S", True, False),
        ("UNANSWERED-S", None, True),
        ("CANCELLED-S", False, True),
        ("OTHERS-S", False, True),
    ]


def test_the_time_that_an_order_rested_is_the_exchanges_own(path):
    log = Log()
    log.order(10, "ONE", 1, ack=False)
    log.answer(10.9, "8", f"37=1|11=ONE|17=1|150=0|39=0|55={FUTURE}|54=1|60=20190312-14:00:10.800|")
    log.order(11, "TWO", 2)
    for order_id, side in (("ONE", 1), ("TWO", 2)):
        log.fill(11.2, order_id, side, traded_at=11.05)
    (alert,) = replayed(log.save(path)).decisions
    assert (alert["waited_s"], "by the exchange's clock" in alert["detail"]) == (0.25, True)


def test_the_worst_come_first(path):
    log = Log()
    pair(log, 100, "UNTRADED", OPTION, trades=False, accounts="KL")
    pair(log, 200, "SLOW", apart=3, accounts="CD")
    pair(log, 300, "QUICK", accounts="EF")
    pair(log, 400, "AGAIN", accounts="GH")
    pair(log, 500, "AND-AGAIN", accounts="HG")
    pair(log, 600, "OPTION", OPTION, apart=3, accounts="IJ")
    log.cross(700)
    decisions = replayed(log.save(path)).decisions
    names = [it["cross_id"] or it["orders"][0].removesuffix("-B") for it in decisions]
    assert names == ["OPTION", "AGAIN", "AND-AGAIN", "QUICK", "SLOW", "X1", "UNTRADED"]
    assert "These two accounts traded so 2 times" in decisions[1]["detail"]


def test_a_quoting_systems_alerts_do_not_bury_a_pair(path):
    log = Log()
    for at in range(1, 2 * table.MAX_ROWS_PER_VERDICT):
        pair(log, at, f"QUOTE{at}", accounts=("HOUSE", "HOUSE"), trades=False)
    pair(log, 1000, "ARRANGED", trades=False)
    shown = crossgate_replay(log.save(path)).stdout
    assert shown.index("order ARRANGED-S") < shown.index("order QUOTE1-S")
    assert shown.count("order QUOTE") < table.MAX_ROWS_PER_VERDICT


@pytest.mark.parametrize(("rested", "alerts"), [(4.999, 1), (5, 0)])
def test_an_order_that_has_rested_long_enough_may_be_met(path, rested, alerts):
    log = Log()
    pair(log, 10, "P", apart=rested)
    assert len(replayed(log.save(path)).decisions) == alerts


def test_each_order_of_a_list_is_examined(path):
    log = Log()
    log.order(1, "ONE", 1)
    listed = enumerate([("OTHER", "NQM9"), ("TWO", FUTURE)], 1)
    orders = [f"11={name}|67={at}|55={it}|54=2|38=1|40=2|44=99|" for at, (name, it) in listed]
    log.send(2, "E", f"66=L|394=3|68=2|73=2|{''.join(orders)}")
    assert [it[:2] for it in facts(log.save(path))] == [("ONE", "TWO")]


def test_orders_whose_prices_are_masked_are_said_not_to_be_examined(path):
    log = Log()
    pair(log, 10, "P", price="***")
    result = replayed(log.save(path))
    assert (result.decisions, result.summary["complete"]) == ([], False)
    assert result.coverage["not_examined"][0]["what"] == "2 ordinary orders"


def test_a_log_of_any_size_is_searched_by_default(path):
    log = Log()
    pair(log, 10, "P")
    padding = frame(
        b"FIX.4.4", b"35=W\x0149=FEED\x0152=20190312-14:00:20\x0156=DESK\x0158=%b\x01" % bytes(60_000)
    )
    path.write_bytes(log.text() + (padding + b"\n") * 200)
    assert len(facts(path)) == 1
    assert facts(path, "--no-alerts") == []
