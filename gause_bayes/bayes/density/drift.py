"""Each shocked species' per-capita growth at the counts near its shock, and the slopes of that."""

import math

import numpy as np

from gause_bayes.base.arrays import Floats, Ints, Records
from gause_bayes.base.compilation import linked
from gause_bayes.solver import curved
from gause_bayes.solver.kernels import either
from gause_bayes.solver.schedule import FORCING, Inputs, layout_of, rare_growth, split
from gause_bayes.solver.stage_derivatives import add_to_slots, slot_numbers


@linked
def _linear(shocks: Records, nearby: Floats, inputs: Inputs, guides: Records) -> None:
    for k in range(len(shocks)):
        i, g = shocks[k]["species"], shocks[k]["regime"]
        guides[k]["growth"] = rare_growth(inputs.r, inputs.extra, g, i)
        for j in range(nearby.shape[1]):
            guides[k]["growth"] += inputs.A[g, i, j] * nearby[k, j]


@linked
def _pull_linear(
    shocks: Records, nearby: Floats, inputs: Inputs, guides: Records, d_slots: Floats
) -> None:
    d_r, d_A, d_extra, _ = split(d_slots, layout_of(inputs))
    for k in range(len(shocks)):
        i, g, by_growth = shocks[k]["species"], shocks[k]["regime"], guides[k]["by_growth"]
        d_r[g, i] += by_growth
        if d_extra.shape[2]:
            d_extra[g, i, FORCING] += by_growth
        for j in range(nearby.shape[1]):
            d_A[g, i, j] += by_growth * nearby[k, j]


@linked
def _evaluate(
    shocks: Records, k: int, nearby: Floats, inputs: Inputs, alive: Ints, work: tuple[Floats, ...]
) -> int:
    """Fill in a stage whose first species is that of shock ``k``. Returns how many it has."""
    (terms, stage, scratch), shock, m = work, shocks[k], 1
    alive[0] = shock["species"]
    for j in range(nearby.shape[1]):
        if nearby[k, j] > 0 and j != alive[0]:
            alive[m] = j
            m += 1
    for i in range(m):
        stage[0, curved.FIELDS * i + curved.X] = math.log(nearby[k, alive[i]] or 1.0)
    curved.gather(inputs.r, inputs.A, inputs.extra, shock["regime"], alive, m, terms)
    curved.prepare(m, terms)
    curved.growth(m, terms, shock["time"], stage, np.uint64(0), scratch)  # type: ignore[arg-type]
    return m


@linked
def _room(n: int) -> tuple[Ints, tuple[Floats, ...]]:
    terms, stage = np.empty((n, curved.term_count(n))), np.empty((1, curved.FIELDS * n))
    return np.empty(n, np.int64), (terms, stage, np.empty((2, n)))


@linked
def _curved(shocks: Records, nearby: Floats, inputs: Inputs, guides: Records) -> None:
    alive, work = _room(nearby.shape[1])
    for k in range(len(shocks)):
        _evaluate(shocks, k, nearby, inputs, alive, work)
        guides[k]["growth"] = work[1][0, curved.G]


@linked
def _pull_curved(
    shocks: Records, nearby: Floats, inputs: Inputs, guides: Records, d_slots: Floats
) -> None:
    if not len(shocks):
        return
    n, numbers = nearby.shape[1], slot_numbers(inputs)
    (alive, work), by_g, by_x = _room(n), np.zeros(n), np.empty(n)
    terms, stage, scratch = work
    by_terms, slot_of, at = np.zeros(terms.shape), np.empty(terms.shape), np.uint64(0)
    for k in range(len(shocks)):
        m, by_g[0] = _evaluate(shocks, k, nearby, inputs, alive, work), guides[k]["by_growth"]
        curved.pull_growth(m, terms, shocks[k]["time"], stage, at, by_g, by_x, by_terms, scratch)  # type: ignore[arg-type]
        add_to_slots(numbers, inputs, shocks[k]["regime"], alive, m, slot_of, by_terms, d_slots)


#: For a layout: what fills in each guide's ``growth``, and what passes its ``by_growth`` on.
drift_of, pull_drift_of = either(_linear, _curved), either(_pull_linear, _pull_curved)
