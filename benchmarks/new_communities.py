"""False edges in networks, and forecasts of trios from their pairs. The runs are kept short."""

import itertools
import sys
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

import gause_bayes as gb
from gause_bayes.prediction import combinations

SOIL = Path(__file__).resolve().parents[2] / "shared/data/outside/friedman_transfers.csv"
SHORT = {"chains": 2, "cores": 1, "retries": 0, "progress": False}


def grown(r, A, B, starts, times, sigma, rng) -> gb.Observations:  # noqa: ANN001
    """Cultures under ``r + A N + B N N``, with exact starts and log-normal readings."""
    tables = []
    for k, start in enumerate(starts):
        true = solve_ivp(
            lambda _, N: N * (r + A @ N + B @ N @ N), times[[0, -1]], start, t_eval=times, rtol=1e-8
        ).y.T
        true[1:] *= rng.lognormal(0, sigma, true[1:].shape)
        table = pd.DataFrame(true, columns=[f"s{i}" for i in range(len(r))])
        tables.append(table.assign(time=times, culture=f"c{k}"))
    return gb.read(pd.concat(tables), time="time", culture="culture")


def edges(fits: int = 7, n: int = 10) -> None:
    """Ten species in 20 cultures. A sixth of the pairs interact, three in four of them by harm."""
    model = gb.Model.plain("free", noise="lognormal", fixed={"N0": "first"})
    between = ~np.eye(n, dtype=bool)
    for strength in (0.0, 0.2, 0.6):
        counts = []
        for seed in range(fits):
            rng = np.random.default_rng([seed, int(10 * strength)])
            r, K = rng.uniform(0.6, 1.2, n), rng.lognormal(0, 0.5, n)
            alpha = rng.choice([0, -1, 0.6], (n, n), p=[5 / 6, 1 / 8, 1 / 24])
            alpha = np.where(between, strength * alpha * rng.uniform(0.5, 1.5, (n, n)), -1)
            A, starts = alpha * r[:, None] / K, 0.02 * (rng.random((20, n)) < 0.6)
            data = grown(r, A, np.zeros((n, n, n)), starts, np.array([0, 3, 6, 12.0]), 0.2, rng)
            table = gb.fit_bayes(
                data, model, draws=400, tune=200, seed=seed, **SHORT
            ).interactions()
            truth = A[table.on.str[1:].astype(int), table.of.str[1:].astype(int)]
            false, clear = table.estimate * truth <= 0, table.lower * table.upper > 0
            shown = table.supported
            counts.append([truth != 0, shown, shown & false, clear, clear & false])
        names = ["true", "shown", "shown and false", "clear of 0", "clear and false"]
        print(f"Strength {strength}:", pd.DataFrame(np.sum(counts, 2), columns=names), sep="\n")


def higher_order(fits: int = 4, n: int = 4) -> None:
    """A third species at its capacity multiplies each competition by 1 + ``size`` × normal."""
    model = gb.Model.plain("competition", noise="lognormal", fixed={"N0": "first"})
    starts = {
        size: [0.05 * np.isin(range(n), held) for held in itertools.combinations(range(n), size)]
        for size in (1, 2, 3)
    }
    i, j, k = np.indices((n, n, n))
    times, rows = np.arange(0, 25.0, 3), []
    for seed in range(fits):
        rng = np.random.default_rng(seed)
        r = rng.uniform(0.6, 1.2, n)
        A = -r[:, None] * np.where(np.eye(n), 1, rng.uniform(0.2, 1.1, (n, n)))
        pairs = grown(r, A, 0 * i, starts[1] + starts[2], times, 0.1, rng)
        post = gb.fit_bayes(pairs, model, draws=500, seed=seed, **SHORT)
        for size in (0.0, 0.3, 1.0):
            B = A[..., None] * size * rng.normal(size=i.shape) * ((i != j) & (j != k) & (k != i))
            trios = grown(r, A, B, starts[3], times, 0.1, rng)
            for scale in (0.0, combinations.HIGHER_ORDER):
                with mock.patch.object(combinations, "HIGHER_ORDER", scale):
                    rows.append(post.score(trios).table.assign(size=size, scale=scale))
    print(pd.concat(rows).groupby(["size", "scale"]).apply(judged))


def judged(table: pd.DataFrame) -> pd.Series:
    return pd.Series(
        {
            "readings": len(table),
            "RMS error": np.sqrt(np.mean((table.estimate - table.observed) ** 2)),
            "covered": table.observed.between(table.lower, table.upper).mean(),
            "width": np.mean(table.upper - table.lower),
        }
    )


def soil() -> None:
    """Friedman's final shares. The allowance was chosen on every third trio."""
    table = pd.read_csv(SOIL).drop(columns="community")
    is_trio = table.groupby("run").species.transform("nunique") == 3
    data = gb.read(table[~is_trio], time="hours", culture="run", species="species", value="od")
    transfers = [gb.Transfer(range(0, 240, 48), keep=1 / 1500)]
    model = gb.Model.plain("free", transfers=transfers, fixed={"N0": "first"})
    post = gb.fit_bayes(data, model, draws=250, tune=250, seed=1, **SHORT)
    print(post.diagnostics)
    ends, rows = {}, []
    for _, run in table[is_trio].groupby("run"):
        start, *_, end = run.pivot(index="hours", columns="species", values="od").clip(0).iloc
        ends.setdefault(tuple(start.items()), []).append(end / end.sum())
    tuning = sorted({tuple(dict(start)) for start in ends})[::3]
    for start, scale in itertools.product(ends, (0.0, combinations.HIGHER_ORDER)):
        with mock.patch.object(combinations, "HIGHER_ORDER", scale):
            curve, count = (
                post.predict([0, 240], N0=dict(start), relative=True, interval=kind)
                .query("time == 240")
                .set_index("species")
                for kind in ("curve", "count")
            )
        about = {"scale": scale, "tuned_on": tuple(dict(start)) in tuning}
        forecast = count.assign(estimate=curve.estimate, ruled_out=curve.upper < 0.0005, **about)
        rows += [forecast.assign(observed=end) for end in ends[start]]
    shares = pd.concat(rows).dropna(subset="observed")
    for by in (["scale"], ["tuned_on", "scale"]):
        print(shares.groupby(by).apply(judged))
    print(shares.query("ruled_out").groupby("scale")["observed"].agg(["size", "max"]))


if __name__ == "__main__":
    warnings.simplefilter("ignore", gb.FitWarning)
    studies = {"edges": edges, "higher_order": higher_order, "soil": soil}
    for name in sys.argv[1:] or studies:
        studies[name]()
