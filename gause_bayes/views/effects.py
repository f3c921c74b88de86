"""Each parameter that varies, against its attributes, with the cultures' own values."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gause_bayes.base import style
from gause_bayes.base.arrays import Floats
from gause_bayes.base.errors import DataError
from gause_bayes.checks.unpooled import values_by_culture
from gause_bayes.experiment.parameters import Parameters
from gause_bayes.observations.attributes import CULTURE, Condition, Value, describe, level_name
from gause_bayes.prediction.effects import interval_of
from gause_bayes.prediction.uncertainty import Uncertainty
from gause_bayes.problem.problem import Problem
from gause_bayes.problem.variation import Varied

_MOST_PANELS, _MOST_SERIES, _MOST_NAMES = 16, 6, 30
_ENDLESS = "no upper limit"
#: For the levels of a second attribute, since the species' colours would mislead.
_SHADES = (style.INK, "#C98B00", "#3E9C9C", "#A23B72", "#7A9E3A", "#8C8C8C")


@dataclass(frozen=True, eq=False)
class _Source:
    problem: Problem
    uncertainty: Uncertainty
    estimate: Parameters
    prob: float

    def limits(self, one: Varied, conditions: list[Condition]) -> Floats:
        """The estimate and its limits under each condition, ``(3, conditions)``."""
        at, draws = self.problem.table.variation.at, self.uncertainty.draws
        each = (interval_of(one.row, at(draws, x), self.uncertainty, self.prob) for x in conditions)
        return np.transpose([(x.estimate, x.lower, x.upper) for x in each])

    @cached_property
    def _alone(self) -> list[Floats]:
        return values_by_culture(self.problem, self.estimate)

    def by_culture(self, one: Varied) -> tuple[Floats, str]:
        """Each culture's value, NaN where it has none, and words for where they come from."""
        if (CULTURE,) in one.groupings:
            values = np.median(one.row.by_culture(self.uncertainty.draws), axis=0)
            return np.where(one.active, values, np.nan), "a culture's own median"
        return self._alone[self.problem.table.variation.varied.index(one)], "a culture fitted alone"


def plot_effects(
    problem: Problem,
    uncertainty: Uncertainty,
    estimate: Parameters,
    attribute: str | None,
    prob: float,
    ax: Any,
) -> Figure:
    """A panel for each quantity and attribute. One with only random effects shows its groups."""
    variation, source = problem.table.variation, _Source(problem, uncertainty, estimate, prob)
    if not variation:
        name = next((str(row.label) for row in problem.table.rows if row.system), "r")
        raise DataError(
            f"Nothing varies in this model. Fit it with vary=, as in {{{name!r}: 'treatment'}}."
        )
    if attribute is not None:
        variation.attributes.require(attribute)
    wanted = []
    for one in variation.varied:
        groups = [name for grouping in one.groupings for name in grouping]
        names = one.attributes or groups[:1]
        if attribute is not None:
            names = [attribute] if attribute in (*one.attributes, *groups) else []
        wanted += [(one, name) for name in names]
    if not wanted:
        raise DataError("No formula of this model has a term to draw. Add one to vary=.")
    left, wanted = len(wanted) - _MOST_PANELS, wanted[:_MOST_PANELS]
    figure, axes = style.panels(len(wanted), ax, (3.9, 3.0), 3 if len(wanted) < 10 else 4)
    keys = {"": style.key(f"estimate and {100 * prob:g}% interval", style.INK, line="-")}
    for panel, (one, name) in zip(axes, wanted, strict=True):
        if dots := _draw_panel(panel, source, one, name):
            keys[dots] = style.key(dots, marker="o", markerfacecolor="none", markersize=4)
    if any(line.get_gid() == _ENDLESS for panel in axes for line in panel.lines):
        keys[_ENDLESS] = style.key(_ENDLESS, style.INK, "^")
    remark = f"{left} more panels are not shown." if left > 0 else ""
    return style.finish(figure, axes[0], ax is None, list(keys.values()), remark)


def _draw_panel(ax: Axes, source: _Source, one: Varied, name: str) -> str:
    """Draw one parameter against one attribute, and return the key to any dots."""
    variation = source.problem.table.variation
    attributes, cultures = variation.attributes, variation.cultures
    had = {cultures[c][name] for c in np.flatnonzero(one.active)}
    levels = [level for level in attributes.levels[name] if level in had]
    others = [other for other in one.attributes if other != name]
    # The attribute with the fewest levels gets a series for each. The others stay typical.
    choices = [x for x in others if name in attributes.covariates or x not in attributes.covariates]
    second = min(choices, key=lambda other: len(attributes.levels[other]), default="")
    series: list[Condition] = [{}]
    if second and len(attributes.levels[second]) <= _MOST_SERIES and name != CULTURE:
        series = [{second: level} for level in attributes.levels[second]]
    held = {other: attributes.typical[other] for other in others if other not in series[0]}
    values, words = (
        source.by_culture(one) if name != CULTURE else (np.full(len(cultures), np.nan), "")
    )
    for k, (given, shade) in enumerate(zip(series, _SHADES, strict=False)):
        members = [
            c for c, x in enumerate(cultures) if given.items() <= x.items() and one.active[c]
        ]
        look: dict[str, Any] = {"color": shade, "label": style.plain(describe(given))}
        if name in attributes.covariates:
            places = np.array([cultures[c][name] for c in members], dtype=float)
            grid = np.linspace(float(levels[0]), float(levels[-1]), 60)
            middle, *band = source.limits(one, [{**given, name: x} for x in grid.tolist()])
            ax.fill_between(grid, *band, color=shade, alpha=0.18, linewidth=0)
            ax.plot(grid, middle, **look)
        else:
            step = 0.7 / len(series)
            grid = np.arange(len(levels), dtype=float) + step * (k - (len(series) - 1) / 2)
            places = grid[[levels.index(cultures[c][name]) for c in members]] + step / 4
            conditions = cultures if name == CULTURE else [{**given, name: x} for x in levels]
            middle, *band = source.limits(one, [x for x in conditions if x[name] in had])
            upper = np.where(np.isinf(band[1]), middle, band[1])
            ax.vlines(grid, band[0], upper, color=shade, linewidth=1.5)
            ax.plot(grid, middle, "s", markersize=5 if len(levels) < 20 else 2, **look)
        if (endless := np.isinf(band[1])).any():
            edge: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "gid": _ENDLESS}
            ax.plot(grid[endless], np.full(endless.sum(), 0.97), "^", color=shade, **edge)
        ax.plot(places, values[members], "o", color=shade, mfc="none", markersize=4, alpha=0.7)
    if name not in attributes.covariates:
        _name_levels(ax, levels)
    title = f"at {describe(held)}" if held and name != CULTURE else ""
    style.label(ax, name, style.folded(str(one.row.label)), title)
    if len(series) > 1:
        style.legend(ax)
    return words if np.isfinite(values).any() else ""


def _name_levels(ax: Axes, levels: list[Value]) -> None:
    names = [style.plain(style.folded(level_name(level), 14)) for level in levels]
    places = range(0, len(names), 1 if len(names) <= _MOST_NAMES else len(names) // 12)
    crowded = sum(len(names[k]) + 2 for k in places) > 40
    slant: dict[str, Any] = {"rotation": 90, "fontsize": "small"} if crowded else {}
    ax.set_xticks(places, [names[k] for k in places], **slant)
    ax.set_xlim(-0.6, len(names) - 0.4)
