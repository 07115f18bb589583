"""`--server`: the same work on a server, with results and errors in the library's own types."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import ctsolver_client as service
from ctsolver.analysis.sweep_rows import Unfinished
from ctsolver.economy.types import Economy
from ctsolver.errors import InputError, SolveError
from ctsolver.options import Progress
from ctsolver.solution import export
from ctsolver.solution.values import Point

if TYPE_CHECKING:
    from xarray import Dataset

    from ctsolver.analysis.converge import Convergence
    from ctsolver.analysis.curves import Curves
    from ctsolver.analysis.long_run import LongRun
    from ctsolver.analysis.simulate import Simulation
    from ctsolver.analysis.verify import Verification
    from ctsolver.solution.fields import Paths

Keywords = Mapping[str, Any]


def solve_remotely(
    server: str, economy: Economy, options: Keywords, points: Sequence[Point], out: Path | None, progress: Progress
) -> dict[str, Any]:
    """What `Solution.to_dict` gives."""
    with _connect(server) as client:
        solution = client.solve(economy, progress=progress, **options)
        try:
            if out and export.solution_format(out) == ".csv":
                export.write_csv(export.tidy(solution.to_xarray()), out)
            elif out:
                solution.save(out)
        except OSError as error:
            if isinstance(error, service.ServiceError):
                raise
            cause = f"cannot write the file: {error.strerror}"
            raise InputError(cause, str(out), "Check the name and the free space.") from None
        return solution.to_dict(map(asdict, points))


def sweep_remotely(
    server: str, economy: Economy, options: Keywords, points: Sequence[Mapping[str, float]], at: Sequence[Point] = ()
) -> Iterator[tuple[int, dict[str, Any] | Exception | Unfinished]]:
    """Each point's index as it ends, with what `Solution.to_dict` gives, the error, or why the server gave up."""
    with _connect(server) as client:
        for row in client.sweep(economy, points, **{"keep": "all" if at else "initial", **options}):
            if row.unfinished:
                yield row.index, Unfinished(str(row.failure))
                continue
            try:
                yield row.index, _local(row.failure, server) if row.failure else row.solution.to_dict(map(asdict, at))
            except (service.InputError, service.SolveError) as error:
                yield row.index, _local(error, server)


def simulate_remotely(
    server: str, economy: Economy, options: Keywords, progress: Progress, with_paths: bool, **arguments: Any
) -> "Simulation":
    """Without `with_paths` the server sends none, and the result has none."""
    from ctsolver.analysis.batches import Extent
    from ctsolver.analysis.moments import Estimate
    from ctsolver.analysis.simulate import Simulation

    with _connect(server) as client:
        solution = client.solve(economy, progress=progress, **options)
        found = solution.simulate(include_paths=with_paths, progress=progress, **arguments)
    moments = {name: Estimate(**vars(found.moments[name])) for name in found.moment_names}
    batches, extent = [_paths(found.arrays)] if with_paths else [], Extent(found.paths, found.dates, found.horizon)
    long_run = found.long_run and _long_run(found.long_run, found.arrays, list(economy.agents))
    return Simulation(batches, extent, moments, long_run, tuple(found.warnings), found.status)


def verify_remotely(
    server: str, economy: Economy, options: Keywords, progress: Progress, **arguments: Any
) -> "Verification":
    from ctsolver.analysis.verify import Check, Verification

    with _connect(server) as client:
        found = client.solve(economy, progress=progress, **options).verify(progress=progress, **arguments)
    return Verification(found.passed, found.method, tuple(Check(**vars(check)) for check in found.checks))


def curves_remotely(
    server: str, economy: Economy, options: Keywords, progress: Progress, name: str, at: Point, **arguments: Any
) -> "Curves":
    """What the public function of this name gives."""
    import numpy as np

    from ctsolver.analysis.curves import Curve, Curves

    with _connect(server) as client:
        solution = client.solve(economy, progress=progress, **options)
        found = getattr(solution, name)(progress=progress, at=asdict(at), **arguments)
    curves = {}
    for key in found.keys:
        curve = found.curves[key]
        band = (np.array(each) if each else None for each in (curve.low, curve.high))
        curves[key] = Curve(curve.title, curve.agent, np.array(curve.value), np.array(curve.error), *band)
    return Curves(
        found.name, found.note, found.axis, np.array(found.years), curves, tuple(found.warnings), found.status
    )


def converge_remotely(
    server: str, economy: Economy, progress: Progress, at: Point | None = None, **arguments: Any
) -> "Convergence":
    from ctsolver.analysis.converge import Convergence, MethodRuns, Run

    with _connect(server) as client:
        found = client.converge(economy, progress=progress, at=at and asdict(at), **arguments)
    series = [vars(each) | {"runs": tuple(Run(**vars(run)) for run in each.runs)} for each in found.series]
    limit = {name: found.limit[name] for name in found.names}
    return Convergence(limit, found.limit_error, tuple(MethodRuns(**each) for each in series), tuple(found.warnings))


@contextmanager
def _connect(server: str) -> Iterator[service.Client]:
    try:
        with service.Client(server) as client:
            yield client
    except service.ServiceError as error:
        raise _local(error, server) from None


def _local(error: Exception, server: str) -> InputError | SolveError:
    if isinstance(error, service.InputError):
        return InputError(error.cause, error.key, error.fix)
    if isinstance(error, service.SolveError):
        return SolveError(error.cause, error.where, error.fix)
    if isinstance(error, service.AuthenticationError):
        return InputError(f"{server} wants another token", "--server", "Put it in the variable CTSOLVER_TOKEN.")
    if isinstance(error, service.CertificateError):
        return InputError(str(error), "--server")
    if isinstance(error, service.UnavailableError):
        fix = "Check that `ctsolver serve` runs there, and whether it needs https://."
        return InputError(f"no answer from {server} ({error})", "--server", fix)
    return SolveError(str(error))


def _paths(dataset: "Dataset") -> "Paths":
    from ctsolver.solution.fields import Paths

    arrays: dict[str, Any] = {str(name): variable.values for name, variable in dataset.variables.items()}
    series = ("t", "output", "share", "consumption", "wealth", "price", "dividend", "holding")
    return Paths(
        agents=tuple(arrays["agent"]),
        assets=tuple(arrays["asset"]),
        interest_rate=arrays.get("interest_rate"),
        at_limit=arrays.get("at_limit"),
        exogenous={name.partition(".")[2]: array for name, array in arrays.items() if name.startswith("exogenous.")},
        **{name: arrays[name] for name in series},
    )


def _long_run(found: Any, dataset: "Dataset", agents: Sequence[str]) -> "LongRun":
    from ctsolver.analysis.long_run import LongRun, LongRunMoment

    names = [str(name) for name in dataset.coords if str(name).startswith("long_run.")]
    axes = {name.partition(".")[2]: dataset[name].values for name in names}
    shares = {agent: found.mean_share[agent] for agent in agents}
    density = dataset["density"].values if "density" in dataset else None
    moments = {name: LongRunMoment(**vars(found.moments[name])) for name in found.moment_names}
    return LongRun(found.summary, found.takeover, shares, found.error_estimate, axes, density, moments)
