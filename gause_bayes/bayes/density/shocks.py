"""The compiled density of process noise. A point ends with one *innovation* for each shock.

A ``Guide`` is a linear Gaussian approximation of the states and the readings. A Kalman smoother, in
its information form, gives each shock's mean and variance under it: a backward pass gathers what
later readings say of each state, and a forward pass sets each shock so many sds from its mean. So
the innovations are nearly standard normal and independent of the parameters, whether the process
or the counts are the noisier. It is a change of variables, so a poor guide alters no posterior.

Where the true state arrives off the guide's, the shock makes up a share of the difference.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from gause_bayes.base.arrays import Floats, Matrix, Records, record_type
from gause_bayes.bayes.density.algebra import (
    SPARE_ROWS,
    add_outer,
    combine_rows,
    congruence,
    quadratic_form,
)
from gause_bayes.compiler.compilation import inlined, linked
from gause_bayes.compiler.scratch import scratch
from gause_bayes.solver.schedule import Inputs
from gause_bayes.solver.simd import LANES, load, padded, store

#: A shock's place, and the length of its cell. A cell's shocks come one after the other.
SHOCK = record_type(segment=int, species=int, length=float)
#: A cell's first shock and its number of them, and the same for the readings up to the next cell's
#: shocks. It ``follows`` the cell before it, unless it is the first of its culture.
CELL = record_type(first=int, size=int, first_reading=int, readings=int, follows=int)
#: The log of a reading has the variance ``known + factor · sigma² · exp((power − 1) · level)``.
#: ``scale`` and ``power`` are places among the scales, and the second is -1 for a power of 1.
#: ``count`` is its place among the measurements.
READING = record_type(count=int, scale=int, power=int, known=float, factor=float, level=float)
#: At a shock, the reference path goes this ``share`` of the way to this log abundance.
PATH = record_type(state=float, share=float)
#: At one point: a shock's variance before and after the readings, the pull of those on it, its
#: size under the guide, and the guide's state before it, which is measured from the ``origin``.
#: The ``gain`` is the share that it makes up of the true state's distance from the guide's.
_NOTE = record_type(
    prior=float, posterior=float, pull=float, size=float, before=float, origin=float, gain=float
)


class Guide(NamedTuple):
    """Linear predictors: of the state before each shock, and then of the error of each reading.

    Each is a constant, plus its value on the reference path, plus slopes in the states' distances
    from that path after the last shocks. See ``reference.py``.
    """

    cells: Annotated[Records, CELL]
    readings: Annotated[Records, READING]
    constants: Floats  #: (predictors,)
    by_state: Matrix  #: (predictors, the most shocks in a cell)
    path: Annotated[Records, PATH]  #: (shocks,), or empty for a guide with no reference path


class Smoothing(NamedTuple):
    """What the passes keep for their adjoints.

    A cell's *vector* is a 1, followed by its states. Each predictor is a linear function of that,
    and the *information* is the matrix of the quadratic form that is -2 log likelihood.
    """

    predictors: Floats  #: (predictors, width)
    variances: Floats  #: (readings,)
    notes: Records  #: (shocks,)
    rows: Floats  #: (shocks, width): that species' row of the information, just after the shock
    #: (shocks + cells, width): each cell's information, times the transposed transition into it.
    halves: Floats


@linked
def guide_shocks(
    shocks: Records,
    guide: Guide,
    offsets: Floats,
    origins: Floats,
    log_scales: Floats,
    innovations: Floats,
    inputs: Inputs,
) -> Smoothing:
    """Set ``keep`` and ``shift`` at each shock."""
    most, n = guide.by_state.shape[1], inputs.r.shape[1]
    width = padded(most + 1)
    smoothing = Smoothing(
        np.zeros((len(guide.constants), width)),
        np.empty(len(guide.readings)),
        np.empty(len(shocks), _NOTE),
        np.empty((len(shocks), width)),
        np.empty((len(shocks) + len(guide.cells) + SPARE_ROWS, width)),
    )
    for j in range(len(offsets)):
        smoothing.predictors[j, 0] = offsets[j]
        for i in range(most):
            smoothing.predictors[j, 1 + i] = guide.by_state[j, i]
    for j in range(len(guide.readings)):
        reading = guide.readings[j]
        exponent = 2 * log_scales[reading["scale"]]
        if reading["power"] >= 0:
            exponent += (log_scales[reading["power"]] - 1) * reading["level"]
        smoothing.variances[j] = reading["known"] + reading["factor"] * math.exp(exponent)
    for k in range(len(shocks)):
        process_sigma = log_scales[n + shocks[k]["species"]]
        smoothing.notes[k]["prior"] = shocks[k]["length"] * process_sigma**2
        smoothing.notes[k]["origin"] = origins[k]
    _gather(guide, smoothing)
    _set_shocks(shocks, guide, smoothing, innovations, inputs)
    return smoothing


@linked
def _gather(guide: Guide, smoothing: Smoothing) -> None:
    """The backward pass: the information about each state in all later readings."""
    predictors, variances, notes, rows, halves = smoothing
    shape = rows.shape[1] + SPARE_ROWS, rows.shape[1]
    information, transition, transposed = scratch(shape), scratch(shape), scratch(shape)
    for c in range(len(guide.cells) - 1, -1, -1):
        cell = guide.cells[c]
        first, m = cell["first"], cell["size"]
        for j in range(cell["first_reading"], cell["first_reading"] + cell["readings"]):
            add_outer(m + 1, 1 / variances[j], predictors, len(notes) + j, information)
        for i in range(m):  # The gain takes the other species' states as given.
            weight = notes[first + i]["prior"] * max(information[1 + i, 1 + i], 0.0)
            notes[first + i]["gain"] = weight / (1 + weight)
        for i in range(m - 1, -1, -1):  # Each shock is integrated out in turn.
            k = first + i
            prior, precision = notes[k]["prior"], max(information[1 + i, 1 + i], 0.0)
            notes[k]["posterior"] = posterior = prior / (1 + prior * precision)
            for b in range(0, m + 1, LANES):
                store(rows, k, b, load(information, 1 + i, b))
            add_outer(m + 1, -posterior, rows, k, information)
        if cell["follows"]:
            _fill_transition(predictors, first, m, transition, transposed)
            congruence(m + 1, transposed, transition, information, halves, first + c)
        else:
            information[:] = 0.0


@inlined
def _fill_transition(
    predictors: Floats, first: int, m: int, transition: Floats, transposed: Floats
) -> None:
    """The matrix that takes a cell's vector to the next one's, before the shocks from ``first``."""
    transition[0, 0] = transposed[0, 0] = 1.0
    for i in range(m):
        for b in range(m + 1):
            transition[1 + i, b] = transposed[b, 1 + i] = predictors[first + i, b]


@inlined
def _set_shocks(
    shocks: Records, guide: Guide, smoothing: Smoothing, innovations: Floats, inputs: Inputs
) -> None:
    """The forward pass: each shock, given those before it."""
    predictors, _, notes, rows, _ = smoothing
    for c in range(len(guide.cells)):
        first, m = guide.cells[c]["first"], guide.cells[c]["size"]
        for k in range(first, first + m):
            total = predictors[k, 0]
            for j in range(m * guide.cells[c]["follows"]):
                earlier = notes[first - m + j]
                total += guide.by_state[k, j] * (earlier["before"] + earlier["size"])
            notes[k]["before"], notes[k]["size"] = total, 0.0
        for i in range(m):
            k, note, pull = first + i, notes[first + i], -rows[first + i, 0]
            for j in range(m):
                pull -= rows[k, 1 + j] * (notes[first + j]["before"] + notes[first + j]["size"])
            note["pull"], gain = pull, note["gain"]
            note["size"] = note["posterior"] * pull + math.sqrt(note["posterior"]) * innovations[k]
            s, species = shocks[k]["segment"], shocks[k]["species"]
            inputs.keep[s, species] = 1 - gain
            inputs.shift[s, species] = note["size"] + gain * (note["origin"] + note["before"])


@linked
def shock_density(
    shocks: Records,
    guide: Guide,
    smoothing: Smoothing,
    arrival: Floats,
    sizes: Floats,
    d_arrival: Floats,
) -> float:
    """The log density of the innovations. Fills in the shocks' ``sizes``, and ``d_arrival``."""
    total = 0.0
    for cell in guide.cells:
        kept = 1.0
        for i in range(cell["size"]):
            k = cell["first"] + i
            note, s, species = smoothing.notes[k], shocks[k]["segment"], shocks[k]["species"]
            sizes[k] = note["size"]
            if arrival[s, species] > -np.inf:
                gain = note["gain"]
                sizes[k] += gain * (note["origin"] + note["before"] - arrival[s, species])
                d_arrival[s, species] += gain * sizes[k] / note["prior"]
            total -= 0.5 * sizes[k] ** 2 / note["prior"]
            kept *= note["posterior"] / note["prior"]
        total += 0.5 * math.log(kept)
    return total


