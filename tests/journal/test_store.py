import stat
import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.clock import SECOND
from gateway.engine.store import StoreError, Traffic
from gateway.errors import InputError
from gateway.journal import Reader, verify
from tests.journal.support import EXCHANGE, START, TRADER, MemoryDisk, Run, segments, through

DAY = 24 * 3600 * SECOND
LISTS = ("received", "set_aside", "sent", "marks", "resent")


def test_a_step_is_one_write_and_an_empty_step_is_none():
    disk = MemoryDisk()
    run = Run(disk).steps(1)
    before = disk.writes
    run.send(TRADER, 3)
    run.send(EXCHANGE, 2)
    run.journal.set_fact("halt", b"1")
    run.journal.add_event("control", {"action": "halt"})
    assert disk.writes == before
    run.commit()
    assert disk.writes == before + 1

    run.send(TRADER, 0)
    run.journal.set_fact("halt", b"1")
    run.journal.set_fact("unknown", None)
    run.commit()
    assert disk.writes == before + 1


@pytest.mark.parametrize("room", [None, 300])
def test_steps_that_share_a_write_keep_their_own_records_and_times(room):
    disk, batches = MemoryDisk(), []
    run = Run(disk).steps(1)
    run.journal.on_commit, before, disk.room = batches.append, run.journal.last, room
    for late_ns in (1, 2, 3):
        run.send()
        run.journal.end_step(run.now.after(late_ns))
        run.journal.end_step(run.now.after(late_ns))
    assert (run.journal.last, run.resend()) == (before, through(4))
    if room:
        with pytest.raises(StoreError):
            run.commit(0)
        assert (list(Reader(disk.path(), before, disk=disk)), run.resend()) == ([], through(4))
        disk.room = None
    run.send()
    run.commit(4)

    records = list(Reader(disk.path(), before, disk=disk))
    assert [(it.wall_ns - run.now.wall_ns, it.traffic[0].next_out) for it in records] == [
        (-3, 3),
        (-2, 4),
        (-1, 5),
        (0, 6),
    ]
    assert ([it.last for it in batches], run.resend()) == ([before + 4], through(5))


def test_every_list_is_taken_and_read_back_in_the_order_recorded(tmp_path):
    run = Run(tmp_path)
    traffic = Traffic()
    traffic.received, traffic.set_aside, traffic.resent = [b"in", b"\x00\xff"], [b"aside"], [b"again"]
    traffic.sent, traffic.marks = [b"out"], [15]
    run.numbers[EXCHANGE].next_out = 2
    run.journal.record(EXCHANGE, run.numbers[EXCHANGE], traffic)
    run.send(TRADER)
    run.commit()

    assert not any(getattr(traffic, name) for name in LISTS)
    record = list(Reader(tmp_path))[-1]
    first, second = record.traffic
    assert (first.name, second.name) == (EXCHANGE, TRADER)
    assert [getattr(first, name) for name in LISTS] == [
        [b"in", b"\x00\xff"],
        [b"aside"],
        [b"out"],
        [15],
        [b"again"],
    ]
    assert (record.wall_ns, record.mono_ns) == (run.now.wall_ns, run.now.mono_ns)


def test_a_restart_finds_what_was_committed_and_no_more(tmp_path):
    run = Run(tmp_path, segment_bytes=1).steps(100)
    numbers = run.numbers[EXCHANGE]
    numbers.began_ns, numbers.next_in, numbers.undelivered_from = START.wall_ns, 42, 7
    run.send(count=0)
    for key, value in [("kept", b"1"), ("é\0", b""), ("gone", b"2"), ("gone", None)]:
        run.journal.set_fact(key, value)
    run.commit()
    run.send()
    run.journal.set_fact("uncommitted", b"3")
    run.close()

    for _ in range(2):  # from records, then from a snapshot alone
        run = Run(tmp_path)
        it = run.numbers[EXCHANGE]
        assert (it.epoch, it.began_ns, it.next_in, it.next_out, it.undelivered_from) == (
            0,
            START.wall_ns,
            42,
            101,
            7,
        )
        assert run.journal.facts == {"kept": b"1", "é\0": b""}
        assert run.resend() == through(100)
        assert run.journal.warnings == []
        run.close()


