"""Euler–Maruyama paths of ``d log N = (r + A N) dt + sigma dW``.

They share nothing with the shocks of the fitted model, so that they can test it.
"""

import numpy as np

from gause_bayes.base.arrays import Floats
from gause_bayes.base.compilation import compiled

#: A step is this share of the time in which the fastest term changes log abundance by 1.
_STEP = 0.001
#: A path that needs more steps between two times, or passes this log abundance, has blown up.
_MOST_STEPS, _HIGHEST = 50_000_000, 300.0


@compiled
def wander(
    r: Floats, A: Floats, starts: Floats, times: Floats, sigma: Floats, rng: np.random.Generator
) -> Floats:
    """Abundance ``(paths, times, species)`` from ``starts`` at ``times[0]``; NaN once blown up."""
    paths, n = starts.shape
    out = np.full((paths, len(times), n), np.nan)
    growth = np.empty(n)
    for path in range(paths):
        N, now = starts[path].copy(), 0.0
        x = np.log(N)
        for row in range(len(times)):
            goal, steps = times[row] - times[0], 0
            while now < goal and steps < _MOST_STEPS:
                pace = 1e-300
                for i in range(n):
                    growth[i], size = r[i], abs(r[i]) + sigma[i] ** 2
                    for j in range(n):
                        growth[i] += A[i, j] * N[j]
                        size += abs(A[i, j]) * N[j]
                    if N[i] > 0:
                        pace = max(pace, size)
                dt = min(_STEP / pace, goal - now)
                now = goal if dt == goal - now else now + dt
                steps += 1
                for i in range(n):
                    x[i] += growth[i] * dt + sigma[i] * np.sqrt(dt) * rng.standard_normal()
                    N[i] = np.exp(x[i])
                    if x[i] > _HIGHEST:
                        steps = _MOST_STEPS
            if now < goal:
                break
            for i in range(n):
                out[path, row, i] = N[i]
    return out
