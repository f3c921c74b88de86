"""The forecast of a culture from its first sample, by a fit that never saw it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from gause_bayes.base.arrays import Bools, Floats, evenly
from gause_bayes.experiment.design import Design, founding
from gause_bayes.experiment.measurements import Measurements, make_likelihood, make_measurements
from gause_bayes.experiment.parameters import Parameters
from gause_bayes.observations.attributes import CULTURE
from gause_bayes.observations.core import scale_of
from gause_bayes.observations.culture import Culture, means_by_time
from gause_bayes.prediction.combinations import strangers, with_higher_order, with_steps
from gause_bayes.prediction.counts import Sampling, fitted_counts, predict
from gause_bayes.prediction.forecasts import make_forecast
from gause_bayes.prediction.trajectories import Bands, trajectories, usual_blank, with_total
from gause_bayes.prediction.uncertainty import DeltaMethod, Uncertainty, quantiles
from gause_bayes.problem.problem import Problem
from gause_bayes.problem.rows import Row

_MOST_DRAWS = 2000
#: The relative change in a first reading for its finite difference.
_STEP = 1e-6


class CultureForecast(NamedTuple):
    """One culture's rows of ``CrossValidation.table``, and what there is to say of them."""

    table: pd.DataFrame
    blown_up: float  #: the share of the draws
    cut_short: bool  #: whether it ends at a pulse or a perturbation of unknown size
    strangers: bool = False  #: whether it holds a pair that never met in the refit's cultures


@dataclass(frozen=True, eq=False)
class LeftOut:
    """One culture of a ``whole`` experiment, of which only the design and the readings are used."""

    whole: Problem
    c: int

    @property
    def rows(self) -> Sequence[Row]:
        """The quantities that the model has for the whole experiment, this culture included."""
        return self.whole.table.rows

    @cached_property
    def held(self) -> Bools:
        """Which species' starts the model holds at their first counts."""
        held = [row.species for row in self.rows if row.first_count and row.index[0] == self.c]
        return np.isin(np.arange(len(self.whole.data.species)), held)

    @cached_property
    def known(self) -> Floats:
        """The starts that the model gives as numbers, ``(species,)``; NaN for the others."""
        starts = np.full(len(self.whole.data.species), np.nan)
        for row in self.rows:
            if row.field == "N0" and row.index[0] == self.c and not row.first_count:
                starts[row.species] = np.nan if row.fixed is None else row.fixed
        return starts

    @cached_property
    def begin(self) -> float:
        """The culture's start if its whole inoculum is known, and otherwise its first sample.

        The user's equations always begin at the start, since a sample does not show every state.
        """
        plan = self.whole.design.cultures[self.c]
        founders = [event.species for event in plan.events if event.field == "N0"]
        if self.whole.model.equations or not np.isnan(self.known[founders]).any():
            return plan.start
        return first_sample_time(self.whole.data.series[self.c])

    @cached_property
    def members(self) -> Bools:
        """Which species are in the culture at ``begin``."""
        events = self.whole.design.cultures[self.c].events
        arrived = [event.species for event in events if event.time <= self.begin]
        return np.isin(np.arange(len(self.known)), arrived)

    @cached_property
    def readings(self) -> Sampling:
        """All of the culture's readings, with rows that count from its first."""
        data, c = self.whole.data, self.c
        measured = make_measurements(data, self.whole.model.sampled_fraction, ())
        before = sum(len(culture.times) for culture in data.series[:c])
        likelihood = make_likelihood(measured, self.whole.observation_model)
        everything = Sampling(replace(measured, row=measured.row - before), likelihood)
        return everything.of(measured.culture == c)

    def times_of(self, sampling: Sampling) -> Floats:
        """The time of each of some of the culture's readings."""
        return self.whole.data.series[self.c].times[sampling.measured.row]

    @cached_property
    def first(self) -> Sampling:
        """The readings at ``begin``."""
        return self.readings.of(self.times_of(self.readings) == self.begin)

    @property
    def noisy(self) -> Bools:
        """Which of the first readings carry their noise into the forecast."""
        first = self.first.measured
        exact = np.append(self.held, self.held.any())  # A held start takes its total with it.
        exact[list(self.whole.steady)] = True
        return np.asarray((first.value > 0) & ~exact[first.column])

    def scored(self, horizon: float = np.inf) -> Sampling:
        """The readings that are forecast: of relative data, only the shares."""
        times, columns = self.times_of(self.readings), self.readings.measured.column
        wanted = self.readings.is_share == self.whole.data.relative
        wanted &= ~np.isin(columns, self.whole.steady)
        return self.readings.of(wanted & (self.begin < times) & (times < horizon))

    @cached_property
    def design(self) -> Design:
        """The culture alone, founded at ``begin``. It keeps its clock, which a lag reads."""
        plan = self.whole.design.cultures[self.c]
        later = [event for event in plan.events if event.time > self.begin]
        plan = replace(plan, events=(*founding(0, self.begin, self.members), *later))
        return replace(self.whole.design, cultures=(plan,), own_rates=False)


