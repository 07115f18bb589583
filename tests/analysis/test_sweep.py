import csv
import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import dask
import numpy as np
import psutil
import pytest

import ctsolver
from ctsolver import InputError, SolveError
from ctsolver.analysis.sweep import _task, run_sweep
from ctsolver.analysis.sweep_rows import Row, solve_row
from ctsolver.options import Options
from tests.interruptible import interruptible

MODEL = Path(__file__).parent.parent / "two_dates.toml"
ECONOMY = ctsolver.load(MODEL)


def bond_price(beta=0.9, gamma=2.0, risk=0.2):
    return beta * ((1 + risk) ** -gamma + (1 - risk) ** -gamma) / 2


def assert_right(rows):
    assert [row.values["price.bond"] for row in rows] == pytest.approx([bond_price(**row.parameters) for row in rows])


def read(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def in_process(vary, out, stop_after=None, economy=ECONOMY):
    """A sweep without a cluster, and the points that it solved."""
    solved = []

    def runner(economy, options, at, points, tick):
        for point in points:
            if len(solved) == stop_after:
                raise KeyboardInterrupt
            solved.append(point)
            yield point, solve_row(economy, point, options, at)

    return run_sweep(economy, vary, (), out, Options("global"), runner), solved


def test_a_product_with_failed_points_on_the_command_line(run, tmp_path):
    out = tmp_path / "sweep.csv"
    vary = "--vary", "gamma=-1,1,3", "--vary", "beta=0.8:0.9:3"
    result = run("sweep", MODEL, *vary, "--method", "global", "--at", "share.first=0.4", "--workers", 2, "--out", out)
    assert result.status == 0
    assert "3 failed, 6 converged" in result.out
    rows = read(out)
    assert [(row["gamma"], row["beta"]) for row in rows] == [
        (gamma, beta) for gamma in ("-1.0", "1.0", "3.0") for beta in ("0.8", "0.85", "0.9")
    ]
    for row in rows[:3]:
        assert (row["status"], row["price.bond"]) == ("failed", "")
        assert "risk_aversion: -1 is not positive" in row["reason"]
    for row in rows[3:]:
        assert float(row["price.bond"]) == pytest.approx(bond_price(float(row["beta"]), float(row["gamma"])))
        assert float(row["point1.share.first"]) == pytest.approx(0.4)
    assert list(tmp_path.iterdir()) == [out]


def test_resuming_solves_only_what_is_missing(tmp_path):
    out, vary = tmp_path / "sweep.csv", {"gamma": [1, 2, 3, 4, 5]}
    out.write_text("an earlier result")
    with pytest.raises(KeyboardInterrupt):
        in_process(vary, out, stop_after=3)
    assert out.read_text() == "an earlier result"
    journal = tmp_path / "sweep.csv.partial"
    journal.write_text(journal.read_text()[:-20])
    with pytest.raises(KeyboardInterrupt):
        in_process(vary, out, stop_after=1)
    result, solved = in_process(vary, out)
    assert (result.resumed, solved) == (3, [{"gamma": 4}, {"gamma": 5}])
    assert_right(result.rows)
    assert len(read(out)) == 5
    assert not journal.exists()


def test_rows_of_another_economy_are_neither_used_nor_lost(tmp_path):
    out, vary = tmp_path / "sweep.csv", {"gamma": [1, 2]}
    with pytest.raises(KeyboardInterrupt):
        in_process(vary, out, stop_after=1)
    with pytest.raises(InputError, match="unfinished sweep of another model"):
        in_process(vary, out, economy=ECONOMY.with_parameters({"beta": 0.5}))
    assert in_process(vary, out)[0].resumed == 1


def test_ctrl_c_stops_the_workers_and_the_same_command_resumes(run, tmp_path):
    out, journal = tmp_path / "sweep.csv", tmp_path / "sweep.csv.partial"
    arguments = ["sweep", MODEL, "--method", "global", "--out", out, "--workers", "1", "--json"]
    command = [sys.executable, "-m", "ctsolver", *arguments, "--vary", "gamma=1:101:10001"]
    with subprocess.Popen(interruptible(command), stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_for(lambda: journal.exists() and journal.read_text().count("\n") >= 4)
            workers = psutil.Process(process.pid).children()
        finally:
            process.send_signal(signal.SIGINT)
        message = process.stderr.read()
    assert process.returncode == 130
    assert "resumes" in message
    assert "Traceback" not in message
    assert workers
    assert not any(worker.is_running() for worker in workers)
    finished = [json.loads(line)["parameters"]["gamma"] for line in journal.read_text().split("\n")[1:4]]
    result = run(*arguments, "--vary", f"gamma={','.join(map(str, finished))},0.5").json
    assert result["resumed"] == 3
    assert [row["values"]["price.bond"] for row in result["rows"]] == pytest.approx(
        [bond_price(gamma=gamma) for gamma in [*finished, 0.5]]
    )


def test_a_real_scheduler_loses_a_worker_and_then_stops(tmp_path, monkeypatch):
    contact = tmp_path / "scheduler.json"

    def start(stack, role, *options):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", "--scheduler-file", contact, *options]
        command += ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
        process = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL, cwd=tmp_path))
        stack.callback(process.kill)
        return process

    with ExitStack() as stack:
        from distributed import Client

        scheduler = start(stack, "scheduler", "--port", "0")
        workers = [start(stack, "worker", "--no-nanny", "--nthreads", "1") for _ in range(2)]
        with Client(scheduler_file=str(contact), timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
            address = client.scheduler.address

        def killing(process):
            return lambda stage, fraction: process.kill() if fraction > 0.3 else None

        vary, options = {"gamma": np.linspace(1, 4, 20)}, {"scheduler": address, "method": "global"}
        result = ctsolver.sweep(ECONOMY, vary, progress=killing(workers[0]), **options)
        assert workers[0].wait() == -signal.SIGKILL
        assert [row.parameters["gamma"] for row in result.rows] == list(vary["gamma"])
        assert_right(result.rows)

        monkeypatch.setattr("ctsolver.analysis.cluster._CONNECT_SECONDS", 3)
        with pytest.raises(SolveError, match="connection to the scheduler was lost"):
            ctsolver.sweep(ECONOMY, vary, progress=killing(scheduler), out=tmp_path / "sweep.csv", **options)
        assert (tmp_path / "sweep.csv.partial").read_text().count("\n") >= 7


def test_a_point_that_kills_its_worker_fails_alone(monkeypatch):
    def task(release, economy, options, at, point):
        if point["gamma"] == 3:
            time.sleep(0.5)
            os._exit(1)
        return Row(point, "converged")

    monkeypatch.setattr("ctsolver.analysis.sweep._task", task)
    with dask.config.set({"distributed.scheduler.allowed-failures": 0}):
        rows = ctsolver.sweep(ECONOMY, {"gamma": [1, 2, 3, 4, 5, 6]}, workers=1).rows
    assert [row.status for row in rows] == ["converged"] * 2 + ["failed"] + ["converged"] * 3
    assert "worker died" in rows[2].reason


def test_a_failure_of_the_machinery_is_not_kept_as_a_result(tmp_path, monkeypatch):
    def out_of_memory(economy, point, options, at):
        if point["gamma"] == 2:
            raise MemoryError
        return Row(point, "converged")

    def here(economy, options, at, points, tick):
        yield from ((point, _task(ctsolver.__version__, economy, options, at, point)) for point in points)

    arguments = ECONOMY, {"gamma": [1, 2]}, (), tmp_path / "sweep.csv", Options("global"), here
    with monkeypatch.context() as patch:
        patch.setattr("ctsolver.analysis.sweep.solve_row", out_of_memory)
        assert run_sweep(*arguments).unfinished == 1
    result = run_sweep(*arguments)
    assert (result.resumed, result.unfinished) == (1, 0)
    assert_right(result.rows[1:])


def test_an_absent_scheduler_is_bad_input(run, monkeypatch):
    monkeypatch.setattr("ctsolver.analysis.cluster._CONNECT_SECONDS", 0.5)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        result = run("sweep", MODEL, "--vary", "gamma=1", "--scheduler", f"127.0.0.1:{unused.getsockname()[1]}")
    assert result.status == 2
    assert "cannot reach a scheduler" in result.err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--vary gama=1", "Did you mean 'gamma'"),
        ("--vary gamma", "Write --vary NAME=A,B,C"),
        ("--vary gamma=1,,2", "not a finite number"),
        ("--vary gamma=1:2", "LOW:HIGH:COUNT"),
        ("--vary gamma=1:2:1000 --vary beta=0.1:0.9:1000", "more than 100,000 points"),
        ("--vary gamma=1 --workers 0", "workers: 0 is outside"),
        ("--vary gamma=1 --method shadow", "does not solve"),
        ("--vary gamma=1 --at share.third=0.1", "unknown agent"),
        ("--vary gamma=1 --out nowhere/sweep.csv", "folder does not exist"),
    ],
)
def test_bad_input_is_refused_before_any_work(run, monkeypatch, options, message):
    monkeypatch.delattr("ctsolver.analysis.cluster.connect")
    result = run("sweep", MODEL, *options.split())
    assert result.status == 2
    assert message in result.err
