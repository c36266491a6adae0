"""Installs that need no network: the project goes into a new environment that borrows the rest."""

import os
import site
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.fixture
def checkout(pytestconfig):
    return pytestconfig.rootpath


@pytest.fixture
def isolated():
    """Variables under which the checkout cannot be imported, and pip fetches nothing."""
    kept = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    return kept | {"PIP_NO_INDEX": "1", "PIP_NO_DEPS": "1", "PIP_NO_BUILD_ISOLATION": "0"}


@pytest.fixture
def new_environment():
    """A folder named in a .pth file is searched, but its own .pth files, our editable one among
    them, are not read. pip is borrowed too, as installing it would take longer than the test."""

    def create(folder):
        subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder], check=True)
        packages = next(Path(folder).glob("lib/python*/site-packages"))
        (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
        pip = Path(folder) / "bin" / "pip"
        pip.write_text(f'#!/bin/sh\nexec "{folder}/bin/python" -m pip "$@"\n')
        pip.chmod(0o755)
        return Path(folder) / "bin"

    return create
