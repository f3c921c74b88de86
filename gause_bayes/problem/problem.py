"""Data and a model, checked against each other and described once, for every method."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gause_bayes.base.arrays import Floats, Records
from gause_bayes.base.errors import DataError, some_of
from gause_bayes.model.model import Model
from gause_bayes.observations.core import Observations
from gause_bayes.problem.design import Action, Design, Event, make_design
from gause_bayes.problem.influences import Influences, influence, make_influences
from gause_bayes.problem.measurements import (
    Counting,
    Measurements,
    make_counting,
    make_measurements,
)
from gause_bayes.problem.products import Product, multiply, pack, with_one
from gause_bayes.problem.rows import NOISE_SCALES, Row, unit_of
from gause_bayes.problem.scaling import Scaling, data_paces, make_scaling
from gause_bayes.problem.table import ParameterTable, make_rows
from gause_bayes.problem.timeline import Timeline, make_timeline
from gause_bayes.solver.schedule import Schedule, inputs_of, split
from gause_bayes.solver.taylor import Solution, record


@dataclass(frozen=True, eq=False)
class Problem:
    """The description of one experiment under one model, whose kind is not ``auto``."""

    data: Observations
    model: Model
    design: Design
    table: ParameterTable
    scaling: Scaling
    notes: tuple[str, ...]  #: what was decided on the way

    @cached_property
    def measurements(self) -> Measurements:
        return make_measurements(self.data, [r.index for r in self.table.rows if r.first_count])

    @cached_property
    def counting(self) -> Counting:
        return make_counting(self.data, self.model)

    @cached_property
    def timeline(self) -> Timeline:
        """At the times of the counts, in scaled time."""
        return make_timeline(self.design, pace=self.scaling.pace)

    @cached_property
    def wiring(self) -> Records:
        """The product of a point's entries that fills each slot of the solver."""
        table, segments = self.table, len(self.timeline.schedule.begin)
        slots = self.timeline.slots(table.places(table.terms))
        wiring = np.append(self.products(table.terms), pack([Product(0.0)]))[slots]
        added = split(wiring, segments, len(self.data.species))[2]
        added["coefficient"][split(slots, segments, added.shape[1])[2] < 0] = -np.inf
        return wiring

    @cached_property
    def influences(self) -> Influences:
        """What the effects do to those slots."""
        segments, n = len(self.timeline.schedule.begin), len(self.data.species)
        r, A, added = split(np.arange(len(self.wiring)), segments, n)
        founding, starts = self.timeline.jumps["N0"], np.full(self.table.shapes["N0"], -1)
        starts[founding.source] = added[founding.segment, founding.species]
        return make_influences(self.table, {"r": r, "A": A, "N0_typical": starts})

    def products(self, rows: Sequence[Row]) -> Records:
        """The rows as the compiled code reads them off a point: rates, and the logs of the rest."""
        products = self.table.packed(rows)
        known = np.array([row.logged and row.fixed is not None for row in rows], dtype=bool)
        products["coefficient"][known] = np.log(products["coefficient"][known])
        return products

    @property
    def max_steps(self) -> int:
        """Steps for one culture, past which a point is rejected as absurdly fast."""
        schedule = self.timeline.schedule
        return int(1000 + 100 * schedule.end.max() + len(schedule.begin))

    def solve(self, point: Floats, tolerance: float, schedule: Schedule | None = None) -> Solution:
        """The solution in scaled units, without shocks. ``schedule`` may have other outputs."""
        schedule = self.timeline.schedule if schedule is None else schedule
        slots = multiply(self.wiring, with_one(point))
        if self.table.variation:
            influence(self.influences, point, slots)
        inputs = inputs_of(slots, len(schedule.begin), len(self.data.species))
        return record(schedule, inputs, tolerance, self.max_steps)[1]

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
        """As the methods without noise or priors see it."""
        return replace(self, table=self.table.for_curves())

    def estimable(self) -> "Problem":
        """Itself, unless it has nothing to estimate, or too few times to show any change."""
        if not self.table.estimated:
            raise DataError(
                "Every parameter is fixed, so there is nothing to fit. Leave one out of fixed=, or "
                "solve the equations with gb.Community."
            )
        data = with_inocula(self.data, self.design, self.table.rows, self.model.sampled_fraction)
        for i, name in enumerate(data.species):
            times = [len(culture.means(i)[0]) for culture in data.series if culture.present[i]]
            if sum(times) - len(times) < 2:
                raise DataError(
                    f"Too few times: {name!r} is counted at only {max(times)} in a culture. A fit "
                    "needs 3 different times, or 2 in each of several cultures."
                )
        return self


def make_problem(data: Observations, model: Model) -> Problem:
    """Check ``model`` against ``data``, and describe the two together."""
    design, fraction = make_design(data, model), model.sampled_fraction
    rows, signs, variation, notes = make_rows(data, design, model)
    scaling = make_scaling(data, fraction, data_paces(with_inocula(data, design, rows, fraction)))
    rows = [replace(row, unit=float(unit_of(row, scaling, model))) for row in rows]
    n, cultures = len(data.species), len(data.cultures)
    shapes = {"r": (n,), "A": (n, n), "N0": (cultures, n), "pulse": (len(model.pulses),)}
    shapes |= {row.field: (n,) for row in rows if row.field in (*NOISE_SCALES, "N0_typical")}
    shapes |= {row.field: (row.index[0] + 1,) for row in rows if row.parent}
    early = [p.name for p in design.cultures if model.start is not None and p.start < model.start]
    if early:
        notes.append(f"Counted before the start, so N0 is at the first count: {some_of(early)}.")
    table = ParameterTable(tuple(rows), signs, shapes, variation)
    return Problem(data, model, design, table, scaling, tuple(notes))


def curve_problem(data: Observations, model: Model) -> Problem:
    """The problem of a method that uses no priors. Those matter only if they outrank ``fixed``."""
    problem = make_problem(data, model if model.fixed else replace(model, priors={}))
    return replace(problem.for_curves(), model=model)


def with_inocula(
    data: Observations, design: Design, rows: Iterable[Row], fraction: float
) -> Observations:
    """The data, with each known ``N0`` from before the first count as if it had been counted."""
    known = np.full((len(data.cultures), len(data.species)), np.nan)
    for row in rows:
        if row.field == "N0" and row.fixed is not None:
            known[row.index] = row.fixed * fraction
    series = [
        replace(c, times=np.append(plan.start, c.times), values=np.vstack([start, c.values]))
        if plan.start < c.times[0]
        else c
        for c, plan, start in zip(data.series, design.cultures, known, strict=True)
    ]
    return replace(data, series=tuple(series))


def as_observations(data: Any) -> Observations:
    """The data of a fit: ``Observations``, or a table or path that reads with no arguments."""
    if isinstance(data, pd.DataFrame | str | os.PathLike):
        from gause_bayes.reading.reader import read

        return read(data)
    if not isinstance(data, Observations):
        raise DataError(f"data is a {type(data).__name__}. Give the result of gb.read(...).")
    return data
