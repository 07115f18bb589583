"""A solution for other programs: as a tidy table, and as the text files that a name's extension asks for."""

import json
from itertools import product
from typing import TYPE_CHECKING, Any

from ctsolver.solution.columns import column_keys
from ctsolver.solution.values import QUANTITIES
from ctsolver.writing import NETCDF, FilePath, atomic, format_of, spreadsheet_text

if TYPE_CHECKING:
    from pandas import DataFrame
    from xarray import Dataset


def solution_format(path: FilePath) -> str:
    return format_of(path, (*NETCDF, ".csv", ".json"))


def tidy(data: "Dataset", t: float | None = None) -> "DataFrame":
    """From `Solution.to_xarray`: a row for each point, with its coordinates, then the quantities, then their errors."""
    import numpy as np
    from pandas import DataFrame

    axes = data["wealth"].dims[:-1] if "wealth" in data else ()
    points = list(product(*(data[axis].values.tolist() for axis in axes))) if "wealth" in data else []
    columns: dict[str, Any] = {"t": np.full(len(points), float(t or 0))}
    columns |= {str(axis): [point[index] for point in points] for index, axis in enumerate(axes)}
    if "factor_value" in data.data_vars:
        places = data["factor_value"].values.reshape(len(points), -1).T
        columns |= {f"factor.{name}": column for name, column in zip(data["factor"].values, places, strict=True)}
    # Where a factor has the name of a quantity, the quantity's ends in an underscore.
    stored = {str(name).rstrip("_"): name for name in data.data_vars}
    for prefix, key in product(("", "error."), [key for key in QUANTITIES if key in stored]):
        array = data[f"{prefix}{stored[key]}"]
        keys = column_keys(prefix + key, *(data[dimension].values.tolist() for dimension in array.dims[len(axes) :]))
        for name, column in zip(keys, array.values.reshape(len(points), len(keys)).T, strict=True):
            if not np.isnan(column).all():
                columns[name] = column
    return DataFrame(columns)


def write_csv(table: "DataFrame", path: FilePath) -> None:
    """A value that does not exist is an empty cell."""
    if "state" in table:
        table = table.assign(state=table["state"].map(spreadsheet_text))
    with atomic(path) as temporary:
        table.to_csv(temporary, index=False, encoding="utf-8")


def write_json(result: dict[str, Any], path: FilePath) -> None:
    text = json.dumps(result, allow_nan=False, indent=2, default=lambda value: value.tolist())
    with atomic(path) as temporary:
        temporary.write_text(text + "\n", encoding="utf-8")
