"""The loop that every sampler shares: run, check convergence, and retry if the checks fail."""

import logging
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from gause_bayes.base.errors import DataError
from gause_bayes.base.findings import Finding
from gause_bayes.base.progress import stage
from gause_bayes.bayes.checks.diagnostics import LEAST_ESS, MOST_R_HAT, Diagnostics, figures_of
from gause_bayes.bayes.draws import Draws
from gause_bayes.bayes.error_model import UNKNOWN_ERROR
from gause_bayes.bayes.posterior import Posterior, check_draws
from gause_bayes.bayes.stopping import current_limit
from gause_bayes.checks.findings import Findings
from gause_bayes.problem.problem import Problem

#: The limits of the arguments of ``fit_bayes``.
LIMITS = {"draws": 1_000_000, "tune": 100_000, "chains": 256}
#: The limit of chains × draws × parameters. Each copy of so many numbers takes 800 MB.
MOST_VALUES = 100_000_000
#: R̂ needs about this many effective draws to stay below its limit.
WANTED_ESS = 2.5 * LEAST_ESS


@dataclass(frozen=True)
class Request:
    """The user's settings for the sampler."""

    draws: int
    tune: int
    chains: int
    cores: int
    retries: int
    progress: bool

    def __post_init__(self) -> None:
        for name, most in LIMITS.items():
            if (value := getattr(self, name)) > most:
                raise DataError(f"{name} is {value:,}, above the limit. Give at most {most:,}.")

    def check(self, parameters: int, notes: list[Finding]) -> None:
        """Refuse draws that would not fit in memory, and show a note that may save a long wait."""
        if UNKNOWN_ERROR in notes:
            self.show(UNKNOWN_ERROR)
        most = MOST_VALUES // (self.chains * parameters)
        for name in ("draws", "tune"):
            if (value := getattr(self, name)) > most:
                raise DataError(
                    f"{name} is {value:,}. With chains={self.chains} and {parameters:,} "
                    f"parameters, that is over the limit of {MOST_VALUES:,} numbers. Give at most "
                    f"{most:,}, or fewer chains."
                )

    @property
    def retryable(self) -> bool:
        """Whether a more careful run could pass. One chain or a quick look never can."""
        return self.chains > 1 and self.draws * self.chains >= 2 * LEAST_ESS

    def show(self, finding: Finding) -> None:
        """Show a finding at once, if the user wants to see progress."""
        if self.progress:
            logging.getLogger("gause_bayes").warning(finding)


@dataclass(frozen=True)
class Retry:
    """How the next run is to differ from one that failed its checks."""

    extend: bool  #: whether the chains go on as they were, and keep their draws
    step_factor: float
    length_factor: float


def plan_retry(failed: Diagnostics, resumable: bool) -> Retry:
    """Plan a retry: half the step against divergences, and longer chains against slow mixing.

    Chains that are ``resumable`` are extended if twice their length should pass.
    """
    ess = _least_ess(failed)
    # The ESS grows in proportion to the length of a run, and R̂ − 1 falls in proportion.
    near_miss = 2 * ess > LEAST_ESS and 1 + (failed.r_hat - 1) / 2 < MOST_R_HAT
    if resumable and near_miss and not failed.divergences:
        return Retry(extend=True, step_factor=1, length_factor=2)
    mixed = ess >= LEAST_ESS and failed.r_hat <= MOST_R_HAT
    # A chain that diverges also sticks, so shorter steps will mend a part of its slow mixing.
    longest = 2 if failed.divergences else 4
    length_factor = 1 if mixed else min(max(WANTED_ESS / max(ess, 1), 2), longest)
    return Retry(False, 0.5 if failed.divergences else 1, length_factor)


class Sampler(Protocol):
    """Chains that are ready to run."""

    resumable: bool  #: whether a run can go on from the end of the last
    warnings: tuple[Finding, ...]

    @property
    def thin(self) -> int:
        """The number of iterations for each draw that the coming run will keep."""

    def run(self) -> Draws:
        """Make the run that was prepared."""

    def obstacle(self, failed: Diagnostics) -> Finding | None:
        """Return the reason why no retry could pass, if one is known."""

    def prepare(self, retry: Retry) -> bool:
        """Prepare the next run. Returns False if it would exceed the budget of work."""


