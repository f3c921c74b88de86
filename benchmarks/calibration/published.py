"""Published experiments: soil bacteria under transfers, and gut bacteria as reads with totals."""

import time
import warnings

import numpy as np
import pandas as pd
from study import SHARED, arguments

import gause_bayes as gb

OUTSIDE = SHARED / "data/outside"


def timed(data: gb.Observations, model: gb.Model, seed: int):  # noqa: ANN201
    clock, cpu = time.perf_counter(), time.process_time()
    post = gb.fit_bayes(data, model, seed=seed, progress=False)
    print(f"{time.perf_counter() - clock:.0f} s, {time.process_time() - cpu:.0f} CPU s.")
    retries = [note for note in post.notes if note.code in ("run_discarded", "run_extended")]
    print(post.diagnostics, *retries, *post.warnings, sep="\n", flush=True)
    return post


def soil_table() -> pd.DataFrame:
    """Friedman, Higgins and Gore (2017), with the number of species in each run."""
    table = pd.read_csv(OUTSIDE / "friedman_transfers.csv")
    return table.assign(size=table.groupby("run").species.transform("nunique"))


def trio_errors(post, trios: pd.DataFrame) -> pd.DataFrame:  # noqa: ANN001
    """Each species' final share in each trio, beside its prediction and the limits of that."""
    found, forecasts = [], {}
    for _, run in trios.groupby("run"):
        start, *_, end = run.pivot(index="hours", columns="species", values="od").clip(0).iloc
        if (key := tuple(start.items())) not in forecasts:
            asked = {"times": [0, 240], "N0": start.to_dict(), "relative": True}
            curve, count = (
                post.predict(interval=kind, **asked).query("time == 240").set_index("species")
                for kind in ("curve", "count")
            )
            forecasts[key] = count.assign(estimate=curve.estimate)
        found.append(forecasts[key].assign(observed=end / end.sum()))
    return pd.concat(found).dropna(subset="observed")


def friedman(seed: int) -> None:
    """Fit the singles and the pairs, and predict the trios."""
    table = soil_table()
    options = {"time": "hours", "culture": "run", "species": "species", "value": "od"}
    data = gb.read(table.query("size < 3").drop(columns=["size", "community"]), **options)
    transfers = [gb.Transfer(range(0, 240, 48), keep=1 / 1500)]
    post = timed(data, gb.Model("free", transfers=transfers, fixed={"N0": "first"}), seed)
    report_trios(trio_errors(post, table.query("size == 3")))


def report_trios(shares: pd.DataFrame) -> None:
    covered = (shares.lower <= shares.observed) & (shares.observed <= shares.upper)
    for name, guess in (("the fit", shares.estimate), ("equal shares", 1 / 3)):
        print(f"RMS error of {name}: {np.sqrt(np.mean((guess - shares.observed) ** 2)):.4f}")
    print(f"95% predictive intervals hold {covered.mean():.1%} of {len(shares)} shares.")


def gut_reads(taxa: int) -> gb.Observations:
    """The commonest taxa of Bucci et al. (2016), less stray reads from before the challenge."""
    counts, samples, totals = (
        OUTSIDE / f"cdiff_{x}.txt" for x in ("counts", "metadata", "biomass")
    )
    reads = pd.read_csv(counts, sep="\t", index_col=0).copy()
    early = pd.read_csv(samples, sep="\t").query("measurementid < 28.75").sampleID
    reads.loc["Clostridium-difficile", early.astype(str)] = 0
    return gb.read(
        reads.reset_index(),
        samples=samples,
        time="measurementid",
        culture="subjectID",
        species=list(reads.sum(axis=1).nlargest(taxa).index),
        relative=True,
        total=totals,
    )


def cdiff(seed: int) -> None:
    for kind in ("logistic", "free"):
        timed(gut_reads(5), gb.Model(kind), seed)


if __name__ == "__main__":
    options, studies = arguments(__doc__), {"friedman": friedman, "cdiff": cdiff}
    warnings.simplefilter("ignore", gb.FitWarning)
    for name in options.names or studies:
        studies[name](options.seed)
