"""Sliders for the parameters, which redraw the curves and the phase plane."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from gause_bayes.base.arrays import BySpecies, Floats
from gause_bayes.base.errors import DataError
from gause_bayes.base.labels import Label
from gause_bayes.ecology import capacities
from gause_bayes.ecology.community import Community, plain_community
from gause_bayes.ecology.outcomes import long_run
from gause_bayes.fits.fit import Fit
from gause_bayes.sliders.board import Board
from gause_bayes.sliders.scenes import community_scene, fit_scenes
from gause_bayes.views import moving
from gause_bayes.views.moving import Scene

_MOST_SPECIES = 5
#: A slider reaches this many times its first value.
_REACH = 3


def curves(
    source: Fit | Community, *, N0: BySpecies | None = None, until: float | None = None
) -> Any:
    """Sliders for the parameters, over the curves and the phase plane. Returns an ipywidget.

    Competitors get ``r``, ``K`` and ``alpha``, and other communities ``r`` and ``a``. For one
    species the plane is growth against abundance. The axes stay still, so that changes show.

    Parameters
    ----------
    source : fit or Community
        Where the sliders start; of at most 5 species. A fit adds its counts, the squared error of
        the curves, and a menu if it has several cultures. Its curves follow its transfers, washout
        and perturbations. One of totals or shares is refused.
    N0 : array or mapping
        For a ``Community``: the abundances at time 0.
    until : float
        Where the curves end. For a fit, the default is the last count.

    Notes
    -----
    Of more than two species, the plane shows the path of the first two. A fit's pulses are kept,
    and the shocks of its process noise left out. Click the number beside a slider to type a value.

    Examples
    --------
    >>> gb.sliders.curves(gb.fit_least_squares(gb.datasets.load("hare_lynx")))  # doctest: +SKIP
    """
    if isinstance(source, Community):
        community, scenes = source, [community_scene(source, N0, until)]
    elif not isinstance(source, Fit):
        raise DataError(
            f"source must be a fit or a gb.Community, not a {type(source).__name__}. For counts, "
            "give gb.fit_least_squares(data)."
        )
    elif N0 is not None:
        raise DataError("A fit has its own starts. Drop N0, or give the fit's .community.")
    else:
        community, scenes = source.community, fit_scenes(source, until)
    community = plain_community(community, "This board of sliders")
    if len(community.species) > _MOST_SPECIES:
        raise DataError(
            f"{len(community.species)} species have too many parameters for sliders. Keep at most "
            f"{_MOST_SPECIES}, as with data.select(species=...)."
        )
    return _Curves(community, scenes).widget


class _Curves:
    def __init__(self, first: Community, scenes: Sequence[Scene]) -> None:
        self.first, self.scenes, self.board = first, scenes, Board(self.draw)
        peaks = np.max([scene.peaks(first) for scene in scenes], axis=0)
        self.peaks = np.where(peaks > 0, peaks, peaks.max())
        self.place = max(range(len(scenes)), key=lambda c: np.count_nonzero(scenes[c].start))
        self.capacities = _has_capacities(first, self.peaks)
        n = len(first.species)
        # Each species' own term comes first, so that like stands beside like.
        self.cells = [(i, i) for i in range(n)] + list(itertools.permutations(range(n), 2))
        self.homes: dict[Any, float] = {}
        self.rates = [self.slider(*row) for row in self.ranges()]
        self.starts = [self.start_slider(i) for i in range(n)]
        self.seat()
        if len(scenes) > 1:
            options = [(scene.name, c) for c, scene in enumerate(scenes)]
            self.board.add("Dropdown", "culture", self.choose, options=options, value=self.place)
        self.widget = self.board.show("Reset", self.reset)

    def choose(self, place: int) -> None:
        self.place = place
        self.seat()

    def slider(self, name: Label, value: float, low: float, high: float, size: float) -> Any:
        step = 10.0 ** math.floor(math.log10(size / 200))
        low, high = step * math.floor(low / step), step * math.ceil(high / step)
        settings: dict[str, Any] = {"min": low, "max": high, "step": step, "readout_format": ".3g"}
        control = self.board.add("FloatSlider", str(name), value=value, **settings)
        self.homes[control] = value
        return control

    def start_slider(self, i: int) -> Any:
        """On a log scale, since a start is often a tiny share of the peak."""
        sizes = np.log10([self.peaks[i], *(s.start[i] for s in self.scenes if s.start[i])])
        ends = {"min": sizes.min() - 1, "max": sizes.max() + 0.1, "step": 0.01}
        name = Label("N0", self.first.species[i])
        return self.board.add("FloatLogSlider", str(name), value=self.peaks[i], **ends)

    def ranges(self) -> list[tuple[Label, float, float, float, float]]:
        """Label, value, ends and typical size: of each ``r``, then of each cell of the matrix."""
        r, A, names = self.first.r, self.first.A, self.first.species
        paces = np.maximum(np.abs(r), np.abs(A) @ self.peaks / 4)
        paces[paces == 0] = 1 / max(np.ptp(self.scenes[self.place].grid), 1e-9)
        rows = [
            _signed(Label("r", s), float(r[i]), float(abs(r[i]) or paces[i]))
            for i, s in enumerate(names)
        ]
        for i, j in self.cells:
            if not self.capacities:
                size = max(abs(A[i, j]), paces[i] / self.peaks[j] / _REACH)
                rows.append(_signed(Label("a", names[i], names[j]), A[i, j], size, i == j))
            elif i == j:
                K = capacities.capacity(r[i], A[i, i])
                rows.append((Label("K", names[i]), K, K / 10, _REACH * K, K))
            else:
                # At K_i / K_j the outcome changes, so the slider must reach past that.
                own, other = capacities.capacity(r[[i, j]], A.diagonal()[[i, j]])
                alpha, edge = capacities.coefficient(A[i, j], A[i, i]), own / other
                name = Label("alpha", names[i], names[j])
                rows.append((name, alpha, 0, _REACH * max(alpha, edge), max(alpha, edge)))
        return rows

    def seat(self) -> None:
        """Put the sliders of ``N0`` at the start of the culture on show."""
        for control, start in zip(self.starts, self.scenes[self.place].start, strict=True):
            control.disabled = not start
            control.layout.visibility = "visible" if start else "hidden"
            if start:
                control.value = self.homes[control] = float(start)

    def reset(self) -> None:
        for control, value in self.homes.items():
            control.value = value

    def community(self) -> Community:
        names, values = self.first.species, np.array([control.value for control in self.rates])
        r, matrix = values[: len(names)], np.empty(self.first.A.shape)
        matrix[tuple(np.transpose(self.cells))] = values[len(names) :]
        if not self.capacities:
            return Community(r, matrix, names)
        K = matrix.diagonal().copy()
        np.fill_diagonal(matrix, 1)
        return Community.from_capacities(r, K, matrix, names)

    def draw(self, left: Axes, right: Axes) -> str:
        scene, community = self.scenes[self.place], self.community()
        start = np.array([0.0 if control.disabled else control.value for control in self.starts])
        curve = scene.solve(community, start)
        before, top = scene.solve(self.first, scene.start), 1.4 * self.peaks
        moving.draw_curves(left, scene, community.species, curve, before, top)
        if self.capacities:
            top = np.maximum(top, 1.4 * capacities.capacity(self.first.r, self.first.A.diagonal()))
        moving.draw_plane(right, scene, community, self.first, curve, top)
        regime, species = scene.regime, community.species
        (end,) = long_run(regime.net(community.r[None]), community.A[None], species, regime).names()
        under = f", under {regime.describe(species)}" if regime.removes else ""
        outcome = f"Long-run outcome with every species present{under}: {end}."
        sentences = [outcome] if len(top) > 1 else []
        if not np.isfinite(curve).all():
            sentences.append("The curves end where abundance blows up.")
        elif len(scene.counts):
            sentences.append(
                f"Scaled squared error{' in ' * bool(scene.name)}{scene.name}: "
                f"{scene.error(curve):.3g}, against {scene.error(before):.3g} for the dotted fit."
            )
        return " ".join(sentences)


def _has_capacities(community: Community, peaks: Floats) -> bool:
    """Whether all compete, each with a ``K`` near enough to the picture to be worth a slider."""
    r, A = community.r, community.A
    return bool((r > 0).all() and (A <= 0).all() and (-A.diagonal() * 20 * peaks > r).all())


def _signed(
    name: Label, value: float, size: float, own: bool = False
) -> tuple[Label, float, float, float, float]:
    """A slider that keeps the term's sign. From 0 it goes both ways, or for ``a_ii`` down."""
    low, high = value <= 0, value > 0 or (value == 0 and not own)
    return name, value, -_REACH * size * low, _REACH * size * high, size
