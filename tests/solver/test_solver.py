import numpy as np
import pytest
from scipy.integrate import solve_ivp

import gause_bayes as gb
from gause_bayes.solver.derivatives import pull_back, sensitivities
from gause_bayes.solver.schedule import make_schedule
from gause_bayes.solver.taylor import record


def reference(r, A, N0, times):
    span = (times[0], times[-1])
    options = {"method": "DOP853", "t_eval": times, "rtol": 1e-13, "atol": 1e-13}
    return np.exp(solve_ivp(lambda _, x: r + A @ np.exp(x), span, np.log(N0), **options).y.T)


@pytest.mark.parametrize("n", range(1, 10))
def test_matches_scipy(n):
    rng = np.random.default_rng(n)
    for _ in range(5):
        skew = rng.normal(size=(n, n))
        A = skew - skew.T - np.diag(rng.uniform(0.05, 1, n))
        r, N0 = rng.normal(0.5, 1, n), rng.lognormal(-1, 2, n)
        times = np.sort(rng.uniform(-5, 25, 30))
        solved = gb.Community(r, A).solve(N0, times)
        np.testing.assert_allclose(solved, reference(r, A, N0, times), rtol=1e-6)


@pytest.mark.parametrize("N0", [1e-200, 1e-30, 1.0, 50.0, 100.0, 1e5])
def test_logistic_from_any_start(N0):
    times = np.linspace(0, 700, 57)
    exact = 100 / (1 + (100 / N0 - 1) * np.exp(-0.8 * times))
    solved = gb.Community.from_capacities(0.8, 100).solve(N0, times)
    np.testing.assert_allclose(solved[:, 0], exact, rtol=1e-8)


def test_neutral_cycles_conserve_their_quantity():
    prey, predator = gb.Community([1, -0.5], [[0, -0.1], [0.02, 0]]).solve([80, 2], range(500)).T
    conserved = 0.02 * prey - 0.5 * np.log(prey) + 0.1 * predator - np.log(predator)
    assert np.ptp(conserved) < 1e-8


def test_blow_up_gives_nan_from_then_on():
    # dN/dt = N² from 1 is 1 / (1 - t).
    solved = gb.Community([0], [[1]]).solve([1], [0, 0.5, 0.99, 1.01, 5])[:, 0]
    np.testing.assert_allclose(solved, [1, 2, 100, np.nan, np.nan], rtol=1e-7)


@pytest.mark.parametrize("r, a", [(1e300, -1), (1e9, -1e9), (5, 0), (1, 1e200)])
def test_absurd_rates_end_without_an_exception(r, a):
    assert not np.isfinite(gb.Community([r], [[a]]).solve([2], [0, 1e3])[-1, 0])


def test_an_absent_species_stays_absent_and_has_no_effect():
    pair = gb.Community.from_capacities([1, 2], [10, 20], [[1, 3], [2, 1]])
    solved = pair.solve({"N2": 1}, [0, 1, 1, 3])
    assert (solved[:, 0] == 0).all()
    np.testing.assert_allclose(solved[:, 1], 20 / (1 + 19 * np.exp(-2 * np.array([0, 1, 1, 3]))))


@pytest.fixture
def design():
    """Two cultures, with replicate times, a late arrival and a pulse at the last time."""
    rng = np.random.default_rng(0)
    schedule = make_schedule(
        [np.array([0, 0, 1, 2, 2.5, 6]), np.array([1.5, 4])],
        [np.array([0, 2, 6.0]), np.array([1.0])],
        [[True, True, True], [True, False, True]],
    )
    added = rng.normal(-1, 0.5, (4, 3))
    added[0, 2] = added[1, 0] = added[3, 1] = -np.inf
    return schedule, [rng.uniform(0.5, 1, 3), -rng.uniform(0.2, 1, (3, 3)), added]


