import json
import math
from dataclasses import replace
from pathlib import Path

import h5netcdf
import pytest
import xarray

import ctsolver
from ctsolver import InputError, Solution, SolveError
from ctsolver.solution.points import parse_point
from ctsolver.solution.storage import FORMAT_VERSION
from ctsolver.solution.values import Point

TEXT = (Path(__file__).parent.parent / "two_dates.toml").read_text()


@pytest.fixture(scope="module")
def solution():
    return ctsolver.solve(ctsolver.loads(TEXT.replace("agents.second", 'agents."<b>Zoë & $co$"')))


@pytest.fixture
def saved(solution, tmp_path):
    solution.save(tmp_path / "run.nc")
    return tmp_path / "run.nc"


def test_points_as_text():
    assert parse_point("share.a=0.3, h = 0.5,t=1") == Point(1, {"a": 0.3}, {"h": 0.5})
    assert parse_point("state=s1,holding.a.b.x=2", ["a", "a.b"]) == Point(state="s1", holding={"a.b": {"x": 2}})


def test_keywords_text_and_points_agree(solution):
    values = solution.at(share={"first": 0.3})
    assert values.share["first"] == pytest.approx(0.3)
    assert solution.evaluate(["share.first=0.3", Point(share={"first": 0.3})]) == [values, values]


@pytest.mark.parametrize("share", [math.nan, "0.3", -0.1, 1.5])
def test_a_bad_share_is_refused(solution, share):
    with pytest.raises(InputError, match="share"):
        solution.at(share={"first": share})


def test_a_method_cannot_return_nan_as_a_result(solution, monkeypatch):
    broken = replace(solution, equilibria=(replace(solution.initial, price={"bond": math.nan}),))
    monkeypatch.setattr("ctsolver.discrete.tree.solve", lambda economy, options: broken)
    with pytest.raises(SolveError, match="price.bond is not finite"):
        ctsolver.solve(solution.economy)


def test_a_notebook_shows_the_numbers_and_keeps_names_as_text(solution):
    page = solution._repr_html_()
    assert f"<td>{solution.initial.price['bond']:.6g}</td>" in page
    assert "<th>&lt;b&gt;Zoë &amp; $co$</th>" in page


def test_a_saved_solution_gives_the_same_values(solution, saved):
    assert Solution.load(saved).to_dict(["share.first=0.3"]) == solution.to_dict(["share.first=0.3"])


def test_xarray_alone_reads_a_saved_solution(solution, saved):
    with xarray.open_dataset(saved) as data:
        xarray.testing.assert_equal(data, solution.to_xarray())
        assert data.attrs["format_version"] == FORMAT_VERSION
        assert json.loads(data.attrs["economy"]) == solution.economy.to_dict()


def test_a_failed_save_keeps_the_old_file(solution, saved, monkeypatch):
    before = saved.read_bytes()

    def full(path, data):
        with open(path, "wb") as file:
            file.write(data[:100])
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    with pytest.raises(InputError, match="No space left"):
        solution.save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_a_later_format_asks_for_an_upgrade(saved):
    with h5netcdf.File(saved, "a") as file:
        file.attrs["format_version"] = FORMAT_VERSION + 1
    with pytest.raises(InputError, match="Upgrade ctsolver"):
        Solution.load(saved)


@pytest.mark.parametrize("part", [0, 0.01, 0.5, 0.99])
def test_a_file_that_was_cut_short_is_refused(saved, part):
    data = saved.read_bytes()
    saved.write_bytes(data[: int(part * len(data))])
    with pytest.raises(InputError, match="damaged"):
        Solution.load(saved)


def test_a_saved_solution_is_not_a_model(run, saved):
    result = run("solve", saved)
    assert result.status == 2
    assert "this is a saved solution" in result.err
