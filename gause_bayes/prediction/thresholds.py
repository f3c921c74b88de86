"""The probability that abundance falls below a threshold, judged on whole paths."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gause_bayes.base.arrays import Bools, BySpecies, Floats, by_species, finite_array
from gause_bayes.base.checks import number
from gause_bayes.base.errors import DataError
from gause_bayes.prediction.combinations import Start
from gause_bayes.prediction.forecasts import Forecast, refuse_harvest
from gause_bayes.prediction.trajectories import long_frame, with_jumps
from gause_bayes.problem.design import Action

#: Points of the grid in the time that the fastest term takes to change log abundance by 1.
_DENSITY = 10
_FEWEST_POINTS, _MOST_POINTS = 50, 20_000


def probability_below(
    forecast: Forecast,
    threshold: BySpecies,
    by: ArrayLike,
    since: float | None,
    N0: Start | None,
    harvest: BySpecies | None,
) -> pd.DataFrame:
    """What the fit's method of this name returns."""
    species, deadlines = forecast.design.species, np.unique(finite_array(by, "by"))
    level = by_species(threshold, species, "threshold")
    since = None if since is None else number(since, "since")
    if N0 is None:
        refuse_harvest(harvest)
    else:
        if since is None:
            since = forecast.usual_start(N0) or 0.0
        forecast = forecast.new_culture(N0, since, harvest)
    design = forecast.design
    if not any(level[plan.present].any() for plan in design.cultures):
        raise DataError("A curve never reaches 0. Give a threshold above 0 for a species present.")
    starts = [p.times[-1] if since is None else max(since, p.start) for p in design.cultures]
    if not len(deadlines) or deadlines[0] < min(starts):
        raise DataError(
            f"The watch begins at {design.time_name} {min(starts):.10g}. Give by= from then on, in "
            "the units of the data, or an earlier since=."
        )
    times = [deadlines[deadlines >= start] for start in starts]
    found, blown = [], 0.0
    for c, (start, own) in enumerate(zip(starts, times, strict=True)):
        if len(own):
            held, chances = design.cultures[c].present, np.zeros((len(own), len(level)))
            rng = forecast.rng(2, c)
            chances[:, held], lost = _watch(forecast.alone(c), level[held], start, own, rng)
            found.append(chances)
            blown = max(blown, lost)
    table = long_frame(design, times, probability=np.concatenate(found))
    table = table[table.species.isin(np.array(species, dtype=object)[level > 0])].reset_index(
        drop=True
    )
    table.attrs["blown_up"] = blown
    forecast.warn(blown, times, "They count as fallen only if they fell before that.")
    return table


def _watch(
    forecast: Forecast, level: Floats, start: float, deadlines: Floats, rng: np.random.Generator
) -> tuple[Floats, float]:
    """One culture's probabilities ``(deadlines, species)``, and the share of draws that blow up."""
    grid = _grid(forecast, start, deadlines)
    rows, arrived = np.searchsorted(grid, deadlines), _arrived(forecast, grid)
    fallen, blown, done = np.zeros((len(deadlines), len(level))), 0, 0
    for paths in forecast.paths(grid, rng):
        blown += int((~np.isfinite(paths[:, -1])).any(axis=1).sum())
        safe = 1.0 - ((forecast.as_asked(paths) < level) & arrived)
        if forecast.draws.process_sigma is not None:
            sigma = forecast.draws.process_sigma[done : done + len(paths), None]
            with np.errstate(all="ignore"):
                # The chance that a Brownian bridge dips below the level between two points.
                height = np.log(np.maximum(forecast.as_asked(paths) / level, 1)) / sigma
                dips = np.exp(-2 * height[:, 1:] * height[:, :-1] / np.diff(grid)[:, None])
            safe[:, 1:] *= 1 - np.nan_to_num(dips) * arrived[:-1]
        fallen += (1 - np.cumprod(safe, axis=1)[:, rows]).sum(axis=0)
        done += len(paths)
    return fallen / done, blown / done


def _grid(forecast: Forecast, start: float, deadlines: Floats) -> Floats:
    """Times so close that the bottom of a cycle is not missed between two."""
    draws, (peak,), (plan,) = forecast.draws, forecast.peaks, forecast.design.cultures
    pushed = 0.0 if draws.effect is None else np.abs(draws.effect).sum(axis=1)
    effects = np.abs(draws.A)
    if draws.q is not None and (eats := forecast.design.eats) is not None:
        powers = np.where(eats, (peak + (peak == 0)) ** draws.q[:, :, None], 1.0)
        effects = effects * powers * powers.mT
    pace = np.median(np.maximum(np.abs(draws.r) + pushed, effects @ peak).max(axis=1))
    points = np.clip(_DENSITY * pace * (deadlines[-1] - start), _FEWEST_POINTS, _MOST_POINTS)
    grid = with_jumps(np.linspace(start, deadlines[-1], int(points)), plan)
    return np.union1d(grid, deadlines)


def _arrived(forecast: Forecast, grid: Floats) -> Bools:
    """``(grid, species)``: a species that waits for its first pulse has not fallen."""
    arrival = np.full(len(forecast.design.species), np.inf)
    for event in forecast.design.cultures[0].events:
        if event.action is Action.ADD:
            arrival[event.species] = min(arrival[event.species], event.time)
    return np.asarray(grid[:, None] >= arrival)
