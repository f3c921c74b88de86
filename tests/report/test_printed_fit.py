"""What a printed fit shows, what it leaves to ``details``, and what a report leads with."""

import html
import io
import re
from contextlib import redirect_stdout
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.special import lambertw

import gause_bayes as gb
from gause_bayes.bayes.checks.diagnostics import Diagnostics
from gause_bayes.bayes.error_model import with_error_model
from gause_bayes.cli import main
from gause_bayes.problem.priors import draw_prior, priors_in_force
from gause_bayes.problem.problem import make_problem

pytestmark = pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")
OFFERED = np.array([10.0, 20, 40, 80, 160, 320])


@pytest.fixture
def by_default(written_down):
    """Makes a fit of the default error model, whose draws are the prior's but for ``values``."""

    def make(data, model, **values):
        model = with_error_model(data, model)[0]
        problem = make_problem(data, model)
        draws = draw_prior(problem, priors_in_force(problem), 20, np.random.default_rng(0))
        values = {k: np.broadcast_to(x, draws.get(k).shape).copy() for k, x in values.items()}
        return written_down(data, model, replace(draws, **values), 2)

    return make


def lead_of(fit, folder):
    """The words of the report's first box, and of the whole page."""
    fit.report(folder / "report.html")
    page = (folder / "report.html").read_text("utf-8")
    box = re.search(r'id="verdict".*?</section>', page, re.S)[0]
    return [" ".join(html.unescape(re.sub("<[^>]*>", " ", x)).split()) for x in (box, page)]


@pytest.mark.parametrize("vary", [{}, {"r": "treatment", "K": "treatment", "alpha": "treatment"}])
@pytest.mark.parametrize("doubts", [0, 1, 12])
def test_two_species_take_30_lines_and_the_details_have_the_rest(
    by_default, warmed_rivals, vary, doubts
):
    post = by_default(warmed_rivals, gb.Model("competition", vary=vary, lag=bool(vary)))
    failed = Diagnostics(1.2, 30, 40, 3, ["The chains disagree."])
    post = replace(
        post,
        warnings=tuple(f"Doubt {k}." + " And so on." * 20 for k in range(doubts)),
        notes=tuple(f"Remark {k}." + " And so on." * 20 for k in range(doubts)),
        sampled=replace(post.sampled, diagnostics=failed) if doubts else post.sampled,
    )
    text, whole = str(post), post.details()
    assert len(text.splitlines()) <= 30
    assert all(f"\n{label} " in text for label in ("r[x]", "K[y]", "alpha[y,x]"))
    assert ("Doubt 0." in text) == bool(doubts)
    for kind in ("warning", "note"):
        more = re.search(rf"(\d+) more {kind}", text)
        assert text.count(f"\n{kind.title()}: ") + (int(more[1]) if more else 0) == doubts
        assert whole.count(f"\n{kind.title()}: ") == doubts
    assert all(f"\n{label} " in whole for label in post.summary().index)
    assert all(str(prior) in whole for prior in post.priors.values())


def test_every_description_has_the_default_error_model(by_default, flasks):
    post = by_default(flasks(), gb.Model("logistic", vary={"r": "treatment"}))
    for text in (str(post), post._repr_html_(), post.details(), post.methods()):
        assert all(
            part in " ".join(text.split()) for part in ("shocks", "power", "typical culture")
        )
    assert "log r[y] ~ treatment + (1|culture)" in post.details()
    assert "noise: power" in post.details()
    spread = post.summary().estimate["K[y]:sd[culture]"]
    assert re.search(rf"\nK\[y\] .* {spread:.2g}  carrying capacity", str(post))
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), "ascii")):
        print(post, post.details(), post.methods(), post.model)


def test_shocks_do_not_count_toward_the_goodness_of_fit(by_default):
    data = gb.datasets.load("yeast")
    times, counts = data.to_frame()[["time", "abundance"]].to_numpy().T
    values = {"r": 0.3, "A": -0.3 / 600, "N0": 10.0, "shock": 0.1}
    post = by_default(data, gb.Model("logistic"), **values)
    curve = 600 / (1 + 59 * np.exp(-0.3 * times))
    assert np.abs(post.predict().estimate - curve).max() > 100
    assert post.goodness_of_fit() == pytest.approx(
        1 - np.mean((counts - curve) ** 2) / counts.var()
    )


