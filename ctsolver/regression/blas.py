"""Keep the libraries of linear algebra to one thread, since the order of their sums depends on how many they use.

The method shares out fixed blocks of points instead, and adds their results in a fixed order.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from threading import Lock

import scipy.linalg  # noqa: F401  Its library must be loaded before the controller looks for it.
from threadpoolctl import ThreadpoolController

_lock, _limit, _users = Lock(), ExitStack(), 0


@contextmanager
def single_threaded() -> Iterator[None]:
    """The limit is one for the whole process, so it lasts until the last thread that asked for it is done."""
    global _users
    with _lock:
        if not _users:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.close()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()
