"""Networks from erratic series: two published sets of mice, and simulated mice like them.

``stein`` and ``cdiff`` make full fits. ``stein-left-out`` and ``cdiff-left-out`` forecast each
mouse's shares from its first sample, by a short refit without it. ``sparse`` and ``none`` are short
runs on mice whose truth is a stochastic differential equation, with few or no interactions.
"""

import warnings

import numpy as np
import pandas as pd
from published import OUTSIDE, gut_reads, timed
from study import QUICK, arguments, in_parallel, print_table

import gause_bayes as gb

TAXA, MICE, DEPTH, STEP = 10, 5, 60_000, 0.01
#: The days on which Bucci et al. (2016) sampled their mice.
DAYS = [0.75, 1, 2, 3, 4, 6, 8, 10, 14, 17, 21, 24, 28, 28.75, 29, 30, 31, 32, 34, 36, 38, 42]
DAYS += [45, 49, 52, 56]


def stein() -> tuple[gb.Observations, gb.Model]:
    """Stein et al. (2013). A dose of clindamycin is taken to last a day."""
    path = OUTSIDE / "stein_mouse_gut.csv"
    table = pd.read_csv(path, header=None, index_col=0).T
    dose = next(name for name in table if "lindamycin" in name)
    taxa = [name for name in table.columns[4:] if name != dose]
    doses = [
        gb.Perturbation("clindamycin", time, time + 1, culture=str(int(mouse)))
        for mouse, time in table.loc[table[dose] == 1, ["ID", "time (in d)"]].to_numpy()
    ]
    model = gb.Model("free", noise="lognormal", fixed={"sigma": 0.3}, perturbations=doses)
    return gb.read(path, culture="ID", species=taxa), model


def cdiff() -> tuple[gb.Observations, gb.Model]:
    """Bucci et al. (2016). ``process_sigma`` is held, or several taxa's would fall to 0."""
    challenge = [gb.Pulse(28.75, "Clostridium-difficile")]
    known = {"process_sigma": 0.3}
    return gut_reads(14), gb.Model("free", pulses=challenge, process_noise="stepwise", fixed=known)


def published_signs(post) -> None:  # noqa: ANN001
    """How the signs of the drug's effects and of the interactions agree with Stein's."""
    theirs = pd.read_csv(OUTSIDE / "stein_published_parameters.csv", index_col=0)
    pairs = [(i, j) for i in theirs.index for j in theirs.index if i != j]
    groups = {
        "effects": {f"effect[clindamycin,{i}]": x for i, x in theirs.susceptibility.items()},
        "interactions": {f"a[{i},{j}]": theirs.loc[i, j] for i, j in pairs},
    }
    for name, values in groups.items():
        both = post.summary().join(pd.Series(values, name="theirs"), how="inner")
        agree, clear = both.estimate * both.theirs > 0, both.lower * both.upper > 0
        print(f"Signs of {name} agree in {agree.sum()} of {len(both)},", end=" ")
        print(f"and in {agree[clear].sum()} of the {clear.sum()} whose intervals are clear of 0.")


def left_out(data: gb.Observations, model: gb.Model, seed: int, workers: int) -> pd.DataFrame:
    """The RMS errors of each mouse's shares, for a refit without it and for the plain guesses."""
    post = gb.fit_bayes(data, model, seed=seed, progress=False, **QUICK)
    table = post.cross_validate(workers=workers, progress=False).table
    guesses = table[["observed", "estimate", "no_change", "fitted_mean"]]
    shares = guesses / guesses.groupby([table.culture, table.time]).transform("sum")
    squares = shares.drop(columns="observed").sub(shares.observed, axis=0) ** 2
    held = table.observed.between(table.lower, table.upper).groupby(table.culture).mean()
    return np.sqrt(squares.groupby(table.culture).mean()).assign(held=held)


