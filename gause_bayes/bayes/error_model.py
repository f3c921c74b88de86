"""What a Bayesian fit makes of the settings ``process_noise``, ``noise`` and ``replicates``.

Under ``auto`` it includes every source of scatter that the design could show, and lets each shrink
to nothing. The choice depends on the design, since a short series hides noise from any test.
"""

from collections import Counter
from dataclasses import replace

import numpy as np

from gause_bayes.base.findings import Finding
from gause_bayes.base.labels import group_of
from gause_bayes.classical.starts import filled_series, zero_floor
from gause_bayes.equations.expressions import names_in
from gause_bayes.equations.parameters import POWER
from gause_bayes.experiment.design import SHARES
from gause_bayes.model.kinds import each_candidate
from gause_bayes.model.model import AUTO, POWER_LAW, STEPWISE, Model, form_options, is_parameter
from gause_bayes.observations.core import Observations
from gause_bayes.problem.problem import Problem, make_problem

#: With fewer times in every culture, neither a shock nor a culture's own rate can be told from an
#: error of counting.
FEWEST_TIMES = 3
#: The most shocks that ``auto`` adds, and the most where each is costly: beside so many
#: replicates, which show their effect anyway, or in the exact equations of a whole community.
MOST_SHOCKS, MOST_COSTLY_SHOCKS, MANY_REPLICATES = 4000, 1000, 8
#: A whole community takes shocks only if a culture has so many times.
LONG_SERIES = 8
#: Series are erratic if this share of their readings lie twofold off the line between neighbours.
ERRATIC = 0.2
#: With fewer counts for each rate, the rates take up nearly all of any shocks.
COUNTS_FOR_A_RATE = 3

_TOO_SHORT = Finding(
    "too_short_for_process_noise",
    "There are too few counts to tell process noise from errors of counting, so sigma stands for "
    "both.",
    "To estimate both anyway, give process_noise=True.",
)
_ONLY_CHANGES = Finding(
    "no_state_for_process_noise",
    "Only changes were read, so process noise is left out and the intervals may be too narrow.",
    "For a slower fit that gives the hidden states shocks, give process_noise=True.",
)
_TOO_LARGE = Finding(
    "too_large_for_process_noise",
    "A fit of this size leaves out process noise, so its intervals may be too narrow.",
    "For a slower fit that allows for it, give process_noise=True.",
)
_STEPWISE = Finding(
    "stepwise",
    "The model takes one step for each gap between samples. That understates effects which act "
    "within a gap, so trust their signs more than their sizes, and take none as proved absent.",
)
UNKNOWN_ERROR = Finding(
    "reading_error_unknown",
    "The series swing so widely between samples that errors of reading cannot be told from process "
    "noise, and the chains may not converge.",
    "Give the reading error, as in fixed={'sigma': 0.3} under noise='lognormal'; or give whole "
    "reads, or repeated readings of some samples.",
)


