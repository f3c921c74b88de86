"""From optima to checked draws: pilots, a run, and retries within a budget."""

import logging
import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gause_bayes.base.arrays import Floats
from gause_bayes.bayes.checks.diagnostics import (
    LEAST_ESS,
    MOST_R_HAT,
    Diagnostics,
    convergence_table,
    diagnose,
)
from gause_bayes.bayes.density.target import Posterior
from gause_bayes.bayes.nuts.chains import Chains
from gause_bayes.bayes.nuts.modes import allot_chains, describe_modes, separate_modes
from gause_bayes.bayes.nuts.runs import Run, Settings
from gause_bayes.bayes.search.optima import MANY_TERMS, Optimum
from gause_bayes.problem.parameters import Parameters
from gause_bayes.problem.rows import labelled_values

#: Target acceptance rates, for a smooth posterior and for one with divergences. Tuning cannot
#: reach much higher, so past the second the step size is set directly.
EASY, CAREFUL = 0.87, 0.97
#: A share of divergent transitions above which the next run takes much shorter steps.
MANY_DIVERGENCES = 0.002
#: Thinning lengthens a retry up to about this many gradients, unless the least ESS needs more,
#: and by at most this factor.
MOST_GRADIENTS, MOST_THIN = 3_000_000, 16
#: No retry begins that would take the runs past this many gradients in all, at 4000 draws. Dear
#: gradients count as several.
BUDGET = 7_000_000
#: Below this many draws in all, the user has asked for a quick look, and nothing is retried.
QUICK_LOOK = 2 * LEAST_ESS
#: A pilot whose trajectories are this long on average has not found good coordinates yet.
_LONG_TRAJECTORY = 12
_SECOND_PILOT_DEPTH = 7
_LOST = (
    "The posterior is too rugged to sample: the chains were still far apart after warm-up, so the "
    "run was kept short and not retried. Give the model less freedom: a kind that fixes "
    "the signs, such as 'competition' or 'logistic', fewer terms (signs=), or firmer priors on a."
)


@dataclass(frozen=True)
class Request:
    """The user's settings."""

    draws: int
    tune: int
    chains: int
    cores: int
    retries: int
    progress: bool