@linked
def shocks_adjoint(
    shocks: Records,
    guide: Guide,
    smoothing: Smoothing,
    innovations: Floats,
    sizes: Floats,
    arrival: Floats,
    d_shift: Floats,
    d_offsets: Floats,
    d_origins: Floats,
    d_scales: Floats,
    d_innovations: Floats,
) -> None:
    """Carry ``d_shift`` and the shocks' own density on to the last four gradients."""
    _, variances, notes, rows, _ = smoothing
    d_posterior, d_gain = scratch(len(shocks)), scratch(len(shocks))
    d_rows, d_log_prior = scratch(rows.shape), scratch(len(shocks))
    # The adjoint of the forward pass. A shock's offset gathers the adjoint of the guide's state.
    for c in range(len(guide.cells) - 1, -1, -1):
        first, m = guide.cells[c]["first"], guide.cells[c]["size"]
        for i in range(m - 1, -1, -1):
            k, note = first + i, notes[first + i]
            s, species, posterior = shocks[k]["segment"], shocks[k]["species"], note["posterior"]
            d_size = d_shift[s, species] - sizes[k] / note["prior"]
            d_guided, root = d_size + d_offsets[k], math.sqrt(posterior)
            if arrival[s, species] > -np.inf:
                d_gain[k] = d_size * (note["origin"] + note["before"] - arrival[s, species])
                d_origins[k] = d_size * note["gain"]
                d_offsets[k] += d_origins[k]
            d_innovations[k], d_pull = d_guided * root, d_guided * posterior
            d_posterior[k] = d_guided * (note["pull"] + innovations[k] / (2 * root))
            d_posterior[k] += 0.5 / posterior
            d_log_prior[k] = 0.5 * sizes[k] ** 2 / note["prior"] - 0.5
            for j in range(m):
                other = notes[first + j]
                d_rows[k, 1 + j] = -d_pull * (other["before"] + other["size"] * (j < i))
                d_offsets[first + j] -= d_pull * rows[k, 1 + j]
            d_rows[k, 0] = -d_pull
        for j in range(m * guide.cells[c]["follows"]):
            for k in range(first, first + m):
                d_offsets[first - m + j] += guide.by_state[k, j] * d_offsets[k]
    d_variances = scratch(len(variances))
    given = guide, smoothing, d_rows, d_posterior, d_gain
    _gather_adjoint(*given, d_log_prior, d_offsets, d_variances)
    for k in range(len(shocks)):
        process_sigma = math.sqrt(notes[k]["prior"] / shocks[k]["length"])
        d_scales[arrival.shape[1] + shocks[k]["species"]] += 2 * d_log_prior[k] / process_sigma
    for j in range(len(variances)):
        reading = guide.readings[j]
        d_exponent = d_variances[j] * (variances[j] - reading["known"])
        d_scales[reading["scale"]] += 2 * d_exponent
        if reading["power"] >= 0:
            d_scales[reading["power"]] += d_exponent * reading["level"]


