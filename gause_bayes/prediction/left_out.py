"""The forecast of a culture from its first sample, by a fit that never saw it."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from gause_bayes.base.arrays import Bools, Floats, evenly
from gause_bayes.prediction.combinations import strangers
from gause_bayes.prediction.counts import fitted_counts
from gause_bayes.prediction.first_sample import (
    Donors,
    abundance_from,
    column_means,
    first_sample_time,
)
from gause_bayes.prediction.forecasts import quantiles
from gause_bayes.prediction.trajectories import trajectories
from gause_bayes.prediction.uncertainty import Nudged, Uncertainty
from gause_bayes.problem.counting import NONE, Counting
from gause_bayes.problem.design import founding
from gause_bayes.problem.measurements import Measurements, make_counting, make_measurements
from gause_bayes.problem.parameters import Parameters
from gause_bayes.problem.problem import Problem

_MOST_DRAWS = 2000
#: The relative change in a first reading from which its slope is taken.
_NUDGE = 1e-6


class CultureForecast(NamedTuple):
    """``table`` has ``time, species, observed, estimate, lower, upper, no_change``."""

    table: pd.DataFrame
    blown_up: float  #: the share of the draws
    cut_short: bool  #: whether it ends at a pulse or a perturbation of unknown size
    strangers: bool = False  #: whether it holds a pair that never met in the refit's cultures


@dataclass(frozen=True, eq=False)
class LeftOut:
    """One culture of a ``whole`` experiment, of which only the design and the readings are used."""

    whole: Problem
    c: int

    @cached_property
    def known(self) -> Floats:
        """The starts that the model gives as numbers, ``(species,)``; 0 for the others."""
        found = np.zeros(len(self.whole.data.species))
        for row in self.whole.table.rows:
            if row.field == "N0" and row.index[0] == self.c and not row.first_count:
                found[row.species] = row.fixed or 0.0
        return found

    @cached_property
    def begin(self) -> float:
        """The culture's start if its whole inoculum is known, and otherwise its first sample."""
        plan = self.whole.design.cultures[self.c]
        founders = [event.species for event in plan.events if event.field == "N0"]
        if self.known[founders].all():
            return plan.start
        return first_sample_time(self.whole.data.series[self.c])

    @cached_property
    def members(self) -> Bools:
        """Who is there at ``begin``."""
        events = self.whole.design.cultures[self.c].events
        arrived = [event.species for event in events if event.time <= self.begin]
        return np.isin(np.arange(len(self.known)), arrived)

    @cached_property
    def readings(self) -> Measurements:
        """All of the culture's, with rows that count from its first."""
        data = self.whole.data
        found = make_measurements(data, self.whole.model.sampled_fraction, (), self.whole.steady)
        found = _some(found, found.culture == self.c)
        before = sum(len(culture.times) for culture in data.series[: self.c])
        return replace(found, row=found.row - before)

    @property
    def times(self) -> Floats:
        """That of each of the ``readings``."""
        return self.whole.data.series[self.c].times[self.readings.row]

    @cached_property
    def first(self) -> Measurements:
        """The readings at ``begin``."""
        return _some(self.readings, self.times == self.begin)

    @property
    def exact(self) -> Bools:
        """Those of ``first`` that the model takes to be without error."""
        rows = self.whole.table.rows
        held = [row.species for row in rows if row.first_count and row.index[0] == self.c]
        # A start that is held takes its total with it.
        pooled = (self.first.column == len(self.known)) & bool(held)
        return np.isin(self.first.column, held) | pooled

    def scored(self, horizon: float = np.inf) -> Measurements:
        """The readings that are forecast: of relative data, only the shares."""
        later = (self.begin < self.times) & (self.times < horizon)
        is_share = self.readings.sample != NONE
        return _some(self.readings, later & (is_share == self.whole.data.relative))

    def counting(self, read: Measurements) -> Counting:
        return make_counting(read, self.whole.instruments)


def _some(read: Measurements, chosen: Bools) -> Measurements:
    return Measurements(*(getattr(read, field.name)[chosen] for field in fields(read)))


