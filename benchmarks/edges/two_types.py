"""Two Epstein-Zin types with births, by Chebyshev collocation of their HJB equations in the share of wealth.

The state x is the first type's part of all wealth F, financial and human. A member of type i with the wealth W has
the utility (ρ + δ) W exp(vᵢ), as a level of consumption, and consumes aᵢ = (ρ + δ) exp((1 − ψ) vᵢ) of W. With the
price of risk κ, the belief β and a prime for d/dx, W has the volatility σᵢ = (κ + β + (1 − γ) vᵢ′ σₓ) / γ, and

    (aᵢ − ρ − δ) / (ψ − 1) − ρ − δ + r + annuity + ½γσᵢ² + drift of vᵢ + β vᵢ′ σₓ + ½(1 − γ)(vᵢ′ σₓ)² = 0

Goods clear, so F is output over x a₁ + (1 − x) a₂. Its volatility and drift fix κ and r. Each human wealth has a
pricing equation. Births push x away from both ends, so there is no boundary condition. Newton's method follows the
solution from identical types, for which there is a closed form, and keeps the price of the stock positive.

With annuities and an elasticity as low as 0.05 the equations can have two such solutions, so draws keep it above 0.2.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev
from numpy.random import Generator
from scipy.optimize import brentq

from benchmarks.edges.births import Earnings, dividend_yields, draw_demography
from benchmarks.edges.draws import (
    INITIAL,
    Case,
    Known,
    Statement,
    between,
    is_sharp,
    known,
    one_tree,
    pick,
    point,
    spread,
)

CROWDING = 0.003
"""Nodes are Chebyshev's in the logarithm of x + this, since the first type may have few births."""
REACH = np.log1p(1 / CROWDING)


@dataclass(frozen=True)
class Nodes:
    count: int

    @cached_property
    def place(self) -> np.ndarray:
        return chebyshev.chebpts1(self.count)

    @cached_property
    def x(self) -> np.ndarray:
        return CROWDING * np.expm1(REACH * (self.place + 1) / 2)

    @cached_property
    def to_series(self) -> np.ndarray:
        return np.linalg.inv(chebyshev.chebvander(self.place, self.count - 1))

    @cached_property
    def slope(self) -> np.ndarray:
        """Values times this matrix are their derivatives in x."""
        in_place = chebyshev.chebval(self.place, chebyshev.chebder(self.to_series))
        return in_place * 2 / (REACH * (self.x + CROWDING))

    def interpolant(self, values: np.ndarray) -> Chebyshev:
        return Chebyshev(self.to_series @ values)


