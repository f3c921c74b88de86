"""Nonlinear reparameterisations that are learnt from draws by regression.

The mean and the spread of each parameter are regressed on the parameters before it. That follows
curved ridges and funnels, which no mass matrix can, but needs many draws for each link.
"""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from gause_bayes.base.arrays import Bools, Floats, Ints, Records
from gause_bayes.base.progress import stage
from gause_bayes.bayes.density.transport import LINK, Transport
from gause_bayes.bayes.search import coordinates

#: Softnesses to try, in posterior sds: from nearly linear above the bound to nearly logged. The
#: least is for a thin ridge that runs into the bound, as that of r and a does in a flat series.
SOFTNESSES = (0.003, 0.1, 0.6, 3.0, 15.0)
#: An amount is wide if its log has this sd. Its offsets to try are so many sds from its median.
_WIDE, _OFFSETS = 0.3, np.linspace(-2.5, 2.5, 11)
#: Factors to try on the standard error of a random effect.
ERROR_FACTORS = (0.4, 1.0, 2.5)
#: Up to this size, all links are nonlinear. Past it, only each parameter's strongest few are.
SMALL, FEW = 20, 6
#: In a community, a link must raise the draws' log density by this much, and by this for each draw.
_LEAST_GAIN, _LEAST_GAIN_PER_DRAW = 12.0, 0.01
_MOST_SOURCES = 3
#: This tail makes a normal of an interaction's Student t prior, out to about 3 sds.
PRIOR_TAIL = 0.75


class Features(NamedTuple):
    """The linear and the nonlinear function of each parameter that a link can use, at each draw."""

    lines: Floats  #: (draws, size)
    curves: Floats  #: (draws, size)
    bounded: Bools  #: (size,): a spread follows the curve of these, and the line of the others

    def regressors(self, sources: Ints, nonlinear: Bools) -> tuple[Floats, Floats]:
        """Return the design matrices of a parameter's mean and of the log of its spread."""
        ones, some = np.ones((len(self.lines), 1)), sources[nonlinear]
        by_spread = np.where(self.bounded[some], self.curves[:, some], self.lines[:, some])
        by_mean = np.hstack([ones, self.lines[:, sources], self.curves[:, some]])
        return by_mean, np.hstack([ones, by_spread])

    def links(self, sources: Ints, nonlinear: Bools, mean: Floats, log_spread: Floats) -> Records:
        """Make links of the coefficients of the ``regressors``, leaving out the intercepts."""
        links, bounded = np.zeros(len(sources), LINK), self.bounded[sources[nonlinear]]
        links["source"] = sources
        links["mean_line"], links["mean_curve"][nonlinear] = np.split(mean[1:], [len(sources)])
        links["spread_line"][nonlinear] = log_spread[1:] * ~bounded
        links["spread_curve"][nonlinear] = log_spread[1:] * bounded
        return links


