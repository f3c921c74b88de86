"""A transport learnt from draws: one regression of mean and spread for each entry."""

import numpy as np

from gause_bayes.base.arrays import Floats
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
from gause_bayes.bayes.search.coordinates import features_of, unbend, with_links

#: Knees to try, in posterior sds: from nearly linear above the bound to nearly logged.
KNEES = (0.1, 0.6, 3.0, 15.0)
#: Up to this size, every entry may bend with all before it. Past it, only with its strongest few.
SMALL, FEW = 20, 6


def learnt_transport(before: Transport, positions: Floats) -> Transport:
    """The map that best explains draws ``(draws, size)``, with the links of the map ``before``.

    It stays as it was if the draws are too few to learn from.
    """
    order, entries = before.order, before.entries.copy()
    deviation, small = positions.std(axis=0), len(order) <= SMALL
    distinct = len(np.unique(positions[:, 0]))
    if distinct < 50 + 6 * np.diff(before.first_link).max() or not deviation.all():
        return before
    below = np.isfinite(entries[:, LOWER])
    entries[:, PIVOT] = np.median(positions, axis=0)
    entries[:, WIDTH] = np.where(below, 0.3 * (entries[:, PIVOT] - entries[:, LOWER]), deviation)
    features, sources, weights = features_of(positions, entries), [], []
    for place, k in enumerate(order):
        j = order[:place] if small else before.source[slice(*before.first_link[place : place + 2])]
        curved = j if small else j[:FEW]
        which = below[curved].astype(int)
        by_mean = np.hstack([features[:, j, 0], features[:, curved, 1]])
        knees = KNEES if below[k] != np.isfinite(entries[k, UPPER]) else KNEES[:1]
        trials = np.repeat(entries[None, k], len(knees), axis=0)
        trials[:, KNEE] = np.multiply(knees, deviation[k])
        free, slope = unbend(positions[:, k, None], trials)
        fits = [_regress(y, by_mean, features[:, curved, which]) for y in free.T]
        best = int(np.argmax([fit[2] for fit in fits] - np.log(slope).mean(axis=0)))
        mean, stretch, _ = fits[best]
        entries[k] = trials[best]
        entries[k, CENTRE], entries[k, SPREAD] = mean[0], np.exp(stretch[0])
        own = np.zeros((len(j), 4))
        own[:, 0], own[: len(curved), 1] = np.split(mean[1:], [len(j)])
        own[np.arange(len(curved)), 2 + which] = stretch[1:]
        sources.append(j)
        weights.append(own)
    return with_links(before._replace(entries=entries), sources, weights)


def _regress(y: Floats, by_mean: Floats, by_spread: Floats) -> tuple[Floats, Floats, float]:
    """Coefficients of a normal's mean and of its log sd, and its mean log density."""
    draws, ones = len(y), np.ones((len(y), 1))
    by_mean, by_spread = np.hstack([ones, by_mean]), np.hstack([ones, by_spread])
    shrink = np.diag(by_mean.var(axis=0))
    ridge = np.diag(by_spread.var(axis=0)) * draws * 0.2
    inverse = np.linalg.inv(2 * by_spread.T @ by_spread + ridge)
    stretch = np.zeros(by_spread.shape[1])
    for _ in range(4):
        weight = np.exp(-2 * by_spread @ stretch)
        weighted = by_mean.T * weight
        mean = np.linalg.solve(weighted @ by_mean + 0.02 * weight.mean() * shrink, weighted @ y)
        errors = y - by_mean @ mean
        squares = errors**2 * weight
        score = by_spread.T @ (squares / squares.mean() - 1).clip(max=30) - ridge @ stretch
        stretch += 0.8 * inverse @ score
    stretch[0] += np.log(np.mean((errors / np.exp(by_spread @ stretch)) ** 2)) / 2
    return mean, stretch, -float(np.mean(by_spread @ stretch))
