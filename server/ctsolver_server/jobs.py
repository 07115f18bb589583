"""The work that is done in worker processes. Each job takes a progress observer first.

Arguments and results are messages and plain values, so that the server's own process never loads the solver.
"""

import json
import math
import re
import sys
import tempfile
from collections import OrderedDict
from dataclasses import replace
from pathlib import Path
from typing import Any

import ctsolver
from ctsolver import Economy, InputError, Solution, SolveError
from ctsolver.economy import files
from ctsolver.economy.formula import number
from ctsolver.errors import suggest
from ctsolver.methods import able_methods, checked_options
from ctsolver.options import Options, Progress
from ctsolver.solution import storage
from ctsolver.solution.fields import Table
from ctsolver.solution.values import Point
from ctsolver_client.plain import decode, encode
from ctsolver_client.v1 import analysis_pb2, economy_pb2, service_pb2, solution_pb2
from ctsolver_server import arrays, failures

_SMALL_TREE = """
time = "discrete"
tree = { nodes = ["now", "up", "down"], parent = ["", "now", "now"], probability = [1, 0.5, 0.5] }
assets.bond = { kind = "bond" }
agents.first = { risk_aversion = 2, discount_factor = 0.9, income = [1, 2, 1] }
agents.second = { risk_aversion = 3, discount_factor = 0.9, income = [1, 1, 2] }
"""
_OPEN_SOLUTIONS, _OPEN_BYTES = 16, 2**28
_open: OrderedDict[Path, tuple[Solution, int]] = OrderedDict()


def warm_up(progress: Progress, thoroughly: bool) -> None:
    """Starting this job loads the libraries. If asked, compile or load the common kernels too."""
    for text in (files.read_text(files.example_path("basak_cuoco_averse_holder")), _SMALL_TREE) if thoroughly else ():
        try:
            with tempfile.TemporaryDirectory() as folder:
                ctsolver.solve(ctsolver.loads(text), tolerance=0.1, progress=progress).save(Path(folder, "run.nc"))
                Solution.load(Path(folder, "run.nc")).at()
        except Exception as error:
            sys.stderr.write(f"A warm-up failed: {error!r}\n")


def list_examples(progress: Progress) -> service_pb2.ListExamplesResponse:
    response = service_pb2.ListExamplesResponse()
    for name in files.example_names():
        text = files.read_text(files.example_path(name))
        response.examples.add(name=name, title=files.parse_text(text).get("name", ""), text=text)
    return response


def validate(progress: Progress, model: economy_pb2.Model) -> service_pb2.ValidateResponse:
    economy = _economy(model)
    # JSON can spell half a character in the title, and a message cannot hold that.
    keys = economy.to_dict() | {"name": economy.name.encode(errors="replace").decode()}
    answer = {"economy": keys, "methods": able_methods(economy), "warnings": ctsolver.check(economy)}
    return encode(service_pb2.ValidateResponse, answer)


def pose(progress: Progress, model: economy_pb2.Model, wanted: solution_pb2.Options, grid: int, steps: int) -> str:
    """Check a request, and state it as text that is the same however the same problem is asked."""
    economy = _economy(model)
    options = _options(economy, wanted, grid, steps)
    choices = {name: getattr(options, name) for name in wanted.DESCRIPTOR.fields_by_name}
    return json.dumps({"economy": _canonical(economy.to_dict()), "options": choices})


def solve(progress: Progress, problem: str, file: Path) -> solution_pb2.Solution:
    posed = json.loads(problem)
    solution = ctsolver.solve(Economy(**posed["economy"]), progress=progress, **posed["options"])
    _save(solution, file, table=False)
    return _summary(solution, file)


def export(progress: Progress, file: Path, out: Path) -> None:
    _save(_load(file), out, table=True)


def summarise(progress: Progress, file: Path) -> solution_pb2.Solution:
    return _summary(_load(file), file)


