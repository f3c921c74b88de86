from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from scipy import optimize

import gause_bayes as gb
from gause_bayes.bayes.density import evaluation
from gause_bayes.bayes.density.conditional_modes import conditional_mode
from gause_bayes.bayes.density.duplicates import first_identical
from gause_bayes.bayes.density.target import Density, make_target
from gause_bayes.bayes.nuts.chains import Chains
from gause_bayes.bayes.nuts.regression import learnt_transport
from gause_bayes.bayes.nuts.runs import Settings
from gause_bayes.bayes.search.coordinates import coordinates_of
from gause_bayes.bayes.search.modes import find_modes
from gause_bayes.model.noise import NOISES
from gause_bayes.problem.problem import make_problem

PULSES = [gb.Pulse(2.5, "y", 3), gb.Pulse(5, "x")]
PRIORS = {
    "K[x]": gb.Prior.between(10, 300),
    "alpha[x,y]": gb.Prior("HalfNormal", sigma=3),
    "r[y]": gb.Prior("Uniform", lower=0.1, upper=3),
    "sigma": gb.Prior("TruncatedNormal", mu=0.5, sigma=3, lower=0, upper=30),
}


def learnt(noise, process_noise):
    """A posterior with zeros, pulses and bounded priors, in coordinates learnt from its draws."""
    truth = gb.Community.from_capacities([1, 0.7], [40, 30], [[1, 0.5], [0.8, 1]], ["x", "y"])
    pulses = [PULSES[0], gb.Pulse(5, "x", 10)]
    data = gb.simulate(truth, [1, 0], range(9), noise="poisson", pulses=pulses, seed=0)
    options = {"noise": noise, "process_noise": process_noise, "pulses": PULSES, "priors": PRIORS}
    target = make_target(make_problem(data, gb.Model.plain("competition", **options)))
    rng = np.random.default_rng(0)
    chains = Chains.around(target, find_modes(target, rng)[0], 2, rng)
    chains = chains.advance(Settings(200, 50, depth=4), 1, rng)
    target = replace(chains.target, packed=chains.target.packed._replace(tolerance=1e-12))
    return target, learnt_transport(chains.transport, chains.pooled), chains.positions()


def differences(function, at):
    """Over two widths, so that the error of third derivatives cancels: it is large near a bound."""

    def over(width):
        steps = width * np.eye(len(at))
        return np.array([function(at + step) - function(at - step) for step in steps]) / (2 * width)

    return (4 * over(1e-4) - over(2e-4)) / 3


@pytest.mark.parametrize("process_noise", [False, True])
@pytest.mark.parametrize("noise", [*NOISES, "power"])
def test_gradient_matches_finite_differences(noise, process_noise):
    target, transport, points = learnt(noise, process_noise)
    density = Density(target, transport)
    for u in coordinates_of(transport, points[::150]):
        expected = differences(lambda at: density(at)[0], u)
        np.testing.assert_allclose(density(u)[1], expected, atol=1e-5, rtol=1e-5)


def test_learnt_coordinates_change_no_probability():
    """The density less the log Jacobian, by finite differences, is the same under any map."""
    target, transport, points = learnt("sqrt", False)
    found = []
    for each in (transport, find_modes(target, np.random.default_rng(1))[0].plain):
        density = Density(target, each)

        def point(u, density=density):
            density(u)
            return density.result.copy()

        inner = coordinates_of(each, points[::100])
        np.testing.assert_allclose([point(u) for u in inner], points[::100], atol=1e-9)
        found.append([density(u)[0] - np.linalg.slogdet(differences(point, u))[1] for u in inner])
    np.testing.assert_allclose(*found, atol=1e-5)


@pytest.mark.parametrize("noise", ["normal", "sqrt", "lognormal"])
def test_anchors_shift_sigma_and_change_no_probability(noise):
    truth = gb.Community([1, -0.8], [[0, -0.08], [0.03, 0]], ["x", "y"])
    data = gb.simulate(truth, [90, 2], range(8), noise="poisson", seed=1)
    assert (data.to_frame().abundance == 0).any()
    target = make_target(make_problem(data, gb.Model.plain("predation", noise=noise)))
    target = replace(target, packed=target.packed._replace(tolerance=1e-12))
    rng, with_sigma_modes = np.random.default_rng(0), target.with_sigma_modes()
    peak = find_modes(target, rng)[0]
    ours, plain = Density(with_sigma_modes, peak.plain), Density(target, peak.plain)
    for u in peak.coordinates + rng.normal(0, 0.1, (4, target.size)):
        u[-2:] = rng.normal(0, 0.3, 2)
        value, gradient = ours(u)
        point = ours.result[None, : target.size].copy()
        assert value == pytest.approx(plain(coordinates_of(peak.plain, point)[0])[0], abs=1e-7)
        np.testing.assert_allclose(
            gradient, differences(lambda at: ours(at)[0], u), atol=1e-4, rtol=1e-4
        )


