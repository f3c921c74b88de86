"""The density behind one pointer, so that nutpie's threads call it without Python."""

import functools
import math
from typing import Annotated, Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.core.ccallback import CFunc

from gause_bayes.base.arrays import Floats
from gause_bayes.base.compilation import compiled, disk_cache
from gause_bayes.bayes.density.handles import opener
from gause_bayes.bayes.density.log_posterior import Packed, log_posterior
from gause_bayes.bayes.density.transport import MEMO, Transport, pull, push


class Bundle(NamedTuple):
    """What the pointer leads to."""

    packed: Packed
    transport: Transport
    starts: Annotated[Floats, 2]  #: (chains, size): see ``_log_density``


_open_bundle = opener(Bundle)


@compiled
def evaluate(
    address: int, coordinates: Floats, gradient: Floats, result: Floats, slopes: bool
) -> float:
    """The log density at ``coordinates``, or -inf. Fills in its ``gradient``, and the ``result``.

    That is the point, then the shocks or the anchors. Without ``slopes``, only it is worked out.
    """
    packed, transport, _ = _open_bundle(address)
    size = len(coordinates)
    point, memos, by_point = result[:size], np.empty(size, MEMO), np.empty(size)
    total = push(transport, coordinates, point, memos)
    if slopes or len(result) > size:
        total += log_posterior(packed, point, by_point, result[size:], slopes)
    if not slopes:
        return 0.0
    pull(transport, coordinates, point, memos, by_point, gradient)
    check = total
    for k in range(size):
        check += gradient[k]
    return total if math.isfinite(check) else -np.inf


def _log_density(size: int, coordinates: Any, gradient: Any, value: Any, address: int) -> int:
    at, slope = numba.carray(coordinates, (size,)), numba.carray(gradient, (size,))
    # Each shock or anchor has an entry in the point, so twice its size is room for the result.
    value[0] = evaluate(address, at, slope, np.empty(2 * len(at)), size > 0)
    # nutpie's metric cannot be set: it is the gradient at a chain's start. So that one point, which
    # the chain leaves in its warm-up, reports the gradient that gives the identity.
    starts = _open_bundle(address).starts
    for c in range(len(starts)):
        if starts[c, 0] == at[0] and starts[c, -1] == at[-1]:
            slope[:] = 1.0
    # To nutpie, a positive code is a point to reject, not a failure.
    return 0 if value[0] > -np.inf else 4


def _expand(size: int, length: int, coordinates: Any, result: Any, address: int) -> int:
    # A literal False would compile ``evaluate`` once more.
    at = numba.carray(coordinates, (size,))
    evaluate(address, at, np.empty(len(at)), numba.carray(result, (length,)), length < size)
    return 0


@functools.cache
def callbacks() -> tuple[CFunc, CFunc]:
    """The C functions that nutpie calls: the log density, and a draw's result."""
    array, count = types.CPointer(types.double), types.uint64
    made = []
    for function, arguments in (
        (_log_density, (count, array, array, array, types.intp)),
        (_expand, (count, count, array, array, types.intp)),
    ):
        callback: Any = CFunc(function, (arguments, types.int64), {}, {"error_model": "numpy"})
        callback._cache = disk_cache(function)  # noqa: SLF001
        callback.compile()
        made.append(callback)
    return made[0], made[1]
