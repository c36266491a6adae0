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


def _python(requirements: list[str]) -> Path:
    folder = _HERE.parent / ".tools" / requirements[0].partition("=")[0]
    python = folder / ("Scripts" if os.name == "nt" else "bin") / "python"
    if not (ready := folder / " ".join(requirements)).exists():
        print(f"Installing {', '.join(requirements)} in {folder}", file=sys.stderr)
        venv.create(folder, clear=True, with_pip=True)
        install = [python, "-m", "pip", "install", "-q", "--disable-pip-version-check"]
        subprocess.run([*install, *requirements], check=True)
        ready.touch()
    return python


@contextmanager
def peer_process(script: str, *requirements: str) -> Iterator[Callable[[str], dict[str, Any]]]:
    """Start a script of this folder. Gives a function that sends it a line, and reads its JSON."""
    command = [_python(list(requirements)), "-I", _HERE / script]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as peer:

        def ask(job: str) -> dict[str, Any]:
            print(job, file=peer.stdin, flush=True)
            return json.loads(peer.stdout.readline())

        yield ask
