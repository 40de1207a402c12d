"""A long log, named by mistake where another file belongs."""

import gzip
import resource
import subprocess
import sys
import tracemalloc
from importlib import import_module
from pathlib import Path

import pytest
import zstandard
from typer.testing import CliRunner

from gateway.cli.main import app
from gateway.errors import InputError
from gateway.inputs.instruments.load import load_instruments
from tests.inputs.support import route, toml, write

SAMPLE = str(Path(__file__).parents[2] / "examples" / "sample.log")
LINE = b"20261221-16:00:00.000 : 8=FIX.4.4|9=60|35=D|49=A|56=B|11=1|55=ESH7|54=1|10=000|\n"
MB = 1 << 20
MEGABYTE_OF_LOG = LINE * (MB // len(LINE))
NO_HEADER, TOO_LONG = "no header row found", "is it the right file?"


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    path = tmp_path_factory.mktemp("wrong") / "day.log"
    with path.open("wb") as file:
        file.writelines([MEGABYTE_OF_LOG] * 200)
    yield str(path)
    path.unlink()


def assert_refused_in_little_memory(arguments, problem):
    CliRunner().invoke(app, [arguments[0], "--help"])  # imports are slow while memory is traced
    load_instruments()
    tracemalloc.start()
    try:
        result = CliRunner().invoke(app, arguments)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.exit_code == 2 and problem in result.output, result.output
    assert peak < 40 * MB


def test_as_instruments_it_is_refused_under_a_memory_cap(log):
    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (300 * MB, 300 * MB))

    command = ["env", "OPENBLAS_NUM_THREADS=1", sys.executable, "-m", "gateway", "replay", SAMPLE]
    result = subprocess.run([*command, "--instruments", log], preexec_fn=cap, capture_output=True, text=True)
    assert result.returncode == 2
    assert result.stderr == f"crossgate: {log}: {NO_HEADER}; it needs symbol, product_group, kind\n"


@pytest.mark.parametrize(
    ("arguments", "problem"),
    [
        (["check", "--config"], TOO_LONG),
        (["init", "--from-quickfix"], TOO_LONG),
        (["simulate", "--book"], NO_HEADER),
        (["replay", SAMPLE, "--expect"], NO_HEADER),
    ],
)
def test_it_is_refused_after_any_flag(log, tmp_path, monkeypatch, arguments, problem):
    monkeypatch.chdir(tmp_path)
    if arguments[0] == "simulate":
        write(tmp_path, toml())
    assert_refused_in_little_memory([*arguments, log], problem)


@pytest.mark.parametrize(
    ("config", "problem"),
    [
        (toml(tables='[rules]\nconsent = "LOG"'), NO_HEADER),
        (toml(tables='[rules]\nfiles = ["LOG"]'), TOO_LONG),
        (toml(route(trader='password = { file = "LOG" }')), TOO_LONG),
        (toml(route(trader='dictionaries = ["LOG"]')), "not a QuickFIX dictionary"),
    ],
    ids=["consent", "rules", "secret", "dictionary"],
)
def test_it_is_refused_under_any_key(log, tmp_path, config, problem):
    import_module("quickfix")  # before memory is traced
    path = write(tmp_path, config.replace("LOG", log))
    assert_refused_in_little_memory(["check", "--config", str(path)], problem)


@pytest.mark.parametrize(
    ("make", "problem"),
    [
        (lambda: gzip.compress(MEGABYTE_OF_LOG) * 200, NO_HEADER),
        (lambda: zstandard.compress(MEGABYTE_OF_LOG * 200), NO_HEADER),
        (lambda: gzip.compress(b"35=d|55=ESH7|" * 80_000) * 200, "line 1: too long for a definition"),
    ],
    ids=["gzip", "zstd", "no line breaks"],
)
def test_compressed_it_is_refused_as_instruments(tmp_path, make, problem):
    (path := tmp_path / "day").write_bytes(make())
    assert_refused_in_little_memory(["rules", "explain", "ESH7", "--instruments", str(path)], problem)


def test_a_json_log_is_refused_as_expected_decisions(tmp_path):
    (path := tmp_path / "day.jsonl").write_bytes(b'{"35": "D"}\n' * 100_000)
    assert_refused_in_little_memory(["replay", SAMPLE, "--expect", str(path)], "not start with decisions")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_long_csv_is_read_to_its_end(tmp_path, encoding):
    rows = [f"OURS{number},cme-equity,future,{'é' * 500}\n" for number in range(1_500)]
    (path := tmp_path / "ours.csv").write_text("symbol,product_group,kind,note\n" + "".join(rows), encoding)
    assert len(load_instruments([path])) == 1_500
    path.write_text("symbol,product_group,kind,note\n" + "".join(rows) + "LAST,cme-equity,\n", encoding)
    with pytest.raises(InputError, match="line 1502: kind"):
        load_instruments([path])