def evaluate(
    progress: Progress, file: Path, points: list[solution_pb2.Point], before: int
) -> service_pb2.EvaluateResponse:
    """A part of a request, which has so many points `before` these."""
    try:
        values = _load(file).evaluate([Point(**decode(point)) for point in points])
    except SolveError as error:
        where = re.sub(r"(?<=^point )\d+", lambda number: str(before + int(number[0])), error.where)
        raise SolveError(error.cause, where, error.fix) from None
    return encode(service_pb2.EvaluateResponse, {"values": [each.to_dict() for each in values]})


def tabulate(progress: Progress, file: Path, request: service_pb2.StreamFieldsRequest, out: Path) -> None:
    t = request.t if request.HasField("t") else None
    if t is not None and not math.isfinite(t):
        raise InputError(f"{t} is not a finite number", "t", "Give a date, or leave it out.")
    arrays.write(_select(_load(file)._reader.table(t), list(request.names)), out)


def simulate(
    progress: Progress, file: Path, request: service_pb2.SimulateRequest, out: Path
) -> analysis_pb2.Simulation:
    from ctsolver.analysis.simulate import simulate

    simulation = simulate(_load(file), progress=progress, **_arguments(request, "paths", "seed", "horizon", "steps"))
    table = arrays.of_paths(simulation.paths) if request.include_paths else {}
    arrays.write(table | arrays.of_long_run(simulation.long_run), out)
    summary = simulation.to_dict()
    for part in filter(None, (summary, summary.get("long_run"))):
        part["moment_names"] = list(part["moments"])
    return encode(analysis_pb2.Simulation, summary)


def verify(progress: Progress, file: Path, request: service_pb2.VerifyRequest) -> analysis_pb2.Verification:
    from ctsolver.analysis.verify import verify

    verification = verify(_load(file), progress=progress, **_arguments(request, "tolerance", "paths", "seed"))
    return encode(analysis_pb2.Verification, verification)


def curves(progress: Progress, file: Path, request: Any, function: str, required: str) -> analysis_pb2.Curves:
    """The fields of the request are the arguments of a public function. The `required` one may be empty."""
    arguments = {required: getattr(request, required)} | decode(request)
    arguments.pop("solution_id")
    arguments["at"] = Point(**arguments.get("at", {}))
    found = getattr(ctsolver, function)(_load(file), progress=progress, **arguments)
    return encode(analysis_pb2.Curves, found.to_dict() | {"keys": list(found.curves)})


def check_study(progress: Progress, request: service_pb2.ConvergeRequest, steps: int) -> None:
    _economy(request.model)
    _check_limit(max(request.steps, default=0), steps, "steps", "steps")


def converge(progress: Progress, request: service_pb2.ConvergeRequest) -> analysis_pb2.Convergence:
    from ctsolver.analysis.converge import converge

    at = Point(**decode(request.at)) if request.HasField("at") else None
    study = converge(_economy(request.model), at=at, progress=progress, **_arguments(request, "steps", "methods"))
    return encode(analysis_pb2.Convergence, study.to_dict() | {"names": list(study.limit)})


def plan_sweep(
    progress: Progress, request: service_pb2.SweepRequest, grid: int, steps: int, points: int
) -> list[dict[str, float]]:
    from ctsolver.analysis.sweep_rows import combinations

    economy = _economy(request.model)
    _options(economy, request.options, grid, steps)
    if request.points:
        if request.vary:
            raise InputError("the sweep has both `vary` and `points`", "points", "Give one of them.")
        _check_limit(len(request.points), points, "points", "points")
        listed = [decode(point) for point in request.points]
        economy.with_parameters({name: 0.0 for point in listed for name in point})
        return listed
    vary: dict[str, list[float]] = {}
    for variation in request.vary:
        if variation.parameter in vary:
            raise InputError(f"{variation.parameter!r} is given twice", "vary", "Remove one.")
        vary[variation.parameter] = list(variation.values)
    _check_limit(math.prod(map(len, vary.values())), points, "vary", "points")
    return combinations(economy, vary)


