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

from gause_bayes.base.arrays import Floats, Ints, Matrix, Records, record_type
from gause_bayes.compiler.compilation import inlined, linked
from gause_bayes.compiler.scratch import scratch
from gause_bayes.solver.schedule import Inputs

#: A shock's place, and the length of its cell. A cell's shocks come one after the other.
SHOCK = record_type(segment=int, species=int, length=float)
#: A cell's first shock and its number of them, and the same for the readings up to the next cell's
#: shocks. It ``follows`` the cell before it, unless it is the first of its culture.
CELL = record_type(first=int, size=int, first_reading=int, readings=int, follows=int)
#: The log of a reading has the variance ``known + factor · sigma² · exp((power − 1) · level)``.
#: ``scale`` and ``power`` are places among the scales, and the second is -1 for a power of 1.
READING = record_type(scale=int, power=int, known=float, factor=float, level=float)
#: At one point: a shock's variance before and after the readings, the pull of those on it, its
#: size under the guide, and the guide's state before it.
_NOTE = record_type(prior=float, posterior=float, pull=float, size=float, before=float)


class Guide(NamedTuple):
    """Linear predictors: of the state before each shock, and then of the error of each reading.

    Each is a constant, plus slopes in the states after the last shocks and in the solver's inputs.
    """

    cells: Annotated[Records, CELL]
    readings: Annotated[Records, READING]
    constants: Floats  #: (predictors,)
    by_state: Matrix  #: (predictors, the most shocks in a cell)
    by_input: Matrix  #: (predictors, the most inputs of a culture)
    cultures: Ints  #: (predictors,)
    inputs: Annotated[Ints, 2]  #: (cultures, most): their places among the flat inputs


class Smoothing(NamedTuple):
    """What the passes keep for their adjoints. Information is a matrix, above its vector."""

    offsets: Floats  #: (predictors,): their values where the states are 0
    variances: Floats  #: (readings,)
    notes: Records  #: (shocks,)
    rows: Floats  #: (shocks, most + 1): that species' column of the information, just after it
    information: Floats  #: (cells, most + 1, most): about the states before the shocks


@linked
def guide_shocks(
    shocks: Records,
    guide: Guide,
    flat_inputs: Floats,
    log_scales: Floats,
    innovations: Floats,
    inputs: Inputs,
) -> Smoothing:
    """Set ``keep`` and ``shift`` at each shock."""
    most, n = guide.by_state.shape[1], inputs.r.shape[1]
    smoothing = Smoothing(
        np.empty(len(guide.constants)),
        np.empty(len(guide.readings)),
        np.empty(len(shocks), _NOTE),
        np.empty((len(shocks), most + 1)),
        np.empty((len(guide.cells), most + 1, most)),
    )
    for j in range(len(guide.constants)):
        total, c = guide.constants[j], guide.cultures[j]
        for p in range(guide.inputs.shape[1]):
            total += guide.by_input[j, p] * flat_inputs[np.uint64(guide.inputs[c, p])]
        smoothing.offsets[j] = total
    for j in range(len(guide.readings)):
        reading = guide.readings[j]
        exponent = 2 * log_scales[reading["scale"]]
        if reading["power"] >= 0:
            exponent += (log_scales[reading["power"]] - 1) * reading["level"]
        smoothing.variances[j] = reading["known"] + reading["factor"] * math.exp(exponent)
    for k in range(len(shocks)):
        process_sigma = log_scales[n + shocks[k]["species"]]
        smoothing.notes[k]["prior"] = shocks[k]["length"] * process_sigma**2
    _gather(guide, smoothing, scratch((most + 1, most)))
    _set_shocks(shocks, guide, smoothing, innovations, inputs)
    return smoothing


