import html
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gause_bayes as gb
from gause_bayes.base.findings import Finding
from gause_bayes.bayes.checks.diagnostics import Diagnostics
from gause_bayes.bayes.draws import USER
from gause_bayes.equations.forms import FORMS
from gause_bayes.problem.priors import draw_prior, priors_in_force
from gause_bayes.problem.problem import make_problem
from gause_bayes.report.tables import glossary

pytestmark = pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")
POND = gb.Community([1, -0.4], [[-0.005, -0.05], [0.01, -0.01]], ["hare", "lynx"])


def cited_and_listed(text):
    paragraph, references = text.split("\n\n")
    cited = re.findall(r"([A-Z][\w-]+)(?: and [A-Z]\w+| et al\.)? (\d{4})[;)]", paragraph)
    return set(cited), set(re.findall(r"^([\w-]+),.*?\((\d{4})\)", references, re.MULTILINE))


def test_a_posterior_states_its_own_model_priors_and_failed_checks(written_down):
    done = {"transfers": [gb.Transfer([4, 8], 0.5)], "pulses": [gb.Pulse(3, "lynx", 2)]}
    data = gb.simulate(POND, [30, 4], range(12), noise="poisson", seed=0, **done)
    priors = {"r[hare]": gb.Prior("HalfNormal", sigma=3)}
    fixed = {"N0[hare]": "first", "h": 0.1}
    model = gb.Model.plain(
        "predation", response="holling2", noise="poisson", priors=priors, fixed=fixed, **done
    )
    problem = make_problem(data, model)
    draws = draw_prior(problem, priors_in_force(problem), 20, np.random.default_rng(0))
    failed = Diagnostics(1.2, 30, 40, 3, ["The chains disagree."])
    post = written_down(data, model, draws, 2, diagnostics=failed)
    text = post.methods()
    for part in (
        "23 counts of 2 species in 1 culture, from time 0 to 11",  # One of 24 is a start.
        "predation, with hare as the prey",
        "type II (Holling 1959)",
        "pulse: 2 of lynx at time 3; transfer: 0.5 is kept at time 4, 8",
        "h = 0.1",
        "Of 2 starts N0, 1 ",
        "count ~ Poisson(N)",
        "specified were: r[hare] ~ HalfNormal(sigma=3).",
        f"r[lynx] ~ {post.priors['r[lynx]']}",
        "2 chains of 10 draws",
        "FAILED them: largest R-hat 1.200, smallest bulk ESS 30 and tail ESS 40, 3 divergences",
    ):
        assert part in text
    assert not re.search("passed|Baranyi|censored|shocks", text)
    cited, listed = cited_and_listed(text)
    assert cited == listed > {("Holling", "1959"), ("Vehtari", "2021")}


def test_each_classical_method_tells_its_own_story():
    yeast = gb.datasets.load("yeast")
    frame, squares = yeast.to_frame(), gb.fit_least_squares(yeast)
    wrapper = gb.gauser.gause_wrapper(frame.time, frame[["abundance"]], doplot=False)
    for fit, expected in [
        (squares, f"minimised from {squares.starts} starts, of which {squares.hits} reached"),
        (replace(squares, converged=False), "did NOT converge"),
        (gb.fit_regression(yeast), "over 18 steps"),
        (gb.fit_regression(gb.datasets.load("hare_lynx")), "chosen from the same data"),
        (gb.gause.parabola(yeast), "a parabola of slope against N"),
        (gb.compare(wrapper).fits["gauseR"], "gause_wrapper"),
    ]:
        text = fit.methods()
        assert expected in text
        assert not re.search("prior|sampler|nutpie", text)
        cited, listed = cited_and_listed(text)
        assert cited == listed


