"""Every bundled example solves, and its solution can be saved, read back and drawn."""

import pytest
import xarray

import ctsolver
from ctsolver.economy.files import example_names
from ctsolver.methods import able_methods
from tests import reference_check

REFERENCES = {
    name: reference_check.load(name) for folder in reference_check.FOLDERS for name in reference_check.names(folder)
}


@pytest.mark.parametrize("name", example_names())
def test_example(name, tmp_path):
    economy = ctsolver.example(name)
    # With many states the default tolerance takes too long for a test.
    tolerance = 1e-3 if able_methods(economy) == ["bsde"] else 1e-4
    solution = ctsolver.solve(economy, tolerance=tolerance)
    assert solution.status == "converged"
    assert solution.error_estimate <= tolerance
    assert sum(solution.initial.share.values()) == pytest.approx(1)
    for reference in REFERENCES:
        if REFERENCES[reference] == economy:
            reference_check.compare(reference, solution)

    solution.save(tmp_path / "run.nc")
    again = ctsolver.Solution.load(tmp_path / "run.nc")
    assert again.economy == economy
    assert again.to_dict() == solution.to_dict()
    xarray.testing.assert_allclose(again.to_xarray(), solution.to_xarray(), rtol=1e-9, atol=1e-12)
    assert all(axes.lines or axes.tables for axes in again.plot().axes)
