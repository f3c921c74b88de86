"""The scale on which the noise of every reading is about standard normal."""

from dataclasses import replace

import numpy as np
from scipy.integrate import cumulative_trapezoid

from gause_bayes.base.arrays import Floats
from gause_bayes.experiment.parameters import Parameters
from gause_bayes.prediction.counts import planned_sampling, predict
from gause_bayes.prediction.forecasts import Forecast

#: For each column that is read, the logs of some expected readings and their values on the scale.
Scales = dict[int, tuple[Floats, Floats]]
#: The logs of the abundances, over the data's usual, at which the noise is measured, and how often.
_LEVELS, _REPEATS = np.arange(-14, 7.1, 0.5), 4000
_STEP = 1e-4


def stabilising_scales(forecast: Forecast, draw: Parameters) -> Scales:
    """The variance-stabilising transformation of each column, under one draw of the noise.

    Its slope is the root of the Fisher information. That is measured on simulated readings, so it
    holds for any noise and detection limit.
    """
    problem, draw = forecast.problem, replace(draw, baseline=None)
    read = np.isin(range(len(forecast.design.columns)), problem.measurements.column)
    cells, fraction = np.tile(read, (_REPEATS, 1)), problem.model.sampled_fraction
    sampling = planned_sampling(forecast.likelihood, np.zeros(_REPEATS), cells, fraction, 1.0)
    logs, information = np.zeros((2, read.sum(), len(_LEVELS)))
    for k, level in enumerate(_LEVELS):
        states = np.tile(np.exp(level) * problem.scaling.abundance, (1, _REPEATS, 1))
        usual = predict(forecast.design, draw, sampling, None, lambda *_, s=states: s).readings
        # The same random numbers at each level keep the scale smooth.
        usual = replace(usual, observed=usual.replicates(forecast.rng(1))[0])
        up, down = (replace(usual, counts=usual.counts * np.exp(h)) for h in (_STEP, -_STEP))
        score = (up.log_likelihood() - down.log_likelihood()).reshape(_REPEATS, -1) / (2 * _STEP)
        logs[:, k], information[:, k] = np.log(usual.counts[0, : read.sum()]), (score**2).mean(0)
    scales = {}
    for i, x, y in zip(np.flatnonzero(read).tolist(), logs, information, strict=True):
        fine = np.linspace(x[0], x[-1], 10_000)
        slope = np.exp(np.interp(fine, x, np.log(y + 1e-12)) / 2)
        scales[i] = fine, cumulative_trapezoid(slope, fine, initial=0)
    return scales
