"""The gain of each design, against its number of replicates."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from gause_bayes.base import style
from gause_bayes.planning.questions import P_SETTLED


def plot_gains(table: pd.DataFrame, about: str, title: str, ax: Any) -> Figure:
    """Draw a line for each design, in a band of one Monte Carlo error."""
    figure, (panel,) = style.panels(1, ax, (5.4, 3.2))
    gain, keys = table.columns[0], []
    for k, (name, rows) in enumerate(table.groupby("design", sort=False)):
        x, y, colour = rows.replicates, rows[gain], style.colour(k)
        panel.fill_between(x, y - rows.mc_error, y + rows.mc_error, color=colour, alpha=0.15, lw=0)
        panel.plot(x, y, color=colour, marker=style.marker(k), clip_on=False)
        panel.plot(x[rows.rough], y[rows.rough], style.marker(k), color=colour, mfc="white")
        cost = f"{name} ({rows.counts.iloc[0] // x.iloc[0]} counts a replicate)"
        keys.append(style.key(cost, colour, style.marker(k), "-"))
    if table.rough.any():
        keys.append(style.key("rough", marker="o", mfc="white"))
    panel.set(xscale="log", ylim=(0, max(1, table[gain].max())))
    panel.set_xticks(ticks := table.replicates.unique(), map(str, ticks))
    panel.xaxis.set_minor_locator(NullLocator())
    what = (
        "chance to settle the outcome" if gain == P_SETTLED else f"width for {about}, over today's"
    )
    style.label(panel, "replicates of the design", what, title)
    return style.finish(figure, panel, ax is None, keys)
