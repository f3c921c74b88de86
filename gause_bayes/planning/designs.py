"""An experiment that has not been run, as the user describes it."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gause_bayes.base.arrays import BySpecies, Floats, ascending, finite_array
from gause_bayes.base.checks import whole
from gause_bayes.base.errors import DataError, counted
from gause_bayes.model.events import Perturbation
from gause_bayes.observations.attributes import CULTURE, describe
from gause_bayes.prediction.removals import Transfers
from gause_bayes.prediction.simulating.observers import by_culture
from gause_bayes.prediction.trajectories import check_times


class Setup(NamedTuple):
    """One culture of a design."""

    N0: BySpecies
    times: Floats
    attributes: dict[str, Any]
    like: str | None

    def __str__(self) -> str:
        amounts = dict(self.N0) if isinstance(self.N0, Mapping | pd.Series) else None
        start = str(self.N0) if amounts is None else describe(amounts).replace(", ", " with ")
        kept = [f"kept like {self.like}"] * bool(self.like) + [describe(self.attributes)]
        when = f"{counted(len(self.times), 'time')} from {self.times[0]:g} to {self.times[-1]:g}"
        return ", ".join(filter(None, [start, *kept, f"counted {when}"]))


@dataclass(frozen=True, eq=False)
class Design:
    """An experiment that might be run next, for a posterior's ``plan``.

    Parameters
    ----------
    N0 : array, mapping or DataFrame
        As in :func:`simulate`: one culture's abundances at its start, or those of several.
    times : array or mapping
        When to count, on the clock of the data: the same for all, or by culture. ``N0`` applies
        at the first, or at the model's ``start`` if that is earlier.
    replicates : int
        How often each culture is run.
    attributes : mapping or DataFrame, optional
        Treatments and covariates: the same for all, or by culture.
    like : str or mapping, optional
        A culture of the data whose treatments, protocol and pulses are repeated: the same for
        all, or by culture. Without it there are no pulses.
    transfers, dilution, perturbations : optional
        As in :class:`Model`, in place of the fit's; ``[]`` and 0 mean none. The fit's own
        transfers go on at the same pace, if the design outlasts them.

    Examples
    --------
    >>> invade = gb.Design({"aurelia": 5, "caudatum": 200}, range(15), replicates=3)
    >>> warm = gb.Design({"sparse": [10], "dense": [200]}, range(9), attributes={"heat": 25})
    """

    N0: BySpecies | Mapping[str, BySpecies] | pd.DataFrame
    times: ArrayLike | Mapping[str, ArrayLike]
    replicates: int = 1
    _: KW_ONLY
    attributes: pd.DataFrame | Mapping[str, Any] | None = None
    like: str | Mapping[str, str] | None = None
    transfers: Transfers = None
    dilution: float | None = None
    perturbations: Sequence[Perturbation] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "replicates", whole(self.replicates, "replicates"))
        setups_of(self)

    def __str__(self) -> str:
        cultures = "; ".join(map(str, setups_of(self)))
        return f"{counted(self.replicates, 'replicate')} of: {cultures}"


def setups_of(design: Design) -> list[Setup]:
    """The cultures of one replicate, checked as far as that can be done without a fit."""
    starts = _starts(design.N0)
    times = by_culture(design.times, list(starts), "times")
    attributes = _attributes(design.attributes, list(starts))
    like = by_culture(design.like, list(starts), "like")
    return [Setup(N0, _times(times[c]), attributes[c], like[c]) for c, N0 in starts.items()]


def _starts(N0: Any) -> dict[str, Any]:
    rows: list[tuple[Any, Any]] = [(1, N0)]
    if isinstance(N0, pd.DataFrame):
        rows = list(N0.iterrows())
    elif isinstance(N0, Mapping):
        rows = rows if all(map(np.isscalar, N0.values())) else list(N0.items())
    elif np.iterable(N0) and not all(map(np.isscalar, N0)):
        rows = [(f"culture_{k}", start) for k, start in enumerate(N0, 1)]
    starts = {str(name): start for name, start in rows}
    if not starts or len(starts) < len(rows):
        raise DataError("N0 needs one start for each culture, and a different name for each.")
    return starts


def _times(times: Any) -> Floats:
    check_times(times, 1)
    if times is None or not (array := finite_array(times, "times")).ndim or not array.size:
        raise DataError(f"times is {times!r}. List the times of the counts, as in range(15).")
    return ascending(array)


def _attributes(given: Any, cultures: list[str]) -> dict[str, dict[str, Any]]:
    if isinstance(given, pd.DataFrame):
        given = dict((given.set_index(CULTURE) if CULTURE in given else given).iterrows())
    if given is None or (isinstance(given, Mapping) and all(map(np.isscalar, given.values()))):
        given = dict.fromkeys(cultures, given or {})
    rows = by_culture(given, cultures, "attributes")
    if not all(isinstance(row, Mapping | pd.Series) for row in rows.values()):
        raise DataError("Give attributes as in {'treatment': 'warm'}, or those by culture.")
    return {name: dict(row) for name, row in rows.items()}
