"""One short use of each dependency. `.ci/floors` runs this file with the oldest releases that are allowed."""

import pytest

import ctsolver
from ctsolver.economy import files
from tests.service.running import TWO_DATES, protected

BOND = 1.015625
"""The price of the bond in TWO_DATES."""


def test_a_continuous_solve_its_file_and_its_plot(run, tmp_path):
    result = run("solve", "complete_markets", "--at", "share.first=0.3", "--out", tmp_path / "run.nc", "--json").json
    assert result["points"][0]["price"]["stock"] == pytest.approx(15.78559563, rel=3e-4)
    saved = ctsolver.Solution.load(tmp_path / "run.nc")
    assert saved.initial.price == pytest.approx(result["initial"]["price"], rel=1e-12)
    assert saved.to_xarray().price.min() > 0
    assert run("plot", tmp_path / "run.nc", "--out", tmp_path / "run.png").status == 0
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")


def test_a_model_file_and_its_errors(run, tmp_path):
    economy = ctsolver.example("unspanned_income")
    files.save(economy, tmp_path / "good.toml")
    assert ctsolver.load(tmp_path / "good.toml") == economy
    (tmp_path / "bad.toml").write_text(TWO_DATES.read_text().replace("risk_aversion", "risk_aversoin"))
    result = run("check", tmp_path / "bad.toml")
    assert (result.status, "Did you mean 'risk_aversion'" in result.err) == (2, True)


def test_a_missing_argument_is_a_message(run):
    result = run("solve")
    assert (result.status, "Missing argument" in result.err) == (2, True)


def test_a_sweep_on_dask():
    economy = ctsolver.load(TWO_DATES)
    (row,) = ctsolver.sweep(economy, {"gamma": [economy.parameters["gamma"]]}, method="global", workers=1).rows
    assert row.values["price.bond"] == pytest.approx(BOND)


def test_a_server_with_tls_and_metrics(run, tmp_path, monkeypatch):
    with protected(tmp_path) as server:
        monkeypatch.setenv("CTSOLVER_CA", str(server.ca))
        monkeypatch.setenv("CTSOLVER_TOKEN", server.token)
        command = "solve", TWO_DATES, "--method", "global", "--json", "--server", f"https://{server.address}"
        assert run(*command).json["initial"]["price"]["bond"] == pytest.approx(BOND)
        refused = run(*command, "--set", "beta=0.5", "--at", "share.nobody=0.5")
        assert (refused.status, "nobody" in refused.err) == (2, True)
        assert server.metric("solutions_total", source="solved") >= 1
