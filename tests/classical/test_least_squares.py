import dataclasses
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import odeint

import gause_bayes as gb
from gause_bayes.classical import search
from gause_bayes.experiment.parameters import Parameters

doubtful = pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")

TIMES = np.arange(25.0)
TRUTHS = {
    "competition": ([0.8, 0.6], [[-0.004, -0.003], [-0.002, -0.006]]),
    "mutualism": ([0.5, 0.4], [[-0.01, 0.004], [0.005, -0.008]]),
    "predation": ([0.9, -0.6], [[-0.002, -0.04], [0.015, -0.002]]),
}


def noisy(curve, sd=0.05, seed=0):
    return curve * np.exp(np.random.default_rng(seed).normal(0, sd, curve.shape))


@pytest.mark.parametrize("kind", [*TRUTHS, "free"])
def test_exact_counts_give_back_the_parameters(lab, kind):
    r, A = TRUTHS.get(kind, TRUTHS["predation"])
    data = lab.observe(TIMES, lab.solve(r, A, [10, 4], TIMES), lab.solve(r, A, [3, 30], TIMES))
    fit = gb.fit_least_squares(data, kind)
    assert fit.converged and fit.objective < 1e-10 and not fit.warnings
    np.testing.assert_allclose(fit.community.r, r, rtol=1e-4)
    np.testing.assert_allclose(fit.community.A, A, rtol=1e-4)
    assert fit.summary().estimate["N0[c1,b]"] == pytest.approx(30, rel=1e-4)


@pytest.mark.parametrize("kind", TRUTHS)
def test_auto_finds_the_kind_whichever_species_comes_first(lab, kind):
    curves = [lab.solve(*TRUTHS[kind], N0, TIMES)[:, ::-1] for N0 in ([10, 4], [3, 30])]
    fit = gb.fit_least_squares(lab.observe(TIMES, *map(noisy, curves)))
    assert (fit.model.kind, fit.model.prey) == (kind, "b" if kind == "predation" else None)
    assert fit.notes[0].code == "kind_chosen" and not fit.warnings


def test_auto_warns_when_kinds_fit_alike(lab):
    curve = lab.solve([0.8, 0.6], np.diag([-0.004, -0.006]), [10, 4], TIMES)
    assert lab.warned("kind_unclear", gb.fit_least_squares, lab.observe(TIMES, noisy(curve)))[1]


def test_objective_is_gausers_in_each_culture_with_gaps_and_replicates(lab):
    table = gb.datasets.table("paramecium")
    table = pd.concat([table, table[10:14].assign(aurelia=500)], ignore_index=True)
    table.loc[[5, 60], "aurelia"] = np.nan
    fit = gb.fit_least_squares(gb.read(table), "competition")
    assert fit.objective == pytest.approx(lab.objective(fit), rel=1e-6)


@pytest.mark.parametrize(("cycles", "seed"), [(4, 0), (10, 1), (20, 2)])
def test_many_cycles_end_no_higher_than_the_truth(lab, cycles, seed):
    times = np.linspace(0, 9 * cycles, 7 * cycles)
    curve = lab.solve([1.0, -0.6], [[0, -0.05], [0.006, 0]], [400, 8], times)
    counts = noisy(curve, 0.25, seed)
    fit = gb.fit_least_squares(lab.observe(times, counts), "predation")
    assert lab.objective(fit) <= (((curve - counts) / counts.mean(axis=0)) ** 2).sum()
    rates = fit.summary(0.999).loc[["r[a]", "r[b]"]]
    assert (rates.lower < [1.0, -0.6]).all() and (rates.upper > [1.0, -0.6]).all()


def test_five_species_in_many_cultures(lab):
    rng, times = np.random.default_rng(0), np.arange(12.0)
    r, A = rng.uniform(0.5, 1, 5), -(np.eye(5) + rng.uniform(0, 0.4, (5, 5))) / 100
    starts = rng.uniform(2, 20, (8, 5)) * (rng.random((8, 5)) < 0.8)
    fit = gb.fit_least_squares(lab.observe(times, *(lab.solve(r, A, N0, times) for N0 in starts)))
    assert fit.model.kind == "free"
    np.testing.assert_allclose(fit.community.A, A, atol=1e-6)


