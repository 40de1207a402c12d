import random

import pytest

from gateway.ilink3.wire import encode, parse
from tests.ilink3.samples import random_frame, resized, with_header
from tests.ilink3.session.ends import Pair, names, order, report

SESSION_TEMPLATES = [*range(500, 511), 513]
FATAL = {
    "wrong magic number": with_header(order("A"), magic=0xBEEF),
    "wrong length": with_header(order("A"), length=len(order("A")) + 8),
    "frame too long": with_header(order("A"), length=60_000),
}


def numbered(frame, seq):
    return parse(frame).restamped(seq)


def short(frame):
    return resized(frame[:-20], block_length=len(frame) - 32)


@pytest.mark.parametrize("cause", FATAL)
@pytest.mark.parametrize("role", ["client", "server"])
@pytest.mark.parametrize("is_established", [False, True])
def test_a_stream_that_cannot_be_framed_gets_a_terminate_that_names_the_cause(cause, role, is_established):
    pair = Pair().connect() if is_established else Pair().dial()
    end = getattr(pair, role)
    pair.feed(end, FATAL[cause])
    pair.settle()
    terminate = end.wrote(507)[0]
    assert (terminate.get("ErrorCodes"), terminate.text("Reason").partition(":")[0]) == (18, cause)
    assert end.session.connection is None


def overrun():
    frame = random_frame(random.Random(1), 517, SeqNum=1, NoQuoteEntries=[])
    return frame[:-1] + b"\x09"


@pytest.mark.parametrize("version", [5, 9])
@pytest.mark.parametrize(
    ("frame", "cause", "reason", "ref_seq_num"),
    [
        (short(numbered(order("A"), 1)), "short block", 109, 1),
        (overrun(), "group overruns", 109, 1),
        (with_header(order("A"), template=999), "unknown template", 3, None),
    ],
    ids=["short", "overrun", "unknown"],
)
def test_a_bad_message_from_a_trader_gets_a_521_and_the_session_goes_on(
    frame, cause, reason, ref_seq_num, version
):
    pair = Pair(client={"version": version}).connect()
    pair.orders("replaced")
    pair.tamper = lambda it: frame if b"replaced" in it else it
    pair.settle().orders("next")
    (reject,) = pair.settle().client.messages
    assert reject.text("Text").startswith(cause)
    assert (reject.get("BusinessRejectReason"), reject.get("RefSeqNum")) == (reason, ref_seq_num)
    assert pair.server.got == ["next"]


def test_an_unknown_template_from_the_exchange_passes_live_and_resent():
    pair, unknown = Pair().connect(), with_header(report("A"), template=999)
    pair.server.session.send(unknown, pair.now)
    pair.settle().drop().server.session.send(unknown, pair.now)
    assert [(it.template, it.raw[24:]) for it in pair.connect().client.messages] == [(999, unknown[24:])] * 2


def test_a_report_that_cannot_be_read_is_said_to_be_missing():
    pair = Pair().connect()
    pair.tamper = lambda frame: short(frame) if b"spoilt" in frame else frame
    pair.reports("spoilt", "next")
    assert pair.settle().client.got == ["next"]
    assert [(first, last, why[:11]) for first, last, why in pair.client.missing] == [(1, 1, "short block")]


def test_an_order_before_the_logon_is_refused():
    pair = Pair().dial()
    pair.feed(pair.server, numbered(order("A"), 1))
    assert (pair.settle().server.wrote(507)[0].get("ErrorCodes"), pair.server.got) == (2, [])


def test_an_order_with_a_used_number_ends_the_session():
    pair = Pair().connect()
    pair.orders("A")
    pair.settle().feed(pair.server, numbered(order("A"), 1))
    assert (pair.settle().server.wrote(507)[0].get("ErrorCodes"), pair.server.got) == (11, ["A"])


@pytest.mark.parametrize(
    ("changes", "copies", "reason"),
    [
        ({"MsgCount": 2501}, 1, "at most 2500 messages"),
        ({"FromSeqNo": 200}, 1, "the last number sent is 200"),
        ({"LastUUID": 7}, 1, "not this UUID or the previous"),
        ({}, 2, "one request at a time"),
    ],
)
def test_a_bad_retransmit_request_gets_a_510(changes, copies, reason):
    pair = Pair().connect()
    pair.reports(*names(200))
    values = {"UUID": pair.client.session.uuid, "RequestTimestamp": 1, "FromSeqNo": 1, "MsgCount": 200}
    pair.settle().feed(pair.server, encode(508, values | changes) * copies)
    assert [it.text("Reason") for it in pair.settle().server.wrote(510)] == [reason]
    assert pair.client.got == names(200)


def test_a_frame_split_at_any_byte():
    for cut in range(1, len(report("A"))):
        pair = Pair()
        whole = pair.feed
        pair.feed = lambda end, data, whole=whole, cut=cut: (whole(end, data[:cut]), whole(end, data[cut:]))
        pair.connect().orders("A")
        pair.reports("B")
        assert (pair.settle().server.got, pair.client.got) == (["A"], ["B"])


@pytest.mark.parametrize("seed", range(10))
def test_no_session_message_with_any_values_breaks_either_end(seed):
    rng = random.Random(seed)
    for template in SESSION_TEMPLATES:
        for role in ("client", "server"):
            pair = Pair().dial()
            for _ in range(rng.choice([1, 2, 9, 9, 9])):
                pair.step()
            uuid = {"UUID": pair.client.session.uuid} if rng.random() < 0.8 else {}
            small = {"NextSeqNo": rng.randrange(9000)} if template == 506 else {}
            pair.feed(getattr(pair, role), random_frame(rng, template, rng.randint(5, 9), **uuid, **small))
            pair.settle().drop().client.session.renumber(None, None, pair.now)
            pair.connect().reports("A")
            *notices, last = pair.settle().client.messages
            assert last.text("ClOrdID") == "A"
            assert all(it.text("Text").startswith("NOT_APPLIED") for it in notices)
