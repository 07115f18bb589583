"""Ctrl-C always comes out as KeyboardInterrupt.

Python raises it wherever the main thread happens to be. A kernel that is returning turns it into SystemError, an
import into ImportError, and a finaliser or a callback from C drops it. So a public call notes what the handler of the
signal raised, and raises that again, whatever became of it.
"""

import _thread
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from types import FrameType
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

# Long enough for the finaliser that dropped an interruption to have returned.
_SECONDS_TO_REPEAT = 0.05


class _Watch:
    """The handler of SIGINT during the outermost public call. It passes the signal to the handler that it replaces."""

    def __init__(self, handler: Callable[[int, FrameType | None], Any]) -> None:
        self.handler, self.hook = handler, sys.unraisablehook
        self.active, self.postponing = True, False
        self.raised: BaseException | None = None
        self._repeats: list[threading.Timer] = []

    def __call__(self, number: int, frame: FrameType | None) -> None:
        try:
            self.handler(number, frame)
        except BaseException as stop:
            first, self.raised = self.raised is None, stop
            if not (self.postponing and first):
                raise

    def dropped(self, unraisable: Any) -> None:
        """Python's hook for an exception that has nowhere to go. After Ctrl-C, half-built objects give many."""
        if self.raised is None or not self.active:
            self.hook(unraisable)
        elif unraisable.exc_value is self.raised:
            self._repeats.append(threading.Timer(_SECONDS_TO_REPEAT, self._repeat))
            self._repeats[-1].start()

    def close(self) -> None:
        for timer in self._repeats:
            timer.cancel()
        if sys.unraisablehook == self.dropped:
            sys.unraisablehook = self.hook
        if _handler() is self:
            signal.signal(signal.SIGINT, self.handler)

    def _repeat(self) -> None:
        if self.active:
            _thread.interrupt_main()


def interruptible(function: Callable[P, T]) -> Callable[P, T]:
    """Every public function and method that computes carries this."""

    @wraps(function)
    def call(*arguments: P.args, **keywords: P.kwargs) -> T:
        handler = _handler()
        if not callable(handler):
            return function(*arguments, **keywords)
        if outer := _watch():
            try:
                return function(*arguments, **keywords)
            finally:
                _raise_again(outer)
        watch = _Watch(handler)
        try:
            signal.signal(signal.SIGINT, watch)
            sys.unraisablehook = watch.dropped
            return function(*arguments, **keywords)
        finally:
            watch.active = False
            watch.close()
            _raise_again(watch)

    return call


def check() -> None:
    """Stop now, if an earlier Ctrl-C was swallowed or postponed."""
    if watch := _watch():
        _raise_again(watch)


@contextmanager
def postponed() -> Iterator[None]:
    """For a library that cannot be stopped at any point: a first Ctrl-C waits for `check`, or for the block's end."""
    if not (watch := _watch()):
        yield
        return
    before, watch.postponing = watch.postponing, True
    try:
        yield
    finally:
        watch.postponing = before
        _raise_again(watch)


def _handler() -> Any:
    """Only the main thread gets signals."""
    return signal.getsignal(signal.SIGINT) if threading.current_thread() is threading.main_thread() else None


def _watch() -> _Watch | None:
    handler = _handler()
    return handler if isinstance(handler, _Watch) and handler.active else None


def _raise_again(watch: _Watch) -> None:
    if watch.raised is not None and watch.raised is not sys.exception():
        raise watch.raised from None
