"""The PyMC model and the compiled density are written apart, and each checks the other."""

from dataclasses import replace

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from pytensor.graph.replace import clone_replace
from scipy import stats

import gause_bayes as gb
from gause_bayes.bayes.density.log_posterior import log_posterior
from gause_bayes.bayes.density.target import Density
from gause_bayes.bayes.pymc import model as pymc_model
from gause_bayes.bayes.search.choice import resolve_repeatably
from gause_bayes.bayes.search.coordinates import identity_transport
from gause_bayes.bayes.search.modes import find_modes
from gause_bayes.bayes.variables import free_values
from gause_bayes.compiler.compilation import compiled
from gause_bayes.experiment.parameters import VARIABLES, Parameters
from gause_bayes.model.families import DISTRIBUTIONS
from gause_bayes.model.model import as_model
from gause_bayes.model.noise import NOISES
from gause_bayes.prediction.counts import expected_counts
from gause_bayes.problem.problem import make_problem
from gause_bayes.solver.kernels import fastest_kernel

P, compiled_density = gb.Prior, compiled(log_posterior)
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore:A second optimum")


@pytest.fixture(autouse=True)
def _uncompiled():
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield


def tubes(names=("x", "y"), cultures=("alone", "both"), time_unit=1, units=(1, 1)):
    """Two cultures, with zeros, a gap, a repeated time, and a species that is seen only late."""
    table = pd.DataFrame(
        {
            "culture": np.repeat(cultures, [6, 8]),
            "time": np.array([1, 2, 4, 4, 7, 9, 0, 1, 2, 3, 5, 6, 8, 12]) * time_unit,
            names[0]: np.array([3, 9, 41, 36, 88, 97, 4, 0, 20, 38, np.nan, 66, 58, 51]) * units[0],
            names[1]: np.array([*[np.nan] * 6, 0, 0, 2, 5, 14, 22, 31, 42]) * units[1],
        }
    )
    return gb.read(table, time="time", culture="culture", species=list(names))


class Pair:
    """The two forms of one posterior, and the map from a position to PyMC's coordinates."""

    def __init__(self, data, model):
        self.built = gb.build_pymc_model(data, model)
        self.posterior = resolve_repeatably(data, model).target
        variables = self.built.free_RVs
        values = {variable: variable.type() for variable in variables}
        moved = [
            self.built.rvs_to_transforms[x].forward(values[x], *x.owner.inputs) for x in values
        ]
        self.forward = pytensor.function([*values.values()], clone_replace(moved, values))

    def positions(self, count):
        rng = np.random.default_rng(0)
        best = find_modes(self.posterior, rng)[0]
        self.posterior = target = self.posterior.guided(best.guide)
        density, shocks = Density(target, best.plain), target.dimension - target.size
        spread = 1 / np.sqrt(np.append(np.diag(best.precision), np.ones(shocks)).clip(4))
        centre = np.pad(best.coordinates, (0, shocks))
        while count:
            if density(centre + spread * rng.standard_normal(len(spread)))[0] > -np.inf:
                count -= 1
                yield density.result[: target.dimension].copy()

    def ours(self, position):
        """The compiled density, and the parameters in the user's units."""
        packed = self.posterior.packed
        shocks = np.empty(len(packed.shocks))
        solver, gradient = fastest_kernel(packed.layout, packed.schedule), np.empty(len(position))
        value = compiled_density(packed, solver, position, gradient, shocks, True, True)
        return value, self.posterior.parameters(np.append(position, shocks)[None])

    def coordinates(self, position):
        target = self.posterior
        values = free_values(target.problem, target.priors, self.ours(position)[1])
        return self.forward(*(values[variable.name][0] for variable in self.built.free_RVs))

    def point(self, position):
        names = [value.name for value in self.built.value_vars]
        return dict(zip(names, self.coordinates(position), strict=True))

    def jacobian(self, position):
        def flat(at):
            return np.concatenate(self.coordinates(at))

        steps = np.diag(1e-5 * np.abs(position).clip(1e-3, 1))
        return np.array([(flat(position + h) - flat(position - h)) / (2 * h.sum()) for h in steps])


