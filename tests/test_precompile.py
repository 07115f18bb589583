"""`ctsolver compile`, on a part of the gallery, and what the command line says of compiling."""

import pytest

import ctsolver
from ctsolver import compiling, precompile
from ctsolver.cli import shared
from ctsolver.numerics.jit import kernel


def gallery(*names):
    return {name: ctsolver.example(name) for name in names}


@pytest.fixture
def one_kernel(tmp_path, monkeypatch):
    """In place of each solve, a new copy of a small kernel, with an empty cache."""
    monkeypatch.setenv("CTSOLVER_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(precompile, "_economies", lambda: gallery("magill_quinzii"))
    monkeypatch.setattr(precompile, "_exercise", lambda *arguments: kernel(lambda: 1)())


def test_every_method_of_an_example_is_run(run, monkeypatch):
    solved = []

    def solve(*arguments, **options):
        solution = ctsolver.solve(*arguments, **options)
        solved.append(solution.method)
        return solution

    monkeypatch.setattr(precompile, "_economies", lambda: gallery("magill_quinzii", "jks_quadratic"))
    monkeypatch.setattr(precompile, "solve", solve)
    assert run("compile").status == 0
    assert solved == ["tree", "global", "time-iteration"]


def test_a_second_run_finds_all_compiled(run, one_kernel, tmp_path):
    assert run("compile").out == f"Compiled into {tmp_path / 'cache'}.\n"
    assert run("compile").out == f"All is already compiled in {tmp_path / 'cache'}.\n"


def test_a_cache_that_cannot_be_written_is_an_error(run, one_kernel, tmp_path):
    (tmp_path / "cache").touch()
    result = run("compile")
    assert (result.status, "CTSOLVER_CACHE" in result.err) == (2, True)


def test_a_command_says_once_that_it_is_compiling(one_kernel, capsys):
    with shared.progress_bar() as progress:
        progress("grid 48", 0.5)
        assert capsys.readouterr().err == ""
        kernel(lambda: 2)()
        assert capsys.readouterr().err.startswith("Compiling")
        progress(compiling.COMPILING, 0)
        assert capsys.readouterr().err == ""


def test_the_economies_are_valid_and_of_every_kind():
    economies = precompile._economies().values()
    for economy in economies:
        ctsolver.check(economy)
    assert {economy.kind for economy in economies} == set(precompile.METHODS)
