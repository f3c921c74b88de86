"""SIMD arithmetic on four species at once, one in each lane of a vector register.

A community has too few species for the compiler to vectorise its loops. In compiled code each
function here is a single instruction; its Python body says what that instruction does.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types

from gause_bayes.base.arrays import Floats
from gause_bayes.compiler.compilation import inlined, teach

LANES = 4
#: An array, a row, the column of the first item, and how many columns lie between items.
Items = tuple[Floats, int, int, int]


@inlined
def padded(m: int) -> int:
    """``m`` species rounded up to whole lanes. The spare ones hold zeros."""
    return (m + LANES - 1) // LANES * LANES


def spread(value: float) -> Floats:
    """``value`` in every lane."""
    return np.full(LANES, value)


def load(array: Floats, row: int, column: int) -> Floats:
    """The entries of a contiguous matrix from ``column`` on, which may lie past the row's end.

    Bounds are not checked.
    """
    return array[row:].ravel()[column : column + LANES].copy()


def entry(array: Floats, row: int, column: int) -> float:
    """One entry of a contiguous matrix. It may still be in the register that was stored."""
    return float(array[row:].ravel()[column])


def store(array: Floats, row: int, column: int, lanes: Floats) -> None:
    """Put the lanes into a matrix, from ``column`` on."""
    array[row, column : column + LANES] = lanes


def product(a: Floats, b: Floats | float) -> Floats:
    """``a · b``."""
    return a * b


def add_product(total: Floats, a: Floats, b: Floats | float) -> Floats:
    """``total + a · b``."""
    return total + a * b


@inlined
def add_combination(
    m: int, count: int, vectors: Items, weights: Items, out: Floats, row: int, column: int
) -> None:
    """Add ``count`` weighted ``vectors`` of ``m`` species to those of ``out`` from ``column`` on.

    Each addition waits for the one before it, so past ``LANES`` species four sums run side by side.
    They read up to ``3 · LANES`` entries past the end of a vector, and of ``out``, and drop them.
    """
    array, vector_row, first, stride = vectors
    factors, factor_row, first_factor, factor_stride = weights
    for b in range(0, m, 4 * LANES):
        at = column + b
        one = two = three = four = load(out, row, at)
        if m > LANES:
            two, three = load(out, row, at + LANES), load(out, row, at + 2 * LANES)
            four = load(out, row, at + 3 * LANES)
        for j in range(count):
            weight = entry(factors, factor_row, first_factor + j * factor_stride)
            start = first + j * stride + b
            one = add_product(one, load(array, vector_row, start), weight)
            if m > LANES:
                two = add_product(two, load(array, vector_row, start + LANES), weight)
                three = add_product(three, load(array, vector_row, start + 2 * LANES), weight)
                four = add_product(four, load(array, vector_row, start + 3 * LANES), weight)
        store(out, row, at, one)
        if b + LANES < m:
            store(out, row, at + LANES, two)
        if b + 2 * LANES < m:
            store(out, row, at + 2 * LANES, three)
        if b + 3 * LANES < m:
            store(out, row, at + 3 * LANES, four)


def bits_of(value: float) -> int:
    """A number's bits, read as an integer. Numba's own ``view`` would call a function."""
    return int(np.float64(value).view(np.int64))


def float_of(bits: int) -> float:
    """The number that has these bits."""
    return float(np.int64(bits).view(np.float64))


class Lanes(types.Type):
    """Numba's type for so many numbers in a register."""

    def __init__(self, count: int) -> None:
        self.vector = ir.VectorType(ir.DoubleType(), count)
        super().__init__(f"gause_bayes.Lanes{count}")


# Numba's extension interface has no type hints.
_extend: Any = extending
_extend.register_model(Lanes)(lambda dmm, of: _extend.models.PrimitiveModel(dmm, of, of.vector))
_LANES = Lanes(LANES)


def teach_arithmetic(lanes: Lanes) -> None:
    """Let ``product`` and ``add_product`` take such ``lanes``."""
    factors = lanes, types.float64
    teach(product, _product, *(lanes(lanes, b) for b in factors))
    teach(add_product, _add_product, *(lanes(lanes, lanes, b) for b in factors))


def in_every_lane(builder: Any, value: Any, lanes: Lanes) -> Any:
    """The instructions that spread a number. Lanes stay as they are."""
    if value.type == lanes.vector:
        return value
    vector = ir.Constant(lanes.vector, ir.Undefined)
    for lane in range(lanes.vector.count):
        vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
    return vector


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, args[0])
    # In two steps, so that the compiler sees which entries of a row overlap.
    row = builder.gep(array.data, [builder.mul(args[1], builder.extract_value(array.shape, 1))])
    return builder.gep(row, [args[2]])


def _vector_address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.bitcast(_address(context, builder, signature, args), _LANES.vector.as_pointer())


def _entry(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(_address(context, builder, signature, args))


def _spread(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
    return in_every_lane(builder, args[0], _LANES)


def _load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(_vector_address(context, builder, signature, args), align=8)


def _store(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    builder.store(args[3], _vector_address(context, builder, signature, args), align=8)
    return context.get_dummy_value()


def _product(_context: Any, builder: Any, signature: Any, args: Any) -> Any:
    factor = in_every_lane(builder, args[-1], signature.return_type)
    return builder.fmul(args[-2], factor, flags=("contract",))


def _add_product(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.fadd(args[0], _product(context, builder, signature, args), flags=("contract",))


def _same_bits(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.bitcast(args[0], context.get_value_type(signature.return_type))


_PLACE = types.float64[:, ::1], types.intp, types.intp
teach(spread, _spread, _LANES(types.float64))
teach(load, _load, _LANES(*_PLACE))
teach(entry, _entry, types.float64(*_PLACE))
teach(store, _store, types.none(*_PLACE, _LANES))
teach(bits_of, _same_bits, types.int64(types.float64))
teach(float_of, _same_bits, types.float64(types.int64))
teach_arithmetic(_LANES)
