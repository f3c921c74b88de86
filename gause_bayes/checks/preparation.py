"""The model that is fitted, made from the user's once, when a fit begins.

A fit keeps and saves that model, so a saved fit never depends on the rules here.
"""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from gause_bayes.base.arrays import Floats
from gause_bayes.base.errors import some_of
from gause_bayes.base.findings import Finding
from gause_bayes.base.labels import Label, group_of, names_effect
from gause_bayes.checks.events import misplaced_events, stray_counts
from gause_bayes.checks.findings import Findings, note
from gause_bayes.experiment.apparent import apparent_counts
from gause_bayes.experiment.rounding import with_events_on_counts
from gause_bayes.model.kinds import each_candidate
from gause_bayes.model.model import FIRST, Model
from gause_bayes.observations.core import Observations
from gause_bayes.problem.problem import Problem, make_problem

#: First values were planned if this share of them recur, and noise would seldom make them do so.
_RECURRING, _CHANCE = 0.8, 0.02


def as_fitted(data: Observations, model: Model) -> tuple[Model, Findings]:
    """The model with its events on their counts, and with only exact starts held; and findings."""
    given, model = model, with_events_on_counts(model, [culture.times for culture in data.series])
    findings = _moved(given, model, data.time_name) + misplaced_events(data, model)
    findings += stray_counts(data, model)
    if FIRST not in model.fixed.values():
        return model, findings
    problem = each_candidate(model, data, lambda kind: make_problem(data, kind))[0]
    if not (noisy := _noisy_starts(problem)):
        return model, findings
    names = [problem.data.species[i] for i in noisy]
    finding = Finding(
        "first_count_noisy",
        f"The first counts of {some_of(names)} seem to be readings like the others, and not "
        "planned amounts. So N0 is estimated: holding it would make the intervals too narrow.",
        "If the starts are known exactly, give them as numbers in fixed=.",
        species=names,
    )
    return _released(model, problem, noisy), findings + note(finding)


def _moved(given: Model, model: Model, unit: str) -> Findings:
    """A note on the times that have moved by enough to be seen."""

    def times(of: Model) -> list[float]:
        turns = [time for one in of.perturbations for time in (one.start, one.end)]
        transfers = [time for transfer in of.transfers for time in transfer.times]
        return [of.start or 0.0, *transfers, *turns, *(pulse.time for pulse in of.pulses)]

    pairs = zip(times(given), times(model), strict=True)
    moved = {old: new for old, new in pairs if not math.isclose(old, new, abs_tol=1e-6)}
    if not moved:
        return Findings()
    listed = some_of([f"{old:.8g} as {new:.8g}" for old, new in moved.items()], 3)
    text = f"Times that differ only by rounding are taken as one: {unit} {listed}."
    remedy = "For an event just after a count, add 1e-6 to the time of that count."
    return note(Finding("times_rounded", text, remedy, times=list(moved)))


def _noisy_starts(problem: Problem) -> list[int]:
    """The species with starts that are held at first counts which do not look exact."""
    counts = apparent_counts(problem.data)
    series: dict[int, list[Floats]] = {}
    for row in problem.table.rows:
        if row.first_count:
            c, i = row.index
            means = counts.series[c].means(i)[1]
            series.setdefault(i, []).append(np.array([float(f"{x:.9g}") for x in means]))
    firsts = Counter(values[0] for each in series.values() for values in each)
    return [i for i, each in series.items() if not (_is_trial(each) or _recur(each, firsts))]


def _is_trial(series: list[Floats]) -> bool:
    """Whether a species was counted out into dishes, to be eaten or to stay as it was."""
    first, last = np.transpose([values[[0, -1]] for values in series])
    if not any(np.ptp(values) for values in series):
        return True
    twice = max(map(len, series)) == 2
    return bool(twice and not (first % 1).any() and last.sum() < first.sum())


def _recur(series: list[Floats], firsts: Counter[float]) -> bool:
    """Whether a species' first values recur among all the ``firsts``, as planned inocula do.

    Small counts recur by chance too, but then so do their neighbours, one step up or down.
    """
    own = np.array([values[0] for values in series])
    step = _resolution(np.concatenate(series))
    alone = [
        firsts[x] < 2 or any(0 < abs(x - other) < 1.5 * step for other in set(own)) for x in own
    ]
    # Two Poisson counts with the mean n are equal with a probability of about 1 / √(4πn).
    log_chance = math.lgamma(len(set(own)) + 1) - sum(
        (firsts[x] - 1) / 2 * math.log(4 * math.pi * x / step) for x in set(own)
    )
    return bool(1 - np.mean(alone) >= _RECURRING and log_chance < math.log(_CHANCE))


def _resolution(readings: Floats) -> float:
    """The step between possible readings, as 10 is for counts of a tenth that were scaled up."""
    values = np.union1d(readings, 0.0)
    for step in np.diff(values).min() / np.arange(1, 101):
        if np.abs((values[:10] / step + 0.5) % 1 - 0.5).max() < 0.1:
            break
    return float(step)


def _released(model: Model, problem: Problem, noisy: list[int]) -> Model:
    """The model without the starts of ``noisy`` species that it holds at their first counts."""
    fixed = {k: x for k, x in model.fixed.items() if group_of(k) != "N0" or names_effect(k)}
    for i, name in enumerate(problem.data.species):
        rows = [row for row in problem.table.rows if row.group == "N0" and row.species == i]
        held = {
            str(row.label): FIRST if row.first_count else row.fixed
            for row in rows
            if row.fixed is not None and not (row.first_count and i in noisy)
        }
        # One key for the species also serves cultures that the fit never saw.
        if len(held) == len(rows) and len(values := set(held.values())) == 1:
            key = str(Label("N0", name))
            held = held if key in model.priors else {key: values.pop()}
        fixed |= held
    return replace(model, fixed=fixed)
