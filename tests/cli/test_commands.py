import contextlib
import os
import pty
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import ctsolver
from ctsolver.cli import shared
from ctsolver.economy.files import example_names
from tests.interruptible import interruptible

TWO_DATES = Path(__file__).parent.parent / "two_dates.toml"


def imported(*arguments):
    """The packages that a command loads."""
    command = [sys.executable, "-X", "importtime", "-m", "ctsolver", *arguments]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    return {line.rpartition("|")[2].strip().partition(".")[0] for line in lines}


def test_help_loads_no_numerical_library():
    loaded = imported("--help")
    assert "typer" in loaded
    assert not loaded & {"numba", "numpy", "scipy", "grpc", "pydantic"}


def test_a_solve_loads_nothing_that_it_does_not_use():
    loaded = imported("solve", "basak_cuoco")
    assert "numba" in loaded
    assert not loaded & {"distributed", "grpc", "h5py", "matplotlib", "pandas", "xarray"}


def test_a_full_disk_behind_standard_output_is_explained(run, monkeypatch):
    def full(data):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(shared, "print_json", full)
    result = run("examples", "--json")
    assert result.status == 2
    assert "No space left" in result.err


def test_version(run):
    assert run("--version").out == f"ctsolver {ctsolver.__version__}\n"


def test_an_example_is_listed_copied_and_never_overwritten(run, tmp_path):
    assert sorted(entry["name"] for entry in run("examples", "--json").json["examples"]) == example_names()
    path = tmp_path / "mine.toml"
    assert run("examples", "two_trees", "--out", path).status == 0
    assert ctsolver.load(path) == ctsolver.example("two_trees")
    assert run("examples", "basak_cuoco", "--out", path).status == 2
    assert ctsolver.load(path) == ctsolver.example("two_trees")


def test_the_table_and_the_json_hold_the_closed_form(run):
    arguments = "solve", TWO_DATES, "--set", "gamma=1", "--at", "share.first=0.5"
    result = run(*arguments, "--json").json
    assert {"status", "method", "error_estimate", "warnings", "initial", "points"} <= result.keys()
    assert result["initial"]["price"]["bond"] == pytest.approx(0.9375, rel=1e-5)
    assert result["points"][0]["price"]["bond"] == pytest.approx(0.9375, rel=1e-5)
    table = run(*arguments).out
    assert table.startswith("Two dates: converged by the tree method")
    assert [line.split() for line in table.splitlines()].count(["price", "0.9375"]) == 2


def test_budgets_without_a_root_exit_3(run, tmp_path):
    path = tmp_path / "debt.toml"
    path.write_text(run("examples", "basak_cuoco").out.replace("cash = 8", "cash = 80").replace("= -8", "= -80"))
    result = run("solve", path)
    assert (result.status, result.out) == (3, "")
    assert "No equilibrium at date 0" in result.err


def test_without_a_terminal_only_a_sweep_reports_progress(capsys, monkeypatch):
    with shared.progress_bar() as progress:
        logged = shared.logged(progress)
        logged("1 of 9 points", 0.1)
        monkeypatch.setattr(shared, "_SECONDS_BETWEEN_LINES", -1)
        progress("grid 48", 0.0)
        logged("5 of 9 points", 0.5)
    assert capsys.readouterr() == ("", "Progress: 5 of 9 points.\n")


@pytest.mark.parametrize("reaction", ["pass", "raise SystemError"])
def test_ctrl_c_stops_a_command_even_if_a_library_mishandles_it(reaction):
    script = f"""
import signal, ctsolver.cli, ctsolver.methods
def solve(economy, progress, **options):
    try:
        signal.raise_signal(signal.SIGINT)
    except KeyboardInterrupt:
        {reaction}
    progress("next step", 0.5)
    print("went on")
ctsolver.methods.solve = solve
signal.signal(signal.SIGINT, signal.default_int_handler)
ctsolver.cli.main()
"""
    result = subprocess.run([sys.executable, "-c", script, "solve", TWO_DATES], capture_output=True, text=True)
    assert (result.returncode, result.stdout, result.stderr) == (130, "", "Interrupted.\n")


def test_a_terminal_gets_a_bar_and_ctrl_c_keeps_the_old_output(tmp_path):
    out = tmp_path / "run.nc"
    out.write_text("an earlier result")
    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", "ctsolver", "solve", "unspanned_income", "--steps", "20000", "--grid", "64x32"]
    process = subprocess.Popen(
        interruptible([*command, "--out", out]),
        stderr=terminal,
        env=os.environ | {"TERM": "xterm", "PYTHONUTF8": "1"},
    )
    os.close(terminal)
    shown = b""
    with process, open(screen, "rb", buffering=0) as reader:
        while not any(f"{percent}%".encode() in shown for percent in range(1, 10)):
            shown += reader.read(4096)
        process.send_signal(signal.SIGINT)
        with contextlib.suppress(OSError):
            while chunk := reader.read(4096):
                shown += chunk
    assert process.returncode == 130, shown.decode(errors="replace")[-2000:]
    assert b"Interrupted." in shown
    assert b"Traceback" not in shown
    assert list(tmp_path.iterdir()) == [out]
    assert out.read_text() == "an earlier result"
