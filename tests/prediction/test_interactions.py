"""Which of many interactions count as supported."""

import numpy as np
import pytest

import gause_bayes as gb
from gause_bayes.experiment.parameters import Parameters

N, DRAWS = 10, 1000
NAMES, BETWEEN = [f"s{k}" for k in range(N)], ~np.eye(N, dtype=bool)


@pytest.mark.parametrize("true_edges", [0, 10, 45])
def test_at_most_a_tenth_of_the_supported_effects_are_false(written_down, true_edges):
    """The posterior of a flat prior. Without the rule, 4.5 of 90 zeros would seem clear."""
    rng, false_shares, found = np.random.default_rng(true_edges), [], 0
    data = gb.simulate(gb.Community(np.ones(N), -np.eye(N), NAMES), [0.1] * N, range(3), noise=None)
    spread, ones = rng.normal(0, 0.01, (DRAWS, N, N)), np.ones((DRAWS, N))
    model, repeats = gb.Model.plain("free", shrinkage=False), 20
    for _ in range(repeats):
        truth, A = rng.permutation((np.arange(90) < true_edges) * -0.04), -np.eye(N)
        A[BETWEEN] = rng.normal(truth, 0.01)
        draws = Parameters(ones, A + spread, ones[:, None], ones[:, :0], ones)
        table = written_down(data, model, draws).interactions()
        shown, wrong = table.supported.to_numpy(), table.estimate.to_numpy() * truth <= 0
        false_shares.append((shown & wrong).sum() / max(shown.sum(), 1))
        found += (shown & ~wrong).sum()
    assert np.mean(false_shares) <= 0.1 + 3 * np.std(false_shares) / np.sqrt(repeats)
    assert found >= 0.8 * true_edges * repeats
    assert table.loc["a[s0,s1]", ["of", "on"]].tolist() == ["s1", "s0"]
    np.testing.assert_allclose(table.p_positive, (draws.A > 0).mean(axis=0)[BETWEEN])