@dataclass(frozen=True)
class Types:
    statement: Statement
    tastes: np.ndarray
    """γ, ψ, ρ and β, for each type."""

    @classmethod
    def of(cls, statement: Statement) -> "Types":
        rows = [
            (
                agent["risk_aversion"],
                agent.get("intertemporal_elasticity", 1 / agent["risk_aversion"]),
                agent["impatience"],
                agent.get("beliefs", {}).get("output", 0),
            )
            for agent in statement["agents"].values()
        ]
        return cls(statement, np.array(rows, float).T)

    def equations(self, nodes: Nodes, unknown: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The residuals, and the equilibrium at the nodes. The unknowns (..., fields, nodes) are v and human wealth."""
        demography, output = self.statement["demography"], self.statement["output"]
        mu, sigma, death = output["drift"], output["volatility"]["output"], demography["death_rate"]
        gamma, psi, rho, beta = self.tastes[..., None]
        births = np.array([[agent["births"]] for agent in self.statement["agents"].values()])
        earnings, x, d = Earnings.of(demography), nodes.x, nodes.slope
        parts, v, human = np.array([x, 1 - x]), unknown[..., :2, :], unknown[..., 2:, :]

        def total(terms: np.ndarray) -> np.ndarray:
            return terms.sum(axis=-2, keepdims=True)

        def gap(terms: np.ndarray) -> np.ndarray:
            return x * (1 - x) * (terms[..., :1, :] - terms[..., 1:, :])

        spending = (rho + death) * np.exp((1 - psi) * v)
        f = 1 / total(parts * spending)
        v_x, f_x = v @ d, (f @ d) / f

        # Two linear equations in κ and σₓ: the σᵢ average to the volatility of F, and σₓ = x(1 − x)(σ₁ − σ₂).
        hedge = (1 - gamma) * v_x / gamma
        a, b, first = total(parts / gamma), total(parts * hedge) - f_x, sigma - total(parts * beta / gamma)
        c, e, second = gap(1 / gamma), gap(hedge) - 1, -gap(beta / gamma)
        kappa, sigma_x = (first * e - b * second) / (a * e - b * c), (a * second - c * first) / (a * e - b * c)
        risk, sigma_f = (kappa + beta) / gamma + hedge * sigma_x, sigma + f_x * sigma_x

        annuity = death if len(earnings.wages) else 0
        newborn = total(earnings.fading[:, None] * human) / f if annuity else death
        growth = annuity + kappa * risk - spending - death + births * newborn / parts
        mu_x = gap(growth) - sigma_x * sigma_f

        def drift(values: np.ndarray) -> np.ndarray:
            return mu_x * (values @ d) + sigma_x**2 / 2 * (values @ d @ d)

        r = mu + drift(f) / f + sigma * sigma_x * f_x - total(parts * growth)
        felicity = np.where(psi == 1, -v, np.expm1((1 - psi) * v) / np.where(psi == 1, 1, psi - 1))
        utility = (rho + death) * (felicity - 1) + r + annuity + gamma * risk**2 / 2
        utility += drift(v) + beta * v_x * sigma_x + (1 - gamma) / 2 * (v_x * sigma_x) ** 2
        discount = r + kappa * sigma - mu + earnings.fading[:, None]
        pricing = earnings.wages[:, None] + drift(human) + (sigma - kappa) * sigma_x * (human @ d) - discount * human

        price, wealth = f - total(human), parts * f - births * total(human)
        exposure = sigma * price + (price @ d) * sigma_x
        found = {
            "price": price,
            "exposure": exposure,
            "wealth": wealth,
            "wealth_exposure": sigma * wealth + (wealth @ d) * sigma_x,
            "share": parts * spending * f,
            "risk_price": kappa,
            "interest_rate": r,
            "orientation": b * c - a * e,
        }
        return np.concatenate([utility, pricing], axis=-2), found

    def newton(self, nodes: Nodes, unknown: np.ndarray) -> np.ndarray | None:
        """The solution next to this start, with a Jacobian by complex steps."""
        probes, last = 1e-30j * np.eye(unknown.size).reshape(-1, *unknown.shape), 3.0
        for _ in range(12):
            with np.errstate(all="ignore"):
                residual = self.equations(nodes, unknown + probes)[0].reshape(unknown.size, -1)
            if not np.isfinite(residual).all():
                return None
            step = np.linalg.solve(residual.imag.T * 1e30, residual[0].real).reshape(unknown.shape)
            unknown, size = unknown - step, np.abs(step / np.maximum(np.abs(unknown), 1)).max()
            if size < 1e-7:
                found = self.equations(nodes, unknown)[1]
                return unknown if min(found["price"].min(), found["orientation"].min()) > 0 else None
            if size > last:
                return None
            last = size
        return None

    def alike(self, nodes: Nodes, tastes: np.ndarray) -> np.ndarray | None:
        """The solution if both types had these tastes."""
        demography, output = self.statement["demography"], self.statement["output"]
        (gamma, psi, rho, beta), earnings = tastes, Earnings.of(demography)
        sigma, death = output["volatility"]["output"], demography["death_rate"]
        growth = output["drift"] + sigma * beta - gamma * sigma**2 / 2
        if len(earnings.wages):
            roots, annuity = dividend_yields(demography, psi, rho, growth), death
        else:
            roots, annuity = [rho + death + (1 / psi - 1) * growth], 0
        if len(roots) != 1 or roots[0] <= 0:
            return None
        excess = (roots[0] + annuity + growth) / (rho + death) - 1
        v = excess if psi == 1 else np.log1p((1 - psi) * excess) / (1 - psi)
        return np.outer([v, v, *earnings.wages / (roots[0] + earnings.fading)], np.ones(nodes.count))

    def follow(self, nodes: Nodes, start: np.ndarray) -> np.ndarray | None:
        """The solution, reached by moving the tastes of both types from a common start."""
        unknown, done, step, slope = self.alike(nodes, start), 0.0, 0.25, 0.0
        while unknown is not None and done < 1:
            aim = min(done + step, 1)
            tastes = self.tastes + (1 - aim) * (start[:, None] - self.tastes)
            found = replace(self, tastes=tastes).newton(nodes, unknown + (aim - done) * slope)
            if found is not None:
                unknown, done, step, slope = found, aim, 1.5 * step, (found - unknown) / (aim - done)
            elif (step := step / 3) < 2e-3:
                return None
        return unknown


@dataclass(frozen=True)
class Collocation:
    statement: Statement
    nodes: Nodes
    found: dict[str, np.ndarray]

    def root(self, values: np.ndarray) -> float | None:
        """The place at which these values vanish, if there is just one."""
        crossings = np.flatnonzero(np.diff(values > 0))
        if len(crossings) != 1:
            return None
        return brentq(self.nodes.interpolant(values), *self.nodes.place[crossings[0] :][:2], xtol=1e-15)

    def values(self, share: float | None) -> dict[str, float] | None:
        """At the first type's share of consumption, or at the initial point."""
        agents, found = self.statement["agents"], self.found
        held = next(iter(agents.values()))["holdings"]["stock"]
        place = self.root(found["wealth"][0] - held * found["price"][0] if share is None else found["share"][0] - share)
        if place is None:
            return None
        at = {key: [self.nodes.interpolant(row)(place) for row in rows] for key, rows in found.items()}
        values = {"price.stock": at["price"][0], "interest_rate": at["interest_rate"][0]}
        values["volatility.stock"] = abs(at["exposure"][0]) / at["price"][0]
        for i, name in enumerate(agents):
            values |= {f"wealth.{name}": at["wealth"][i], f"share.{name}": at["share"][i]}
            values[f"risk_price.{name}.output"] = at["risk_price"][0]
            values[f"holding.{name}.stock"] = at["wealth_exposure"][i] / at["exposure"][0]
        return values


def collocations(statement: Statement) -> tuple[Collocation, Collocation] | None:
    """The solution at a higher and at a lower resolution."""
    types, nodes = Types.of(statement), Nodes(40)
    paths = (types.follow(nodes, start) for start in (types.tastes.mean(axis=1), *types.tastes.T))
    unknown, solutions = next((found for found in paths if found is not None), None), []
    for finer in Nodes(60), Nodes(84):
        if unknown is not None:
            unknown = types.newton(finer, np.array([nodes.interpolant(row)(finer.place) for row in unknown]))
        if unknown is None:
            return None
        nodes = finer
        solutions.append(Collocation(statement, nodes, types.equations(nodes, unknown)[1]))
    return solutions[1], solutions[0]


def expectations(fine: Collocation, rough: Collocation) -> dict[str, dict[str, Known]] | None:
    first, second = fine.statement["agents"]
    shares = {INITIAL: None} | {point({first: share, second: 1 - share}): share for share in (0.1, 0.5, 0.9)}
    pairs = {where: (fine.values(share), rough.values(share)) for where, share in shares.items()}
    if any(None in pair for pair in pairs.values()):
        return None
    expected = {where: known(*pair) for where, pair in pairs.items()}
    return expected if is_sharp(expected) else None


def draw_statement(generator: Generator, annuities: bool) -> Statement:
    births, held = spread(generator, *pick(generator, (0.005, 0.02), (0.02, 0.3))), between(generator, 0.05, 0.6)
    impatience = between(generator, -0.006, 0.015)

    def agent(risk_aversion: float, births: float, held: float) -> Statement:
        return {
            "risk_aversion": risk_aversion,
            "intertemporal_elasticity": pick(generator, 1, spread(generator, 0.2, 1), *[between(generator, 1, 2)] * 2),
            "impatience": impatience,
            "births": births,
            "holdings": {"stock": held},
        }

    agents = {
        "bold": agent(spread(generator, 1, 3), births, held),
        "timid": agent(spread(generator, 5, 30), 1 - births, 1 - held),
    }
    if generator.random() < 0.15:
        agents["bold"]["beliefs"] = {"output": between(generator, -0.1, 0.1)}
    demography = draw_demography(generator) if annuities else {"death_rate": 0.02, "annuities": False}
    drift, volatility = between(generator, 0.012, 0.025), between(generator, 0.02, 0.045)
    return one_tree(drift, volatility, agents, 1 - demography.get("wages", 0), demography=demography)


def draw(generator: Generator, annuities: bool) -> Case | None:
    statement = draw_statement(generator, annuities)
    pair = collocations(statement)
    expected = pair and expectations(*pair)
    return Case(statement, expected) if expected else None
