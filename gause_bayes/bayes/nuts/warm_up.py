"""The warm-up: pilot runs that train a preconditioner, and from which the first run is planned."""

import math
from dataclasses import replace

import numpy as np

from gause_bayes.base.findings import Finding
from gause_bayes.base.progress import stage
from gause_bayes.bayes.density.target import Target
from gause_bayes.bayes.nuts import obstacles, preconditioners
from gause_bayes.bayes.nuts.chains import Chains
from gause_bayes.bayes.nuts.rivals import allot_chains, separate_basins, several_modes
from gause_bayes.bayes.nuts.runs import Run, Settings
from gause_bayes.bayes.nuts.sampler import LEAST_TUNE, TRAJECTORY, NutsSampler, budget, plan_run
from gause_bayes.bayes.sampling import WANTED_ESS, Request
from gause_bayes.bayes.search.modes import MANY_PARAMETERS, NEAR, Mode

#: The budget in cheap gradients, and the least in any: enough for one full run and a retry.
BUDGET, COMMUNITY_BUDGET = (12_000_000, 2_000_000), (24_000_000, 1_000_000)
#: A posterior is smooth if it allows this share of the step size of a standard normal.
SMOOTH = 0.4
#: More tuning than this is spent only on a posterior that is not smooth.
ENOUGH_TUNING = 400
#: Each pilot of a community has a share of ``tune``, a greatest tree depth, and a number of draws
#: at which the Hessian is evaluated. Those after the usual ones are for chains yet to mix.
PILOTS = ((0.03, 4, 3), (0.06, 5, 4), (0.15, 5, 8), (0.4, 5, 12), (0.5, 6, 16), (0.8, 7, 16))
USUAL_PILOTS = 4
#: Chains mix if the slowest parameter gets this many effective draws from each draw.
MIXING = 0.06
#: A run that is known to fail is kept short by this greatest tree depth.
SHALLOW = 3


def warm_up(
    target: Target, modes: list[Mode], request: Request, rng: np.random.Generator
) -> NutsSampler:
    """Run pilot chains at the best mode, and give some to any rival that they do not reach."""
    if target.problem.table.is_community:
        return _warm_up_community(target, modes, request, rng)
    adapt, pilot = preconditioners.adapt_by_regression, _pilot(request.tune)
    with stage("warming up"):
        chains = Chains.around(target.with_sigma_modes(), modes[0], request.chains, rng)
        chains, plan = _run_pilots(chains, request, rng)
    if isinstance(plan, Finding):
        short = Settings(request.draws, pilot.tune, depth=SHALLOW)
        return NutsSampler(request, rng, [chains], adapt, short, known_obstacle=plan)
    with stage("exploring rival modes"):
        pilot = replace(pilot, draws=2 * pilot.draws, depth=pilot.depth + 1)
        basins = separate_basins(chains, modes, pilot, request.cores, rng)
        counts = allot_chains(basins, request.chains)
        rivals = zip(basins[1:], counts[1:], strict=True)
        groups = [chains.resized(counts[0])]
        groups += [adapt(basin.chains).resized(count) for basin, count in rivals if count]
    warnings = (several_modes(basins, counts),) if len(basins) > 1 else ()
    return NutsSampler(request, rng, groups, adapt, *plan, warnings)


