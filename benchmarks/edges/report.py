"""The record of one seed, and the tables of many."""

import time
from collections import Counter

from benchmarks.edges import case, judge
from benchmarks.edges.verdicts import FAULTS, INACCURATE, RIGHT, VERDICTS
from benchmarks.runner import Record


def examine(seed: int, family: str | None) -> Record:
    start = time.process_time()
    drawn = case(seed, family)
    middle = time.process_time()
    record = {"seed": seed, "family": drawn.family, "restatement": drawn.restatement, "exists": drawn.exists}
    record |= drawn.options | judge(drawn)
    return record | {"reference_seconds": middle - start, "seconds": time.process_time() - middle}


def _table(records: list[Record], by: str) -> None:
    print(f"| {by} | {' | '.join(VERDICTS)} |\n|---|{'---|' * len(VERDICTS)}")
    groups = {name: [each for each in records if each[by] == name] for name in sorted({each[by] for each in records})}
    for name, group in (groups | {"all": records}).items():
        counts = Counter(each["verdict"] for each in group)
        print(f"| {name} | {' | '.join(str(counts[verdict]) for verdict in VERDICTS)} |")
    print()


def report(records: list[Record]) -> None:
    _table(records, "family")
    _table(records, "method")
    if sound := [each for each in records if each["verdict"] in (RIGHT, INACCURATE) and each["exists"]]:
        numbers, worst = sum(each["numbers"] for each in sound), max(each["ratio"] for each in sound)
        print(
            f"The results that are not wrong have {numbers} numbers. The worst is off by {worst:.2f} times its error."
        )
    for verdict in FAULTS:
        for each in records:
            if each["verdict"] == verdict:
                options = ", ".join(filter(None, (each["restatement"], each["method"], each.get("region"))))
                print(f"{verdict}: {each['family']} {each['seed']} ({options}): {each['detail']}")
