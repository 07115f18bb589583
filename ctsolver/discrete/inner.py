"""Kernels that only other kernels call. They are cached as part of their callers.

The node's loops run over two or three agents or assets, and its functions pass tuples of many arrays. Python entry
points, reference counts, unrolling and automatic inlining would treble the time to compile them, and gain nothing.
"""

from typing import Any, cast

import numba
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering

from ctsolver.numerics.jit import F
from ctsolver.numerics.kernel_digest import read_sources


class _Lower(Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        self.function.attributes.add("optsize")
        if not self.flags.forceinline:
            self.function.attributes.add("noinline")


@register_pass(mutates_CFG=True, analysis_only=False)
class _CompactLowering(NativeLowering):
    _name = "ctsolver_compact_lowering"
    lowering_class = _Lower


class _Compiler(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [(_CompactLowering if each is NativeLowering else each, why) for each, why in pipeline.passes]
        pipeline.finalize()
        return [pipeline]


_OPTIONS: dict[str, Any] = {
    "pipeline_class": _Compiler,
    "error_model": "numpy",
    "fastmath": {"contract", "arcp", "nsz"},
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}
_UNCOUNTED: dict[str, Any] = _OPTIONS | {"_nrt": False}


def allocating(function: F) -> F:
    """The one kind that may create arrays."""
    return _jit(function, _OPTIONS)


def inner(function: F) -> F:
    return _jit(function, _UNCOUNTED)


def inlined(function: F) -> F:
    return _jit(function, _UNCOUNTED | {"forceinline": True})


def _jit(function: F, options: dict[str, Any]) -> F:
    read_sources(function)
    return cast(F, numba.njit(**options)(function))
