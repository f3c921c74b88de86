"""The C functions that nutpie's threads call, without Python.

They reach a density by its address, so they are small, and one pair serves every kernel.
"""

import functools
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.core.ccallback import CFunc

from gause_bayes.base.arrays import Ints, Matrix
from gause_bayes.base.compilation import compiling, disk_cache
from gause_bayes.base.handles import opener
from gause_bayes.base.scratch import scratch
from gause_bayes.bayes.density.bridge import evaluate_at

#: The entries of a job's ``state``: the draws so far, and whether the run is to stop.
DRAWN, STOPPED = 0, 1
#: To nutpie, a positive code is a point to reject, not a failure.
_REJECTED = 4
_POINTER = types.CPointer(types.double)


class Job(NamedTuple):
    """What nutpie's pointer leads to."""

    function: int  #: the address of ``bridge.evaluate``, or of its like
    bundle: int  #: the address of the density's handle
    starts: Matrix  #: (chains, size)
    state: Ints


_open_job = opener(Job)


def _log_density(size: int, coordinates: Any, gradient: Any, value: Any, address: int) -> int:
    function, bundle, starts, state = _open_job(address)
    if state[STOPPED]:  # nutpie would finish its trajectory first, which may take long.
        return _REJECTED
    at, slope = numba.carray(coordinates, (size,)), numba.carray(gradient, (size,))
    # Each shock or anchor has an entry in the point, so twice its size is room for the result.
    value[0] = evaluate_at(function, bundle, at, slope, scratch(2 * len(at)), True)
    # nutpie's metric cannot be set: it is the gradient at a chain's start. So that one point, which
    # the chain leaves in its warm-up, reports the gradient that gives the identity.
    for c in range(len(starts)):
        if starts[c, 0] == at[0] and starts[c, -1] == at[-1]:
            slope[:] = 1.0
    return 0 if value[0] > -np.inf else _REJECTED


def _expand(size: int, length: int, coordinates: Any, result: Any, address: int) -> int:
    function, bundle, _, state = _open_job(address)
    at, filled = numba.carray(coordinates, (size,)), numba.carray(result, (length,))
    evaluate_at(function, bundle, at, scratch(len(at)), filled, False)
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
