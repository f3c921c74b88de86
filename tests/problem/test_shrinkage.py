"""The prior that many free interactions share."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import gause_bayes as gb
from gause_bayes.bayes.density.target import make_target
from gause_bayes.bayes.search.residuals import Residuals
from gause_bayes.problem.priors import draw_prior, priors_in_force
from gause_bayes.problem.problem import make_problem

NORMAL = gb.Prior("Normal", mu=0, sigma=0.01)
OTHERS = ~np.eye(5, dtype=bool)


def standardised(data, A, shared):
    """The interactions as Student's t, by the formula in the manual."""
    means = np.nanmean(np.vstack([culture.values for culture in data.series]), axis=0)
    rarity, (mean, scale, from_rare, on_rare) = means.mean() / means, shared
    factors = rarity**from_rare * rarity[:, None] ** on_rare
    return ((A / factors - mean) / scale)[OTHERS], (scale * factors)[OTHERS]


@pytest.mark.parametrize(
    ("options", "count"),
    [
        ({}, 20),
        ({"shrinkage": False}, 0),
        ({"priors": {"a": NORMAL}, "signs": {"a": "free"}}, 0),
        ({"priors": {"a[a,b]": NORMAL}}, 0),
        ({"fixed": {"a[a,b]": 0}}, 0),
        ({"kind": "competition"}, 0),
    ],
)
def test_twenty_free_interactions_without_priors_share_one(five_species, options, count):
    table = make_problem(five_species[1], gb.Model.plain(**{"kind": "free", **options})).table
    assert len(table.shrunk) == count
    assert ("shrinkage[scale]" in [str(row.label) for row in table.reported]) == bool(count)


def test_least_squares_has_no_such_terms(five_species):
    summary = gb.fit_regression(five_species[1], "free").summary()
    assert "a[a,b]" in summary.index and not summary.index.str.startswith("shrinkage").any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fixed": {"shrinkage[scale]": 1}}, "cannot be fixed"),
        ({"priors": {"shrinkage[mean]": NORMAL, "a[a,b]": NORMAL}}, "none is learnt"),
        ({"shrinkage": "horseshoe"}, "True or False"),
    ],
)
def test_misuse_is_refused(five_species, options, message):
    with pytest.raises(gb.DataError, match=message):
        make_problem(five_species[1], gb.Model.plain("free", **options))


def test_draws_of_the_prior_follow_the_formula(five_species):
    problem = make_problem(five_species[1], gb.Model.plain("free"))
    drawn = draw_prior(problem, priors_in_force(problem), 300, np.random.default_rng(0))
    t = [
        standardised(problem.data, *each)[0] for each in zip(drawn.A, drawn.shrinkage, strict=True)
    ]
    assert stats.kstest(np.ravel(t), stats.t(4).cdf).pvalue > 1e-3


def test_the_density_follows_the_formula(five_species):
    truth, data = five_species
    target = make_target(make_problem(data, gb.Model.plain("free")))
    table, density = target.problem.table, Residuals(target).density
    drawn = draw_prior(target.problem, target.priors, 4, np.random.default_rng(0))
    ours, theirs = [], []
    for shared in drawn.shrinkage:
        one = replace(drawn.take([0]), r=truth.r[None], A=truth.A[None], shrinkage=shared[None])
        ours.append(density(table.points(one)[0])[0])
        t, scales = standardised(data, truth.A, shared)
        own = sum(e.shape.log_density(x) for e, x in zip(target.priors[-4:], shared, strict=True))
        theirs.append(np.sum(stats.t(4).logpdf(t) - np.log(scales)) + own)
    np.testing.assert_allclose(np.diff(ours), np.diff(theirs), rtol=1e-6)
