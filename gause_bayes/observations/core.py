"""Validated, read-only counts: the input of every estimator."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gause_bayes.base.arrays import Bools, Floats, positions
from gause_bayes.base.errors import DataError, counted, some_of
from gause_bayes.observations.attributes import (
    CULTURE,
    Condition,
    Value,
    find_level,
    levels_of,
    unknown_attribute,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The name of the culture when a table has only one.
ONLY_CULTURE = "all"


@dataclass(frozen=True, eq=False)
class Culture:
    """One run of the system.

    ``times`` is ``(rows,)`` and ``values`` is ``(rows, species)``, with NaN where there is no
    count. Rows are put in order of time, and a repeated time is a replicate count. A species that
    is blank or zero throughout is absent: its column becomes NaN. Empty rows are dropped.
    ``attributes`` say how it was kept.
    """

    name: str
    times: Floats
    values: Floats
    attributes: Condition = field(default_factory=dict)

    def __post_init__(self) -> None:
        times, values = (
            np.array(self.times, dtype=float),
            np.array(self.values, dtype=float, order="C"),
        )
        # NumPy is far quicker along the long axis, so the masks have a row for each species.
        gaps, zeros = np.isnan(values).T.copy(), (values == 0).T.copy()
        absent = (gaps | zeros).all(axis=1)
        values[:, absent] = np.nan
        counted = ~gaps[~absent].all(axis=0)
        if not (counted.all() and (times[1:] >= times[:-1]).all()):
            rows = np.flatnonzero(counted)[np.argsort(times[counted], kind="stable")]
            times, values = times[rows], values[rows]
        for name, array in (("times", times), ("values", values)):
            array.flags.writeable = False
            object.__setattr__(self, name, array)

    @property
    def condition(self) -> Condition:
        """Its attributes, and its name as one more."""
        return {**self.attributes, CULTURE: self.name}

    @property
    def present(self) -> Bools:
        """Which species the culture holds, ``(species,)``."""
        return np.asarray(~np.isnan(self.values).T.copy().all(axis=1))

    def means(self, species: int) -> tuple[Floats, Floats]:
        """The distinct times at which a species was counted, and its mean count at each."""
        seen = ~np.isnan(self.values[:, species])
        times, place = np.unique(self.times[seen], return_inverse=True)
        return times, np.bincount(place, self.values[seen, species]) / np.bincount(place)


@dataclass(frozen=True, eq=False, repr=False)
class Observations:
    """Counts of species over time, in one or more cultures. Made by :func:`gause_bayes.read`.

    Attributes
    ----------
    species, cultures : tuple of str
        The names, in the order of the table.
    time_name : str
        The label of the time axis.
    attributes : DataFrame
        A row for each culture, with its treatments and covariates.
    notes : tuple of str
        What the reader inferred and what it left out.

    Examples
    --------
    >>> data = gb.datasets.load("paramecium")
    >>> data.select(cultures="mixed").to_frame()
    """

    species: tuple[str, ...]
    series: tuple[Culture, ...]
    time_name: str = "time"
    notes: tuple[str, ...] = ()
    palette: tuple[str, ...] = ()  #: the species before any ``select``, in the order of the colours

    def __post_init__(self) -> None:
        if not self.species or not self.series:
            raise DataError("There are no counts above zero. Check the columns that were chosen.")
        for what, names in (("species", self.species), ("cultures", self.cultures)):
            if len(set(names)) < len(names):
                raise DataError(f"Two {what} share a name in {list(names)}. Rename one.")
        for culture in self.series:
            self._check(culture)
        seen = np.any([culture.present for culture in self.series], axis=0)
        if not seen.all():
            name = self.species[int(np.argmin(seen))]
            raise DataError(f"{name!r} is blank or zero everywhere. Leave it out with species=.")

    def _check(self, culture: Culture) -> None:
        where = f" in culture {culture.name!r}" if len(self.series) > 1 else ""
        if not len(culture.times):
            raise DataError(f"There are no counts above zero{where}. Remove those rows.")
        if not np.isfinite(culture.times).all():
            raise DataError(f"A time is missing or infinite{where}. Correct or remove that row.")
        for bad, what in ((np.isinf(culture.values), "infinite"), (culture.values < 0, "negative")):
            if bad.any():
                row, column = np.argwhere(bad)[0]
                raise DataError(
                    f"The count of {self.species[column]!r} at time {culture.times[row]:g}{where} "
                    f"is {what} ({culture.values[row, column]:g}). Correct it, or leave it blank "
                    "if it is missing."
                )

    @property
    def cultures(self) -> tuple[str, ...]:
        """The names of the cultures."""
        return tuple(culture.name for culture in self.series)

    @property
    def attributes(self) -> pd.DataFrame:
        """The cultures' treatments and covariates, a row for each. A missing one is NaN."""
        rows = [dict(culture.attributes) for culture in self.series]
        table = pd.DataFrame(rows, pd.Index(self.cultures, name=CULTURE), attribute_names(self))
        numbers = table.select_dtypes("number")
        whole = ((numbers % 1 == 0) & (numbers.abs() < 2**53)).all()
        return table.astype(dict.fromkeys(numbers.columns[whole], int))

    def select(
        self,
        cultures: str | Sequence[str] | None = None,
        species: str | Sequence[str] | None = None,
        **attributes: Any,
    ) -> "Observations":
        """Keep these cultures and species, in the order given. What is left empty is dropped.

        Other keywords choose cultures by an attribute: a value, a list of values, or a test.

        Examples
        --------
        >>> data.select(medium="oat", temperature=lambda t: t < 32)  # doctest: +SKIP
        """
        columns = positions(species, self.species, "species")
        chosen = [self.series[c] for c in positions(cultures, self.cultures, "culture")]
        for name, wanted in attributes.items():
            having = _having(self, name, wanted)
            if not (chosen := [culture for culture in chosen if culture.name in having]):
                raise DataError(
                    f"No culture is left after choosing by {', '.join(attributes)}. "
                    "The data's .attributes show which there are."
                )
        columns = [i for i in columns if any(culture.present[i] for culture in chosen)]
        series = [replace(culture, values=culture.values[:, columns]) for culture in chosen]
        return replace(
            self,
            species=tuple(self.species[i] for i in columns),
            palette=self.palette or self.species,
            series=tuple(culture for culture in series if len(culture.times)),
        )

    def to_frame(self) -> pd.DataFrame:
        """A long table, ``culture, time, species, abundance``, with one row for each count."""
        sizes = [len(culture.times) for culture in self.series]
        values = all_counts(self)
        rows, columns = np.nonzero(~np.isnan(values))
        return pd.DataFrame(
            {
                "culture": np.repeat(np.array(self.cultures, dtype=object), sizes)[rows],
                "time": np.concatenate([culture.times for culture in self.series])[rows],
                "species": np.array(self.species, dtype=object)[columns],
                "abundance": values[rows, columns],
            }
        )

    def plot(self, ax: Any = None) -> "Figure":
        """Draw the counts, a panel for each culture, on ``ax`` (one axes a culture) if given."""
        from gause_bayes.views.trajectories import plot_observations

        return plot_observations(self, ax=ax)

    def __repr__(self) -> str:
        frame = self.to_frame()
        lines = [
            f"Observations: {len(frame)} counts of {len(self.species)} species in "
            f"{counted(len(self.series), 'culture')}",
            f"  species:  {some_of(self.species, 12)}",
            f"  time:     {self.time_name}, {frame.time.min():.10g} to {frame.time.max():.10g}",
        ]
        if self.cultures != (ONLY_CULTURE,):
            lines.append(f"  cultures: {some_of(self.cultures, 12)}")
        if names := attribute_names(self):
            lines.append(f"  attributes: {some_of(names, 12)}")
        return "\n".join([*lines, *(f"  - {note}" for note in self.notes)])


