"""The forecast of a point estimate for a new culture, with intervals by the delta method."""

import warnings

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gause_bayes.base.errors import DataError, FitWarning, some_of
from gause_bayes.prediction.combinations import Start
from gause_bayes.prediction.forecasts import make_forecast
from gause_bayes.prediction.futures import Future
from gause_bayes.prediction.scenarios import Scenario
from gause_bayes.prediction.trajectories import long_frame, output_times, trajectories
from gause_bayes.prediction.uncertainty import Uncertainty
from gause_bayes.problem.problem import Problem
from gause_bayes.problem.rows import DYNAMICS


def linear_forecast(
    problem: Problem, uncertainty: Uncertainty, N0: Start, times: ArrayLike | None, prob: float
) -> pd.DataFrame:
    """What ``predict`` returns for a classical fit, if it is given ``N0``."""
    draws = uncertainty.draws
    if names := problem.table.variation.depends_on(DYNAMICS):
        raise DataError(
            f"The rates depend on {some_of(names)}, so a new culture could follow several. Use "
            "gb.fit_bayes and post.at(...).predict, or fit.at(...).community.solve for the curve."
        )
    scenario = Scenario(problem, draws, {})
    try:
        scenario.protocol(problem.design.cultures[0].start)
    except DataError:  # Its remedies are those of a posterior.
        raise DataError(
            "The cultures differ in their transfers or dilution, so a new one could follow "
            "several. Use gb.fit_bayes and post.predict(..., transfers=, dilution=)."
        ) from None
    forecast = make_forecast(problem, draws, 0)
    forecast, times = Future().of_new_culture(forecast, scenario).asked(times, N0, None)
    at = output_times(forecast.design, times)
    paths = trajectories(forecast.design, forecast.draws, at)
    estimate, lower, upper = uncertainty.limits(paths, prob)
    lost = ~np.isfinite(estimate)
    table = long_frame(
        forecast.design,
        at,
        estimate=np.where(lost, np.inf, estimate),
        lower=np.where(lost, 0.0, lower).clip(0),
        upper=np.where(lost, np.inf, upper),
    )
    table.attrs["blown_up"] = float(lost.any())
    forecast.warn(0.0, at, "")
    if lost.any():
        text = (
            f"The curves blow up by {forecast.design.time_name} {at[0][lost.any(axis=1)][0]:.10g}, "
            "and count as infinite from then on. Look less far ahead, or rule out runaway growth "
            "with signs."
        )
        warnings.warn(text, FitWarning, stacklevel=3)
    return forecast.described(table)
