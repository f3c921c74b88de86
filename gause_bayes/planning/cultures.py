"""A design's cultures under a fit: what they would read, and what that would tell."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from gause_bayes.base.arrays import Bools, Floats, by_species
from gause_bayes.base.errors import DataError
from gause_bayes.bayes.posterior import Posterior
from gause_bayes.ecology.regimes import Regime
from gause_bayes.equations.user_system import UserSystem
from gause_bayes.experiment.design import CulturePlan
from gause_bayes.experiment.parameters import Parameters
from gause_bayes.experiment.protocol import Protocol
from gause_bayes.observations.attributes import CULTURE, Condition
from gause_bayes.planning.coordinates import Coordinates
from gause_bayes.planning.designs import Design, Setup
from gause_bayes.planning.noise import Scales, stabilising_scales
from gause_bayes.prediction.counts import Sampling, planned_sampling, predict
from gause_bayes.prediction.forecasts import Forecast
from gause_bayes.prediction.futures import Future
from gause_bayes.prediction.removals import attributes_of
from gause_bayes.prediction.scenarios import Scenario, asked_condition, doubts_about
from gause_bayes.prediction.trajectories import batches, by_state, in_batches
from gause_bayes.problem.problem import Problem
from gause_bayes.problem.variation import Deviation, Variation

MOST_READINGS = 1000
#: The step of a finite difference, in standard deviations.
_STEP = 1e-3


class Linearised(NamedTuple):
    """A culture's readings near one draw, on the scale where their noise is standard normal."""

    readings: Floats  #: (readings,)
    whitening: Floats  #: (readings, readings): also makes the culture's own chance standard normal
    jacobian: Floats  #: (readings, coordinates), after the whitening

    def misfit(self, readings: Floats) -> Floats:
        """Other ``readings (draws, readings)`` less these, whitened, in their own precision."""
        kind = readings.dtype
        return (readings - self.readings.astype(kind)) @ self.whitening.T.astype(kind)