def learnt_transport(
    before: Transport, points: Floats, amounts: Collection[int] = (), innovations: int = 0
) -> Transport:
    """Fit a transport to draws ``(draws, size)``, with the links of the transport ``before``.

    That one is returned as it was if the draws are too few to learn from. The ``amounts`` are
    the entries that are logs of parameters which may be poorly known, and the last so many are
    ``innovations``.
    """
    order, entries = before.order, before.entries.copy()
    deviation, small = points.std(axis=0), len(order) - innovations <= SMALL
    distinct = len(np.unique(points[:, 0]))
    if distinct < 50 + 6 * np.diff(before.first_link).max() or not deviation.all():
        return before
    bounded, hierarchical = np.isfinite(entries["lower"]), (entries["sd"] >= 0).any()
    shares = np.full(len(order), 0.3)
    if hierarchical:  # The curves keep the shapes that ``for_hierarchy`` gave them.
        given = entries["width"] / (entries["pivot"] - entries["lower"])
        shares[bounded] = given[bounded].clip(max=0.3)
    entries["pivot"], entries[["offset", "linear_above"]] = np.median(points, axis=0), 0.0
    shares[np.isfinite(entries["upper"])] = 3.0  # Between two bounds, a line does better.
    entries["width"] = np.where(bounded, shares * (entries["pivot"] - entries["lower"]), deviation)
    if small and len(amounts):
        _choose_offsets(entries, order[: len(order) - innovations], points, amounts)
    features, links = Features(*coordinates.features_of(points, entries), bounded), []
    with stage(total=len(order)) as bar:
        for place, k in enumerate(order):
            sources, size = coordinates.links_at(before, place)["source"], len(order) - innovations
            sources = order[:place] if small and place < size else sources
            sources = sources[:0] if coordinates.is_folded(entries[k]) else sources
            nonlinear = (small | (np.arange(len(sources)) < FEW)) & (sources < size)
            if hierarchical and not small:
                nonlinear = bounded[sources] | (np.arange(len(sources)) < FEW)
            regressors = features.regressors(sources, nonlinear)
            entries[k], mean, log_spread = _best_entry(
                entries[k], points, k, k in amounts, *regressors
            )
            entries["centre"][k], entries["spread"][k] = mean[0], np.exp(log_spread[0])
            links.append(features.links(sources, nonlinear, mean, log_spread))
            bar.advance()
    return coordinates.with_links(before._replace(entries=entries), links)


def _choose_offsets(
    entries: Records, order: Ints, points: Floats, amounts: Collection[int]
) -> None:
    """Give each wide amount the curve that best explains the parameters after it.

    Rates that saturate or add up tie one parameter to ``log(another + offset)``.
    """
    for place, k in enumerate(order[:-1]):
        if k in amounts and entries["width"][k] > _WIDE:
            offsets, misfits = np.append(0, np.exp(entries["width"][k] * _OFFSETS)), []
            sources, later = order[: place + 1], points[:, order[place + 1 :]]
            for offset in offsets:
                entries["offset"][k] = offset
                features = coordinates.features_of(points[:, sources], entries[sources])
                X = np.hstack([np.ones((len(points), 1)), *features])
                misfits.append(np.log((later - X @ np.linalg.lstsq(X, later)[0]).var(axis=0)).sum())
            entries["offset"][k] = offsets[np.argmin(misfits)]


def _best_entry(
    entry: Any, points: Floats, k: int, is_amount: bool, by_mean: Floats, by_spread: Floats
) -> tuple[Any, Floats, Floats]:
    """Return entry ``k`` with the softness or the error that fits best, and its coefficients."""
    if entry["sd"] >= 0:
        trials = np.repeat(entry, len(ERROR_FACTORS))
        trials["error"] *= ERROR_FACTORS
    elif coordinates.is_folded(entry):
        trials = np.repeat(entry, 1)
    elif is_amount and entry["width"] > _WIDE:
        trials = np.repeat(entry, 4)
        trials["linear_above"] = np.append(0, np.exp(np.quantile(points[:, k], [0.2, 0.5, 0.9])))
    else:
        one_bound = np.isfinite(entry["lower"]) != np.isfinite(entry["upper"])
        softnesses = SOFTNESSES if one_bound else SOFTNESSES[:1]
        trials = np.repeat(entry, len(softnesses))
        trials["softness"] = np.multiply(softnesses, points[:, k].std())
    unbounded, derivative = coordinates.unconstrain(points[:, k, None], trials)
    roots = np.sqrt(coordinates.deviation_weights(points, trials))
    fits = [
        regress(y / root, by_mean * root[:, None], by_spread)
        for y, root in zip(unbounded.T, roots.T, strict=True)
    ]
    best = np.argmax([score for _, _, score in fits] - np.log(derivative * roots).mean(axis=0))
    return trials[best], *fits[best][:2]