def test_a_loaded_fit_has_the_versions_of_its_file_and_the_report_agrees(tmp_path):
    fit = replace(gb.fit_least_squares(gb.datasets.load("yeast")), made_with={"numpy": "0.9"})
    fit.save(tmp_path / "fit.nc")
    loaded = gb.load(tmp_path / "fit.nc")
    assert "Software: NumPy 0.9.\n" in loaded.methods() == fit.methods()
    loaded.report(tmp_path / "report.html")
    page = html.unescape((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert all(line in page for line in loaded.methods().splitlines())


def test_a_regression_counts_the_steps_of_each_species():
    pelts = gb.datasets.load("hare_lynx")  # 21 years
    assert "over 20 steps" in gb.fit_regression(pelts).methods()
    frame = pelts.to_frame()
    frame.loc[(frame.species == "lynx") & (frame.time == 1920), "abundance"] = 0
    assert "over 19 to 20 steps" in gb.fit_regression(gb.read(frame)).methods()


def test_a_kind_that_follows_from_the_design_was_not_chosen_from_the_counts(five_species):
    apart = gb.datasets.load("paramecium").select(["aurelia_alone", "caudatum_alone"])
    for data, signs in ((five_species[1], "a free community"), (apart, "logistic growth")):
        text = gb.fit_regression(data).methods()
        assert signs in text
        assert "chosen from" not in text


@pytest.fixture
def from_the_prior(written_down):
    def make(model):
        data = gb.datasets.load("hare_lynx")
        problem = make_problem(data, model)
        draws = draw_prior(problem, priors_in_force(problem), 20, np.random.default_rng(0))
        return written_down(data, model, draws, 2)

    return make


def test_runs_that_were_discarded_or_lengthened_are_told(from_the_prior):
    notes = tuple(Finding(code, "x") for code in ("run_discarded", "run_extended", "run_extended"))
    text = replace(from_the_prior(gb.Model.plain("predation")), notes=notes).methods()
    assert "1 had failed the checks and been discarded" in text
    assert "doubled in length 2 times" in text


@pytest.mark.parametrize("response", ["holling2", "holling3", "hill"])
def test_a_prior_on_the_attack_rate_at_the_mean_is_explained(from_the_prior, response):
    text = from_the_prior(gb.Model.plain("predation", response=response)).methods()
    assert ("a_at_mean ~" in text) == ("a_at_mean is a times" in text) == (response != "holling2")


def test_shocks_are_told_under_a_likelihood_of_the_user(from_the_prior):
    post = from_the_prior(gb.Model.plain("predation", process_noise=True))
    draws = replace(post.sampled.draws, sampler=USER, groups={"observed_data": {"assay": 1}})
    text = replace(post, sampled=replace(post.sampled, draws=draws)).methods()
    assert "The likelihood was the user's own. Log abundance also took normal shocks" in text


@pytest.mark.parametrize(
    ("option", "name"), [(option, name) for option in FORMS for name in list(FORMS[option])[1:]]
)
def test_every_form_of_the_equations_is_stated_with_its_source(from_the_prior, option, name):
    post = from_the_prior(gb.Model.plain("predation", **{option: name}))
    text = post.methods()
    form, (cited, listed) = FORMS[option][name], cited_and_listed(text)
    assert form.formula in text and form.description in text
    assert cited == listed
    equations = post.details().split("\nModel\n")[1].split("\n\n")[0]
    for term in form.terms:
        if term.name not in form.known:
            assert f"{term.name}[" in str(post) and term.name in equations
            assert term.description in glossary(post.summary().index)


def test_counts_that_were_not_fitted_are_in_neither_the_size_nor_the_goodness():
    offered = np.array([10.0, 20, 40, 80, 160, 320])
    left = offered * [0.1, 0.4, 0.1, 0.4, 0.1, 0.3]
    rows = [
        {"dish": f"dish {k}", "time": time, "prey": prey, "predator": 1}
        for k, pair in enumerate(zip(offered, left, strict=True))
        for time, prey in enumerate(pair)
    ]
    still = {"r": 0, "a[prey,prey]": 0, "a[predator,predator]": 0, "a[predator,prey]": 0}
    model = gb.Model.plain("predation", fixed={**still, "N0": "first"})
    fit = gb.fit_least_squares(
        gb.read(pd.DataFrame(rows), culture="dish", species=["prey", "predator"]), model
    )
    expected = offered * np.exp(fit.summary().estimate["a[prey,predator]"])
    share = 1 - np.mean((expected - left) ** 2) / np.var(left)
    assert fit.goodness_of_fit() == pytest.approx(share, rel=1e-4)
    assert "fitted to 6 counts of 1 species in 6 cultures" in fit.methods()


def test_the_error_model_of_the_defaults_is_stated(written_down):
    data = gb.datasets.load("paramecium")
    model = gb.Model("competition", noise="power", process_noise=False, replicates="different")
    problem = make_problem(data, model)
    draws = draw_prior(problem, priors_in_force(problem), 20, np.random.default_rng(0))
    text = written_down(data, model, draws).methods()
    assert "random intercept on r[aurelia]" in text and "to an estimated power" in text
    assert "shared their rates" not in text
