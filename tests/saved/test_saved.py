"""Files that earlier releases wrote must open for ever. Never write these again: add files for a new format version.

Beside each is what `ctsolver solve --json` printed when it was written.
"""

import json
from pathlib import Path

import pytest

import ctsolver
from ctsolver.solution.fields import KINDS
from ctsolver.solution.storage import FORMAT_VERSION
from ctsolver.solution.values import flatten

FOLDER = Path(__file__).parent


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.nc")), ids=lambda path: path.stem)
def test_an_old_file_gives_the_values_that_it_gave(path):
    record = json.loads(path.with_suffix(".json").read_text())
    solution = ctsolver.Solution.load(path)
    result, then = solution.to_dict([record["at"]]), record["result"]
    for values, saved in zip(result["equilibria"], then["equilibria"], strict=True):
        assert {key: values[key] for key in saved} == saved
        assert values["error"]["wealth"].keys() == saved["wealth"].keys()
    now, expected = dict(flatten(result["points"][0])), dict(flatten(then["points"][0]))
    keys = [key for key in expected if key.startswith(("share.", "wealth.", "price."))]
    assert [now[key] for key in keys] == pytest.approx([expected[key] for key in keys], rel=1e-5, abs=1e-7)
    assert solution.to_xarray()["wealth"].notnull().any()


def test_every_kind_of_solution_has_a_file_in_the_present_format():
    paths = FOLDER.glob(f"v{FORMAT_VERSION}_*.nc")
    assert {ctsolver.Solution.load(path)._fields.kind for path in paths} == set(KINDS)
