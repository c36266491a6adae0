"""The examples of docs/client.md run as they are written."""

import re
import shlex
import subprocess
import sys

from statecast.cli.main import main


def examples(pytestconfig, language):
    page = (pytestconfig.rootpath / "docs" / "client.md").read_text(encoding="utf-8")
    return "\n".join(re.findall(rf"```{language}\n(.*?)```", page, re.DOTALL))


def test_the_python_examples(pytestconfig, embedded):
    program = examples(pytestconfig, "python").replace("127.0.0.1:50051", embedded.address)
    printed = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert "INVALID_VALUE" in printed
    assert printed.endswith("a 2\nriver 7\n")


def test_the_commands(pytestconfig, embedded, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("STATECAST_SERVER", embedded.address)
    (tmp_path / "yen.csv").write_text("date,yen\n2024-01-04,144.5\n2024-01-05,144.7\n")
    for line in examples(pytestconfig, "sh").splitlines():
        assert main(shlex.split(line)[1:]) == 0
    assert "fx/USDJPY,harrison_stevens,2,2," in capsys.readouterr().out
