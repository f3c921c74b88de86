"""Data and a model, checked against each other and described once, for every method."""

import math
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gause_bayes.base.arrays import Floats, Records
from gause_bayes.base.errors import DataError, some_of
from gause_bayes.base.findings import Finding
from gause_bayes.equations.declarations import PAIR
from gause_bayes.equations.forms import TERMS
from gause_bayes.equations.parameters import AT_MEAN, PARAMETER, SHORTHAND, SHRINKAGE
from gause_bayes.equations.system import FORCING
from gause_bayes.equations.user_system import UserSystem
from gause_bayes.experiment.apparent import apparent_counts
from gause_bayes.experiment.design import Action, Design, Event, make_design, unseen_arrivals
from gause_bayes.experiment.likelihood import Likelihood
from gause_bayes.experiment.matching import with_hidden
from gause_bayes.experiment.measurements import Measurements, make_likelihood, make_measurements
from gause_bayes.experiment.observation_model import (
    ObservationModel,
    check_whole,
    make_observation_model,
)
from gause_bayes.experiment.parameters import BY_CHANNEL
from gause_bayes.experiment.scaling import Scaling, characteristic_rates, make_scaling
from gause_bayes.experiment.timeline import Timeline, make_timeline
from gause_bayes.model.kinds import sign_pattern
from gause_bayes.model.model import Model
from gause_bayes.observations.core import Observations, is_direct
from gause_bayes.problem.influences import Influences, influence, make_influences
from gause_bayes.problem.magnitudes import with_magnitudes
from gause_bayes.problem.products import Product, multiply, pack, with_one
from gause_bayes.problem.rows import NOISE_SCALES, Row, unit_of
from gause_bayes.problem.shrinkage import pack_shrunk
from gause_bayes.problem.table import ParameterTable, make_rows
from gause_bayes.reading.reader import read
from gause_bayes.solver.kernels import record
from gause_bayes.solver.schedule import Schedule, Solution, inputs_of, split

#: The limits of a fit: its species, and its terms ``a[i,j]``.
MOST_SPECIES, MOST_EFFECTS = 100, 2500


