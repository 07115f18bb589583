"""A result laid out as small tables, for the terminal and for notebooks."""

import math
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from typing import Any, NamedTuple, Self

from ctsolver.solution.values import QUANTITIES, by_leaf

_MOST_DIGITS = 6
_NEGLIGIBLE = 1e-6


class Measured(float):
    """A number that prints only the digits that its error leaves. One that is within its error prints as 0."""

    error: float

    def __new__(cls, value: float, error: float) -> Self:
        number = super().__new__(cls, value)
        number.error = error
        return number

    def __str__(self) -> str:
        if abs(self) <= self.error:
            return "0" if self == 0 or self.error < _NEGLIGIBLE else f"0 ± {abs(self) + self.error:.1g}"
        # The last digit shown is that of the error's first.
        wanted = _magnitude(self) - _magnitude(self.error) + 1 if self.error else _MOST_DIGITS
        return f"{float(f'{self:.{min(wanted, _MOST_DIGITS)}g}'):.{_MOST_DIGITS}g}"


def _magnitude(value: float) -> int:
    return math.floor(math.log10(abs(value)))


class Block(NamedTuple):
    columns: list[str]
    rows: list[list[Any]]


def cell(value: Any) -> str:
    if value is None:
        return ""
    return f"{value + 0.0:.6g}" if isinstance(value, float) and not isinstance(value, Measured) else str(value)


def headline(result: Mapping[str, Any]) -> str:
    """One line on the method and its accuracy, from `Solution.to_dict`."""
    return f"{result['status']} by the {result['method']} method; estimated error {result['error_estimate']:.1e}"


def sections(result: Mapping[str, Any]) -> Iterator[tuple[str, list[Block]]]:
    """A title and tables for each equilibrium and each point of `Solution.to_dict`."""
    equilibria = result["equilibria"]
    for number, values in enumerate(equilibria, 1):
        title = "Initial equilibrium" + (f" {number} of {len(equilibria)}" if len(equilibria) > 1 else "")
        yield f"{title} ({_place(values)})", _blocks(values)
    for number, values in enumerate(result["points"], 1):
        yield f"Point {number} ({_place(values)})", _blocks(values)


def _place(values: Mapping[str, Any]) -> str:
    coordinates = {"t": values.get("t"), "state": values.get("state"), **values.get("factors", {})}
    return ", ".join(f"{key} = {cell(value)}" for key, value in coordinates.items() if value is not None)


def _blocks(values: Mapping[str, Any]) -> list[Block]:
    """A table for each leading dimension, such as the agents, and one for the plain numbers."""
    errors = values.get("error", {})
    present = [key for key in QUANTITIES if key in values]
    shown = {key: by_leaf(lambda x, error: Measured(x, error or 0.0), values[key], errors.get(key)) for key in present}
    groups: dict[str, list[str]] = {}
    for key in present:
        groups.setdefault(next(iter(QUANTITIES[key].dimensions), ""), []).append(key)
    scalars = [[_label(key), shown[key]] for key in groups.pop("", [])]
    blocks = [*(_by_name(shown, keys, corner) for corner, keys in groups.items()), Block([], scalars)]
    return [block for block in blocks if block.rows]


def _by_name(values: Mapping[str, Any], keys: Sequence[str], corner: str) -> Block:
    """A column for each agent or asset, and a row for each quantity."""
    rows: dict[str, dict[str, float]] = {}
    for key in keys:
        for name, entry in values.get(key, {}).items():
            for part, value in entry.items() if isinstance(entry, Mapping) else [("", entry)]:
                rows.setdefault(f"{_label(key)}: {part}" if part else _label(key), {})[name] = value
    names = list(dict.fromkeys(name for row in rows.values() for name in row))
    return Block([corner, *names], [[label, *(row.get(name) for name in names)] for label, row in rows.items()])


def _label(key: str) -> str:
    return key.replace("_", " ")


def html(name: str, result: Mapping[str, Any]) -> str:
    """The same tables for a notebook."""
    parts = [f"<p><b>{escape(name or 'Equilibrium')}</b><br>{escape(headline(result))}</p>"]
    parts += [f"<p>Warning: {escape(warning)}</p>" for warning in result["warnings"]]
    for title, blocks in sections(result):
        parts.append(f"<p><b>{escape(title)}</b></p>")
        for columns, rows in blocks:
            lines = [_html_row(columns, "th"), *(_html_row(row, "td") for row in rows)]
            parts.append(f"<table>{''.join(lines)}</table>")
    # The classes keep a notebook from reading dollar signs in names as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _html_row(cells: Sequence[Any], tag: str) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell(value))}</{tag}>" for value in cells) + "</tr>"
