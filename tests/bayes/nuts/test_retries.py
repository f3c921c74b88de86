from types import SimpleNamespace

import numpy as np
import pytest

from gause_bayes.bayes.nuts.runs import Run, Settings
from gause_bayes.bayes.nuts.sampling import CAREFUL, MOST_GRADIENTS, _more_careful


def failed_run(ess, divergences, gradients):
    diverging = np.arange(4000).reshape(4, 1000) < divergences
    run = Run(None, {"diverging": diverging, "step_size": np.full((4, 1000), 0.1)}, gradients)
    verdict = SimpleNamespace(ess_bulk=ess, ess_tail=4 * ess, r_hat=1.005)
    return run, verdict


@pytest.mark.parametrize("ess, room, thin", [(300, 9, 2), (150, 9, 3), (150, 2.5, 2), (150, 1, 1)])
def test_a_dear_retry_is_as_long_as_an_ess_of_400_needs_if_the_budget_allows(ess, room, thin):
    failed = failed_run(ess, 0, MOST_GRADIENTS)
    settings, cost = _more_careful(Settings(1000, 300, CAREFUL), *failed, room * MOST_GRADIENTS)
    assert (settings.thin, settings.step, cost) == (thin, None, thin * MOST_GRADIENTS)


def test_many_divergences_get_shorter_steps_before_a_dear_long_run():
    failed = failed_run(150, 100, MOST_GRADIENTS / 4)
    settings, _ = _more_careful(Settings(1000, 300, CAREFUL), *failed, 9 * MOST_GRADIENTS)
    assert (settings.thin, settings.step) == (1, 0.025)
