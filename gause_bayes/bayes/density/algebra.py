"""Compiled products of vectors and of small matrices, for which a call of BLAS would be too slow.

A matrix of size ``n`` is ``n`` rows of an array, whose width is whole SIMD lanes. Such an array
needs ``SPARE_ROWS`` after its last, since ``add_combination`` reads past the end.
"""

import numpy as np

from gause_bayes.base.arrays import Floats
from gause_bayes.compiler.compilation import inlined
from gause_bayes.solver.simd import LANES, add_combination, add_product, load, spread, store

SPARE_ROWS = 3


@inlined
def dot(a: Floats, first_a: int, b: Floats, first_b: int, count: int) -> float:
    """The dot product of so many entries of two flat arrays."""
    # Four sums, since each addition to a single one would wait for the last.
    one = two = three = four = 0.0
    for k in range(0, count - 3, 4):
        one += a[np.uint64(first_a + k)] * b[np.uint64(first_b + k)]
        two += a[np.uint64(first_a + k + 1)] * b[np.uint64(first_b + k + 1)]
        three += a[np.uint64(first_a + k + 2)] * b[np.uint64(first_b + k + 2)]
        four += a[np.uint64(first_a + k + 3)] * b[np.uint64(first_b + k + 3)]
    for k in range(count - count % 4, count):
        one += a[first_a + k] * b[first_b + k]
    return one + two + three + four


@inlined
def add_multiple(
    factor: float, a: Floats, first_a: int, b: Floats, first_b: int, count: int
) -> None:
    """Add ``factor`` times so many entries of the flat array ``a`` to those of ``b``."""
    for k in range(count):
        b[np.uint64(first_b + k)] += factor * a[np.uint64(first_a + k)]


@inlined
def combine_rows(
    n: int, weights: Floats, k: int, matrix: Floats, first: int, out: Floats, row: int
) -> None:
    """Set ``out[row]`` to ``weights[k] @ matrix[first : first + n]``."""
    for b in range(0, n, LANES):
        store(out, row, b, spread(0.0))
    add_combination(n, n, (matrix, first, 0, matrix.shape[1]), (weights, k, 0, 1), out, row, 0)


@inlined
def quadratic_form(n: int, vectors: Floats, k: int, matrix: Floats, image: Floats) -> float:
    """Return ``v @ matrix @ v`` for ``v = vectors[k]``, and set ``image[0]`` to ``v @ matrix``."""
    combine_rows(n, vectors, k, matrix, 0, image, 0)
    total = 0.0
    for a in range(n):
        total += image[0, a] * vectors[k, a]
    return total


@inlined
def add_outer(n: int, factor: float, vectors: Floats, k: int, matrix: Floats) -> None:
    """Add ``factor`` times the outer product of ``vectors[k]`` with itself to the ``matrix``."""
    for a in range(n):
        weight = factor * vectors[k, a]
        for b in range(0, n, LANES):
            store(matrix, a, b, add_product(load(matrix, a, b), load(vectors, k, b), weight))


@inlined
def congruence(
    n: int, left: Floats, right: Floats, matrix: Floats, half: Floats, first: int
) -> None:
    """Replace ``matrix`` by ``left @ matrix @ right``.

    The rows of ``half`` from the ``first`` on get ``left @ matrix``.
    """
    for a in range(n):
        combine_rows(n, left, a, matrix, 0, half, first + a)
    for a in range(n):
        combine_rows(n, half, first + a, right, 0, matrix, a)
