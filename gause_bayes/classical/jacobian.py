"""Weighted residuals of a fit and their exact Jacobian, from the solver's own derivatives."""

import math
from typing import Any, NamedTuple

import numpy as np

from gause_bayes.base.arrays import Floats, Ints, Records, record_type
from gause_bayes.compiler.compilation import compiled, inlined, linked
from gause_bayes.problem.influences import Influences, influence
from gause_bayes.problem.products import values_at
from gause_bayes.solver.kernels import derivatives_of, record
from gause_bayes.solver.schedule import (
    Inputs,
    Layout,
    Schedule,
    Solution,
    inputs_by_culture,
    inputs_of,
)

#: A measurement: its place in the solver's output, its scaled value and its residual's weight.
#: Scaled abundance times ``factor`` is fitted to it, plus the entry ``blank`` unless that is -1.
WEIGHTED = record_type(row=int, column=int, value=float, weight=float, factor=float, blank=int)
_MOST_ADJOINT_STEPS = 200_000


class Squares(NamedTuple):
    """A sum of squares: what to solve, and what to compare it with."""

    schedule: Schedule
    layout: Layout
    parameter_map: Records  #: (solver inputs,): each is known, or a multiple of one parameter
    influences: Influences
    counts: Records  #: of ``WEIGHTED``, culture after culture
    first_count: Ints  #: (cultures + 1,)
    units: Floats  #: (species,): of abundance, by which they weigh in a total
    max_steps: int
    #: (cultures, most), padded by -1: the solver inputs that vary in each culture, and the entries
    #: of the parameter vector that its residuals depend on. ``with_sparsity`` fills them in.
    positions: Ints = np.zeros((0, 0), np.int64)
    entries: Ints = np.zeros((0, 0), np.int64)


def with_sparsity(squares: Squares) -> Squares:
    """The sum of squares, with the ``positions`` and ``entries`` that follow from the rest."""
    parameter_map, (sizes, places, _) = squares.parameter_map, squares.influences
    varies = parameter_map["first"] >= 0
    varies[places] = True
    positions = inputs_by_culture(squares.schedule, squares.layout, varies)
    # In ``reads`` and ``depends``, a spare last column takes every -1.
    reads = np.zeros((len(positions), len(parameter_map) + 1), dtype=bool)
    reads[np.arange(len(positions))[:, None], positions] = True
    cultures = np.repeat(np.arange(len(positions)), np.diff(squares.first_count))
    pairs = [np.array([cultures, squares.counts["blank"]])]
    for sources, targets in (
        (parameter_map["first"], np.arange(len(parameter_map))),
        (sizes["first"], places),
        (sizes["second"], places),
    ):
        cultures, links = np.nonzero(reads[:, targets])
        pairs.append(np.array([cultures, sources[links]]))
    cultures, used = np.hstack(pairs)
    depends = np.zeros((len(positions), used.max(initial=0) + 2), dtype=bool)
    depends[cultures, used] = True
    depends[:, -1] = False
    order = np.argsort(~depends, axis=1, kind="stable")[:, : depends.sum(axis=1).max()]
    entries = np.where(np.take_along_axis(depends, order, axis=1), order, -1)
    return squares._replace(positions=positions, entries=np.ascontiguousarray(entries))


@inlined
def _part(count: Any, x: Floats, units: Floats, i: int) -> float:
    """What species ``i`` adds to a measurement's fitted value, times its weight."""
    weight = count["weight"] * count["factor"] * (1.0 if count["column"] == i else units[i])
    return float(weight * math.exp(x[count["row"], i]))


@inlined
def _members(count: Any, species: int) -> range:
    """The species that a measurement reads."""
    column = count["column"]
    return range(column, column + 1) if column < species else range(species)


@inlined
def residual(count: Any, x: Floats, units: Floats, point: Floats) -> float:
    """A measurement's fitted value less its observed one, times its weight."""
    blank = point[count["blank"]] if count["blank"] >= 0 else 0.0
    error = count["weight"] * (blank - count["value"])
    for i in _members(count, len(units)):
        error += _part(count, x, units, i)
    return float(error)


@compiled
def residuals(squares: Squares, x: Floats, point: Floats) -> Floats:
    """The :func:`residual` of every measurement."""
    errors = np.empty(len(squares.counts))
    for k in range(len(errors)):
        errors[k] = residual(squares.counts[k], x, squares.units, point)
    return errors


@linked
def solve(squares: Squares, point: Floats, tolerance: float) -> tuple[bool, Inputs, Solution]:
    """Whether the equations could be solved at ``point``, the solver's inputs, and the solution."""
    flat_inputs = values_at(squares.parameter_map, point)
    influence(squares.influences, point, flat_inputs)
    layout = squares.layout
    inputs = inputs_of(flat_inputs, layout)
    solved, solution = record(layout, squares.schedule, inputs, tolerance, squares.max_steps)
    return solved, inputs, solution


