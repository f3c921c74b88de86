"""Where the draws of a fit lead, as bands, as tables and as the risk of falling low."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gause_bayes.base.arrays import Bools, BySpecies, Floats, by_species, evenly
from gause_bayes.base.checks import check_prob
from gause_bayes.base.errors import DataError, FitWarning
from gause_bayes.base.findings import Finding
from gause_bayes.base.progress import stage
from gause_bayes.equations.user_system import UserSystem
from gause_bayes.experiment.design import CulturePlan, Design
from gause_bayes.experiment.likelihood import NONE, Likelihood
from gause_bayes.experiment.measurements import usual_likelihood
from gause_bayes.experiment.parameters import Parameters
from gause_bayes.model.noise import NORMAL
from gause_bayes.prediction.combinations import strangers_warning
from gause_bayes.prediction.counts import planned_sampling, predict
from gause_bayes.prediction.trajectories import (
    Bands,
    arrived,
    batches,
    blown_up,
    distinct_times,
    long_frame,
    output_times,
    trajectories,
    usual_blank,
    with_jumps,
    with_total,
)
from gause_bayes.prediction.uncertainty import Uncertainty, quantiles
from gause_bayes.problem.problem import Problem

#: A threshold is checked this often in the time that log abundance takes to change by 1.
_DENSITY = 10
_FEWEST_POINTS, _PILOT_POINTS, _MOST_POINTS, _PILOT_DRAWS = 50, 2000, 20_000, 15


@dataclass(frozen=True, eq=False)
class Forecast:
    """Draws, and the cultures that they are to be run in."""

    problem: Problem  #: the one that was fitted
    design: Design
    likelihood: Likelihood  #: with an entry for each of the design's columns
    draws: Parameters
    seed: int
    relative: bool = False  #: whether the answers are shares
    transfers_asked: bool = False  #: whether the user gave the transfers of this forecast
    new: bool = False  #: whether its one culture is none of the data's
    strangers: Sequence[tuple[str, str]] = ()  #: in a new culture, the pairs that never met

    def rng(self, *purpose: int) -> np.random.Generator:
        """A stream for each purpose, so that asking twice gives the same answer."""
        return np.random.default_rng([self.seed, 2, *purpose])

    def columns_of(self, c: int) -> Bools:
        """Which of the design's columns have a meaning in culture ``c``."""
        return self.design.channels_of(c)[: len(self.design.columns)]

    def alone(self, c: int) -> "Forecast":
        """One culture with only its own species, so that it does not pay for the others."""
        design, draws = self.design.alone(c, self.draws)
        likelihood = self.likelihood.of(self.columns_of(c))
        return replace(self, design=design, likelihood=likelihood, draws=draws)

    def as_asked(self, values: Floats) -> Floats:
        """Abundances or counts ``(..., columns)``; if ``relative``, with the species as shares."""
        if not self.relative:
            return values
        n, shares = len(self.design.species), values.copy()
        with np.errstate(invalid="ignore"):
            shares[..., :n] /= np.nansum(values[..., :n], axis=-1, keepdims=True)
        # Where nobody was counted, nobody has a share.
        return np.where(values == 0, 0.0, shares)

    def run(self, times: Floats, rng: np.random.Generator, read: bool) -> list[Floats]:
        """A lone culture's abundance ``(draws, times, columns)`` and, if ``read``, new readings.

        Shares are multiplied by their totals.
        """
        if not read:
            return [with_total(self.design, trajectories(self.design, self.draws, [times], rng))]
        likelihood, draws, is_share = self.likelihood, self.draws, self.likelihood.sample != NONE
        cells = np.ones((len(times), len(is_share)), bool)
        fraction = self.problem.model.sampled_fraction
        sampling = planned_sampling(likelihood, times, cells, fraction, likelihood.depth)
        states, readings = predict(self.design, draws, sampling, rng)
        expected, sigma = (x.reshape(-1, *cells.shape) for x in (readings.counts, readings.sigma))
        counts = np.empty(expected.shape)
        for k in range(len(times)):  # The same random numbers at each time keep a band smooth.
            counts[:, k] = likelihood.draw(expected[:, k], sigma[:, k], self.rng(1))
        if is_share.any():
            blank = 0.0 if draws.baseline is None else draws.baseline[:, None, [len(is_share) - 1]]
            totals = 1.0 if is_share.all() else np.maximum(counts[..., -1:] - blank, 0)
            counts[..., is_share] *= totals / likelihood.depth[is_share]
        return [with_total(self.design, states), counts]

    def bands(self, times: Sequence[Floats], prob: float, counts: bool = False) -> Bands:
        """Medians and equal-tailed intervals. A draw that has blown up counts as infinite."""
        prob, blown, done = check_prob(prob), 0.0, 0
        limits = np.zeros((1 + counts, 3, sum(map(len, times)), len(self.design.columns)))
        for c in np.flatnonzero([len(each) for each in times]).tolist():
            alone, held, rng = self.alone(c), self.columns_of(c), self.rng(0, c)
            shares = self.relative & (np.arange(held.sum()) < len(alone.design.species))
            for some in batches(len(times[c]), len(self.draws) * held.sum()):
                with stage(f"forecasting, with {done:,} of {limits.shape[2]:,} times done"):
                    layers = alone.run(times[c][some], rng, counts)
                lost = blown_up(alone.design, layers[0])
                rows = slice(done, done + layers[0].shape[1])
                blown, done = max(blown, float(lost.any(axis=(1, 2)).mean())), rows.stop
                for layer, values in zip(limits, layers, strict=True):
                    layer[:, rows, held] = quantiles(alone.as_asked(values), lost, prob, shares)
                    undefined = (np.isnan(layers[0]) & ~lost).any(axis=0)
                    layer[:, rows, held] = np.where(undefined, np.nan, layer[:, rows, held])
        limits[1:, ..., self.likelihood.family == NONE] = np.nan
        count, blank = limits[1] if counts else None, usual_blank(self.design, self.draws)
        return Bands(times, prob, limits[0], count, blown, blank, self.relative)

    def table(self, times: ArrayLike | None, prob: float, interval: str) -> pd.DataFrame:
        """The table that a posterior's ``predict`` returns."""
        if interval not in ("curve", "count"):
            raise DataError(f"interval is {interval!r}. Give 'curve' or 'count'.")
        at = output_times(self.design, times)
        bands = self.bands(at, prob, counts=interval == "count")
        self.warn(bands.blown_up, at)
        return self._frame(at, bands.curve if bands.count is None else bands.count, bands.blown_up)

    def delta_table(self, times: ArrayLike, prob: float, delta: Uncertainty) -> pd.DataFrame:
        """The table of a point estimate, whose draws are the steps of the delta method."""
        at = output_times(self.design, times)
        limits = delta.limits(trajectories(self.design, self.draws, at), prob)
        lost = blown_up(self.design, limits[0])
        limits[:, lost] = np.array([[np.inf], [0.0], [np.inf]])
        self.warn(0.0, at)
        for when in at[0][lost.any(axis=1)][:1].tolist():
            text = (
                f"The curves blow up by {self.design.time_name} {when:.10g}, and count as infinite "
                "from then on."
            )
            remedy = "Look less far ahead, or rule out runaway growth with signs."
            warnings.warn(Finding("blow_up", text, remedy, share=1.0, time=when), FitWarning, 3)
        # Only the user's equations can go below 0 by more than the solver's error.
        signed = (limits[0] < -1e-6 * np.fmax.reduce(np.abs(limits[0]), axis=0)).any(axis=0)
        return self._frame(at, limits.clip(np.where(signed, -np.inf, 0.0)), float(lost.any()))

    def _frame(self, times: Sequence[Floats], limits: Floats, share: float) -> pd.DataFrame:
        estimate, lower, upper = limits
        table = long_frame(self.design, times, estimate=estimate, lower=lower, upper=upper)
        table.attrs["blown_up"] = share
        if self.new:
            start = self.as_asked(np.median(self.draws.N0[:, 0], axis=0)).tolist()
            table.attrs["N0"] = {k: x for k, x in zip(self.design.species, start, strict=True) if x}
            table.attrs["never_met"] = tuple(self.strangers)
        return table

    def probability_below(
        self, threshold: BySpecies, by: ArrayLike, since: float | None
    ) -> pd.DataFrame:
        """The table that a posterior's method of this name returns."""
        design, level = self.design, by_species(threshold, self.design.species, "threshold")
        deadlines = distinct_times(by, len(design.cultures), "by")
        if not any(level[plan.present].any() for plan in design.cultures):
            raise DataError(
                "A curve never reaches 0. Give a threshold above 0 for a species present."
            )
        starts = [p.times[-1] if since is None else max(since, p.start) for p in design.cultures]
        if not len(deadlines) or deadlines[0] < min(starts):
            raise DataError(
                f"A fall is looked for from {design.time_name} {min(starts):.10g}. Give by= from "
                "then on, in the units of the data, or an earlier since=."
            )
        times = [deadlines[deadlines >= start] for start in starts]
        chances, blown = [np.zeros((len(each), len(level))) for each in times], 0.0
        for c, plan in enumerate(design.cultures):
            if len(times[c]):
                held, rng = plan.present, self.rng(2, c)
                chances[c][:, held], lost = _watch(
                    self.alone(c), level[held], starts[c], times[c], rng
                )
                blown = max(blown, lost)
        table = long_frame(design, times, probability=np.concatenate(chances))
        watched = np.array(design.species, dtype=object)[level > 0]
        table = table[table.species.isin(watched)].reset_index(drop=True)
        table.attrs["blown_up"] = blown
        self.warn(blown, times, "They count as fallen only if they fell before that.")
        return table

    def warn(self, share: float, times: Sequence[Floats], fate: str = "") -> None:
        """Warn of pairs that never met, of transfers that run out, and of draws that blow up."""
        findings = [strangers_warning(self.strangers)] if self.strangers else []
        unit = self.design.time_name
        pairs = zip(self.design.cultures, times, strict=True)
        ends = [
            float(plan.protocol.times[-1]) for plan, at in pairs if _outruns_transfers(plan, at)
        ]
        if ends and not self.transfers_asked:
            text = (
                f"The model's transfers end at {unit} {ends[0]:.10g}, and the forecast has none "
                "after that."
            )
            remedy = "To go on with them, give their times in transfers=."
            findings.append(Finding("transfers_end", text, remedy, time=ends[0]))
        if share:
            usual = "From then on they count as infinite, for every species."
            if self.relative:
                usual = (
                    "From then on their shares count as 0 for a lower limit, and 1 for an upper."
                )
            last, draws = float(np.concatenate(times).max()), len(self.draws)
            text = (
                f"{round(share * draws)} of {draws} draws ({100 * share:.3g}%) blow up by {unit} "
                f"{last:.10g}, or change too fast to follow. {fate or usual}"
            )
            remedy = "Look less far ahead, or rule out runaway growth with signs or priors."
            findings.append(Finding("blow_up", text, remedy, share=share, time=last))
        for finding in findings:
            warnings.warn(finding, FitWarning, stacklevel=4)


