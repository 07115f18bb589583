"""The blocks of code in a page of the manual."""

import re
import shlex
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


class Block(NamedTuple):
    language: str
    code: str
    file: str | None  # of a model: the name that the paragraph before gives it

    def commands(self):
        """The arguments of each call of ctsolver. Blocks marked `console` need a server or minutes, and have none."""
        lines = self.code.replace("\\\n", " ").splitlines() if self.language in ("sh", "bash") else []
        calls = [shlex.split(line, comments=True) for line in lines]
        return [words[1:] for words in calls if words and words[0].rpartition("/")[2] == "ctsolver"]


def text(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page):
    content = text(page)
    for block in BLOCK.finditer(content):
        paragraph = content[: block.start()].rstrip().rpartition("\n\n")[2]
        named = re.search(r"`(\w+\.toml)`", paragraph) if block[1] == "toml" else None
        yield Block(*block.groups(), named and named[1])
