"""Kernels that stay functions of their own.

A loop over particles gains nothing from being inlined, and each copy of it costs compile time.
"""

from typing import Any

from statecast.filters.compiling import Function, kernel, reordered
from statecast.filters.linking import KernelCompiler


class _OutlinedCompiler(KernelCompiler):
    def compile_extra(self, function: Any) -> Any:
        compiled = super().compile_extra(function)
        compiled.library.get_function(compiled.fndesc.mangled_name).add_function_attribute(
            "noinline"
        )
        return compiled


def _outline(compiled: Any) -> None:
    compiled.targetoptions["forceinline"] = False  # or an inlined caller would hand it down
    compiled._compiler.pipeline_class = _OutlinedCompiler


def outlined(function: Function) -> Function:
    compiled = kernel(function)
    _outline(compiled)
    return compiled


def summing(function: Function) -> Function:
    """An outlined kernel whose sums may be reordered, once and for all, in order to vectorise."""
    compiled = reordered(function)
    _outline(compiled)
    return compiled
