"""The compiled form of ``Measurements.read_off``, and the likelihood of the readings."""

import math

import numpy as np

from gause_bayes.base.arrays import Floats, Records, record_type
from gause_bayes.compiler.compilation import inlined, linked
from gause_bayes.compiler.scratch import scratch
from gause_bayes.model.noise import LOG_SHARES, count_density, sample_density

#: A measurement. ``offset`` leads from log scaled abundance to the log of its expected value.
#: ``scale`` is the place of its sigma, and ``blank`` that of its baseline or -1, which is
#: multiplied by ``blank_unit``. The last share of a sample ``closes`` so many, of that ``depth``.
#: ``power`` is the place of its noise power or -1, and ``floor`` its detection limit.
COUNT = record_type(
    row=int,
    column=int,
    family=int,
    scale=int,
    censored=int,
    level=float,
    offset=float,
    blank=int,
    blank_unit=float,
    closes=int,
    depth=float,
    power=int,
    floor=float,
)


@linked
def read_off(counts: Records, x: Floats, units: Floats, blanks: Floats, expected: Floats) -> None:
    """Fill in the log of each ``expected`` value. ``units`` weigh the species in a total."""
    n = x.shape[1]
    for k in range(len(counts)):
        count = counts[k]
        if count["column"] < n:
            value = x[count["row"], count["column"]] + count["offset"]
        else:
            total = 0.0
            for i in range(n):
                total += units[i] * math.exp(x[count["row"], i])
            value = math.log(total) + count["offset"]
        if count["blank"] >= 0:
            value = math.log(math.exp(value) + blanks[count["blank"]] * count["blank_unit"])
        expected[k] = value
        if count["closes"]:
            first = k + 1 - count["closes"]
            divisor = _log_divisor(counts, expected, first, k + 1)
            for j in range(first, k + 1):
                expected[j] -= divisor


@inlined
def _log_divisor(counts: Records, expected: Floats, first: int, stop: int) -> float:
    """The log of the divisor that turns a sample's abundances into shares."""
    total, seen, top = 0.0, 0, -np.inf
    for j in range(first, stop):
        top = max(top, expected[j])
        if not counts[j]["censored"]:
            total, seen = total + expected[j] - counts[j]["level"], seen + 1
    if counts[first]["family"] == LOG_SHARES:
        return total / seen
    total = 0.0
    for j in range(first, stop):
        total += math.exp(expected[j] - top)
    return top + math.log(total)


@linked
def readings_adjoint(
    counts: Records,
    x: Floats,
    units: Floats,
    expected: Floats,
    d_expected: Floats,
    d_x: Floats,
    d_blanks: Floats,
) -> None:
    """The adjoint of :func:`read_off`, which adds to ``d_x`` and ``d_blanks``."""
    n = x.shape[1]
    for k in range(len(counts) - 1, -1, -1):
        count = counts[k]
        if count["closes"]:
            _divisor_adjoint(counts, expected, d_expected, k + 1 - count["closes"], k + 1)
        row, weight = count["row"], d_expected[k]
        if count["column"] < n and count["blank"] < 0:
            d_x[row, count["column"]] += weight
        elif weight:
            if count["blank"] >= 0:
                d_blanks[count["blank"]] += weight * count["blank_unit"] * math.exp(-expected[k])
            for i in range(n):
                if count["column"] in (i, n):
                    part = math.exp(x[row, i] + count["offset"] - expected[k])
                    d_x[row, i] += weight * part * (1.0 if count["column"] == i else units[i])


@inlined
def _divisor_adjoint(
    counts: Records, expected: Floats, d_expected: Floats, first: int, stop: int
) -> None:
    total, seen = 0.0, 0
    for j in range(first, stop):
        total, seen = total + d_expected[j], seen + 1 - counts[j]["censored"]
    for j in range(first, stop):
        if counts[j]["family"] == LOG_SHARES:
            d_expected[j] -= total * (1 - counts[j]["censored"]) / seen
        else:
            d_expected[j] -= total * math.exp(expected[j])


@linked
def log_likelihood(
    counts: Records, expected: Floats, log_scales: Floats, d_expected: Floats, d_scales: Floats
) -> float:
    """The log likelihood, up to a constant. Fills in ``d_expected``, and adds to ``d_scales``."""
    sigma, total = scratch(len(log_scales)), 0.0
    for i in range(len(sigma)):
        sigma[i] = math.exp(log_scales[i])
    for k in range(len(counts)):
        count = counts[k]
        family, scale = count["family"], count["scale"]
        own_sigma, log_sigma, level, d_level = sigma[scale], log_scales[scale], 0.0, 0.0
        if count["power"] >= 0:  # See ``Likelihood.scaled``.
            mean, exponent = math.exp(expected[k]), (log_scales[count["power"]] - 1) / 2
            level = math.log(mean + count["floor"])
            log_sigma += exponent * level
            own_sigma, d_level = math.exp(log_sigma), exponent * mean / (mean + count["floor"])
        value, d_x, d_log_sigma = count_density(
            family, count["level"], count["censored"], expected[k], own_sigma, log_sigma
        )
        total += value
        d_expected[k] = d_x + d_log_sigma * d_level
        d_scales[count["power"]] += d_log_sigma * level / 2
        d_scales[scale] += d_log_sigma
        if count["closes"]:
            value, d_log_sigma = sample_density(
                family, count["depth"], sigma[scale], log_scales[scale]
            )
            total += value
            d_scales[scale] += d_log_sigma
    return total