@inlined
def _gather(guide: Guide, smoothing: Smoothing, product: Floats) -> None:
    """The backward pass: the information about each state in all later readings."""
    offsets, variances, notes, rows, information = smoothing
    slopes = guide.by_state
    for c in range(len(guide.cells) - 1, -1, -1):
        first, m = guide.cells[c]["first"], guide.cells[c]["size"]
        if c + 1 < len(guide.cells) and guide.cells[c + 1]["follows"]:
            _carry_back(information, c + 1, slopes, offsets, first + m, m, product)
        else:
            for a in range(m + 1):
                for b in range(m):
                    information[c, a, b] = 0.0
        for j in range(guide.cells[c]["readings"]):
            reading = guide.cells[c]["first_reading"] + j
            line = len(notes) + reading
            for b in range(m):
                weighted = slopes[line, b] / variances[reading]
                information[c, m, b] -= weighted * offsets[line]
                for a in range(m):
                    information[c, a, b] += weighted * slopes[line, a]
        for i in range(m - 1, -1, -1):  # Each shock is integrated out in turn.
            k = first + i
            prior, precision = notes[k]["prior"], max(information[c, i, i], 0.0)
            notes[k]["posterior"] = posterior = prior / (1 + prior * precision)
            for a in range(m + 1):
                rows[k, a] = information[c, a, i]
            for a in range(m + 1):
                for b in range(m):
                    information[c, a, b] -= posterior * rows[k, a] * rows[k, b]


@inlined
def _carry_back(
    information: Floats,
    c: int,
    slopes: Floats,
    offsets: Floats,
    first: int,
    m: int,
    product: Floats,
) -> None:
    """Carry the information about the states that arrive in cell ``c`` back to the last cell."""
    for b in range(m):
        product[m, b] = information[c, m, b]
        for a in range(m):
            total = 0.0
            for j in range(m):
                total += slopes[first + j, a] * information[c, j, b]
            product[a, b] = total
            product[m, b] -= information[c, a, b] * offsets[first + a]
    for a in range(m + 1):
        for b in range(m):
            total = 0.0
            for j in range(m):
                total += product[a, j] * slopes[first + j, b]
            information[c - 1, a, b] = total


@inlined
def _set_shocks(
    shocks: Records, guide: Guide, smoothing: Smoothing, innovations: Floats, inputs: Inputs
) -> None:
    """The forward pass: each shock, given those before it."""
    offsets, _, notes, rows, _ = smoothing
    for c in range(len(guide.cells)):
        first, m = guide.cells[c]["first"], guide.cells[c]["size"]
        for k in range(first, first + m):
            total = offsets[k]
            for j in range(m * guide.cells[c]["follows"]):
                earlier = notes[first - m + j]
                total += guide.by_state[k, j] * (earlier["before"] + earlier["size"])
            notes[k]["before"], notes[k]["size"] = total, 0.0
        for i in range(m):
            k, note, pull = first + i, notes[first + i], rows[first + i, m]
            for j in range(m):
                pull -= rows[k, j] * (notes[first + j]["before"] + notes[first + j]["size"])
            note["pull"], gain = pull, note["posterior"] * rows[k, i]
            note["size"] = note["posterior"] * pull + math.sqrt(note["posterior"]) * innovations[k]
            s, species = shocks[k]["segment"], shocks[k]["species"]
            inputs.keep[s, species] = 1 - gain
            inputs.shift[s, species] = note["size"] + gain * note["before"]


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
                gain = note["posterior"] * smoothing.rows[k, i]
                sizes[k] += gain * (note["before"] - arrival[s, species])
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
    d_inputs: Floats,
    d_scales: Floats,
    d_innovations: Floats,
) -> None:
    """Carry ``d_shift`` and the shocks' own density on to the last three gradients."""
    _, variances, notes, rows, _ = smoothing
    d_offsets, d_posterior = scratch(len(guide.constants)), scratch(len(shocks))
    d_rows, d_log_prior = scratch(rows.shape), scratch(len(shocks))
    # The adjoint of the forward pass. A shock's offset gathers the adjoint of the guide's state.
    for c in range(len(guide.cells) - 1, -1, -1):
        first, m = guide.cells[c]["first"], guide.cells[c]["size"]
        for i in range(m - 1, -1, -1):
            k, note = first + i, notes[first + i]
            s, species, posterior = shocks[k]["segment"], shocks[k]["species"], note["posterior"]
            d_size = d_shift[s, species] - sizes[k] / note["prior"]
            d_guided, d_gain, root = d_size + d_offsets[k], 0.0, math.sqrt(posterior)
            if arrival[s, species] > -np.inf:
                d_gain = d_size * (note["before"] - arrival[s, species])
                d_offsets[k] += d_size * posterior * rows[k, i]
            d_innovations[k], d_pull = d_guided * root, d_guided * posterior
            d_posterior[k] = d_guided * (note["pull"] + innovations[k] / (2 * root))
            d_posterior[k] += d_gain * rows[k, i] + 0.5 / posterior
            d_log_prior[k] = 0.5 * sizes[k] ** 2 / note["prior"] - 0.5
            for j in range(m):
                other = notes[first + j]
                d_rows[k, j] = -d_pull * (other["before"] + other["size"] * (j < i))
                d_offsets[first + j] -= d_pull * rows[k, j]
            d_rows[k, i] += d_gain * posterior
            d_rows[k, m] = d_pull
        for j in range(m * guide.cells[c]["follows"]):
            for k in range(first, first + m):
                d_offsets[first - m + j] += guide.by_state[k, j] * d_offsets[k]
    d_variances = scratch(len(variances))
    _gather_adjoint(guide, smoothing, d_rows, d_posterior, d_log_prior, d_offsets, d_variances)
    for k in range(len(shocks)):
        process_sigma = math.sqrt(notes[k]["prior"] / shocks[k]["length"])
        d_scales[arrival.shape[1] + shocks[k]["species"]] += 2 * d_log_prior[k] / process_sigma
    for j in range(len(variances)):
        reading = guide.readings[j]
        d_exponent = d_variances[j] * (variances[j] - reading["known"])
        d_scales[reading["scale"]] += 2 * d_exponent
        if reading["power"] >= 0:
            d_scales[reading["power"]] += d_exponent * reading["level"]
    for j in range(len(d_offsets)):
        c = guide.cultures[j]
        for p in range(guide.inputs.shape[1]):
            d_inputs[np.uint64(guide.inputs[c, p])] += guide.by_input[j, p] * d_offsets[j]