def attribute_names(data: Observations) -> list[str]:
    """Those that any culture has."""
    return list(dict.fromkeys(name for culture in data.series for name in culture.attributes))


def attribute_levels(data: Observations, name: str) -> list[Value]:
    """The distinct values of an attribute, in order."""
    if name == CULTURE:
        return list(data.cultures)
    if name not in attribute_names(data):
        raise unknown_attribute(name, attribute_names(data))
    return levels_of(c.attributes[name] for c in data.series if name in c.attributes)


def _having(data: Observations, name: str, wanted: Any) -> set[str]:
    """The cultures whose attribute is the ``wanted`` value, is among them, or passes that test."""
    levels = attribute_levels(data, name)
    if callable(wanted):
        kept = [level for level in levels if wanted(level)]
    else:
        several = isinstance(wanted, Iterable) and not isinstance(wanted, str)
        kept = [find_level(name, one, levels) for one in (wanted if several else [wanted])]
    return {culture.name for culture in data.series if culture.condition.get(name) in kept}


def all_counts(data: Observations) -> Floats:
    """The cultures' values, one below the other: ``(rows, species)``."""
    return np.concatenate([culture.values for culture in data.series])


def colours_of(*tables: Observations) -> dict[str, int]:
    """Each species' place in the figures' colours and markers, which ``select`` leaves alone."""
    order = list(dict.fromkeys(name for data in tables for name in (*data.palette, *data.species)))
    return {name: order.index(name) for data in tables for name in data.species}
