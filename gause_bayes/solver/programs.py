"""The generated equations of each culture, and how compiled code calls them.

A culture has a program for the species that it holds, so it does not pay for the others. Cultures
whose species have the same roles share their machine code.
"""

import ctypes
import functools
from typing import Annotated, Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.compiler_lock import global_compiler_lock

from gause_bayes.base.arrays import Floats, Ints, Records, record_type
from gause_bayes.compiler.compilation import inlined, teach
from gause_bayes.compiler.handles import make_handle, opener
from gause_bayes.equations import system as arrays
from gause_bayes.equations.codegen import FUNCTIONS, Program
from gause_bayes.equations.system import System, program_of
from gause_bayes.equations.user_system import UserSystem, programs_of
from gause_bayes.solver.schedule import Inputs, Schedule

#: Programs take this for the log of an absent species, since 0 times -inf would be NaN.
ABSENT = -1e200
#: A program's number of species, its ``count`` of parameters, where those begin among the
#: ``sources``, the length of its ``stage``, and the addresses of its functions.
PROGRAM = record_type(size=int, first=int, count=int, stage=int, **dict.fromkeys(FUNCTIONS, int))
#: The user's equations have two programs. The second gives the logs of what is read.
OUTPUTS = 1
#: Where a parameter lies among one regime's ``r``, ``A`` and ``extra``.
SOURCE = record_type(array=int, row=int, column=int)


class Programs(NamedTuple):
    """The programs of one system for some sets of species, the smallest set first."""

    entries: Annotated[Records, PROGRAM]
    species: Annotated[Ints, 2]  #: (programs, species): those of a program come first
    holds: Annotated[Ints, 2]  #: (programs, species): 1 for each of them
    sources: Annotated[Records, SOURCE]
    values: int  #: the longest array of values that any needs
    stage: int  #: the longest stage of the rates
    linear: Ints  #: (species,): 1 for a state that is not solved in logs
    has_outputs: int = 0
    differenced: Ints = np.zeros(0, np.int64)  #: the columns that have a ``change``


#: For compiled code: the ``Programs`` at an address.
programs_at = opener(Programs)


def programs_for(system: System, schedule: Schedule, derivatives: bool = True) -> int:
    """The address of the programs of a schedule's cultures. It is good until the process ends."""
    rows = zip(schedule.members.tolist(), schedule.size.tolist(), strict=True)
    sets = frozenset(tuple(members[:size]) for members, size in rows)
    with global_compiler_lock:  # Of two threads' results, the cache would keep only one alive.
        if isinstance(system, UserSystem):
            handle = _compile_users(system)[0]
        else:
            handle = _compile(system, schedule.members.shape[1], sets, derivatives)[0]
    return int(handle.ctypes.data)


@functools.cache
def _compile(
    system: System, n: int, sets: frozenset[tuple[int, ...]], derivatives: bool
) -> tuple[Ints, Programs, list[Program]]:
    """The handle, and all that it points to, which the cache keeps alive."""
    entries, sources, programs = [], list[tuple[int, int, int]](), []
    holds = np.zeros((len(sets), n), np.int64)
    for k, members in enumerate(sorted(sets, key=len)):
        program = program_of(system.among(members), len(members), derivatives)
        columns = {arrays.R: [0], arrays.A: members, arrays.EXTRA: system.columns_among(members, n)}
        entries.append(_entry(program, len(sources)))
        sources += [(array, members[i], columns[array][j]) for array, i, j in program.parameters]
        holds[k, list(members)] = 1
        programs.append(program)
    table = Programs(
        entries=np.array(entries, PROGRAM),
        species=np.argsort(-holds, axis=1, kind="stable").astype(np.int64),
        holds=holds,
        sources=np.array(sources, SOURCE),
        values=max(program.values for program in programs),
        stage=max(program.stage for program in programs),
        linear=np.zeros(n, np.int64),
    )
    return make_handle(table), table, programs


