"""Which first counts are held as exact."""

import numpy as np
import pandas as pd
import pytest

import gause_bayes as gb
from gause_bayes.checks.preparation import as_fitted

pytestmark = pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")
FIRST = gb.Model.plain("logistic", fixed={"N0": "first"})
TIMES = np.arange(15.0)


def logistic(N0):
    return 500 / (1 + (500 / N0 - 1) * np.exp(-0.7 * TIMES))


def read(times, **columns):
    """Each column is ``(cultures, times)``."""
    cultures = len(next(iter(columns.values())))
    table = {"culture": np.repeat([f"c{c}" for c in range(cultures)], len(times))}
    table |= {"time": np.tile(times, cultures)} | {k: np.ravel(x) for k, x in columns.items()}
    return gb.read(pd.DataFrame(table), time="time", culture="culture", species=list(columns))


def planned(starts, rng):
    counts = np.array([rng.poisson(logistic(N0)) for N0 in starts], dtype=float)
    counts[:, 0] = starts
    return counts


@pytest.mark.slow
def test_a_noisy_first_count_does_not_narrow_the_interval_of_r():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(40):
        data = read(TIMES, x=[(np.sqrt(logistic(8)) + rng.normal(0, 0.7, len(TIMES))) ** 2])
        post = gb.fit_bayes(data, FIRST, seed=0, cores=1, progress=False)
        covered += post.summary().lower["r[x]"] < 0.7 < post.summary().upper["r[x]"]
    assert covered >= 34


@pytest.mark.parametrize("cultures, N0, factor", [(1, 8, 1), (3, 5, 1), (5, 5, 10), (40, 3, 0.001)])
def test_counts_that_agree_by_chance_are_seldom_held(cultures, N0, factor):
    rng = np.random.default_rng(1)
    tables = [rng.poisson(logistic(N0), (cultures, len(TIMES))) * factor for _ in range(20)]
    models = [as_fitted(read(TIMES, x=x), FIRST)[0] for x in tables if x[:, 0].all() or N0 == 3]
    assert sum(bool(model.fixed) for model in models) <= 2 < len(models)


@pytest.mark.parametrize("starts", [[10] * 3, [2] * 4, [5, 5, 5, 50, 50, 50], [1000] * 2])
def test_planned_inocula_are_held(starts):
    model, findings = as_fitted(read(TIMES, x=planned(starts, np.random.default_rng(2))), FIRST)
    assert model == FIRST and not findings.notes


def test_a_feeding_trial_is_held_even_with_one_dish_at_each_density():
    offered = np.array([1, 2, 3, 4, 7, 15, 31, 66, 140])
    left = np.random.default_rng(3).binomial(offered, 1 - 8 / (10 + offered))
    data = read([0, 1], x=np.transpose([offered, left]), y=np.ones((len(offered), 2)))
    assert as_fitted(data, FIRST)[0] == FIRST


def test_only_the_noisy_species_is_released_and_numbers_stay():
    rng = np.random.default_rng(4)
    noisy = logistic(20) * rng.lognormal(0, 0.2, (4, len(TIMES)))
    data = read(TIMES, x=planned([10] * 4, rng), y=noisy)
    given = gb.Model.plain("competition", fixed={"N0": "first", "N0[c1,y]": 20, "r[x]": 0.7})
    model, findings = as_fitted(data, given)
    assert model.fixed == {"N0[x]": "first", "N0[c1,y]": 20, "r[x]": 0.7}
    assert findings.notes[0].figures == {"species": ["y"]}
    # A start that is released does not fall to a more general key.
    given = gb.Model.plain("competition", fixed={"N0": 10, "N0[y]": "first"})
    assert as_fitted(data, given)[0].fixed == {"N0[x]": 10}
