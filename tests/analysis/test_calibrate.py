from dataclasses import replace
from importlib import import_module
from pathlib import Path

import pytest

import ctsolver
from ctsolver import InputError
from ctsolver.analysis.sweep_rows import solve_row
from ctsolver.economy.files import parse_text
from tests import reference_check

MODEL = Path(__file__).parent.parent / "two_dates.toml"
ECONOMY = ctsolver.load(MODEL)
EXACT = {"method": "global", "tolerance": 1e-8}


def bond_price(beta=0.9, gamma=2.0, risk=0.2):
    return beta * ((1 + risk) ** -gamma + (1 - risk) ** -gamma) / 2


def test_it_inverts_a_closed_form_and_writes_the_model(run, tmp_path):
    out, target = tmp_path / "fitted.toml", f"price.bond={bond_price(gamma=3.7)}"
    options = "--method", "global", "--tolerance", "1e-8", "--json"
    result = run("calibrate", MODEL, "--vary", "gamma=0.5:10", "--target", target, "--out", out, *options).json
    assert (result["status"], result["warnings"]) == ("matched", [])
    assert result["parameters"]["gamma"] == pytest.approx(3.7, rel=1e-6)
    assert ctsolver.load(out) == ECONOMY.with_parameters(result["parameters"])


def test_it_recovers_two_parameters_with_a_target_at_a_point():
    truth, point = {"gamma": 3.5, "beta": 0.8}, "share.first=0.3"
    known = ctsolver.solve(ECONOMY.with_parameters(truth), **EXACT)
    targets = {
        "price.bond": known.initial.price["bond"],
        "point1.wealth.first": known.evaluate(point)[0].wealth["first"],
    }
    result = ctsolver.calibrate(ECONOMY, {"gamma": (1, 6), "beta": (0.5, 1)}, targets, at=[point], **EXACT)
    assert result.status == "matched"
    assert result.parameters == pytest.approx(truth, rel=1e-5)


def test_it_recovers_a_parameter_from_a_moment():
    known = ctsolver.solve(ECONOMY.with_parameters({"risk": 0.31}), **EXACT)
    moment = ctsolver.simulate(known, paths=50, seed=3).moments["consumption_volatility.first"]
    key = "moment.consumption_volatility.first"
    result = ctsolver.calibrate(ECONOMY, {"risk": (0.05, 0.6)}, {key: moment.value}, paths=50, seed=3, **EXACT)
    assert result.parameters["risk"] == pytest.approx(0.31, rel=1e-6)
    assert result.targets[key].standard_error == pytest.approx(moment.standard_error, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "old", "options"),
    [
        ("continuous/basak_cuoco", "risk_aversion = 2", {"method": "shadow", "tolerance": 0.003}),
        ("continuous/basak_cuoco", "risk_aversion = 2", {"method": "two-planner", "tolerance": 0.003}),
        ("continuous/basak_cuoco", "risk_aversion = 2", {"method": "tree", "tolerance": 0.01}),
        ("continuous/complete_markets", "risk_aversion = 2", {"method": "tree", "tolerance": 0.003}),
        ("tree/magill_quinzii", "risk_aversion = 1", {"method": "tree"}),
        ("stationary/no_trade", "risk_aversion = 2", {"method": "time-iteration"}),
        ("../../ctsolver/examples/generations_two", 'risk_aversion = "gamma"', {"method": "generations"}),
    ],
    ids=lambda value: value["method"] if isinstance(value, dict) else "",
)
def test_every_method_recovers_a_risk_aversion_from_a_row_of_a_sweep(name, old, options):
    text = (reference_check.FOLDER / f"{name}.toml").read_text().replace(old, 'risk_aversion = "aversion"', 1)
    economy = ctsolver.Economy(**parse_text(text) | {"parameters": {"aversion": 2}})
    row = solve_row(economy, {"aversion": 2.4}, options)
    key = next(key for key in row.values if key.startswith("price."))
    result = ctsolver.calibrate(economy, {"aversion": (1, 4)}, {key: row.values[key]}, **options)
    assert result.status == "matched"
    assert result.parameters["aversion"] == pytest.approx(2.4, rel=2e-3)


def test_each_solve_starts_from_an_earlier_one(monkeypatch):
    guesses = []

    def solve(economy, guess, **options):
        guesses.append(guess)
        return ctsolver.solve(economy, guess=guess, **options)

    monkeypatch.setattr("ctsolver.analysis.calibrate.solve", solve)
    result = ctsolver.calibrate(ECONOMY, {"gamma": (1, 6)}, {"price.bond": 1.2}, **EXACT)
    assert [guess is not None for guess in guesses] == [False] + [True] * (result.solves - 1)


def test_it_steps_back_from_economies_that_cannot_be_solved():
    result = ctsolver.calibrate(ECONOMY, {"risk": (0, 5)}, {"price.bond": bond_price(risk=0.8)}, **EXACT)
    assert result.parameters["risk"] == pytest.approx(0.8, rel=1e-6)


