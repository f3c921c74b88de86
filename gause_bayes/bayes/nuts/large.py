"""Sampling a whole community: ever longer pilots, then a run that goes on until it passes."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gause_bayes.base.arrays import Floats, evenly
from gause_bayes.base.progress import stage
from gause_bayes.bayes.checks.diagnostics import (
    LEAST_ESS,
    MOST_R_HAT,
    Diagnostics,
    Sample,
    given_up,
    judge,
)
from gause_bayes.bayes.density.target import Density, Target
from gause_bayes.bayes.density.transport import Transport
from gause_bayes.bayes.draws import NUTPIE, Draws
from gause_bayes.bayes.nuts.chains import Chains
from gause_bayes.bayes.nuts.metric import curvature_transport
from gause_bayes.bayes.nuts.planning import (
    LEAST_TUNE,
    OVER_BUDGET,
    TRAJECTORY,
    WANTED_ESS,
    budget,
    cost,
    plan,
)
from gause_bayes.bayes.nuts.rugged import TOKEN_DEPTH, out_of_reach, too_fast
from gause_bayes.bayes.nuts.runs import Run, Settings, run_nuts
from gause_bayes.bayes.nuts.stiffness import MARGIN, curvatures
from gause_bayes.bayes.request import Request
from gause_bayes.bayes.search.coordinates import coordinates_of
from gause_bayes.bayes.search.optima import Peak
from gause_bayes.bayes.search.residuals import Residuals

#: For each pilot: its share of ``tune``, its greatest tree depth, and at how many of its draws the
#: curvature is then measured. Those after the usual ones are for chains that have yet to mix.
PILOTS = ((0.03, 4, 3), (0.06, 5, 4), (0.15, 5, 8), (0.4, 5, 12), (0.5, 6, 16), (0.8, 7, 16))
USUAL_PILOTS = 4
#: Chains mix if the slowest entry gets this many effective draws from each draw.
MIXING = 0.06
#: The first pilot to be judged has poor coordinates, and may overstate the work so many times.
FIRST_DOUBT = 10
#: The share of a trajectory's points that a good step has rejected.
REJECTED = 0.12
#: A first run with fewer effective draws would only hold the next one back.
WORTH_KEEPING = 200
_POWER_STEPS = 6
#: A smaller posterior is further from a Gaussian, so its stiffness is probed at more draws.
_PROBED_ENTRIES = 100_000


@dataclass(frozen=True, eq=False)
class Going:
    """Chains under way: where they are, their coordinates, and the step that suits those."""

    target: Target
    ends: Floats  #: (chains, size)
    transport: Transport
    step: float

    def run(self, settings: Settings, request: Request, rng: np.random.Generator) -> Run:
        """A run from there. It goes in parts, since nutpie holds every draw until it is done."""
        count = min(math.ceil(settings.thin / 2), settings.draws)
        runs, ends = list[Run](), self.ends
        for number, draws in enumerate(np.array_split(range(settings.draws), count), 1):
            density = Density(self.target, self.transport, coordinates_of(self.transport, ends))
            part, seed = replace(settings, draws=len(draws)), int(rng.integers(2**63))
            with stage(f"part {number} of {count}" if count > 1 else ""):
                runs.append(run_nuts(density, part, request.cores, seed))
            ends = runs[-1].results[:, -1, : self.target.size]
        return Run.joined(runs, axis=1)


def sample_large(
    target: Target, optima: list[Peak], request: Request, rng: np.random.Generator
) -> Sample:
    """Sample until the run passes its checks, or the retries or the budget are used up."""
    going, settings, left, hopeless = _warm_up(target, optima, request, rng)
    notes, before, thin, longest_step = [], None, settings.thin, 1.0
    for attempt in range(request.retries + 1):
        with stage(request.name_of_run(attempt)):
            run = going.run(settings, request, rng)
        going, left = replace(going, ends=run.results[:, -1, : target.size]), left - run.gradients
        run = run if before is None else _continued(before, run)
        with stage("checking convergence"):
            parameters = target.parameters(run.results.reshape(-1, run.results.shape[-1]))
            found = judge(target.problem, Draws(parameters, run.statistics, NUTPIE))
        verdict = found.diagnostics
        if verdict.ok or hopeless or not request.retryable or attempt == request.retries:
            break
        # A whole run has seen tails that the pilots missed, so it teaches better coordinates.
        # But the step that is safe there is often half as long, which a near miss would not repay.
        if not _nearly_passed(verdict):
            with stage("planning a retry"):
                going = _learn(Residuals(target), run, PILOTS[-1][-1], last=True)
        if verdict.divergences:
            longest_step = (settings.step or 1) / 2
        step = min(going.step, longest_step)
        if verdict.divergences or not (attempt or verdict.ess_bulk > WORTH_KEEPING):
            before, settings = None, plan(request, LEAST_TUNE, step, thin, left)
            thin = settings.thin
        else:
            # Slow mixing spoils no draws, so the chains go on for as long again.
            before, settings = run, replace(plan(request, 1, step, thin, left), thin=thin)
            thin *= 2
        if cost(settings, request) > left:
            notes.append(OVER_BUDGET)
            break
        if before is None:
            notes.append(request.announce_retry(attempt, verdict, f"step size {settings.step}"))
        else:
            notes.append(request.announce_more(attempt, verdict, thin))
    found = replace(found, notes=tuple(notes))
    return given_up(found, hopeless) if hopeless else found


def _nearly_passed(verdict: Diagnostics) -> bool:
    """Whether twice as much of the same run should do. R̂ − 1 falls as the run grows."""
    enough = 2 * min(verdict.ess_bulk, verdict.ess_tail) > LEAST_ESS
    return enough and 1 + (verdict.r_hat - 1) / 2 < MOST_R_HAT and not verdict.divergences


def _warm_up(
    target: Target, optima: list[Peak], request: Request, rng: np.random.Generator
) -> tuple[Going, Settings, float, str]:
    """The chains, their first run, the gradients left, and any reason why more would be in vain."""
    residuals, best = Residuals(target), optima[0].point[None]
    with stage("warming up"):
        transport = curvature_transport(residuals, best, 1)
        stiffest = curvatures(target, transport, best, _POWER_STEPS).max()
    # Chains that start at rival optima will fail the checks, unless they meet.
    ends = np.resize([peak.point for peak in optima], (request.chains, target.size))
    going = Going(target, ends, transport, min(0.5 / math.sqrt(stiffest), target.size**-0.25))
    for number, (share, depth, probes) in enumerate(PILOTS, 1):
        with stage(f"warming up, pilot {number} of {max(number, USUAL_PILOTS)}"):
            pilot = Settings(max(round(share * request.tune), 6), 1, going.step, depth=depth)
            run, last = going.run(pilot, request, rng), number >= USUAL_PILOTS
            going = _learn(residuals, run, probes, last)
            chains = Chains(target, going.transport, run.results)
            mixing = chains.least_ess / (request.chains * pilot.draws) if last else 0.0
        gradients, reason = budget(chains, request), too_fast(chains)
        if last and request.retryable:
            doubt = FIRST_DOUBT if number == USUAL_PILOTS else 1
            budgets = _needed(pilot, mixing, going.step) / gradients / doubt
            reason = reason or out_of_reach(budgets, mixing * pilot.draws)
        if reason:
            token = Settings(request.draws, 1, going.step, depth=TOKEN_DEPTH - 1)
            return going, token, 0.0, request.shown(reason)
        if last and (mixing > MIXING or not request.retryable):
            break
    # The slowest of many entries seems slower in a pilot than it is.
    thin = WANTED_ESS / (3 * mixing * request.draws * request.chains)
    return going, plan(request, LEAST_TUNE, going.step, thin, gradients / 2), gradients, ""


def _needed(pilot: Settings, mixing: float, step: float) -> float:
    """The gradients that the checks will take, if a pilot's draws were each worth ``mixing``."""
    # A trajectory that was cut short would have gone further.
    length = min(2**pilot.depth * (pilot.step or step), TRAJECTORY)
    return WANTED_ESS / mixing * length / step


