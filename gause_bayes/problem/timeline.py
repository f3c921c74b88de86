"""A design laid out for the solver: its segments, and where each parameter's value goes."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gause_bayes.base.arrays import Bools, Floats, Ints
from gause_bayes.problem.design import Action, CulturePlan, Design, Event
from gause_bayes.problem.parameters import Parameters
from gause_bayes.solver.schedule import Schedule, make_schedule


class Jumps(NamedTuple):
    """The events that take their values from one field of ``Parameters``, an entry for each."""

    action: Action
    segment: Ints  #: the segment that begins with it
    species: Ints
    source: tuple[Ints, ...]  #: its index in that field


class Cells(NamedTuple):
    """Under process noise, time is cut into cells, and each cell's shock falls at its middle."""

    culture: Ints
    segment: Ints  #: the segment that begins with its shock
    begin: Floats
    end: Floats
    observed: Bools  #: false after the culture's last count

    @property
    def length(self) -> Floats:
        return self.end - self.begin


@dataclass(frozen=True, eq=False)
class Timeline:
    """A schedule, in time since each culture's start, and what happens at its jumps."""

    schedule: Schedule
    jumps: dict[str, Jumps]  #: by field
    cells: Cells

    @property
    def regimes(self) -> int:
        """How many sets of rates there are: one, or one for each culture."""
        return int(self.schedule.regime.max()) + 1

    def inputs(self, parameters: Parameters) -> tuple[Floats, Floats, Floats, Floats]:
        """The solver's ``r``, ``A``, ``added`` and ``shift``, each with a first axis of draws."""
        shape = len(parameters), len(self.schedule.begin), parameters.r.shape[1]
        changes = {action: np.zeros(shape) for action in Action}
        for field, jumps in self.jumps.items():
            if (values := getattr(parameters, field)) is not None:
                places: Any = slice(None), jumps.segment, jumps.species
                np.add.at(changes[jumps.action], places, values[:, *jumps.source])
        with np.errstate(divide="ignore"):
            added = np.log(changes[Action.ADD])
        r, A = parameters.r_by_culture, parameters.A_by_culture
        if r is None or A is None:
            r, A = parameters.r[:, None], parameters.A[:, None]
        if r.shape[1] < self.regimes:  # The compiled solver trusts this.
            r, A = r.repeat(self.regimes, axis=1), A.repeat(self.regimes, axis=1)
        return np.array(r, order="C"), np.array(A, order="C"), added, changes[Action.MULTIPLY]

    def slots(self, places: Mapping[str, Ints]) -> Ints:
        """Arrays of places, shaped as one draw of ``Parameters``, laid out as the solver's slots.

        A slot that takes no value gets -1.
        """
        added = np.full((len(self.schedule.begin), len(places["r"])), -1)
        for field, jumps in self.jumps.items():
            if jumps.action is Action.ADD:
                added[jumps.segment, jumps.species] = places[field][jumps.source]
        rates = [places["r"]] * self.regimes + [places["A"]] * self.regimes
        return np.concatenate([*rates, added], axis=None)


def make_timeline(
    design: Design, times: Sequence[Floats] | None = None, pace: float = 1.0
) -> Timeline:
    """Lay out ascending output ``times`` for each culture; by default, those of its counts.

    The timeline's times are multiplied by ``pace``.
    """
    outputs, begins, cells = [], [], []
    placed: dict[str, list[tuple[int, Event]]] = defaultdict(list)
    segments = cell_count = 0
    for c, plan in enumerate(design.cultures):
        wanted = plan.times if times is None else times[c]
        horizon = np.max(wanted, initial=plan.times[-1])
        edges = plan.cell_edges(horizon)
        middles = plan.start + (edges[:-1] + edges[1:]) / 2
        events = [event for event in plan.events if event.time <= horizon]
        events += _shocks(plan, middles, cell_count)
        when = np.array([event.time for event in events])
        own = np.union1d(when, plan.start)
        for segment, event in zip(segments + np.searchsorted(own, when), events, strict=True):
            placed[event.field].append((segment, event))
        cells.append(
            Cells(
                culture=np.full(len(middles), c),
                segment=segments + np.searchsorted(own, middles),
                begin=edges[:-1] * pace,
                end=edges[1:] * pace,
                observed=middles < plan.times[-1],
            )
        )
        outputs.append((wanted - plan.start) * pace)
        begins.append((own - plan.start) * pace)
        segments, cell_count = segments + len(own), cell_count + len(middles)
    owners = np.repeat(np.arange(len(begins)), [len(own) for own in begins])
    present = [plan.present for plan in design.cultures]
    return Timeline(
        make_schedule(outputs, begins, present, owners if design.own_rates else None),
        {field: _jumps(entries) for field, entries in placed.items()},
        Cells(*map(np.concatenate, zip(*cells, strict=True))),
    )


def _shocks(plan: CulturePlan, middles: Floats, first_cell: int) -> list[Event]:
    held = np.flatnonzero(plan.present).tolist()
    return [
        Event(Action.MULTIPLY, time, i, "shock", (cell, i))
        for cell, time in enumerate(middles.tolist(), first_cell)
        for i in held
    ]


def _jumps(placed: list[tuple[int, Event]]) -> Jumps:
    segments, events = zip(*placed, strict=True)
    species, source = [e.species for e in events], np.transpose([e.source for e in events])
    return Jumps(events[0].action, np.array(segments), np.array(species), tuple(source))
