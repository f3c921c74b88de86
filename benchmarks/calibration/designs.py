"""Real designs: Saade's protists, and Rosenbaum's sampled counts."""

import warnings

from study import SHARED, arguments

import gause_bayes as gb

OUTSIDE = SHARED / "data" / "outside"


def saade(seed: int) -> None:
    """Two of the four species never meet."""
    columns = {"culture": ["community", "replicate"], "species": ["Tet", "Pca", "Col", "Ble"]}
    data = gb.read(OUTSIDE / "saade_protists.csv", time="hours", **columns)
    post = gb.fit_bayes(data, seed=seed, progress=False)
    print(post.diagnostics, *post.notes, *post.warnings, sep="\n")
    print("Uninformed:", *post.summary().query("uninformed").index)


def rosenbaum(seed: int) -> None:
    """A tenth of each culture is counted; the published K is 10041."""
    data = gb.read(OUTSIDE / "rosenbaum_logistic.csv")
    for noise in ("sqrt", "poisson", "negative_binomial"):
        model = gb.Model.plain("logistic", noise=noise, sampled_fraction=0.1)
        post = gb.fit_bayes(data, model, seed=seed, progress=False)
        K = post.summary().filter(regex=r"^K\[", axis=0).iloc[0]
        print(f"{noise}: K {K.estimate:.0f} ({K.lower:.0f} to {K.upper:.0f}).", post.diagnostics)


if __name__ == "__main__":
    args, studies = arguments(__doc__), {f.__name__: f for f in (saade, rosenbaum)}
    warnings.simplefilter("ignore", gb.FitWarning)
    for name in args.names or studies:
        print(f"\n{name}")
        studies[name](args.seed)
