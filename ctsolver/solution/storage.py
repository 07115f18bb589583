"""Solutions as NetCDF-4 files.

The root group has every quantity on the grid at the first date, for any NetCDF reader. Its attributes hold the
format version, the economy and the summary. The group `fields` has the method's own arrays, which `load` reads.
There may be thousands, and NetCDF libraries take a time of the order of their number squared. So from format 3 those of
one type are joined in one variable, and the group's attribute `arrays` lists them. `checksum` seals the file.
"""

import json
import math
import os
from collections import Counter, defaultdict
from dataclasses import replace
from importlib import import_module
from io import BytesIO
from typing import Any

import h5netcdf
import h5py
import numpy as np

from ctsolver.economy.types import Economy
from ctsolver.errors import InputError
from ctsolver.solution import checksum
from ctsolver.solution.fields import KINDS, Table
from ctsolver.solution.result import Solution
from ctsolver.solution.values import Values
from ctsolver.version import __version__
from ctsolver.writing import FilePath, atomic

FORMAT_VERSION = 3
_FIRST_SEALED = _FIRST_JOINED = 3
# The group takes the second name if a factor has the first.
_GROUP, _OTHER_GROUP = "fields", "solver.fields"


def save(solution: Solution, path: FilePath, table: bool = True) -> None:
    """Without the `table` of the root group, the file is quicker to write, and only `load` has a use for it."""
    attributes = {
        # R has no integers of 64 bits.
        "format_version": np.int32(FORMAT_VERSION),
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
        _write_joined(file.create_group(_OTHER_GROUP if _GROUP in file else _GROUP), solution._fields.store())
    image.seek(0, os.SEEK_END)
    image.write(checksum.seal(image.getbuffer()))
    with atomic(path) as temporary:
        temporary.write_bytes(image.getbuffer())


def load(path: FilePath) -> Solution:
    if not os.path.isfile(path):
        raise InputError("there is no such file", str(path), "Check the path.")
    try:
        with open(path, "rb") as stream:
            sealed = checksum.verify(stream)
            with h5py.File(stream, "r") as file:
                attributes = dict(file.attrs)
                if (version := attributes["format_version"].item()) <= FORMAT_VERSION:
                    if version >= _FIRST_SEALED and not sealed:
                        raise ValueError("the checksum is missing")
                    group = file[_OTHER_GROUP if _OTHER_GROUP in file else _GROUP]
                    arrays = _read_joined(group) if version >= _FIRST_JOINED else _read_apart(group)
                    return _restore(attributes, arrays)
    except PermissionError as error:
        raise InputError(f"cannot read the file: {error.strerror}", str(path), "Check the permissions.") from None
    except (OSError, LookupError, AttributeError, ValueError, TypeError, RuntimeError) as error:
        fix = "Write one with `ctsolver solve MODEL --out FILE.nc`, and let no other program change it."
        raise InputError("this is not a saved solution, or it is damaged", str(path), fix) from error
    cause = f"the file has format {version}, and this release reads up to {FORMAT_VERSION}"
    raise InputError(cause, str(path), "Upgrade ctsolver.")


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
            # Other readers do not check the seal.
            group.create_variable(name, dimensions, data=array, fletcher32=bool(array.ndim and array.size))


def _write_joined(group: Any, table: Table) -> None:
    index, parts = {}, defaultdict(list)
    for name, (dimensions, values) in table.items():
        array = np.asarray(values)
        index[name] = {"type": array.dtype.name, "dimensions": dimensions, "shape": array.shape}
        parts[array.dtype.name].append(array.view("i1") if array.dtype == bool else array)
    group.attrs["arrays"] = json.dumps(index)
    for kind, arrays in parts.items():
        # No factor, and so no dimension of the root group, has a dot in its name.
        dimension, ends = f"entry.{kind}", np.cumsum([array.size for array in arrays]).tolist()
        if ends[-1]:
            group.dimensions[dimension] = ends[-1]
            variable = group.create_variable(f"joined.{kind}", (dimension,), arrays[0].dtype)
            for array, end in zip(arrays, ends, strict=True):
                variable[end - array.size : end] = array.ravel()


def _read_joined(group: h5py.Group) -> dict[str, Any]:
    arrays, read = {}, Counter[str]()
    for name, entry in json.loads(group.attrs["arrays"]).items():
        kind, size = entry["type"], math.prod(entry["shape"])
        flat = group[f"joined.{kind}"][read[kind] : read[kind] + size] if size else []
        arrays[name] = np.asarray(flat, kind).reshape(entry["shape"])
        read[kind] += size
    return arrays


def _read_apart(group: h5py.Group) -> dict[str, Any]:
    """Formats 1 and 2 have a variable for each array. To HDF5, their dimensions are variables too."""
    return {
        name: np.asarray(variable[...], bool if variable.attrs.get("dtype") == "bool" else None)
        for name, variable in group.items()
        if not variable.attrs.get("NAME", b"").startswith(b"This is a netCDF dimension but not a netCDF variable")
    }


def _restore(attributes: dict[str, Any], arrays: dict[str, Any]) -> Solution:
    economy = Economy(**json.loads(attributes["economy"]))
    module, _, name = KINDS[attributes["kind"]].partition(":")
    solution = Solution(
        economy,
        attributes["method"],
        attributes["status"],
        float(attributes["error_estimate"].item()),
        tuple(Values.from_dict(values) for values in json.loads(attributes["equilibria"])),
        getattr(import_module(module), name).restore(economy, arrays),
        tuple(json.loads(attributes["warnings"])),
        json.loads(attributes["diagnostics"]),
    )
    # The first release saved neither ratios nor errors.
    equilibria = [each if each.error else solution._reader.completed(each, Values()) for each in solution.equilibria]
    return replace(solution, equilibria=tuple(equilibria))