class NonlinearPair(Pair):
    """Through the density that fits use, in coordinates that change nothing."""

    def ours(self, position):
        density = Density(self.posterior, identity_transport(self.posterior))
        return density(position)[0], self.posterior.parameters(density.result[None])


def check_same_posterior(data, model, gradient=False, kind=Pair):
    model = as_model(model)
    pair = kind(data, model)
    built, named = pair.built, pair.built.deterministics
    outputs = [built.logp(), *built.logp(built["abundance"], sum=False)]
    outputs += built.replace_rvs_by_values(named)
    evaluate, gaps, heights = built.compile_fn(outputs, inputs=built.value_vars), [], []
    for position in pair.positions(4):
        (ours, found), (theirs, each, *values) = pair.ours(position), evaluate(pair.point(position))
        gaps.append(theirs + np.linalg.slogdet(pair.jacobian(position))[1] - ours)
        heights.append(ours)
        likelihood = expected_counts(pair.posterior.problem, found).log_likelihood()[0]
        np.testing.assert_allclose(each, likelihood, atol=1e-3, rtol=1e-4)
        values = {variable.name: value for variable, value in zip(named, values, strict=True)}
        for field, array in found.arrays().items():
            if array.size and not (model.equations and field in ("r", "A")):
                np.testing.assert_allclose(values[VARIABLES[field][0]], array[0], rtol=1e-9)
    assert np.ptp(gaps) < 1e-5 < 0.1 < np.ptp(heights)
    if gradient:
        point = pair.point(position)
        way = {name: np.cos(np.arange(len(value)) + len(name)) for name, value in point.items()}
        ends = [evaluate({k: point[k] + h * way[k] for k in way})[0] for h in (1e-4, -1e-4)]
        slope = built.compile_dlogp()(point) @ np.concatenate(list(way.values()))
        assert slope == pytest.approx((ends[0] - ends[1]) / 2e-4, rel=1e-3, abs=1e-3)
    return pair


@pytest.mark.parametrize("name", NOISES)
def test_every_noise_with_zeros_pulses_and_a_sampled_fraction(name):
    pulses = [gb.Pulse(1.5, "y"), gb.Pulse(4, "x", 30), gb.Pulse(6, "x", culture="both")]
    model = gb.Model.plain("competition", noise=name, sampled_fraction=0.25, pulses=pulses)
    gradient = name in ("lognormal", "student_t", "negative_binomial")
    check_same_posterior(tubes(), model, gradient)


@pytest.mark.parametrize("name", ["lognormal", "negative_binomial"])
def test_process_noise(name):
    model = gb.Model.plain(
        "competition", noise=name, process_noise=True, pulses=[gb.Pulse(1.5, "y", 1)]
    )
    check_same_posterior(tubes(), model, gradient=name == "lognormal")


def test_the_default_error_model():
    model = gb.Model("competition", noise="power", process_noise=True, replicates="different")
    check_same_posterior(tubes(), model, gradient=True)


