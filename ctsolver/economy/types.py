"""The economy as the user states it. The fields are the keys of the model file."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from ctsolver.economy import entries, keys
from ctsolver.economy.parameters import derive
from ctsolver.errors import InputError, refuse, suggest

Number = Annotated[float | str, BeforeValidator(entries.number_or_formula)]
"""A number, or a formula."""
Series = Annotated[float | str | list[float | str], BeforeValidator(entries.series)]
"""One number, or in discrete time one for each state or node."""
Parameter = Annotated[float, BeforeValidator(entries.finite_number)]


class Part(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


class Output(Part):
    drift: Number = 0.0
    volatility: dict[str, Number] = {}


class Factor(Part):
    range: tuple[Number, Number]
    initial: Number
    drift: Number = 0.0
    volatility: dict[str, Number] = {}


class Earnings(Part):
    """A term  weight * exp(-decay * age)  of the profile of earnings."""

    weight: Number
    decay: Number


class Demography(Part):
    death_rate: Number
    annuities: bool = True
    wages: Number = 0.0
    earnings: list[Earnings] = []


class Claim(Part):
    maturity: Number
    payoff: Number = 0.0
    flow: Number = 0.0
    output_power: Number = 0.0


class Jump(Part):
    intensity: Number
    output: Series
    probability: Series = 1.0
    insured: bool = False


class Chain(Part):
    states: list[str]
    initial: str
    transition: list[list[Number]]
    growth: Series = 1.0
    scale: Number = 1.0


class Tree(Part):
    nodes: list[str]
    parent: list[str]
    probability: list[Number]


class Generations(Part):
    lifespan: Number
    arrow_securities: bool = False


class Good(Part):
    taste: Number = 1.0
    income: Series = 0.0
    income_by_age: list[Series] = []


class Asset(Part):
    kind: Literal["stock", "bond"] = "stock"
    dividend: Series = 0.0
    supply: Number = 0.0
    goods: dict[str, Series] = {}


class Utility(Part):
    """Quadratic utility: linear * c - quadratic * c**2."""

    kind: Literal["quadratic"]
    linear: Number
    quadratic: Number


class Agent(Part):
    risk_aversion: Number | None = None
    intertemporal_elasticity: Number | None = None
    utility: Utility | None = None
    impatience: Number | None = None
    discount_factor: Number | None = None
    beliefs: dict[str, Number] = {}
    intensities: dict[str, Number] = {}
    income: Series = 0.0
    holdings: dict[str, Number] = {}
    cash: Number = 0.0
    births: Number | None = None
    trades: list[str] | None = None
    minimum: dict[str, Number] = {}
    maximum: dict[str, Number] = {}
    minimum_weight: dict[str, Number] = {}
    maximum_weight: dict[str, Number] = {}
    buys: dict[str, Number] = {}
    # Overlapping generations.
    income_by_age: list[Series] = []
    holdings_by_age: dict[str, list[Number]] = {}
    transition: list[list[Number]] = []
    pledgeable: Number | None = None
    goods: dict[str, Good] = {}


class Economy(Part):
    """An economy. The arguments are the keys of a model file, with a dictionary for each table."""

    name: str = ""
    time: Literal["continuous", "discrete"] = "continuous"
    horizon: Number | None = None
    parameters: dict[str, Parameter] = {}
    """The value of every parameter. One that is given as a formula keeps its text in `derived_parameters`."""
    derived_parameters: dict[str, str] = {}
    shocks: list[str] = []
    output: Output | None = None
    factors: dict[str, Factor] = {}
    riskless_asset: bool = True
    complete_markets: bool = False
    terminal_weight: Number = 0.0
    demography: Demography | None = None
    claims: dict[str, Claim] = {}
    jumps: dict[str, Jump] = {}
    chain: Chain | None = None
    tree: Tree | None = None
    generations: Generations | None = None
    assets: dict[str, Asset] = {}
    agents: dict[str, Agent] = {}

    def __init__(self, /, **model: Any) -> None:
        model = _standardised(model)
        try:
            super().__init__(**model)
        except ValidationError as error:
            complaints = [each for each in error.errors() if each["type"] not in ("extra_forbidden", "invalid_key")]
            refuse(keys.unknown_keys(Economy, model), map(entries.explain, complaints))
            raise entries.explain(error.errors()[0]) from None
        if self.derived_parameters:
            self.parameters.update(derive(self.parameters, self.derived_parameters))

    def to_dict(self) -> dict[str, Any]:
        """The contents of a model file, without the keys that have their default value."""
        derived = {"parameters": set(self.derived_parameters)}
        return self.model_dump(mode="json", exclude_defaults=True, exclude=derived)

    def with_parameters(self, values: Mapping[str, float]) -> Self:
        """The same economy with other values of some parameters. A number replaces a formula, and the others follow."""
        for name in values:
            if name not in self.parameters:
                fix = suggest(name, self.parameters) if self.parameters else "Define it under [parameters]."
                raise InputError("the model has no such parameter", f"parameters.{name}", fix)
        given = {**self.parameters, **self.derived_parameters, **values}
        return type(self)(**{**dict(self), "parameters": given, "derived_parameters": {}})

    @property
    def kind(self) -> keys.Kind:
        """The family of methods that applies."""
        return keys.kind_of(vars(self))


def _standardised(model: dict[str, Any]) -> dict[str, Any]:
    """The model with one spelling of the infinite horizon, and with the formulas among its parameters set apart."""
    given, derived = model.get("parameters", {}), model.get("derived_parameters", {})
    if not isinstance(given, Mapping) or not isinstance(derived, Mapping):
        return model
    horizon = model.get("horizon")
    if entries.is_endless(horizon) and horizon not in given and horizon not in derived:
        model = {**model, "horizon": "infinite"}
    if formulas := {name: value for name, value in given.items() if isinstance(value, str)}:
        numbers = {name: value for name, value in given.items() if name not in formulas}
        model = {**model, "parameters": numbers, "derived_parameters": {**derived, **formulas}}
    return model