@linked
def _gather_adjoint(
    guide: Guide,
    smoothing: Smoothing,
    d_rows: Floats,
    d_posterior: Floats,
    d_gain: Floats,
    d_log_prior: Floats,
    d_offsets: Floats,
    d_variances: Floats,
) -> None:
    """The adjoint of :func:`_gather`, which adds to the last three gradients."""
    predictors, variances, notes, rows, halves = smoothing
    shape = rows.shape[1] + SPARE_ROWS, rows.shape[1]
    d_information, transition, transposed = scratch(shape), scratch(shape), scratch(shape)
    image = scratch(shape)
    for c in range(len(guide.cells)):
        cell = guide.cells[c]
        first, m = cell["first"], cell["size"]
        if cell["follows"]:
            combine_rows(m + 1, d_information, 0, halves, first + c, image, 0)
            for i in range(m):
                d_offsets[first + i] += 2 * image[0, 1 + i]
            _fill_transition(predictors, first, m, transition, transposed)
            congruence(m + 1, transition, transposed, d_information, image, 0)
        else:
            d_information[:] = 0.0
        for i in range(m):
            k, posterior = first + i, notes[first + i]["posterior"]
            d_posterior[k] -= quadratic_form(m + 1, rows, k, d_information, image)
            d_rows[k, 1 + i] -= d_posterior[k] * posterior**2
            d_log_prior[k] += d_posterior[k] * posterior**2 / notes[k]["prior"]
            for a in range(m + 1):  # The adjoint is kept symmetric, as the information is.
                half = d_rows[k, a] / 2 - posterior * image[0, a]
                d_information[a, 1 + i] += half
                d_information[1 + i, a] += half
        for k in range(first, first + m):
            gain, own = notes[k]["gain"], 1 + k - first
            d_log_prior[k] += d_gain[k] * gain * (1 - gain)
            d_information[own, own] += d_gain[k] * notes[k]["prior"] * (1 - gain) ** 2
        for j in range(cell["first_reading"], cell["first_reading"] + cell["readings"]):
            d_weight = quadratic_form(m + 1, predictors, len(notes) + j, d_information, image)
            d_offsets[len(notes) + j] += 2 * image[0, 0] / variances[j]
            d_variances[j] = -d_weight / variances[j] ** 2