FAMILIES = [
    *(P("Beta", alpha=2, beta=3), P("Beta", mu=0.4, sigma=0.2), P("Beta", alpha=1, beta=1)),
    *(P("Cauchy", alpha=1, beta=0.1), P("ChiSquared", nu=3), P("Gumbel", mu=0.7, beta=0.4)),
    *(P("Exponential", lam=2), P("Exponential", scale=0.7), P("HalfCauchy", beta=0.6)),
    *(P("Gamma", alpha=3, beta=2), P("Gamma", mu=0.8, sigma=0.5), P("Laplace", mu=1, b=0.3)),
    *(P("HalfNormal", sigma=0.8), P("HalfNormal", tau=3), P("Logistic", mu=1, s=0.3)),
    *(P("HalfStudentT", nu=3, sigma=0.7), P("HalfStudentT", nu=5, lam=3)),
    *(P("InverseGamma", alpha=3, beta=2), P("InverseGamma", mu=0.8, sigma=0.5)),
    *(P("LogNormal", mu=-0.3, sigma=0.6), P("LogNormal", mu=0.2, tau=3), P("LogNormal")),
    *(P("Normal", mu=1, sigma=0.5), P("Normal", mu=1, tau=5), P("Pareto", alpha=1.5, m=0.1)),
    *(P("StudentT", nu=4, mu=1, sigma=0.3), P("StudentT", nu=6, mu=1, lam=9)),
    *(P("TruncatedNormal", mu=1, sigma=0.5, lower=0), P("TruncatedNormal", mu=2, upper=3)),
    *(P("TruncatedNormal", mu=0.3, sigma=0.5, lower=0.1, upper=2), P("Wald", mu=0.8, lam=2)),
    *(P("Uniform", lower=0.1, upper=3), P("Uniform", lower=-0.1, upper=3), P("Wald", mu=0.8)),
    *(P("Weibull", alpha=1.7, beta=0.9), P("InverseGamma", alpha=2)),
]


def test_no_family_is_left_out():
    assert {prior.name for prior in FAMILIES} == set(DISTRIBUTIONS)


@pytest.mark.parametrize("first", range(0, len(FAMILIES), 9))
def test_every_family_of_prior(first):
    labels = ["r[x]", "r[y]", "K[x]", "a[y,y]", "alpha[x,y]", "a[y,x]", "sigma[x]", "sigma[y]"]
    priors = dict(zip([*labels, "N0[x]"], FAMILIES[first : first + 9], strict=True))
    model = gb.Model.plain("competition", priors=priors, noise="lognormal")
    check_same_posterior(tubes(units=(0.01, 0.01)), model)


def test_priors_on_capacities_and_coefficients_of_either_fixed_sign():
    priors = {"K": P.between(30, 200), "alpha": P("Gamma", alpha=2, beta=4)}
    model = gb.Model.plain("competition", signs={"a[y,x]": 1}, priors=priors, detection_limit=1.5)
    check_same_posterior(tubes(), model)


def test_a_prior_on_a_coefficient_of_free_sign():
    priors = {"alpha[x,y]": P("Normal", mu=0.8, sigma=0.3)}
    check_same_posterior(
        tubes(), gb.Model.plain("competition", signs={"a[x,y]": "free"}, priors=priors)
    )


def test_free_signs_and_terms_held_at_zero():
    priors = {
        "r[x]": P("Gumbel", mu=0.5, beta=1),
        "r[y]": P("TruncatedNormal", mu=0, sigma=1, upper=2),
        "a[x,y]": P("Uniform", lower=-0.05, upper=0.02),
    }
    model = gb.Model.plain("free", signs={"a[y,x]": 0, "a[y,y]": "free"}, priors=priors)
    check_same_posterior(tubes(), model)


@pytest.mark.parametrize(
    "options",
    [
        {"fixed": {"K[x]": 90, "alpha[y,x]": 0.3, "sigma[y]": 0.5, "N0[x]": "first"}},
        {"fixed": {"r[x]": 0.9, "a[y,y]": -0.02}, "priors": {"K[x]": P.between(30, 200)}},
        {"fixed": {"K": 80, "N0[both,x]": 2}, "priors": {"alpha": P("HalfNormal")}, "start": -1},
        {"fixed": {"process_sigma[x]": 0.1}, "process_noise": True, "start": -2.5},
        {"fixed": {"pulse": 3, "a[x,y]": 0}, "pulses": [gb.Pulse(1.5, "y")]},
    ],
)
def test_fixed_values_and_an_early_start(options):
    check_same_posterior(tubes(), gb.Model.plain("competition", **options), gradient=True)


def test_odd_names_and_extreme_units():
    names, cultures = ("cells/mL, $x$", "β::[2]:"), ("a/b", "_log__")
    data = tubes(names, cultures, time_unit=86400, units=(1e7, 1e-4))
    built = check_same_posterior(data, gb.Model.plain("predation", noise="normal")).built
    assert built.coords["species"] == built.coords["effect_of"] == names
    assert built.coords["culture"] == cultures
    for name, dims in (VARIABLES[field] for field in ("r", "A", "N0", "sigma")):
        assert tuple(built.named_vars_to_dims[name]) == dims


