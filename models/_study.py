"""What the scripts in this folder share: getting the data, printing a table, saving a figure."""

import sys
import textwrap
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

import gause_bayes as gb

# show() prints each fit's warnings under its table.
warnings.simplefilter("ignore", gb.FitWarning)


def load(name: str) -> gb.Observations:
    """A data set. If it cannot be had, the script ends with the reason."""
    try:
        return gb.datasets.load(name)
    except gb.DataError as error:
        print(f"This script needs the data set {name}. {error}", file=sys.stderr)
        sys.exit(2)


def show(title: str, fits: Mapping[str, Any], published: Mapping[str, Any] | None = None) -> None:
    """Print estimates with 95% intervals side by side, then each fit's verdict and warnings."""
    table = gb.compare(*fits.values(), names=list(fits)).table
    cells = {name: table[name].dropna(subset="estimate").apply(_cell, axis=1) for name in fits}
    if published is not None:
        cells = {"published": pd.Series(published).astype(str)} | cells
    print(f"\n{title}\n")
    print(pd.DataFrame(cells, table.index.rename(None)).fillna("–").to_string(), end="\n\n")
    for name, fit in fits.items():
        verdict = f"Goodness of fit {fit.goodness_of_fit():.3f}."
        if hasattr(fit, "objective"):
            verdict += f" Objective {fit.objective:.4g}, {'not ' * (not fit.converged)}converged."
        if hasattr(fit, "diagnostics"):
            verdict += f" {fit.diagnostics}"
        for line in (f"{name}: {verdict}", *(f"  Warning: {text}" for text in fit.warnings)):
            print(textwrap.fill(line, 100, subsequent_indent="    "))


def _cell(row: pd.Series) -> str:
    return "{:.4g} [{:.3g}, {:.3g}]".format(*row[["estimate", "lower", "upper"]])


def stacked(fits: Mapping[str, Any]) -> Any:
    """A figure with a panel for each fit of one culture."""
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(len(fits), figsize=(11, 3.6 * len(fits)), layout="constrained")
    for ax, (name, fit) in zip(axes, fits.items(), strict=True):
        fit.plot(ax=ax)
        ax.set_title(name, loc="left")
        ax.get_legend().set(loc="upper left", bbox_to_anchor=(1.1, 1))
    return figure


def save(figure: Any, name: str) -> None:
    """Write the figure as ./output/NAME.png."""
    path = Path("output", f"{name}.png")
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=120)
    print(f"Wrote {path}")
