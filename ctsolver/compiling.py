"""What the solver, the command line and the server know of compilation. It loads no numerical library."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

COMPILING = "compiling"
"""The stage that a progress observer gets when a kernel is not in the cache."""

watchers: list[Callable[[bool], None]] = []
"""Each gets True when any thread of this process starts to compile, and False when it is done. None may raise."""

_observer: ContextVar[Callable[[str, float], None] | None] = ContextVar("observer", default=None)


def cache_directory() -> Path:
    """Where compiled code is kept. It may not exist yet. Raises RuntimeError if it needs a home, and there is none."""
    if chosen := os.environ.get("CTSOLVER_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "ctsolver"


@contextmanager
def reported_to(progress: Callable[[str, float], None]) -> Iterator[None]:
    """Tell this observer of each kernel that starts to compile within the block."""
    token = _observer.set(progress)
    try:
        yield
    finally:
        _observer.reset(token)


def report(under_way: bool) -> None:
    for watcher in watchers:
        watcher(under_way)
    if under_way and (progress := _observer.get()) is not None:
        progress(COMPILING, 0.0)
