import csv
import gzip
import io
import json
import os
import pty
import subprocess
import sys
from pathlib import Path

import pytest

from examples.make_sample_log import write_log
from gateway.replay.report import table
from gateway.replay.report.data import as_text_cell
from tests.replay.support import Log, crossgate_replay, replayed

SAMPLE = Path(__file__).parents[2] / "examples/sample.log"
FIELDS = (
    "time route firm cross_id instrument product_group kind protocol edition verdict reason detail rfq_id "
    "waited_s notes traded accounts_differ"
)


def test_the_sample_has_each_protocol_and_several_violations():
    result = replayed(SAMPLE)
    assert [
        f"{it['protocol']} {outcome}" for it, outcome in zip(result.decisions, result.outcomes, strict=True)
    ] == [
        "None alert UNDECLARED_CROSS",
        "R CORN-1 compliant",
        "G INDEX-1 compliant",
        "R CRUDE-1 violation TOO_EARLY",
        "C NOTE-1 compliant",
        "A GAS-1 violation PROTOCOL_INELIGIBLE",
        "R GOLD-1 violation RFQ_EXPIRED",
        "R BEANS-1 compliant",
        "R BEANS-2 violation RFQ_ALREADY_USED",
        "R WHEAT-1 violation NO_RFQ",
        "R INDEX-2 violation PROTOCOL_INELIGIBLE",
    ]
    assert list(result.decisions[1]) == FIELDS.split()
    assert (result.summary["messages"], result.summary["crosses"]) == (SAMPLE.read_bytes().count(b"\n"), 10)
    assert (result.exit_code, result.summary["flaws"], result.summary["warnings"]) == (1, [], [])


def test_the_sample_is_what_its_script_makes(tmp_path):
    with (path := tmp_path / "sample.log").open("wb") as file:
        write_log(file.write)
    assert replayed(path).decisions == replayed(SAMPLE).decisions


def test_stdin_may_be_compressed():
    result = crossgate_replay("-", stdin=gzip.compress(SAMPLE.read_bytes()))
    assert "the RFQ is 9.243 s old and the wait is 15 s (stdin:19, stdin:22)" in result.stdout
    assert "10 crosses in 85 messages: 4 compliant, 6 violation, 1 alert" in result.stdout


def test_the_table_names_what_was_skipped_and_lets_no_escape_code_through(tmp_path):
    log = Log()
    log.cross(1, "\x1b[2J[bold]")
    (path := tmp_path / "fix.log").write_bytes(b"noise\n" + log.text())
    output = crossgate_replay(path).stdout
    assert "\\x1b[2J[bold]" in output and "\x1b" not in output
    assert f"Lines without FIX, skipped: 1 ({path}:1)" in output


def test_a_long_table_says_what_it_leaves_out(monkeypatch):
    monkeypatch.setattr(table, "MAX_ROWS_PER_VERDICT", 2)
    output = crossgate_replay(SAMPLE).stdout
    assert "GAS-1" in output and "WHEAT-1" not in output
    assert "and 6 more" in output and "6 violation" in output


def test_csv_is_safe_in_a_spreadsheet_and_its_summary_goes_to_stderr(tmp_path):
    log = Log()
    log.cross(1, '=HYPERLINK("x","y")')
    result = crossgate_replay(path := log.save(tmp_path / "fix.log"), "--format", "csv")
    (row,) = csv.DictReader(io.StringIO(result.stdout))
    assert (row["cross_id"], row["evidence"]) == ('\'=HYPERLINK("x","y")', f"{path}:3")
    assert "1 violation" in result.stderr


@pytest.mark.parametrize(
    ("text", "cell"),
    [
        ("X-1", "X-1"),
        ("-1", "'-1"),
        (" @A1", "' @A1"),
        ("a;=1", "a;'=1"),
        ("\t+1", "\t'+1"),
        ('"=1', "'\"=1"),
    ],
)
def test_cells(text, cell):
    assert as_text_cell(text) == cell


