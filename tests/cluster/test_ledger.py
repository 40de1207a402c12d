"""Gateways with different routes, sharing one ledger."""

import asyncio
import time

import pytest

from gateway.clock import MILLISECOND, SECOND
from gateway.cluster.ledger import claiming, sharing
from gateway.cluster.nats import messages, presence
from gateway.cluster.nats.presence import ClockSample
from gateway.cluster.nats.streams import Stream
from gateway.guard.judging import enforcer
from tests.cluster.firm import CORN, WAIT_S, WINDOW_S, accept, until
from tests.cluster.races import race_repeatedly
from tests.support.rig import cancel, cross, holds_of, linked, order, replace, rfq


def waited_s(first, second):
    return (second.at_ns - first.at_ns) / SECOND


def claims(node):
    return [copy.shared.claim for copy in node.cluster_node._mirror.copies.values() if copy.shared.claim]


async def test_of_two_racing_crosses_exactly_one_enters(firm):
    faults, tally = await race_repeatedly(firm, 40)
    assert faults == []
    assert tally["won by b"] + tally["won by c"] == tally["RFQ_ALREADY_USED"] == 40


async def test_a_wait_counts_from_the_acknowledgement_and_only_for_the_same_firm(firm):
    firm.node("x", firm="OTHER").start()
    a, b, stranger = *await firm.serve("a", "b"), await firm.ends_of("x").is_up()
    a.exchange.answer = None
    a.trader.send(rfq("Q1", CORN))
    stranger.trader.send(cross("X0", CORN))
    b.trader.send(cross("X1", CORN))
    await b.trader.hears("11=X1-B|39=A")
    assert (await stranger.trader.hears("11=X0-B")).reason == "NO_RFQ"

    acknowledged_ns = time.monotonic_ns()
    a.exchange.send("35=b|131=Q1|297=0")
    assert (await b.exchange.hears("548=X1")).at_ns - acknowledged_ns >= WAIT_S * SECOND
    a.trader.send(cross("X2", CORN))
    assert (await a.trader.hears("11=X2-B")).reason == "RFQ_ALREADY_USED"


@pytest.mark.parametrize(
    ("first", "second"), [(rfq("Q1", CORN), cross("X1", CORN)), (linked("G", 1), linked("G", 2))], ids="RG"
)
async def test_a_cross_that_is_just_ahead_of_the_news_is_held_as_soon_as_it_comes(
    firm, monkeypatch, first, second
):
    a, b = await firm.serve("a", "b")
    monkeypatch.setattr(claiming, "_IN_FLIGHT_NS", 60 * SECOND)  # so that no look at the ledger settles it
    monkeypatch.setattr(enforcer, "PATIENCE_NS", 60 * SECOND)
    a.exchange.answer = None
    b.trader.send(second)
    await until(lambda: holds_of(b.node.guard))
    a.trader.send(first)
    assert (await b.trader.hears("35=8"))[39] == "A"


async def test_a_claim_is_given_back_by_a_cross_that_is_cancelled_or_refused(firm):
    a, b = await firm.serve("a", "b")
    a.exchange.answer = None
    a.trader.send(rfq("Q1", CORN))
    b.trader.send(cross("X1", CORN))
    await b.trader.hears("11=X1-B|39=A")
    await until(lambda: claims(a.node))
    b.trader.send(cancel("X1-B"))
    await until(lambda: not claims(a.node))

    a.exchange.send("35=b|131=Q1|297=0")
    b.exchange.answer = lambda heard: [text.replace("=0|", "=8|") for text in accept(heard)]
    b.trader.send(cross("X2", CORN))
    await b.trader.hears("11=X2-B|39=8|37=E")
    a.trader.send(cross("X3", CORN))
    await a.exchange.hears("548=X3")


async def test_an_rfq_that_is_learned_late_is_no_younger_for_it(firm, monkeypatch):
    a, b = await firm.serve("a", "b")
    deaf = b.node.cluster_node._mirror.follower
    monkeypatch.setattr(deaf, "_on_stored", (late := []).append)
    a.trader.send(rfq("Q1", CORN))
    quoted = await a.exchange.hears("131=Q1")
    await asyncio.sleep(0.7)
    for stored in late:
        b.node.cluster_node._mirror.absorb(stored)
    (copy,) = b.node.guard.shared.rfqs()
    (original,) = a.node.guard.shared.rfqs()
    assert original.sent_ns - 500 * MILLISECOND < copy.sent_ns <= original.sent_ns <= quoted.at_ns
    assert copy.entered_by_ns > quoted.at_ns + 700 * MILLISECOND


async def test_clocks_need_not_agree(firm, monkeypatch):
    """All that node a says of its clock is put an hour ahead, as on another machine."""

    def skewed(value):
        hour = 3600 * SECOND
        value = messages.unpack(messages.pack(value), type(value))
        if isinstance(value, messages.Heartbeat) and value.node == "a1":
            value.mono_ns += hour
            value.heard = {run: (theirs, ours + hour) for run, (theirs, ours) in value.heard.items()}
        elif isinstance(value, messages.Shared) and value.rfq.sent_ns < time.monotonic_ns():
            value.rfq.sent_ns += hour
        return messages.pack(value)

    monkeypatch.setattr(presence, "pack", skewed)
    monkeypatch.setattr(sharing, "pack", skewed)
    a, b = await firm.serve("a", "b")
    a.exchange.answer = None
    a.trader.send(rfq("Q1", CORN))
    copy = await until(lambda: next(b.node.guard.shared.rfqs(), None))
    (original,) = a.node.guard.shared.rfqs()
    assert original.sent_ns - 500 * MILLISECOND < copy.sent_ns <= original.sent_ns


