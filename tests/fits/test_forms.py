"""Fits of saturating feeding, curved self-limitation and lags, to data that SciPy made."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special
from scipy.integrate import solve_ivp

import gause_bayes as gb
from gause_bayes.bayes.density.target import Density, make_target
from gause_bayes.bayes.search.modes import find_modes
from gause_bayes.problem.problem import make_problem

pytestmark = pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")
QUICK = {"seed": 1, "progress": False, "draws": 300, "chains": 2}
HUNT = {"r[x]": 0.8, "K[x]": 600, "r[y]": -0.3, "a[x,y]": -0.025, "e[y,x]": 0.2, "h[y,x]": 0.3}
GROWTH = {"r[x]": 0.7, "K[x]": 500, "theta[x]": 2.5, "lag[x]": 5}


def path(change, start, times):
    options = {"method": "DOP853", "t_eval": times, "rtol": 1e-11, "atol": 1e-12}
    return solve_ivp(change, (times[0], times[-1]), start, **options).y.T


def hunting(b=0.025, h=0.3, q=0.0):
    def change(_, N):
        x, y = N
        eaten = b * x ** (1 + q) / (1 + b * h * x ** (1 + q)) * y
        return [0.8 * x * (1 - x / 600) - eaten, 0.2 * eaten - 0.3 * y - 0.001 * y**2]

    return change


def growing(r=0.7, K=500, theta=2.5, lag=5, washout=0.0):
    def change(t, N):
        ready = 1 / (1 + np.expm1(r * lag) * np.exp(-r * t))
        return N * (ready * r * (1 - (N / K) ** theta) - washout)

    return change


def counted(cultures, times, sigma=0.05, seed=0):
    """From each culture's equations and start."""
    rng, tables = np.random.default_rng(seed), []
    for c, (change, start) in enumerate(cultures):
        N = path(change, start, times) * np.exp(sigma * rng.normal(size=(len(times), len(start))))
        names = ["x", "y", "z"][: len(start)]
        table = pd.DataFrame(np.where(N > 0, N, np.nan), columns=names)
        tables.append(table.assign(time=times, culture=f"c{c}"))
    return gb.read(pd.concat(tables), time="time", culture="culture", species=names)


def hunts(sigma=0.05, **terms):
    starts = [20, 0], [100, 10], [400, 60]
    return counted([(hunting(**terms), x) for x in starts], np.arange(0, 25, 1.5), sigma)


def near(fit, truth, errors=3.5):
    table = fit.summary().loc[list(truth)]
    assert (abs(table.estimate - list(truth.values())) < errors * table.sd).all(), table
    assert (table.sd < 0.4 * table.estimate.abs()).all(), table


@pytest.fixture(scope="module")
def saturated():
    return gb.fit_bayes(
        hunts(), gb.Model.plain("predation", response="holling2", noise="lognormal"), **QUICK
    )


@pytest.fixture(scope="module")
def lagging():
    data = counted([(growing(), [5]), (growing(), [20])], np.arange(25.0))
    return gb.fit_bayes(data, gb.Model.plain(growth="theta", lag=True, noise="lognormal"), **QUICK)


def test_posteriors_find_the_truth(saturated, lagging):
    near(saturated, HUNT)
    near(lagging, GROWTH)
    assert "a[y,x] N[x] / D[y]" in saturated.details()
    assert "ready[x] (r[x] − r[x] (N[x] / K[x])^theta[x])" in lagging.details()


def test_a_linear_fit_names_the_option_and_loses_by_leave_one_out(saturated):
    linear = gb.fit_bayes(saturated.data, replace(saturated.model, response="linear"), **QUICK)
    assert "saturation" in [warning.code for warning in linear.warnings]
    ranks = gb.compare(linear, saturated).loo()
    assert list(ranks.index) == ["Bayesian (holling2)", "Bayesian (linear)"]
    assert ranks.elpd_diff.iloc[1] < -4 * ranks.diff_se.iloc[1]
    assert not gb.fit_least_squares(hunts(b=0.01, h=0), "predation").warnings


def test_a_logistic_fit_points_to_a_lag(lagging):
    assert any("lag=True" in text for text in gb.fit_least_squares(lagging.data).warnings)