@dataclass(frozen=True, eq=False)
class Sample:
    """The last run, and the verdict on it."""

    run: Run
    draws: Parameters
    values: dict[str, Floats]  #: the draws of each row of the summary
    table: pd.DataFrame  #: R̂ and ESS of the rows of the summary
    diagnostics: Diagnostics
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def sample(
    posterior: Posterior, optima: list[Optimum], request: Request, rng: np.random.Generator
) -> Sample:
    """Sample until a run passes its checks or the retries are used up."""
    # Of the tuning, half is the pilot's draws, and the rest adapts the pilot and the run.
    pilot = Settings(max(request.tune // 2, 4), max(request.tune // 6, 10), 0.8, depth=5)
    chains, settings, lost = _warm_up(
        Chains.at(posterior, optima[0], request.chains), pilot, request, rng
    )
    scout = replace(pilot, draws=2 * pilot.draws, target_accept=0.9, depth=6)
    modes = separate_modes(chains, optima, scout, request.cores, rng)
    allotted = allot_chains(modes, request.chains)
    groups = [(mode.chains, count) for mode, count in zip(modes, allotted, strict=True) if count]
    warnings = [describe_modes(posterior, modes, allotted)] if len(modes) > 1 else []
    notes, spent = [], 0
    for attempt in range(request.retries + 1):
        moved = [
            group.advance(settings, request.cores, rng, request.progress, count)
            for group, count in groups
        ]
        groups = [(group, len(group.positions)) for group, _ in moved]
        found = _judge(posterior, Run.joined([run for _, run in moved]))
        # No retry can make chains in separate modes agree.
        hopeless = request.chains == 1 or (len(groups) > 1 and not found.diagnostics.r_hat < 1.3)
        quick = request.draws * request.chains < QUICK_LOOK
        if found.diagnostics.ok or lost or hopeless or quick or attempt == request.retries:
            break
        spent += found.run.gradients
        left = _budget(chains, request) - spent
        settings, cost = _more_careful(settings, found, left)
        if cost > left:
            notes.append("Another retry would pass the budget of work. More draws would raise it.")
            break
        notes.append(
            f"Run {attempt + 1} failed its checks ({found.diagnostics._figures}) and its draws "
            f"were discarded. Retry {attempt + 1} of at most {request.retries} has "
            f"{_plan(settings)}."
        )
        if request.progress:
            logging.getLogger("gause_bayes").warning(notes[-1])
    if lost and not found.diagnostics.ok:
        warnings.append(_LOST)
    return replace(found, notes=tuple(notes), warnings=tuple(warnings))


def _warm_up(
    chains: Chains, pilot: Settings, request: Request, rng: np.random.Generator
) -> tuple[Chains, Settings, bool]:
    """Pilot the chains, twice if that is hard, and choose the settings of the first run.

    The flag says that the chains of a large problem are lost, and more work would be wasted.
    """
    settings = Settings(request.draws, 2 * pilot.tune, EASY)
    chains, run = chains.advance(pilot, request.cores, rng)
    # Even a standard normal takes longer trajectories in many dimensions.
    leeway = 1 if run.statistics["diverging"].any() else max(1, np.cbrt(chains.posterior.size / 16))
    if run.statistics["n_steps"].mean() < _LONG_TRAJECTORY * leeway:
        return chains, settings, False
    affordable = _budget(chains, request) / (request.chains * (request.draws + 2 * settings.tune))
    settings = replace(
        settings, depth=int(np.clip(np.log2(affordable), pilot.depth, settings.depth))
    )
    if settings.depth < _SECOND_PILOT_DEPTH:
        return chains, settings, False
    chains, run = chains.advance(
        Settings(2 * pilot.draws, pilot.tune, EASY, depth=_SECOND_PILOT_DEPTH), request.cores, rng
    )
    if chains.posterior.size > MANY_TERMS and chains.scattered:
        return chains, replace(settings, depth=pilot.depth), True
    return chains, _shorter_steps(settings, run)[0], False


def _budget(chains: Chains, request: Request) -> float:
    """The gradients that the runs may take together."""
    effort = chains.posterior.effort(chains.positions[0, -1])
    return BUDGET * max(1, request.draws * request.chains / 4000) / effort


def _shorter_steps(settings: Settings, run: Run) -> tuple[Settings, float]:
    """Settings against the divergences of ``run``, and about how much dearer they are."""
    rate = run.statistics["diverging"].mean() / settings.thin
    if not rate:
        return settings, 1.0
    if settings.target_accept == EASY:
        settings = replace(settings, tune=2 * settings.tune, target_accept=CAREFUL)
        if rate <= MANY_DIVERGENCES:
            return settings, 2.0
    factor = 4.0 if rate > MANY_DIVERGENCES else 2.5
    step = np.median(run.statistics["step_size"]) / factor
    return replace(settings, step=float(f"{step:.2g}")), factor


def _judge(posterior: Posterior, run: Run) -> Sample:
    data, model, chains = posterior.problem.data, posterior.problem.model, len(run.results)
    results = run.results.reshape(-1, run.results.shape[-1])
    draws = posterior.parameters(results)
    values = labelled_values(data, model, draws)
    table = convergence_table(values, chains)
    shocks = {f"shock {k + 1}": shock for k, shock in enumerate(results[:, posterior.size :].T)}
    whole = pd.concat([table, convergence_table(shocks, chains)]) if shocks else table
    return Sample(run, draws, values, table, diagnose(whole, run.statistics["diverging"]))


def _more_careful(settings: Settings, failed: Sample, left: float) -> tuple[Settings, float]:
    """Shorter steps against divergences, longer chains against slow mixing, and what they cost.

    ``left`` is the budget of gradients that remains.
    """
    verdict, (settings, dearer) = failed.diagnostics, _shorter_steps(settings, failed.run)
    ess = np.nan_to_num(min(verdict.ess_bulk, verdict.ess_tail), nan=1).clip(1)
    # R̂ needs about twice the least ESS to stay below its limit.
    shortfall = max(2 * LEAST_ESS / ess, 1 if verdict.r_hat <= MOST_R_HAT else 2)
    cost = failed.run.gradients / settings.thin * dearer
    longest = MOST_GRADIENTS / cost
    # A run too short to reach the least ESS is wasted. Where divergences are many, they may be
    # what holds the ESS down, so there shorter steps are tried first.
    if failed.run.statistics["diverging"].mean() / settings.thin <= MANY_DIVERGENCES:
        longest = max(longest, min(math.ceil(settings.thin * LEAST_ESS / ess), left / cost))
    thin = min(math.ceil(settings.thin * min(shortfall, 4)), MOST_THIN, longest)
    kept = max(int(thin), 1)
    return replace(settings, thin=kept), cost * kept


def _plan(settings: Settings) -> str:
    steps = (
        f"step size {settings.step}"
        if settings.step
        else f"target acceptance {settings.target_accept}"
    )
    return steps + f" and keeps 1 draw in {settings.thin}" * (settings.thin > 1)