def forecast_left_out(
    culture: LeftOut,
    refit: Problem,
    uncertainty: Uncertainty,
    prob: float,
    rng: np.random.Generator,
) -> CultureForecast:
    """Forecast each later reading, with an interval that includes the noise of reading it."""
    forecast = _by_delta_method if isinstance(uncertainty, Nudged) else _by_draws
    horizon = _horizon(culture, refit)
    scored, names = culture.scored(horizon), culture.whole.design.columns
    cut_short = len(scored) < len(culture.scored())
    if not len(scored):
        return CultureForecast(pd.DataFrame(), 0.0, cut_short)
    with np.errstate(all="ignore"):
        limits, start, blown = forecast(culture, scored, refit, uncertainty, prob, rng)  # type: ignore[arg-type]
    depth = np.where(scored.sample == NONE, 1.0, culture.counting(scored).depth)
    table = {
        "time": culture.whole.data.series[culture.c].times[scored.row],
        "species": np.array(names, dtype=object)[scored.column],
        "observed": scored.value / depth,
        **dict(zip(("estimate", "lower", "upper"), limits, strict=True)),
        "no_change": _no_change(culture, scored, start),
    }
    pairs = strangers(
        refit.design, uncertainty.draws, culture.whole.design.cultures[culture.c].present
    )
    return CultureForecast(pd.DataFrame(table), blown, cut_short, bool(pairs))


class _Found(NamedTuple):
    limits: Floats  #: (3, readings): the estimate, lower and upper
    start: Parameters  #: as one draw
    blown_up: float


def _by_draws(
    culture: LeftOut,
    scored: Measurements,
    refit: Problem,
    uncertainty: Uncertainty,
    prob: float,
    rng: np.random.Generator,
) -> _Found:
    """Each draw reads the first sample anew, so that its error is carried into the forecast."""
    draws = uncertainty.draws.take(evenly(len(uncertainty.draws), _MOST_DRAWS))
    own, first = _own_rates(culture, refit, draws, rng), culture.first

    def read_anew(read: Measurements, expected: Floats) -> Floats:
        counting, sigma = culture.counting(read), np.zeros(expected.shape)
        if own.sigma is not None:
            sigma = own.sigma[:, read.channel]
        return np.asarray(counting.draw(expected, counting.sigma(sigma), rng))

    values = np.tile(first.value, (len(draws), 1))
    if len(first):
        values = np.where(culture.exact | (first.value == 0), values, read_anew(first, values))
    own = _started(culture, own, values, Donors(refit, draws, rng))
    expected, counting = _expected(culture, scored, own, rng), culture.counting(scored)
    lost, shares = ~np.isfinite(expected), scored.sample != NONE
    depth, levels = np.where(shares, counting.depth, 1.0), [0.5, (1 - prob) / 2, (1 + prob) / 2]
    limits = quantiles(
        read_anew(scored, np.where(lost, 1.0, expected)) / depth, lost, levels, shares
    )
    limits[0] = quantiles(expected / depth, lost, levels, shares)[0]
    return _Found(limits, own.median(), float(lost.any(axis=1).mean()))


def _by_delta_method(
    culture: LeftOut,
    scored: Measurements,
    refit: Problem,
    nudged: Nudged,
    prob: float,
    rng: np.random.Generator,
) -> _Found:
    """A point estimate has no model of noise, so its residuals give one, on the scale of roots."""
    first, steps = culture.first, len(nudged.draws)
    scatter = _scatter(refit, nudged.draws.take([0]))
    # One more step for each first reading, in which only that is changed.
    draws = nudged.draws.take(np.append(np.arange(steps), np.zeros(len(first), dtype=int)))
    values = first.value * (1 + _NUDGE * np.eye(len(draws), len(first), -steps)) ** 2
    loose = (first.value > 0) & ~culture.exact
    reach = np.where(loose, scatter[first.column] / (_NUDGE * np.sqrt(first.value)), 0.0)
    own = _started(
        culture, _own_rates(culture, refit, draws, None), values, Donors(refit, draws, None)
    )
    roots = np.sqrt(_expected(culture, scored, own, None))
    errors = replace(nudged, reach=np.append(nudged.reach, reach)).errors(roots)
    margin = nudged.margin(np.hypot(errors, scatter[scored.column]), prob)
    limits = np.array([roots[0], np.maximum(roots[0] - margin, 0), roots[0] + margin]) ** 2
    lost = ~np.isfinite(roots[0])
    limits[:, lost] = np.array([[np.inf], [0.0], [np.inf]])
    return _Found(limits, own.take([0]), float(lost.any()))


