"""A pipeline in which LLVM optimises each kernel once, together with all that it calls.

By default Numba optimises every helper and makes machine code of it, and then does both again in
each layer of callers. That was half the time of compiling. Other users of Numba are not affected.
"""

import inspect
from collections.abc import Callable
from typing import Any

from llvmlite import binding
from numba import extending, types
from numba.core import codegen, compiler
from numba.core.registry import cpu_target

# Numba's compiler has no type hints.
_codegen: Any = codegen
_compiler: Any = compiler
_extend: Any = extending
_target: Any = cpu_target


class _Library(_codegen.JITCodeLibrary):  # type: ignore[misc]
    """The code of a kernel."""

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            # The wrapper for Python is long, and spends its time in calls that LLVM cannot speed.
            if function.name.startswith("_ZN7cpython"):
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        """Only shrink the code, since the passes over the whole kernel repeat all the others."""
        module.data_layout = self._codegen._data_layout  # noqa: SLF001
        passes = binding.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.add_refprune_pass()
        passes.run(module, self._codegen._pass_builder())  # noqa: SLF001


class _HelperLibrary(_Library):
    """The code of a helper, which is optimised and becomes machine code only in its callers."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class Pipeline(_compiler.Compiler):  # type: ignore[misc]
    """Numba's own passes, into a ``_Library``."""

    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        if library is None:
            library = _Library(target.codegen(), "kernel")
            library.enable_object_caching()
        super().__init__(typing, target, library, *rest)


def register_helper(function: Callable[..., Any], **options: Any) -> None:
    """Let compiled code call a function, with all of its arguments. It may not call itself."""
    options |= {"nopython": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    parameters, versions = inspect.signature(function), dict[Any, Any]()

    def code_for(arguments: tuple[Any, ...]) -> Any:
        flags = _target.options.parse_as_flags(_compiler.Flags(), options)
        # Like Numba's own functions, it counts no references if its caller does not.
        if (key := (arguments, flags.nrt)) not in versions:
            flags.no_compile, context = True, _target.target_context
            library = _HelperLibrary(context.codegen(), function.__qualname__)
            versions[key] = _compiler.compile_extra(
                _target.typing_context, context, function, arguments, None, flags, {}, library
            )
        return versions[key]

    def typer(*args: Any, **keywords: Any) -> Any:
        arguments = parameters.bind(*args, **keywords).args
        return code_for(tuple(map(types.unliteral, arguments))).signature

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        code = code_for(signature.args)
        context.add_linking_libs([code.library])
        return context.call_internal(builder, code.fndesc, signature, args)

    typer.pysig = parameters  # type: ignore[attr-defined]
    _extend.type_callable(function)(lambda _context: typer)
    _extend.lower_builtin(function, types.VarArg(types.Any))(generate)
