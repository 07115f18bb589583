"""Solve seeded random economies to 1e-3, and check every quantity and its error against a tighter solve.

    python -m benchmarks.survey FAMILY COUNT [RECORDS.jsonl] [--first SEED] [--jobs N] [--unchecked]

A family is a module of benchmarks/families. Its `draw(seed)` gives a dictionary of what was drawn, with the kind of
economy under "market", and the economy. It may set the METHOD, and a REGION other than "reached".
Records are kept as they come, so that an interrupted survey resumes.
"""

import argparse
import time
from collections import Counter
from functools import partial
from importlib import import_module

import numpy as np

import ctsolver
from benchmarks.runner import add_arguments, run
from ctsolver.solution.values import Point, flatten

TOLERANCE = 1e-3
# The check asks for this part of the first estimate. A result that admits to more than the second number has none.
TIGHTER, CHECKED = 0.3, 0.03
VERDICTS = ("all states", "reached states", "inaccurate", "refused", "infinite")


def points_in(solution, region, seed):
    """The initial point, some states on paths from it and, for all states, some anywhere. All are at date 0."""
    model, generator, points = solution._fields.model, np.random.default_rng(seed), []
    if solution.equilibria:
        paths = solution._fields.simulate(6, seed, min(model.horizon, 30), 2)
        factors = [{name: float(each[k, 1]) for name, each in paths.exogenous.items()} for k in range(6)]
        points = [Point(), *(_point(model, paths.share[k, 1], factors[k]) for k in range(6))]
    for _ in range(12 * (region == "all")):
        shares = 0.05 + (1 - 0.05 * len(model.agents)) * generator.dirichlet(np.ones(len(model.agents)))
        low, high = model.factor_range.T
        factors = low + (high - low) * generator.uniform(0.05, 0.95, len(low))
        points.append(_point(model, shares, dict(zip(model.factors, factors.tolist(), strict=True))))
    return points


def _point(model, shares, factors):
    shares = np.maximum(shares, 0.01)
    return Point(share=dict(zip(model.agents[:-1], (shares / shares.sum()).tolist(), strict=False)), factors=factors)


def compared(solution, tighter, points):
    """How many numbers were compared, and the one furthest from the tighter solve's, in multiples of its error."""
    count, worst = 0, (0.0, "")
    for number, (ours, theirs) in enumerate(zip(solution.evaluate(points), tighter.evaluate(points), strict=True)):
        values, others, errors, slack = (
            dict(flatten(each.quantities())) for each in (ours, theirs, ours.error, theirs.error)
        )
        for key in values.keys() & others.keys():
            beyond = abs(values[key] - others[key]) - slack[key] - 1e-13
            count, worst = count + 1, max(worst, (beyond / (errors[key] + 1e-300), f"{key} at point {number}"))
    return {"numbers": count, "ratio": worst[0], "where": worst[1], "estimate": tighter.error_estimate}


def examine(name, seed, checked):
    family = import_module(f"benchmarks.families.{name}")
    drawn, economy = family.draw(seed)
    options = {"method": getattr(family, "METHOD", None), "region": getattr(family, "REGION", "reached")}
    record, start = {"seed": seed, **drawn}, time.process_time()
    try:
        solution = ctsolver.solve(economy, tolerance=TOLERANCE, **options)
        if solution.diagnostics.get("reached_error", 0) > TOLERANCE and options["region"] == "all":
            solution = ctsolver.solve(economy, tolerance=TOLERANCE, **options | {"region": "reached"})
    except (ctsolver.SolveError, ctsolver.InputError) as error:
        endless = "infinite" in error.cause or "does not exist" in error.cause
        verdict = "infinite" if endless and isinstance(error, ctsolver.SolveError) else "refused"
        return record | {"verdict": verdict, "cause": str(error), "seconds": time.process_time() - start}
    region, reached = solution.diagnostics.get("region", "reached"), solution.diagnostics.get("reached_error", 1.0)
    record |= {"seconds": time.process_time() - start, "estimate": solution.error_estimate, **solution.diagnostics}
    converged = solution.status == "converged"
    record["verdict"] = f"{region} states" if converged else "reached states" if reached <= TOLERANCE else "inaccurate"
    # An inaccurate result has used the finest grid within reach, so there is no tighter solve.
    if checked and converged and solution.error_estimate > 1e-9:
        try:
            tighter = ctsolver.solve(
                economy, tolerance=TIGHTER * solution.error_estimate, **options | {"region": region}
            )
        except ctsolver.SolveError:
            return record
        if tighter.error_estimate < solution.error_estimate:
            record["check"] = compared(solution, tighter, points_in(solution, region, seed))
    return record


def report(records):
    print(f"| economy | {' | '.join(VERDICTS)} |\n|---|{'---|' * len(VERDICTS)}")
    for market in dict.fromkeys(each.get("market", "") for each in records):
        counts = Counter(each["verdict"] for each in records if each.get("market", "") == market)
        print(f"| {market} | {' | '.join(str(counts[key]) for key in VERDICTS)} |")
    counts = Counter(each["verdict"] for each in records)
    finite, solved = len(records) - counts["infinite"], counts["all states"] + counts["reached states"]
    print(f"Of {finite} with finite prices, {solved} reach {TOLERANCE:g} where they go, {counts['all states']} in all.")
    checks = {each["seed"]: each["check"] for each in records if "check" in each}
    if checks:
        numbers, most = sum(each["numbers"] for each in checks.values()), max(each["ratio"] for each in checks.values())
        print(f"{len(checks)} were checked, in {numbers} numbers. The worst was off by {most:.2f} times its error.")
        print("Off by over three times:", {seed: each["where"] for seed, each in checks.items() if each["ratio"] > 3})
    if seconds := sorted(each["seconds"] for each in records if each["verdict"] in VERDICTS[:2]):
        print(f"Seconds for a solved economy: median {seconds[len(seconds) // 2]:.2f}, most {seconds[-1]:.1f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("family")
    add_arguments(parser)
    parser.add_argument("--unchecked", action="store_true")
    given = parser.parse_args()
    report(run(partial(examine, given.family, checked=not given.unchecked), given, given.family))


if __name__ == "__main__":
    main()
