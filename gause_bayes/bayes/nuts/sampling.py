"""From optima to checked draws: pilots, a run, and retries within a budget."""

import math
from dataclasses import replace

import numpy as np

from gause_bayes.bayes.checks.diagnostics import (
    LEAST_ESS,
    MOST_R_HAT,
    Diagnostics,
    Sample,
    judge,
)
from gause_bayes.bayes.density.target import Target
from gause_bayes.bayes.draws import NUTPIE, Draws
from gause_bayes.bayes.nuts.chains import Chains
from gause_bayes.bayes.nuts.modes import allot_chains, describe_modes, separate_modes
from gause_bayes.bayes.nuts.runs import Run, Settings
from gause_bayes.bayes.request import Request
from gause_bayes.bayes.search.optima import MANY_TERMS, Peak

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
#: A pilot whose trajectories are this long on average has not found good coordinates yet.
_LONG_TRAJECTORY = 12
_SECOND_PILOT_DEPTH = 7
_LOST = (
    "The posterior is too rugged to sample: the chains were still far apart after warm-up, so the "
    "run was kept short and not retried. Give the model less freedom: a kind that fixes "
    "the signs, such as 'competition' or 'logistic', fewer terms (signs=), or firmer priors on a."
)


def sample_with_nutpie(
    target: Target, optima: list[Peak], request: Request, rng: np.random.Generator
) -> Sample:
    """Sample until a run passes its checks or the retries are used up."""
    # Of the tuning, half is the pilot's draws, and the rest adapts the pilot and the run.
    pilot = Settings(max(request.tune // 2, 4), max(request.tune // 6, 10), 0.8, depth=5)
    chains, settings, lost = _warm_up(
        Chains.at(target, optima[0], request.chains), pilot, request, rng
    )
    scout = replace(pilot, draws=2 * pilot.draws, target_accept=0.9, depth=6)
    modes = separate_modes(chains, optima, scout, request.cores, rng)
    allotted = allot_chains(modes, request.chains)
    groups = [(mode.chains, count) for mode, count in zip(modes, allotted, strict=True) if count]
    warnings = [describe_modes(target, modes, allotted)] if len(modes) > 1 else []
    notes, spent = [], 0
    for attempt in range(request.retries + 1):
        moved = [
            group.advance(settings, request.cores, rng, request.progress, count)
            for group, count in groups
        ]
        groups = [(group, len(group.points)) for group, _ in moved]
        run = Run.joined([run for _, run in moved])
        parameters = target.parameters(run.results.reshape(-1, run.results.shape[-1]))
        found = judge(target.problem, Draws(parameters, run.statistics, NUTPIE))
        # No retry can make chains in separate modes agree.
        hopeless = lost or (len(groups) > 1 and not found.diagnostics.r_hat < 1.3)
        if found.diagnostics.ok or hopeless or not request.retryable or attempt == request.retries:
            break
        spent += run.gradients
        left = _budget(chains, request) - spent
        settings, cost = _more_careful(settings, run, found.diagnostics, left)
        if cost > left:
            notes.append("Another retry would pass the budget of work. More draws would raise it.")
            break
        notes.append(request.announce_retry(attempt, found.diagnostics, _plan(settings)))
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
    leeway = 1 if run.statistics["diverging"].any() else max(1, np.cbrt(chains.target.size / 16))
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
    if chains.target.size > MANY_TERMS and chains.scattered:
        return chains, replace(settings, depth=pilot.depth), True
    return chains, _shorter_steps(settings, run)[0], False


def _budget(chains: Chains, request: Request) -> float:
    """The gradients that the runs may take together."""
    effort = chains.target.effort(chains.points[0, -1])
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


def _more_careful(
    settings: Settings, failed: Run, verdict: Diagnostics, left: float
) -> tuple[Settings, float]:
    """Shorter steps against divergences, longer chains against slow mixing, and what they cost.

    ``left`` is the budget of gradients that remains.
    """
    settings, dearer = _shorter_steps(settings, failed)
    ess = np.nan_to_num(min(verdict.ess_bulk, verdict.ess_tail), nan=1).clip(1)
    # R̂ needs about twice the least ESS to stay below its limit.
    shortfall = max(2 * LEAST_ESS / ess, 1 if verdict.r_hat <= MOST_R_HAT else 2)
    cost = failed.gradients / settings.thin * dearer
    longest = MOST_GRADIENTS / cost
    # A run too short to reach the least ESS is wasted. Where divergences are many, they may be
    # what holds the ESS down, so there shorter steps are tried first.
    if failed.statistics["diverging"].mean() / settings.thin <= MANY_DIVERGENCES:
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
    return f"{steps} and keeps 1 draw in {settings.thin}" if settings.thin > 1 else steps
