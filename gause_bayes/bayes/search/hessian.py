"""The Gauss–Newton Hessian of a community's posterior, and the transport that whitens it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from gause_bayes.base.arrays import Floats, Ints, evenly
from gause_bayes.base.batches import for_batches
from gause_bayes.base.progress import stage
from gause_bayes.bayes.density.target import Target
from gause_bayes.bayes.density.transport import Transport
from gause_bayes.bayes.search.coordinates import plain_transport, reverse_cholesky, unconstrain
from gause_bayes.bayes.search.residuals import Jacobian, Residuals
from gause_bayes.problem.products import multiply, with_one
from gause_bayes.problem.shrinkage import DEGREES, SCALE, TERMS, entry_priors, shared_terms

#: A shock is not linked to earlier ones that together move it by fewer than so many sds.
_NEGLIGIBLE = 0.02
#: So many draws show where a bounded parameter's coordinate is centred.
_ENOUGH_DRAWS = 150


@dataclass(frozen=True, eq=False)
class Hessian:
    """A Gaussian approximation of all parameters but the scales, given the scales."""

    residuals: Residuals
    jacobians: list[Jacobian]  #: those of every culture, at each point that was probed
    centre: Floats
    prior: Floats  #: (size,): the priors' part of the diagonal
    matrix: Floats  #: (size, size): of the negative log density
    by_scales: Floats  #: (size, scales): its mixed derivatives with the scales

    @cached_property
    def root(self) -> Floats:
        """The triangular factor of the matrix of ``Residuals.others``, in their order."""
        matrix = self.matrix[np.ix_(self.residuals.others, self.residuals.others)]
        matrix[np.diag_indices_from(matrix)] *= 1 + 1e-13  # Rounding must not make it indefinite.
        return reverse_cholesky(matrix)

    def leverages(self) -> Floats:
        """Return the diagonal of the hat matrix, for a Hessian that is of a single point."""
        axes = np.zeros((len(self.matrix), len(self.root)))
        axes[self.residuals.others] = linalg.lapack.dtrtri(self.root, lower=True)[0]
        leverages = np.zeros(len(self.residuals.culture))
        for rows, columns, values in self.jacobians:
            leverages[rows] = np.sum((values @ axes[columns]) ** 2, axis=1)
        return leverages


def mean_hessian(
    residuals: Residuals, points: Floats, probes: int = 1, damping: float = 0.0
) -> Hessian:
    """Average the Hessian over ``points (draws, size)``, with Jacobians at ``probes`` of them."""
    probed = points[evenly(len(points), probes)]
    at_each: list[list[Jacobian]] = [[] for _ in probed]
    with stage(total=len(probed)) as bar:

        def differentiate(one: slice) -> None:
            at_each[one.start] += residuals.jacobians(probed[one.start])
            bar.advance()

        for_batches(differentiate, len(probed), 1)
    jacobians = [jacobian for cultures in at_each for jacobian in cultures]
    centre, prior, by_scales = _centre_and_prior(residuals, points)
    matrix = np.diag(prior + damping * (1 + prior))
    for _, columns, values in jacobians:
        matrix[np.ix_(columns, columns)] += values.T @ values / len(probed)
    return Hessian(residuals, jacobians, centre, prior, matrix, by_scales)


def _hierarchical_priors(target: Target, points: Floats) -> tuple[Ints, Floats, Floats]:
    """Return the parameters whose priors are learnt, and those priors' centres and scales.

    They are the shrunk interactions, then the random effects. The ``points`` are ``(..., size)``.
    """
    shrunk, sds = target.packed.shrunk, multiply(target.packed.deviation_sds, with_one(points))
    centres, scales = entry_priors(shrunk, shared_terms(shrunk, points))
    entries = np.append(shrunk["entry"], np.arange(len(target.priors), target.problem.table.size))
    return entries, np.append(centres, 0 * sds, axis=-1), np.append(scales, sds, axis=-1)


def _prior_sensitivities(residuals: Residuals, point: Floats) -> Floats:
    """Return how far each scale shifts the mean that each hierarchical prior alone would give."""
    moved = np.tile(point, (len(residuals.scales), 1))
    moved[np.arange(len(moved)), residuals.scales] += 1e-8
    entries, centres, scales = _hierarchical_priors(residuals.target, point)
    _, new_centres, new_scales = _hierarchical_priors(residuals.target, moved)
    shifts = new_centres - centres + 2 * (point[entries] - centres) * np.log(new_scales / scales)
    return np.asarray(shifts.T / 1e-8)


def _centre_and_prior(residuals: Residuals, points: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the points' centre, the priors' curvatures, and the mixed derivatives with the scales.

    A hierarchical parameter is measured in its prior's scale, which may differ between the points.
    """
    target, centre = residuals.target, points.mean(axis=0)
    diagonal = np.zeros(target.size)
    diagonal[: len(target.priors)] = residuals.prior_widths**-2.0
    # A bound that is near holds a parameter in, as a prior would.
    diagonal += 0.5 / np.minimum(centre - target.lower, target.upper - centre).clip(1e-8) ** 2
    entries, centres, scales = _hierarchical_priors(target, points)
    _, mean_centres, mean_scales = _hierarchical_priors(target, centre)
    z = (points[:, entries] - centres) / scales
    inverse_degrees = (np.arange(len(entries)) < len(target.packed.shrunk)) / DEGREES
    # Student's t curves less far from its centre. The Gaussian of a random effect does not.
    near = 1 / (1 + inverse_degrees * z**2)
    curvature = np.maximum((near * (2 * near - 1)).mean(axis=0), 0.2 * near.mean(axis=0))
    diagonal[entries] = (1 + inverse_degrees) * curvature / mean_scales**2
    # A parameter that the data pin down has a steady value, and any other has a steady z.
    by_z = mean_centres + z.mean(axis=0) * mean_scales
    steady_z = z.std(axis=0) * mean_scales < points[:, entries].std(axis=0)
    centre[entries] = np.where(steady_z, by_z, centre[entries])
    by_scales = np.zeros((target.size, len(residuals.scales)))
    by_scales[entries] = -diagonal[entries, None] * _prior_sensitivities(residuals, centre)
    return centre, diagonal, by_scales


