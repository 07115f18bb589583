"""Model files as people type them."""

import json
import pickle

import pytest

import ctsolver
from ctsolver import InputError
from ctsolver.economy import keys
from ctsolver.economy.files import example_names, example_path, save
from ctsolver.economy.types import Agent
from ctsolver_client.plain import decode, encode
from ctsolver_client.v1 import economy_pb2

TEXT = """
horizon = 10
shocks = ["z"]

[parameters]
sigma = 0.04
gamma = 2

[output]
drift = 0.02
volatility = { z = "sigma" }

[assets.stock]
dividend = 1
supply = 1

[agents.a]
risk_aversion = "gamma"
impatience = 0.03
holdings = { stock = 0.4 }

[agents.b]
risk_aversion = 4
impatience = 0.02
holdings = { stock = 0.6 }
"""
DERIVED = TEXT.replace("sigma = 0.04", 'sigma = "sqrt(variance)"\nvariance = "4 * quarter"\nquarter = 0.0004')
DISCRETE = example_path("heaton_lucas").read_text()


def typed(*changes, text=TEXT):
    for old, new in changes:
        assert old in text
        text = text.replace(old, new, 1)
    return text


def slips(text):
    with pytest.raises(InputError) as refusal:
        ctsolver.loads(text)
    return refusal.value.slips


@pytest.mark.parametrize(
    ("old", "standard", "usual"),
    [
        ("drift = 0.02", "drift = 0.02", "drift = .02"),
        ("drift = 0.02", "drift = -0.02", "drift = -.02"),
        ("drift = 0.02", "drift = -0.02", "drift = \N{MINUS SIGN}0.02"),
        ("stock = 0.4 ", "stock = 0.4 ", "stock=.4"),
        ("gamma = 2", 'gamma = 2\n"σ_2" = 1', "gamma = 2\nσ_2 = 1"),
        ("[agents.a]", '[agents."Zoë"]', "[agents.Zoë]"),
        ("horizon = 10", 'name = "σ = .5"\nhorizon = 0.5', 'name = "σ = .5" # it\'s .5\nhorizon = .5'),
        *[("horizon = 10", 'horizon = "infinite"', f"horizon = {word}") for word in ('"inf"', "inf", '"Infinity"')],
    ],
)
def test_usual_spellings_read_like_the_standard_ones(old, standard, usual):
    assert ctsolver.loads(typed((old, usual))) == ctsolver.loads(typed((old, standard)))


def test_a_parameter_called_inf_is_still_a_parameter():
    economy = ctsolver.loads(typed(("horizon = 10", 'horizon = "inf"'), ("gamma = 2", "gamma = 2\ninf = 5")))
    assert economy.horizon == "inf"


@pytest.mark.parametrize("value", ["2.5%", '"2.5%"', '"sigma + 2.5%"'])
def test_a_percentage_is_shown_as_a_fraction(value):
    assert [slip.fix for slip in slips(typed(("drift = 0.02", f"drift = {value}")))] == ["Write 2.5% as 0.025."]


@pytest.mark.parametrize("synonym", ["discount_rate", "rho", "beta", "Time-Preference"])
def test_a_synonym_leads_to_the_key_of_this_kind_of_economy(synonym):
    (slip,) = slips(typed(("impatience", synonym)))
    assert slip.fix.startswith("Did you mean 'impatience'? It is a rate")
    (slip,) = slips(typed(("discount_factor", synonym), text=DISCRETE))
    assert slip.fix.startswith("Did you mean 'discount_factor'? It is a factor")


@pytest.mark.parametrize("space", ["", "\n  "])
def test_a_trailing_comma_in_json_is_named(space):
    (slip,) = slips(f'{{"horizon": 10,{space}}}')
    assert slip.fix == "Remove the comma before the closing bracket."


