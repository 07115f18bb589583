"""A digest of all that numba may compile into a kernel: its module's source and constants, and those of its callees.

Constants count by value, wherever they come from. So an edit to a module that only Python calls compiles nothing again.
"""

import hashlib
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np
from numba.core import serialize
from numba.extending import is_jitted


def digest(function: Any) -> str:
    package, reached = function.__module__.partition(".")[0], set()
    waiting = [function.__module__, *_named_modules(function)]
    while waiting:
        if (name := waiting.pop()) not in reached and name.partition(".")[0] in (package, "ctsolver"):
            reached.add(name)
            waiting += _used_modules(sys.modules[name])
    modules = [(name, source_digest(name), _constants(sys.modules[name])) for name in sorted(reached)]
    enclosed = [_enclosed(cell.cell_contents, function) for cell in function.__closure__ or ()]
    own = function.__qualname__, function.__code__.co_firstlineno, enclosed
    # The options of compilation are in jit.py.
    return _hash(repr((own, modules, source_digest("ctsolver.numerics.jit"))).encode())


def read_sources(function: Any) -> None:
    """Call it as a kernel is defined: it takes the digest of every loaded module that may shape the kernel."""
    packages = function.__module__.partition(".")[0], "ctsolver"
    for name in [name for name in list(sys.modules) if name.startswith(packages)]:
        source_digest(name)


@cache
def source_digest(name: str) -> str:
    """Call it as a module is imported, since its file may change while the process runs."""
    file = getattr(sys.modules.get(name), "__file__", None)
    return _hash(Path(file).read_bytes()) if file and Path(file).is_file() else ""


def _used_modules(module: ModuleType) -> Iterator[str]:
    """The homes of the kernels in this module, of their compilers, and of what its own kernels name."""
    for value in list(vars(module).values()):
        if is_jitted(value):
            yield value.py_func.__module__
            # A compiler of our own has its options beside it.
            yield vars(value)["_compiler"].pipeline_class.__module__
            if value.py_func.__module__ == module.__name__:
                yield from _named_modules(value.py_func)


def _named_modules(function: Any) -> Iterator[str]:
    """The modules that a function's code names, and the homes of the functions and classes that it names."""
    names = set(_names(function.__code__))
    for value in (function.__globals__[name] for name in names if name in function.__globals__):
        if isinstance(value, ModuleType):
            yield from _with_submodules(value.__name__, names)
        elif home := getattr(value, "__module__", None):
            yield home


def _with_submodules(module: str, names: set[str]) -> Iterator[str]:
    yield module
    for name in names:
        if f"{module}.{name}" in sys.modules:
            yield from _with_submodules(f"{module}.{name}", names)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _constants(module: ModuleType) -> list[tuple[str, Any]]:
    found = [(name, _constant(value)) for name, value in vars(module).items() if not name.startswith("__")]
    return sorted((name, value) for name, value in found if value is not None)


def _constant(value: Any) -> Any:
    """A value that numba would freeze into the code, in a form with a stable repr, or else None."""
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, _hash(value.tobytes())
    if isinstance(value, tuple):
        return getattr(value, "_fields", ()), [_constant(part) for part in value]
    return value if isinstance(value, int | float | complex | str | bytes | np.generic) else None


def _enclosed(value: Any, function: Any) -> str:
    if not is_jitted(value):
        return _hash(serialize.dumps(value))
    return "itself" if value.py_func is function else digest(value.py_func)


def _hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
