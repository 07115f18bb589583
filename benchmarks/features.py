"""What each feature costs: the time of a solve to 1e-4, over that of the same economy without the feature.

python -m benchmarks.features [FEATURE ...]
"""

import sys
import time
from pathlib import Path

import ctsolver
from ctsolver.economy.limits import KEYS as LIMITS

REFERENCE = Path(__file__).parent.parent / "tests" / "reference"
REPEATS = 5


def seconds(economy):
    """The least processor time of a few solves, the first of which may compile. With risky wages, where they go."""
    waged = economy.factors and any(agent.income for agent in economy.agents.values())
    times = []
    for _ in range(REPEATS):
        start = time.process_time()
        solution = ctsolver.solve(economy, tolerance=1e-4, region="reached" if waged else "all")
        times.append(time.process_time() - start)
    if solution.status != "converged":
        raise RuntimeError(f"{economy.name} does not reach its tolerance")
    return min(times)


def jumps():
    """Pairs of economies by name, with the feature and without."""
    disaster = {"jumps": {"disaster": {"intensity": 0.02, "output": -0.2}}}
    stated = {name: ctsolver.example(name).to_dict() for name in ("rare_disasters", "disaster_insurance")}
    # Without its disasters, the levered claim of this example has an infinite value.
    stated["varying_disasters"] = ctsolver.example("varying_disasters").to_dict()
    del stated["varying_disasters"]["claims"]["equity"]
    for name in ("complete_markets", "two_trees"):
        stated[f"{name} with a disaster"] = ctsolver.example(name).to_dict() | disaster
    for name, economy in stated.items():
        agents = {key: agent | {"intensities": {}} for key, agent in economy["agents"].items()}
        yield name, ctsolver.Economy(**economy), ctsolver.Economy(**economy | {"jumps": {}, "agents": agents})


def limits():
    """The same pairs, for the references with limits."""
    for name in ("leverage", "no_borrowing", "short_sales", "pessimist_income"):
        economy = ctsolver.load(REFERENCE / "limits" / f"{name}.toml")
        free = economy.to_dict()
        free["agents"] = {agent: keys | {key: {} for key in LIMITS} for agent, keys in free["agents"].items()}
        yield name, economy, ctsolver.Economy(**free)


FEATURES = {"limits": limits, "jumps": jumps}


def main():
    print("| feature | economy | with, ms | without, ms | ratio |\n|---|---|---|---|---|")
    for feature in sys.argv[1:] or FEATURES:
        for name, *pair in FEATURES[feature]():
            full, plain = map(seconds, pair)
            print(f"| {feature} | {name} | {1e3 * full:.0f} | {1e3 * plain:.0f} | {full / plain:.1f} |", flush=True)


if __name__ == "__main__":
    main()
