"""With --server, a command prints what it prints without."""

import csv
import socket

import pytest

import ctsolver
from ctsolver.solution.summary import Measured
from ctsolver.solution.values import flatten
from ctsolver_client.v1.service_pb2 import ValidateRequest
from tests.reference_check import FOLDER
from tests.service.running import TWO_DATES, Server, nearly

SMALL = ("--grid", 24, "--steps", 20, "--tolerance", 0.1)
TREE = FOLDER / "tree/three_branches.toml"


def leaves(data):
    """Dotted keys and values, without what differs from run to run."""

    def tables(value):
        items = enumerate(value) if isinstance(value, list) else value.items() if isinstance(value, dict) else None
        return value if items is None else {key: tables(each) for key, each in items}

    return {key: value for key, value in flatten(tables(data)) if "seconds" not in key}


@pytest.mark.parametrize(
    "command",
    [
        ("solve", "complete_markets", *SMALL, "--at", "share.first=0.3,t=2", "--welfare"),
        ("solve", TREE),
        ("simulate", TREE, "--paths", 50, "--seed", 3),
        ("simulate", "unspanned_income_stationary", "--tolerance", 0.05, "--paths", 20, "--horizon", 2),
        ("simulate", "bequests", "--paths", 2, "--horizon", 1, "--region", "reached"),
        ("impulse-response", "bequests", "--shock", "output", "--long-run", "--paths", 5, "--horizon", 1),
        ("shock-elasticities", "bequests", "--horizons", "1,10", "--cash-flow", "consumption.bold"),
        ("solve", "garleanu_panageas", "--welfare", "--at", "wealth_share.bold=0.3"),
        ("verify", TREE, "--paths", 50),
        ("converge", "complete_markets", "--steps", "8,16,32", "--at", "share.first=0.3"),
    ],
    ids=lambda command: command[0],
)
def test_the_same_json(run, server, command):
    local, remote = run(*command, "--json").json, run(*command, "--json", "--server", server.address).json
    assert leaves(remote) == nearly(leaves(local), rel=1e-6, abs=1e-9)


def test_the_same_term_structure(run, server):
    """The server starts from the solution that it has stored, so the two agree only within their errors."""
    command = "term-structure", "bequests", "--maturities", "1,10", "--at", "share.bold=0.3", "--json"
    local, remote = run(*command).json, run(*command, "--server", server.address).json
    assert leaves(remote) == nearly(leaves(local), abs=min(local["curves"]["bond_yield.bold"]["error"]))


def test_the_same_methods(run, server):
    methods = server.client._stub.Validate(ValidateRequest(model={"example": "bequests"})).methods
    assert methods == run("check", "bequests", "--json").json["methods"]
    assert "shadow" in methods and "tree" not in methods


def test_the_same_csv(run, server, tmp_path):
    run("solve", TWO_DATES, "--out", tmp_path / "local.csv")
    run("solve", TWO_DATES, "--out", tmp_path / "remote.csv", "--server", server.address)
    assert (tmp_path / "remote.csv").read_text() == (tmp_path / "local.csv").read_text()


def test_the_same_table_and_file(run, server, tmp_path):
    # The first run may say that it compiles.
    local = [run("solve", "complete_markets", *SMALL) for _ in range(2)][-1]
    remote = run("solve", "complete_markets", *SMALL, "--server", server.address, "--out", tmp_path / "run.nc")
    assert remote == local
    saved = ctsolver.Solution.load(tmp_path / "run.nc").initial
    assert ["price", str(Measured(saved.price["stock"], saved.error.price["stock"]))] in map(
        str.split, local.out.split("\n")
    )


def test_the_same_paths(run, server, tmp_path):
    command = ("simulate", FOLDER / "tree/magill_quinzii.toml", "--paths", 5, "--out")
    assert run(*command, tmp_path / "local.csv").status == 0
    assert run(*command, tmp_path / "remote.csv", "--server", server.address).status == 0
    assert (tmp_path / "remote.csv").read_text() == (tmp_path / "local.csv").read_text()


def test_a_sweep(run, server, tmp_path):
    options = ("--at", "share.first=0.4", "--out", tmp_path / "sweep.csv", "--server", server.address)
    assert run("sweep", TWO_DATES, "--vary", "gamma=3,-1", *options).status == 0
    solved, failed = csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines())
    local = ctsolver.solve(ctsolver.load(TWO_DATES, {"gamma": 3})).at(share={"first": 0.4})
    assert float(solved["point1.price.bond"]) == pytest.approx(local.price["bond"], rel=1e-9)
    assert failed["status"] == "failed"
    assert "risk_aversion" in failed["reason"]


def test_a_sweep_resumes_the_points_that_the_server_could_not_finish(run, server, tmp_path):
    command = ("sweep", TWO_DATES, "--vary", "gamma=3,-1", "--out", tmp_path / "sweep.csv", "--json", "--server")
    with Server(tmp_path, "--max-store", 0.01) as full:
        result = run(*command, full.address)
    assert (result.status, "could not finish 1 of the 2 points" in result.err) == (3, True)
    again = run(*command, server.address).json
    assert [row["status"] for row in again["rows"]] == ["converged", "failed"]
    assert (again["resumed"], again["unfinished"]) == (1, 0)
    assert not (tmp_path / "sweep.csv.partial").exists()


def test_a_download_keeps_the_permissions_of_the_file(run, server, tmp_path):
    (file := tmp_path / "run.nc").touch()
    file.chmod(0o640)
    assert run("solve", TWO_DATES, "--server", server.address, "--out", file).status == 0
    assert (file.stat().st_size > 0, file.stat().st_mode & 0o777) == (True, 0o640)


def test_bad_input_exits_with_two(run, server):
    result = run("solve", "complete_markets", "--steps", 200_000, "--server", server.address)
    assert (result.status, "this server's limit of 100,000" in result.err) == (2, True)


def test_no_server_exits_with_two(run):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        result = run("solve", "complete_markets", "--server", f"127.0.0.1:{unheard.getsockname()[1]}")
    assert (result.status, "--server: no answer from" in result.err) == (2, True)