def test_death_and_attack_rates_are_named_and_positive(by_default):
    values = {"r": [0.5, -0.8], "A": [[-1e-3, -0.025], [0.02, -1e-3]]}
    text = str(by_default(gb.datasets.load("hare_lynx"), gb.Model("predation"), **values))
    assert re.search(r"\nr\[lynx\] +-0.8 .* death rate 0.800 \(0.800 to 0.800\)", text)
    assert re.search(r"\na\[hare,lynx\] +-0.025 .* attack rate 0.0250 ", text)
    assert text.count("attack rate") == text.count("death rate") == 1


def test_a_feeding_trial_is_reported_without_a_long_run(tmp_path):
    """The prey left follow from an attack rate of 0.05 and a handling time of 0.5."""
    left = lambertw(0.025 * OFFERED * np.exp(0.025 * OFFERED - 0.05 * 24)).real / 0.025
    table = {"dish": np.repeat(range(6), 2), "hour": [0, 24] * 6, "bug": 1}
    table["fly"] = np.transpose([OFFERED, left]).ravel()
    data = gb.read(pd.DataFrame(table), time="hour", culture="dish", species=["fly", "bug"])
    fixed = dict.fromkeys(["r", "a[fly,fly]", "a[bug,bug]", "a[bug,fly]"], 0) | {"N0": "first"}
    fit = gb.fit_least_squares(data, gb.Model("predation", response="holling2", fixed=fixed))
    lead, page = lead_of(fit, tmp_path)
    rates = re.search(r"bug has an attack rate of ([\d.]+) .* a handling time of ([\d.]+)", lead)
    assert [float(x) for x in rates.groups()] == pytest.approx([0.05, 0.5], rel=1e-3)
    assert not re.search("long.run|limit cycle|phase plane", page, re.I)


def test_a_treatment_leads_the_report(flasks, tmp_path):
    model = gb.Model("logistic", vary={"r": "treatment"})
    lead, _ = lead_of(gb.fit_least_squares(flasks(sigma=0.1), model), tmp_path)
    ratio = re.search(r"r\[y\] is multiplied by ([\d.]+) .*? at treatment warm", lead)
    assert float(ratio[1]) == pytest.approx(0.8 / 0.5, rel=0.02)
    assert ratio.start() < lead.index("carrying capacity") and "long run" not in lead


def test_the_command_has_the_plain_model_and_the_details(capsys):
    short = ["--draws", "20", "--tune", "40", "--chains", "1", "--retries", "0", "--seed", "0"]
    main(["fit", "yeast", "--plain", *short])
    text = capsys.readouterr().out
    assert "errors of counting alone" in text and "--details has" in text and "N0[" not in text
    main(["fit", "yeast", "--plain", "--noise", "lognormal", "--details", *short])
    text = capsys.readouterr().out
    assert "noise: lognormal" in text and "process noise: none" in text and "N0[yeast]" in text


def test_a_notebook_has_the_details_after_the_answer_and_a_long_summary_is_folded(by_default):
    starts = {f"well {k}": [5 + k] for k in range(200)}
    data = gb.simulate(gb.Community.from_capacities(0.7, 300), starts, range(6), sigma=1, seed=0)
    page = by_default(data, gb.Model.plain("logistic"))._repr_html_()
    assert re.search(r"K\[N1\].*<details>.*dN\[N1\]/dt.*and 190 more N0", page, re.S)


def test_the_priors_predict_with_shocks_by_default():
    data = gb.datasets.load("yeast")
    for model, wanders in ((gb.Model("logistic"), True), (gb.Model.plain("logistic"), False)):
        figure = gb.plot_prior_predictive(data, model)
        steps = [np.diff(np.log(x.get_ydata())) for x in figure.axes[0].lines if x.get_lw() == 0.5]
        plt.close(figure)
        # A logistic curve never turns.
        assert any(step.min() < -1e-4 and step.max() > 1e-4 for step in steps) == wanders
