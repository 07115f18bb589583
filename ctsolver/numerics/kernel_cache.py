"""Compiled kernels on disk: one file for each kernel and signature, named by a digest of all that shaped it.

Numba's own cache goes stale when another file changes, needs a folder that it can write, and trusts what it reads.
Here a file that is missing, damaged or unreadable is a miss, and a write that fails is dropped. There is no index,
so processes can share a folder without a lock.
"""

import hashlib
import pickle
import sys
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import serialize, types
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

from ctsolver.compiling import cache_directory
from ctsolver.numerics import kernel_digest
from ctsolver.writing import hidden_beside

_CHECKSUM_BYTES = 32

failed_writes: deque[str] = deque(maxlen=1)
"""Why the last write that failed did so. A solve does not care, but `ctsolver compile` does."""


class KernelCache(NullCache):
    """Takes the place of a dispatcher's own cache."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        kernel_digest.read_sources(function)

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        try:
            data = self._file(signature, context.codegen()).read_bytes()
        except (OSError, RuntimeError):
            return None
        checksum, payload = data[:_CHECKSUM_BYTES], data[_CHECKSUM_BYTES:]
        if hashlib.sha256(payload).digest() != checksum:
            return None
        return CompileResult._rebuild(context, *pickle.loads(payload))

    def save_overload(self, signature: Any, result: Any) -> None:
        # Such code holds addresses that mean nothing to another process.
        if result.library.has_dynamic_globals:
            return
        payload = serialize.dumps(result._reduce())
        try:
            _write(self._file(signature, result.codegen), hashlib.sha256(payload).digest() + payload)
        except (OSError, RuntimeError) as error:
            failed_writes.append(str(error))

    def _file(self, signature: Any, codegen: Any) -> Path:
        function, config = self._function, vars(numba.config)
        code = kernel_digest.digest(function), _spelt(signature)
        tools = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
        target = codegen.magic_tuple(), config["BOUNDSCHECK"], int(config["OPT"])
        digest = hashlib.sha256(repr((code, tools, target)).encode()).hexdigest()[:24]
        return cache_directory() / "kernels" / f"{function.__module__}.{function.__name__}-{digest}"


def _spelt(kind: Any) -> Any:
    """Types as text. Numba's name for a named tuple leaves out its fields, whose order the compiled code relies on."""
    if isinstance(kind, types.NamedTuple | types.NamedUniTuple):
        return kind.instance_class.__module__, kind.name, kind.fields, _spelt(kind.types)
    if isinstance(kind, tuple | types.Tuple | types.UniTuple):
        return [_spelt(part) for part in kind]
    return str(kind)


def _write(file: Path, data: bytes) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    with hidden_beside(file) as temporary:
        temporary.write_bytes(data)
        temporary.replace(file)