def differences(function, arrays):
    for array in arrays:
        for index in np.ndindex(array.shape):
            value, ends = array[index], []
            for step in (1e-5, -1e-5):
                array[index] = value + step
                ends.append(function())
            array[index] = value
            yield (ends[0] - ends[1]) / 2e-5


def finite(x):
    return np.where(np.isfinite(x), x, 0)


def test_reverse_pass_matches_finite_differences(design):
    schedule, (r, A, added) = design
    rng = np.random.default_rng(1)
    keep, shift = rng.uniform(0.2, 1, (4, 3)), rng.normal(0, 0.3, (4, 3))

    def solve():
        return record(schedule, r, A, added, keep, shift, 1e-12, 10_000)[1]

    at = solve()
    d_x, d_arrival = (rng.normal(size=x.shape) * np.isfinite(x) for x in (at.x, at.arrival))
    expected = differences(
        lambda: (finite(solve().x) * d_x).sum() + (finite(solve().arrival) * d_arrival).sum(),
        [r, A, added, shift],
    )
    found = pull_back(schedule, A, added, keep, shift, at, d_x, d_arrival)
    np.testing.assert_allclose(np.concatenate(found, axis=None), list(expected), atol=1e-6)


@pytest.mark.parametrize("sizes", [(4, 5), (9, 1, 2), (2, 12, 8, 3)])
def test_derivatives_are_right_when_cultures_differ_in_size(sizes):
    rng, n, cultures = np.random.default_rng(0), max(sizes), len(sizes)
    present = np.array([rng.permutation(n) < size for size in sizes])
    schedule = make_schedule([np.arange(4.0)] * cultures, [np.zeros(1)] * cultures, present)
    r, A = rng.uniform(0.5, 1, n), rng.normal(0, 0.1, (n, n)) - np.eye(n)
    added, ones = np.where(present, rng.normal(-1, 0.5, present.shape), -np.inf), present * 0 + 1.0

    def solve():
        return record(schedule, r, A, added, ones, 0 * ones, 1e-12, 10_000)[1]

    at = solve()
    d_x = rng.normal(size=at.x.shape) * np.isfinite(at.x)
    expected = list(differences(lambda: (finite(solve().x) * d_x).sum(), [r, A, added]))
    found = pull_back(schedule, A, added, ones, 0 * ones, at, d_x, 0 * ones)[:3]
    np.testing.assert_allclose(np.concatenate(found, axis=None), expected, atol=1e-6)
    columns = np.split(np.arange(len(expected)), [n, n + n * n])
    columns = columns[0], columns[1].reshape(n, n), columns[2].reshape(cultures, n)
    forward = sensitivities(schedule, A, added, at, *columns, len(expected))
    np.testing.assert_allclose(np.tensordot(d_x, forward), expected, atol=1e-6)


def test_sensitivities_match_finite_differences(design):
    schedule, (r, A, added) = design

    def solve():
        return record(schedule, r, A, added, np.ones((4, 3)), np.zeros((4, 3)), 1e-12, 10_000)[1]

    column = np.arange(24)
    columns = column[:3], column[3:12].reshape(3, 3), column[12:].reshape(4, 3)
    found = sensitivities(schedule, A, added, solve(), *columns, 24)
    expected = np.stack(list(differences(lambda: finite(solve().x), [r, A, added])), axis=-1)
    seen = np.isfinite(solve().x)
    np.testing.assert_allclose(found[seen], expected[seen], atol=1e-6)


def test_derivatives_are_right_at_an_equilibrium():
    schedule = make_schedule([np.array([0, 3.0, 30])], [np.zeros(1)], [[True]])
    A, zero = -np.ones((1, 1)), np.zeros((1, 1))
    _, solution = record(schedule, np.ones(1), A, zero, zero + 1, zero, 1e-11, 1000)
    fixed = np.full((1, 1), -1)
    found = sensitivities(schedule, A, zero, solution, fixed[0], fixed, fixed + 1, 1)
    np.testing.assert_allclose(found.ravel(), np.exp(-schedule.times), atol=1e-8)