def _economy(model: economy_pb2.Model) -> Economy:
    parameters = dict(model.parameters)
    match model.WhichOneof("source"):
        case "text":
            return ctsolver.loads(model.text, parameters)
        case "example":
            return ctsolver.example(model.example, parameters)
        case "economy":
            economy = Economy(**decode(model.economy)).with_parameters(parameters)
            ctsolver.check(economy)
            return economy
    raise InputError("there is no economy", "model", "Give its `economy`, its `text` or an `example`.")


def _options(economy: Economy, wanted: solution_pb2.Options, grid: int, steps: int) -> Options:
    options = replace(Options(method=""), **decode(wanted))
    options = checked_options(economy, replace(options, grid=tuple(wanted.grid) or None))
    _check_limit(math.prod(wanted.grid), grid, "grid", "points")
    _check_limit(wanted.steps, steps, "steps", "steps")
    if economy.kind == "finite" and economy.horizon is not None:
        _check_limit(round(number(economy.horizon, economy.parameters, "horizon")), steps, "horizon", "steps")
    return options


def _check_limit(count: int, limit: int, key: str, unit: str) -> None:
    if count > limit:
        raise InputError(f"{count:,} {unit} exceed this server's limit of {limit:,}", key, "Use fewer.")


def _canonical(data: Any, keep_order: bool = False) -> Any:
    """Tables sorted by key, except the economy's named parts, whose order lays out the results."""
    if not isinstance(data, dict):
        return data
    keys = data if keep_order else sorted(data)
    return {
        key: _canonical(data[key], not keep_order and key in ("agents", "assets", "factors", "claims", "jumps"))
        for key in keys
    }


def _arguments(request: Any, *names: str) -> dict[str, Any]:
    return {name: value for name, value in decode(request).items() if name in names}


def _save(solution: Solution, file: Path, table: bool) -> None:
    try:
        storage.save(solution, file, table)
    except InputError as error:
        sys.stderr.write(f"{error}\n")
        raise failures.cannot_store() from None


def _load(file: Path) -> Solution:
    """A stored solution. The last few stay in memory. A damaged file is removed, to be solved again."""
    if file not in _open:
        try:
            _open[file] = Solution.load(file), file.stat().st_size
        except (InputError, FileNotFoundError):
            file.unlink(missing_ok=True)
            raise failures.not_found() from None
    _open.move_to_end(file)
    while len(_open) > _OPEN_SOLUTIONS or (len(_open) > 1 and sum(size for _, size in _open.values()) > _OPEN_BYTES):
        _open.popitem(last=False)
    return _open[file][0]


def _summary(solution: Solution, file: Path) -> solution_pb2.Solution:
    economy = solution.economy
    given = {name: getattr(solution, name) for name in ("status", "method", "error_estimate", "warnings")}
    given["equilibria"] = [values.to_dict() for values in solution.equilibria]
    diagnostics = json.loads(json.dumps(solution.diagnostics, default=lambda value: value.item()))
    names = [*economy.agents, *economy.assets, *economy.shocks, *economy.factors]
    # Results have names of their own, such as cohorts and Arrow securities.
    for values in solution.equilibria[:1]:
        names += _labels(list(values.quantities().values()))
    names = list(dict.fromkeys(names))
    return encode(solution_pb2.Solution, {"id": file.stem, **given, "diagnostics": diagnostics, "names": names})


def _labels(entries: list[Any]) -> list[str]:
    """The keys of nested dictionaries, the outer ones first."""
    tables = [entry for entry in entries if isinstance(entry, dict)]
    inner = [part for table in tables for part in table.values()]
    return [name for table in tables for name in table] + (_labels(inner) if inner else [])


def _select(table: Table, names: list[str]) -> Table:
    """The named arrays with their coordinates, or all."""
    for name in names:
        if name not in table:
            raise InputError(f"the solution has no {name!r}", "names", suggest(name, table))
    wanted = {*names, *(dimension for name in names for dimension in table[name][0])}
    return {name: array for name, array in table.items() if name in wanted or not names}
