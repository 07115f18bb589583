"""Compile every kernel ahead of time, by solving each bundled example coarsely with each of its methods.

No kernel is named here: one that an example reaches is compiled, with the types that a real solve gives it.
"""

from contextlib import suppress

from ctsolver import compiling
from ctsolver.analysis.simulate import simulate
from ctsolver.economy.files import example, example_names
from ctsolver.economy.types import Economy
from ctsolver.errors import InputError, SolveError
from ctsolver.methods import METHODS, solve
from ctsolver.numerics import kernel_cache
from ctsolver.options import Progress

_TOLERANCE = 0.1


def compile_all(progress: Progress) -> int:
    """Fill the cache, and return how often a kernel was missing from it. Raises InputError if it cannot be written."""
    economies = _economies()
    runs = [(name, method) for name, economy in economies.items() for method in METHODS[economy.kind]]
    # The kernels of a point are those of the grids, and one economy reaches all the others of a regression.
    runs = [(name, method) for name, method in runs if method != "bsde" or name == "unspanned_income"]
    missing = done = 0

    def report(stage: str, fraction: float) -> None:
        nonlocal missing
        missing += stage == compiling.COMPILING
        _check_cache()
        progress(f"compiling for {runs[done][0]}", done / len(runs))

    kernel_cache.failed_writes.clear()
    with compiling.reported_to(report):
        for name, method in runs:
            # Not every method takes every example, and one that fails on so coarse a grid has still been compiled.
            with suppress(InputError, SolveError):
                _exercise(economies[name], method, report)
            _check_cache()
            done += 1
    return missing


def _economies() -> dict[str, Economy]:
    """The gallery, and what it lacks: risky wages and no bond, so that debt limits bind in continuous time."""
    gallery = {name: example(name) for name in example_names()}
    return gallery | {"debt limits": Economy(**example("unspanned_income").to_dict() | {"riskless_asset": False})}


def _exercise(economy: Economy, method: str, progress: Progress) -> None:
    try:
        solution = solve(economy, method=method, tolerance=_TOLERANCE, welfare=True, progress=progress)
    except InputError:
        solution = solve(economy, method=method, tolerance=_TOLERANCE, progress=progress)
    solution.to_xarray()
    solution.at()
    simulate(solution, paths=2, progress=progress)


def _check_cache() -> None:
    for error in kernel_cache.failed_writes:
        fix = "Set CTSOLVER_CACHE to a folder that can be written, and has room."
        raise InputError(f"cannot keep the compiled code: {error}", fix=fix)
