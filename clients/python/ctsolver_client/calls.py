"""Each operation as its requests and the reading of its responses. The two clients differ only in how they wait."""

import json
import os
import shutil
import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeVar

from google.protobuf.message import Message

from ctsolver_client import results
from ctsolver_client.errors import InputError, SolveError
from ctsolver_client.plain import M, encode
from ctsolver_client.results import Record, Summary
from ctsolver_client.v1 import economy_pb2, service_pb2, solution_pb2

if TYPE_CHECKING:
    import xarray

POINTS_PER_CALL = 2000

T = TypeVar("T")
FilePath = str | os.PathLike[str]
Progress = Callable[[str, float], None]
Parameters = Mapping[str, float] | None
Vary = Mapping[str, Iterable[float]] | Sequence[Mapping[str, float]]
"""Each parameter's values, of which all combinations are taken, or else a list of the points themselves."""


class LocalEconomy(Protocol):
    def to_dict(self) -> dict[str, Any]: ...


Model = FilePath | Mapping[str, Any] | LocalEconomy | economy_pb2.Economy
"""A model file's path or its keys, an example's name, a `ctsolver.Economy`, or the typed message."""


@dataclass(frozen=True)
class Call(Generic[T]):
    """`read` receives the responses to all the requests, except those that go to `progress`."""

    rpc: str
    requests: Sequence[Message]
    read: Callable[[Iterable[Any]], T]
    progress: Progress | None = None
    timeout: float | None = None

    @property
    def streams(self) -> bool:
        return service_pb2.DESCRIPTOR.services_by_name["SolverService"].methods_by_name[self.rpc].server_streaming

    def reports(self, response: Any) -> bool:
        """Pass on a response that is progress, and say whether it was."""
        if "progress" not in response.DESCRIPTOR.fields_by_name or not response.HasField("progress"):
            return False
        if self.progress:
            self.progress(response.progress.stage, response.progress.fraction)
        return True


def examples() -> Call[list[Record]]:
    request = service_pb2.ListExamplesRequest()
    return Call("ListExamples", [request], lambda responses: results.record(_only(responses)).examples)


def check(model: Model, parameters: Parameters = None) -> Call[tuple[str, ...]]:
    request = _request(service_pb2.ValidateRequest, model=_model(model, parameters))
    return Call("Validate", [request], lambda responses: tuple(_only(responses).warnings))


def solve(
    model: Model,
    parameters: Parameters = None,
    progress: Progress | None = None,
    timeout: float | None = None,
    **options: Any,
) -> Call[solution_pb2.Solution]:
    request = _request(service_pb2.StreamSolveRequest, model=_model(model, parameters), options=options)
    return Call("StreamSolve", [request], lambda responses: _only(responses).solution, progress, timeout)


def sweep(
    model: Model,
    vary: Vary,
    parameters: Parameters = None,
    timeout: float | None = None,
    **options: Any,
) -> Call[list[service_pb2.SweepResponse]]:
    points: dict[str, Any] = {"points": vary}
    if isinstance(vary, Mapping):
        points = {"vary": [{"parameter": name, "values": values} for name, values in vary.items()]}
    request = _request(service_pb2.SweepRequest, model=_model(model, parameters), options=options, **points)
    return Call("Sweep", [request], list, timeout=timeout)


def sweep_row(response: service_pb2.SweepResponse, solution: Summary) -> Record:
    failed, why = response.HasField("failure"), response.failure
    failure = (InputError if response.bad_input else SolveError)(why.cause, why.where, why.fix) if failed else None
    parameters = dict(sorted(response.parameters.items()))
    outcome = {"solution": None if failed else solution, "failure": failure, "unfinished": response.unfinished}
    return Record(index=response.index, parameters=parameters, **outcome)


def converge(
    model: Model,
    parameters: Parameters = None,
    progress: Progress | None = None,
    timeout: float | None = None,
    at: Mapping[str, Any] | None = None,
    **options: Any,
) -> Call[Record]:
    point = None if at is None else _point(at)
    request = _request(service_pb2.ConvergeRequest, model=_model(model, parameters), at=point, **options)
    return Call("Converge", [request], lambda done: results.record(_only(done).convergence), progress, timeout)


