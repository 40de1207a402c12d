import codecs
import gzip
import os
import threading

import pytest
import zstandard
from hypothesis import given
from hypothesis import strategies as st

from gateway.errors import InputError
from gateway.replay.read.formats.fix_log import Scanner
from gateway.replay.read.selection import Selection
from gateway.replay.read.tally import Flaw, Place, Tally
from tests.replay.support import Log, read


def short_log():
    log = Log()
    log.rfq(1)
    log.cross(20)
    log.order(21, "O1", 1)
    return log


MESSAGES = short_log().messages
TEXT = short_log().text()


def lines(prefix=b"", suffix=b"\n", delimiter=b"\x01"):
    return b"".join(prefix + message.replace(b"\x01", delimiter) + suffix for message in MESSAGES)


SHAPES = {
    "QuickFIX file log": lines(b"20190312-14:00:00.000000000 : "),
    "QuickFIX screen log": lines(b"<20190312-14:00:00.000, FIX.4.4:DESK->CME, outgoing>\n  (", b")\n", b"|"),
    "QuickFIX/J screen log": lines(b"<20190312-14:00:00, FIX.4.4:DESK->CME, incoming> (", b")\n"),
    "QuickFIX/n screen log": lines(b"<outgoing> ", b"\r\n", b"|"),
    "QuickFIX/Go": lines(b"2019/03/12 14:00:00.000000 "),
    "store file": lines(suffix=b""),
    "store file with pipes": lines(suffix=b"", delimiter=b"|"),
    "caret-A": lines(delimiter=b"^A"),
    "semicolons": lines(delimiter=b";"),
    "spaced pipes": lines(delimiter=b" | "),
    "spelt-out SOH": lines(delimiter=b"<SOH>"),
    "JSON lines": lines(b'{"fix": "', b'", "level": 8}\n', b"\\u0001"),
    "no last delimiter": TEXT.replace(b"\x01\n", b"\n"),
    "no last delimiter, and a suffix": TEXT.replace(b"\x01\n", b" [12 us]\n"),
    "no last newline": TEXT[:-1],
    "CR alone": lines(suffix=b"\r"),
    "delimiters that change": b"".join(
        message.replace(b"\x01", (b"\x01", b"|", b"^A")[index % 3]) + b"\n"
        for index, message in enumerate(MESSAGES)
    ),
    "UTF-8 mark": codecs.BOM_UTF8 + TEXT,
    "UTF-16": TEXT.decode().encode("utf-16"),
    "UTF-16 with no mark": TEXT.decode().encode("utf-16-be"),
    "gzip": gzip.compress(TEXT),
    "gzip in two members": gzip.compress(TEXT[:100]) + gzip.compress(TEXT[100:]),
    "zstd in two frames": zstandard.compress(TEXT[:100]) + zstandard.compress(TEXT[100:]),
    "gzip of UTF-16": gzip.compress(TEXT.decode().encode("utf-16")),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fix.log"


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_gives_the_same_messages(path, shape):
    path.write_bytes(SHAPES[shape])
    result = read(path)
    assert result.raws == MESSAGES
    assert (result.tally.messages, result.tally.flaws) == (len(MESSAGES), {})


@given(st.sampled_from([name for name in SHAPES if not name.startswith(("UTF", "gzip", "zstd"))]), st.data())
def test_where_blocks_end_changes_nothing(shape, data):
    text, tally = SHAPES[shape], Tally()
    cuts = sorted(data.draw(st.lists(st.integers(0, len(text)), max_size=6)))
    scanner = Scanner("log", tally, Selection(everything=True))
    found = [
        it
        for start, end in zip([0, *cuts], [*cuts, None], strict=True)
        for it in scanner.feed(text[start:end])
    ]
    whole, _ = Scanner("log", Tally(), Selection(everything=True)).take(text, (), is_end=True)
    assert [it[:2] for it in found + scanner.flush()] == [it[:2] for it in whole]
    assert (tally.messages, tally.flaws) == (len(MESSAGES), {})


@given(st.lists(st.tuples(st.integers(0, len(TEXT)), st.integers(0, 30), st.binary(max_size=8)), max_size=4))
def test_no_damage_stops_the_scanner_or_costs_an_untouched_message(edits):
    text = TEXT
    for start, length, filler in edits:
        text = text[:start] + filler + text[start + length :]
    found, _ = Scanner("log", Tally(), Selection(everything=True)).take(text, (), is_end=True)
    assert {message for message in MESSAGES if message in text} <= {it.raw for it in found}


def test_noise_and_cut_off_messages_are_counted_with_their_lines(path):
    logon, _, rfq, ack, cross, *_ = MESSAGES
    path.write_bytes(
        b"\n".join([b"Starting", logon, b"", rfq[:70], ack[40:], b"Stack trace", cross, cross[:-9]])
    )
    result = read(path)
    assert [(entry.raw, entry.line) for entry in result.entries] == [(logon, 2), (cross, 7)]
    lines_of = {flaw: [place.line for place in places] for flaw, places in result.tally.places.items()}
    assert lines_of == {Flaw.NOISE: [1, 6], Flaw.CUT_OFF: [5], Flaw.CUT_OFF_CROSS: [4, 8]}
    assert (result.tally.messages, result.tally.skipped) == (2, 5)


def test_wrong_lengths_and_checksums_are_read_anyway(path):
    logon, _, rfq, _, cross, *_ = MESSAGES
    path.write_bytes(b"\n".join([logon, rfq.replace(b"Q1", b"Q2"), cross.replace(b"548=X1", b"548=X100")]))
    tally = read(path).tally
    assert (tally.messages, tally.skipped) == (3, 0)
    assert tally.places == {
        Flaw.WRONG_CHECKSUM: [Place(str(path), 2)],
        Flaw.WRONG_LENGTH: [Place(str(path), 3)],
    }


def test_a_drop_copy_is_one_message(path):
    log = Log()
    inner = "<RTRF>" + MESSAGES[4].decode().replace("\x01", "|") + "</RTRF>"
    log.answer(1, "n", f"212={len(inner)}|213={inner}|")
    log.rfq(2)
    result = read(log.save(path))
    assert (result.tally.messages, result.tally.flaws) == (5, {})
    assert b"s" not in [entry.msg_type for entry in result.entries]


def test_a_delimiter_inside_a_value_is_kept(path):
    log = Log()
    log.send(1, "D", "11=A;B|58=buy; then sell|")
    path.write_bytes(log.text().replace(b"\x01", b";"))
    assert b"\x0111=A;B\x0158=buy; then sell\x01" in read(path).raws[-1]


def test_long_text_outside_ascii_has_a_right_checksum(path):
    log = Log()
    for length in range(100, 400, 20):
        log.send(1, "B", f"58={'漢' * (length // 3)}|")
    assert read(log.save(path)).tally.flaws == {}


def test_files_merge_by_time_and_answers_follow_their_requests(tmp_path):
    log = Log()
    log.rfq(1, ack_after=-0.4)  # the exchange's clock is behind
    log.cross(20)
    for name, mark in (("in.log", b"49=CME"), ("out.log", b"49=DESK")):
        (tmp_path / name).write_bytes(b"\n".join(message for message in log.messages if mark in message))
    assert [entry.msg_type for entry in read(tmp_path).entries] == [b"A", b"A", b"R", b"b", b"s"]


def test_a_message_in_two_files_or_resent_is_taken_once(tmp_path):
    log = Log()
    seq = log.rfq(1, ack_after=None)
    log.save(tmp_path / "store.body")
    log.send(9, "R", "43=Y|131=Q1|146=1|55=LOK9 C5500|", seq=seq)
    log.save(tmp_path / "messages.log")
    result = read(tmp_path)
    assert (result.tally.messages, result.tally.repeats, result.raws) == (7, 4, log.messages[:3])


def test_a_folder_may_hold_files_without_fix(tmp_path):
    (tmp_path / "deep").mkdir()
    (tmp_path / "deep" / "messages.log").write_bytes(TEXT)
    (tmp_path / "event.log").write_text("Created session\nConnecting\n")
    tally = read(tmp_path).tally
    assert (tally.messages, tally.places) == (
        len(MESSAGES),
        {Flaw.NO_FIX: [Place(str(tmp_path / "event.log"), 1)]},
    )


def test_a_named_pipe_is_read(path):
    os.mkfifo(path)
    threading.Thread(target=path.write_bytes, args=[TEXT], daemon=True).start()
    assert read(path).raws == MESSAGES


@pytest.mark.parametrize("compress", [gzip.compress, zstandard.compress])
def test_a_cut_off_archive_gives_what_it_has_and_says_so(path, compress):
    path.write_bytes(compress(TEXT) + compress(TEXT)[:-20])
    result = read(path)
    assert result.raws == MESSAGES
    assert result.tally.flaws[Flaw.DAMAGED] == 1
    assert "cut short" in result.tally.warnings[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "The file is empty"),
        (b"time,symbol\n1,ESM9\n", "no FIX messages found"),
        (bytes(range(256)) * 9, "no FIX messages found"),
        (TEXT.replace(b"\x01", b""), "lost their delimiters"),
        (b"PK\x03\x04" + TEXT, "archive is damaged"),
        (gzip.compress(TEXT)[:15], "gzip data is damaged"),
    ],
    ids=range(6),
)
def test_a_file_without_fix_is_an_error_even_beside_a_good_one(path, tmp_path, content, cause):
    path.write_bytes(content)
    with pytest.raises(InputError, match=f"fix.log: .*{cause}"):
        read(short_log().save(tmp_path / "good.log"), path)


def test_a_folder_without_fix_is_an_error(tmp_path):
    (tmp_path / "event.log").write_text("Created session\n")
    with pytest.raises(InputError, match="no FIX messages"):
        read(tmp_path)


def test_a_declared_order_is_followed_into_a_file_that_was_read_before_it(tmp_path):
    early, late = Log(), Log(logon=False)
    early.linked(1, "L", 1)
    for number, replaced in enumerate(["other", "other", "L-1", "G2", "other", "other", "other"]):
        late.send(2 + number, "G", f"11=G{number}|41={replaced}|")
    result = read(late.save(tmp_path / "fix.log"), early.save(tmp_path / "fix.log.1"), everything=False)
    refs = [entry.ref for entry in result.entries if entry.msg_type == b"G"]
    assert refs == [b"G0", b"G2", b"G3"]  # the first of each type always comes
    assert (result.tally.messages, result.tally.repeats) == (11, 0)
