"""What the surveys share: their arguments, and records that are kept as they come, so that a survey resumes."""

import argparse
import json
import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, as_completed
from multiprocessing import get_context
from pathlib import Path
from typing import Any

Record = dict[str, Any]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("count", type=int)
    parser.add_argument("records", type=Path, nargs="?")
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=1)


def run(examine: Callable[[int], Record], given: argparse.Namespace, name: str) -> list[Record]:
    """The record of each seed that was asked for. Without a file of records, they go to NAME.jsonl."""
    path, seeds = given.records or Path(f"{name}.jsonl"), range(given.first, given.first + given.count)
    records = {each["seed"]: each for each in map(json.loads, path.read_text().splitlines())} if path.exists() else {}
    os.environ |= dict.fromkeys(("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    with ProcessPoolExecutor(given.jobs, get_context("spawn")) as pool, path.open("a") as file:
        jobs = [pool.submit(examine, seed) for seed in seeds if seed not in records]
        for done in as_completed(jobs):
            records[done.result()["seed"]] = done.result()
            print(json.dumps(done.result()), file=file, flush=True)
    return [records[seed] for seed in seeds]
