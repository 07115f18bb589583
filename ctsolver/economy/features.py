"""Where formulas change over a short distance, so that no step or cell passes over it.

Even samples can miss a narrow bump. But a formula makes one only where the argument of some function changes sign or
turns, and those arguments are tame. So such places are found first, and the formula is then sampled around them.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ctsolver.arrays import Array
from ctsolver.economy.formula import Formula

_SAMPLES, _ZOOM, _ZOOMS = 1025, 17, 9
_MOST_PLACES, _MOST_LINES = 400, 6
# Distances from a place at which to sample, as parts of the range.
_AROUND = 2.0 ** -np.arange(8, 34, 0.5)
# A change is sharp if at its speed the whole of it would take less than this part of the range.
_SHARP = 1 / 12

Curve = Callable[[Mapping[str, Any]], Any]


class Features(NamedTuple):
    """At each place, some part of a formula moves fast enough to cover all its values within the length."""

    places: Array
    lengths: Array


class _Parts(NamedTuple):
    outcomes: list[Curve]  # that may change sharply
    switches: list[Curve]  # whose roots and turns are where they do


def features_of(
    formulas: Sequence[Formula], parameters: Mapping[str, float], domain: Mapping[str, tuple[float, float]]
) -> dict[str, Features]:
    """Along each variable of the domain. The others stand at their middle, at their own features and at random."""
    distinct = list({formula.text: formula for formula in formulas}.values())
    parts = {name: _parts(distinct, name) for name in domain}
    found = dict.fromkeys(domain, Features(np.zeros(0), np.zeros(0)))
    if not (names := [name for name in domain if parts[name].outcomes]):
        return found
    middle = {**parameters, **{name: (low + high) / 2 for name, (low, high) in domain.items()}}
    with np.errstate(all="ignore"):
        candidates = {name: _candidates(parts[name].switches, middle, name, domain[name]) for name in names}
        joint = any(len(formula.names & domain.keys()) > 1 for formula in distinct)
        lines = [middle, *(_lines(middle, domain, candidates) if joint else ())]
        for name in names:
            pieces = [piece for line in lines for piece in _sharp(parts[name], line, name, domain[name])]
            found[name] = Features(*map(np.concatenate, zip(found[name], *pieces, strict=True)))
    return found


def _parts(formulas: Sequence[Formula], name: str) -> _Parts:
    parts = _Parts([], [])
    for formula in formulas:
        kinked = False
        for function, outcome, arguments in formula.calls() if name in formula.names else ():
            if name not in outcome.names or _is_tame(function, arguments, name):
                continue
            parts.outcomes.append(outcome)
            parts.switches.extend(each for each in arguments if name in each.names)
            if function in (np.maximum, np.minimum):
                parts.switches.append(_difference(*arguments))
            kinked |= function in (np.maximum, np.minimum, np.absolute)
        if kinked:
            # Kinks can add up to a narrow ramp.
            parts.outcomes.append(formula)
    return parts


def _is_tame(function: Callable[..., Any], arguments: Sequence[Formula], name: str) -> bool:
    if function is np.power:
        return not arguments[1].names and 0 <= arguments[1]({}) <= 4
    if function is np.divide:
        return name not in arguments[1].names
    return function in (np.add, np.subtract, np.multiply, np.negative, np.positive, np.sqrt)


def _difference(first: Curve, second: Curve) -> Curve:
    return lambda values: first(values) - second(values)


def _lines(
    middle: Mapping[str, float], domain: Mapping[str, tuple[float, float]], candidates: Mapping[str, Array]
) -> Iterator[dict[str, float]]:
    generator = np.random.default_rng(0)
    for number in range(_MOST_LINES):
        line = {**middle, **{name: generator.uniform(*ends) for name, ends in domain.items()}}
        yield line | {name: places[number] for name, places in candidates.items() if number < len(places)}


def _candidates(switches: Sequence[Curve], line: Mapping[str, float], name: str, ends: tuple[float, float]) -> Array:
    """Where a switch changes sign, and where it turns."""
    x, found = np.linspace(*ends, _SAMPLES), [np.zeros(0)]
    for switch in switches:
        y = switch({**line, name: x})
        slope = np.sign(np.diff(y))
        for cells, width, badness in (
            (np.flatnonzero(np.sign(y[:-1]) * np.sign(y[1:]) <= 0) if y.any() else [], 1, np.abs),
            (np.flatnonzero((slope[:-1] < 0) & (slope[1:] >= 0)), 2, np.positive),
            (np.flatnonzero((slope[:-1] > 0) & (slope[1:] <= 0)), 2, np.negative),
        ):
            if 0 < len(cells) <= _MOST_PLACES:
                low, high, rows = x[cells], x[np.add(cells, width)], np.arange(len(cells))
                for _ in range(_ZOOMS):
                    trials = np.linspace(low, high, _ZOOM, axis=1)
                    best = badness(switch({**line, name: trials})).argmin(axis=1)
                    low, high = trials[rows, np.maximum(best - 1, 0)], trials[rows, np.minimum(best + 1, _ZOOM - 1)]
                found.append((low + high) / 2)
    return np.unique(np.concatenate(found))


def _sharp(parts: _Parts, line: Mapping[str, float], name: str, ends: tuple[float, float]) -> Iterator[Features]:
    span, places = ends[1] - ends[0], np.append(_candidates(parts.switches, line, name, ends), ends)
    around = places[:, None] + span * np.concatenate([-_AROUND, _AROUND])
    x = np.unique(np.clip(np.concatenate([np.linspace(*ends, 4 * _SAMPLES), places, around.ravel()]), *ends))
    x = x[np.append(True, np.diff(x) > 1e-12 * span)]
    for outcome in parts.outcomes:
        y = outcome({**line, name: x})
        if (finite := y[np.isfinite(y)]).size and np.ptp(finite) > 1e-9 * np.abs(finite).max():
            lengths = np.ptp(finite) * np.diff(x) / np.abs(np.diff(y))
            sharp = np.flatnonzero((lengths < _SHARP * span) & (lengths > 0))
            yield Features(np.concatenate([x[sharp], x[sharp + 1]]), np.tile(lengths[sharp], 2))
