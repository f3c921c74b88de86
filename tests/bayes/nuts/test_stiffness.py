import numpy as np
import pandas as pd
import pytest

import gause_bayes as gb
from gause_bayes.bayes.density.target import Density, make_target
from gause_bayes.bayes.nuts import runs
from gause_bayes.bayes.nuts.chains import Chains
from gause_bayes.bayes.nuts.runs import Settings, run_nuts
from gause_bayes.bayes.nuts.stiffness import greatest_curvatures
from gause_bayes.bayes.search.optima import find_optima
from gause_bayes.problem.problem import make_problem

pytestmark = pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")


def yeast_chains():
    target = make_target(make_problem(gb.datasets.load("yeast"), gb.Model("logistic")))
    return Chains.at(target.anchored(), find_optima(target, np.random.default_rng(0))[0], 2)


def test_the_curvature_of_a_normal_is_its_greatest_precision():
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    precision = axes * [400, 9, 1, 0.5] @ axes.T
    found = greatest_curvatures(lambda z: -z @ precision, np.array([[1.0, 1, 1, 1], [0, -2, 1, 3]]))
    assert found == pytest.approx([400, 400], rel=1e-3)


@pytest.mark.parametrize("smooth", [True, False])
def test_only_a_hard_posterior_uses_a_long_warm_up(monkeypatch, smooth):
    settings = []
    monkeypatch.setattr("gause_bayes.bayes.nuts.sampling.SMOOTH", 0 if smooth else 2)
    monkeypatch.setattr(
        "gause_bayes.bayes.nuts.chains.run_nuts",
        lambda density, run, *rest: settings.append(run) or run_nuts(density, run, *rest),
    )
    gb.fit_bayes(gb.datasets.load("yeast"), draws=50, tune=900, chains=1, seed=0, progress=False)
    warm_up = sum(run.tune + run.draws for run in settings) - 50
    assert warm_up <= 400 if smooth else warm_up >= 900


def test_a_run_with_a_fixed_step_has_the_identity_for_its_metric(monkeypatch):
    chains, traces, sample = yeast_chains(), [], runs._sample

    def recording(*given, **options):
        trace = sample(*given, **options, store_mass_matrix=True).get_arrow_trace()
        traces.append(trace)
        return type("Trace", (), {"get_arrow_trace": lambda _: trace})()

    monkeypatch.setattr(runs, "_sample", recording)
    starts = np.array([[0.001, 2, -1, 0.3], [1, 1, 0.01, -2]])
    run_nuts(Density(chains.target, chains.transport, starts), Settings(50, 20, 0.3), 1, 0)
    for table in traces[-1][1]:
        metrics = [row for row in table.column("mass_matrix_inv").to_pylist() if row]
        np.testing.assert_array_equal(np.unique(metrics), [1.0])


def test_ctrl_c_in_the_dry_run_is_not_swallowed(monkeypatch):
    chains, waiting, waits = (
        yeast_chains(),
        runs.nutpie().sample.__globals__["_BackgroundSampler"],
        [],
    )

    def interrupted(self, **options):
        waits.append(options)
        raise KeyboardInterrupt

    monkeypatch.setattr(waiting, "wait", interrupted)
    with pytest.raises(KeyboardInterrupt):
        chains.advance(Settings(10, 10), 1, np.random.default_rng(0))
    assert len(waits) == 1


def test_priors_far_too_wide_end_early_and_are_named(monkeypatch):
    truth = gb.Community.from_capacities([0.8, 0.6], [500, 300], [[1, -0.4], [-0.3, 1]], ["x", "y"])
    data, settings = gb.simulate(truth, [10, 10], np.arange(12) * 1.5, sigma=1, seed=0), []
    monkeypatch.setattr(
        "gause_bayes.bayes.nuts.chains.run_nuts",
        lambda density, run, *rest: settings.append(run) or run_nuts(density, run, *rest),
    )
    model = gb.Model("mutualism", priors={"a": gb.Prior("HalfNormal", sigma=1)})
    post = gb.fit_bayes(data, model, draws=200, tune=200, seed=0, progress=False)
    assert "far wider than the scale of the data" in post.warnings[0]
    assert not post.diagnostics.ok
    assert "Try more draws" not in " ".join(post.warnings)
    assert [run.depth for run in settings if run.draws == 200] == [3]


def test_a_wide_prior_that_the_data_overrule_does_no_harm():
    model = gb.Model("logistic", priors={"a": gb.Prior("HalfNormal", sigma=1)})
    post = gb.fit_bayes(gb.datasets.load("yeast"), model, seed=0, progress=False)
    assert (post.diagnostics.ok, post.warnings) == (True, ())


def test_a_few_counts_that_end_in_extinction_pass():
    counts = {
        "time": range(7),
        "prey": [60, 71, 44, 9, 1, 0, 0],
        "hunter": [3, 9, 21, 33, 17, 8, 3],
    }
    post = gb.fit_bayes(pd.DataFrame(counts), "predation", seed=0, progress=False, retries=1)
    assert post.diagnostics.ok
