"""The readings and their noise scales, as the compiled density takes them."""

import numpy as np

from gause_bayes.base.arrays import Floats, Ints, Records
from gause_bayes.bayes.density.readings import COUNT
from gause_bayes.equations.parameters import POWER
from gause_bayes.experiment.likelihood import NONE
from gause_bayes.model.noise import NOISE_FAMILIES
from gause_bayes.problem.problem import Problem
from gause_bayes.problem.products import Product, pack


def scale_places(problem: Problem) -> Ints:
    """Where each channel's sigma lies among the scales: the species' process_sigmas intervene."""
    n, channels = len(problem.data.species), np.arange(len(problem.design.channels))
    return np.where(channels < n, channels, n + channels)


def pack_scales(problem: Problem) -> tuple[Records, Ints, Ints, Ints]:
    """The ``scales`` of ``Packed``, and the places there of the sigmas.

    Those are first by ``(cultures, channels)``, and then for each measurement. Last comes the place
    of each measurement's noise power, or -1.
    """
    table, measured, shared = problem.table, problem.measurements, scale_places(problem)
    n, cultures = len(problem.data.species), len(problem.data.cultures)
    scales = pack([Product(0.0)] * (n + len(shared)))
    for group, where in (("sigma", shared), ("process_sigma", n + np.arange(n))):
        rows = [row for row in table.rows if row.group == group]
        scales[where[[row.species for row in rows]]] = problem.products(rows)
    by_culture = np.tile(shared, (cultures, 1))
    if "sigma" in table.variation.recipes:
        by_culture = len(scales) + np.arange(by_culture.size).reshape(by_culture.shape)
        scales = np.append(scales, np.tile(scales[shared], cultures))
    places, likelihood = by_culture[measured.culture, measured.channel], problem.likelihood
    known = np.flatnonzero(~np.isnan(likelihood.known))
    powers = np.array([family.power for family in NOISE_FAMILIES])[likelihood.family[known]]
    sigmas = likelihood.known[known] / reading_units(problem)[measured.channel[known]] ** powers
    places[known] = len(scales) + np.arange(len(known))
    scales = np.append(scales, pack(map(Product, np.log(sigmas))))
    rows, power_places = [row for row in table.rows if row.group == POWER], np.full(len(shared), -1)
    power_places[[row.species for row in rows]] = len(scales) + np.arange(len(rows))
    power_places = np.where(np.isnan(likelihood.known), power_places[measured.channel], -1)
    return np.append(scales, problem.products(rows)), by_culture, places, power_places


def reading_units(problem: Problem) -> Floats:
    """Each channel's unit of readings in the likelihood."""
    return np.where(problem.observation_model.whole, 1.0, problem.observation_model.mean)


def pack_counts(problem: Problem, scales: Ints, powers: Ints) -> Records:
    """The ``counts`` of ``Packed``."""
    measured, likelihood, observation_model = (
        problem.measurements,
        problem.likelihood,
        problem.observation_model,
    )
    unit, counts = reading_units(problem)[measured.channel], np.zeros(len(measured), COUNT)
    counts["row"], counts["column"], counts["scale"] = measured.row, measured.column, scales
    counts["power"], counts["floor"] = powers, likelihood.limit / unit
    counts["family"], counts["depth"] = likelihood.family, likelihood.depth
    counts["censored"] = (measured.value == 0) & ~likelihood.whole
    counts["level"] = likelihood.levels(measured.value, unit)
    abundance = np.append(problem.scaling.abundance, 1.0)[measured.column]
    counts["offset"] = np.log(abundance * measured.fraction / unit)
    has_blank = np.array(observation_model.baseline, dtype=bool)[measured.channel]
    counts["blank"] = np.where(has_blank, measured.channel, -1)
    counts["blank_unit"] = observation_model.mean[measured.channel] / unit
    shares = np.flatnonzero(measured.sample != NONE)
    sizes = np.unique(measured.sample[shares], return_counts=True)[1]
    counts["closes"][shares[np.cumsum(sizes) - 1]] = sizes
    return counts
