"""Run a kernel over parts of a range, in as many threads as numba is set to use.

Kernels release the interpreter's lock. Plain threads cost nothing to compile, unlike numba's parallel loops.
"""

import os
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from functools import cache
from typing import Any, TypeVar

import numba

T = TypeVar("T")

# Below this many points, waking a thread costs more than it saves.
_LEAST_POINTS = 6000
# A turn covers about so many points.
_TURN = 40_000
_ENDLESS = 2**62


def in_parts(function: Callable[..., T], count: int, points: int, *arguments: Any) -> list[T]:
    """The results of function(first, stop, *arguments) on parts of range(count), which covers so many points."""
    if (parts := _threads(count, points)) <= 1:
        return [function(0, count, *arguments)]
    cuts = [count * part // parts for part in range(parts + 1)]
    others = [_start(function, first, stop, *arguments) for first, stop in zip(cuts, cuts[1:-1], strict=False)]
    return [function(cuts[-2], count, *arguments), *(other.result() for other in others)]


def in_turns(function: Callable[..., bool], count: int, points: int, *arguments: Any) -> None:
    """Call function(task, passes, *arguments) on each task of range(count) until it returns True.

    A call makes at most that many passes over so many points. Tasks take turns, so three keep two threads busy.
    """
    threads = _threads(count, count * points // 2)
    waiting, passes = deque(range(count)), max(_TURN // points, 1) if 1 < threads < count else _ENDLESS

    def work() -> None:
        while True:
            try:
                task = waiting.popleft()
            except IndexError:
                return
            if not function(task, passes, *arguments):
                waiting.append(task)

    others = [_start(work) for _ in range(threads - 1)]
    work()
    for other in others:
        other.result()


def _threads(count: int, points: int) -> int:
    return min(numba.get_num_threads(), count, 2 * points // _LEAST_POINTS) if points >= _LEAST_POINTS else 1


def _start(function: Callable[..., T], *arguments: Any) -> Future[T]:
    """In the caller's context, since any thread may be the one that compiles the kernel, and reports it."""
    return _pool(os.getpid()).submit(copy_context().run, function, *arguments)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(thread_name_prefix="ctsolver")