def test_changed_comp_ids_start_a_new_epoch():
    disk = MemoryDisk()
    Run(disk).steps(5).close()
    journal = Run(disk).journal
    numbers = journal.numbers(EXCHANGE, "FIX.4.4:GW->OTHER")
    assert (numbers.epoch, numbers.next_in, numbers.next_out) == (1, 1, 1)
    assert [sent for sent in journal.read(EXCHANGE, 1, 1) if sent] == []


def test_a_new_clock_counts_only_once_a_step_has_brought_the_facts_up_to_date():
    disk = MemoryDisk()
    seen = []
    for clock_id, steps in [("a", 1), ("a", 1), ("b", 0), ("b", 1), ("b", 0)]:
        run = Run(disk, clock_id=clock_id).steps(steps)
        seen.append(run.journal.same_clock)
        run.close()
    assert seen == [False, True, False, False, True]


ACTIONS = st.sampled_from(["send", "send", "burst", "other", "commit", "commit", "reset", "restart", "jump"])


@settings(max_examples=60)
@given(st.lists(ACTIONS, max_size=60), st.integers(0, 400))
def test_a_resend_gives_exactly_what_was_sent(actions, begin):
    disk = MemoryDisk()
    run = Run(disk, segment_bytes=40_000)
    sent = {0: []}
    for action in actions:
        numbers = run.numbers[EXCHANGE]
        if action in ("send", "burst"):
            count = 1 if action == "send" else 150
            sent[numbers.epoch] += range(numbers.next_out, numbers.next_out + count)
            run.send(count=count)
        elif action == "other":
            run.send(TRADER, 350)
        elif action == "jump":
            numbers.next_out += 10
            run.send(count=0)
        elif action == "reset":
            run.reset()
            sent[numbers.epoch] = []
        else:
            run.commit()
            if action == "restart":
                run.close()
                run = Run(disk, segment_bytes=40_000)
    for epoch, seqs in sent.items():
        assert run.resend(begin, epoch=epoch) == [seq for seq in seqs if seq >= begin]
        assert run.resend(1, epoch=epoch) == seqs


def test_a_resend_goes_in_slices_and_outlasts_commits_and_new_segments():
    disk = MemoryDisk()
    run = Run(disk, segment_bytes=100_000).steps(2000)
    run.send(count=2)
    seqs, most_read = [], 0
    disk.bytes_read = 0
    for sent in run.journal.read(EXCHANGE, 0, 1):
        if sent is None:
            most_read, disk.bytes_read = max(most_read, disk.bytes_read), 0
            run.steps(50)
        else:
            seqs.append(sent.seq)
    assert seqs == through(2002)
    assert 0 < most_read < 40_000


@pytest.mark.parametrize("restart", [False, True])
def test_one_recent_message_is_found_without_reading_the_segment(restart):
    disk = MemoryDisk()
    run = Run(disk).steps(1, TRADER).steps(3000).steps(1, TRADER).steps(3000)
    if restart:
        run.close()
        run = Run(disk)
    for name, seq in [(EXCHANGE, 6000), (EXCHANGE, 2500), (TRADER, 2)]:
        disk.bytes_read = 0
        assert next(filter(None, run.journal.read(name, 0, seq))).seq == seq
        assert disk.bytes_read < 70_000


def test_any_old_message_is_found_by_a_search_of_the_snapshots():
    disk = MemoryDisk()
    Run(disk, segment_bytes=1).steps(3000).close()
    run = Run(disk)
    assert len(segments(disk)) > 100
    for seq in range(1, 3000, 47):
        disk.bytes_read = 0
        assert next(filter(None, run.journal.read(EXCHANGE, 0, seq))).seq == seq
        assert disk.bytes_read < 20 * disk.size(segments(disk)[1])


def test_a_resend_passes_from_what_the_index_has_forgotten_to_what_it_knows():
    run = Run(MemoryDisk())
    for _ in range(1100):  # more strides than the index has entries
        run.send()
        run.journal.set_fact("filler", b"%033000d" % run.journal.last)
        run.commit()
    assert run.resend() == through(1100)


def test_a_damaged_message_is_never_resent_and_is_warned_of():
    disk = MemoryDisk()
    run = Run(disk, segment_bytes=1).steps(100)
    heard = []
    run.journal.on_warning = heard.append
    data = disk.files[segments(disk)[0]].data
    data[data.index(b"message 5 ")] ^= 1
    seqs = run.resend()
    assert seqs[:4] == through(4) and 5 not in seqs and seqs[-1] == 100
    assert len(heard) == run.journal.error_count == 1
    assert "messages from 5 on" in heard[0] and segments(disk)[0] in heard[0]