def with_learnt_links(transport: Transport, points: Floats) -> Transport:
    """Add to a community's transport the few links that ``points (draws, size)`` bear out.

    A species that barely grows may be slow, or fast and already at its capacity. Along that ridge
    its other rates follow a curve, and the data hold them ever less tightly.
    """
    entries, place_of = transport.entries.copy(), np.argsort(transport.order)
    bounded, moving = np.isfinite(entries["lower"]), points.std(axis=0) > 0
    entries["width"] = np.where(bounded, entries["pivot"] - entries["lower"], points.std(axis=0))
    entries["width"][~moving] = 1.0
    features, links = Features(*coordinates.features_of(points, entries), bounded), []
    draws, tails = coordinates.coordinates_of(transport, points), prior_tails(transport, points)
    roots = np.sqrt(coordinates.data_weights(transport, points))
    # A few draws far out in a long tail would pass for a curved ridge.
    candidates = transport.order[: transport.leading]
    candidates = candidates[(moving & (tails < PRIOR_TAIL / 2))[candidates]]
    predictors = _standard_predictors(features, candidates)
    least_gain = max(_LEAST_GAIN, _LEAST_GAIN_PER_DRAW * len(points))
    with stage("learning the posterior's shape", len(entries)) as bar:
        for k in transport.order:
            # Forward selection: each source is chosen for what those before it leave unexplained.
            allowed, errors = moving[k] & (place_of[candidates] < place_of[k]), draws[:, k]
            allowed &= ~coordinates.is_folded(entries[k])
            sources, mean, log_spread = candidates[:0], np.zeros(1), np.zeros(1)
            while allowed.any() and len(sources) < _MOST_SOURCES:
                gains = _gains(predictors, coordinates.without_tails(errors, tails[k])) * allowed
                if gains.max() < least_gain:
                    break
                sources = np.append(sources, candidates[gains.argmax()])
                allowed[gains.argmax()] = False
                by_mean, by_spread = features.regressors(sources, sources >= 0)
                by_mean *= roots[:, k, None] / entries["spread"][k]
                mean, log_spread, _ = regress(draws[:, k], by_mean, by_spread)
                errors = (draws[:, k] - by_mean @ mean) / np.exp(by_spread @ log_spread)
            entries["centre"][k] += mean[0]
            entries["spread"][k] *= np.exp(log_spread[0])
            links.append(features.links(sources, sources >= 0, mean, log_spread))
            bar.advance()
    return coordinates.with_links(transport._replace(entries=entries), links)


def _standard_predictors(features: Features, sources: Ints) -> list[Floats]:
    """Standardise the sources' lines, what their curves add to those, and what a spread follows."""
    lines, curves = _standard(features.lines[:, sources]), _standard(features.curves[:, sources])
    orthogonal = _standard(curves - lines * np.mean(curves * lines, axis=0))
    return [lines, orthogonal, np.where(features.bounded[sources], curves, lines)]


def _gains(predictors: list[Floats], errors: Floats) -> Floats:
    """Estimate what a link to each source would add to the log density of these ``errors``.

    Slow chains correlate by chance, but the first and the second half of the draws will not agree.
    """
    errors, half = _standard(errors), len(errors) // 2
    pairs = zip((errors, errors, _standard(abs(errors))), predictors, strict=True)
    products = [(y[:half] @ x[:half] / half) * (y[half:] @ x[half:] / half) for y, x in pairs]
    return np.sum(products, axis=0) * len(errors) / 2


def _standard(values: Floats) -> Floats:
    return np.asarray((values - values.mean(axis=0)) / (values.std(axis=0) + 1e-300))


def prior_tails(transport: Transport, points: Floats) -> Floats:
    """Return each parameter's tail. An interaction of which the data say little has its prior's."""
    shrunk, tails = transport.shrunk["entry"], np.zeros(points.shape[1])
    weights = coordinates.data_weights(transport, points).mean(axis=0)[shrunk]
    tails[shrunk] = np.where(weights < 0.7, PRIOR_TAIL * (1 - weights) ** 2, 0.0)
    return tails


def regress(y: Floats, by_mean: Floats, by_spread: Floats) -> tuple[Floats, Floats, float]:
    """Return the coefficients of a normal's mean and of its log sd, and its mean log density."""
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