def test_the_jitter_stays_near_the_optimum_of_cycling_data():
    built = gb.build_pymc_model(gb.datasets.load("hare_lynx"), "predation")
    start, logp, rng = built.initial_point(), built.compile_logp(), np.random.default_rng(0)
    size = sum(map(len, start.values()))
    drops = [
        logp(start) - logp({k: v + rng.uniform(-1, 1, len(v)) for k, v in start.items()})
        for _ in range(30)
    ]
    # A draw of a Gaussian posterior lies about size / 2 below its peak.
    assert 0.1 < np.mean(drops) < size / 2
    assert min(drops) > -1


def test_an_optimum_against_a_bound_gives_a_start():
    model = gb.Model.plain("logistic", priors={"K": P("Uniform", lower=100, upper=500)})
    built = gb.build_pymc_model(gb.datasets.load("yeast"), model)
    assert np.isfinite(built.compile_logp()(built.initial_point()))


def test_auto_chooses_a_kind():
    built = gb.build_pymc_model(gb.datasets.load("hare_lynx"))
    assert (np.sign(pm.draw(built["a"], random_seed=1)) == [[-1, -1], [1, -1]]).all()


def test_a_rival_optimum_gives_a_warning(monkeypatch):
    data = gb.datasets.load("yeast")
    found = pymc_model.resolve_repeatably(data, gb.Model.plain("logistic"))
    best = found.optima[0]
    rival = replace(
        best, log_density=best.log_density - np.log(4), log_mass=best.log_mass - np.log(4)
    )
    torn = replace(found, optima=[best, rival])
    monkeypatch.setattr(pymc_model, "resolve_repeatably", lambda *_: torn)
    with pytest.warns(gb.FitWarning, match="25% of the weight"):
        gb.build_pymc_model(data)


@pytest.mark.slow
def test_a_learnt_prior(five_species):
    model = gb.Model.plain(
        "free", fixed={"N0": "first"}, priors={"shrinkage[mean]": P("Laplace", mu=0, b=0.01)}
    )
    check_same_posterior(five_species[1], model)


def test_prior_draws_follow_the_priors():
    priors = {"r": P("Normal", mu=1, sigma=0.6), "K": P.between(300, 900)}
    with gb.build_pymc_model(gb.datasets.load("yeast"), gb.Model.plain("logistic", priors=priors)):
        drawn = pm.sample_prior_predictive(300, random_seed=1)
    r, K = (drawn.prior[name].values.ravel() for name in ("r", "K"))
    assert stats.kstest(r, stats.truncnorm(-1 / 0.6, np.inf, 1, 0.6).cdf).pvalue > 1e-3
    assert stats.kstest(K, stats.lognorm(np.log(3) / 3.92, 0, np.sqrt(300 * 900)).cdf).pvalue > 1e-3
    assert drawn.prior_predictive["abundance"].dims == ("chain", "draw", "observation")


@pytest.mark.parametrize("name", NOISES)
def test_new_counts_follow_the_likelihood(name):
    data, model = tubes(), gb.Model.plain("competition", noise=name)
    sigma = {"normal": 4.0, "student_t": 4.0}.get(name, 0.5)
    values = {"r": [1, 0.7], "a": [[-0.01, -0.01], [-0.002, -0.02]], "N0": [[3.0, 0], [4, 0.5]]}
    values |= {"sigma": [sigma, sigma]} if name != "poisson" else {}
    values = {key: np.array(value) for key, value in values.items()}
    fixed = pm.do(gb.build_pymc_model(data, model), values)
    drawn = pm.draw(fixed["abundance"], 150, random_seed=1)
    arrays = [value[None] for value in values.values()]
    counts = expected_counts(
        make_problem(data, model), Parameters(*arrays[:3], np.zeros((1, 0)), *arrays[3:])
    )
    rng = np.random.default_rng(0)
    residuals = [
        counts.likelihood.residuals(row, counts.counts, counts.sigma, rng) for row in drawn
    ]
    assert (drawn == 0).any()
    assert stats.kstest(np.ravel(residuals), "norm").pvalue > 1e-3


