"""How a sweep scales with workers, and its memory with points.

python benchmarks/sweep.py speed
python benchmarks/sweep.py memory
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

SMALL = Path(__file__).parent.parent / "tests" / "two_dates.toml"


def measure(*arguments, watch=False):
    """The seconds of a whole `ctsolver sweep` at one thread a worker, and if watched the peak memory in MB of all."""
    environment = os.environ | {f"{name}_NUM_THREADS": "1" for name in ("NUMBA", "OMP", "OPENBLAS")}
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "ctsolver", "sweep", *map(str, arguments), "--out", f"{folder}/sweep.csv"]
        start, peak = time.perf_counter(), 0
        process = psutil.Popen(command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        while watch and process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, sum(each.memory_info().rss for each in [process, *process.children()]))
            time.sleep(0.2)
        process.wait()
    if process.returncode:
        sys.exit(f"The sweep failed with status {process.returncode}: {' '.join(command)}")
    return time.perf_counter() - start, peak / 1e6


def speed(points):
    measure("unspanned_income", "--vary", "nu=0.2")
    vary = f"nu=0.1:0.2:{points}"
    for _ in range(3):
        one, two = (measure("unspanned_income", "--vary", vary, "--workers", workers)[0] for workers in (1, 2))
        print(f"{points} points: one worker {one:.1f} s, two workers {two:.1f} s, ratio {one / two:.2f}")


def memory(points):
    for count in (points, 10 * points):
        seconds, peak = measure(SMALL, "--vary", f"gamma=1:4:{count}", "--workers", 2, watch=True)
        print(f"{count} points: peak {peak:.0f} MB, {seconds:.1f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["speed", "memory"])
    parser.add_argument("--points", type=int)
    chosen = parser.parse_args()
    speed(chosen.points or 50) if chosen.what == "speed" else memory(chosen.points or 100)
