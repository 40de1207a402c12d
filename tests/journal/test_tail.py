from random import Random

import pytest

from gateway.journal import tail
from tests.journal.support import EXCHANGE, TRADER, MemoryDisk, Run, segments, through


def numbers_in(traffic):
    return [sent.seq for it in traffic if it is not None for sent in it.numbered()]


@pytest.mark.parametrize("seed", range(5))
def test_the_tail_gives_each_message_once_whenever_it_is_read(seed):
    disk, random = MemoryDisk(), Random(seed)
    Run(disk).steps(10).close()
    run, seen, breaks = Run(disk, segment_bytes=1), [], []
    reader = run.journal.tail()

    def read():
        seen.extend(numbers_in(reader.read(lambda: breaks.append(len(seen)))))

    for turn in range(600):
        random.choice([run.send, run.commit, read, lambda: run.journal.set_fact("a", b"%d" % turn)])()  # noqa: B023
    read()
    assert len(segments(disk)) > 3
    assert seen == through(run.numbers[EXCHANGE].next_out - 1)
    assert breaks == [0]


@pytest.mark.parametrize("segment_bytes", [1, 1_000_000])
def test_it_passes_over_what_lies_too_far_back_and_says_so(monkeypatch, segment_bytes):
    monkeypatch.setattr(tail, "TAIL_BYTES", 10_000)
    run, breaks = Run(MemoryDisk(), segment_bytes=segment_bytes), []
    reader = run.journal.tail()
    run.send()
    assert numbers_in(reader.read(lambda: None)) == [1]
    seen = numbers_in(run.steps(500) and reader.read(lambda: breaks.append(True)))
    assert (seen, breaks) == (through(501, seen[0]), [True])
    assert 20 < len(seen) < 100


def test_a_sessions_traffic_ends_where_the_journal_did_when_it_was_asked_for():
    run = Run(MemoryDisk(), segment_bytes=1).steps(300).steps(5, TRADER)
    run.send()
    traffic = run.journal.read_traffic(EXCHANGE, 0, 200)
    run.steps(50)
    seen = numbers_in(traffic)
    assert seen[0] <= 200
    assert seen == through(301, seen[0])