def test_it_is_repeatable_and_blind_to_units():
    table = gb.datasets.table("hare_lynx")
    first, again = (gb.fit_least_squares(table, "predation") for _ in range(2))
    pd.testing.assert_frame_equal(first.summary(), again.summary(), check_exact=True)
    other = table.assign(year=table.year * 365, hare=table.hare * 1e9, lynx=table.lynx * 1e-6)
    scaled = gb.fit_least_squares(other, "predation")
    assert scaled.objective == pytest.approx(first.objective, rel=1e-7)
    columns = ["estimate", "sd", "lower", "upper"]
    np.testing.assert_allclose(
        scaled.summary().loc["a[lynx,hare]", columns].astype(float) * 365e9,
        first.summary().loc["a[lynx,hare]", columns].astype(float),
        rtol=1e-3,
    )


@doubtful
def test_signs_are_kept():
    signs = {"a[hare,hare]": "free", "a[lynx,lynx]": 0}
    fit = gb.fit_least_squares(
        gb.datasets.load("hare_lynx"), gb.Model.plain("predation", signs=signs)
    )
    assert fit.community.A[1, 1] == 0 and "a[lynx,lynx]" not in fit.summary().index
    assert not fit.summary().boundary.any()


def test_sampled_fraction_refers_estimates_to_the_whole_culture():
    data = gb.datasets.load("yeast")
    counted = gb.fit_least_squares(data)
    whole = gb.fit_least_squares(data, gb.Model.plain(sampled_fraction=0.1))
    ratio = whole.summary().estimate / counted.summary().estimate
    assert ratio.tolist() == pytest.approx([1, 0.1, 10, 10])
    assert whole.goodness_of_fit() == pytest.approx(counted.goodness_of_fit())


@pytest.mark.parametrize("known", [True, False])
def test_pulses_and_a_late_arrival_are_recovered(lab, known):
    r, A = TRUTHS["predation"]
    curve = lab.solve(r, A, [10, 0], TIMES, [(3, 1, 5.0), (14.5, 0, 60.0)])
    pulses = [gb.Pulse(3, "b", 5 if known else None), gb.Pulse(14.5, "a", 60 if known else None)]
    fit = gb.fit_least_squares(
        lab.observe(TIMES, noisy(curve, 0.02)), gb.Model.plain(pulses=pulses)
    )
    summary = fit.summary()
    assert fit.model.prey == "a" and "N0[b]" not in summary.index
    assert fit.community.r == pytest.approx(r, rel=0.1)
    np.testing.assert_allclose(fit.predict().estimate, curve.ravel(), rtol=0.1)
    amounts = summary.estimate.filter(like="pulse").to_dict()
    assert amounts == pytest.approx({} if known else {"pulse[3,b]": 5, "pulse[14.5,a]": 60}, 0.15)


@doubtful
@pytest.mark.parametrize("method", [gb.fit_least_squares, gb.fit_regression])
def test_a_pulse_after_the_counts_needs_an_amount(method):
    data = gb.datasets.load("yeast")
    with pytest.raises(gb.DataError, match="after the last count"):
        method(data, gb.Model.plain(pulses=[gb.Pulse(50, "yeast")]))
    fit = method(data, gb.Model.plain(pulses=[gb.Pulse(50, "yeast", 100)]))
    assert np.diff(fit.predict([49.999, 50]).estimate) == pytest.approx(100, rel=1e-4)


def test_an_alias_is_reported_with_a_warning_or_left_out(lab, monkeypatch):
    monkeypatch.setattr(search, "BUDGET", search.BUDGET / 4)
    # Counted a little more often than once a cycle, the cycle seems to run backward.
    times = 7.2 * np.arange(8)
    data = lab.observe(times, lab.solve([1.0, -0.6], [[0, -0.05], [0.006, 0]], [200, 15], times))
    with pytest.warns(gb.FitWarning):
        fast = gb.fit_least_squares(data, "predation")
        slow = gb.fit_least_squares(data, "predation", aliases=False)
    assert [any(x.code == "alias" for x in fit.warnings) for fit in (fast, slow)] == [True, False]
    assert lab.objective(fast) == pytest.approx(fast.objective, rel=0.01)
    assert fast.objective < slow.objective


