"""Solutions as NetCDF-4 files.

The root group has every quantity on the grid at the first date, for any NetCDF reader. Its attributes hold the
format version, the economy and the summary. The group `fields` has the method's own arrays, which `load` reads.
"""

import json
import os
from dataclasses import replace
from importlib import import_module
from io import BytesIO
from typing import Any

import h5netcdf
import h5py
import numpy as np

from ctsolver.economy.types import Economy
from ctsolver.errors import InputError
from ctsolver.solution.fields import KINDS, Table
from ctsolver.solution.result import Solution
from ctsolver.solution.values import Values
from ctsolver.version import __version__
from ctsolver.writing import FilePath, atomic

FORMAT_VERSION = 2


def save(solution: Solution, path: FilePath, table: bool = True) -> None:
    """Without the `table` of the root group, the file is quicker to write, and only `load` has a use for it."""
    attributes = {
        "format_version": FORMAT_VERSION,
        "source": f"ctsolver {__version__}",
        "kind": solution._fields.kind,
        "method": solution.method,
        "status": solution.status,
        "error_estimate": solution.error_estimate,
        "economy": json.dumps(solution.economy.to_dict()),
        "equilibria": json.dumps([values.to_dict() for values in solution.equilibria]),
        "warnings": json.dumps(solution.warnings),
        "diagnostics": json.dumps(solution.diagnostics, default=lambda number: number.item()),
    }
    # HDF5 cannot recover from a full disk, so the file is assembled in memory and written by Python.
    image = BytesIO()
    with h5netcdf.File(image, "w") as file:
        file.attrs.update(attributes)
        _write(file, solution._reader.table() if table else {})
        _write(file.create_group("fields"), solution._fields.store())
    with atomic(path) as temporary:
        temporary.write_bytes(image.getbuffer())


def load(path: FilePath) -> Solution:
    if not os.path.isfile(path):
        raise InputError("there is no such file", str(path), "Check the path.")
    try:
        with h5netcdf.File(path, "r") as file:
            attributes = dict(file.attrs)
            if (version := int(attributes["format_version"])) > FORMAT_VERSION:
                cause = f"the file has format {version}, and this release reads up to {FORMAT_VERSION}"
                raise InputError(cause, str(path), "Upgrade ctsolver.")
            arrays = {name: _read(variable) for name, variable in file["fields"].variables.items()}
        return _restore(attributes, arrays)
    except InputError:
        raise
    except (OSError, LookupError, ValueError, TypeError, RuntimeError) as error:
        fix = "Write one with `ctsolver solve MODEL --out FILE.nc`."
        raise InputError("this is not a saved solution, or it is damaged", str(path), fix) from error


def _write(group: Any, table: Table) -> None:
    for dimensions, array in table.values():
        for name, size in zip(dimensions, np.shape(array), strict=True):
            if name not in group.dimensions:
                group.dimensions[name] = size
    for name, (dimensions, values) in table.items():
        array = np.asarray(values)
        if array.dtype.kind in "UO":
            group.create_variable(name, dimensions, h5py.string_dtype(), array.astype(object))
        else:
            checksum = {"fletcher32": True} if array.ndim and array.size else {}
            variable = group.create_variable(
                name, dimensions, data=array.view("i1") if array.dtype == bool else array, **checksum
            )
            if array.dtype == bool:
                variable.attrs["dtype"] = "bool"


def _read(variable: Any) -> Any:
    array = np.asarray(variable[...])
    return array.astype(bool) if variable.attrs.get("dtype") == "bool" else array


def _restore(attributes: dict[str, Any], arrays: dict[str, Any]) -> Solution:
    economy = Economy(**json.loads(attributes["economy"]))
    module, _, name = KINDS[attributes["kind"]].partition(":")
    solution = Solution(
        economy,
        attributes["method"],
        attributes["status"],
        float(attributes["error_estimate"]),
        tuple(Values.from_dict(values) for values in json.loads(attributes["equilibria"])),
        getattr(import_module(module), name).restore(economy, arrays),
        tuple(json.loads(attributes["warnings"])),
        json.loads(attributes["diagnostics"]),
    )
    # The first release saved neither ratios nor errors.
    equilibria = [each if each.error else solution._reader.completed(each, Values()) for each in solution.equilibria]
    return replace(solution, equilibria=tuple(equilibria))
