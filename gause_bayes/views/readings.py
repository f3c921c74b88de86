"""Readings as every figure of time draws them: on one scale with the curves."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from gause_bayes.base.arrays import Bools, Floats
from gause_bayes.base.errors import some_of
from gause_bayes.observations.core import TOTAL, Culture, Observations, colours_of, columns_of
from gause_bayes.problem.apparent import bridged
from gause_bayes.views import style

SHARE = "share"
_FITTED = "shares × their fitted sum"
SOME_FITTED = f"some {_FITTED}"


class Look(NamedTuple):
    """How a species, or the total, is drawn."""

    name: str
    colour: str
    marker: str

    def key(self, line: Any = "-", marked: bool = True) -> Line2D:
        """Its entry in a legend."""
        marker, label = self.marker if marked else "", style.plain(self.name)
        return Line2D([], [], color=self.colour, marker=marker, linestyle=line, label=label)


TOTAL_LOOK = Look(TOTAL, "#444444", "x")


def looks_of(data: Observations, places: dict[str, int] | None = None) -> list[Look]:
    """One for each column of readings."""
    places = colours_of(data) if places is None else places
    looks = [Look(x, style.colour(places[x]), style.marker(places[x])) for x in data.species]
    return looks + [TOTAL_LOOK] * (len(columns_of(data)) - len(looks))


@dataclass(frozen=True, eq=False)
class Points:
    """One culture's readings. The columns are its data's: the species, and any total."""

    name: str
    times: Floats  #: (rows,)
    values: Floats  #: (rows, columns): NaN where nothing was read
    present: Bools  #: (species,)
    errors: Floats | None = None  #: (rows, columns): those that are known, or NaN
    remark: str = ""  #: on a scale that is not that of the other cultures

    @cached_property
    def read(self) -> Bools:
        """The columns that have any point."""
        return np.asarray(~np.isnan(self.values).all(axis=0))

    @cached_property
    def drawn(self) -> list[int]:
        """The columns that have a curve. The total is first, to lie under a lone species."""
        n = len(self.present)
        return [
            *(n + np.flatnonzero(self.read[n:])).tolist(),
            *np.flatnonzero(self.present).tolist(),
        ]

    def unblanked(self, curves: Floats, blank: Floats | None) -> Floats:
        """``(..., columns)`` with the blank taken back out of those that are not read here."""
        return curves if blank is None else curves - blank * ~self.read


@dataclass(frozen=True, eq=False)
class Scale:
    """Counts are over their rows' own fractions, and keep their blank. Shares are times totals."""

    data: Observations
    fraction: float = 1.0  #: the model's sampled fraction
    blank: Floats | None = None  #: (columns,)

    @cached_property
    def looks(self) -> list[Look]:
        return looks_of(self.data)

    @cached_property
    def only_shares(self) -> bool:
        return self.data.relative and len(self.looks) == len(self.data.species)

    @cached_property
    def own_fractions(self) -> bool:
        return any(c.fraction is not None and (c.fraction != 1).any() for c in self.data.series)

    @cached_property
    def own_errors(self) -> bool:
        return any(c.sd is not None and np.isfinite(c.sd).any() for c in self.data.series)

    @property
    def new_reading(self) -> str:
        """What a band for new counts is of, where the rows differ in their precision."""
        if self.data.relative:
            return "a new sample"
        if self.own_fractions:
            return "a new count at a fraction of 1"
        return "a new count of median error" if self.own_errors else "a new count"

    def unit(self, plain: str, new: bool = False) -> str:
        """The axis's label: ``plain`` for plain counts. A ``new`` culture has no fractions."""
        if self.only_shares:
            return SHARE
        if self.data.relative:
            return "share × total"
        if divided := self.own_fractions and not new:
            plain = "count ÷ its row's fraction"
        elif self.blank is not None:
            plain = "reading"
        if self.fraction != 1:
            part = f"in {100 * self.fraction:.3g}% of the culture"
            plain = f"{plain}, {part}" if divided else f"count {part}"
        return plain if self.blank is None else f"{plain}, with the blank"

    def points(self, culture: Culture, grid: Floats | None = None, curve: Any = None) -> Points:
        """``curve (grid, columns)``, on this scale, gives a sample the total that it lacks."""
        width, n, remark = len(self.looks), len(self.data.species), ""
        values = self.rescaled(culture, culture.readings[:, :width])
        errors = None if culture.sd is None else culture.sd[:, :width]
        if errors is not None and culture.fraction is not None:
            errors = errors / culture.fraction[:, :width]
        if self.data.relative:
            sums, remark = self.sums(culture, grid, curve)
            values[:, :n] *= sums[:, None]
        return Points(culture.name, culture.times, values, culture.present, errors, remark)

    def rescaled(self, culture: Culture, readings: Floats) -> Floats:
        """``(..., rows, columns)`` as if whole rows had been counted, with samples as shares."""
        found, n = readings.copy(), len(self.data.species)
        if culture.fraction is not None:
            blank = 0.0 if self.blank is None else self.blank
            found = (found - blank) / culture.fraction[:, : found.shape[-1]] + blank
        if self.data.relative:
            with np.errstate(invalid="ignore"):
                found[..., :n] = readings[..., :n] / np.nansum(culture.values, axis=1)[:, None]
        return found

    def sums(self, culture: Culture, grid: Floats | None, curve: Any) -> tuple[Floats, str]:
        """What the shares of each row are drawn as shares of, and a remark if that is unusual."""
        times, n, sampled = culture.times, len(self.data.species), ~np.isnan(culture.values)
        sums, known = np.ones(len(times)), np.full(len(times), self.only_shares)
        if not self.only_shares:
            totals = self.rescaled(culture, culture.readings)[:, n]
            totals = np.maximum(totals - (0.0 if self.blank is None else self.blank[n]), 0)
            sums, known = bridged(times, times, totals, 1.0), np.isin(times, times[totals >= 0])
        if grid is None:
            return sums, "" if known.any() else "shares, with no total"
        # A total says nothing of a sample that leaves out some of those who are there.
        known &= (sampled == culture.present).all(axis=1)
        known |= ~sampled.any(axis=1)
        fitted = np.transpose([np.interp(times, grid, own) for own in curve.T[:n]])
        remark = "" if known.all() else SOME_FITTED if known[sampled.any(axis=1)].any() else _FITTED
        return np.where(known, sums, np.sum(fitted, axis=1, where=sampled)), remark


