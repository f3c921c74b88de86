"""Indirect readings as the counts that they seem to stand for."""

import numpy as np
import pandas as pd

import gause_bayes as gb
from gause_bayes.problem.priors import priors_in_force
from gause_bayes.problem.problem import make_problem


def test_no_reads_beside_repeated_totals_are_a_zero_and_not_a_trace():
    table = pd.DataFrame({"time": [0, 1, 2, 3], "x": [1000, 990, 900, 700], "y": [0, 10, 100, 300]})
    again = pd.DataFrame({"time": [0, 1, 2, 3], "total": [11, 19, 42, 78]})
    table = pd.concat([table.assign(total=[10, 20, 40, 80]), again])
    data = gb.read(table, species=["x", "y"], total="total", relative=True)
    problem = make_problem(data, gb.Model.plain("competition"))
    assert not problem.apparent.series[0].values[:2, 1].any()
    start = next(entry for entry in priors_in_force(problem) if str(entry.row.label) == "N0[y]")
    # The smallest count is a hundredth of 20.
    assert 0.01 < start.shape.quantile(np.array(0.5)) < 0.2
