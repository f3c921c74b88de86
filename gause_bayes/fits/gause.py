"""Gause's estimators: r and K from the slopes of monocultures, then competition from mixtures."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from gause_bayes.base.arrays import Floats, Ints
from gause_bayes.base.errors import DataError, some_of
from gause_bayes.base.labels import label
from gause_bayes.classical.differences import slopes
from gause_bayes.classical.linear import Line, first_counts, linear_fit, linear_rows
from gause_bayes.classical.linearised import LinearisedFit, model_terms, square_root
from gause_bayes.fits.least_squares import fit_least_squares
from gause_bayes.model.model import Model
from gause_bayes.observations.core import Observations
from gause_bayes.problem.parameters import Parameters
from gause_bayes.problem.problem import as_observations
from gause_bayes.problem.scaling import mean_series

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_GROWTH = {
    "parabola": "a parabola of slope against N",
    "line": "a line of slope/N against N",
    "least_squares": "least squares on the curves",
}
#: The standard error of a normal sample's median, over its median deviation and 1/√n.
_MEDIAN_ERROR = 1.2533 * 1.4826


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GauseFit(LinearisedFit):
    """The result of ``gb.gause.parabola``, ``line`` or ``two_stages``.

    Attributes
    ----------
    growth, differences : str
        How ``r`` and ``K``, and the slopes, were found.
    """

    method: ClassVar[str] = "Gause's method"

    growth: str
    differences: str
    point_place: Ints  #: (points, 2): culture and species
    point_values: Floats  #: (points, 4): time, abundance, slope and alpha

    @property
    def by_time(self) -> pd.DataFrame:
        """The working: ``culture, time, species, abundance, slope, alpha``.

        ``alpha`` is the other species' effect on this one, at each time of a mixture.
        """
        frame = pd.DataFrame(self.point_values, columns=["time", "abundance", "slope", "alpha"])
        frame.insert(0, "culture", [self.data.cultures[c] for c in self.point_place[:, 0]])
        frame.insert(2, "species", [self.data.species[i] for i in self.point_place[:, 1]])
        return frame

    def plot_regression(self, prob: float = 0.95, ax: Any = None) -> "Figure":
        """Draw each species' parabola or line and, after two stages, its alpha at each time."""
        from gause_bayes.views.regression import plot_gause

        return plot_gause(self, prob=prob, ax=ax)

    @property
    def _name(self) -> str:
        return f"Gause's {self.growth if self.model.kind == 'logistic' else 'two stages'}"

    def _verdict(self) -> str:
        second = " Each alpha is the median of .by_time." * (self.model.kind != "logistic")
        return (
            f"r and K are from {_GROWTH[self.growth]}, in the monocultures. Slopes are "
            f"{self.differences} differences.{second} Curves start from the first counts."
        )


def parabola(data: Any, *, differences: str = "central") -> GauseFit:
    """``r`` and ``K`` of each species grown alone, from ``dN/dt = r N − (r / K) N²``.

    ``differences`` is as in :func:`slopes`. Cultures of several species are left out.

    Examples
    --------
    >>> gb.gause.parabola(gb.datasets.load("yeast")).community.r.round(2).tolist()
    [0.54]
    """
    fit = _estimate(as_observations(data), "parabola", differences, second_stage=False)
    fit._warn()
    return fit


def line(data: Any, *, differences: str = "central") -> GauseFit:
    """``r`` and ``K`` of each species grown alone, from ``(dN/dt) / N = r − (r / K) N``.

    ``differences`` is as in :func:`slopes`. Cultures of several species are left out.

    Examples
    --------
    >>> gb.gause.line(gb.datasets.load("yeast")).community.r.round(2).tolist()
    [0.53]
    """
    fit = _estimate(as_observations(data), "line", differences, second_stage=False)
    fit._warn()
    return fit


def two_stages(data: Any, *, growth: str = "parabola", differences: str = "central") -> GauseFit:
    """``r`` and ``K`` from two species' monocultures, then competition from their mixture.

    At each time of the mixture, ``α = (K1 − K1 y1′ / (r1 y1) − y1) / y2``, and ``β`` likewise.
    ``.by_time`` has every value. Early ones are wild, so the summary gives their median.

    Parameters
    ----------
    data : Observations
        Two species, each alone in some culture, and together in another.
    growth : {"parabola", "line", "least_squares"}
        The estimator of the first stage.
    differences : {"central", "forward", "backward"}

    Examples
    --------
    >>> fit = gb.gause.two_stages(gb.datasets.load("faking_gause"))
    >>> alphas = fit.by_time.dropna().pivot(index="time", columns="species", values="alpha")
    """
    data = as_observations(data)
    if not isinstance(growth, str) or growth not in _GROWTH:
        raise DataError(f"growth is {growth!r}. Choose from: {', '.join(_GROWTH)}.")
    if len(data.species) != 2 or not any(culture.present.all() for culture in data.series):
        raise DataError(
            "The two stages need two species, each alone and both in a mixture, but the data hold "
            f"{some_of(data.species)} in {some_of(data.cultures)}. Use data.select(...) or "
            "gb.fit_least_squares."
        )
    fit = _estimate(data, growth, differences, second_stage=True)
    fit._warn()
    return fit


