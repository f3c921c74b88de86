"""Curves that meet the counts only by cycling between them.

At even times, a fast cycle can pass through the same counts as a slow one, as a wheel seems to
turn slowly on film. Such an alias may have the lower objective, and means nothing.
"""

from dataclasses import replace

import numpy as np

from gause_bayes.base.arrays import Floats
from gause_bayes.classical.objective import culture_rows
from gause_bayes.problem.problem import Problem
from gause_bayes.problem.timeline import make_timeline

_POINTS_PER_GAP = 11


class AliasCheck:
    """Tells whether a point's curves turn more often than there are gaps between the counts."""

    def __init__(self, problem: Problem) -> None:
        counted = [np.unique(culture.times) for culture in problem.data.series]
        self._gaps = [len(times) - 1 for times in counted]
        dense = [
            np.interp(np.linspace(0, gaps, gaps * _POINTS_PER_GAP + 1), np.arange(gaps + 1), times)
            for gaps, times in zip(self._gaps, counted, strict=True)
        ]
        timeline = make_timeline(problem.data, problem.model, dense, problem.pace)
        self._problem = replace(problem, timeline=timeline)
        self._rows = culture_rows(self._problem)
        self._allowance = 2 * len(problem.model.pulses)

    def __call__(self, point: Floats) -> bool:
        if len(self._problem.scale) == 1:
            return False
        x = self._problem.solve(point, 1e-5)[1].x
        spare = np.zeros(x.shape[1])
        for gaps, (low, high) in zip(self._gaps, self._rows, strict=True):
            for i in np.flatnonzero(np.isfinite(x[high - 1])):
                curve = x[low:high, i]
                change = np.diff(curve[np.isfinite(curve)])
                rising = change[np.abs(change) > 2e-3] > 0
                spare[i] += max(gaps, 2) + self._allowance - (rising[1:] != rising[:-1]).sum()
        return bool((spare < 0).any())
