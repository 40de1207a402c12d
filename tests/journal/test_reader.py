import threading
from itertools import pairwise

import pytest

from gateway.clock import SECOND
from gateway.errors import InputError
from gateway.journal import DamageError, Reader, find_journal, verify
from tests.journal.support import ROUTES, MemoryDisk, Run, segments, through


def seqs(records):
    return [sent.seq for record in records for traffic in record.traffic for sent in traffic.numbered()]


def read(disk, after=0):
    return Reader(disk.path(), after, disk=disk)


def three_runs(disk):
    for _ in range(3):
        Run(disk).steps(3).close()
    return disk


@pytest.fixture
def disk():
    """Three segments of five records each."""
    return three_runs(MemoryDisk())


def test_records_come_in_order_from_any_position(disk):
    records = list(read(disk))
    assert [record.number for record in records] == through(15)
    assert [record.number for record in records if record.is_start] == [1, 6, 11]
    for after in range(16):
        assert list(read(disk, after)) == records[after:]
    assert next(iter(read(disk, 8))).routes == ROUTES


def test_a_reader_can_take_up_the_state_at_any_segment():
    disk = MemoryDisk()
    run = Run(disk, clock_id="a")
    run.journal.set_fact("halt", b"1")
    run.steps(1).close()
    Run(disk, clock_id="b")
    assert [(it.clock_id, it.facts, it.all_facts) for it in read(disk)] == [
        ("a", {}, None),
        ("a", {}, {}),
        ("a", {"halt": b"1"}, None),
        ("b", {}, None),
        ("b", {}, {"halt": b"1"}),
    ]


def test_event_ids_differ_even_where_a_lost_record_had_the_same_number():
    disk, ids = MemoryDisk(), []
    Run(disk, fsync=True).steps(1).close()
    for verdict in ("held", "rejected"):
        run = Run(disk)
        run.journal.add_event("decision", {"verdict": verdict})
        run.journal.add_event("decision", {"verdict": verdict})
        run.commit()
        last = list(read(disk))[-1]
        ids += [(last.number, event.id) for event in last.events]
        disk.cut_power()
    assert len({number for number, _ in ids}) == 1
    assert len(set(ids)) == 4


def test_a_follower_waits_out_a_torn_tail_and_a_restart(disk):
    reader = read(disk)
    Run(disk).steps(2)
    del disk.files[segments(disk)[-1]].data[-9:]
    disk.kill()
    assert seqs(reader) == through(10)
    assert reader.next() is None
    Run(disk).steps(2)
    assert seqs(reader) == [11, 12]


def test_a_follower_in_a_thread_misses_nothing(tmp_path):
    run = Run(tmp_path, segment_bytes=1)
    reader, seen = Reader(tmp_path), []
    writer = threading.Thread(target=run.steps, args=(3000,))
    writer.start()
    while writer.is_alive():
        seen += seqs(reader)
        verify(tmp_path)
    assert seen + seqs(reader) == through(3000)


def test_a_follower_that_retention_overtakes_says_how_much_it_lost(disk):
    reader = read(disk)
    assert reader.next().number == 1
    run = Run(disk, retention_ns=SECOND)
    run.send()
    run.commit(5 * SECOND)
    assert seqs(reader) == [1, 2, 3, 10]
    assert reader.skipped == 10
    assert read(disk, after=3).skipped == 12


def test_a_journal_is_found_by_its_folder_its_parent_or_a_segment(tmp_path):
    folder = three_runs(tmp_path / "journal")
    segment = folder / segments(folder)[1]
    assert [find_journal(it) for it in (folder, tmp_path, segment)] == [folder, folder, segment]
    assert [find_journal(it) for it in (folder / "head", tmp_path / "absent")] == [None, None]
    assert seqs(Reader(segment)) == [4, 5, 6]


def test_verify_finds_any_altered_byte(disk):
    assert verify(disk.path(), disk=disk).last == 15
    for name, file in disk.files.items():
        for offset in range(len(file.data)):
            file.data[offset] ^= 1
            with pytest.raises(InputError, match=name):
                verify(disk.path(), disk=disk)
            file.data[offset] ^= 1


def test_verify_finds_any_missing_repeated_or_reordered_record(disk):
    records = list(read(disk))
    for name in segments(disk):
        data = disk.files[name].data
        whole = bytes(data)
        cuts = [record.offset for record in records if record.path.name == name] + [len(whole)]
        parts = [whole[start:end] for start, end in pairwise(cuts)]
        for index in range(len(parts)):
            before, part, after = parts[:index], parts[index], parts[index + 1 :]
            for changed in (
                before + after,
                [*before, part, part, *after],
                [*before, *after[:1], part, *after[1:]],
            ):
                if changed != parts:
                    data[cuts[0] :] = b"".join(changed)
                    with pytest.raises(DamageError, match=name):
                        verify(disk.path(), disk=disk)
        data[:] = whole


@pytest.mark.parametrize(
    ("lost", "problem"),
    [
        ([0], "records 1 to 5 are missing"),
        ([1], "records 6 to 10 are missing"),
        ([2], "records 11 to 15 are missing"),
        ([0, 1, 2], "records 1 to 15 are missing"),
    ],
)
def test_verify_finds_any_missing_segment(disk, lost, problem):
    names = segments(disk)
    for index in lost:
        del disk.files[names[index]]
    with pytest.raises(DamageError, match=problem):
        verify(disk.path(), disk=disk)


def test_a_restart_does_not_hide_a_missing_start(disk):
    del disk.files[segments(disk)[0]]
    Run(disk).steps(1).close()
    with pytest.raises(DamageError, match="records 1 to 5 are missing"):
        verify(disk.path(), disk=disk)


def swap_segments(disk, names):
    disk.files[names[0]], disk.files[names[1]] = disk.files[names[1]], disk.files[names[0]]


def from_another_journal(*names):
    return lambda disk, _: disk.files.update({name: three_runs(MemoryDisk()).files[name] for name in names})


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        (swap_segments, "record 6 stands where record 1 should"),
        (from_another_journal("0000000000000006.journal"), "does not follow from record 5"),
        (from_another_journal("head"), "record 15 is not the one that was written"),
        (lambda disk, names: disk.files.pop("head"), "head: it is missing"),
        (lambda disk, names: disk.files[names[0]].data.extend(b"x"), "ends in part of a record"),
        (lambda disk, names: disk.files[names[2]].data.pop(), "records 15 to 15 are missing"),
        (lambda disk, names: disk.files[names[1]].data.clear(), "does not begin as a segment"),
        (
            lambda disk, names: disk.files.update({f"{3:016}.journal": disk.files[names[0]]}),
            "no part of the chain",
        ),
        (lambda disk, names: disk.files.update({f"{13:016}.journal": disk.files[names[0]]}), "overlaps"),
    ],
)
def test_verify_finds_files_that_do_not_belong(disk, change, problem):
    change(disk, segments(disk))
    with pytest.raises(DamageError, match=problem):
        verify(disk.path(), disk=disk)


def test_the_head_keeps_within_a_second_of_a_running_gateway():
    disk = MemoryDisk()
    Run(disk).steps(1500)
    del disk.files[segments(disk)[0]].data[list(read(disk))[900].offset :]
    with pytest.raises(DamageError, match="records 901 to 1002 are missing"):
        verify(disk.path(), disk=disk)