def _estimate(data: Observations, growth: str, differences: str, second_stage: bool) -> GauseFit:
    alone = np.array([culture.present.sum() == 1 for culture in data.series])
    grown = np.array([culture.present for culture in data.series])[alone].any(axis=0)
    if not (grown.all() if second_stage else grown.any()):
        raise DataError(
            f"{data.species[int(grown.argmin())]!r} is never grown alone, and Gause takes r and K "
            "from a monoculture. Use gb.fit_least_squares, which needs none."
        )
    monocultures = data.select(np.array(data.cultures)[alone].tolist())
    notes = []
    if not second_stage and not alone.all():
        notes.append(f"Mixtures left out: {some_of(np.array(data.cultures)[~alone].tolist())}.")
        data, alone = monocultures, alone[alone]
    place, points, rivals = _points(data, differences)
    lines, n = [], len(data.species)
    for i, name in enumerate(data.species):
        own = (place[:, 1] == i) & alone[place[:, 0]]
        lines.append(_first_stage(monocultures.select(species=name), growth, *points[own, 1:3].T))
    # Each species' r and a_ii and, after two stages, its a_ij; and the root of their covariance.
    blocks = [(found.coefficients, found.spread) for found in lines]
    doubts, signs = [], {}
    for i, name in enumerate(data.species) if second_stage else ():
        own = (place[:, 1] == i) & (rivals > 0) & (points[:, 1] > 0) & ~np.isnan(points[:, 2])
        if own.sum() < 2:
            raise DataError(
                f"The mixture gives {name!r} a slope at fewer than 2 times with both species "
                "above zero. Add counts, or use gb.fit_least_squares."
            )
        N, slope = points[own, 1:3].T
        points[own, 3], coefficients, root = _second_stage(lines[i], N, slope, rivals[own])
        blocks[i] = coefficients, root
        if (alpha := np.median(points[own, 3])) < 0:
            signs[label("a", name, data.species[1 - i])] = 1
            doubts.append(f"alpha of {name} is {alpha:.3g}: it does better with the other species.")
    model = Model("competition" if second_stage else "logistic", signs=signs)
    terms, width = model_terms(data, model), 2 + second_stage
    rates = [term for term in terms if term.field in ("r", "A")]
    order = [
        width * t.index[0] + (0 if t.field == "r" else 1 + (t.index[0] != t.index[1]))
        for t in rates
    ]
    rest = len(terms) - len(rates)
    values = np.pad(np.concatenate([block[0] for block in blocks])[order], (0, rest))
    spread = np.pad(block_diag(*(block[1] for block in blocks))[order], (0, rest))
    dof = np.pad([float(lines[term.index[0]].dof) for term in rates], (0, rest))
    A = np.zeros((1, n, n))
    for term, value in zip(rates[n:], values[n:], strict=False):
        A[(0, *term.index)] = value
    fit = GauseFit(
        data=data,
        model=model,
        notes=tuple(notes),
        parameters=Parameters(values[None, :n], A, *first_counts(data, model)),
        spread=spread,
        growth=growth,
        differences=differences,
        point_place=place,
        point_values=points,
        **linear_rows(data, model, values, spread, dof, np.zeros(len(terms), dtype=bool)),
    )
    return replace(fit, warnings=tuple(doubts))


def _points(data: Observations, differences: str) -> tuple[Ints, Floats, Floats]:
    """A fit's ``point_place`` and ``point_values``, and the other species' count at each."""
    places, points, rivals = [], [], []
    for c, culture in enumerate(data.series):
        series = {int(i): mean_series(culture, int(i)) for i in np.flatnonzero(culture.present)}
        for i, (times, counts) in series.items():
            other = series.get(1 - i) if len(series) == 2 else None
            blank = np.full(len(times), np.nan)
            rivals.append(np.interp(times, *other, np.nan, np.nan) if other else blank)
            places.append(np.tile([c, i], (len(times), 1)))
            points.append(np.c_[times, counts, slopes(times, counts, differences), blank])
    return np.concatenate(places), np.concatenate(points), np.concatenate(rivals)


def _first_stage(alone: Observations, growth: str, N: Floats, slope: Floats) -> Line:
    """``r`` and ``a_ii`` of one species."""
    name, used = alone.species[0], ~np.isnan(slope) & (N > 0)
    N, slope = N[used], slope[used]
    if growth == "least_squares":
        fit = fit_least_squares(alone, "logistic")
        root = square_root(fit.spread[:2])
        found = Line(fit.estimates[:2], root, int(fit.dof[0]), np.zeros(2, dtype=bool))
    elif len(np.unique(N)) < 2:
        raise DataError(
            f"{name!r} alone has a slope at fewer than 2 different abundances above zero. Add "
            "counts, or use gb.fit_least_squares."
        )
    elif growth == "parabola":
        found = linear_fit(np.c_[N, N**2], slope)
    else:
        found = linear_fit(np.c_[np.ones(len(N)), N], slope / N)
    r, a = found.coefficients
    if r <= 0 or a >= 0:
        raise DataError(
            f"{name!r} alone shows no logistic growth by {_GROWTH[growth]}: r is {r:.3g} and "
            f"−r/K is {a:.3g}, so there is no K. Use gb.fit_least_squares or gb.fit_regression."
        )
    return found


def _second_stage(
    first: Line, N: Floats, slope: Floats, rival: Floats
) -> tuple[Floats, Floats, Floats]:
    """Alpha at each time; ``r, a_ii, a_ij``; and the root of the covariance of those three.

    The error of ``a_ij`` has two parts: that of the first stage, and the scatter over time.
    """

    def effects(rates: Floats) -> Floats:
        return np.asarray((slope / N - rates[0] - rates[1] * N) / rival)

    rates, effect = first.coefficients, effects(first.coefficients)
    middle, spread = np.median(effect), np.pad(first.spread, (0, 1))
    for k, shift in enumerate(first.spread.T):
        spread[2, k] = (np.median(effects(rates + shift)) - np.median(effects(rates - shift))) / 2
    spread[2, 2] = _MEDIAN_ERROR * np.median(np.abs(effect - middle)) / np.sqrt(len(effect))
    return effect / rates[1], np.append(rates, middle), spread
