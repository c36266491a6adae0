"""Peers that need an environment of their own, made on first use, and a process to run in."""

import json
import os
import subprocess
import sys
import venv
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

_HERE = Path(__file__).resolve().parent


def peer_python(requirements: list[str]) -> Path:
    folder = _HERE.parent / ".tools" / requirements[0].partition("=")[0]
    python = folder / ("Scripts" if os.name == "nt" else "bin") / "python"
    if not (ready := folder / " ".join(requirements)).exists():
        print(f"Installing {', '.join(requirements)} in {folder}", file=sys.stderr)
        venv.create(folder, clear=True, with_pip=True)
        install = [python, "-m", "pip", "install", "-q", "--disable-pip-version-check"]
        subprocess.run([*install, *requirements], check=True)
        ready.touch()
    return python


def peer_process(script: str, *requirements: str):
    """Start a script of this folder, in an environment that has these packages."""
    return answering([peer_python(list(requirements)), "-I", _HERE / script])


@contextmanager
def answering(command: list, **variables: str) -> Iterator[Callable[[str], dict[str, Any]]]:
    """Start a process. Gives a function that sends it a line, and reads its JSON."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "cwd": _HERE.parent}
    with subprocess.Popen(command, env=os.environ | variables, **pipes) as process:

        def ask(job: str) -> dict[str, Any]:
            print(job, file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        yield ask
