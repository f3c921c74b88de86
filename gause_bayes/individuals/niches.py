"""The mathematics between a community's parameters and traits on one axis."""

import numpy as np

from gause_bayes.base.arrays import Floats
from gause_bayes.base.errors import DataError
from gause_bayes.ecology.community import Community

#: How closely, relative to its largest r and a, MESS must match a community to express it.
MATCH = 1e-6


def gaussian(distance: Floats, width: float | Floats) -> Floats:
    return np.exp(-0.5 * (distance / width) ** 2)


def inexpressible(reason: str) -> DataError:
    return DataError(
        f"MESS cannot express this community: {reason}. "
        "event_chain and gillespie take any community."
    )


def resting_total(r: Floats, overlap: Floats) -> float:
    """The total abundance at which ``dN/dt = N (r − overlap N)`` comes to rest.

    A Gaussian overlap is positive semi-definite, so that state is the minimum of
    ``Nᵀ overlap N / 2 − r·N`` over ``N ≥ 0``: a least-squares problem.
    """
    from scipy.optimize import nnls

    grows = r > 0
    if not grows.any():
        return 0.0
    values, vectors = np.linalg.eigh(overlap[np.ix_(grows, grows)])
    # The floor lets species share a trait.
    roots = np.sqrt(np.maximum(values, 1e-11))
    N, _ = nnls(roots[:, None] * vectors.T, vectors.T @ r[grows] / roots, maxiter=100 * len(r))
    return float(N.sum())


def filling_rate(r: Floats, overlap: Floats) -> float:
    """What must be added to every ``r``, whose largest is 0, for a resting total of 1."""
    from scipy.optimize import brentq

    return float(brentq(lambda more: resting_total(r + more, overlap) - 1, 0, 2, xtol=1e-14))


def traits_of(community: Community) -> tuple[float, Floats]:
    """``c`` and the traits ``z`` for which ``a_ij = −c exp(−(z_i − z_j)² / 2)``."""
    A, names = community.A, community.species

    def term(i: int, j: int) -> str:
        return f"a[{names[i]},{names[j]}] = {A[i, j]:.7g}"

    for i, j in np.argwhere(A >= 0):
        raise inexpressible(f"all of its individuals compete, but {term(i, j)}")
    own = -np.diag(A)
    if np.ptp(own) > MATCH * own.max():
        i, j = int(own.argmin()), int(own.argmax())
        raise inexpressible(f"its species crowd themselves alike, but {term(i, i)}, {term(j, j)}")
    crowding = float(own.mean())
    for i, j in np.argwhere(np.abs(A - A.T) > MATCH * crowding):
        raise inexpressible(f"its competition is symmetric, but {term(i, j)}, {term(j, i)}")
    for i, j in np.argwhere((1 + MATCH) * crowding < -A):
        raise inexpressible(
            f"its competition is strongest within a species, but {term(i, j)}, {term(i, i)}"
        )
    distance = np.sqrt(np.maximum(-2 * np.log(A / -own[:, None]), 0))
    traits = distance[distance.max(axis=1).argmax()] + 0.0
    if np.abs(gaussian(traits[:, None] - traits, 1) + A / crowding).max() > MATCH:
        raise inexpressible("no placing of the species along one trait gives these overlaps")
    return crowding, traits


def environment_of(traits: Floats, r: Floats) -> tuple[float, float, float]:
    """The height, centre and width of a Gaussian of the traits that, plus a constant, is ``r``."""
    from scipy.optimize import least_squares

    best, span, rise = float(traits[r.argmax()]), float(np.ptp(traits)), float(np.ptp(r))
    if rise <= 1e-3 * MATCH * np.abs(r).max():
        return 0.0, best, 1.0
    if not span:
        raise inexpressible("species with the same trait have the same r, but these differ")
    if len(r) == 2:
        return rise / (1 - np.exp(-0.5)), best, span
    z, y = (traits - best) / span, (r - r.mean()) / rise

    def fit(shape: Floats) -> tuple[Floats, Floats]:
        """The best height for each ``(centre, log width)``, and what it leaves."""
        bump = gaussian(z - shape[..., :1], np.exp(shape[..., 1:]))
        bump -= bump.mean(axis=-1, keepdims=True)
        # The floor bounds the height, beyond which r would be lost to rounding.
        height = np.maximum(bump @ y, 0) / np.maximum((bump**2).sum(axis=-1), 1e-16)
        return height, height[..., None] * bump - y

    # Many centres for each width, then a polish of the best one at each.
    centres = np.append(np.linspace(-3, 3, 121), np.linspace(-0.3, 0.3, 121))
    grid = np.stack(np.meshgrid(centres, np.linspace(-5, 2, 29)), axis=-1)
    errors = (fit(grid)[1] ** 2).sum(axis=-1)
    starts = grid[np.arange(len(grid)), errors.argmin(axis=1)][errors.min(axis=1).argsort()]
    closest, found = np.inf, starts[0]
    for start in starts:
        shape = least_squares(
            lambda shape: fit(shape)[1], start, bounds=([-50, -12], [50, 6]), gtol=1e-15
        ).x
        if (error := np.abs(fit(shape)[1]).max()) < closest:
            closest, found = error, shape
        if closest < 1e-3 * MATCH:
            break
    if closest * rise > MATCH * np.abs(r).max():
        raise inexpressible(
            "along the trait that the overlaps imply, r must follow one Gaussian peak, but the "
            f"closest found misses by {closest * rise:.3g}"
        )
    return float(fit(found)[0]) * rise, best + span * found[0], span * np.exp(found[1])
