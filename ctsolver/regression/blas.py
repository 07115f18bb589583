"""Keep the libraries of linear algebra to one thread, since the order of their sums depends on how many they use.

The method shares out fixed blocks of points instead, and adds their results in a fixed order.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from threading import Lock

import scipy.linalg  # noqa: F401  Its library must be loaded before the controller looks for it.
import threadpoolctl

_lock, _users, _before = Lock(), 0, list[int]()


@contextmanager
def single_threaded() -> Iterator[None]:
    """A limit for the whole process lasts until the last thread that asked for it is done."""
    global _users, _before
    shared, per_thread = _libraries()
    with _lock:
        if not _users:
            _before = [library.num_threads for library in shared.lib_controllers]
            _set_limits(shared, [1] * len(_before))
        _users += 1
    try:
        with per_thread.limit(limits=1):
            yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _set_limits(shared, _before)


def _set_limits(libraries: threadpoolctl.ThreadpoolController, limits: Sequence[int]) -> None:
    for library, limit in zip(libraries.lib_controllers, limits, strict=True):
        library.set_num_threads(limit)
    # From threadpoolctl 3.8, the thread that sets a limit locks the others out until it leaves such a block.
    with libraries.limit():
        pass


@cache
def _libraries() -> tuple[threadpoolctl.ThreadpoolController, threadpoolctl.ThreadpoolController]:
    """Those with one limit for the process, and those with one for each thread."""
    blas = threadpoolctl.ThreadpoolController().select(user_api="blas")
    # Before 3.7, threadpoolctl set every limit for the process.
    local = tuple(map(int, threadpoolctl.__version__.split(".")[:2])) >= (3, 7)
    paths: dict[bool, list[str]] = {False: [], True: []}
    for about in blas.info():
        per_thread = about["internal_api"] == "mkl" or about.get("threading_layer") == "openmp"
        paths[local and per_thread].append(about["filepath"])
    return blas.select(filepath=paths[False]), blas.select(filepath=paths[True])
