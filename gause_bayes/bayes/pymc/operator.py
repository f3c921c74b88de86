"""The compiled solver as a PyTensor operator."""

import hashlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from gause_bayes.base.arrays import BAD_TIMES
from gause_bayes.base.compilation import source_key
from gause_bayes.base.errors import DataError
from gause_bayes.bayes.pymc.passes import BAD_SHAPES, backward, forward
from gause_bayes.prediction.trajectories import CURVE_STEPS, CURVE_TOLERANCE
from gause_bayes.solver.schedule import Schedule

#: The types of ``r``, ``A``, ``added``, ``shift`` and the fields of a ``Schedule``.
DTYPES = (*["float64"] * 4, *["int64"] * 3, "float64", "float64", "int64", "int64", "float64")


class Pass(Op):
    """A pass of the solver, at a tolerance."""

    __props__ = ("tolerance", "max_steps")

    def __init__(self, tolerance: float, max_steps: int) -> None:
        self.tolerance, self.max_steps = float(tolerance), int(max_steps)


class LogAbundance(Pass):
    """Log abundance ``(rows, species)``, from ``r, A, added, shift, *schedule`` of the solver."""

    def make_node(self, *arrays: Any) -> Apply:
        inputs = [pt.cast(array, dtype) for array, dtype in zip(arrays, DTYPES, strict=True)]
        shape = inputs[-1].type.shape[0], inputs[0].type.shape[1]
        return Apply(self, inputs, [pt.tensor(dtype="float64", shape=shape)])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: Any) -> None:
        outputs[0][0] = forward(self.tolerance, self.max_steps, tuple(inputs))

    def infer_shape(self, *arguments: Any) -> list[tuple[Any, ...]]:
        shapes = arguments[-1]  # PyTensor 2 passes one more argument before them than PyTensor 3.
        return [(shapes[-1][0], shapes[0][1])]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True]] * 4 + [[False]] * 7 + [[True]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        (r, A, _, _, *fields), (x,), (d_x,) = inputs, outputs, cotangents
        by_arrays: Any = LogAbundanceGradient(self.tolerance, self.max_steps)(d_x, *inputs)
        schedule = Schedule(*fields)
        regime = pt.repeat(schedule.regime, pt.diff(schedule.first_row))
        growth = r[regime] + (pt.exp(x)[:, None, :] * A[regime]).sum(axis=-1)
        by_times = pt.switch(pt.isinf(x), 0.0, d_x * growth).sum(axis=1)
        return [*by_arrays, *(DisconnectedType()() for _ in range(7)), by_times]

    if not hasattr(Op, "pullback"):
        L_op: Any = pullback  # Its name in PyTensor 2.


class LogAbundanceGradient(Pass):
    """The reverse pass. It solves again, which keeps the record of steps out of the graph."""

    def make_node(self, *arrays: Any) -> Apply:
        d_x, *inputs = arrays
        outputs = [array.type() for array in inputs[:4]]
        return Apply(self, [pt.cast(d_x, "float64"), *inputs], outputs)

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: Any) -> None:
        found = backward(self.tolerance, self.max_steps, inputs[0], tuple(inputs[1:]))
        for output, gradient in zip(outputs, found, strict=True):
            output[0] = gradient

    def infer_shape(self, *arguments: Any) -> list[tuple[Any, ...]]:
        return list(arguments[-1][1:5])


def cache_key(op: Pass, file: str = __file__) -> str:
    """PyTensor's cache holds copies of the kernels, so the key has to follow their source."""
    about = type(op).__name__, op.tolerance, op.max_steps, source_key(Path(file))
    return hashlib.sha256(repr(about).encode()).hexdigest()


@register_funcify_and_cache_key(LogAbundance)
def _numba_forward(op: Pass, node: Any = None, **_: Any) -> tuple[Callable[..., Any], str]:
    tolerance, max_steps = op.tolerance, op.max_steps

    def log_abundance(*arrays: Any) -> Any:
        return forward(tolerance, max_steps, arrays)

    return numba_njit(log_abundance), cache_key(op)


@register_funcify_and_cache_key(LogAbundanceGradient)
def _numba_backward(op: Pass, node: Any = None, **_: Any) -> tuple[Callable[..., Any], str]:
    tolerance, max_steps = op.tolerance, op.max_steps

    def log_abundance_gradient(*arrays: Any) -> Any:
        return backward(tolerance, max_steps, arrays[0], arrays[1:])

    return numba_njit(log_abundance_gradient), cache_key(op)


