"""The ways in which a function is compiled.

Compiled code here never allocates: numba's runtime is off, which removes the reference counting
from every call and much of the compile time. Scratch space is made in Python and passed in. So a
kernel uses loops, slices, `reshape` and `view`, but no array expressions or slice assignments.
It can return a view only inside a tuple. Division by zero gives infinity or NaN, as in numpy.
"""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import extending, types
from numba.core.registry import CPUDispatcher

from statecast.filters.compile_cache import SourceKeyedCache
from statecast.filters.linking import (
    EntryPointCompiler,
    KernelCompiler,
    OutlinedCompiler,
    ShortLoopCompiler,
)
from statecast.filters.numba_checks import check_numba

check_numba()

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "nopython": True,
    "_nrt": False,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "fastmath": {"contract"},
}


class _Kernel(CPUDispatcher):  # type: ignore[misc]
    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        # Otherwise each constant argument compiles a copy of its own.
        return super().get_call_template(tuple(map(types.unliteral, arguments)), keywords)

    def __call__(self, *arguments: Any) -> Any:
        return self.py_func(*arguments)


def _kernel(function: Function, compiler: Any = KernelCompiler, **options: Any) -> Function:
    options = {**_OPTIONS, "no_cpython_wrapper": True, "forceinline": False, **options}
    return cast(Function, _Kernel(function, targetoptions=options, pipeline_class=compiler))


def intrinsic(typer: Callable[..., Any]) -> Callable[..., Any]:
    """A function that writes its own LLVM code, as numba's decorator of this name takes it."""
    return cast(Callable[..., Any], extending.intrinsic(typer))


def kernel(function: Function) -> Function:
    """Compile a function for other compiled code. Called from Python, it runs as Python."""
    return _kernel(function)


def inlined(function: Function) -> Function:
    """A kernel that is always inlined: for short ones, and hot ones that take large tuples."""
    return _kernel(function, forceinline=True)


def outlined(function: Function) -> Function:
    """A kernel that is never inlined: for long loops and rare paths, where copies gain nothing."""
    return _kernel(function, OutlinedCompiler)


def reordered(function: Function) -> Function:
    """A kernel whose sums the compiler may reorder, once and for all, in order to vectorise."""
    return _kernel(function, OutlinedCompiler, fastmath={"contract", "reassoc", "nsz"})


def entry_point(
    function: Function, named_after: Callable[..., Any] | None = None, *, short_loops: bool = False
) -> Function:
    """Compile a function for Python to call: cached on disk, and with the GIL released.

    A closure is cached under the name and the sources of the kernel that it is `named_after`.
    With `short_loops` no loop is vectorised or unrolled, which halves the compile time, and is
    faster too where loops run a dozen times or fewer.
    """
    origin = inspect.unwrap(named_after or function)
    if named_after:  # Machine code is looked up by this name, which closures would share.
        function.__qualname__ = f"{origin.__module__}.{function.__name__}".replace(".", "_")
    options = {**_OPTIONS, "nogil": True}
    compiler = ShortLoopCompiler if short_loops else EntryPointCompiler
    dispatcher = CPUDispatcher(function, targetoptions=options, pipeline_class=compiler)
    name = f"{origin.__module__}.{origin.__name__}.{function.__name__}"
    dispatcher._cache = SourceKeyedCache(name, Path(inspect.getfile(origin)))
    return cast(Function, dispatcher)


def short_entry_point(function: Function) -> Function:
    return entry_point(function, short_loops=True)


def is_cached(function: Any) -> bool:
    """Whether an entry point can be loaded rather than compiled."""
    return bool(function._cache.holds_code(function.targetctx.codegen()))
