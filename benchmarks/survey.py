"""Solve seeded random economies to 1e-3, and check each result against a tighter solve and against the other scheme.

    python -m benchmarks.survey [COUNT] [RECORDS.jsonl]

Records are kept as they come, so that an interrupted survey resumes.
"""

import json
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import suppress
from pathlib import Path

import numba
import numpy as np

import ctsolver
from benchmarks.survey_economies import MARKETS, draw
from ctsolver.continuous import accuracy

TOLERANCE = 1e-3
TIGHTER = 2.5e-4
# A result that admits to a larger error than this is not checked.
CHECKED = 0.03
VERDICTS = ("solved", "inaccurate", "refused", "infinite prices")


def difference(first, second):
    """In wealth and prices at date 0, as the estimate measures it but at more states."""
    return accuracy.distance(first._fields.markets, first._fields.level, second._fields.level, density=16)


def initial_difference(first, second):
    ours, theirs = (np.array([*each.initial.wealth.values(), *each.initial.price.values()]) for each in (first, second))
    return float(np.abs(ours - theirs).max() / np.abs(ours).max())


def examine(seed):
    drawn, economy = draw(seed)
    record, start = {"seed": seed, **drawn}, time.process_time()
    try:
        solution = ctsolver.solve(economy, tolerance=TOLERANCE, keep="initial")
    except ctsolver.SolveError as error:
        return record | {"verdict": "infinite prices" if "infinite" in error.cause else "refused", "cause": str(error)}
    record |= {"seconds": time.process_time() - start, "estimate": solution.error_estimate}
    record["verdict"] = "solved" if solution.status == "converged" else "inaccurate"
    # An inaccurate result has used the finest grid within reach, so only the other scheme can check it.
    checks = {}
    if solution.error_estimate < CHECKED and solution._fields.markets.by_holdings:
        # The two planners do not resolve debt limits, so they can witness only the initial point.
        with suppress(ctsolver.SolveError):
            other = ctsolver.solve(economy, keep="initial", method="two-planner", tolerance=CHECKED)
            record["initial"] = initial_difference(solution, other)
    elif solution.error_estimate < CHECKED:
        checks["two-planner"] = {"method": "two-planner", "tolerance": max(TOLERANCE, solution.error_estimate)}
    if record["verdict"] == "solved":
        checks["tighter"] = {"tolerance": min(TIGHTER, solution.error_estimate / 2)}
    for name, options in checks.items():
        try:
            other = ctsolver.solve(economy, keep="initial", **options)
            record[name] = {"difference": difference(solution, other), "estimate": other.error_estimate}
        except ctsolver.SolveError:
            record[name] = None
    return record


def understated(record):
    """Whether a check shows an error above three times the estimate, after allowing for the check's own."""
    checks = filter(None, (record.get("tighter"), record.get("two-planner")))
    return any(check["difference"] - check["estimate"] > 3 * record["estimate"] for check in checks)


def report(records):
    print(f"| market | states | {' | '.join(VERDICTS)} |\n|---|---|{'---|' * len(VERDICTS)}")
    for market in MARKETS:
        for three in (False, True):
            counts = Counter(
                each["verdict"]
                for each in records
                if each["market"] == market and three == (len(each["risk_aversion"]) == 3 and each["payout"] < 1)
            )
            print(f"| {market} | {'3' if three else '1 or 2'} | {' | '.join(str(counts[key]) for key in VERDICTS)} |")
    counts, results = Counter(each["verdict"] for each in records), [each for each in records if "estimate" in each]
    finite = len(records) - counts["infinite prices"]
    print(f"{counts['solved']} of {finite} with finite prices are solved to {TOLERANCE:g}")
    for name in ("tighter", "two-planner"):
        # A tighter solve that could afford no finer grid is the same solve.
        checked = [each for each in results if each.get(name) and each[name]["difference"] > 0]
        ratios = [each[name]["difference"] / (each["estimate"] + each[name]["estimate"]) for each in checked]
        print(f"{name}: {len(ratios)} compared, difference over both estimates at most {max(ratios):.2f}")
    gaps = [each["initial"] for each in results if "initial" in each]
    print(f"debt limits, initial point: {len(gaps)} compared, median {np.median(gaps):.0e}, most {max(gaps):.0e}")
    print("understated:", [each["seed"] for each in results if understated(each)])
    seconds = sorted(each["seconds"] for each in results if each["verdict"] == "solved")
    print(f"seconds for a solved economy: median {seconds[len(seconds) // 2]:.2f}, most {seconds[-1]:.1f}")


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    path = Path(sys.argv[2] if len(sys.argv) > 2 else "survey.jsonl")
    records = [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []
    seeds = sorted(set(range(count)) - {each["seed"] for each in records})
    with ProcessPoolExecutor(initializer=numba.set_num_threads, initargs=(1,)) as pool, path.open("a") as file:
        for done in as_completed([pool.submit(examine, seed) for seed in seeds]):
            records.append(done.result())
            print(json.dumps(records[-1]), file=file, flush=True)
    report(records)
