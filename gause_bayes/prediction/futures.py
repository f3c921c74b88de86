"""What is done to the cultures of a forecast: as in the experiment, or as the user asks."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gause_bayes.base.arrays import Bools, Floats, by_species
from gause_bayes.base.errors import DataError, some_of
from gause_bayes.equations.user_system import UserSystem
from gause_bayes.experiment.design import (
    CulturePlan,
    Design,
    Event,
    check_targets,
    for_equations,
    founding,
    usual_gap,
)
from gause_bayes.experiment.parameters import Parameters
from gause_bayes.experiment.protocol import Protocol, Subject, Window, effect_names, make_protocols
from gause_bayes.experiment.rounding import with_events_on_counts
from gause_bayes.model.events import Perturbation, events_of
from gause_bayes.model.model import Model
from gause_bayes.prediction.combinations import (
    Start,
    combination,
    named_species,
    strangers,
    usual_start_time,
    usual_starts,
    with_higher_order,
)
from gause_bayes.prediction.forecasts import Forecast, make_forecast
from gause_bayes.prediction.removals import cultures_like
from gause_bayes.prediction.scenarios import Scenario
from gause_bayes.prediction.trajectories import NewPlan, by_state, distinct_times
from gause_bayes.prediction.uncertainty import Sampled, Uncertainty

NEW_CULTURE = "new"


@dataclass(frozen=True)
class Future:
    """What a user asks to be done to a forecast's cultures. None leaves it as it was."""

    transfers: Any = None
    dilution: Any = None
    perturbations: Any = None
    relative: bool | None = None
    harvest: Any = None

    def of_new_culture(
        self, forecast: Forecast, scenario: Scenario, N0: Start | None, start: float
    ) -> Forecast:
        """The forecast for one new culture, which has ``N0`` at ``start`` and shocks of its own.

        Names of species stand for their usual inocula and pulses. With no ``N0``, each draw
        starts as its cultures under the scenario did.
        """
        forecast = self.pairwise(forecast, scenario, N0, start)
        return replace(forecast, draws=_widened(forecast, Sampled(forecast.draws)).draws)

    def pairwise(
        self, forecast: Forecast, scenario: Scenario, N0: Start | None, start: float
    ) -> Forecast:
        """Like ``of_new_culture``, but with the interactions exactly as they were fitted."""
        design, draws, pulses = forecast.design, forecast.draws, list[Event]()
        system, like = design.system, cultures_like(scenario.problem, scenario.condition)
        if N0 is None:
            starts = scenario.usual_start(draws)[1]
        else:
            if (named := named_species(N0, design.species)) is None:
                given = _amounts(N0, design, "N0")
            else:
                _amounts(dict.fromkeys(np.array(design.species)[named].tolist(), 0), design, "N0")
                usual = np.median(draws.N0, axis=0)
                given, pulses = combination(design, usual, scenario.cultures, named, start)
            starts = np.tile(given, (len(draws), 1))
            # Abundance has no unit, so it starts as crowded as the others.
            if design.only_shares and given.any():
                starts *= np.exp(np.log(draws.N0.sum(axis=2)).mean(axis=1))[:, None] / given.sum()
            if isinstance(system, UserSystem):
                starts = np.where(_unnamed_hidden(N0, system), usual_starts(draws, like), starts)
        events = (*founding(0, start, starts[0] > 0), *pulses)
        if not (events or (isinstance(system, UserSystem) and system.linear.any())):
            raise DataError("N0 is 0 for every species. Start at least one above 0.")
        members = np.isin(np.arange(len(design.species)), [event.species for event in events])
        gap = None if draws.process_sigma is None else usual_gap(design.cultures)
        protocol = self._new_protocol(scenario, design, start)
        fullest = max((design.cultures[c] for c in like), key=lambda plan: len(plan.times))
        plan: CulturePlan = NewPlan(
            NEW_CULTURE,
            start,
            np.array([start]),
            members,
            events,
            protocol,
            gap,
            stepwise=fullest.stepwise,
            like=fullest,
        )
        if isinstance(system, UserSystem):
            plan = for_equations(plan, system, scenario.full)
        pairs = strangers(design, draws, members)
        design, draws = _harvested(
            replace(design, cultures=(plan,), own_rates=False),
            replace(draws.plain(), N0=starts[:, None], shock=None),
            _amounts(0.0 if self.harvest is None else self.harvest, design, "harvest"),
        )
        return replace(self._shown(forecast), design=design, draws=draws, new=True, strangers=pairs)

    def _new_protocol(self, scenario: Scenario, design: Design, start: float) -> Protocol:
        protocol = scenario.under(self.transfers, self.dilution).protocol(start)
        if self.perturbations is None:
            return protocol
        given = self._perturbations(design)
        if any(one.culture for one in given):
            raise DataError("These perturbations are for a new culture. Drop culture=.")
        windows = (Window(design.effects.index(one.name), one.start, one.end) for one in given)
        return replace(protocol, windows=tuple(windows))

    def of_the_data(self, forecast: Forecast) -> Forecast:
        """The forecast, with these events in place of the model's from each last count on."""
        for name in ("dilution", "harvest"):
            if getattr(self, name) is not None:
                raise DataError(f"{name} applies to a new culture. Give its abundances as N0.")
        design = forecast.design
        if self.transfers is not None or self.perturbations is not None:
            model = Model(transfers=self.transfers, perturbations=self._perturbations(design))
            model = with_events_on_counts(model, [plan.times for plan in design.cultures])
            subjects = [
                Subject(culture.condition, plan.start, plan.present)
                for culture, plan in zip(forecast.problem.data.series, design.cultures, strict=True)
            ]
            effects = [design.effects.index(name) for name in effect_names(model)]
            protocols = make_protocols(model, design.species, subjects)
            asked = zip(design.cultures, protocols, strict=True)
            plans = tuple(self._continued(plan, new, effects) for plan, new in asked)
            design = replace(design, cultures=plans)
        return replace(self._shown(forecast), design=design)

    def _continued(self, plan: CulturePlan, new: Protocol, effects: list[int]) -> CulturePlan:
        done, last = plan.protocol, float(plan.times[-1])
        if self.transfers is not None:
            past, ahead = done.meeting(plan.times) < last, new.meeting(plan.times) >= last
            if len(new.times) and not ahead.any():
                raise DataError(
                    f"These transfers all come before the last count of {plan.name!r}, at "
                    f"{last:g}. Give later times, or start a new culture with N0."
                )
            times = np.append(done.times[past], new.times[ahead])
            done = replace(
                done, times=times, log_keep=np.vstack([done.log_keep[past], new.log_keep[ahead]])
            )
        if self.perturbations is not None:
            had = [w._replace(end=min(w.end, last)) for w in done.windows if w.start < last]
            coming = [Window(effects[w.effect], max(w.start, last), w.end) for w in new.windows]
            done = replace(done, windows=tuple(w for w in had + coming if w.start < w.end))
        return replace(plan, protocol=done)

    def _perturbations(self, design: Design) -> tuple[Perturbation, ...]:
        given = events_of(self.perturbations, Perturbation, "perturbations", "name, start, end")
        for one in given:
            if one.name not in design.effects:
                known = f"Choose from: {some_of(design.effects)}."
                text = f"The fit knows no effects of the perturbation {one.name!r}."
                raise DataError(f"{text} {known if design.effects else 'It has none.'}")
        return given

    def _shown(self, forecast: Forecast) -> Forecast:
        if self.relative not in (None, True, False):
            raise DataError(
                f"relative is {self.relative!r}. Give True for shares, or leave it out."
            )
        if isinstance(system := forecast.design.system, UserSystem):
            check_targets(Model(transfers=self.transfers), system)
            if self.relative:
                raise DataError(
                    "With your own equations a share is a shorthand. Drop relative=, and add a "
                    "line such as 'share = A / (A + B)'."
                )
        if self.relative is False and forecast.design.only_shares:
            raise DataError(
                "Shares without a total say nothing of abundance. Leave out relative=, or read the "
                "table with total=."
            )
        return replace(
            forecast,
            relative=forecast.relative or bool(self.relative),
            transfers_asked=self.transfers is not None,
        )


