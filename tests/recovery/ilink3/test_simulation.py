import pytest

from gateway.guard.actions import Enter
from gateway.ilink3.wire import parse
from gateway.proxy.ilink3.from_exchange import FromExchange
from gateway.proxy.ilink3.from_trader import FromTrader
from gateway.proxy.ilink3.recovery import ILinkRecovery
from gateway.proxy.ilink3.route import ILinkRoute
from tests.recovery.ilink3.simulation import FAULTS, HABITS, World
from tests.recovery.simulation import simulate

STATES = ("down", "connected", "negotiated", "established", "retransmitting", "terminating")
OCCURRENCES = (
    *(fault.__name__ for fault in FAULTS),
    *HABITS,
    *(f"restart when {state}" for state in STATES),
    "restart with a step committed and not written",
    "gap over 2,500",
    "513 during a retransmission",
    "513 to the trader",
    "UUID from last week",
    "keep-alive during a resend",
    "split frame",
    "trader's new UUID",
    "forwarded",
    "released",
    "rejected NO_RFQ",
    "rejected RFQ_EXPIRED",
)


def test_every_fault_occurs_and_every_invariant_holds():
    failures, tally = simulate(range(90), World)
    assert failures == {}
    assert [it for it in OCCURRENCES if not tally[it]] == []


@pytest.mark.parametrize(
    "seed",
    [627, 2701],
    ids=["a trader leaves a UUID with a NotApplied unread", "the week ends before a UUID is established"],
)
def test_every_invariant_holds_in_rarer_runs(seed):
    assert simulate([seed], World)[0] == {}


def nothing(*_):
    pass


def twice(method):
    return lambda *arguments: [method(*arguments), method(*arguments)][0]


def refuse_and_send_again(route, messages, now, refuse=FromExchange.on_not_applied):
    refuse(route, messages, now)
    for sent in messages:
        route._exchange.forward(parse(sent.raw), now)


def forward_unchecked(route, message, now):
    if route._to_exchange.session.is_up:
        route._to_exchange.session.forward(message, now)


def act_with_details_reversed(route, action, now, act=ILinkRoute.act):
    if isinstance(action, Enter):
        action.request.details = action.request.details[::-1]
    act(route, action, now)


# Each is called through a protocol or by uncompiled code, so that a patch works on a compiled gateway too.
@pytest.mark.parametrize(
    ("owner", "name", "broken", "checker"),
    [
        (ILinkRoute, "act", twice(ILinkRoute.act), "enters_once"),
        (FromExchange, "on_not_applied", nothing, "has_an_outcome"),
        (ILinkRecovery, "_say_in_doubt", nothing, "has_an_outcome"),
        (FromExchange, "on_not_applied", refuse_and_send_again, "refusals_are_true"),
        (FromExchange, "on_message", twice(FromExchange.on_message), "reports_arrive_once_in_order"),
        (ILinkRecovery, "on_reports_missing", nothing, "reports_arrive_once_in_order"),
        (FromTrader, "on_message", forward_unchecked, "crosses_enter_in_their_windows"),
        (ILinkRoute, "act", act_with_details_reversed, "party_details_come_directly_before"),
    ],
)
def test_a_broken_gateway_is_caught(monkeypatch, owner, name, broken, checker):
    monkeypatch.setattr(owner, name, broken)
    assert any(fault.startswith(checker) for seed in range(2, 90) for fault in World(seed).plan().run())
