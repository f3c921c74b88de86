import numpy as np
import pytest
from scipy.integrate import solve_ivp

import gause_bayes as gb
from gause_bayes.ecology.communities import Communities
from gause_bayes.ecology.dynamics import make_dynamics
from gause_bayes.ecology.terms import Terms, who_eats_whom
from gause_bayes.experiment.parameters import Parameters


def posterior_of(r, A, terms=None, **more):
    r, A = np.array(r, dtype=float, ndmin=2), np.array(A, dtype=float, ndmin=3)
    return Communities(make_dynamics([f"s{k}" for k in range(r.shape[1])], r, A, terms), **more)


def shift_by_integration(growth, n, k):
    """Run the equations to their end, with all species and with all but one."""
    starts = np.full(n, 0.1), np.where(np.arange(n) == k, 0, 0.1)
    ends = [
        solve_ivp(lambda t, N: N * growth(N), (0, 5000), N0, "LSODA", rtol=1e-9, atol=1e-14).y[
            :, -1
        ]
        for N0 in starts
    ]
    before, after = np.delete(ends, k, axis=1)
    return np.abs(after - before).sum() / (after + before).sum()


def test_the_shifts_are_those_of_the_integrated_equations():
    rng, n = np.random.default_rng(0), 9
    r, A = rng.uniform(0.3, 1, n), -rng.uniform(-0.1, 0.6, (n, n))
    np.fill_diagonal(A, -1)
    table = posterior_of(r, A).keystoneness().sort_index()
    expected = [shift_by_integration(lambda N: r + A @ N, n, k) for k in range(n)]
    np.testing.assert_allclose(table.estimate, expected, atol=1e-6)
    assert 0 < (table.persists == 0).sum() == (table.estimate == 0).sum() < n


def test_a_predator_that_keeps_two_rivals_together():
    r = np.array([1, 1, -0.2])
    A = np.array([[-1, -0.5, -2], [-1.2, -1, -0.2], [0.5, 0.05, -0.1]])
    row = posterior_of(r, A).keystoneness().loc["s2"]
    assert (row.lost, row.gained, row.persists) == (1, 0, 1)
    h = np.array([[0, 0, 0], [0, 0, 0], [0.05, 0.05, 0]])
    terms = Terms(who_eats_whom(r, A), {"h": h[None]})

    def growth(N):
        free = 1 / (1 - (h[2] * A[:, 2]) @ N)
        return r + (A * np.where(terms.eats | terms.eats.T, free, 1)) @ N

    saturating = posterior_of(r, A, terms).keystoneness().estimate["s2"]
    assert saturating == pytest.approx(shift_by_integration(growth, 3, 2), abs=1e-5)
    assert saturating != pytest.approx(row.estimate, abs=1e-4)


def test_shares_compare_the_others_among_themselves():
    # Without the third, the second rises from 1/2 to 1 beside the first's 1.
    A = [[-1, 0, 0], [0, -1, -0.5], [0, 0, -1]]
    assert posterior_of([1, 1, 1], A).keystoneness().estimate["s2"] == pytest.approx(0.5 / 3.5)
    shares = posterior_of([1, 1, 1], A, _shares_only=True).keystoneness()
    assert shares.estimate["s2"] == pytest.approx(1 / 2 - 1 / 3)


def test_the_regime_counts_and_draws_without_one_steady_state_are_left_out(written_down):
    pair = gb.Community([1, 1], [[-1, -0.5], [-0.5, -1]], ["x", "y"])
    data = gb.simulate(pair, [0.1, 0.1], range(5), noise=None, dilution=0.2)
    cross = np.r_[np.linspace(-0.6, -0.4, 81), [-2] * 10, [2] * 9]  # Then priority, then runaway.
    A = np.where(np.eye(2), -1.0, cross[:, None, None])
    draws = Parameters(
        np.tile([1, 0.8], (100, 1)), A, np.full((100, 1, 2), 0.1), np.zeros((100, 0))
    )
    post = written_down(data, gb.Model.plain("free", dilution=0.2), draws)
    with pytest.warns(gb.FitWarning, match="as few as 81%"):
        row = post.keystoneness(0.5).loc["y"]
    c = -cross[:81]
    before = (0.8 - c * 0.6) / (1 - c**2)
    expected = np.quantile((0.8 - before) / (0.8 + before), [0.5, 0.25, 0.75])
    np.testing.assert_allclose(row[:3], expected)
    assert post.keystoneness(dilution=0.9).estimate["y"] == 0
