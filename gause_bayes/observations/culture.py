"""One culture's rows of readings."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from gause_bayes.base.arrays import Bools, Floats
from gause_bayes.observations.attributes import CULTURE, Condition

#: The arrays that have an entry for each row.
_BY_ROW = ("times", "values", "totals", "sd", "fraction")


@dataclass(frozen=True, eq=False)
class Culture:
    """One run of the system.

    Rows are put in order of time, and a repeated time is a replicate. Empty rows are dropped. A
    species that is blank or zero throughout, and not ``declared``, is absent: its column is NaN.
    """

    name: str
    times: Floats  #: (rows,)
    values: Floats  #: (rows, species): NaN where there is no count
    attributes: Condition = field(default_factory=dict)  #: how it was kept
    totals: Floats | None = None  #: (rows,): the sum of all that are present, or NaN
    declared: Bools | None = None  #: (species,): those said to be present, counted or not
    sd: Floats | None = None  #: (rows, species + 1): known errors or NaN; the totals' come last
    fraction: Floats | None = None  #: the same for the share that was counted, which is never NaN

    def __post_init__(self) -> None:
        given = {name: getattr(self, name) for name in _BY_ROW}
        arrays = {k: np.array(x, dtype=float, order="C") for k, x in given.items() if x is not None}
        times, values = arrays["times"], arrays["values"]
        # NumPy is far quicker along the long axis, so the masks have a row for each species.
        gaps, zeros = np.isnan(values).T.copy(), (values == 0).T.copy()
        absent = (gaps | zeros).all(axis=1)
        if self.declared is not None:
            object.__setattr__(self, "declared", np.array(self.declared, dtype=bool))
            absent &= ~np.asarray(self.declared)
        values[:, absent] = np.nan
        counted = ~gaps[~absent].all(axis=0)
        if self.totals is not None:
            counted |= ~np.isnan(arrays["totals"])
        if not (counted.all() and (times[1:] >= times[:-1]).all()):
            rows = np.flatnonzero(counted)[np.argsort(times[counted], kind="stable")]
            arrays = {name: array[rows] for name, array in arrays.items()}
        for name, array in arrays.items():
            array.flags.writeable = False
            object.__setattr__(self, name, array)

    @property
    def condition(self) -> Condition:
        """The culture's attributes, with its name as one more."""
        return {**self.attributes, CULTURE: self.name}

    @cached_property
    def counted(self) -> Bools:
        """Which species have any count, ``(species,)``."""
        counted = np.asarray(~np.isnan(self.values).T.copy().all(axis=1))
        counted.flags.writeable = False
        return counted

    @property
    def present(self) -> Bools:
        """Which species the culture holds, ``(species,)``."""
        return self.counted.copy() if self.declared is None else self.counted | self.declared

    @property
    def readings(self) -> Floats:
        """The values, and then the totals: ``(rows, species + 1)``."""
        totals = np.full(len(self.times), np.nan) if self.totals is None else self.totals
        return np.column_stack([self.values, totals])

    def means(self, column: int) -> tuple[Floats, Floats]:
        """The distinct times at which a column of ``readings`` was read, and its mean at each."""
        values = (self.values if column < self.values.shape[1] else self.readings)[:, column]
        return means_by_time(self.times, values)

    def keeping(self, species: Sequence[int], relative: bool) -> "Culture":
        """This culture with only some of its species.

        A total that includes others is cut to the share that is kept, or else left out.
        """
        kept, totals = list(species), self.totals
        sd = None if self.sd is None else self.sd[:, [*kept, -1]]
        values = self.values[:, kept]
        if totals is not None and self.present[kept].sum() < self.present.sum():
            uncounted = np.delete(self.present & ~self.counted, kept).any()
            share = self._share(kept) if relative and not uncounted else np.nan
            totals = totals * share
            if sd is not None:
                sd[:, -1] *= np.where(share > 0, share, np.nan)
        if relative:
            values[np.nansum(values, axis=1) == 0] = np.nan
        return replace(
            self,
            values=values,
            totals=totals,
            declared=None if self.declared is None else self.declared[kept],
            sd=sd,
            fraction=None if self.fraction is None else self.fraction[:, [*kept, -1]],
        )

    def during(self, first: float, last: float) -> "Culture":
        """This culture with only the rows from the time ``first`` to ``last``."""
        rows = (first <= self.times) & (self.times <= last)
        arrays = {name: getattr(self, name) for name in _BY_ROW}
        return replace(self, **{name: x[rows] for name, x in arrays.items() if x is not None})

    def among(self, places: Sequence[int], species: int) -> "Culture":
        """This culture with its species at these ``places`` among more ``species``."""

        def spread(array: Any, rest: float, totals: int = 0) -> Any:
            if array is None:
                return None
            wider = np.full((*array.shape[:-1], species + totals), rest)
            wider[..., [*places, *[species] * totals]] = array
            return wider

        return replace(
            self,
            values=spread(self.values, np.nan),
            declared=spread(self.declared, False),
            sd=spread(self.sd, np.nan, totals=1),
            fraction=spread(self.fraction, 1.0, totals=1),
        )

    def _share(self, species: list[int]) -> Floats:
        """The share of these species in the samples at each row's time; NaN if there is none."""
        place = np.unique(self.times, return_inverse=True)[1]
        part, whole = (
            np.bincount(place, np.nansum(values, axis=1))
            for values in (self.values[:, species], self.values)
        )
        with np.errstate(invalid="ignore"):
            return np.asarray((part / whole)[place])


def means_by_time(times: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The distinct times that have a value which is not NaN, and the mean at each."""
    seen = ~np.isnan(values)
    distinct, place = np.unique(times[seen], return_inverse=True)
    return distinct, np.bincount(place, values[seen]) / np.bincount(place)
