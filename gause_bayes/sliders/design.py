"""Sliders for the noise and the number of counts, which show the intervals respond."""

import secrets
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from gause_bayes.base.arrays import BySpecies
from gause_bayes.base.checks import whole
from gause_bayes.base.errors import DataError, FitWarning
from gause_bayes.base.labels import Label
from gause_bayes.base.threads import ignoring
from gause_bayes.ecology import capacities
from gause_bayes.ecology.community import Community, plain_community
from gause_bayes.model.model import Model
from gause_bayes.prediction.simulation import simulate
from gause_bayes.sliders.board import Board
from gause_bayes.sliders.scenes import community_scene
from gause_bayes.views import moving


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
    from gause_bayes.fits.bayes import fit_bayes
    from gause_bayes.fits.least_squares import fit_least_squares

    community = plain_community(community, "This board of sliders")
    scene = community_scene(community, N0, until)
    if not scene.start.all():
        raise DataError("Every species needs an N0 above zero, or nothing would inform its terms.")
    truth = scene.solve(community, scene.start)
    if not np.isfinite(truth).all():
        raise DataError(f"Abundance blows up before time {until:g}. Give an earlier until.")
    signs, values = _terms(community)
    if not values:
        raise DataError("Every term of the community is 0, so there is nothing to estimate.")
    model = Model("free", signs=signs)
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