@dataclass(frozen=True, eq=False)
class Problem:
    """The description of one experiment under one model, whose kind is not ``auto``."""

    data: Observations
    model: Model
    design: Design
    observation_model: ObservationModel
    apparent: Observations  #: the data as direct counts, guesses included: see ``apparent_counts``
    table: ParameterTable
    scaling: Scaling
    notes: tuple[Finding, ...]  #: what was decided on the way
    steady: tuple[int, ...] = ()  #: the species that are known never to change: see ``_steady``

    @cached_property
    def measurements(self) -> Measurements:
        held = [row.index for row in self.table.rows if row.first_count]
        return make_measurements(self.data, self.model.sampled_fraction, held, self.steady)

    @cached_property
    def likelihood(self) -> Likelihood:
        """The likelihood of each measurement."""
        check_whole(self.data, self.design, self.observation_model)
        return make_likelihood(self.measurements, self.observation_model)

    @cached_property
    def baselines(self) -> Records:
        """The product that gives each channel's blank, over the mean of its readings."""
        blanks = pack([Product(0.0)] * len(self.design.channels))
        rows = [row for row in self.table.rows if row.group == "baseline"]
        blanks[[row.species for row in rows]] = self.table.packed(rows)
        return blanks

    @cached_property
    def shrunk(self) -> Records:
        """The entries of a point that share a learnt prior, as ``shrinkage.SHRUNK``."""
        return pack_shrunk(self.table.estimated, self.scaling.abundance)

    @cached_property
    def timeline(self) -> Timeline:
        """The design laid out at the times of the counts, in scaled time."""
        return make_timeline(self.design, rate=self.scaling.rate)

    @cached_property
    def parameter_map(self) -> Records:
        """The product of a point's entries that gives each of the solver's inputs."""
        table, timeline = self.table, self.timeline
        positions = timeline.positions(table.places(table.terms))
        parameter_map = np.append(self.products(table.solved), pack([Product(0.0)]))[positions]
        _, _, extra, added = split(parameter_map, timeline.layout)
        added["coefficient"][split(positions, timeline.layout)[-1] < 0] = -np.inf
        forcing = np.zeros(extra.shape[:2]) + timeline.forcing(None) / self.scaling.rate
        extra["coefficient"] += self.design.system.extra(self.known_inputs, forcing)
        return parameter_map

    @property
    def known_inputs(self) -> dict[str, Floats]:
        """What the user's equations need to be solved in scaled units: see ``UserSystem``."""
        return {
            "given": self.timeline.regimes.given,
            "log_abundance": np.log(self.scaling.abundance),
            "log_units": np.log([self.scaling.rate, *self.scaling.parameters]),
        }

    @cached_property
    def influences(self) -> Influences:
        """What treatments and perturbations do to the solver's inputs."""
        table, timeline, regimes = self.table, self.timeline, self.timeline.regimes
        r, A, extra, added = split(np.arange(len(self.parameter_map)), timeline.layout)
        founding, starts = timeline.jumps["N0"], np.full(table.shapes["N0"], -1)
        starts[founding.source] = added[founding.segment, founding.species]
        places = {"r": (r, regimes.culture), "A": (A, regimes.culture)}
        places["N0_typical"] = starts, np.arange(len(starts))
        for name, cells in self.design.system.cells(r.shape[1]).items():
            places[name] = extra[:, *cells], regimes.culture
        tilted = [
            (Product(product.tilt, (product.exponent,)), int(position), True)
            for row in table.solved
            if (product := table.products[row.label]).tilt
            for position in A[:, *row.index]
        ]
        perturbed = [
            (table.products[row.label] * Product(share), int(extra[g, row.species, FORCING]), False)
            for row in table.rows
            if row.group == "effect"
            for g, share in enumerate(regimes.acting[:, row.index[0]].tolist())
            if share
        ]
        return make_influences(table, places, perturbed + tilted)

    def products(self, rows: Sequence[Row]) -> Records:
        """The rows as the compiled code reads them off a point: rates, and the logs of the rest."""
        products = self.table.packed(rows)
        known = np.array([row.logged and row.fixed is not None for row in rows], dtype=bool)
        with np.errstate(divide="ignore"):
            products["coefficient"][known] = np.log(products["coefficient"][known])
        return products

    @property
    def max_steps(self) -> int:
        """The number of steps for one culture past which a point is rejected as absurdly fast."""
        schedule = self.timeline.schedule
        steps = int(1000 + 100 * schedule.end.max() + len(schedule.begin))
        # A Runge–Kutta step is shorter than a Taylor step, and a hidden state may be fast.
        return steps * (10 if self.model.equations else 2 if self.design.system.terms else 1)

    def solve(self, point: Floats, tolerance: float, schedule: Schedule | None = None) -> Solution:
        """The solution in scaled units, without shocks. ``schedule`` may have other outputs."""
        schedule = self.timeline.schedule if schedule is None else schedule
        flat_inputs = multiply(self.parameter_map, with_one(point))
        if len(self.influences.place):
            influence(self.influences, point, flat_inputs)
        layout = self.timeline.layout
        inputs = inputs_of(flat_inputs, layout)
        solution: Solution = record(layout, schedule, inputs, tolerance, self.max_steps)[1]
        return solution

    def estimated_additions(self) -> Iterator[tuple[int, int, Event]]:
        """Each event that adds an unknown amount, after its entry in a point and its culture."""
        places = self.table.places(self.table.estimated)
        for c, plan in enumerate(self.design.cultures):
            for event in plan.events:
                if event.action is Action.ADD and places[event.field][event.source] >= 0:
                    yield int(places[event.field][event.source]), c, event

    def frame(self) -> pd.DataFrame:
        """The measurements, as rows of ``Observations.to_frame()``."""
        return self.data.to_frame().iloc[self.measurements.place]

    def for_curves(self) -> "Problem":
        """The problem as least squares sees it: without noise scales or priors."""
        return replace(self, table=self.table.for_curves())

    def estimable(self) -> "Problem":
        """Raise an error if no parameter is left to estimate, or too few times were counted."""
        if not self.table.estimated:
            raise DataError(
                "Every parameter is fixed, so there is nothing to fit. Leave one out of fixed=, or "
                "solve the equations with gb.Community."
            )
        data = with_inocula(
            self.apparent, self.design, self.table.rows, self.model.sampled_fraction
        )
        times = np.array(
            [[len(c.means(i)[0]) for c in data.series] for i in range(len(data.species))]
        )
        enough = (times - 1).clip(0).sum(axis=1) >= 2
        # A species that went uncounted can still be seen through the others.
        hidden = np.any([c.declared for c in self.data.series if c.declared is not None], axis=0)
        hidden = hidden | np.isin(range(len(enough)), self.steady)
        for i in np.flatnonzero(~enough & ~(hidden & enough.any())):
            raise DataError(
                f"Too few times: {data.species[i]!r} is counted at only {times[i].max()} in a "
                "culture. A fit needs 3 different times, or 2 in each of several cultures."
            )
        if self.data.relative and not len(self.measurements):
            raise DataError(
                "No sample holds two species, so the shares say nothing. Read the table with "
                "total=, or without relative=True."
            )
        return self


