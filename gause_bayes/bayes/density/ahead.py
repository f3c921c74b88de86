"""A first fit's second core: another process compiles the solver while this one does the rest.

Numba compiles on one thread only. The two processes meet in the disk cache, where each waits for a
kernel that the other has begun. So if the second fails, the first merely does all the work itself.
"""

import contextlib
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gause_bayes.base.addresses import address_of
from gause_bayes.base.compilation import awaits_compiling
from gause_bayes.solver import derivatives, runge_kutta, stage_derivatives, taylor
from gause_bayes.solver.schedule import make_schedule

_KERNELS = {False: (taylor, derivatives), True: (runge_kutta, stage_derivatives)}


@contextlib.contextmanager
def compiling_ahead(curved: bool, cores: int) -> Iterator[bool]:
    """Start that process, if there is a core and work for it, and say whether it was started."""
    # A frozen or an embedding program is no interpreter that could be started again.
    startable = Path(sys.executable or "").name.lower().startswith("python")
    child = None
    if cores > 1 and startable and awaits_compiling(_KERNELS[curved][1].pull_back):
        path = [entry for entry in sys.path if isinstance(entry, str)]
        code = f"import gc, sys; gc.disable(); sys.path[:] = {path!a}\n"
        code += f"from {__name__} import work; work({curved})"
        with contextlib.suppress(OSError):
            child = subprocess.Popen(
                [sys.executable, "-c", code],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
    with contextlib.ExitStack() as stack:
        if child is not None:
            stack.enter_context(child)
            stack.callback(child.kill)
        yield child is not None


def work(curved: bool) -> None:
    """Compile the kernels of the density, and then that of the fitted curves."""
    threading.Thread(target=_end_with_parent, daemon=True).start()
    solver, slopes = _KERNELS[curved]
    address_of(slopes.pull_back)
    address_of(solver.integrate)
    schedule = make_schedule([np.zeros(1)], [np.zeros(1)], [np.ones(1, bool)])
    cube = np.zeros((1, 1, 1))
    no_cultures = schedule._replace(size=schedule.size[:0])
    solver.solve_draws(no_cultures, cube, cube[None], cube[None], cube, cube, 1.0, 1)
    os._exit(0)


def _end_with_parent() -> None:
    """However the parent ends, that closes the pipe."""
    os.read(0, 1)
    os._exit(0)
