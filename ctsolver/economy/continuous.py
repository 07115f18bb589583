"""A continuous-time economy as checked numbers and functions.

    output      dY/Y = growth dt + volatility . dW,  Y(0) = 1,  between its jumps
    factors     dh = factor_drift dt + factor_volatility dW

Agent i earns income_i Y and sees the drift beliefs_i in W. Stock j pays dividend_j Y. Incomes and the dividends of
the whole supply add up to output, with any wages of the [demography].
Shapes use m agents, n stocks, d shocks, k factors and P points.
"""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self, cast

import numpy as np

from ctsolver.arrays import Array, Mask
from ctsolver.economy import continuous_checks as checks
from ctsolver.economy.claims import Claim, claims_of
from ctsolver.economy.demography import Demography
from ctsolver.economy.ends import Ends, ends_of
from ctsolver.economy.features import Features, features_of
from ctsolver.economy.formula import Formula, number, parse
from ctsolver.economy.jumps import Jumps
from ctsolver.economy.limits import Limits
from ctsolver.economy.types import Economy, Number, Output, Series
from ctsolver.errors import InputError

# Formulas are read this far inside a factor's range, so that rounding at an end cannot leave the domain of a root.
_INSET = 1e-13


class Primitives(NamedTuple):
    growth: Array  # (P,)
    volatility: Array  # (P, d)
    factor_drift: Array  # (P, k)
    factor_volatility: Array  # (P, k, d)
    income: Array  # (P, m)
    dividend: Array  # (P, n)
    beliefs: Array  # (P, m, d)
    wages: Array  # (P,) of the cohorts


@dataclass(frozen=True)
class _Formulas:
    """An array of formulas, flattened."""

    shape: tuple[int, ...]
    entries: list[Formula]
    parameters: Mapping[str, float]

    @cached_property
    def varying(self) -> list[int]:
        return [index for index, formula in enumerate(self.entries) if not formula.names <= self.parameters.keys()]

    @cached_property
    def constants(self) -> Array:
        """The value of each entry that does not vary, and else 0."""
        return np.array([0.0 if k in self.varying else each(self.parameters) for k, each in enumerate(self.entries)])