def make_problem(data: Observations, model: Model) -> Problem:
    """Check ``model`` against ``data``, and describe the two together."""
    if model.equations:
        data = with_hidden(data, model.equations)
    else:
        _check_size(data, model)
    design, fraction = make_design(data, model), model.sampled_fraction
    observation_model = make_observation_model(data, design, model)
    blanks = _likely_blanks(design, observation_model)
    rows, signs, variation, notes = make_rows(
        apparent_counts(data, blanks), design, model, observation_model
    )
    apparent, protocols = apparent_counts(data, blanks, True), [p.protocol for p in design.cultures]
    rates = characteristic_rates(with_inocula(apparent, design, rows, fraction), protocols)
    scaling = make_scaling(apparent, fraction, rates, _known_amounts(rows, len(data.species)))
    if isinstance(design.system, UserSystem):
        scaling = with_magnitudes(scaling, design.system, design, rows)
        notes += _unread_starts(design, design.system)
    rows = [replace(row, unit=float(unit_of(row, scaling, observation_model))) for row in rows]
    rows = [
        replace(row, mean_prey=float(scaling.abundance[row.meal[1]]))
        if row.group == AT_MEAN
        else row
        for row in rows
    ]
    early = [p.name for p in design.cultures if model.start is not None and p.start < model.start]
    if early:
        note = f"Counted before the start, so N0 is at the first count: {some_of(early)}."
        notes.append(Finding("counted_before_start", note, cultures=early))
    if arrivals := unseen_arrivals(data, design):
        note = f"Uncounted, so taken to be absent until a pulse: {some_of(arrivals)}."
        remedy = "For one that was there from the start, add a pulse just after the start."
        notes.append(Finding("absent_until_pulse", note, remedy, species=arrivals))
    steady = _steady(data, design, model, rows)
    rows = [row for row in rows if not (row.group in NOISE_SCALES and row.species in steady)]
    table = ParameterTable(tuple(rows), signs, _shapes(design, model, rows), variation)
    return Problem(
        data, model, design, observation_model, apparent, table, scaling, tuple(notes), steady
    )


def _unread_starts(design: Design, system: UserSystem) -> list[Finding]:
    """A note on the states that start at 0 in a culture that lacks their column, but may fill."""
    empty = np.tile(system.linear, (len(design.cultures), 1))
    for _, event in design.events("N0"):
        empty[event.source] = False
    names = [design.species[i] for i in np.flatnonzero(empty.any(axis=0))]
    note = f"Taken to start at 0 in each culture that has no count above zero: {some_of(names)}."
    remedy = "If it was there but was not counted, say so with present= in gb.read."
    return [Finding("starts_at_zero", note, remedy, species=names)] if names else []


def _check_size(data: Observations, model: Model) -> None:
    """Refuse a community that no method could fit in hours."""
    n = len(data.species)
    if n > MOST_SPECIES or np.count_nonzero(sign_pattern(model, data.species).A) > MOST_EFFECTS:
        raise DataError(
            f"The data have {n} species. A fit takes up to {MOST_SPECIES}, and up to "
            f"{MOST_EFFECTS:,} interactions, which {math.isqrt(MOST_EFFECTS)} species have. Keep "
            "the commonest with data.select(species=...). If the columns are separate cultures, "
            "read them as such."
        )


