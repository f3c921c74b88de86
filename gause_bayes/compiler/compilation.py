"""Numba compilation, with a disk cache that survives upgrades, races and damaged files."""

import contextlib
import functools
import gc
import hashlib
import logging
import os
import pickle
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Literal, TypeVar, cast

import numba
from numba.core.caching import (
    CompileResultCacheImpl,
    FunctionCache,
    IndexDataCacheFile,
    InTreeCacheLocator,
    NullCache,
)
from numba.core.compiler_lock import global_compiler_lock
from numba.core.typing import templates
from numba.extending import lower_builtin, type_callable

from gause_bayes.base.machine import cache_folder
from gause_bayes.compiler.pipeline import Pipeline, register_helper

Function = TypeVar("Function", bound=Callable[..., Any])
#: An argument that is True, or else None. Then Numba skips what is under ``if full is not None``.
Full = Literal[True] | None
_COMPILING = "Compiling for this machine; later runs reuse it."
# Python's own parser is slower, and up to 3.11.7 it fails if another thread parses meanwhile.
_IMPORT = re.compile(r"^from ([\w.]+) import (\([^)]*|.*)", re.MULTILINE)


@functools.cache
def source_key(file: Path) -> str:
    """A digest of ``file``, and of every file of its package that its imports lead to.

    Numba itself watches only the file that defines a function, and would miss a change in a kernel
    that it calls or in a constant that it reads.
    """
    files, waiting = set(), [file]
    while waiting:
        if (path := waiting.pop()) not in files:
            files.add(path)
            waiting += _imported_files(path)
    digest = hashlib.sha256(f"{numba.__version__} {_OPTIONS}".encode())
    for path in sorted(files):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


@functools.cache
def _imported_files(file: Path) -> list[Path]:
    """What ``file`` imports at its top level from its own package, or from beside it."""
    root, names = file.parent, []
    while (root / "__init__.py").exists():
        root = root.parent
    code = re.sub("#.*", "", file.read_text(encoding="utf-8"))
    for module, members in _IMPORT.findall(code):
        first_words = re.findall(r"(\w+)[^,]*", members)
        names += [module, *(f"{module}.{name}" for name in first_words)]
    # An installed package lies beside the libraries, whose versions are not at issue here.
    package = file.relative_to(root).parts[0] if root != file.parent else ""
    stems = [root.joinpath(*name.split(".")) for name in names if name.startswith(package)]
    paths = [path for stem in stems for path in (stem.with_suffix(".py"), stem / "__init__.py")]
    return [path for path in paths if path.is_file()]


@functools.cache
def _announce(text: str) -> None:
    logging.getLogger("gause_bayes").warning(text)


def _why_no_cache() -> str:
    if getattr(numba.config, "CACHE_LOCATOR_CLASSES", ""):
        return (
            "Compiling, as every run will: Numba is set to keep code where it could go stale. "
            "Unset NUMBA_CACHE_LOCATOR_CLASSES."
        )
    return (
        f"Compiling, as every run will: {cache_folder()} cannot be written. Set GAUSE_BAYES_CACHE "
        "to a folder that can."
    )


class _CheckedFiles(IndexDataCacheFile):
    """A file for each signature, which ends with a checksum: damaged machine code would crash.

    Each is written whole and then renamed, and there is no index. So processes need no locks.
    """

    def _path(self, key: Any) -> Path:
        name = int.from_bytes(hashlib.sha256(repr(key).encode()).digest()[:8])
        return Path(self._data_path(self._data_name(name)))

    def save(self, key: Any, data: Any) -> None:
        content = self._dump(data)
        with self._open_for_write(str(self._path(key))) as file:
            file.write(content + hashlib.sha256(content).digest())

    def load(self, key: Any) -> Any:
        stored = self._path(key).read_bytes()
        content, digest = stored[:-32], stored[-32:]
        return pickle.loads(content) if hashlib.sha256(content).digest() == digest else None


class _Locator(InTreeCacheLocator):
    """The folder of a file's key. Numba's setting for that is shared by all threads."""

    def __init__(self, function: Callable[..., Any], file: str) -> None:
        super().__init__(function, file)
        self._cache_path = str(cache_folder() / "kernels" / source_key(Path(file)))

    def get_source_stamp(self) -> tuple[int, int]:
        # The key stands for the source, so a copy or a new install of it shares the machine code.
        return 0, 0

    def ensure_cache_path(self) -> None:
        # Numba refuses a folder that cannot be written, though it may be filled already.
        if not os.path.isdir(self.get_cache_path()):
            super().ensure_cache_path()


