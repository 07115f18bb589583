"""Named arrays as a file of chunks, which the server sends at the client's pace while the worker moves on."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ctsolver.solution.fields import Paths, Table
from ctsolver_client.v1.solution_pb2 import ArrayChunk
from ctsolver_server.frames import framed

if TYPE_CHECKING:
    from ctsolver.analysis.long_run import LongRun

_CHUNK_BYTES = 2**20


def write(table: Table, path: Path) -> None:
    with path.open("wb") as file:
        file.writelines(framed(chunk.SerializeToString()) for chunk in _chunks(table))


def of_paths(paths: Paths) -> Table:
    table: Table = {"t": (("t",), paths.t)}
    table |= {"agent": (("agent",), np.array(paths.agents, str)), "asset": (("asset",), np.array(paths.assets, str))}
    for names, dimensions in (
        (("output", "interest_rate"), ()),
        (("share", "consumption", "wealth"), ("agent",)),
        (("price", "dividend"), ("asset",)),
        (("holding", "at_limit"), ("agent", "asset")),
    ):
        series = {name: getattr(paths, name) for name in names}
        table |= {name: (("path", "t", *dimensions), array) for name, array in series.items() if array is not None}
    return table | {f"exogenous.{name}": (("path", "t"), array) for name, array in paths.exogenous.items()}


def of_long_run(long_run: "LongRun | None") -> Table:
    if long_run is None:
        return {}
    table: Table = {f"long_run.{name}": ((f"long_run.{name}",), axis) for name, axis in long_run.axes.items()}
    return table if long_run.density is None else table | {"density": (tuple(table), long_run.density)}


def _chunks(table: Table) -> Iterator[ArrayChunk]:
    for name, (dimensions, values) in table.items():
        array = np.asarray(values)
        named = array.dtype.kind in "UO"
        flat = array.astype(str if named else "<f8", copy=False).reshape(-1)
        length = max(1, _CHUNK_BYTES // max(8, flat.itemsize))
        for offset in range(0, max(1, flat.size), length):
            chunk = ArrayChunk(name=name, dimensions=dimensions, shape=array.shape, offset=offset)
            if named:
                chunk.labels.extend(flat[offset : offset + length].tolist())
            else:
                chunk.numbers = flat[offset : offset + length].tobytes()
            yield chunk
