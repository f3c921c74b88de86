import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gause_bayes as gb
from gause_bayes.problem.priors import draw_prior, priors_in_force
from gause_bayes.problem.problem import make_problem

DRAWS = 4000


def drawn(name, model):
    problem = make_problem(gb.datasets.load(name), model)
    return draw_prior(problem, priors_in_force(problem), DRAWS, np.random.default_rng(0))


def follows(values, family):
    return stats.kstest(values, family.cdf).pvalue > 1e-4


def test_a_prior_is_on_the_magnitude_of_a_fixed_sign():
    priors = {"r": gb.Prior("Gamma", alpha=3, beta=2), "sigma": gb.Prior("HalfNormal", sigma=2)}
    model = gb.Model.plain("predation", priors=priors, signs={"a[lynx,lynx]": 0})
    found = drawn("hare_lynx", model)
    assert follows(found.r[:, 0], stats.gamma(3, scale=0.5))
    assert follows(-found.r[:, 1], stats.gamma(3, scale=0.5))
    assert follows(found.sigma[:, 1], stats.halfnorm(scale=2))
    assert (np.sign(found.A) == [[-1, -1], [1, 0]]).all()
    assert abs(stats.spearmanr(*found.r.T).statistic) < 4 / DRAWS**0.5


@pytest.mark.parametrize(
    ("sign", "prior", "family"),
    [
        (-1, gb.Prior("Uniform", lower=1, upper=2), stats.uniform(1, 1)),
        (1, gb.Prior("Uniform", lower=1, upper=2), stats.uniform(-2, 1)),
        ("free", gb.Prior("Normal", mu=1, sigma=2), stats.norm(1, 2)),
    ],
)
def test_capacity_and_alpha_stand_in_for_their_terms(sign, prior, family):
    priors = {"K": gb.Prior("Uniform", lower=100, upper=300), "alpha[aurelia,caudatum]": prior}
    model = gb.Model.plain("competition", priors=priors, signs={"a[aurelia,caudatum]": sign})
    found = drawn("paramecium", model)
    assert follows(-found.r[:, 1] / found.A[:, 1, 1], stats.uniform(100, 200))
    assert follows(found.A[:, 0, 1] / found.A[:, 0, 0], family)
    assert ((found.N0 > 0) == [[True, False], [False, True], [True, True]]).all()


def test_shocks_have_a_variance_proportional_to_time():
    pulses = [gb.Pulse(2.5, "aurelia", 7), gb.Pulse(4.5, "aurelia")]
    priors = {"pulse": gb.Prior("Exponential", lam=0.1)}
    model = gb.Model.plain(
        "competition", noise="poisson", process_noise=True, pulses=pulses, priors=priors
    )
    found, frame = drawn("paramecium", model), gb.datasets.load("paramecium").to_frame()
    times = frame[frame.species == "aurelia"].groupby("culture").time
    total = found.shock[..., 0].sum(axis=1) / found.process_sigma[:, 0]
    assert follows(total, stats.norm(0, np.sqrt((times.max() - times.min()).sum())))
    assert found.sigma is None
    assert (found.pulse[:, 0] == 7).all()
    assert follows(found.pulse[:, 1], stats.expon(scale=10))


def test_a_first_count_that_noise_took_near_zero_does_not_set_the_start():
    hours = np.arange(0, 20, 0.25)
    counts = {"hour": hours, "OD": np.append(1e-5, 1 / (1 + 49 * np.exp(-0.5 * hours[1:])))}
    problem = make_problem(gb.read(pd.DataFrame(counts)), gb.Model.plain("logistic"))
    (start,) = (entry for entry in priors_in_force(problem) if entry.row.group == "N0")
    assert start.shape.quantile(0.99) > 0.02  # The other counts lead back to this.
