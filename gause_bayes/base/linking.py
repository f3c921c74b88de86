"""A way for Numba to link kernels in which LLVM optimises each function once.

Numba optimises every function and makes machine code of it. Then it copies the function into each
caller, and does both again, so the innermost loop pays once for every layer above it. Here, what
Python cannot call waits for a caller that it can. And what has been optimised joins its caller only
after that has been optimised too.
"""

# ruff: noqa: SLF001

import contextlib
from collections.abc import Iterator
from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target

# Numba's code libraries have no type hints.
_Base: Any = JITCodeLibrary


def _has_wrapper(module: Any) -> bool:
    """Whether Python or C can call into this LLVM module."""
    return any(function.name.startswith(("_ZN7cpython", "cfunc.")) for function in module.functions)


class _Library(_Base):  # type: ignore[misc]
    """The code of one function. If that is ``waiting``, it has no machine code of its own."""

    waiting = False

    def _optimize_functions(self, module: Any) -> None:
        # The passes over the whole module include those that Numba would run here.
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self.waiting = not _has_wrapper(self._final_module)
        #: The optimised libraries that it calls, directly or through waiting ones.
        self.late: list[Any] = []
        for library in dict.fromkeys(self._linking_libraries):
            module = _Base._get_module_for_linking(library)
            if getattr(library, "waiting", False):
                self.late += library.late
            elif _has_wrapper(module):
                self.late.append(library)
                continue
            self._final_module.link_in(module, preserve=True)
        self._linking_libraries: list[Any] = []
        super().finalize()

    def _link_late(self, module: Any) -> Any:
        for library in dict.fromkeys(self.late):
            module.link_in(library._get_module_for_linking(), preserve=True)
        return module

    def _optimize_final_module(self) -> None:
        if not self.waiting:
            super()._optimize_final_module()
            self._link_late(self._final_module)

    def _finalize_final_module(self) -> None:
        if not self.waiting:
            super()._finalize_final_module()
            return
        # Numba is about to store the address of the function's environment.
        engine, module = self._codegen._engine, self._final_module
        variables = [
            str(variable)
            for variable in module.global_variables
            if variable.linkage == binding.Linkage.common
            and not engine.is_symbol_defined(variable.name)
        ]
        if variables:
            stub = binding.parse_assembly("\n".join(variables))
            stub.triple, stub.data_layout = module.triple, self._codegen._data_layout
            engine.add_module(stub)
            engine.finalize_object()
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        """For a caller that Numba links in its own way."""
        module = super()._get_module_for_linking()
        return self._link_late(module.clone()) if self.waiting else module


@contextlib.contextmanager
def optimising_once() -> Iterator[None]:
    """Link what is compiled meanwhile in this way. Hold Numba's compiler lock while it is open."""
    context: Any = cpu_target.target_context
    context.refresh()  # The first time, this compiles Numba's runtime, which C calls by address.
    codegen = context.codegen()
    before, codegen._library_class = codegen._library_class, _Library
    try:
        yield
    finally:
        codegen._library_class = before