def forecast_left_out(
    culture: LeftOut,
    refit: Problem,
    uncertainty: Uncertainty,
    prob: float,
    rng: np.random.Generator,
) -> CultureForecast:
    """Forecast each later reading, with an interval that includes the noise of reading it."""
    scored = culture.scored(_horizon(culture, refit))
    cut_short = len(scored) < len(culture.scored())
    if not len(scored):
        return CultureForecast(pd.DataFrame(), 0.0, cut_short)
    with np.errstate(all="ignore"):
        started = _uncertainty_of(culture, refit, uncertainty, rng)
        if isinstance(started, DeltaMethod):
            scatter = _scatter(refit, uncertainty.draws.take([0]))
            limits, start, blown = _by_delta_method(culture, scored, scatter, started, prob)
        else:
            limits, start, blown = _by_draws(culture, scored, started.draws, prob, rng)
    table = {
        "time": culture.times_of(scored),
        "species": np.array(culture.design.columns, dtype=object)[scored.measured.column],
        "observed": scored.measured.value / scored.depth,
        **dict(zip(("estimate", "lower", "upper"), limits, strict=True)),
        "no_change": _no_change(culture, scored, start),
        "fitted_mean": _fitted_mean(culture, scored, refit),
    }
    pairs = strangers(refit.design, uncertainty.draws, culture.design.cultures[0].present)
    return CultureForecast(pd.DataFrame(table), blown, cut_short, bool(pairs))


def bands_left_out(
    culture: LeftOut,
    refit: Problem,
    uncertainty: Uncertainty,
    grid: Floats,
    prob: float,
    rng: np.random.Generator,
) -> Bands:
    """The same forecast as curves, on as much of the ``grid`` as it covers."""
    design = culture.design
    times = [
        np.union1d(culture.begin, grid[(culture.begin < grid) & (grid < _horizon(culture, refit))])
    ]
    with np.errstate(all="ignore"):
        started = _uncertainty_of(culture, refit, uncertainty, rng)
        if isinstance(started, DeltaMethod):
            curves = with_total(design, trajectories(design, started.draws, times))
            limits = started.limits(curves, prob).clip(min(np.nanmin(curves[0]), 0))
            return Bands(times, prob, limits, blank=usual_blank(design, started.draws))
    forecast = make_forecast(culture.whole, started.draws, int(rng.integers(2**32)))
    return replace(forecast, design=design).bands(times, prob, counts=True)