def make_forecast(problem: Problem, draws: Parameters, seed: int) -> Forecast:
    """The forecast for the cultures of the data."""
    design = replace(problem.design, rates=problem.scaling.rate * problem.scaling.relative_rate)
    likelihood = usual_likelihood(
        problem.measurements, problem.observation_model, len(design.columns)
    )
    likelihood.family[list(problem.steady)] = NORMAL  # With no sigma, their counts are exact.
    return Forecast(problem, design, likelihood, draws, seed, design.only_shares)


def _outruns_transfers(plan: CulturePlan, times: Floats) -> bool:
    """Whether a forecast goes past the next transfer that a regime still in force would have."""
    done = plan.protocol.times
    if len(done) < 2:
        return False
    due = done[-1] + 1.001 * np.diff(done).max()
    return bool(plan.times[-1] <= due < np.max(times, initial=-np.inf))


def _watch(
    forecast: Forecast, level: Floats, start: float, deadlines: Floats, rng: np.random.Generator
) -> tuple[Floats, float]:
    """One culture's probabilities ``(deadlines, species)``, and the share of draws that blow up."""
    design, grid = forecast.design, _fine_grid(forecast, start, deadlines, level > 0)
    # A species that waits for its first pulse has not fallen.
    rows, there = np.searchsorted(grid, deadlines), arrived(design.cultures[0], grid)
    if isinstance(design.system, UserSystem):  # A shorthand, or a state that fills, does not wait.
        there |= design.system.linear | ~arrived(design.cultures[0], np.array([1e300]))
    fallen, blown, count = np.zeros((len(deadlines), len(level))), 0, len(forecast.draws)
    for some in batches(count, there.size):
        draws = forecast.draws.take(some)
        with stage(f"following draws {some.start + 1:,} on, of {count:,}"):
            paths = trajectories(design, draws, [grid], rng)
        blown += int(blown_up(design, paths[:, -1]).any(axis=1).sum())
        paths = forecast.as_asked(paths)
        safe = 1.0 - ((paths < level) & there)
        if draws.process_sigma is not None:
            with np.errstate(all="ignore"):
                # The chance that a Brownian bridge dips below the level between two points.
                height = np.log(np.maximum(paths / level, 1)) / draws.process_sigma[:, None]
                dips = np.exp(-2 * height[:, 1:] * height[:, :-1] / np.diff(grid)[:, None])
            safe[:, 1:] *= 1 - np.nan_to_num(dips) * there[:-1]
        fallen += (1 - np.cumprod(safe, axis=1)[:, rows]).sum(axis=0)
    return fallen / count, blown / count


def _fine_grid(forecast: Forecast, start: float, deadlines: Floats, watched: Bools) -> Floats:
    """Times so close that the bottom of a cycle is not missed between two.

    A pilot run of a few draws shows how fast the ``watched`` logs change between the jumps.
    """
    (plan,), span = forecast.design.cultures, deadlines[-1] - start
    draws = forecast.draws.take(evenly(len(forecast.draws), _PILOT_DRAWS))
    pilot = with_jumps(np.linspace(start, deadlines[-1], _PILOT_POINTS), plan)
    smooth = np.diff(pilot) > span / _PILOT_POINTS / 2
    with np.errstate(all="ignore"):
        x = np.log(trajectories(forecast.design, draws, [pilot])[..., watched])
        growth = np.abs(np.diff(x, axis=1) / np.diff(pilot)[:, None])[:, smooth]
    fastest = np.max(growth, axis=(1, 2), where=np.isfinite(growth), initial=0)
    rate = np.median(np.maximum(fastest, np.abs(draws.r).max(axis=1)))
    points = int(np.clip(_DENSITY * rate * span, _FEWEST_POINTS, _MOST_POINTS))
    return np.union1d(with_jumps(np.linspace(start, deadlines[-1], points), plan), deadlines)
