"""Cultures side by side must give what they give one by one, which SciPy vouches for."""

import numba
import numpy as np
import pytest

from gause_bayes.solver import taylor, taylor_derivatives
from gause_bayes.solver.batched import adjoint, forward, rows
from gause_bayes.solver.kernels import record
from gause_bayes.solver.schedule import Inputs, layout_of, make_schedule


def batched(schedule, inputs, tolerance, limit):
    return forward.solve(schedule, inputs, tolerance, limit, True)


def experiment(cultures, species, seed):
    """Cultures of every size and length, with late arrivals, new rates and shocks."""
    rng, times, jumps = np.random.default_rng(seed), [], []
    for _ in range(cultures):
        end = rng.uniform(0.5, 12)
        jumps.append(
            np.sort([0, *rng.choice([end, *rng.uniform(0, end, 3)], rng.integers(4), False)])
        )
        times.append(np.sort([end, *rng.choice([*jumps[-1], *rng.uniform(0, end, 5)], 6)]))
    present = rng.random((cultures, species)) < rng.random((cultures, 1))
    present[:, 0] |= ~present.any(axis=1)
    held = np.repeat(present, list(map(len, jumps)), axis=0)
    late = [rng.random(len(own)) < 0.5 * (own > 0) for own in jumps]
    schedule = make_schedule(times, jumps, present, rng.integers(3, size=len(held)), late)
    A = rng.normal(-0.1, 0.2, (3, species, species)) - 2 * np.eye(species)
    added = np.where(held & (rng.random(held.shape) < 0.6), rng.normal(-2, 1, held.shape), -np.inf)
    return schedule, Inputs(
        rng.normal(0.7, 0.6, (3, species)),
        A,
        rng.normal(0, 0.2, (3, species, 1)),
        added,
        rng.uniform(0.3, 1, held.shape),
        rng.normal(0, 0.3, held.shape),
    )


@pytest.mark.parametrize("cultures, species", [(1, 1), (3, 5), (8, 4), (9, 9), (40, 7), (21, 25)])
def test_solutions_and_gradients_are_those_of_one_culture_at_a_time(cultures, species):
    schedule, inputs = experiment(cultures, species, seed=cultures)
    solved, tape = batched(schedule, inputs, 1e-9, 10_000)
    alone = record(layout_of(inputs), schedule, inputs, 1e-9, 10_000)[1]
    assert solved
    np.testing.assert_allclose(tape.x, alone.x, atol=1e-11)
    np.testing.assert_allclose(tape.arrival, alone.arrival, atol=1e-11)
    rng = np.random.default_rng(0)
    weights = [rng.normal(size=x.shape) * np.isfinite(x) for x in (alone.x, alone.arrival)]
    found = adjoint.adjoint(schedule, inputs, tape, *weights)
    expected = taylor_derivatives.adjoint(schedule, inputs, alone, *weights)
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-10)


def test_a_blow_up_in_any_culture_rejects_the_point():
    schedule, inputs = experiment(20, 6, seed=3)
    assert batched(schedule, inputs, 1e-6, 10_000)[0]
    for first in schedule.first_segment[:-1]:
        added = inputs.added.copy()
        added[first] = 800.0
        assert not batched(schedule, inputs._replace(added=added), 1e-6, 10_000)[0]


def test_a_long_solution_outgrows_its_tape_and_meets_the_logistic_curve():
    times = np.linspace(0, 2000, 2001)
    schedule = make_schedule([times] * 3, [np.zeros(1)] * 3, [np.ones(25, bool)] * 3)
    r, ones = np.linspace(0.1, 2, 25), np.ones((3, 25))
    inputs = Inputs(r[None], -np.diag(r)[None], np.zeros((1, 25, 1)), -3 * ones, ones, 0 * ones)
    solved, tape = batched(schedule, inputs, 1e-9, 100_000)
    assert solved and tape.series.nbytes > taylor.REUSED_BYTES
    exact = -np.log1p(np.expm1(3) * np.exp(-np.outer(times, r)))
    np.testing.assert_allclose(tape.x, np.tile(exact, (3, 1)), atol=1e-7)


@pytest.mark.parametrize("own, most_steps", [(5.0, 10_000), (np.nan, 10_000), (-2.0, 2)])
def test_one_culture_that_fails_rejects_the_point(own, most_steps):
    schedule, inputs = experiment(12, 6, seed=1)
    inputs.r[:, 0], inputs.A[:, 0, 0] = 1.0, own
    assert not batched(schedule, inputs, 1e-6, most_steps)[0]


def test_the_exponential_of_a_row_is_numpys():
    @numba.njit
    def each(values):
        out = np.empty_like(values)
        for row in range(len(values)):
            rows.put(out, row, rows.exponential(rows.get(values, row)))
        return out

    values = np.linspace(-708, 709, 80_000).reshape(-1, rows.WIDTH)
    np.testing.assert_allclose(each(values), np.exp(values), rtol=1e-15)
    edges = np.array([[-np.inf, -1e300, -709, 0, 710, 1e300, np.inf, np.nan]])
    np.testing.assert_array_equal(each(edges), [[0, 0, 0, 1, np.inf, np.inf, np.inf, np.nan]])
