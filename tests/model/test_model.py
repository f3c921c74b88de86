import json
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gause_bayes as gb
from gause_bayes.experiment.protocol import Protocol
from gause_bayes.experiment.scaling import characteristic_rates
from gause_bayes.model.kinds import sign_pattern
from gause_bayes.model.model import FREE
from gause_bayes.problem.priors import priors_in_force
from gause_bayes.problem.problem import make_problem
from gause_bayes.storage.inputs import model_record, read_model


@pytest.mark.parametrize(
    "model, r, A",
    [
        (gb.Model("logistic"), [1, 1], [[-1, 0], [0, -1]]),
        (gb.Model("competition"), [1, 1], [[-1, -1], [-1, -1]]),
        (gb.Model("mutualism"), [1, 1], [[-1, 1], [1, -1]]),
        (gb.Model("predation"), [1, -1], [[-1, -1], [1, -1]]),
        (gb.Model("predation", prey="y"), [-1, 1], [[-1, 1], [-1, -1]]),
        (gb.Model("free"), [FREE, FREE], [[-1, FREE], [FREE, -1]]),
        (gb.Model("food_chain"), [1, -1, -1], [[-1, -1, 0], [1, -1, -1], [0, 1, -1]]),
        (
            gb.Model("free", signs={"r[y]": -1, "r": 1, "a[x, y]": 0}),
            [1, -1],
            [[-1, 0], [FREE, -1]],
        ),
    ],
)
def test_sign_patterns(model, r, A):
    signs = sign_pattern(model, ["x", "y", "z"][: len(r)])
    assert (signs.r.tolist(), signs.A.tolist()) == (r, A)


def test_between_has_the_interval_asked_for():
    params = gb.Prior.between(2, 50, prob=0.8).params
    family = stats.lognorm(params["sigma"], scale=math.exp(params["mu"]))
    np.testing.assert_allclose(family.cdf([2, 50]), [0.1, 0.9])


@pytest.mark.parametrize(
    "make, words",
    [
        (lambda: gb.Model("parasitism"), "parasitism.*competition"),
        (lambda: gb.Model(noise="gaussian"), "gaussian.*normal"),
        (lambda: gb.Model(signs={"r": 2}), r"\+1, -1, 0"),
        (lambda: gb.Model(signs={"q[x]": 1}), "Unknown label"),
        (lambda: gb.Model(priors={"r": 3}), "gb.Prior"),
        (lambda: gb.Model("competition", prey="x"), "prey"),
        (lambda: gb.Model(sampled_fraction=10), "0.1"),
        (lambda: gb.Model(noise="poisson", detection_limit=1), "exact"),
        (lambda: gb.Model(pulses=[(1, "x")]), "gb.Pulse"),
        (lambda: gb.Pulse(1, "x", -2), "above 0"),
        (lambda: gb.Prior("Gauss"), "Gauss.*Normal"),
        (lambda: gb.Prior("Normal", mean=1), "mu, sigma"),
        (lambda: gb.Prior("Normal", sigma=-1), "positive"),
        (lambda: gb.Prior("Gamma", alpha=2), "beta"),
        (lambda: gb.Prior("Uniform", lower=2, upper=1), "below upper"),
        (lambda: gb.Prior("Normal", mu=math.nan), "finite"),
        (lambda: gb.Prior.between(-2, -1), "magnitudes"),
        (lambda: gb.Prior.between(1, 2, prob=95), "between 0 and 1"),
    ],
)
def test_bad_models_name_the_cause(make, words):
    with pytest.raises(gb.DataError, match=words):
        make()


@pytest.mark.parametrize(
    "options, words",
    [
        ({"priors": {"r[wolf]": gb.Prior.between(1, 2)}}, r"r\[wolf\].*r\[hare\]"),
        ({"signs": {"a[hare,wolf]": 0}}, r"a\[hare,wolf\]"),
        ({"priors": {"r[lynx]": gb.Prior("Normal", mu=-1, sigma=0.2)}}, "contradicts.*magnitude"),
        ({"priors": {"r": gb.Prior.between(1, 2)}, "signs": {"r": "free"}}, "contradicts"),
        (
            {"priors": dict.fromkeys(["K[hare]", "a[hare,hare]"], gb.Prior.between(1, 2))},
            "one term",
        ),
        ({"noise": "poisson"}, "whole numbers.*47.2"),
        ({"prey": "wolf"}, "wolf"),
        ({"detection_limit": {"wolf": 1}}, "wolf"),
        ({"pulses": [gb.Pulse(1900, "lynx", 1)]}, "N0 includes it"),
        ({"pulses": [gb.Pulse(1930, "lynx")]}, "after the last count"),
        ({"pulses": [gb.Pulse(1905, "lynx", 1)] * 2}, "twice"),
    ],
)
def test_models_that_do_not_suit_the_data_name_the_cause(options, words):
    with pytest.raises(gb.DataError, match=words):
        gb.fit_bayes(gb.datasets.load("hare_lynx"), gb.Model("predation", **options))


