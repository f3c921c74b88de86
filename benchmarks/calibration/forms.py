"""Saturating feeding, curved self-limitation and lags: coverage, leave-one-out, and real data.

SciPy makes the data, from the equations as textbooks write them. A third of each form's data sets
have a zero term, a third a weak one and a third a strong one.
"""

import itertools
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp
from study import SHARED, arguments, in_parallel, print_table

import gause_bayes as gb

STRENGTHS = ("zero", "weak", "strong")
PUBLISHED = {
    "r[prey]": (0.094, 0.111),
    "K[prey]": (18922, 20905),
    "h[predator,prey]": (0.468, 0.563),
    "e[predator,prey]": (0.041, 0.053),
    "r[predator]": (-0.052, -0.045),
}


class Experiment(NamedTuple):
    """Cultures, the truth that they follow, and the model's other settings."""

    change: Callable[[float, np.ndarray], list[float]]
    starts: list[list[float]]
    times: np.ndarray
    truth: dict[str, float]
    settings: dict
    sigma: float = 0.1


def hunting(saturation: float, q: float) -> Experiment:
    """Prey alone, predators alone, and two mixtures. ``saturation`` is b h N^(1+q) at 200 prey."""
    r, K, e, death, crowding = 0.8, 600.0, 0.2, 0.3, 0.001
    b = 0.01 * (1 + saturation) / 200**q
    h = saturation / (b * 200 ** (1 + q))

    def change(_: float, N: np.ndarray) -> list[float]:
        x, y = N.clip(0)
        eaten = b * x ** (1 + q) / (1 + b * h * x ** (1 + q)) * y
        return [r * x * (1 - x / K) - eaten, e * eaten - death * y - crowding * y**2]

    truth = {"r[x]": r, "K[x]": K, "r[y]": -death, "a[y,y]": -crowding, "a[x,y]": -b}
    truth |= {"h[y,x]": h, "e[y,x]": e, "q[y]": q}
    starts = [[20, 0], [0, 80], [100, 10], [400, 60]]
    return Experiment(change, starts, np.arange(0, 25.5, 1.5), truth, {"kind": "predation"})


def trials(saturation: float, q: float) -> Experiment:
    """32 dishes of one predator, whose prey are known at the start and counted at the end."""
    b = 0.4 * (1 + saturation) / 40**q
    h = saturation / (b * 40 ** (1 + q))

    def change(_: float, N: np.ndarray) -> list[float]:
        x = max(N[0], 0)
        return [-b * x ** (1 + q) / (1 + b * h * x ** (1 + q)) * N[1], 0]

    still = dict.fromkeys(["r", "a[x,x]", "a[y,y]", "a[y,x]"], 0)
    settings = {"kind": "predation", "fixed": still | {"N0": "first"}}
    starts = [[prey, 1] for prey in (10, 15, 25, 40, 60, 100, 150, 250) for _ in range(4)]
    truth = {"a[x,y]": -b, "h[y,x]": h, "q[y]": q}
    return Experiment(change, starts, np.array([0.0, 1.0]), truth, settings)


def growing(theta: float, lag: float) -> Experiment:
    """Two cultures of one species."""
    r, K = 0.7, 500.0

    def change(t: float, N: np.ndarray) -> list[float]:
        ready = 1 / (1 + np.expm1(r * lag) * np.exp(-r * t))
        return [ready * r * N[0] * (1 - (max(N[0], 0) / K) ** theta)]

    truth = {"r[x]": r, "K[x]": K, "theta[x]": theta, "lag[x]": lag}
    return Experiment(change, [[5], [15]], np.arange(25.0), truth, {"kind": "logistic"})


#: The option, the term in question, and the experiments with a zero, a weak and a strong term.
FORMS = {
    "holling2": ({"response": "holling2"}, "h[y,x]", [hunting(s, 0) for s in (0, 0.2, 1.5)]),
    "holling3": ({"response": "holling3"}, "h[y,x]", [hunting(s, 1) for s in (0, 0.3, 3)]),
    "hill": ({"response": "hill"}, "q[y]", [hunting(1, q) for q in (0, 0.2, 1)]),
    "theta": ({"growth": "theta"}, "theta[x]", [growing(x, 0) for x in (1, 0.7, 3)]),
    "lag": ({"lag": True}, "lag[x]", [growing(1, x) for x in (0, 0.7, 6)]),
    "trials holling2": ({"response": "holling2"}, "h[y,x]", [trials(s, 0) for s in (0, 0.2, 1.5)]),
    "trials hill": ({"response": "hill"}, "q[y]", [trials(1, q) for q in (0, 0.2, 1)]),
}
#: Those whose zero case is Lotka–Volterra, and the words of the warning that names them.
RIVALS = {"holling2": "holling2", "trials holling2": "holling2", "theta": "theta", "lag": "lag="}


def simulate(experiment: Experiment, rng: np.random.Generator) -> gb.Observations:
    """With lognormal noise. A trial's starts and predators have none."""
    times, tables, known = experiment.times, [], "fixed" in experiment.settings
    for c, start in enumerate(experiment.starts):
        options = {"method": "DOP853", "t_eval": times, "rtol": 1e-10, "atol": 1e-12}
        N = solve_ivp(experiment.change, times[[0, -1]], start, **options).y.T
        noise = experiment.sigma * rng.normal(size=N.shape)
        if known:
            noise[0] = noise[:, 1] = 0.0
        counts = np.where(np.array(start) > 0, N * np.exp(noise), np.nan)
        table = pd.DataFrame(counts, columns=["x", "y"][: len(start)])
        tables.append(table.assign(time=times, culture=f"c{c}"))
    names = ["x", "y"][: len(experiment.starts[0])]
    return gb.read(pd.concat(tables), time="time", culture="culture", species=names)


