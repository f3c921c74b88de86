"""The observation models of ``spec.noise`` as one PyMC random variable."""

import math
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point
from pymc.logprob.abstract import _logprob
from pytensor.graph.basic import Constant
from pytensor.tensor.random import basic as random
from pytensor.tensor.random.utils import normalize_size_param

from gause_bayes.bayes.density.priors import NOISE_CODES
from gause_bayes.model.noise import NU, POWER


class Abundance(SymbolicRandomVariable):
    """Counts, given the log of their expected value, ``sigma``, the detection limit and the noise.

    PyMC's own count distributions take the mean itself, and reject a zero once that underflows,
    as it does for a species that has died out.
    """

    name = "abundance"
    extended_signature = "[rng],[size],(),(),(),()->[rng],()"
    _print_name = ("Abundance", "\\operatorname{Abundance}")

    @classmethod
    def rv_op(cls, x: Any, sigma: Any, limit: Any, code: Any, *, size: Any, rng: Any = None) -> Any:
        """The variable; ``code`` is the noise's place in ``NOISE_CODES``."""
        given: list[Any] = [pt.as_tensor(value) for value in (x, sigma, limit, code)]
        noise, size = NOISE_CODES[int(given[-1].data)], normalize_size_param(size)
        rng = pytensor.shared(np.random.default_rng()) if rng is None else rng
        inner = [value.type() for value in (rng, size, *given)]
        next_rng, counts = _draw(noise, *inner[:-1])
        counts = pt.specify_shape(counts, given[0].type.shape) if counts.ndim == 1 else counts
        return cls(inputs=inner, outputs=[next_rng, counts])(rng, size, *given)


def _draw(noise: str, rng: Any, size: Any, x: Any, sigma: Any, limit: Any) -> tuple[Any, Any]:
    """The generator's next state, and new counts. After a blow-up they are NaN."""
    if noise in POWER:
        law, extra = (random.t, [NU]) if noise == "student_t" else (random.normal, [])
        rng, level = law.make_node(rng, size, *extra, _centre(x, noise), sigma).outputs
        counts = pt.clip(level, 0, np.inf) ** (1 / POWER[noise]) if POWER[noise] else pt.exp(level)
        return rng, pt.switch(pt.isnan(level), np.nan, pt.switch(counts < limit, 0.0, counts))
    mean = pt.exp(x)
    if noise == "negative_binomial":
        rng, factor = random.GammaRV().make_node(rng, size, sigma**-2, sigma**2).outputs
        mean *= factor
    # NumPy refuses a huge or missing mean. Past 1e15, Poisson scatter is nil anyway.
    usual = mean < 1e15
    rng, counts = random.poisson.make_node(rng, size, pt.switch(usual, mean, 0.0)).outputs
    return rng, pt.switch(usual, counts, pt.floor(mean))


def _centre(x: Any, noise: str) -> Any:
    """``exp(x)`` on the scale where a continuous noise is additive."""
    return pt.exp(POWER[noise] * x) if POWER[noise] else x


@_support_point.register(Abundance)
def _expected(op: Abundance, rv: Any, rng: Any, size: Any, x: Any, *_: Any) -> Any:
    return pt.full_like(rv, pt.exp(x))


@_logprob.register(Abundance)
def _log_likelihood(op: Abundance, values: Any, *inputs: Any, **_: Any) -> Any:
    (counts,), (x, sigma, limit, code) = values, inputs[2:]
    noise = NOISE_CODES[int(code.data)]
    # A species that has not arrived has the log -inf, which would put NaN in the gradient.
    x = pt.switch(pt.eq(x, -np.inf), -700.0, x)
    if noise in POWER:
        found = _continuous(noise, counts, x, sigma, limit)
    elif noise == "poisson":
        found = counts * x - pt.exp(x) - pt.gammaln(counts + 1)
    else:
        size, odds = sigma**-2, x + 2 * pt.log(sigma)
        ways = pt.gammaln(counts + size) - pt.gammaln(size) - pt.gammaln(counts + 1)
        found = ways + counts * odds - (counts + size) * pt.softplus(odds)
    return pt.switch(pt.isnan(x), -np.inf, found)


def _continuous(noise: str, counts: Any, x: Any, sigma: Any, limit: Any) -> Any:
    """The density of a count, or for a zero the probability of less than the limit."""
    power, log_count = POWER[noise], pt.log(pt.switch(counts > 0, counts, limit))
    z = (_centre(log_count, noise) - _centre(x, noise)) / sigma
    law = pm.StudentT.dist(np.float64(NU)) if noise == "student_t" else pm.Normal.dist()
    density = pm.logp(law, z) - pt.log(sigma) + math.log(power or 1) + (power - 1) * log_count
    if isinstance(counts, Constant) and counts.data.all():
        return density
    if noise == "student_t":
        # With 4 degrees of freedom the distribution function is algebraic.
        root = pt.sqrt(4 + z**2)
        tail = 4 / (root * (root + pt.abs(z)))
        rise = pt.switch(z < 0, tail, 2 - tail)
        below = pt.log(rise**2 * (3 - rise) / 4)
    else:
        # PyMC's own log Φ has two branches, and far out the idle one spoils the gradient.
        z = pt.minimum(z, 8.0)
        below = pt.log(pt.erfcx(-z / np.sqrt(2)) / 2) - z**2 / 2
    return pt.switch(counts > 0, density, below)
