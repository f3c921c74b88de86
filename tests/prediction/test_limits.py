"""Hopeless sizes are refused at once, and long calls can be stopped."""

import _thread
import threading

import numpy as np
import pytest

import gause_bayes as gb
from gause_bayes.experiment.parameters import Parameters

YEAST = gb.Community.from_capacities(0.5, 660)
POND = gb.Community([1.0, -0.5], [[0, -0.1], [0.02, 0]])


@pytest.fixture(scope="module")
def post(written_down):
    data = gb.simulate(POND, [10, 5], range(9), noise=None)
    truth = {"r": POND.r, "A": POND.A, "N0": [[10, 5]], "pulse": [], "sigma": [1, 1]}
    draws = {name: np.array([x] * 20_000, dtype=float) for name, x in truth.items()}
    return written_down(data, gb.Model.plain("predation"), Parameters.of(draws))


HOPELESS = {
    "times": lambda _: gb.simulate(YEAST, [5], range(10**12), noise=None),
    "replicates": lambda _: gb.simulate(YEAST, [5], [0, 1], noise=None, replicates=10**9),
    "both": lambda _: gb.simulate(YEAST, [5], range(10**4), noise=None, replicates=10**4),
    "diffusion": lambda _: gb.simulate(YEAST, [5], [0, 1e12], noise=None, process_sigma=0.1),
    "predict": lambda post: post.predict(range(10**12)),
    "new culture": lambda post: post.predict(range(10**12), N0=[1, 1]),
    "deadlines": lambda post: post.probability_below(1, by=range(10**12)),
    "steps": lambda _: gb.individuals.event_chain(YEAST, [5], steps=10**10),
    "runs": lambda _: gb.individuals.gillespie(YEAST, [5], [0, 1], runs=10**9),
    "extinction": lambda _: gb.individuals.extinction(YEAST, [5], horizon=1, runs=10**9),
}


@pytest.mark.parametrize("name", HOPELESS)
def test_a_hopeless_size_is_refused_with_its_limit(post, name):
    with pytest.raises(gb.DataError, match=r"0,000"):
        HOPELESS[name](post)


#: Each call takes minutes or more at a size of 1, so only Ctrl-C ends it.
LONG = {
    "predict": lambda post, size: post.predict([10 + 2e4 * size]),
    "simulate": lambda _, size: gb.simulate(
        YEAST, [5], [0, 1 + 1e3 * size], noise=None, process_sigma=0.1, replicates=1 + 9999 * size
    ),
    "gillespie": lambda _, size: gb.individuals.gillespie(
        YEAST, [600], [0, 1 + 1e9 * size], max_events=10**15
    ),
}


@pytest.mark.parametrize("name", LONG)
def test_ctrl_c_stops_a_long_call(post, name):
    LONG[name](post, 0)
    timer = threading.Timer(0.3, _thread.interrupt_main)
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            LONG[name](post, 1)
    finally:
        timer.cancel()