def _pilot(tune: int) -> Settings:
    """Of ``tune``, a sixth adapts the pilot, two thirds are its draws, and a sixth starts a run."""
    return Settings(max(2 * tune // 3, 4), max(tune // 6, LEAST_TUNE), depth=5)


def _run_pilots(
    chains: Chains, request: Request, rng: np.random.Generator
) -> tuple[Chains, tuple[Settings, float] | Finding]:
    """Run a pilot, and a second unless the posterior is smooth.

    With the chains come the first run's settings and the budget, or the reason to give up.
    """
    pilot, size = _pilot(min(request.tune, ENOUGH_TUNING)), chains.target.dimension
    # Under wide priors even a pilot may take long, so a few draws go ahead of it.
    ahead = [replace(pilot, draws=5, tune=15)] if obstacles.wide_priors(chains.target) else []
    for settings in (*ahead, pilot):
        chains = chains.advance(settings, request.cores, rng)
        if reason := obstacles.priors_too_wide(chains):
            return chains, reason
    chains = preconditioners.adapt_by_regression(chains)
    gradients = budget(chains, request, *BUDGET)
    first = plan_run(request, LEAST_TUNE, chains.step, 1, gradients / 3)
    if chains.step > SMOOTH * size**-0.25:
        return chains, (first, gradients)
    # A pilot may diverge, so its steps can be longer.
    pilot = _pilot(request.tune)
    second = Settings(2 * pilot.draws, pilot.tune // 2, 2 * chains.step, depth=min(first.depth, 7))
    with stage("second pilot"):
        chains = preconditioners.adapt_by_regression(chains.advance(second, request.cores, rng))
    if reason := obstacles.priors_too_wide(chains):
        return chains, reason
    if chains.target.size > MANY_PARAMETERS and obstacles.far_apart(chains.points):
        return chains, obstacles.not_converging(chains.target, chains_met=False)
    # Those steps also hold its ESS down, so the run may expect about twice as much from a draw.
    expected = 2 * chains.least_ess() * request.draws / second.draws
    thin = min(WANTED_ESS / expected, 2)
    first = plan_run(request, pilot.tune, chains.step, thin, gradients / 3)
    return chains, (first, budget(chains, request, *BUDGET))


def _warm_up_community(
    target: Target, modes: list[Mode], request: Request, rng: np.random.Generator
) -> NutsSampler:
    """Run ever longer pilots, each in the coordinates that were learnt from the one before it."""
    adapt, target = preconditioners.adapt_by_hessian, target.guided(modes[0].guide)
    rivals = [mode.point for mode in modes if mode.log_mass > modes[0].log_mass - NEAR]
    points = np.pad(rivals, [(0, 0), (0, target.dimension - target.size)])
    best = points[:1]
    with stage("warming up"):
        transport = preconditioners.hessian_transport(target, best, 1)
        step = preconditioners.stable_steps(target, transport, best)[0] / 2
    # Chains that start at rival modes will fail the checks, unless they meet.
    starts = np.resize(points, (request.chains, 1, target.dimension))
    # nutpie refuses a gradient of exactly 0, as an absent species' shock has at its mode.
    starts[..., target.size :] = rng.normal(0, 0.01, starts[..., target.size :].shape)
    chains = Chains(target, transport, Run(starts, {}), min(step, target.dimension**-0.25))
    for number, (share, depth, hessians) in enumerate(PILOTS, 1):
        with stage(f"warming up, pilot {number} of {max(number, USUAL_PILOTS)}"):
            pilot = Settings(max(round(share * request.tune), 6), 1, chains.step, depth=depth)
            settled, length = number >= USUAL_PILOTS, min(2**depth * chains.step, TRAJECTORY)
            chains = adapt(chains.advance(pilot, request.cores, rng), hessians, settled)
            chains = chains if settled else chains.guided_anew(rng)
            mixing = chains.least_ess() / (request.chains * pilot.draws) if settled else math.nan
        gradients = budget(chains, request, *COMMUNITY_BUDGET)
        reason = obstacles.priors_too_wide(chains)
        # The first pilot to be checked had poor coordinates, and may overstate the work tenfold.
        allowed = gradients * (10 if number == USUAL_PILOTS else 1)
        if settled and request.retryable and WANTED_ESS / mixing * length / chains.step > allowed:
            # A chain that keeps apart from the others is worth one draw, however long it runs.
            reason = reason or obstacles.not_converging(target, mixing * pilot.draws >= 2)
        if reason:
            request.show(reason)
            short = Settings(request.draws, 1, chains.step, depth=SHALLOW - 1)
            return NutsSampler(request, rng, [chains], adapt, short, known_obstacle=reason)
        if settled and (mixing > MIXING or not request.retryable):
            break
    # The slowest of many parameters seems slower in a pilot than it is.
    thin = WANTED_ESS / (3 * mixing * request.draws * request.chains)
    first = plan_run(request, LEAST_TUNE, chains.step, thin, gradients / 2)
    return NutsSampler(request, rng, [chains], adapt, first, gradients)