def lotka_volterra(N0: Any, r: Any, A: Any, times: Any) -> pt.TensorVariable:
    """The solution of ``dN_i/dt = N_i (r_i + Σ_j a_ij N_j)``, for use in a PyMC model.

    Each argument may be numbers, PyMC variables, or a list that mixes them. The result has exact
    first derivatives in all four.

    Parameters
    ----------
    N0 : (species,)
        Abundances at ``times[0]``. A species that starts at 0 stays there.
    r : (species,)
        Growth rates when all are rare.
    A : (species, species)
        ``A[i, j]`` is the effect of species j on species i.
    times : (time,)
        In ascending order. A time may be repeated.

    Returns
    -------
    TensorVariable, (time, species)
        From the time of a blow-up on it is NaN, so that a sampler rejects the point.

    Examples
    --------
    >>> with pm.Model():
    ...     r, K = pm.LogNormal("r"), pm.LogNormal("K", 6, 1)
    ...     N = gb.lotka_volterra([10], [r], [[-r / K]], [0, 2, 4, 6])
    ...     counts = pm.Poisson("counts", N[:, 0], observed=[10, 29, 71, 175])
    """
    N0, r, A = _tensor(N0, "N0", 1), _tensor(r, "r", 1), _tensor(A, "A", 2)
    times = _tensor(times, "times", 1)
    sizes = {size for array in (N0, r, A) for size in array.type.shape if size is not None}
    if len(sizes) > 1 or 0 in sizes:
        raise DataError(
            f"N0 has shape {N0.type.shape}, r {r.type.shape} and A {A.type.shape}. {BAD_SHAPES}"
        )
    if isinstance(N0, Constant) and N0.data.min() < 0:
        raise DataError(f"N0 cannot be negative, but holds {N0.data.min():g}.")
    if times.type.shape == (0,) or (isinstance(times, Constant) and any(np.diff(times.data) < 0)):
        raise DataError(BAD_TIMES)
    elapsed, n = times - times[0], r.shape[0]
    schedule = Schedule(
        members=pt.arange(n)[None],
        size=n[None],
        first_segment=np.arange(2),
        begin=np.zeros(1),
        end=elapsed[-1:],
        regime=np.zeros(1, dtype=np.int64),
        first_row=pt.stack([0, times.shape[0]]),
        times=elapsed,
    )
    # The inner switch keeps 0/0 out of the gradient of an absent species.
    absent = pt.eq(N0, 0)
    added = pt.switch(absent, -np.inf, pt.log(pt.switch(absent, 1.0, N0)))[None]
    solve = LogAbundance(CURVE_TOLERANCE, CURVE_STEPS)
    return pt.exp(solve(r[None], A[None], added, pt.zeros_like(added), *schedule))


def _tensor(values: Any, name: str, ndim: int) -> Any:
    """An argument as a float tensor. For one species, or one time, a scalar will do."""
    try:
        tensor = _stacked(values)
    except (TypeError, ValueError, NotImplementedError):
        raise DataError(f"{name} must be numbers or PyMC variables in a regular array.") from None
    if isinstance(tensor, Constant) and not np.isfinite(tensor.data).all():
        raise DataError(f"{name} holds a missing or infinite value. Give finite numbers.")
    if tensor.ndim == 0:
        return _stacked([values] if ndim == 1 else [[values]])
    if tensor.ndim != ndim:
        remedy = BAD_TIMES if name == "times" else BAD_SHAPES
        raise DataError(f"{name} has shape {tensor.type.shape}. {remedy}")
    return tensor


def _stacked(values: Any) -> Any:
    if isinstance(values, Variable):
        return pt.cast(values, "float64")
    if isinstance(values, list | tuple) or getattr(values, "dtype", None) == np.dtype(object):
        parts = [_stacked(value) for value in values]
        if not all(isinstance(part, Constant) for part in parts):
            return pt.stack(parts)
        values = [part.data for part in parts]
    if np.asarray(values).dtype.kind in "mM":
        raise TypeError("dates have no unit of their own")
    return pt.constant(np.array(values, dtype=float))
