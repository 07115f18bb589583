"""How kernels are compiled: on first use, into a cache on disk.

No kernel uses numba's parallel loops, whose threads make a later fork hang. `threads` shares out the work instead.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from ctsolver import compiling
from ctsolver.numerics.kernel_cache import KernelCache
from ctsolver.numerics.kernel_digest import source_digest

F = TypeVar("F", bound=Callable[..., Any])

# Reordering and fused arithmetic let loops vectorise. NaN and infinity keep their meaning, so they can be detected.
_FASTMATH = {"reassoc", "contract", "arcp", "nsz"}


def kernel(function: F) -> F:
    """Compile a function. Python and other kernels may call it."""
    compiled = _jit(function)
    # With NUMBA_DISABLE_JIT it is the function itself.
    if compiled is not function:
        compiled._cache = KernelCache(function)
    return cast(F, compiled)


def inner_kernel(function: F) -> F:
    """Compile a function that only kernels call. It needs no wrapper for Python, and no cache of its own."""
    return cast(F, _jit(function, no_cpython_wrapper=True, no_cfunc_wrapper=True))


def leaf_kernel(function: F) -> F:
    """An inner kernel that neither allocates nor returns arrays, and so need not count references to them."""
    return cast(F, _jit(function, no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False))


def inlined_kernel(function: F) -> F:
    """A leaf kernel that is called at every point, where passing its arrays would cost more than its work."""
    return cast(F, _jit(function, no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False, forceinline=True))


def _jit(function: Callable[..., Any], **options: Any) -> Any:
    source_digest(function.__module__)
    return numba.njit(nogil=True, error_model="numpy", fastmath=_FASTMATH, **{"_nrt": True, **options})(function)


class _Reporter(event.Listener):
    """Reports a kernel but not its callees, so an observer that raises to stop the solve wastes no compilation."""

    # Numba compiles in one thread at a time.
    _depth = 0

    def on_start(self, _: event.Event) -> None:
        self._depth += 1
        if self._depth == 1:
            compiling.report(under_way=True)

    def on_end(self, _: event.Event) -> None:
        self._depth -= 1
        if self._depth == 0:
            compiling.report(under_way=False)


event.register("numba:compile", _Reporter())
