"""General equilibrium with incomplete financial markets.

Names are imported on first use, so that importing the package loads no numerical library.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ctsolver.errors import InputError, SolveError
from ctsolver.interruption import interruptible as _interruptible
from ctsolver.version import __version__

if TYPE_CHECKING:
    from ctsolver.analysis.calibrate import calibrate
    from ctsolver.analysis.converge import converge
    from ctsolver.analysis.elasticities import shock_elasticities
    from ctsolver.analysis.plot import plot
    from ctsolver.analysis.responses import impulse_response
    from ctsolver.analysis.simulate import simulate
    from ctsolver.analysis.sweep import sweep
    from ctsolver.analysis.term_structure import term_structure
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
    "impulse_response": "analysis.responses",
    "load": "economy.files",
    "loads": "economy.files",
    "plot": "analysis.plot",
    "shock_elasticities": "analysis.elasticities",
    "simulate": "analysis.simulate",
    "solve": "methods",
    "sweep": "analysis.sweep",
    "term_structure": "analysis.term_structure",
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
    "impulse_response",
    "load",
    "loads",
    "plot",
    "shock_elasticities",
    "simulate",
    "solve",
    "sweep",
    "term_structure",
    "verify",
]


def __dir__() -> list[str]:
    return __all__


@_interruptible
def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ctsolver' has no attribute {name!r}")
    return getattr(import_module(f"ctsolver.{_HOMES[name]}"), name)