@pytest.fixture
def saved(tmp_path):
    def save(output_format, edit=lambda text: text):
        text = crossgate_replay(SAMPLE, "--enforce", "--format", output_format).stdout
        (path := tmp_path / "expected").write_text(edit(text))
        return path

    return save


@pytest.mark.parametrize("output_format", ["json", "csv"])
def test_expected_rejections_pass_and_a_change_of_edition_fails(saved, output_format):
    path = saved(output_format)
    same = crossgate_replay(SAMPLE, "--enforce", "--expect", path)
    assert (same.exit_code, same.stderr) == (0, f"As expected: 13 decisions in {path}.\n")
    changed = crossgate_replay(SAMPLE, "--enforce", "--expect", path, "--edition", "2020-04-06")
    assert changed.exit_code == 1
    assert "GAS-1: expected rejected PROTOCOL_INELIGIBLE, got forwarded" in changed.stderr


@pytest.mark.parametrize(
    ("old", "new", "difference"),
    [
        ("WHEAT-1", "OATS-1", "OATS-1: expected rejected NO_RFQ, got nothing"),
        ("WHEAT-1", "OATS-1", "WHEAT-1: expected nothing more, got rejected NO_RFQ"),
        ("15.01,", "16.01,", "CRUDE-1: expected waited_s 16.01, got 15.01"),
        ('"Q101"', '"Q9"', "CORN-1: expected rfq_id Q9, got Q101"),
    ],
)
def test_differences(saved, old, new, difference):
    result = crossgate_replay(
        SAMPLE, "--enforce", "--expect", saved("json", lambda text: text.replace(old, new))
    )
    assert result.exit_code == 1
    assert difference in result.stderr


def test_a_hand_written_expectation_is_compared_only_in_its_own_columns(tmp_path):
    log = Log()
    log.cross(1)
    (expected := tmp_path / "expected.csv").write_text("Cross ID;Verdict\r\nX1;Violation\r\n", "utf-16")
    assert crossgate_replay(log.save(tmp_path / "fix.log"), "--expect", expected).exit_code == 0


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("{", "not valid JSON"),
        (json.dumps({"decisions": [{"verdict": "held"}]}), "decision 1: it needs cross_id and verdict"),
        ("cross_id,verdict\nX1,fine\n", "line 2: no verdict is called 'fine'"),
        ("", "the file is empty"),
        ("cross_id,verdict,edition\nX1,held,1/8/2018\n", "a spreadsheet has rewritten it"),
    ],
)
def test_a_bad_expectation(tmp_path, content, cause):
    (path := tmp_path / "expected").write_text(content)
    result = crossgate_replay(SAMPLE, "--expect", path)
    assert (result.exit_code, result.stdout) == (2, "")
    assert cause in result.stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["missing.log"], "missing.log: No such file"),
        ([SAMPLE, "--edition", "1999"], "1999"),
        ([SAMPLE, "--to", "nowhere"], '--to must be "host:port"'),
        ([SAMPLE, "--to", "127.0.0.1:1", "--enforce"], "the running gateway decides"),
        ([SAMPLE, "--max-idle", "1"], "--max-idle goes with --to"),
    ],
)
def test_bad_usage(arguments, cause):
    result = crossgate_replay(*arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert cause in result.stderr


def test_a_terminal_gets_a_progress_bar_and_the_result_stays_clean():
    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", "gateway", "replay", SAMPLE, "--format", "json"]
    result = subprocess.run(
        command, stdout=subprocess.PIPE, stderr=terminal, env=os.environ | {"TERM": "xterm"}
    )
    shown = os.read(screen, 65536)
    os.close(screen)
    os.close(terminal)
    assert b"Reading" in shown and b"Judging" in shown
    assert json.loads(result.stdout)["summary"]["crosses"] == 10
