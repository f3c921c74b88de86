"""Transports fitted to a posterior, so that the sampler meets nearly a standard normal."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, special

from gause_bayes.base.arrays import Floats, Ints
from gause_bayes.bayes.density.target import Posterior
from gause_bayes.bayes.density.transport import (
    CENTRE,
    KNEE,
    LOWER,
    PIVOT,
    SPREAD,
    UPPER,
    WIDTH,
    Transport,
)

#: An entry depends on at most this many others, so the map's cost is linear in its size.
MOST_LINKS = 48


def plain_transport(posterior: Posterior, knee: float) -> Transport:
    """Each entry on its own, bent at its bounds."""
    size = posterior.size
    entries = np.ones((size, 7))
    entries[:, CENTRE], entries[:, KNEE] = 0.0, knee
    entries[:, LOWER], entries[:, UPPER] = posterior.lower, posterior.upper
    entries[:, PIVOT] = posterior.lower.clip(0)
    links = np.zeros(size + 1, np.int64), np.zeros(0, np.int64), np.zeros((0, 4))
    return Transport(_order(posterior), entries, *links)


def _order(posterior: Posterior) -> Ints:
    """The entries of ``A``, then the rest as they stand: given ``A``, ``r`` is pinned down."""
    growth, rates = np.sum(posterior.problem.r_column >= 0), posterior.problem.rates
    return np.r_[growth:rates, :growth, rates : posterior.size].astype(np.int64)


def unbend(positions: Floats, entries: Floats) -> tuple[Floats, Floats]:
    """The inverse of ``transport.bend`` for positions ``(..., size)``, and the bend's slope."""
    lower, upper, knee = entries[..., LOWER], entries[..., UPPER], entries[..., KNEE]
    below, above = np.isfinite(lower), np.isfinite(upper)
    with np.errstate(all="ignore"):
        gap = (np.where(below, positions - lower, upper - positions) / knee).clip(1e-200)
        rise = -np.expm1(-gap)
        one = np.where(below, knee, -knee) * (gap + np.log(rise))
        share = ((positions - lower) / (upper - lower)).clip(1e-15, 1 - 1e-15)
        cases = [below & above, below | above]
        return (
            np.select(cases, [special.logit(share), one], positions),
            np.select(cases, [(upper - lower) * share * (1 - share), rise], 1.0),
        )


def features_of(positions: Floats, entries: Floats) -> Floats:
    """What links read off positions: ``(draws, size, 2)``."""
    lower, pivot, width = entries[:, LOWER], entries[:, PIVOT], entries[:, WIDTH]
    with np.errstate(invalid="ignore"):
        logged = np.log((positions - lower + width) / (pivot - lower + width))
    even = np.hypot(1, (positions - pivot) / width) - 1
    return np.stack([positions - pivot, np.where(np.isfinite(lower), logged, even)], axis=-1)


def coordinates_of(transport: Transport, positions: Floats) -> Floats:
    """The sampler's coordinates of positions ``(draws, size)``."""
    order, entries, first_link, source, weights = transport
    free, features = unbend(positions, entries)[0], features_of(positions, entries)
    u = np.empty(positions.shape)
    for place, k in enumerate(order):
        links = slice(first_link[place], first_link[place + 1])
        pairs = weights[links].reshape(-1, 2, 2)
        mean, stretch = np.einsum("dlf,lwf->wd", features[:, source[links]], pairs)
        u[:, k] = (free[:, k] - entries[k, CENTRE] - mean) / (entries[k, SPREAD] * np.exp(stretch))
    return u


def with_links(bare: Transport, sources: Sequence[Ints], weights: Sequence[Floats]) -> Transport:
    """Give each place in the order its ``sources`` and their ``weights`` ``(sources, 4)``."""
    return bare._replace(
        first_link=np.cumsum([0, *map(len, sources)], dtype=np.int64),
        source=np.concatenate(sources, dtype=np.int64),
        weights=np.concatenate(weights),
    )


def laplace_transport(plain: Transport, position: Floats, precision: Floats) -> Transport:
    """The map that whitens a Gaussian with this ``precision`` in the coordinates of ``plain``."""
    order, entries = plain.order, plain.entries.copy()
    back, slope = order[::-1], unbend(position, entries)[1]
    # Eliminating the last entries first keeps the factor as sparse as the cultures are separate.
    factor = linalg.cholesky(precision[np.ix_(back, back)])[::-1, ::-1] / slope[order]
    diagonal, size = np.diag(factor), np.linalg.norm(factor, axis=0)
    sources, slopes, deviation, covariance = [], [], 1 / diagonal, None
    for place in range(len(order)):
        strength = np.abs(factor[place, :place]) / np.sqrt(diagonal * size)[:place]
        strong = np.argsort(-strength)[: np.sum(strength > 1e-4)]
        slope = -factor[place, strong] / diagonal[place]
        if len(strong) > MOST_LINKS:
            # The links that stay must stand in for those that go, so the regression is redone.
            if covariance is None:
                inverse = linalg.solve_triangular(factor, np.eye(len(order)), lower=True)
                covariance = inverse @ inverse.T
            strong = strong[:MOST_LINKS]
            both = np.append(strong, place)
            root = linalg.cholesky(covariance[np.ix_(both, both)])
            slope = linalg.solve_triangular(root[:-1, :-1], root[:-1, -1])
            deviation[place] = root[-1, -1]
        sources.append(order[strong])
        slopes.append(slope)
    entries[:, PIVOT], entries[order, KNEE] = position, deviation
    entries[:, CENTRE], bend = unbend(position, entries)
    entries[order, SPREAD] = deviation / bend[order]
    weights = [
        np.outer(slope / bend[k], [1, 0, 0, 0]) for k, slope in zip(order, slopes, strict=True)
    ]
    return with_links(plain._replace(entries=entries), sources, weights)
