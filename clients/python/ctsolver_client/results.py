"""Answers as Python objects that read like the library's."""

from collections.abc import Iterable, Sequence
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

from google.protobuf.message import Message

from ctsolver_client.errors import SolveError
from ctsolver_client.plain import decode, is_map, is_repeated
from ctsolver_client.v1 import solution_pb2

if TYPE_CHECKING:
    import xarray


class Record(SimpleNamespace):
    """A message's fields as attributes. One that is absent is None, or empty."""

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, without the fields that are absent or the arrays of a simulation."""
        return {key: _plain(value) for key, value in vars(self).items() if key != "arrays" and value not in (None, {})}


class Summary:
    """What is known of a stored solution without another call."""

    def __init__(self, message: solution_pb2.Solution) -> None:
        fields = record(message)
        self.id: str = fields.id
        self.status: str = fields.status
        self.method: str = fields.method
        self.error_estimate: float = fields.error_estimate
        self.warnings: tuple[str, ...] = tuple(fields.warnings)
        self.diagnostics: dict[str, float | int | str] = fields.diagnostics
        self._names = tuple(fields.names)
        self.equilibria = tuple(values(each, self._names) for each in message.equilibria)

    @property
    def initial(self) -> Record:
        """The first equilibrium at date 0. Raises SolveError if the initial budgets have none."""
        if not self.equilibria:
            raise SolveError(" ".join(self.warnings).rstrip("."), fix="Change the initial holdings or cash.")
        return self.equilibria[0]

    def _to_dict(self, points: Iterable[Record]) -> dict[str, Any]:
        equilibria = [each.to_dict() for each in self.equilibria]
        return {
            "status": self.status,
            "method": self.method,
            "error_estimate": self.error_estimate,
            "warnings": list(self.warnings),
            "initial": equilibria[0] if equilibria else None,
            "points": [each.to_dict() for each in points],
            "equilibria": equilibria,
            "diagnostics": dict(self.diagnostics),
        }

    def __repr__(self) -> str:
        return f"<{self.status} solution {self.id[:12]} by {self.method}, error {self.error_estimate:.1e}>"


def record(message: Message) -> Record:
    return decode(message, lambda descriptor, given: Record(**{f.name: _absent(f) for f in descriptor.fields} | given))


def values(message: solution_pb2.Values, names: Sequence[str]) -> Record:
    """The equilibrium at a point, with its tables in the order of `names`."""
    rank = {name: place for place, name in enumerate(names)}

    def ordered(table: Any) -> Any:
        if isinstance(table, Record):
            return Record(**{key: ordered(value) for key, value in vars(table).items() if key != "others"})
        if not isinstance(table, dict):
            return table
        return {name: ordered(table[name]) for name in sorted(table, key=lambda name: rank.get(name, len(rank)))}

    return ordered(record(message))


def dataset(chunks: Iterable[solution_pb2.ArrayChunk]) -> "xarray.Dataset":
    try:
        import numpy as np
        import xarray
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError("this call returns arrays: pip install xarray", name=error.name) from None

    arrays: dict[str, Any] = {}
    for chunk in chunks:
        piece = np.array(list(chunk.labels), object) if chunk.labels else np.frombuffer(chunk.numbers, "<f8")
        if chunk.offset == 0:
            arrays[chunk.name] = (tuple(chunk.dimensions), np.empty(tuple(chunk.shape), piece.dtype))
        arrays[chunk.name][1].reshape(-1)[chunk.offset : chunk.offset + piece.size] = piece
    return xarray.Dataset(arrays)


def _absent(field: Any) -> Any:
    if is_repeated(field):
        return {} if is_map(field) else []
    return None if field.has_presence else field.default_value


def _plain(value: Any) -> Any:
    if isinstance(value, Record):
        return value.to_dict()
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    return [_plain(each) for each in value] if isinstance(value, list) else value