def _widened(forecast: Forecast, uncertainty: Uncertainty) -> Uncertainty:
    members = forecast.design.cultures[0].present
    return with_higher_order(uncertainty, forecast.problem.design, members, forecast.rng(5))


def _amounts(given: Any, design: Design, name: str) -> Floats:
    """A user's number for each species. A shorthand of the user's equations can have none."""
    if isinstance(design.system, UserSystem):
        return by_state(given, design.system, name)
    return by_species(given, design.species, name)


def _unnamed_hidden(N0: Any, system: UserSystem) -> Bools:
    """The hidden states that ``N0`` leaves out, if it goes by names."""
    keys = list(dict(N0)) if isinstance(N0, Mapping | pd.Series) else N0
    named = named_species(keys, system.species)
    return (
        np.zeros(1, bool) if named is None else ~named & ~np.isin(system.species, system.observed)
    )


def _harvested(design: Design, draws: Parameters, rates: Floats) -> tuple[Design, Parameters]:
    """A design of one culture and its draws, with a steady per-capita removal of each species.

    The harvest is an endless perturbation. It leaves ``r`` alone, since other terms may read that.
    """
    if not rates.any():
        return design, draws
    (plan,), known = design.cultures, len(design.effects)
    windows = (*plan.protocol.windows, Window(known, plan.start, np.inf))
    plan = replace(plan, protocol=replace(plan.protocol, windows=windows))
    effect = np.zeros((len(draws), 0, len(rates))) if draws.effect is None else draws.effect
    design = replace(design, cultures=(plan,), effects=(*design.effects, "harvest"))
    return design, replace(draws, effect=np.insert(effect, known, -rates, axis=1))


