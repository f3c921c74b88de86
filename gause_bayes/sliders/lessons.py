"""Sliders that move the parameters of a community, or the noise and size of its sample."""

import itertools
import math
import secrets
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from gause_bayes.base.arrays import BySpecies, Floats, by_species
from gause_bayes.base.checks import number, positive, whole
from gause_bayes.base.errors import DataError, FitWarning
from gause_bayes.base.labels import Label
from gause_bayes.base.threads import ignoring
from gause_bayes.ecology import capacities
from gause_bayes.ecology.community import Community, a_community, dynamics_of, plain_community
from gause_bayes.ecology.regimes import lasting_regime
from gause_bayes.ecology.search import long_run
from gause_bayes.experiment.parameters import Parameters
from gause_bayes.fits.bayes import fit_bayes
from gause_bayes.fits.fit import Fit
from gause_bayes.fits.least_squares import fit_least_squares
from gause_bayes.model.model import Model
from gause_bayes.observations.core import scale_of
from gause_bayes.prediction.simulation import simulate
from gause_bayes.prediction.trajectories import drawing_times, only_in, trajectories, usual_blank
from gause_bayes.sliders.board import Board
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
        community, scenes = source, [_community_scene(source, N0, until)]
    elif not isinstance(source, Fit):
        raise DataError(
            f"source must be a fit or a gb.Community, not a {type(source).__name__}. For counts, "
            "give gb.fit_least_squares(data)."
        )
    elif source.model.equations:
        raise DataError(
            "The sliders move the terms of Lotka–Volterra, and this fit is of your own equations. "
            "Use fit.plot(), or try other values with gb.simulate(equations, ...)."
        )
    elif N0 is not None:
        raise DataError("A fit has its own starts. Drop N0, or give the fit's .community.")
    else:
        community, scenes = a_community(source.community), _fit_scenes(source, until)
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
        self.defaults: dict[Any, float] = {}
        self.rates = [self.slider(*row) for row in self.ranges()]
        self.starts = [self.start_slider(i) for i in range(n)]
        self.set_starts()
        if len(scenes) > 1:
            options = [(scene.name, c) for c, scene in enumerate(scenes)]
            self.board.add("Dropdown", "culture", self.choose, options=options, value=self.place)
        self.widget = self.board.show("Reset", self.reset)

    def choose(self, place: int) -> None:
        self.place = place
        self.set_starts()

    def slider(self, name: Label, value: float, low: float, high: float, size: float) -> Any:
        step = 10.0 ** math.floor(math.log10(size / 200))
        low, high = step * math.floor(low / step), step * math.ceil(high / step)
        settings: dict[str, Any] = {"min": low, "max": high, "step": step, "readout_format": ".3g"}
        control = self.board.add("FloatSlider", str(name), value=value, **settings)
        self.defaults[control] = value
        return control

    def start_slider(self, i: int) -> Any:
        """A slider for ``N0``, on a log scale since a start is often a tiny share of the peak."""
        sizes = np.log10([self.peaks[i], *(s.start[i] for s in self.scenes if s.start[i])])
        ends = {"min": sizes.min() - 1, "max": sizes.max() + 0.1, "step": 0.01}
        name = Label("N0", self.first.species[i])
        return self.board.add("FloatLogSlider", str(name), value=self.peaks[i], **ends)

    def ranges(self) -> list[tuple[Label, float, float, float, float]]:
        """The label, value, ends and typical size of each ``r``, and then of each interaction."""
        r, A, names = self.first.r, self.first.A, self.first.species
        rates = np.maximum(np.abs(r), np.abs(A) @ self.peaks / 4)
        rates[rates == 0] = 1 / max(np.ptp(self.scenes[self.place].grid), 1e-9)
        rows = [
            _signed(Label("r", s), float(r[i]), float(abs(r[i]) or rates[i]))
            for i, s in enumerate(names)
        ]
        with np.errstate(divide="ignore", invalid="ignore"):
            K, alpha = capacities.from_matrix(r, A)
        for i, j in self.cells:
            if not self.capacities:
                size = max(abs(A[i, j]), rates[i] / self.peaks[j] / _REACH)
                rows.append(_signed(Label("a", names[i], names[j]), A[i, j], size, i == j))
            elif i == j:
                rows.append((Label("K", names[i]), K[i], K[i] / 10, _REACH * K[i], K[i]))
            else:
                # At K_i / K_j the outcome changes, so the slider must reach past that.
                name, size = Label("alpha", names[i], names[j]), max(alpha[i, j], K[i] / K[j])
                rows.append((name, alpha[i, j], 0, _REACH * size, size))
        return rows

    def set_starts(self) -> None:
        """Put the sliders of ``N0`` at the start of the culture on show."""
        for control, start in zip(self.starts, self.scenes[self.place].start, strict=True):
            control.disabled = not start
            control.layout.visibility = "visible" if start else "hidden"
            if start:
                control.value = self.defaults[control] = float(start)

    def reset(self) -> None:
        for control, value in self.defaults.items():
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
        (end,) = long_run(dynamics_of(community, regime)).names()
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
    name: Label, value: float, size: float, diagonal: bool = False
) -> tuple[Label, float, float, float, float]:
    """A slider that keeps the term's sign. From 0 it goes both ways, or for ``a_ii`` down."""
    low, high = value <= 0, value > 0 or (value == 0 and not diagonal)
    return name, value, -_REACH * size * low, _REACH * size * high, size


