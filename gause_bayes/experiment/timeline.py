"""A design laid out for the solver: its segments, and where each parameter's value goes."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gause_bayes.base.arrays import Bools, Floats, Ints
from gause_bayes.equations.system import System
from gause_bayes.equations.user_system import UserSystem
from gause_bayes.experiment.design import Action, CulturePlan, Design, Event
from gause_bayes.experiment.parameters import BY_CULTURE, Parameters
from gause_bayes.solver.kernels import make_layout
from gause_bayes.solver.schedule import Layout, Schedule, input_count, make_schedule, split


class Jumps(NamedTuple):
    """The events that take their values from one field of ``Parameters``, an entry for each."""

    action: Action
    segment: Ints  #: the segment that begins with it
    species: Ints
    source: tuple[Ints, ...]  #: its index in that field


class Cells(NamedTuple):
    """Under process noise, time is cut into cells, each with a shock at its middle or its end."""

    culture: Ints
    segment: Ints  #: the segment that begins with its shock
    begin: Floats
    end: Floats
    observed: Bools  #: false after the culture's last count

    @property
    def length(self) -> Floats:
        return self.end - self.begin


class Regimes(NamedTuple):
    """The sets of rates. A culture passes to another where a perturbation starts or ends."""

    culture: Ints  #: (regimes,): whose rates they are; 0 unless each culture has its own
    dilution: Floats  #: (regimes,)
    acting: Floats  #: (regimes, effects): the share of the time that each perturbation acts
    given: Floats  #: (regimes, ...): for the user's equations, the culture's start and attributes


@dataclass(frozen=True, eq=False)
class Timeline:
    """A schedule, in time since each culture's start, and what happens at its jumps."""

    schedule: Schedule
    late: Bools  #: (segments,): whether each begins with a transfer, after any count at its time
    shift: Floats  #: (segments, species): the logs of the shares that transfers keep
    regimes: Regimes
    jumps: dict[str, Jumps]  #: by field
    cells: Cells
    system: System

    @property
    def layout(self) -> Layout:
        """It is made anew each time, since it may hold an address, which must not be pickled."""
        return make_layout(self.system, self.schedule, len(self.regimes.culture), self.shift)

    def forcing(self, effect: Any) -> Any:
        """What is added to growth, ``(..., regimes, species)``, in NumPy or in PyTensor."""
        washout = self.regimes.dilution[:, None]
        return -washout if effect is None else self.regimes.acting @ effect - washout

    def inputs(self, parameters: Parameters, forcing: Any = 0.0) -> tuple[Floats, ...]:
        """The solver's ``r``, ``A``, ``extra``, ``added`` and ``shift``, after an axis of draws.

        A ``forcing``, such as a harvest, is added to per-capita growth.
        """
        shape = len(parameters), *self.shift.shape
        changes = {
            Action.ADD: np.zeros(shape),
            Action.MULTIPLY: np.zeros(shape) + self.shift,
        }
        for field, jumps in self.jumps.items():
            if (values := parameters.get(field)) is not None:
                places: Any = slice(None), jumps.segment, jumps.species
                np.add.at(changes[jumps.action], places, values[:, *jumps.source])
        with np.errstate(divide="ignore"):
            added = np.log(changes[Action.ADD])
        values = self.by_regime(parameters.arrays(), axis=1)
        r, A = (np.array(values.pop(name), order="C") for name in ("r", "A"))
        forcing = np.zeros(r.shape) + forcing + self.forcing(parameters.effect)
        extra = np.ascontiguousarray(self.system.extra(values, forcing))
        return r, A, extra, added, changes[Action.MULTIPLY]

    def by_regime(self, values: Mapping[str, Any], axis: int) -> dict[str, Any]:
        """``r``, ``A`` and the terms with regimes along a new ``axis``, in NumPy or PyTensor."""
        before, culture = (slice(None),) * axis, self.regimes.culture
        arrays = {"given": self.regimes.given}
        for name in ("r", "A", *self.system.terms):
            if BY_CULTURE.get(name) in values:
                arrays[name] = values[BY_CULTURE[name]][*before, culture]
            elif name in values:
                arrays[name] = values[name][*before, None][*before, 0 * culture]
        return arrays

    def positions(self, places: Mapping[str, Ints]) -> Ints:
        """Arrays of places, shaped as one draw of ``Parameters``, laid out as the solver's inputs.

        An input that takes no value gets -1.
        """
        positions = np.full(input_count(self.layout), -1)
        r, A, extra, added = split(positions, self.layout)
        r[:], A[:] = places["r"], places["A"]
        for name, cells in self.system.cells(r.shape[1]).items():
            extra[:, *cells] = places.get(name, -1)
        for field, jumps in self.jumps.items():
            if jumps.action is Action.ADD:
                added[jumps.segment, jumps.species] = places[field][jumps.source]
        return positions


