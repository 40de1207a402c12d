"""format-1/ was written by a Gateway that was killed with a cross held. Every release must still open it.

In it, RFQ Q1 backed cross X1, which is unanswered; Q2 was acknowledged at 6 s, and X2 is held for it; L1-1 is
the resting first order of a G-Cross; spread 77 was learned; and the route "halted" is halted.
"""

import shutil
from collections import Counter
from pathlib import Path

import pytest

from gateway.journal import Reader, verify
from tests.journal import fuzzing
from tests.support.rig import CRUDE, Rig, cross, linked

SAMPLE = Path(__file__).parent / "format-1"


def test_it_reads_whole():
    found = verify(SAMPLE)
    assert (found.first, found.last, found.segments) == (1, 27, 2)
    assert found.digest.hex() == "62d9c8bb7a8d4654ad5a94e7af0bd896"
    records = list(Reader(SAMPLE))
    kinds = Counter(event.kind for record in records for event in record.events)
    assert kinds == {"start": 2, "session": 8, "control": 1, "decision": 3}
    traffic = [it for record in records for it in record.traffic]
    assert (sum(len(it.received) for it in traffic), sum(len(it.sent) for it in traffic)) == (19, 22)


@pytest.fixture
def rig(tmp_path):
    rig = Rig(tmp_path, routes={"desk": {}, "halted": {}})
    rig.close()
    shutil.rmtree(tmp_path / "state")
    shutil.copytree(SAMPLE, tmp_path / "state" / "journal")
    for peer, next_out in zip([*rig.traders.values(), *rig.exchanges.values()], [10, 3, 7, 3], strict=True):
        peer.next_out = next_out
    rig.freeze_until(12).restart()
    yield rig
    rig.close()


def test_a_gateway_recovers_its_numbers_and_resends_from_it(rig):
    assert all(session.is_up and not session.gap_count for session in rig.gateway.sessions.values())
    assert rig.gateway.journal.warnings == []
    rig.exchange.send("35=2|7=6|16=0")
    assert [message[35] for message in rig.at(13).exchange.take()] == ["c", "s", "R"]
    rig.trader.send("35=2|7=11|16=0")
    assert [it.pick(11, 39) for it in rig.at(14).trader.take()] == [("X2-B", "4"), ("X2-S", "4")]


def test_an_order_that_it_shows_to_be_answered_is_not_resent(rig):
    rig.exchange.send("35=2|7=1|16=0")
    assert rig.at(13).exchange.take() == []


def test_a_gateway_recovers_its_facts_from_it(rig):
    rig.trader.send(cross("X3"), cross("X4"), linked("G", 2))
    rig.traders["halted"].send(cross("X5"))
    assert rig.verdicts == [
        "cancelled",
        "forwarded",
        "rejected RFQ_ALREADY_USED",
        "forwarded",
        "rejected HALTED",
    ]
    assert rig.decisions[1].rfq_id == "Q2"
    rig.exchange.take()
    rig.trader.send(linked("G", 1, link="L2").replace(f"55={CRUDE}", "48=77"))
    assert rig.exchange.one()[48] == "77"


def test_the_fuzzer_starts_from_inputs_that_open():
    first_segment = (SAMPLE / fuzzing.NAME).read_bytes()
    assert all(map(fuzzing.check, [*fuzzing.seeds(), first_segment]))


@pytest.mark.parametrize(
    "body",
    [
        b"",
        b"\x91\x63",  # a section of an unknown kind
        b"\x93\x01\xa1\xff\xc4\x00",  # text that is not UTF-8
        b"\x98\x00\xa1x\x95\x00\x00\x01\x01\x00\x90\x90\x90\x90\x90",  # a session that was never named
        b"\x94\x02\xa1k\xc0" + b"\x91" * 100_000,  # nested without end
    ],
    ids=["empty", "kind", "text", "session", "depth"],
)
def test_nonsense_under_a_good_digest_is_damage(body):
    assert not fuzzing.check(fuzzing.seeds()[1] + fuzzing.BETWEEN_RECORDS + body)
