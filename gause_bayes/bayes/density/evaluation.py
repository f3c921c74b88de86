"""The density behind one pointer, so that ``callbacks.py`` can call it without Python."""

import math
from typing import Any, NamedTuple

import numpy as np

from gause_bayes.base.arrays import Floats, Matrix
from gause_bayes.bayes.density.log_posterior import Packed, log_posterior
from gause_bayes.bayes.density.transport import MEMO, Transport, to_point, to_point_adjoint
from gause_bayes.compiler.addresses import called_at
from gause_bayes.compiler.compilation import Full, compiled, pasted
from gause_bayes.compiler.handles import opener
from gause_bayes.compiler.scratch import scratch
from gause_bayes.problem.feeding import unfold, unfold_adjoint
from gause_bayes.solver.kernels import Kernel


class Bundle(NamedTuple):
    """What the pointer leads to."""

    packed: Packed
    transport: Transport
    kernel: Kernel


_open_bundle = opener(Bundle)


@pasted
def _evaluate(
    bundle: Bundle,
    coordinates: Floats,
    gradient: Floats,
    result: Floats,
    with_gradient: bool,
    full: Full,
) -> float:
    packed, transport, kernel = bundle
    mapped = len(transport.order)
    size = len(packed.priors) + len(packed.deviation_sds) + len(packed.shocks)
    point, memos, d_point = result[:size], scratch(mapped, MEMO), scratch(size)
    total = to_point(transport, coordinates, point, memos, full)
    for k in range(mapped, size):
        point[k] = coordinates[k] if k < len(coordinates) else 0.0
    if with_gradient or len(result) > size:
        natural, denominators = point, point[:0]
        if full is not None and len(packed.meals):
            natural, denominators = scratch(size), scratch(len(packed.units))
            total += unfold(packed.meals, point, natural, denominators)
        total += log_posterior(packed, kernel, natural, d_point, result[size:], with_gradient, full)
        if full is not None and len(packed.meals):
            for sigma_mode in packed.sigma_modes:
                point[sigma_mode["entry"]] = natural[sigma_mode["entry"]]
            unfold_adjoint(packed.meals, point, natural, denominators, d_point)
    if not with_gradient:
        return 0.0
    to_point_adjoint(transport, point, memos, d_point, gradient, full)
    check = total
    for k in range(len(coordinates)):
        if k >= mapped:
            gradient[k] = d_point[k]
        check += gradient[k]
    return total if math.isfinite(check) else -np.inf


@compiled
def evaluate(
    address: int, coordinates: Floats, gradient: Floats, result: Floats, with_gradient: bool
) -> float:
    """The log density at ``coordinates``, or -inf. Fills in its ``gradient``, and the ``result``.

    The result is the point, the innovations, and the shocks or the conditional modes of log sigma.
    Innovations that the coordinates leave out are 0. Without ``with_gradient``, only the result is
    worked out.
    """
    return _evaluate(_open_bundle(address), coordinates, gradient, result, with_gradient, True)


@compiled
def evaluate_simple(
    address: int, coordinates: Floats, gradient: Floats, result: Floats, with_gradient: bool
) -> float:
    """The log density without the parts that most first fits do not need. It compiles sooner."""
    return _evaluate(_open_bundle(address), coordinates, gradient, result, with_gradient, None)


#: For compiled code: either of those, by its own address.
evaluate_at = called_at(evaluate)


@compiled
def fill_gradients(function: int, address: int, draws: Matrix, gradients: Matrix) -> None:
    """The gradient of that ``function`` at each of the ``draws``, or NaN where it rejects one."""
    size = draws.shape[1]
    result = scratch(2 * size)  # Each shock or sigma has an entry in the point.
    for d in range(len(draws)):
        if evaluate_at(function, address, draws[d], gradients[d], result, True) == -np.inf:
            for k in range(size):
                gradients[d, k] = np.nan


def evaluator_of(packed: Packed, transport: Transport) -> Any:
    """The simple density if that will do, and else the full one."""
    influences = packed.influences.sizes, packed.scale_influences.sizes
    hierarchies = packed.shrunk, packed.deviation_sds, transport.weights
    if transport.entries["tail"].any() or any(
        map(len, [packed.shocks, packed.meals, *influences, *hierarchies])
    ):
        return evaluate
    return evaluate_simple
