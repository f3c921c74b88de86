"""R̂ and bulk ESS from one ranking are those that ArviZ works out by itself."""

import numpy as np
import pytest

from gause_bayes.bayes.compat import arviz, convergence

CHANGES = {
    "as drawn": lambda x: x,
    "tied": np.round,
    "one chain wider": lambda x: x * np.append(9, np.ones(len(x) - 1))[:, None],
    "partly infinite": lambda x: np.where(x > 1, np.inf, x),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("shape", [(2, 7), (2, 8), (3, 101), (4, 1000)])
def test_the_figures_are_arvizs(shape, change):
    steps = np.random.default_rng(0).normal(size=shape)
    draws = CHANGES[change](steps + np.roll(steps, 1, axis=1))
    with np.errstate(all="ignore"):
        expected = float(arviz().rhat(draws)), float(arviz().ess(draws))
    assert convergence(draws)[:2] == pytest.approx(expected, rel=1e-9, nan_ok=True)