def test_start_up_reads_only_the_last_segment():
    disk = MemoryDisk()
    Run(disk, segment_bytes=50_000).steps(3000).close()
    disk.bytes_read = 0
    Run(disk)
    assert len(segments(disk)) > 10
    assert disk.bytes_read < 55_000


def test_a_segment_also_ends_by_its_count_of_records():
    disk = MemoryDisk()
    Run(disk).steps(50_001)
    assert segments(disk) == ["0000000000000001.journal", "0000000000050002.journal"]


def test_many_facts_add_little_to_what_is_written():
    def bytes_written(fact_count):
        run = Run(MemoryDisk(), segment_bytes=20_000)
        for key in range(fact_count):
            run.journal.set_fact(f"rfq/{key}", bytes(20))
        run.steps(1)
        before = run.journal.bytes_written
        return run.steps(6000).journal.bytes_written - before

    assert bytes_written(1000) < 1.1 * bytes_written(1)


def aged(disk, **options):
    """Five days with a little traffic on each, which ends with message 50."""
    run = Run(disk, **options)
    for _ in range(5):
        run.steps(10)
        run.send(TRADER)
        run.commit(DAY)
    return run


def test_nothing_is_removed_by_default():
    disk = MemoryDisk()
    run = aged(disk, segment_bytes=1)
    assert run.resend() == through(50)
    assert verify(disk.path(), disk=disk).first == 1


def test_retention_removes_whole_old_segments_even_from_a_quiet_journal():
    disk = MemoryDisk()
    run = aged(disk, retention_ns=DAY + DAY // 2)
    assert run.resend() == through(50, 31)
    assert run.journal.warnings == []
    assert verify(disk.path(), disk=disk).first == int(segments(disk)[0][:16]) > 1
    events = [event for record in Reader(disk.path(), disk=disk) for event in record.events]
    assert "past retention" in events[-1].body["detail"]

    run.close()
    assert Run(disk).resend() == through(50, 31)
    assert verify(disk.path(), disk=disk).first > 1


def test_retention_spares_the_open_segment():
    disk = MemoryDisk()
    run = aged(disk, retention_ns=0)
    run.send()
    run.commit(61 * SECOND)
    assert len(segments(disk)) == 1
    assert run.resend() == [51]


def test_retention_spares_reports_that_wait_for_their_trader():
    run = Run(MemoryDisk(), retention_ns=DAY)
    run.numbers[TRADER].undelivered_from = 2
    for _ in range(6):
        run.send(TRADER)
        run.commit(DAY)
    assert run.resend(name=TRADER) == through(6, 2)


def test_a_closed_journal_takes_nothing(tmp_path):
    run = Run(tmp_path)
    run.close()
    with pytest.raises(StoreError, match="closed"):
        run.steps(1)


def test_files_are_private(tmp_path):
    folder = tmp_path / "state" / "journal"
    Run(folder, fsync=True).steps(1).close()
    assert {stat.S_IMODE(path.stat().st_mode) for path in (folder, folder.parent)} == {0o700}
    assert {stat.S_IMODE(path.stat().st_mode) for path in folder.iterdir()} == {0o600}


def test_a_folder_that_cannot_be_made_gets_a_plain_message(tmp_path):
    (tmp_path / "state").write_text("a file")
    with pytest.raises(InputError, match=r"cannot write the journal in .*state/journal: not a directory"):
        Run(tmp_path / "state" / "journal")


def test_a_second_process_is_refused_until_the_first_dies(tmp_path, pytestconfig):
    script = (
        "import pathlib, sys; from tests.journal.support import Run\n"
        "run = Run(pathlib.Path(sys.argv[1])).steps(3); print(flush=True); input()"
    )
    command = [sys.executable, "-c", script, tmp_path]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, cwd=pytestconfig.rootpath, **pipes) as first:
        first.stdout.readline()
        before = {path: path.read_bytes() for path in tmp_path.iterdir()}
        with pytest.raises(InputError, match=rf"another Crossgate \(process {first.pid}\) is using"):
            Run(tmp_path)
        assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
        first.kill()
    assert Run(tmp_path).resend() == through(3)