@dataclass(frozen=True, eq=False)
class PlannedCulture:
    """One new culture. Its own chance is in its start, its random effects and its shocks."""

    coordinates: Coordinates
    forecast: Forecast  #: of this culture, with one draw
    sampling: Sampling
    condition: Condition
    variation: Variation  #: the fit's, and then a deviation for each group that is new
    start_sd: Floats  #: (species,): how little of its log start a refit would know beforehand
    scales: Scales

    @cached_property
    def _own_sds(self) -> list[Floats]:
        """The standard deviations of the log starts, the new deviations and the shocks."""
        usual = self.coordinates.table.parameters(self.coordinates.centre)
        design, known = self.forecast.design, len(self.coordinates.table.variation.deviations)
        (plan,), new = design.cultures, self.variation.deviations[known:]
        deviations = np.array([usual.get("group_sd")[0, d.sd] for d in new])
        lengths = np.diff(plan.cell_edges(plan.times[-1]))
        shocked = plan.present & design.system.shocked(len(design.species))
        scale = shocked * (0.0 if usual.process_sigma is None else usual.process_sigma[0])
        starts = self.start_sd * (self.forecast.draws.N0[0, 0] > 0)
        return [starts, deviations, np.outer(np.sqrt(lengths), scale).ravel()]

    def _parameters(self, x: Floats, own: Floats | float = 0.0) -> Parameters:
        """The culture's parameters at ``x``, with its ``own`` chance in standard deviations."""
        own = np.zeros((len(x), 1)) + own * np.concatenate(self._own_sds)
        starts, new, shocks = np.hsplit(own, np.cumsum([len(sd) for sd in self._own_sds[:2]]))
        draws = self.coordinates.parameters(x)
        if new.size:
            old = new[:, :0] if draws.deviation is None else draws.deviation
            draws = replace(draws, deviation=np.hstack([old, new]))
        return replace(
            self.variation.at(draws, self.condition).plain(),
            N0=self.forecast.draws.N0 * np.exp(starts)[:, None],
            shock=shocks.reshape(len(x), -1, starts.shape[1]) if shocks.size else None,
        )

    def readings(self, x: Floats, own: Floats | None = None) -> Floats:
        """The expected readings ``(draws, readings)``, in standard deviations of their noise."""

        def of(some: slice) -> Floats:
            draws = self._parameters(x[some], 0.0 if own is None else own[some])
            counts = predict(self.forecast.design, draws, self.sampling).readings.counts
            with np.errstate(divide="ignore"):
                logs = np.nan_to_num(np.log(counts), nan=np.inf)  # A draw may blow up.
            for i, scale in self.scales.items():
                column = self.sampling.measured.column == i
                logs[:, column] = np.interp(logs[:, column], *scale)
            return logs

        return in_batches(of, (len(x), len(self.sampling)), size_of_draw(self.forecast.problem))

    @cached_property
    def in_each_draw(self) -> Floats:
        """The readings at each of the coordinates' draws, in single precision for speed."""
        return self.readings(self.coordinates.draws).astype(np.float32)

    def linearised(self, x: Floats) -> Iterator[Linearised]:
        """The culture near each row of ``x``, with its own chance integrated out."""
        shared, moves = x.shape[1], np.concatenate([np.ones(x.shape[1]), *self._own_sds]) > 0
        steps = _STEP * np.vstack([np.zeros(len(moves)), np.eye(len(moves))[moves]])
        for some in batches(len(x), len(steps) * (len(moves) + len(self.sampling))):
            at = np.pad(x[some], [(0, 0), (0, len(moves) - shared)])[:, None] + steps
            values = self.readings(*np.hsplit(at.reshape(-1, len(moves)), [shared]))
            for centre, *moved in values.reshape(len(at), len(steps), -1):
                jacobian, own = np.hsplit((np.array(moved) - centre).T / _STEP, [shared])
                identity = np.eye(len(centre))
                # QR keeps the digits that forming the covariance would lose.
                root = np.linalg.qr(np.vstack([identity, own.T]), mode="r")
                whitening = solve_triangular(root, identity, trans="T")
                yield Linearised(centre, whitening, whitening @ jacobian)


def size_of_draw(problem: Problem) -> int:
    """About how many numbers one draw of the parameters holds."""
    return (len(problem.design.cultures) + 1) * (len(problem.design.species) + 1) ** 2


def columns_read(problem: Problem, present: Bools) -> Bools:
    """The columns that were read in the cultures of these species or, with none such, in any."""
    design, measured = problem.design, problem.measurements
    alike = np.array([np.array_equal(plan.present, present) for plan in design.cultures])
    columns = measured.column[alike[measured.culture] | ~alike.any()]
    has_meaning = np.append(present, True)[: len(design.columns)]
    return np.isin(np.arange(len(has_meaning)), columns) & has_meaning


def _fractions(problem: Problem) -> Floats:
    """The usual share of a culture that is counted, for each column."""
    measured = problem.measurements
    each = (measured.fraction[measured.column == i] for i in range(len(problem.design.columns)))
    return np.array([np.median(shares) if len(shares) else 1.0 for shares in each])


