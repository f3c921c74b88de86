"""Draws with a known curved ridge must come out as standard normal coordinates."""

import numpy as np
import pytest
from scipy import stats

import gause_bayes as gb
from gause_bayes.bayes.density.target import Density, make_target
from gause_bayes.bayes.density.transport import LINK
from gause_bayes.bayes.nuts.preconditioners import hessian_transport
from gause_bayes.bayes.nuts.regression import PRIOR_TAIL, with_learnt_links
from gause_bayes.bayes.search.coordinates import coordinates_of, without_tails
from gause_bayes.bayes.search.modes import find_modes
from gause_bayes.problem.problem import make_problem
from gause_bayes.problem.shrinkage import DEGREES


@pytest.fixture(scope="module")
def whitened(five_species):
    target = make_target(make_problem(five_species[1], gb.Model.plain("free", noise="lognormal")))
    best = find_modes(target, np.random.default_rng(0))[0]
    transport = hessian_transport(target, best.point[None], 1)
    transport.entries["tail"] = 0
    return target, transport


def points_of(target, transport, coordinates):
    density, points = Density(target, transport), []
    for draw in coordinates:
        density(draw)
        points.append(density.result.copy())
    return np.array(points)


def test_a_gaussian_gets_no_links(whitened):
    z = np.random.default_rng(0).standard_normal((1000, whitened[0].size))
    assert not len(with_learnt_links(whitened[1], points_of(*whitened, z)).links)


@pytest.mark.parametrize("label", ["r[b]", "a[b,d]", "r[c]", "N0[tube 1,b]"])
def test_a_curved_funnel_is_straightened(whitened, label):
    target, transport = whitened
    names = [str(row.label) for row in target.problem.table.estimated]
    source, linked = names.index("a[b,b]"), names.index(label)
    entries, after = transport.entries.copy(), np.cumsum(transport.order == linked)
    entries["width"][source] = entries["pivot"][source]
    entries["spread"][source] = 0.7 * entries["pivot"][source]
    link = np.array([(source, 0.0, 50 * entries["spread"][linked], 0.0, 3.0)], LINK)
    truth = transport._replace(entries=entries, first_link=np.append(0, after), links=link)
    z = np.random.default_rng(0).standard_normal((2000, target.size))
    points = points_of(target, truth, z)
    learnt = with_learnt_links(whitened[1], points)
    assert list(learnt.order[np.diff(learnt.first_link) > 0]) == [linked]
    assert learnt.links["source"][0] == source
    coordinates = coordinates_of(learnt, points)
    assert np.corrcoef(coordinates_of(transport, points)[:, linked], z[:, linked])[0, 1] < 0.5
    assert np.corrcoef(coordinates[:, linked], z[:, linked])[0, 1] > 0.99
    np.testing.assert_allclose(points_of(target, learnt, coordinates[:5]), points[:5], atol=1e-8)


def test_the_tail_makes_the_prior_nearly_normal():
    z = np.array([0.5, 1, 2, 3])
    # The whitening divides by about the sd of the Gaussian that has the same information.
    values = stats.t.ppf(stats.norm.cdf(z), DEGREES) / np.sqrt((DEGREES + 3) / (DEGREES + 1))
    ratios = without_tails(values, PRIOR_TAIL) / z
    assert ratios.max() / ratios.min() < 1.1
