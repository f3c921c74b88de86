"""Gause's estimators: r and K from the slopes of monocultures, then competition from mixtures."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from gause_bayes import views
from gause_bayes.base.arrays import Floats, Ints
from gause_bayes.base.errors import DataError, some_of
from gause_bayes.base.findings import Finding
from gause_bayes.base.labels import Label
from gause_bayes.base.progress import long_call
from gause_bayes.classical.gause import second_stage, working
from gause_bayes.classical.ols import Line, linear_fit, square_root
from gause_bayes.classical.regression import linear_rows
from gause_bayes.fits.fit import warned
from gause_bayes.fits.least_squares import fit_least_squares
from gause_bayes.fits.linearised import LinearisedFit, require_counts, reviewed
from gause_bayes.model.model import Model
from gause_bayes.observations.core import Observations
from gause_bayes.problem.problem import as_observations, curve_problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_GROWTH = {
    "parabola": "a parabola of slope against N",
    "line": "a line of slope/N against N",
    "least_squares": "least squares on the curves",
}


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
        return views.plot_gause(
            self._linearised, self.by_time, self.summary(prob), self.growth == "line", prob, ax
        )

    def _name(self) -> str:
        return f"Gause's {self.growth if self.model.kind == 'logistic' else 'two stages'}"

    def _account(self) -> list[str]:
        text = (
            f"r and K are from {_GROWTH[self.growth]}, in the monocultures. Slopes are "
            f"{self.differences} differences. "
        )
        if self.model.kind != "logistic":
            text += "Each alpha is the median of its values over the times of the mixture. "
        text += "Curves start from the first counts."
        return [text, f"The estimates are by Gause's method (Gause 1934): {text}"]


def parabola(data: Any, *, differences: str = "central") -> GauseFit:
    """``r`` and ``K`` of each species grown alone, from ``dN/dt = r N − (r / K) N²``.

    ``differences`` is as in :func:`slopes`. Cultures of several species are left out.

    Examples
    --------
    >>> gb.gause.parabola(gb.datasets.load("yeast")).community.r.round(2).tolist()
    [0.54]
    """
    return warned(_estimate(as_observations(data), "parabola", differences, staged=False))


def line(data: Any, *, differences: str = "central") -> GauseFit:
    """``r`` and ``K`` of each species grown alone, from ``(dN/dt) / N = r − (r / K) N``.

    ``differences`` is as in :func:`slopes`. Cultures of several species are left out.

    Examples
    --------
    >>> gb.gause.line(gb.datasets.load("yeast")).community.r.round(2).tolist()
    [0.53]
    """
    return warned(_estimate(as_observations(data), "line", differences, staged=False))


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
    return warned(_estimate(data, growth, differences, staged=True))


@long_call()
def _estimate(data: Observations, growth: str, differences: str, staged: bool) -> GauseFit:
    require_counts(data, "Gause's method")
    alone = np.array([culture.present.sum() == 1 for culture in data.series])
    grown = np.array([culture.present for culture in data.series])[alone].any(axis=0)
    if not (grown.all() if staged else grown.any()):
        raise DataError(
            f"{data.species[int(grown.argmin())]!r} is never grown alone, and Gause takes r and K "
            "from a monoculture. Use gb.fit_least_squares, which needs none."
        )
    monocultures = data.select(np.array(data.cultures)[alone].tolist())
    notes = []
    if not staged and not alone.all():
        mixed = np.array(data.cultures)[~alone].tolist()
        statement = f"Mixtures left out: {some_of(mixed)}."
        notes.append(Finding("mixtures_left_out", statement, cultures=mixed))
        data, alone = monocultures, alone[alone]
    points, lines = working(data, differences).assign(alpha=np.nan), []
    for i, name in enumerate(data.species):
        rows = points[(points.species == i) & alone[points.culture]]
        N, slope = rows.abundance.to_numpy(), rows.slope.to_numpy()
        lines.append(_first_stage(monocultures.select(species=name), growth, N, slope))
    # Each species' r and a_ii and, after two stages, its a_ij; and the root of their covariance.
    blocks = [(first.coefficients, first.spread) for first in lines]
    warnings, signs = [], {}
    for i, name in enumerate(data.species) if staged else ():
        rows = points[(points.species == i) & (points.rival > 0) & (points.abundance > 0)]
        rows = rows.dropna(subset="slope")
        if len(rows) < 2:
            raise DataError(
                f"The mixture gives {name!r} a slope at fewer than 2 times with both species "
                "above zero. Add counts, or use gb.fit_least_squares."
            )
        columns = rows[["abundance", "slope", "rival"]].to_numpy().T
        alphas, coefficients, root = second_stage(lines[i], *columns)
        points.loc[rows.index, "alpha"], blocks[i] = alphas, (coefficients, root)
        if (alpha := np.median(alphas)) < 0:
            signs[str(Label("a", name, data.species[1 - i]))] = 1
            statement = f"alpha of {name} is {alpha:.3g}: it does better with the other species."
            warnings.append(Finding("negative_alpha", statement, species=name, alpha=float(alpha)))
    problem = curve_problem(data, Model("competition" if staged else "logistic", signs=signs))
    rates, width = problem.table.estimated[: problem.table.rates], 3 if staged else 2
    order = [
        width * row.species + (0 if row.group == "r" else 1 if row.own else 2) for row in rates
    ]
    values = np.concatenate([coefficients for coefficients, _ in blocks])[order]
    root = block_diag(*(root for _, root in blocks))[order]
    dof = np.array([float(lines[row.species].dof) for row in rates])
    fit = GauseFit(
        data=data,
        model=problem.model,
        notes=tuple(notes),
        warnings=tuple(warnings),
        growth=growth,
        differences=differences,
        point_place=points[["culture", "species"]].to_numpy(),
        point_values=points[["time", "abundance", "slope", "alpha"]].to_numpy(),
        **linear_rows(problem, values, root, dof, np.zeros(len(rates), dtype=bool)),
    )
    return reviewed(fit, problem)


def _first_stage(alone: Observations, growth: str, N: Floats, slope: Floats) -> Line:
    """``r`` and ``a_ii`` of one species."""
    name, used = alone.species[0], ~np.isnan(slope) & (N > 0)
    N, slope = N[used], slope[used]
    if growth == "least_squares":
        fit = fit_least_squares(alone, "logistic", intervals="hessian")
        root = square_root(fit.spread[:2])
        first = Line(fit.estimates[:2], root, int(fit.dof[0]), np.zeros(2, dtype=bool))
    elif len(np.unique(N)) < 2:
        raise DataError(
            f"{name!r} alone has a slope at fewer than 2 different abundances above zero. Add "
            "counts, or use gb.fit_least_squares."
        )
    elif growth == "parabola":
        first = linear_fit(np.c_[N, N**2], slope)
    else:
        first = linear_fit(np.c_[np.ones(len(N)), N], slope / N)
    r, a = first.coefficients
    if r <= 0 or a >= 0:
        raise DataError(
            f"{name!r} alone shows no logistic growth by {_GROWTH[growth]}: r is {r:.3g} and "
            f"−r/K is {a:.3g}, so there is no K. Use gb.fit_least_squares or gb.fit_regression."
        )
    return first
