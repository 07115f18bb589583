"""Run a kernel over parts of a range, in as many threads as numba is set to use.

Kernels release the interpreter's lock. Plain threads cost nothing to compile, unlike numba's parallel loops.
"""

import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from functools import cache
from typing import Any, TypeVar

import numba

T = TypeVar("T")

# Below this many points, waking a thread costs more than it saves.
_LEAST_POINTS = 6000


def in_parts(function: Callable[..., T], count: int, points: int, *arguments: Any) -> list[T]:
    """The results of function(first, stop, *arguments) on parts of range(count), which covers so many points."""
    if (parts := _threads(count, points)) <= 1:
        return [function(0, count, *arguments)]
    cuts = [count * part // parts for part in range(parts + 1)]
    others = [_start(function, first, stop, *arguments) for first, stop in zip(cuts, cuts[1:-1], strict=False)]
    return [function(cuts[-2], count, *arguments), *(other.result() for other in others)]


def _threads(count: int, points: int) -> int:
    return min(_allowed(), count, 2 * points // _LEAST_POINTS) if points >= _LEAST_POINTS else 1


def _allowed() -> int:
    """Numba's number of threads. To ask for it would start OpenMP, and fix how multiprocessing starts processes."""
    try:
        numba.threading_layer()
    except ValueError:
        # Numba's threads have not started, so nobody has changed their number.
        return vars(numba.config)["NUMBA_NUM_THREADS"]
    return numba.get_num_threads()


def _start(function: Callable[..., T], *arguments: Any) -> Future[T]:
    """In the caller's context, since any thread may be the one that compiles the kernel, and reports it."""
    return _pool(os.getpid()).submit(copy_context().run, function, *arguments)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(thread_name_prefix="ctsolver")
