"""The guide of the shocks, which is the model linearised about one path.

Its derivatives come from a regression on draws close to that path. That needs nothing but the
density itself, so it serves all equations and all ways of reading.
"""

import numpy as np

from gause_bayes.base.arrays import Floats, Ints, Records
from gause_bayes.bayes.density.guides import culture_of, pack_cells
from gause_bayes.bayes.density.shocks import READING, Guide
from gause_bayes.bayes.density.target import Target, Workings
from gause_bayes.bayes.search.residuals import Residuals
from gause_bayes.equations.parameters import PARAMETER
from gause_bayes.model.noise import READS
from gause_bayes.problem.problem import Problem
from gause_bayes.solver.schedule import inputs_by_culture

#: Draws around a mode move each parameter and each state by about this much.
_NEAR = 3e-3
#: No reading is taken to lie further from the path than this, in logs. The log likelihood of a zero
#: falls as a power of abundance, so its curvature there is in proportion to its gradient.
_FURTHEST = 2.0


def guide_near(target: Target, point: Floats, rng: np.random.Generator) -> Guide:
    """Linearise about the path that the target's present guide gives at this point."""
    residuals, shocks = Residuals(target), target.packed.shocks
    room = np.minimum(point - target.lower, target.upper - point)
    steps = np.minimum(_NEAR, room / 10)
    steps[residuals.scales] = 0.0
    sizes = residuals.variances(point)[1][-len(shocks) :] ** 0.5
    count = 3 * (_unknown_inputs(target.problem).shape[1] + len(target.problem.data.species)) + 10
    offsets = rng.standard_normal((count, target.dimension)) * np.append(steps, _NEAR / sizes)
    return _fitted_guide(residuals, np.pad(point, (0, len(shocks))) + offsets)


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
    readings, errors = _gaussian_readings(residuals, seen, draws.mean(axis=0)[: target.size])
    used = (latest >= 0) & (culture_of(problem, segments)[latest] == measured.culture)
    used = np.flatnonzero(used & np.isfinite(errors.sum(axis=0) + readings["factor"]))
    used = used[np.argsort(latest[used], kind="stable")]
    cells, inputs = pack_cells(problem, shocks, latest[used]), _unknown_inputs(problem).clip(0)

    cultures = np.append(culture_of(problem, shocks["segment"]), measured.culture[used])
    # Each predictor reads the states of one cell. Before a culture's first there are none.
    sources = np.append(
        np.where(cells["follows"][cell], cell - 1, -1 - cultures[: len(cell)]), latest[used]
    )
    outcomes = _finite(np.hstack([seen.states - seen.sizes, errors[:, used]]))
    states, most = _finite(seen.states), cells["size"].max()
    slopes = np.zeros((len(sources), most + inputs.shape[1]))
    constants, floors = np.empty(len(sources)), _floors(problem, seen.inputs)
    regressors = np.logaddexp(seen.inputs, floors)
    for source in np.unique(sources).tolist():
        lines, X = np.flatnonzero(sources == source), np.zeros((len(each), slopes.shape[1]))
        if source >= 0:
            first, size = cells[["first", "size"]][source].tolist()
            X[:, :size] = states[:, first : first + size]
        X[:, most:] = regressors[:, inputs[cultures[lines[0]]]]
        constants[lines], slopes[lines] = _regress(X, outcomes[:, lines])
    by_state, by_input = slopes[:, :most].copy(), slopes[:, most:].copy()
    return Guide(
        cells, readings[used], constants, by_state, by_input, cultures, inputs, floors[inputs]
    )


def _floors(problem: Problem, inputs: Floats) -> Floats:
    """The present value of each input that is the log of a user's parameter, and else -inf.

    A rate that may be 0 has a long tail in logs, along which the curves no longer change.
    """
    logged = [row.logged and row.field == PARAMETER for row in problem.table.estimated]
    is_log = np.isin(problem.parameter_map["first"], np.flatnonzero(logged))
    return np.where(is_log, inputs[0], -np.inf)


def _finite(values: Floats) -> Floats:
    """A species that is absent guides nothing."""
    return np.where(np.isfinite(values).all(axis=0), values, 0.0)


def _unknown_inputs(problem: Problem) -> Ints:
    """The places of each culture's unknown inputs, padded by -1."""
    unknown = np.maximum(problem.parameter_map["first"], problem.parameter_map["divisor"]) >= 0
    unknown[problem.influences.place] = True
    return inputs_by_culture(problem.timeline.schedule, problem.timeline.layout, unknown)


def _regress(X: Floats, Y: Floats) -> tuple[Floats, Floats]:
    """The intercepts, and the slopes ``(outcomes, regressors)``."""
    centred, outcomes = X - X.mean(axis=0), Y - Y.mean(axis=0)
    spread = np.where(np.ptp(X, axis=0) > 0, X.std(axis=0), np.inf)
    scaled = centred / spread
    gram = scaled.T @ scaled + 1e-8 * len(X) * np.eye(len(spread))
    slopes = np.linalg.solve(gram, scaled.T @ outcomes) / spread[:, None]
    return Y.mean(axis=0) - X.mean(axis=0) @ slopes, slopes.T


def _gaussian_readings(
    residuals: Residuals, seen: Workings, centre: Floats
) -> tuple[Records, Floats]:
    """Each reading as a Gaussian one of its log expected value, and its error in each draw.

    The precision is the slope of the score, which for a normal reading is a straight line.
    """
    counts, logs = residuals.target.packed.counts, seen.logs.clip(-100, 100)
    readings = np.empty(len(counts), READING)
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
        return readings, moved - mean * variance


def _free_scores(problem: Problem, scores: Floats, logs: Floats) -> Floats:
    """The scores ``(draws, readings)``, less the pull that all reads of a sample have in common.

    Each taxon's reads pull its share up, but the shares must sum to 1. That constraint has a
    Lagrange multiplier, which is the sum of the sample's scores.
    """
    reads = np.flatnonzero(problem.likelihood.family == READS)
    sample, pulls = problem.measurements.sample[reads], np.zeros(scores.shape[1])
    pulls[reads] = np.bincount(sample, scores[:, reads].mean(axis=0))[sample]
    return scores - pulls * np.exp(logs)
