"""A finite horizon, by backward induction on the consumption shares (Dumas and Lyasoff)."""

from dataclasses import replace
from functools import partial

from ctsolver.discrete.accuracy import Doubt, doubts_about
from ctsolver.discrete.fields import node_names
from ctsolver.discrete.ladder import Run, check_request, climb
from ctsolver.discrete.market import level_of, market_of
from ctsolver.discrete.step import Resolution, last_stage, step_back
from ctsolver.discrete.whole_tree.tree import why_only_global
from ctsolver.economy.discrete import DiscreteModel
from ctsolver.economy.types import Economy
from ctsolver.errors import InputError
from ctsolver.options import Options
from ctsolver.solution.result import Solution

MAX_KEPT_BYTES = 2e9

_DATES_TO_JUDGE_BY = 15


def solve(economy: Economy, options: Options) -> Solution:
    model = DiscreteModel.of(economy)
    if why_only_global(model):
        from ctsolver.discrete.whole_tree import solve as global_method

        return global_method.solve(economy, replace(options, method="global"))
    check_request(model, options)
    return climb(economy, model, options, lambda resolution, _, label: march(model, options, resolution, label))


def march(model: DiscreteModel, options: Options, resolution: Resolution, label: str) -> Run:
    """From the last date back to the first."""
    horizon = model.events.horizon or 0
    stage = following = last_stage(market_of(model), level_of(model, horizon), resolution)
    kept = [stage]
    doubts: dict[str, Doubt] = {}
    work = patched = size = 0
    for t in reversed(range(horizon)):
        tick = partial(options.progress, label, 1 - (t + 1) / horizon)
        following, stage = stage, step_back(level_of(model, t), stage, resolution, tick, node_names(model, t))
        for doubt in doubts_about(stage):
            doubts[doubt.kind] = max(doubt, doubts.get(doubt.kind, doubt), key=lambda each: each.error)
        work, patched = work + len(stage.table.values) * stage.problem.level.child.shape[1], patched + stage.patched
        if options.keep == "all":
            kept.append(stage)
            size += sum(array.nbytes for array in stage.store().values())
            expected = size * horizon / (horizon - t) if horizon - t >= _DATES_TO_JUDGE_BY else size
            if expected > MAX_KEPT_BYTES:
                cause = f"keeping all {horizon:,} dates would take more than {MAX_KEPT_BYTES / 1e9:g} GB"
                raise InputError(cause, "keep", 'Use keep="initial", a looser tolerance or a fixed grid.')
    return Run(kept[::-1] if options.keep == "all" else [stage], following, work, patched, list(doubts.values()))
