"""Data and a model, checked against each other and scaled: what every estimator works on."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gause_bayes.base.arrays import Floats, Ints
from gause_bayes.base.errors import DataError
from gause_bayes.model.kinds import Signs, sign_pattern
from gause_bayes.model.model import COUNT_NOISES, Model
from gause_bayes.observations.core import Observations
from gause_bayes.problem.parameters import Parameters
from gause_bayes.problem.rows import Term, curve_terms
from gause_bayes.problem.scaling import all_counts, data_paces, mean_series
from gause_bayes.problem.timeline import Timeline, make_timeline
from gause_bayes.solver.derivatives import sensitivities
from gause_bayes.solver.taylor import Solution, record


@dataclass(frozen=True, eq=False)
class Problem:
    """A fit's inputs, with abundance in units of ``scale`` and time in units of ``1 / pace``.

    A *point* has one scaled number for each of ``terms``: ``r`` and ``a`` with their signs, then
    the logs of ``N0`` and of the unknown pulses. The ``*_column`` arrays give each entry's place
    in a point, or -1 where it is fixed.
    """

    data: Observations
    model: Model
    signs: Signs
    scale: Floats  #: (species,): the mean count over the sampled fraction
    pace: float
    tempo: Floats  #: (species,): each species' own pace over ``pace``
    observed: Floats  #: (rows, species): counts over their mean, NaN where there is none
    timeline: Timeline
    terms: tuple[Term, ...]
    units: Floats  #: (terms,): a scaled 1 in the user's units
    r_column: Ints  #: (species,)
    A_column: Ints  #: (species, species)
    added_column: Ints  #: (segments, species)
    known_added: Floats  #: (segments, species): the logs of known pulses, else -inf

    @property
    def rates(self) -> int:
        """How many terms are an ``r`` or an ``a``; they come first."""
        return int((self.r_column >= 0).sum() + (self.A_column >= 0).sum())

    @property
    def max_steps(self) -> int:
        """Steps for one culture, past which a point is rejected as absurdly fast."""
        schedule = self.timeline.schedule
        return int(1000 + 100 * schedule.end.max() + len(schedule.begin))

    def unpack(self, point: Floats) -> tuple[Floats, Floats, Floats]:
        """The solver's ``r``, ``A`` and ``added``."""
        padded = np.append(point, 0.0)
        added = np.where(self.added_column < 0, self.known_added, padded[self.added_column])
        return padded[self.r_column], padded[self.A_column], added

    def solve(self, point: Floats, tolerance: float = 1e-8) -> tuple[bool, Solution]:
        """Whether it stayed finite, and the solution, whose ``x`` is log scaled abundance."""
        r, A, added = self.unpack(point)
        keep, shift, schedule = np.ones(added.shape), np.zeros(added.shape), self.timeline.schedule
        return record(schedule, r, A, added, keep, shift, tolerance, self.max_steps)

    def jacobian(self, point: Floats, solution: Solution) -> Floats:
        """The derivatives ``(rows, species, terms)`` of the ``x`` of a finite solution."""
        _, A, added = self.unpack(point)
        columns = self.r_column, self.A_column, self.added_column
        return sensitivities(self.timeline.schedule, A, added, solution, *columns, len(point))

    def parameters(self, points: Floats) -> Parameters:
        """Points ``(draws, terms)``, or one point, in the user's units."""
        values = np.array(points, ndmin=2)
        values[:, self.rates :] = np.exp(values[:, self.rates :])
        values *= self.units
        draws, n = len(values), len(self.scale)
        amounts = np.array([pulse.amount or 0.0 for pulse in self.model.pulses])
        found = Parameters(
            np.zeros((draws, n)),
            np.zeros((draws, n, n)),
            np.zeros((draws, *self.timeline.founders.shape)),
            np.tile(amounts, (draws, 1)),
        )
        for term, column in zip(self.terms, values.T, strict=True):
            getattr(found, term.field)[(slice(None), *term.index)] = column
        return found


def as_observations(data: Any) -> Observations:
    """The data of a fit: ``Observations``, or a table or path that reads with no arguments."""
    if isinstance(data, pd.DataFrame | str | os.PathLike):
        from gause_bayes.reading.reader import read

        return read(data)
    if not isinstance(data, Observations):
        raise DataError(f"data is a {type(data).__name__}. Give the result of gb.read(...).")
    return data


def check_times(data: Observations) -> None:
    """Refuse data in which a species has too few times to show how it changes."""
    for i, name in enumerate(data.species):
        times = [len(mean_series(c, i)[0]) for c in data.series if c.present[i]]
        if sum(times) - len(times) < 2:
            raise DataError(
                f"Too few times: {name!r} is counted at only {max(times)} in a culture. A fit "
                "needs 3 different times, or 2 in each of several cultures."
            )


def _check_whole(data: Observations, noise: str) -> None:
    for culture in data.series:
        broken = np.argwhere(np.abs(culture.values - np.round(culture.values)) > 1e-9)
        if len(broken):
            row, i = broken[0]
            raise DataError(
                f"{noise} noise needs whole numbers (integer counts), but {data.species[i]!r} is "
                f"{culture.values[row, i]:.10g} at time {culture.times[row]:g}. Give the raw "
                "counts with sampled_fraction=, or use noise='sqrt'."
            )


def make_problem(data: Observations, model: Model) -> Problem:
    """Check and scale ``data`` for a model whose kind is not ``auto``."""
    check_times(data)
    if model.noise in COUNT_NOISES:
        _check_whole(data, model.noise)
    counts, paces, n = all_counts(data), data_paces(data), len(data.species)
    pace = float(np.exp(np.log(paces).mean()))
    mean = np.nanmean(counts, axis=0)
    scale = mean / model.sampled_fraction
    timeline = make_timeline(data, model, pace=pace)
    terms = curve_terms(data, model, timeline.founders)
    r_column, A_column = np.full(n, -1), np.full((n, n), -1)
    added_column = np.full((len(timeline.schedule.begin), n), -1)
    known_added, units = np.full(added_column.shape, -np.inf), np.empty(len(terms))
    segment, species, pulse = timeline.pulses.T
    for s, i, k in timeline.pulses:
        if amount := model.pulses[k].amount:
            known_added[s, i] = np.log(amount / scale[i])
    for column, term in enumerate(terms):
        last = term.index[-1]
        if term.field == "r":
            r_column[last], units[column] = column, pace
        elif term.field == "A":
            A_column[term.index], units[column] = column, pace / scale[last]
        elif term.field == "N0":
            added_column[timeline.schedule.first_segment[term.index[0]], last] = column
            units[column] = scale[last]
        else:
            added_column[segment[pulse == last], species[pulse == last]] = column
            units[column] = scale[data.species.index(model.pulses[last].species)]
    return Problem(
        data=data,
        model=model,
        signs=sign_pattern(model, data.species),
        scale=scale,
        pace=pace,
        tempo=paces / pace,
        observed=counts / mean,
        timeline=timeline,
        terms=tuple(terms),
        units=units,
        r_column=r_column,
        A_column=A_column,
        added_column=added_column,
        known_added=known_added,
    )