def test_a_name_in_full_width_letters_leads_to_the_plain_one():
    wide = "".join(chr(ord(letter) + 0xFEE0) for letter in "gamma")
    assert slips(typed(('"gamma"', f'"{wide}"')))[0].fix == "Did you mean 'gamma'?"


def test_eis_leads_to_the_elasticity():
    assert "'intertemporal_elasticity'" in slips(typed(("impatience = 0.03", "impatience = 0.03\neis = 1.5")))[0].fix


@pytest.mark.parametrize("key", ["transiton", "pledgable", "utilty", "nonsense"])
def test_no_key_of_another_kind_of_economy_is_suggested(key):
    (slip,) = slips(typed(("impatience = 0.03", f"impatience = 0.03\n{key} = 1")))
    assert slip.fix == f"Choose from: {', '.join(keys.accepted(Agent, 'continuous'))}."
    assert "discount_factor" not in slip.fix


MANY = {
    "keys, formulas and names": (
        [("risk_aversion = 4", "risk_aversoin = 4"), ('"sigma"', '"sigam"'), ("stock = 0.4", "stok = 0.4")],
        ["agents.b.risk_aversoin", "agents.a.holdings", "output.volatility.z"],
    ),
    "a key and numbers": (
        [("impatience = 0.03", "rho = 0.03"), ("risk_aversion = 4", "risk_aversion = 0"), ("0.6", "0.7")],
        ["agents.a.rho", "agents.b.risk_aversion", "assets.stock.supply"],
    ),
    "types and formulas": (
        [('["z"]', '"z"'), ("supply = 1", "supply = true"), ('"gamma"', '"2 gamma"')],
        ["shocks", "assets.stock.supply", "agents.a.risk_aversion"],
    ),
    "syntax and keys": (
        [("drift = 0.02", "drift = 2%"), ("0.03", "0,03"), ("supply", "suply")],
        ["line 10", "line 19", "assets.stock.suply"],
    ),
    "one open bracket": ([('["z"]', '["z"')], ["line 5"]),
    "one key twice": ([("supply = 1", "supply = 1\nsupply = 1")], ["line 16"]),
}


@pytest.mark.parametrize("case", MANY)
def test_all_slips_are_reported_at_once_and_none_is_invented(run, tmp_path, case):
    changes, places = MANY[case]
    with pytest.raises(InputError) as refusal:
        ctsolver.loads(typed(*changes))
    error = pickle.loads(pickle.dumps(refusal.value))
    assert [slip.key for slip in error.slips] == places
    assert (error.key, error.cause, error.fix) == error.slips[0].args[1:2] + error.slips[0].args[::2]
    (path := tmp_path / "model.toml").write_text(typed(*changes))
    assert run("check", path).err.splitlines() == [f"Error: {path}: {line}" for line in str(error).splitlines()]


def test_slips_of_several_discrete_agents_are_reported_at_once():
    found = slips(DISCRETE.replace("discount_factor", "impatience"))
    assert [slip.key.rpartition(".")[2] for slip in found] == ["impatience"] * 2 + ["discount_factor"] * 2


def test_an_unused_parameter_is_named_with_the_key_that_it_may_be():
    misplaced, idle = ctsolver.check(ctsolver.loads(typed(("gamma = 2", "gamma = 2\nterminal_weight = 10\nx = 1"))))
    assert "terminal_weight" in misplaced
    assert "above the first [table]" in misplaced
    assert idle == "No formula uses the parameter x, so it has no effect."
    assert ctsolver.check(ctsolver.loads(DERIVED)) == ()


@pytest.mark.parametrize("name", example_names())
def test_the_examples_use_all_their_parameters(name):
    assert not [warning for warning in ctsolver.check(ctsolver.example(name)) if "No formula" in warning]


def test_a_negative_dividend_is_warned_of():
    claim = '[assets.swap]\ndividend = "0.1 - 0.02 * t"\n\n[agents.a]'
    (warning,) = ctsolver.check(ctsolver.loads(typed(("[agents.a]", claim))))
    assert warning.startswith("The dividend of swap is negative: -0.1 at t = 10.")


