"""Logs that passed through another tool: a search tool's export, a JSON logger, a Windows shell."""

import codecs
import json
from itertools import pairwise

import pytest

from gateway.replay.read.formats import fix_log, newest_first
from gateway.replay.read.tally import Flaw
from gateway.replay.read.unpacking import streams
from tests.replay.support import OPTION, Log, read, replayed


@pytest.fixture
def path(tmp_path):
    return tmp_path / "export.log"


@pytest.fixture
def small_blocks(monkeypatch):
    """What happens once in megabytes happens many times in a short log."""
    monkeypatch.setattr(streams, "BLOCK_BYTES", 1009)
    monkeypatch.setattr(newest_first, "BLOCK_BYTES", 1009)
    monkeypatch.setattr(fix_log, "MAX_MESSAGE_BYTES", 3000)


def day():
    log = Log()
    log.rfq(1)
    log.linked(20, "A1", 1, "A", OPTION, ack=False)
    log.linked(20, "A1", 2, "A", OPTION, ack=False)
    log.linked(30, "G1", 1)
    for number in range(60):
        log.send(31, "B", f'148=news|58=<é😀> "{number}" a\\b/c|')
    for number, replaced in enumerate(["G1-1", "R0", "R1"]):
        log.send(37, "G", f"11=R{number}|41={replaced}|55=ESM9|54=1|38=10|40=2|44={101 + number}|")
    log.linked(39, "G1", 2)
    return log


def by_time_alone(messages):
    return sorted(messages, key=lambda it: it.partition(b"\x0152=")[2][:21], reverse=True)


@pytest.mark.parametrize("turn", [reversed, by_time_alone])
@pytest.mark.parametrize("delimiter", [b"\x01", b"\\x1"])
def test_newest_first_gives_the_verdicts_of_oldest_first(path, small_blocks, turn, delimiter):
    log = day()
    expected = replayed(log.save(path), "--no-alerts").outcomes
    assert expected[0] == "A1 compliant"
    turned = list(turn(log.messages))
    path.write_bytes(b"_raw\n" + b"\n".join(turned).replace(b"\x01", delimiter))
    assert replayed(path, "--no-alerts").outcomes == expected
    result = read(path)
    assert [turned[entry.line - 2] for entry in result.entries] == result.raws
    assert result.tally.messages == len(turned)
    assert [(flaw, it.line) for flaw, places in result.tally.places.items() for it in places] == [
        (Flaw.NOISE, 1)
    ]


@pytest.mark.parametrize("delimiter", [b"\\x1", b"\\x01", b"\\1", b"\\001", b"0x01", b"%01", b"#001"])
def test_a_delimiter_that_ends_in_a_digit_costs_no_message(path, small_blocks, delimiter):
    log = day()
    path.write_bytes(log.text().replace(b"\x01", delimiter))
    result = read(path)
    assert (result.raws, result.tally.flaws) == (log.messages, {})


@pytest.mark.parametrize("equals", ["=", "\\u003d", "\\u003D"])
def test_json_lines_are_read_whole(path, small_blocks, equals):
    log = day()
    text = "".join(json.dumps({"fix": message.decode()}) + "\n" for message in log.messages)
    path.write_text(text.replace("=", equals).replace("<", "\\u003c").replace("/", "\\/"))
    result = read(path)
    assert (result.raws, result.tally.flaws) == (log.messages, {})
    assert [entry.line for entry in result.entries] == list(range(1, len(log.messages) + 1))


@pytest.mark.parametrize(
    "encodings",
    [
        ("utf-8", "utf-16"),
        ("utf-8", "utf-16-le"),
        ("utf-8", "utf-16-be"),
        ("utf-16", "utf-8"),
        ("utf-16-be", "utf-8-sig"),
        ("utf-16", "utf-16", "utf-8", "utf-16-le"),
        ("utf-32", "utf-8"),
    ],
    ids="+".join,
)
@pytest.mark.parametrize("first_lines", [1, 40])
def test_one_encoding_appended_to_another(path, encodings, first_lines):
    messages = day().messages
    starts = [0, *range(first_lines, first_lines + 5 * (len(encodings) - 1), 5), None]
    parts = [b"".join(it + b"\r\n" for it in messages[a:b]) for a, b in pairwise(starts)]
    path.write_bytes(b"".join(map(codecs.encode, map(bytes.decode, parts), encodings)))
    result = read(path)
    assert (result.raws, result.tally.flaws) == (messages, {})
