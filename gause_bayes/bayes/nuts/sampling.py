"""From optima to checked draws: pilots, a run planned from them, and retries within a budget."""

from dataclasses import replace

import numpy as np

from gause_bayes.base.progress import stage
from gause_bayes.bayes.checks.diagnostics import Diagnostics, Sample, given_up, judge
from gause_bayes.bayes.density.target import Target
from gause_bayes.bayes.draws import NUTPIE, Draws
from gause_bayes.bayes.nuts.chains import Chains
from gause_bayes.bayes.nuts.large import sample_large
from gause_bayes.bayes.nuts.modes import allot_chains, describe_modes, separate_modes
from gause_bayes.bayes.nuts.planning import LEAST_TUNE, OVER_BUDGET, WANTED_ESS, budget, cost, plan
from gause_bayes.bayes.nuts.rugged import TOKEN_DEPTH, lost, too_fast, wide_priors
from gause_bayes.bayes.nuts.runs import Run, Settings
from gause_bayes.bayes.request import Request
from gause_bayes.bayes.search.large import is_large
from gause_bayes.bayes.search.optima import Peak

#: A posterior is smooth if it allows this share of the step size of a standard normal.
SMOOTH = 0.4
#: More than this is spent only on a posterior that is not smooth.
ENOUGH_TUNING = 400
#: The greatest tree depths.
PILOT_DEPTH, SECOND_PILOT_DEPTH = 5, 7


def sample_with_nutpie(
    target: Target, optima: list[Peak], request: Request, rng: np.random.Generator
) -> Sample:
    """Sample until a run passes its checks or the retries are used up."""
    if is_large(target.problem):
        return sample_large(target, optima, request, rng)
    pilot = _pilot(request.tune)
    with stage("warming up"):
        chains = Chains.at(target.anchored(), optima[0], request.chains)
        chains, settings, hopeless = _warm_up(chains, pilot, request, rng)
    scout = replace(pilot, draws=2 * pilot.draws, depth=PILOT_DEPTH + 1)
    with stage("exploring rival optima"):
        rivals = optima[:1] if hopeless else optima
        modes = separate_modes(chains, rivals, scout, request.cores, rng)
    counts = allot_chains(modes, request.chains)
    warnings = [describe_modes(target, modes, counts)] if len(modes) > 1 else []
    groups = [mode.chains for mode, count in zip(modes, counts, strict=True) if count]
    notes, left = [], budget(chains, request)
    for attempt in range(request.retries + 1):
        with stage(request.name_of_run(attempt)):
            moved = [
                group.advance(settings, request.cores, rng, count)
                for group, count in zip(groups, filter(None, counts), strict=True)
            ]
        groups, run = [group for group, _ in moved], Run.joined([run for _, run in moved])
        with stage("checking convergence"):
            parameters = target.parameters(run.results.reshape(-1, run.results.shape[-1]))
            found = judge(target.problem, Draws(parameters, run.statistics, NUTPIE))
        verdict, left = found.diagnostics, left - run.gradients
        if verdict.ok:
            break
        hopeless = hopeless or too_fast(groups[0])
        # No retry can make chains in separate modes agree.
        parted = len(groups) > 1 and not verdict.r_hat < 1.3
        if hopeless or parted or not request.retryable or attempt == request.retries:
            break
        with stage("planning a retry"):
            settings = _more_careful(settings, groups, verdict, request, left)
        if max(cost(settings, request), run.gradients) > left:
            notes.append(OVER_BUDGET)
            break
        thinning = f" and keeps 1 draw in {settings.thin}" if settings.thin > 1 else ""
        notes.append(
            request.announce_retry(attempt, verdict, f"step size {settings.step}{thinning}")
        )
    found = replace(found, notes=tuple(notes), warnings=tuple(warnings))
    return given_up(found, hopeless) if hopeless and not verdict.ok else found


def _pilot(tune: int) -> Settings:
    """Of the tuning, a sixth adapts it, two thirds are its draws, and a sixth starts the run."""
    return Settings(max(2 * tune // 3, 4), max(tune // 6, LEAST_TUNE), depth=PILOT_DEPTH)


def _warm_up(
    chains: Chains, pilot: Settings, request: Request, rng: np.random.Generator
) -> tuple[Chains, Settings, str]:
    """Pilot the chains, twice unless the posterior is smooth, and plan the first run.

    The text is the reason why more than a token run would be wasted, if there is one.
    """
    token = Settings(request.draws, pilot.tune, depth=TOKEN_DEPTH)
    short = _pilot(min(request.tune, ENOUGH_TUNING))
    if wide_priors(chains.target):
        # Even the pilot may be dear, so a few draws go ahead of it.
        ahead = chains.advance(replace(pilot, draws=5, tune=15), request.cores, rng)[0]
        if reason := too_fast(ahead):
            return chains, token, reason
    chains = chains.advance(short, request.cores, rng)[0]
    if reason := too_fast(chains):
        return chains, token, reason
    gradients = budget(chains, request) / 3
    # Chains that go on from a smooth pilot are warm already.
    first = plan(request, LEAST_TUNE, chains.step, 1, gradients)
    if chains.step > SMOOTH * chains.target.size**-0.25:
        return chains, first, ""
    # A pilot may diverge, so its steps can be longer.
    depth = min(first.depth, SECOND_PILOT_DEPTH)
    second = Settings(2 * pilot.draws, pilot.tune // 2, 2 * chains.step, depth=depth)
    with stage("second pilot"):
        chains = chains.advance(second, request.cores, rng)[0]
    if reason := too_fast(chains) or lost(chains):
        return chains, token, reason
    # Those steps also hold its ESS down, so the run may expect about twice as much from a draw.
    expected = 2 * chains.least_ess * request.draws / second.draws
    thin = min(WANTED_ESS / expected, 2)
    return chains, plan(request, pilot.tune, chains.step, thin, gradients), ""


def _more_careful(
    failed: Settings, groups: list[Chains], verdict: Diagnostics, request: Request, left: float
) -> Settings:
    """Half the step against divergences, and longer chains against slow mixing."""
    step = min(group.step for group in groups)
    step = min(step, (failed.step or step) / (2 if verdict.divergences else 1))
    ess = np.nan_to_num(min(verdict.ess_bulk, verdict.ess_tail), nan=1).clip(1)
    longer = np.clip(WANTED_ESS / ess, 1 if verdict.divergences else 2, 4)
    return plan(request, failed.tune, step, failed.thin * longer, 0.7 * left)