def test_derived_parameters_follow_those_that_they_use():
    economy = ctsolver.loads(DERIVED)
    assert economy.parameters == {"quarter": 0.0004, "gamma": 2, "variance": 0.0016, "sigma": 0.04}
    assert economy.with_parameters({"quarter": 0.25}).parameters["sigma"] == 1
    fixed = economy.with_parameters({"variance": 0.25}).with_parameters({"quarter": 9})
    assert (fixed.parameters["sigma"], fixed.derived_parameters) == (0.5, {"sigma": "sqrt(variance)"})


@pytest.mark.parametrize("name", ["copy.toml", "copy.json"])
def test_a_saved_model_keeps_the_formulas_of_its_parameters(tmp_path, name):
    save(ctsolver.loads(DERIVED), tmp_path / name)
    assert "derived" not in (tmp_path / name).read_text()
    assert ctsolver.load(tmp_path / name, {"quarter": 0.25}).parameters["sigma"] == 1


def test_the_protocol_and_json_keep_the_formulas_of_parameters():
    economy = ctsolver.loads(DERIVED)
    assert ctsolver.Economy(**decode(encode(economy_pb2.Economy, economy.to_dict()))) == economy
    assert ctsolver.loads(json.dumps(economy.to_dict())) == economy


@pytest.mark.parametrize(
    ("definition", "message"),
    [
        ('"sigma^2"', "circle: (sigma needs variance needs quarter needs sigma|quarter needs sigma needs variance)"),
        ('"quarter"', "circle: quarter needs quarter"),
        ('"-1"', "parameters.sigma: 'sqrt.variance.' is not a finite number"),
        ('"t"', "parameters.quarter: the name 't' is not known"),
    ],
)
def test_definitions_without_a_value_are_refused_by_name(definition, message):
    with pytest.raises(InputError, match=message):
        ctsolver.loads(DERIVED.replace("0.0004", definition))


def test_derived_parameters_in_a_solve_a_sweep_and_a_calibration(tmp_path):
    economy = ctsolver.loads(
        """
        time = "discrete"
        horizon = 1
        parameters = { rate = 0.25, beta = "1 / gross", gross = "1 + rate" }
        chain = { states = ["s"], initial = "s", transition = [[1]] }
        assets.stock = { dividend = 1, supply = 1 }
        agents.a = { risk_aversion = 2, discount_factor = "beta", holdings = { stock = 1 } }
        """
    )
    ctsolver.solve(economy).save(tmp_path / "run.nc")
    saved = ctsolver.Solution.load(tmp_path / "run.nc")
    assert (saved.economy, saved.initial.price["stock"]) == (economy, pytest.approx(0.8))
    rows = ctsolver.sweep(economy, {"gross": [2, 4]}, workers=1, out=tmp_path / "sweep.csv").rows
    assert [row.values["price.stock"] for row in rows] == pytest.approx([0.5, 0.25])
    found = ctsolver.calibrate(economy, {"rate": (0, 2)}, {"price.stock": 0.5})
    assert found.parameters["rate"] == pytest.approx(1, rel=1e-3)


def test_an_infinite_price_in_a_state_that_is_never_reached_names_the_state():
    text = """
        time = "discrete"
        horizon = "infinite"
        chain = { states = ["calm", "boom"], initial = "calm", transition = [[1, 0], [0, 1]], growth = [1, 1.2] }
        assets.stock = { dividend = 1, supply = 1 }
        agents.a = { risk_aversion = 0.5, discount_factor = 0.95, holdings = { stock = 1 } }
        """
    with pytest.raises(ctsolver.SolveError, match=r"in state 'boom'.* never goes there from 'calm': remove"):
        ctsolver.solve(ctsolver.loads(text))
    mended = ctsolver.loads(text.replace("1.2", "1"))
    assert ctsolver.solve(mended).initial.price["stock"] == pytest.approx(19)
