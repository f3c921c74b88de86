"""The checks of a fit of the user's equations, on data whose faults are known."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import odeint

import gause_bayes as gb
from gause_bayes.bayes.checks.sensitivity import against_priors
from gause_bayes.checks.identifiability import effects_near_zero
from gause_bayes.checks.linearisation import linearise
from gause_bayes.checks.residuals import process_noise
from gause_bayes.checks.series import absent_species
from gause_bayes.checks.stiffness import stiffness
from gause_bayes.problem.priors import priors_in_force
from gause_bayes.problem.problem import curve_problem, make_problem

pytestmark = pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")

TIMES = np.arange(25.0)
LOGISTIC = "dN/dt = r * N * (1 - N / K)"
SIR = "dS/dt = -beta * S * I \n dI/dt = beta * S * I - gamma * I \n"


def logistic(r=0.5, K=100, start=3):
    return K / (1 + (K / start - 1) * np.exp(-r * TIMES))


def infected():
    def rates(y, _):
        return -0.001 * y[0] * y[1], 0.001 * y[0] * y[1] - 0.3 * y[1]

    return odeint(rates, [1000, 2], TIMES)[:, 1]


def read(column, *curves, sd=0.04, **attributes):
    """A culture for each curve, with lognormal noise."""
    rng = np.random.default_rng(1)
    tables = [
        pd.DataFrame(
            {"time": TIMES, "jar": f"j{c}", column: curve * rng.lognormal(0, sd, 25)}
        ).assign(**{name: values[c] for name, values in attributes.items()})
        for c, curve in enumerate(curves)
    ]
    options = {"attributes": list(attributes)} if attributes else {}
    return gb.read(pd.concat(tables), time="time", culture="jar", species=[column], **options)


def least_squares(data, text, **options):
    return gb.fit_least_squares(data, gb.Model.plain(gb.Equations(text), **options))


def bayes(data, text, **options):
    model = gb.Model.plain(gb.Equations(text), **options)
    return gb.fit_bayes(data, model, chains=2, draws=300, retries=0, seed=1)


def figures(fit):
    return {finding.code: finding.figures for finding in fit.notes + fit.warnings}


def marked(fit):
    rows = fit.summary()
    return set(rows.index[rows["uninformed" if "uninformed" in rows else "undetermined"]])


@pytest.mark.parametrize("method", [least_squares, bayes])
@pytest.mark.parametrize(
    ("column", "curve", "text", "combinations", "labels"),
    [
        pytest.param("I", infected, SIR + "days = 1 / gamma", None, set(), id="identifiable"),
        pytest.param(
            "cases",
            infected,
            SIR + "cases = rho * I \n known = beta / rho \n unknown = beta / gamma",
            ["beta / rho", "beta × N0[S]", "beta × N0[I]"],
            {"beta", "rho", "N0[S]", "N0[I]", "unknown"},
            id="products",
        ),
        pytest.param(
            "N",
            logistic,
            "dN/dt = (b - d) * N - c * N^2 \n K = (b - d) / c",
            ["b − d"],
            {"b", "d"},
            id="difference",
        ),
    ],
)
def test_combinations_known_by_algebra(method, column, curve, text, combinations, labels):
    fit = method(read(column, curve()), text)
    assert figures(fit).get("not_identifiable", {}).get("combinations") == combinations
    assert marked(fit) == labels


@pytest.mark.parametrize(
    ("text", "combinations", "labels"),
    [
        ("dN/dt = (a + b) * N * (1 - N / K)", ["a + b"], ["a", "b"]),
        ("dN/dt = a * b^2 * N * (1 - N / K)", ["a × b^2"], ["a", "b"]),
        ("dN/dt = (a + sqrt(b)) * N * (1 - N / K)", [], ["a", "b"]),
        (LOGISTIC + "\n dW/dt = w * N", [], ["w", "N0[W]"]),
    ],
)
def test_other_shapes_of_combination(text, combinations, labels):
    found = figures(least_squares(read("N", logistic()), text))["not_identifiable"]
    assert (found["combinations"], found["labels"]) == (combinations, labels)


def test_a_hidden_resource_has_no_height_until_its_start_is_fixed():
    data, text = read("N", logistic()), "dR/dt = -a * R * N \n dN/dt = e * a * R * N"
    fit = least_squares(data, text)
    assert figures(fit)["not_identifiable"]["combinations"] == ["e × N0[R]"]
    assert np.isfinite(fit.predict(times=[5]).set_index("species").upper).to_dict() == {
        "N": True,
        "R": False,
    }
    mended = least_squares(data, text, fixed={"N0[R]": 97})
    assert not marked(mended)
    assert mended.summary().estimate["e"] == pytest.approx(1, rel=0.05)


def test_a_posterior_names_a_ratio_that_is_known_better_than_its_parts():
    text = "dN/dt = v * (200 - N) / (h + 200 - N) * N \n affinity = v / h"
    fit = bayes(read("N", logistic(K=200), sd=0.08), text)
    assert figures(fit)["weakly_identified"]["combinations"] == ["v / h"]
    assert marked(fit) == {"v", "h"}


@pytest.mark.slow
def test_stiff_equations_warn_and_the_remedy_works():
    data, text = read("N", logistic()), "dN/dt = r * N * (1 - F / K) \n dF/dt = k * (N - F)"
    fit = least_squares(data, text, fixed={"N0[F]": 3, "k": 1800})
    stiff = figures(fit)["stiff"]
    assert stiff["labels"] == ["k"]
    mended = least_squares(data, text, **stiff["suggestions"][0])
    assert "stiff" not in figures(mended)
    assert mended.estimates == pytest.approx(fit.estimates, rel=0.02)


def test_draws_near_the_limit_of_steps_warn():

    equations = gb.Equations("dN/dt = r * N * (1 - F / K) \n dF/dt = (N - F) / delay")
    problem = curve_problem(read("N", logistic()), gb.Model.plain(equations, fixed={"N0[F]": 3}))

    def warnings_at(delays):
        points = problem.table.point_of([[0.5, 100, delay, 3] for delay in delays])
        return stiffness(problem, problem.table.parameters(points)).warnings

    assert not warnings_at(np.geomspace(0.02, 1, 40))
    (finding,) = warnings_at(np.geomspace(1 / 1800, 1, 40))
    assert finding.figures["suggestions"][0]["fixed"]["delay"] == pytest.approx(10 / 1800, rel=0.05)


def test_cultures_that_disagree_name_the_users_parameter():
    warm = [0, 0, 0, 1, 1, 1]
    data = read("N", *(logistic(K=100 + 50 * x) for x in warm), warm=warm)
    text = "dN/dt = K * N * (1 - N / sigma)"
    (suggestion,) = figures(least_squares(data, text))["cultures_disagree"]["suggestions"]
    assert suggestion == {"vary": {"sigma": "warm"}}
    assert "cultures_disagree" not in figures(least_squares(data, text, **suggestion))


def test_process_noise_is_found():
    rng, curves = np.random.default_rng(0), np.full((4, 25), 3.0)
    for t in range(1, 25):
        grown = 100 / (1 + (100 / curves[:, t - 1] - 1) * np.exp(-0.9))
        curves[:, t] = grown * rng.lognormal(0, 0.15, 4)

    data, wider = read("N", *curves, sd=0.02), []
    for kind in (gb.Equations("dN/dt = N * (r - a * N)"), "logistic"):
        fit = gb.fit_least_squares(data, kind)
        findings = process_noise(linearise(fit.record.problem, fit.parameters))
        wider += [x.figures["wider"] for x in findings.notes + findings.warnings]
    assert wider[0] == pytest.approx(wider[1], rel=0.02)


def test_a_blank_is_found_and_its_remedy_works():
    data = read("N", logistic(start=0.05) + 15, sd=0.02)
    (suggestion,) = figures(least_squares(data, LOGISTIC))["blank"]["suggestions"]
    mended = least_squares(data, LOGISTIC, **suggestion).summary()
    assert mended.estimate["baseline[N]"] == pytest.approx(15, rel=0.1)


def test_flat_series_warn():
    data = read("N", 50 + (-1) ** np.arange(25), sd=0)
    assert "flat_series" in figures(least_squares(data, LOGISTIC))


@pytest.mark.parametrize(
    ("label", "median"), [("K", 30), ("K", 300), ("N0[N]", 30)], ids=["above", "below", "start"]
)
def test_a_conflict_with_either_tail_of_a_prior(label, median):
    prior = gb.Prior("LogNormal", mu=np.log(median), sigma=0.25)
    fixed = {"sigma[N]": 0.04}
    fit = bayes(
        read("N", logistic()), LOGISTIC, priors={label: prior}, fixed=fixed, noise="lognormal"
    )
    assert figures(fit)["prior_conflict"]["labels"] == [label]


def test_a_small_value_is_no_conflict_with_a_prior_that_is_highest_at_zero():
    def conflicts(prior):
        model = gb.Model.plain(gb.Equations(LOGISTIC), priors={"r": prior})
        problem = make_problem(read("N", logistic()), model)
        values = np.random.default_rng(0).lognormal(np.log([0.5, 100, 3, 0.2]), 0.02, (100, 4))
        draws = problem.table.parameters(problem.table.point_of(values))
        return against_priors(problem, priors_in_force(problem), draws, None).warnings

    assert not conflicts(gb.Prior("HalfCauchy", beta=5000))
    assert conflicts(gb.Prior("LogNormal", mu=np.log(5000), sigma=2))


def test_only_an_interval_that_trails_off_toward_zero_may_be_zero():
    problem = curve_problem(read("N", logistic()), gb.Model.plain(gb.Equations(LOGISTIC + " + m")))
    limits = {"m": [0.01, 0.5, 1.5], "r": [0.05, 0.5, 5], "K": [15, 100, 9000]}
    summary = pd.DataFrame(limits, ["lower", "estimate", "upper"]).T
    assert [x.figures["labels"] for x in effects_near_zero(problem, summary).notes] == [["m"]]


def test_a_state_that_can_fill_is_not_called_absent():
    equations = gb.Equations("dN/dt = r * N \n dP/dt = a * N * P \n dW/dt = w * N \n dM/dt = r * M")
    table = pd.DataFrame({"time": TIMES} | dict.fromkeys("NPWM", logistic()))
    both = pd.concat([table.assign(jar="full"), table.assign(jar="bare", P=0, W=0)])
    problem = curve_problem(
        gb.read(both, time="time", culture="jar", species=list("NPWM")), gb.Model.plain(equations)
    )
    (finding,) = absent_species(problem.data, problem.design.system).notes
    assert finding.figures["cultures"] == {"P": ["bare"]}


def test_the_one_parameter_that_differs_between_chemostats_is_named():
    def consumers(D, v):
        def rates(y, _):
            growth = v * y[0] / (20 + y[0]) * y[1]
            return D * (100 - y[0]) - growth / 2, growth - D * y[1]

        return odeint(rates, [100, 3], TIMES)[:, 1]

    flows = [0.1, 0.1, 0.3, 0.3, 0.5, 0.5]
    data = read("N", *map(consumers, flows, [0.8, 1.2, 1.2, 0.85, 0.9, 1.25]), D=flows)
    text = "g = v * R / (h + R) * N \n dR/dt = D * (100 - R) - g / Y \n dN/dt = g - D * N"
    fit = least_squares(data, text, fixed={"N0[R]": 100})
    assert figures(fit)["cultures_disagree"]["groups"] == ["v"]
