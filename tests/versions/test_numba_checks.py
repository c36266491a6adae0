"""A numba that is not built as assumed is refused before any compiled code runs."""

import subprocess
import sys
import tomllib
from pathlib import Path

import numba
import pytest
from numba import types
from numba.core import codegen
from numba.core.datamodel import models
from packaging.requirements import Requirement

from statecast.filters import compile_cache, compiling, linking, numba_checks
from statecast.filters.numba_checks import METHODS, check_numba

FIELD_CHANGES = {
    "added": lambda fields: [*fields, ("flags", types.intp)],
    "swapped": lambda fields: [*fields[:5], fields[6], fields[5]],
    "narrowed": lambda fields: [*fields[:3], ("itemsize", types.int32), *fields[4:]],
}


@pytest.mark.parametrize("change", FIELD_CHANGES.values(), ids=FIELD_CHANGES)
def test_another_array_struct_is_refused(change, monkeypatch):
    array, manager = types.Array(types.float64, 2, "C"), numba_checks.default_manager
    fields = list(zip(manager[array]._fields, manager[array]._members, strict=True))
    changed = models.StructModel(manager, array, change(fields))
    monkeypatch.setattr(numba_checks, "default_manager", {array: changed})
    with pytest.raises(ImportError, match=f"numba {numba.__version__}: its array struct"):
        check_numba()


def test_a_method_with_other_arguments_is_refused(monkeypatch):
    monkeypatch.setattr(codegen.CPUCodeLibrary, "_optimize_functions", lambda self, a, b: None)
    with pytest.raises(ImportError, match="_optimize_functions takes 2 arguments, not 1"):
        check_numba()


def test_the_server_stops_at_start_up_with_the_reason(tmp_path):
    program = (
        "from numba.core.codegen import CPUCodeLibrary; del CPUCodeLibrary._optimize_final_module\n"
        "from statecast.cli.main import main; raise SystemExit(main())"
    )
    flags = ["--listen", "127.0.0.1:0", "--metrics-listen", "", "--data-dir", tmp_path]
    command = [sys.executable, "-c", program, "serve", *flags]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert ended.returncode != 0
    assert "it has no numba.core.codegen:JITCodeLibrary._optimize_final_module" in ended.stderr
    assert "Traceback" not in ended.stderr


def test_every_method_that_we_override_is_checked():
    overridden = {
        name
        for module in (compile_cache, compiling, linking)
        for ours in vars(module).values()
        if isinstance(ours, type) and ours.__module__ == module.__name__
        for name, method in vars(ours).items()
        if callable(method) and not name.startswith("__") and hasattr(ours.__base__, name)
    }
    assert "finalize" in overridden
    assert overridden <= {name for methods in METHODS.values() for name in methods}


def test_pip_may_install_only_the_series_of_numba_that_is_tested():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    [allowed] = [
        r.specifier for r in map(Requirement, project["dependencies"]) if r.name == "numba"
    ]
    major, minor = numba.version_info.short
    assert numba.__version__ in allowed
    assert f"{major}.{minor + 1}.0" not in allowed and f"{major}.{minor - 1}.9" not in allowed
