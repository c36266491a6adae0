"""Installed outside the checkout, the package is whole."""

import shutil
import subprocess

import pytest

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
