"""What one session's end does to the other."""

import pytest

from tests.support.quickfix_dictionary import STOCK_DIR, validate
from tests.support.rig import INDEX_OPTION, cross, order, replace, report


def with_orders(make):
    rig = make(on_trader_disconnect="cancel")
    rig.trader.send(
        *map(order, ("OPEN", "FILLED", "REFUSED", "OLD", "UNANSWERED")), order("GTC", extra="59=1")
    )
    rig.trader.send(replace("OLD", "NEW"), cross(symbol=INDEX_OPTION))
    rig.exchange.send(
        report("OPEN"), report("FILLED", "2"), report("REFUSED", "8"), report("OLD"), report("GTC")
    )
    rig.exchange.send(report("NEW", "5", "41=OLD"), report("X1-B"), report("X1-S", "2"))
    rig.exchange.take()
    return rig


def cancelled(messages):
    assert {it[35] for it in messages} == {"F"}
    return {it[41]: it.get(37) for it in messages}


OPEN = {"OPEN": "E-OPEN", "UNANSWERED": None, "NEW": "E-NEW", "X1-B": "E-X1-B"}


def test_open_day_orders_are_cancelled_when_the_trader_drops(make):
    rig = with_orders(make)
    rig.trader.drop()
    sent = rig.exchange.take()
    assert cancelled(sent) == OPEN
    assert len({it[11] for it in sent}) == len(sent)
    validate("fix44", sent[0].raw.decode(), STOCK_DIR)


@pytest.mark.parametrize("trouble", ["the exchange is away", "the gateway crashes"])
def test_they_are_cancelled_as_soon_as_the_exchange_is_back(make, trouble):
    rig = with_orders(make)
    if trouble == "the gateway crashes":
        rig.restart(log_on=False)
    else:
        rig.exchange.drop()
        rig.trader.drop()
    rig.exchange.log_on()
    assert cancelled(rig.exchange.take()) == OPEN


def test_orders_stay_by_default(rig):
    rig.trader.send(order())
    rig.trader.drop()
    assert [it[35] for it in rig.exchange.take(session_level=True)] == ["D"]


def test_the_traders_end_may_end_the_exchange_session(make):
    rig = make(on_trader_disconnect="logout")
    rig.trader.drop()
    assert [it[35] for it in rig.exchange.take(session_level=True)] == ["5"]


@pytest.mark.parametrize("on_trader_disconnect", ["keep", "logout"])
def test_the_trader_may_be_kept_out_while_the_exchange_is_away(make, on_trader_disconnect):
    rig = make(on_exchange_disconnect="logout", on_trader_disconnect=on_trader_disconnect)
    rig.exchange.drop()
    (logout,) = rig.trader.take(session_level=True)
    assert (logout[35], "exchange session is down" in logout[58]) == ("5", True)
    rig.trader.drop()
    rig.trader.log_on()
    assert not rig.trader.session.is_up
    rig.exchange.log_on()
    rig.trader.log_on()
    assert rig.trader.session.is_up and rig.exchange.session.is_up
