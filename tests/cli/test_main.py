"""The command as a process: exit statuses, streams and pipes."""

import os
import re
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from gateway.cli.main import app
from tests.inputs.support import toml, write

COMMAND = [sys.executable, "-m", "gateway"]


def run(*arguments, stdout=subprocess.PIPE, **options):
    return subprocess.run([*COMMAND, *arguments], stdout=stdout, stderr=subprocess.PIPE, text=True, **options)


def test_version():
    assert re.fullmatch(r"crossgate \d+\.\d+\.\d+\n", run("--version").stdout)


def test_every_command_has_help():
    def check(*words):
        result = CliRunner().invoke(app, [*words, "--help"], catch_exceptions=False)
        assert (result.exit_code, result.stdout.split()[0]) == (0, "Usage:")
        names = re.findall(r"^  ([\w-]+)", result.stdout.partition("\nCommands:")[2], re.MULTILINE)
        return 1 + sum(check(*words, name) for name in names)

    assert check() > 25


@pytest.mark.parametrize(
    ("arguments", "problem"),
    [
        (["chek"], 'did you mean "check"?'),
        (["check", "--confg", "x"], "No such option"),
        (["check"], "crossgate.toml: no such file; name one with --config"),
        (["check", "--config", "\x1b[2J"], r"\x1b[2J: no such file"),
        (["rules", "diff", "2020-04-06"], "Missing argument"),
    ],
)
def test_bad_usage_exits_with_2_and_no_traceback(tmp_path, arguments, problem):
    result = run(*arguments, cwd=tmp_path)
    assert (result.returncode, result.stdout) == (2, "")
    assert problem in result.stderr
    assert "Traceback" not in result.stderr


@pytest.mark.parametrize("arguments", [["rules", "table"], ["rules", "table", "--json"]])
def test_a_closed_pipe_is_quiet_and_is_not_taken_for_violations(arguments):
    reading, writing = os.pipe()
    os.close(reading)
    result = run(*arguments, stdout=writing)
    os.close(writing)
    assert (result.returncode, result.stderr) == (141, "")


def test_a_name_that_the_locale_lacks_is_escaped(tmp_path):
    write(tmp_path, toml().replace("ACME", "\u682a"))
    result = run("check", cwd=tmp_path, env=os.environ | {"PYTHONIOENCODING": "latin-1"})
    assert (result.returncode, r"desk1 (\u682a," in result.stdout) == (0, True)


def test_a_command_imports_no_other_commands_libraries():
    imported = run("rules", "table", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}).stderr
    assert "gateway.rulebook.rulebook" in imported
    assert not re.search(
        r"\| +(aiohttp|aiomqtt|jinja2|quickfix|uvloop|gateway\.proxy)$", imported, re.MULTILINE
    )
