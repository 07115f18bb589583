"""The commands, model files and Python in the manual run as written, and its links lead somewhere."""

import re
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import pytest

import ctsolver
from ctsolver.economy.files import example_names
from tests.manual import BLOCK, ROOT, blocks, text

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RUN = [page for page in PAGES if any(block.language == "python" or block.commands() for block in blocks(page))]
NUMBER = re.compile(r"(?<![\w.])-?\d+(?:\.\d+)?(?:e[-+]\d+)?")


def words_and_numbers(line):
    """Errors are left out, since they change with every tuning of the solver."""
    line = re.sub(r"(estimated error|±) \S+", "", line)
    return NUMBER.sub("#", line).split(), [float(number) for number in NUMBER.findall(line)]


def is_shown(printed, shown):
    """Whether the lines shown, but for "...", were printed in that order, with nearly the same numbers."""
    lines = map(words_and_numbers, printed.splitlines())
    wanted = [words_and_numbers(line) for line in shown.splitlines() if line not in ("", "...")]
    return all((words, pytest.approx(numbers, rel=1e-2, abs=1e-4)) in lines for words, numbers in wanted)


def test_shown_output_may_differ_in_its_last_digits_alone():
    printed = "solved; estimated error 2e-05\n  price  16.3171\n  bubble  0 ± 4e-05\n"
    assert is_shown(printed, "solved; estimated error 6e-05\n...\n  bubble    3e-05")
    assert is_shown(printed, "price 16.317")
    assert not any(is_shown(printed, shown) for shown in ("price 16.6", "wealth 16.3171", "bubble 0\nprice 16.3171"))


@pytest.mark.parametrize("page", RUN, ids=lambda page: page.name)
def test_a_page_runs_from_top_to_bottom(page, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, results = {}, []
    for block in blocks(page):
        if block.file:
            Path(block.file).write_text(block.code, encoding="utf-8")
        elif block.language == "python":
            exec(block.code, names)
        elif block.language == "text":
            assert is_shown(results[-1].out, block.code), results[-1].out
        for arguments in block.commands():
            results.append(run(*arguments))
            assert results[-1].status == 0, f"{arguments}: {results[-1].err}"
            written = [name for option, name in pairwise(arguments) if option == "--out"]
            assert all(Path(name).stat().st_size for name in written)
    assert results or names


@pytest.mark.skipif(
    not list(Path(sys.prefix).glob("installed-*")), reason="scripts/setup did not make this environment"
)
def test_the_script_runs_from_any_folder(tmp_path):
    command = [ROOT / "scripts" / "ctsolver", "examples", "two_trees", "--out", "mine.toml"]
    subprocess.run(command, cwd=tmp_path, check=True)
    assert ctsolver.load(tmp_path / "mine.toml") == ctsolver.example("two_trees")


def test_the_models_in_the_reference_are_valid():
    models = [code for language, code in BLOCK.findall(text("docs/model-file.md")) if language == "toml"]
    assert [ctsolver.loads(model).kind for model in models] == ["continuous", "finite"]


def test_the_gallery_has_every_example():
    assert [name for name in example_names() if f"`{name}`" not in text("docs/gallery.md")] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    def exists(link):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not anchor or not target.exists():
            return target.exists()
        headings = re.findall(r"^#+ (.*)", text(target), re.MULTILINE)
        return anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]

    links = re.findall(r"\]\(([^):\s]+)\)", BLOCK.sub("", text(page)))
    assert [link for link in links if not exists(link)] == []