def _scatter(refit: Problem, estimate: Parameters) -> Floats:
    """For each column, the standard deviation of the roots of its readings about the curve's."""
    measured = refit.measurements
    squares = (np.sqrt(measured.value) - np.sqrt(fitted_counts(refit, estimate)[0])) ** 2
    spare = max(len(measured) - refit.table.size, 0) / len(measured)
    variance = column_means(measured, np.nan_to_num(squares, nan=1e200), len(refit.design.columns))
    return np.asarray(np.sqrt(np.nan_to_num(variance, nan=np.inf) / spare))


def _sizes(whole: Problem, refit: Problem, draws: Parameters) -> tuple[Floats, Floats]:
    """The whole experiment's ``pulse`` and ``effect``; NaN where the refit does not know them."""
    design, ours = whole.design, refit.design
    pulse = np.full((len(draws), len(whole.model.pulses)), np.nan)
    effect = np.full((len(draws), len(design.effects), len(design.species)), np.nan)
    for row in refit.table.rows:
        if row.field == "pulse":
            pulse[:, whole.model.pulses.index(refit.model.pulses[row.index[0]])] = row.of(draws)
        elif row.field == "effect":
            effect[:, design.effects.index(ours.effects[row.index[0]]), row.species] = row.of(draws)
    for row in whole.table.rows:
        if row.fixed is not None and row.field in ("pulse", "effect"):
            np.moveaxis(pulse if row.field == "pulse" else effect, 0, -1)[row.index] = row.fixed
    return pulse, effect


def _horizon(culture: LeftOut, refit: Problem) -> float:
    """The first time that is touched by a pulse or a perturbation of unknown size."""
    plan, table = culture.whole.design.cultures[culture.c], refit.table
    (pulse,), (effect,) = _sizes(culture.whole, refit, table.parameters(np.ones(table.size)))
    times = [
        e.time for e in plan.interventions if e.time > culture.begin and np.isnan(pulse[e.source])
    ]
    for window in plan.protocol.windows:
        if window.end > culture.begin and np.isnan(effect[window.effect, plan.present]).any():
            times.append(float(np.nextafter(window.start, np.inf)))
    return min(times, default=np.inf)


def _own_rates(
    culture: LeftOut, refit: Problem, draws: Parameters, rng: np.random.Generator | None
) -> Parameters:
    """Those of a new replicate under the culture's condition."""
    condition = culture.whole.data.series[culture.c].condition
    own = refit.table.variation.at(draws, condition, rng).plain()
    pulse, effect = map(np.nan_to_num, _sizes(culture.whole, refit, draws))
    return replace(own, pulse=pulse, effect=effect if effect.size else None, shock=None)


def _started(culture: LeftOut, draws: Parameters, values: Floats, donors: Donors) -> Parameters:
    """With the ``N0`` that these values of the first readings stand for."""
    at_start = culture.begin == culture.whole.design.cultures[culture.c].start
    start = np.tile(culture.known * at_start, (len(draws), 1))
    if not start[0, culture.members].all():
        first, counting = culture.first, culture.counting(culture.first)
        found = abundance_from(first, counting, values, draws.baseline, culture.members, donors)
        start = np.where(start > 0, start, found)
    return replace(draws, N0=start[:, None])


def _expected(
    culture: LeftOut, scored: Measurements, draws: Parameters, rng: np.random.Generator | None
) -> Floats:
    """``(draws, readings)``. The culture keeps its own clock, which a lag reads."""
    design, plan = culture.whole.design, culture.whole.design.cultures[culture.c]
    later = [event for event in plan.events if event.time > culture.begin]
    plan = replace(plan, events=(*founding(0, culture.begin, culture.members), *later))
    paths = trajectories(replace(design, cultures=(plan,), own_rates=False), draws, None, rng)
    return culture.counting(scored).on_data_scale(scored.read_off(paths, draws.baseline))


def _no_change(culture: LeftOut, scored: Measurements, start: Parameters) -> Floats:
    """Each column's first reading or, if it has none, what the start would have read."""
    first, columns = culture.first, len(culture.known) + 1
    still = np.repeat(start.N0, scored.row.max() + 1, axis=1)
    counting, shares = culture.counting(scored), scored.sample != NONE
    assumed = counting.on_data_scale(scored.read_off(still, start.baseline))[0]
    assumed = assumed / np.where(shares, counting.depth, 1.0)
    if not len(first):
        return np.asarray(assumed)
    scale = np.where(first.sample != NONE, culture.counting(first).depth, first.fraction)
    seen = column_means(first, first.value / scale, columns)[scored.column] * scored.fraction
    return np.where(np.isnan(seen), assumed, seen)
