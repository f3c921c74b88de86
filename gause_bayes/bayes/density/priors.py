"""Compiled log densities of single counts and single priors, each with its derivatives.

Constants that no parameter changes are left out.
"""

import math

from gause_bayes.base.compilation import linked
from gause_bayes.model import families

NORMAL, SQRT, LOGNORMAL, STUDENT_T, POISSON, NEGATIVE_BINOMIAL = range(6)
NOISE_CODES = ("normal", "sqrt", "lognormal", "student_t", "poisson", "negative_binomial")
#: What a cell of the table of counts holds.
MISSING, COUNTED, CENSORED = range(3)


@linked
def _log_normal_cdf(z: float) -> tuple[float, float]:
    """``log Φ(z)`` and its slope."""
    if z < -30:
        series = 1 - 1 / z**2 + 3 / z**4
        return -0.5 * z * z - math.log(-z * math.sqrt(2 * math.pi) / series), -z / series
    cdf = 0.5 * math.erfc(-z / math.sqrt(2))
    return math.log(cdf), math.exp(-0.5 * z * z) / (cdf * math.sqrt(2 * math.pi))


@linked
def _log_t4_cdf(z: float) -> tuple[float, float]:
    """The same for Student's t with 4 degrees of freedom, whose distribution is algebraic."""
    root = math.sqrt(4 + z * z)
    rise = 4 / (root * (root - z)) if z < 0 else 1 + z / root
    cdf = rise * rise * (3 - rise) / 4
    return math.log(cdf), 12 / (root**5 * cdf)


@linked
def _stirling_rest(x: float) -> tuple[float, float]:
    """``log Γ(x)`` less ``(x − ½) log x − x + ½ log 2π``, and its slope, for ``x`` from 15 up."""
    w = 1 / (x * x)
    value = (1 / 12 - w * (1 / 360 - w * (1 / 1260 - w * (1 / 1680 - w / 1188)))) / x
    return value, -w * (1 / 12 - w * (1 / 120 - w * (1 / 252 - w * (1 / 240 - w / 132))))


@linked
def _log_rising(size: float, count: float) -> tuple[float, float]:
    """``log Γ(size + count) − log Γ(size) − count log size``, and its slope in ``log size``.

    Near the Poisson limit ``size`` is huge, and a difference of two ``lgamma`` loses its digits.
    """
    x, factor, by_size = size, 1.0, 0.0
    while 0 < x < 15:
        factor *= x / (x + count)
        by_size += count / (x * (x + count))
        x += 1
    growth = math.log1p(count / x)
    low, high = _stirling_rest(x), _stirling_rest(x + count)
    value = (x + count - 0.5) * growth - count + high[0] - low[0]
    by_size += growth + 0.5 * count / (x * (x + count)) + high[1] - low[1]
    if x != size:
        value += math.log(factor) + count * math.log(x / size)
    return value, size * by_size - count


@linked
def count_density(
    noise: int, state: int, level: float, x: float, sigma: float, log_sigma: float
) -> tuple[float, float, float]:
    """The log likelihood of one count, and its slopes in ``x`` and in ``log_sigma``.

    ``x`` is the log of the expected count. ``level`` is the count, or for a zero the detection
    limit, on the scale where the noise is additive.
    """
    if noise >= POISSON:
        mean = math.exp(x)
        hits = level * x if level else 0.0
        if noise == POISSON:
            return hits - mean, level - mean, 0.0
        size = 1 / (sigma * sigma)
        excess = math.log1p(mean / size)
        value, by_log_size = _log_rising(size, level)
        by_x = size * (level - mean) / (size + mean)
        by_log_size += level - size * excess - by_x
        return value + hits - (level + size) * excess, by_x, -2 * by_log_size
    if noise == LOGNORMAL:
        if x == -math.inf and state == CENSORED:
            return 0.0, 0.0, 0.0
        centre, slope = x, 1.0
    else:
        power = 0.5 if noise == SQRT else 1.0
        centre = math.exp(power * x)
        slope = power * centre
    z = (level - centre) / sigma
    if state == CENSORED:
        value, by_z = _log_t4_cdf(z) if noise == STUDENT_T else _log_normal_cdf(z)
        return value, -by_z * slope / sigma, -by_z * z
    if noise == STUDENT_T:
        value, by_z = -2.5 * math.log1p(z * z / 4), -5 * z / (4 + z * z)
    else:
        value, by_z = -0.5 * z * z, -z
    return value - log_sigma, -by_z * slope / sigma, -by_z * z - 1


@linked
def prior_density(family: int, z: float, a: float, b: float) -> tuple[float, float]:
    """The log density of a standard shape of ``spec.families`` at ``z``, and its slope."""
    if family == families.NORMAL:
        return -0.5 * z * z, -z
    if family == families.STUDENT:
        return -0.5 * (a + 1) * math.log1p(z * z / a), -(a + 1) * z / (a + z * z)
    if family == families.LAPLACE:
        return -abs(z), -math.copysign(1.0, z)
    if family == families.LOGISTIC:
        return -abs(z) - 2 * math.log1p(math.exp(-abs(z))), -math.tanh(z / 2)
    if family == families.GUMBEL:
        return -z - math.exp(-z), math.exp(-z) - 1
    if family == families.BETA and a == 1 and b == 1:
        return 0.0, 0.0
    log = math.log(z)
    if family == families.LOGNORMAL:
        return -0.5 * (log / a) ** 2 - log, -(log / (a * a) + 1) / z
    if family == families.GAMMA:
        power = math.exp(b * log)
        return (a * b - 1) * log - power, (a * b - 1 - b * power) / z
    if family == families.BETA:
        return (a - 1) * log + (b - 1) * math.log1p(-z), (a - 1) / z - (b - 1) / (1 - z)
    if family == families.WALD:
        return -1.5 * log - z / (2 * a * a) - 0.5 / z, -1.5 / z - 0.5 / (a * a) + 0.5 / (z * z)
    return -(a + 1) * log, -(a + 1) / z
