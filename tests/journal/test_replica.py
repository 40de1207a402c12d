import pytest

from gateway.engine.store import StoreError
from gateway.journal import ChainError, Replica, read_batches, verify
from tests.journal.support import MemoryDisk, Run, segments, through


def batches(disk, after=0):
    return list(read_batches(disk.path(), after, disk=disk))


def standby(**options):
    disk = MemoryDisk()
    return Replica(disk.path(), disk=disk, **options), disk


def contents(disk):
    return {name: disk.files[name].data for name in segments(disk)}


def test_a_standby_is_seeded_follows_and_takes_over(tmp_path):
    serving, spare = tmp_path / "a", tmp_path / "b"
    Run(serving).steps(400).close()
    run, queue = Run(serving, segment_bytes=1), []
    run.journal.on_commit = queue.append
    run.steps(50)  # so the seed and the live feed overlap
    replica = Replica(spare)
    seed = list(read_batches(serving, replica.last))
    run.journal.set_fact("halt", b"1")
    run.steps(50)
    for batch in seed + queue:
        replica.append(batch.data)
    assert replica.last == run.journal.last == queue[-1].last
    replica.close()
    assert verify(spare) == verify(serving)

    heir = Run(spare, clock_id="another machine")
    assert heir.journal.facts == {"halt": b"1"}
    assert (heir.journal.identity, heir.journal.same_clock) == (run.journal.identity, False)
    assert heir.steps(1).resend() == through(501)


def test_a_standby_catches_up_from_any_record():
    disk, live = MemoryDisk(), []
    run = Run(disk, segment_bytes=1)
    live += batches(disk)
    run.journal.on_commit = live.append
    run.steps(60)
    assert sum(batch.opens_segment for batch in live) == len(segments(disk)) > 2
    for count in range(len(live) + 1):
        for overlap in (0, 5):
            replica, copy = standby()
            for batch in live[:count]:
                replica.append(batch.data)
            for batch in batches(disk, max(0, replica.last - overlap)):
                replica.append(batch.data)
            assert contents(copy) == contents(disk)


def test_a_standby_can_begin_at_a_later_segment():
    disk = MemoryDisk()
    Run(disk).steps(3).close()
    Run(disk).steps(3).close()
    replica, copy = standby()
    with pytest.raises(ChainError, match="start of a segment"):
        replica.append(batches(disk, 8)[0].data)
    replica.append(batches(disk, 5)[0].data)
    replica.close()
    assert verify(copy.path(), disk=copy).first == 6
    assert Run(copy).resend() == [4, 5, 6]


def test_bytes_that_do_not_continue_the_chain_are_refused():
    disk, other, live = MemoryDisk(), MemoryDisk(), []
    run = Run(disk)
    replica, copy = standby()
    replica.append(batches(disk)[0].data)
    run.journal.on_commit = live.append
    run.steps(2)
    Run(other).close()
    Run(other).close()
    good = live[0].data
    flipped = good[:50] + bytes([good[50] ^ 1]) + good[51:]
    before = copy.writes
    for bad in (
        live[1].data,
        good[:-1],
        good + b"x",
        flipped,
        b"",
        b"CROSSGATE\n",
        *[it.data for it in batches(other)],
    ):
        with pytest.raises(ChainError):
            replica.append(bad)
    assert copy.writes == before
    replica.append(good)
    assert replica.last == 3


def test_a_standby_with_a_full_disk_can_be_given_the_batch_again():
    disk = MemoryDisk()
    Run(disk).steps(300).close()
    replica, copy = standby()
    for batch in batches(disk):
        copy.room = 10
        with pytest.raises(StoreError, match="no space"):
            replica.append(batch.data)
        copy.room = None
        replica.append(batch.data)
    assert contents(copy) == contents(disk)