def score(form: str, strength: int, seed: list[int]) -> dict:
    """One fit of the plain model and, where the form has a linear rival, that too."""
    option, term, experiments = FORMS[form]
    experiment, rng = experiments[strength], np.random.default_rng(seed)
    data, settings = simulate(experiment, rng), {"noise": "lognormal", **experiment.settings}
    how = {"seed": int(rng.integers(2**32)), "cores": 1, "progress": False}
    began = time.process_time()
    post = gb.fit_bayes(data, gb.Model.plain(**settings, **option), **how)
    seconds = time.process_time() - began
    table = post.summary().join(pd.Series(experiment.truth, name="truth"), how="inner")
    covered = (table.lower <= table.truth) & (table.truth <= table.upper)
    found = {
        "form": form,
        "term": STRENGTHS[strength],
        "all covered": covered.mean(),
        "term covered": covered[term],
        "may be zero": any(
            note.code == "may_be_zero" and term in note.figures["labels"] for note in post.notes
        ),
        "passed": post.diagnostics.ok,
        "warned": bool(post.warnings),
        "seconds": seconds,
    }
    if form in RIVALS:
        linear = gb.fit_bayes(data, gb.Model.plain(**settings), **how)
        ranks = gb.compare(post, linear, names=["curved", "linear"]).loo()
        found["LOO clearly for"] = ranks.elpd_diff.abs()["linear"] > max(
            4, 2 * ranks.diff_se["linear"]
        )
        found["linear fit names it"] = any(RIVALS[form] in text for text in linear.warnings)
    return found


def consumer_resource() -> gb.Observations:
    """Rosenbaum and Fronhofer's six mixtures, and three cultures of each species alone."""
    table = pd.read_csv(SHARED / "data/outside/rosenbaum_consumer_resource.csv", index_col=0).T
    cultures = [(f"both {k}", {"prey": f"N{k}", "predator": f"P{k}"}) for k in range(1, 7)]
    cultures += [(f"prey {k}", {"prey": f"NC{k}"}) for k in range(1, 4)]
    cultures += [(f"predator {k}", {"predator": f"PC{k}"}) for k in range(1, 4)]
    parts = [
        pd.DataFrame({"culture": name, "time": table.time} | {k: table[v] for k, v in own.items()})
        for name, own in cultures
    ]
    return gb.read(pd.concat(parts), time="time", culture="culture", species=["prey", "predator"])


def rosenbaum(seed: int) -> None:
    """By default, and under their noise."""
    data = consumer_resource()
    for noise in ("sqrt", "negative_binomial"):
        model = gb.Model.plain("predation", response="holling2", noise=noise, sampled_fraction=0.1)
        post = gb.fit_bayes(data, model, seed=seed, progress=False)
        print(f"\n{noise}: {post.diagnostics}", *post.warnings, sep="\n")
        table = post.summary().loc[list(PUBLISHED), ["estimate", "lower", "upper"]]
        table = table.map("{:.4g}".format).assign(published=list(PUBLISHED.values()))
        print_table(table.reset_index())


def bactgrowth(seed: int) -> None:
    """Strain D with r by dose, and then with K too; each with a lag and without."""
    table = pd.read_csv(SHARED / "data/outside/bactgrowth.txt", sep="\t").query("strain == 'D'")
    data = gb.read(table, time="time", culture=["conc", "replicate"], species=["value"])
    fits = {}
    for by_dose, lag in itertools.product(("r", "r K"), (True, False)):
        model = gb.Model.plain("logistic", lag=lag, vary=dict.fromkeys(by_dose.split(), "C(conc)"))
        name = f"{by_dose} by dose, {'lag' if lag else 'logistic'}"
        fits[name] = post = gb.fit_bayes(data, model, seed=seed, progress=False)
        print(f"\n{name}: {post.diagnostics}", *post.warnings, sep="\n")
        rows = post.summary().filter(regex=r"^(r|K|lag)\[value\]$", axis=0)
        print_table(rows[["estimate", "lower", "upper"]].map("{:.3g}".format).reset_index())
    print_table(gb.compare(*fits.values(), names=list(fits)).loo().round(1).reset_index())


def print_scores(table: pd.DataFrame) -> None:
    """Shares by the strength of the term, and the median CPU seconds of the curved fit."""
    groups = pd.concat([table, table.assign(term="all")]).groupby(["form", "term"], sort=False)
    shown = groups.mean().astype(float).map(lambda x: "" if np.isnan(x) else f"{x:.1%}")
    print_table(shown.assign(seconds=groups.seconds.median().round(1)).reset_index())


if __name__ == "__main__":
    args = arguments(__doc__, fits=51)
    for f, form in enumerate(FORMS):
        if form in (args.names or [form]):
            jobs = [(form, k % 3, [args.seed, f, k]) for k in range(args.fits)]
            print_scores(pd.DataFrame(in_parallel(score, jobs, args.workers)))
    for study in (rosenbaum, bactgrowth):
        if study.__name__ in (args.names or [study.__name__]) and SHARED.exists():
            study(args.seed)
