"""The cultures of an experiment: when each starts, who lives in it, and what happens to it."""

import enum
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gause_bayes.base.arrays import Bools, Floats, Ints
from gause_bayes.base.errors import DataError
from gause_bayes.base.labels import group_of
from gause_bayes.equations.declarations import PAIR
from gause_bayes.equations.parameters import PARAMETER
from gause_bayes.equations.system import LOTKA_VOLTERRA, System
from gause_bayes.equations.user_system import UserSystem
from gause_bayes.experiment.matching import attribute_values, check_first_changes, system_of_data
from gause_bayes.experiment.parameters import BY_CHANNEL, VARIABLES, Parameters
from gause_bayes.experiment.protocol import Protocol, Subject, effect_names, make_protocols
from gause_bayes.experiment.rounding import same_times
from gause_bayes.model.events import Pulse, listed
from gause_bayes.model.kinds import system_for
from gause_bayes.model.model import Model, is_parameter
from gause_bayes.observations.attributes import Condition
from gause_bayes.observations.core import TOTAL, Observations, has_totals
from gause_bayes.observations.culture import Culture

#: A long gap between counts takes at most the first number of shocks, and a forecast the second.
MOST_CELLS_IN_A_GAP, MOST_CELLS_AHEAD = 20, 2000
#: What the noise of shares or reads goes by, where a species would have its name.
SHARES = "shares"


class Action(enum.Enum):
    """What an event does to a species."""

    ADD = "its value is added to abundance"
    MULTIPLY = "its value is added to log abundance"


class Event(NamedTuple):
    """A jump in one species' abundance. Its value is ``field`` of ``Parameters`` at ``source``."""

    action: Action
    time: float
    species: int
    field: str
    source: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class CulturePlan:
    """One culture. It is empty until its events, of which the first are its ``N0``."""

    name: str
    start: float
    times: Floats  #: (rows,): those of its counts, ascending
    present: Bools  #: (species,): who lives in it at some time
    events: tuple[Event, ...]
    protocol: Protocol
    shock_gap: float | None = None  #: under process noise, the usual time between two shocks
    attributes: tuple[float, ...] = ()  #: its values of those that the user's equations use
    read: Bools | None = None  #: (rows, species): where it has readings, if not everywhere
    stepwise: bool = False  #: whether each cell is one step, with its shock at the end

    @property
    def interventions(self) -> list[Event]:
        """The events after the start."""
        return [event for event in self.events if event.time > self.start]

    def on_events(self, times: Floats) -> Floats:
        """Ascending output times, less any rounding that puts one on the wrong side of an event.

        The times of the counts stay, since the fit has settled their sides.
        """
        distinct, place = np.unique(times, return_inverse=True)
        moved, span = distinct.copy(), float(np.max(times, initial=self.times[-1])) - self.start
        arrivals = {self.start, *(event.time for event in self.events)}
        for side, events in ((1, self.protocol.times.tolist()), (-1, arrivals)):
            for event in events:
                same = same_times(event, distinct, span, counted=False)
                wrong = [x for x in same if side * (x - event) > 0 and x not in self.times]
                if wrong and event not in same:
                    moved[np.isin(distinct, wrong)] = event
        return np.sort(moved[place])

    def cell_edges(self, horizon: float) -> Floats:
        """The times since the start that part one shock's cell from the next.

        Cells end at the counts, and at the transfers between them. Long gaps and the future are cut
        at about ``shock_gap``, but a stepwise model takes one step for each gap.
        """
        edges = [np.zeros(1)]
        if self.shock_gap is None:
            return edges[0]
        transfers = self.protocol.meeting(self.times)
        stops = [self.start, *transfers[transfers < self.times[-1]]]
        counted = np.union1d(self.times, stops) - self.start
        most = 1 if self.stepwise else MOST_CELLS_IN_A_GAP
        for low, high in pairwise(counted):
            parts = int(np.clip((high - low) / self.shock_gap + 0.25, 1, most))
            edges.append(np.linspace(low, high, parts + 1)[1:])
        ahead = horizon - self.times[-1]
        if ahead > 0:
            step = max(self.shock_gap / (1 if self.stepwise else 2), ahead / MOST_CELLS_AHEAD)
            edges.append(counted[-1] + step * np.arange(1, np.ceil(ahead / step) + 1))
        return np.concatenate(edges)


