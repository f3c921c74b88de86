"""Whole communities: simulated designs of up to 25 species, and long series with process noise."""

import resource
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from published import timed
from scipy.integrate import solve_ivp
from study import arguments

import gause_bayes as gb
from gause_bayes.bayes.search.choice import resolve_repeatably

HOURS = np.array([0.0, 16, 32, 48])
SAMPLED_DAYS = {*range(8), 9, 11, *range(13, 20), 21, 23, 26}
INOCULUM, DETECTION_LIMIT = 0.02, 1e-3


@dataclass(frozen=True)
class Truth:
    r: np.ndarray
    A: np.ndarray

    @property
    def names(self) -> list[str]:
        return [f"s{i + 1:02}" for i in range(len(self.r))]


def gut_like(rng: np.random.Generator, species: int, strength: float, power: float) -> Truth:
    """Rates per hour and effects per unit of optical density, a twentieth of them strong.

    With a ``power`` of 1, an individual's effect is inverse to its species' capacity.
    """
    r = rng.uniform(0.05, 0.5, species)
    K = rng.permutation(np.geomspace(0.004, 1.0, species))
    A = rng.normal(-0.35, 0.2, (species, species))
    A += (rng.random(A.shape) < 0.05) * rng.normal(-0.1, 0.3, A.shape)
    A *= strength * (K.mean() / K) ** power
    np.fill_diagonal(A, -r / K)
    return Truth(r, A)


