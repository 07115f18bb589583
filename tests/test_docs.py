"""The commands, model files and Python in the manual run as written, and its links lead somewhere."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import ctsolver
from ctsolver.economy.files import example_names

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RUN = [
    "README.md",
    "docs/tutorial.md",
    "docs/command-line.md",
    "docs/python.md",
    "docs/studies.md",
    "docs/responses.md",
]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"(?<![\w.])-?\d+(?:\.\d+)?(?:e[-+]\d+)?")


def text(page):
    return (ROOT / page).read_text(encoding="utf-8")


def commands(block):
    """The arguments of each call of ctsolver that needs no server."""
    for line in block.replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        if words and words[0].rpartition("/")[2] == "ctsolver" and not {"serve", "--server"} & {*words}:
            yield words[1:]


def assert_shown(printed, shown):
    """The same words and nearly the same numbers. The error estimate is left out."""
    printed, shown = (re.sub(r"error \S+", "", each) for each in (printed, shown))
    assert NUMBER.sub("", printed).split() == NUMBER.sub("", shown).split()
    numbers = [[float(number) for number in NUMBER.findall(each)] for each in (printed, shown)]
    assert numbers[0] == pytest.approx(numbers[1], rel=1e-3, abs=1e-4)


@pytest.mark.parametrize("page", RUN)
def test_a_page_runs_from_top_to_bottom(page, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    content, names, results = text(page), {}, []
    for block in BLOCK.finditer(content):
        language, code = block.groups()
        if language == "toml" and (files := re.findall(r"`(\w+\.toml)`", content[: block.start()])):
            Path(files[-1]).write_text(code, encoding="utf-8")
        elif language == "python" and "ctsolver_client" not in code:
            exec(code, names)
        elif language in ("sh", "bash"):
            for arguments in commands(code):
                results.append(run(*arguments))
                assert results[-1].status == 0, f"{arguments}: {results[-1].err}"
                assert "--out" not in arguments or Path(arguments[arguments.index("--out") + 1]).stat().st_size
        elif language == "text" and page == "docs/tutorial.md":
            assert_shown(results[-1].out, code)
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
