"""Validated, read-only counts: the input of every estimator."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gause_bayes.base.arrays import Bools, Floats, positions
from gause_bayes.base.errors import DataError, counted, some_of
from gause_bayes.base.findings import Finding
from gause_bayes.base.spelling import printed
from gause_bayes.observations.attributes import (
    CULTURE,
    Value,
    find_level,
    levels_of,
    unknown_attribute,
)
from gause_bayes.observations.culture import Culture
from gause_bayes.observations.series import Scale

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The name of the culture when a table has only one.
ONLY_CULTURE = "all"
#: What the totals go by, where a species would have its name.
TOTAL = "total"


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
    relative : bool
        Whether a sample's values are shares or reads, and not abundances.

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
    relative: bool = False
    #: The levels of each attribute that was a Categorical or an R factor, the baseline first.
    orders: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not self.series or not (self.species or has_totals(self)):
            raise DataError("There are no counts above zero. Check the columns that were chosen.")
        for what, names in (("species", columns_of(self)), ("cultures", self.cultures)):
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
        if not culture.present.any():
            raise DataError(
                f"There is a total{where}, but no species is present. Say who lives there with "
                "present=, or remove those rows."
            )
        for what, values, bad, remedy in _faults(culture):
            if bad.any():
                row, column = np.argwhere(bad)[0]
                name = (*self.species, TOTAL)[column]
                place = f"of {name!r} at time {culture.times[row]:g}{where}"
                raise DataError(f"{what.format(place, values[row, column])}. {remedy}.")
        if self.relative:
            sampled = ~np.isnan(culture.values).all(axis=1)
            for time in culture.times[sampled & (np.nansum(culture.values, axis=1) == 0)]:
                raise DataError(
                    f"The sample at time {time:g}{where} has no reads, so it has no shares. "
                    "Remove it, or leave its cells blank."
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
        *,
        times: tuple[float | None, float | None] | None = None,
        **attributes: Any,
    ) -> "Observations":
        """Keep these cultures and species, in the order given. What is left empty is dropped.

        ``times`` is the first and the last time to keep, either of which may be None. A species
        with no count above zero in that window is then absent, as if only those rows had been read.
        Other keywords choose cultures by an attribute: a value, a list of values, or a test.
        A total that includes a species which is dropped is cut to the share of the rest, if the
        data are shares, and is otherwise left out.

        Examples
        --------
        >>> data.select(medium="oat", temperature=lambda t: t < 32)  # doctest: +SKIP
        >>> data.select(times=(0, 16))  # doctest: +SKIP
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
        if times is not None:
            chosen = _during(chosen, times)
        columns = [i for i in columns if any(culture.present[i] for culture in chosen)]
        series = [culture.keeping(columns, self.relative) for culture in chosen]
        notes = list(self.notes)
        if any(_total_changed(*pair) for pair in zip(chosen, series, strict=True)):
            fate = "were cut to the share of the rest" if self.relative else "are left out"
            code = "totals_cut" if self.relative else "totals_dropped"
            notes.append(Finding(code, f"Totals that included other species {fate}."))
        return replace(
            self,
            species=tuple(self.species[i] for i in columns),
            palette=self.palette or self.species,
            series=tuple(c for c in series if len(c.times) and c.present.any()),
            notes=tuple(dict.fromkeys(notes)),
        )

    def to_frame(self) -> pd.DataFrame:
        """A long table, ``culture, time, species, abundance``, with one row for each count.

        A total has the species ``total``. Known errors add ``sd``, and sampled shares ``fraction``.
        """
        sizes = [len(culture.times) for culture in self.series]
        values = all_readings(self)
        rows, columns = np.nonzero(~np.isnan(values))
        frame = {
            "culture": np.repeat(np.array(self.cultures, dtype=object), sizes)[rows],
            "time": np.concatenate([culture.times for culture in self.series])[rows],
            "species": np.array(columns_of(self), dtype=object)[columns],
            "abundance": values[rows, columns],
        }
        for name, extra in (("sd", all_errors(self)), ("fraction", all_fractions(self))):
            if extra is not None:
                frame[name] = extra[rows, columns]
        return pd.DataFrame(frame)

    def plot(self, ax: Any = None, *, log: bool | None = None) -> "Figure":
        """Draw the counts, a panel for each culture, on ``ax`` (one axes a culture) if given.

        ``log`` says whether the axis of abundance is logarithmic. By default the counts decide.
        """
        from gause_bayes.observations.plotting import plot_readings

        return plot_readings(scale_of(self), ax, log)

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
        if measured := _measured_as(self):
            lines.append(f"  measured: {'; '.join(measured)}")
        if names := attribute_names(self):
            lines.append(f"  attributes: {some_of(names, 12)}")
        return "\n".join([*lines, *(f"  - {note}" for note in self.notes)])

    __str__ = printed


