"""The two preconditioners, which learn a transport and a step size from the chains' last run.

Most models get a transport by regression. A community has too many parameters for that, but the
Gauss–Newton Hessian gives all their correlations at a single draw, so it is averaged over a few.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gause_bayes.base.arrays import Floats, evenly
from gause_bayes.base.progress import stage
from gause_bayes.bayes.density.target import Density, Target
from gause_bayes.bayes.density.transport import Transport
from gause_bayes.bayes.nuts.chains import Chains
from gause_bayes.bayes.nuts.regression import learnt_transport, prior_tails, with_learnt_links
from gause_bayes.bayes.search.coordinates import (
    coordinates_of,
    equation_amounts,
    is_folded,
    with_folds,
    with_innovations,
)
from gause_bayes.bayes.search.hessian import mean_hessian, scale_precisions, whitening
from gause_bayes.bayes.search.residuals import Residuals

#: The step is this share of the stable one. The margin is for stiffer places that a pilot missed.
MARGIN = 0.55
#: A good step size gives a community this mean acceptance probability.
ACCEPTANCE = 0.88
#: So many draws can show the spread of the scales, and so many that of every parameter.
FEW_DRAWS, MANY_DRAWS = 20, 300
#: The shocks' guide is poor if the mean square of an innovation, which should be 1, is above this.
#: The transport then corrects it, in up to so many dimensions.
POOR_GUIDE, MOST_MAPPED = 1.8, 150
_DIFFERENCE_STEP = 1e-4


def adapt_by_regression(chains: Chains) -> Chains:
    """Give the chains a transport that is regressed on their draws, and a stable step size."""
    target, points = chains.target, chains.positions()

    def at_most(count: int) -> Floats:
        return points[:: math.ceil(len(points) / count)]

    with stage("learning the posterior's shape"):
        transport, squares = chains.transport, np.mean(points[:, target.size :] ** 2, axis=0)
        unmapped = len(transport.order) < target.dimension <= MOST_MAPPED
        if unmapped and squares.max() > POOR_GUIDE:
            transport = with_innovations(target, transport)
        some, innovations = (
            at_most(4000)[:, : len(transport.order)],
            len(transport.order) - target.size,
        )
        transport = learnt_transport(transport, some, equation_amounts(target), innovations)
        entries = transport.entries.copy()
        entries["spread"] *= mass_matrix_scales(target, transport, at_most(400))
        transport = transport._replace(entries=entries)
    # Even a standard normal needs shorter steps in more dimensions, where their errors add up.
    step = min(stable_steps(target, transport, at_most(800), 3).min(), target.dimension**-0.25)
    return replace(chains, transport=transport, step=float(step))


def adapt_by_hessian(chains: Chains, hessians: int = 16, settled: bool = True) -> Chains:
    """Give the chains a transport from the mean of so many ``hessians``, and a step size.

    Until the chains have ``settled``, a run's first third is left out, and the step may be bold.
    """
    target, statistics = chains.target, chains.run.statistics
    points = chains.positions(0 if settled else chains.points.shape[1] // 3)
    transport = hessian_transport(target, points, hessians)
    # A smaller posterior is further from a Gaussian, so its stiffness is probed at more draws.
    probed = points[evenly(len(points), max(150, 100_000 // target.dimension) if settled else 20)]
    steps = stable_steps(target, transport, probed)
    stable = steps.min() if settled else np.quantile(steps, 0.2)
    # Rejections grow with the square of the step, until it nears the stable one.
    rejected = max(1 - statistics["acceptance_rate"].mean(), 0.002)
    accurate = statistics["step_size"].mean() * math.sqrt((1 - ACCEPTANCE) / rejected)
    step = min(stable, accurate, 1.2 * target.dimension**-0.25)
    return replace(chains, transport=transport, step=float(f"{step:.2g}"))


def hessian_transport(target: Target, draws: Floats, hessians: int) -> Transport:
    """Whiten the mean Hessian at some of the ``draws``, and learn more from them if they allow."""
    residuals, points = Residuals(target), draws[:, : target.size]
    hessian = mean_hessian(residuals, points, hessians)
    guess = scale_precisions(residuals, hessian.centre)
    transport = with_folds(target, whitening(hessian, guess, points))
    if len(points) >= FEW_DRAWS and len(residuals.scales):
        some = draws[evenly(len(points), 2 * MANY_DRAWS)]
        spreads = mass_matrix_scales(target, transport, some)[residuals.scales]
        transport = with_folds(target, whitening(hessian, guess / spreads**2, points))
    if len(points) >= MANY_DRAWS:
        transport = with_learnt_links(transport, points)
    transport.entries["tail"] = prior_tails(transport, points)
    if len(points) >= MANY_DRAWS:
        some = draws[evenly(len(points), 2000)]
        transport.entries["spread"] *= mass_matrix_scales(target, transport, some)
    return transport


def mass_matrix_scales(target: Target, transport: Transport, points: Floats) -> Floats:
    """Return the scales on which each coordinate varies over the ``points`` as its gradient does.

    They give the diagonal mass matrix that comes nearest to a standard normal, as nutpie learns it.
    """
    draws = coordinates_of(transport, points)
    gradients = Density(target, transport).gradients(draws)
    with np.errstate(all="ignore"):
        scales = np.sqrt(draws.std(axis=0) / gradients.std(axis=0))[: len(transport.order)]
        # The draws of a folded entry are all of one sign, but its gradients show its curvature.
        folded = np.flatnonzero(is_folded(transport.entries))
        scales[folded] = np.mean(gradients[:, folded] ** 2, axis=0) ** -0.5
    return np.where(np.isfinite(scales) & (scales > 0), scales, 1.0)


def stable_steps(
    target: Target, transport: Transport, points: Floats, iterations: int = 6
) -> Floats:
    """Return the safe step size at each of the ``points`` where it can be told; if at none, 1.

    A leapfrog step is unstable above ``2 / √λ``, where ``λ`` is the Hessian's largest eigenvalue.
    With few counts ``λ`` can vary a thousandfold, so a step tuned to the mean acceptance diverges.
    """
    density, draws = Density(target, transport), coordinates_of(transport, points)
    largest = largest_eigenvalues(density.gradients, draws, iterations)
    largest = largest[(largest > 0) & (largest < np.inf)]
    return 2 * MARGIN / np.sqrt(largest) if len(largest) else np.ones(1)


def largest_eigenvalues(
    gradients: Callable[[Floats], Floats], draws: Floats, iterations: int
) -> Floats:
    """Estimate the Hessian's largest eigenvalue at each draw, by power iteration."""
    with np.errstate(all="ignore"), stage("choosing the step size", iterations + 1) as bar:
        directions = here = gradients(draws)
        for _ in range(iterations):
            bar.advance()
            lengths = np.linalg.norm(directions, axis=1, keepdims=True) + 1e-150
            steps = np.nan_to_num(_DIFFERENCE_STEP * directions / lengths)
            directions = gradients(draws + steps) - here
        return np.asarray(np.linalg.norm(directions, axis=1) / _DIFFERENCE_STEP)
