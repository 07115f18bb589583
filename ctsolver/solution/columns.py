"""Dotted keys such as `holding.first.stock`, for the columns of tables. Users' names may hold dots themselves."""

import json
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import product


def dotted(paths: Iterable[Sequence[str]]) -> list[str]:
    """A key for each path of names. Where two would be the same, names with a dot are quoted, as in a model file."""
    listed = list(paths)
    keys = [".".join(path) for path in listed]
    # A key with quotes may in turn be the plain key of a name that holds quotes.
    while len(counts := Counter(keys)) < len(keys):
        quoted = (".".join(map(_quoted, path)) for path in listed)
        apart = [other if counts[key] > 1 else key for key, other in zip(keys, quoted, strict=True)]
        if apart == keys:
            raise ValueError("a path is given twice")
        keys = apart
    return keys


def column_keys(quantity: str, *labels: Sequence[str]) -> list[str]:
    """The keys of a quantity with these labels along its dimensions, of which the last changes fastest."""
    return [".".join([quantity, key]) for key in dotted(product(*labels))] if labels else [quantity]


def _quoted(name: str) -> str:
    return json.dumps(name, ensure_ascii=False) if "." in name or '"' in name else name
