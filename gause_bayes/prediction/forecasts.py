"""Where the draws of a posterior lead: in the cultures of the data, or in a new one."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gause_bayes.base.arrays import Bools, BySpecies, Floats, by_species, finite_array
from gause_bayes.base.checks import check_prob
from gause_bayes.base.errors import DataError, FitWarning
from gause_bayes.base.threads import ignoring
from gause_bayes.model.noise import NORMAL
from gause_bayes.prediction.combinations import (
    Start,
    combination,
    named_species,
    strangers,
    strangers_warning,
    usual_start_time,
)
from gause_bayes.prediction.trajectories import (
    Bands,
    long_frame,
    output_times,
    trajectories,
    usual_blank,
    with_total,
)
from gause_bayes.problem.counting import NONE, Counting
from gause_bayes.problem.design import CulturePlan, Design, Event, founding, usual_gap
from gause_bayes.problem.measurements import usual_counting
from gause_bayes.problem.parameters import Parameters
from gause_bayes.problem.problem import Problem
from gause_bayes.problem.protocol import Protocol, Window
from gause_bayes.problem.timeline import make_timeline

NEW_CULTURE = "new"
#: The most numbers in one array. Longer grids are done in parts.
MOST_VALUES = 2_000_000
#: Stands for infinity while quantiles are interpolated.
_HUGE = 1e300


@dataclass(frozen=True, eq=False)
class Forecast:
    """Draws, and the cultures that they are to be run in."""

    design: Design
    counting: Counting  #: with an entry for each of the design's columns
    fraction: float  #: the share of a culture that is counted
    draws: Parameters
    peaks: Floats  #: (cultures, species): about the highest abundances
    seed: int
    relative: bool = False  #: whether the answers are shares
    new_protocol: Callable[[float], Protocol] | None = None  #: from the start of a new culture
    transfers_asked: bool = False  #: whether the user gave those of this forecast
    like: Sequence[int] = ()  #: the cultures that a new one is to resemble; by default, all
    new: bool = False  #: whether its one culture is none of the data's
    strangers: Sequence[tuple[str, str]] = ()  #: in a new culture, the pairs that never met

    def rng(self, *purpose: int) -> np.random.Generator:
        """A stream for each purpose, so that asking twice gives the same answer."""
        return np.random.default_rng([self.seed, 2, *purpose])

    def alone(self, c: int) -> "Forecast":
        """One culture with only its own species, so that it does not pay for the others."""
        design, draws = self.design.alone(c, self.draws)
        held = self.design.cultures[c].present
        counting = self.counting.of(self._columns(c))
        return replace(
            self, design=design, counting=counting, draws=draws, peaks=self.peaks[c, held][None]
        )

    def _columns(self, c: int) -> Bools:
        return self.design.channels_of(c)[: len(self.design.columns)]

    def as_asked(self, values: Floats) -> Floats:
        """Abundances or counts ``(..., columns)``; if ``relative``, with the species as shares."""
        if not self.relative:
            return values
        n, found = len(self.design.species), values.copy()
        with np.errstate(invalid="ignore"):
            found[..., :n] /= np.nansum(values[..., :n], axis=-1, keepdims=True)
        # Where nobody was counted, nobody has a share.
        return np.where(values == 0, 0.0, found)

    def paths(self, times: Floats, rng: np.random.Generator) -> Iterator[Floats]:
        """A lone culture's abundance ``(some draws, times, species)``, until all are given."""
        segments = len(make_timeline(self.design, [times]).schedule.begin)
        step = max(1, MOST_VALUES // ((len(times) + segments) * len(self.design.species)))
        for first in range(0, len(self.draws), step):
            some = self.draws.take(slice(first, first + step))
            yield trajectories(self.design, some, [times], rng)

    def bands(self, times: Sequence[Floats], prob: float, counts: bool = False) -> Bands:
        """Medians and equal-tailed intervals. A draw that has blown up counts as infinite."""
        levels = [0.5, 0.5 - check_prob(prob) / 2, 0.5 + prob / 2]
        curve, count = np.zeros((2, 3, sum(map(len, times)), len(self.design.columns)))
        blown, done = 0.0, 0
        for c, own in enumerate(times):
            if not len(own):
                continue
            alone, held, rng = self.alone(c), self._columns(c), self.rng(0, c)
            step = max(1, MOST_VALUES // (len(self.draws) * held.sum()))
            for first in range(0, len(own), step):
                paths = np.concatenate(list(alone.paths(own[first : first + step], rng)))
                columns, rows = with_total(alone.design, paths), slice(done, done + paths.shape[1])
                lost = ~np.isfinite(columns)
                blown, done = max(blown, float(lost.any(axis=(1, 2)).mean())), rows.stop
                shares = self.relative & (np.arange(held.sum()) < len(alone.design.species))
                curve[:, rows, held] = quantiles(alone.as_asked(columns), lost, levels, shares)
                if counts:
                    count[:, rows, held] = quantiles(alone.new_counts(paths), lost, levels, shares)
        count[..., self.counting.law == NONE] = np.nan
        blank = usual_blank(self.design, self.draws)
        return Bands(times, prob, curve, count if counts else None, blown, blank, self.relative)

    def new_counts(self, paths: Floats, c: int = 0) -> Floats:
        """Readings ``(draws, times, columns)`` in culture ``c``, with shares times their totals.

        Every time reuses the same random numbers, to keep a band smooth.
        """
        held, draws = np.flatnonzero(self._columns(c)), self.draws.plain(c)
        counting, expected = self.counting.of(held), with_total(self.design, paths) * self.fraction
        if draws.baseline is not None:
            expected += draws.baseline[:, None, : expected.shape[2]]
        is_share, sigma = counting.sample != NONE, np.zeros((len(draws), len(held)))
        if draws.sigma is not None:
            sigma = draws.sigma[:, np.where(is_share, -1, held)]
        found = np.zeros(expected.shape)
        for k in range(paths.shape[1]):
            found[:, k, held] = counting.draw(
                expected[:, k, held], counting.sigma(sigma), self.rng(1)
            )
        if is_share.any():
            blank = 0.0 if draws.baseline is None else draws.baseline[:, None, held[-1:]]
            totals = 1.0 if is_share.all() else np.maximum(found[..., -1:] - blank, 0)
            found[..., held[is_share]] *= totals / counting.depth[is_share]
        return self.as_asked(found)

    def table(self, times: ArrayLike | None, prob: float, interval: str) -> pd.DataFrame:
        """What ``predict`` returns."""
        if interval not in ("curve", "count"):
            raise DataError(f"interval is {interval!r}. Give 'curve' or 'count'.")
        at = output_times(self.design, times)
        bands = self.bands(at, prob, counts=interval == "count")
        estimate, lower, upper = bands.curve if bands.count is None else bands.count
        table = long_frame(self.design, at, estimate=estimate, lower=lower, upper=upper)
        table.attrs["blown_up"] = bands.blown_up
        self.warn(bands.blown_up, at, self.fate_of_the_blown)
        return self.described(table)

    @property
    def fate_of_the_blown(self) -> str:
        """How the intervals treat the draws that blow up."""
        if self.relative:
            return "From then on their shares count as 0 for a lower limit, and 1 for an upper."
        return "From then on they count as infinite, for every species."

    def described(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table of a new culture, with its start and its ``strangers`` in ``attrs``."""
        if self.new:
            start = self.as_asked(np.median(self.draws.N0[:, 0], axis=0)).tolist()
            table.attrs["N0"] = {k: x for k, x in zip(self.design.species, start, strict=True) if x}
            table.attrs["never_met"] = tuple(self.strangers)
        return table

    def warn(self, share: float, times: Sequence[Floats], meaning: str) -> None:
        """Report blow-ups, strangers, and transfers that run out, from the user's line."""
        if self.strangers:
            warnings.warn(strangers_warning(self.strangers), FitWarning, stacklevel=4)
        for plan, own in zip(self.design.cultures, times, strict=False):
            if not self.transfers_asked and _outruns_transfers(plan, own):
                text = (
                    f"The model's transfers end at {self.design.time_name} "
                    f"{plan.protocol.times[-1]:.10g}, and the forecast has none after that. To go "
                    "on with them, give their times in transfers=."
                )
                warnings.warn(text, FitWarning, stacklevel=4)
                break
        if share:
            text = (
                f"{round(share * len(self.draws))} of {len(self.draws)} draws "
                f"({100 * share:.3g}%) blow up by {self.design.time_name} "
                f"{np.concatenate(times).max():.10g}, or change too fast to follow. {meaning} "
                "Look less far ahead, or rule out runaway growth with signs or priors."
            )
            warnings.warn(text, FitWarning, stacklevel=4)

    def usual_start(self, N0: Start) -> float | None:
        """When a combination that is given by names begins; None if ``N0`` holds abundances."""
        if named_species(N0, self.design.species) is None:
            return None
        return usual_start_time(
            [self.design.cultures[c] for c in self.like] or self.design.cultures
        )

    def _founded(self, N0: Any, start: float) -> tuple[Floats, list[Event]]:
        """A new culture's abundances and pulses. Only one that is given by names has pulses."""
        if (members := named_species(N0, self.design.species)) is None:
            return by_species(N0, self.design.species, "N0"), []
        return combination(self.design, np.median(self.draws.N0, axis=0), self.like, members, start)

    def new_culture(self, N0: Start, start: float, harvest: BySpecies | None) -> "Forecast":
        """One culture with ``N0`` at time ``start``, and shocks of its own."""
        species, draws = self.design.species, self.draws.plain()
        given, pulses = self._founded(N0, start)
        members = (given > 0) | np.isin(np.arange(len(species)), [one.species for one in pulses])
        rates = by_species(0.0 if harvest is None else harvest, species, "harvest")
        if not members.any():
            raise DataError("N0 is 0 for every species. Start at least one above 0.")
        events = (*founding(0, start, given > 0), *pulses)
        gap = None if draws.process_sigma is None else usual_gap(self.design.cultures)
        protocol = self.new_protocol(start) if self.new_protocol else Protocol.none(len(species))
        effects = self.design.effects
        if rates.any():  # A perturbation without end, and no change in r, on which K may depend.
            windows = (*protocol.windows, Window(len(effects), start, np.inf))
            protocol, effects = replace(protocol, windows=windows), (*effects, "harvest")
            before = (
                np.zeros((len(draws), 0, len(species))) if draws.effect is None else draws.effect
            )
            draws = replace(draws, effect=np.insert(before, before.shape[1], -rates, axis=1))
        plan = CulturePlan(NEW_CULTURE, start, np.array([start]), members, events, protocol, gap)
        starts = np.tile(given, (len(draws), 1, 1))
        # Abundance has no unit, so it starts as crowded as the others.
        if self.design.only_shares and given.any():
            usual = np.exp(np.log(draws.N0.sum(axis=2)).mean(axis=1))
            starts *= usual[:, None, None] / given.sum()
        return replace(
            self,
            design=replace(self.design, cultures=(plan,), own_rates=False, effects=effects),
            draws=replace(draws, N0=starts, shock=None),
            peaks=np.where(members & (given == 0), self.peaks.max(axis=0), given)[None],
            new=True,
            strangers=strangers(self.design, draws, members),
        )

    def asked(
        self, times: ArrayLike | None, N0: Start | None, harvest: BySpecies | None
    ) -> tuple["Forecast", ArrayLike | None]:
        """The forecast and the times that a user's arguments stand for."""
        if N0 is None:
            refuse_harvest(harvest)
            return self, times
        counted = np.concatenate([plan.times for plan in self.design.cultures])
        at = np.unique(counted if times is None else finite_array(times, "times"))
        if (start := self.usual_start(N0)) is not None:
            return self.new_culture(N0, start, harvest), at[at >= start] if times is None else at
        if len(at) < 2:
            raise DataError("N0 applies at the first of times. Give that too, as in [0, 30].")
        return self.new_culture(N0, at[0], harvest), at


def make_forecast(problem: Problem, draws: Parameters, seed: int) -> Forecast:
    """For the cultures of the data."""
    fraction, design = problem.model.sampled_fraction, problem.design
    peaks = np.array([np.nan_to_num(c.values).max(axis=0) for c in problem.apparent.series])
    counting = usual_counting(problem.measurements, problem.instruments, len(design.columns))
    counting.law[list(problem.steady)] = NORMAL  # With no sigma, their counts are exact.
    return Forecast(design, counting, fraction, draws, peaks / fraction, seed, design.only_shares)


def _outruns_transfers(plan: CulturePlan, times: Floats) -> bool:
    """Whether a forecast goes past the next transfer that a regime still in force would have."""
    done = plan.protocol.times
    if len(done) < 2:
        return False
    due = done[-1] + 1.001 * np.diff(done).max()
    return bool(plan.times[-1] <= due < np.max(times, initial=-np.inf))


def refuse_harvest(harvest: BySpecies | None) -> None:
    """The cultures of the data were not harvested."""
    if harvest is not None:
        raise DataError("harvest applies to a new culture. Give its abundances as N0.")


def quantiles(values: Floats, lost: Bools, levels: Sequence[float], shares: Bools) -> Floats:
    """The median, lower and upper ``levels`` of ``(draws, ..., columns)``, of which some are lost.

    A draw that has blown up counts as infinite. In a column of ``shares`` it could be anything, so
    it widens the interval at both ends, and has no part in the median.
    """
    found = _quantiles(values, lost, levels)
    if lost[..., shares].any():
        own, gone = values[..., shares], lost[..., shares]
        with ignoring(RuntimeWarning):
            found[0][..., shares] = np.nanmedian(np.where(gone, np.nan, own), axis=0)
        found[1][..., shares] = np.quantile(np.where(gone, 0.0, own), levels[1], axis=0)
        found[2][..., shares] = np.quantile(np.where(gone, 1.0, own), levels[2], axis=0)
    return found


def _quantiles(values: Floats, lost: np.ndarray, levels: Sequence[float]) -> Floats:
    # Sorting along contiguous draws is several times as fast as selecting across them.
    ordered = np.sort(np.moveaxis(np.where(lost, _HUGE, values), 0, -1).copy(), axis=-1)
    place = np.array(levels) * (len(values) - 1)
    low, high = (ordered[..., step(place).astype(int)] for step in (np.floor, np.ceil))
    low, high = np.minimum(low, _HUGE), np.minimum(high, _HUGE)
    return np.moveaxis(np.where(high < _HUGE, low + place % 1 * (high - low), np.inf), -1, 0)
