"""Compare a solve with the expected values in tests/reference."""

import json
from pathlib import Path

import ctsolver
from ctsolver.solution.values import flatten

FOLDER = Path(__file__).parent / "reference"
FOLDERS = ("continuous", "hard", "reported", "recursive", "jumps", "tree", "stationary")


def names(folder):
    """The economies of one folder, as `check` takes them."""
    return [f"{folder}/{path.stem}" for path in sorted((FOLDER / folder).glob("*.toml"))]


def load(name):
    return ctsolver.load(FOLDER / f"{name}.toml")


def comparisons(name, solution):
    """Yield the place, key, computed value, expected value and absolute tolerance of each known number."""
    for case in json.loads((FOLDER / f"{name}.expected.json").read_text())["cases"]:
        values = solution.initial if case["at"] == "initial" else solution.evaluate([case["at"]])[0]
        computed = dict(flatten(values.to_dict()))
        for key, (expected, tolerance) in case["expect"].items():
            yield case["at"], key, computed[key], expected, tolerance


def check(name, **options):
    """Solve an economy such as "continuous/basak_cuoco", assert every expected value, and return the solution."""
    solution = ctsolver.solve(load(name), **options)
    compare(name, solution)
    return solution


def compare(name, solution):
    misses = [
        f"{key} at {place}: {computed:.8g}, expected {expected:.8g} within {tolerance:g}"
        for place, key, computed, expected, tolerance in comparisons(name, solution)
        if not abs(computed - expected) <= tolerance
    ]
    assert not misses, "\n".join(misses)