def _faults(culture: Culture) -> Iterator[tuple[str, Floats, Bools, str]]:
    """Yield each possible fault's message, its array, the cells that have it, and its remedy."""
    values = culture.values if culture.totals is None else culture.readings
    remedy = "Correct it, or leave it blank if it is missing"
    yield "The count {} is infinite ({:g})", values, np.isinf(values), remedy
    yield "The count {} is negative ({:g})", values, values < 0, remedy
    if (sd := culture.sd) is not None:
        bad = ~np.isnan(culture.readings) & ((sd <= 0) | np.isinf(sd))
        yield "The sd {} is {:g}", sd, bad, "Give a number above 0, or leave it blank if unknown"
    if (share := culture.fraction) is not None:
        bad = ~np.isnan(culture.readings) & ~((share > 0) & (share <= 1))
        yield "The counted fraction {} is {:g}", share, bad, "Give one above 0, and at most 1"


def _during(cultures: list[Culture], times: Any) -> list[Culture]:
    """The cultures that have readings within a window of time, cut to it."""
    try:
        first, last = times
        window = -np.inf if first is None else float(first), np.inf if last is None else float(last)
    except (TypeError, ValueError):
        raise DataError(
            f"times is {times!r:.60}. Give the first and the last time to keep, as in (0, 16)."
        ) from None
    if not (kept := [part for c in cultures if len((part := c.during(*window)).times)]):
        start, end = min(c.times[0] for c in cultures), max(c.times[-1] for c in cultures)
        raise DataError(
            f"There are no counts above zero from time {window[0]:g} to {window[1]:g}. Give times= "
            f"a window within {start:g} to {end:g}."
        )
    return kept


def _total_changed(before: Culture, after: Culture) -> bool:
    had_totals = before.totals is not None and not np.isnan(before.totals).all()
    return had_totals and 0 < after.present.sum() < before.present.sum()


def _measured_as(data: Observations) -> list[str]:
    """Phrases for the ways in which the readings are not plain counts."""
    unseen = np.zeros(len(data.species), dtype=bool)
    for culture in data.series:
        if culture.declared is not None:
            unseen |= culture.declared & ~(culture.values > 0).any(axis=0)
    names = [name for name, hidden in zip(data.species, unseen, strict=True) if hidden]
    traits = {
        "as shares": data.relative,
        "with totals": has_totals(data),
        "with known errors": all_errors(data) is not None,
        "with a counted fraction for each row": all_fractions(data) is not None,
        f"with {some_of(names)} unseen in some culture that holds it": bool(names),
    }
    return [text for text, holds in traits.items() if holds]


def attribute_names(data: Observations) -> list[str]:
    """The names of the attributes that any culture has."""
    return list(dict.fromkeys(name for culture in data.series for name in culture.attributes))


def attribute_levels(data: Observations, name: str) -> list[Value]:
    """The distinct values of an attribute, in order."""
    if name == CULTURE:
        return list(data.cultures)
    if name not in attribute_names(data):
        raise unknown_attribute(name, attribute_names(data))
    values = (c.attributes[name] for c in data.series if name in c.attributes)
    return levels_of(values, data.orders.get(name, ()))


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


def has_totals(data: Observations) -> bool:
    """Whether the total of any culture was read."""
    return any(c.totals is not None and not np.isnan(c.totals).all() for c in data.series)


def columns_of(data: Observations) -> tuple[str, ...]:
    """The names of the columns: each species, and then the total if any was read."""
    return (*data.species, TOTAL) if has_totals(data) else data.species


def all_readings(data: Observations) -> Floats:
    """The cultures' values and any totals, one below the other: ``(rows, columns)``."""
    if not has_totals(data):
        return all_counts(data)
    return np.concatenate([culture.readings for culture in data.series])


def all_errors(data: Observations) -> Floats | None:
    """The known error of each reading, or NaN; None if no culture has any."""
    return _stacked(data, [culture.sd for culture in data.series], np.nan)


def all_fractions(data: Observations) -> Floats | None:
    """The share that was counted for each reading; None if no culture has any."""
    return _stacked(data, [culture.fraction for culture in data.series], 1.0)


def _stacked(data: Observations, arrays: list[Floats | None], default: float) -> Floats | None:
    if all(array is None for array in arrays):
        return None
    width = len(columns_of(data))
    return np.concatenate(
        [
            np.full((len(culture.times), width), default) if array is None else array[:, :width]
            for culture, array in zip(data.series, arrays, strict=True)
        ]
    )


def is_direct(data: Observations) -> bool:
    """Whether every species that is present was counted as itself, all in the same way."""
    return not _measured_as(data)


def colours_of(*tables: Observations) -> dict[str, int]:
    """Each species' place in the figures' colours and markers, which ``select`` leaves alone."""
    order = list(dict.fromkeys(name for data in tables for name in (*data.palette, *data.species)))
    return {name: order.index(name) for data in tables for name in data.species}


def scale_of(data: Observations, fraction: float = 1.0, blank: Floats | None = None) -> Scale:
    """The scale on which figures draw the data, given a model's sampled fraction and blanks."""
    named, columns, places = data.cultures != (ONLY_CULTURE,), columns_of(data), colours_of(data)
    return Scale(
        data.series, columns, places, data.time_name, named, data.relative, fraction, blank
    )
