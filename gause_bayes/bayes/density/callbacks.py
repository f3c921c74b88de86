"""The C functions that nutpie's threads call, without Python.

They reach a density by its address, so they are small, and one pair serves every kernel.
"""

import functools
from typing import Annotated, Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.ccallback import CFunc
from numba.extending import intrinsic

from gause_bayes.base.arrays import Floats, Ints
from gause_bayes.base.compilation import compiling, disk_cache
from gause_bayes.bayes.density.handles import opener

#: The entries of a job's ``state``: the draws so far, and whether the run is to stop.
DRAWN, STOPPED = 0, 1
#: To nutpie, a positive code is a point to reject, not a failure.
_REJECTED = 4
_VECTOR, _POINTER = types.float64[::1], types.CPointer(types.double)
#: Those of ``bridge.evaluate``.
_ARGUMENTS = types.intp, _VECTOR, _VECTOR, _VECTOR, types.boolean


class Job(NamedTuple):
    """What nutpie's pointer leads to."""

    function: int  #: from ``address_of``
    bundle: int  #: the address of the density's handle
    starts: Annotated[Floats, 2]  #: (chains, size)
    state: Ints


_open_job = opener(Job)


@functools.cache
def address_of(evaluator: Any) -> int:
    """Where the machine code of ``bridge.evaluate`` or its like begins."""
    evaluator.compile(_ARGUMENTS)
    code = evaluator.overloads[_ARGUMENTS]
    return int(code.library.get_pointer_to_function(code.fndesc.llvm_func_name))


def _call_at(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
    convention = context.call_conv
    kind = convention.get_function_type(types.float64, _ARGUMENTS)
    function = builder.inttoptr(args[0], kind.as_pointer())
    status, value = convention.call_function(builder, function, types.float64, _ARGUMENTS, args[1:])
    with cgutils.if_unlikely(builder, status.is_error):  # type: ignore[no-untyped-call]
        convention.return_status_propagate(builder, status)
    return value


#: Call the ``function`` at an address with the other arguments.
_evaluate: Any = intrinsic(
    lambda _context, _function, _bundle, _coordinates, _gradient, _result, _slopes: (
        types.float64(types.intp, *_ARGUMENTS),
        _call_at,
    )
)


def _log_density(size: int, coordinates: Any, gradient: Any, value: Any, address: int) -> int:
    function, bundle, starts, state = _open_job(address)
    if state[STOPPED]:  # nutpie would finish its trajectory first, which may take long.
        return _REJECTED
    at, slope = numba.carray(coordinates, (size,)), numba.carray(gradient, (size,))
    # Each shock or anchor has an entry in the point, so twice its size is room for the result.
    value[0] = _evaluate(function, bundle, at, slope, np.empty(2 * len(at)), True)
    # nutpie's metric cannot be set: it is the gradient at a chain's start. So that one point, which
    # the chain leaves in its warm-up, reports the gradient that gives the identity.
    for c in range(len(starts)):
        if starts[c, 0] == at[0] and starts[c, -1] == at[-1]:
            slope[:] = 1.0
    return 0 if value[0] > -np.inf else _REJECTED


def _expand(size: int, length: int, coordinates: Any, result: Any, address: int) -> int:
    function, bundle, _, state = _open_job(address)
    at, filled = numba.carray(coordinates, (size,)), numba.carray(result, (length,))
    _evaluate(function, bundle, at, np.empty(len(at)), filled, False)
    state[DRAWN] += 1  # Threads may lose a count now and then, which only progress reads.
    return 0


@functools.cache
def callbacks() -> tuple[CFunc, CFunc]:
    """The log density, and a draw's result."""
    count = types.uint64
    return (
        _callback(_log_density, (count, _POINTER, _POINTER, _POINTER, types.intp)),
        _callback(_expand, (count, count, _POINTER, _POINTER, types.intp)),
    )


def _callback(function: Any, arguments: tuple[Any, ...]) -> Any:
    callback: Any = CFunc(function, (arguments, types.int64), {}, {"error_model": "numpy"})
    callback._cache = cache = disk_cache(function)  # noqa: SLF001
    with compiling(cache, arguments):
        callback.compile()
    return callback
