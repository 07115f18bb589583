"""The cache of compiled kernels, through a small package of its own, each use in a new process."""

import json
import os
import shutil
import subprocess
import sys

import pytest

import ctsolver
from ctsolver import compiling
from ctsolver.numerics import kernel_digest
from ctsolver.numerics.jit import inner_kernel, kernel
from ctsolver.numerics.kernel_cache import KernelCache

SOURCES = {
    "__init__": "",
    "base": "UNIT = 1\n",
    "constants": "from sample import base\n\nREACH = 2 * base.UNIT\n",
    "unrelated": "from typing import NamedTuple\n\nclass Pair(NamedTuple):\n    a: int\n    b: int\n",
    "callee": "from ctsolver.numerics.jit import inner_kernel\n\n@inner_kernel\ndef same(x):\n    return x + 0\n",
    "dotted": "import numpy\n\nSHIFTS = numpy.zeros(2, int)\n",
    "kernels": """
from ctsolver.numerics.jit import kernel
import sample.dotted
from sample.callee import same
from sample.constants import REACH

@kernel
def reach(pair):
    return same(REACH * pair.a) + int(sample.dotted.SHIFTS[1])
""",
}
USE = """
from ctsolver import compiling
from sample.kernels import reach
from sample.unrelated import Pair

stages = []
with compiling.reported_to(lambda stage, fraction: stages.append(stage)):
    print([reach(Pair(a=1, b=10)), len(stages)])
"""


def python(code, folder, **variables):
    result = subprocess.run(
        [sys.executable, "-B", "-c", code], cwd=folder, env=os.environ | variables, capture_output=True, timeout=600
    )
    assert result.returncode == 0, result.stderr.decode()
    return json.loads(result.stdout)


def use(folder):
    """The kernel's value, and how often it was compiled."""
    return python(USE, folder, CTSOLVER_CACHE=str(folder / "cache"))


def edit(folder, module, old, new):
    file = folder / "sample" / f"{module}.py"
    file.write_text(file.read_text().replace(old, new))


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compiled")
    (folder / "sample").mkdir()
    for name, text in SOURCES.items():
        (folder / "sample" / f"{name}.py").write_text(text)
    assert use(folder) == [2, 1]
    return folder


@pytest.fixture
def folder(compiled, tmp_path):
    return shutil.copytree(compiled, tmp_path / "moved")


def test_the_cache_survives_a_move_and_an_unrelated_edit(folder):
    edit(folder, "unrelated", "class", "# A remark.\nclass")
    edit(folder, "constants", "REACH", "OTHER = 5\nREACH")
    assert use(folder) == [2, 0]


def test_a_constant_two_imports_away_is_not_stale(folder):
    edit(folder, "base", "1", "3")
    assert use(folder) == [6, 1]


def test_a_callee_is_not_stale(folder):
    edit(folder, "callee", "+ 0", "+ 5")
    assert use(folder) == [7, 1]


def test_an_array_named_through_its_module_is_not_stale(folder):
    edit(folder, "dotted", "zeros", "ones")
    assert use(folder) == [3, 1]


def test_the_fields_of_an_argument_are_not_stale(folder):
    edit(folder, "unrelated", "a: int\n    b: int", "b: int\n    a: int")
    assert use(folder) == [2, 1]


def test_an_upgrade_under_a_running_process_caches_no_old_code_as_new(folder):
    edit(folder, "callee", "numerics.jit import inner_kernel", "discrete.inner import inner as inner_kernel")
    upgrade = "file = pathlib.Path('sample/callee.py'); file.write_text(file.read_text().replace('+ 0', '+ 5'))"
    code = USE.replace("stages = []", f"import pathlib; {upgrade}; stages = []")
    assert python(code, folder, CTSOLVER_CACHE=str(folder / "cache")) == [2, 1]
    assert use(folder) == [7, 1]


def test_the_options_of_the_discrete_kernels_are_in_the_digest(monkeypatch):
    from ctsolver.discrete import inner, newton

    function = next(
        each.py_func for each in vars(newton).values() if isinstance(getattr(each, "_cache", 0), KernelCache)
    )
    before, read = kernel_digest.digest(function), kernel_digest.source_digest
    monkeypatch.setattr(kernel_digest, "source_digest", lambda name: "edited" if name == inner.__name__ else read(name))
    assert kernel_digest.digest(function) != before


