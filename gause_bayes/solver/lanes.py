"""Arithmetic on four species at once, in one vector register.

A community has too few species for the compiler to vectorise its loops. In compiled code each
function here is a single instruction; its Python body says what that instruction does.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core.typing import templates

from gause_bayes.base.arrays import Floats

LANES = 4


def spread(value: float) -> Floats:
    """``value`` in every lane."""
    return np.full(LANES, value)


def load(array: Floats, row: int, column: int) -> Floats:
    """The entries of a contiguous matrix from ``column`` on, which may lie past the row's end.

    Bounds are not checked.
    """
    return array[row:].ravel()[column : column + LANES].copy()


def entry(array: Floats, row: int, column: int) -> float:
    """The first of those alone. The compiler can take it from the register that was stored."""
    return float(array[row:].ravel()[column])


def store(array: Floats, row: int, column: int, lanes: Floats) -> None:
    """The reverse of ``load``."""
    array[row, column : column + LANES] = lanes


def product(a: Floats, b: Floats | float) -> Floats:
    """``a · b``."""
    return a * b


def add_product(total: Floats, a: Floats, b: Floats | float) -> Floats:
    """``total + a · b``."""
    return total + a * b


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("gause_bayes.Lanes")


_VECTOR, _LANES = ir.VectorType(ir.DoubleType(), LANES), _Lanes()
# Numba's extension interface has no type hints.
_extend: Any = extending
_extend.register_model(_Lanes)(lambda dmm, of: _extend.models.PrimitiveModel(dmm, of, _VECTOR))


def _vector(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    vector = ir.Constant(_VECTOR, ir.Undefined)
    for lane in range(LANES):
        vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
    return vector


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, args[0])
    # In two steps, so that the compiler sees which entries of a row overlap.
    row = builder.gep(array.data, [builder.mul(args[1], builder.extract_value(array.shape, 1))])
    return builder.gep(row, [args[2]])


def _vector_address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.bitcast(_address(context, builder, signature, args), _VECTOR.as_pointer())


def _entry(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(_address(context, builder, signature, args))


def _spread(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
    return _vector(builder, args[0])


def _load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(_vector_address(context, builder, signature, args), align=8)


def _store(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    builder.store(args[3], _vector_address(context, builder, signature, args), align=8)
    return context.get_dummy_value()


def _product(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
    return builder.fmul(args[-2], _vector(builder, args[-1]), flags=("contract",))


def _add_product(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.fadd(args[0], _product(context, builder, signature, args), flags=("contract",))


_PLACE = types.float64[:, ::1], types.intp, types.intp
for _function, _lowering, _signatures in (
    (spread, _spread, [_LANES(types.float64)]),
    (load, _load, [_LANES(*_PLACE)]),
    (entry, _entry, [types.float64(*_PLACE)]),
    (store, _store, [types.none(*_PLACE, _LANES)]),
    (product, _product, [_LANES(_LANES, b) for b in (_LANES, types.float64)]),
    (add_product, _add_product, [_LANES(_LANES, _LANES, b) for b in (_LANES, types.float64)]),
):
    _typing = {"key": _function, "cases": _signatures}
    templates.infer_global(_function)(type("Typing", (templates.ConcreteTemplate,), _typing))
    for _signature in _signatures:
        _extend.lower_builtin(_function, *_signature.args)(_lowering)