def intervals(community: Community, N0: BySpecies, until: float, *, seed: int | None = None) -> Any:
    """Sliders for noise and sample size, over the intervals that they give. Returns an ipywidget.

    Each move simulates one culture at evenly spaced times, and fits it by least squares and by
    Bayes, which takes a second or more. Both fits know the signs and zeros of ``community``. The
    noise is ``sqrt``, and its slider is the error of a count, in percent, at mean abundance.

    Parameters
    ----------
    community : Community
        The truth.
    N0 : array or mapping
        The abundances at time 0, all above zero.
    until : float
        The time of the last count.
    seed : int, optional
        Makes the samples repeatable.

    Examples
    --------
    >>> gb.sliders.intervals(gb.Community.from_capacities(0.5, 660), [10], 18)  # doctest: +SKIP
    """
    community = plain_community(community, "This board of sliders")
    scene = _community_scene(community, N0, until)
    if not scene.start.all():
        raise DataError("Every species needs an N0 above zero, or nothing would inform its terms.")
    truth = scene.solve(community, scene.start)
    if not np.isfinite(truth).all():
        raise DataError(f"Abundance blows up before time {until:g}. Give an earlier until.")
    signs, values = _terms(community)
    if not values:
        raise DataError("Every term of the community is 0, so there is nothing to estimate.")
    model = Model.plain("free", signs=signs)
    sample = secrets.randbits(32) if seed is None else whole(seed, "seed", 0)

    def draw(left: Axes, right: Axes) -> str:
        # On the square-root scale, a relative error at N is half as large, times √N.
        sigma = noise.value / 100 * np.sqrt(truth.mean(axis=0)) / 2
        times = np.linspace(0, until, counts.value)
        data = simulate(community, scene.start, times, sigma=sigma, seed=sample)
        with ignoring(FitWarning):
            fits = {
                "least squares": fit_least_squares(data, model),
                "posterior": fit_bayes(data, model, seed=sample, progress=False, retries=1),
            }
            band = fits["posterior"].predict(np.linspace(0, until, 100))
        tables = {name: fit.summary().loc[list(values)] for name, fit in fits.items()}
        moving.draw_sample(left, data, band, scene.grid, truth)
        moving.draw_intervals(right, tables, values)
        true = np.array(list(values.values()))
        sentences = []
        for name, table in tables.items():
            held = ((table["lower"] <= true) & (true <= table["upper"])).sum()
            sentences.append(f"{name.capitalize()}: {held} of {len(true)} hold the truth.")
            sentences += [f"Warning: {text}" for text in fits[name].warnings[:1]]
        return " ".join(sentences)

    def resample() -> None:
        nonlocal sample
        sample += 1

    board, n = Board(draw), len(community.species)
    # A fit is too slow to follow a drag, so these wait for the release.
    noise = board.add("IntSlider", "noise, %", value=15, min=1, max=50, continuous_update=False)
    counts = board.add(
        "IntSlider", "counts", value=12 * n, min=4 * n, max=100, continuous_update=False
    )
    return board.show("New sample", resample)


def _terms(community: Community) -> tuple[dict[str, int], dict[str, float]]:
    """The sign of every term, and the values to show: those not 0, for one species with ``K``."""
    names, r, A = community.species, community.r, community.A
    terms = {str(Label("r", name)): float(rate) for name, rate in zip(names, r, strict=True)}
    terms |= {str(Label("a", names[i], names[j])): float(A[i, j]) for i, j in np.ndindex(A.shape)}
    signs = {name: int(np.sign(value)) for name, value in terms.items()}
    if len(names) == 1 and r[0] > 0 > A[0, 0]:
        shown = {"r": r[0], "K": capacities.capacity(r[0], A[0, 0])}
        return signs, {str(Label(group, *names)): float(value) for group, value in shown.items()}
    return signs, {name: value for name, value in terms.items() if value}


def _community_scene(community: Community, N0: BySpecies | None, until: float | None) -> Scene:
    """A run from ``N0`` at time 0, with no counts."""
    if N0 is None or until is None:
        raise DataError("A Community has no counts. Give N0= and until=, the time at which to end.")
    start = by_species(N0, community.species, "N0")
    if not start.any():
        raise DataError("N0 is 0 for every species. Start at least one above zero.")
    grid, none = np.linspace(0, positive(until, "until"), 600), np.zeros((0, len(start)))
    places = range(len(start))
    return Scene("", "time", start, grid, none[:, 0], none, lambda c, N: c.solve(N, grid), places)


def _fit_scenes(fit: Fit, until: float | None) -> list[Scene]:
    """A scene for each culture, with all that was done to it, and without the fit's shocks."""
    data, design, best = fit.data, fit.record.problem.design, fit.record.estimate
    if design.pooled:
        raise DataError(
            "The sliders set curves beside counts of each species, and this fit is of totals or "
            "shares. Use fit.plot(), or give fit.community with N0= and until=."
        )
    blank = usual_blank(design, best)
    scale = scale_of(data, blank=blank)
    grids = drawing_times(design, None if until is None else number(until, "until"))
    places = list(scale.places.values())

    def scene(c: int) -> Scene:
        culture = data.series[c]
        grid = np.union1d(grids[c], culture.times)
        times = only_in(design, c, grid)

        def solve(community: Community, start: Floats) -> Floats:
            starts = best.N0.copy()
            starts[0, c] = start
            values = Parameters(
                community.r[None], community.A[None], starts, best.pulse, effect=best.effect
            )
            return trajectories(design, values, times)[0]

        counts = scale.series(culture).values - (0.0 if blank is None else blank)
        counts /= fit.model.sampled_fraction
        protocol = design.cultures[c].protocol
        regime = lasting_regime(
            protocol.dilution, protocol.times, protocol.log_keep, culture.times[-1]
        )
        name = culture.name if len(grids) > 1 else ""
        return Scene(
            name, data.time_name, best.N0[0, c], grid, culture.times, counts, solve, places, regime
        )

    return [scene(c) for c in range(len(grids))]
