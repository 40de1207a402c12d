import json

import pytest
from typer.testing import CliRunner

from gateway.cli.main import app
from gateway.clock import SECOND
from gateway.engine.store import Traffic
from gateway.fix.wire.codec import frame
from tests.journal.support import EXCHANGE, TRADER, Run, segments

ORDER = frame(b"FIX.4.4", b"35=D\x0134=1\x0111=A\x0158=caf\xe9\n\x1b[2J\x01")
FORWARDED = frame(b"FIX.4.4", b"35=D\x0134=9\x0111=A\x01")


def crossgate(*arguments):
    return CliRunner().invoke(app, [str(it) for it in arguments])


@pytest.fixture
def config(tmp_path):
    """A starter config, whose gateway is still running."""
    crossgate("init", tmp_path)
    run = Run(tmp_path / "state" / "journal")
    outgoing, incoming = Traffic(), Traffic()
    outgoing.sent, outgoing.marks, incoming.received = [FORWARDED], [2], [ORDER]
    run.journal.record(EXCHANGE, run.numbers[EXCHANGE], outgoing)
    run.journal.record(TRADER, run.numbers[TRADER], incoming)
    run.journal.add_event("decision", {"route": "desk1", "verdict": "forwarded"})
    run.commit()
    run.journal.add_event("control", {"action": "halt"})
    run.commit(3600 * SECOND)
    yield tmp_path / "crossgate.toml"
    run.close()


def test_show_puts_cause_before_effect_and_keeps_text_on_its_line(config):
    assert crossgate("journal", "show", "--config", config).stdout.splitlines() == [
        r"2027-01-15T08:00:00.001000Z  3  desk1/trader  received   8=FIX.4.4|9=28|35=D|34=1|11=A|"
        rf"58=caf\xe9\n\x1b[2J|10={ORDER[-4:-1].decode()}|",
        '2027-01-15T08:00:00.001000Z  3  decision  {"route": "desk1", "verdict": "forwarded"}',
        "2027-01-15T08:00:00.001000Z  3  desk1/exchange  sent       8=FIX.4.4|9=15|35=D|34=9|11=A|"
        f"10={FORWARDED[-4:-1].decode()}|",
        '2027-01-15T09:00:00.001000Z  4  control  {"action": "halt"}',
    ]


def test_export_gives_a_fix_log_byte_for_byte(config):
    line = b"20270115-08:00:00.001000000 : %b\n"
    assert (
        crossgate("journal", "export", config.parent / "state").stdout_bytes
        == line % ORDER + line % FORWARDED
    )


@pytest.mark.parametrize(
    ("options", "kinds"),
    [
        ([], ["received", "decision", "sent", "control"]),
        (["--route", "desk1"], ["received", "decision", "sent"]),
        (["--side", "exchange"], ["sent"]),
        (["--since", "2027-01-15T08:30"], ["control"]),
        (["--since", "2027-01-15", "--until", "2027-01-15T02:30-06:00"], ["received", "decision", "sent"]),
    ],
)
def test_export_gives_json_lines(config, options, kinds):
    result = crossgate("journal", "export", "--config", config, "--format", "json", *options)
    lines = [json.loads(line) for line in result.stdout.splitlines()]
    assert [line["kind"] for line in lines] == kinds
    assert {line["message"].encode("latin-1") for line in lines if "message" in line} <= {ORDER, FORWARDED}


def test_verify_passes_a_whole_journal_and_names_the_place_of_damage(config):
    result = crossgate("journal", "verify", "--config", config)
    assert result.exit_code == 0
    assert "is intact: records 1 to 4, in 1 segment." in result.stdout

    folder = config.parent / "state" / "journal"
    segment = folder / segments(folder)[0]
    segment.write_bytes(segment.read_bytes().replace(b"11=A", b"11=B"))
    for command in ("verify", "show", "export"):
        result = crossgate("journal", command, folder)
        assert result.exit_code == 2
        assert f"{segment}, byte " in result.stderr
        assert "record 3 does not match its digest" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "problem"),
    [
        (["show", "absent"], "there is no journal at absent"),
        (["verify", "crossgate.toml"], "there is no journal at crossgate.toml"),
        (["verify", "state/journal/0000000000000001.journal"], "name its folder"),
        (["show", "state", "--config", "crossgate.toml"], "not both"),
        (["show", "--route", "desk2"], "no route 'desk2'"),
        (["export", "--since", "yesterday"], "--since: 'yesterday' is not a time"),
    ],
)
def test_bad_usage_gets_one_plain_message(config, monkeypatch, arguments, problem):
    monkeypatch.chdir(config.parent)
    result = crossgate("journal", *arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert problem in result.stderr