def scale_precisions(residuals: Residuals, point: Floats) -> Floats:
    """Guess the precision of each scale, from how many residuals and parameters it governs."""
    packed, precisions = residuals.target.packed, np.zeros(len(point))
    precisions[: len(residuals.prior_widths)] = residuals.prior_widths**-2.0
    by_reading, by_shock = (
        x[x >= 0] for x in np.split(residuals.sigma_entry, [len(packed.counts)])
    )
    np.add.at(precisions, by_reading, 2.0)
    np.add.at(precisions, by_shock, 0.5 * point[by_shock] ** -2.0)
    sds = packed.deviation_sds["first"][packed.deviation_sds["first"] >= 0]
    np.add.at(precisions, sds, point[sds] ** -2.0)
    if len(shrunk := packed.shrunk):
        terms, informed = precisions[shrunk["first"][0] :][: len(TERMS)], len(shrunk) / 4
        terms[: SCALE + 1] += informed / point[shrunk["first"][0] + SCALE] ** 2
        terms[SCALE + 1 :] += informed * np.array([shrunk["source"].var(), shrunk["target"].var()])
    return precisions[residuals.scales]


def whitening(hessian: Hessian, precisions: Floats, points: Floats) -> Transport:
    """Make the transport that whitens the Hessian, if the scales have these ``precisions``.

    The ``points`` over which it was averaged show how skewed each bounded parameter is.
    """
    residuals, root = hessian.residuals, hessian.root
    order = np.append(residuals.scales, residuals.others)
    leading, places = len(residuals.scales) + len(residuals.shared), np.argsort(order)
    factor = linalg.block_diag(np.diag(np.sqrt(precisions)), root)
    mixed = hessian.by_scales[residuals.others]
    factor[len(precisions) :, : len(precisions)] = linalg.solve_triangular(root.T, mixed)
    plain, sds = plain_transport(residuals.target, 1.0), 1 / np.diag(factor)
    entries, weights = plain.entries, []
    entries["pivot"], entries["softness"] = hessian.centre, sds[places]
    entries["centre"], derivative = unconstrain(hessian.centre, entries)
    entries["spread"] = sds[places] / derivative
    if len(points) >= _ENOUGH_DRAWS:
        bounded = np.isfinite(entries["lower"]) | np.isfinite(entries["upper"])
        entries["centre"][bounded] = unconstrain(points, entries)[0].mean(axis=0)[bounded]
    for place, spread in zip(places, entries["spread"], strict=True):
        shared, local = np.split(factor[place, :place], [leading])
        local = local[np.cumsum((local * sds[leading:place]) ** 2) > _NEGLIGIBLE**2]
        weights.append(-spread * np.append(shared, local))
    # A mode is exact, but the mean of a few draws is not.
    _partly_noncentre(hessian, entries, weights, 4 / len(points) if len(points) > 1 else 0.0)
    return plain._replace(
        order=order,
        shrunk=residuals.target.packed.shrunk,
        leading=leading,
        first_weight=np.cumsum([0, *(len(weights[k]) for k in order)], dtype=np.int64),
        weights=np.concatenate([weights[k] for k in order]),
    )


def _partly_noncentre(
    hessian: Hessian, entries: np.ndarray, weights: list[Floats], noise: float
) -> None:
    """Make a transport that is right for the scales at its centre right for other scales too.

    Each hierarchical parameter gets the mean and the standard error that the data alone give it.
    The centre's ``noise``, a share of the prior's variance, must not be taken for their evidence.
    """
    target = hessian.residuals.target
    members, centres, scales = _hierarchical_priors(target, hessian.centre)
    interactions, deviations = np.split(members, [len(target.packed.shrunk)])
    entries["shrunk"][interactions] = np.arange(len(interactions))
    entries["sd"][deviations] = target.packed.deviation_sds["first"]
    shares = (1 - entries["spread"][members] ** 2 * hessian.prior[members]).clip(1e-6, 1)
    entries["error"][members] = scales * np.sqrt(1 / shares - 1)
    entries["spread"][members] /= np.sqrt(shares)
    gaps = hessian.centre[members] - centres
    entries["centre"][members] = centres + gaps / (shares + noise * (1 - shares))
    for k, share in zip(members, shares, strict=True):
        # What the transport's shrinkage does need not be done again by the weights on the scales.
        weights[k][: hessian.by_scales.shape[1]] += (
            (1 - share) * hessian.by_scales[k] / hessian.prior[k]
        )
        weights[k] /= share
