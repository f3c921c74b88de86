"""Each kind of experiment, under the default error model, is asked every question."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import gause_bayes as gb
from gause_bayes.problem.problem import make_problem

pytestmark = pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")

RIVALS = gb.Community.from_capacities([0.9, 0.7], [400, 250], [[1, 0.8], [0.5, 1]], ["x", "y"])
HUNT = gb.Community([0.9, -0.4], [[-0.002, -0.02], [0.006, 0]], ["x", "y"])
ALONE = gb.Community.from_capacities(0.9, 300, species="x")
THREE = {"x": [10, 0], "y": [0, 10], "both": [10, 10]}
DILUTED = {"transfers": [gb.Transfer([4, 8], 0.2)], "dilution": 0.05}
DOSED = {"perturbations": [gb.Perturbation("drug", 4, 6)]}
STOCKED = {"pulses": [gb.Pulse(3, "y", 5)], "noise": "poisson"}
#: The truth, its starts, and the arguments of the simulation and of the model.
EXPERIMENTS = {
    "totals": (RIVALS, THREE, {"total": True}, {"kind": "competition"}),
    "reads": (
        RIVALS,
        THREE,
        {"total": True, "relative": True, "reads": 800, "sigma": 0.1},
        {"kind": "competition"},
    ),
    "transfers": (RIVALS, THREE, DILUTED, {"kind": "competition", **DILUTED}),
    "a drug": (ALONE, [10], {"replicates": 3, "effects": {"drug": [-1]}, **DOSED}, DOSED),
    "stepwise": (RIVALS, THREE, DILUTED, {"kind": "free", "process_noise": "stepwise", **DILUTED}),
    "a pulse": (HUNT, [50, 0], {"sigma": None, **STOCKED}, {"kind": "predation", **STOCKED}),
    "a blank and a lag": (ALONE, [10], {"replicates": 2}, {"baseline": True, "lag": True}),
}


def counts(name, seed):
    truth, starts, options, _ = EXPERIMENTS[name]
    return gb.simulate(truth, starts, range(12), seed=seed, **{"sigma": 0.5} | options)


@pytest.mark.parametrize(
    "name",
    [pytest.param(x, marks=[] if x == "reads" else pytest.mark.slow) for x in EXPERIMENTS],
)
def test_a_default_posterior_answers_and_is_saved_whole(name, tmp_path):
    model, short = gb.Model(**EXPERIMENTS[name][-1]), {"chains": 2, "draws": 150, "tune": 150}
    post = gb.fit_bayes(counts(name, 1), model, seed=1, retries=0, progress=False, **short)
    assert post.model.process_noise == ("stepwise" if name == "stepwise" else True)
    rate = post.summary().loc["r[x]"]
    assert abs(rate.estimate - 0.9) < 4 * rate.sd
    assert np.isfinite(post.idata.log_likelihood.abundance).all()
    assert np.isfinite(post.idata.prior_predictive.abundance).mean() > 0.9
    assert "process_sigma[x]" in post.details()
    assert np.isfinite(post.predict([30]).upper).all()
    scores = post.score(counts(name, 2)).table
    assert scores.observed.between(scores.lower, scores.upper).mean() > 0.7
    post.report(tmp_path / "fit.html", progress=False)
    assert "process noise" in (tmp_path / "fit.html").read_text("utf-8")
    post.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(gb.load(tmp_path / "fit.nc").predict(), post.predict())
    plt.close("all")


def test_a_blow_up_leaves_the_sigma_of_reads_alone():
    likelihood = make_problem(counts("reads", 1), gb.Model.plain("competition")).likelihood
    assert (likelihood.scaled(0.1, 1.0, np.nan) == 0.1).all()