def _steady(
    data: Observations, design: Design, model: Model, rows: Sequence[Row]
) -> tuple[int, ...]:
    """The species whose numbers are part of the design, as a predator's are in a feeding trial.

    They have no rates, their starts are known, and their counts only repeat those.
    """
    if (
        model.has_shocks
        or model.equations
        or not is_direct(data)
        or any(p.protocol.removes for p in design.cultures)
    ):
        return ()
    # The terms of their feeding act only on others, and their sigma has nothing to describe.
    feeding = [name for name, term in TERMS.items() if term.feeding]
    moved = {
        row.species
        for row in rows
        if not (
            row.label.group in feeding
            or row.group in NOISE_SCALES
            or (row.field == "N0" and row.fixed)
        )
    }
    starts = np.zeros((len(data.series), len(data.species)))
    for row in rows:
        if row.field == "N0" and row.fixed:
            starts[row.index] = row.fixed * model.sampled_fraction
    pairs = zip(data.series, starts, strict=True)
    errors = np.vstack([np.nan_to_num(abs(c.values - start)) > 1e-9 * start for c, start in pairs])
    return tuple(i for i in np.flatnonzero(~errors.any(axis=0)).tolist() if i not in moved)


def _shapes(design: Design, model: Model, rows: Sequence[Row]) -> dict[str, tuple[int, ...]]:
    n, cultures = len(design.species), len(design.cultures)
    shapes = {"r": (n,), "A": (n, n), "N0": (cultures, n), "pulse": (len(model.pulses),)}
    for row in (row for row in rows if row.group != SHORTHAND):
        if row.parent or row.group in (SHRINKAGE, PARAMETER):
            shapes[row.field] = (row.index[0] + 1,)
        elif row.declared.dims == PAIR:
            shapes[row.field] = n, n
        elif row.field == "effect":
            shapes[row.field] = len(design.effects), n
        else:
            shapes.setdefault(row.field, (len(design.channels) if row.field in BY_CHANNEL else n,))
    return shapes


def _likely_blanks(design: Design, observation_model: ObservationModel) -> Floats:
    """For each species and for the total. One that is estimated is most of the low readings."""
    blanks = np.zeros(len(design.species) + 1)
    for i, given in enumerate(observation_model.baseline[: len(design.columns)]):
        blanks[i] = 0.8 * observation_model.low[i] if given is True else given
    return blanks


def _known_amounts(rows: Sequence[Row], species: int) -> Floats:
    """The largest abundance that the model fixes for each species, or NaN."""
    amounts = np.full(species, np.nan)
    for row in rows:
        if row.fixed and row.group in ("N0", "pulse", "K"):
            amounts[row.species] = np.fmax(amounts[row.species], row.fixed)
    return amounts


def curve_problem(data: Observations, model: Model) -> Problem:
    """The problem of a method that uses no priors. Those matter only if they outrank ``fixed``."""
    problem = make_problem(data, model if model.fixed else replace(model, priors={}))
    return replace(problem.for_curves(), model=model)


def with_inocula(
    data: Observations, design: Design, rows: Iterable[Row], fraction: float
) -> Observations:
    """Apparent counts, with each known ``N0`` from before the first count as one more."""
    known = np.full((len(data.cultures), len(data.species)), np.nan)
    for row in rows:
        if row.field == "N0" and row.fixed is not None:
            known[row.index] = row.fixed * fraction
    series = [
        replace(
            c,
            times=np.append(plan.start, c.times),
            values=np.vstack([start, c.values]),
            totals=None,
        )
        if plan.start < c.times[0]
        else c
        for c, plan, start in zip(data.series, design.cultures, known, strict=True)
    ]
    return replace(data, series=tuple(series))


def as_observations(data: Any) -> Observations:
    """The data of a fit: ``Observations``, or a table or path that reads with no arguments."""
    if isinstance(data, pd.DataFrame | str | os.PathLike):
        return read(data)
    if not isinstance(data, Observations):
        raise DataError(f"data is a {type(data).__name__}. Give the result of gb.read(...).")
    return data