@functools.cache
def _compile_users(system: UserSystem) -> tuple[Ints, Programs]:
    """The same for the user's equations, whose one program of rates serves every culture."""
    rates, outputs = programs_of(system)
    observed = [i for i in system.differenced if system.species[i] in system.observed]
    table = Programs(
        entries=np.array([_entry(rates, 0), _entry(outputs, len(rates.parameters))], PROGRAM),
        species=np.array([system.states], np.int64),
        holds=np.ones((1, len(system.species)), np.int64),
        sources=np.array([*rates.parameters, *outputs.parameters], SOURCE),
        values=max(rates.values, outputs.values),
        stage=rates.stage,
        has_outputs=1,
        linear=system.linear.astype(np.int64),
        differenced=np.array(observed, np.int64),
    )
    return make_handle(table), table


def _entry(program: Program, first: int) -> tuple[int, ...]:
    return program.size, first, len(program.parameters), program.stage, *program.addresses


@inlined
def find_program(programs: Programs, schedule: Schedule, c: int) -> int:
    """The first program that holds every species of culture ``c``."""
    for k in range(len(programs.entries)):
        held = 0
        while held < schedule.size[c] and programs.holds[k, schedule.members[c, held]]:
            held += 1
        if held == schedule.size[c]:
            return k
    raise ValueError("The programs were made for another schedule.")


@inlined
def gather(programs: Programs, k: int, r: Any, A: Any, extra: Any, regime: int, out: Any) -> None:
    """Copy a regime's entries of three arrays, in the order of program ``k``'s parameters."""
    for place in range(programs.entries[k]["count"]):
        source = programs.sources[programs.entries[k]["first"] + place]
        i, j = source["row"], source["column"]
        if source["array"] == arrays.R:
            out[place] = r[regime, i]
        else:
            out[place] = A[regime, i, j] if source["array"] == arrays.A else extra[regime, i, j]


@inlined
def scatter(programs: Programs, k: int, work: Floats, regime: int, gradients: Any) -> None:
    """Empty the adjoints of the parameters into the ``gradients`` in ``r``, ``A`` and ``extra``."""
    entry = programs.entries[k]
    for place in range(entry["count"]):
        source, at = programs.sources[entry["first"] + place], 2 * entry["size"] + place
        i, j = source["row"], source["column"]
        if source["array"] == arrays.R:
            gradients[0][regime, i] += work[at]
        else:
            matrices = gradients[1] if source["array"] == arrays.A else gradients[2]
            matrices[regime, i, j] += work[at]
        work[at] = 0.0


@inlined
def load_values(
    programs: Programs, k: int, inputs: Inputs, regime: int, values: Floats, stages: Floats
) -> None:
    """Fill in the ``values`` of program ``k`` under a regime."""
    gather(programs, k, inputs.r, inputs.A, inputs.extra, regime, values)
    call(programs.entries[k]["prepare"], 0.0, values, stages, 0, values)


def call(address: int, t: float, values: Floats, stages: Floats, row: int, work: Floats) -> float:
    """Call a generated function on one row of ``stages``. Only the adjoint uses ``work``."""
    kind = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double, *[ctypes.c_void_p] * 3)
    return float(kind(int(address))(t, *(x.ctypes.data for x in (values, stages[row], work))))


def _call(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    values, stages, work = (
        context.make_array(signature.args[k])(context, builder, args[k]) for k in (2, 3, 5)
    )
    row = builder.gep(stages.data, [builder.mul(args[4], builder.extract_value(stages.shape, 1))])
    kind = ir.FunctionType(args[1].type, [args[1].type, *[row.type] * 3])
    function = builder.inttoptr(args[0], kind.as_pointer())
    return builder.call(function, [args[1], values.data, row, work.data])


_VECTOR, _MATRIX = types.float64[::1], types.float64[:, ::1]
teach(call, _call, types.float64(types.intp, types.float64, _VECTOR, _MATRIX, types.intp, _VECTOR))
