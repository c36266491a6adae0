"""What every folder of tests may need: the real data files, and programs such as Redis."""

import os
import shutil
from pathlib import Path

import pytest

pytest_plugins = ["tests.service.fixtures"]

CHECKOUT = Path(__file__).resolve().parent.parent


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real series, which lies beside the checkout and is not part of it."""
    folder = CHECKOUT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("needs the real data files, in ../shared/data beside the checkout")
    return folder


@pytest.fixture(scope="session")
def program():
    """`program("redis-server")` is its path. What `make` installed in .tools comes first."""
    folders = os.pathsep.join([str(CHECKOUT / ".tools" / "bin"), os.environ.get("PATH", "")])

    def find(name):
        path = shutil.which(name, path=folders)
        if path is None:
            pytest.skip(f"needs the program {name}, on PATH or in .tools/bin")
        return path

    return find


def _forbid_skip(report):
    expected_failure = hasattr(report, "wasxfail")
    if report.skipped and not expected_failure and os.environ.get("STATECAST_NO_SKIPS") == "1":
        report.outcome = "failed"
        report.longrepr = f"STATECAST_NO_SKIPS=1 forbids this skip. {report.longrepr[2]}"
    return report


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    return _forbid_skip((yield))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report():
    return _forbid_skip((yield))
