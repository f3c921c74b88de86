"""The solver of the curved equations as a PyTensor operator."""

from collections.abc import Callable, Sequence
from typing import Any

import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from gause_bayes.bayes.pymc.operator import DTYPES, Pass, cache_key
from gause_bayes.bayes.pymc.passes import curved_backward, curved_forward

#: The inputs that have gradients come first, and the rest are the fields of a ``Schedule``.
_NUMBERS, _FIELDS = 5, 8


class CurvedLogAbundance(Pass):
    """Log abundance ``(rows, species)``, from ``extra, r, A, added, shift, *schedule``."""

    def make_node(self, *arrays: Any) -> Apply:
        inputs = [pt.cast(x, kind) for x, kind in zip(arrays, ("float64", *DTYPES), strict=True)]
        shape = inputs[-1].type.shape[0], inputs[1].type.shape[1]
        return Apply(self, inputs, [pt.tensor(dtype="float64", shape=shape)])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: Any) -> None:
        outputs[0][0] = curved_forward(self.tolerance, self.max_steps, tuple(inputs))

    def infer_shape(self, *arguments: Any) -> list[tuple[Any, ...]]:
        return [(arguments[-1][-1][0], arguments[-1][1][1])]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True]] * _NUMBERS + [[False]] * _FIELDS

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        found: Any = CurvedGradient(self.tolerance, self.max_steps)(cotangents[0], *inputs)
        return [*found, *(DisconnectedType()() for _ in range(_FIELDS))]

    if not hasattr(Op, "pullback"):
        L_op: Any = pullback  # Its name in PyTensor 2.


class CurvedGradient(Pass):
    """The reverse pass, which solves again."""

    def make_node(self, *arrays: Any) -> Apply:
        d_x, *inputs = arrays
        outputs = [array.type() for array in inputs[:_NUMBERS]]
        return Apply(self, [pt.cast(d_x, "float64"), *inputs], outputs)

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: Any) -> None:
        found = curved_backward(self.tolerance, self.max_steps, inputs[0], tuple(inputs[1:]))
        for output, gradient in zip(outputs, found, strict=True):
            output[0] = gradient

    def infer_shape(self, *arguments: Any) -> list[tuple[Any, ...]]:
        return list(arguments[-1][1 : 1 + _NUMBERS])


@register_funcify_and_cache_key(CurvedLogAbundance)
def _numba_forward(op: Pass, node: Any = None, **_: Any) -> tuple[Callable[..., Any], str]:
    tolerance, max_steps = op.tolerance, op.max_steps

    def curved_log_abundance(*arrays: Any) -> Any:
        return curved_forward(tolerance, max_steps, arrays)

    return numba_njit(curved_log_abundance), cache_key(op, __file__)


@register_funcify_and_cache_key(CurvedGradient)
def _numba_backward(op: Pass, node: Any = None, **_: Any) -> tuple[Callable[..., Any], str]:
    tolerance, max_steps = op.tolerance, op.max_steps

    def curved_gradient(*arrays: Any) -> Any:
        return curved_backward(tolerance, max_steps, arrays[0], arrays[1:])

    return numba_njit(curved_gradient), cache_key(op, __file__)
