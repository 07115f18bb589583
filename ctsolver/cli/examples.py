"""`ctsolver examples`."""

import json
import os
from pathlib import Path
from typing import Annotated

import typer

from ctsolver.cli import shared
from ctsolver.errors import InputError

Name = Annotated[str | None, typer.Argument(metavar="[NAME]", help="Print this example's model file.")]
Out = Annotated[Path | None, typer.Option(metavar="FILE.toml", help="Copy the example to a new file instead.")]


def command(name: Name = None, out: Out = None, as_json: shared.Json = False) -> None:
    """List the bundled economies, or copy one to edit."""
    from ctsolver.economy.files import example_path, parse_text, read_text
    from ctsolver.writing import MODEL, atomic, format_of

    if name is None:
        if out:
            raise InputError("no example is named", "--out", "Write: ctsolver examples NAME --out FILE.toml.")
        _print_list(as_json)
        return
    text = read_text(example_path(name))
    if out:
        if os.path.lexists(out):
            raise InputError("the file exists", str(out), "Choose another name, or delete it first.")
        if format_of(out, MODEL) == ".json":
            text = json.dumps(parse_text(text), indent=2) + "\n"
        with atomic(out) as temporary:
            temporary.write_text(text, encoding="utf-8")
        shared.say(f"Wrote {out}. Edit it, then run: ctsolver solve {out}")
    elif as_json:
        shared.print_json(parse_text(text))
    else:
        print(text, end="")


def _print_list(as_json: bool) -> None:
    from ctsolver.economy.files import example_names, example_path, parse_text, read_text

    models = {name: parse_text(read_text(example_path(name))) for name in example_names()}
    columns = ["name", "time", "title"]
    rows = [[name, model.get("time", "continuous"), model.get("name", "")] for name, model in models.items()]
    rows.sort(key=lambda row: row[1])
    if as_json:
        shared.print_json({"examples": [dict(zip(columns, row, strict=True)) for row in rows]})
    else:
        shared.print_table(columns, rows)
        shared.say()
        shared.say("Solve one with `ctsolver solve NAME`, or copy it with `ctsolver examples NAME --out mine.toml`.")
