"""The default sampler: runs of NUTS in preconditioned coordinates, within a budget of work."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gause_bayes.base.findings import Finding
from gause_bayes.bayes.checks.diagnostics import Diagnostics
from gause_bayes.bayes.density.target import Target
from gause_bayes.bayes.draws import NUTPIE, Draws
from gause_bayes.bayes.nuts.chains import Chains
from gause_bayes.bayes.nuts.obstacles import priors_too_wide
from gause_bayes.bayes.nuts.runs import Run, Settings, WarmUpStopped
from gause_bayes.bayes.sampling import Request, Retry
from gause_bayes.bayes.stopping import current_limit

#: A trajectory is about this long in the sampler's coordinates.
TRAJECTORY = 4.5
#: Every run drops its first few iterations.
LEAST_TUNE = 10
MOST_THIN, LEAST_DEPTH, MOST_DEPTH = 16, 5, 10


def budget(chains: Chains, request: Request, cheap: float, least: float) -> float:
    """Return the number of gradients that all runs may take together.

    For 4000 draws it is so many ``cheap`` ones, or fewer expensive ones, but never below ``least``.
    """
    effort = chains.target.effort(chains.some_points(20))
    return max(cheap / effort, least) * max(1, request.draws * request.chains / 4000)


def plan_run(request: Request, tune: int, step: float, thin: float, gradients: float) -> Settings:
    """Plan a run with this ``step``, and as much of ``thin`` as so many ``gradients`` allow."""
    each = gradients / (request.chains * (request.draws + tune))
    depth = int(np.clip(math.log2(max(each, 1)), LEAST_DEPTH, MOST_DEPTH))
    affordable = each / min(TRAJECTORY / step, 2**depth)
    thin = min(math.ceil(thin), int(affordable), MOST_THIN) if request.retryable else 1
    return Settings(request.draws, tune, float(f"{step:.2g}"), max(thin, 1), depth)


def cost(settings: Settings, chains: int) -> float:
    """Estimate how many gradients a run will take."""
    steps = min(TRAJECTORY / (settings.step or 1), 2**settings.depth)
    return chains * settings.iterations * steps


def pilot_draws(target: Target, stop: WarmUpStopped) -> Draws:
    """The draws of the pilot run in which the time ran out."""
    target = target if stop.size == target.size else target.with_sigma_modes()
    return Draws(target.parameters(np.concatenate(stop.run.results)), stop.run.statistics, NUTPIE)


@dataclass(eq=False)
class NutsSampler:
    """Chains that a preconditioner has warmed up, and the state of their runs."""

    request: Request
    rng: np.random.Generator
    groups: list[Chains]  #: one for each mode that is sampled
    adapt: Callable[[Chains], Chains]  #: learns coordinates and a step from the chains' last run
    settings: Settings
    gradients_left: float = 0.0
    warnings: tuple[Finding, ...] = ()
    known_obstacle: Finding | None = None  #: why the warm-up has planned only a short run
    resumable: bool = True
    _extending: bool = False

    @property
    def thin(self) -> int:
        return self.settings.thin * (2 if self._extending else 1)

    def run(self) -> Draws:
        limit = current_limit()
        limit.sampling_since = limit.sampling_since or time.monotonic()
        for k, before in enumerate(self.groups):
            after = before.advance(self.settings, self.request.cores, self.rng)
            if self._extending:
                after = replace(after, run=before.run.followed_by(after.run))
            self.groups[k] = after
        run, target = Run.side_by_side([g.run for g in self.groups]), self.groups[0].target
        self.gradients_left -= run.gradients
        parameters = target.parameters(np.concatenate(run.results))
        return Draws(parameters, run.statistics, NUTPIE)

    def obstacle(self, failed: Diagnostics) -> Finding | None:
        if len(self.groups) > 1 and not failed.r_hat < 1.3:
            return self.warnings[0]  # No retry can make chains in separate modes agree.
        return self.known_obstacle or priors_too_wide(self.groups[0])

    def prepare(self, retry: Retry) -> bool:
        last, spent = self.settings, sum(group.run.gradients for group in self.groups)
        if spent > self.gradients_left:
            return False
        if retry.extend:
            self.settings = replace(last, tune=1, thin=self.thin)
        else:
            # A whole run has seen tails that the pilots missed, so it teaches better coordinates.
            self.groups = [self.adapt(group) for group in self.groups]
            step = min((last.step or 1) * retry.step_factor, *(g.step for g in self.groups))
            thin, gradients = self.thin * retry.length_factor, 0.7 * self.gradients_left
            self.settings = plan_run(self.request, LEAST_TUNE, step, thin, gradients)
        self._extending = retry.extend
        return cost(self.settings, self.request.chains) <= self.gradients_left
