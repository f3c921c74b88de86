"""Sums of scaled vectors, which are most of the work in a large community."""

from gause_bayes.base.arrays import Floats
from gause_bayes.base.compilation import inlined
from gause_bayes.solver.lanes import LANES, add_product, entry, load, store

#: An array, a row, the column of the first item, and how many columns lie between items.
Items = tuple[Floats, int, int, int]


@inlined
def add_combination(
    m: int, count: int, vectors: Items, weights: Items, out: Floats, row: int, column: int
) -> None:
    """Add ``count`` weighted ``vectors`` of ``m`` species to those of ``out`` from ``column`` on.

    Each addition waits for the one before it, so past ``LANES`` species four sums run side by side.
    They read up to ``3 · LANES`` entries past the end of a vector, and of ``out``, and drop them.
    """
    array, own, first, stride = vectors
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
            one = add_product(one, load(array, own, start), weight)
            if m > LANES:
                two = add_product(two, load(array, own, start + LANES), weight)
                three = add_product(three, load(array, own, start + 2 * LANES), weight)
                four = add_product(four, load(array, own, start + 3 * LANES), weight)
        store(out, row, at, one)
        if b + LANES < m:
            store(out, row, at + LANES, two)
        if b + 2 * LANES < m:
            store(out, row, at + 2 * LANES, three)
        if b + 3 * LANES < m:
            store(out, row, at + 3 * LANES, four)
