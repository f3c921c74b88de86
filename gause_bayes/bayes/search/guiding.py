"""The guide of the shocks, which is the model linearised about one path.

Its derivatives come from a regression on draws close to that path. That needs nothing but the
density itself, so it serves all equations and all ways of reading.
"""

import numpy as np

from gause_bayes.base.arrays import Floats, Records
from gause_bayes.bayes.density.guides import culture_of, pack_cells
from gause_bayes.bayes.density.reference import LOG_LIMIT
from gause_bayes.bayes.density.shocks import PATH, READING, Guide
from gause_bayes.bayes.density.target import Target, Workings
from gause_bayes.bayes.search.residuals import Residuals
from gause_bayes.model.noise import READS
from gause_bayes.problem.problem import Problem

#: Draws around a mode move each state by about this much.
_NEAR = 3e-3
#: No reading is taken to lie further from the path than this, in logs. The log likelihood of a few
#: reads is nearly straight there, so a Newton step would throw the path far past them.
_FURTHEST = 2.0


def guide_near(target: Target, point: Floats, rng: np.random.Generator) -> Guide:
    """Linearise about the path that the target's present guide gives at this point."""
    residuals, shocks = Residuals(target), target.packed.shocks
    sizes = residuals.variances(point)[1][-len(shocks) :] ** 0.5
    count = 10 * len(target.problem.data.species) + 20
    innovations = rng.standard_normal((count, len(shocks))) * _NEAR / sizes
    return _fitted_guide(residuals, np.hstack([np.tile(point, (count, 1)), innovations]))


def _fitted_guide(residuals: Residuals, draws: Floats) -> Guide:
    """Fit a guide to ``draws`` of points, with the innovations of the target's present guide."""
    target = residuals.target
    problem, shocks = target.problem, target.packed.shocks
    each = [residuals.density.workings(draw) for draw in draws]
    each = [one for one in each if np.isfinite(one.scores).all()]
    if len(each) < len(draws) / 2:
        return target.packed.guide
    seen = Workings(*map(np.array, zip(*each, strict=True)))

    # A reading belongs to the latest cell of its culture whose shocks have come.
    measured, schedule = problem.measurements, problem.timeline.schedule
    segments, cell = np.unique(shocks["segment"], return_inverse=True)
    read_in = np.searchsorted(schedule.first_row, measured.row, "right") - 1
    latest = np.searchsorted(segments, read_in, "right") - 1
    readings, levels = _gaussian_readings(residuals, seen, draws.mean(axis=0)[: target.size])
    used = (latest >= 0) & (culture_of(problem, segments)[latest] == measured.culture)
    used &= measured.value > 0  # A zero gives only a ceiling, and would pull low states up to it.
    used = np.flatnonzero(used & np.isfinite(levels + readings["factor"]))
    used = used[np.argsort(latest[used], kind="stable")]
    cells = pack_cells(problem, shocks, latest[used])

    # Each predictor reads the states of one cell. Before a culture's first there are none.
    sources = np.append(np.where(cells["follows"][cell], cell - 1, -1), latest[used])
    outcomes = _finite(
        np.hstack([seen.states - seen.sizes, seen.logs[:, used].clip(-LOG_LIMIT, LOG_LIMIT)])
    )
    states, by_state = _finite(seen.states), np.zeros((len(sources), cells["size"].max()))
    for source, (first, size) in enumerate(cells[["first", "size"]].tolist()):
        lines = sources == source
        by_state[lines, :size] = _regress(states[:, first : first + size], outcomes[:, lines])
    path, counted = np.empty(len(shocks), PATH), [c.counted for c in problem.apparent.series]
    path["state"] = states.mean(axis=0)
    path["share"] = np.array(counted)[culture_of(problem, shocks["segment"]), shocks["species"]]
    constants = np.append(np.zeros(len(shocks)), -levels[used])
    return Guide(cells, readings[used], constants, by_state, path)


def _finite(values: Floats) -> Floats:
    """A species that is absent guides nothing."""
    return np.where(np.isfinite(values).all(axis=0), values, 0.0)


def _regress(X: Floats, Y: Floats) -> Floats:
    """The slopes ``(outcomes, regressors)``."""
    centred, outcomes = X - X.mean(axis=0), Y - Y.mean(axis=0)
    spread = np.where(np.ptp(X, axis=0) > 0, X.std(axis=0), np.inf)
    scaled = centred / spread
    gram = scaled.T @ scaled + 1e-8 * len(X) * np.eye(len(spread))
    return np.transpose(np.linalg.solve(gram, scaled.T @ outcomes) / spread[:, None])


def _gaussian_readings(
    residuals: Residuals, seen: Workings, centre: Floats
) -> tuple[Records, Floats]:
    """Each reading as a Gaussian one of its log expected value, and what it reads.

    The precision is the slope of the score, which for a normal reading is a straight line.
    """
    counts, logs = residuals.target.packed.counts, seen.logs.clip(-LOG_LIMIT, LOG_LIMIT)
    readings = np.empty(len(counts), READING)
    readings["count"] = np.arange(len(counts))
    readings["scale"], readings["power"] = counts["scale"], counts["power"]
    readings["level"] = np.log(np.exp(logs.mean(axis=0)) + counts["floor"])
    known, scaled = (x[: len(counts)] for x in residuals.variances(centre))
    powers = np.where(counts["power"] >= 0, seen.scales[0, counts["power"]] - 1, 0)
    squares = np.exp(2 * seen.scales[0, counts["scale"]] + powers * readings["level"])
    with np.errstate(all="ignore"):
        share = scaled / (known + scaled)
        scores = _free_scores(residuals.target.problem, seen.scores, logs)
        mean, moved = scores.mean(axis=0), logs - logs.mean(axis=0)
        slope = -np.mean(scores * moved, axis=0) / moved.var(axis=0)
        variance = 1 / np.maximum(slope, np.abs(mean) / _FURTHEST + 1e-6)
        readings["known"], readings["factor"] = variance * (1 - share), variance * share / squares
        return readings, logs.mean(axis=0) + mean * variance


def _free_scores(problem: Problem, scores: Floats, logs: Floats) -> Floats:
    """The scores ``(draws, readings)``, less the pull that all reads of a sample have in common.

    Each taxon's reads pull its share up, but the shares must sum to 1. That constraint has a
    Lagrange multiplier, which is the sum of the sample's scores.
    """
    reads = np.flatnonzero(problem.likelihood.family == READS)
    sample, pulls = problem.measurements.sample[reads], np.zeros(scores.shape[1])
    pulls[reads] = np.bincount(sample, scores[:, reads].mean(axis=0))[sample]
    return scores - pulls * np.exp(logs)
