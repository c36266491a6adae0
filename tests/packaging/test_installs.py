"""Installed outside the checkout, the package is whole."""

import shutil
import subprocess
from importlib.metadata import requires

import pytest
from packaging.requirements import Requirement

from statecast.v1.stream_service_pb2 import DESCRIPTOR

SOURCES = ("filters", "service", "proto", "pyproject.toml", "README.md", "LICENSE", ".gitignore")


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_the_demo_runs_from_an_install(
    origin, checkout, isolated, new_environment, program, tmp_path
):
    def run(*command, cwd=tmp_path):
        done = subprocess.run(command, cwd=cwd, env=isolated, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    programs = new_environment(tmp_path / "environment")
    if origin == "wheel":
        run(programs / "pip", "wheel", checkout)
        run(programs / "pip", "install", "--ignore-installed", *tmp_path.glob("*.whl"))
    else:
        git, clone = program("git"), tmp_path / "repository"
        run(git, "init", clone)
        for name in SOURCES:
            (shutil.copytree if (checkout / name).is_dir() else shutil.copy)(
                checkout / name, clone / name
            )
        run(git, "add", ".", cwd=clone)
        run(git, "-c", "user.name=test", "-c", "user.email=", "commit", "-m", "All", cwd=clone)
        run(programs / "pip", "install", "--ignore-installed", f"git+{clone.as_uri()}")

    [package] = programs.parent.glob("lib/*/site-packages/statecast")
    places = run(programs / "python", "-c", "import statecast; print(*statecast.__path__)")
    assert places.split() == [str(package)]
    assert all((folder / "py.typed").exists() for folder in package.iterdir())
    assert "Forecast for week 61" in run(programs / "statecast", "demo")
    rules = (checkout / "deploy" / "alerts.yml").read_text(encoding="utf-8")
    assert run(programs / "statecast", "alert-rules") == rules


def test_pip_takes_no_redis_client_whose_errors_lack_their_codes():
    [allowed] = [r.specifier for r in map(Requirement, requires("statecast")) if r.name == "redis"]
    assert "8.2.0" in allowed and "8.1.9" not in allowed


def test_the_proto_names_its_packages_for_go_and_java():
    options = DESCRIPTOR.GetOptions()
    assert (options.go_package, options.java_package) == (
        "statecast/v1;statecastv1",
        "statecast.v1",
    )