@pytest.mark.parametrize("squares", [1e-9, 0.03, 5.0, 1e12])
def test_an_anchor_is_the_conditional_mode_of_log_sigma(squares):
    def minus_log_density(s):
        return 7 * s + squares / 2 * np.exp(-2 * s) + (s + 1.6) ** 2 / (2 * 0.25)

    mode = optimize.minimize_scalar(minus_log_density, bounds=(-15, 15), options={"xatol": 1e-9})
    assert conditional_mode(squares, 7.0, -1.6, 0.25)[0] == pytest.approx(mode.x, abs=1e-6)


def test_wild_points_are_rejected_without_an_exception():
    target = make_target(make_problem(gb.datasets.load("hare_lynx"), gb.Model.plain("mutualism")))
    rng = np.random.default_rng(0)
    density = Density(target, find_modes(target, rng)[0].plain)
    points = rng.normal(size=(300, target.size)) * np.logspace(0, 30, 300)[:, None]
    values = np.array([density(u)[0] for u in [*points, np.full(target.size, np.nan)]])
    assert not np.isnan(values).any()
    assert values[-1] == -np.inf
    assert (values == -np.inf).sum() > 200


def test_the_gradient_with_effects_and_shrunk_deviations(warmed_rivals):
    vary = {"r": "treatment + (1|culture)", "alpha": "treatment", "N0": "(1|culture)"}
    model = gb.Model.plain(
        "competition", signs={"a[y,x]": "free"}, vary=vary | {"sigma": "(1|treatment)"}
    )
    target, rng = make_target(make_problem(warmed_rivals, model)), np.random.default_rng(0)
    chains = Chains.around(target, find_modes(target, rng)[0], 2, rng)
    chains = chains.advance(Settings(300, 50, depth=4), 1, rng)
    density = Density(
        replace(target, packed=target.packed._replace(tolerance=1e-12)), chains.transport
    )
    assert (chains.transport.entries["sd"] >= 0).sum() == len(target.packed.deviation_sds) > 0
    for u in coordinates_of(chains.transport, chains.pooled[::250]):
        expected = differences(lambda at: density(at)[0], u)
        np.testing.assert_allclose(density(u)[1], expected, atol=1e-4, rtol=1e-4)


def test_replicates_with_one_known_start_are_solved_once():
    truth = gb.Community.from_capacities([1, 0.7], [400, 300], [[1, 0.5], [0.8, 1]], ["x", "y"])
    done = {"transfers": [gb.Transfer([0, 4], 0.5), gb.Transfer(6, 0.3, culture="both_3")]}
    starts = {"x": [9, 0], "both": [9, 9]}
    data = gb.simulate(truth, starts, range(9), sigma=1, replicates=3, seed=0)
    problem = make_problem(
        data, gb.Model.plain("competition", fixed={"N0": 9, "N0[x_2,x]": 8}, **done)
    )
    target = make_target(problem)
    assert first_identical(problem).tolist() == [0, 1, 0, 3, 3, 5]
    assert len(target.packed.schedule.size) == 4
    peak = find_modes(target, np.random.default_rng(0))[0]
    with mock.patch(
        "gause_bayes.bayes.density.target.without_duplicates", lambda _, packed: packed
    ):
        whole = make_target(problem)
    found, expected = (Density(x, peak.plain)(peak.coordinates + 0.05) for x in (target, whole))
    np.testing.assert_allclose(np.append(*found), np.append(*expected), rtol=1e-9)


def test_what_a_simple_model_leaves_out_changes_nothing(monkeypatch):
    target, transport, points = learnt("sqrt", False)
    assert evaluation.evaluator_of(target.packed, transport) is evaluation.evaluate_simple
    draws, simple = coordinates_of(transport, points[::40]), Density(target, transport)
    monkeypatch.setattr(evaluation, "evaluate_simple", evaluation.evaluate)
    general = Density(target, transport)
    assert general.function != simple.function
    np.testing.assert_allclose(simple.gradients(draws), general.gradients(draws), atol=1e-8)
    np.testing.assert_allclose(*([each(u)[0] for u in draws] for each in (simple, general)))