@linked
def _gather_adjoint(
    guide: Guide,
    smoothing: Smoothing,
    d_rows: Floats,
    d_posterior: Floats,
    d_log_prior: Floats,
    d_offsets: Floats,
    d_variances: Floats,
) -> None:
    """The adjoint of :func:`_gather`, which adds to the last three gradients."""
    offsets, variances, notes, rows, information = smoothing
    slopes, most = guide.by_state, guide.by_state.shape[1]
    d_information, d_product = scratch((most + 1, most)), scratch((most + 1, most))
    for c in range(len(guide.cells)):
        first, m = guide.cells[c]["first"], guide.cells[c]["size"]
        for a in range(m + 1):  # The adjoint of `_carry_back`; for a culture's first cell, 0.
            for j in range(m):
                total = 0.0
                for b in range(m * guide.cells[c]["follows"]):
                    total += d_information[a, b] * slopes[first + j, b]
                d_product[a, j] = total
        for b in range(m):
            d_information[m, b] = d_product[m, b]
            for j in range(m):
                total = -d_product[m, b] * offsets[first + j]
                for a in range(m):
                    total += slopes[first + j, a] * d_product[a, b]
                d_information[j, b] = total
                d_offsets[first + j] -= d_product[m, b] * information[c, j, b]
        for i in range(m):
            k, posterior = first + i, notes[first + i]["posterior"]
            for a in range(m + 1):
                for b in range(m):
                    d_posterior[k] -= d_information[a, b] * rows[k, a] * rows[k, b]
                    d_rows[k, a] -= d_information[a, b] * posterior * rows[k, b]
                    d_rows[k, b] -= d_information[a, b] * posterior * rows[k, a]
            d_rows[k, i] -= d_posterior[k] * posterior**2
            d_log_prior[k] += d_posterior[k] * posterior**2 / notes[k]["prior"]
            for a in range(m + 1):
                d_information[a, i] += d_rows[k, a]
        for j in range(guide.cells[c]["readings"]):
            reading = guide.cells[c]["first_reading"] + j
            line, d_weight = len(notes) + reading, 0.0
            for b in range(m):
                d_offsets[line] -= d_information[m, b] * slopes[line, b] / variances[reading]
                d_weight -= d_information[m, b] * slopes[line, b] * offsets[line]
                for a in range(m):
                    d_weight += d_information[a, b] * slopes[line, a] * slopes[line, b]
            d_variances[reading] = -d_weight / variances[reading] ** 2
