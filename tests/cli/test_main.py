"""The frame of the command line: help, exit statuses and messages."""

import subprocess
import sys

import pytest

from statecast.cli import main as frame

HELP_OF_EVERY_COMMAND = """
import sys
from statecast.cli.main import COMMANDS, main
for words in [[], *([name] for name in COMMANDS)]:
    try:
        main([*words, "--help"])
    except SystemExit as stop:
        assert stop.code == 0
    loaded = {"numba", "pandas"} & set(sys.modules)
    assert not loaded, f"{words} --help loads {loaded}"
"""


def test_help_loads_neither_the_compiler_nor_pandas():
    done = subprocess.run([sys.executable, "-c", HELP_OF_EVERY_COMMAND], capture_output=True)
    assert done.returncode == 0, done.stderr.decode()


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (ValueError("no column x"), 2, "statecast: no column x\n"),
        (FileNotFoundError(2, "No such file", "a.csv"), 2, "statecast: a.csv: No such file\n"),
        (KeyboardInterrupt(), 130, ""),
    ],
)
def test_a_failure_is_one_line_and_a_status(monkeypatch, capsys, error, status, message):
    def execute(arguments):
        raise error

    monkeypatch.setattr("statecast.cli.commands.models.execute", execute)
    assert frame.main(["models"]) == status
    assert capsys.readouterr().err == message


@pytest.mark.parametrize("words", [["nonesuch"], ["--vers"], ["models", "--sch"]])
def test_an_unknown_command_or_a_shortened_flag_is_one_line(capsys, words):
    with pytest.raises(SystemExit) as stop:
        frame.main(words)
    assert stop.value.code == 2
    assert capsys.readouterr().err.count("\n") == 1


def test_version(capsys):
    assert frame.main(["--version"]) == 0
    assert capsys.readouterr().out.startswith("statecast ")