@dataclass(frozen=True, eq=False)
class ContinuousModel:
    agents: tuple[str, ...]
    stocks: tuple[str, ...]
    shocks: tuple[str, ...]
    factors: tuple[str, ...]
    risk_aversion: Array  # (m,)
    elasticity: Array  # (m,) of intertemporal substitution
    impatience: Array  # (m,)
    cash: Array  # (m,)
    supply: Array  # (n,)
    holdings: Array  # (m, n)
    trades: Mask  # (m, n)
    limits: Limits | None
    riskless_asset: bool
    complete_markets: bool
    demography: Demography | None
    claims: tuple[Claim, ...]
    jumps: Jumps | None
    horizon: float
    terminal_weight: float
    factor_range: Array  # (k, 2)
    factor_initial: Array  # (k,)
    parameters: Mapping[str, float]
    _formulas: tuple[_Formulas, ...]  # in the order of Primitives

    _latest: ClassVar[dict[str, Any]] = {}

    @classmethod
    def of(cls, economy: Economy) -> Self:
        """Check an economy and evaluate its constants. One solve asks several times, so the latest is kept."""
        key = repr(economy)
        if (model := cls._latest.get(key)) is None:
            cls._latest = {key: (model := cls._checked(economy))}
        return cast("Self", model)

    @classmethod
    def _checked(cls, economy: Economy) -> Self:
        checks.check_structure(economy)
        agents, stocks, factors = economy.agents, economy.assets, economy.factors

        def value(entry: Number | None, key: str) -> float:
            assert entry is not None
            return number(entry, economy.parameters, key)

        def column(table: str, key: str) -> Array:
            parts = getattr(economy, table).items()
            return np.array([value(getattr(part, key), f"{table}.{name}.{key}") for name, part in parts], dtype=float)

        holdings = [value(agents[i].holdings.get(j, 0.0), f"agents.{i}.holdings.{j}") for i in agents for j in stocks]
        trades = [agent.trades is None or j in agent.trades for agent in agents.values() for j in stocks]
        ranges = [value(end, f"factors.{name}.range") for name in factors for end in factors[name].range]
        risk_aversion = column("agents", "risk_aversion")
        with np.errstate(divide="ignore"):
            elasticity = 1 / risk_aversion
        for i, (name, agent) in enumerate(agents.items()):
            if agent.intertemporal_elasticity is not None:
                elasticity[i] = value(agent.intertemporal_elasticity, f"agents.{name}.intertemporal_elasticity")
        horizon = math.inf if economy.horizon == "infinite" else value(economy.horizon, "horizon")
        model = cls(
            agents=tuple(agents),
            stocks=tuple(stocks),
            shocks=tuple(economy.shocks),
            factors=tuple(factors),
            risk_aversion=risk_aversion,
            elasticity=elasticity,
            impatience=column("agents", "impatience"),
            cash=column("agents", "cash"),
            supply=column("assets", "supply"),
            holdings=np.array(holdings, dtype=float).reshape(len(agents), len(stocks)),
            trades=np.array(trades, dtype=bool).reshape(len(agents), len(stocks)),
            limits=Limits.of(economy),
            riskless_asset=economy.riskless_asset,
            complete_markets=economy.complete_markets,
            demography=Demography.of(economy),
            claims=claims_of(economy, horizon),
            jumps=Jumps.of(economy),
            horizon=horizon,
            terminal_weight=value(economy.terminal_weight, "terminal_weight"),
            factor_range=np.array(ranges, dtype=float).reshape(len(factors), 2),
            factor_initial=column("factors", "initial"),
            parameters=dict(economy.parameters),
            _formulas=_parse_primitives(economy),
        )
        checks.check_model(model)
        return model

    @property
    def dimensions(self) -> int:
        """The size of the state: all shares but one, and the factors."""
        return len(self.agents) - 1 + len(self.factors)

    @cached_property
    def depends_on_time(self) -> bool:
        return any("t" in formula.names for formula in self.formulas())

    @property
    def recursive(self) -> Mask:
        """(m,): whether an agent's utility differs from power utility by more than rounding."""
        with np.errstate(over="ignore", invalid="ignore"):
            return np.abs(self.elasticity * self.risk_aversion - 1) > 1e-14

    @property
    def one_asset(self) -> bool:
        """Whether a stock is all that agents can save in."""
        return not self.riskless_asset and len(self.stocks) == 1

    @property
    def death_rate(self) -> float:
        return self.demography.death_rate if self.demography else 0.0

    @property
    def has_income(self) -> bool:
        incomes = self._formulas[Primitives._fields.index("income")]
        return bool(incomes.varying or incomes.constants.any())

    def flow_formulas(self) -> Iterator[Formula]:
        """Of incomes, dividends, wages and the rates of jumps."""
        for name in ("income", "dividend", "wages"):
            yield from self._formulas[Primitives._fields.index(name)].entries
        yield from self.jumps.intensity if self.jumps else ()

    @property
    def domain(self) -> dict[str, tuple[float, float]]:
        """The range of each variable that the formulas may read: the date, if they do, and then the factors."""
        dates = {"t": (0.0, self.horizon)} if self.depends_on_time else {}
        return dates | dict(zip(self.factors, map(tuple, self.factor_range.tolist()), strict=True))

    @cached_property
    def features(self) -> dict[str, Features]:
        """Where the formulas change quickly, along each variable of the domain."""
        return features_of(list(self.formulas()), self.parameters, self.domain)

    @cached_property
    def ends(self) -> Ends:
        return ends_of(self)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What is allowed, but may not be meant."""
        return (*checks.negative_dividends(self), *checks.doubts(self))

    def formulas(self) -> Iterator[Formula]:
        for block in self._formulas:
            yield from block.entries
        for claim in self.claims:
            yield from (claim.payoff, claim.flow)
        yield from self.jumps.intensity if self.jumps else ()

    def arguments(self, t: float | Array, h: Array) -> dict[str, Any]:
        """The values that formulas read, at factor values h (P, k)."""
        return {**self.parameters, "t": t, **dict(zip(self.factors, h.T, strict=True))}

    def inside(self, h: Array) -> Array:
        """Factor values (P, k), moved into the interior of their ranges."""
        low, high = self.factor_range.T
        inset = _INSET * np.maximum(np.abs(low), np.abs(high))
        return np.minimum(np.maximum(h, low + inset), high - inset)

    def primitives(self, t: float | Array, h: Array) -> Primitives:
        """The coefficients at date t and factor values h (P, k). Beyond a range they are those at its end."""
        values = self.arguments(t, self.inside(h) if self.factors else h)
        return Primitives(*(self._evaluate(block, values, len(h)) for block in self._formulas))

    def jump_rates(self, t: float | Array, h: Array) -> Array:
        """(P, E): the true rate of each event, at the same arguments."""
        if self.jumps is None:
            return np.zeros((len(h), 0))
        block = _Formulas((len(self.jumps.names),), list(self.jumps.intensity), self.parameters)
        intensity = self._evaluate(block, self.arguments(t, self.inside(h)), len(h))
        return np.maximum(intensity[:, self.jumps.jump], 0.0) * self.jumps.probability

    def _evaluate(self, block: _Formulas, values: dict[str, Any], points: int) -> Array:
        result = np.empty((points, len(block.entries)))
        result[:] = block.constants
        for index in block.varying:
            result[:, index] = block.entries[index](values)
        if block.varying and not np.isfinite(result).all():
            point, index = np.argwhere(~np.isfinite(result))[0]
            raise checks.not_finite(self, block.entries[index], values, point)
        return result.reshape(points, *block.shape)


def _parse_primitives(economy: Economy) -> tuple[_Formulas, ...]:
    names = [*economy.parameters, *economy.factors, "t"]
    output, shocks, parameters = economy.output or Output(), economy.shocks, dict(economy.parameters)

    def scalars(table: str, key: str) -> _Formulas:
        parts = getattr(economy, table).items()
        entries = [_parse_one(getattr(part, key), names, f"{table}.{name}.{key}") for name, part in parts]
        return _Formulas((len(parts),), entries, parameters)

    def row(loadings: Mapping[str, Number], key: str) -> list[Formula]:
        return [parse(loadings.get(shock, 0.0), names, f"{key}.{shock}") for shock in shocks]

    def rows(table: str, key: str) -> _Formulas:
        parts = getattr(economy, table).items()
        entries = [each for name, part in parts for each in row(getattr(part, key), f"{table}.{name}.{key}")]
        return _Formulas((len(parts), len(shocks)), entries, parameters)

    return (
        _Formulas((), [parse(output.drift, names, "output.drift")], parameters),
        _Formulas((len(shocks),), row(output.volatility, "output.volatility"), parameters),
        scalars("factors", "drift"),
        rows("factors", "volatility"),
        scalars("agents", "income"),
        scalars("assets", "dividend"),
        rows("agents", "beliefs"),
        _Formulas(
            (), [parse(economy.demography.wages if economy.demography else 0.0, names, "demography.wages")], parameters
        ),
    )


def _parse_one(entry: Series, names: Collection[str], key: str) -> Formula:
    if isinstance(entry, list):
        raise InputError("a list applies only in discrete time", key, "Give one number or formula.")
    return parse(entry, names, key)
