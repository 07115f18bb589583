"""Solve seeded economies near the edges, and check them against closed forms, quadrature and invariances.

    python -m benchmarks.edges COUNT [RECORDS.jsonl] [--first SEED] [--jobs N] [--family NAME]

The seeds take the families in turn, unless one is named. Records are kept as they come, so that an interrupted survey
resumes: remove their file to survey a changed solver. `benchmarks.edges.case(seed, family)` gives one draw.
"""

import argparse
from functools import partial

from benchmarks.edges import FAMILIES
from benchmarks.edges.report import examine, report
from benchmarks.runner import add_arguments, run


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add_arguments(parser)
    parser.add_argument("--family", choices=FAMILIES)
    given = parser.parse_args()
    name = f"edges-{given.family}" if given.family else "edges"
    report(run(partial(examine, family=given.family), given, name))


if __name__ == "__main__":
    main()
