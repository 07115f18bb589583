"""What each feature costs: the time of a solve to 1e-4, over that of the same economy without the feature.

python -m benchmarks.features [FEATURE ...]
"""

import sys
import time

import ctsolver

REPEATS = 5


def seconds(economy):
    """The least processor time of a few solves, the first of which may compile."""
    times = []
    for _ in range(REPEATS):
        start = time.process_time()
        solution = ctsolver.solve(economy, tolerance=1e-4)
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


FEATURES = {"jumps": jumps}


def main():
    print("| feature | economy | with, ms | without, ms | ratio |\n|---|---|---|---|---|")
    for feature in sys.argv[1:] or FEATURES:
        for name, *pair in FEATURES[feature]():
            full, plain = map(seconds, pair)
            print(f"| {feature} | {name} | {1e3 * full:.0f} | {1e3 * plain:.0f} | {full / plain:.1f} |", flush=True)


if __name__ == "__main__":
    main()
