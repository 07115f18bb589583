"""An output file holds what its extension says."""

import json
from pathlib import Path

import pandas as pd
import pytest

import ctsolver
from ctsolver.economy.files import example_path

TWO_DATES = Path(__file__).parent.parent / "two_dates.toml"


@pytest.mark.parametrize("name", ["run.nc", "run.H5", "run", "gamma_0.5"])
def test_a_solution_is_saved_whole(run, tmp_path, name):
    printed = run("solve", TWO_DATES, "--out", tmp_path / name, "--json").json
    assert ctsolver.Solution.load(tmp_path / name).to_dict() == printed


def test_json_is_what_the_command_prints(run, tmp_path):
    printed = run("solve", TWO_DATES, "--at", "share.first=0.3", "--out", tmp_path / "run.json", "--json").json
    assert json.loads((tmp_path / "run.json").read_text()) == printed


def test_csv_has_a_row_for_each_point(run, tmp_path):
    assert run("solve", TWO_DATES, "--out", tmp_path / "run.CSV").status == 0
    table, solution = pd.read_csv(tmp_path / "run.CSV"), ctsolver.solve(ctsolver.load(TWO_DATES))
    pd.testing.assert_frame_equal(table, solution.to_dataframe())
    row = table.iloc[60]
    values = solution.at(share={"first": row["share_1"]}, state=row["state"])
    assert row["holding.second.bond"] == pytest.approx(values.holding["second"]["bond"])
    assert row["error.price.bond"] == pytest.approx(values.error.price["bond"], rel=0.01)


@pytest.mark.parametrize("name", ["unspanned_income", "generations_two"])
def test_the_table_has_every_number_of_the_dataset(name):
    solution = ctsolver.solve(ctsolver.example(name), tolerance=1e-2)
    table, wealth = solution.to_dataframe(), solution.to_xarray()["wealth"].isel(agent=-1)
    column = table.set_index(list(wealth.dims))[f"wealth.{wealth['agent'].item()}"]
    assert column.to_dict() == wealth.to_series().to_dict()


def test_a_state_stays_text_in_a_spreadsheet(tmp_path):
    text = example_path("heaton_lucas").read_text().replace('"s1"', '"=1+1"').replace('"infinite"', "1")
    ctsolver.solve(ctsolver.loads(text)).save(tmp_path / "run.csv")
    assert "'=1+1" in set(pd.read_csv(tmp_path / "run.csv")["state"])


@pytest.mark.parametrize(
    ("command", "name"),
    [
        (["solve", TWO_DATES], "run.xlsx"),
        (["simulate", TWO_DATES], "paths.nc"),
        (["sweep", TWO_DATES, "--vary", "gamma=1,2"], "sweep.json"),
        (["calibrate", TWO_DATES, "--vary", "gamma=1:3", "--target", "price.bond=1"], "fit.csv"),
        (["examples", "two_trees"], "mine.yaml"),
    ],
)
def test_another_format_is_refused(run, tmp_path, command, name):
    result = run(*command, "--out", tmp_path / name)
    assert (result.status, list(tmp_path.iterdir())) == (2, [])
    assert "cannot be written as" in result.err


def test_an_example_is_copied_as_json(run, tmp_path):
    run("examples", "two_trees", "--out", tmp_path / "mine.json")
    assert ctsolver.Economy(**json.loads((tmp_path / "mine.json").read_text())) == ctsolver.example("two_trees")


@pytest.mark.parametrize(
    "command",
    [
        ["impulse-response", "--shock", "output", "--horizon", 1, "--paths", 2, "--quantity", "log_output"],
        ["term-structure", "--maturities", "1,2"],
        ["plot", "--quantity", "price"],
    ],
)
def test_a_figure_whose_name_has_no_known_extension_is_a_png(run, tmp_path, command):
    for name in ("run", "gamma=1.5"):
        assert run(*command, "lucas_tree", "--tolerance", 0.01, "--out", tmp_path / name).status == 0
        assert (tmp_path / name).read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("command", "advice"), [("solve", "coarser grid"), ("simulate", "fewer paths")])
def test_advice_on_memory_fits_the_command(run, monkeypatch, command, advice):
    def exhausted(*arguments):
        raise MemoryError

    monkeypatch.setattr("ctsolver.cli.shared.progress_bar", exhausted)
    result = run(command, "lucas_tree")
    assert result.status == 3 and advice in result.err and ("grid" in result.err) == (command == "solve")
