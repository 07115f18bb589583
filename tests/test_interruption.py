"""Ctrl-C comes out of every public call as KeyboardInterrupt, and a fatal signal leaves no hidden file."""

import inspect
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

import ctsolver
from ctsolver import interruption
from ctsolver.interruption import interruptible
from tests.service.running import TWO_DATES


@pytest.fixture(autouse=True)
def default_handler():
    """Tests that run in the background start with Ctrl-C ignored. No call may leave anything of its own behind."""
    before, hook = signal.signal(signal.SIGINT, signal.default_int_handler), sys.unraisablehook
    yield
    assert (signal.signal(signal.SIGINT, before), sys.unraisablehook) == (signal.default_int_handler, hook)


def press():
    signal.raise_signal(signal.SIGINT)


def swallow():
    with suppress(KeyboardInterrupt):
        press()


def disguise():
    swallow()
    raise SystemError("returned a result with an exception set")


@pytest.mark.parametrize("library", [press, swallow, disguise])
def test_a_solve_ends_in_keyboard_interrupt_whatever_a_library_does(library):
    economy = ctsolver.load(TWO_DATES)
    with pytest.raises(KeyboardInterrupt):
        ctsolver.solve(economy, method="global", progress=lambda stage, fraction: library())
    assert ctsolver.solve(economy, method="global").status == "converged"


def test_ctrl_c_that_a_finaliser_drops_is_repeated(capsys):
    class Dropping:
        def __del__(self):
            press()

    steps = []

    @interruptible
    def work():
        Dropping()
        for _ in range(2000):
            time.sleep(0.01)
        steps.append("went on")

    with pytest.raises(KeyboardInterrupt):
        work()
    assert (steps, capsys.readouterr().err) == ([], "")


def test_a_loop_over_public_calls_cannot_take_ctrl_c_for_a_failure():
    tried = []

    @interruptible
    def search():
        for trial in range(3):
            tried.append(trial)
            with suppress(Exception):
                interruptible(disguise)()

    with pytest.raises(KeyboardInterrupt):
        search()
    assert tried == [0]


def test_a_handler_of_the_program_is_obeyed():
    presses = []
    signal.signal(signal.SIGINT, lambda *_: presses.append(1))
    interruptible(press)()
    signal.signal(signal.SIGINT, signal.default_int_handler)
    assert presses == [1]


def test_other_threads_and_other_errors_are_left_alone():
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(interruptible(abs), -2).result() == 2
    try:
        press()
    except KeyboardInterrupt:
        with pytest.raises(ctsolver.InputError):
            ctsolver.example("no such economy")


@pytest.mark.parametrize(("presses", "reached"), [(1, [0, "end"]), (2, [0])])
def test_only_a_first_ctrl_c_is_postponed(presses, reached):
    steps = []

    @interruptible
    def work():
        with interruption.postponed():
            for number in range(presses):
                press()
                steps.append(number)
            steps.append("end")
        steps.append("went on")

    with pytest.raises(KeyboardInterrupt):
        work()
    assert steps == reached


def test_every_public_function_is_interruptible():
    functions = [each for name in ctsolver.__all__ if inspect.isfunction(each := getattr(ctsolver, name))]
    functions += [getattr(ctsolver.Solution, name) for name in ("evaluate", "to_xarray", "save", "load", "plot")]
    assert {function.__code__ for function in functions} == {interruptible(press).__code__}


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_fatal_signal_during_a_write_leaves_only_the_old_file(tmp_path, name):
    script = f"""
import signal, sys
from ctsolver.writing import atomic
signal.signal(signal.{name}, signal.SIG_DFL)
with atomic(sys.argv[1]) as temporary:
    temporary.write_text("half of a new result")
    signal.raise_signal(signal.{name})
"""
    (out := tmp_path / "run.csv").write_text("an earlier result")
    assert subprocess.run([sys.executable, "-c", script, out]).returncode == -getattr(signal, name)
    assert (list(tmp_path.iterdir()), out.read_text()) == ([out], "an earlier result")