@linked
def _input_jacobian(squares: Squares, point: Floats) -> tuple[Ints, Ints, Floats]:
    """The Jacobian of the solver's inputs in the parameters, as compressed sparse rows."""
    parameter_map, (sizes, places, in_exponent) = squares.parameter_map, squares.influences
    values = values_at(parameter_map, point)
    factors = influence(squares.influences, point, values)
    first, room = np.empty(len(parameter_map) + 1, np.int64), len(parameter_map) + 2 * len(sizes)
    entries, derivatives, used, k = np.empty(room, np.int64), np.empty(room), 0, 0
    for position in range(len(parameter_map)):
        first[position], factor = used, factors[position] if len(factors) else 1.0
        if parameter_map[position]["first"] >= 0:
            entries[used] = parameter_map[position]["first"]
            derivatives[used] = parameter_map[position]["coefficient"] * factor
            used += 1
        while k < len(sizes) and places[k] == position:
            outer = sizes[k]["coefficient"] * (values[position] if in_exponent[k] else factor)
            one, other = sizes[k]["first"], sizes[k]["second"]
            for entry, partner in ((one, other), (other, one)):
                if entry >= 0:
                    entries[used] = entry
                    derivatives[used] = outer * (point[partner] if partner >= 0 else 1.0)
                    used += 1
            k += 1
    first[len(parameter_map)] = used
    return first, entries[:used], derivatives[:used]


@compiled
def jacobian(squares: Squares, inputs: Inputs, solution: Solution, point: Floats) -> Floats:
    """The Jacobian of the residuals. A row's columns are its culture's ``squares.entries``."""
    sensitivities = derivatives_of(squares.layout).sensitivities
    by_input = sensitivities(squares.schedule, inputs, solution, squares.positions)
    return _chain_rule(squares, solution.x, by_input, point)


@linked
def _chain_rule(squares: Squares, x: Floats, by_input: Floats, point: Floats) -> Floats:
    """Turn the sensitivities of log abundance to the solver's inputs into the Jacobian."""
    first, entries, derivatives = _input_jacobian(squares, point)
    J = np.zeros((len(squares.counts), squares.entries.shape[1]))
    column = np.empty(len(point), np.int64)
    for c in range(len(squares.positions)):
        for u in range(J.shape[1]):
            if squares.entries[c, u] >= 0:
                column[squares.entries[c, u]] = u
        for k in range(squares.first_count[c], squares.first_count[c + 1]):
            count = squares.counts[k]
            if count["blank"] >= 0:
                J[k, column[count["blank"]]] += count["weight"]
            for i in _members(count, len(squares.units)):
                part = _part(count, x, squares.units, i)
                for p in range(squares.positions.shape[1]):
                    position, change = squares.positions[c, p], part * by_input[count["row"], i, p]
                    if position < 0:
                        break
                    for u in range(first[position], first[position + 1]):
                        J[k, column[entries[u]]] += change * derivatives[u]
    return J


def jacobian_at(squares: Squares, point: Floats, tolerance: float, by_adjoints: bool) -> Floats:
    """The :func:`jacobian` at a point. It is NaN after a blow-up.

    ``by_adjoints`` is for a Bayesian fit, which compiles only the adjoint pass. On few counts, one
    such pass for each takes far less time than compiling the forward sensitivities.
    """
    solved, inputs, solution = solve(squares, point, tolerance)
    if not solved:
        return np.full((len(squares.counts), squares.entries.shape[1]), np.nan)
    if by_adjoints and solution.x.size * solution.first_step[-1] < _MOST_ADJOINT_STEPS:
        by_input = sensitivities_by_adjoints(squares, inputs, solution)
        return _chain_rule(squares, solution.x, by_input, point)
    return jacobian(squares, inputs, solution, point)


def sensitivities_by_adjoints(squares: Squares, inputs: Inputs, solution: Solution) -> Floats:
    """The solver's ``sensitivities``, from one adjoint pass for each log abundance."""
    adjoint, unused = derivatives_of(squares.layout).adjoint, np.zeros(solution.arrival.shape)
    by_input = np.zeros((*solution.x.shape, squares.positions.shape[1]))
    for positions, rows in zip(squares.positions, squares.schedule.culture_rows, strict=True):
        for row, i in np.argwhere(np.isfinite(solution.x[rows])) + np.array([rows.start, 0]):
            seed = np.zeros(solution.x.shape)
            seed[row, i] = 1.0
            by_input[row, i] = adjoint(squares.schedule, inputs, solution, seed, unused)[0][
                positions
            ]
    return by_input
