"""A transport learnt from draws: one regression of mean and spread for each entry."""

from typing import Any

import numpy as np

from gause_bayes.base.arrays import Floats
from gause_bayes.base.progress import stage
from gause_bayes.bayes.density.transport import LINK, Transport
from gause_bayes.bayes.search.coordinates import features_of, shrinkage, unconstrain, with_links

#: Softnesses to try, in posterior sds: from nearly linear above the bound to nearly logged. The
#: least is for a thin ridge that runs into the bound, as that of r and a does in a flat series.
SOFTNESSES = (0.003, 0.1, 0.6, 3.0, 15.0)
#: Factors to try on the error of a deviation.
ERROR_FACTORS = (0.4, 1.0, 2.5)
#: Up to this size, every entry may curve with all before it. Past it, only with its strongest few.
SMALL, FEW = 20, 6


def learnt_transport(before: Transport, points: Floats) -> Transport:
    """The map that best explains draws ``(draws, size)``, with the links of the map ``before``.

    It stays as it was if the draws are too few to learn from.
    """
    order, entries = before.order, before.entries.copy()
    deviation, small = points.std(axis=0), len(order) <= SMALL
    distinct = len(np.unique(points[:, 0]))
    if distinct < 50 + 6 * np.diff(before.first_link).max() or not deviation.all():
        return before
    below = np.isfinite(entries["lower"])
    # A curve keeps its shape, if it was given one.
    shares = np.full(len(order), 0.3)
    if (entries["sd"] >= 0).any():
        shares[below] = (entries["width"] / (entries["pivot"] - entries["lower"]))[below].clip(
            max=0.3
        )
    entries["pivot"] = np.median(points, axis=0)
    entries["width"] = np.where(below, shares * (entries["pivot"] - entries["lower"]), deviation)
    (lines, curves), links = features_of(points, entries), []
    with stage(total=len(order)) as bar:
        for place, k in enumerate(order):
            old = before.links[before.first_link[place] : before.first_link[place + 1]]
            sources = order[:place] if small else old["source"]
            bends = small | (np.arange(len(sources)) < FEW)
            if not small and (entries["sd"] >= 0).any():
                bends = below[sources]
            curved = sources[bends]
            by_mean = np.hstack([lines[:, sources], curves[:, curved]])
            by_spread = np.where(below[curved], curves[:, curved], lines[:, curved])
            entries[k], mean, log_spread = _best_entry(entries[k], points, k, by_mean, by_spread)
            entries["centre"][k], entries["spread"][k] = mean[0], np.exp(log_spread[0])
            own = np.zeros(len(sources), LINK)
            own["source"] = sources
            own["mean_line"], own["mean_curve"][bends] = np.split(mean[1:], [len(sources)])
            own["spread_line"][bends] = log_spread[1:] * ~below[curved]
            own["spread_curve"][bends] = log_spread[1:] * below[curved]
            links.append(own)
            bar.advance()
    return with_links(order, entries, links)


def _best_entry(
    entry: Any, points: Floats, k: int, by_mean: Floats, by_spread: Floats
) -> tuple[Any, Floats, Floats]:
    """Entry ``k`` with the softness or the error that suits it best, and its two regressions."""
    one_bound = np.isfinite(entry["lower"]) != np.isfinite(entry["upper"])
    if entry["sd"] >= 0:
        trials = np.repeat(entry, len(ERROR_FACTORS))
        trials["error"] *= ERROR_FACTORS
    else:
        softnesses = SOFTNESSES if one_bound else SOFTNESSES[:1]
        trials = np.repeat(entry, len(softnesses))
        trials["softness"] = np.multiply(softnesses, points[:, k].std())
    unbounded, slope = unconstrain(points[:, k, None], trials)
    roots, ones = np.sqrt(shrinkage(points, trials)), np.ones((len(points), 1))
    by_mean, by_spread = np.hstack([ones, by_mean]), np.hstack([ones, by_spread])
    means, spreads, scores = zip(
        *(
            regress(y / root, by_mean * root[:, None], by_spread)
            for y, root in zip(unbounded.T, roots.T, strict=True)
        ),
        strict=True,
    )
    best = int(np.argmax(scores - np.log(slope * roots).mean(axis=0)))
    return trials[best], means[best], spreads[best]


def regress(y: Floats, by_mean: Floats, by_spread: Floats) -> tuple[Floats, Floats, float]:
    """Coefficients of a normal's mean and of its log sd, and its mean log density."""
    draws, shrink = len(y), np.diag([0, *by_mean[:, 1:].var(axis=0)])
    ridge = np.diag(by_spread.var(axis=0)) * draws * 0.2
    inverse = np.linalg.inv(2 * by_spread.T @ by_spread + ridge)
    log_spread = np.zeros(by_spread.shape[1])
    for _ in range(4):
        weight = np.exp(-2 * by_spread @ log_spread)
        weighted = by_mean.T * weight
        mean = np.linalg.solve(weighted @ by_mean + 0.02 * weight.mean() * shrink, weighted @ y)
        errors = y - by_mean @ mean
        squares = errors**2 * weight
        score = by_spread.T @ (squares / squares.mean() - 1).clip(max=30) - ridge @ log_spread
        log_spread += 0.8 * inverse @ score
    log_spread[0] += np.log(np.mean((errors / np.exp(by_spread @ log_spread)) ** 2)) / 2
    return mean, log_spread, -float(np.mean(by_spread @ log_spread))