def _learn(residuals: Residuals, run: Run, probes: int, last: bool) -> Going:
    """Better coordinates from a run, and a step for them. The ``last`` step must be safe."""
    target, statistics = residuals.target, run.statistics
    points = run.results[..., : target.size]
    settled = points[:, 0 if last else points.shape[1] // 3 :].reshape(-1, target.size)
    transport = curvature_transport(residuals, settled, probes)
    probed = settled[evenly(len(settled), max(150, _PROBED_ENTRIES // target.size) if last else 20)]
    found = curvatures(target, transport, probed, _POWER_STEPS)
    stable = 2 * MARGIN / math.sqrt(found.max() if last else np.quantile(found, 0.8))
    # Rejections grow with the square of the step, until it nears the stable one.
    rejected = 1 - statistics["acceptance_rate"].mean()
    accurate = statistics["step_size"].mean() * math.sqrt(REJECTED / max(rejected, 0.002))
    step = min(stable, accurate, 1.2 * target.size**-0.25)
    return Going(target, points[:, -1], transport, float(f"{step:.2g}"))


def _continued(first: Run, second: Run) -> Run:
    """One run after the other, with every second draw kept."""
    both, statistics = Run.joined([first, second], axis=1), dict[str, Any]()
    for name, values in both.statistics.items():
        pairs = values.reshape(len(values), -1, 2)
        statistics[name] = pairs.any(axis=2) if values.dtype == bool else pairs[..., 1]
    return Run(both.results[:, 1::2].copy(), statistics, both.gradients)