def test_a_harvest_leaves_theta_and_the_lag_alone(lagging, written_down):
    draw = lagging.record.estimate
    r, theta, lag = draw.r.item(), draw.terms["theta"].item(), draw.terms["lag"].item()
    times = np.arange(0, 30.0, 3)
    expected = path(growing(r, -r / draw.A.item(), theta, lag, 0.2), [8], times)[:, 0]
    post = written_down(lagging.data, lagging.model, draw)
    np.testing.assert_allclose(post.predict(times + 7, N0=8, harvest=0.2).estimate, expected, 1e-6)
    np.testing.assert_allclose(post.community.harvested(0.2).solve(8, times)[:, 0], expected, 1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"response": "hill", "growth": "theta", "lag": True, "process_noise": True},
        {"response": "hill", "fixed": {"a[x,y]": -0.02}, "vary": {"h": "(1|culture)"}},
        {"response": "holling2", "priors": {"e": gb.Prior.between(0.1, 1)}, "dilution": 0.1},
    ],
)
def test_the_gradient_matches_finite_differences(options):
    data = counted([(hunting(), [100, 10]), (hunting(), [400, 60])], np.arange(0, 12, 2.0), 0.2)
    target = make_target(make_problem(data, gb.Model.plain("predation", **options)))
    peak = find_modes(target, np.random.default_rng(0))[0]
    target = replace(target, packed=target.packed._replace(tolerance=1e-12, max_steps=10**6))
    density, at = Density(target.with_sigma_modes(), peak.plain), peak.coordinates + 0.01
    steps = 1e-5 * np.eye(len(at))
    expected = [(density(at + step)[0] - density(at - step)[0]) / 2e-5 for step in steps]
    np.testing.assert_allclose(density(at)[1], expected, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("response, b, q", [("holling3", 2e-4, 1), ("hill", 2e-3, 0.5)])
def test_least_squares_recovers_exact_counts(response, b, q):
    fit = gb.fit_least_squares(hunts(0, b=b, q=q), gb.Model.plain("predation", response=response))
    truth = HUNT | {"a[x,y]": -b} | ({"q[y]": q} if response == "hill" else {})
    np.testing.assert_allclose(fit.summary().estimate[list(truth)], list(truth.values()), 1e-4)
    times = np.arange(0, 40.0, 4)
    expected = path(hunting(b, q=q), [50, 5], times)
    np.testing.assert_allclose(fit.community.solve([50, 5], times), expected, rtol=1e-3)


def test_least_squares_has_the_errors_and_bands_of_scipy():
    times = np.arange(0, 40.0)
    data = counted([(hunting(2e-3, q=0.5), [400, 10])], times)
    known = {"r[x]": 0.8, "K": 600, "r[y]": -0.3, "a[y,y]": -0.001, "e": 0.2, "N0[y]": 10}
    fit = gb.fit_least_squares(data, gb.Model.plain("predation", response="hill", fixed=known))
    labels, counts = ["a[x,y]", "h[y,x]", "q[y]", "N0[x]"], data.series[0].values

    def curve(_, a, h, q, N0):
        return (path(hunting(-a, h, q), [N0, 10], times) / counts.mean(axis=0)).ravel()

    table = fit.summary().loc[labels]
    scaled = (counts / counts.mean(axis=0)).ravel()
    best, covariance = optimize.curve_fit(curve, None, scaled, [-2e-3, 0.3, 0.5, 400], epsfcn=1e-10)
    np.testing.assert_allclose(table.estimate, best, rtol=1e-3)
    np.testing.assert_allclose(table.sd, np.sqrt(np.diag(covariance)), rtol=1e-2)
    assert (table.lower < table.estimate).all() and (table.estimate < table.upper).all()
    slopes = [
        (curve(0, *best + x) - curve(0, *best - x)) / (2 * x.sum()) for x in np.diag(best / 1e5)
    ]
    sd = np.sqrt(np.einsum("ik,ij,jk->k", slopes, covariance, slopes)) * np.tile(counts.mean(0), 40)
    band = fit.predict(prob=0.6827)
    np.testing.assert_allclose(band.upper - band.estimate, sd, rtol=0.03, atol=1e-6)


def test_a_predator_of_two_prey():
    def change(_, N):
        x, y, z = N
        searching = z / (1 + 0.02 * 0.4 * x + 0.01 * 0.2 * y)
        return [
            x * (0.8 * (1 - x / 600) - 0.02 * searching),
            y * (0.5 * (1 - y / 400) - 0.01 * searching),
            searching * (0.004 * x + 0.001 * y) - 0.25 * z,
        ]

    data = counted([(change, x) for x in ([50, 50, 10], [300, 0, 40], [0, 300, 40])], range(20), 0)
    signs = {"r[z]": -1, "a[z,z]": 0, "a[x,z]": -1, "a[y,z]": -1, "a[z,x]": 1, "a[z,y]": 1}
    fit = gb.fit_least_squares(data, gb.Model.plain("logistic", signs=signs, response="holling2"))
    result = fit.summary().estimate[["h[z,x]", "h[z,y]", "e[z,x]", "e[z,y]"]]
    np.testing.assert_allclose(result, [0.4, 0.2, 0.2, 0.1], rtol=1e-4)


def test_a_lag_may_vary_and_be_profiled():
    data = counted([(growing(theta=1, lag=x), [5]) for x in (3, 6)], np.arange(25.0), 0.01)
    fit = gb.fit_least_squares(
        data, gb.Model.plain(lag=True, vary={"lag": "culture"}), intervals="profile"
    )
    assert fit.contrast("culture").estimate["lag[x]", "c1"] == pytest.approx(2, rel=0.2)
    assert fit.at(culture="c1").community.lag == pytest.approx([6], rel=0.15)
    assert fit.at(culture="c1").community.equilibrium() == pytest.approx([500], rel=0.02)
    with pytest.raises(gb.DataError, match="Choose a condition"):
        _ = fit.community


def test_no_answer_depends_on_the_units():
    data, model = hunts(b=2e-3, q=0.5), gb.Model.plain("predation", response="hill", lag=True)
    table = data.to_frame()
    factor = np.where(table.species == "x", 1e3, 0.01)
    other = gb.read(table.assign(time=table.time * 24, abundance=table.abundance * factor))
    one, two = (make_target(make_problem(x, model)) for x in (data, other))
    peak = find_modes(one, np.random.default_rng(0))[0]
    first, second = peak.parameters(one), peak.parameters(two)
    np.testing.assert_allclose(
        *(Density(x, peak.plain)(peak.coordinates + 0.1)[1] for x in (one, two))
    )
    assert second.A[0, 0, 1] == pytest.approx(
        first.A[0, 0, 1] / 24 / 0.01 / 1e3 ** first.terms["q"][0, 1]
    )
    assert second.terms["h"][0, 1, 0] == pytest.approx(first.terms["h"][0, 1, 0] * 24 * 0.01 / 1e3)
    assert second.terms["lag"][0, 0] == pytest.approx(first.terms["lag"][0, 0] * 24)


def test_the_priors_of_a_fit_can_be_given_again():
    problem = make_problem(hunts(), gb.Model.plain("predation", response="hill"))
    first = make_target(problem)
    model = replace(problem.model, priors={str(x.row.label): x.prior for x in first.priors})
    again = make_target(make_problem(problem.data, model))
    np.testing.assert_array_equal(again.packed.parameter_map, first.packed.parameter_map)
    np.testing.assert_array_equal(again.packed.priors, first.packed.priors)


def test_a_fit_is_saved_and_imported(saturated, lagging, tmp_path):
    for fit in (saturated, lagging):
        fit.save(tmp_path / "fit.nc")
        again = gb.load(tmp_path / "fit.nc")
        assert again.model == fit.model
        pd.testing.assert_frame_equal(again.summary(), fit.summary())
        pd.testing.assert_frame_equal(again.predict(), fit.predict())
    assert saturated.idata["prior"]["h"].dims == ("chain", "draw", "species", "effect_of")
    back = gb.from_pymc(lagging.idata, lagging.data, lagging.model)
    pd.testing.assert_series_equal(back.summary().estimate, lagging.summary().estimate)


@pytest.mark.slow
def test_a_posterior_of_saturating_feeding_is_reported(saturated, tmp_path):
    saturated.report(tmp_path / "fit.html")
    assert "h[y,x]" in (tmp_path / "fit.html").read_text()


def test_what_holds_only_for_lotka_volterra_refuses(saturated):
    community = saturated.community
    for ask in (
        community.niche_overlap,
        lambda: gb.individuals.gillespie(community, [10, 10], [0, 5]),
        lambda: gb.individuals.extinction(saturated, [10, 10], horizon=5),
        lambda: gb.sliders.curves(saturated),
    ):
        with pytest.raises(gb.DataError, match=r"only for the Lotka–Volterra.*saturates"):
            ask()
    with pytest.raises(gb.DataError, match="response='holling2'"):
        gb.fit_regression(saturated.data, saturated.model)


@pytest.mark.parametrize(
    "kind, options, words",
    [
        ("competition", {"response": "holling2"}, "needs a predator"),
        ("free", {"growth": "theta"}, "carrying capacity"),
        ("predation", {"response": "type2"}, "holling2"),
        ("predation", {"lag": 3}, "True or False"),
        ("predation", {"response": "hill", "vary": {"q": "culture"}}, "units of a"),
        ("predation", {"response": "hill", "fixed": {"q": -1}}, "above -1"),
        ("predation", {"response": "holling2", "fixed": {"h": -1}}, "has its sign"),
        ("predation", {"response": "holling2", "fixed": {"h[x,y]": 1}}, r"h\[y,x\]"),
        ("predation", {"fixed": {"theta": 2}}, "does not have"),
    ],
)
def test_bad_models_are_refused(kind, options, words):
    with pytest.raises(gb.DataError, match=words):
        gb.fit_least_squares(hunts(), gb.Model.plain(kind, **options))


@pytest.mark.slow
def test_rosenbaums_consumer_and_resource(shared):
    table = pd.read_csv(shared / "data/outside/rosenbaum_consumer_resource.csv", index_col=0).T
    cultures = [{"x": f"N{k}", "y": f"P{k}"} for k in range(1, 7)]
    cultures += [
        {name: f"{stem}{k}"} for name, stem in (("x", "NC"), ("y", "PC")) for k in (1, 2, 3)
    ]
    parts = [
        pd.DataFrame(
            {"culture": f"c{c}", "time": table.time} | {k: table[v] for k, v in own.items()}
        )
        for c, own in enumerate(cultures)
    ]
    data = gb.read(pd.concat(parts), time="time", culture="culture", species=["x", "y"])
    model = gb.Model.plain(
        "predation", response="holling2", noise="negative_binomial", sampled_fraction=0.1
    )
    medians = gb.fit_bayes(data, model, **QUICK).summary().estimate
    published = {
        "r[x]": (0.094, 0.111),
        "K[x]": (18922, 20905),
        "h[y,x]": (0.468, 0.563),
        "e[y,x]": (0.041, 0.053),
        "r[y]": (-0.052, -0.045),
    }
    assert all(low < medians[label] < high for label, (low, high) in published.items()), medians


@pytest.mark.parametrize("noise, at_the_end", [("sqrt", 2), ("negative_binomial", np.nan)])
def test_feeding_trials_with_a_start_and_an_end(noise, at_the_end):
    start = np.repeat([10, 20, 40, 80, 160, 320], 5)
    # Rogers's equation for the prey that 2 predators leave in 1 unit of time.
    left = special.lambertw(0.025 * start * np.exp(0.025 * start - 0.5 * 2)).real / 0.025
    rows = [(k, 0, x, 2) for k, x in enumerate(start)]
    rows += [(k, 1, x, at_the_end) for k, x in enumerate(np.random.default_rng(0).poisson(left))]
    table = pd.DataFrame(rows, columns=["dish", "time", "x", "y"])
    data = gb.read(table, time="time", culture="dish", species=["x", "y"])
    fixed = dict.fromkeys(["r", "a[x,x]", "a[y,y]", "a[y,x]"], 0) | {"N0": "first"}
    model = gb.Model.plain("predation", response="holling2", fixed=fixed, noise=noise)
    post = gb.fit_bayes(data, model, seed=1, progress=False)
    assert list(post.summary().index) == ["a[x,y]", "h[y,x]", "sigma[x]"] and not post.warnings
    near(post, {"a[x,y]": -0.5, "h[y,x]": 0.05})
    assert np.isfinite(post.predict(interval="count").upper).all()