def make_timeline(
    design: Design, times: Sequence[Floats] | None = None, rate: float = 1.0
) -> Timeline:
    """Lay out ascending output ``times`` for each culture; by default, those of its counts.

    The timeline's times are multiplied by ``rate``. Its rates of dilution are left as they are.
    """
    outputs, begins, lates, shifts, cells = [], [], [], [], []
    placed: dict[str, list[tuple[int, Event]]] = defaultdict(list)
    regimes: dict[tuple[Any, ...], int] = {}
    regime, segments, cell_count = list[int](), 0, 0
    shocked = design.system.shocked(len(design.species))
    for c, plan in enumerate(design.cultures):
        wanted = plan.times if times is None else plan.on_events(times[c])
        horizon = np.max(wanted, initial=plan.times[-1])
        edges = plan.cell_edges(horizon)
        middles = moments = plan.start + (edges[:-1] + edges[1:]) / 2
        if plan.stepwise:
            moments = _ends(plan, edges)
            edges = np.append(0, moments - plan.start)
        events = [event for event in plan.events if event.time <= horizon]
        events += _shocks(plan.present & shocked, moments, cell_count)
        when = np.array([event.time for event in events])
        starts, late, shift = _segments(plan, when, wanted, horizon)
        for segment, event in zip(segments + np.searchsorted(starts, when), events, strict=True):
            placed[event.field].append((segment, event))
        cells.append(
            Cells(
                culture=np.full(len(middles), c),
                segment=segments + np.searchsorted(starts, moments),
                begin=edges[:-1] * rate,
                end=edges[1:] * rate,
                observed=middles < plan.times[-1],
            )
        )
        given = (plan.start, *plan.attributes) if isinstance(design.system, UserSystem) else ()
        for acting in plan.protocol.acting(starts, len(design.effects)).tolist():
            key = c if design.own_rates else 0, plan.protocol.dilution, *acting, *given
            regime.append(regimes.setdefault(key, len(regimes)))
        outputs.append((wanted - plan.start) * rate)
        begins.append((starts - plan.start) * rate)
        lates.append(late)
        shifts.append(shift)
        segments, cell_count = segments + len(starts), cell_count + len(middles)
    present, keys = [plan.present for plan in design.cultures], np.array(list(regimes), dtype=float)
    schedule = make_schedule(outputs, begins, present, np.array(regime), lates)
    if times is None and all(plan.read is not None for plan in design.cultures):
        masks: Any = [plan.read for plan in design.cultures]
        schedule = schedule._replace(read=np.concatenate(masks, dtype=np.int64))
    return Timeline(
        schedule,
        np.concatenate(lates),
        np.concatenate(shifts),
        Regimes(
            keys[:, 0].astype(np.int64), keys[:, 1], *np.hsplit(keys[:, 2:], [len(design.effects)])
        ),
        {field: _jumps(entries) for field, entries in placed.items()},
        Cells(*map(np.concatenate, zip(*cells, strict=True))),
        replace(design.system, stepwise=True) if design.cultures[0].stepwise else design.system,
    )


def _ends(plan: CulturePlan, edges: Floats) -> Floats:
    """The times at which cells end. Rounding must not put a shock after its count."""
    since, ends = plan.times - plan.start, plan.start + edges[1:]
    nearest = np.searchsorted(since, edges[1:]).clip(max=len(since) - 1)
    return np.where(since[nearest] == edges[1:], plan.times[nearest], ends)


def _segments(
    plan: CulturePlan, events: Floats, outputs: Floats, horizon: float
) -> tuple[Floats, Bools, Floats]:
    """When a culture's segments begin, whether late, and the logs of the shares that are kept."""
    protocol, last = plan.protocol, np.max(events, initial=horizon)  # A shock may come later.
    turns = [time for time in protocol.turns if plan.start < time < last]
    # A step spreads a perturbation over its length, lest an unseen bloom act on other species.
    prompt = np.union1d(events, [plan.start, *([] if plan.stepwise else turns)])
    transfers = protocol.meeting(outputs)
    transfers = transfers[transfers < horizon].clip(plan.start)
    begins = np.append(prompt, transfers)
    order, shift = np.argsort(begins, kind="stable"), np.zeros((len(begins), len(plan.present)))
    shift[len(prompt) :] = protocol.log_keep[: len(transfers)]
    return begins[order], order >= len(prompt), shift[order]


def _shocks(shocked: Bools, moments: Floats, first_cell: int) -> list[Event]:
    held = np.flatnonzero(shocked).tolist()
    return [
        Event(Action.MULTIPLY, time, i, "shock", (cell, i))
        for cell, time in enumerate(moments.tolist(), first_cell)
        for i in held
    ]


def _jumps(placed: list[tuple[int, Event]]) -> Jumps:
    segments, events = zip(*placed, strict=True)
    species, source = [e.species for e in events], np.transpose([e.source for e in events])
    return Jumps(events[0].action, np.array(segments), np.array(species), tuple(source))