def plan_culture(
    posterior: Posterior,
    coordinates: Coordinates,
    under: Condition,
    design: Design,
    setup: Setup,
    scales: dict[bytes, Scales],
) -> tuple[PlannedCulture, list[str]]:
    """A culture of the ``design``, by default ``under`` a condition, and any warnings.

    ``scales`` keeps those that were worked out for earlier cultures, by their ``sigma``.
    """
    problem, variation = posterior.problem, posterior.problem.table.variation
    system, species, times = problem.design.system, problem.design.species, setup.times
    given = {**under, **({} if setup.like is None else {CULTURE: setup.like}), **setup.attributes}
    draw = coordinates.table.parameters(coordinates.centre)
    scenario = Scenario(problem, draw, asked_condition(problem, given))
    typical = attributes_of(problem).typical
    doubts = doubts_about(problem, scenario.condition, list(typical), "attributes")

    if isinstance(system, UserSystem):
        N0 = by_state(setup.N0, system, "N0")
    else:
        N0 = by_species(setup.N0, species, "N0")
    states = system.equations.states if isinstance(system, UserSystem) else species
    start = times[0] if problem.model.start is None else min(times[0], problem.model.start)
    forecast = Future(design.transfers, design.dilution, design.perturbations).pairwise(
        replace(posterior.forecast, draws=draw),
        scenario,
        {name: N0[species.index(name)] for name in states},
        start,
    )
    (new,) = forecast.design.cultures
    pulses, protocol = [], new.protocol
    if setup.like is not None:
        like = problem.design.cultures[problem.data.cultures.index(scenario.condition[CULTURE])]
        pulses = [event for event in like.interventions if event.time > start]
    if design.transfers is None:
        protocol = _continued(protocol, scenario.under(None, design.dilution).regime, times[-1])
    present = new.present | np.isin(range(len(species)), [event.species for event in pulses])
    # Each reading ends a cell of process noise, as it would in a refit.
    gap = new.shock_gap and (float(np.median(np.diff(np.unique([start, *times])))) or None)
    events = (*new.events, *pulses)
    plan = CulturePlan(
        new.name,
        start,
        times,
        present,
        events,
        protocol,
        gap,
        new.attributes,
        stepwise=new.stepwise,
    )
    forecast = replace(forecast, design=replace(forecast.design, cultures=(plan,)))

    read = np.tile(columns_read(problem, present), (len(times), 1))
    if not 0 < read.sum() <= MOST_READINGS:
        raise DataError(
            f"A culture would have {read.sum():,} readings, and a plan takes 1 to "
            f"{MOST_READINGS:,}. Give fewer times, and species that the fit has counts of."
        )
    sampling = planned_sampling(forecast.likelihood, times, read, _fractions(problem), 1.0)
    # A culture is new, and so is any other group that the design does not name.
    condition = {k: x for k, x in scenario.full.items() if k != CULTURE and k in {*typical, *given}}
    variation, draw = _with_new_groups(variation, condition), variation.at(draw, condition).plain()
    if (key := np.array(draw.sigma, float).tobytes()) not in scales:
        scales[key] = stabilising_scales(forecast, draw)
    parts = forecast, sampling, condition, variation, _start_sd(posterior), scales[key]
    return PlannedCulture(coordinates, *parts), doubts


def _continued(protocol: Protocol, regime: Regime, end: float) -> Protocol:
    """The protocol, with its last cycle of transfers repeated until ``end``."""
    if not (regime.cyclic and len(protocol.times)):
        return protocol
    last = slice(-len(regime.gaps), None)
    delays = np.arange(regime.period, end - protocol.times[last][0], regime.period)
    times = np.append(protocol.times, delays[:, None] + protocol.times[last])
    log_keep = np.vstack([protocol.log_keep, *[protocol.log_keep[last]] * len(delays)])
    return replace(protocol, times=times, log_keep=log_keep)


def _with_new_groups(variation: Variation, condition: Condition) -> Variation:
    """The variation, with a deviation for each group of the condition that the fit lacks."""
    groups = [
        Deviation(q, grouping, tuple(map(condition.get, grouping)), sd)  # type: ignore[arg-type]
        for q, one in enumerate(variation.varied)
        for sd, grouping in enumerate(one.groupings, one.first_sd)
    ]
    return replace(variation, deviations=tuple(dict.fromkeys([*variation.deviations, *groups])))


def _start_sd(posterior: Posterior) -> Floats:
    """The prior sd of each species' log start. It is 0 where the model gives all as numbers."""
    problem = posterior.problem
    sd = np.zeros(len(problem.design.species))
    sd[[row.species for row in problem.table.rows if row.first_count]] = 1.0
    for entry in posterior.priors:
        if entry.row.group in ("N0", "N0_typical"):
            low, high = np.log(entry.shape.quantile(np.array([0.16, 0.84])))
            sd[entry.row.species] = max(sd[entry.row.species], (high - low) / 2)
    return sd
