"""Made-up experiments with transfers, drugs and indirect readings, solved by SciPy alone."""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

import gause_bayes as gb

NAMES = ["x", "y", "z"]
Rng = np.random.Generator


class Experiment(NamedTuple):
    """Data, the model that made them, and the truth by label."""

    data: gb.Observations
    model: gb.Model
    truth: dict[str, float]


def solve(
    r: np.ndarray,
    A: np.ndarray,
    N0: Sequence[float],
    times: np.ndarray,
    kept: Mapping[float, Any] | None = None,
    drug: tuple[float, float, Any] = (0, 0, 0),
) -> np.ndarray:
    """Abundance at ``times``. ``kept`` is the share that stays just after each of its times."""
    kept, (begin, end, effect) = kept or {}, drug
    stops = sorted(t for t in {*times, *kept, begin, end} if times[0] <= t <= times[-1])
    held, found = np.flatnonzero(N0), {times[0]: np.array(N0, dtype=float)}
    for before, after in pairwise(stops):
        N = found[before] * kept.get(before, 1.0)
        rare = (r + np.multiply(effect, begin <= before < end))[held]

        def growth(_: float, x: np.ndarray, rare: np.ndarray = rare) -> np.ndarray:
            return rare + A[np.ix_(held, held)] @ np.exp(x)

        run = solve_ivp(growth, (before, after), np.log(N[held]), "DOP853", rtol=1e-9, atol=1e-9)
        N[held] = np.exp(run.y[:, -1])
        found[after] = N
    return np.array([found[time] for time in times])


def rivals(rng: Rng, n: int = 2) -> tuple[np.ndarray, np.ndarray, dict[str, float]]:
    """``r``, ``A`` and the truth of competitors whose effects are zero, weak, usual or strong."""
    r, K = rng.uniform(0.6, 1.2, n), rng.uniform(200, 600, n)
    pressure = rng.choice([1e-3, 0.05, 0.5, 0.8, 1.4], (n, n)) * rng.uniform(0.8, 1.2, (n, n))
    alpha = np.where(np.eye(n), 1.0, pressure * K[:, None] / K)
    truth = {f"r[{NAMES[i]}]": r[i] for i in range(n)} | {f"K[{NAMES[i]}]": K[i] for i in range(n)}
    truth |= {f"alpha[{NAMES[i]},{NAMES[j]}]": alpha[i, j] for i, j in np.ndindex(n, n) if i != j}
    return r, -alpha * (r / K)[:, None], truth


def roots(rng: Rng, N: np.ndarray, sigma: float = 0.7) -> np.ndarray:
    """Counts with ``sqrt`` noise. What is not there is never counted."""
    return np.maximum(np.sqrt(N) + rng.normal(0, sigma, N.shape), 0) ** 2 * (N > 0)