@pytest.mark.parametrize("name", ["sqrt", "negative_binomial"])
def test_a_blow_up_is_rejected_and_draws_no_counts(name):
    built = gb.build_pymc_model(tubes(), gb.Model.plain("competition", noise=name))
    wild = pm.do(built, {"a": np.array([[0.0, 1], [1, 0]]), "r": np.ones(2)})
    assert wild.compile_logp()(wild.initial_point()) == -np.inf
    assert np.isnan(pm.draw(wild["abundance"], random_seed=1)[-1])


def test_a_pickled_model_samples_and_gives_predictions_and_log_likelihood():
    data, model = gb.datasets.load("yeast"), gb.Model.plain("logistic", noise="normal")
    with cloudpickle.loads(cloudpickle.dumps(gb.build_pymc_model(data, model))):
        options = {"progressbar": False, "random_seed": 1}
        idata = pm.sample(
            15, tune=15, chains=1, step=pm.NUTS(max_treedepth=3, early_max_treedepth=3), **options
        )
        pm.compute_log_likelihood(idata, progressbar=False)
        new = pm.sample_posterior_predictive(idata, **options).posterior_predictive["abundance"]
    # The textbook fit of Carlson's yeast.
    assert idata.posterior["K"].median() == pytest.approx(665, rel=0.02)
    r, a, N0, sigma = (idata.posterior[v].values.reshape(-1, 1) for v in ("r", "a", "N0", "sigma"))
    table = data.to_frame()
    curve = -r / a / (1 - (r / a / N0 + 1) * np.exp(-r * (table.time.values - table.time[0])))
    expected = stats.norm.logpdf(table.abundance.values, curve, sigma)
    np.testing.assert_allclose(idata.log_likelihood["abundance"][0], expected, atol=1e-3)
    assert np.std((new.values[0] - curve) / sigma) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(
    ("kind", "vary", "options"),
    [
        (
            "competition",
            {"r": "treatment + (1|culture)", "alpha": "treatment", "K": "(1|treatment)"},
            {},
        ),
        ("competition", {"N0": "(1|culture)", "sigma": "treatment"}, {"fixed": {"N0[y]:sd": 0.5}}),
        ("free", {"r": "treatment", "a[x,y]": "(1|culture)"}, {"noise": "lognormal"}),
        ("competition", {"K[x]": "(1|culture)"}, {"process_noise": True}),
    ],
)
def test_treatments_and_replicates(warmed_rivals, kind, vary, options):
    table = (
        warmed_rivals.select(["cold0", "cold2", "warm2", "warm3"]).to_frame().query("time % 4 == 0")
    )
    data = gb.read(table, attributes=warmed_rivals.attributes)
    check_same_posterior(data, gb.Model.plain(kind, vary=vary, **options), gradient=True)


def measured(scale=1, **options):
    """The tubes, with a total, an error and a counted fraction beside some of the counts."""
    table = (
        tubes().to_frame().pivot_table("abundance", ["culture", "time"], "species").reset_index()
    )
    table[["x", "y"]] = table[["x", "y"]].round() * scale
    table["OD"] = (table.x + table.y.fillna(0) + 5).where(table.index % 3 > 0)
    table["se"], table["part"] = (
        np.resize([2, np.nan, 5], len(table)),
        np.resize([1, 0.8], len(table)),
    )
    table = table[table.x.fillna(0) + table.y.fillna(0) > 0]
    return gb.read(table, time="time", culture="culture", species=["x", "y"], **options)