def sample_until_converged(
    problem: Problem, sampler: Sampler, request: Request
) -> tuple[Posterior, Findings]:
    """Run the sampler until it passes its checks, or no retry is left or worth making.

    If the fit's limit stops a retry, the result is the better of that run and the one before.
    """
    notes, warnings, limit = list[Finding](), sampler.warnings, current_limit()
    runs: list[Posterior] = []
    for retries in range(request.retries + 1):
        name = f"sampling, retry {retries} of at most {request.retries}" if retries else "sampling"
        with stage(name):
            attrs = {"retries": request.retries, "retries_made": retries, "thinning": sampler.thin}
            draws = replace(sampler.run(), attrs=attrs)
        with stage("checking convergence"):
            runs = [*runs[-1:], posterior := check_draws(problem, draws)]
        diagnostics = posterior.diagnostics
        is_last = diagnostics.ok or not request.retryable or retries == request.retries
        if limit.reached and (draws.diverging.shape[1] < request.draws or not is_last):
            best = max(runs, key=lambda run: (run.diagnostics.ok, _least_ess(run.diagnostics)))
            notes = notes if best is posterior else notes[:-1]
            posterior, findings = stopped_early(best, request)
            return posterior, Findings(tuple(notes), warnings) + findings
        if not diagnostics.ok and (obstacle := sampler.obstacle(diagnostics)):
            posterior = _without_advice(posterior)
            warnings = tuple(dict.fromkeys([*warnings, obstacle]))
            break
        if is_last:
            break
        retry = plan_retry(diagnostics, sampler.resumable)
        with stage("planning a retry"):
            affordable = sampler.prepare(retry)
        if not affordable:
            statement = "Another retry would take too long for the number of draws asked for."
            notes.append(Finding("over_budget", statement, "Ask for more draws to allow it."))
            break
        notes.append(_retry_note(retries + 1, diagnostics, retry, sampler.thin))
        request.show(notes[-1])
    return posterior, Findings(tuple(notes), warnings)


def stopped_early(posterior: Posterior, request: Request) -> tuple[Posterior, Findings]:
    """Mark a posterior that the fit's limit cut short. Draws of the warm-up never pass."""
    limit, draws = current_limit(), posterior.draws
    passed = posterior.diagnostics.ok and limit.sampling_since is not None
    finding = limit.finding(draws.diverging.shape[1], passed)
    draws = replace(draws, attrs={**draws.attrs, "draws_requested": request.draws})
    posterior = replace(posterior, draws=draws)
    if passed:
        return posterior, Findings((finding,))
    return _without_advice(posterior, finding), Findings()


def _without_advice(posterior: Posterior, *causes: Finding) -> Posterior:
    """Failed checks advise more draws, which are in vain if the cause is another."""
    failed = posterior.diagnostics
    bare = [Finding(p.code, p.statement, **p.figures) for p in failed.problems]
    return replace(posterior, diagnostics=replace(failed, problems=[*causes, *bare]))


def _least_ess(diagnostics: Diagnostics) -> float:
    return float(np.nan_to_num([diagnostics.ess_bulk, diagnostics.ess_tail]).min())


def _retry_note(run: int, failed: Diagnostics, retry: Retry, thin: int) -> Finding:
    if retry.extend:
        code, action = "run_extended", "The chains went on for as long again"
    else:
        steps = " with shorter steps" if retry.step_factor < 1 else ""
        code, action = "run_discarded", f"Its draws were discarded for a new run{steps}"
    thinning = f", and 1 draw in {thin} is kept" if thin > 1 else ""
    return Finding(
        code,
        f"Run {run} failed its checks ({figures_of(failed)}). {action}{thinning}.",
        run=run,
        thin=thin,
        divergences=failed.divergences,
    )