def simulated(rng: np.random.Generator, density: float) -> tuple[gb.Observations, pd.Series]:
    """Mice that are colonised at day 0, and the true ``r`` and ``a``. Each has its own noise."""
    names, total = [f"t{i}" for i in range(TAXA)], 5e9
    while True:
        r, K = rng.uniform(0.5, 1.5, TAXA), total * rng.permutation(np.geomspace(0.003, 0.4, TAXA))
        signs = rng.choice([0, -1, 0.6], (TAXA, TAXA), p=[1 - density, 0.75 * density, density / 4])
        alpha = np.where(np.eye(TAXA), -1, signs * rng.uniform(0.3, 0.9, (TAXA, TAXA)))
        A, shocks = alpha * r[:, None] / K, rng.uniform(0.15, 0.5, TAXA)
        x, now, rows = np.log(K) + rng.normal(-3, 1, (MICE, TAXA)), 0.0, []
        for day in DAYS:
            for _ in range(round((day - now) / STEP)):
                x += STEP * (r + np.exp(x.clip(max=30)) @ A.T)
                x += shocks * np.sqrt(STEP) * rng.standard_normal(x.shape)
            now = day
            for mouse, N in enumerate(np.exp(x.clip(-30, 30))):
                reads = rng.multinomial(DEPTH, rng.dirichlet(600 * N / N.sum() + 1e-9))
                totals = N.sum() * rng.lognormal(0, 0.3, 3)
                rows.append([f"m{mouse}", day, *reads, totals[0]])
                rows += [[f"m{mouse}", day, *[np.nan] * TAXA, more] for more in totals[1:]]
        if x.max() < 30:  # Mutual help can blow up.
            break
    table = pd.DataFrame(rows, columns=["mouse", "day", *names, "qPCR"])
    truth = {f"a[{names[i]},{names[j]}]": a for (i, j), a in np.ndenumerate(A)}
    truth |= {f"r[{name}]": rate for name, rate in zip(names, r, strict=True)}
    data = gb.read(table, time="day", culture="mouse", species=names, relative=True, total="qPCR")
    return data, pd.Series(truth)


def judge_network(density: float, seed: int, k: int) -> dict:
    """The coverage of one stepwise fit, and how many of the edges that it shows are false."""
    data, truth = simulated(np.random.default_rng([seed, k]), density)
    model = gb.Model("free", noise={"total": "lognormal"}, process_noise="stepwise")
    post = gb.fit_bayes(data, model, seed=k, cores=1, progress=False, max_time=120, **QUICK)
    rows, edges = post.summary().loc[truth.index], post.interactions()
    held, true = truth.between(rows.lower, rows.upper), truth[edges.index]
    own = held.drop(edges.index)
    result = {
        "interactions": len(edges),
        "held": held[edges.index].sum(),
        "true_edges": (true != 0).sum(),
        "true_edges_held": held[edges.index][true != 0].sum(),
        "r_and_self_limitation": len(own),
        "those_held": own.sum(),
        "shown": edges.supported.sum(),
        "shown_and_false": (edges.supported & (edges.estimate * true <= 0)).sum(),
    }
    print(k, *result.values(), post.diagnostics, flush=True)
    return result


STUDIES, DENSITIES = {"stein": stein, "cdiff": cdiff}, {"sparse": 0.15, "none": 0.0}

if __name__ == "__main__":
    options = arguments(__doc__, fits=10)
    warnings.simplefilter("ignore", gb.FitWarning)
    for name in options.names or [*STUDIES, *(f"{x}-left-out" for x in STUDIES), *DENSITIES]:
        print(f"## {name}")
        if name in STUDIES:
            fit = timed(*STUDIES[name](), options.seed)
            print(f"{fit.interactions().supported.sum()} interactions are supported.")
            if name == "stein":
                published_signs(fit)
        elif name in DENSITIES:
            jobs = [(DENSITIES[name], options.seed, k) for k in range(options.fits)]
            counts = pd.DataFrame(in_parallel(judge_network, jobs, options.workers))
            print_table(counts.sum().to_frame().T)
        else:
            study = STUDIES[name.removesuffix("-left-out")]
            errors = left_out(*study(), options.seed, options.workers)
            print(errors.round(3), "Medians:", errors.median().round(3), sep="\n")
