"""The kernel for cultures side by side, which deals them into a part for each thread.

A culture's numbers do not depend on its neighbours, and they are summed in a fixed order. So the
results are the same to the last bit, however many parts there are.
"""

import contextlib
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from gause_bayes.base.arrays import Floats, Ints, Matrix
from gause_bayes.base.compilation import compiled, linked
from gause_bayes.base.handles import numba_type_of
from gause_bayes.solver.abreast import backward, forward, helpers
from gause_bayes.solver.abreast.backward import Pulls
from gause_bayes.solver.abreast.forward import STRIDE, Tape, block_of
from gause_bayes.solver.abreast.rows import WIDTH, new_rows
from gause_bayes.solver.driving import BLEW_UP, SOLVED
from gause_bayes.solver.schedule import Inputs, Schedule, layout_of, slot_count, split
from gause_bayes.solver.taylor import REUSED_BYTES


class Task(NamedTuple):
    """One pass over the cultures: ``forward``, or else backward."""

    forward: int
    schedule: Schedule
    inputs: Inputs
    tape: Tape
    tolerance: float
    max_steps: int
    pulls: Pulls
    statuses: Ints  #: (parts,)


def helped(schedule: Schedule, chains: int, spare: int) -> contextlib.AbstractContextManager[None]:
    """A context with up to so many ``spare`` threads, as far as there are cultures for them."""
    count = min(spare, chains * ((len(schedule.size) - 1) // WIDTH))
    return helpers.helping(_serve, count, allowance=(count + chains - 1) // chains)


def _task_address(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
    copy = cgutils.alloca_once_value(builder, args[0])  # type: ignore[no-untyped-call]
    return builder.ptrtoint(copy, context.get_value_type(types.int64))


def _task_at(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
    task = builder.load(builder.inttoptr(args[0], context.get_value_type(_TASK).as_pointer()))
    context.nrt.incref(builder, _TASK, task)
    return task


_TASK = numba_type_of(Task)
#: The address is good until the function that asked for it returns.
task_address: Any = intrinsic(lambda _context, _task: (types.int64(_TASK), _task_address))
task_at: Any = intrinsic(lambda _context, _address: (_TASK(types.int64), _task_at))


@linked
def _own_tape(tape: Tape, block: int, part: int) -> Tape:
    """The stretch of the record that is this part's."""
    steps = len(tape.size) // tape.parts
    first, stop = part * steps, (part + 1) * steps
    series = tape.series[first * block : stop * block]
    return Tape(tape.x, tape.arrival, tape.strides[first:stop], tape.size[first:stop], series, 1)


@linked
def _cultures_of(schedule: Schedule, part: int, parts: int) -> Ints:
    """The largest first, so that neighbours are alike; then a -1 for every lane."""
    size = schedule.size
    queue, dealt = np.empty(len(size) + WIDTH, np.int64), 0
    queue[:] = -1
    for m in range(schedule.members.shape[1], -1, -1):
        for c in range(len(size)):
            if size[c] == m:
                if dealt % parts == part:
                    queue[dealt // parts] = c
                dealt += 1
    return queue


@compiled
def _work(address: int, part: int) -> None:
    """Do one part of the task at that address."""
    task = task_at(address)
    schedule, tape = task.schedule, _own_tape(task.tape, block_of(task.schedule), part)
    if task.forward:
        queue = _cultures_of(schedule, part, task.tape.parts)
        task.statuses[part] = forward.integrate(
            schedule, task.inputs, task.tolerance, task.max_steps, queue, tape
        )
    else:
        backward.pull_cultures(schedule, task.inputs, tape, task.pulls)


@compiled
def _serve(desk: int) -> None:
    helpers.write(desk, helpers.STATE, helpers.FREE)
    while helpers.next_part(desk):
        _work(helpers.read(desk, helpers.TASK), helpers.read(desk, helpers.PART))
        helpers.write(desk, helpers.STATE, helpers.DONE)


@linked
def _share_out(task: Task) -> None:
    """Do every part that no helper does."""
    address, desks = task_address(task), np.empty(task.tape.parts, np.int64)
    helpers.post(address, desks)
    for part in range(len(desks)):
        if not helpers.was_done(desks[part]):
            _work(address, part)


@linked
def allocate(schedule: Schedule, steps: int) -> Tape:
    """Room for so many ``steps``, which the parts share equally."""
    n, parts = schedule.members.shape[1], min(1 + helpers.allowance(), steps)
    return Tape(
        np.empty((len(schedule.times), n)),
        np.empty((len(schedule.begin), n)),
        np.empty((steps, WIDTH), STRIDE),
        np.empty(steps, np.int64),
        new_rows(steps * block_of(schedule)),
        parts,
    )


@compiled
def integrate(
    schedule: Schedule, inputs: Inputs, tolerance: float, max_steps: int, tape: Tape
) -> int:
    """Fill the ``tape`` and return its status."""
    tape.x[:] = -np.inf
    tape.arrival[:] = -np.inf
    unused, statuses = Pulls(tape.x, tape.x, tape.x, tape.x, tape.x), np.empty(tape.parts, np.int64)
    _share_out(Task(1, schedule, inputs, tape, tolerance, max_steps, unused, statuses))
    worst = SOLVED
    for status in statuses:
        if status != SOLVED and worst != BLEW_UP:
            worst = int(status)
    return worst


@linked
def usual_steps(schedule: Schedule) -> int:
    """The room to try first. What goes unused costs nothing."""
    return 1 + REUSED_BYTES // (8 * WIDTH * block_of(schedule) + 1000)


@compiled
def pull_back(
    schedule: Schedule, inputs: Inputs, tape: Tape, d_x: Matrix, d_arrival: Matrix
) -> tuple[Floats, Matrix]:
    """Gradients in the slots and in ``shift``, from those in ``x`` and ``arrival``."""
    d_slots, d_shift = np.zeros(slot_count(layout_of(inputs))), np.zeros(inputs.added.shape)
    d_r, d_A, d_extra, d_added = split(d_slots, layout_of(inputs))
    pulls = Pulls(d_x, d_arrival, d_added, d_shift, backward.room_for_rates(schedule))
    _share_out(Task(0, schedule, inputs, tape, 0.0, 0, pulls, tape.size))
    backward.sum_rates(schedule, pulls.d_rates, d_r, d_A, d_extra)
    return d_slots, d_shift