DONE = {
    "transfers": [gb.Transfer([0, 3, 4.5], 0.5), gb.Transfer(6, 0.7, species="y")],
    "dilution": 0.05,
    "perturbations": [gb.Perturbation("drug", 2, 5), gb.Perturbation("heat", 4, 7, "both")],
    "pulses": [gb.Pulse(3, "x")],
}
REAL_PROTOCOLS = {
    "events": ({}, DONE | {"vary": {"r[x]": "C(culture)"}}),
    "events and shocks": ({}, DONE | {"process_noise": True}),
    "totals and blanks": (
        {"total": "OD", "present": ["x", "y"], "fraction": "part"},
        {"baseline": {"total": True, "x": 1}, "noise": {"x": "poisson", "total": "lognormal"}},
    ),
    "totals and powers": ({"total": "OD", "sd": "se"}, {"noise": "power", "baseline": True}),
    "known errors": ({"sd": "se"}, {"noise": {"y": "lognormal"}, "baseline": True}),
    "stepwise": ({}, DONE | {"process_noise": "stepwise"}),
    "reads": ({"relative": True, "total": "OD"}, {"process_noise": True}),
    "curved reads": ({"relative": True}, {"process_noise": True, "growth": "theta"}),
    "shares": ({"relative": True, "scale": 0.37}, {}),
    "log shares": ({"relative": True, "scale": 0.37, "total": "OD"}, {"noise": "lognormal"}),
}


@pytest.mark.parametrize("name", REAL_PROTOCOLS)
@pytest.mark.slow
def test_real_protocols(name):
    reading, options = REAL_PROTOCOLS[name]
    pair = check_same_posterior(measured(**reading), gb.Model.plain("competition", **options), True)
    drawn = pm.draw(pair.built["abundance"], random_seed=1)
    assert drawn.shape == (len(pair.posterior.problem.measurements),) and not (drawn < 0).any()
    target = pair.posterior.with_sigma_modes()
    exact = replace(target, packed=target.packed._replace(tolerance=1e-12))
    peak = find_modes(pair.posterior, np.random.default_rng(0))[0]
    density, at = Density(exact, peak.plain), peak.coordinates + 0.02
    slopes = [density(at + h)[0] - density(at - h)[0] for h in 1e-5 * np.eye(len(at))]
    np.testing.assert_allclose(density(at)[1], np.divide(slopes, 2e-5), rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"response": "hill", "growth": "theta", "lag": True, "dilution": 0.05},
        {"response": "hill", "priors": {"a[x,y]": P.between(1e-3, 0.1), "e": P.between(0.1, 2)}},
        {"response": "holling3", "process_noise": True, "fixed": {"r[y]": -0.1}},
        {"response": "holling2", "lag": True, "vary": {"h": "(1|culture)", "lag": "culture"}},
    ],
)
def test_nonlinear_equations(options):
    table = tubes().to_frame()
    more = table[table.culture == "both"].assign(
        culture="again", abundance=lambda x: x.abundance * 2
    )
    data = gb.read(pd.concat([table, more]))
    check_same_posterior(
        data, gb.Model.plain("predation", **options), "lag" in options, NonlinearPair
    )


TYPED = gb.Equations("""
    dx/dt = r * x * (1 - x / K) - sigma * x
    dfood/dt = sigma * x - a * food
    y = 20 + change(food)
    ratio = r / sigma
""")


@pytest.mark.parametrize(
    "options", [{}, {"process_noise": True, "vary": {"K": "culture"}, "signs": {"a": "free"}}]
)
def test_the_users_equations(options):
    model = gb.Model.plain(TYPED, fixed={"N0[food]": 0}, **options)
    check_same_posterior(tubes(), model, gradient=True, kind=NonlinearPair)


def test_do_on_a_parameter_of_the_users_moves_what_follows_from_it():
    built = gb.build_pymc_model(tubes(), gb.Model.plain(TYPED, fixed={"N0[food]": 0}))
    changed = pm.do(built, {"r": 3.0, "sigma_parameter": 0.5})
    ratio, parameters = pm.draw([changed["ratio"], changed["parameter"]], random_seed=0)
    assert (ratio, parameters[0], parameters[2]) == (6, 3, 0.5)