@dataclass(frozen=True, eq=False)
class Design:
    """All that curves depend on, besides the values of the parameters."""

    species: tuple[str, ...]
    cultures: tuple[CulturePlan, ...]
    time_name: str = "time"
    own_rates: bool = False  #: whether each culture has rates of its own
    effects: tuple[str, ...] = ()  #: the names of the perturbations
    pooled: tuple[str, ...] = ()  #: ``TOTAL`` and ``SHARES``, where those were measured
    system: System = LOTKA_VOLTERRA
    #: (species,): in a forecast, their characteristic rates, which set how far growth may drift.
    rates: Floats | None = None

    @property
    def eats(self) -> Bools | None:
        """``[c, p]`` is true where c eats p. It is ``None`` for the Lotka–Volterra equations."""
        return self.system.eats(len(self.species)) if self.system.terms else None

    @property
    def channels(self) -> tuple[str, ...]:
        """What may have a noise and a blank of its own: each species, and then the ``pooled``."""
        return self.species + self.pooled

    @property
    def columns(self) -> tuple[str, ...]:
        """The channels that are columns of readings: all but the shares."""
        return self.species + ((TOTAL,) if TOTAL in self.pooled else ())

    @property
    def only_shares(self) -> bool:
        """Whether shares were read with no totals, so that abundance has no unit."""
        return self.pooled == (SHARES,)

    def channels_of(self, c: int) -> Bools:
        """Which channels have a meaning in a culture."""
        return np.append(self.cultures[c].present, np.ones(len(self.pooled), dtype=bool))

    def events(self, field: str) -> list[tuple[int, Event]]:
        """The events that take their values from ``field``, each after its culture's number."""
        return [
            (c, event)
            for c, plan in enumerate(self.cultures)
            for event in plan.events
            if event.field == field
        ]

    def alone(self, c: int, parameters: Parameters) -> tuple["Design", Parameters]:
        """One culture with only its own species, so that it does not pay for the others."""
        plan, held = self.cultures[c], np.flatnonzero(self.cultures[c].present).tolist()
        parameters, events = parameters.plain(c), []
        for event in plan.events:
            i = held.index(event.species)
            source = (0, i) if event.field == "N0" else event.source
            events.append(event._replace(species=i, source=source))
        arrays = parameters.arrays() | {"N0": parameters.N0[:, [c]]}
        arrays |= {name: x[:, held] for name, x in arrays.items() if VARIABLES[name][1] == PAIR}
        if parameters.shock is not None:
            arrays["shock"] = parameters.shock[:, self._first_cell[c] : self._first_cell[c + 1]]
        last_axis = dict.fromkeys(("pulse", PARAMETER), slice(None)) | dict.fromkeys(
            BY_CHANNEL, self.channels_of(c)
        )
        kept = {name: array[..., last_axis.get(name, held)] for name, array in arrays.items()}
        protocol = plan.protocol.of(plan.present)
        plan = replace(plan, present=plan.present[held], events=tuple(events), protocol=protocol)
        species = tuple(self.species[i] for i in held)
        system = self.system.among(held)
        design = replace(self, species=species, cultures=(plan,), own_rates=False, system=system)
        rates = None if self.rates is None else self.rates[held]
        return replace(design, rates=rates), Parameters.of(kept)

    @cached_property
    def _first_cell(self) -> Ints:
        return np.cumsum([0, *(len(p.cell_edges(p.times[-1])) - 1 for p in self.cultures)])


def founding(c: int, start: float, founders: Bools) -> list[Event]:
    """The events that put ``N0`` into culture ``c``."""
    return [Event(Action.ADD, start, i, "N0", (c, i)) for i in np.flatnonzero(founders).tolist()]


def usual_gap(cultures: Sequence[CulturePlan]) -> float | None:
    """The median time between two counts or, if each culture has one, from its start to that."""
    gaps = np.concatenate([np.diff(np.unique(plan.times)) for plan in cultures])
    if not len(gaps):
        gaps = np.array([p.times[0] - p.start for p in cultures if p.times[0] > p.start])
    return float(np.median(gaps)) if len(gaps) else None