def table(times: np.ndarray, cultures: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """A wide table, from each culture's ``(times, species)``."""
    parts = [
        pd.DataFrame(values, columns=NAMES[: values.shape[1]]).assign(culture=name, time=times)
        for name, values in cultures.items()
    ]
    return pd.concat(parts, ignore_index=True)


def read(frame: pd.DataFrame, **options: Any) -> gb.Observations:
    species = [name for name in NAMES if name in frame]
    return gb.read(frame, time="time", culture="culture", species=species, **options)


STARTS = {"x": [10, 0], "y": [0, 10], "even": [10, 10], "uneven": [30, 4]}
DAYS = np.arange(15.0)


def transfers(rng: Rng) -> Experiment:
    """A tenfold dilution every five days, and daily counts."""
    (r, A, truth), kept = rivals(rng), dict.fromkeys([5.0, 10.0, 15.0], 0.1)
    times = np.arange(21.0)
    counts = {c: roots(rng, solve(r, A, N0, times, kept)) for c, N0 in STARTS.items()}
    model = gb.Model.plain("competition", transfers=[gb.Transfer(list(kept), 0.1)])
    return Experiment(read(table(times, counts)), model, truth)


def ends_of_cycles(rng: Rng) -> Experiment:
    """A hundredfold dilution every ten days, and counts only just before each."""
    (r, A, truth), times = rivals(rng), np.arange(0, 61.0, 10)
    kept = dict.fromkeys(times, 0.01)
    starts = {"x": [20, 0], "y": [0, 20], "even": [100, 100], "x first": [200, 10]}
    starts |= {"y first": [10, 200]}
    counts = {c: roots(rng, solve(r, A, N0, times, kept), 0.4) for c, N0 in starts.items()}
    model = gb.Model.plain("competition", transfers=[gb.Transfer(times, 0.01)])
    return Experiment(read(table(times, counts)), model, truth)


def washout(rng: Rng) -> Experiment:
    """Chemostats at two rates."""
    r, A, truth = rivals(rng)
    rates = {f"{c} {D}": (N0, D) for c, N0 in STARTS.items() for D in (0.1, 0.4)}
    counts = {c: roots(rng, solve(r - D, A, N0, 1.5 * DAYS)) for c, (N0, D) in rates.items()}
    frame = table(1.5 * DAYS, counts)
    frame["D"] = [rates[name][1] for name in frame.culture]
    return Experiment(
        read(frame, attributes="D"), gb.Model.plain("competition", dilution="D"), truth
    )


def drug(rng: Rng) -> Experiment:
    """Two days of a drug whose effects are zero, weak or deadly, or a help."""
    (r, A, truth), times = rivals(rng), np.arange(21.0)
    effect = rng.choice([0, -0.1, -0.8, -2.5, 0.4], 2)
    counts = {
        c: roots(rng, solve(r, A, N0, times, drug=(8, 10, effect))) for c, N0 in STARTS.items()
    }
    model = gb.Model.plain("competition", perturbations=[gb.Perturbation("drug", 8, 10)])
    truth |= {f"effect[drug,{name}]": size for name, size in zip(NAMES, effect, strict=False)}
    return Experiment(read(table(times, counts)), model, truth)


def totals(rng: Rng) -> Experiment:
    """Monocultures are counted, and mixtures are read only as a total."""
    r, A, truth = rivals(rng)
    true = {c: solve(r, A, N0, DAYS) for c, N0 in STARTS.items()}
    frame = table(DAYS, {c: roots(rng, N) for c, N in true.items()})
    mixed = frame.culture.isin(["even", "uneven"])
    frame["OD"] = np.concatenate([roots(rng, N.sum(axis=1)) for N in true.values()])
    frame.loc[mixed, ["x", "y"]], frame.loc[~mixed, "OD"] = np.nan, np.nan
    data = read(frame, total="OD", present={"even": ["x", "y"], "uneven": ["x", "y"]})
    return Experiment(data, gb.Model.plain("competition"), truth)


def _hunted(rng: Rng, starts: Mapping[str, list[float]]) -> tuple[pd.DataFrame, dict[str, float]]:
    r = np.array([1, -0.8]) * rng.uniform(0.8, 1.2, 2)
    A = np.array([[-0.001, -0.02], [0.008, 0]]) * rng.uniform(0.8, 1.2, (2, 2))
    times = np.arange(0, 15.0, 0.5)
    counts = {c: roots(rng, solve(r, A, N0, times), 0.5) for c, N0 in starts.items()}
    truth = {"r[x]": r[0], "r[y]": r[1], "a[x,x]": A[0, 0], "a[x,y]": A[0, 1], "a[y,x]": A[1, 0]}
    return table(times, counts), truth


def uncounted(rng: Rng) -> Experiment:
    """A predator that was not counted in one of two tubes."""
    frame, truth = _hunted(rng, {"1": [60, 20], "2": [200, 30]})
    frame.loc[frame.culture == "2", "y"] = np.nan
    return Experiment(read(frame, present=["x", "y"]), gb.Model.plain("predation"), truth)


def never_counted(rng: Rng) -> Experiment:
    """A predator that was counted nowhere."""
    frame, truth = _hunted(rng, {"1": [60, 20], "2": [200, 30]})
    data = read(frame.drop(columns="y"), present=["x", "y"])
    return Experiment(data, gb.Model.plain("predation"), truth)


def _sequenced(
    rng: Rng, sample: Callable[[np.ndarray], np.ndarray], total: bool, **options: Any
) -> Experiment:
    r, A, truth = rivals(rng, 3)
    starts = {"all": [10, 10, 10], "x, y": [20, 5, 0], "x, z": [5, 0, 20], "y, z": [0, 20, 5]}
    true = {c: solve(r, A, N0, DAYS) for c, N0 in starts.items()}
    frame = table(
        DAYS, {c: np.array([sample(row / row.sum()) for row in N]) for c, N in true.items()}
    )
    frame["OD"] = np.concatenate([rng.lognormal(np.log(N.sum(axis=1)), 0.1) for N in true.values()])
    truth |= {"rate_difference[x,y]": r[0] - r[1], "rate_difference[x,z]": r[0] - r[2]}
    data = read(frame, relative=True, total="OD" if total else None)
    return Experiment(data, gb.Model.plain("competition", **options), truth)


def _reads(rng: Rng) -> Callable[[np.ndarray], np.ndarray]:
    """Sequencing with much, some or no scatter beyond that of the reads."""
    concentration = rng.choice([100, 1000, 1e9])

    def sample(shares: np.ndarray) -> np.ndarray:
        weights = rng.gamma(concentration * shares)
        return rng.multinomial(rng.integers(500, 5000), weights / weights.sum())

    return sample


def reads_with_totals(rng: Rng) -> Experiment:
    return _sequenced(rng, _reads(rng), True, noise="lognormal")


def reads_alone(rng: Rng) -> Experiment:
    return _sequenced(rng, _reads(rng), False)


def shares_with_totals(rng: Rng) -> Experiment:
    """Dirichlet shares, which are not the law that is fitted. Those under 0.5% are read as 0."""

    def sample(shares: np.ndarray) -> np.ndarray:
        weights = rng.gamma(300 * shares)
        weights *= weights > 0.005 * weights.sum()
        return weights / weights.sum()

    return _sequenced(rng, sample, True, noise={"total": "lognormal"})


def lognormal_shares(rng: Rng) -> Experiment:
    def sample(shares: np.ndarray) -> np.ndarray:
        weights = shares * rng.lognormal(0, 0.2, len(shares))
        return 100 * weights / weights.sum()

    return _sequenced(rng, sample, True, noise="lognormal")


def blank(rng: Rng) -> Experiment:
    """Readings on a blank that is zero, like the inoculum, or ten times that."""
    (r, A, truth), blanks = rivals(rng), rng.choice([0.01, 10, 100], 2)
    true = {c: solve(r, A, N0, DAYS) for c, N0 in STARTS.items()}
    counts = {c: roots(rng, (N + blanks) * (N > 0), 0.3) for c, N in true.items()}
    truth |= {f"baseline[{name}]": size for name, size in zip(NAMES, blanks, strict=False)}
    return Experiment(
        read(table(DAYS, counts)), gb.Model.plain("competition", baseline=True), truth
    )


def known_errors(rng: Rng) -> Experiment:
    """Each row has an error of its own, over a tenfold range."""
    r, A, truth = rivals(rng)
    frame = table(DAYS, {c: solve(r, A, np.multiply(N0, 3), DAYS) for c, N0 in STARTS.items()})
    frame["se"] = np.exp(rng.uniform(np.log(2), np.log(20), len(frame)))
    for name in NAMES[:2]:
        frame[name] = rng.normal(frame[name], frame.se).clip(0) * (frame[name] > 0)
    return Experiment(read(frame, sd="se"), gb.Model.plain("competition"), truth)


def own_fractions(rng: Rng) -> Experiment:
    """Each row is a count of its own share. One species is Poisson, and the other lognormal."""
    r, A, truth = rivals(rng)
    frame = table(DAYS, {c: solve(r, A, N0, DAYS) for c, N0 in STARTS.items()})
    frame["part"] = rng.choice([0.1, 0.3, 1], len(frame))
    frame["x"] = rng.poisson(frame.x * frame.part)
    frame["y"] *= frame.part * rng.lognormal(0, 0.15, len(frame))
    model = gb.Model.plain("competition", noise={"x": "poisson", "y": "lognormal"})
    return Experiment(read(frame, fraction="part"), model, truth)


#: By what they are trials of.
TOPICS = {
    "transfers and dilution": (transfers, ends_of_cycles, washout),
    "perturbations": (drug,),
    "totals and uncounted species": (totals, uncounted, never_counted),
    "shares and reads": (reads_with_totals, reads_alone, shares_with_totals, lognormal_shares),
    "instruments": (blank, known_errors, own_fractions),
}
EXPERIMENTS = {make.__name__: make for makers in TOPICS.values() for make in makers}
