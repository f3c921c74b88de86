"""The process that compiles the solver beside a first fit."""

import os
import subprocess

import numba
import numpy as np
import pytest

import gause_bayes as gb
from gause_bayes.bayes.density import ahead
from gause_bayes.bayes.density.handles import numba_type_of
from gause_bayes.problem.problem import make_problem
from gause_bayes.solver import derivatives, taylor
from gause_bayes.solver.schedule import Schedule, inputs_of, slot_count


def test_it_compiles_the_very_types_that_a_fit_uses(monkeypatch):
    calls = []

    def spy_on(module, name):
        real = getattr(module, name)

        def spy(*given):
            calls.append((name, [numba.typeof(each) for each in given]))
            return real(*given)

        monkeypatch.setattr(module, name, spy)

    problem = make_problem(gb.datasets.load("yeast"), gb.Model("logistic"))
    schedule, layout = problem.timeline.schedule, problem.timeline.layout
    inputs = inputs_of(np.zeros(slot_count(layout)), layout)
    solution = taylor.record(schedule, inputs, 1e-6, 1000)[1]
    spy_on(taylor, "record")
    spy_on(derivatives, "pull_back")
    monkeypatch.setattr(ahead, "_end_with_parent", lambda: None)
    monkeypatch.setattr(os, "_exit", lambda _: None)
    ahead.work(False)
    first = [numba_type_of(Schedule), numba.typeof(inputs)]
    last = [numba.typeof(each) for each in (solution, solution.x, solution.arrival)]
    assert calls == [
        ("pull_back", [*first, *last]),
        ("record", [*first, numba.float64, numba.int64]),
    ]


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
