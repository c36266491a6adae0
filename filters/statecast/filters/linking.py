"""Whole-program compilation: kernels are optimised once, inside the entry point that calls them.

Left alone, numba optimises each function and makes its machine code, then does both again in every
caller, up the whole chain. That made the linear engine take several times as long to compile.
"""

from typing import Any

from llvmlite import binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _NoEnvironments:
    def set_env(self, name: str, environment: Any) -> None:
        """A kernel touches no Python object, so it needs no environment."""


class _Fragment(JITCodeLibrary):  # type: ignore[misc]
    """A kernel's code as it was generated, and a list of what it calls."""

    codegen = _NoEnvironments()
    outlined: bool

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if self.outlined and not function.is_declaration:
                function.add_function_attribute("noinline")

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class _Program(JITCodeLibrary):  # type: ignore[misc]
    """An entry point with all that it calls."""

    vectorises: bool
    _linking_libraries: list[Any]

    def finalize(self) -> None:
        self._linking_libraries = _callers_first(self._linking_libraries)
        super().finalize()

    def _optimize_final_module(self) -> None:
        # Private functions can lose the arguments that they do not use, which are most of them.
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr:
                function.linkage = llvm.Linkage.internal
        tuning = llvm.create_pipeline_tuning_options(speed_level=3 if self.vectorises else 2)
        tuning.loop_vectorization = tuning.loop_interleaving = self.vectorises
        tuning.loop_unrolling, tuning.slp_vectorization = self.vectorises, False
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)


def _callers_first(libraries: list[Any]) -> list[Any]:
    """The linker takes in only those functions that something before them has called."""
    order: dict[Any, None] = {}

    def visit(library: Any) -> None:
        if library not in order:
            for called in library._linking_libraries if isinstance(library, _Fragment) else ():
                visit(called)
            order[library] = None

    for library in libraries:
        visit(library)
    return list(order)[::-1]


class KernelCompiler(Compiler):  # type: ignore[misc]
    outlined = False

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Fragment(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.outlined = self.outlined
        return super().compile_extra(function)


class OutlinedCompiler(KernelCompiler):
    outlined = True


class EntryPointCompiler(Compiler):  # type: ignore[misc]
    vectorises = True

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Program(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.vectorises = self.vectorises
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class ShortLoopCompiler(EntryPointCompiler):
    vectorises = False
