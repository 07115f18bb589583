"""The manual's tables of methods, keys, quantities and names agree with the code."""

import re
import tomllib

import pytest

import ctsolver
from ctsolver.capabilities import FEATURES
from ctsolver.economy import types
from ctsolver.methods import METHODS, able_methods, checked_options
from ctsolver.options import Options
from ctsolver.solution.values import QUANTITIES
from tests.manual import ROOT, text


def methods_by_row(corner):
    """The methods with a "yes" in each row of the table of docs/methods.md that has this word in its corner."""
    table = re.search(rf"^\| {corner} \|.*?\n\n", text("docs/methods.md"), re.MULTILINE | re.DOTALL)[0]
    table = re.sub(r"\[(.*?)\]\(.*?\)", r"\1", table).replace("`", "")
    (_, *methods), _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in table.strip().splitlines())
    assert sorted(methods) == sorted(METHODS["continuous"])
    return {
        title.lower(): {m for m, cell in zip(methods, cells, strict=True) if cell == "yes"} for title, *cells in rows
    }


def test_the_table_of_features_is_that_of_the_solver():
    assert methods_by_row("Feature") == {feature.title.lower(): set(feature.methods) for feature in FEATURES}


@pytest.mark.parametrize(
    ("row", "option"),
    [
        ("--region all", {"region": "all"}),
        ("--region reached", {"region": "reached"}),
        ("--grid", {"grid": (32,)}),
        ("--steps", {"steps": 100}),
    ],
)
def test_the_table_of_options_is_that_of_the_solver(row, option):
    def takes(method):
        try:
            return checked_options(ctsolver.example("basak_cuoco"), Options(method, **option))
        except ctsolver.InputError:
            return False

    assert methods_by_row("Option")[row] == set(filter(takes, METHODS["continuous"]))


@pytest.mark.parametrize(
    "name", ["unspanned_income_stationary", "disagreement", "two_trees", "basak_cuoco", "equity_only"]
)
def test_every_method_takes_the_basic_features(name):
    assert able_methods(ctsolver.example(name)) == list(METHODS["continuous"])


def test_check_lists_no_method_that_solve_would_refuse():
    model = ctsolver.example("two_trees").to_dict()
    _, second = model["agents"].values()
    model["agents"]["third"] = second | {"holdings": {}, "income": 0, "trades": list(model["assets"])[:1]}
    assert able_methods(ctsolver.Economy(**model)) == ["shadow", "tree", "bsde"]

    model = ctsolver.example("unspanned_income").to_dict()
    model["factors"]["copy"] = model["factors"]["h"]
    assert able_methods(ctsolver.Economy(**model)) == ["shadow", "two-planner", "bsde"]


def quoted(*pages):
    """The words that stand between backticks."""
    return set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", "\n".join(map(text, pages))))))


def test_the_manual_names_every_key_quantity_and_function():
    keys = {key for table in types.Part.__subclasses__() for key in table.model_fields}
    assert keys - quoted(*(ROOT / "docs").glob("*.md")) == set()
    assert set(QUANTITIES) - quoted("docs/command-line.md") == set()
    assert set(ctsolver.__all__) - quoted("docs/python.md") == set()


def test_the_readme_links_every_page():
    assert [page.name for page in (ROOT / "docs").glob("*.md") if f"(docs/{page.name})" not in text("README.md")] == []


def test_one_version_stands_everywhere():
    client = tomllib.loads(text("clients/python/pyproject.toml"))["project"]["version"]
    cited = re.search(r"^version: (.*)", text("CITATION.cff"), re.MULTILINE)[1]
    assert client == cited == ctsolver.__version__