def make_design(data: Observations, model: Model) -> Design:
    """The design that ``model`` gives to the cultures of ``data``."""
    starts = culture_starts([culture.times[0] for culture in data.series], model.start)
    subjects = [
        Subject(c.condition, t, c.present) for c, t in zip(data.series, starts, strict=True)
    ]
    protocols = make_protocols(model, data.species, subjects)
    system = system_of_data(model, data) if model.equations else system_for(model, data.species)
    plans = [
        CulturePlan(culture.name, start, culture.times, culture.present, (), protocol)
        for culture, start, protocol in zip(data.series, starts, protocols, strict=True)
    ]
    if isinstance(system, UserSystem):
        pairs = zip(plans, data.series, strict=True)
        plans = [for_equations(plan, system, c.condition, ~np.isnan(c.values)) for plan, c in pairs]
        check_targets(model, system)
        check_first_changes(system, data, starts)
    additions: list[list[Event]] = [[] for _ in plans]
    for k, pulse in enumerate(model.pulses):
        targets, i = pulse_targets(pulse, data.species, plans), data.species.index(pulse.species)
        if pulse.amount is None and all(plans[c].times[-1] < pulse.time for c in targets):
            raise pulse_error(
                pulse,
                "comes after the last count, so its amount cannot be estimated. Give the amount, "
                "or remove it.",
            )
        for c in targets:
            if any((other.species, other.time) == (i, pulse.time) for other in additions[c]):
                raise pulse_error(pulse, "is given twice. Give one pulse with the total amount.")
            additions[c].append(Event(Action.ADD, pulse.time, i, "pulse", (k,)))
    cultures = []
    for c, (plan, culture) in enumerate(zip(plans, data.series, strict=True)):
        gap = None
        if model.has_shocks:
            gap = usual_gap([plan] if np.ptp(plan.times) and not model.stepwise else plans)
        founders = _founders(culture, additions[c])
        if isinstance(system, UserSystem):
            hidden = ~np.isin(data.species, system.observed)
            founders = (founders | hidden) & np.isin(data.species, system.equations.states)
        events = (*founding(c, plan.start, founders), *additions[c])
        cultures.append(replace(plan, events=events, shock_gap=gap, stepwise=model.stepwise))
    own_rates = model.replicates == "different" or any(
        is_parameter(model, x) or group_of(x) not in ("N0", "sigma") for x in model.vary
    )
    pooled = (TOTAL,) * has_totals(data) + (SHARES,) * data.relative
    effects = tuple(effect_names(model))
    return Design(data.species, tuple(cultures), data.time_name, own_rates, effects, pooled, system)


def for_equations(
    plan: CulturePlan, system: UserSystem, condition: Condition, read: Bools | None = None
) -> CulturePlan:
    """A culture under the user's equations, where every species is present, if only at 0."""
    present, attributes = np.ones(len(system.species), bool), attribute_values(system, condition)
    return replace(plan, present=present, attributes=attributes, read=read)


def check_targets(model: Model, system: UserSystem) -> None:
    """Refuse a pulse or a transfer of a shorthand."""
    for name in (name for x in (*model.pulses, *model.transfers) for name in listed(x.species)):  # type: ignore[attr-defined]
        if name not in system.equations.states:
            raise DataError(
                f"{name} is no state of the equations, so nothing can be added to it or taken from "
                f"it. Choose from: {', '.join(system.equations.states)}."
            )


def _founders(culture: Culture, pulses: Sequence[Event]) -> Bools:
    """Who is there at the start. One with no count above zero before its pulse arrives with it."""
    founders = culture.present
    for pulse in pulses:
        counts = culture.values[culture.times < pulse.time, pulse.species]
        founders[pulse.species] &= (counts > 0).any()
    if founders.any():
        return founders
    # Somebody made up any total from before the pulses, and it was none that was counted as 0.
    earlier = culture.readings[culture.times < min(pulse.time for pulse in pulses)]
    uncounted = culture.present & np.isnan(earlier[:, :-1]).all(axis=0)
    return np.asarray(uncounted & (earlier[:, -1] > 0).any())


def unseen_arrivals(data: Observations, design: Design) -> list[str]:
    """The species that are taken to arrive with a pulse in a culture that never counts them."""
    unseen = np.array([culture.present & ~culture.counted for culture in data.series])
    unseen &= np.isin(np.arange(len(data.species)), [e.species for _, e in design.events("pulse")])
    for c, event in design.events("N0"):
        unseen[c, event.species] = False
    return [data.species[i] for i in np.flatnonzero(unseen.any(axis=0))]


def culture_starts(first_counts: Sequence[float], start: float | None) -> list[float]:
    """When each culture's ``N0`` applies."""
    if start is not None and start > max(first_counts):
        raise DataError(
            f"start is {start:.10g}, after the first count of every culture "
            f"({max(first_counts):.10g} at the latest). Give an earlier time, or leave it out."
        )
    return [float(first if start is None else min(first, start)) for first in first_counts]


def pulse_targets(pulse: Pulse, species: Sequence[str], plans: Sequence[CulturePlan]) -> list[int]:
    """The cultures that get a pulse: those that hold its species and have started."""
    names = [plan.name for plan in plans]
    if pulse.species not in species:
        raise pulse_error(pulse, f"names no species. Choose from: {', '.join(species)}.")
    if pulse.culture not in (None, *names):
        raise pulse_error(
            pulse, f"names the culture {pulse.culture!r}. Choose from: {', '.join(names)}."
        )
    i = species.index(pulse.species)
    holders = [c for c, p in enumerate(plans) if pulse.culture in (None, p.name) and p.present[i]]
    if not holders:
        raise pulse_error(pulse, "goes to a culture where it is never counted. Remove it.")
    started = [c for c in holders if plans[c].start < pulse.time]
    if not started:
        raise pulse_error(
            pulse,
            "is not after the start, so N0 includes it. Add it to N0 if known, or remove it.",
        )
    return started


def pulse_error(pulse: Pulse, problem: str) -> DataError:
    """An error that names the pulse."""
    return DataError(f"The pulse of {pulse.species!r} at time {pulse.time:g} {problem}")
