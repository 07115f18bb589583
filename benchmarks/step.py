"""The cost of a step of the continuous schemes, beside the NumPy and SuperLU baseline. All ratios are from one run.

python -m benchmarks.step [cost] [accuracy] [scaling] [threads]
"""

import math
import statistics
import sys
import time
import tracemalloc

import numba
import numpy as np
from ctsolver.continuous.level import Level, worth
from ctsolver.continuous.march import Plan, march
from ctsolver.continuous.markets import Markets
from ctsolver.continuous.step import Stepper
from ctsolver.numerics.grid import cell_centres

import ctsolver
from benchmarks.baseline import Baseline
from ctsolver.continuous import accuracy
from ctsolver.economy.continuous import ContinuousModel
from tests import reference_check

TWO_STATES = reference_check.load("continuous/unspanned_income")
THREE_STATES = reference_check.load("hard/three_agents_income")


def step_seconds(economy, shape, planners=False, horizon=None):
    """The mean over a whole march with the solver's own control of the step, rejected steps included."""
    model = ContinuousModel.of(economy.model_copy(update={"horizon": horizon or economy.horizon}))
    stepper = Stepper(Markets(model, planners=planners), shape)
    start = time.perf_counter()
    with np.errstate(all="ignore"):
        march(
            stepper, Plan(model.horizon, shape[0], True, True, 50 / shape[0] ** 2, 20 * shape[0]), False, lambda _: None
        )
    return (time.perf_counter() - start) / stepper.steps


def best_step_seconds(*arguments, repeats=3, **options):
    return min(step_seconds(*arguments, **options) for _ in range(repeats))


def uniform_axes(model, shape):
    ranges = [(0, 1)] * (len(model.agents) - 1) + list(model.factor_range)
    return tuple(cell_centres(count, *ends) for count, ends in zip(shape, ranges, strict=True))


def baseline_march(model, shape, steps, stop=None):
    """Backward Euler on a uniform grid. Returns the claims, and the seconds of each step."""
    baseline, dt = Baseline(model, uniform_axes(model, shape)), model.horizon / steps
    claims, seconds = np.zeros_like(baseline.flows), []
    for step in range(stop or steps):
        start = time.perf_counter()
        claims = baseline.step(claims if step else dt * baseline.flows, 1 / dt, claims / dt)
        seconds.append(time.perf_counter() - start)
    return claims, seconds


def cost():
    for economy, shape, sampled, repeats in ((TWO_STATES, (128, 64), 30, 3), (THREE_STATES, (32, 32, 32), 2, 1)):
        plain = statistics.median(baseline_march(ContinuousModel.of(economy), shape, 400, sampled)[1])
        shadow = best_step_seconds(economy, shape, repeats=repeats)
        print(
            f"step at {shape}: baseline {plain * 1e3:.1f} ms, shadow {shadow * 1e3:.2f} ms: {plain / shadow:.1f} times"
        )
        if len(shape) == 2:
            planners = best_step_seconds(economy, shape, planners=True)
            print(f"  two planners, with J, {planners * 1e3:.2f} ms: {planners / shadow:.2f} times the shadow scheme")


def time_to_accuracy():
    """The baseline is refined until it reaches 1e-4, or has taken 40 times as long as the solver."""
    model, best = ContinuousModel.of(TWO_STATES), ctsolver.solve(TWO_STATES, tolerance=1e-5, keep="initial")
    markets, truth = Markets(model), best._fields.level
    start = time.perf_counter()
    solution = ctsolver.solve(TWO_STATES, keep="initial")
    ours = time.perf_counter() - start
    error = accuracy.distance(markets, solution._fields.level, truth)
    print(f"solver: error {error:.1e} in {ours:.2f} s, against a solve with the estimate {best.error_estimate:.0e}")
    for size in (32, 48, 64, 96, 128, 192, 256):
        shape, steps = (size, size // 2), size * size // 8
        claims, seconds = baseline_march(model, shape, steps)
        values = claims.T.reshape(-1, 1, *shape) / worth(model, model.horizon)
        error = accuracy.distance(markets, Level(truth.remaining, uniform_axes(model, shape), values, steps), truth)
        print(f"baseline {shape}, {steps} steps: error {error:.1e} in {sum(seconds) / ours:.0f} times as long")
        if error <= 1e-4 or sum(seconds) > 40 * ours:
            break


def scaling():
    figures = []
    for shape in ((128, 64), (405, 203)):
        seconds = best_step_seconds(TWO_STATES, shape, repeats=1)
        tracemalloc.start()
        step_seconds(TWO_STATES, shape, horizon=0.01)
        figures.append((math.prod(shape), seconds, tracemalloc.get_traced_memory()[1]))
        tracemalloc.stop()
    points, seconds, memory = np.divide(figures[1], figures[0])
    print(f"{points:.1f} times the points: {seconds:.1f} times the time per step, {memory:.1f} times the memory")


def threads():
    seconds = []
    for count in (1, 2):
        numba.set_num_threads(count)
        seconds.append(best_step_seconds(THREE_STATES, (32, 32, 32), repeats=1))
    print(f"32^3: one thread {seconds[0] * 1e3:.1f} ms, two {seconds[1] * 1e3:.1f}: {np.divide(*seconds):.2f}")


if __name__ == "__main__":
    parts = {"cost": cost, "accuracy": time_to_accuracy, "scaling": scaling, "threads": threads}
    for planners in (False, True):
        step_seconds(TWO_STATES, (12, 9), planners)
    for name in sys.argv[1:] or parts:
        parts[name]()
