"""The density behind one pointer, so that nutpie's threads call it without Python.

A *handle* is a table with the address and shape of each array of a schedule, a target and a
transport. Whoever uses one must keep those arrays alive.
"""

import functools
import math
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.ccallback import CFunc
from numba.extending import intrinsic

from gause_bayes.base.arrays import Floats, Ints
from gause_bayes.base.compilation import compiled, disk_cache, linked
from gause_bayes.bayes.density.log_posterior import Target, log_posterior
from gause_bayes.bayes.density.transport import Transport, pull, push
from gause_bayes.solver.schedule import Schedule

_ARRAYS = len(Schedule._fields) + len(Target._fields) + len(Transport._fields)


def make_handle(schedule: Schedule, target: Target, transport: Transport) -> Ints:
    """The table of addresses and shapes."""
    arrays = [*schedule, *target, *transport]
    if not all(array.flags.c_contiguous and array.itemsize == 8 for array in arrays):
        raise TypeError("The compiled density takes contiguous arrays of 64-bit numbers.")
    return np.array([(a.ctypes.data, a.shape[0], a.shape[-1]) for a in arrays], dtype=np.int64)


def _cast(_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(types.voidptr))

    return types.voidptr(address), generate


_pointer: Any = intrinsic(_cast)


@linked
def _floats(row: Ints) -> Floats:
    return numba.carray(_pointer(row[0]), (row[1],), np.float64)


@linked
def _ints(row: Ints) -> Ints:
    return numba.carray(_pointer(row[0]), (row[1],), np.int64)


@linked
def _float_rows(row: Ints) -> Floats:
    return numba.carray(_pointer(row[0]), (row[1], row[2]), np.float64)


@linked
def _int_rows(row: Ints) -> Ints:
    return numba.carray(_pointer(row[0]), (row[1], row[2]), np.int64)


@compiled
def evaluate(h: Ints, u: Floats, gradient: Floats, result: Floats, solve: bool) -> float:
    """The log density at ``u``, or -inf. Fills in its ``gradient``, and the ``result``.

    That is the position, then the shocks. Without ``solve``, only the position is worked out.
    """
    schedule = Schedule(
        _int_rows(h[0]),
        _ints(h[1]),
        _ints(h[2]),
        _floats(h[3]),
        _floats(h[4]),
        _ints(h[5]),
        _floats(h[6]),
    )
    target = Target(
        _floats(h[7]),
        _int_rows(h[8]),
        _int_rows(h[9]),
        _float_rows(h[10]),
        _floats(h[11]),
        _floats(h[12]),
        _int_rows(h[13]),
        _float_rows(h[14]),
        _int_rows(h[15]),
        _float_rows(h[16]),
        _int_rows(h[17]),
        _float_rows(h[18]),
    )
    transport = Transport(
        _ints(h[19]), _float_rows(h[20]), _ints(h[21]), _ints(h[22]), _float_rows(h[23])
    )
    size = len(u)
    position, work, by_position = result[:size], np.empty((size, 6)), np.empty(size)
    total = push(transport, u, position, work)
    if not solve:
        return 0.0
    total += log_posterior(schedule, target, position, by_position, result[size:])
    pull(transport, u, work, by_position, gradient)
    check = total
    for k in range(size):
        check += gradient[k]
    return total if math.isfinite(check) else -np.inf


def _log_density(size: int, u: Any, gradient: Any, value: Any, data: Any) -> int:
    handle = numba.carray(data, (_ARRAYS, 3), np.int64)
    at, slope = numba.carray(u, (size,)), numba.carray(gradient, (size,))
    value[0] = evaluate(handle, at, slope, np.empty(len(at) + handle[17, 1]), size > 0)
    # To nutpie, a positive code is a point to reject, not a failure.
    return 0 if value[0] > -np.inf else 4


def _expand(size: int, length: int, u: Any, result: Any, data: Any) -> int:
    handle = numba.carray(data, (_ARRAYS, 3), np.int64)
    at = numba.carray(u, (size,))
    evaluate(handle, at, np.empty(len(at)), numba.carray(result, (length,)), length > size)
    return 0


@functools.cache
def callbacks() -> tuple[CFunc, CFunc]:
    """The C functions that nutpie calls: the log density, and a draw's position and shocks."""
    array, count = types.CPointer(types.double), types.uint64
    made = []
    for function, arguments in (
        (_log_density, (count, array, array, array, types.voidptr)),
        (_expand, (count, count, array, array, types.voidptr)),
    ):
        callback: Any = CFunc(function, (arguments, types.int64), {}, {"error_model": "numpy"})
        callback._cache = disk_cache(function)
        callback.compile()
        made.append(callback)
    return made[0], made[1]
