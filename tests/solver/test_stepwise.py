"""The stepwise model, from its kernel to a fit."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import gause_bayes as gb
from gause_bayes.bayes.error_model import with_error_model
from gause_bayes.experiment.parameters import Parameters
from gause_bayes.prediction.trajectories import trajectories
from gause_bayes.problem.problem import make_problem
from gause_bayes.solver import stepwise
from gause_bayes.solver.schedule import Inputs, inputs_by_culture, layout_of, make_schedule

pytestmark = pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")
NAMES = list("vwxyz")


def step(r, A, N, gap):
    """By SciPy, with the other species held as they are at the start."""
    own = np.diag(A)
    held = r + (A - np.diag(own)) @ N
    return solve_ivp(lambda _, y: y * (held + own * y), (0, gap), N, rtol=1e-11, atol=1e-13).y[
        :, -1
    ]


@pytest.mark.parametrize("start", [0.0, 0.1, 1900.3])
def test_each_gap_is_one_step_with_its_share_of_a_drug_and_then_a_shock(start):
    rng, times = np.random.default_rng(0), start + np.array([0, 0.7, 1.4, 2.1, 9.1])
    data = gb.read(pd.DataFrame({"time": times, "x": [1, 2, 3, 2, 1], "y": [2, 1, 2, 3, 2]}))
    drug = [gb.Perturbation("drug", times[3] + 1, times[3] + 2.75)]
    design = make_problem(
        data, gb.Model("free", perturbations=drug, process_noise="stepwise")
    ).design
    r, A, effect = np.array([0.9, 0.0]), np.array([[-0.4, 0.2], [-0.3, -0.1]]), np.array([-2, 1.0])
    shocks, expected = rng.normal(0, 0.5, (4, 2)), [np.array([0.5, 2.0])]
    for gap, share, shock in zip(np.diff(times), [0, 0, 0, 0.25], shocks, strict=True):
        expected.append(step(r + share * effect, A, expected[-1], gap) * np.exp(shock))
    values = {"r": r, "A": A, "N0": expected[0][None], "pulse": np.zeros(0), "shock": shocks}
    values |= {"effect": effect[None], "process_sigma": np.full(2, 0.5)}
    draw = Parameters.of({name: array[None] for name, array in values.items()})
    np.testing.assert_allclose(trajectories(design, draw)[0], expected, rtol=1e-7)


def test_its_derivatives_match_finite_differences():
    rng, times = np.random.default_rng(0), [np.array([0, 1, 2, 2.5, 6]), np.array([1.5, 4])]
    present, jumps = [[True] * 3, [True, False, True]], [np.array([0, 2, 3, 6.0]), np.ones(1)]
    schedule = make_schedule(times, jumps, present, np.array([0, 1, 0, 0, 1]))
    added = rng.normal(-1, 0.5, (5, 3))
    added[0, 2] = added[2] = added[4, 1] = -np.inf
    rates = rng.uniform(-0.5, 2, (2, 3)), -rng.uniform(0.2, 1, (2, 3, 3)), np.zeros((2, 3, 1))
    inputs = Inputs(*rates, added, rng.uniform(0.2, 1, (5, 3)), rng.normal(0, 0.3, (5, 3)))

    def solved():
        return stepwise.solve(schedule, inputs, 0.0, 0, True)[1]

    slopes = []
    for array in inputs[:4]:
        for index in np.ndindex(array.shape):
            value, ends = array[index], []
            for array[index] in (value + 1e-6, value - 1e-6):
                ends.append(np.nan_to_num(solved().x, neginf=0))
            array[index] = value
            slopes.append((ends[0] - ends[1]) / 2e-6)
    positions = inputs_by_culture(schedule, layout_of(inputs), np.ones(len(slopes), bool))
    jacobian = stepwise.sensitivities(schedule, inputs, solved(), positions)
    for rows, own in zip(schedule.culture_rows, positions, strict=True):
        expected = np.moveaxis(slopes, 0, -1)[rows][..., own[own >= 0]]
        np.testing.assert_allclose(jacobian[rows][..., own >= 0], expected, atol=1e-7)


def mice(shocks, days=range(14), count=3, seed=0):
    """Five species under the differential equation. The slow w harms the quick v."""
    alpha = np.eye(5)
    alpha[0, 1] = 1.0
    truth = gb.Community.from_capacities([2, 0.4, 0.8, 0.8, 0.8], [200, *[100] * 4], alpha, NAMES)
    options = {"noise": "lognormal", "sigma": 0.15, "process_sigma": shocks, "seed": seed}
    return gb.simulate(truth, [30] * 5, days, replicates=count, **options)


def test_a_community_takes_the_shocks_that_its_series_call_for():
    def settled(data, **options):
        model, notes = with_error_model(data, gb.Model("free", noise="lognormal", **options))
        return model.process_noise, [note.code for note in notes]

    assert settled(mice(0.1)) == (True, [])
    assert settled(mice(0.1, range(5), 6)) == (False, ["too_large_for_process_noise"])
    assert settled(mice(1.0)) == ("stepwise", ["stepwise", "reading_error_unknown"])
    assert settled(mice(1.0), fixed={"sigma": 0.15}) == ("stepwise", ["stepwise"])
    assert settled(mice(1.0, [0, *range(14)])) == ("stepwise", ["stepwise"])
    assert settled(mice(1.0), growth="theta", signs={"r": 1}) == (True, [])


def test_only_lotka_volterra_can_be_stepwise():
    for options in ({"lag": True}, {"kind": gb.Equations("dN/dt = r * N")}):
        with pytest.raises(gb.DataError, match="process_noise=True"):
            gb.Model(process_noise="stepwise", **options)


@pytest.mark.slow
def test_erratic_series_give_their_one_edge_and_every_answer(tmp_path):
    model = gb.Model("free", noise="lognormal", fixed={"sigma": 0.15})
    post = gb.fit_bayes(mice(0.8, range(25), 6), model, seed=1, progress=False)
    assert post.model.process_noise == "stepwise" and post.diagnostics.ok
    shown = post.interactions().query("supported")
    assert shown.estimate["a[v,w]"] < 0 and len(shown) <= 2
    scores = post.score(mice(0.8, range(25), seed=1)).table
    assert scores.observed.between(scores.lower, scores.upper).mean() > 0.88
    assert "one step of logistic growth" in post.methods()
    post.report(tmp_path / "fit.html", progress=False)
    post.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(gb.load(tmp_path / "fit.nc").predict([30]), post.predict([30]))


@pytest.mark.slow
def test_a_community_with_shocks_can_take_in_a_newcomer():
    truth, pulses = (
        gb.Community.from_capacities([0.8] * 5, [100] * 5, np.eye(5), NAMES),
        [gb.Pulse(4, "z", 9)],
    )
    noise = {"noise": "lognormal", "sigma": 0.1, "process_sigma": 0.2, "pulses": pulses}
    data = gb.simulate(truth, [9, 9, 9, 9, 0], range(12), replicates=2, seed=0, **noise)
    model = gb.Model("free", noise="lognormal", pulses=pulses, process_noise="stepwise")
    short = {"chains": 2, "draws": 100, "tune": 200, "retries": 0, "progress": False}
    curve = gb.fit_bayes(data, model, seed=1, **short).predict([3, 11]).query("species == 'z'")
    assert curve.groupby("time").estimate.mean().tolist() == pytest.approx([0, 100], rel=0.4)
