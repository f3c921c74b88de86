"""The process that compiles the solver beside a first fit."""

import os
import subprocess

import pytest

import gause_bayes as gb
from gause_bayes.bayes.density import ahead
from gause_bayes.solver import derivatives, driving, taylor


def test_it_compiles_the_very_types_that_a_fit_uses(monkeypatch):
    kernels = taylor.integrate, derivatives.pull_back, driving._solve_each
    monkeypatch.setattr(ahead, "_end_with_parent", lambda: None)
    monkeypatch.setattr(os, "_exit", lambda _: None)
    ahead.work(False)
    ready = [list(kernel.signatures) for kernel in kernels]
    gb.fit_bayes(gb.datasets.load("yeast"), "logistic", seed=1, progress=False)
    assert all(ready) and [kernel.signatures for kernel in kernels] == ready


@pytest.mark.parametrize(("cores", "missing"), [(1, True), (2, False), (2, True)])
def test_it_runs_only_with_a_core_and_work_and_ends_with_the_fit(monkeypatch, cores, missing):
    children, start = [], subprocess.Popen
    monkeypatch.setattr(ahead, "awaits_compiling", lambda _: missing)
    monkeypatch.setattr(
        subprocess, "Popen", lambda *a, **k: children.append(start(*a, **k)) or children[0]
    )
    with pytest.raises(KeyboardInterrupt), ahead.compiling_ahead(False, cores) as started:
        raise KeyboardInterrupt
    assert started == bool(children) == (cores > 1 and missing)
    assert all(child.poll() is not None for child in children)
