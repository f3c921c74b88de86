"""``fit_bayes``: from data and a model to a checked posterior."""

import functools
import os
import secrets
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from gause_bayes.base.checks import whole
from gause_bayes.bayes.checks.criticism import against_priors, check_fit
from gause_bayes.bayes.nuts.sampling import Request, sample
from gause_bayes.bayes.search.choice import resolve
from gause_bayes.fits.posterior import BayesFit
from gause_bayes.model.model import Model, as_model
from gause_bayes.problem.problem import as_observations

_thread_pools = functools.cache(ThreadpoolController)


def fit_bayes(
    data: Any,
    model: Model | str | None = "auto",
    *,
    draws: int = 1000,
    tune: int = 400,
    chains: int = 4,
    cores: int | None = None,
    seed: int | None = None,
    progress: bool = True,
    retries: int = 4,
) -> BayesFit:
    """Sample the posterior of a Lotka–Volterra model, and check both the sampling and the fit.

    Parameters
    ----------
    data : Observations
    model : Model or str
        A model, or just its kind.
    draws : int
        Draws to keep from each chain.
    tune : int
        Warm-up iterations for each chain. A hard posterior takes a few times as many.
    chains, cores : int
        How many chains, and how many run at once. ``cores`` does not change the result.
    seed : int, optional
        Makes the fit repeatable. Without one, the fit records the seed that it drew.
    progress : bool
        Show progress bars and retries on stderr.
    retries : int
        How often a run that fails its checks is discarded for a more careful one.

    Warns
    -----
    FitWarning
        If the sampling fails its checks, or the model is in doubt.

    Examples
    --------
    >>> post = gb.fit_bayes(gb.datasets.load("paramecium"), "competition", seed=1)
    >>> post.diagnostics.ok
    True
    """
    data, model = as_observations(data), as_model(model)
    seed = secrets.randbits(32) if seed is None else whole(seed, "seed", 0)
    request = Request(
        whole(draws, "draws"),
        whole(tune, "tune", 0),
        whole(chains, "chains"),
        min(chains, (os.cpu_count() or 1) if cores is None else whole(cores, "cores")),
        whole(retries, "retries", 0),
        bool(progress),
    )
    rng = np.random.default_rng(seed)
    # The matrices are small, and idle BLAS threads would spin on the chains' cores.
    with _thread_pools().limit(limits=1, user_api="blas"):
        resolved = resolve(data, model, rng)
        posterior, model = resolved.posterior, resolved.posterior.problem.model
        found = sample(posterior, resolved.optima, request, rng)
        uninformed, torn = against_priors(posterior, found.values)
        remarks, misfits = check_fit(resolved, found.draws, rng)
    fit = BayesFit(
        data=data,
        model=model,
        notes=(*resolved.notes, *found.notes, *remarks),
        warnings=(
            *found.warnings,
            *found.diagnostics.problems,
            *resolved.warnings,
            *misfits,
            *torn,
        ),
        diagnostics=found.diagnostics,
        priors={entry.label: entry.prior for entry in posterior.priors},
        seed=seed,
        _draws=found.draws,
        _statistics=found.run.statistics,
        _convergence=found.table.to_numpy(),
        _uninformed=uninformed,
    )
    fit._warn()
    return fit