def with_error_model(data: Observations, model: Model) -> tuple[Model, list[Finding]]:
    """The model with no setting of its errors left at ``auto``, and notes on what was left out."""
    keys = [key for key in (*model.priors, *model.fixed) if not is_parameter(model, key)]
    if model.process_noise == AUTO and "process_sigma" in map(group_of, keys):
        model = replace(model, process_noise=True)
    # Some keys may name the very parameters that are about to be added.
    known = {
        key: x for key, x in model.fixed.items() if group_of(key) != POWER and ":sd" not in key
    }
    bare = replace(model, priors={}, fixed=known)
    problem = each_candidate(bare, data, lambda kind: make_problem(data, kind))[0]
    plans, measured = problem.design.cultures, problem.measurements
    is_series = max(len(np.union1d(p.times, p.start)) for p in plans) >= FEWEST_TIMES
    replicates = max(Counter(culture.present.tobytes() for culture in data.series).values())
    rates = sum(row.dynamic for row in problem.table.estimated)
    is_short, is_community = len(measured) < COUNTS_FOR_A_RATE * rates, problem.table.is_community
    notes = list[Finding]()
    if model.replicates == AUTO:
        differ = is_series and replicates > 1 and not is_community
        model = replace(model, replicates="different" if differ else "identical")
    if model.process_noise == AUTO:
        shocks = sum(len(np.unique(p.times)) * p.present.sum() for p in plans)
        many = model.replicates == "different" and replicates >= MANY_REPLICATES
        needed = is_series and not problem.steady and not (many and shocks > MOST_COSTLY_SHOCKS)
        how, most = _shocks_of_community(problem) if is_community else (True, MOST_SHOCKS)
        unread = _unread_states(problem)
        if needed and model.equations and len(unread) == len(model.equations.states):
            notes.append(_ONLY_CHANGES)
        elif needed and shocks > most:
            notes.append(_TOO_LARGE)
        elif needed and is_short:
            notes.append(_TOO_SHORT)
        model = replace(model, process_noise=how if needed and not notes else False)
        if model.has_shocks:
            calm = {f"process_sigma[{name}]": 0.0 for name in unread}
            model = replace(model, fixed={**model.fixed, **calm})
    if model.stepwise:
        unknown = "sigma" not in map(group_of, keys) and _error_is_unknown(problem)
        notes += [_STEPWISE, UNKNOWN_ERROR] if unknown and _is_erratic(problem) else [_STEPWISE]
    plain = (is_short or is_community) and POWER not in map(group_of, keys)
    return replace(model, noise=_noise(problem, "sqrt" if plain else POWER_LAW)), notes


def _shocks_of_community(problem: Problem) -> tuple[bool | str, int]:
    """The ``process_noise`` that suits a whole community, and the most shocks that it may take.

    Between erratic samples the exact equations invent blooms, and no chain can settle on one.
    """
    if max(len(np.unique(plan.times)) for plan in problem.design.cultures) < LONG_SERIES:
        return False, 0
    model = problem.model
    if not (model.equations or form_options(model)) and _is_erratic(problem):
        return STEPWISE, MOST_SHOCKS
    return True, MOST_COSTLY_SHOCKS


def _is_erratic(problem: Problem) -> bool:
    """Whether the samples are too far apart, or too noisy, to show the curves between them."""
    far, floor = list[bool](), zero_floor(problem)
    for times, values in filled_series(problem):
        x = np.log(values + floor)
        share = ((times[1:-1] - times[:-2]) / (times[2:] - times[:-2]))[:, None]
        offsets = x[1:-1] - (1 - share) * x[:-2] - share * x[2:]
        far += (np.abs(offsets[values[1:-1] > 0]) > np.log(2)).tolist()
    return sum(far) > ERRATIC * len(far)


def _error_is_unknown(problem: Problem) -> bool:
    """Whether the species' readings have a sigma that neither counting nor repetition shows."""
    measured, noise = problem.measurements, problem.observation_model
    own = (measured.column < len(problem.data.species)) & (noise.scatters & ~noise.whole)[
        measured.channel
    ]
    readings = np.column_stack(
        [measured.culture, measured.column, problem.timeline.schedule.times[measured.row]]
    )
    return bool(own.any()) and len(np.unique(readings[own], axis=0)) == own.sum()


def _unread_states(problem: Problem) -> list[str]:
    """The states of the user's that no column reads, alone or in a shorthand outside ``change``.

    Their shocks would show only through those that are read, whose own shocks stand for them.
    """
    if (equations := problem.model.equations) is None:
        return []
    columns = [problem.design.channels[i] for i in np.unique(problem.measurements.channel)]
    read = names_in([equations.values[name] for name in columns])
    return [name for name in equations.states if name not in read]


def _noise(problem: Problem, default: str) -> str | dict[str, str]:
    """The model's noise, with the ``default`` wherever it names no family."""
    noise, measured = problem.model.noise, problem.measurements
    if isinstance(noise, str):
        return default if noise == AUTO else noise
    read = [problem.design.channels[i] for i in np.unique(measured.channel)]
    unnamed = [name for name in read if noise.get(name, AUTO) == AUTO and name != SHARES]
    return {**noise, **dict.fromkeys(unnamed, default)}
