"""The density behind one pointer, so that nutpie's threads call it without Python."""

import functools
import math
from typing import Annotated, Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.core.ccallback import CFunc

from gause_bayes.base.arrays import Floats
from gause_bayes.base.compilation import compiled, disk_cache, pasted
from gause_bayes.bayes.density.handles import opener
from gause_bayes.bayes.density.log_posterior import Packed, log_posterior, saturated_log_posterior
from gause_bayes.bayes.density.transport import MEMO, Transport, pull, push
from gause_bayes.solver.kernels import CurvedLayout, either
from gause_bayes.solver.schedule import Layout


class Bundle(NamedTuple):
    """What the pointer leads to."""

    packed: Packed
    transport: Transport
    starts: Annotated[Floats, 2]  #: (chains, size): see ``_answer``


_open_bundle, _open_curved = opener(Bundle), opener(Bundle, CurvedLayout)
_posterior_of = either(log_posterior, saturated_log_posterior)


@pasted
def _evaluate(
    bundle: Bundle, coordinates: Floats, gradient: Floats, result: Floats, slopes: bool
) -> float:
    packed, transport, _ = bundle
    size = len(coordinates)
    point, memos, by_point = result[:size], np.empty(size, MEMO), np.empty(size)
    total = push(transport, coordinates, point, memos)
    if slopes or len(result) > size:
        total += _posterior_of(packed.layout)(packed, point, by_point, result[size:], slopes)
    if not slopes:
        return 0.0
    pull(transport, coordinates, point, memos, by_point, gradient)
    check = total
    for k in range(size):
        check += gradient[k]
    return total if math.isfinite(check) else -np.inf


@compiled
def evaluate(
    address: int, coordinates: Floats, gradient: Floats, result: Floats, slopes: bool
) -> float:
    """The log density at ``coordinates``, or -inf. Fills in its ``gradient``, and the ``result``.

    That is the point, then the shocks or the anchors. Without ``slopes``, only it is worked out.
    """
    return _evaluate(_open_bundle(address), coordinates, gradient, result, slopes)


@compiled
def evaluate_curved(
    address: int, coordinates: Floats, gradient: Floats, result: Floats, slopes: bool
) -> float:
    """The same for the other kernel. An address has no type that could tell the two apart."""
    return _evaluate(_open_curved(address), coordinates, gradient, result, slopes)


evaluator_of = either(evaluate, evaluate_curved)


@pasted
def _answer(
    bundle: Bundle, size: int, coordinates: Any, gradient: Any, value: Any, address: int
) -> int:
    at, slope = numba.carray(coordinates, (size,)), numba.carray(gradient, (size,))
    # Each shock or anchor has an entry in the point, so twice its size is room for the result.
    result = np.empty(2 * len(at))
    value[0] = evaluator_of(bundle.packed.layout)(address, at, slope, result, size > 0)
    # nutpie's metric cannot be set: it is the gradient at a chain's start. So that one point, which
    # the chain leaves in its warm-up, reports the gradient that gives the identity.
    starts = bundle.starts
    for c in range(len(starts)):
        if starts[c, 0] == at[0] and starts[c, -1] == at[-1]:
            slope[:] = 1.0
    # To nutpie, a positive code is a point to reject, not a failure.
    return 0 if value[0] > -np.inf else 4


@pasted
def _fill(
    bundle: Bundle, size: int, length: int, coordinates: Any, result: Any, address: int
) -> int:
    at, filled = numba.carray(coordinates, (size,)), numba.carray(result, (length,))
    # A literal False would compile ``evaluate`` once more.
    evaluator_of(bundle.packed.layout)(address, at, np.empty(len(at)), filled, length < size)
    return 0


def _log_density(size: int, coordinates: Any, gradient: Any, value: Any, address: int) -> int:
    return _answer(_open_bundle(address), size, coordinates, gradient, value, address)


def _curved_density(size: int, coordinates: Any, gradient: Any, value: Any, address: int) -> int:
    return _answer(_open_curved(address), size, coordinates, gradient, value, address)


def _expand(size: int, length: int, coordinates: Any, result: Any, address: int) -> int:
    return _fill(_open_bundle(address), size, length, coordinates, result, address)


def _curved_expand(size: int, length: int, coordinates: Any, result: Any, address: int) -> int:
    return _fill(_open_curved(address), size, length, coordinates, result, address)


_sources_of = either((_log_density, _expand), (_curved_density, _curved_expand))


def callbacks(layout: Layout) -> tuple[CFunc, CFunc]:
    """The C functions that nutpie calls: the log density, and a draw's result."""
    (density, expand), array, count = (
        _sources_of(layout),
        types.CPointer(types.double),
        types.uint64,
    )
    return (
        _callback(density, (count, array, array, array, types.intp)),
        _callback(expand, (count, count, array, array, types.intp)),
    )


@functools.cache
def _callback(function: Any, arguments: tuple[Any, ...]) -> Any:
    callback: Any = CFunc(function, (arguments, types.int64), {}, {"error_model": "numpy"})
    callback._cache = disk_cache(function)  # noqa: SLF001
    callback.compile()
    return callback
