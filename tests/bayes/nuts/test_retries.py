from types import SimpleNamespace

import pytest

from gause_bayes.bayes.nuts.planning import cost, plan
from gause_bayes.bayes.nuts.runs import Settings
from gause_bayes.bayes.nuts.sampling import _more_careful
from gause_bayes.bayes.request import Request

REQUEST = Request(draws=1000, tune=400, chains=4, cores=1, retries=4, progress=False)


def retry(ess, divergences, safe=0.3, left=1e9):
    verdict = SimpleNamespace(ess_bulk=ess, ess_tail=4 * ess, divergences=divergences)
    found = _more_careful(
        Settings(1000, 60, 0.2), [SimpleNamespace(step=safe)], verdict, REQUEST, left
    )
    return found.step, found.thin


def test_divergences_halve_the_step_unless_the_draws_ask_for_less():
    assert retry(2000, 3) == (0.1, 1)
    assert retry(2000, 3, safe=0.04) == (0.04, 1)


@pytest.mark.parametrize(("ess", "thin"), [(900, 2), (350, 3), (20, 4)])
def test_slow_mixing_lengthens_the_chains_and_keeps_the_step(ess, thin):
    assert retry(ess, 0) == (0.2, thin)


@pytest.mark.parametrize("gradients", [2e5, 1e6, 5e6])
@pytest.mark.parametrize("step", [0.3, 0.03, 0.003])
def test_a_plan_keeps_within_its_gradients(step, gradients):
    assert cost(plan(REQUEST, 60, step, 16, gradients), REQUEST) <= 1.05 * gradients
