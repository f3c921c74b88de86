"""A hare–lynx model with a published posterior.

The model is that of Carpenter (2018). The figures come from the 10,000 reference draws of
``hudson_lynx_hare-lotka_volterra`` in posteriordb (Magnusson et al.).
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

import gause_bayes as gb

MODEL = gb.Model.plain(
    "predation",
    signs={"a[hare,hare]": 0, "a[lynx,lynx]": 0},
    noise="lognormal",
    priors={
        "r": gb.Prior("TruncatedNormal", mu=1, sigma=0.5, lower=0),
        "a": gb.Prior("TruncatedNormal", mu=0.05, sigma=0.05, lower=0),
        "N0": gb.Prior("LogNormal", mu=math.log(10), sigma=1),
        "sigma": gb.Prior("LogNormal", mu=-1, sigma=1),
    },
)

#: Each parameter's median and standard deviation.
POSTERIOR = {
    "r[hare]": (0.54365, 0.063055),
    "r[lynx]": (-0.79406, 0.08937),
    "a[hare,lynx]": (-0.027502, 0.0041547),
    "a[lynx,hare]": (0.023825, 0.0035281),
    "N0[hare]": (33.944, 2.9169),
    "N0[lynx]": (5.9113, 0.53055),
    "sigma[hare]": (0.24249, 0.043263),
    "sigma[lynx]": (0.24484, 0.04359),
}


def magnitudes(posterior: Mapping[str, Any]) -> np.ndarray:
    """The unsigned values ``(..., 8)``, in the order of ``POSTERIOR``, of a fit's variables."""
    r, a, N0, sigma = (np.asarray(posterior[name]) for name in ("r", "a", "N0", "sigma"))
    return np.abs(np.concatenate([r, a[..., [0, 1], [1, 0]], N0[..., 0, :], sigma], axis=-1))


def gaps(draws: np.ndarray) -> tuple[float, float]:
    """For magnitudes ``(..., 8)``: the worst error of a median, in sd, and of an sd, as a share."""
    (median, sd), flat = np.abs(list(POSTERIOR.values())).T, draws.reshape(-1, len(POSTERIOR))
    return np.max(abs(np.median(flat, axis=0) - median) / sd), np.max(abs(flat.std(0) / sd - 1))
