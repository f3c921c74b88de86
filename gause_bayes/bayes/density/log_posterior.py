"""The compiled log posterior and its gradient. One copy serves all equations."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from gause_bayes.base.arrays import Floats, Records
from gause_bayes.bayes.density.conditional_modes import SIGMA_MODE, conditional_mode, squared_errors
from gause_bayes.bayes.density.priors import PRIOR, deviation_density, log_prior, shrunk_density
from gause_bayes.bayes.density.readings import COUNT, log_likelihood, read_off, readings_adjoint
from gause_bayes.bayes.density.reference import add_reference, reference_adjoint, steer_to_path
from gause_bayes.bayes.density.shocks import (
    SHOCK,
    Guide,
    guide_shocks,
    shock_density,
    shocks_adjoint,
)
from gause_bayes.compiler.compilation import Full, inlined, linked
from gause_bayes.compiler.scratch import scratch
from gause_bayes.model.noise import count_density
from gause_bayes.model.noise.common import KERNELS
from gause_bayes.problem.feeding import MEAL
from gause_bayes.problem.influences import Influences, influence, influences_adjoint
from gause_bayes.problem.products import PRODUCT, fill_values, products_adjoint
from gause_bayes.problem.shrinkage import SHRUNK
from gause_bayes.solver.kernels import Kernel, adjoint_at, solve_at
from gause_bayes.solver.schedule import Inputs, Layout, Schedule, split

# For the commonest noise, a call of ``count_density`` would cost more than its arithmetic.
for _kernel in KERNELS:
    (inlined if _kernel is count_density else linked)(_kernel)


class Packed(NamedTuple):
    """A problem and its priors, as compiled code takes them."""

    schedule: Schedule
    layout: Layout
    parameter_map: Annotated[Records, PRODUCT]  #: (solver inputs,)
    influences: Influences  #: on the solver's inputs
    #: Each species' log sigma, each process_sigma, any other log sigmas, and any noise powers.
    scales: Annotated[Records, PRODUCT]
    scale_influences: Influences
    priors: Annotated[Records, PRIOR]
    deviation_sds: Annotated[Records, PRODUCT]  #: (deviations,)
    shrunk: Annotated[Records, SHRUNK]
    counts: Annotated[Records, COUNT]
    units: Floats  #: (species,): of abundance, by which they weigh in a total
    baselines: Annotated[Records, PRODUCT]  #: (channels,)
    shocks: Annotated[Records, SHOCK]
    guide: Guide
    sigma_modes: Annotated[Records, SIGMA_MODE]
    meals: Annotated[Records, MEAL]  #: see ``problem/feeding.py``
    tolerance: float
    max_steps: int


@linked
def log_posterior(
    packed: Packed,
    kernel: Kernel,
    point: Floats,
    gradient: Floats,
    extras: Floats,
    with_gradient: bool,
    full: Full,
) -> float:
    """The log posterior, up to a constant. With ``with_gradient``, fills in its ``gradient``.

    ``extras`` gets the shocks' sizes, or else the conditional modes of log sigma, which are also
    added to the ``point``. Without ``with_gradient``, any room left in it gets the other
    ``Workings``. Unless it is ``full``, there may be no shocks, effects or learnt prior.
    """
    schedule, layout, counts = packed.schedule, packed.layout, packed.counts
    shocks, sigma_modes = packed.shocks, packed.sigma_modes
    first_innovation = len(packed.priors) + len(packed.deviation_sds)
    flat_inputs, log_scales = scratch(len(packed.parameter_map)), scratch(len(packed.scales))
    fill_values(packed.parameter_map, point, flat_inputs)
    fill_values(packed.scales, point, log_scales)
    r, A, extra, added = split(flat_inputs, layout)
    keep, shift = scratch(added.shape), layout.shift
    keep[:] = 1.0
    if full is not None:
        shift = shift.copy()  # Shocks will add to it.
    inputs = Inputs(r, A, extra, added, keep, shift, layout.programs)
    blanks, expected = scratch(len(packed.baselines)), scratch(len(counts))
    fill_values(packed.baselines, point, blanks)
    if full is not None:
        factors = influence(packed.influences, point, flat_inputs)
        scale_factors = influence(packed.scale_influences, point, log_scales)
        innovations, guide = point[first_innovation:], packed.guide
        offsets, origins = guide.constants.copy(), scratch(len(shocks))
        steered = Inputs(r, A, extra, added, keep.copy(), shift.copy(), layout.programs)
        on_path, has_path = scratch(len(counts)), len(guide.path) > 0
        if has_path:
            steer_to_path(shocks, guide, steered)
            has_path, path = solve_at(
                kernel.solve, schedule, steered, packed.tolerance, packed.max_steps, True
            )
        if has_path:  # After a blow-up the guide is poor, which changes no probability.
            read_off(counts, path.x, packed.units, blanks, on_path)
            add_reference(shocks, guide, path.arrival, on_path, offsets, origins)
        smoothing = guide_shocks(shocks, guide, offsets, origins, log_scales, innovations, inputs)
    solved, solution = solve_at(
        kernel.solve, schedule, inputs, packed.tolerance, packed.max_steps, True
    )
    if not solved:
        return -np.inf

    x, arrival = solution.x, solution.arrival
    read_off(counts, x, packed.units, blanks, expected)
    squares, square_derivatives = (
        scratch(len(log_scales)),
        scratch(len(counts) if len(sigma_modes) else 0),
    )
    for k in range(len(sigma_modes)):
        squares[sigma_modes[k]["scale"]] = 1e-100
    squared_errors(counts, expected, squares, square_derivatives)
    d_squares = squares  # It is reused for the derivatives of sigma's conditional mode.
    for k in range(len(sigma_modes)):
        a, i = sigma_modes[k], sigma_modes[k]["scale"]
        extras[k], d_squares[i] = conditional_mode(
            squares[i], a["counts"], a["mean"], a["variance"]
        )
        point[a["entry"]] += extras[k]
        log_scales[i] += extras[k]
    gradient[:] = 0.0
    d_x, d_arrival, d_scales = scratch(x.shape), scratch(arrival.shape), scratch(len(log_scales))
    total = log_prior(packed.priors, point, gradient)
    d_expected = scratch(len(counts))
    total += log_likelihood(counts, expected, log_scales, d_expected, d_scales)
    if full is not None:
        total += deviation_density(packed.deviation_sds, len(packed.priors), point, gradient)
        total += shrunk_density(packed.shrunk, point, gradient)
        total += shock_density(shocks, guide, smoothing, arrival, extras, d_arrival)
    end = len(shocks) + len(sigma_modes)
    if len(extras) > end and not with_gradient:
        for values in (expected, d_expected, log_scales):
            for value in values:
                extras[end], end = value, end + 1
        for k in range(len(shocks)):
            extras[end + k] = arrival[shocks[k]["segment"], shocks[k]["species"]] + extras[k]
    if not math.isfinite(total):
        return -np.inf
    if not with_gradient:
        return total

    for k in range(len(sigma_modes)):
        i = sigma_modes[k]["scale"]
        d_squares[i] *= gradient[sigma_modes[k]["entry"]] + d_scales[i]
    for k in range(len(square_derivatives)):
        d_expected[k] += d_squares[counts[k]["scale"]] * square_derivatives[k]
    d_blanks = blanks  # Their values are no longer needed.
    d_blanks[:] = 0.0
    readings_adjoint(counts, x, packed.units, expected, d_expected, d_x, d_blanks)
    d_inputs, d_shift = adjoint_at(kernel.adjoint, schedule, inputs, solution, d_x, d_arrival)
    if full is not None:
        d_innovations = gradient[first_innovation:]
        forward = shocks, guide, smoothing, innovations, extras, arrival
        d_offsets, d_origins = scratch(len(offsets)), scratch(len(shocks))
        shocks_adjoint(*forward, d_shift, d_offsets, d_origins, d_scales, d_innovations)
        if has_path:
            given = shocks, guide, path.arrival, on_path, d_offsets, d_origins
            reference_adjoint(*given, d_arrival, d_expected)
            d_x[:] = 0.0
            readings_adjoint(counts, path.x, packed.units, on_path, d_expected, d_x, d_blanks)
            d_steered = adjoint_at(kernel.adjoint, schedule, steered, path, d_x, d_arrival)[0]
            for p in range(len(d_inputs)):
                d_inputs[p] += d_steered[p]
        influences_adjoint(packed.influences, point, flat_inputs, factors, d_inputs, gradient)
        influences_adjoint(
            packed.scale_influences, point, log_scales, scale_factors, d_scales, gradient
        )
    products_adjoint(packed.baselines, point, d_blanks, gradient)
    products_adjoint(packed.parameter_map, point, d_inputs, gradient)
    products_adjoint(packed.scales, point, d_scales, gradient)
    return total
