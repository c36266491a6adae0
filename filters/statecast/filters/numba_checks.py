"""What this package assumes of numba's internals, checked before any code is compiled or loaded.

An array struct with other fields would make compiled code read and write the wrong memory, and a
renamed method would leave our override of it unused. Neither raises an error by itself.
"""

import inspect
from collections.abc import Iterator
from pkgutil import resolve_name

import numba
from numba import types
from numba.core.datamodel import default_manager

# The methods that we override or call, each with its number of arguments besides `self`.
METHODS = {
    "numba.core.caching:Cache": {
        "_index_key": 2,
        "_load_overload": 2,
        "load_overload": 2,
        "save_overload": 2,
    },
    "numba.core.caching:CompileResultCacheImpl": {"reduce": 1},
    "numba.core.caching:IndexDataCacheFile": {"__init__": 3, "save": 2},
    "numba.core.codegen:JITCPUCodegen": {"magic_tuple": 0, "set_env": 2},
    "numba.core.codegen:JITCodeLibrary": {
        "_optimize_final_module": 0,
        "_optimize_functions": 1,
        "enable_object_caching": 0,
        "finalize": 0,
        "get_pointer_to_function": 1,
    },
    "numba.core.compiler:Compiler": {"compile_extra": 1},
    "numba.core.registry:CPUDispatcher": {"get_call_template": 2},
}


def check_numba() -> None:
    """Raise `ImportError` unless the installed numba is built as this package assumes."""
    if problems := [*_array_problems(), *_method_problems()]:
        raise ImportError(
            f"statecast cannot run on numba {numba.__version__}: {'; '.join(problems)}. "
            "Install statecast again, so that pip chooses a release of numba that it supports"
        )


def _array_problems() -> Iterator[str]:
    """`packing.py` writes these fields in this order, as 64-bit words."""
    sizes = types.UniTuple(types.int64, 2)
    assumed = [
        ("meminfo", types.MemInfoPointer(types.float64)),
        ("parent", types.pyobject),
        ("nitems", types.int64),
        ("itemsize", types.int64),
        ("data", types.CPointer(types.float64)),
        ("shape", sizes),
        ("strides", sizes),
    ]
    model = default_manager[types.Array(types.float64, 2, "C")]
    found = list(zip(getattr(model, "_fields", ()), getattr(model, "_members", ()), strict=False))
    if found != assumed:
        fields = ", ".join(f"{name}: {type_}" for name, type_ in found)
        yield f"its array struct is not the one assumed, but ({fields})"


def _method_problems() -> Iterator[str]:
    for owner, methods in METHODS.items():
        for name, assumed in methods.items():
            try:
                method = resolve_name(f"{owner}.{name}")
            except (ImportError, AttributeError):
                yield f"it has no {owner}.{name}"
                continue
            if (count := len(inspect.signature(method).parameters) - 1) != assumed:
                yield f"its {owner}.{name} takes {count} arguments, not {assumed}"
