from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gause_bayes as gb

TRIO = gb.Community([1, 0.8, 0.6], -0.002 - 0.008 * np.eye(3), ["x", "y", "z"])
STARTS = {"xy": [5, 5, 0], "xz": [5, 0, 5], "yz": [0, 5, 5], "xyz": [5, 5, 5]}
FIT = ["fit", "trio.csv", "--kind", "competition", "--method", "least-squares"]


@pytest.fixture
def trio(run):
    data = gb.simulate(TRIO, STARTS, range(10), sigma=0.01, seed=0)
    data.to_frame().to_csv("trio.csv", index=False)


def test_other_cultures_are_scored(run, trio):
    new = gb.simulate(TRIO, {"new": [9, 3, 6]}, range(5), noise=None)
    new.to_frame().to_csv("new.csv", index=False)
    ran = run(*FIT, "--score", "new.csv", "--log", "--json", "--out", "out")
    summary = ran.json["score"]["summary"]
    assert summary["readings"] == len(pd.read_csv("out/score.csv")) == 3 * 4
    assert summary["rms_error"] < summary["rms_no_change"] / 10
    assert len(pd.read_csv("out/interactions.csv")) == 3 * 2
    assert Path("out/score.png").exists()


def test_combinations_and_cross_validation(run, trio):
    flags = ["--combinations", "x,y,z", "y", "--times", 6, "--folds", 4, "--workers", 1]
    ran = run(*FIT, *flags, "--json", "--out", "out")
    actual = pd.DataFrame(ran.json["combinations"])
    assert actual.combination.tolist() == ["x,y,z"] * 3 + ["y"]
    np.testing.assert_allclose(actual.estimate[:3], TRIO.solve([5, 5, 5], [0, 6])[1], rtol=0.02)
    summary = ran.json["cross_validation"]["summary"]
    assert summary["readings"] == len(pd.read_csv("out/cross_validation.csv")) == 81
    assert summary["rms_error"] < summary["rms_no_change"] / 10
    assert "sum of the squared errors" in ran.json["methods"]
    figures = {"interactions.png", "network.png", "cross_validation.png"}
    assert {path.name for path in Path("out").iterdir()} > {*figures, "combinations.csv"}


def test_questions_that_can_have_no_answer_are_refused_before_the_fit(run, trio):
    for flags, text in (
        (["--combinations", "x,w"], "no species 'w'"),
        (["--keystoneness"], "for --method bayes"),
        (["--folds", 9], "only 4 to leave out"),
        (["--leave-out", "room"], "no attribute 'room'"),
    ):
        ran = run(*FIT, *flags)
        assert (ran.status, ran.out) == (2, "")
        assert text in ran.err


def test_keystoneness_is_printed_and_a_refusal_keeps_the_fit(run):
    short = ["--draws", 50, "--retries", 0, "--seed", 1, "--cores", 1, "--keystoneness"]
    ran = run("fit", "paramecium", "--kind", "competition", *short)
    assert ran.out.split("Keystoneness")[1].splitlines()[2].split()[0] == "aurelia"
    ran = run("fit", "yeast", *short)
    assert ran.status == 2 and "K[yeast]" in ran.out and "at least two species" in ran.err
