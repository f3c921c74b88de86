"""The retry policy, and the loop that follows it."""

from dataclasses import replace

import numpy as np
import pytest

import gause_bayes as gb
from gause_bayes.base.findings import Finding
from gause_bayes.bayes.checks.diagnostics import Diagnostics
from gause_bayes.bayes.draws import NUTPIE, Draws
from gause_bayes.bayes.sampling import Request, Retry, plan_retry, sample_until_converged
from gause_bayes.bayes.stopping import current_limit, limited
from gause_bayes.problem.priors import draw_prior, priors_in_force
from gause_bayes.problem.problem import make_problem

REQUEST = Request(draws=1000, tune=400, chains=4, cores=1, retries=2, progress=False)


@pytest.mark.parametrize(
    ("r_hat", "bulk", "tail", "divergences", "expected"),
    [
        (1.012, 900, 900, 0, Retry(True, 1, 2)),
        (1.005, 900, 300, 0, Retry(True, 1, 2)),
        (1.03, 900, 900, 0, Retry(False, 1, 2)),
        (1.005, 900, 150, 0, Retry(False, 1, 4)),
        (1.005, 900, 900, 1, Retry(False, 0.5, 1)),
        (1.012, 900, 400, 0, Retry(True, 1, 2)),
        (1.03, 900, 400, 0, Retry(False, 1, 2.5)),
        (1.03, 900, 150, 1, Retry(False, 0.5, 2)),
        (np.nan, np.nan, np.nan, 0, Retry(False, 1, 4)),
    ],
)
def test_the_retry_follows_from_the_diagnostics(r_hat, bulk, tail, divergences, expected):
    failed = Diagnostics(r_hat, bulk, tail, divergences, [])
    assert plan_retry(failed, resumable=True) == expected
    assert not plan_retry(failed, resumable=False).extend


@pytest.mark.parametrize("sizes", [{"draws": 10**8}, {"draws": 10**6, "chains": 200}])
def test_too_many_draws_are_refused_before_the_search(sizes, monkeypatch):
    monkeypatch.setattr("gause_bayes.bayes.search.choice.find_modes", pytest.fail)
    with pytest.raises(gb.DataError, match="draws"):
        gb.fit_bayes(gb.datasets.load("yeast"), "logistic", **sizes)


class Independent:
    """Gives independent draws of the prior, with a divergence in each of its first runs."""

    resumable, warnings, thin = True, (), 1

    def __init__(self, failures, affordable=True, reason=None):
        self.problem = make_problem(gb.datasets.load("yeast"), gb.Model.plain("logistic"))
        self.failures, self.affordable, self.reason, self.runs = failures, affordable, reason, 0

    def run(self):
        self.runs += 1
        rng, diverging = np.random.default_rng(self.runs), np.zeros((4, 1000), dtype=bool)
        diverging[0, 0] = self.runs <= self.failures
        parameters = draw_prior(self.problem, priors_in_force(self.problem), 4000, rng)
        return Draws(parameters, {"diverging": diverging}, NUTPIE)

    def obstacle(self, failed):
        return self.reason

    def prepare(self, retry):
        return self.affordable

    def sample(self, request=REQUEST):
        return sample_until_converged(self.problem, self, request)


@pytest.mark.parametrize(("failures", "runs"), [(0, 1), (2, 3), (5, 3)])
def test_runs_are_made_until_one_passes_or_no_retry_is_left(failures, runs):
    sampler = Independent(failures)
    posterior, findings = sampler.sample()
    assert (sampler.runs, posterior.diagnostics.ok) == (runs, failures < runs)
    assert [note.code for note in findings.notes] == ["run_discarded"] * (runs - 1)
    assert posterior.draws.attrs == {"retries": 2, "retries_made": runs - 1, "thinning": 1}


@pytest.mark.parametrize("change", [{"chains": 1}, {"draws": 100}, {"retries": 0}])
def test_a_quick_look_is_not_retried(change):
    sampler = Independent(5)
    assert not sampler.sample(replace(REQUEST, **change))[1].notes
    assert sampler.runs == 1


def test_a_retry_past_the_budget_is_not_made():
    sampler = Independent(5, affordable=False)
    assert [note.code for note in sampler.sample()[1].notes] == ["over_budget"]
    assert sampler.runs == 1


def test_an_obstacle_replaces_the_advice_of_the_checks():
    reason = Finding("not_converging", "It is in vain.", "Fit less.")
    posterior, findings = Independent(5, reason=reason).sample()
    (problem,) = posterior.diagnostics.problems
    assert (problem.code, problem.remedy, problem.figures["count"]) == ("divergences", "", 1)
    assert (findings.warnings, findings.notes) == ((reason,), ())


@pytest.mark.parametrize(("length", "passes"), [(20, False), (600, True)])
def test_a_stopped_retry_replaces_the_run_before_it_only_if_it_is_better(length, passes):
    class Stopped(Independent):
        def run(self):
            draws, limit = super().run(), current_limit()
            if self.runs == 1:
                return draws
            limit.sampling_since, limit.interrupted = 1.0, True
            flags = {"diverging": draws.diverging[:, :length]}
            return Draws(draws.parameters.take(slice(4 * length)), flags, NUTPIE)

    with limited(None, print):
        posterior, findings = Stopped(1).sample()
    assert posterior.draws.diverging.shape == (4, length if passes else 1000)
    codes = [x.code for x in (*findings.notes, *posterior.diagnostics.problems)]
    assert codes == (
        ["run_discarded", "stopped_early"] if passes else ["stopped_early", "divergences"]
    )
