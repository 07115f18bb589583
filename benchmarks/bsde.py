"""Time and memory of the BSDE method at a tolerance of 1e-3.

    python -m benchmarks.bsde [--against FOLDER] [--figure FILE.png]

Times are multiples of that of `unspanned_income` to 1e-4 on grids, by the release unpacked in FOLDER or else by this
one. The figure shows economies of 2 to 12 states, in which each factor moves wages between two agents.
Each solve has a process of its own, which first solves a small economy to load the compiled code.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

from matplotlib.figure import Figure

import ctsolver
from benchmarks.families.many_states import statement

ROOT = Path(__file__).parent.parent
TOLERANCE = 1e-3
TARGETS = {"four_agents": 3, "five_sectors": 20, "ten_agents": 20}
STATES = (2, 4, 6, 8, 10, 12)

SOLVE = """
import json, resource, sys, time
import ctsolver

economy, options = json.load(sys.stdin)
ctsolver.solve(ctsolver.example("unspanned_income"), **options | {"tolerance": 0.01})
wall, processor = time.perf_counter(), time.process_time()
solution = ctsolver.solve(ctsolver.Economy(**economy) if economy else ctsolver.example("unspanned_income"), **options)
found = {"seconds": time.perf_counter() - wall, "processor": time.process_time() - processor}
found["gigabytes"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
print(json.dumps(found | {"status": solution.status, "error": solution.error_estimate, **solution.diagnostics}))
"""


def measured(economy, options, release=ROOT):
    environment = os.environ | {"PYTHONPATH": str(release)}
    command, problem = [sys.executable, "-c", SOLVE], json.dumps([economy, options])
    run = subprocess.run(
        command, input=problem, stdout=subprocess.PIPE, text=True, check=True, cwd=release, env=environment
    )
    return json.loads(run.stdout)


def sectors(states):
    factors = states // 2
    agents = factors + 1
    preferences = [2 + 2 * i / factors for i in range(agents)], [0.04] * agents
    return statement("sectors", states, *preferences, 0.04, 15, [0.3] * factors, [0.5] * factors, 0.0, 0.25)


def row(name, economy, unit, target=""):
    found = measured(economy, {"method": "bsde", "tolerance": TOLERANCE})
    cells = f"{found['status']}, {found['error']:.0e}", found["terms"], f"{found['seconds']:.1f}"
    cells += f"{found['seconds'] / unit:.1f}", target, f"{found['gigabytes']:.2f}"
    print(f"| {name} | {' | '.join(map(str, cells))} |", flush=True)
    return found


def draw(results, path):
    figure = Figure(figsize=(7, 2.6), layout="constrained")
    titles = {"processor": "processor time, in seconds", "gigabytes": "peak memory, in GB"}
    for axes, (key, title) in zip(figure.subplots(1, 2), titles.items(), strict=True):
        axes.plot(STATES, [each[key] for each in results], "o-", color="#0072B2")
        axes.set(xlabel="states", xticks=STATES, ylim=(0, None))
        axes.set_title(title, loc="left", fontsize=10)
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--against", type=Path, default=ROOT)
    parser.add_argument("--figure", type=Path)
    given = parser.parse_args()
    unit = measured(None, {"tolerance": 1e-4}, given.against.resolve())["seconds"]
    print(f"unspanned_income takes {unit:.2f} s on grids.")
    print("| economy | result | terms | seconds | ratio | target | GB |\n|---|---|---|---|---|---|---|")
    for name, target in TARGETS.items():
        row(name, ctsolver.load(ROOT / "tests" / "reference" / "many" / f"{name}.toml").to_dict(), unit, target)
    results = [row(f"{states} states", sectors(states), unit) for states in STATES]
    if given.figure:
        draw(results, given.figure)


if __name__ == "__main__":
    main()