@pytest.mark.parametrize(
    "options", [{"draws": 0}, {"chains": 1.5}, {"seed": -1}, {"cores": 0}, {"retries": "2"}]
)
def test_bad_settings_are_named(options):
    with pytest.raises(gb.DataError, match=next(iter(options))):
        gb.fit_bayes(gb.datasets.load("yeast"), **options)


def test_too_few_times_or_species():
    with pytest.raises(gb.DataError, match="Too few times"):
        gb.fit_bayes(gb.read(pd.DataFrame({"time": [0, 1], "x": [1, 2]})))
    with pytest.raises(gb.DataError, match="two or more species"):
        gb.fit_bayes(gb.datasets.load("yeast"), "competition")


def test_the_most_specific_prior_wins():
    wide, narrow, limit = gb.Prior.between(0.1, 9), gb.Prior.between(1, 2), gb.Prior.between(9, 900)
    priors = {"N0[mixed,aurelia]": narrow, "N0[aurelia]": limit, "N0": wide, "K": limit, "a": wide}
    problem = make_problem(gb.datasets.load("paramecium"), gb.Model("competition", priors=priors))
    actual = {str(entry.row.label): entry.prior for entry in priors_in_force(problem)}
    assert actual["N0[mixed,aurelia]"] == narrow
    assert actual["N0[aurelia_alone,aurelia]"] == actual["K[caudatum]"] == limit
    assert actual["N0[mixed,caudatum]"] == actual["a[aurelia,caudatum]"] == wide
    assert "a[aurelia,aurelia]" not in actual


def test_a_model_is_plain_data_and_prints_its_choices():
    model = gb.Model(
        "predation",
        signs={"a[y,y]": 0},
        priors={"r": gb.Prior("TruncatedNormal", mu=1, sigma=0.5, lower=0, upper=math.inf)},
        noise="lognormal",
        detection_limit={"x": 0.25},
        pulses=[gb.Pulse(3, "y")],
        fixed={"N0": "first", "r[y]": -0.5},
        start=-2,
    )
    assert (
        read_model(json.loads(json.dumps(model_record(model))))
        == model
        == pickle.loads(pickle.dumps(model))
    )
    for text in (
        "dN_i/dt",
        "a[y,y] = 0",
        "TruncatedNormal(mu=1",
        "lognormal",
        "0.25",
        "pulse",
        "N0 = first",
        "r[y] = -0.5",
        "time -2",
    ):
        assert text in str(model)


@pytest.mark.parametrize("span, step", [(20, 1), (400, 1), (20, 0.02)])
def test_the_pace_follows_the_cycles_and_not_the_span_or_the_sampling(span, step):
    cycle = gb.Community([1, -1], [[0, -0.02], [0.02, 0]])
    times = np.arange(0, span, step)
    data = gb.simulate(cycle, [100, 20], times, noise="lognormal", sigma=0.15, seed=0)
    assert (np.abs(np.log(characteristic_rates(data, [Protocol.none(2)]))) < np.log(2)).all()


def test_long_small_cycles_keep_their_pace():
    cycle = gb.Community([1, -1], [[0, -0.02], [0.02, 0]])
    data = gb.simulate(cycle, [65, 50], np.arange(2000) / 2, noise="lognormal", sigma=0.1, seed=0)
    # The angular frequency is 1, and the prior on r reaches to five paces.
    rates = characteristic_rates(data, [Protocol.none(2)])
    assert ((rates > 1 / 5) & (rates < 2)).all()


def test_a_printed_model_states_its_three_sources_of_scatter():
    def lines(model):
        return dict(line.strip().split(": ", 1) for line in str(model).splitlines() if ": " in line)

    default, plain = lines(gb.Model()), lines(gb.Model.plain())
    settled = lines(gb.Model(process_noise=True, noise="power", replicates="different"))
    for shown in (default, settled):
        assert "noise_power" in shown["noise"] and "process_sigma" in shown["process noise"]
        assert "typical culture" in shown["replicates"]
    assert all(
        default[name].startswith("auto") for name in ("noise", "process noise", "replicates")
    )
    assert "auto" not in settled["process noise"]
    assert "noise_power" not in plain["noise"] and plain["process noise"] == "none"
