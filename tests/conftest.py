from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from gause_bayes.bayes.checks.diagnostics import Diagnostics
from gause_bayes.bayes.draws import NUTPIE, Draws
from gause_bayes.bayes.posterior import Posterior
from gause_bayes.fits.posterior import BayesFit
from gause_bayes.problem.priors import priors_in_force
from gause_bayes.problem.problem import make_problem


@pytest.fixture(scope="session")
def shared():
    """Other people's data and reference results, which cannot be shipped with the project."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the folder ../shared, with outside data and reference results, is missing")
    return folder


@pytest.fixture(scope="session")
def written_down():
    """Makes a Bayesian fit whose draws are given and not sampled, so that answers have formulas."""

    def make(data, model, parameters, chains=1, **changes):
        problem = make_problem(data, replace(model, kind="free") if model.kind == "auto" else model)
        still = np.zeros((chains, len(parameters) // chains), dtype=bool)
        posterior = Posterior(
            problem=problem,
            priors=priors_in_force(problem),
            draws=Draws(parameters, {"diverging": still}, NUTPIE),
            seed=1,
            convergence=np.tile([1.0, 900, 900], (len(problem.table.reported), 1)),
            diagnostics=Diagnostics(1.0, 900, 900, 0, []),
            uninformed=(),
        )
        return BayesFit(data=data, model=problem.model, sampled=replace(posterior, **changes))

    return make