def titled(name: str, remark: str) -> str:
    """A panel's title."""
    return f"{name} ({remark})" if name and remark else name or remark


def uncounted(looks: list[Look], culture: Points) -> str:
    """Who lives in a mixture and has no points, in a few words."""
    names = [looks[i].name for i in culture.drawn if not culture.read[i]]
    return f"not counted: {some_of(names, 3)}" if names and culture.present.sum() > 1 else ""


def draw_errors(ax: Axes, points: Points, i: int, colour: str, floor: float = 0.0) -> None:
    """A bar of one known error on either side of each point that has one."""
    if (
        points.errors is not None
        and (has := np.isfinite(points.errors + points.values)[:, i]).any()
    ):
        values, errors = points.values[has, i], points.errors[has, i]
        ends = np.maximum([values - errors, values + errors], floor)
        ax.vlines(points.times[has], *ends, color=colour, linewidth=0.8, zorder=2.5, gid="errors")


def error_keys(cultures: list[Points]) -> list[Line2D]:
    """An entry for the bars, if there are any."""
    if not any(x.errors is not None and np.isfinite(x.errors + x.values).any() for x in cultures):
        return []
    look: dict[str, Any] = {"color": style.GREY, "linestyle": "none", "markersize": 10}
    return [Line2D([], [], marker="|", label="± known error", **look)]


def column_keys(looks: list[Look], cultures: list[Points], line: str = "-") -> list[Line2D]:
    """An entry for each column. One that has no point in any panel has no marker, and says so."""
    read, drawn = np.any([x.read for x in cultures], axis=0), {i for x in cultures for i in x.drawn}
    return [
        look._replace(name=f"{look.name} (not counted)").key(marked=False)
        if i in drawn and not read[i]
        else look.key(line)
        for i, look in enumerate(looks)
    ]
