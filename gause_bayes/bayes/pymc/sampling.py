"""``fit_bayes(sampler="pymc")``: ``pm.sample`` on the PyMC model, until a run passes our checks."""

import time
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm

from gause_bayes.base.progress import stage
from gause_bayes.base.threads import ignoring
from gause_bayes.bayes.checks.diagnostics import Sample, judge
from gause_bayes.bayes.compat import groups_of
from gause_bayes.bayes.density.target import Target
from gause_bayes.bayes.draws import PYMC, read_draws
from gause_bayes.bayes.pymc.model import rival_warnings, write_model
from gause_bayes.bayes.request import Request
from gause_bayes.bayes.search.optima import Peak

#: The target acceptance of the first run, and of each retry after divergences.
ACCEPTANCES = (0.95, 0.99, 0.997, 0.999)
#: PyMC learns its metric while it warms up, where nutpie's chains have had a pilot run.
TUNE_FACTOR = 2.5
MOST_THIN = 8


def sample_with_pymc(
    target: Target, optima: list[Peak], request: Request, rng: np.random.Generator
) -> Sample:
    """Sample until a run passes its checks or the retries are used up."""
    with stage("building the PyMC model"):
        built = write_model(target, optima[0])
    care, thin, notes = 0, 1, []
    for attempt in range(request.retries + 1):
        with stage(request.name_of_run(attempt)):
            groups = _run(built, request, ACCEPTANCES[care], thin, int(rng.integers(2**31)))
        draws = read_draws(target.problem, groups, PYMC)
        with stage("checking convergence"):
            found = judge(target.problem, replace(draws, groups={}, attrs={}))
        verdict = found.diagnostics
        if verdict.ok or not request.retryable or attempt == request.retries:
            break
        if verdict.divergences:
            care = min(care + 1, len(ACCEPTANCES) - 1)
        if len(verdict.problems) > bool(verdict.divergences):
            thin = min(2 * thin, MOST_THIN)
        plan = f"target acceptance {ACCEPTANCES[care]}"
        if thin > 1:
            plan += f" and keeps 1 draw in {thin}"
        notes.append(request.announce_retry(attempt, verdict, plan))
    return replace(found, notes=tuple(notes), warnings=tuple(rival_warnings(optima)))


def _run(
    built: pm.Model, request: Request, acceptance: float, thin: int, seed: int
) -> dict[str, Any]:
    """The ``posterior`` and ``sample_stats`` of one run, with every ``thin``-th draw."""
    tune = round(TUNE_FACTOR * request.tune)

    def count(**_: Any) -> None:
        if not bar.done:
            bar.began = time.monotonic()  # Until now, PyTensor was compiling.
        bar.advance()

    # PyMC warns of its dense metric, and of a BLAS that is not used.
    with (
        built,
        stage(total=request.chains * (tune + request.draws * thin)) as bar,
        ignoring(message="QuadPotentialFullAdapt|PyTensor could not link"),
        ignoring(RuntimeWarning),
    ):
        idata = pm.sample(
            draws=request.draws * thin,
            tune=tune,
            chains=request.chains,
            cores=min(request.cores, request.chains),
            random_seed=seed,
            nuts_sampler="pymc",
            init="jitter+adapt_full",
            target_accept=acceptance,
            callback=count,
            progressbar=False,
            quiet=True,
            compute_convergence_checks=False,
            blas_cores=None,
        )
    groups = groups_of(idata) or {}
    if groups["sample_stats"]["diverging"].shape != (request.chains, request.draws * thin):
        raise KeyboardInterrupt  # pm.sample answers Ctrl-C with what it has so far.
    kept = {
        name: groups[name].isel(draw=slice(thin - 1, None, thin))
        for name in ("posterior", "sample_stats")
    }
    # A divergence counts even if its draw is thinned out.
    diverging = groups["sample_stats"]["diverging"].to_numpy().reshape(request.chains, -1, thin)
    kept["sample_stats"]["diverging"] = ("chain", "draw"), diverging.any(axis=2)
    return kept
