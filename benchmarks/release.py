"""The continuous solver beside earlier releases, which are unpacked from their commits. Each ratio is from one run.

python -m benchmarks.release [speed] [first] [scaling] [checks]

The part "checks" compares with 0.2.0, which did not test its results against the definition. The others are with 0.1.0.
"""

import json
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
import tracemalloc
from io import BytesIO
from pathlib import Path

from ctsolver.continuous.refine import on_fixed_mesh
from ctsolver.diffusion.markets import Markets
from ctsolver.economy.continuous import ContinuousModel
from ctsolver.options import Options
from tests import reference_check

RELEASES = {"0.1.0": "ffd66995cfae14e9c85ad4b40aa29904b9b70698", "0.2.0": "d2ad4f927818f42d9b1a01fae20d98581e2b7451"}
ROOT = Path(__file__).parent.parent
# The least time of a few solves, after one that compiles. Each starts from the file, less the key that is named.
TIMER = """
import json, sys, time, tomllib, ctsolver
found = {}
for path in sys.argv[2:]:
    keys = {key: value for key, value in tomllib.load(open(path, "rb")).items() if key != sys.argv[1]}
    ctsolver.solve(ctsolver.Economy(**keys), tolerance=0.03)
    seconds = []
    while len(seconds) < 9 and sum(seconds) < 1.5:
        economy, start = ctsolver.Economy(**keys | {"name": str(len(seconds))}), time.perf_counter()
        solution = ctsolver.solve(economy)
        seconds.append(time.perf_counter() - start)
    found[path] = min(seconds), solution.status
print(json.dumps(found))
"""


def python(package, *arguments, **variables):
    environment = os.environ | {"PYTHONPATH": str(package)} | variables
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, cwd=package, env=environment, check=True, capture_output=True, text=True).stdout


def timed(package, names, without="claims"):
    paths = [reference_check.FOLDER / f"{name}.toml" for name in names]
    return dict(zip(names, json.loads(python(package, "-c", TIMER, without, *paths)).values(), strict=True))


def speed(release):
    usual, new = reference_check.names("continuous"), ["recursive/garleanu_panageas", "recursive/long_run_risk"]
    both = [*usual, "hard/correlated_income"]
    old, now = timed(release, both), timed(ROOT, [*both, *new])
    gains = {name: old[name][0] / now[name][0] for name in both}
    for name in both:
        print(f"{name:42}{old[name][0]:7.3f} s then, {now[name][0]:7.3f} s now: {gains[name]:5.2f}  {now[name][1]}")
    mean, least = statistics.geometric_mean(gains[name] for name in usual), min(gains[name] for name in usual)
    print(f"reference/continuous: {mean:.2f} times as fast in the geometric mean, and at least {least:.2f}")
    for name in new:
        part = now[name][0] / old["continuous/complete_markets"][0]
        print(f"{name:42}{now[name][0]:7.3f} s, {part:.2f} of the release's complete_markets  {now[name][1]}")


def checks(release):
    """The releases take turns, twice, so that a change in the machine's load affects both."""
    names = [
        name for folder in ("continuous", "recursive", "jumps", "limits") for name in reference_check.names(folder)
    ]
    # These two run to the limit on work.
    names = [name for name in names if name not in ("recursive/recursive_income", "limits/pessimist_income")]
    runs = [timed(package, names, without="nothing") for package in (release, ROOT, release, ROOT)]
    old, now = ({name: min(run[name][0] for run in own) for name in names} for own in (runs[::2], runs[1::2]))
    for name in names:
        print(f"{name:42}{old[name]:7.3f} s then, {now[name]:7.3f} s now: {now[name] / old[name]:5.2f} of the time")
    mean = statistics.geometric_mean(now[name] / old[name] for name in names)
    print(f"{mean:.2f} of the time in the geometric mean, and {sum(now.values()) / sum(old.values()):.2f} in the sum")


def first(release):
    seconds = []
    for package in (release, ROOT):
        with tempfile.TemporaryDirectory() as cache:
            start = time.perf_counter()
            python(package, "-m", "ctsolver", "solve", "basak_cuoco", CTSOLVER_CACHE=cache)
            seconds.append(time.perf_counter() - start)
    print(f"first solve: {seconds[0]:.1f} s then, {seconds[1]:.1f} s now: {seconds[1] / seconds[0]:.2f} of the time")


def scaling(release):
    """A whole march of 40 planned steps, with whatever shorter ones it needs."""
    markets, figures = Markets(ContinuousModel.of(reference_check.load("continuous/unspanned_income"))), []
    on_fixed_mesh(markets, Options("shadow", grid=(32, 32), steps=40))
    for grid in ((64, 40), (202, 127)):
        options, start = Options("shadow", grid=grid, steps=40), time.perf_counter()
        on_fixed_mesh(markets, options)
        seconds = time.perf_counter() - start
        tracemalloc.start()
        on_fixed_mesh(markets, options)
        figures.append((grid[0] * grid[1], seconds, tracemalloc.get_traced_memory()[1]))
        tracemalloc.stop()
    points, seconds, memory = (large / small for small, large in zip(*figures, strict=True))
    print(f"{points:.1f} times the points: {seconds:.1f} times the time, {memory:.1f} times the memory")


if __name__ == "__main__":
    parts = {"speed": speed, "first": first, "scaling": scaling, "checks": checks}
    for name in sys.argv[1:] or parts:
        command = ["git", "archive", RELEASES["0.2.0" if name == "checks" else "0.1.0"], "ctsolver"]
        archive = subprocess.run(command, cwd=ROOT, check=True, capture_output=True).stdout
        with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
            parts[name](folder)
