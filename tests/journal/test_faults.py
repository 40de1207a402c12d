"""Crashes, power cuts and a full disk, at every call that touches the disk."""

import contextlib
import errno
import itertools
import subprocess
import sys

import pytest

from gateway.clock import SECOND
from gateway.engine.store import StoreError
from gateway.errors import InputError
from gateway.journal import DamageError, Reader, verify
from tests.journal.support import EXCHANGE, TRADER, Crash, MemoryDisk, Run, at_call, segments, through

OPTIONS = {"segment_bytes": 1, "retention_ns": 40 * SECOND}


def life(disk, committed, **options):
    """Two runs, through new segments and retention. Each step moves both sessions and a fact together."""
    for _ in range(2):
        run = Run(disk, **OPTIONS, **options)
        for _ in range(5):
            run.send(TRADER, 5)
            run.send(EXCHANGE, 5)
            run.journal.set_fact("sent", b"%d" % (run.numbers[EXCHANGE].next_out - 1))
            try:
                run.commit(31 * SECOND)
            except StoreError:
                run.commit()
            committed.append(run.numbers[EXCHANGE].next_out - 1)
        run.close()


def check_whole_steps_survive(disk, committed, **options):
    run = Run(disk, **options)
    sent = int(run.journal.facts.get("sent", 0))
    assert sent - committed[-1] in (0, 5)
    assert run.numbers[TRADER].next_out == run.numbers[EXCHANGE].next_out == sent + 1
    seqs = run.steps(1).resend()
    assert seqs == through(sent + 1, seqs[0])
    assert not [warning for warning in run.journal.warnings if "torn" not in warning]
    assert verify(disk.path(), disk=disk).torn_bytes == 0


AFTERMATHS = {
    "killed": (False, MemoryDisk.kill),
    "power cut": (True, MemoryDisk.cut_power),
    "power cut in mid-write": (True, lambda disk: disk.cut_power(keep=0.6)),
    "power cut leaves zeros": (True, lambda disk: disk.cut_power(keep=0.6, zeros=True)),
}


@pytest.mark.parametrize("tear", [0.01, 1.0])
@pytest.mark.parametrize(("fsync", "aftermath"), AFTERMATHS.values(), ids=AFTERMATHS)
def test_a_crash_at_any_call_loses_no_committed_step_and_splits_none(fsync, aftermath, tear):
    for call in itertools.count():
        disk, committed = MemoryDisk(), [0]
        disk.trouble, disk.tear = at_call(call, Crash()), tear
        try:
            life(disk, committed, fsync=fsync)
            break
        except Crash:
            aftermath(disk)
        check_whole_steps_survive(disk, committed, fsync=fsync)
    assert call > 30
    assert segments(disk)[0] != "0000000000000001.journal"


def test_without_fsync_a_power_cut_does_lose_steps():
    disk = MemoryDisk()
    Run(disk).steps(3)
    disk.cut_power()
    assert Run(disk).resend() == []


def test_an_error_at_any_call_loses_nothing():
    for call in range(110):
        disk, committed = MemoryDisk(), [0]
        disk.trouble = at_call(call, OSError(errno.EIO, "Input/output error"))
        try:
            life(disk, committed, fsync=True)
        except InputError as error:
            assert "cannot write the journal in journal: input/output error" in str(error)
        disk.cut_power()
        check_whole_steps_survive(disk, committed, fsync=True)


def test_a_crash_while_a_torn_tail_is_cut_is_safe_too():
    for call in range(12):
        disk = MemoryDisk()
        Run(disk).steps(3)
        disk.files[segments(disk)[-1]].data += b"\0\0\1"
        disk.kill()
        disk.trouble = at_call(call, Crash())
        with contextlib.suppress(Crash):
            Run(disk)
        disk.kill()
        assert Run(disk).resend() == through(3)
        assert verify(disk.path(), disk=disk).torn_bytes == 0


@pytest.mark.parametrize("room", [0, 1, 60])
def test_a_full_disk_keeps_the_step_and_leaves_no_half_record(room):
    disk = MemoryDisk()
    run = Run(disk).steps(2)
    size = disk.size(segments(disk)[-1])
    disk.room = room
    for _ in range(2):
        with pytest.raises(StoreError, match="no space left on device"):
            run.steps(1)
        assert disk.size(segments(disk)[-1]) == size
    assert run.resend() == through(4)
    assert run.journal.error_count == 2

    disk.room = None
    run.commit()
    run.close()
    assert Run(disk).resend() == through(4)
    verify(disk.path(), disk=disk)


