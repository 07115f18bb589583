"""The package as it is installed, away from the checkout."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import tomllib
from pathlib import Path

import pytest

import ctsolver
from ctsolver.economy.files import example_names

ROOT = Path(__file__).parent.parent
PARTS = ("ctsolver", "server/ctsolver_server", "clients/python/ctsolver_client")


def call(*command, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    folder = tmp_path_factory.mktemp("repository")
    for part in PARTS:
        shutil.copytree(ROOT / part, folder / part, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    return folder


def wheel(repository, folder):
    call(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, repository)
    return next(folder.glob("*.whl"))


def git_url(repository, folder):
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    identity = "-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"
    environment = {key: value for key, value in os.environ.items() if not key.startswith("GIT_")}
    for arguments in (("init",), ("add", "."), (*identity, "commit", "--message", "Test")):
        call("git", *arguments, cwd=repository, env=environment)
    return f"git+{repository.as_uri()}"


# Each copy compiles its own kernels, so the second takes a method that has none.
@pytest.mark.parametrize(
    ("source", "model", "price"),
    [
        (wheel, ["complete_markets", "--at", "share.first=0.3"], 15.78559563),
        (git_url, [ROOT / "tests" / "two_dates.toml", "--method", "global", "--at", "t=0"], 1.015625),
    ],
    ids=["wheel", "git"],
)
def test_an_installed_copy_runs_on_its_own(repository, tmp_path, source, model, price):
    target = tmp_path / "installed"
    offline = "--no-deps", "--no-index", "--no-build-isolation"
    call(sys.executable, "-m", "pip", "install", *offline, "--target", target, source(repository, tmp_path))
    # With -S the editable install is out of sight, and only the dependencies are on the path.
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(target), sysconfig.get_path("purelib")])}

    def python(*arguments):
        return call(sys.executable, "-S", *arguments, cwd=tmp_path, env=environment)

    for name in map(os.path.basename, PARTS):
        assert python("-c", f"import {name}; print({name}.__file__)").startswith(str(target))
    script = target / "bin" / "ctsolver"
    assert {entry["name"] for entry in json.loads(python(script, "examples", "--json"))["examples"]} == {
        *example_names()
    }
    result = json.loads(python(script, "solve", *model, "--json"))
    assert list(result["points"][0]["price"].values()) == pytest.approx([price], rel=3e-4)


CLIENT_ALONE = """
import sys
sys.modules.update(dict.fromkeys(["ctsolver", "numpy", "xarray"]))
import ctsolver_client
from ctsolver_client import calls
calls.solve("basak_cuoco", grid=[64], parameters={"nu": 0.1})
print(ctsolver_client.__file__)
"""


def test_the_client_installs_alone(repository, tmp_path):
    client = shutil.copytree(repository / "clients/python/ctsolver_client", tmp_path / "client/ctsolver_client").parent
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / "clients/python" / name, client)
    target = tmp_path / "installed"
    call(sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--target", target, wheel(client, tmp_path))
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(target), sysconfig.get_path("purelib")])}
    assert call(sys.executable, "-S", "-c", CLIENT_ALONE, cwd=tmp_path, env=environment).startswith(str(target))


def test_the_client_has_the_version_and_the_floors_of_the_solver():
    solver, client = (
        tomllib.loads((folder / "pyproject.toml").read_text())["project"] for folder in (ROOT, ROOT / "clients/python")
    )
    assert client["version"] == ctsolver.__version__
    assert {*client["dependencies"], *client["optional-dependencies"]["arrays"]} <= {*solver["dependencies"]}


@pytest.mark.parametrize("name", ctsolver.__all__)
def test_public_names_exist_and_are_documented(name):
    assert getattr(ctsolver, name).__doc__
    assert name in (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