def test_a_target_out_of_reach_is_a_failure(run, tmp_path):
    out = tmp_path / "fitted.toml"
    result = run(
        "calibrate", MODEL, "--vary", "gamma=1:3", "--target", "price.bond=9", "--method", "global", "--out", out
    )
    assert result.status == 3
    assert "gamma is at a bound" in result.err
    assert f"price.bond is {bond_price(gamma=3):.4g}" in result.err
    assert not out.exists()


def test_a_parameter_without_effect_is_reported():
    result = ctsolver.calibrate(ECONOMY, {"beta": (0.5, 1)}, {"share.first": 0.6}, **EXACT)
    assert result.status == "missed"
    assert "do not pin down" in " ".join(result.warnings)


def test_more_parameters_than_targets_are_reported():
    result = ctsolver.calibrate(ECONOMY, {"beta": (0.5, 1), "gamma": (1, 6)}, {"price.bond": 1.1}, **EXACT)
    assert result.status == "matched"
    assert bond_price(**result.parameters) == pytest.approx(1.1, rel=1e-7)
    assert "do not pin down" in " ".join(result.warnings)


def test_conflicting_targets_get_their_least_squares_fit():
    targets = {"price.bond": 1.0, "point1.price.bond": 2.0}
    result = ctsolver.calibrate(ECONOMY, {"gamma": (1, 6)}, targets, at=["share.first=0.5"], **EXACT)
    assert result.status == "closest"
    # (p - 1)^2 + (p / 2 - 1)^2 is least at 1.2.
    assert result.targets["price.bond"].value == pytest.approx(1.2, rel=1e-4)


@pytest.mark.parametrize(
    ("bounds", "targets", "message"),
    [
        ({}, {"price.bond": 1}, "no parameter may change"),
        ({"gama": (1, 2)}, {"price.bond": 1}, "Did you mean 'gamma'"),
        ({"gamma": (2, 1)}, {"price.bond": 1}, "the lower first"),
        ({"gamma": 2}, {"price.bond": 1}, "is not a range"),
        ({"gamma": (1, 2)}, {}, "there is no target"),
        ({"gamma": (1, 2)}, {"price.bond": float("nan")}, "not finite"),
        ({"gamma": (1, 2)}, {"price.bnd": 1}, "Did you mean 'price.bond'"),
    ],
)
def test_bad_input(bounds, targets, message):
    with pytest.raises(InputError, match=message):
        ctsolver.calibrate(ECONOMY, bounds, targets, **EXACT)


ALONE = ctsolver.Economy(**ECONOMY.to_dict() | {"agents": {"first": ECONOMY.to_dict()["agents"]["first"]}})


@pytest.fixture
def inaccurate_between(monkeypatch):
    """Makes solves in a range of risk aversion inaccurate, with the price of the bond at the value given."""

    def spoil(low, high, price):
        def solve(economy, guess, **options):
            assert guess is None or guess.status == "converged"
            solution = ctsolver.solve(economy, guess=guess, **options)
            if not low < economy.parameters["gamma"] < high:
                return solution
            wrong = replace(solution.initial, price={"bond": price})
            return replace(solution, status="inaccurate", error_estimate=0.1, equilibria=(wrong,))

        monkeypatch.setattr(import_module("ctsolver.analysis.calibrate"), "solve", solve)

    return spoil


@pytest.mark.parametrize("spoilt", [(1.5, 2.5), (2.00001, 2.1), (3.75, 10)], ids=["start", "slope", "overshoot"])
def test_an_inaccurate_trial_that_meets_the_target_is_no_match(inaccurate_between, spoilt):
    inaccurate_between(*spoilt, target := bond_price(gamma=3.7))
    result = ctsolver.calibrate(ALONE, {"gamma": (0.5, 10)}, {"price.bond": target}, **EXACT)
    assert (result.status, result.solution.status) == ("matched", "converged")
    assert result.parameters["gamma"] == pytest.approx(3.7, rel=1e-6)


@pytest.mark.parametrize("others", [{}, {"interest_rate": 1 / bond_price(gamma=3.7) - 1}])
def test_a_search_that_inaccurate_trials_stop_is_neither_matched_nor_closest(inaccurate_between, others):
    inaccurate_between(3, 10.1, target := bond_price(gamma=3.7))
    result = ctsolver.calibrate(ALONE, {"gamma": (0.5, 10)}, {"price.bond": target, **others}, **EXACT)
    assert (result.status, result.solution.status) == ("missed", "converged") and result.parameters["gamma"] <= 3
    assert any("were inaccurate, and were not used" in warning for warning in result.warnings)


def test_no_model_is_written_if_every_solve_is_inaccurate(run, tmp_path):
    fixed = "--grid", 4, "--set", "gamma=5"
    price = run("solve", "lucas_tree", *fixed, "--json").json["initial"]["price"]["stock"]
    aim = "--vary", "gamma=4.5:5.5", "--target", f"price.stock={price}", "--out", tmp_path / "fitted.toml"
    result = run("calibrate", "lucas_tree", *fixed, *aim)
    assert result.status == 3 and "every solve was inaccurate" in result.err and not list(tmp_path.iterdir())
    row = solve_row(ctsolver.example("lucas_tree"), {"gamma": 5}, {"grid": [4]})
    assert row.status == "inaccurate" and "above the tolerance" in row.reason
