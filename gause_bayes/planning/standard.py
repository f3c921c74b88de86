"""The designs that are compared when none are given. They are scaled from the fit."""

import numpy as np

from gause_bayes.base.arrays import Floats, evenly
from gause_bayes.equations.user_system import UserSystem
from gause_bayes.planning.cultures import columns_read
from gause_bayes.planning.designs import Design
from gause_bayes.prediction.combinations import usual_inocula
from gause_bayes.prediction.removals import attributes_of, cultures_like, dilution_attribute
from gause_bayes.prediction.scenarios import Scenario

#: Of more kinds of culture, or more conditions, evenly spaced ones are taken.
_MOST_KINDS, _MOST_CONDITIONS = 12, 4
#: An invader starts at this share of its own level, and a head start is by this factor.
_RARE, _HEAD_START = 0.05, 10
_FEWEST_TIMES = 4


def standard_designs(scenario: Scenario) -> dict[str, Design]:
    """Designs that each take about as many counts as the cultures under this condition did."""
    problem, design = scenario.problem, scenario.problem.design
    cultures = cultures_like(problem, scenario.condition)
    cultures = [c for c in cultures if design.cultures[c].times[-1] > design.cultures[c].start]
    N0 = np.median(scenario.whole.N0, axis=0)
    kinds = _distinct(scenario, cultures, _MOST_KINDS, by_start=True)
    like = {design.cultures[c].name: design.cultures[c].name for c in kinds}
    starts = {design.cultures[c].name: _named(scenario, N0[c]) for c in kinds}
    copies, designs = round(len(cultures) / len(kinds)), {}
    for name, stretch, power in (
        ("the same again", 1, 1),
        ("a longer run", 2, 1),
        ("denser early counts", 1, 2),
    ):
        times = {design.cultures[c].name: _moved(scenario, c, stretch, power) for c in kinds}
        designs[name] = Design(starts, times, copies, like=like)

    budget = copies * sum(
        len(design.cultures[c].times) * columns_read(problem, design.cultures[c].present).sum()
        for c in kinds
    )
    conditions = _distinct(scenario, cultures, _MOST_CONDITIONS, by_start=False)
    for name, rows in _new_starts(scenario, usual_inocula(N0, cultures)).items():
        designs[name] = _within(scenario, rows, conditions, budget)
    return designs


def _distinct(scenario: Scenario, cultures: list[int], most: int, by_start: bool) -> list[int]:
    """The longest culture of each treatment and protocol and, if asked, of each kind of start."""
    problem, longest = scenario.problem, {}
    for c in sorted(cultures, key=lambda c: len(problem.design.cultures[c].times)):
        plan, condition = problem.design.cultures[c], problem.data.series[c].condition
        kind: list[object] = [condition[name] for name in attributes_of(problem).typical]
        kind += [plan.protocol.dilution, *np.unique(plan.protocol.log_keep), *plan.protocol.windows]
        if by_start:  # Starts within a factor of about ten are alike.
            starts = np.median(scenario.whole.N0[:, c], axis=0)
            usual = np.median(scenario.whole.N0[:, cultures], axis=0).max(axis=0)
            with np.errstate(divide="ignore", invalid="ignore"):
                kind += [*plan.present, *np.nan_to_num(np.round(np.log10(starts / usual)))]
        longest[tuple(kind)] = c
    return np.sort(list(longest.values()))[evenly(len(longest), most)].tolist()


def _named(scenario: Scenario, N0: Floats) -> dict[str, float]:
    """A start by name, to three digits."""
    names = scenario.problem.design.species
    return {name: float(f"{x:.3g}") for name, x in zip(names, N0, strict=True) if x > 0}


def _moved(scenario: Scenario, c: int, stretch: float, power: float) -> list[float]:
    """A culture's times, over ``stretch`` times its span. A ``power`` of 2 brings them early."""
    plan = scenario.problem.design.cultures[c]
    if stretch == power == 1:
        return list(plan.times.tolist())
    span = plan.times[-1] - plan.start
    return _rounded(plan.start, stretch * span * ((plan.times - plan.start) / span) ** power)


def _rounded(start: float, elapsed: Floats) -> list[float]:
    return list((start + elapsed.round(2 - int(np.floor(np.log10(elapsed[-1]))))).tolist())


def _new_starts(scenario: Scenario, usual: Floats) -> dict[str, Floats]:
    """The starts ``(cultures, species)`` of each design that does not repeat the fit's."""
    problem, draws = scenario.problem, scenario.draws
    level, each = problem.scaling.abundance, np.eye(len(usual), dtype=bool)
    if not isinstance(problem.design.system, UserSystem):
        usual = np.where(usual > 0, usual, _RARE * level)  # It came only with a pulse.
        with np.errstate(divide="ignore", invalid="ignore"):
            K = np.median(-draws.r / np.diagonal(draws.A, axis1=1, axis2=2), axis=0)
        level = np.where(K > 0, np.minimum(K, 5 * level), level)
    ahead = np.clip(level, 2 * usual, _HEAD_START * usual)
    others = np.where(each, ahead, usual)[usual > 0]
    if problem.model.equations or len(usual) == 1:
        return {"other starts": others} if len(others) else {}
    return {
        "each alone": each * usual,
        "each invading": np.where(each, _RARE * level, level / (len(usual) - 1)),
        "other ratios": others,
    }


def _within(scenario: Scenario, rows: Floats, conditions: list[int], budget: int) -> Design:
    """These starts under each condition, with replicates and times that use up the ``budget``."""
    problem = scenario.problem
    plans = [problem.design.cultures[c] for c in conditions]
    read = np.array(
        [columns_read(problem, (row > 0) | bool(problem.model.equations)) for row in rows]
    )
    rows, per_time = rows[read.any(axis=1)], len(plans) * read.sum()
    keys = [*attributes_of(problem).typical, *dilution_attribute(problem)]
    copies = max(1, round(budget / per_time / max(len(plan.times) for plan in plans)))
    count = max(_FEWEST_TIMES, round(budget / per_time / copies))
    has_protocol = bool(problem.model.transfers or problem.model.perturbations)
    starts: dict[str, dict[str, float]] = {}
    times, attributes, like = {}, {}, {}
    for c, plan in zip(conditions, plans, strict=True):
        had = {**problem.data.series[c].condition, **scenario.condition}
        for row in rows:
            name = f"culture_{len(starts) + 1}"
            starts[name] = _named(scenario, row)
            times[name] = _rounded(plan.start, np.linspace(0, plan.times[-1] - plan.start, count))
            attributes[name] = {key: had[key] for key in keys}
            like[name] = plan.name if has_protocol and not plan.interventions else None
    return Design(starts, times, copies, attributes=attributes, like=like)  # type: ignore[arg-type]
