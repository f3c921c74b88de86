import numpy as np
import pytest

import gause_bayes as gb
from gause_bayes.bayes.checks.sensitivity import sensitivity
from gause_bayes.fits.fit import overview_of
from gause_bayes.problem.priors import priors_in_force
from gause_bayes.problem.problem import make_problem

pytestmark = pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")
THREE = {"x": [10, 0], "y": [0, 10], "both": [10, 10]}


def rivals(alpha, starts, seed, **options):
    truth = gb.Community.from_capacities([0.8, 0.6], [500, 300], [[1, alpha], [0.4, 1]], ["x", "y"])
    data = gb.simulate(truth, starts, range(17), sigma=1, seed=seed)
    return gb.fit_bayes(
        data, gb.Model.plain("competition"), seed=seed, progress=False, retries=0, **options
    )


@pytest.mark.parametrize(("share", "gap"), [(1, 0), (0.5, 0), (0.01, 0), (0.2, 3)])
def test_sensitivity_has_its_formula_for_a_normal_prior(share, gap):
    """The prior has this share of a standard posterior's precision, and its mean lies at gap."""
    draws = np.random.default_rng(0).standard_normal(200_000)
    result = sensitivity(np.exp(draws), -share * (draws - gap) ** 2 / 2)
    assert result == pytest.approx(np.hypot(share * gap, share / np.sqrt(2)), rel=0.02)


@pytest.mark.slow
def test_weak_competition_is_covered_and_noted_as_maybe_zero():
    """At a true coverage of 95%, under 8 of 10 has a chance of 1%."""
    fits = [rivals(0.02, THREE, seed, draws=400) for seed in range(10)]
    rows = [fit.summary().loc["alpha[x,y]"] for fit in fits]
    assert sum(row.lower < 0.02 < row.upper for row in rows) >= 8
    assert not any(row.uninformed for row in rows)
    zero = [[x.figures["labels"] for x in fit.notes if x.code == "may_be_zero"] for fit in fits]
    labels = [label for notes in zero for note in notes for label in note]
    assert labels.count("alpha[x,y]") >= 8
    assert "alpha[y,x]" not in labels


@pytest.mark.slow
def test_the_mixture_alone_is_right_or_marked_and_asks_for_monocultures():
    """Two curves cannot settle six rates, though a lucky draw of the noise may seem to."""
    fits = [rivals(0.02, [10, 10], seed) for seed in range(6)]
    for post in fits:
        for label, truth in {
            "alpha[x,y]": 0.02,
            "alpha[y,x]": 0.4,
            "K[x]": 500,
            "K[y]": 300,
        }.items():
            row = post.summary().loc[label]
            assert row.uninformed or row.lower < truth < row.upper or post.warnings
    marked = [post for post in fits if post.summary().uninformed.any()]
    assert len(marked) > len(fits) / 2
    for post in marked:
        (note,) = [note for note in post.notes if note.code == "uninformed"]
        assert "monocultures" in note.remedy
        assert overview_of(post).verdict[0] != "good"


@pytest.mark.parametrize("kind", ["competition", "mutualism", "predation"])
def test_no_default_rules_out_a_term_of_zero(kind):
    """A density that is highest at 0 has at least 1% below a fiftieth of its median."""
    model = gb.Model.plain(kind, noise="negative_binomial", process_noise=True)
    for entry in priors_in_force(make_problem(gb.datasets.load("paramecium"), model)):
        if entry.row.group != "N0":
            assert entry.shape.share_below(entry.shape.quantile(0.5) / 50) >= 0.01
