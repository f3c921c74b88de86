"""The choice of a kernel, and the ways of running one: for its derivatives, or for many draws.

Lotka–Volterra has the Taylor kernel or the stepwise one, and all other equations the Runge–Kutta
one. Each has ``solve``, ``adjoint`` and ``sensitivities``. The density may also solve large
communities with the batched Taylor kernel, which has no sensitivities.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import extending, types

from gause_bayes.base.arrays import Floats
from gause_bayes.base.batches import for_batches
from gause_bayes.compiler.addresses import address_of, called_at
from gause_bayes.compiler.compilation import compiled, linked
from gause_bayes.equations.system import System
from gause_bayes.solver import (
    runge_kutta,
    runge_kutta_derivatives,
    stepwise,
    taylor,
    taylor_derivatives,
)
from gause_bayes.solver.batched import adjoint, forward
from gause_bayes.solver.programs import programs_for
from gause_bayes.solver.schedule import (
    MAX_STEPS,
    TOLERANCE,
    Inputs,
    Layout,
    Schedule,
    make_schedule,
)
from gause_bayes.solver.simd import LANES

#: Ctrl-C is not heard in compiled code, so one call solves for about so many log abundances.
_BATCH = 20_000
# Numba's extension interface has no type hints.
_extend: Any = extending


class NonlinearLayout(Layout):
    """The layout of generated equations. Compiled code picks its kernel by this class."""

    __slots__ = ()

    def __reduce__(self) -> Any:
        raise TypeError("The address of generated equations has no meaning in another process.")


class StepwiseLayout(Layout):
    """The layout of the stepwise model."""

    __slots__ = ()


def make_layout(system: System, schedule: Schedule, regimes: int, shift: Floats) -> Layout:
    """The layout of a system's inputs. Nonlinear equations are compiled here, if they are new."""
    extras = system.width(shift.shape[1])
    if not system.terms:
        return (StepwiseLayout if system.stepwise else Layout)(regimes, extras, shift, 0)
    return NonlinearLayout(regimes, extras, shift, programs_for(system, schedule))


def _by_layout(linear: Any, nonlinear: Any) -> Callable[[Layout], Any]:
    """A function from a layout to its module. Compiled code compiles only that one."""
    modules = {Layout: linear, NonlinearLayout: nonlinear, StepwiseLayout: stepwise}

    def chosen(layout: Layout) -> Any:
        return modules[type(layout)]

    def typing(context: Any) -> Callable[[Any], Any]:
        return lambda layout: context.resolve_value_type(modules[layout.instance_class])

    # All that there is to know of a module is in its type.
    _extend.type_callable(chosen)(typing)
    _extend.lower_builtin(chosen, types.BaseNamedTuple)(
        lambda context, *_: context.get_dummy_value()
    )
    return chosen


_solver_of = _by_layout(taylor, runge_kutta)
#: The module with a layout's ``adjoint`` and ``sensitivities``.
derivatives_of = _by_layout(taylor_derivatives, runge_kutta_derivatives)


@linked
def record(layout: Layout, schedule: Schedule, inputs: Inputs, tolerance: float, limit: int) -> Any:
    """Whether it was solved within a ``limit`` of steps, and the solution with all its steps."""
    return _solver_of(layout).solve(schedule, inputs, tolerance, limit, True)


class Kernel(NamedTuple):
    """The addresses of a kernel's two passes. Code that calls those serves every kernel."""

    solve: int
    adjoint: int


solve_at, adjoint_at = called_at(taylor.solve), called_at(taylor_derivatives.adjoint)


def fastest_kernel(layout: Layout, schedule: Schedule) -> Kernel:
    """The kernel for a gradient. Up to four species fill one register, and need no batches."""
    if type(layout) is Layout and schedule.members.shape[1] > LANES and len(schedule.size) > 2:
        return Kernel(address_of(forward.solve), address_of(adjoint.adjoint))
    return Kernel(address_of(_solver_of(layout).solve), address_of(derivatives_of(layout).adjoint))


def solve_draws(
    system: System,
    schedule: Schedule,
    r: Floats,
    A: Floats,
    extra: Floats,
    added: Floats,
    shift: Floats,
    tolerance: float,
    max_steps: int,
) -> Floats:
    """The states ``(draws, rows, species)``, for ``Inputs`` with a leading axis of draws.

    They are log abundances, but for the ``linear`` states of the user's equations.
    """
    draws = [np.require(each, float, ["C", "W"]) for each in (r, A, extra, added, shift)]
    out = np.empty((len(r), len(schedule.times), r.shape[2]))
    layout = make_layout(system, schedule, r.shape[1], np.zeros(added.shape[1:]))
    solver = address_of(_solver_of(layout).solve), layout.programs

    def solve(some: slice) -> None:
        batch = tuple(each[some] for each in draws)
        _solve_each(*solver, schedule, batch, tolerance, max_steps, out[some])

    entries = (len(schedule.times) + len(schedule.begin)) * r.shape[2]
    for_batches(solve, len(r), 1 + _BATCH // entries)
    return out


def solve_from(
    system: System, r: Floats, A: Floats, extra: Floats, start: Floats, times: Floats
) -> Floats:
    """The abundances ``(times, species)`` of one undisturbed culture, from ``start`` at time 0."""
    schedule = make_schedule([times], [np.zeros(1)], [system.present(start)])
    with np.errstate(divide="ignore", over="ignore"):
        r, A, extra, added = (array[None, None] for array in (r, A, extra, np.log(start)))
        shift = np.zeros(added.shape)
        x = solve_draws(system, schedule, r, A, extra, added, shift, TOLERANCE, MAX_STEPS)
        return system.abundances(x[0])


@compiled
def _solve_each(
    address: int,
    programs: int,
    schedule: Schedule,
    draws: tuple[Floats, ...],
    tolerance: float,
    max_steps: int,
    out: Floats,
) -> None:
    r, A, extra, added, shift = draws
    keep = np.empty((len(schedule.begin), r.shape[2]))
    keep[:] = 1.0
    for d in range(len(r)):
        inputs = Inputs(r[d], A[d], extra[d], added[d], keep, shift[d], programs)
        x = solve_at(address, schedule, inputs, tolerance, max_steps, False)[1].states
        for row in range(out.shape[1]):
            for i in range(out.shape[2]):
                out[d, row, i] = x[row, i]
