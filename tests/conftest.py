import json
import os
import sys
from dataclasses import dataclass

import pytest
from hypothesis import settings

import ctsolver
from ctsolver.cli import main

settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")

if "PYTEST_XDIST_WORKER" in os.environ:
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")


@dataclass
class Run:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def run(capsys):
    """The command line, in this process."""

    def call(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Run(stop.value.code or 0, *capsys.readouterr())

    return call


@pytest.fixture
def on_grids_alone(monkeypatch):
    """`verify` then compares only the two schemes, and leaves out the methods that take longer."""
    verify = sys.modules[ctsolver.verify.__module__]
    monkeypatch.setattr(verify, "METHODS", {"continuous": ["shadow", "two-planner"]})