def grow(r: np.ndarray, A: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Abundances ``(times, species)``, or NaN after a blow-up."""
    found = np.full((len(HOURS), len(r)), np.nan)
    with np.errstate(all="ignore"):
        logs = solve_ivp(
            lambda _, x: r + A @ np.exp(x), HOURS[[0, -1]], np.log(start), t_eval=HOURS, rtol=1e-8
        ).y
    found[: np.shape(logs)[-1]] = np.exp(logs).T
    return found


def experiment(truth: Truth, cultures: int, rng: np.random.Generator) -> pd.DataFrame:
    """Random communities of about 60% of the species. Their starts are known."""
    n, tables = len(truth.r), []
    while len(tables) < cultures:
        held = np.sort(rng.choice(n, rng.integers(round(0.44 * n), round(0.76 * n) + 1), False))
        start = np.full(len(held), INOCULUM / len(held))
        true = grow(truth.r[held], truth.A[np.ix_(held, held)], start)
        if not (true < 10).all():
            continue
        # Noise on the root of a reading, of a size that suits each species.
        sigma = 0.12 * np.sqrt(-truth.r / np.diag(truth.A))[held]
        read = (np.sqrt(true) + sigma * rng.standard_normal(true.shape)).clip(0) ** 2
        read = np.vstack([start, np.where(read < DETECTION_LIMIT, 0.0, read)[1:]])
        table = pd.DataFrame(read, columns=np.array(truth.names)[held])
        tables.append(table.assign(hours=HOURS, culture=f"c{len(tables) + 1:03}"))
    return pd.concat(tables)[["culture", "hours", *truth.names]]


def forecast_error(forecast, table: pd.DataFrame) -> float:  # noqa: ANN001
    """The RMS error in the later readings. ``forecast`` takes a start, and gives those."""
    errors = []
    for _, culture in table.groupby("culture"):
        read = culture.drop(columns=["culture", "hours"]).dropna(axis=1)
        errors.append(np.ravel(forecast(read.iloc[0]) - read.to_numpy()[1:]))
    return float(np.sqrt(np.mean(np.concatenate(errors) ** 2)))


def solved(r: np.ndarray, A: np.ndarray, names: list[str]):  # noqa: ANN201
    def forecast(start: pd.Series) -> np.ndarray:
        held = [names.index(name) for name in start.index]
        return grow(r[held], A[np.ix_(held, held)], start.to_numpy())[1:]

    return forecast


def ridge(data: gb.Observations, sd: float):  # noqa: ANN201
    """Least squares on the roots of the readings, with the penalty ``(a[i,j] / sd)²``."""
    prior = gb.Prior("Normal", mu=0, sigma=sd)
    priors = {f"a[{i},{j}]": prior for i in data.species for j in data.species if i != j}
    found = resolve_repeatably(data, gb.Model("free", fixed={"N0": "first"}, priors=priors))
    best = found.optima[0].parameters(found.target)
    return solved(best.r[0], best.A[0], list(data.species))


def simulated(seed: int, species: int, cultures: int, strength: float, power: float) -> None:
    rng = np.random.default_rng(seed)
    truth = gut_like(rng, species, strength, power)
    table, left_out = (experiment(truth, count, rng) for count in (cultures, 40))
    data = gb.read(table, time="hours", culture="culture")
    later = table.query("hours > 0")[truth.names]
    zeros, ratio = (
        (later == 0).sum().sum() / later.count().sum(),
        later.mean().max() / later.mean().min(),
    )
    print(f"{zeros:.0%} of the later readings are 0. Species' means differ {ratio:.0f}-fold.")
    post = timed(data, gb.Model("free", fixed={"N0": "first"}), seed)
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB.")
    summary, others = post.summary(), ~np.eye(species, dtype=bool)
    labels = np.array([[f"a[{i},{j}]" for j in truth.names] for i in truth.names])[others]
    low, high = summary.loc[labels, ["lower", "upper"]].to_numpy().T
    covered = (low <= truth.A[others]) & (truth.A[others] <= high)
    print(f"95% intervals hold {covered.mean():.1%} of the interactions.")
    print(summary.filter(like="shrinkage", axis=0)[["estimate", "lower", "upper"]])

    def ours(start: pd.Series) -> np.ndarray:
        curves = post.predict(HOURS, N0=start.to_dict())
        return curves.pivot(index="time", columns="species", values="estimate")[start.index][1:]

    forecasts = {"the posterior": ours, "the truth": solved(truth.r, truth.A, truth.names)}
    for name, forecast in forecasts.items():
        print(f"RMS error of {name}: {forecast_error(forecast, left_out):.4f}", flush=True)
    for sd in (0.1, 0.2, 0.4, 0.8, 1.6, 3.2):
        error = forecast_error(ridge(data, sd), left_out)
        print(f"RMS error of ridge at an sd of {sd}: {error:.4f}", flush=True)


def noisy_series(seed: int, process_sigma: float, sigma: float) -> None:
    """Ten species in five mice, with a drug. The noise enters by Euler–Maruyama steps."""
    rng, n, dt = np.random.default_rng(seed), 10, 0.01
    r, K = rng.uniform(0.3, 0.9, n), rng.permutation(np.geomspace(0.02, 1, n))
    A, effect = rng.normal(-0.08, 0.15, (n, n)), rng.normal(-1, 1, n)
    np.fill_diagonal(A, -r / K)
    names, rows = Truth(r, A).names, []
    for mouse in range(5):
        x = np.log(K) + rng.normal(-2.5, 1, n)
        for day in range(27):
            if day in SAMPLED_DAYS:
                rows.append([f"m{mouse + 1}", day, *np.exp(x + sigma * rng.standard_normal(n))])
            for _ in range(round(1 / dt)):
                x += dt * (r + A @ np.exp(x) + effect * (13 <= day < 15))
                x += process_sigma * np.sqrt(dt) * rng.standard_normal(n)
    data = gb.read(pd.DataFrame(rows, columns=["culture", "day", *names]), time="day")
    drug = [gb.Perturbation("drug", 13, 15)]
    model = gb.Model("free", noise="lognormal", perturbations=drug, process_noise=True)
    summary = timed(data, model, seed).summary()
    truths = {
        "r": {f"r[{i}]": x for i, x in zip(names, r, strict=True)},
        "a": {f"a[{names[i]},{names[j]}]": x for (i, j), x in np.ndenumerate(A)},
        "effect": {f"effect[drug,{i}]": x for i, x in zip(names, effect, strict=True)},
        "sigma": {f"sigma[{i}]": sigma for i in names},
        "process_sigma": {f"process_sigma[{i}]": process_sigma for i in names},
    }
    for group, values in truths.items():
        both = summary.join(pd.Series(values, name="truth"), how="inner")
        covered = both.truth.between(both.lower, both.upper)
        print(f"95% intervals hold {covered.sum()} of the {len(both)} values of {group}.")


STUDIES = {
    "25 species": lambda seed: simulated(seed, 25, 85, 1.0, 0.0),
    "no interactions": lambda seed: simulated(seed, 10, 30, 0.0, 0.0),
    "strong": lambda seed: simulated(seed, 10, 30, 3.0, 0.0),
    "rare and potent": lambda seed: simulated(seed, 10, 30, 1.0, 1.0),
    "noisy series": lambda seed: noisy_series(seed, 0.3, 0.2),
}

if __name__ == "__main__":
    options = arguments(__doc__)
    warnings.simplefilter("ignore", gb.FitWarning)
    for name in options.names or STUDIES:
        print(f"## {name}")
        STUDIES[name](options.seed)
