"""Fits that a time limit or Ctrl-C ends early. Progress sets off the limit, and never a clock."""

import signal
from concurrent import futures

import numpy as np
import pytest

import gause_bayes as gb
from gause_bayes.bayes import stopping
from gause_bayes.bayes.nuts import runs

pytestmark = pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")
LONG = {"draws": 10**6, "cores": 1, "seed": 1, "progress": False}


def fit(**options):
    return gb.fit_bayes(gb.datasets.load("yeast"), gb.Model.plain("logistic"), **LONG | options)


@pytest.fixture
def midway(monkeypatch, request):
    """Does something once, when a chain of a long run has made 1,000 draws."""
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, handler))
    monkeypatch.setattr(runs, "_POLL", 0.02)
    jobs, actions, model, wait = [], [], runs._model, futures.wait

    def watched(*arguments):
        while actions and all(len(j.results) > 10**5 and j.state[0] > 1000 for j in jobs[-4:]):
            actions.pop()()
        return wait(*arguments)

    monkeypatch.setattr(runs, "_model", lambda job, start: jobs.append(job) or model(job, start))
    monkeypatch.setattr(futures, "wait", watched)
    return actions.append


def ctrl_c():
    signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize("by_hand", [False, True])
def test_a_stopped_fit_has_the_first_draws_of_every_chain(midway, monkeypatch, by_hand, tmp_path):
    monkeypatch.setattr(stopping, "WORTH_KEEPING", 0)
    midway(ctrl_c if by_hand else lambda: setattr(stopping.current_limit(), "began", -1e9))
    post = fit(max_time=None if by_hand else 1e5)
    chains, length = post.sampled.draws.diverging.shape
    assert chains == 4 and 900 < length < 10**6 and post.diagnostics.ok
    (note,) = [note for note in post.notes if note.code == "stopped_early"]
    assert note.figures == {"draws": length, "interrupted": by_hand, "warm_up": False}
    assert post.summary().estimate["K[yeast]"] == pytest.approx(665, rel=0.01)  # The textbook's.
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    post.save(tmp_path / "fit.nc")
    again = gb.load(tmp_path / "fit.nc")._recipe()[1]
    assert (again["draws"], again["max_time"]) == (10**6, None if by_hand else 1e5)


@pytest.mark.parametrize(("presses", "worth_keeping"), [(2, 0), (1, np.inf)])
def test_a_second_or_an_early_ctrl_c_abandons_the_fit(midway, monkeypatch, presses, worth_keeping):
    monkeypatch.setattr(stopping, "WORTH_KEEPING", worth_keeping)
    for _ in range(presses):
        midway(ctrl_c)
    with pytest.raises(KeyboardInterrupt):
        fit()


def test_a_limit_within_the_warm_up_gives_a_failed_fit_that_says_so():
    post = fit(max_time=1e-9)
    first = post.diagnostics.problems[0]
    assert (first.code, first.figures["warm_up"], first in post.warnings) == (
        "stopped_early",
        True,
        True,
    )
    assert post.summary().estimate["K[yeast]"] == pytest.approx(665, rel=0.03)
    assert "FAILED" in repr(post) and post.methods()


def test_neither_turns_nor_a_limit_that_is_not_reached_change_the_draws(monkeypatch):
    plain = fit(draws=500, cores=4)
    monkeypatch.setattr(runs, "_POLL", 0.001)
    limited = fit(draws=500, max_time=1e5)
    assert limited.summary().equals(plain.summary()) and limited.notes == plain.notes


@pytest.mark.parametrize(
    "options", [{"max_time": 0}, {"max_time": "soon"}, {"max_time": 5, "sampler": "pymc"}]
)
def test_a_limit_that_cannot_be_kept_is_refused(options):
    with pytest.raises(gb.DataError, match="max_time"):
        fit(**options)
