"""Model files, in TOML or JSON, and the bundled examples."""

import codecs
import json
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from ctsolver.economy import slips
from ctsolver.economy.checks import check
from ctsolver.economy.syntax import MAX_BYTES, check_size, parse_text
from ctsolver.economy.types import Economy
from ctsolver.errors import InputError, caught, suggest
from ctsolver.interruption import interruptible
from ctsolver.writing import NETCDF, FilePath, atomic

_HDF5 = b"\x89HDF"
# Three accented letters in a row, a sequence of UTF-8, or a byte that Windows-1252 lacks.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\xc2-\xdf][\x80-\xbf]|[\x81\x8d\x8f\x90\x9d]")
_EXAMPLES = Path(__file__).parent.parent / "examples"


@interruptible
def load(path: FilePath, parameters: Mapping[str, float] | None = None) -> Economy:
    """Read and check a model file. `parameters` replace those in the file."""
    return loads(read_text(Path(path)), parameters)


@interruptible
def loads(text: str, parameters: Mapping[str, float] | None = None) -> Economy:
    """Read and check the text of a model file, in TOML or JSON."""
    model = parse_text(text)
    try:
        economy = Economy(**model)
    except InputError as error:
        raise InputError.of([*error.slips, *_later_slips(model, parameters or {})]) from None
    economy = economy.with_parameters(parameters or {})
    check(economy)
    return economy


def _later_slips(model: dict[str, Any], parameters: Mapping[str, float]) -> list[InputError]:
    """What would be refused next, once the keys were spelt as suggested."""
    with suppress(RecursionError):
        model = slips.respelt(model)
    try:
        economy = Economy(**model)
    except InputError:
        return list(slips.in_formulas(model))
    return list(caught(lambda: check(economy.with_parameters(parameters))))


def save(economy: Economy, path: FilePath) -> None:
    """Write a model file: JSON if its name ends in .json, and otherwise TOML."""
    import tomli_w

    data = economy.to_dict()
    if data.pop("derived_parameters", None):
        data["parameters"] = {**economy.parameters, **economy.derived_parameters}
    text = json.dumps(data, indent=2) + "\n" if Path(path).suffix.lower() == ".json" else tomli_w.dumps(data)
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


@interruptible
def example(name: str, parameters: Mapping[str, float] | None = None) -> Economy:
    """A bundled economy; `ctsolver examples` lists them."""
    return load(example_path(name), parameters)


def example_names() -> list[str]:
    return sorted(path.stem for path in _EXAMPLES.glob("*.toml"))


def example_path(name: str) -> Path:
    if name not in example_names():
        raise InputError(f"there is no example {name!r}", fix=suggest(name, example_names()))
    return _EXAMPLES / f"{name}.toml"


def locate(model: str) -> Path:
    """The file that a user means: a path, or else the name of a bundled example."""
    if os.path.exists(model) and not (os.path.isdir(model) and model in example_names()):
        return Path(model)
    if model in example_names():
        return example_path(model)
    nearby = [str(path) for path in Path(model[:200]).parent.glob("*.toml")]
    fix = suggest(model, nearby + example_names(), "Check the path, or list the examples with `ctsolver examples`.")
    raise InputError("there is no such file or bundled example", model, fix)


def is_saved_solution(path: Path) -> bool:
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        return False
    with path.open("rb") as file:
        return path.suffix.lower() in NETCDF or file.read(len(_HDF5)) == _HDF5


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}", str(path), "Check the path.") from None
    if data.startswith(_HDF5):
        raise InputError("this is a saved solution", str(path), "Give the model file, in TOML or JSON.")
    check_size(len(data))
    try:
        # The detector reads byte-order marks, and the pattern of zero bytes in UTF-16 and UTF-32.
        return codecs.decode(data, json.detect_encoding(data))
    except UnicodeDecodeError:
        return _read_western(data, path)


def _read_western(data: bytes, path: Path) -> str:
    """Text in Windows-1252, if it looks like that. Another code page, or damaged UTF-8, would give wrong names."""
    if re.search(rb"[\x00-\x08\x0e-\x1f]", data):
        raise InputError("this is not a text file", str(path), "Give a model file, in TOML or JSON.")
    for number, line in enumerate(data.splitlines(), 1):
        if _NOT_WESTERN.search(line.partition(b"#")[0]):
            raise InputError(f"line {number} is in an unknown encoding", str(path), "Save the file as UTF-8.")
    return data.decode("cp1252", errors="replace")