def evaluate(solution: Summary, points: Iterable[Mapping[str, Any]]) -> Call[list[Record]]:
    places = [_point(point) for point in points]
    requests = [
        _request(service_pb2.EvaluateRequest, solution_id=solution.id, points=places[i : i + POINTS_PER_CALL])
        for i in range(0, len(places), POINTS_PER_CALL)
    ]

    def read(responses: Iterable[service_pb2.EvaluateResponse]) -> list[Record]:
        return [results.values(each, solution._names) for response in responses for each in response.values]

    return Call("Evaluate", requests, read)


def fields(solution: Summary, t: float | None, names: Sequence[str]) -> Call["xarray.Dataset"]:
    request = _request(service_pb2.StreamFieldsRequest, solution_id=solution.id, t=t, names=names)
    return Call("StreamFields", [request], lambda responses: results.dataset(each.chunk for each in responses))


def save(solution: Summary, path: FilePath) -> Call[None]:
    def write(responses: Iterable[service_pb2.DownloadResponse]) -> None:
        target = Path(os.path.realpath(path))
        temporary = target.with_name(f".{uuid.uuid4().hex}.part")
        try:
            with temporary.open("wb") as file:
                with suppress(FileNotFoundError):
                    shutil.copymode(target, temporary)
                file.writelines(response.data for response in responses)
                file.flush()
                os.fsync(file.fileno())
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)

    return Call("Download", [service_pb2.DownloadRequest(solution_id=solution.id)], write)


def simulate(
    solution: Summary, progress: Progress | None = None, timeout: float | None = None, **options: Any
) -> Call[Record]:
    def read(responses: Iterable[service_pb2.SimulateResponse]) -> Record:
        stream = iter(responses)
        simulation = results.record(next(stream).simulation)
        simulation.arrays = results.dataset(each.chunk for each in stream)
        return simulation

    request = _request(service_pb2.SimulateRequest, solution_id=solution.id, **options)
    return Call("Simulate", [request], read, progress, timeout)


def verify(
    solution: Summary, progress: Progress | None = None, timeout: float | None = None, **options: Any
) -> Call[Record]:
    request = _request(service_pb2.VerifyRequest, solution_id=solution.id, **options)
    return Call("Verify", [request], lambda done: results.record(_only(done).verification), progress, timeout)


def curves(
    rpc: str,
    solution: Summary,
    progress: Progress | None = None,
    timeout: float | None = None,
    at: Mapping[str, Any] | None = None,
    **options: Any,
) -> Call[Record]:
    point = None if at is None else _point(at)
    request = _request(getattr(service_pb2, f"{rpc}Request"), solution_id=solution.id, at=point, **options)
    return Call(rpc, [request], lambda done: results.record(_only(done).curves), progress, timeout)


def _only(responses: Iterable[T]) -> T:
    (response,) = responses
    return response


def _request(kind: type[M], **fields: Any) -> M:
    try:
        return encode(kind, fields)
    except InputError:
        raise
    except (AttributeError, OverflowError, TypeError, ValueError) as error:
        raise InputError(f"an argument has the wrong type or size: {error}") from None


def _point(arguments: Mapping[str, Any]) -> dict[str, Any]:
    if not isinstance(arguments, Mapping):
        raise InputError(
            f"{arguments!r} is not a dictionary", "point", 'Write it as {"share": {"first": 0.3}, "t": 1}.'
        )
    named = dict(arguments)
    point = {key: named.pop(key, None) for key in ("t", "share", "state", "holding", "factors")}
    if isinstance(named.get("wealth_share"), Mapping):
        point["wealth_share"] = named.pop("wealth_share")
    return point | {"factors": {**(point["factors"] or {}), **named}}


def _model(model: Model, parameters: Parameters) -> dict[str, Any]:
    source: dict[str, Any]
    if isinstance(model, str) and model.isidentifier() and not os.path.isfile(model):
        source = {"example": model}
    elif isinstance(model, str | os.PathLike):
        source = {"text": _read(Path(model))}
    elif isinstance(model, Mapping):
        # Unchecked keys travel as text, so that the server can say what is wrong with them.
        source = {"text": json.dumps(model, default=_as_json)}
    else:
        source = {"economy": model if isinstance(model, economy_pb2.Economy) else model.to_dict()}
    return {**source, "parameters": parameters}


def _as_json(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    raise InputError(f"a model cannot hold a {type(value).__name__}", fix="Use numbers, text, lists and dictionaries.")


def _read(path: Path) -> str:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}", str(path), "Check the path.") from None
    for encoding in (json.detect_encoding(data), "cp1252"):
        with suppress(UnicodeDecodeError):
            return data.decode(encoding)
    raise InputError("this is not a text file", str(path), "Save the model as UTF-8.")
