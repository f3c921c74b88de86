"""The choice of kernel, by the class of a ``Layout``: ``solver_of(layout).record(...)``.

In compiled code the choice is made while compiling, so a model pays only for the kernel it uses.
"""

from collections.abc import Callable
from typing import Any

from numba import extending, types

from gause_bayes.solver import derivatives, runge_kutta, stage_derivatives, taylor
from gause_bayes.solver.schedule import Layout

# Numba's extension interface has no type hints.
_extend: Any = extending


class CurvedLayout(Layout):
    """That of the equations in ``curved.py``, whose terms are further columns of ``extra``."""

    __slots__ = ()


def either(plain: Any, curved: Any) -> Callable[[Layout], Any]:
    """A function from a layout to the one of these modules or functions that serves it."""

    def chosen(layout: Layout) -> Any:
        return curved if isinstance(layout, CurvedLayout) else plain

    def typing(context: Any) -> Callable[[Any], Any]:
        return lambda layout: context.resolve_value_type(
            curved if layout.instance_class is CurvedLayout else plain
        )

    # All that there is to know of a module or a function is in its type.
    _extend.type_callable(chosen)(typing)
    _extend.lower_builtin(chosen, types.BaseNamedTuple)(
        lambda context, *_: context.get_dummy_value()
    )
    return chosen


#: For ``allocate``, ``integrate``, ``record`` and ``solve_draws``.
solver_of = either(taylor, runge_kutta)
#: For ``pull_back`` and ``sensitivities``.
derivatives_of = either(derivatives, stage_derivatives)