@doubtful
@pytest.mark.parametrize(
    "counts", [[5, 5, 5, 5, 5], [0, 0, 0, 0, 7], [9, 0, 0, 0, 0], [1, 2, 4], [1, 10, 1e2, 1e3, 1e4]]
)
@pytest.mark.parametrize("intervals", ["auto", "hessian", "profile"])
def test_degenerate_series_give_a_usable_fit(lab, counts, intervals):
    data = lab.observe(np.arange(len(counts)), np.array(counts)[:, None])
    fit = gb.fit_least_squares(data, intervals=intervals)
    summary = fit.summary()
    assert fit.objective == pytest.approx(lab.objective(fit), abs=1e-5)
    assert (summary.lower <= summary.upper).all()
    assert (summary.boundary | summary.undetermined).any()
    assert np.isfinite(fit.predict().estimate).all()


def test_bayesian_settings_are_noted_or_refused():
    data = gb.datasets.load("yeast")
    model = gb.Model.plain(noise="poisson", priors={"r": gb.Prior.between(5, 9)})
    fit = gb.fit_least_squares(data, model)
    assert fit.notes[0].figures == {"settings": ["priors", "noise (poisson)"]}
    assert fit.objective == gb.fit_least_squares(data).objective
    with pytest.raises(gb.DataError, match=r"process noise.*fit_bayes"):
        gb.fit_least_squares(data, gb.Model.plain(process_noise=True))
    with pytest.raises(gb.DataError, match="leave out replicates"):
        gb.fit_least_squares(data, gb.Model(replicates="different"))
    with pytest.raises(gb.DataError, match="bootstrap"):
        gb.fit_least_squares(data, intervals="bootstrap")


@pytest.mark.parametrize("method", [gb.fit_least_squares, gb.fit_regression, gb.gause.two_stages])
def test_fields_are_plain_enough_to_store(method):
    fit = method(gb.datasets.load("faking_gause"))
    for field in dataclasses.fields(fit)[2:]:
        value = getattr(fit, field.name)
        if isinstance(value, np.ndarray):
            assert value.dtype.kind in "fib"
        elif isinstance(value, tuple):
            assert all(isinstance(item, str) for item in value)
        else:
            assert type(value) in (Parameters, type(None), float, int, bool, str)


@doubtful
def test_a_response_needs_only_its_row_to_be_fitted_and_checked(lab):
    def growth(N, _):
        eaten = 0.05 * N[0] * N[1] / (1 + 0.05 * 0.2 * N[0] + 0.03 * N[1])
        return [0.9 * N[0] * (1 - N[0] / 200) - eaten, 0.4 * eaten - 0.5 * N[1]]

    curves = [odeint(growth, N0, TIMES, rtol=1e-9) for N0 in ([10, 4], [150, 60])]
    data = lab.observe(TIMES, *(noisy(curve, 0.002, seed) for seed, curve in enumerate(curves)))
    model = gb.Model.plain("predation", prey="a", response="beddington", signs={"a[b,b]": 0})
    fit = gb.fit_least_squares(data, model)
    estimates = fit.summary().estimate[["h[b,a]", "w[b]", "e[b,a]"]]
    assert estimates.tolist() == pytest.approx([0.2, 0.03, 0.4], rel=0.1)
    assert fit.converged and not fit.summary().undetermined.any()


LARGE_FIT = """
import signal, numpy as np, gause_bayes as gb
from gause_bayes.classical import objective

signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
wait = objective.interruptible
objective.interruptible = lambda *call: print(flush=True) or wait(*call)
rng = np.random.default_rng(0)
truth = gb.Community(np.ones(20), -(np.eye(20) + rng.uniform(0, 0.2, (20, 20))) / 100)
starts = {f"tube{k}": rng.uniform(2, 20, 20) for k in range(10)}
try:
    gb.fit_least_squares(gb.simulate(truth, starts, range(25), sigma=0.3, seed=0), "free")
except KeyboardInterrupt:
    raise SystemExit(7)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="It has no such signals.")
@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 7), (signal.SIGTERM, -15)])
def test_a_signal_ends_a_large_fit_in_the_middle_of_a_descent(number, code):
    with subprocess.Popen([sys.executable, "-c", LARGE_FIT], stdout=subprocess.PIPE) as child:
        child.stdout.readline()
        child.send_signal(number)
        assert child.wait() == code


def test_fitting_loads_neither_sampler_nor_plots():
    code = (
        "import sys, gause_bayes as gb; d = gb.datasets.load('yeast');"
        "repr(gb.compare(gb.fit_least_squares(d), gb.fit_regression(d), gb.gause.line(d)));"
        "assert not {'pymc', 'pytensor', 'arviz', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