def usual_start(scenario: Scenario, N0: Start | None) -> float | None:
    """The usual start of a new culture; None for abundances, which may apply at any time."""
    plans = scenario.problem.design.cultures
    if N0 is None:
        return scenario.usual_start(scenario.whole)[0]
    if named_species(N0, scenario.problem.design.species) is None:
        return None
    return usual_start_time([plans[c] for c in scenario.cultures] or plans)


def new_times(
    scenario: Scenario, N0: Start | None, times: ArrayLike | None
) -> tuple[float, Floats]:
    """The start of a new culture, and the times of its forecast: by default, the data's."""
    counted = np.concatenate([plan.times for plan in scenario.problem.design.cultures])
    at = np.unique(counted) if times is None else distinct_times(times)
    if (start := usual_start(scenario, N0)) is not None:
        return start, at[at >= start] if times is None else at
    if len(at) < 2:
        raise DataError("N0 applies at the first of times. Give that too, as in [0, 30].")
    return float(at[0]), at


def point_forecast(
    scenario: Scenario, delta: Uncertainty, N0: Start | None, times: ArrayLike | None
) -> tuple[Forecast, Floats, Uncertainty]:
    """A classical fit's forecast of a new culture, its times, and the uncertainty of its draws."""
    scenario = replace(scenario, whole=delta.draws)
    start, at = new_times(scenario, N0, times)
    try:
        scenario.protocol(start)
    except DataError:  # That message offers keywords which only a posterior takes.
        raise DataError(
            "The cultures differ in their transfers or dilution, so a new one could follow "
            f"several. Choose a condition first, as in {scenario.example}."
        ) from None
    forecast = make_forecast(scenario.problem, scenario.draws, 0)
    forecast = Future().pairwise(forecast, scenario, N0, start)
    delta = _widened(forecast, replace(delta, draws=forecast.draws))
    return replace(forecast, draws=delta.draws), at, delta