class _Storage(CompileResultCacheImpl):
    _locator_classes = (_Locator,)  # Numba's other folders would not change with the key.


class _Cache(FunctionCache):
    """Treats any failure of the cache as a miss."""

    _impl_class = _Storage

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        if not isinstance(self._impl.locator, _Locator):
            raise RuntimeError("NUMBA_CACHE_LOCATOR_CLASSES leads to where code could go stale.")
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return str(sig), codegen.magic_tuple()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            code = super().load_overload(sig, target_context)
        except Exception:  # A missing file, or a pickle that no longer loads.
            code = None
        if code is None:
            _announce(_COMPILING if os.access(self.cache_path, os.W_OK) else _why_no_cache())
        return code

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)


class _NoCache(NullCache):
    """Stands in where the cache folder cannot be used."""

    def load_overload(self, sig: Any, target_context: Any) -> None:
        _announce(_why_no_cache())


def disk_cache(function: Callable[..., Any]) -> Any:
    """A Numba cache for ``function``, or none where no folder can be written."""
    try:
        return _Cache(function)
    except RuntimeError:
        return _NoCache()


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """The setting in which a kernel is loaded from the cache, or else compiled into it."""
    with global_compiler_lock, contextlib.ExitStack() as stack:
        # The compiler makes millions of objects, which the collector would walk again and again.
        if gc.isenabled():
            gc.disable()
            stack.callback(gc.enable)
        yield


# Full fastmath would remove the checks for non-finite values; fused multiply-add does not.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
# Numba's type hints leave out some of its options.
_njit: Any = numba.njit
_lower: Any = lower_builtin
_typed: Any = type_callable
_INDEX = numba.types.intp


def linked(function: Function) -> Function:
    """Let compiled code call a function, which is cached with its callers. Python runs it as is."""
    register_helper(function, **_OPTIONS)
    return function


def inlined(function: Function) -> Function:
    """Like ``linked``, but copied into its callers, where a constant argument unrolls loops.

    It may neither allocate nor return an array, since it counts no references.
    """
    register_helper(function, forceinline=True, _nrt=False, **_OPTIONS)
    return function


def pasted(function: Function) -> Function:
    """For a thin layer over much code: Numba copies it into its callers before it types them."""
    return cast(Function, _njit(inline="always", **_OPTIONS)(function))


def teach(function: Any, lowering: Any, *signatures: Any) -> None:
    """Have compiled code do a ``function`` by the instructions that its ``lowering`` writes."""
    typing = {"key": function, "cases": list(signatures)}
    template = type("Typing", (templates.ConcreteTemplate,), typing)
    templates.infer_global(function, numba.types.Function(template))
    for signature in signatures:
        _lower(function, *signature.args)(lowering)


def unrolled(body: Callable[..., None], count: int) -> Callable[..., None]:
    """A function that calls an ``inlined`` one as ``body(k, *arguments)``, for each ``k`` in turn.

    Compiled, that is so many copies, each with a constant ``k``. LLVM unrolls only short loops.
    """

    def loop(arguments: tuple[Any, ...]) -> None:
        for k in range(count):
            body(k, *arguments)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        typing, kinds = context.typing_context, signature.args[0]
        kind = typing.resolve_value_type(body)
        call = context.get_function(kind, kind.get_call_type(typing, (_INDEX, *kinds), {}))
        values = [builder.extract_value(args[0], place) for place in range(len(kinds))]
        for k in range(count):
            call(builder, [context.get_constant(_INDEX, k), *values])
        return context.get_dummy_value()

    _typed(loop)(lambda _context: lambda arguments: numba.types.none)
    _lower(loop, numba.types.BaseTuple)(generate)
    return loop


def compiled(function: Function) -> Function:
    """Compile ``function`` on its first call. Overflow gives inf or NaN, never an exception."""
    dispatcher = _njit(nogil=True, pipeline_class=Pipeline, no_cfunc_wrapper=True, **_OPTIONS)(
        function
    )
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    cache, load_or_compile = disk_cache(function), dispatcher.compile

    def compile_for(signature: Any) -> Any:
        with compiling():
            return load_or_compile(signature)

    dispatcher._cache, dispatcher.compile = cache, compile_for  # noqa: SLF001
    return cast(Function, dispatcher)