def add(a, b):
    return a + b


def fresh(function=add):
    """A new dispatcher's result and number of compilations. It shares only the disk with earlier ones."""
    stages = []
    with compiling.reported_to(lambda stage, fraction: stages.append(stage)):
        return kernel(function)(1, 2), stages.count("compiling")


@pytest.fixture
def entry(tmp_path, monkeypatch):
    monkeypatch.setenv("CTSOLVER_CACHE", str(tmp_path / "cache"))
    assert fresh() == (3, 1)
    (file,) = (tmp_path / "cache" / "kernels").iterdir()
    return file


@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[: len(data) // 2], lambda data: data[:900] + bytes(200) + data[1100:]],
    ids=["empty", "truncated", "overwritten"],
)
def test_a_damaged_file_is_a_miss_and_is_replaced(entry, damage):
    entry.write_bytes(damage(entry.read_bytes()))
    assert [fresh(), fresh()] == [(3, 1), (3, 0)]


def test_a_failed_write_is_harmless_and_leaves_nothing(entry):
    entry.unlink()
    entry.mkdir()
    assert fresh() == (3, 1)
    assert list(entry.parent.iterdir()) == [entry]


def test_a_cache_that_cannot_be_made_is_harmless(entry, monkeypatch):
    monkeypatch.setenv("CTSOLVER_CACHE", str(entry / "below a file"))
    assert fresh() == (3, 1)


def test_a_read_only_cache_is_used(entry, monkeypatch):
    # Permissions do not bind the superuser, so every way to write is refused as well.
    def refuse(*arguments, **options):
        raise PermissionError

    entry.parent.chmod(0o555)
    with monkeypatch.context() as patch:
        patch.setattr(os, "access", lambda path, mode: not mode & os.W_OK)
        patch.setattr(os, "mkdir", refuse)
        patch.setattr(os, "replace", refuse)
        outcome = fresh()
    entry.parent.chmod(0o755)
    assert outcome == (3, 0)


def test_closures_over_different_values_are_kept_apart(entry):
    def scaled(factor):
        return lambda a, b: factor * (a + b)

    assert [fresh(scaled(factor)) for factor in (2, 5, 2)] == [(6, 1), (15, 1), (6, 0)]


def test_closures_over_kernels_are_cached_and_kept_apart(entry):
    def around(factor):
        inner = inner_kernel(lambda a: factor * a)
        return lambda a, b: inner(a + b)

    assert [fresh(around(factor)) for factor in (2, 5, 2)] == [(6, 1), (15, 1), (6, 0)]


def test_an_observer_may_stop_a_compilation(entry):
    def stop(stage, fraction):
        raise KeyError(stage)

    entry.unlink()
    with pytest.raises(KeyError, match="compiling"), compiling.reported_to(stop):
        kernel(add)(1, 2)
    assert fresh() == (3, 1)


def test_a_solve_reports_compiling_to_its_observer(entry, monkeypatch):
    from ctsolver.discrete import tree

    def solve_with_a_new_kernel(economy, options):
        kernel(add)(1.0, 2.0)
        raise StopIteration

    stages = []
    monkeypatch.setattr(tree, "solve", solve_with_a_new_kernel)
    for _ in range(2):
        with pytest.raises(StopIteration):
            ctsolver.solve(ctsolver.example("magill_quinzii"), progress=lambda stage, _: stages.append(stage))
    assert stages == ["compiling"]


FORK = """
import contextlib, multiprocessing
import ctsolver, numba
from ctsolver.numerics import threads

def price(_):
    threads._LEAST_POINTS = 1
    return list(ctsolver.solve(ctsolver.example("tree_basak_cuoco"), grid=[200]).initial.price.values())

here = price(0)
assert multiprocessing.get_start_method(allow_none=True) is None
with contextlib.suppress(ValueError):
    raise SystemExit(f"The solve started numba's threads: {numba.threading_layer()}")
with multiprocessing.get_context("fork").Pool(2) as pool:
    print([here, *pool.map_async(price, range(2)).get(120)])
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
def test_a_pool_can_fork_after_a_discrete_solve_in_threads(tmp_path):
    here, *forked = python(FORK, tmp_path, NUMBA_NUM_THREADS="2")
    assert forked == [here, here]
