import errno
import sys
import tempfile

import pytest
from typer.testing import CliRunner

from gateway.cli.main import app
from tests.inputs.support import route, toml, write


def check(folder, text):
    return CliRunner().invoke(app, ["check", "--config", str(write(folder, text))], catch_exceptions=False)


def test_a_summary_with_the_unclassified_instruments_and_no_change_on_disk(tmp_path):
    (tmp_path / "secdef.dat").write_text("35=d|55=ESH7|48=1|6937=ES|\n35=d|55=QQQQH7|48=2|6937=QQQQ|\n")
    (tmp_path / "consent.csv").write_text("account,from,until\nA,2026-01-05,\nB,2026-01-05,\n")
    rules = '[rules]\nconsent = "consent.csv"\nedition = "later-table"\nmode = "monitor"'
    result = check(tmp_path, toml(top='instruments = ["secdef.dat"]', tables=rules))
    assert result.exit_code == 0
    listed, _, summary = " ".join(result.stdout.split()).partition("is valid.")
    assert ("QQQQH7" in listed, "ESH7" in listed) == (True, False)
    for part in (
        "edition later-table",
        "2 from files, 1 unclassified",
        "2 accounts",
        "fix44, monitor",
        "Warning: Edition later-table is chosen",
    ):
        assert part in summary
    assert not (tmp_path / "state").exists()


PROBLEMS = [
    (toml(top='instruments = ["absent"]'), "instruments[1]: FOLDER/absent: no such file"),
    (toml(top='instruments = ["junk"]'), "FOLDER/junk: no header row found"),
    (toml(tables='[rules]\nfiles = ["junk"]'), "FOLDER/junk: not valid TOML"),
    (toml(tables='[rules]\nconsent = "."'), "rules.consent: FOLDER: this is a folder"),
    (
        toml(tables='[api]\ntoken = { env = "UNSET_TOKEN" }'),
        "api.token: the environment variable UNSET_TOKEN",
    ),
    (toml(tables='[mqtt]\nbroker = "a:1"\ntls = { ca = "junk" }'), "mqtt.tls: FOLDER/junk: no certificate"),
    (toml(tables='[cluster]\nnode = "a"\ncredentials = "absent"'), "cluster.credentials: FOLDER/absent: no"),
    (toml(listen='tls = { certificate = "junk", key = "junk" }'), "listen.tls: FOLDER/junk: no certificate"),
    (
        toml(route(trader='password = { file = "absent" }')),
        "route[1].trader.password: FOLDER/absent: no such",
    ),
    (toml(route(exchange='dictionaries = "junk"')), "route[1].exchange: FOLDER/junk: not a QuickFIX"),
    (toml().replace('"state"', '"junk/state"'), "state_dir: FOLDER/junk is not a folder"),
]


@pytest.mark.parametrize(("text", "problem"), PROBLEMS, ids=[problem for _, problem in PROBLEMS])
def test_every_file_and_secret_is_tried(tmp_path, text, problem):
    (tmp_path / "junk").write_text("some words\n")
    result = check(tmp_path, text)
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert problem in result.stderr.replace(str(tmp_path), "FOLDER")


def test_a_state_folder_that_cannot_be_written(tmp_path, monkeypatch):
    def refuse(**_):  # permissions would not stop root
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)
    assert f"{tmp_path}/state cannot be written (Read-only file system)" in check(tmp_path, toml()).stderr


@pytest.mark.parametrize(
    ("module", "text", "extra"),
    [
        ("quickfix", toml(route(trader='dictionaries = "crossgate.toml"')), "quickfix"),
        ("nats", toml(tables='[cluster]\nnode = "a"'), "cluster"),
    ],
    ids=["quickfix", "cluster"],
)
def test_a_missing_extra_says_how_to_get_it(tmp_path, monkeypatch, module, text, extra):
    monkeypatch.setitem(sys.modules, module, None)
    result = check(tmp_path, text)
    assert result.exit_code == 2
    assert f'pip install ".[{extra}]"' in result.stderr