@pytest.mark.parametrize("rate", [0.9991, 1, 1.0009])
@pytest.mark.parametrize("delay_s", [0.0001, 45])
@pytest.mark.parametrize("sent_s", [40, 100.5, 160])
def test_a_bound_on_another_clock_errs_early(rate, delay_s, sent_s):
    def theirs(ours_s):
        return round((ours_s * rate + 86_400) * SECOND)

    prompt, delayed = (
        ClockSample(99 * SECOND, theirs(99.001)),
        ClockSample(100 * SECOND, theirs(100 + delay_s)),
    )
    assert delayed.earliest(theirs(sent_s)) <= sent_s * SECOND
    assert (sent_s - 0.2) * SECOND < delayed.or_tighter(prompt).earliest(theirs(sent_s)) <= sent_s * SECOND


async def test_a_node_that_joins_later_can_use_an_earlier_rfq(firm):
    (a,) = await firm.serve("a")
    a.trader.send(rfq("Q1", CORN))
    (b,) = await firm.serve("b")
    b.trader.send(cross("X1", CORN))
    assert WAIT_S <= waited_s(await a.exchange.hears("131=Q1"), await b.exchange.hears("548=X1")) <= WINDOW_S


async def test_a_missing_rfq_is_sent_only_if_no_gateway_has_one(firm):
    a, b = await firm.serve("a", "b", rules="auto_rfq = true")
    a.trader.send(rfq("Q1", CORN))
    b.trader.send(cross("X1", CORN), cross("X2", CORN))
    await b.exchange.hears("548=X1")
    await b.exchange.hears("548=X2")
    assert len(b.exchange.got("35=R")) == 1


async def test_a_g_cross_spans_gateways_and_a_replace_starts_its_wait_again(firm):
    a, b = await firm.serve("a", "b")
    a.exchange.answer = None
    a.trader.send(linked("G", 1))
    b.trader.send(linked("G", 2))
    await b.trader.hears("11=L1-2|39=A")
    a.exchange.answer = accept
    a.exchange.send(*accept(await a.exchange.hears("11=L1-1")))
    a.trader.send(replace("L1-1", "R1"))
    second = await b.exchange.hears("11=L1-2")
    assert all(waited_s(first, second) >= WAIT_S for first in a.exchange.heard)

    a.trader.send(replace("R1", "R2"), cancel("R1"))
    assert "entering through another gateway" in (await a.trader.hears("35=j|379=R2"))[58]
    await a.exchange.hears("35=F")
    a.trader.send(linked("G", 2))
    assert (await a.trader.hears("11=L1-2")).reason == "NO_FIRST_ORDER"


@pytest.mark.parametrize("change", [replace("L1-1", "R1"), cancel("L1-1")], ids=["replace", "cancel"])
async def test_a_change_to_a_first_order_stops_a_second_whose_gateway_has_not_heard(
    firm, monkeypatch, change
):
    a, b = await firm.serve("a", "b")
    a.exchange.answer = None
    a.trader.send(linked("G", 1))
    b.trader.send(linked("G", 2))
    await b.trader.hears("11=L1-2|39=A")
    a.exchange.send(*accept(await a.exchange.hears("11=L1-1")))
    await until(lambda: b.node.guard.shared.first_order("ACME", b"L1").is_acknowledged)

    put, is_heard = Stream.put, asyncio.Event()

    async def slow_put(stream, *arguments, **options):
        if stream is a.node.cluster_node._mirror.stream:
            await is_heard.wait()
        return await put(stream, *arguments, **options)

    monkeypatch.setattr(Stream, "put", slow_put)
    a.trader.send(change)
    await asyncio.sleep(2 * WAIT_S)
    assert b.exchange.heard == []
    is_heard.set()
    if change.startswith("35=F"):
        assert (await b.trader.hears("11=L1-2|39=8")).reason == "NO_FIRST_ORDER"
    else:
        acknowledged_ns = time.monotonic_ns()
        a.exchange.send(*accept(await a.exchange.hears("11=R1")))
        assert (await b.exchange.hears("11=L1-2")).at_ns - acknowledged_ns >= WAIT_S * SECOND


async def test_a_halt_applies_everywhere_and_to_a_node_that_joins_later(firm):
    a, b = await firm.serve("a", "b")
    a.node.command(action="halt", scope="orders")
    await until(lambda: b.node.guard.halts)
    (c,) = await firm.serve("c")
    for ends in (b, c):
        ends.trader.send(order("O1"))
        assert (await ends.trader.hears("35=j")).reason == "HALTED"
    c.node.command(action="resume")
    await until(lambda: not (a.node.guard.halts or b.node.guard.halts))


async def test_an_instrument_learned_on_one_gateway_is_known_on_the_others(firm):
    a, b = await firm.serve("a", "b")
    a.exchange.send("35=d|320=R|322=R|323=1|55=UD:1|48=77|555=2|600=ZCH7|600=ZCK7")
    await until(lambda: b.node.service.gateway.guard.definitions)
    a.trader.send(rfq("Q1", "UD:1"))
    b.trader.send(cross("X1", "UD:1"))
    await b.exchange.hears("548=X1")