def _uncertainty_of(
    culture: LeftOut, refit: Problem, uncertainty: Uncertainty, rng: np.random.Generator
) -> Uncertainty:
    """The parameters of the culture, with a start that carries the error of its first sample.

    Each draw of a posterior reads that sample anew. A point estimate gets a step for each reading.
    """
    first, read, steps = culture.first, culture.first.measured, len(uncertainty.draws)
    if isinstance(uncertainty, DeltaMethod):
        scatter = _scatter(refit, uncertainty.draws.take([0]))[read.column]
        reach = np.where(culture.noisy, scatter / (_STEP * np.sqrt(read.value)), 0.0)
        uncertainty = with_steps(uncertainty, reach)
        draws, random = uncertainty.draws, None
        replicate = _replicate(culture, refit, draws, None)
        values = read.value * (1 + _STEP * np.eye(len(draws), len(read), -steps)) ** 2
    else:
        draws, random = uncertainty.draws.take(evenly(steps, _MOST_DRAWS)), rng
        replicate = _replicate(culture, refit, draws, rng)
        values = np.tile(read.value, (len(draws), 1))
        if len(first):
            reread = first.likelihood.draw(values, first.sigma(replicate), rng)
            values = np.where(culture.noisy, reread, values)
    started = _started(culture, replicate, values, Donors(refit, draws, random))
    members = culture.design.cultures[0].present
    return with_higher_order(replace(uncertainty, draws=started), refit.design, members, rng)


def _by_draws(
    culture: LeftOut, scored: Sampling, replicate: Parameters, prob: float, rng: np.random.Generator
) -> tuple[Floats, Parameters, float]:
    """The limits ``(3, readings)``, the median draw, and the share of draws that blow up."""
    readings = predict(culture.design, replicate, scored, rng).readings
    lost = ~np.isfinite(readings.counts)
    new = replace(readings, counts=np.where(lost, 1.0, readings.counts)).replicates(rng)
    limits = quantiles(new / scored.depth, lost, prob, scored.is_share)
    limits[0] = quantiles(readings.counts / scored.depth, lost, prob, scored.is_share)[0]
    return limits, replicate.median(), float(lost.any(axis=1).mean())


def _by_delta_method(
    culture: LeftOut, scored: Sampling, scatter: Floats, delta: DeltaMethod, prob: float
) -> tuple[Floats, Parameters, float]:
    """Like ``_by_draws``, for a point estimate whose residuals have this ``scatter``."""
    start = delta.draws.take([0])
    roots = np.sqrt(predict(culture.design, delta.draws, scored).readings.counts)
    margin = delta.margin(np.hypot(delta.errors(roots), scatter[scored.measured.column]), prob)
    limits = np.array([roots[0], np.maximum(roots[0] - margin, 0), roots[0] + margin]) ** 2
    lost = ~np.isfinite(roots[0])
    limits[:, lost] = np.array([[np.inf], [0.0], [np.inf]])
    return limits, start, float(lost.any())


def _scatter(refit: Problem, estimate: Parameters) -> Floats:
    """The residual standard deviation of each column's square roots."""
    measured = refit.measurements
    squares = (np.sqrt(measured.value) - np.sqrt(fitted_counts(refit, estimate)[0])) ** 2
    spare = max(len(measured) - refit.table.size, 0) / len(measured)
    variance = _column_means(measured, np.nan_to_num(squares, nan=1e200), len(refit.design.columns))
    return np.asarray(np.sqrt(np.nan_to_num(variance, nan=np.inf) / spare))


def _sizes(culture: LeftOut, refit: Problem, draws: Parameters) -> tuple[Floats, Floats]:
    """The whole experiment's ``pulse`` and ``effect``; NaN where the refit does not know them."""
    pulses, effects = list(culture.whole.model.pulses), culture.whole.design.effects
    pulse = np.tile(np.array([one.amount for one in pulses], dtype=float), (len(draws), 1))
    effect = np.full((len(draws), len(effects), len(refit.design.species)), np.nan)
    for row in refit.table.rows:
        if row.field == "pulse" and (one := refit.model.pulses[row.index[0]]) in pulses:
            pulse[:, pulses.index(one)] = row.of(draws)
        elif row.field == "effect" and (name := refit.design.effects[row.index[0]]) in effects:
            effect[:, effects.index(name), row.species] = row.of(draws)
    for row in culture.rows:
        if row.fixed is not None and row.field in ("pulse", "effect"):
            np.moveaxis(pulse if row.field == "pulse" else effect, 0, -1)[row.index] = row.fixed
    return pulse, effect


