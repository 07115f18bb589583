"""General equilibrium with incomplete financial markets.

Names are imported on first use, so that importing the package loads no numerical library.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ctsolver.errors import InputError, SolveError
from ctsolver.version import __version__

if TYPE_CHECKING:
    from ctsolver.analysis.calibrate import calibrate
    from ctsolver.analysis.converge import converge
    from ctsolver.analysis.plot import plot
    from ctsolver.analysis.simulate import simulate
    from ctsolver.analysis.sweep import sweep
    from ctsolver.analysis.verify import verify
    from ctsolver.economy.checks import check
    from ctsolver.economy.files import example, load, loads
    from ctsolver.economy.types import Economy
    from ctsolver.methods import solve
    from ctsolver.solution.result import Solution

_HOMES = {
    "Economy": "economy.types",
    "Solution": "solution.result",
    "calibrate": "analysis.calibrate",
    "check": "economy.checks",
    "converge": "analysis.converge",
    "example": "economy.files",
    "load": "economy.files",
    "loads": "economy.files",
    "plot": "analysis.plot",
    "simulate": "analysis.simulate",
    "solve": "methods",
    "sweep": "analysis.sweep",
    "verify": "analysis.verify",
}
__all__ = [
    "Economy",
    "InputError",
    "Solution",
    "SolveError",
    "__version__",
    "calibrate",
    "check",
    "converge",
    "example",
    "load",
    "loads",
    "plot",
    "simulate",
    "solve",
    "sweep",
    "verify",
]


def __dir__() -> list[str]:
    return __all__


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ctsolver' has no attribute {name!r}")
    return getattr(import_module(f"ctsolver.{_HOMES[name]}"), name)