def test_a_follower_that_saw_a_record_before_its_sync_failed_can_go_on():
    disk = MemoryDisk()
    run = Run(disk, fsync=True).steps(1)
    reader, seen = Reader(disk.path(), disk=disk), []

    def trouble(call):
        if call == "sync":
            seen.extend(reader)
            raise OSError(errno.EIO, "Input/output error")

    disk.trouble = trouble
    with pytest.raises(StoreError):
        run.steps(1)
    disk.trouble = None
    run.steps(1)
    seen.extend(reader)
    assert [sent.seq for record in seen for it in record.traffic for sent in it.numbered()] == through(3)


def test_traffic_goes_on_in_the_old_segment_while_a_new_one_cannot_be_made():
    disk = MemoryDisk()
    run = Run(disk, segment_bytes=1)

    def trouble(call):
        if call == "rename":
            raise OSError(errno.EMFILE, "Too many open files")

    disk.trouble = trouble
    run.steps(200)
    assert (len(segments(disk)), run.journal.error_count) == (1, 1)
    assert "too many open files" in run.journal.warnings[0]
    disk.trouble = None
    run.steps(1000)
    assert len(segments(disk)) > 1
    assert run.resend() == through(1200)


FILLS = """
import pathlib, resource, sys
from gateway.engine.store import StoreError
from tests.journal.support import Run
run = Run(pathlib.Path(sys.argv[1]))
soft, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
resource.setrlimit(resource.RLIMIT_FSIZE, (5000, hard))
try:
    run.steps(100)
except StoreError as error:
    print(run.numbers["desk1/exchange"].next_out - 1, error)
resource.setrlimit(resource.RLIMIT_FSIZE, (soft, hard))
run.steps(1)
"""


def test_a_real_short_write_is_recovered_from(tmp_path, pytestconfig):
    command = [sys.executable, "-c", FILLS, tmp_path]
    output = subprocess.check_output(command, cwd=pytestconfig.rootpath, text=True)
    assert "file too large" in output
    assert Run(tmp_path).resend() == through(int(output.split()[0]) + 1)


def test_a_tail_torn_at_any_byte_is_cut_and_kept_aside():
    for kept in itertools.count(1):
        disk = MemoryDisk()
        run = Run(disk).steps(2)
        (name,) = segments(disk)
        size = disk.size(name)
        run.steps(1)
        disk.kill()
        if size + kept == disk.size(name):
            break
        del disk.files[name].data[size + kept :]
        torn = disk.read(name, size, kept)
        assert verify(disk.path(), disk=disk).torn_bytes == kept

        run = Run(disk).steps(1)
        assert run.resend() == through(3)
        assert f"{name} ended in a torn record at byte {size}: {kept} bytes" in run.journal.warnings[0]
        assert disk.read(f"{name}.torn-{size}", 0, 1000) == torn
        assert list(Reader(disk.path(), disk=disk))[-1].events[0].body == {"detail": run.journal.warnings[0]}
    assert kept > 150


def test_any_altered_byte_stops_the_start_and_changes_nothing():
    disk = MemoryDisk()
    Run(disk).steps(2)
    disk.kill()
    (name,) = segments(disk)
    starts = [0, *[record.offset for record in Reader(disk.path(), disk=disk)]]
    data = disk.files[name].data
    for offset in range(12, len(data)):
        data[offset] ^= 0x40
        before = disk.writes
        start = max(starts[1], *[it for it in starts if it <= offset])
        with pytest.raises(DamageError, match=rf"{name}, byte {start}:"):
            Run(disk)
        assert disk.writes == before
        data[offset] ^= 0x40
    assert Run(disk).resend() == through(2)


def test_a_lost_end_stops_the_start_until_the_operator_accepts_it():
    disk = MemoryDisk()
    Run(disk).steps(2).close()
    Run(disk).steps(2).close()
    del disk.files[segments(disk)[-1]]
    with pytest.raises(DamageError, match=r"records 5 to 8 are missing .* remove journal/head"):
        Run(disk)

    del disk.files["head"]
    run = Run(disk)
    assert run.resend() == through(2)
    assert "head was missing" in run.journal.warnings[0]


def test_a_folder_that_lost_every_segment_is_not_taken_for_a_new_one():
    disk = MemoryDisk()
    Run(disk).steps(2).close()
    del disk.files[segments(disk)[0]]
    with pytest.raises(DamageError, match="records 1 to 4 are missing"):
        Run(disk)


def test_a_newer_format_is_named():
    disk = MemoryDisk()
    Run(disk).close()
    disk.files[segments(disk)[0]].data[11] = 2
    for attempt in (lambda: Run(disk), lambda: verify(disk.path(), disk=disk)):
        with pytest.raises(
            InputError, match="is in journal format 2, and this Crossgate reads up to format 1"
        ):
            attempt()
