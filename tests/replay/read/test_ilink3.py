import gzip
import random

import pytest

from gateway.errors import InputError
from gateway.replay.read.formats.ilink3_stream import FrameScanner
from gateway.replay.read.tally import Flaw, Tally
from tests.ilink3.samples import with_header
from tests.replay.ilink3_support import Capture
from tests.replay.support import Log, read


def traffic():
    capture = Capture()
    connection = capture.connect().establish()
    for number in range(1, 9):
        connection.rfq(number, number)
    return capture


FRAMES = traffic().frames()
BUSINESS = FRAMES[2:]


def business(result):
    return [entry.raw for entry in result.entries if entry.msg_type != b"A"]


def scanned(data, cuts=()):
    tally, rest, found = Tally(), b"", []
    scanner = FrameScanner("file", tally)
    for start, end in zip([0, *cuts], [*cuts, None], strict=True):
        rest += data[start:end]
        taken, size = scanner.take(rest, (), is_end=end is None)
        found, rest = found + taken, rest[size:]
    return [it.message.raw for it in found], tally


@pytest.mark.parametrize("size", [7, 100, 1400])
def test_a_capture_gives_its_frames_however_they_were_cut(tmp_path, size):
    result = read(traffic().save(tmp_path / "day.pcap", size=size))
    assert (business(result), result.tally.messages, result.tally.flaws) == (BUSINESS, len(FRAMES), {})


def test_a_file_of_frames_may_be_compressed(tmp_path):
    (path := tmp_path / "frames.gz").write_bytes(gzip.compress(b"".join(FRAMES)))
    result = read(path)
    assert (business(result), result.tally.flaws) == (BUSINESS, {})
    assert [entry.line for entry in result.entries][:3] == [1, 2, 3]


def test_a_capture_may_begin_inside_a_frame(tmp_path):
    result = read(traffic().save(tmp_path / "day.pcap", size=100, lost={1}))
    assert (business(result), result.tally.flaws) == (BUSINESS, {Flaw.CUT_OFF: 1})


def test_a_lost_packet_is_reported_and_costs_only_its_own_frame(tmp_path):
    result = read(traffic().save(tmp_path / "day.pcap", size=100, lost={6}))
    assert result.tally.flaws[Flaw.LOST_PACKETS] == 1
    assert business(result) == [BUSINESS[0], *BUSINESS[2:]]


def test_a_capture_may_hold_both_protocols(tmp_path):
    capture, log = traffic(), Log("20261208-16:00:00")
    log.rfq(1, ack_after=None)
    capture.connect("10.0.0.1:50001").write(log.messages[-1])
    assert business(read(capture.save(tmp_path / "day.pcap"))) == [*BUSINESS, log.messages[-1]]


def test_party_details_are_kept_with_a_cross_and_left_out_with_an_order(tmp_path):
    capture = Capture()
    connection = capture.connect()
    connection.send(1, 518, PartyDetailsListReqID=0)
    connection.order(1, "A", 1)
    kept = [connection.send(2, 518, PartyDetailsListReqID=0), connection.cross(2, party_details=0)]
    assert read(capture.save(tmp_path / "day.pcap"), everything=False).raws == kept


def test_a_retransmitted_report_is_taken_once_even_from_the_backup_address(tmp_path):
    capture = traffic()
    capture.connect("10.0.0.1:50001", "10.0.0.3:9000").establish(20).retransmit(21, FRAMES[-1])
    result = read(capture.save(tmp_path / "day.pcap"))
    assert (business(result), result.tally.repeats) == (BUSINESS, 1)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"magic": 0xBEEF}, "wrong magic number"),
        ({"schema": 1}, "wrong schema"),
        ({"length": 5}, "wrong length"),
        ({"block_length": 20}, "short block"),
        ({"version": 2}, "version too old"),
        ({"template": 999}, "unknown template"),
    ],
)
def test_a_bad_frame_is_named_with_its_cause_and_the_rest_is_read(tmp_path, change, cause):
    (path := tmp_path / "frames").write_bytes(
        b"".join([*FRAMES[:2], with_header(FRAMES[2], **change), *FRAMES[3:]])
    )
    result = read(path)
    assert (business(result), result.tally.flaws) == (BUSINESS[1:], {Flaw.BAD_FRAME: 1})
    assert result.tally.warnings[0].startswith(f"{path}:3: {cause}")


@pytest.mark.parametrize("kept", [8, 30, -1])
def test_a_cut_off_rfq_does_not_swallow_the_next_frame(kept):
    found, tally = scanned(b"".join([*FRAMES[:2], FRAMES[2][:kept], *FRAMES[3:]]))
    assert (found, tally.flaws) == ([*FRAMES[:2], *FRAMES[3:]], {Flaw.CUT_OFF_CROSS: 1})


def test_a_file_whose_only_frame_is_bad_is_an_error_with_the_cause(tmp_path):
    (path := tmp_path / "frames").write_bytes(with_header(FRAMES[2], block_length=20))
    with pytest.raises(InputError, match="short block"):
        read(path)


def test_damage_is_never_silent_and_where_blocks_end_changes_nothing():
    rng, whole = random.Random(0), b"".join(FRAMES)
    for _ in range(300):
        at = rng.randrange(len(whole))
        data = whole[:at] + rng.randbytes(rng.randrange(20)) + whole[at + rng.randrange(40) :]
        found, tally = scanned(data)
        assert len(set(found) & set(FRAMES)) >= len(FRAMES) - 2
        assert b"".join(found) == data or tally.skipped
        assert scanned(data, sorted(rng.sample(range(len(data)), 30))) == (found, tally)