def _horizon(culture: LeftOut, refit: Problem) -> float:
    """The first time that is touched by a pulse or a perturbation of unknown size."""
    plan, table = culture.whole.design.cultures[culture.c], refit.table
    (pulse,), (effect,) = _sizes(culture, refit, table.parameters(np.ones(table.size)))
    times = [
        e.time for e in plan.interventions if e.time > culture.begin and np.isnan(pulse[e.source])
    ]
    for window in plan.protocol.windows:
        if window.end > culture.begin and np.isnan(effect[window.effect, plan.present]).any():
            times.append(float(np.nextafter(window.start, np.inf)))
    return min(times, default=np.inf)


def _replicate(
    culture: LeftOut, refit: Problem, draws: Parameters, rng: np.random.Generator | None
) -> Parameters:
    """The parameters of a new replicate under the culture's condition."""
    one, variation = culture.whole.data.series[culture.c], refit.table.variation
    # A namesake in the fit is another culture, unless the name is a treatment.
    condition = one.condition if CULTURE in variation.attributes.typical else one.attributes
    own = variation.at(draws, condition, rng)
    rates = replace(own.plain(), N0_typical=own.N0_typical)
    pulse, effect = map(np.nan_to_num, _sizes(culture, refit, draws))
    return replace(rates, pulse=pulse, effect=effect if effect.size else None, shock=None)


def _started(culture: LeftOut, draws: Parameters, values: Floats, donors: "Donors") -> Parameters:
    """The draws, with the ``N0`` that these values of the first readings stand for."""
    at_start = culture.begin == culture.whole.design.cultures[culture.c].start
    known = np.where(culture.members, culture.known if at_start else np.nan, 0.0)
    start = np.tile(known, (len(draws), 1))
    if np.isnan(known).any():
        guess = _first_abundance(culture, values, draws.baseline, donors)
        if culture.whole.model.equations and (typical := draws.N0_typical) is not None:
            unread = ~np.isin(range(len(known)), culture.first.measured.column)
            guess = np.where(unread & (typical > 0), typical, guess)
        start = np.where(np.isnan(known), guess, start)
    return replace(draws, N0=start[:, None])


def _no_change(culture: LeftOut, scored: Sampling, start: Parameters) -> Floats:
    """Each column's first reading or, if it has none, what the start would have read."""
    first, later = culture.first.measured, scored.measured
    still = start.N0
    if culture.whole.model.equations:  # A shorthand has no N0.
        still = trajectories(culture.design, start, [np.array([culture.begin])])
    still = np.repeat(still, later.row.max() + 1, axis=1)
    assumed = scored.expected(still, start)[0] / scored.depth
    levels = first.value / (culture.first.depth * first.fraction)
    seen = _column_means(first, levels, len(culture.known) + 1)[later.column] * later.fraction
    return np.where(np.isnan(seen), assumed, seen)


def _fitted_mean(culture: LeftOut, scored: Sampling, refit: Problem) -> Floats:
    """The mean of the refit's cultures that read each column, interpolated to each reading's time.

    A culture that began later or ended sooner counts only if all did, with its nearest reading.
    """
    later, times, means = scored.measured, culture.times_of(scored), np.zeros(len(scored))
    scale = scale_of(refit.data)
    tables = [(one.times, scale.rescaled(one, one.readings)) for one in refit.data.series]
    for i in np.unique(later.column).tolist():
        at = times[later.column == i]
        series = [means_by_time(when, values[:, i]) for when, values in tables]
        if series := [(when, values) for when, values in series if len(when)]:
            covers = np.array([(when[0] <= at) & (at <= when[-1]) for when, _ in series])
            levels = [np.interp(at, when, values) for when, values in series]
            means[later.column == i] = np.average(levels, 0, covers | ~covers.any(axis=0))
    if refit.data.relative:
        return np.asarray(means / np.bincount(later.row, means)[later.row].clip(1e-300))
    return np.asarray(means * later.fraction / refit.model.sampled_fraction)


