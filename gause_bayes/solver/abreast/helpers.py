"""Threads that take over a part of another thread's solving, when there are cores to spare.

A gradient takes under a millisecond, which is too short to wake a sleeping thread. So each helper
watches a *desk*, a row of one board that the whole process shares. No result depends on who works.
"""

import contextlib
import platform
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types

from gause_bayes.base.arrays import Ints
from gause_bayes.base.compilation import inlined, teach

MOST_HELPERS = 60
#: A desk's columns. The rest of its row keeps other desks out of its line of the cache.
STATE, TASK, PART, _COLUMNS = 0, 1, 2, 16
#: The states of a desk, in the order that it goes through them.
CLOSED, FREE, CLAIMED, POSTED, TAKEN, DONE = range(6)
#: The last row is no desk. It says how many helpers one solving may ask for.
_ALLOWANCE = MOST_HELPERS, 0

_BOARD, _SYMBOL = np.zeros((MOST_HELPERS + 1, _COLUMNS), np.int64), "gause_bayes_board"
# Cached machine code cannot hold an address, but it can hold a name.
binding.add_symbol(_SYMBOL, _BOARD.ctypes.data)
_WORD, _in_use = ir.IntType(64), threading.Lock()


@contextlib.contextmanager
def helping(serve: Callable[[int], None], count: int, allowance: int) -> Iterator[None]:
    """Have so many threads each ``serve`` a desk, unless another fit already has them."""
    if count < 1 or not _in_use.acquire(blocking=False):
        yield
        return
    threads = []
    try:
        serve(0)  # With an allowance of 0 this returns at once, compiled.
        _BOARD[_ALLOWANCE] = allowance
        for desk in range(min(count, MOST_HELPERS)):
            threads.append(threading.Thread(target=serve, args=(desk,), daemon=True))
            threads[-1].start()
        yield
    finally:
        _BOARD[_ALLOWANCE] = 0
        try:
            for thread in threads:
                thread.join()
        finally:
            _in_use.release()


def read(desk: int, column: int) -> int:
    """A cell of the board. Whoever reads it also sees all that its writer had done before."""
    return int(_BOARD[desk, column])


def write(desk: int, column: int, value: int) -> None:
    _BOARD[desk, column] = value


def swap(desk: int, old: int, new: int) -> bool:
    """Change a desk's state if it is the ``old``. Compiled, only one thread can succeed."""
    if found := read(desk, STATE) == old:
        write(desk, STATE, new)
    return found


def pause() -> None:
    """While waiting, leave the core to any other thread on it."""


def _cell(builder: Any, row: Any, column: Any) -> Any:
    module = builder.module
    first = module.globals.get(_SYMBOL) or ir.GlobalVariable(module, _WORD, _SYMBOL)
    return builder.gep(first, [builder.add(builder.mul(row, _WORD(_COLUMNS)), column)])


def _read(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
    return builder.load_atomic(_cell(builder, *args), "acquire", 8)


def _write(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
    builder.store_atomic(args[2], _cell(builder, *args[:2]), "release", 8)
    return context.get_dummy_value()


def _swap(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
    state = _cell(builder, args[0], _WORD(STATE))
    return builder.extract_value(builder.cmpxchg(state, *args[1:], "acq_rel", "acquire"), 1)


def _pause(context: Any, builder: Any, _signature: Any, _args: Any) -> Any:
    if platform.machine().lower() in ("x86_64", "amd64"):
        kind = ir.FunctionType(ir.VoidType(), [])
        builder.call(builder.module.declare_intrinsic("llvm.x86.sse2.pause", fnty=kind), [])
    return context.get_dummy_value()


_INT = types.int64
teach(read, _read, _INT(_INT, _INT))
teach(write, _write, types.none(_INT, _INT, _INT))
teach(swap, _swap, types.boolean(_INT, _INT, _INT))
teach(pause, _pause, types.none())


@inlined
def allowance() -> int:
    """How many helpers one solving may ask for. At 0, they go home."""
    return read(*_ALLOWANCE)


@inlined
def post(task: int, desks: Ints) -> None:
    """Offer each part but the first to a helper. ``desks`` gets its desk, or -1 if none is free."""
    desks[0], desk = -1, 0
    for part in range(1, len(desks)):
        desks[part] = -1
        while desks[part] < 0 and desk < MOST_HELPERS:
            if read(desk, STATE) == FREE and swap(desk, FREE, CLAIMED):
                write(desk, TASK, task)
                write(desk, PART, part)
                write(desk, STATE, POSTED)
                desks[part] = desk
            desk += 1


@inlined
def was_done(desk: int) -> bool:
    """Wait for a helper that has begun its part. One that has not loses it, and is not awaited."""
    if desk < 0 or swap(desk, POSTED, FREE):
        return False
    while read(desk, STATE) != DONE:
        pause()
    write(desk, STATE, FREE)
    return True


@inlined
def next_part(desk: int) -> bool:
    """A helper's wait. It is true once it has taken a part, and false once its desk is closed."""
    while True:
        state = read(desk, STATE)
        if state == POSTED and swap(desk, POSTED, TAKEN):
            return True
        if state == FREE and not allowance() and swap(desk, FREE, CLOSED):
            return False
        pause()