def first_sample_time(culture: Culture) -> float:
    """The time of a culture's first sample of species or, with none, of its first total."""
    sampled = culture.times[~np.isnan(culture.values).all(axis=1)]
    return float(sampled[0] if len(sampled) else culture.times[0])


@dataclass(frozen=True, eq=False)
class Donors:
    """The cultures of a fit, which lend what another's first sample does not show."""

    problem: Problem
    draws: Parameters
    rng: np.random.Generator | None  #: picks a donor for each draw; without it, they are averaged

    @cached_property
    def _levels(self) -> Floats:
        """The donors' fitted abundances where a forecast begins, ``(draws, cultures, species)``."""
        if self.problem.model.equations:
            return self.draws.N0
        times = [np.array([first_sample_time(culture)]) for culture in self.problem.data.series]
        return np.nan_to_num(trajectories(self.problem.design, self.draws, times), posinf=0)

    @cached_property
    def _read_zero(self) -> Bools:
        """Whether each donor's first sample read zero, ``(cultures, species)``."""
        firsts = [c.values[c.times == first_sample_time(c)] for c in self.problem.data.series]
        return np.array([(values == 0).all(axis=0) for values in firsts])

    def _lent(self, levels: Floats) -> Floats:
        """One level for each draw, from those of ``(draws, cultures)`` that are above 0."""
        levels = levels[:, levels[0] > 0]
        if not levels.shape[1]:
            return np.full(len(levels), np.nan)
        if self.rng is None:
            return np.asarray(np.exp(np.log(levels).mean(axis=1)))
        return levels[np.arange(len(levels)), self.rng.integers(levels.shape[1], size=len(levels))]

    def total(self) -> Floats:
        """The total abundance of a donor, ``(draws,)``."""
        return self._lent(self._levels.sum(axis=2))

    def usual(self, species: int) -> Floats:
        """A species' abundance, ``(draws,)``; NaN if no donor had it so early."""
        return self._lent(self._levels[:, :, species])

    def faint(self, species: int, limit: Floats) -> Floats:
        """A species' abundance in donors where it read zero, or else the usual up to ``limit``."""
        unseen = self._lent(self._levels[:, self._read_zero[:, species], species])
        return np.where(np.isnan(unseen), np.fmin(self.usual(species), limit), unseen)


def _column_means(read: Measurements, values: Floats, columns: int) -> Floats:
    """Each column's mean of ``values (..., readings)``; NaN for one that was not read."""
    member = read.column[:, None] == np.arange(columns)
    with np.errstate(invalid="ignore"):
        return np.asarray(values @ member / member.sum(axis=0))


def _first_abundance(
    culture: LeftOut, values: Floats, blanks: Floats | None, donors: Donors
) -> Floats:
    """The abundance ``(draws, species)`` that ``values (draws, first readings)`` stand for."""
    first, read, members = culture.first, culture.first.measured, culture.members
    net = values if blanks is None else values - blanks[:, read.channel]
    means = _column_means(read, net / (first.depth * read.fraction), len(members) + 1)
    abundance, total = means[:, :-1], means[:, -1]
    limits = _column_means(read, first.likelihood.limit / read.fraction, len(members))
    limits = np.tile(limits, (len(values), 1))
    if donors.problem.data.relative:
        total = total if (total > 0).all() else np.where(total > 0, total, donors.total())
        abundance, limits = abundance * total[:, None], limits * total[:, None]
    if members.sum() == 1:
        abundance = np.where(np.isnan(abundance), total[:, None], abundance)
    for i in np.flatnonzero(members).tolist():
        if np.isnan(abundance[:, i]).any():
            least = donors.problem.scaling.abundance[i] / 1000
            abundance[:, i] = np.nan_to_num(donors.usual(i), nan=least)
        elif (unseen := abundance[:, i] <= 0).any():
            abundance[unseen, i] = donors.faint(i, limits[:, i])[unseen]
    return np.where(members, abundance, 0.0)
